"""A plan's report: one HTML page that loads nothing and runs nothing. Its layout is in templates/plan.html."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jrp_buyer.reports.pages import render, units
from jrp_lib.policy import Plan
from jrp_lib.problem import Problem

_MOST_ROWS = 2_000  # of the service table; the order itself is always complete
_MOST_CELLS = 60_000  # of the grid of levels; with more, a browser takes many seconds to open the page


def render_report(problem: Problem, plan: Plan, summary: dict[str, Any], tables: Mapping[str, pd.DataFrame]) -> str:
    """The page, from the summary and the workbook's tables."""
    orders, service = tables["Order now"], tables["Service"]
    dates = [t - 1 for t in plan.calendar]
    shown = min(_MOST_ROWS, _MOST_CELLS // max(len(dates), 1))
    levels = zip(plan.items[:shown], plan.reorder_point[:, dates], plan.order_up_to[:, dates], strict=False)
    demand = sum(item.demand.mean.sum() for item in problem.items)
    return render(
        "plan.html",
        summary=summary,
        periods=problem.periods,
        has={name for table in tables.values() for name in table if table[name].notna().any()},
        orders=orders.to_dict("records"),
        order_value=orders["value"].sum(min_count=1),
        unpriced=orders["value"].isna().sum(),
        fractional=(orders["quantity"] % 1 > 0)[orders["packs"].isna()].any(),
        calendar=tables["Calendar"].to_dict("records"),
        items_per_period=(~np.isnan(plan.order_up_to)).sum(axis=0).tolist(),
        fill_rate=max(0.0, 1 - service["expected_shortage"].sum() / demand) if demand else 1.0,
        shortage=service["expected_shortage"].sum(),
        unreachable=service["within_lead_time"].sum(),
        service=service[:_MOST_ROWS].to_dict("records"),
        levels=[(name, list(map(_rule, s.tolist(), S.tolist()))) for name, s, S in levels],
    )


def _rule(s: float, S: float) -> str:
    return units(S, 1) if s != s or s == S else f"{units(s, 1)} → {units(S, 1)}"
