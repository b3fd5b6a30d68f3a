"""The columns of an items table that speak of time: lead times, open orders and closed periods."""

import re
from datetime import date

import numpy as np
from numpy.typing import NDArray

from jrp_buyer.tables.calendars import DAYS, UNDATED, Calendar, describe_length, locate
from jrp_buyer.tables.items import ItemTable
from jrp_buyer.tables.numbers import read_numbers
from jrp_buyer.tables.periods import is_date, is_period
from jrp_buyer.tables.stock_lists import LEAD_TIMES
from jrp_buyer.tables.table import Table, first
from jrp_buyer.tables.text import as_text, key, quote
from jrp_lib.distributions import Floats

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
Deliveries = list[list[tuple[int, float]]]
"""For each item, the period and quantity of each delivery that is due."""
_IN_DAYS = {"lead_time_days": 1, "lead_time_weeks": 7}


def lead_times(sheet: ItemTable, days: float | None) -> Floats:
    """In periods that last ``days``. Where a row says it in several ways, the first of ``LEAD_TIMES`` holds."""
    leads = sheet.amounts("lead_time")
    for name in filter(sheet.numbers.__contains__, _IN_DAYS):
        given = sheet.numbers[name] * _IN_DAYS[name]
        needed = np.isnan(leads) & ~np.isnan(given)
        if days is None:
            if (row := first(needed & (given > 0))) is not None:
                raise sheet.error(f"{name} cannot be counted in periods: {UNDATED}; or give 'lead_time'.", row, name)
            leads = np.where(needed, 0.0, leads)
            continue
        grace = 1 if days >= DAYS["month"] else 1e-9  # 31 days are one month
        periods = np.maximum(np.ceil((given - grace) / days), given > 0)
        if needed.any():
            shortest, longest = periods[needed].min(), periods[needed].max()
            span = f"{shortest:g}" if shortest == longest else f"{shortest:g} to {longest:g}"
            sheet.table.note(f"{name} was rounded up to periods of {describe_length(days)}: {span}.")
        if (differs := np.abs(leads - periods) > 0).any():
            found = f"for {sheet.which(differs)}, this disagrees with the lead time in another column, which was used"
            sheet.table.warn(f"{found}. Keep one of the two.", column=sheet.column.get(name))
        leads = np.where(needed, periods, leads)
    if not (columns := [name for name in LEAD_TIMES if name in sheet.numbers]):
        return np.zeros(len(leads))
    if (row := first(np.isnan(leads))) is not None and sheet.column.keys().isdisjoint(columns):
        found = f"neither this item nor its supplier, {quote(sheet.suppliers[row] or '')}, has a lead time"
        raise sheet.error(f"{found}. Give one in the suppliers table, with 0 for none.", row, None)
    return sheet.refuse_empty(leads, next((name for name in columns if name in sheet.column), ""))


def open_orders(sheet: ItemTable, calendar: Calendar, leads: Floats) -> Deliveries:
    """Those that the items table itself gives."""
    labels = calendar.labels
    orders: Deliveries = [[] for _ in sheet.names]
    if not sheet.column.keys() & {"in_transit", "arrival_period"}:
        return orders
    if "in_transit" not in sheet.column:
        raise sheet.table.error(
            "there is no column 'in_transit' to say what arrives. Add it.", column=sheet.column["arrival_period"]
        )
    amount_rows, quantities = amounts_in_transit(sheet)
    something = np.bincount(amount_rows, np.abs(quantities), len(orders)) != 0
    dated = sheet.table.filled(sheet.column["arrival_period"]) if "arrival_period" in sheet.column else False
    undated = something & ~np.array(dated)
    is_exported_total = not sheet.lists_orders and "arrival_period" not in sheet.column
    if undated.any() and (calendar.starts_today or is_exported_total):
        totals = np.bincount(amount_rows, quantities, len(orders)) * undated
        orders = undated_deliveries(sheet, totals, leads, sheet.table, sheet.column["in_transit"], "arrival_period")
        something &= ~undated
    if "arrival_period" not in sheet.column:
        if (row := first(something)) is None:
            return orders
        remedy = f"Add a column 'arrival_period' that says when, such as {labels[min(1, len(labels) - 1)]}."
        raise sheet.error(f"this order has no arrival. {remedy}", row, "in_transit")
    due, due_rows = sheet.table.split(sheet.column["arrival_period"], _period_entries)
    filler = ~something[due_rows] & (due.names(0) == "0")  # blanks filled with zeros
    due.keep(~filler)
    due_rows = due_rows[~filler]
    counts = [np.bincount(rows, minlength=len(orders)) for rows in (amount_rows, due_rows)]
    nothing_due = (counts[1] == 0) & ~something
    if (row := first((counts[0] != counts[1]) & ~nothing_due)) is not None:
        found = f"there are {counts[0][row]} quantities in transit and {counts[1][row]} arrival periods"
        raise sheet.error(f"{found}. Give each its own, separated by semicolons.", row, "arrival_period")
    add_dated_deliveries(orders, sheet, due_rows, quantities[~nothing_due[amount_rows]], due, 0, calendar)
    return orders


def amounts_in_transit(sheet: ItemTable) -> tuple[np.ndarray, Floats]:
    """The row and the quantity of each entry under ``in_transit``."""
    amounts, rows = sheet.table.split(sheet.column["in_transit"], _entries)
    return rows, read_numbers(amounts, [0])[:, 0]


