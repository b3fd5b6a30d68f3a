"""The columns that got no role. Some change what the rows mean, and those are refused or warned of by name."""

from collections.abc import Callable

import numpy as np

from jrp_buyer.tables.headers import TABLES, UNKNOWN, VALUES, Grade, meanings, role
from jrp_buyer.tables.layouts import Layout
from jrp_buyer.tables.numbers import rough_numbers, says_something
from jrp_buyer.tables.roles import Roles
from jrp_buyer.tables.selection import ways_to_split
from jrp_buyer.tables.table import combined, varying
from jrp_buyer.tables.terms import refuse_misplaced_terms
from jrp_buyer.tables.text import Cell, key, listing

_OF_A_SINGLE_SALE = {"order", "time", "line", "money", "cost", "amount", "quantity", "status", "item", "sku", "payment"}


def check_item_leftovers(roles: Roles) -> None:
    table = roles.table

    def warn_where(name: str, question: Callable[[Cell], bool], message: str) -> None:
        for column in roles.columns(name, Grade.NAMED):
            if (rows := table.test(column, question)).any():
                roles.warn_of(column, message.format(items=table.examples(roles.column["item"], rows)))

    still_planned = (
        "{items} may be no longer in use, but each was planned like the others. Leave such rows out with --where."
    )
    warn_where("status", lambda cell: key(cell) in VALUES["inactive"], still_planned)
    warn_where("inactive", lambda cell: key(cell) in VALUES["yes"], still_planned)
    warn_where("active", lambda cell: key(cell) in VALUES["no"], still_planned)
    stock = roles.column.get("initial_stock")
    if stock is not None and "available" not in meanings(table.header[stock]) and "initial_stock" not in roles.chosen:
        found = "some stock of {items} is promised to others, and was counted as free"
        warn_where("reserved", says_something, f"{found}. That is right only if the demand includes those orders.")
    if stock is None:
        for column in roles.free():
            if meanings(table.header[column]) <= {UNKNOWN, "stock", "onhand"} and _may_be_stock(roles, column):
                remedy = f"If it is the stock, pass {roles.flag('initial_stock', column)}."
                roles.warn_of(column, f"this was not read, and the stock was taken as 0. {remedy}")
    _warn_of_currencies(
        roles, "costs in {} were added as if they were in one currency. Convert them, or plan each apart with --where."
    )
    units = [j for j in roles.columns("unit", Grade.NAMED) if roles.contents(j).is_text]
    for column in units[1:]:
        differ = (table.codes[:, column] != table.codes[:, units[0]]) & table.filled(column) & table.filled(units[0])
        if differ.any():
            found = f"this differs from {table.title(units[0])} for {table.examples(roles.column['item'], differ)}"
            roles.warn_of(
                column, f"{found}. Nothing was converted: costs, stock, packs and demand must be in one unit."
            )


def _may_be_stock(roles: Roles, column: int) -> bool:
    contents = roles.contents(column)
    if roles.table.header[column] == "" or not contents.filled:
        return False
    if contents.is_numeric:
        return contents.holds("quantities") and not contents.has_cents and bool(np.nansum(contents.numbers))
    return UNKNOWN not in meanings(roles.table.header[column])  # such as "12 boxes" under Stock


def _warn_of_currencies(roles: Roles, message: str) -> None:
    for column in roles.columns("currency", Grade.NAMED):
        if len(names := {key(cell): cell for cell in roles.table.distinct(column)[1] if cell != ""}) > 1:
            roles.warn_of(column, message.format(listing(names.values())))


def check_demand_leftovers(roles: Roles, layout: Layout) -> None:
    refuse_misplaced_terms(roles)
    _warn_of_rivals(roles, layout)
    for column in roles.columns("unit", Grade.NAMED):
        if layout.item_column is not None and varying(_row_items(layout), roles.table.codes[:, column]).any():
            roles.warn_of(
                column,
                f"an item's demand is in several units, of {roles.table.examples(column)}. Nothing was converted.",
            )
    _refuse_years(roles, layout)


