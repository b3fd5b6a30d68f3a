"""Loss functions of demand summed over periods, in the form that compiled kernels need.

A normal sum is its mean and variance. Any other is a table of its loss function, by recursion for counts and by
convolution otherwise. Neither time nor memory grows with the size of demand, or with the length of its tail:

- A table has an entry for every unit while that is affordable. Past that its step doubles, and cubic interpolation
  fills in. The ``resolution`` is the least number of entries to a standard deviation.
- A table ends at the ``reach``, the most stock that will be set against the demand. The loss there is its last entry,
  and holds all that matters of the tail: no mass or mean is dropped.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from jrp_lib.demand import Demand, Normal, Tabulated
from jrp_lib.distributions import MAX_POINTS, Floats, Gaussian
from jrp_lib.runtime.compiled import inner, kernel, part

MEAN, VARIANCE, NOTHING, ORIGIN, STEP, START, SIZE = range(7)
"""The columns of ``Sums.rows``. Entry j of a table, ``values[START + j]``, is the loss at ``ORIGIN + j * STEP``.
NOTHING is the chance of no demand at all. A normal row has no table, and keeps its standard deviation in STEP."""

_Z = np.arange(-9 * 128, 9 * 128 + 1) / 128
_STANDARD = np.column_stack(
    [Gaussian(0, 1).loss(_Z), Gaussian(0, 1).cdf(-_Z), np.exp(-(_Z**2) / 2) / math.sqrt(2 * math.pi)]
)


class Sums(NamedTuple):
    """A list of distributions. ``unit`` is their lattice, or 0 if they are normal."""

    unit: float
    resolution: float
    reach: float
    is_count: bool
    rows: Floats
    values: Floats


def period_tables(demand: Demand, resolution: float, reach: float = math.inf) -> Sums:
    """Each period's demand on its own, good for stocks up to ``reach``."""
    rows = np.zeros((demand.horizon, 7))
    rows[:, MEAN], rows[:, VARIANCE], rows[:, STEP] = demand.mean, demand.variance, demand.sd
    unit, is_count, resolution = demand.unit, not isinstance(demand, Tabulated), float(resolution)
    if isinstance(demand, Normal):
        return Sums(0.0, resolution, math.inf, False, rows, np.zeros(0))
    if isinstance(demand, Tabulated) and max(len(table.values) for table in demand.tables) <= 1000:
        support = np.concatenate([table.values for table in demand.tables])
        unit *= max(int(np.gcd.reduce(np.rint(support / unit).astype(np.int64))), 1)
        resolution = max(resolution, np.ptp(support) / unit / 2) if np.ptp(support) / unit < 2**15 else 4096.0
    rows[:, NOTHING] = _chance_of_nothing(demand)
    reach = 1.125 * max(reach, 0.0) + 4 * unit  # room for the interpolation
    empty = Sums(unit, resolution, reach, is_count, rows, np.zeros(0))
    if is_count and len(values := _count_tables(empty)):
        return empty._replace(values=values)
    tables: list[Floats] = []
    for t in range(demand.horizon):
        period = demand.total(t + 1, t + 1)
        low = float(period.quantile(1e-14))
        high = low + period.sd + unit
        while high < reach and period.loss(high) > 1e-12 * period.mean:
            high += high - low
        high = max(min(high, reach), low)
        step = _step(empty, period.variance, high - low)
        nodes = np.arange(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1) * step
        losses = period.loss(nodes)
        size = min(int((losses > 0).sum()) + 1, len(nodes))
        rows[t, ORIGIN:] = nodes[0], step, sum(map(len, tables)), size
        tables.append(losses[:size])
    return empty._replace(values=np.concatenate(tables))


def _chance_of_nothing(demand: Demand) -> Floats:
    if isinstance(demand, Tabulated):
        return np.array([table.probabilities[0] * (table.values[0] == 0) for table in demand.tables])
    excess = np.maximum(demand.variance / np.maximum(demand.mean, 1e-300) - 1, 1e-300)
    return np.exp(-demand.mean * (np.log1p(excess) / excess))


