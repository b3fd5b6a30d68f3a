"""The adaptive policy, and the backward pass that makes each period's schedules from the next one's."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jrp_lib.distributions import Floats
from jrp_lib.engine.item_grid import Grid
from jrp_lib.engine.rollouts import follow, roll_out, sample_demands
from jrp_lib.engine.schedules import TIE, Schedules, add_schedule, best_schedule, option_costs, orders
from jrp_lib.policy import check_state, order_rules, round_orders
from jrp_lib.problem import Problem
from jrp_lib.runtime.stopping import Stop

NUDGES = (0.08, -0.08, 0.2, 0.04, -0.04, -0.15)


@dataclass(frozen=True, eq=False, repr=False)
class AdaptivePolicy:
    """Decides from the current stock whether to order, which items, and how much."""

    _schedules: Schedules

    def __repr__(self) -> str:
        return "AdaptivePolicy({1} items, {0} periods)".format(*self._schedules.order_cost.shape)

    def order(self, period: int, positions: ArrayLike) -> Floats:
        """The quantities to order in ``period`` (from 1), given inventory positions with items on the last axis."""
        T, N = self._schedules.order_cost.shape
        x = check_state(period, positions, N, T)
        return orders(self._schedules, int(period) - 1, np.array(x.reshape(-1, N), order="C")).reshape(x.shape)


@dataclass(frozen=True)
class Effort:
    """For each period: the dates that are kept, and the sampled demands from which flexible schedules are made."""

    dates: int
    samples: int = 0
    visits: int = 0
    """A second pass makes many more flexible schedules, for the stocks on so many paths of the first pass's policy."""


def build_policy(
    problem: Problem, grids: Sequence[Grid], stock_cost: Floats, calendar: Collection[int], effort: Effort, stop: Stop
) -> AdaptivePolicy:
    """``stock_cost`` is (T, N, knot), on the knots of ``grids``. Past the time limit no flexible schedule is made."""
    demands = sample_demands(grids, effort.samples) if effort.samples else np.zeros(0)

    def backward_pass(before: Floats, after: Floats) -> AdaptivePolicy:
        T, visits = before.shape[:2]
        room = effort.dates + 1 + (2 if effort.samples else 0) + (2 * effort.dates + 3 * visits if visits else 0)
        schedules = no_schedules(problem, grids, stock_cost, room)
        for _ in ("calendar", "never again"):
            add_schedule(schedules, T - 1, stock_cost[-1])
        dates = np.array([T])  # counted from 0, so this one is past the end: no further order
        for t in reversed(range(T - 1)):
            dates = _add_dated(schedules, grids, t, t + 2 in calendar, dates, effort.dates)
            if effort.samples and not stop.expired():
                for stock in _stocks_to_suit(schedules, t, before[t], after[t]):
                    add_schedule(schedules, t, stock_cost[t] + roll_out(schedules, t, stock, demands))
        return AdaptivePolicy(schedules)

    policy = backward_pass(*np.zeros((2, problem.horizon, 0)))
    if effort.visits and not stop.expired():
        paths = follow(policy, problem, demands[:, : effort.visits])
        policy = backward_pass(paths.before, paths.after)
    return policy


def _add_dated(
    schedules: Schedules, grids: Sequence[Grid], t: int, on_calendar: bool, dates: np.ndarray, most: int
) -> np.ndarray:
    """Add period t's schedules for the calendar and for the dates worth waiting for, which are returned."""
    # Next period: do as the calendar says; go on waiting for each known date; or order, which adds a date.
    options = [int(on_calendar), *range(2, 2 * len(dates) + 1, 2), 2 * best_schedule(schedules, t + 1) + 1]
    ahead = np.stack([option_costs(schedules, t + 1, option) for option in options], axis=2)
    expected = np.array([grid.expected(t, table) for grid, table in zip(grids, ahead, strict=True)])
    costs, dates = schedules.stock_cost[t] + expected.transpose(2, 0, 1), np.append(dates, t + 1)
    full_order = schedules.K + sum(grid.item.order_cost for grid in grids)
    kept = _promising(dates, costs[1:].min(axis=2).sum(axis=1), full_order, most)
    for p in (0, *kept + 1):
        add_schedule(schedules, t, costs[p])
    return dates[kept]


def no_schedules(problem: Problem, grids: Sequence[Grid], stock_cost: Floats, room: int) -> Schedules:
    (T, N, G), (pack, minimum) = stock_cost.shape, order_rules(problem)
    return Schedules(
        knots=np.stack([grid.knots for grid in grids], axis=1),
        stock_cost=np.ascontiguousarray(stock_cost),
        sizes=np.zeros(T, dtype=np.int64),
        base=np.zeros((T, room)),
        excess=np.zeros((T, N, G, room)),
        landed=np.zeros((T, N, G, room if pack.any() or minimum.any() else 0)),
        levels=np.zeros((T, N, room)),
        order_cost=np.where([item.can_order() for item in problem.items], problem.k[:, None], np.inf).T.copy(),
        K=float(problem.K),
        pack=pack,
        minimum=minimum,
    )


def _promising(dates: np.ndarray, base: Floats, order_cost: float, most: int) -> np.ndarray:
    """The indices of the dates worth keeping: at most ``most``, thinned where they are closest together.

    A date is dropped if waiting for it, even with the ideal stock, costs more than a full order and the best wait.
    The first, "never again", always stays: it is the schedule under which each item is ordered alone.
    """
    kept = np.flatnonzero((base <= base.min() + order_cost + TIE * np.abs(base)) | (dates == dates[0]))
    return kept if len(kept) <= most else np.delete(kept, 1 + np.argmin(dates[kept[:-2]] - dates[kept[2:]]))


def _stocks_to_suit(schedules: Schedules, t: int, before: Floats, after: Floats) -> Iterator[Floats]:
    """The stocks that flexible schedules are made for, given some that are met ``before`` and ``after`` ordering."""
    levels = schedules.levels[t].T
    ideal = levels[1 : schedules.sizes[t]]  # for each date
    yield schedules.levels[t + 1, :, best_schedule(schedules, t + 1)].copy()
    # Where one item's backlog sets off the order, a schedule's best stock is the one that it was made for. So look
    # around: a better one is kept, and is the first to be tried in the period before.
    yield levels[best_schedule(schedules, t)] * (1 + NUDGES[t % len(NUDGES)])
    if len(before):
        between = (ideal[1:] + ideal[:-1]) / 2
        needs = ideal[np.arange(len(before)) % len(ideal)] - before
        other_orders = before + round_orders(needs.clip(0), schedules.pack, schedules.minimum)
        yield from np.unique(np.vstack([ideal, between, before, after, other_orders]), axis=0)
