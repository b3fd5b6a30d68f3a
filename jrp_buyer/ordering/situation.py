"""From a buyer's tables and options to the problem that today's order solves."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jrp_buyer.sales.history import History, tabulate
from jrp_buyer.sales.steps import NUMBERED
from jrp_buyer.tables.calendars import DAYS, Calendar, days_in_period, describe_length
from jrp_buyer.tables.choices import check_options
from jrp_buyer.tables.demands import read_demand
from jrp_buyer.tables.findings import Findings
from jrp_buyer.tables.history import read_sales
from jrp_buyer.tables.item_costs import Defaults
from jrp_buyer.tables.item_timing import WEEKDAYS, closed_weekdays, lead_times
from jrp_buyer.tables.items import ItemTable
from jrp_buyer.tables.matching import match_items, names_in
from jrp_buyer.tables.options import Options
from jrp_buyer.tables.order_book import OrderBook
from jrp_buyer.tables.periods import Period
from jrp_buyer.tables.problems import make_problem
from jrp_buyer.tables.reader import read_table
from jrp_buyer.tables.sources import Source
from jrp_buyer.tables.stock_lists import LEAD_TIMES
from jrp_buyer.tables.suppliers import SupplierTable, read_charges
from jrp_buyer.tables.table import OPEN_ORDERS, Table
from jrp_buyer.tables.text import count, quote
from jrp_lib.demand import Demand, Poisson
from jrp_lib.distributions import Floats
from jrp_lib.errors import InputError, LimitError
from jrp_lib.limits import MAX_ITEM_PERIODS, MAX_PERIODS
from jrp_lib.problem import Problem

RECENT = 26
"""Periods whose mean is an item's rough rate; of days, this many half weeks."""
NO_STOCK = (
    "there is no column of stock, so every shelf is taken to be empty, and the order is too large by whatever you "
    "hold. Add a column 'stock', or name yours with --column initial_stock=HEADER."
)


@dataclass(frozen=True, eq=False)
class Situation:
    """All that is known when an order is to be placed.

    Attributes:
        problem: period 1 is today's. With a history, each item's demand is only Poisson at its recent mean.
        history: its first rows are the problem's items, in order. A forecast may learn from the others too.
        findings: what was read, and every assumption made.
        whole: for each item, whether it is counted in whole units.
        calendar: the problem's periods, as numbers or dates.
        closed_weekdays: (N, 7), from Monday, where periods are days: the closures that come every week.
        descriptions: the items in words, if the stock list has any.
    """

    problem: Problem
    history: History | None
    findings: Findings
    whole: NDArray[np.bool_]
    calendar: Calendar | None = None
    closed_weekdays: NDArray[np.bool_] | None = None
    descriptions: list[str] | None = None

    def label(self, period: int) -> str | None:
        """The name of a period, where today is 1. One past the horizon has a name if the calendar can be continued."""
        if period <= self.problem.horizon:
            return self.problem.periods[period - 1]
        return self.calendar.label(period) if self.calendar else None

    def as_of(self, length: int) -> "Situation":
        """As it stood after ``length`` periods of the history, with today's stock and open orders."""
        if self.history is None:
            raise InputError("Only a sales history can be replayed, not a forecast.", "history")
        history, problem = self.history.head(length), self.problem
        demands = _rough_demand(history, problem.n_items, problem.horizon)
        items = [replace(item, demand=demand) for item, demand in zip(problem.items, demands, strict=True)]
        problem = replace(problem, items=items, periods=_coming_periods(history, problem.horizon))
        return replace(self, problem=problem, history=history, whole=_whole(problem, history), calendar=None)