def add_dated_deliveries(
    orders: Deliveries,
    sheet: ItemTable,
    rows: np.ndarray,
    quantities: Floats,
    due: Table,
    column: int,
    calendar: Calendar,
) -> None:
    """Each row of ``due`` says when one of the quantities arrives, for the item in that one of the sheet's ``rows``."""
    labels, overdue = calendar.labels, np.zeros(len(orders), dtype=bool)
    arrivals = zip(rows, quantities, locate(due, column, labels, calendar.periods), strict=True)
    for entry, (row, quantity, (period, exact)) in enumerate(arrivals):
        if period < 1 or (period == 1 and not exact):
            if not calendar.starts_today:
                found = f"{quote(due.cell(entry, column))} is before the first period, {labels[0]}"
                remedy = "Count what has arrived in initial_stock, or give a later period."
                raise due.error(f"{found}. {remedy}", entry, column)
            overdue[row] |= quantity > 0
        elif not exact:
            due.note("a delivery between two periods' dates counts from the later period.")
        orders[row].append((max(period, 1), float(quantity)))
    if overdue.any():
        due.warn(
            f"open orders of {sheet.which(overdue)} were due before {labels[0]}, and are taken to arrive now. "
            "Delete any that has come, since the stock holds it, and give a new date to any that is late.",
            column=column,
        )


def undated_deliveries(
    sheet: ItemTable, quantities: Floats, leads: Floats, table: Table, column: int, date_header: str
) -> Deliveries:
    """Each item's quantity comes within its lead time. ``table`` gave them, in this column."""
    table.warn(
        f"nothing says when the open orders of {sheet.which(quantities != 0)} arrive. Each is taken to come as if it "
        f"was placed in the period before the first. A date under {quote(date_header)} would settle it.",
        column=column,
    )
    return [[(max(int(lead), 1), float(due))] if due else [] for lead, due in zip(leads, quantities, strict=True)]


def closed_weekdays(sheet: ItemTable) -> NDArray[np.bool_]:
    """(N, 7): the weekdays, from Monday, on which each item cannot be ordered."""
    closed = np.zeros((len(sheet.names), 7), dtype=bool)
    if "closed_periods" in sheet.column:
        entries, rows = sheet.table.split(sheet.column["closed_periods"], _period_entries)
        weekdays = np.array([_weekday(as_text(cell)) for cell in entries.cells(0)], dtype=int)
        closed[rows[weekdays >= 0], weekdays[weekdays >= 0]] = True
    return closed


def closed_periods(sheet: ItemTable, calendar: Calendar) -> list[list[int]]:
    """For each item, the periods in which it cannot be ordered."""
    labels, periods = calendar.labels, calendar.periods
    falls_on = [[t for t, p in enumerate(periods, 1) if isinstance(p, date) and p.weekday() == d] for d in range(7)]
    closed = [[t for day in calendar.idle_weekdays for t in falls_on[day]] for _ in sheet.names]
    if "closed_periods" not in sheet.column:
        return closed
    entries, rows = sheet.table.split(sheet.column["closed_periods"], _period_entries)
    lists = [re.fullmatch(r"\d{1,3}([ -]+\d{1,3})+", text) and not is_date(text) for text in entries.names(0)]
    if (entry := first(np.array(lists, dtype=bool))) is not None:
        raise entries.error("list each closed period, separated by semicolons, as in 1; 2; 3.", entry, 0)
    weekdays = np.array([_weekday(as_text(cell)) for cell in entries.cells(0)], dtype=int)
    if (entry := first(weekdays >= 0)) is not None and not isinstance(periods[0], date):
        raise entries.error("the demand's periods have no dates, so no weekdays. Give period numbers.", entry, 0)
    if entry is not None and calendar.starts_today and (calendar.days or 0) >= 7:
        sheet.table.note("closed weekdays have no effect, since an order can be placed on another day of its period.")
        falls_on = [[]] * 7
    for row, weekday in zip(rows[weekdays >= 0], weekdays[weekdays >= 0], strict=True):
        closed[row] += falls_on[weekday]
    entries.keep(weekdays < 0)
    rows = rows[weekdays < 0]
    for entry, (period, exact) in enumerate(locate(entries, 0, labels, periods)):
        if period > len(periods) or (period == 1 and not exact):
            sheet.table.note("closed periods outside the demand's horizon have no effect.")
        elif not exact and calendar.starts_today:
            sheet.table.note("a closed date closes the whole period that it lies in.")
            closed[rows[entry]].append(period - 1)
        elif not exact:
            found = f"{quote(entries.cell(entry, 0))} lies between {labels[period - 2]} and {labels[period - 1]}"
            raise entries.error(f"{found}. Give the date of the period that is closed.", entry, 0)
        else:
            closed[rows[entry]].append(period)
    return closed


def _entries(text: str) -> list[str]:
    return re.split(r"[;|\n]", text)


def _period_entries(text: str) -> list[str]:
    """Commas separate periods too, but not within a date such as "Monday, January 6, 2025"."""
    return [part for entry in _entries(text) for part in ([entry] if is_period(entry) else entry.split(","))]


def _weekday(text: str) -> int:
    """0 for Mon or Monday and so on, and -1 for anything else."""
    return next((n for n, day in enumerate(WEEKDAYS) if re.fullmatch(f"{day}s?|{day[:3]}", key(text))), -1)
