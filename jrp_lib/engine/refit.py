"""Choose items' orders again, for their true costs and given how often the others order."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from jrp_lib.costing.carry_over import BACKLOG, ON_HAND, ORDER_PROBABILITY
from jrp_lib.costing.evaluation import Evaluation, evaluate, follow_items
from jrp_lib.distributions import Floats
from jrp_lib.engine.item_grid import make_grid
from jrp_lib.engine.policy_iteration import LEVELS, Chain, make_chain, optimised
from jrp_lib.policy import Plan
from jrp_lib.problem import Problem
from jrp_lib.runtime.compiled import each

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
        result, problem = self.result, self.result.problem
        costs = problem.k * result.order_probability.T + problem.h * result.on_hand.T + problem.b * result.backlog.T
        return costs.sum(axis=0) + result.joint / problem.n_items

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
    k, h, b, log_idle = problem.k, problem.h, problem.b, np.log(np.maximum(1 - result.order_probability, 1e-15))
    all_idle = log_idle.sum(axis=0)

    def fixed_costs(n: int) -> Floats:  # an item bears K only when no other item orders
        return k[n] + problem.K * np.exp(all_idle - log_idle[n])

    def cost(n: int, found: Floats) -> float:
        return fixed_costs(n) @ found[ORDER_PROBABILITY] + (h[n] * found[ON_HAND] + b[n] * found[BACKLOG]).sum()

    def choose(n: int) -> tuple[Floats, Floats]:
        found = optimised(best.chain(n, sizes[n], choice), plan.order_up_to[n], fixed_costs(n), allowed[n], choice)
        return found.levels, found.points

    levels, points = plan.order_up_to.copy(), plan.reorder_point.copy()
    levels[rows], points[rows] = np.stack(each(choose, rows, "Repairing" if progress else None), axis=1)
    tried = follow_items(problem, Plan.for_problem(problem, levels, points), rows).swapaxes(0, 1)
    arrays = np.array([getattr(result, field.name) for field in fields(result)[1:]])
    margin = -1e-9 if choice == LEVELS else 1e-12  # a reorder point that is never reached is still of use
    for n, found in zip(rows, tried, strict=True):  # each is judged against the changes already made
        if cost(n, found) < cost(n, arrays[:, n]) * (1 + margin):
            arrays[:, n] = found
            all_idle += np.log(np.maximum(1 - found[ORDER_PROBABILITY], 1e-15)) - log_idle[n]
        else:
            levels[n], points[n] = plan.order_up_to[n], plan.reorder_point[n]
    return Judged(Plan.for_problem(problem, levels, points), Evaluation(problem, *arrays))
