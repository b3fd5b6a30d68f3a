"""The loss tables of each period's demand and of its sums: by recursion for counts, and else by convolution."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from jrp_lib.costing.loss_tables import ROW, Sums, at, fill_losses, span
from jrp_lib.demand import Demand, Normal, Tabulated
from jrp_lib.distributions import MAX_POINTS, Floats
from jrp_lib.runtime.compiled import inner, kernel, part

BLOCK = 500_000
"""About the most table entries that are held at a time, unless one run of sums has more."""


def period_tables(demand: Demand, resolution: float, reach: float = math.inf) -> Sums:
    """Each period's demand on its own, good for stocks up to ``reach``."""
    T, unit, is_count = demand.horizon, demand.unit, not isinstance(demand, Tabulated)
    rows, resolution = np.zeros(T, ROW), float(resolution)
    rows["mean"], rows["variance"], rows["step"] = demand.mean, demand.variance, demand.sd
    if isinstance(demand, Normal):
        return Sums(0.0, resolution, math.inf, False, rows, np.zeros(0))
    if isinstance(demand, Tabulated) and max(len(table.values) for table in demand.tables) <= 1000:
        support = np.concatenate([table.values for table in demand.tables])
        unit *= max(int(np.gcd.reduce(np.rint(support / unit).astype(np.int64))), 1)
        resolution = max(resolution, np.ptp(support) / unit / 2) if np.ptp(support) / unit < 2**15 else 4096.0
    rows["nothing"] = _chance_of_nothing(demand)
    reach = 1.125 * max(reach, 0.0) + 4 * unit  # room for the interpolation
    empty, counted = Sums(unit, resolution, reach, is_count, rows, np.zeros(0)), np.zeros(2 * T, ROW)
    values = _add_up(empty, np.arange(T), np.ones(T, np.int64), float(MAX_POINTS), True, counted)
    if counted["size"].all():
        return empty._replace(rows=counted[1::2].copy(), values=values.copy())
    tables: list[Floats] = []
    for t, row in enumerate(rows):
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
        row["origin"], row["step"], row["start"], row["size"] = nodes[0], step, sum(map(len, tables)), size
        tables.append(losses[:size])
    return empty._replace(values=np.concatenate(tables))


def _chance_of_nothing(demand: Demand) -> Floats:
    if isinstance(demand, Tabulated):
        return np.array([table.probabilities[0] * (table.values[0] == 0) for table in demand.tables])
    excess = np.maximum(demand.variance / np.maximum(demand.mean, 1e-300) - 1, 1e-300)
    return np.exp(-demand.mean * (np.log1p(excess) / excess))


def running(periods: Sums, first: ArrayLike, count: ArrayLike) -> Sums:
    """Demand over the m periods from ``first`` (from 0) on, for m = 0 to ``count``. Arrays give a run for each."""
    firsts, counts = np.array(first, np.int64, ndmin=1), np.array(count, np.int64, ndmin=1)
    rows = np.zeros(len(counts) + counts.sum(), ROW)
    sums = periods._replace(rows=rows, values=_add_up(periods, firsts, counts, _affordable(periods), False, rows))
    return sums._replace(values=_convolve(sums, periods)) if periods.unit and not rows["size"].all() else sums


def _affordable(periods: Sums) -> float:
    """The steps of the recursion that take about as long as one convolution."""
    return min(max(128, 16 * periods.resolution) * periods.resolution, 4.0 * MAX_POINTS)


def in_blocks(periods: Sums, firsts: np.ndarray, counts: np.ndarray) -> Iterator[tuple[slice, Sums]]:
    """``running``, for a slice of the runs at a time."""
    entries = ROW.itemsize / 8 + (min(periods.reach / periods.unit, _affordable(periods)) if periods.unit else 0)
    size = 1 + int(BLOCK / entries / (counts.max(initial=0) + 1))
    for start in range(0, len(firsts), size):
        block = slice(start, start + size)
        yield block, running(periods, firsts[block], counts[block])


