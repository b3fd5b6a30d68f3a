"""One item's position as it follows a plan, stock carried past an order date included: the item's program, forwards.

The position after an order is a set of atoms, values with probabilities. It steps from one order date to the next in
one go, onto knots made for that date: every position that it can take where those are few, and else even knots with
a pair astride each point where the order jumps. So only stock that is carried over or rounded is ever approximated.
"""

import math
from typing import NamedTuple

import numpy as np

from jrp_lib.costing.item_program import FAR, rounded, share_out
from jrp_lib.costing.loss_tables import Sums, at, span
from jrp_lib.costing.summing import in_blocks
from jrp_lib.distributions import Floats
from jrp_lib.runtime.compiled import inner, kernel, part

ORDER_PROBABILITY, QUANTITY, POSITION_MEAN, POSITION_VARIANCE, ON_HAND, BACKLOG, STOCKOUT, SHORTAGE = range(8)


class Rules(NamedTuple):
    """How orders are rounded, and how closely the position is followed."""

    pack: float
    minimum: float
    knots: float
    """About the most knots on one date."""
    depth: float
    """How far the packs are told apart. A position further down is as likely to end anywhere within a pack."""


def follow(
    periods: Sums, lead: int, start: float, pending: Floats, levels: Floats, thresholds: Floats, rules: Rules
) -> Floats:
    """Expected values for each period, in the eight rows named above."""
    T = len(levels)
    dates, out = np.array([0, *np.flatnonzero(~np.isnan(levels)).tolist(), T]), np.zeros((8, T))
    # A cycle runs from one order date to the next, and settles the periods from one arrival to the next.
    arrivals = np.minimum(dates + lead, T)
    arrivals[0], atoms = 0, (np.array([start]), np.ones(1))
    cycles = np.array([dates[:-1], dates[1:], arrivals[:-1], arrivals[1:]]).T.copy()
    for block, sums in in_blocks(periods, dates[:-1], arrivals[1:] - dates[:-1]):
        atoms = _follow(sums, cycles[block], *atoms, pending, levels, thresholds, rules, out)
    return out


@kernel
def _follow(
    sums: Sums,
    cycles: np.ndarray,
    x: Floats,
    p: Floats,
    pending: Floats,
    levels: Floats,
    thresholds: Floats,
    rules: Rules,
    out: Floats,
) -> tuple[Floats, Floats]:
    first = 0  # the cycle's first row of sums
    for i in range(len(cycles)):
        previous, date, reached, until, mean = cycles[i, 0], cycles[i, 1], cycles[i, 2], cycles[i, 3], 0.0
        for j in range(len(x)):
            mean += p[j] * x[j]
        for j in range(len(x)):
            for t in range(previous, date):
                since = sums.rows[first + t - previous]
                out[POSITION_MEAN, t] = mean - since["mean"]
                out[POSITION_VARIANCE, t] += p[j] * ((x[j] - mean) * (x[j] - mean) + since["variance"])
            for t in range(reached, until):
                m, stock = first + t - previous + 1, x[j] - pending[t]
                backlog, above, _ = at(sums, m, stock)
                out[BACKLOG, t] += p[j] * backlog
                out[ON_HAND, t] += p[j] * max(backlog + stock - sums.rows[m]["mean"], 0.0)
                out[STOCKOUT, t] += p[j] * above
                out[SHORTAGE, t] += p[j] * (backlog - at(sums, m - 1, stock)[0])
        if date < len(levels):
            x, p, deep = _meet_demand(x, p, sums, first + date - previous, levels[date], thresholds[date], rules)
            x, p = _order(x, p, deep, sums.unit, levels[date], thresholds[date], rules, out[:, date])
        first += until - previous + 1
    return x, p


@part
def _order(
    x: Floats, p: Floats, deep: float, unit: float, level: float, threshold: float, rules: Rules, out: Floats
) -> tuple[Floats, Floats]:
    """The atoms after ordering. Those at or below ``deep`` are spread evenly over a pack above the level."""
    pieces = int(min(max(rules.pack / (unit or 1e-9), 1.0), 16.0))
    values, weights, size = np.zeros(len(x) + pieces), np.zeros(len(x) + pieces), 0
    for j in range(len(x)):
        for piece in range(pieces if x[j] <= deep else 1):
            value, mass, same = x[j], p[j], size
            if x[j] <= deep:
                value, mass = _point(level + (piece + 0.5) / pieces * rules.pack, level, unit), mass / pieces
            elif x[j] <= threshold:
                value += rounded(level - x[j], rules.pack, rules.minimum)
            if x[j] <= threshold:
                out[ORDER_PROBABILITY] += mass
                out[QUANTITY] += mass * (value - x[j])
            for earlier in range(size - 1, -1 if x[j] <= threshold else max(size - 2, -1), -1):
                if abs(values[earlier] - value) <= 1e-10 + 1e-14 * abs(value):
                    same = earlier
            if abs(mass) > 1e-15:
                values[same], weights[same], size = value, weights[same] + mass, max(size, same + 1)
    return values[:size], weights[:size]