def check_history_leftovers(roles: Roles, layout: Layout) -> None:
    table = roles.table
    _refuse_years(roles, layout)
    _warn_of_sums(roles, layout)
    _warn_of_rivals(roles, layout)
    _warn_of_currencies(
        roles, "sales in {} were added. If they are served from different stocks, pick one with --where."
    )
    net = "quantity" in roles.column and meanings(table.header[roles.column["quantity"]]) & {"returned", "total"}
    for column in [] if net else roles.columns("returns", Grade.NAMED):
        if total := np.nansum(np.abs(rough_numbers(table, column))):
            roles.warn_of(column, f"these {total:,.12g} units were not taken off the sales.")


def _row_items(layout: Layout) -> np.ndarray:
    return layout.item[:: len(layout.columns)]


def _warn_of_sums(roles: Roles, layout: Layout) -> None:
    """Rows were added over stores, variants, or whatever else tells apart the rows of one item and period."""
    table = roles.table
    columns = _named_splits(roles, _row_items(layout)) or _unnamed_splits(roles, layout)
    columns.sort(key=lambda column: len(table.examples(column)))
    for n, column in enumerate(columns):
        own = roles.contents(column)
        if not any(own.says_the_same(roles.contents(j), "names") for j in columns[:n]):  # a name beside its number
            found = f"each item's sales were added up over {table.examples(column)}"
            roles.warn_of(column, f"{found}. {ways_to_split(table, column)}")


def _named_splits(roles: Roles, items: np.ndarray) -> list[int]:
    """The columns of places, variants and finer codes in which the rows of one item differ."""
    table, found = roles.table, []
    codes = [] if "item" in roles.chosen else roles.columns("item", Grade.NAMED)
    finer = [j for j in codes if meanings(table.header[j]) & {"sku", "variant"}]
    for column in dict.fromkeys([*roles.columns("place"), *roles.columns("variant", Grade.NAMED), *finer]):
        contents, given = roles.contents(column), table.filled(column)
        is_amount = contents.is_numeric and (contents.has_cents or meanings(table.header[column]) & {"sales", "stock"})
        if not is_amount and varying(combined(items[given]), table.codes[given, column]).any():
            found.append(column)
    return found


def _unnamed_splits(roles: Roles, layout: Layout) -> list[int]:
    """Where each item and period has several rows, the columns of few values that have a different one in each."""
    table = roles.table
    slots = combined(_row_items(layout), layout.period[:: len(layout.columns)])
    if (rows_each := len(slots) / (slots.max() + 1)) < 2:
        return []
    columns = [j for j in roles.free() if meanings(table.header[j]).isdisjoint(_OF_A_SINGLE_SALE)]
    columns = [j for j in columns if 1 < len(roles.contents(j).sample) <= min(100, 2 * rows_each)]
    return [j for j in columns if combined(slots, table.codes[:, j]).max() + 1 == len(slots)]


def _warn_of_rivals(roles: Roles, layout: Layout) -> None:
    """Another column is named as the quantity just as clearly, and lost only to a more usual spelling."""
    name = TABLES[roles.table.kind][2]
    if name not in roles.column or name in roles.chosen or name in roles.platform.roles:
        return
    own = roles.contents(roles.column[name])
    if key(roles.table.header[own.column]) == "mean":  # nothing else can be meant
        return
    is_usual = key(roles.table.header[own.column]) in {*map(key, role(name).usual)} - {*role(name).weak}
    for rival in roles.named(name, Grade.NAMED if is_usual else Grade.GUESSED):
        said = meanings(roles.table.header[rival.column])
        clear = said & ({"quantity", "sold"} if name == "quantity" else {"mean", "forecast"}) and "stock" not in said
        if clear and not own.says_the_same(rival.contents, "numbers"):
            found = f"this was not read, and differs from {roles.table.title(own.column)}, which was read as {name!r}"
            roles.warn_of(rival.column, f"{found}. Settle it with {roles.flag(name, own.column)}, or name this one so.")


def _refuse_years(roles: Roles, layout: Layout) -> None:
    """Numbered periods in the header, beside a column of years."""
    if layout.period_column is None and isinstance(layout.periods[0], int):
        for column in roles.columns("year", Grade.NAMED):
            if len(roles.contents(column).sample) > 1:
                found = "the same numbered periods come in several years, which cannot be added"
                raise roles.table.error(
                    f"{found}. Head the columns Jan, Feb, ..., or pick one year with --where.", column=column
                )
