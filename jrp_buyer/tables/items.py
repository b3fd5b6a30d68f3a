"""The items table: costs, stock and ordering rules."""

from collections.abc import Collection

import numpy as np

from jrp_buyer.tables.headers import TABLES, meanings
from jrp_buyer.tables.leftovers import check_item_leftovers
from jrp_buyer.tables.numbers import drop_totals, empty_placeholders, read_numbers
from jrp_buyer.tables.options import option
from jrp_buyer.tables.roles import Roles
from jrp_buyer.tables.selection import select_rows
from jrp_buyer.tables.stock_lists import STOCKS, list_each_item_once, take_description, take_item_columns
from jrp_buyer.tables.table import Table, first
from jrp_buyer.tables.text import ERRORS, as_text, count, key, listing, quote
from jrp_lib.charge import TERMS
from jrp_lib.distributions import Floats
from jrp_lib.errors import InputError

_TEXTS = ("item", "description", "distribution", "supplier", "in_transit", "arrival_period", "closed_periods")
_SHARES = ("service_level", "fill_rate", "holding_rate")


def read_amounts(roles: Roles) -> dict[str, Floats]:
    """The numbers in each column of an items or suppliers table that holds some, NaN where a cell is empty."""
    table = roles.table
    names = [name for name in TABLES[table.kind] if name in roles.column and name not in _TEXTS]
    empty_placeholders(table, [roles.column[name] for name in names if name in TERMS])
    values = read_numbers(table, [roles.column[name] for name in names], [roles.column.get(name) for name in _SHARES])
    for name, column in zip(names, values.T, strict=True):
        if name in _SHARES and "percent" in meanings(table.header[roles.column[name]]) and _are_percent(column):
            table.note(f"the numbers under {table.title(roles.column[name])} were read as percentages.")
            column /= 100
        if name in _SHARES[:2] and (row := first(column >= 1)) is not None:
            found = f"{name} is {column[row]:g}. It must be above 0 and below 1: write 95% as 0.95."
            raise table.error(found, row, roles.column[name])
        if name != "initial_stock" and (row := first(column < 0)) is not None:
            raise table.error(f"{name} is {column[row]:g}. It must be 0 or more.", row, roles.column[name])
    return dict(zip(names, values.T, strict=True))


def _are_percent(values: Floats) -> bool:
    return bool((values > 1).any() and not (values < 1).any())


class ItemTable:
    """The items table, and the position of each known column that it has."""

    def __init__(
        self, table: Table, known_items: Collection[str] = (), needs_costs: bool = True, described: bool = False
    ) -> None:
        self.table = table
        drop_totals(table)
        roles = Roles(table, known_items)
        select_rows(roles)
        self.column = roles.column
        take_item_columns(roles, needs_costs)
        self.names = list_each_item_once(roles)
        self.lists_orders = roles.goes_by_its_name("in_transit")
        check_item_leftovers(roles)
        if described:
            take_description(roles)
        roles.conclude()
        self.numbers = self._numbers(roles)
        self.suppliers = self._suppliers()

    def known_names(self) -> set[str]:
        """The names that another table may give these items, whether or not it is split as this one is."""
        return {*self.names, *self.table.names(self.column["item"])}

    def descriptions(self) -> list[str] | None:
        """Each item's words on one line, if the table has a column of them. A formula's error says nothing."""
        if "description" not in self.column:
            return None
        texts = map(self.table.name_in, self.table.cells(self.column["description"]))
        return ["" if text in ERRORS else " ".join(text.split()) for text in texts]

    def repeat(self, rows: list[int], names: list[str]) -> None:
        """Make an item of each of these rows, under these names. One row may serve an item in several places."""
        shared = np.flatnonzero(np.bincount(rows) > 1)
        for name in filter(self.column.__contains__, STOCKS):
            held = self.table.test(self.column[name], lambda cell: as_text(cell).strip("0.,") != "")
            if held[shared].any():
                row = int(shared[held[shared].argmax()])
                parts = listing(name for own, name in zip(rows, names, strict=True) if own == row)
                remedy = "Give each its own row: under that name, or with a column that --by splits this table by."
                raise self.error(f"this cannot be shared out among {parts}. {remedy}", row, name)
        self.table.keep(rows)
        self.names, self.suppliers = names, [self.suppliers[row] for row in rows]
        self.numbers = {name: values[rows] for name, values in self.numbers.items()}

    def describe(self) -> None:
        suppliers = f" from {count(len(set(self.suppliers)), 'supplier')}" if self.suppliers[0] else ""
        stock = self.numbers.get("initial_stock")
        held = "no column of stock, so 0 of each" if stock is None else f"a total stock of {np.nansum(stock):,.12g}"
        self.table.state(f"{count(len(self.names), 'item')}{suppliers}; {held}.")

    def error(self, message: str, row: int, name: str | None) -> InputError:
        return self.table.error(message, row, self.column.get(name or ""))

    def amounts(self, name: str) -> Floats:
        """A column of numbers, all NaN if the table lacks it."""
        return self.numbers.get(name, np.full(len(self.names), np.nan))

    def which(self, rows: np.ndarray) -> str:
        """The marked items, for a message."""
        return "every item" if rows.all() and len(rows) > 1 else listing(np.array(self.names)[rows].tolist(), 5)

    def refuse_empty(self, values: Floats, name: str) -> Floats:
        """The values, with 0 for an empty cell only where the user has asked for that."""
        if (row := first(np.isnan(values))) is not None and not self.table.options.missing:
            remedy = f"Fill it in, with 0 for none. {option('missing', 'zero')} reads such cells as 0."
            raise self.error(f"the cell is empty. {remedy}", row, name)
        return np.nan_to_num(values)

    def _numbers(self, roles: Roles) -> dict[str, Floats]:
        numbers = read_amounts(roles)
        if "pack_size" in numbers and (numbers["pack_size"] == 0).any():
            self.table.note("a pack_size of 0 was read as no packs.")
            numbers["pack_size"] = np.where(numbers["pack_size"] == 0, np.nan, numbers["pack_size"])
        if "initial_stock" in numbers:
            numbers["initial_stock"] = self.refuse_empty(numbers["initial_stock"], "initial_stock")
        return numbers

    def _suppliers(self) -> list[str | None]:
        column = self.column.get("supplier")
        if column is None or not self.table.names(column, required=False).any():
            return [None] * len(self.names)
        suppliers = list(self.table.names(column))
        spelling: dict[str, str] = {}
        for row, supplier in enumerate(suppliers):
            if (other := spelling.setdefault(key(supplier), supplier)) != supplier:
                found = f"{quote(supplier)} and {quote(other)} would be two suppliers"
                raise self.error(f"{found}. Spell them alike, or clearly apart.", row, "supplier")
        return suppliers
