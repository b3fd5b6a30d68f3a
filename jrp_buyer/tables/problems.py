"""Read a problem from its two tables."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jrp_buyer.tables.calendars import Calendar, days_in_period
from jrp_buyer.tables.choices import check_options
from jrp_buyer.tables.demands import read_demand
from jrp_buyer.tables.findings import Findings
from jrp_buyer.tables.item_costs import Defaults, item_costs
from jrp_buyer.tables.item_timing import closed_periods, lead_times, open_orders
from jrp_buyer.tables.items import ItemTable
from jrp_buyer.tables.matching import names_in
from jrp_buyer.tables.options import Options
from jrp_buyer.tables.order_book import OrderBook
from jrp_buyer.tables.reader import read_table
from jrp_buyer.tables.sources import Source
from jrp_buyer.tables.suppliers import read_charges, unit_sizes
from jrp_buyer.tables.text import count, listing
from jrp_lib.demand import Demand
from jrp_lib.distributions import Floats
from jrp_lib.errors import InputError
from jrp_lib.problem import Item, Problem


def read_problem(
    items: Source, demand: Source, joint_cost: float | Mapping[str, float] | None = None, **options: Any
) -> Problem:
    """Read the items and demand tables, each a DataFrame or the path of a CSV, TSV or xlsx file.

    The reader logs under ``jrp_lib``: at the level WARNING first what may make the answer wrong, then its routine
    decisions, and at the level INFO what it understood.

    Args:
        joint_cost: K, or a mapping from supplier to K. A ``joint_cost`` column in the items table overrides it.
        options: to settle what the tables leave ambiguous: ``encoding``, ``decimal`` ("." or ","), ``date_order``
            ("dmy", "mdy" or "ymd"), ``missing="zero"``, ``ignore_columns``, ``column`` (a mapping from role to header),
            ``where`` (from header to the values of the rows to keep) and ``by`` (headers that split an item).

    Raises:
        InputError: naming the file, row, column and remedy.
    """
    problem, findings = read_problem_and_findings(items, demand, joint_cost, Options(**options))
    for sentence, kind in findings.labelled().items():
        routine = kind == "read" and sentence not in findings.notes
        logging.getLogger("jrp_lib.files.problems").log(logging.INFO if routine else logging.WARNING, sentence)
    return problem


def read_problem_and_findings(
    items: Source, demand: Source, joint_cost: float | Mapping[str, float] | None, options: Options
) -> tuple[Problem, Findings]:
    tables = read_table(items, "items", options), read_table(demand, "demand", options)
    check_options(options, tables)
    sheet = ItemTable(tables[0], names_in(tables[1]))
    charges = read_charges(sheet, None, joint_cost)
    demands, layout = read_demand(tables[1], sheet)
    calendar = Calendar(layout.labels(), layout.periods, days_in_period(layout.periods))
    problem = make_problem(sheet, demands, calendar, lead_times(sheet, calendar.days), charges)
    return problem, tables[0].findings + tables[1].findings


def make_problem(
    sheet: ItemTable,
    demands: Sequence[Demand],
    calendar: Calendar,
    leads: Floats,
    charges: Mapping[str, Any],
    defaults: Defaults | None = None,
    book: OrderBook | None = None,
) -> Problem:
    """Put the parts together. Only today's order has ``defaults``: a plan's tables must say everything."""
    sheet.describe()
    columns = {name: sheet.amounts(name) for name in ("pack_size", "min_order", "unit_cost")}
    columns |= item_costs(sheet, calendar.days, defaults)
    columns |= {"lead_time": leads, "unit_size": unit_sizes(sheet, charges), "initial_stock": _stock(sheet, columns)}
    lists = {name: values.tolist() for name, values in columns.items()}
    due = book.deliveries(calendar, leads) if book else open_orders(sheet, calendar, leads)
    closed = closed_periods(sheet, calendar)
    made = []
    for row, (name, supplier) in enumerate(zip(sheet.names, sheet.suppliers, strict=True)):
        given = {field: values[row] for field, values in lists.items() if not math.isnan(values[row])}
        try:
            made.append(
                Item(name, demands[row], supplier=supplier, in_transit=due[row], closed_periods=closed[row], **given)
            )
        except InputError as error:
            where = sheet.table.where(row, sheet.column.get(error.field or ""))
            raise type(error)(f"{where}: {error}", error.field) from None
    problem = Problem(made, periods=calendar.labels, **charges)
    if late := [item.name for item in made if item.lead_time >= problem.horizon]:
        unit = "Lead times count periods, not days: correct them" if "lead_time" in sheet.column else "Check lead times"
        outcome = "plan, so none is planned"
        if calendar.starts_today:
            outcome = "forecast, so what is ordered rests on demand staying at the mean of the forecast's last third"
        sheet.table.warn(
            f"no order for {listing(late)} can arrive within the {count(problem.horizon, 'period')} of the {outcome}. "
            f"{unit}, or give a longer horizon.",
            column=sheet.column.get("lead_time"),
        )
    return problem


def _stock(sheet: ItemTable, columns: Mapping[str, Floats]) -> Floats:
    stock = sheet.amounts("initial_stock")
    if (impossible := (stock < 0) & ~np.isnan(columns["lost_sale_cost"])).any():
        found = f"the stock of {sheet.which(impossible)} is negative, and was taken as 0: lost sales leave no backlog"
        sheet.table.warn(f"{found}.", column=sheet.column["initial_stock"])
    return np.where(impossible, 0.0, stock)
