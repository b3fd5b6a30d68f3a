"""A table of open orders, with a row for each line, and the deliveries that it makes due."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from jrp_buyer.tables.calendars import Calendar
from jrp_buyer.tables.evidence import take_item
from jrp_buyer.tables.headers import VALUES, Grade, meanings, role
from jrp_buyer.tables.item_timing import (
    Deliveries,
    add_dated_deliveries,
    amounts_in_transit,
    open_orders,
    undated_deliveries,
)
from jrp_buyer.tables.items import ItemTable
from jrp_buyer.tables.matching import match_some_items
from jrp_buyer.tables.numbers import drop_totals, empty_placeholders
from jrp_buyer.tables.open_lines import (
    AMOUNTS,
    DIALECT,
    drop_finished_lines,
    spread_purchase_fields,
    status_columns,
    take_flags,
)
from jrp_buyer.tables.periods import is_coded_date, is_date
from jrp_buyer.tables.roles import Roles
from jrp_buyer.tables.selection import item_names, select_rows, ways_to_split
from jrp_buyer.tables.table import Table, first
from jrp_buyer.tables.text import as_text, count, key
from jrp_lib.distributions import Floats
from jrp_lib.problem import number


class OrderBook:
    """The lines still to come: each has one of the ``quantities``, for the item in one of the sheet's ``rows``.

    ``others`` are the tables that are read with this one.
    """

    def __init__(self, table: Table, sheet: ItemTable, others: Sequence[Table]) -> None:
        self.table, self.sheet = table, sheet
        self.rows, self.quantities = np.zeros(0, dtype=int), np.zeros(0)
        drop_totals(table)
        given, roles = len(table.rows), Roles(table, sheet.known_names())
        self.column = roles.column
        if given:
            spread_purchase_fields(roles)
            _select_lines(roles, {header for other in others for header in other.answered})
        elif "item" not in roles.chosen and not any(map(role("item").match, table.header)):
            raise roles.missing("item")
        if len(table.rows):
            self._read(roles)
        table.state(
            f"{self.quantities.sum():,.12g} units of {count(len(set(self.rows)), 'item')} are still to come, "
            f"in {len(self.rows):,} of {count(given, 'row')}."
        )

    def _read(self, roles: Roles) -> None:
        table, flags = self.table, _take_columns(roles)
        nameless = table.names(self.column["item"], required=not table.filled(self.column["item"]).any()) == ""
        if (row := first(nameless & table.filled(self._amounts))) is not None:
            table.warn("a line with a quantity and no item is not counted. Name any that is for stock.", row)
        table.drop(nameless, "without an item")
        quantities = drop_finished_lines(roles, flags) if len(table.rows) else self.quantities
        if len(quantities):
            number(quantities.sum(), "the quantity on order", owner=f"{table.where(int(quantities.argmax()))}: ")
            lines, names = item_names(table, self.column["item"])
            rows = match_some_items(names, table, self.sheet)[lines]
            table.keep(rows >= 0)
            roles.rows_changed()
            self.rows, self.quantities = rows[rows >= 0], quantities[rows >= 0]
            self._check_leftovers(roles)
        roles.conclude()

    @property
    def _amounts(self) -> int:
        return self.column["ordered" if "ordered" in self.column else "outstanding"]

    def _check_leftovers(self, roles: Roles) -> None:
        table = self.table
        of_what_has_come = ["outstanding", "received"]
        roles.doubt(["due_date", *(of_what_has_come if self.column.keys().isdisjoint(of_what_has_come) else [])])
        for column in roles.columns("place", Grade.NAMED):
            if len(roles.contents(column).sample) > 1:
                found = f"the orders for {table.examples(column)} were all counted"
                roles.warn_of(column, f"{found}. {ways_to_split(table, column)}")
        for column in _unit_columns(roles):
            if (other := self._in_other_units(column)).any():
                found = f"{table.examples(column, other)} may not be the unit that the stock is counted in"
                items = table.examples(self.column["item"], other)
                roles.warn_of(column, f"{found}, for {items}. Nothing was converted.")
        said = [meanings(header, DIALECT) for header in table.header]
        if any("customer" in words for words in said) and not any("supplier" in words for words in said):
            table.warn("this names customers and no supplier, yet its lines were counted as goods that will come in.")
        if (row := first(repeats := table.repeated())) is not None:
            found = (
                f"this repeats an earlier line. Such repeats, in {count(repeats.sum(), 'row')}, count as further orders"
            )
            table.warn(f"{found}. Delete any that is not one.", row)

    def _in_other_units(self, column: int) -> np.ndarray:
        """The lines whose unit is not that of the items table or, if that gives none, not a single piece."""

        def units(table: Table, column: int) -> np.ndarray:
            words = (key(cell).removesuffix("s") for cell in table.cells(column))
            return np.array(["each" if word in VALUES["single"] else word for word in words], dtype=object)

        stock = [units(self.sheet.table, j)[self.rows] for j in _unit_columns(Roles(self.sheet.table))]
        return self.table.filled(column) & (units(self.table, column) != (stock[0] if stock else "each"))

    def deliveries(self, calendar: Calendar, leads: Floats) -> Deliveries:
        """Those of the lines, and the items table's own for an item that has no line."""
        table, sheet, column = self.table, self.sheet, self.column.get("due_date")
        self._supersede()
        orders = open_orders(sheet, calendar, leads)
        dated = np.zeros(len(self.rows), dtype=bool)
        if column is not None:
            empty_placeholders(table, [column])
            dated = table.filled(column)
            due = replace(table, codes=table.codes[dated], rows=table.rows[dated])
            add_dated_deliveries(orders, sheet, self.rows[dated], self.quantities[dated], due, column, calendar)
            numbered = first(due.test(column, lambda cell: not (is_date(cell) or is_coded_date(cell))))
            if (
                numbered is not None
                and isinstance(calendar.periods[0], date)
                and table.header[column] != "arrival_period"
            ):
                found = f"a number was read as a period, where 1 is {calendar.labels[0]}, and not as a week of the year"
                due.warn(f"{found}. A date would settle it.", numbered, column)
        if not dated.all():
            totals = np.bincount(self.rows, self.quantities * ~dated, len(orders)).astype(float)
            header = "due_date" if column is None else as_text(table.header[column])
            undated = undated_deliveries(sheet, totals, leads, table, self._amounts, header)
            orders = [own + more for own, more in zip(orders, undated, strict=True)]
        return orders

    def _supersede(self) -> None:
        """A stock list's total on order is that of the same lines, so an item with a line here loses it."""
        sheet, name = self.sheet, self.table.name
        if (column := sheet.column.get("in_transit")) is None:
            return
        listed = np.bincount(*amounts_in_transit(sheet), len(sheet.names))
        here = np.bincount(self.rows, self.quantities, len(sheet.names))
        both, agree = (listed != 0) & (here > 0), np.isclose(listed, here)
        if (both & agree).any():
            sheet.table.note(f"what is on order of {sheet.which(both & agree)} is in {name} too, and counts once.")
        if (row := first(both & ~agree)) is not None:
            found = f"for {sheet.which(both & ~agree)}, this differs from {name}, and only the lines there were counted"
            sizes = f"{listed[row]:,.12g} here, and {here[row]:,.12g} there"
            sheet.table.warn(f"{found}: {sizes}. Add any order that it lacks.", row, column)
        if (alone := (listed != 0) & (here == 0)).any():
            found = f"this was counted for {sheet.which(alone)}, though {name} has no such open line"
            sheet.table.warn(f"{found}. Delete any order that is no longer to come.", column=column)
        for own in sheet.column.keys() & {"in_transit", "arrival_period"}:
            sheet.table.codes[here > 0, sheet.column[own]] = 0


