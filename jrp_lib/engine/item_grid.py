"""One item's program laid out for choosing orders: knots for every period, with their costs and transitions.

A cost to go bends most near the demand that a stock will just cover: that of one period, of two, and so on. Many
knots cluster there, each cluster as wide as that demand's standard deviation, and the rest are evenly spread. So their
number does not depend on the size of demand, and known demand needs no rounding.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from jrp_lib.costing.evaluation import Evaluation
from jrp_lib.costing.item_program import FAR, cell_of, highest_level, share_out, tables_for
from jrp_lib.costing.loss_tables import Sums
from jrp_lib.costing.summing import against_demand
from jrp_lib.distributions import Floats
from jrp_lib.policy import Plan
from jrp_lib.problem import Item
from jrp_lib.runtime.compiled import kernel


class Closing(NamedTuple):
    """What a position after ordering in t settles for period t + L, as expected values; 0 past the horizon."""

    on_hand: Floats
    backlog: Floats
    stockout: Floats
    shortage: Floats


@dataclass(frozen=True)
class Grid:
    """``knots`` has a row of increasing positions for each period."""

    item: Item
    periods: Sums
    knots: Floats

    def closing(self, positions: Floats) -> Closing:
        """For a row of positions in each period."""
        pending, out = self.item.still_in_transit()[self.item.lead_time :, None], np.zeros((4, *positions.shape))
        reached = slice(len(pending))
        out[:, reached] = against_demand(self.periods, self.item.lead_time + 1, positions[reached] - pending)
        return Closing(*out)

    def cost(self, positions: Floats) -> Floats:
        """The holding and backorder cost of ``closing``. It holds for lost sales only if there is no lead time."""
        closing, item = self.closing(positions), self.item
        return item.holding_cost * closing.on_hand + (item.backorder_cost or item.lost_sale_cost or 0) * closing.backlog

    def stocks(self) -> tuple[Floats, Floats]:
        """At each knot, the stock and the shortfall that are charged."""
        return self.closing(self.knots)[:2]

    def moves(self, t: int, positions: Floats, knots: Floats | None = None) -> Floats:
        """The chances that period t's demand takes each position to each of next period's knots, or of ``knots``."""
        return transitions(self.periods, t, positions, self.knots[t + 1] if knots is None else knots)

    def expected(self, t: int, costs: Floats) -> Floats:
        """From each of period t's knots, the mean of ``costs``, which has a row for each of next period's."""
        return self.moves(t, self.knots[t]) @ costs

    def start(self, knots: Floats) -> Floats:
        """The initial position, as weights on these knots."""
        weights, (j, weight) = np.zeros(len(knots)), cell_of(knots, self.item.initial_position)
        weights[j : j + 2] = weight, 1 - weight
        return weights

    def padded(self, size: int) -> "Grid":
        """With so many knots a period. The new ones lie above any position that is reached."""
        spacing = (self.knots[:, -1:] - self.knots[:, 1:2]) / 1000
        above = self.knots[:, -1:] + spacing * np.arange(1, size - self.knots.shape[1] + 1)
        return replace(self, knots=np.hstack([self.knots, above]))


def make_grid(item: Item, plan: Plan, result: Evaluation, n: int, size: int, *, near: bool) -> Grid:
    """About ``size`` knots a period. Among them are the levels of the plan's item n, and some along its expected path.

    They cover all positions that any good policy visits or, if ``near``, those of cycles up to twice the plan's.
    """
    demand, start, levels, T = item.demand, item.initial_position, plan.order_up_to[n], item.demand.horizon
    unit = demand.unit or float(not demand.variance.any() and not (demand.mean % 1).any())
    longest = np.diff([0, *np.flatnonzero(~np.isnan(levels)), T]).max()
    cycle = int(max(longest, T / max(result.order_probability[n].sum(), 1)))  # dates may often pass without an order
    lags = min(2 * cycle, T) if near else T
    rounding = (item.pack_size or 0.0) + item.min_order
    anchors = np.where(np.isnan(levels), 0.0, levels)[:, None] * [1, 0]
    # Normal demand can be negative, and lift a position.
    returns = 0.0 if demand.unit else math.hypot(*(7 * demand.sd - demand.mean).clip(0))

    usual = _high_demand(item, cycle + 1) + item.still_in_transit()[0] + rounding
    top = min(highest_level(item), 4 * usual) if near else highest_level(item)
    top = max(top, start, anchors.max()) + rounding + returns + (unit or 1e-6)
    # A backlog that costs more than an order is cleared at once. With packs, its size still decides what is left over.
    cleared = (result.problem.K + item.order_cost) / item.backorder_cost if item.backorder_cost else 0.0
    bottom = min(-min(cleared + (rounding and _high_demand(item, 1)), top) - returns, anchors.min()) - (unit or 1e-6)

    if unit and top - bottom <= unit * size:
        points = np.tile(np.arange(math.ceil(bottom / unit) * unit, top + unit, unit), (T, 1))
    else:
        usual, even = min(max(usual, top / 1e6), top), size // 2 if rounding else size // 4
        shallow = max(bottom, -usual / 4)
        few = unit and usual - shallow <= 0.8 * size * unit  # then take them all: most of the clusters' are the same
        spread = np.arange(shallow // unit * unit, usual, unit) if few else np.linspace(shallow, usual, even)
        ramp = np.arange(size // 16) / max(size // 16 - 1, 1)
        spread = np.hstack([spread, shallow * (bottom / shallow) ** ramp, usual * (top / usual) ** ramp])
        offsets = np.linspace(-2.5, 2.5, size // 12 * 2 + 1)
        sd = np.sqrt(np.abs(result.position_variance[n] + demand.variance))
        along = result.position_mean[n, :, None] + np.outer(sd, offsets)
        clusters = _clusters(item, lags, size - even - size // 8 - len(offsets), top)
        points = np.hstack([np.tile(spread, (T, 1)), along, clusters])
    points = np.hstack([points.clip(bottom, top), np.zeros((T, 1))])
    points = np.rint(points / unit) * unit if unit else points
    anchors[0, 1] = start if start > bottom else 0.0
    knots = distinct(np.hstack([points, anchors]))
    far = knots[:, :1] - FAR * (top - bottom + demand.mean.max())
    return Grid(item, tables_for(demand, size / 2, top - bottom), np.hstack([far, knots]))


def _high_demand(item: Item, periods: int) -> float:
    """Demand over so many periods and a lead time that is seldom exceeded."""
    window = np.ones(min(periods + item.lead_time, item.demand.horizon))
    return (np.convolve(item.demand.mean, window) + 2.5 * np.convolve(item.demand.variance, window) ** 0.5).max()


def _clusters(item: Item, n_lags: int, size: int, top: float) -> Floats:
    """(T, about ``size``): knots around each cycle's level."""
    demand, T = item.demand, item.demand.horizon
    lag, offset = _cluster_pattern(n_lags, size)
    first = np.arange(T)[:, None]
    last = np.minimum(first + item.lead_time + lag, T) - 1
    mean, variance = np.append(0.0, demand.mean.cumsum()), np.append(0.0, demand.variance.cumsum())
    centre, sd = mean[last + 1] - mean[first], np.sqrt((variance[last + 1] - variance[first]).clip(0))
    h, b = item.holding_cost, item.backorder_cost or 0.0
    safety = special.ndtri(np.clip(1 - lag * h / max(h + b, 1e-300), 0.5, 0.999))
    sd = np.minimum(sd, top / 4)  # a long tail inflates it
    width = np.where(sd > 0, 1.5 * np.hypot(sd, demand.unit), demand.mean[last] / 4)
    return centre + item.still_in_transit()[last] + safety * sd + width * offset


