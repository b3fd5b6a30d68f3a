"""One item's program laid out for choosing orders: knots for every period, with their costs and transitions.

A cost to go bends most near the demand that a stock will just cover: that of one period, of two, and so on. Some knots
lie there, some along a plan's path, and the rest are evenly spread. So their number does not depend on the size of
demand, and known demand needs no rounding.
"""

import math
from dataclasses import dataclass

import numpy as np

from jrp_lib.costing.evaluation import Evaluation
from jrp_lib.costing.item_program import FAR, cell_of, closing, highest_level, share_out, tables_for
from jrp_lib.costing.loss_tables import Sums
from jrp_lib.costing.summing import running
from jrp_lib.distributions import Floats
from jrp_lib.policy import Plan
from jrp_lib.problem import Item
from jrp_lib.runtime.compiled import kernel


@dataclass(frozen=True)
class Grid:
    """``knots`` has a row of increasing positions for each period."""

    item: Item
    periods: Sums
    knots: Floats

    def closing(self, positions: Floats) -> Floats:
        """Stock, backlog, its chance and the shortage in t + L, from a row of positions in each t. 0 past the end."""
        pending, out = self.item.still_in_transit()[self.item.lead_time :, None], np.zeros((*positions.shape, 4))
        stocks, count = np.ascontiguousarray(positions[: len(pending)] - pending), self.item.lead_time + 1
        for block, sums in running(self.periods, np.arange(len(stocks)), np.full(len(stocks), count)):
            _fill_closing(sums, count, stocks[block], out[block])
        return out.transpose(2, 0, 1)

    def cost(self, positions: Floats) -> Floats:
        """The holding and backorder cost of ``closing``. It holds for lost sales only if there is no lead time."""
        item, (on_hand, backlog, _, _) = self.item, self.closing(positions)
        return item.holding_cost * on_hand + (item.backorder_cost or item.lost_sale_cost or 0) * backlog

    def stocks(self) -> Floats:
        """At each knot, the stock and the shortfall that are charged."""
        return self.closing(self.knots)[:2]

    def moves(self, t: int, positions: Floats, knots: Floats) -> Floats:
        """The chances that period t's demand takes each position to each of the knots."""
        return fill_moves(self.periods, t, positions, knots, np.zeros((len(positions), len(knots))))

    def expected(self, t: int, costs: Floats) -> Floats:
        """From each of period t's knots, the mean of ``costs``, which has a row for each of next period's."""
        return self.moves(t, self.knots[t], self.knots[t + 1]) @ costs

    def start(self, knots: Floats) -> Floats:
        """The initial position, as weights on these knots."""
        weights, (j, weight) = np.zeros(len(knots)), cell_of(knots, self.item.initial_position)
        weights[j : j + 2] = weight, 1 - weight
        return weights


