"""What every method returns."""

import html
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from jrp_lib.costing.evaluation import Evaluation, evaluate
from jrp_lib.errors import InputError
from jrp_lib.policy import BySupplier, Plan, Policy
from jrp_lib.problem import Problem
from jrp_lib.runtime.stopping import Stop

if TYPE_CHECKING:
    import pandas as pd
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

    @property
    def evaluated(self) -> Evaluation:
        """The plan's ``evaluation``, computed here if the method left none."""
        return self.evaluation or evaluate(self.problem, self.plan)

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

    def to_frame(self) -> "pd.DataFrame":
        """A row for each planned order, by period and then item."""
        import pandas as pd  # a worker that only solves starts sooner without it

        plan = self.plan
        t, n = np.nonzero(~np.isnan(plan.order_up_to.T))
        return pd.DataFrame(
            {
                "item": np.array(plan.items, dtype=object)[n],
                "period": np.array(plan.periods, dtype=object)[t],
                "reorder_point": plan.reorder_point[n, t],
                "order_up_to": plan.order_up_to[n, t],
                "expected_order": self.evaluated.expected_order[n, t],
            }
        )

    def plot(self) -> "Figure":
        """The order calendar, and the largest items' expected positions with a band for their uncertainty."""
        from jrp_lib.plots.plan import overview  # Matplotlib loads only when a figure is wanted

        return overview(self)


def relative_gap(cost: float, bound: float) -> float:
    """How far ``cost`` may be above the optimum, as a share of it."""
    return (cost - bound) / abs(cost) if cost - bound > 1e-9 and cost else 0.0


def status_of(gap: float, stop: Stop, timed_out: bool) -> Status:
    return "optimal" if gap <= stop.gap + 1e-9 else "time_limit" if timed_out else "feasible"


def finish(
    problem: Problem,
    method: str,
    plan: Plan,
    model_cost: float,
    lower_bound: float,
    stop: Stop,
    timed_out: bool = False,
    notes: tuple[str, ...] = (),
    evaluation: Evaluation | None = None,
) -> Solution:
    """Evaluate the plan, unless that is done already, and work out the gap and status."""
    evaluation = evaluation or evaluate(problem, plan)
    cost, bound = float(model_cost), float(min(max(lower_bound, 0.0), model_cost))  # no cost is negative
    gap = relative_gap(cost, bound)
    status = status_of(gap, stop, timed_out)
    return Solution(problem, method, plan, evaluation.total, cost, bound, gap, status, 0.0, evaluation, tuple(notes))


def merge(problem: Problem, parts: list[Solution]) -> Solution:
    """One solution from those of the suppliers, given in the order of ``problem.groups()``."""
    groups = problem.groups()
    rows = [rows for _, rows in groups.values()]
    policy: Policy = BySupplier([part.policy for part in parts], rows, problem.horizon)
    evaluation = None
    if all(isinstance(part.policy, Plan) for part in parts):
        policy = replace(parts[0].plan, items=problem.names, **_stacked([part.plan for part in parts], rows))
        evaluation = Evaluation(problem, **_stacked([part.evaluated for part in parts], rows))
    cost, bound = sum(part.model_cost for part in parts), sum(part.lower_bound for part in parts)
    return Solution(
        problem,
        "+".join(sorted({part.method for part in parts})),
        policy,
        expected_cost=sum(part.expected_cost for part in parts),
        model_cost=cost,
        lower_bound=bound,
        gap=relative_gap(cost, bound),
        status=max((part.status for part in parts), key=["optimal", "feasible", "time_limit"].index),
        half_width=sum(part.half_width for part in parts),  # simulated from one seed, so their errors may add up
        evaluation=evaluation,
        notes=tuple(f"{name}: {note}" for name, part in zip(groups, parts, strict=True) for note in part.notes),
    )


def _stacked(records: list[Plan] | list[Evaluation], rows: list[list[int]]) -> dict[str, Any]:
    """The suppliers' arrays, by name, with their rows in the order of the whole problem's items."""
    order = np.argsort(np.concatenate(rows))
    names = [field.name for field in fields(records[0]) if isinstance(getattr(records[0], field.name), np.ndarray)]
    return {name: np.concatenate([getattr(record, name) for record in records])[order] for name in names}