@lru_cache(maxsize=1024)
def _cluster_pattern(n_lags: int, size: int) -> tuple[np.ndarray, Floats]:
    """Each knot's cycle length, and its offset in the cluster. Shorter cycles get more; some long ones are skipped."""
    lags = np.unique(np.rint(n_lags ** np.linspace(0, 1, size // 2)).astype(int))
    halves = (size / 2 / (lags + 2) / np.sum(1 / (lags + 2))).astype(int)
    offsets = [np.tan(np.pi / 2 * np.arange(-half, half + 1) / (half + 1)) for half in halves]
    return np.repeat(lags, 2 * halves + 1), np.concatenate(offsets)


def distinct(knots: Floats, size: int = 0) -> Floats:
    """Rows sorted and without repeats, and then filled up beyond their top: to ``size``, or to the longest."""
    knots = np.sort(knots, axis=1)
    span = knots[:, -1:] - knots[:, :1]
    repeated = np.zeros(knots.shape, dtype=bool)
    repeated[:, 1:] = knots[:, 1:] - knots[:, :-1] <= 1e-11 * span
    filled = np.where(repeated, knots[:, -1:] + span / 1000 * repeated.cumsum(axis=1), knots)
    return np.sort(filled, axis=1)[:, : size or (~repeated).sum(axis=1).max()]


def transitions(periods: Sums, t: int, positions: Floats, knots: Floats) -> Floats:
    """(position, knot): the shares of each position less period t's demand."""
    chances = np.zeros((len(positions), len(knots)))
    fill_transitions(periods, t, positions, knots, chances)
    return chances


@kernel
def fill_transitions(periods: Sums, t: int, positions: Floats, knots: Floats, chances: Floats) -> None:
    for j in range(len(positions)):
        share_out(periods, t, positions[j], 1.0, knots, chances[j])
