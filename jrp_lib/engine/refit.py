"""Choose items' levels or reorder points again, for their true costs and given how often the others order."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from jrp_lib.costing.evaluation import Evaluation, evaluate, follow_items
from jrp_lib.distributions import Floats
from jrp_lib.engine.item_grid import make_grid
from jrp_lib.engine.policy_iteration import LEVELS, POINTS_ALONE, REORDER_POINTS, Chain, make_chain, optimised
from jrp_lib.policy import Plan
from jrp_lib.problem import Item, Problem
from jrp_lib.runtime.compiled import each
from jrp_lib.solution import Solution

PENALTY = 1e-3
"""A date must save this share of what its item costs in one period."""


@dataclass(frozen=True)
class Judged:
    """A plan with its evaluation."""

    plan: Plan
    result: Evaluation

    @cached_property
    def item_costs(self) -> Floats:
        """Each item's own cost, with an equal part of the joint cost."""
        problem = self.result.problem
        return _own_costs(self.result, problem.k[:, None]) + self.result.joint / problem.n_items

    def chain(self, n: int, size: int, choice: int = LEVELS) -> Chain:
        """Item n's program, on about ``size`` knots near the plan."""
        problem = self.result.problem
        grid = make_grid(problem.items[n], self.plan, self.result, n, size, near=True)
        return make_chain(grid, PENALTY * self.item_costs[n] / problem.horizon * (choice == LEVELS))


def judge(problem: Problem, levels: Floats) -> Judged:
    plan = Plan.for_problem(problem, levels)
    return Judged(plan, evaluate(problem, plan))


def refit(best: Judged, wanted: np.ndarray, allowed: np.ndarray, choice: int, progress: bool = False) -> Judged:
    """New orders for each wanted item, kept if ``evaluate`` finds them cheaper. Service targets keep their levels."""
    problem, plan, result = best.result.problem, best.plan, best.result
    rows = [n for n in np.flatnonzero(wanted).tolist() if problem.items[n].backorder_cost is not None]
    if not rows:
        return best
    fewest = [72 if item.rounds_orders else 40 for item in problem.items]  # rounding makes costs bend more often
    sizes = np.clip(int(450 / (problem.n_items * problem.horizon) ** 0.25), fewest, 384).tolist()
    idle = np.maximum(1 - result.order_probability, 1e-15)
    fixed = problem.k[:, None] + problem.K * idle.prod(axis=0) / idle  # an item bears K only when no other item orders

    def choose(n: int) -> tuple[Floats, Floats]:
        found = optimised(best.chain(n, sizes[n], choice), plan.order_up_to[n], fixed[n], allowed[n], choice)
        return found.levels, found.points

    levels, points = plan.order_up_to.copy(), plan.reorder_point.copy()
    levels[rows], points[rows] = np.stack(each(choose, rows, "Repairing" if progress else None), axis=1)
    arrays = [getattr(result, field.name) for field in fields(result)[1:]]
    tried = np.array(arrays)
    tried[:, rows] = follow_items(problem, Plan.for_problem(problem, levels, points), rows)
    margin = 1 - 1e-9 if choice == LEVELS else 1 + 1e-12  # a reorder point that is never reached is still of use
    worse = _own_costs(Evaluation(problem, *tried), fixed) > margin * _own_costs(result, fixed)
    levels[worse], points[worse] = plan.order_up_to[worse], plan.reorder_point[worse]
    tried[:, worse] = [array[worse] for array in arrays]
    new = Judged(Plan.for_problem(problem, levels, points), Evaluation(problem, *tried))
    return new if new.result.total <= margin * result.total else best  # two changes may each count on the other's K


def _own_costs(result: Evaluation, fixed: Floats) -> Floats:
    """Each item's cost, where its orders cost ``fixed``."""
    stock = result.problem.h * result.on_hand.sum(axis=1) + result.problem.b * result.backlog.sum(axis=1)
    return stock + (fixed * result.order_probability).sum(axis=1)


def add_reorder_points(solution: Solution, *, every_period: bool = False) -> Solution:
    """The (R,s,S) plan on the same dates, or on all that are open. It is never dearer."""
    problem, best = solution.problem, Judged(solution.plan, solution.evaluated)
    planned = ~np.isnan(best.plan.order_up_to)
    allowed = np.array([item.can_order() for item in problem.items]) if every_period else planned
    for _ in range(3 if problem.n_items < 16 and problem.K else 1):  # with few items, each one's share of K matters
        best = refit(best, np.ones(problem.n_items, dtype=bool), allowed, REORDER_POINTS)
    # New levels that gain less than the grid's error are not kept. Those items get reorder points for their old ones.
    best = refit(best, np.all(np.isnan(best.plan.reorder_point), axis=1), planned, POINTS_ALONE)
    # Where no reorder point saves anything, the one stated orders whenever (R,S) would.
    levels, points = best.plan.order_up_to, best.plan.reorder_point
    whole = np.array([_counts_whole_units(item) for item in problem.items]) & ~(levels % 1 > 0).any(axis=1)
    plan = replace(best.plan, reorder_point=np.where(np.isnan(points), levels - whole[:, None], points))
    notes = solution.notes
    if any(item.has_target for item in problem.items):
        notes += ("Items with a service target order whenever they are below S: a lower reorder point could miss it.",)
    return replace(solution, policy=plan, expected_cost=best.result.total, evaluation=best.result, notes=notes)


def _counts_whole_units(item: Item) -> bool:
    amounts = (item.initial_position, item.pack_size or 0, item.min_order)
    return item.demand.unit == 1 and all(amount % 1 == 0 for amount in amounts)
