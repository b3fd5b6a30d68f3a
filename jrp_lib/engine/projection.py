"""Lost sales: decide from the stock that is expected on the shelf when an order placed now would arrive.

That *projected stock* takes the place of the position, and an order adds to it just the same. The tables value it as
if it came from a stock that is all on the shelf today. That is exact with no lead time, or with nothing under way.
Otherwise it overstates the spread of the stock at arrival, for which a tuned price of a lost sale makes up.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jrp_lib.distributions import Floats
from jrp_lib.engine.item_grid import Grid, distinct
from jrp_lib.engine.rollouts import sample_demands
from jrp_lib.runtime.compiled import kernel


@dataclass(frozen=True)
class ProjectedGrid(Grid):
    """``knots`` are projected stocks, and ``shelves`` the stocks on the shelf from which they would come."""

    shelves: Floats

    @classmethod
    def of(cls, grid: Grid) -> "ProjectedGrid":
        """From a grid of positions. The first knot, far below, is never reached."""
        item, (T, G) = grid.item, grid.knots.shape
        later = item.still_in_transit().take(np.arange(T) + item.lead_time, mode="clip")
        shelves = np.hstack([grid.knots[:, :1], distinct((grid.knots[:, 1:] - later[:, None]).clip(0), G - 1)])
        knots = _left(grid, shelves) + 1e-12 * shelves  # rising, even where nothing is left
        return cls(item, grid.periods, knots, shelves)

    def stocks(self) -> Floats:
        """At each knot, the stock that is left and the sales that are lost in the period of arrival."""
        on_shelf = Grid(replace(self.item, in_transit=()), self.periods, self.shelves)
        on_hand, _, _, shortage = on_shelf.closing(self.shelves.clip(0))
        return np.array([on_hand, shortage])

    def expected(self, t: int, costs: Floats) -> Floats:
        knots, lead = self.knots[t + 1], self.item.lead_time
        if due := sum(quantity for period, quantity in self.item.in_transit if period == t + 2 + lead):
            costs = np.column_stack([np.interp(knots + due, knots, column) for column in costs.T])
        chances = self.moves(t, self.shelves[t].clip(0), self.shelves[t + 1])
        return chances[:, 1:] @ costs[1:] + chances[:, :1] * costs[1]


class Projection:
    """Turns positions into the states that the tables know. ``samples`` paths of demand stand for all."""

    def __init__(self, grids: Sequence[Grid], samples: int) -> None:
        self.rows = [n for n, grid in enumerate(grids) if grid.item.loses_sales]
        losing = [grids[n] for n in self.rows]
        self.leads = np.array([grid.item.lead_time for grid in losing])
        self.pending = np.column_stack([grid.item.still_in_transit() for grid in losing])
        self.demands = np.ascontiguousarray(sample_demands(losing, samples, seed=2).transpose(2, 0, 1))

    def states(self, t: int, positions: Floats, arrivals: Floats) -> Floats:
        """For positions (state, N), and the policy's own ``arrivals`` (state, period to come, N)."""
        leads = np.minimum(self.leads, len(self.pending) - 1 - t)  # what happens past the horizon does not count
        own, window = arrivals[:, :, self.rows], leads.max()
        due = np.tile(-np.diff(self.pending[t : t + window + 1], axis=0), (len(positions), 1, 1))
        due[:, : own.shape[1]] += own[:, :window]
        shelves = np.ascontiguousarray(positions[:, self.rows] - own.sum(axis=1) - self.pending[t]).clip(0)
        states = positions.copy()
        states[:, self.rows] = _project(shelves, due, leads, self.demands, t)
        return states


def _left(grid: Grid, shelves: Floats) -> Floats:
    """What is expected to be left of each stock after the lead time."""
    left, lead = shelves.copy(), grid.item.lead_time
    if 0 < lead < len(shelves):
        sooner = replace(grid, item=replace(grid.item, lead_time=lead - 1, in_transit=()))
        on_hand, *_ = sooner.closing(shelves[:, 1:])
        left[:-lead, 1:] = np.maximum.accumulate(on_hand[:-lead], axis=1)
    return left


@partial(kernel, fastmath=True)
def _project(stocks: Floats, arrivals: Floats, leads: np.ndarray, demands: np.ndarray, t: int) -> Floats:
    """(state, item): the mean stock at arrival over ``demands``, which are (item, period, sample)."""
    projected, paths = stocks.copy(), np.zeros(demands.shape[2])
    for n in range(stocks.shape[1]):
        for m in range(len(stocks) if leads[n] else 0):
            for s in range(len(paths)):
                paths[s] = stocks[m, n]
            for j in range(leads[n]):
                due, demand = arrivals[m, j, n], demands[n, t + j]
                for s in range(len(paths)):
                    paths[s] = max(paths[s] - demand[s], 0.0) + due
            projected[m, n] = paths.sum() / len(paths)
    return projected