def read_situation(
    items: Source,
    history: Source | None = None,
    *,
    demand: Source | None = None,
    joint_cost: float | Mapping[str, float] | None = None,
    suppliers: Source | None = None,
    open_orders: Source | None = None,
    period: str | None = None,
    holding_rate: float | None = None,
    service_level: float | None = None,
    fill_rate: float | None = None,
    uses_stock: bool = True,
    **reading: Any,
) -> Situation:
    """Read a stock list with either a sales ``history`` or the user's own forecast, ``demand``.

    The other arguments are the flags of ``jrp order``, and ``reading`` has the options of ``read_problem``.
    ``uses_stock`` is false for a backtest, which sets its own.
    """
    defaults, options = Defaults(holding_rate, service_level, fill_rate), Options(**reading)
    if period is not None and period not in DAYS:
        raise InputError(f"period is {period!r}. Choose day, week or month.", "period")
    if (source := history if demand is None else demand) is None or (history is not None and demand is not None):
        raise InputError("Give either a sales history or, with --demand, your own forecast.", "history")
    tables = [
        read_table(items, "items", options),
        read_table(source, "history" if demand is None else "demand", options),
    ]
    beside = {}
    for kind, given in ("suppliers", suppliers), (OPEN_ORDERS, open_orders):
        if (found := tables[0].sheets_beside.get(kind) if given is None else given) is not None:
            beside[kind] = read_table(found, kind, options)
    tables += beside.values()
    check_options(options, tables)

    sheet = ItemTable(tables[0], names_in(tables[1]), needs_costs=False, described=True)
    if not uses_stock:
        _only_check_stock(sheet, beside.get(OPEN_ORDERS))
    if demand is None:
        sales, others = _read_history(tables[1], sheet, period)
    else:
        sales, others = None, Findings()
        demands, layout = read_demand(tables[1], sheet)
    sellers = SupplierTable(beside["suppliers"], sheet) if "suppliers" in beside else None
    if sellers:
        sellers.pass_on(sheet)
    charges = read_charges(sheet, sellers, joint_cost, may_be_free=True)
    book = OrderBook(beside[OPEN_ORDERS], sheet, tables[:-1]) if OPEN_ORDERS in beside else None

    days = _period_length(sales.days if sales else days_in_period(layout.periods), period, tables[1])
    leads = lead_times(sheet, days)
    weekly = None
    if sales:
        idle = np.zeros(7, dtype=bool)
        if sales.days == 1:
            idle = _days_without_orders(sales, closed := closed_weekdays(sheet), others)
            sales, weekly = sales.until_trading_resumes() if idle.any() else sales, closed | idle
        labels = _coming_periods(sales, _horizon(sheet, leads, days))
        periods: list[Period] = [
            int(label) if sales.step == NUMBERED else date.fromisoformat(label) for label in labels
        ]
        calendar = Calendar(labels, periods, days, True, tuple(np.flatnonzero(idle).tolist()))
        demands = _rough_demand(sales, len(sheet.names), len(labels))
    else:
        calendar = Calendar(layout.labels(), layout.periods, days, True)
    problem = make_problem(sheet, demands, calendar, leads, charges, defaults, book)
    if uses_stock:
        _say_when_today_is(sheet.table.findings, calendar, sales)
    _remark_on_time(sheet, calendar, sales)
    if sales and uses_stock:
        _warn_of_distant_orders(sheet, book, problem, calendar)
    if uses_stock and "initial_stock" not in sheet.numbers:
        sheet.table.warn(NO_STOCK)
    whole = _whole(problem, sales)
    if (loose := ~whole & np.isnan(sheet.amounts("pack_size"))).any():
        sheet.table.note(f"{sheet.which(loose)}: sold in fractions, and so ordered in them. A pack_size would round.")
    findings = sum((table.findings for table in tables), Findings()) + others
    return Situation(problem, sales, findings, whole, calendar, weekly, sheet.descriptions())


def _only_check_stock(sheet: ItemTable, open_orders: Table | None) -> None:
    """A backtest sets its own stock and open orders, so nothing in today's can make its answer wrong."""
    for role in sheet.column.keys() & {"initial_stock", "in_transit", "arrival_period"}:
        sheet.table.only_checked.add(sheet.table.header[sheet.column[role]])
    if open_orders:
        open_orders.only_checked.add(None)


def _read_history(table: Table, sheet: ItemTable, period: str | None) -> tuple[History, Findings]:
    """The history with the listed items first, and what summing it brought to light."""
    rows = read_sales(table, sheet.known_names())
    sales = tabulate(rows, None if pd.api.types.is_numeric_dtype(rows["date"]) else period, up_to_date=True)
    listed = match_items(list(sales.names), table, sheet)
    own, others = np.full(len(sheet.names), -1), np.flatnonzero(listed < 0)
    own[listed[listed >= 0]] = np.flatnonzero(listed >= 0)
    sales = sales.select(np.r_[own, others], [*sheet.names, *(sales.names[n] for n in others)])
    if (idle := (own >= 0) & ~sales.demand()[: len(own)].any(axis=1)).any():
        table.note(f"there is no sale of {sheet.which(idle)}.")
    sold_out = np.r_[sheet.amounts("initial_stock") == 0, np.zeros(len(others), dtype=bool)]
    found = Findings.from_attrs({kind: getattr(sales, kind) for kind in ("warnings", "understood", "notes")})
    return replace(sales, source=table.name, sold_out=sold_out, listed=len(own)), found


def _days_without_orders(history: History, closed: NDArray[np.bool_], findings: Findings) -> NDArray[np.bool_]:
    """The weekdays without trade, unless some item can be ordered on those alone, as for a weekend's market stall."""
    idle = history.idle_weekdays
    if ((closed | idle).all(axis=1) & ~closed.all(axis=1)).any():
        return np.zeros(7, dtype=bool)
    if idle.any():
        names = " or ".join(WEEKDAYS[day].title() for day in np.flatnonzero(idle))
        findings.notes.append(f"The history shows no regular trade on {names}, so no order is placed then.")
    return idle


