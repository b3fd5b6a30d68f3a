"""The expected cost and service of a plan, computed from the demand distributions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jrp_lib.costing.carry_over import ORDER_PROBABILITY, STOCKOUT, follow
from jrp_lib.distributions import Floats
from jrp_lib.errors import InputError
from jrp_lib.policy import Plan
from jrp_lib.problem import Problem
from jrp_lib.runtime.compiled import each

if TYPE_CHECKING:  # a worker that only solves starts sooner without it
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What following a plan costs and achieves. Arrays are expected values of shape (N, T).

    Attributes:
        order_probability: the chance that the item is really ordered.
        expected_order: the quantity ordered.
        position_mean: the inventory position just after ordering; ``position_variance`` is its variance.
        on_hand: closing stock.
        backlog: closing backorders.
        stockout: the chance of closing with a backlog.
        shortage: the period's demand that is not served from stock.
    """

    problem: Problem
    order_probability: Floats
    expected_order: Floats
    position_mean: Floats
    position_variance: Floats
    on_hand: Floats
    backlog: Floats
    stockout: Floats
    shortage: Floats

    @property
    def joint(self) -> float:
        """K, paid only in the periods when some item is really ordered."""
        idle = 1 - self.order_probability
        return float(sum(K * (1 - idle[rows].prod(axis=0)).sum() for K, rows in self.problem.groups().values()))

    @property
    def item(self) -> float:
        return float(self.problem.k @ self.order_probability.sum(axis=1))

    @property
    def holding(self) -> float:
        return float(self.problem.h @ self.on_hand.sum(axis=1))

    @property
    def backorder(self) -> float:
        return float(self.problem.b @ self.backlog.sum(axis=1))

    @property
    def total(self) -> float:
        return sum(self.costs().values())

    def costs(self) -> dict[str, float]:
        """The four parts of the total."""
        return {"joint": self.joint, "item": self.item, "holding": self.holding, "backorder": self.backorder}

    @property
    def fill_rate(self) -> Floats:
        """For each item, the share of demand served from stock; 1 where there is no demand."""
        return self._fill_rate(np.ones(self.shortage.shape, dtype=bool))

    @property
    def stockout_probability(self) -> Floats:
        """For each item, the chance of closing with a backlog, averaged over the periods."""
        return self.stockout.mean(axis=1)

    def _fill_rate(self, counted: np.ndarray) -> Floats:
        demand = (np.array([item.demand.mean for item in self.problem.items]) * counted).sum(axis=1)
        return np.clip(1 - (self.shortage * counted).sum(axis=1) / np.where(demand > 0, demand, np.inf), 0, 1)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each item: its expected orders, its costs apart from K, and its service."""
        import pandas as pd

        problem, orders = self.problem, self.order_probability.sum(axis=1)
        columns = {
            "orders": orders,
            "item_cost": problem.k * orders,
            "holding_cost": problem.h * self.on_hand.sum(axis=1),
            "backorder_cost": problem.b * self.backlog.sum(axis=1),
            "fill_rate": self.fill_rate,
            "stockout_probability": self.stockout_probability,
        }
        return pd.DataFrame(columns, index=pd.Index(problem.names, name="item"))

    def service(self) -> "pd.DataFrame":
        """A row for each item with a service target: what is achieved, and what no order can reach.

        ``achieved`` covers the periods from the first possible delivery on: the worst of them for a service level,
        and all together for a fill rate. ``unreachable_periods`` come before; ``achieved_before`` covers those.
        """
        import pandas as pd

        items = self.problem.items
        periods = np.arange(self.problem.horizon)
        first = [np.append(np.flatnonzero(item.can_order()) + item.lead_time, len(periods))[0] for item in items]
        reachable = periods >= np.array(first)[:, None]
        by_level = np.array([item.service_level is not None for item in items])

        def achieved(counted: np.ndarray) -> Floats:
            measure = np.where(by_level, 1 - (self.stockout * counted).max(axis=1), self._fill_rate(counted))
            return np.where(counted.any(axis=1), measure, np.nan)

        columns = {
            "measure": np.where(by_level, "service_level", "fill_rate"),
            "target": [item.service_level or item.fill_rate or np.nan for item in items],
            "achieved": achieved(reachable),
            "unreachable_periods": first,
            "achieved_before": achieved(~reachable),
        }
        return pd.DataFrame(columns, index=pd.Index(self.problem.names, name="item")).dropna(subset="target")

    def __repr__(self) -> str:
        parts = ", ".join(f"{name} {cost:,.2f}" for name, cost in self.costs().items())
        return f"Expected cost {self.total:,.2f} ({parts})"


def evaluate(problem: Problem, plan: Plan) -> Evaluation:
    """The expected cost of really following ``plan``: stock above S is kept, and then K and k are not paid.

    >>> from jrp_lib.instances import five_items, five_items_plotted_plan
    >>> round(evaluate(five_items(), five_items_plotted_plan()).total, 2)
    14235.71
    """
    if not isinstance(plan, Plan):
        raise InputError(f"evaluate takes a Plan, not a {type(plan).__name__}. Use simulate for other policies.")
    problem.refuse_terms("evaluate")
    plan.check(problem)
    return Evaluation(problem, *follow_items(problem, plan, range(problem.n_items)))


def follow_items(problem: Problem, plan: Plan, items: Sequence[int]) -> Floats:
    """The arrays of an ``Evaluation`` for some of the items, stacked. Other suppliers do not change an item's."""
    sizes = {supplier: len(rows) * problem.horizon for supplier, (_, rows) in problem.groups().items()}
    tasks = list(zip(problem.items, plan.order_up_to.copy(), plan.threshold.copy(), strict=True))  # one layout
    arrays = np.stack(each(lambda n: follow(*tasks[n], sizes[problem.items[n].supplier]), items), axis=1)
    arrays[[ORDER_PROBABILITY, STOCKOUT]] = arrays[[ORDER_PROBABILITY, STOCKOUT]].clip(0, 1)
    return arrays
