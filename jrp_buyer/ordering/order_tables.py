"""An order as tables: a row for each line, and a row for each supplier."""

import re
from typing import Any

import numpy as np
import pandas as pd

from jrp_buyer.ordering.decision import Decision
from jrp_buyer.ordering.stockroom import attribute
from jrp_lib.charge import Charge, reaches
from jrp_lib.distributions import Floats
from jrp_lib.problem import Problem

TERMS = ["min_order_value", "free_freight_value", "freight", "trucks", "truck_fill"]
"""The columns of the suppliers' table that are empty for a supplier without that term."""
_NEARLY_FULL = 0.8  # of the trucks' room: below it, their room is not what set the size of the order
_NEAR_THRESHOLD = 0.02  # of a threshold: the quantities that are tried are about this far apart


def order_lines(problem: Problem, quantities: Floats) -> pd.DataFrame:
    """The content of orders.csv."""
    quantity, prices = np.round(quantities, 6), attribute(problem.items, "unit_cost")
    orders = pd.DataFrame(
        {
            "item": problem.names,
            "quantity": quantity,
            "packs": np.round(quantity / attribute(problem.items, "pack_size")),
            "arrival_period": [label(problem, lead + 1) for lead in problem.lead_times],
            "supplier": [item.supplier for item in problem.items],
            "unit_cost": prices,
            "value": np.round(quantity * prices, 6),
        }
    )
    return orders[quantity > 0].sort_values("supplier", kind="stable", ignore_index=True)


def label(problem: Problem, period: int | None) -> str | None:
    """The name of a period, counted from 1, if it lies within the horizon."""
    return problem.periods[period - 1] if period is not None and period <= problem.horizon else None


def when(period: str) -> str:
    """A period's name in a sentence.

    >>> when("2025-03-03"), when("7")
    ('on 2025-03-03', 'in period 7')
    """
    return f"on {period}" if re.fullmatch(r"\d{4}-\d\d-\d\d", period) else f"in period {period}"


def period_noun(problem: Problem) -> str:
    """What a buyer calls one period."""
    gaps = set(pd.to_datetime(pd.Series(problem.periods), format="%Y-%m-%d", errors="coerce").diff().dt.days[1:])
    monthly = gaps <= {28, 29, 30, 31} and bool(gaps - {28})
    return "day" if gaps == {1} else "week" if gaps == {7} else "month" if monthly else "period"


def supplier_table(problem: Problem, decision: Decision) -> pd.DataFrame:
    """A row for each supplier. Those with an order come first, by its value, and the others by their next date."""
    rows, groups, urgency = [], problem.groups(), []
    for name, own in problem.by_supplier().items():
        _, members = groups[name]
        following = decision.next_order[name]
        row = _order_against_terms(own, decision.quantities[members], decision.unfilled[members])
        closed = sum(1 in item.closed_periods for item in own.items)
        rows.append(
            {"supplier": name, **row, "items": own.n_items, "closed": closed, "next_order": label(problem, following)}
        )
        urgency.append((1 if row["lines"] else following or np.inf, -np.nan_to_num(row["value"])))
    return pd.DataFrame([rows[n] for n in sorted(range(len(rows)), key=urgency.__getitem__)])


def _order_against_terms(problem: Problem, quantities: Floats, unfilled: Floats) -> dict[str, Any]:
    charge, ordered = problem.charge, quantities > 0
    value, size = float(quantities @ problem.unit_costs), float(quantities @ problem.unit_sizes)
    priced = ~np.isnan(attribute(problem.items, "unit_cost"))
    bill, trucks = float(problem.bill(quantities)), float(charge.trucks(size))
    by_truck = ordered.any() and np.isfinite(charge.truck_capacity)
    return {
        "lines": int(ordered.sum()),
        "units": round(quantities.sum(), 6),
        "value": round(value, 6) if priced[ordered].any() else np.nan,
        "charge": bill,
        "min_order_value": charge.min_order_value or np.nan,
        "free_freight_value": charge.free_freight_value if np.isfinite(charge.free_freight_value) else np.nan,
        "freight": round(bill - trucks * charge.joint_cost, 6) if charge.freight_cost and ordered.any() else np.nan,
        "trucks": trucks if by_truck else np.nan,
        "truck_fill": round(size / (trucks * charge.truck_capacity), 6) if by_truck else np.nan,
        "effect_of_terms": _effect_of_terms(problem, quantities, unfilled),
    }


def _effect_of_terms(problem: Problem, quantities: Floats, unfilled: Floats) -> str | None:
    """Why the order differs from the one that would be placed without the supplier's terms."""
    charge = problem.charge
    if not charge.has_terms or np.allclose(quantities, unfilled, rtol=1e-9):
        return None
    value, needed = float(quantities @ problem.unit_costs), float(unfilled @ problem.unit_costs)
    if not quantities.any():
        if not reaches(needed, charge.min_order_value):
            return f"Waits: what is needed today is worth {needed:,.2f}, below the minimum."
        return "Waits for a fuller order."
    if not unfilled.any():
        return "Brought forward: without the terms, nothing would be ordered today."
    size, needed_size = quantities @ problem.unit_sizes, unfilled @ problem.unit_sizes
    trucks = float(charge.trucks(size))
    saved = int(charge.trucks(needed_size) - trucks)
    to_save = "to save a truck" if saved == 1 else f"to save {saved:,} trucks"
    uses_room = size >= _NEARLY_FULL * trucks * charge.truck_capacity
    purpose = "to use the room on the trucks" if uses_room else "to order less often"
    threshold, goal = _threshold_reached(charge, needed, value)
    if goal:
        filled = f"Filled up from {needed:,.2f} to reach {goal}"
        if saved > 0:
            return f"{filled}, and rearranged {to_save}."
        if size > needed_size and value - threshold > _overshoot(problem, quantities, unfilled, threshold):
            return f"{filled}, and by a further {value - threshold:,.2f} {purpose}."
        return f"{filled}."
    if saved > 0:
        return f"Cut down {to_save}."
    if size <= needed_size:
        return "Adjusted to suit the terms."
    return f"Filled up {purpose}." if uses_room else f"Larger, {purpose}."


def _threshold_reached(charge: Charge, needed: float, value: float) -> tuple[float, str]:
    """The highest value that the order reaches only by being filled up, and what that gains. Empty if there is none."""
    minimum, free = charge.min_order_value, charge.free_freight_value
    if free > minimum and reaches(value, free) and not reaches(needed, free):
        return free, "free freight" if reaches(needed, minimum) else "the minimum and free freight"
    return minimum, "" if reaches(needed, minimum) else "the minimum"


def _overshoot(problem: Problem, quantities: Floats, unfilled: Floats, threshold: float) -> float:
    """How far past a threshold an order may land that only aims at it: by a pack, or a new line's smallest order."""
    pack, least = attribute(problem.items, "pack_size", 1), attribute(problem.items, "min_order")
    steps = np.where(unfilled > 0, pack, np.maximum(np.ceil(least / pack), 1) * pack) * problem.unit_costs
    return steps[quantities > unfilled].max(initial=_NEAR_THRESHOLD * threshold)
