"""From sales transactions to demand per period, with an account of every judgement made on the way."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jrp_buyer.sales import cleaning
from jrp_buyer.sales.cleaning import Mask
from jrp_buyer.sales.steps import MIN_HISTORY, NUMBERED, STEPS, Step, describe, place_in_periods
from jrp_buyer.sales.stock_outs import unseen_demand
from jrp_buyer.sales.trading_days import idle_weekdays, next_trading_day, weekdays
from jrp_buyer.tables.calendars import DAYS, YEAR
from jrp_buyer.tables.choices import check_options
from jrp_buyer.tables.findings import Findings
from jrp_buyer.tables.history import read_sales
from jrp_buyer.tables.limits import MAX_HISTORY, MAX_HISTORY_CELLS
from jrp_buyer.tables.options import Options
from jrp_buyer.tables.reader import read_table
from jrp_buyer.tables.sources import Source
from jrp_buyer.tables.text import count, listing, quote
from jrp_lib.distributions import Floats
from jrp_lib.errors import InputError, LimitError
from jrp_lib.limits import MAX_ITEMS, MAX_QUANTITY

SEASONS = {STEPS["day"]: 7, STEPS["week"]: 52, STEPS["month"]: 12, (3, "months"): 4}
LONGEST_STOCK_OUT = 13
"""Weeks, or numbered periods. An item that has had neither stock nor sales for longer seems to have been given up."""


@dataclass(frozen=True, eq=False)
class History:
    """Net sales of N items over n consecutive periods. ``net`` is (N, n), and NaN where the export has no figure."""

    names: tuple[str, ...]
    net: Floats
    start: np.datetime64 | int
    step: Step
    notes: tuple[str, ...] = ()
    """The warnings, and then the routine decisions."""
    warnings: tuple[str, ...] = ()
    understood: tuple[str, ...] = ()
    unseen: Floats | None = None
    """Demand beyond ``net`` where the table says that part of a period is not known, and NaN where most of it is."""
    source: str = "the history"
    rows: NDArray[np.int32] | None = None
    """The row of ``source`` that has each item-period's largest sale."""
    first_fraction: NDArray[np.int64] | None = None
    """For each item, the first period with a record that is not a whole number."""
    sold_out: Mask | None = None
    """The items that are known to have no stock as the history ends."""
    listed: int | None = None
    """If set, findings name only this many first items: the others are there to be learnt from."""
    today: np.datetime64 | None = None
    """The first trading day after the last record, if that is within a period that was left out as partial."""

    @property
    def length(self) -> int:
        return self.net.shape[1]

    @property
    def days(self) -> float | None:
        """The mean length of a period, if they have dates."""
        return None if self.step == NUMBERED else self.step[0] * DAYS[self.step[1].removesuffix("s")]

    @property
    def unknown(self) -> Mask:
        """Where the table itself says that demand is not known: by an empty cell, or as out of stock."""
        return np.zeros(self.net.shape, dtype=bool) if self.unseen is None else np.isnan(self.unseen)

    @property
    def whole(self) -> Mask:
        """The items that were sold in whole units only."""
        if self.first_fraction is None:
            return np.count_nonzero(np.nan_to_num(self.net) % 1, axis=1) == 0
        return self.first_fraction >= self.length

    @property
    def dates(self) -> NDArray[np.datetime64]:
        """The day on which each period starts, if they have dates."""
        return np.asarray(self.start + self.step[0] * np.arange(self.length), "datetime64[D]")

    @property
    def idle_weekdays(self) -> Mask:
        """Where periods are days, the weekdays on which the business does not trade, from Monday."""
        if self.step != STEPS["day"]:
            return np.zeros(7, dtype=bool)
        return idle_weekdays(self.dates[(self.net > 0).any(axis=0)])

    def until_trading_resumes(self) -> Self:
        """With the idle days that follow its end. Each has no sale, and rows only where it had them a week before."""
        if not (idle := self.idle_weekdays).any():
            return self
        end = np.datetime64(self.labels(self.length, 1)[0])
        week_before = self.length - 7 + np.arange((next_trading_day(end, idle) - end).astype(int))
        arrays = {name: cells for name in ("net", "unseen", "rows") if (cells := getattr(self, name)) is not None}
        longer: dict[str, Any] = {name: np.hstack([a, 0 * a[:, week_before]]) for name, a in arrays.items()}
        return replace(self, **longer)

    def labels(self, first: int, count: int) -> list[str]:
        """Names for ``count`` periods after the ``first`` ones: the date each starts on, or its number."""
        starts = self.start + self.step[0] * np.arange(first, first + count)
        return list(map(str, starts if self.step == NUMBERED else starts.astype("datetime64[D]")))

    def head(self, length: int) -> Self:
        """What was known after ``length`` periods."""
        if length >= self.length:
            return self
        unseen, rows = (None if cells is None else cells[:, :length] for cells in (self.unseen, self.rows))
        return replace(self, net=self.net[:, :length], unseen=unseen, rows=rows, sold_out=None, today=None)  # type: ignore[arg-type]

    def select(self, items: NDArray[np.int64], names: list[str]) -> Self:
        """These items, under these names. -1 is one that has no row."""
        fills = {"net": np.nan, "unseen": 0, "rows": 0, "first_fraction": MAX_HISTORY, "sold_out": False}
        arrays = {name: getattr(self, name)[items] for name in fills if getattr(self, name) is not None}
        for name, array in arrays.items():
            array[items < 0] = fills[name]
        return replace(self, names=tuple(names), listed=None, **arrays)

    def demand(self) -> Floats:
        """What customers took: nothing where there is no row, or where returns exceeded sales."""
        return np.fmax(self.net, 0.0)

    def observations(self, season: int) -> tuple[Floats, Findings]:
        """The demand to learn from, NaN where a period says nothing about an item, and what was done to get it."""
        found = Findings()
        demand = self._with_stock_outs(season, found)
        absent = np.isnan(self.net) & ~self.unknown
        if (gaps := cleaning.gaps(np.isnan(self.net), season) & absent.any(axis=0)).any():
            demand[:, gaps] = np.nan
            found.notes.append(
                f"Missing periods: no item has a row for {listing(np.array(self.labels(0, self.length))[gaps])}. Left "
                "out as a closure or a gap in the export; a row with quantity 0 makes such a period count as no demand."
            )
        self._leave_out_before_launch(demand, absent, found)
        if zeros := int((absent & (demand == 0)).sum()):
            found.notes.append(
                f"Missing periods: {zeros:,} of {absent.size:,} item-periods have no row, and count as 0."
            )
        if (negative := self.net[self.net < 0]).size:
            found.notes.append(
                f"Returns exceed sales in {negative.size:,} of {absent.size:,} item-periods, which count as 0. "
                f"The excess, {-negative.sum():,.10g} units, is left out."
            )
        self._leave_out_wild_sales(demand, found)
        self._leave_out_unfinished(demand, found)
        self._judge_closing_zeros(demand, found)
        return demand, found

    @property
    def _year(self) -> int:
        return round(YEAR / self.days) if self.days else 0

    def _which(self, items: Mask | NDArray[np.int64]) -> str:
        return listing(self.names[item] for item in np.arange(len(self.names))[items] if self._is_listed(item))

    def _is_listed(self, item: int) -> bool:
        return self.listed is None or item < self.listed

    def _with_stock_outs(self, season: int, found: Findings) -> Floats:
        demand = self.demand()
        if self.unseen is None:
            return demand
        closed = cleaning.habitual(np.asarray(np.isnan(self.net).all(axis=0)), season)  # blank on Sundays
        unseen = np.where(closed, 0.0, self.unseen)
        if unknown := int(np.isnan(unseen).sum()):
            found.notes.append(
                f"Demand is not known in {unknown:,} of {demand.size:,} item-periods, which are left out."
            )
        if partly := int((unseen > 0).sum()):
            found.notes.append(f"Demand is only partly known in {count(partly, 'item-period')}, and was scaled up.")
        return demand + unseen

    def _leave_out_before_launch(self, demand: Floats, absent: Mask, found: Findings) -> None:
        unlaunched = cleaning.before_launch(demand, absent, cleaning.trading(demand, self.days == 1))
        demand[unlaunched] = np.nan
        new, once = unlaunched.any(axis=1), (demand > 0).sum(axis=1) == 1
        if names := self._which(new & ~once):
            found.notes.append(f"Missing periods: taken as new, and fitted from their first sale on: {names}.")
        if names := self._which(new & once):
            found.warnings.append(f"Sold only in the last period, and taken as new items that will go on so: {names}.")

    def _leave_out_wild_sales(self, demand: Floats, found: Findings) -> None:
        cases, (lone, jumped) = [], cleaning.wild_sales(demand, self._year)
        if names := self._which(jumped):
            found.warnings.append(
                f"Sales have just jumped far beyond all earlier ones, and the forecast follows them: {names}. If that "
                "will not last, mark those periods as not known, or order less."
            )
        for item, period in sorted(lone, key=lambda cell: -demand[cell]):
            row = "" if self.rows is None else f" ({self.source}, row {self.rows[item, period]})"
            sale = f"{demand[item, period]:,.10g} of {quote(self.names[item])} in period {self.labels(period, 1)[0]}"
            cases += [sale + row] if self._is_listed(item) else []
            demand[item, period] = np.nan
        if cases:
            more = f"; and {len(cases) - 5:,} more" if len(cases) > 5 else ""
            found.warnings.append(
                f"Far beyond the item's other sales, and so left out as a slip or a one-off: {'; '.join(cases[:5])}"
                f"{more}. If such an order will come again, add it by hand."
            )

    def _leave_out_unfinished(self, demand: Floats, found: Findings) -> None:
        lag, idle = 7 if self.step == STEPS["day"] else 1, self.idle_weekdays
        is_open = ~idle[weekdays(self.dates)] if idle.any() else np.ones(self.length, dtype=bool)
        if len(blank := cleaning.closing_blank(demand, is_open, lag, self._year)):
            demand[:, blank], is_open[blank] = np.nan, False
            found.warnings.append(
                f"The history ends with {count(len(blank), 'period')} without any sale, from "
                f"{self.labels(blank[0], 1)[0]}: left out as a closure, or as yet to come. Delete any period that is "
                "yet to come, as the forecast starts after it. If sales really stopped, the forecast is too high."
            )
        last = int(np.flatnonzero(is_open)[-1])
        if share := cleaning.unfinished_share(demand[:, : last + 1], lag, self._year):
            demand[:, last] = np.nan
            found.warnings.append(
                f"The last period{' with sales' if len(blank) else ''}, {self.labels(last, 1)[0]}, has only "
                f"{max(share, 0.01):.0%} of the usual sales, so it seems unfinished and is left out. If it is, delete "
                "it, and it will be the first that is forecast. If sales really fell, the forecast is too high."
            )

    def _judge_closing_zeros(self, demand: Floats, found: Findings) -> None:
        silence = cleaning.closing_silence(demand, cleaning.trading(demand, self.days == 1))
        stopped = np.flatnonzero(silence)
        stopped = stopped[np.argsort(-np.nansum(demand[stopped], axis=1), kind="stable")]
        out = np.zeros(len(stopped), dtype=bool)
        if self.sold_out is not None:
            out = self.sold_out[stopped] & (silence[stopped] * (self.days or 7) <= 7 * LONGEST_STOCK_OUT + 1)
        for item in stopped[out]:
            demand[item, -silence[item] :] = np.nan
        if names := self._which(stopped[out]):
            found.warnings.append(
                f"Sales have stopped and the stock is 0, so the closing zeros are left out as a stock-out: "
                f"{names}. Take any item that is no longer sold off the list."
            )
        if names := self._which(stopped[~out]):
            found.warnings.append(
                f"Sales have stopped, and the closing zeros count as no demand: {names}. If an item "
                "was out of stock, say so with a column in_stock, or with empty cells in a wide table."
            )


