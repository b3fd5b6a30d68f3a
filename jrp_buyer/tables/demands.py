"""The demand table: a mean, and perhaps a spread and a distribution, for each item and period."""

import numpy as np

from jrp_buyer.tables.items import ItemTable
from jrp_buyer.tables.layouts import Layout, find_columns, lay_out, refuse_duplicates
from jrp_buyer.tables.leftovers import check_demand_leftovers
from jrp_buyer.tables.matching import match_items
from jrp_buyer.tables.numbers import drop_totals, read_numbers
from jrp_buyer.tables.options import option
from jrp_buyer.tables.periods import check_consecutive, describe_periods
from jrp_buyer.tables.roles import Roles
from jrp_buyer.tables.selection import select_rows
from jrp_buyer.tables.table import Table, each_distinct, first
from jrp_buyer.tables.text import count, key, listing, plain, quote
from jrp_lib.demand import Demand, NegativeBinomial, Normal, Poisson
from jrp_lib.errors import InputError, LimitError
from jrp_lib.limits import MAX_QUANTITY, check_size

_OPTIONAL = ("sd", "distribution")
_DISTRIBUTIONS = {key(name): name for name in ("poisson", "normal", "negative_binomial", "")}
_ROUNDING = 0.0051  # how far an sd written with two decimals may be from the square root of the mean


def read_demand(table: Table, items: ItemTable) -> tuple[list[Demand], Layout]:
    """Each item's demand, in the order of the items table. An item that the demand table lacks has none."""
    drop_totals(table)
    roles = Roles(table, items.known_names())
    select_rows(roles)
    layout, rows = _known_items_only(roles, find_columns(roles), items)
    try:
        check_size(len(items.names), len(layout.periods))
    except LimitError as error:
        raise LimitError(f"{table.name}: {error}") from None
    roles.accounted.update(layout.columns)
    found = {name: roles.take(name) for name in _OPTIONAL}
    if not layout.is_long and (columns := [column for column in found.values() if column is not None]):
        raise table.error(
            "a wide table holds only means. Use the columns item, period, mean and sd.", column=columns[0]
        )
    roles.doubt(_OPTIONAL)
    refuse_duplicates(layout)
    check_demand_leftovers(roles, layout)
    roles.conclude()
    check_consecutive(table, layout.periods, layout.period_error)

    # `cell[n, t]` is the flat index of the quantity for item n and period t, or -1 if the table has none.
    cell = np.full((len(items.names), len(layout.periods)), -1)
    cell[rows[layout.item], layout.period] = np.arange(len(layout.item))
    unsold = (cell < 0).all(axis=1)
    mean, sd = _quantities(layout, found["sd"], cell, items.names)
    kinds = np.where(unsold, "poisson", _distributions(layout, found["distribution"], rows, items))
    has_sd = ~np.isnan(sd).all(axis=1)
    if found["sd"] is not None and (assumed := [items.names[n] for n in np.flatnonzero(~has_sd & (kinds == ""))]):
        table.note(f"the sd of {listing(assumed)} is empty throughout, so demand is Poisson.")
    kinds = np.where(kinds != "", kinds, np.where(has_sd, "normal", "poisson"))
    near_poisson = np.abs(sd - np.sqrt(mean)) <= _ROUNDING
    if overruled := list(np.flatnonzero((kinds == "poisson") & (~near_poisson & ~np.isnan(sd)).any(axis=1))):
        table.note(f"ignored the sd of {listing(items.names[n] for n in overruled)}: their demand is Poisson.")
    sd = np.where(np.isnan(sd) & (mean == 0), 0.0, sd)
    sd = np.where((kinds == "negative_binomial")[:, None] & near_poisson, np.maximum(sd, np.sqrt(mean)), sd)
    _check_spread(table, found["sd"], cell, items.names, kinds, mean, sd)

    size = f"{count(len(layout.names), 'item')}, {describe_periods(layout.periods)}"
    table.state(f"{size}; a total demand of {round(mean.sum(), 2):,.12g}.")
    families = {"normal": Normal, "negative_binomial": NegativeBinomial}
    return [
        Poisson(m) if kind == "poisson" else families[kind](m, s) for kind, m, s in zip(kinds, mean, sd, strict=True)
    ], layout