def _period_length(days: float | None, period: str | None, table: Table) -> float | None:
    """Dates say how long a period is. Where there are none, ``period`` does."""
    if period is None:
        return days
    if days is None:
        table.note(f"each period is taken to last a {period}, as asked.")
        return DAYS[period]
    if days != DAYS[period] and not (period == "day" and days < 7):
        found = f"its periods last {describe_length(days)}, and a forecast is not summed to {period}s"
        raise table.error(f"{found}. Leave --period out.")
    return days


def _horizon(sheet: ItemTable, leads: Floats, days: float | None) -> int:
    """Long enough that its end has no bearing on today's order, within the limits of a problem."""
    beyond = 182 if days == 1 else 24 if days and days >= DAYS["month"] else 52
    most, row = min(MAX_PERIODS, MAX_ITEM_PERIODS // len(leads)), int(leads.argmax())
    if leads[row] + RECENT > most:
        found = f"with a lead time of {count(int(leads[row]), 'period')}, {count(len(leads), 'item')} would need more"
        remedy = "Check the lead time, pass a longer --period, or order for fewer items at once."
        raise LimitError(f"{sheet.table.where(row)}: {found} than the limit of {most:,} periods. {remedy}")
    return min(int(leads[row]) + beyond, most)


def _coming_periods(history: History, horizon: int) -> list[str]:
    if history.step == NUMBERED:
        return [str(period) for period in range(1, horizon + 1)]
    if history.today is None:
        return history.labels(history.length, horizon)
    return [str((pd.Timestamp(history.today) + pd.DateOffset(months=n)).date()) for n in range(horizon)]


def _rough_demand(history: History, n_items: int, horizon: int) -> list[Demand]:
    recent = np.s_[:n_items, -(RECENT * 7 // 2 if history.days == 1 else RECENT) :]
    known = ~history.unknown[recent]
    rates = (np.fmax(history.net[recent], 0) * known).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    return [Poisson(np.full(horizon, rate)) for rate in rates]


def _whole(problem: Problem, history: History | None) -> NDArray[np.bool_]:
    """A fractional pack says that an item is not; else its sales do, unless its minimum order counts whole units."""
    packs, least = np.array([(item.pack_size or 0, item.min_order) for item in problem.items]).T
    sold_whole = history.whole[: problem.n_items] if history else True
    return (packs % 1 == 0) & (sold_whole | ((least > 0) & (least % 1 == 0)))


def _say_when_today_is(findings: Findings, calendar: Calendar, history: History | None) -> None:
    if isinstance(calendar.periods[0], date):
        start = "the first trading day after the history" if calendar.idle_weekdays else "where the history ends"
        why = f"{start}. Sales since then are not seen" if history else "the forecast's first period"
        findings.notes.append(f"The order and the stock are taken to be those of {calendar.labels[0]}, {why}.")


def _remark_on_time(sheet: ItemTable, calendar: Calendar, history: History | None) -> None:
    """Say what a period is, and warn where the items table seems to count otherwise."""
    table, days = sheet.table, calendar.days
    per_period = [name for name in ("holding_cost", "backorder_cost", "lead_time") if name in sheet.numbers]
    if days and per_period:
        table.note(f"a period in {', '.join(map(quote, per_period))} is {describe_length(days)}.")
    if sheet.numbers.keys().isdisjoint(LEAD_TIMES):
        table.note("there is no lead time, so an order is assumed to arrive at once. Add a column 'lead_time_days'.")
    if not history:
        return
    given = np.nan_to_num(sheet.amounts("lead_time"))
    if days and days > 1 and (long := given * days > (92 if (given % 7).any() else 0)).any():
        found = f"the lead time of {sheet.which(long)} is up to {given.max() * days:,.0f} days, since it counts periods"
        table.warn(f"{found} of {describe_length(days)}. If it is in days, head the column 'lead_time_days'.")


def _warn_of_distant_orders(sheet: ItemTable, book: OrderBook | None, problem: Problem, calendar: Calendar) -> None:
    """They are a sign that the history ended long before the orders were exported."""
    latest = np.array([max((t for t, quantity in item.in_transit if quantity), default=0) for item in problem.items])
    leads = problem.lead_times
    if (far := latest - 1 - leads > np.maximum(leads, 28 / (calendar.days or 7))).any():
        source, name = (book, "due_date") if book and far[book.rows].any() else (sheet, "arrival_period")
        source.table.warn(
            f"open orders of {sheet.which(far)} are due far later than an order placed now would come. Period 1, "
            f"{quote(calendar.labels[0])}, is the one after the history: if that is long past, export newer sales.",
            column=source.column.get(name),
        )