def against_demand(periods: Sums, count: int, stocks: Floats) -> Floats:
    """Row t of ``stocks``, less the demand of ``count`` periods from t on.

    Returns what is left, what is short, the chance of being short, and what goes short in the last period alone.
    """
    left, short, chance, earlier = out = np.zeros((4, *stocks.shape))
    for t, sums in in_blocks(periods, np.arange(len(stocks)), np.full(len(stocks), count)):
        last, x = np.arange(count, len(sums.rows), count + 1), np.ascontiguousarray(stocks[t])
        fill_losses(sums, last - 1, x, earlier[t], chance[t])
        fill_losses(sums, last, x, short[t], chance[t])
        left[t] = short[t] + (x - sums.rows["mean"][last, None])
    out[3] = short - earlier
    return out


@kernel
def _add_up(
    periods: Sums, firsts: np.ndarray, counts: np.ndarray, affordable: float, thin: bool, rows: np.ndarray
) -> Floats:
    """Fill in the rows of ``running``, and return the tables of those counts that the recursion can afford."""
    values, m, used = np.empty(1 + 512 * len(rows) * periods.is_count), -1, np.int64(1)
    values[0] = 0.0  # the table of no demand at all
    for run in range(len(firsts)):
        m, one_shape = m + 1, True  # counts with one ratio of variance to mean add up to another such
        rows[m]["nothing"], rows[m]["step"], rows[m]["size"] = 1.0, periods.unit, 1
        for t in range(firsts[run], firsts[run] + counts[run]):
            before, period, row, m = rows[m], periods.rows[t], rows[m + 1], m + 1
            mean, variance = before["mean"] + period["mean"], before["variance"] + period["variance"]
            row["mean"], row["variance"], row["step"] = mean, variance, math.sqrt(variance)
            row["nothing"], row["period"] = before["nothing"] * period["nothing"], t
            if periods.is_count and before["size"]:
                ratios = variance * period["mean"], mean * period["variance"]
                one_shape &= ratios[0] * (1 - 1e-12) <= ratios[1] <= ratios[0] * (1 + 1e-12)
                parts = rows[m : m + 1] if one_shape else periods.rows[firsts[run] : t + 1]
                step = _step(periods, variance, 0.0) if thin else 1.0
                origin, table = _count_table(parts, periods.reach, affordable, step)
                values, used = _store(row, values, used, origin, step, table, step == 1)
    return values[:used]


@part
def _count_table(parts: np.ndarray, reach: float, affordable: float, step: float) -> tuple[float, Floats]:
    """The loss function of a sum of Poisson or negative binomial ``parts``, at the multiples of ``step``.

    Returns the origin and the table, which is empty if it is not affordable. With q = 1 - mean / variance and
    a = mean (1 - q) for each part, Panjer's recursion is  n P(n) = Σ a A(n),  A(n) = P(n - 1) + q A(n - 1).
    For one part that is  n P(n) = (a + q (n - 1)) P(n - 1).
    """
    n, work = len(parts), np.zeros(3 * len(parts))
    a, q, A = work, work[n:], work[2 * n :]
    mean, variance, longest, log_none = 0.0, 0.0, 0.0, 0.0
    for i in range(n):
        own, p = parts[i]["mean"], parts[i]["mean"] / parts[i]["variance"]
        if own > 1e-15:
            a[i], q[i] = own * p, 1 - p
            mean, variance, longest = mean + own, variance + own / p, max(longest, 1 / p)
            log_none += a[i] * (math.log(p) / q[i] if q[i] > 0 else -1.0)
    low = math.floor(max(mean - 7.5 * math.sqrt(variance), 0.0) / step) * step
    end = mean + 7.5 * math.sqrt(variance) + 30 * longest
    cut = low == 0 and reach < end
    entries, every = math.ceil(((reach if cut else end) - low) / step) + 1, int(step)
    size = (entries - 1) * every + 1
    if size * n > affordable or ((low > 0 or log_none < -600) and n > 1):
        return low, work[:0]
    table = np.empty(size)
    if n == 1 and cut:
        mass, above, loss = math.exp(log_none), 1.0, mean
        for j in range(size):
            table[j], above = loss, above - mass
            loss, mass = loss - above, mass * ((a[0] + q[0] * j) / (j + 1))
    elif n == 1:
        _fill_downwards(table, low, a[0], q[0])
    else:
        mass, total, left = math.exp(log_none), 0.0, 0.0
        for j in range(size):
            table[j], left, total, mass = mass, left + total, total + mass, 0.0
            for i in range(n):
                A[i] = table[j] + q[i] * A[i]
                mass += a[i] * A[i] * (1 / (j + 1))
        above, loss = (1 - total, mean - (size - 1) + left) if cut else (0.0, 0.0)
        for j in range(size - 1, -1, -1):
            above += table[j]
            table[j], loss = loss, loss + above
    for j in range(entries if every > 1 else 0):
        table[j] = table[j * every]
    return low, table[:entries]


