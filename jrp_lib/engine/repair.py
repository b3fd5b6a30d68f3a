"""From the shortest-path model to a plan that is good under the true costs.

The model lets stock be sent back, does not round orders, and pays K and k on every planned date. The real policy keeps
its stock, and pays only when it orders. These steps close the difference, and each is kept only if it is cheaper:

1. If the plan would send back initial stock, solve again with levels that cannot.
2. On a large problem, or on given dates, give each item that carries stock past an order date the levels and dates that
   are best for its true costs. If rounding or targets make items skip many orders, try denser and sparser calendars.
3. On a small problem, search over levels and dates together (see ``local_search``).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jrp_lib.demand import Tabulated
from jrp_lib.engine.local_search import Search
from jrp_lib.engine.policy_iteration import LEVELS
from jrp_lib.engine.refit import Judged, judge, refit
from jrp_lib.paper.cycles import Cycles, cycle_costs
from jrp_lib.paper.shortest_paths import Found
from jrp_lib.policy import slack
from jrp_lib.problem import Problem
from jrp_lib.runtime.stopping import Stop
from jrp_lib.solution import Solution, finish

SMALL = 400
"""Item-periods. Beyond this some item orders on nearly every date, as the model assumes, unless rules hold it back."""
Engine = Callable[[Cycles, float, Stop], Found]
"""Finds paths through the arcs, given K."""


def plan_and_repair(
    problem: Problem,
    method: str,
    engine: Engine,
    stop: Stop,
    *,
    first_order: bool = False,
    repair: bool = True,
    new_dates: bool = True,
) -> Solution:
    """Solve the model with ``engine``, and repair its plan; without ``new_dates``, on its dates."""
    problem.refuse_terms(method)
    cycles = cycle_costs(problem, first_order=first_order, progress=stop.progress)
    share = 0.8 if repair else 1.0  # of the time limit; the rest is kept for the repair
    found = engine(cycles, problem.K, replace(stop, time_limit=stop.time_limit and share * stop.time_limit))
    first, notes = judge(problem, cycles.levels(found.paths.orders)), []
    best = _Repair(problem, cycles, engine, stop, first_order, new_dates).run(first) if repair else first
    if stop.interrupted():
        notes.append("Interrupted: this is the best plan found so far.")
    elif repair and stop.expired():
        notes.append("The time limit came before the plan was fully repaired with the true costs.")
    if best.result.total > 1.1 * found.paths.cost + 1e-6:
        notes.append("The status and gap describe the model, which leaves out the cost of surplus stock and rounding.")
    cost, cut = found.paths.cost, found.timed_out
    return finish(problem, method, best.plan, cost, found.bound, stop, cut, tuple(notes), best.result)


@dataclass(frozen=True)
class _Repair:
    problem: Problem
    cycles: Cycles
    engine: Engine
    stop: Stop
    first_order: bool
    new_dates: bool

    def run(self, first: Judged) -> Judged:
        best, steps = first, [self.keep_initial_stock]
        ruled = [item.rounds_orders or item.has_target for item in self.problem.items]
        planned = np.isfinite(first.plan.order_up_to)
        awkward = (planned * (1 - first.result.order_probability))[ruled].sum() > planned.sum() / 20
        if planned.size > SMALL or not self.new_dates:
            shares = (1, 0.3, 3, 0) if self.problem.K and self.new_dates else (1, 0)
            steps += [self.refit_items, *(partial(self.other_calendar, share, ruled) for share in shares if awkward)]
        if planned.size <= SMALL * (10 if awkward and self.problem.horizon <= 60 else 1):
            steps.append(self.move_dates)
        for step in steps:
            if not self.stop.expired() and (new := step(best)).result.total < best.result.total * (1 - 1e-6):
                best = new
        levels = np.where(best.result.order_probability < 1e-12, np.nan, best.plan.order_up_to)
        if self.first_order:  # a forced date that is not worth an order stays, at a level that orders nothing
            idle = np.minimum(first.plan.order_up_to[:, 0], self.problem.initial_position)
            levels[:, 0] = np.fmax(levels[:, 0], idle)
        return Judged(replace(best.plan, order_up_to=levels), best.result)

    def allowed(self, best: Judged) -> np.ndarray:
        dates = self.new_dates | ~np.isnan(best.plan.order_up_to).all(axis=0)
        return np.array([item.can_order() for item in self.problem.items]) & dates

    def solve_again(self, cycles: Cycles, K: float) -> Judged:
        return judge(self.problem, cycles.levels(self.engine(cycles, K, self.stop).paths.orders))

    def keep_initial_stock(self, best: Judged) -> Judged:
        means = np.array([item.demand.mean for item in self.problem.items])
        left = self.problem.initial_position[:, None] - means.cumsum(axis=1) + means
        if not (best.plan.order_up_to < left - slack(left)).any():
            return best
        options = {"first_order": self.first_order, "keep_initial_stock": True, "progress": self.stop.progress}
        return self.solve_again(cycle_costs(self.problem, **options), self.problem.K)

    def refit_items(self, best: Judged) -> Judged:
        carried = np.where(np.isnan(best.plan.order_up_to), 0.0, 1 - best.result.order_probability).mean(axis=1)
        wanted = (carried > 0.002) | [item.rounds_orders for item in self.problem.items]
        return refit(best, wanted, self.allowed(best), LEVELS, self.stop.progress)

    def other_calendar(self, share: float, ruled: list[bool], best: Judged) -> Judged:
        """The model's for this share of K. Items that skip orders are charged less of k; without K, ruled ones none."""
        dates = np.isfinite(best.plan.order_up_to).sum(axis=1)
        used = np.where(dates, best.result.order_probability.sum(axis=1) / np.maximum(dates, 1), 1.0)
        cycles = replace(self.cycles, cost=self.cycles.cost - self.problem.k * (1 - used**2 if share else ruled))
        return self.refit_items(self.solve_again(cycles, share * self.problem.K))

    def move_dates(self, best: Judged) -> Judged:
        found = judge(self.problem, Search(best, self.cycles, self.allowed(best), self.stop).run())
        # Finer knots than the search's pay where costs have kinks, or where no K holds an item to the others' dates.
        kinked = [item.rounds_orders or isinstance(item.demand, Tabulated) for item in self.problem.items]
        return refit(found, np.array(kinked) | (self.problem.K == 0), self.allowed(best), LEVELS, self.stop.progress)
