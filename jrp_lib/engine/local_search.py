"""Local search over the order dates of a small problem, under the true costs.

A move adds, drops or shifts dates, for all items or for one. The items it touches start afresh, paying K on any other
date. Policy iteration then settles them, each bearing K only when no other item orders. An item with a service target
takes the model's levels for its dates, which meet the target whatever stock it carries.

The work follows the model's error. Calendars are tried in the order of their model cost, and only while that exceeds
the first plan's by less than this error. With few items or with ordering rules, the model can rule none out.
"""

import itertools
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from jrp_lib.distributions import Floats
from jrp_lib.engine.calendar_beam import calendar_costs
from jrp_lib.engine.policy_iteration import NONE, Outcome, improved, outcome
from jrp_lib.engine.refit import Judged
from jrp_lib.paper.cycles import Cycles
from jrp_lib.paper.shortest_paths import regular_calendars
from jrp_lib.problem import Item
from jrp_lib.runtime.stopping import Stop

LARGEST = 400
"""Item-periods. Beyond this some item orders on nearly every date, as the shortest-path model assumes."""
EFFORT = 20_000
"""The most item-periods of policy iteration: about a tenth of a second's work. FEW items get three times as many."""
FEW = 3
KNOTS, LEAST_KNOTS = 192, 36
"""For an item with all of the cost, and for any. They go with the root of its share, so the work is constant."""
Move = dict[int, np.ndarray]
"""New dates for some of the items."""


def has_rules(item: Item) -> bool:
    """Whether the item's orders are rounded, or it has a service target."""
    return item.rounds_orders or item.has_target


class _Search:
    def __init__(self, start: Judged, cycles: Cycles, allowed: np.ndarray) -> None:
        self.problem = problem = start.result.problem
        self.K, self.k, self.cycles, self.allowed, self.effort = problem.K, problem.k, cycles, allowed, 0
        self.budget = EFFORT * (3 if problem.n_items <= FEW else 1)
        self.awkward = [n for n, item in enumerate(problem.items) if has_rules(item) or problem.n_items <= FEW]
        levels, true_cost = start.plan.order_up_to, start.result.total
        sizes = np.maximum(KNOTS * np.sqrt(start.item_costs.clip(0) / (true_cost or 1)), LEAST_KNOTS)
        self.chains = [start.chain(n, int(size)) for n, size in enumerate(sizes)]
        self.targets = {n: levels[n] for n, item in enumerate(problem.items) if item.has_target}
        """The exact levels of the items with a service target. The grid only prices them."""
        self.states = list(map(outcome, self.chains, levels))
        unsettled = self.total(self.states)
        self.cost = self.settle(self.states, range(problem.n_items))
        self.model_costs = partial(calendar_costs, cycles.start, cycles.cost, self.K)
        (modelled,) = self.model_costs(_masks([[t - 1 for t in start.plan.calendar]], problem.horizon))
        error = abs(modelled - true_cost) + unsettled - self.cost
        self.worth_trying = np.inf if self.awkward else modelled + 0.8 * error

    def total(self, states: list[Outcome]) -> float:
        ordering = np.array([state.ordering for state in states])
        fixed = self.K * (1 - (1 - ordering).prod(axis=0)).sum() + self.k @ ordering.sum(axis=1)
        return fixed + sum(state.cost for state in states)

    def settle(self, states: list[Outcome], items: Collection[int], rounds: int = 6) -> float:
        """Improve these items in turn, in place, until a round gains next to nothing. Returns the new total."""
        idle, cost = 1 - np.array([state.ordering for state in states]), self.total(states)
        for _ in range(rounds):
            for n in (n for n in items if n not in self.targets):
                idle[n] = 1.0
                states[n] = improved(self.chains[n], states[n], self.k[n] + self.K * idle.prod(axis=0), self.allowed[n])
                idle[n] = 1 - states[n].ordering
                self.effort += self.problem.horizon
            before, cost = cost, self.total(states)
            if cost >= before * (1 - 3e-4):
                break
        return cost

    def levels_for_target(self, n: int, dates: np.ndarray) -> Floats | None:
        """The model's levels on these dates, or None if the first is too late for the target."""
        stops = np.append(np.flatnonzero(dates), len(dates))
        levels = np.full(len(dates), np.nan)
        levels[dates] = self.cycles.level[stops[:-1], stops[1:], n]
        fits = np.isfinite(self.cycles.start[stops[0], n]) and not (levels > self.chains[n].knots[:, -1]).any()
        return levels if fits else None

    def attempt(self, move: Move) -> bool:
        """Start these items again on these dates, and keep the result if it is cheaper."""
        states, targets = list(self.states), dict(self.targets)
        for n, dates in move.items():
            chain, allowed = self.chains[n], self.allowed[n]
            self.effort += len(dates)
            if n not in targets:
                states[n] = improved(chain, states[n], self.k[n] + self.K * ~dates, allowed, afresh=True)
            elif (exact := self.levels_for_target(n, dates & allowed)) is not None:
                targets[n], states[n] = exact, outcome(chain, exact)
        if (cost := self.settle(states, move, 1)) < self.cost * (1 + 0.03 / len(states)):
            cost = self.settle(states, range(len(states)))
        if better := cost < self.cost * (1 - 1e-6):
            self.states, self.targets, self.cost = states, targets, cost
        return better

    @cached_property
    def whole_calendars(self) -> list[tuple[int, ...]]:
        """Those that small moves may not reach: even intervals. Rules make costs jump, so with them all, if few."""
        T, items = self.problem.horizon, self.problem.items
        if any(map(has_rules, items)) and 2**T * T * len(items) <= self.budget / 5:
            return [dates for size in range(T + 1) for dates in itertools.combinations(range(T), size)]
        return regular_calendars(self.allowed.max(axis=0), range(1, min(T, 8)))

    def joint_moves(self) -> Iterator[Move]:
        """Dates that only check the stock are left out: they would hide the calendar, and settle back in."""
        likely = np.prod([1 - state.ordering for state in self.states], axis=0) < 0.5
        calendars = _masks(_neighbours(likely) + self.whole_calendars, len(likely))
        costs = self.model_costs(calendars)
        for row in costs.argsort(kind="stable")[: (costs <= self.worth_trying).sum()].tolist():
            dates: np.ndarray = calendars[row]
            yield dict.fromkeys(range(len(self.states)), dates)

    def single_moves(self) -> Iterator[Move]:
        for n in self.awkward:
            for dates in _masks(_neighbours(self.states[n].S != NONE), self.problem.horizon):
                yield {n: dates}