@inner
def at(sums: Sums, m: int, x: float) -> tuple[float, float, float]:
    """E[max(D - x, 0)], P(D > x) and the density at x, for the m-th distribution."""
    rows, values, unit = sums.rows, sums.values, sums.unit
    mean = rows[m, MEAN]
    if unit == 0:
        sd = rows[m, STEP]
        if abs(x - mean) >= 9 * sd:
            return max(mean - x, 0.0), 1.0 * (mean - x > 1e-9 + 1e-12 * mean), 0.0
        z = (x - mean) / sd  # a Taylor step from the nearest tabulated point is good to 1e-11
        j = int(z * 128 + 9 * 128 + 0.5)
        z0 = j / 128 - 9
        d, loss, above, density = z - z0, _STANDARD[j, 0], _STANDARD[j, 1], _STANDARD[j, 2]
        return (
            sd * (loss - above * d + density * d * d * (0.5 - z0 * d * (1 / 6))),
            above - density * d * (1 - z0 * d * 0.5 + (z0 * z0 - 1) * d * d * (1 / 6)),
            density * (1 - z0 * d) / sd,
        )
    step, start, size = rows[m, STEP], int(rows[m, START]), int(rows[m, SIZE])
    point = np.floor(x / unit + 1e-7) * unit
    u = (point - rows[m, ORIGIN]) / step
    if u < -1e-9:
        return mean - x, 1.0, 0.0
    if u > size - 1 - 1e-9:
        return values[start + size - 1], 0.0, 0.0
    if step == unit or size < 4:
        j = int(u + 1e-9)
        loss = values[start + j]
        above = (loss - values[start + j + 1]) / step
        before = (values[start + j - 1] - loss) / step if j else 1.0
        return loss - above * (x - rows[m, ORIGIN] - j * step), above, (before - above) / step
    if u < 1 and rows[m, ORIGIN] == 0 and rows[m, NOTHING] > 1e-4:
        return _near_nothing(mean, rows[m, NOTHING], values[start + 1], step / unit, point / unit, unit, x)
    j = min(max(int(u), 1), size - 3)
    v0, v1, v2, v3 = values[start + j - 1], values[start + j], values[start + j + 1], values[start + j + 2]
    c2, c3 = (v0 + v2) * 0.5 - v1, (v3 - v0 + 3 * (v1 - v2)) * (1 / 6)
    c1, f, e = v2 - v1 - c2 - c3, u - j, unit / step
    above = -(c1 + c2 * (2 * f + e) + c3 * (3 * f * (f + e) + e * e)) / step
    loss = v1 + f * (c1 + f * (c2 + f * c3)) - above * (x - point)
    return loss, min(max(above, 0.0), 1.0), (2 * c2 + 6 * c3 * f) / (step * step)


@partial(kernel, _nrt=False)
def _near_nothing(
    mean: float, nothing: float, loss: float, units: float, j: float, unit: float, x: float
) -> tuple[float, float, float]:
    """``at`` within the first step of a lumpy table, which is too steep for a cubic. ``loss`` is that at its end.

    The stock that is left grows as a power of the units held, from the chance of no demand at one unit.
    """
    power = max(math.log(max((loss - mean) / unit + units, 1e-300) / nothing) / math.log(units), 1.0)
    left = nothing * j**power
    below = min(nothing * (j + 1) ** power - left, 1.0)
    density = below * (power - 1) / ((j + 1) * unit)
    return mean - x + left * unit + below * (x - j * unit), 1 - below, density


@inner
def span(sums: Sums, m: int) -> tuple[float, float]:
    """The values between which the m-th distribution lies, but for a negligible part or one beyond the reach."""
    rows = sums.rows
    if sums.unit == 0:
        reach = 7.5 * math.sqrt(rows[m, VARIANCE])
        return rows[m, MEAN] - reach, rows[m, MEAN] + reach
    return rows[m, ORIGIN], rows[m, ORIGIN] + (rows[m, SIZE] - 1) * rows[m, STEP]


@kernel
def running(periods: Sums, first: int, count: int) -> Sums:
    """Demand over the m periods from ``first`` (counted from 0) on, for m = 0 to ``count``."""
    unit, resolution, reach = periods.unit, periods.resolution, periods.reach
    rows, values = np.zeros((count + 1, 7)), np.zeros(1 if unit == 0 else 512 * (count + 1))
    rows[0, NOTHING], rows[0, STEP], rows[0, SIZE] = 1.0, unit, 1
    affordable = min(max(128, 16 * resolution) * resolution, 4 * MAX_POINTS)  # about the work of one convolution
    one_shape = True  # counts with one ratio of variance to mean add up to another such
    recursing = periods.is_count  # until a sum is too wide for it
    for m in range(1, count + 1):
        t = first + m - 1
        mean = rows[m, MEAN] = rows[m - 1, MEAN] + periods.rows[t, MEAN]
        variance = rows[m, VARIANCE] = rows[m - 1, VARIANCE] + periods.rows[t, VARIANCE]
        if unit == 0:
            rows[m, STEP] = math.sqrt(variance)
            continue
        rows[m, NOTHING] = rows[m - 1, NOTHING] * periods.rows[t, NOTHING]
        mismatch = abs(variance * periods.rows[t, MEAN] - mean * periods.rows[t, VARIANCE])
        one_shape = one_shape and mismatch <= 1e-12 * variance * periods.rows[t, MEAN]
        parts = rows[m : m + 1] if one_shape else periods.rows[first : t + 1]
        if recursing:
            origin, table = _count_table(parts, reach, affordable, 1.0)
            step, recursing = unit, len(table) > 0
        if not recursing:
            origin, step, table = _add(Sums(unit, resolution, reach, False, rows, values), m - 1, periods, t)
        values = _store(rows, values, m, origin, step, table, step == unit)
    return Sums(unit, resolution, reach, False, rows, values)


