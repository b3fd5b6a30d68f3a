"""A solution as the tables that the CSV files, the workbook and the report all show."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jrp_buyer.ordering.order_tables import order_lines
from jrp_buyer.ordering.stockroom import attribute
from jrp_lib.costing.evaluation import Evaluation
from jrp_lib.problem import Problem
from jrp_lib.solution import Solution


def orders_now(solution: Solution) -> pd.DataFrame:
    """What to order in the first period, a row for each item that is needed: the content of orders.csv."""
    problem = solution.problem
    return order_lines(problem, solution.policy.order(1, problem.initial_position))


def calendar(problem: Problem, planned: np.ndarray, evaluation: Evaluation) -> pd.DataFrame:
    """A row for each joint order: when, from whom, and how much is expected to be in it."""
    prices = attribute(problem.items, "unit_cost")
    rows = []
    for supplier, (_, members) in problem.groups().items():
        for t in np.flatnonzero(planned[members].any(axis=0)).tolist():
            ordered = np.array(members)[planned[members, t]]
            units = evaluation.expected_order[ordered, t]
            rows.append((t, problem.periods[t], supplier, len(ordered), units.sum(), units @ prices[ordered]))
    columns = ["t", "period", "supplier", "items", "expected_units", "expected_value"]
    return pd.DataFrame(rows, columns=columns).sort_values("t", kind="stable", ignore_index=True).drop(columns="t")


def service(problem: Problem, evaluation: Evaluation) -> pd.DataFrame:
    """A row for each item, the lowest fill rate first, with the columns of ``Evaluation.service`` for targets."""
    too_soon = np.arange(problem.horizon) < problem.lead_times[:, None]
    table = pd.DataFrame(
        {
            "item": problem.names,
            "fill_rate": evaluation.fill_rate,
            "service_level": 1 - evaluation.stockout_probability,
            "expected_shortage": evaluation.shortage.sum(axis=1),
            "within_lead_time": (evaluation.shortage * too_soon).sum(axis=1),
        }
    )
    return table.join(evaluation.service(), on="item").sort_values("fill_rate", kind="stable", ignore_index=True)


def savings(solution: Solution, baselines: Mapping[str, Solution]) -> list[dict[str, Any]]:
    """The expected cost of each other way of ordering, and what the solution saves on it."""
    return [
        {
            "baseline": name,
            "expected_cost": other.expected_cost,
            "saving": (saving := other.expected_cost - solution.expected_cost),
            "saving_share": saving / other.expected_cost if other.expected_cost else 0.0,
        }
        for name, other in baselines.items()
    ]
