"""Which rows are read, and which of them make one item: ``where`` and ``by``."""

from collections.abc import Container

import numpy as np

from jrp_buyer.tables.grid import as_cell
from jrp_buyer.tables.options import option, pair_option
from jrp_buyer.tables.roles import Roles
from jrp_buyer.tables.table import Table, combined, first_rows
from jrp_buyer.tables.text import Cell, as_text, key, listing, plain

SPLIT = " @ "
"""Between an item's name and each value that it is split by."""


def select_rows(roles: Roles, may_lack: Container[str] = ()) -> None:
    """Keep the rows that ``where`` asks for: for each of its headers, those with any of its values.

    A value that no row has is refused, except under the headers whose keys are in ``may_lack``.
    """
    table = roles.table
    wanted: dict[int, list[Cell]] = {}
    for header, value in table.options.where:
        if (column := table.find(header)) is not None:
            wanted.setdefault(column, []).append(as_cell(value))
    kept = np.ones(len(table.rows), dtype=bool)
    for column, values in wanted.items():
        codes, cells = table.distinct(column)
        texts = np.array([_folded(table.name_in(cell)) for cell in cells], dtype=object)
        if absent := [value for value in values if _folded(as_text(value)) not in texts]:
            found = (
                f"--where asks for {listing(absent)}, which no row has. There are {table.examples(column, most=12)}."
            )
            if key(table.header[column]) not in may_lack:
                raise table.error(found, column=column)
            table.warn(found, column=column)
        kept &= np.isin(texts, [_folded(as_text(value)) for value in values])[codes]
    table.drop(~kept, "that --where does not ask for")
    roles.accounted.update(column for column in wanted if _needs_no_second_look(roles, column))
    roles.accounted.update(_split_columns(table))
    roles.rows_changed()


def _folded(text: str) -> str:
    return plain(text).casefold()


def _needs_no_second_look(roles: Roles, column: int) -> bool:
    """The user has settled a status or a place. An item or a year that rows are picked by still has its role."""
    return any(column in roles.columns(name) for name in ("status", "kind", "cancelled", "place", "variant"))


def _split_columns(table: Table) -> list[int]:
    return [column for column in dict.fromkeys(map(table.find, table.options.by)) if column is not None]


def split_names(table: Table) -> tuple[np.ndarray, list[str]] | None:
    """What ``by`` adds to the name of each row's item, as an index into the distinct endings."""
    if not (parts := [table.coded_names(column, required=False) for column in _split_columns(table)]):
        return None
    joint = combined(*(codes for codes, _ in parts))
    endings = ["".join(SPLIT + (names[codes[row]] or "(empty)") for codes, names in parts) for row in first_rows(joint)]
    return joint, endings


def item_names(table: Table, column: int) -> tuple[np.ndarray, list[str]]:
    """Each row's item, as an index into the distinct names."""
    items, names = table.coded_names(column)
    if not (split := split_names(table)):
        return items, names
    parts, endings = split
    joint = combined(items, parts)
    return joint, [names[items[row]] + endings[parts[row]] for row in first_rows(joint)]


def ways_to_split(table: Table, column: int) -> str:
    """The remedy for rows that differ in this column, and should perhaps not be one item."""
    header, value = as_text(table.header[column]), as_text(table.cell(int(table.filled(column).argmax()), column))
    return f"Keep them apart with {option('by', header)}, or read one with {pair_option('where', header, value)}."