def _known_items_only(roles: Roles, columns: list[int], items: ItemTable) -> tuple[Layout, np.ndarray]:
    """The layout without the items that the items table lacks, and the row there of each that is left."""
    layout = lay_out(roles, columns)
    rows = match_items(layout.names, layout.table, items, layout.item_error)
    if (rows >= 0).all():
        return layout, rows
    row_of = dict(zip(map(plain, layout.names), rows, strict=True))
    known = (rows[layout.item] >= 0).reshape(-1, len(columns))
    roles.table.keep(known.any(axis=1))
    roles.rows_changed()
    roles.accounted.update(columns)
    layout = lay_out(roles, [column for column, wanted in zip(columns, known.any(axis=0), strict=True) if wanted])
    rows = np.array([row_of[plain(name)] for name in layout.names])
    if (stranger := first(rows < 0)) is not None:  # in a wide table that is split by a column
        found = f"item {quote(layout.names[stranger])} is not in {items.table.name}"
        raise layout.item_error(f"{found}. Add it there, or read one part at a time with --where.", stranger)
    return layout, rows


def _quantities(layout: Layout, sd_column: int | None, cell: np.ndarray, names: list[str]) -> tuple[np.ndarray, ...]:
    """The means and standard deviations as (N, T) arrays. An sd is NaN where none is given."""
    table = layout.table
    columns = layout.columns if sd_column is None else [*layout.columns, sd_column]
    values = read_numbers(table, columns)
    if (index := first((values < 0) | (values > MAX_QUANTITY))) is not None:
        row, position = divmod(index, len(columns))
        where, value = table.where(row, columns[position]), values[row, position]
        if value < 0:
            raise InputError(f"{where}: {value:g} is negative. Give 0 or more.")
        raise LimitError(f"{where}: {value:g} is over the limit of {MAX_QUANTITY:g}. Count in larger units.")
    means = values[:, : len(layout.columns)].ravel()
    if not table.options.missing:
        remedy = f"with 0 for no demand, or pass {option('missing', 'zero')}."
        if (index := first(np.isnan(means))) is not None:
            raise table.error(f"the cell is empty. Fill it in, {remedy}", *layout.place(index))
        absent = (cell < 0) & (cell >= 0).any(axis=1, keepdims=True)
        if (index := first(absent)) is not None:
            n, t = divmod(index, cell.shape[1])
            missing = f"item {quote(names[n])} has no row for period {layout.labels()[t]}"
            raise table.error(f"{missing} ({absent.sum():,} missing in all). Add each, {remedy}")
    sds = np.full(len(means), np.nan) if sd_column is None else values[:, -1]
    return np.where(cell < 0, 0.0, np.nan_to_num(means[cell])), np.where(cell < 0, np.nan, sds[cell])


def _distributions(layout: Layout, column: int | None, rows: np.ndarray, items: ItemTable) -> np.ndarray:
    """The name of each item's distribution, empty where neither table gives one. The items table has the last word."""
    kinds = np.full(len(items.names), "", dtype=object)
    if column is not None:
        named, owner = _distribution_names(layout.table, column), rows[layout.item]
        given = np.flatnonzero(named != "")[::-1]  # backwards, so that an item's first row is assigned last
        kinds[owner[given]] = named[given]
        if (row := first((named != "") & (named != kinds[owner]))) is not None:
            found = f"item {quote(items.names[owner[row]])} is {named[row]} here and {kinds[owner[row]]} above"
            raise layout.table.error(f"{found}. Give each item one distribution.", row, column)
    if "distribution" in items.column:
        named = _distribution_names(items.table, items.column["distribution"])
        kinds = np.where(named != "", named, kinds)
    return kinds


def _distribution_names(table: Table, column: int) -> np.ndarray:
    names = each_distinct(lambda cell: _DISTRIBUTIONS.get(key(cell), "unknown"), table.cells(column))
    if (row := first(names == "unknown")) is not None:
        found = f"{quote(table.cell(row, column))} is not a known distribution"
        raise table.error(f"{found}. Write poisson, normal or negative_binomial.", row, column)
    return names


def _check_spread(
    table: Table,
    column: int | None,
    cell: np.ndarray,
    names: list[str],
    kinds: np.ndarray,
    mean: np.ndarray,
    sd: np.ndarray,
) -> None:
    """Refuse an sd that the item's distribution cannot have, naming its cell."""
    counts = (kinds == "negative_binomial")[:, None]
    for wrong, cause in (
        ((kinds != "poisson")[:, None] & np.isnan(sd), "needs an sd. Give it in a column 'sd', or choose poisson"),
        (counts & (sd**2 < mean * (1 - 1e-9)), "needs sd² >= mean. Raise the sd, or choose poisson or normal"),
        (counts & (sd**2 > mean * MAX_QUANTITY), "cannot spread around a mean of 0. Set the sd to 0"),
    ):
        if (index := first(wrong)) is not None:
            n, t = divmod(index, mean.shape[1])
            row = None if column is None else int(cell[n, t])
            raise table.error(f"the {kinds[n]} demand of {quote(names[n])} {cause}.", row, column)
