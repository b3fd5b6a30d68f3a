"""What every method returns."""

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from jrp_lib.errors import InputError
from jrp_lib.evaluate import Evaluation, evaluate
from jrp_lib.policy import Plan, Policy
from jrp_lib.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Status = Literal["optimal", "time_limit", "feasible"]


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A policy, what it costs, and how good it is known to be.

    Attributes:
        expected_cost: the cost of really following the policy. K and k are paid only when something is ordered.
        model_cost: the objective that the method minimised.
        lower_bound: a proven bound on that objective.
        gap: ``(model_cost - lower_bound) / model_cost``.
        status: "optimal" (within the gap asked for), "time_limit", or "feasible" (stopped above that gap).
        half_width: 0 where ``expected_cost`` is exact, else that of its 95% confidence interval.
        evaluation: the cost split and service, where the policy is a plan.
        notes: anything else that the user should know.
    """

    problem: Problem
    method: str
    policy: Policy
    expected_cost: float
    model_cost: float
    lower_bound: float
    gap: float
    status: Status
    half_width: float = 0.0
    evaluation: Evaluation | None = None
    notes: tuple[str, ...] = ()

    @property
    def plan(self) -> Plan:
        """The policy, where it has a fixed calendar."""
        if not isinstance(self.policy, Plan):
            raise InputError(f"Method {self.method!r} has no fixed calendar. Ask policy.order(period, positions).")
        return self.policy

    def _facts(self) -> dict[str, str]:
        problem = self.problem
        cost = f"{self.expected_cost:,.2f}" + (f" ± {self.half_width:,.2f} (simulated)" if self.half_width else "")
        facts = {
            "items × periods": f"{problem.n_items:,} × {problem.horizon}",
            "method": f"{self.method}, {self.status}",
            "expected cost": cost,
        }
        if self.evaluation:
            facts["of which"] = ", ".join(f"{name} {part:,.2f}" for name, part in self.evaluation.costs().items())
        facts["model cost"] = f"{self.model_cost:,.2f} (lower bound {self.lower_bound:,.2f}, gap {self.gap:.2%})"
        if isinstance(self.policy, Plan):
            dates = [problem.periods[t - 1] for t in self.policy.calendar]
            more = f" and {len(dates) - 15} more" if len(dates) > 15 else ""
            facts["calendar"] = ", ".join(dates[:15]) + more or "no orders"
        return facts

    def summary(self) -> str:
        """A few lines for a terminal."""
        lines = [f"{name:<16} {value}" for name, value in self._facts().items()]
        return "\n".join(lines + [f"{'note':<16} {note}" for note in self.notes])

    __repr__ = summary

    def _repr_html_(self) -> str:
        cells = "".join(
            f'<tr><th style="text-align:left">{name}</th><td style="text-align:left">{html.escape(value)}</td></tr>'
            for name, value in [*self._facts().items(), *(("note", note) for note in self.notes)]
        )
        return f'<table class="tex2jax_ignore mathjax_ignore">{cells}</table>'

    def to_frame(self) -> pd.DataFrame:
        """A row for each planned order, by period and then item."""
        plan = self.plan
        evaluation = self.evaluation or evaluate(self.problem, plan)
        t, n = np.nonzero(~np.isnan(plan.order_up_to.T))
        return pd.DataFrame(
            {
                "item": np.array(plan.items, dtype=object)[n],
                "period": np.array(plan.periods, dtype=object)[t],
                "reorder_point": plan.reorder_point[n, t],
                "order_up_to": plan.order_up_to[n, t],
                "expected_order": evaluation.expected_order[n, t],
            }
        )

    def plot(self) -> "Figure":
        """The order calendar, and the largest items' expected positions with a band for their uncertainty."""
        from jrp_lib.plots.plan import overview  # Matplotlib loads only when a figure is wanted

        return overview(self)
