"""The loss tables of each period's demand and of its sums: by recursion for counts, and else by convolution."""

import math
from collections.abc import Iterator

import numpy as np

from jrp_lib.costing.loss_tables import ROW, Sums, at, span
from jrp_lib.demand import Demand, Normal, Tabulated
from jrp_lib.distributions import MAX_POINTS, TAIL, Floats, Ints
from jrp_lib.runtime.compiled import inner, kernel, part

BLOCK = 500_000
"""About the most table entries that are held at a time, unless one run of sums has more."""


def period_tables(demand: Demand, resolution: float, reach: float = math.inf) -> Sums:
    """Each period's demand on its own, good for stocks up to ``reach``."""
    T, unit, rows = demand.horizon, demand.unit, np.zeros(demand.horizon, ROW)
    rows["mean"], rows["variance"], rows["step"] = demand.mean, demand.variance, demand.sd
    if isinstance(demand, Tabulated) and max(len(table.values) for table in demand.tables) <= 1000:
        support = np.concatenate([table.values for table in demand.tables])
        unit *= max(int(np.gcd.reduce(np.rint(support / unit).astype(np.int64))), 1)
        resolution = max(resolution, np.ptp(support) / unit / 2) if np.ptp(support) / unit < 2**15 else 4096.0
    reach = 1.125 * max(reach, 0.0) + 4 * unit  # room for the interpolation
    affordable = min(max(128, 16 * resolution) * resolution, 4 * MAX_POINTS)  # as long as one convolution takes
    affordable *= not isinstance(demand, Normal | Tabulated)
    periods = Sums(unit, float(resolution), reach, float(affordable), rows, np.zeros(0))
    if not unit:
        return periods
    values, used = _add_up(periods, np.arange(T), np.ones(T, np.int64), True, counted := np.zeros(2 * T, ROW))
    if counted["size"].all():
        return periods._replace(rows=counted[1::2].copy(), values=values[:used].copy())
    tables: list[Floats] = []
    for t, row in enumerate(rows, 1):
        period = demand.total(t, t)
        low, high = period.quantile([TAIL, 1 - TAIL])
        high = max(min(high, reach), low)
        step = _step(periods, period.variance, high - low)
        nodes = np.arange(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1) * step
        row["origin"], row["step"], row["start"], row["size"] = nodes[0], step, sum(map(len, tables)), len(nodes)
        row["nothing"] = period.cdf(0) * (low >= 0)
        tables.append(period.loss(nodes))
    return periods._replace(values=np.concatenate(tables))


def running(periods: Sums, firsts: Ints, counts: Ints) -> Iterator[tuple[slice, Sums]]:
    """Runs of sums, a slice of them at a time: demand in the m periods from ``first`` on, for m = 0 to ``count``."""
    widest = max(periods.affordable, 128 * periods.resolution)
    entries = ROW.itemsize / 8 + (min(periods.reach / periods.unit, widest) if periods.unit else 0)
    size = 1 + int(BLOCK / entries / (counts.max(initial=0) + 1))
    for block in (slice(start, start + size) for start in range(0, len(firsts), size)):
        rows = np.zeros((counts[block] + 1).sum(), ROW)
        values, used = _add_up(periods, firsts[block], counts[block], False, rows)
        if periods.unit and not rows["size"].all():
            values = _convolve(periods, rows, values, used)
        yield block, periods._replace(rows=rows, values=values)


@kernel
def _add_up(periods: Sums, firsts: Ints, counts: Ints, thin: bool, rows: np.ndarray) -> tuple[Floats, np.int64]:
    """Fill in the rows, and store the tables that the recursion can give: ``thin``, or by the unit."""
    values, m, used = np.empty(1 + 512 * len(rows) * (periods.affordable > 0)), -1, np.int64(1)
    values[0] = 0.0  # the table of no demand at all
    for run in range(len(firsts)):
        m, is_count = m + 1, periods.affordable > 0
        rows[m]["nothing"], rows[m]["step"], rows[m]["size"] = 1.0, periods.unit, 1
        for t in range(firsts[run], firsts[run] + counts[run]):
            before, period, row, m = rows[m], periods.rows[t], rows[m + 1], m + 1
            mean, variance = before["mean"] + period["mean"], before["variance"] + period["variance"]
            row["mean"], row["variance"], row["step"] = mean, variance, math.sqrt(variance)
            row["nothing"], row["period"] = before["nothing"] * period["nothing"], t
            # Counts with one ratio of variance to mean add up to another such count.
            is_count &= abs(variance * period["mean"] - mean * period["variance"]) <= 1e-12 * variance * period["mean"]
            if is_count and before["size"]:
                row["step"], most = (_step(periods, variance, 0.0), MAX_POINTS) if thin else (1.0, periods.affordable)
                values, used = _store(row, _count_table(row, periods.reach, most), 1.0, values, used)
    return values, used