@part
def _add(a: Sums, i: int, b: Sums, j: int) -> tuple[float, float, Floats]:
    """The loss table of a sum of two: E[loss of the wider one at x - the other]. Returns its origin and step too."""
    (low_a, high_a), (low_b, high_b) = span(a, i), span(b, j)
    width = min(high_a + high_b, a.reach) - low_a - low_b
    step = _step(a, a.rows[i, VARIANCE] + b.rows[j, VARIANCE], width)
    if step > a.unit and a.rows[i, VARIANCE] < b.rows[j, VARIANCE]:
        a, i, b, j = b, j, a, i
    shift, weights, tail = _weights(b, j, step)
    margin = len(weights) - 1
    origin, losses = _losses(a, i, step, margin)
    origin += margin * step + shift
    table = np.zeros(int(min(len(losses) - margin, max((a.reach - origin) / step, 0) + 4)))
    noise = 1e-15 * len(weights) * (len(weights) > 1000)  # a long table may be mostly gaps
    for w in range(len(weights)):
        weight, shifted = weights[w], losses[margin - w :]
        if abs(weight) > noise:
            for x in range(len(table)):
                table[x] += weight * shifted[x]
    for x in range(len(table)):
        table[x] += tail
    return origin, step, table


@part
def _weights(sums: Sums, m: int, step: float) -> tuple[float, Floats, float]:
    """The m-th distribution on a lattice of this step: its first point, its weights, and the loss beyond the last.

    Second differences of the loss function share each value between its two neighbours. That keeps the mean but adds
    variance, which one step of negative diffusion takes out again.
    """
    origin, losses = _losses(sums, m, step, np.int64(2))
    origin, weights, tail = origin + step, np.empty(len(losses) - 2), losses[-1]
    whole, cut = -sums.rows[m, VARIANCE], 0.0  # the variance added: exactly, or by Simpson's rule if a tail is cut off
    for j in range(len(weights)):
        weights[j] = (losses[j] - 2 * losses[j + 1] + losses[j + 2]) / step
        whole += weights[j] * (origin + j * step - sums.rows[m, MEAN]) ** 2
        if tail and step > sums.unit:
            gap = (losses[j + 1] + losses[j + 2]) / 2 - at(sums, m, origin + (j + 0.5) * step)[0]
            cut += 4 / 3 * gap * (step - sums.unit**2 / step)
    if step > sums.unit:
        share, before = (cut if tail else whole) / (2 * step * step), 0.0
        for j in range(len(weights)):
            own = weights[j]
            weights[j] -= share * (before - 2 * own + (weights[j + 1] if j + 1 < len(weights) else 0.0))
            before = own
    return origin, weights, tail


@part
def _losses(sums: Sums, m: int, step: float, margin: int) -> tuple[float, Floats]:
    """The loss function at multiples of ``step``, with ``margin`` points beyond each end of the distribution."""
    low, high = span(sums, m)
    first, last = math.floor(low / step + 1e-9) - margin, math.ceil(high / step - 1e-9) + margin
    losses, start, size = np.empty(last - first + 1), int(sums.rows[m, START]), int(sums.rows[m, SIZE])
    for j in range(len(losses)):
        if j < margin:
            losses[j] = sums.rows[m, MEAN] - (first + j) * step
        elif step == sums.rows[m, STEP]:
            losses[j] = sums.values[start + min(j - margin, size - 1)]
        else:
            losses[j] = at(sums, m, (first + j) * step)[0]
    return first * step, losses


@inner
def _step(sums: Sums, variance: float, width: float) -> float:
    """The step for a table of this width. A long tail inflates the sd, so the reach sets a scale too."""
    step, scale = sums.unit, min(math.sqrt(variance), sums.reach / 8)
    while 2 * sums.resolution * step <= scale or width > 128 * sums.resolution * step:
        step *= 2
    return step


