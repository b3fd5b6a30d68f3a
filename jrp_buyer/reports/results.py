"""Write everything that ``jrp plan`` leaves in its folder."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jrp_buyer.reports import plan_tables
from jrp_buyer.reports.csv_files import encoding_for, write_csv
from jrp_buyer.reports.plan_files import plan_as_json
from jrp_buyer.reports.report import render_report
from jrp_buyer.reports.summaries import write_json, write_text
from jrp_buyer.reports.workbook import write_workbook
from jrp_lib.engine.baselines import fixed_interval, uncoordinated
from jrp_lib.errors import JRPError
from jrp_lib.runtime.publishing import publishing, versions
from jrp_lib.solution import Solution

FILES = ("orders.csv", "plan.csv", "plan.json", "plan.xlsx", "report.html", "summary.json")
FORMAT_VERSION = 1
_FIELDS = ("method", "status", "expected_cost", "model_cost", "lower_bound", "gap")


def write_results(
    solution: Solution,
    out: str | os.PathLike[str],
    baselines: Mapping[str, Solution] | None = None,
    *,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
) -> None:
    """Write the order, the plan, the workbook, the report and the summary into ``out``: all of them, or none.

    Args:
        baselines: other solutions to report the saving on, by name. By default two are computed: each item ordered
            on its own, and the best fixed order interval.
        notes: remarks for the report and the summary, beside the solution's own.
        warnings: what may make the answer wrong. The report starts with them.
        settings: what the run was asked for, recorded in the summary.
    """
    problem, plan = solution.problem, solution.plan
    notes = [note for note in (*notes, *solution.notes) if note not in warnings]
    if baselines is None:
        baselines = _usual_baselines(solution, notes)
    evaluation = solution.evaluated
    summary = {
        "format_version": FORMAT_VERSION,
        **{name: getattr(solution, name) for name in _FIELDS},
        "costs": evaluation.costs(),
        "n_items": problem.n_items,
        "horizon": problem.horizon,
        "joint_cost": problem.joint_cost,
        "calendar": [problem.periods[t - 1] for t in plan.calendar],
        "savings": plan_tables.savings(solution, baselines),
        "warnings": list(dict.fromkeys(warnings)),
        "notes": notes,
        "settings": dict(settings or {}),
        "versions": versions(),
    }
    orders = plan_tables.orders_now(solution)
    tables = {
        "Order now": orders,
        "Plan": solution.to_frame().round({"expected_order": 6}),
        "Calendar": plan_tables.calendar(problem, ~np.isnan(plan.order_up_to), evaluation),
        "Service": plan_tables.service(problem, evaluation),
    }
    report = render_report(problem, plan, summary, tables)
    with publishing(out) as stage:
        write_csv(orders, stage / "orders.csv", encoding_for(problem))
        write_csv(tables["Plan"], stage / "plan.csv")
        write_workbook(tables | {"Summary": _summary_sheet(summary)}, stage / "plan.xlsx")
        write_text(plan_as_json(plan), stage / "plan.json")
        write_text(report, stage / "report.html")
        write_json(summary, stage / "summary.json")


def _usual_baselines(solution: Solution, notes: list[str]) -> dict[str, Solution]:
    """The two simpler ways to order. One that cannot be had is noted, and does not cost the user the plan."""
    if solution.status == "time_limit":
        notes.append("The time limit was reached, so the savings on simpler ways to order were not computed.")
        return {}
    found = {}
    for name, method in ("Each item on its own", uncoordinated), ("Best fixed interval", fixed_interval):
        try:
            found[name] = method(solution.problem)
        except JRPError as error:
            notes.append(f"{name} is left out of the savings: {error}")
    return found


def _summary_sheet(summary: dict[str, Any]) -> pd.DataFrame:
    rows = [(name, summary[name]) for name in _FIELDS[:-1]] + [("gap, in percent", 100 * summary["gap"])]
    rows += [(f"{name} cost", cost) for name, cost in summary["costs"].items()]
    rows += [(f"saving on: {entry['baseline']}", entry["saving"]) for entry in summary["savings"]]
    warnings, notes = (
        [(kind, text.encode(errors="backslashreplace").decode()) for text in summary[f"{kind}s"]]
        for kind in ("warning", "note")
    )
    return pd.DataFrame(warnings + rows + notes, columns=["name", "value"])