@part
def _count_table(row: np.void, reach: float, most: float) -> Floats:
    """The loss table of a Poisson or negative binomial row; empty if that takes over ``most`` steps.

    With q = 1 - mean / variance and a = mean (1 - q), Panjer's recursion is  n P(n) = (a + q (n - 1)) P(n - 1).
    It runs up from 0 if the table ends at the reach, and else down from the top, which keeps the tail precise.
    """
    mean, sd, step = row["mean"], math.sqrt(row["variance"]), row["step"]
    if mean <= 1e-15:
        row["nothing"] = 1.0
        return np.zeros(1)
    p = mean / row["variance"]
    a, q, low, end = mean * p, 1 - p, math.floor(max(mean - 7.5 * sd, 0.0) / step) * step, mean + 7.5 * sd + 30 / p
    row["origin"], row["nothing"] = low, math.exp(a * (math.log(p) / q if q > 0 else -1.0))
    cut = low == 0 and reach < end
    entries, every = math.ceil(((reach if cut else end) - low) / step) + 1, int(step)
    size = (entries - 1) * every + 1
    if size > most:
        return np.zeros(0)
    table, scale = np.empty(size), 1.0
    if cut:
        mass, above, loss = row["nothing"], 1.0, mean
        for j in range(size):
            table[j], above = loss, above - mass
            loss, mass = loss - above, mass * ((a + q * j) / (j + 1))
    else:
        mass, above, loss = 1e-300, 0.0, 0.0  # in proportion only, until the total is known
        for j in range(size - 1, 0, -1):
            table[j], above = loss, above + mass
            loss, mass = loss + above, mass * ((low + j) / (a + q * (low + j - 1)))
        table[0], scale = loss, 1 / (above + mass)
    for j in range(entries):
        table[j] = scale * table[j * every]
    return table[:entries]


@kernel
def _convolve(periods: Sums, rows: np.ndarray, values: Floats, used: int) -> Floats:
    """Give each sum that has no table yet one, from the sum before it. Returns all the values."""
    for m, row in enumerate(rows):
        if not row["size"]:
            so_far = Sums(periods.unit, periods.resolution, periods.reach, periods.affordable, rows, values)
            row["origin"], row["step"], table = _add(so_far, m - 1, periods, row["period"])
            values, used = _store(row, table, periods.unit, values, used)
    return values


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
    table = np.full(int(min(len(losses) - margin, max((a.reach - origin) / step, 0) + 4)), tail)
    noise = 1e-15 * len(weights) * (len(weights) > 1000)  # a long table may be mostly gaps
    for w in range(len(weights)):
        weight, shifted = weights[w], losses[margin - w :]
        if abs(weight) > noise:
            for x in range(len(table)):
                table[x] += weight * shifted[x]
    return origin, step, table


@part
def _weights(sums: Sums, m: int, step: float) -> tuple[float, Floats, float]:
    """The m-th distribution on a lattice of this step: its first point, its weights, and the loss beyond the last.

    Second differences of the loss function share each value between its two neighbours. That keeps the mean but adds
    variance, which one step of negative diffusion takes out again.
    """
    origin, losses = _losses(sums, m, step, np.int64(2))
    origin, weights, tail = origin + step, np.empty(len(losses) - 2), losses[-1]
    whole, cut = -sums.rows[m]["variance"], 0.0  # the variance added: exact, or by Simpson's rule if a tail is cut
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
        if j >= margin and step == sums.rows[m]["step"]:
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
def _store(row: np.void, table: Floats, unit: float, values: Floats, used: int) -> tuple[Floats, int]:
    """Put a row's table after the ``used`` values, less the ends where it is a straight line. Returns both, grown."""
    mean, origin, step, low, high = row["mean"], row["origin"], row["step"], 0, len(table) - 1
    negligible = (1e-12 if step == unit else 1e-8) * min(math.sqrt(row["variance"]), mean) + 1e-15 * mean
    while low < high and abs(table[low + 1] - (mean - origin - (low + 1) * step)) <= negligible:
        low += 1
    while high >= low and abs(table[high]) <= negligible:
        table[high], high = 0.0, high - 1
    kept = table[low : high + 2]
    if used + len(kept) > len(values):
        values = np.concatenate((values, np.empty(len(values) + len(kept))))
    free = values[used:]
    for j in range(len(kept)):  # assigning to a slice takes seconds to compile
        free[j] = kept[j]
    row["origin"], row["start"], row["size"] = origin + low * step, used, len(kept)
    return values, used + len(kept)