@part
def _store(rows: Floats, values: Floats, m: int, origin: float, step: float, table: Floats, exact: bool) -> Floats:
    """Append a table, less the ends where the loss function is a straight line. Returns the grown ``values``."""
    mean = rows[m, MEAN]
    negligible = (1e-12 if exact else 1e-8) * min(math.sqrt(rows[m, VARIANCE]), mean) + 1e-15 * mean
    low, high = 0, len(table) - 1
    while low < high and abs(table[low + 1] - (mean - origin - (low + 1) * step)) <= negligible:
        low += 1
    while high > low and abs(table[high - 1]) <= negligible:
        high -= 1
    if abs(table[high]) <= negligible:
        table[high] = 0.0
    start, size = int(rows[m - 1, START] + rows[m - 1, SIZE]) if m else 0, high - low + 1
    if start + size > len(values):
        old, values = values, np.empty(2 * len(values) + size)
        for j in range(start):
            values[j] = old[j]
    for j in range(size):
        values[start + j] = table[low + j]
    rows[m, ORIGIN], rows[m, STEP], rows[m, START], rows[m, SIZE] = origin + low * step, step, start, size
    return values


@part
def _count_table(parts: Floats, reach: float, affordable: float, step: float) -> tuple[float, Floats]:
    """The loss function of a sum of Poisson or negative binomial ``parts``, at every unit from a multiple of ``step``.

    Returns the origin and the table, which is empty if it is not affordable. With q = 1 - mean / variance and
    a = mean (1 - q) for each part, Panjer's recursion is  n P(n) = Σ a A(n),  A(n) = P(n - 1) + q A(n - 1).
    """
    work = np.zeros((3, len(parts)))
    a, q, A = work[0], work[1], work[2]
    mean, variance, longest, log_none = 0.0, 0.0, 0.0, 0.0
    for i in range(len(parts)):
        if parts[i, MEAN] > 1e-15:
            p = parts[i, MEAN] / parts[i, VARIANCE]
            a[i], q[i] = parts[i, MEAN] * p, 1 - p
            mean, variance, longest = mean + parts[i, MEAN], variance + parts[i, VARIANCE], max(longest, 1 / p)
            log_none += a[i] * (math.log(p) / q[i] if q[i] > 0 else -1.0)
    low = math.floor(max(mean - 7.5 * math.sqrt(variance), 0.0) / step) * step
    end = mean + 7.5 * math.sqrt(variance) + 30 * longest
    cut = low == 0 and reach < end
    size = int(math.ceil((reach if cut else end) / step) * step - low) + 1
    if size * len(parts) > affordable or ((low > 0 or log_none < -600) and len(parts) > 1):
        return low, np.zeros(0)
    table = np.empty(size)
    if not cut and len(parts) == 1:
        _fill_downwards(table, low, a[0], q[0])
        return low, table
    mass, total, left = math.exp(log_none), 0.0, 0.0
    for j in range(size):
        table[j], left, total, mass = mass, left + total, total + mass, 0.0
        for i in range(len(parts)):
            A[i] = table[j] + q[i] * A[i]
            mass += a[i] * A[i] * (1 / (j + 1))
    above, loss = (1 - total, mean - (size - 1) + left) if cut else (0.0, 0.0)
    for j in range(size - 1, -1, -1):
        above += table[j]
        table[j] = loss
        loss += above
    return low, table


@part
def _fill_downwards(table: Floats, low: float, a: float, q: float) -> None:
    """One part, whole. Its recursion is n P(n) = (a + q (n - 1)) P(n - 1), which also runs down from the top."""
    mass, above, loss = 1e-300, 0.0, 0.0  # in proportion only, until the total is known
    for j in range(len(table) - 1, 0, -1):
        table[j] = loss
        above += mass
        loss += above
        mass *= (low + j) / (a + q * (low + j - 1))
    table[0], scale = loss, 1 / (above + mass)
    for j in range(len(table)):
        table[j] *= scale


@kernel
def _count_tables(periods: Sums) -> Floats:
    """Fill in each period's row, and return the values; none if a period is too wide for the recursion."""
    rows, values = periods.rows, np.zeros(128 * len(periods.rows))
    for t in range(len(rows)):
        step = _step(periods, rows[t, VARIANCE], 0.0)
        origin, table = _count_table(rows[t : t + 1], periods.reach, float(MAX_POINTS), step)
        if not len(table):
            return np.zeros(0)
        size = (len(table) - 1) // int(step) + 1
        for j in range(size):
            table[j] = table[j * int(step)]
        values = _store(rows, values, t, origin, step, table[:size], step == 1)
    return values
