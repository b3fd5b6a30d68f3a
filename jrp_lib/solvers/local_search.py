"""Local search over the order dates of a small problem, under the true costs.

A move adds, drops or shifts dates, for all items or for one. The items it touches start again from base-stock levels,
and policy iteration then settles them, each bearing K only when no other item orders.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jrp_lib.distributions import Floats
from jrp_lib.evaluate import Evaluation
from jrp_lib.policy import Plan
from jrp_lib.solvers.common import Stop
from jrp_lib.solvers.grid import BASE_STOCK, LEVELS, NONE, backward, forward, make_grid, nearest

LARGEST = 400
"""Item-periods. Beyond this some item orders on nearly every date, as the shortest-path model assumes."""
EFFORT = 60_000
"""Item-periods of policy iteration: about a second's work."""
PENALTY = 1e-3
"""A date must save this share of an item's cost in one period, or plans would fill up with improbable orders."""


class _State(NamedTuple):
    levels: np.ndarray
    before: Floats
    ordering: Floats
    cost: float
    """Without K, and with the penalty for its dates."""


class _Search:
    def __init__(self, plan: Plan, result: Evaluation, allowed: np.ndarray) -> None:
        self.problem = problem = result.problem
        self.K, self.allowed, self.effort = problem.K, allowed, 0
        free = [n for n, item in enumerate(problem.items) if item.backorder_cost is not None]
        self.grids = {n: make_grid(problem.items[n], plan.order_up_to[n], 512) for n in free}
        self.others_idle = np.delete(1 - result.order_probability, free, axis=0).prod(axis=0)
        self.penalty = PENALTY * result.total / (problem.n_items * problem.horizon)
        self.states = {n: self.state(n, nearest(grid, plan.order_up_to[n]), 0.0) for n, grid in self.grids.items()}
        self.states = self.settle(self.states, free)

    def state(self, n: int, levels: np.ndarray, value: float, fixed: Floats | float = 0.0) -> _State:
        before, ordering = forward(self.grids[n], levels, levels - 1)
        joint = ((fixed - self.problem.items[n].order_cost) * ordering).sum()
        return _State(levels, before, ordering, value - joint + self.penalty * (levels != NONE).sum())

    def idle(self, states: dict[int, _State], without: int = -1) -> Floats:
        return self.others_idle * np.prod([1 - s.ordering for n, s in states.items() if n != without], axis=0)

    def total(self, states: dict[int, _State]) -> float:
        return sum(state.cost for state in states.values()) + self.K * (1 - self.idle(states)).sum()

    def settle(self, states: dict[int, _State], items: list[int], rounds: int = 6) -> dict[int, _State]:
        states = dict(states)
        for _ in range(rounds):
            changed = False
            for n in items:
                fixed = self.problem.items[n].order_cost + self.K * self.idle(states, n)
                old = states[n]
                levels, _, value = backward(self.grids[n], old.before, fixed, self.allowed[n], LEVELS, self.penalty)
                states[n], changed = self.state(n, levels, value, fixed), changed or (levels != old.levels).any()
                self.effort += self.problem.horizon
            if not changed:
                break
        return states

    def attempt(self, dates: dict[int, np.ndarray]) -> bool:
        """Start these items again on these dates, and keep the result if it is cheaper."""
        states, free = dict(self.states), np.zeros(self.problem.horizon)
        for n, wanted in dates.items():
            levels = backward(self.grids[n], states[n].before, free, wanted & self.allowed[n], BASE_STOCK, 0.0)[0]
            states[n] = self.state(n, levels, 0.0)
        states = self.settle(states, list(dates), 2)
        if self.total(states) < self.total(self.states) * 1.01:
            states = self.settle(states, list(states))
        if better := self.total(states) < self.total(self.states) * (1 - 1e-6):
            self.states = states
        return better

    def moves(self, joint: bool) -> Iterator[dict[int, np.ndarray]]:
        """New dates for all items, then for each. They are made one by one, from the best dates at the time."""
        everyone = [list(self.states)] if joint and len(self.states) > 1 else []
        for items in everyone + [[n] for n in self.states]:
            for t in range(self.problem.horizon):
                dates = {n: self.states[n].levels != NONE for n in items}
                used = np.any(list(dates.values()), axis=0)
                for remove, add in _changes(used, t):
                    yield {n: _changed(own, remove, add) for n, own in dates.items()}


def _changes(used: np.ndarray, t: int) -> Iterator[tuple[list[int], list[int]]]:
    """Dates to remove and to add around t: add it; or drop, shift or split it, or merge it with the next."""
    if not used[t]:
        yield [], [t]
        return
    later = [int(u) for u in np.flatnonzero(used) if u > t]
    yield [t], []
    yield [t], [t - 1, t + 1]
    for shift in (-1, 1, -2, 2):
        yield [t], [t + shift]
    if later:
        yield [t, later[0]], [(t + later[0]) // 2]
        for shift in (-1, 1):
            yield [t, *later], [u + shift for u in (t, *later)]


def _changed(dates: np.ndarray, remove: list[int], add: list[int]) -> np.ndarray:
    new = dates.copy()
    new[remove] = False
    new[[t for t in add if 0 <= t < len(new)]] = True
    return new


def improve(plan: Plan, result: Evaluation, allowed: np.ndarray, stop: Stop, joint: bool) -> Floats:
    """The levels of the best plan found near ``plan``. Without ``joint`` no date is moved for all items at once."""
    search, tried, improved = _Search(plan, result, allowed), set(), True
    while improved:
        improved = False
        for dates in search.moves(joint):
            if search.effort > EFFORT or stop.expired():
                break
            key = tuple(
                dates[n].tobytes() if n in dates else state.levels.tobytes() for n, state in search.states.items()
            )
            if key not in tried:
                tried.add(key)
                improved |= search.attempt(dates)
    levels = plan.order_up_to.copy()
    for n, state in search.states.items():
        levels[n] = np.where(state.levels == NONE, np.nan, search.grids[n].positions[state.levels])
    return levels
