"""The column of a history that says when an item was out of stock."""

import numpy as np
from numpy.typing import NDArray

from jrp_buyer.tables.headers import VALUES, Grade, meanings
from jrp_buyer.tables.layouts import Layout
from jrp_buyer.tables.numbers import is_number, readings
from jrp_buyer.tables.roles import Roles
from jrp_buyer.tables.table import first
from jrp_buyer.tables.text import Cell, key, listing, quote

_FLAGS = {*VALUES["yes"], *VALUES["no"], *VALUES["in_stock"], *VALUES["no_stock"]}
_SILENT = {"", "none", "null", "na", "nan", "nat"}


def out_of_stock(roles: Roles, layout: Layout, quantity: np.ndarray) -> NDArray[np.bool_]:
    """For each of the layout's quantities, whether the item was out of stock then."""
    marked = _marked_rows(roles).repeat(len(layout.columns))
    if not marked.any():
        return marked
    always = (np.bincount(layout.item, ~marked) == 0) & (np.bincount(layout.item, quantity > 0) > 0)
    if always.any():  # as where today's stock stands beside every sale
        found = (
            f"every row of {listing(np.array(layout.names)[always].tolist())} says out of stock, though some have sales"
        )
        roles.table.warn(f"{found}. Those count as the demand, which may be too low.", column=roles.column["in_stock"])
    return marked & ~always[layout.item]


def _marked_rows(roles: Roles) -> NDArray[np.bool_]:
    """Without a date beside it, a mark is about today, and is not read."""
    table = roles.table
    candidates = [
        candidate
        for candidate in (roles.named("in_stock", Grade.NAMED) if "date" in roles.column else ())
        if candidate.grade <= Grade.USUAL or set(map(key, candidate.contents.sample)) <= _FLAGS
    ]
    if (column := roles.take("in_stock", candidates)) is None:
        return np.zeros(len(table.rows), dtype=bool)
    if (row := first(~table.test(column, lambda cell: key(cell) in _FLAGS | _SILENT or is_number(cell)))) is not None:
        raise table.error(
            f"{quote(table.cell(row, column))} is neither true nor false. Write one of them.", row, column
        )
    asks_if_out = "out" in meanings(table.header[column])

    def is_out(cell: Cell) -> bool:
        if key(cell) in (*_SILENT, *VALUES["in_stock"], *VALUES["no_stock"]):
            return key(cell) in VALUES["no_stock"]
        says_yes = np.nanmax(readings(cell)) > 0 if is_number(cell) else key(cell) in VALUES["yes"]
        return says_yes == asks_if_out

    return table.test(column, is_out)