def make_grid(item: Item, plan: Plan, result: Evaluation, n: int, size: int, *, near: bool) -> Grid:
    """About ``size`` knots a period. Among them are the levels of the plan's item n, and some along its expected path.

    They cover all positions that any good policy visits or, if ``near``, those of cycles up to twice the plan's.
    """
    demand, start, levels, T = item.demand, item.initial_position, plan.order_up_to[n], item.demand.horizon
    unit = demand.unit or float(not demand.variance.any() and not (demand.mean % 1).any())
    longest = np.diff([0, *np.flatnonzero(~np.isnan(levels)), T]).max()
    cycle = int(max(longest, T / max(result.order_probability[n].sum(), 1)))  # dates may often pass without an order
    rounding = (item.pack_size or 0.0) + item.min_order
    anchors = np.where(np.isnan(levels), 0.0, levels)[:, None] * [1, 0]
    # Normal demand can be negative, and lift a position.
    returns = 0.0 if demand.unit else math.hypot(*(7 * demand.sd - demand.mean).clip(0))

    most = np.minimum(np.maximum(T - item.lead_time - np.arange(T)[:, None], 1), 2 * cycle if near else T)
    j = np.arange(1, size // 5 + 1)  # cycles of every length and parts of them, or else skipping some long ones
    lengths = np.maximum(j / np.maximum(len(j) // most, 1), np.floor(most ** (j / len(j))))
    need, spread = _need(item, np.concatenate([np.zeros((T, 2)) + [1, cycle + 1], lengths], axis=1))
    high = need[:, :2] + 2.5 * spread[:, :2]  # seldom exceeded in one period, and in a cycle and one more
    usual = high[:, 1:] + rounding
    top = min(highest_level(item), 4 * usual.max()) if near else highest_level(item)
    top = max(top, start, anchors.max()) + rounding + returns + (unit or 1e-6)
    # A backlog that costs more than an order is cleared at once. With packs, its size still decides what is left over.
    cleared = (result.problem.K + item.order_cost) / item.backorder_cost if item.backorder_cost else 0.0
    cleared += rounding and high[:, 0].max()
    bottom = min(-min(cleared, top) - returns, anchors.min()) - (unit or 1e-6)

    if unit and top - bottom <= unit * size:
        points = np.tile(np.arange(math.ceil(bottom / unit) * unit, top + unit, unit), (T, 1))
    else:
        usual, steps = np.minimum(np.maximum(usual, max(usual.max() / 2, top / 1e6)), top), max(size // 16, 2)
        shallow, ramp = np.maximum(bottom, -usual / 4), np.arange(1, steps + 1) / steps
        ends = shallow * (bottom / shallow) ** ramp, usual * (top / usual) ** ramp
        even = shallow + (usual - shallow) * np.arange(size // 2) / (size // 2 - 1)
        sd, half = np.sqrt(np.abs(result.position_variance[n] + demand.variance)), max(size // 12, 1)
        along = result.position_mean[n, :, None] + sd[:, None] * (2.5 / half * np.arange(-half, half + 1))
        points = np.concatenate([*ends, even, along, need[:, 2:] + spread[:, 2:] / 2], axis=1)
    points = np.hstack([points.clip(bottom, top), np.zeros((T, 1))])
    points = np.rint(points / unit) * unit if unit else points
    anchors[0, 1] = start if start > bottom else 0.0
    knots = distinct(np.hstack([points, anchors]))
    far = knots[:, :1] - FAR * (top - bottom + demand.mean.max())
    return Grid(item, tables_for(demand, size / 2, top - bottom), np.hstack([far, knots]))


def _need(item: Item, lengths: Floats) -> tuple[Floats, Floats]:
    """(T, length): the mean and sd of the position that covers the lead time and so many periods, whole or not."""
    demand, T = item.demand, item.demand.horizon
    first = np.arange(T)[:, None]
    last, totals = np.minimum(first + item.lead_time + lengths, T), np.zeros((2, T + 1))
    totals[:, 1:] = demand.mean.cumsum(), demand.variance.cumsum()
    mean, variance = (np.interp(last, np.arange(T + 1), total) - total[first] for total in totals)
    return mean + item.still_in_transit()[np.ceil(last).astype(int) - 1], np.sqrt(np.maximum(variance, 0))


def distinct(knots: Floats, size: int = 0) -> Floats:
    """Rows sorted and without repeats, and then filled up beyond their top: to ``size``, or to the longest."""
    knots = np.sort(knots.take(range(max(size, knots.shape[1])), axis=1, mode="clip") if size else knots, axis=1)
    span = knots[:, -1:] - knots[:, :1]
    repeated = np.zeros(knots.shape, dtype=bool)
    repeated[:, 1:] = knots[:, 1:] - knots[:, :-1] <= 1e-11 * span
    filled = np.where(repeated, knots[:, -1:] + span / 1000 * repeated.cumsum(axis=1), knots)
    return np.sort(filled, axis=1)[:, : size or (~repeated).sum(axis=1).max()]


@kernel
def fill_moves(periods: Sums, t: int, positions: Floats, knots: Floats, chances: Floats) -> Floats:
    for j in range(len(positions)):
        share_out(periods, t, positions[j], 1.0, knots, chances[j])
    return chances


@kernel
def _fill_closing(sums: Sums, count: int, stocks: Floats, out: Floats) -> None:
    for t in range(len(stocks)):
        for j, stock in enumerate(stocks[t]):
            out[t, j, 0], out[t, j, 1], out[t, j, 2], out[t, j, 3] = closing(sums, (count + 1) * t + count, stock)
