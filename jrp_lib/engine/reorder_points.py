"""From an (R,S) plan to an (R,s,S) plan, which skips the orders that are too small to repay their fixed costs."""

from dataclasses import replace

import numpy as np

from jrp_lib.engine.policy_iteration import POINTS_ALONE, REORDER_POINTS
from jrp_lib.engine.refit import Judged, refit
from jrp_lib.problem import Item
from jrp_lib.solution import Solution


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