@inner
def _fill_downwards(table: Floats, low: float, a: float, q: float) -> None:
    """One part, whole: its recursion also runs down from the top, which takes one pass."""
    mass, above, loss = 1e-300, 0.0, 0.0  # in proportion only, until the total is known
    for j in range(len(table) - 1, 0, -1):
        table[j], above = loss, above + mass
        loss, mass = loss + above, mass * ((low + j) / (a + q * (low + j - 1)))
    table[0], scale = loss, 1 / (above + mass)
    for j in range(len(table)):
        table[j] *= scale


@kernel
def _convolve(sums: Sums, periods: Sums) -> Floats:
    """Give each sum that has no table yet one, from the sum before it. Returns all the values."""
    values, used = sums.values, len(sums.values)
    for m in range(len(sums.rows)):
        row = sums.rows[m]
        if not row["size"]:
            so_far = Sums(sums.unit, sums.resolution, sums.reach, sums.is_count, sums.rows, values)
            origin, step, table = _add(so_far, m - 1, periods, row["period"])
            values, used = _store(row, values, used, origin, step, table, step == sums.unit)
    return values[:used]


@part
def _add(a: Sums, i: int, b: Sums, j: int) -> tuple[float, float, Floats]:
    """The loss table of a sum of two: E[loss of the wider one at x - the other]. Returns its origin and step too."""
    (low_a, high_a), (low_b, high_b) = span(a, i), span(b, j)
    width = min(high_a + high_b, a.reach) - low_a - low_b
    step = _step(a, a.rows[i]["variance"] + b.rows[j]["variance"], width)
    if step > a.unit and a.rows[i]["variance"] < b.rows[j]["variance"]:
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
    whole, cut = (
        -sums.rows[m]["variance"],
        0.0,
    )  # the variance added: exactly, or by Simpson's rule if a tail is cut off
    for j in range(len(weights)):
        weights[j] = (losses[j] - 2 * losses[j + 1] + losses[j + 2]) / step
        whole += weights[j] * (origin + j * step - sums.rows[m]["mean"]) ** 2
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
    losses, start, size = np.empty(last - first + 1), sums.rows[m]["start"], sums.rows[m]["size"]
    for j in range(len(losses)):
        if j < margin:
            losses[j] = sums.rows[m]["mean"] - (first + j) * step
        elif step == sums.rows[m]["step"]:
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
def _store(
    row: np.void, values: Floats, used: int, origin: float, step: float, table: Floats, exact: bool
) -> tuple[Floats, int]:
    """Put a table after the ``used`` values, less the ends where it is a straight line. Returns both, grown."""
    mean, low, high = row["mean"], 0, len(table) - 1
    negligible = (1e-12 if exact else 1e-8) * min(math.sqrt(row["variance"]), mean) + 1e-15 * mean
    while low < high and abs(table[low + 1] - (mean - origin - (low + 1) * step)) <= negligible:
        low += 1
    while high > low and abs(table[high - 1]) <= negligible:
        high -= 1
    size = high - low + 1
    if used + size > len(values):
        values = _copied(values[:used], np.empty(4 * (used + size)))
    _copied(table[low : high + 1], values[used:])
    if size and abs(table[high]) <= negligible:
        values[used + size - 1] = 0.0
    row["origin"], row["step"], row["start"], row["size"] = origin + low * step, step, used, size
    return values, used + size


@part
def _copied(source: Floats, target: Floats) -> Floats:
    for j in range(len(source)):  # assigning to a slice takes seconds to compile
        target[j] = source[j]
    return target
