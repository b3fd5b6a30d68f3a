"""Order lines: give each the fields of its order, and leave out those that are no item's sale on any date."""

import re

import numpy as np
import pandas as pd

from jrp_buyer.tables.headers import Grade, meanings
from jrp_buyer.tables.options import pair_option
from jrp_buyer.tables.roles import Roles
from jrp_buyer.tables.table import combined, first_rows
from jrp_buyer.tables.text import as_text, count

_TOTAL = re.compile(r"^(grand |sub-? ?)?totals?\b|\btotal$", re.IGNORECASE)
_UNKNOWN = frozenset(["NA", "N/A", "n/a", "NaN", "nan", "NaT", "NULL", "null", "None", "\\N"])


def spread_order_fields(roles: Roles) -> None:
    """Some exports give an order's date, status and place on its first line only. They hold for all its lines."""
    table = roles.table
    dates = roles.columns("date", Grade.NAMED)
    if not dates or not (orders := roles.columns("order", Grade.NAMED)):
        return
    asked = [table.find(header) for header in (*dict(table.options.where), *table.options.by)]
    shared = [j for name in ("status", "kind", "cancelled", "place", "currency") for j in roles.columns(name)]
    partly_filled = [j for j in {*dates, *shared, *asked} if j is not None and not table.filled(j).all()]
    if not partly_filled:
        return
    order, rows = table.codes[:, orders[0]], np.arange(len(table.rows))
    undated = ~table.codes[:, dates].any(axis=1)
    numbers = np.where(order != 0, order, len(table.pool) + rows)  # a dated row without a number is its own order
    numbers = combined(numbers[np.maximum.accumulate(np.where((order == 0) & undated, 0, rows))])
    copy_from_first_lines(roles, partly_filled, first_rows(numbers)[numbers])


def copy_from_first_lines(roles: Roles, columns: list[int], heads: np.ndarray) -> list[int]:
    """Fill those of the columns that only first lines use, and return them. ``heads`` has each row's first line."""
    table, later = roles.table, heads != np.arange(len(heads))
    of_the_order = [j for j in columns if meanings(table.header[j]).isdisjoint({"item", "line"})]
    copied = [j for j in of_the_order if not table.filled(j)[later].any()]
    table.codes[:, copied] = table.codes[:, copied][heads]
    roles.rows_changed()
    return copied


def drop_undated_lines(roles: Roles) -> None:
    """Totals have no date, and a database may say that it knows none. Any other missing date is refused later."""
    table, column = roles.table, roles.column["date"]
    if (undated := ~table.filled(column)).any():
        cells = table.codes[undated]
        totals = [code for code in np.unique(cells) if _TOTAL.search(as_text(table.pool[code]))]
        undated[undated] = np.isin(cells, totals).any(axis=1)
        table.drop(undated, "of totals")
    if (unknown := table.test(column, _UNKNOWN.__contains__)).any():
        table.warn(
            f"the date of {count(unknown.sum(), 'row')} is not known, so those sales are missing.", column=column
        )
        table.drop(unknown, "whose date is not known")
    roles.rows_changed()


def drop_lines_without_item(roles: Roles) -> None:
    """Tips, postage and subtotals have no item."""
    table, item = roles.table, roles.column["item"]
    blank = table.test(item, lambda cell: as_text(cell) == "")
    if not blank.any():
        return
    named = table.codes[~blank, item]
    if not blank[0] and blank.mean() >= 0.5 and pd.Index(named).is_unique and "date" in roles.column:
        table.warn("each item is named once, and was taken to hold for the rows below it.", column=item)
        table.codes[:, item] = named[np.cumsum(~blank) - 1]
        table.drop(~table.filled(roles.column["date"]), "without a date, as headings have none")
    else:
        others = [j for j in roles.columns("item", Grade.NAMED) if len(np.unique(table.codes[blank, j])) > 3]
        if "item" not in roles.chosen and (blank.mean() > 0.5 or (others and blank.mean() > 0.05)):
            header = as_text(table.header[others[0]]) if others else "HEADER"
            found = f"{blank.mean():.0%} of the rows have no item here, and were left out"
            table.warn(
                f"{found}. To name items by another column, pass {pair_option('column', 'item', header)}.", column=item
            )
        table.drop(blank, "without an item, as tips and postage have none")
    roles.rows_changed()
