"""One item's position as it follows a plan, stock carried past an order date included: the item's program, forwards.

The position after an order is a set of atoms, values with probabilities. It steps from one order date to the next in
one go, onto knots made for that date: every position that it can take where those are few, and else even knots with
a pair astride each point where the order jumps. So only stock that is carried over or rounded is ever approximated.
"""

import math
from typing import NamedTuple

import numpy as np

from jrp_lib.costing.item_program import FAR, closing, rounded, share_out, tables_for
from jrp_lib.costing.loss_tables import Sums, at, span
from jrp_lib.costing.summing import running
from jrp_lib.distributions import Floats
from jrp_lib.policy import slack
from jrp_lib.problem import Item
from jrp_lib.runtime.compiled import inner, kernel, part

ORDER_PROBABILITY, QUANTITY, POSITION_MEAN, POSITION_VARIANCE, ON_HAND, BACKLOG, STOCKOUT, SHORTAGE = range(8)
Atoms = tuple[Floats, Floats]


class Rule(NamedTuple):
    """How an item orders in each period, and how closely its position is followed."""

    levels: Floats
    thresholds: Floats
    pack: float
    minimum: float
    unit: float
    knots: float
    depth: float
    """How far the packs are told apart. A position further down is as likely to end anywhere within a pack."""


def follow(item: Item, levels: Floats, thresholds: Floats, size: int) -> Floats:
    """Expected values for each period, in the eight rows named above. The effort falls as ``size`` grows."""
    start, pack, T = item.initial_position, item.pack_size or 0.0, len(levels)
    knots = min(max(2000 / size**0.5, 128.0 if pack else 32.0), 1024.0)
    depth = knots * max(item.demand.unit, pack / 2) if pack else 0.0
    highest = np.fmax.reduce(levels, initial=start) + pack + item.min_order
    lowest = np.fmin.reduce(thresholds, initial=0.0) - item.min_order - depth
    periods = tables_for(item.demand, knots / 2, highest - lowest)
    # A reorder point leaves stock where the costs bend more.
    skips = np.fmax.reduce(levels - thresholds) > periods.unit + 2 * slack(abs(highest) - lowest)
    rule = Rule(levels, thresholds, pack, item.min_order, periods.unit, max(knots, 96.0 * skips), depth)
    # A cycle runs from one order date to the next, and settles the periods from one arrival to the next.
    dates, out = np.array([0, *np.flatnonzero(~np.isnan(levels)).tolist(), T]), np.zeros((8, T))
    arrivals = np.append(0, np.minimum(dates[1:] + item.lead_time, T))
    cycles = np.column_stack([dates[:-1], dates[1:], arrivals[:-1], arrivals[1:]])
    atoms = np.array([start]), np.ones(1)
    for block, sums in running(periods, dates[:-1], arrivals[1:] - dates[:-1]):
        atoms = _follow(sums, cycles[block], *atoms, rule, item.still_in_transit(), out)
    return out


@kernel
def _follow(sums: Sums, cycles: np.ndarray, x: Floats, p: Floats, rule: Rule, pending: Floats, out: Floats) -> Atoms:
    first = 0  # the cycle's first row of sums
    for previous, date, reached, until in cycles:
        mean = sum(p * x)
        for j in range(len(x)):
            for t in range(previous, date):
                since = sums.rows[first + t - previous]
                out[POSITION_MEAN, t] = mean - since["mean"]
                out[POSITION_VARIANCE, t] += p[j] * ((x[j] - mean) * (x[j] - mean) + since["variance"])
            for t in range(reached, until):
                found = closing(sums, first + t - previous + 1, x[j] - pending[t])
                for row in range(4):
                    out[ON_HAND + row, t] += p[j] * found[row]
        if date < len(pending):
            x, p, deep = _meet_demand(x, p, sums, first + date - previous, rule, date)
            x, p = _order(x, p, deep, rule, date, out)
        first += until - previous + 1
    return x, p