def _masks(calendars: Sequence[Sequence[int]], T: int) -> np.ndarray:
    masks = np.zeros((len(calendars), T), dtype=bool)
    masks[np.repeat(np.arange(len(calendars)), list(map(len, calendars))), list(itertools.chain(*calendars))] = True
    return masks


def _neighbours(used: np.ndarray) -> list[tuple[int, ...]]:
    """The calendars with a date added; or with one dropped, shifted, split, merged, or shifted with all later ones."""
    dates, periods = np.flatnonzero(used).tolist(), set(range(len(used)))
    found = [[*dates, t] for t in periods - set(dates)]
    for place, t in enumerate(dates):
        earlier, later = dates[:place], dates[place + 1 :]
        found += [earlier + new + later for new in ([], [t - 1], [t + 1], [t - 2], [t + 2], [t - 1, t + 1])]
        found += [earlier + [u + shift for u in (t, *later)] for shift in (-1, 1)]
        found += [[*earlier, (t + u) // 2, *later[1:]] for u in later[:1]]
    return sorted({tuple(sorted(periods.intersection(calendar))) for calendar in found})


def improve(start: Judged, cycles: Cycles, allowed: np.ndarray, stop: Stop, joint: bool) -> Floats:
    """The levels of the best plan found near ``start``. Without ``joint``, the calendar is not moved."""
    search, tried, better = _Search(start, cycles, allowed), set(), True
    while better:
        better = False
        for move in itertools.chain(search.joint_moves() if joint else (), search.single_moves()):
            if search.effort > search.budget or stop.expired():
                break
            if (key := tuple(move.get(n, state.S).tobytes() for n, state in enumerate(search.states))) not in tried:
                tried.add(key)
                if better := search.attempt(move):
                    break
    return np.array([search.targets.get(n, state.levels) for n, state in enumerate(search.states)])
