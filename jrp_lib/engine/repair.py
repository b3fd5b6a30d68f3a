"""From the shortest-path model to a plan that is good under the true costs.

The model lets stock be sent back, does not round orders, and pays K and k on every planned date. The real policy keeps
its stock, and pays only when it orders. These steps close the difference, and each is kept only if ``evaluate`` finds
it cheaper:

1. If the plan would send back initial stock, solve again with levels that cannot.
2. On a small problem, search over levels and dates together (see ``local_search``).
3. On a large one, or on given dates, give each item that carries stock past an order date the levels and dates that
   are best for its true costs. If rules then leave many dates without an order, try denser and sparser calendars.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jrp_lib.demand import Tabulated
from jrp_lib.engine import local_search
from jrp_lib.engine.policy_iteration import LEVELS
from jrp_lib.engine.refit import Judged, judge, refit
from jrp_lib.paper.cycles import Cycles, cycle_costs
from jrp_lib.paper.shortest_paths import Found
from jrp_lib.policy import slack
from jrp_lib.problem import Problem
from jrp_lib.runtime.stopping import Stop
from jrp_lib.solution import Solution, finish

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
    found: Found | None = None,
) -> Solution:
    """Solve the model with ``engine``, unless ``found``, and repair its plan; without ``new_dates``, on its dates."""
    problem.refuse_terms(method)
    cycles = cycle_costs(problem, first_order=first_order, progress=stop.progress)
    share = 0.8 if repair else 1.0  # of the time limit; the rest is kept for the repair
    found = found or engine(cycles, problem.K, replace(stop, time_limit=stop.time_limit and share * stop.time_limit))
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


def _cheaper(old: Judged, new: Judged) -> Judged:
    return new if new.result.total < old.result.total * (1 - 1e-6) else old


@dataclass(frozen=True)
class _Repair:
    problem: Problem
    cycles: Cycles
    engine: Engine
    stop: Stop
    first_order: bool
    new_dates: bool

    def run(self, first: Judged) -> Judged:
        best, small = first, self.problem.n_items * self.problem.horizon <= local_search.LARGEST
        steps = [self.keep_initial_stock] if small and self.new_dates else [self.keep_initial_stock, self.refit_items]
        for step in [*steps, self.move_dates] if small else steps:
            if not self.stop.expired():
                best = _cheaper(best, step(best))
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

    def refitted(self, best: Judged) -> Judged:
        """With new orders for the items that round theirs, or carry stock past a date."""
        carried = np.where(np.isnan(best.plan.order_up_to), 0.0, 1 - best.result.order_probability).mean(axis=1)
        wanted = (carried > 0.002) | [item.rounds_orders for item in self.problem.items]
        return refit(best, wanted, self.allowed(best), LEVELS, self.stop.progress)

    def refit_items(self, first: Judged) -> Judged:
        """Where rules make items skip many planned orders, also on calendars for which the model charges less of k."""
        best, ruled = self.refitted(first), np.array([local_search.has_rules(item) for item in self.problem.items])
        planned, dates = ~np.isnan(first.plan.order_up_to), (~np.isnan(best.plan.order_up_to)).sum(axis=1)
        if (planned * (1 - first.result.order_probability))[ruled].sum() <= planned.sum() / 20:
            return best
        used = np.where(dates, best.result.order_probability.sum(axis=1) / np.maximum(dates, 1), 1.0)
        trials = [(share, used**2) for share in (1, 0.3, 3)] + [(0, ~ruled)]
        for share, of_k in trials if self.problem.K and self.new_dates else trials[::3]:
            if not self.stop.expired():
                cycles = replace(self.cycles, cost=self.cycles.cost - self.problem.k * (1 - of_k))
                best = _cheaper(best, self.refitted(self.solve_again(cycles, share * self.problem.K)))
        return best

    def move_dates(self, best: Judged) -> Judged:
        levels = local_search.improve(best, self.cycles, self.allowed(best), self.stop, self.new_dates)
        # Finer knots than the search's pay where costs have kinks, or where no K holds an item to the others' dates.
        kinked = [item.rounds_orders or isinstance(item.demand, Tabulated) for item in self.problem.items]
        return refit(judge(self.problem, levels), np.array(kinked) | (self.problem.K == 0), self.allowed(best), LEVELS)
