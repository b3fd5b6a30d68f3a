"""The adaptive policy for a supplier's terms and for lost sales, and the backward pass that makes its schedules.

The schedules are those of ``schedules``: wait until a date, while an item that cannot wait may order alone. Today's
order is billed exactly. But the order on that date ties the items together, and must be told as one table an item:

1. The true decision is taken in a sample of the stocks that such an order is likely to meet.
2. Each item answers to the prices of value and of room that ruled there, as if it were a small part of the order.
3. A large item is not. Its table is corrected by moving its stock alone, and taking the true decisions again.
4. A constant makes the tables add up to the sample's true cost.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jrp_lib.charge import Charge
from jrp_lib.distributions import Floats
from jrp_lib.engine.adaptive_policy import no_schedules
from jrp_lib.engine.filled_orders import Terms, alone, decide
from jrp_lib.engine.item_grid import Grid
from jrp_lib.engine.projection import Projection
from jrp_lib.engine.schedules import Schedules, add_schedule
from jrp_lib.policy import check_arrivals, check_state
from jrp_lib.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class TermsPolicy:
    """Decides from the current stock whether to wait or to order, and what. No order breaks a term."""

    _schedules: Schedules
    _terms: Terms
    _projection: Projection | None

    def __repr__(self) -> str:
        return "TermsPolicy({1} items, {0} periods)".format(*self._schedules.order_cost.shape)

    @property
    def needs_arrivals(self) -> bool:
        return self._projection is not None

    def order(self, period: int, positions: ArrayLike, arrivals: ArrayLike | None = None) -> Floats:
        """The quantities to order in ``period`` (from 1), given inventory positions with items on the last axis.

        ``arrivals[..., j, n]`` is what item n has due j + 1 periods from now, apart from the problem's ``in_transit``.
        It matters only with lost sales. Without it, the rest of the position is taken to be on the shelf.
        """
        T, N = self._schedules.order_cost.shape
        x = check_state(period, positions, N, T)
        states, due = np.array(x.reshape(-1, N), order="C"), check_arrivals(arrivals, x)
        if self._projection:
            states = self._projection.states(int(period) - 1, states, due.reshape(len(states), due.shape[-2], N))
        return decide(self._schedules, self._terms, int(period) - 1, states, False).quantities.reshape(x.shape)


class Effort(NamedTuple):
    dates: int
    """How many are kept in each period. With none, each item always orders alone."""
    furthest: int
    """No date lies more periods ahead."""
    large_items: Sequence[int]
    probes: int
    """The stocks to which each large item is moved."""
    firm: bool = True
    """Whether a date binds. If not, its tables count on waiting where that is cheaper, but fit less surely."""


def build_schedules(
    problem: Problem, grids: Sequence[Grid], terms: Terms, effort: Effort, likely: Floats, stock_cost: Floats
) -> Schedules:
    """``likely`` has the states (T, sample, N) that an order may meet, and ``stock_cost`` is (T, N, knot)."""
    T, N = problem.horizon, problem.n_items
    closed = [[t + 1 in item.closed_periods for item in problem.items] for t in range(T)]
    schedules = no_schedules(problem, grids, stock_cost, effort.dates + 1)._replace(
        landed=np.zeros((0, 0, 0, 0)),
        order_cost=np.where(closed, np.inf, problem.k),  # what arrives too late still counts towards a minimum
        pack=np.array([item.pack_size or item.demand.unit for item in problem.items]),
    )
    add_schedule(schedules, T - 1, stock_cost[-1])
    dates = [T]  # counted from 0, so this one is past the end: no further joint order
    for t in reversed(range(1, T)):
        kept = _thinned(dates, t - 1, effort)
        ahead = [alone(schedules, terms, t, p, terms.charge, np.zeros(N)) + schedules.base[t, p] / N for p in kept]
        dates = [dates[p] for p in kept]
        if effort.dates and (ordering := _joint_order(schedules, terms, t, likely[t], effort)) is not None:
            ahead.append(ordering)
            dates.append(t)
        tables = np.stack(ahead, axis=2)
        expected = np.array([grid.expected(t - 1, table) for grid, table in zip(grids, tables, strict=True)])
        for costs in stock_cost[t - 1] + expected.transpose(2, 0, 1):
            add_schedule(schedules, t - 1, costs)
    return schedules


def _thinned(dates: list[int], t: int, effort: Effort) -> list[int]:
    """The indices of the dates to keep, with room for one more. The further off they are, the fewer are needed."""
    kept = [p for p, date in enumerate(dates) if p == 0 or date - t <= effort.furthest]
    if len(kept) > effort.dates > 0:
        waits = np.array([dates[p] - t for p in kept])
        del kept[2 + int(np.argmin(waits[1:-2] / waits[3:]))]
    return kept


def _joint_order(schedules: Schedules, terms: Terms, t: int, states: Floats, effort: Effort) -> Floats | None:
    """The cost of ordering in t from states like these, by item and knot. None if the supplier takes no order then."""
    true, knots = decide(schedules, terms, t, states, True), schedules.knots[t]
    if np.isinf(true.costs).any():
        return None
    tables = np.zeros(knots.shape)
    for p in np.unique(true.schedules):
        value, room = true.prices[true.schedules == p].mean(axis=0)
        prices = room * terms.units[1] - value * terms.units[0]
        tables += np.mean(true.schedules == p) * alone(schedules, terms, t, p, Charge(0.0), prices)
    for n in effort.large_items:
        highest = max(schedules.levels[t, n, true.schedules].max(), states[:, n].max())
        last = min(knots[n].searchsorted(highest + terms.scale[n] / 2), len(knots[n]) - 1)
        probes = np.unique(np.linspace(1, last, effort.probes).round().astype(int))
        moved = np.tile(states, (len(probes), 1))
        moved[:, n] = knots[n, probes].repeat(len(states))
        costs = decide(schedules, terms, t, moved, effort.firm).costs.reshape(len(probes), -1).mean(axis=1)
        tables[n] += np.interp(knots[n], knots[n, probes], costs - tables[n, probes])
    told = sum(np.interp(x, *row).mean() for x, *row in zip(states.T, knots, tables, strict=True))
    actual = true if effort.firm else decide(schedules, terms, t, states, False)
    return tables + (actual.costs.mean() - told) / len(knots)
