"""From the shortest-path model to a plan that is good under the true costs.

The model lets stock be sent back, and pays K and k on every planned date. The real policy keeps its stock, and pays
only when it orders. Three steps close the difference, and each is kept only if ``evaluate`` finds it cheaper:

1. If the plan would send back initial stock, solve again with levels that cannot.
2. Give each item that carries stock past an order date the levels and dates that are best for its true costs.
3. On a small problem, also move whole dates (see ``local_search``).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from jrp_lib.compiled import each
from jrp_lib.distributions import Floats
from jrp_lib.errors import SolverError
from jrp_lib.evaluate import Evaluation, evaluate, follow_items
from jrp_lib.policy import Plan, slack
from jrp_lib.problem import Item, Problem
from jrp_lib.solution import Solution
from jrp_lib.solvers import local_search
from jrp_lib.solvers.calendars import Found
from jrp_lib.solvers.common import Stop, finish
from jrp_lib.solvers.cycles import Cycles, cycle_costs
from jrp_lib.solvers.grid import LEVELS, NONE, REORDER_POINTS, backward, forward, make_grid, nearest

Record = TypeVar("Record", Plan, Evaluation)
Engine = Callable[[Cycles, float, Stop], Found]
"""Finds paths through the arcs, given K."""


@dataclass(frozen=True)
class _Judged:
    plan: Plan
    result: Evaluation


def _judge(problem: Problem, levels: Floats) -> _Judged:
    plan = Plan.for_problem(problem, levels)
    return _Judged(plan, evaluate(problem, plan))


def _cheaper(old: _Judged, new: _Judged) -> _Judged:
    return new if new.result.total < old.result.total * (1 - 1e-6) else old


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
    """Solve the model with ``engine`` and repair its plan; without ``new_dates``, within the engine's calendar."""
    cycles = cycle_costs(problem, first_order=first_order, progress=stop.progress)
    share = 0.8 if repair else 1.0  # of the time limit; the rest is kept for the repair
    found = engine(cycles, problem.K, replace(stop, time_limit=stop.time_limit and share * stop.time_limit))
    best = _judge(problem, cycles.levels(found.paths.orders))
    interrupted, late = found.interrupted, found.timed_out
    try:
        if repair and not interrupted:
            task = _Task(problem, engine, stop, first_order, new_dates)
            for step in (_keep_initial_stock, _refit_items, _move_dates):
                if late := stop.expired():
                    break
                best = _cheaper(best, step(best, task))
            idle = (best.result.order_probability < 1e-12) & ~task.forced(best.plan)
            best = replace(best, plan=replace(best.plan, order_up_to=np.where(idle, np.nan, best.plan.order_up_to)))
    except KeyboardInterrupt:
        interrupted = True
    notes = ["Interrupted: this is the best plan found so far."] * interrupted
    notes += ["The time limit came before the plan was repaired with the true costs."] * (late and repair)
    cost, cut = found.paths.cost, found.timed_out or interrupted
    return finish(problem, method, best.plan, cost, found.bound, stop, cut, tuple(notes), best.result)


@dataclass(frozen=True)
class _Task:
    problem: Problem
    engine: Engine
    stop: Stop
    first_order: bool
    new_dates: bool

    def allowed(self, plan: Plan) -> np.ndarray:
        dates = self.new_dates | ~np.isnan(plan.order_up_to).all(axis=0)
        return np.array([item.can_order() for item in self.problem.items]) & dates

    def forced(self, plan: Plan) -> np.ndarray:
        return ~np.isnan(plan.order_up_to) & (np.arange(self.problem.horizon) == 0) & self.first_order


def _keep_initial_stock(best: _Judged, task: _Task) -> _Judged:
    problem = task.problem
    means = np.array([item.demand.mean for item in problem.items])
    left = problem.initial_position[:, None] - means.cumsum(axis=1) + means
    if not (best.plan.order_up_to < left - slack(left)).any():
        return best
    cycles = cycle_costs(problem, first_order=task.first_order, keep_initial_stock=True, progress=task.stop.progress)
    try:
        found = task.engine(cycles, problem.K, task.stop)
    except SolverError:
        if not task.stop.expired():
            raise
        return best
    if found.interrupted:
        raise KeyboardInterrupt
    return _judge(problem, cycles.levels(found.paths.orders))


def _refit_items(best: _Judged, task: _Task) -> _Judged:
    carried = np.where(np.isnan(best.plan.order_up_to), 0.0, 1 - best.result.order_probability).mean(axis=1)
    wanted = (carried > 0.002) | (best.plan.pack_size > 0) | (best.plan.min_order > 0)
    return _refit(best, wanted, task.allowed(best.plan), task.forced(best.plan), LEVELS, task.stop.progress)


def _move_dates(best: _Judged, task: _Task) -> _Judged:
    if task.problem.n_items * task.problem.horizon > local_search.LARGEST:
        return best
    levels = local_search.improve(best.plan, best.result, task.allowed(best.plan), task.stop, task.new_dates)
    return _judge(task.problem, _keep_forced(task.problem, levels, task.forced(best.plan)))


def _keep_forced(problem: Problem, levels: Floats, forced: np.ndarray) -> Floats:
    """A forced date that is not worth an order stays in the plan, at a level that orders nothing."""
    return np.where(forced & np.isnan(levels), problem.initial_position[:, None], levels)