@part
def _order(x: Floats, p: Floats, deep: float, rule: Rule, t: int, out: Floats) -> Atoms:
    """The atoms after ordering in t. Those at or below ``deep`` are spread evenly over a pack above the level."""
    level, pieces = rule.levels[t], int(min(max(rule.pack / (rule.unit or 1e-9), 1.0), 16.0))
    values, weights, size = np.zeros(len(x) + pieces), np.zeros(len(x) + pieces), 0
    for j in range(len(x)):
        for piece in range(pieces if x[j] <= deep else 1):
            value, mass, same, orders = x[j], p[j], size, x[j] <= rule.thresholds[t]
            if x[j] <= deep:
                value, mass = _point(level + (piece + 0.5) / pieces * rule.pack, level, rule.unit), mass / pieces
            elif orders:
                value += rounded(level - x[j], rule.pack, rule.minimum)
            if orders:
                out[ORDER_PROBABILITY, t] += mass
                out[QUANTITY, t] += mass * (value - x[j])
            for earlier in range(size - 1, -1 if orders else max(size - 2, -1), -1):
                if abs(values[earlier] - value) <= 1e-10 + 1e-14 * abs(value):
                    same = earlier
            if abs(mass) > 1e-15:
                values[same], weights[same], size = value, weights[same] + mass, max(size, same + 1)
    return values[:size], weights[:size]


@part
def _meet_demand(x: Floats, p: Floats, sums: Sums, m: int, rule: Rule, t: int) -> tuple[Floats, Floats, float]:
    """Atoms for the position less the m-th sum of demand, and the point below which they are not told apart."""
    mean, sd, unit = sums.rows[m]["mean"], math.sqrt(sums.rows[m]["variance"]), sums.unit
    if sd == 0:
        return x - mean, p, -np.inf
    least, most = span(sums, m)
    lowest, top, anchor = min(x) - most, max(x) - least, x[p.argmax()]
    filled = min(rule.thresholds[t], rule.levels[t] - rule.minimum, top)  # below it, orders fill to the level
    deep = _point(max(filled - rule.depth, min(lowest - unit, filled)), anchor, unit)
    told_apart = 0.0
    for j in range(len(x)):
        told_apart += p[j] * (1 - at(sums, m, x[j] - deep - unit)[1])
    count = max(rule.knots * max(told_apart, 0.0) ** 0.25, 2.0)  # the error goes with the spacing's fourth power
    knots = _all_points(x, deep, top, unit, min(rule.knots, 4 * count))
    exact = len(knots) > 0
    if not exact:
        near = top - filled + (rule.pack + min(8 * sd, mean) if rule.pack else 0.0)
        knots = _even_knots(deep, top, near, anchor, count, rule, t)
    knots[0], mass = knots[1] - FAR * (mean + sd + abs(rule.levels[t]) + abs(deep)), np.zeros(len(knots))
    for j in range(len(x)):
        share_out(sums, m, x[j], p[j], knots, mass)
    for middle in range(3, 0 if exact else len(knots), 3):
        _take_back_variance(knots, mass, middle, unit)
    return knots, mass, deep


@part
def _all_points(x: Floats, bottom: float, top: float, unit: float, most: float) -> Floats:
    """A spare knot, then every point from ``bottom`` on that is whole units from an atom. Empty if there are more."""
    knots, point = np.zeros(int(most) + 1 if top - bottom < most * unit else 0), bottom
    for size in range(1, len(knots)):
        knots[size], point = point, np.inf
        for atom in x:
            point = min(point, _point(knots[size] + unit, atom, unit))
        if knots[size] > top:
            return knots[: size + 1]
    return knots[:0]


@part
def _even_knots(bottom: float, top: float, near: float, anchor: float, count: float, rule: Rule, t: int) -> Floats:
    """A spare knot and ``bottom``, then panels of three knots. No panel spans a jump or a bend in the order.

    About ``count`` knots lie within ``near`` of the top. Further down, the panels grow wider.
    """
    level, threshold, (pack, minimum, unit, _, depth) = rule.levels[t], rule.thresholds[t], rule[2:]
    gap = unit or 1e-8 + 1e-11 * (abs(level) + abs(top) + abs(bottom))
    knots = np.zeros(int(3 * (5 * count + 2 * depth / max(pack, gap))) + 40)
    knots[1], size = bottom, 2
    while knots[size - 1] < top - gap / 2 or size == 2:
        first = knots[size - 1] + gap
        last = min(first + max(2 * max(near, top - first) / count, 2 * gap), top)
        if first <= threshold:
            jump = level - rounded(level - first, pack, minimum) + pack - gap / 4
            bend = level - minimum if level - first >= minimum else threshold
            last = min(last, threshold, (jump if jump < level - minimum else np.inf) if pack else bend)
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
