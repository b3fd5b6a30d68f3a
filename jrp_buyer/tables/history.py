"""Read a sales history."""

from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from jrp_buyer.tables import limits
from jrp_buyer.tables.choices import check_options
from jrp_buyer.tables.layouts import Layout, find_columns, lay_out
from jrp_buyer.tables.leftovers import check_history_leftovers
from jrp_buyer.tables.lines import drop_lines_without_item, drop_undated_lines, spread_order_fields
from jrp_buyer.tables.numbers import drop_totals, empty_placeholders, read_numbers
from jrp_buyer.tables.options import Options, option
from jrp_buyer.tables.reader import read_table
from jrp_buyer.tables.roles import Roles
from jrp_buyer.tables.selection import select_rows
from jrp_buyer.tables.sources import Source, too_many_cells
from jrp_buyer.tables.statuses import drop_void_lines
from jrp_buyer.tables.stock_outs import out_of_stock
from jrp_buyer.tables.table import Table, first
from jrp_buyer.tables.text import count, listing
from jrp_buyer.tables.units import count_in_one_unit


def read_history(source: Source, **options: Any) -> pd.DataFrame:
    """Read sales from order lines, or from a long or wide table, in a file or a DataFrame.

    The result has the columns ``item``, ``date`` (whole numbers if the periods are numbered) and ``quantity``, and a
    row for each record: nothing is summed, and returns stay negative. ``attrs["understood"]`` says what was read,
    ``attrs["warnings"]`` what may be wrong, and ``attrs["notes"]`` has those warnings and then the routine decisions.
    Rows that the table marks as out of stock add a column ``in_stock``. ``options`` are those of ``read_problem``.
    """
    table = read_table(source, "history", Options(**options))
    check_options(table.options, [table])
    sales = read_sales(table).drop(columns="row")
    if (unknown := sales["quantity"].isna()).any():
        table.note("the empty cells have no row here, so forecast from the table itself, not from these rows.")
        sales = sales[~unknown].reset_index(drop=True)
    sales.attrs = table.findings.as_attrs()
    return sales


def read_sales(table: Table, known_items: Collection[str] = ()) -> pd.DataFrame:
    """A row for each record of a history. ``row`` is its number in the table, and an empty cell's quantity is NaN."""
    drop_totals(table)
    given = len(table.rows)
    roles = Roles(table, known_items)
    spread_order_fields(roles)
    select_rows(roles)
    columns = find_columns(roles)
    if len(table.rows) * len(columns) > limits.MAX_CELLS:
        raise too_many_cells(table.name, limits.MAX_CELLS)
    roles.accounted.update(columns)
    if "date" in roles.column:
        drop_undated_lines(roles)
    if "item" in roles.column:
        drop_lines_without_item(roles)
    returns = drop_void_lines(roles, columns)
    repeats = int(table.repeated().sum())
    factor = count_in_one_unit(roles) if "quantity" in roles.column else None
    if columns:
        layout = lay_out(roles, [roles.column["quantity"]] if "quantity" in roles.column else columns)
        if not layout.is_long:
            empty_placeholders(table, layout.columns)
        quantity = read_numbers(table, layout.columns)
    else:
        layout, quantity = lay_out(roles, [roles.column["item"]]), np.ones((len(table.rows), 1))
    if factor is not None:
        quantity = quantity * np.nan_to_num(read_numbers(table, [factor]), nan=1)
    if (turned := returns[:, None] & (quantity > 0)).any():
        table.note(f"took {count(turned.sum(), 'return')} with a positive quantity off the sales.")
    quantity = np.where(turned, -quantity, quantity).ravel()
    sold_out = out_of_stock(roles, layout, quantity)
    quantity = _settle_empty_cells(layout, np.where(sold_out & np.isnan(quantity), 0, quantity))
    check_history_leftovers(roles, layout)
    roles.conclude()
    _remark_on(layout, quantity, given, repeats)

    periods = np.array(layout.periods, dtype=int if isinstance(layout.periods[0], int) else "datetime64[s]")
    names = pd.array(layout.names, dtype="str").take(layout.item)
    sales = {"item": names, "date": periods[layout.period], "quantity": quantity}
    sales |= {"in_stock": ~sold_out} if sold_out.any() else {}
    return pd.DataFrame(sales | {"row": table.rows.astype(np.int32).repeat(len(layout.columns))}, copy=False)


def _settle_empty_cells(layout: Layout, quantity: np.ndarray) -> np.ndarray:
    table, empty = layout.table, np.isnan(quantity)
    if (index := first(empty)) is None or table.options.missing == "zero":
        return np.nan_to_num(quantity)
    if layout.is_long or empty.all():
        remedy = f"Fill it in or delete the row; {option('missing', 'zero')} reads empty cells as 0."
        raise table.error(f"the cell is empty. {remedy}", *layout.place(index))
    found = f"{count(empty.sum(), 'empty cell')} taken as periods without a record, whose demand is not known"
    remedy = f"If they mean that nothing was sold, pass {option('missing', 'zero')}."
    like_a_pivot_table = empty.mean() > 0.1 and not (quantity == 0).any()
    if like_a_pivot_table:
        table.warn(f"{found}, though no cell holds 0. {remedy}")
    else:
        table.note(f"{found}. {remedy}")
    if len(unsold := np.flatnonzero(np.bincount(layout.item, ~empty) == 0)):
        table.note(f"left out {listing(layout.names[item] for item in unsold)}, whose cells are all empty.")
    return quantity


def _remark_on(layout: Layout, quantity: np.ndarray, given: int, repeats: int) -> None:
    table = layout.table
    if repeats:
        table.note(
            f"{repeats:,} rows are duplicates of earlier ones, and count as further sales. Delete any that are not."
        )
    spellings = Counter(map(str.casefold, layout.names))
    if twins := [name for name in layout.names if spellings[name.casefold()] > 1]:
        table.warn(f"{listing(twins)} differ only in letter case, and count as different items.")
    if (quantity < 0).sum() > (quantity > 0).sum():
        table.warn("most quantities are negative, and count as returns. If these are stock movements, export sales.")
    shape = "" if layout.is_long else f", a {'column' if layout.item_column is None else 'row'} each"
    rows = count(given, "row") if given == len(table.rows) else f"{len(table.rows):,} of {given:,} rows"
    with np.errstate(all="ignore"):  # absurd quantities are refused once they are summed to periods
        total = round(float(np.nansum(quantity)), 2)
    table.state(
        f"{count(len(layout.names), 'item')}{shape}, from {layout.periods[0]} to {layout.periods[-1]}; "
        f"a total quantity of {total:,.12g} in {rows}."
    )