def load_history(source: Source, period: str | None = None, **reading: Any) -> History:
    """Read a table of sales and sum it. Unlike the rows of ``read_history``, this keeps what empty cells say."""
    table = read_table(source, "history", Options(**reading))
    check_options(table.options, [table])
    rows = read_sales(table)
    rows.attrs = table.findings.as_attrs()
    return replace(tabulate(rows, period), source=table.name)


def tabulate(rows: pd.DataFrame, period: str | None = None, *, up_to_date: bool = False) -> History:
    """Sum rows of ``item, date, quantity`` to days, weeks or months; by default, to the dates' own spacing.

    A row whose quantity is NaN, or whose ``in_stock`` is false, is not known. Weeks made of days start on Monday or,
    if ``up_to_date`` and that would cut the last one short, end with the last day.
    """
    if period is not None and period not in STEPS:
        raise InputError(f"period is {period!r}. Choose day, week or month.", "period")
    findings = Findings.from_attrs(rows.attrs)
    rows = _within_the_records(rows)
    if rows.empty:
        raise InputError("The history has no sales. Give it rows of item, date and quantity.")
    if returns := int((rows["quantity"] < 0).sum()):
        findings.notes.append(f"Returns: negative quantities ({returns:,}) are set against sales in the same period.")
    placed = place_in_periods(rows["date"].to_numpy(), period, up_to_date, findings)
    items, names = pd.factorize(rows["item"])
    _check_size(len(names), placed.length, placed.span)

    item, recorded = items[placed.record], rows["quantity"].to_numpy(float)[placed.record]
    quantity, filled = np.nan_to_num(recorded / placed.parts, copy=False), ~np.isnan(recorded)
    cell, size = item * placed.length + placed.period, len(names) * placed.length
    net = np.bincount(cell, quantity, size).round(9).astype(float, copy=False)
    if not np.abs(net).max() <= MAX_QUANTITY:
        name = names[int(np.abs(net).argmax()) // placed.length]
        raise LimitError(f"Item {name!r} sells over {MAX_QUANTITY:,.0f} units in a period. Count it in larger units.")
    net[np.bincount(cell, filled, size) == 0] = np.nan
    first_fraction, fractional = np.full(len(names), MAX_HISTORY), filled & (recorded != recorded.round())
    np.minimum.at(first_fraction, item[fractional], placed.period[fractional])

    history = History(tuple(names), net.reshape(len(names), -1), placed.start, placed.step, today=placed.today)
    history = replace(history, first_fraction=first_fraction)
    known = filled & rows["in_stock"].to_numpy(bool)[placed.record] if "in_stock" in rows else filled
    if not known.all():
        unseen = np.zeros(history.net.shape)
        unseen[: item.max() + 1] = unseen_demand(item, placed.period, placed.day, quantity, known, placed.lengths)
        history = replace(history, unseen=unseen)
    if "row" in rows:
        numbers = _rows_of_largest(cell, quantity, rows["row"].to_numpy()[placed.record], size)
        history = replace(history, rows=numbers.reshape(history.net.shape))

    span = f"{history.labels(0, 1)[0]} to {history.labels(placed.length - 1, 1)[0]}"
    figures = f"{rows['quantity'].count():,} sales figures"
    summary = f"Summed {figures} to one per {describe(placed.step)}: {placed.length:,} periods, {span}."
    return replace(history, **(Findings(notes=[summary]) + findings + Findings(understood=[summary])).as_attrs())


def _within_the_records(rows: pd.DataFrame) -> pd.DataFrame:
    """Without the items that have only empty cells, and the empty periods at either end, such as months to come."""
    if (filled := rows["quantity"].notna()).all():
        return rows
    dates, items = rows["date"][filled], rows["item"][filled].unique()
    return rows[rows["date"].between(dates.min(), dates.max()) & rows["item"].isin(items)]


def _rows_of_largest(cell: NDArray[np.int64], quantity: Floats, rows: np.ndarray, size: int) -> NDArray[np.int32]:
    largest, found = np.full(size, -np.inf), np.zeros(size, dtype=np.int32)
    np.maximum.at(largest, cell, quantity)
    top = quantity == largest[cell]
    found[cell[top]] = rows[top]
    return found


def _check_size(n_items: int, length: int, span: str) -> None:
    if length < MIN_HISTORY:
        raise InputError(
            f"The history ({span}) has {max(length, 0)} whole periods, and a forecast needs {MIN_HISTORY}. "
            "Export a longer history, or use shorter periods."
        )
    if n_items > MAX_ITEMS or length > MAX_HISTORY or n_items * length > MAX_HISTORY_CELLS:
        raise LimitError(
            f"The history ({span}) has {n_items:,} items and {length:,} periods; the limits are {MAX_ITEMS:,} items, "
            f"{MAX_HISTORY:,} periods and {MAX_HISTORY_CELLS:,} item-periods. Look for a mistyped date, "
            "sum to longer periods, or split the file."
        )