@part
def _meet_demand(
    x: Floats, p: Floats, sums: Sums, m: int, level: float, threshold: float, rules: Rules
) -> tuple[Floats, Floats, float]:
    """Atoms for the position less the m-th sum of demand, and the point below which they are not told apart."""
    if sums.rows[m]["variance"] == 0:
        for j in range(len(x)):
            x[j] -= sums.rows[m]["mean"]
        return x, p, -np.inf
    unit, (least, most) = sums.unit, span(sums, m)
    lowest, top, likeliest = np.inf, -np.inf, 0
    for j in range(len(x)):
        lowest, top = min(lowest, x[j] - most), max(top, x[j] - least)
        likeliest = j if p[j] > p[likeliest] else likeliest
    filled = min(min(threshold, level - rules.minimum), top)  # below it an order fills to the level, but for packs
    deep = _point(max(filled - rules.depth, min(lowest - unit, filled)), x[likeliest], unit)
    told_apart = 0.0
    for j in range(len(x)):
        told_apart += p[j] * (1 - at(sums, m, x[j] - deep - unit)[1])
    count = max(rules.knots * max(told_apart, 0.0) ** 0.25, 2.0)  # the error goes with the spacing's fourth power
    knots = _all_points(x, deep, top, unit, min(rules.knots, 4 * count))
    exact = len(knots) > 0
    if not exact:
        spread = min(8 * math.sqrt(sums.rows[m]["variance"]), sums.rows[m]["mean"])
        near = top - filled + (rules.pack + spread if rules.pack else 0.0)
        knots = _even_knots(deep, top, near, x[likeliest], unit, count, level, threshold, rules)
    knots[0] = knots[1] - FAR * (sums.rows[m]["mean"] + math.sqrt(sums.rows[m]["variance"]) + abs(level) + abs(deep))
    mass = np.zeros(len(knots))
    for j in range(len(x)):
        share_out(sums, m, x[j], p[j], knots, mass)
    for middle in range(3, 0 if exact else len(knots), 3):
        _take_back_variance(knots, mass, middle, unit)
    return knots, mass, deep


@part
def _all_points(x: Floats, bottom: float, top: float, unit: float, most: float) -> Floats:
    """A spare knot, then every point from ``bottom`` on that is whole units from an atom. Empty if there are more."""
    steps, offsets, count = int((top - bottom) / unit) + 2 if unit else 2**40, np.zeros(len(x) + 1), 1
    for j in range(len(x)):
        if count * steps > most:
            return np.zeros(0)
        offset, place = max(x[j] - bottom - math.floor((x[j] - bottom) / unit + 1e-7) * unit, 0.0), count
        while place and offsets[place - 1] > offset + 1e-7 * unit:
            place -= 1
        if offset > offsets[place - 1] + 1e-7 * unit:
            for later in range(count, place, -1):
                offsets[later] = offsets[later - 1]
            offsets[place], count = offset, count + 1
    knots = np.zeros(1 + count * steps)
    for j in range(count * steps):
        knots[1 + j] = bottom + j // count * unit + offsets[j % count]
    return knots


@part
def _even_knots(
    bottom: float,
    top: float,
    near: float,
    anchor: float,
    unit: float,
    count: float,
    level: float,
    threshold: float,
    rules: Rules,
) -> Floats:
    """A spare knot and ``bottom``, then panels of three knots. No panel spans a jump or a bend in the order.

    About ``count`` knots lie within ``near`` of the top. Further down, the panels grow wider.
    """
    gap = unit or 1e-8 + 1e-11 * (abs(level) + abs(top) + abs(bottom))
    knots = np.zeros(int(3 * (5 * count + 2 * rules.depth / max(rules.pack, gap))) + 40)
    knots[1], size = bottom, 2
    while knots[size - 1] < top - gap / 2 or size == 2:
        first = knots[size - 1] + gap
        last = min(first + max(2 * max(near, top - first) / count, 2 * gap), top)
        if first <= threshold:
            need = level - first
            jump = level - rounded(need, rules.pack, rules.minimum) + rules.pack - gap / 4
            bend = level - rules.minimum if need >= rules.minimum else threshold
            edge = (jump if jump < level - rules.minimum else np.inf) if rules.pack else bend
            last = min(min(last, threshold), edge)
        last = max(_point(last, anchor, unit), first)
        knots[size], knots[size + 1], knots[size + 2] = first, _point((first + last) / 2, anchor, unit), last
        size += 3
    return knots[:size]


@inner
def _take_back_variance(knots: Floats, mass: Floats, middle: int, unit: float) -> None:
    """Sharing between knots adds variance. Moving mass to a panel's middle removes it, as Simpson's rule does."""
    left, right = knots[middle] - knots[middle - 1], knots[middle + 1] - knots[middle]
    if left > 0 and right > 0:
        added = left * (left - unit) * (left + unit) + right * (right - unit) * (right + unit)
        moved = mass[middle] * added / (3 * (left + right) * left * right)
        mass[middle - 1] -= moved * right / (left + right)
        mass[middle] += moved
        mass[middle + 1] -= moved * left / (left + right)


@inner
def _point(x: float, anchor: float, unit: float) -> float:
    """The last value at or below x that differs from ``anchor`` by whole units."""
    if not unit:
        return x
    nearest = anchor + np.rint((x - anchor) / unit) * unit
    return nearest if nearest <= x + 1e-10 + 1e-14 * abs(x) else nearest - unit