def _select_lines(roles: Roles, shared: set[str]) -> None:
    """Apply ``where``. Under a header that other tables share, a status is theirs, and a value may have no line."""
    table = roles.table
    theirs = [j for j in status_columns(roles) if key(table.header[j]) in shared]
    own = [(header, value) for header, value in table.options.where if table.find(header) not in theirs]
    if len(own) < len(table.options.where):
        table.note("--where was not applied to the status here, since another table has the same header.")
        table.options = replace(table.options, where=own)
    settled = [j for j in status_columns(roles) if any(table.find(header) == j for header, _ in own)]
    select_rows(roles, may_lack=shared)
    roles.accounted.update(settled)


def _take_columns(roles: Roles) -> dict[int, str]:
    """Give each role its column. Returns the columns that mark a line as finished."""
    flags = take_flags(roles)
    take_item(roles)
    for name in AMOUNTS:
        if (
            column := roles.take(name, [c for c in roles.named(name, Grade.NAMED) if not c.contents.is_dated])
        ) is not None:
            roles.table.refuse_merged(column)
    if roles.column.keys().isdisjoint({"ordered", "outstanding"}):
        raise roles.missing("ordered")
    roles.take("due_date", roles.named("due_date", Grade.NAMED))
    return flags


def _unit_columns(roles: Roles) -> list[int]:
    return [j for j in roles.columns("unit", Grade.NAMED) if roles.contents(j).is_text]
