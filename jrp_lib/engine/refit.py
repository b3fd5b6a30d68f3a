"""Choose items' orders again, for their true costs and given how often the others order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from jrp_lib.costing.evaluation import Evaluation, evaluate, follow_items
from jrp_lib.distributions import Floats
from jrp_lib.engine.item_grid import make_grid
from jrp_lib.engine.policy_iteration import Chain, make_chain
from jrp_lib.policy import Plan
from jrp_lib.problem import Problem
from jrp_lib.runtime.compiled import each

Record = TypeVar("Record", Plan, Evaluation)
Choose = Callable[[int, Chain, Floats], tuple[Floats, Floats]]
"""From an item, its program and what an order costs it in each period: its levels and its reorder points."""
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

    def chain(self, n: int, size: int) -> Chain:
        """Item n's program, on about ``size`` knots near the plan."""
        problem = self.result.problem
        grid = make_grid(problem.items[n], self.plan, self.result, n, size, near=True)
        return make_chain(grid, PENALTY * self.item_costs[n] / problem.horizon)


def judge(problem: Problem, levels: Floats) -> Judged:
    plan = Plan.for_problem(problem, levels)
    return Judged(plan, evaluate(problem, plan))


def refit(best: Judged, wanted: np.ndarray, choose: Choose, saving: float = 1e-9, progress: bool = False) -> Judged:
    """New orders for each wanted item, kept if they save this share of its cost. Service targets keep their levels."""
    problem, plan, result = best.result.problem, best.plan, best.result
    rows = [n for n in np.flatnonzero(wanted).tolist() if problem.items[n].backorder_cost is not None]
    if not rows:
        return best
    fewest = [72 if item.rounds_orders else 40 for item in problem.items]  # rounding makes costs bend more often
    sizes = np.clip(int(450 / (problem.n_items * problem.horizon) ** 0.25), fewest, 384).tolist()
    k, h, b, log_idle = problem.k, problem.h, problem.b, _log_idle(result)
    all_idle = log_idle.sum(axis=0)

    def fixed_costs(n: int) -> Floats:  # an item bears K only when no other item orders
        return k[n] + problem.K * np.exp(all_idle - log_idle[n])

    def cost(n: int, found: Evaluation, row: int) -> float:
        stock = h[n] * found.on_hand[row] + b[n] * found.backlog[row]
        return fixed_costs(n) @ found.order_probability[row] + stock.sum()

    levels, points = plan.order_up_to.copy(), plan.reorder_point.copy()
    chosen = each(lambda n: choose(n, best.chain(n, sizes[n]), fixed_costs(n)), rows, "Repairing" if progress else None)
    levels[rows], points[rows] = np.stack(chosen, axis=1)
    trial = Plan.for_problem(problem, levels, points)
    tried, kept = Evaluation(problem, *follow_items(problem, trial, rows)), {}
    for row, (n, idle) in enumerate(zip(rows, _log_idle(tried), strict=True)):
        if cost(n, tried, row) < cost(n, result, n) * (1 - saving):  # judged against the changes already made
            kept[n] = row
            all_idle += idle - log_idle[n]
    return Judged(_with_rows(plan, trial, [*kept], [*kept]), _with_rows(result, tried, [*kept], [*kept.values()]))


def _log_idle(result: Evaluation) -> Floats:
    return np.log(np.maximum(1 - result.order_probability, 1e-15))


def _with_rows(old: Record, new: Record, rows: Sequence[int], sources: Sequence[int]) -> Record:
    """``old``, with some rows of each of its arrays taken from ``new``."""
    arrays: dict[str, Any] = {
        f.name: a.copy() for f in fields(old) if isinstance(a := getattr(old, f.name), np.ndarray)
    }
    for name, array in arrays.items():
        array[rows] = getattr(new, name)[sources]
    return replace(old, **arrays)