def add_reorder_points(solution: Solution, *, every_period: bool = False) -> Solution:
    """The (R,s,S) plan on the same dates, or on all that are open. It is never dearer."""
    problem, plan = solution.problem, solution.plan
    planned = ~np.isnan(plan.order_up_to)
    allowed = np.array([item.can_order() for item in problem.items]) if every_period else planned
    best = _Judged(plan, solution.evaluation or evaluate(problem, plan))
    for _ in range(3 if problem.n_items < 16 and problem.K else 1):  # with few items, each one's share of K matters
        best = _refit(best, np.ones(problem.n_items, dtype=bool), allowed, np.zeros_like(planned), REORDER_POINTS)
    # Where no reorder point saves anything, the one stated orders whenever (R,S) would.
    levels, points = best.plan.order_up_to, best.plan.reorder_point
    whole = np.array([_counts_whole_units(item) for item in problem.items]) & ~(levels % 1 > 0).any(axis=1)
    plan = replace(best.plan, reorder_point=np.where(np.isnan(points), levels - whole[:, None], points))
    notes = solution.notes
    if any(item.backorder_cost is None for item in problem.items):
        notes += ("Items with a service target order whenever they are below S: a lower reorder point could miss it.",)
    return replace(solution, policy=plan, expected_cost=best.result.total, evaluation=best.result, notes=notes)


def _counts_whole_units(item: Item) -> bool:
    amounts = (item.initial_position, item.pack_size or 0, item.min_order)
    return item.demand.unit == 1 and all(amount % 1 == 0 for amount in amounts)


def _refit(
    best: _Judged, wanted: np.ndarray, allowed: np.ndarray, forced: np.ndarray, choice: int, progress: bool = False
) -> _Judged:
    """Policy iteration for each wanted item, given how often the others order. Service targets keep their levels."""
    problem, plan, result = best.result.problem, best.plan, best.result
    rows = [n for n in np.flatnonzero(wanted).tolist() if problem.items[n].backorder_cost is not None]
    if not rows:
        return best
    K, points = problem.K, 2048 if problem.n_items < 16 else 512
    log_idle = np.log(np.maximum(1 - result.order_probability, 1e-15))
    all_idle = log_idle.sum(axis=0)

    def fixed_costs(n: int) -> Floats:  # an item bears K only when no other item orders
        return problem.items[n].order_cost + K * np.exp(all_idle - log_idle[n])

    def item_cost(n: int, orders: Floats, on_hand: Floats, backlog: Floats) -> float:
        item = problem.items[n]
        return fixed_costs(n) @ orders + item.holding_cost * on_hand.sum() + (item.backorder_cost or 0) * backlog.sum()

    def now(n: int) -> float:
        return item_cost(n, result.order_probability[n], result.on_hand[n], result.backlog[n])

    def one(n: int) -> tuple[Floats, Floats]:
        grid = make_grid(problem.items[n], plan.order_up_to[n], points)
        S = nearest(grid, plan.order_up_to[n])
        s, penalty = S - 1, local_search.PENALTY * now(n) / problem.horizon if choice == LEVELS else 0.0
        for _ in range(3 if choice == LEVELS or len(grid.jump) else 1):
            previous = S
            S, s, _ = backward(grid, forward(grid, S, s)[0], fixed_costs(n), allowed[n], choice, penalty)
            if (previous == S).all():
                break
        x, step = grid.positions, grid.positions[1] - grid.positions[0]
        level = np.where(abs(x[S] - plan.order_up_to[n]) < 0.75 * step, plan.order_up_to[n], x[S])  # keep its precision
        reorder = np.minimum(x[s] + (0.0 if problem.items[n].demand.unit else step / 2), level)
        return np.where(S == NONE, np.nan, level), np.where((S == NONE) | (choice == LEVELS), np.nan, reorder)

    levels, reorder = plan.order_up_to.copy(), plan.reorder_point.copy()
    levels[rows], reorder[rows] = np.stack(each(one, rows, "Repairing" if progress else None), axis=1)
    trial = Plan.for_problem(problem, _keep_forced(problem, levels, forced), reorder)
    tried = Evaluation(problem, *follow_items(problem, trial, rows))
    kept, margin = {}, -1e-9 if choice == LEVELS else 1e-12  # a reorder point that is never reached is still of use
    for r, n in enumerate(rows):  # one at a time, so that each change is judged against those already made
        if item_cost(n, tried.order_probability[r], tried.on_hand[r], tried.backlog[r]) < now(n) * (1 + margin):
            kept[r] = n
            all_idle += np.log(np.maximum(1 - tried.order_probability[r], 1e-15)) - log_idle[n]
    return _Judged(
        _with_rows(plan, trial, list(kept.values()), list(kept.values())),
        _with_rows(result, tried, list(kept.values()), list(kept)),
    )


def _with_rows(old: Record, new: Record, rows: Sequence[int], sources: Sequence[int]) -> Record:
    """``old``, with some rows of each of its arrays taken from ``new``."""
    arrays: dict[str, Any] = {
        f.name: a.copy() for f in fields(old) if isinstance(a := getattr(old, f.name), np.ndarray)
    }
    for name, array in arrays.items():
        array[rows] = getattr(new, name)[sources]
    return replace(old, **arrays)
