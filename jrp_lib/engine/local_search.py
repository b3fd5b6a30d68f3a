"""Local search over the order dates of a small problem, under the true costs.

A move adds, drops or shifts dates of the calendar. The items start afresh, paying K on any other date. Policy iteration
then settles them, each bearing K only when no other item orders. An item with a service target is *served* by the
model's levels, which meet it whatever stock is carried, and settles by adding or dropping one date at a time.

The work follows the model's error. Calendars are tried in the order of their model cost, and only while that exceeds
the first plan's by less than this error. With few items or with ordering rules, the model can rule none out.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from jrp_lib.distributions import Floats
from jrp_lib.engine.calendar_beam import calendar_costs
from jrp_lib.engine.policy_iteration import NONE, Outcome, improved, outcome
from jrp_lib.engine.refit import Judged
from jrp_lib.paper.cycles import Cycles
from jrp_lib.paper.shortest_paths import paths_on, regular_calendars
from jrp_lib.runtime.stopping import Stop

EFFORT = 20_000
"""The most item-periods of policy iteration: about a tenth of a second's work. FEW items get three times as many."""
FEW = 3
KNOTS, LEAST_KNOTS = 192, 36
"""For an item with all of the cost, and for any. They go with the root of its share, so the work is constant."""


class Search:
    """It holds the best outcome found for each item, starting from a plan's."""

    def __init__(self, start: Judged, cycles: Cycles, allowed: np.ndarray, stop: Stop) -> None:
        self.problem = problem = start.result.problem
        self.K, self.k, self.cycles, self.allowed, self.stop = problem.K, problem.k, cycles, allowed, stop
        self.ruled = any(item.rounds_orders or item.has_target for item in problem.items)
        self.served = [n for n, item in enumerate(problem.items) if item.has_target]
        self.effort, self.budget = 0, EFFORT * (3 if problem.n_items <= FEW else 1)
        sizes = np.maximum(KNOTS * np.sqrt(start.item_costs.clip(0) / (start.result.total or 1)), LEAST_KNOTS)
        self.chains = [start.chain(n, int(size)) for n, size in enumerate(sizes)]
        self.states = list(map(outcome, self.chains, start.plan.order_up_to))
        unsettled = self.total(self.states)
        self.cost = self.settle(self.states)
        modelled = paths_on(cycles, self.K, np.isfinite(start.plan.order_up_to).max(axis=0)).cost
        error = abs(modelled - start.result.total) + unsettled - self.cost
        self.worth_trying = np.inf if self.ruled or problem.n_items <= FEW else modelled + 0.8 * error

    def run(self) -> Floats:
        """The best levels found, by moving to a cheaper calendar until there is none or the effort is spent."""
        whole, tried = self.whole_calendars(), set()
        waiting = self.candidates(whole)
        while waiting and self.effort <= self.budget and not self.stop.expired():
            dates = waiting.pop(0)
            if dates.tobytes() not in tried and self.attempt(dates):
                waiting = self.candidates(whole)
            tried.add(dates.tobytes())
        return np.array([state.levels for state in self.states])

    def total(self, states: list[Outcome]) -> float:
        ordering = np.array([state.ordering for state in states])
        fixed = self.K * (1 - (1 - ordering).prod(axis=0)).sum() + self.k @ ordering.sum(axis=1)
        return fixed + sum(state.cost for state in states)

    def settle(self, states: list[Outcome], rounds: int = 6) -> float:
        """Improve the items in turn, in place, until a round gains next to nothing. Returns the new total."""
        idle, cost = 1 - np.array([state.ordering for state in states]), self.total(states)
        for _ in range(rounds):
            for n, state in enumerate(states):
                idle[n] = 1.0
                fixed = self.k[n] + self.K * idle.prod(axis=0)
                if n in self.served:
                    flips = np.eye(len(fixed) + 1, len(fixed), dtype=bool)  # the last row changes nothing
                    states[n] = self.cheapest(n, (state.S != NONE) ^ flips, fixed) or state
                else:
                    states[n] = improved(self.chains[n], state, fixed, self.allowed[n])
                idle[n] = 1 - states[n].ordering
                self.effort += self.problem.horizon
            before, cost = cost, self.total(states)
            if cost >= before * (1 - 3e-4) or self.effort > self.budget:
                break
        return cost

    def cheapest(self, n: int, calendars: np.ndarray, fixed: Floats) -> Outcome | None:
        """Of the model's levels for item n on each of these calendars, if its first date is in time for the target."""
        found, self.effort = [], self.effort + calendars.size // 4
        for dates in itertools.takewhile(lambda _: not self.stop.expired(), calendars & self.allowed[n]):
            stops, levels = np.append(np.flatnonzero(dates), len(dates)), np.full(len(dates), np.nan)
            levels[dates] = self.cycles.level[stops[:-1], stops[1:], n]
            if np.isfinite(self.cycles.start[stops[0], n]) and not (levels > self.chains[n].knots[:, -1]).any():
                found.append(outcome(self.chains[n], levels))
        return min(found, key=lambda state: state.cost + fixed @ state.ordering, default=None)

    def attempt(self, dates: np.ndarray) -> bool:
        """Start all items again on these dates, and keep the result if it is cheaper."""
        states, self.effort = list(self.states), self.effort + self.allowed.size
        for n, fixed in enumerate(self.k[:, None] + self.K * ~dates):
            if n in self.served:
                states[n] = self.cheapest(n, dates[None], fixed) or states[n]
            else:
                states[n] = improved(self.chains[n], states[n], fixed, self.allowed[n], afresh=True)
        if (cost := self.settle(states, rounds=1)) < self.cost * (1 + 0.03 / len(states)):
            cost = self.settle(states)
        if better := cost < self.cost * (1 - 1e-6):
            self.states, self.cost = states, cost
        return better

    def whole_calendars(self) -> list[tuple[int, ...]]:
        """Those that small moves may not reach: even intervals. Rules make costs jump, so with them all, if few."""
        N, T = self.allowed.shape
        if self.ruled and self.budget / 5 >= 2**T * T * N:
            return [dates for size in range(T + 1) for dates in itertools.combinations(range(T), size)]
        return regular_calendars(self.allowed.max(axis=0), range(1, min(T, 8)))

    def candidates(self, whole: list[tuple[int, ...]]) -> list[np.ndarray]:
        """Best first. Dates that only check the stock are left out: they would hide the calendar, and settle back."""
        likely = np.prod([1 - state.ordering for state in self.states], axis=0) < 0.5
        calendar = np.any([likely, *(self.states[n].S != NONE for n in self.served)], axis=0)
        calendars = _masks(_neighbours(calendar) + whole, len(calendar)) & self.allowed.max(axis=0)
        costs = calendar_costs(self.cycles.start, self.cycles.cost, self.K, calendars)
        return list(calendars[costs.argsort(kind="stable")][: (costs < self.worth_trying).sum()])


def _masks(calendars: Sequence[Sequence[int]], T: int) -> np.ndarray:
    masks = np.zeros((len(calendars), T), dtype=bool)
    masks[np.repeat(np.arange(len(calendars)), list(map(len, calendars))), list(itertools.chain(*calendars))] = True
    return masks


def _neighbours(used: np.ndarray) -> list[tuple[int, ...]]:
    """The calendars with a date added; or with one dropped, shifted, split, merged, or shifted with all later ones."""
    dates, periods = np.flatnonzero(used).tolist(), set(range(len(used)))
    found = [[*dates, t] for t in periods]
    for place, t in enumerate(dates):
        earlier, later = dates[:place], dates[place + 1 :]
        found += [earlier + new + later for new in ([], [t - 1], [t + 1], [t - 2], [t + 2], [t - 1, t + 1])]
        found += [earlier + [u + shift for u in (t, *later)] for shift in (-1, 1)]
        found += [[*earlier, (t + u) // 2, *later[1:]] for u in later[:1]]
    return sorted({tuple(sorted(periods.intersection(calendar))) for calendar in found})
