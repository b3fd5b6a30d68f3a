"""Join the items of two tables, which seldom list the same ones."""

import re
from collections.abc import Collection
from difflib import get_close_matches

import numpy as np

from jrp_buyer.tables.items import ItemTable
from jrp_buyer.tables.options import pair_option
from jrp_buyer.tables.periods import Fail
from jrp_buyer.tables.roles import Roles
from jrp_buyer.tables.selection import SPLIT
from jrp_buyer.tables.table import Table
from jrp_buyer.tables.text import count, key, listing, plain, quote

_CODE_AND_NAME = re.compile(r"\[(.+?)\] (.+)")  # as Odoo shows a product


def names_in(table: Table) -> set[str]:
    """What may be items' names in a table. Another table's column that has none of them is not about the same items."""
    roles = Roles(table)
    columns = {*roles.columns("item"), *(j for j in roles.free() if roles.contents(j).is_text)}
    cells = [cell for column in columns for cell in table.distinct(column)[1]]
    texts = map(table.name_in, cells if roles.columns("item") else [*cells, *table.header])
    return {spelling for text in texts for spelling in _spellings(text.partition(SPLIT)[0])} - {""}


def _spellings(name: str) -> list[str]:
    parts = _CODE_AND_NAME.fullmatch(name := plain(name))
    return [name, *parts.groups()] if parts else [name]


def match_items(names: list[str], table: Table, items: ItemTable, fail: Fail | None = None) -> np.ndarray:
    """The row of the items table for each of another table's ``names``, or -1. What either lacks gets a warning."""
    rows = _rows(names, items.names)
    if _split_items(names, items, rows):
        rows = _rows(names, items.names)
    strangers = [name for name, row in zip(names, rows, strict=True) if row < 0]
    lacking = [items.names[row] for row in np.setdiff1d(np.arange(len(items.names)), rows)]

    _refuse_misnamed(names, strangers, lacking, table, items, fail)
    if strangers:
        on_purpose = any(table.find(header) is None for header, _ in table.options.where)  # as for one supplier
        (table.note if on_purpose else table.warn)(_left_out(strangers, lacking, items))
    if lacking:
        found = f"no demand is planned for {count(len(lacking), 'item')} that {table.name} does not have"
        items.table.warn(f"{found}: {listing(lacking)}.")
    return rows


def match_some_items(names: list[str], table: Table, items: ItemTable) -> np.ndarray:
    """``match_items`` for a table that need not have every item, and never splits one."""
    rows = _rows(names, items.names)
    if not (strangers := [name for name, row in zip(names, rows, strict=True) if row < 0]):
        return rows
    stems = [name.partition(SPLIT)[0] for name in items.names]
    for name, row in zip(strangers, _rows(strangers, stems), strict=True):
        if row >= 0:
            parts = listing(part for part, stem in zip(items.names, stems, strict=True) if stem == stems[row])
            remedy = "Give each its own row: under that name, or with a column that --by splits this table by."
            raise table.error(f"{quote(name)} cannot be shared out among {parts}. {remedy}")
    picked = [header for header, _ in table.options.where if items.table.find(header) is not None]
    on_purpose = any(table.find(header) is None for header in picked)
    _refuse_misnamed(names, strangers, items.names, table, items, may_all_differ=on_purpose)
    (table.note if on_purpose and (rows >= 0).any() else table.warn)(_left_out(strangers, items.names, items))
    return rows


def _refuse_misnamed(
    names: list[str],
    strangers: list[str],
    candidates: list[str],
    table: Table,
    items: ItemTable,
    fail: Fail | None = None,
    may_all_differ: bool = False,
) -> None:
    """Refuse a stranger that is one of the candidates in another spelling, and a table of strangers alone."""
    loosely = {_loose(name): name for name in candidates}
    twin = next((name for name in strangers if _loose(name) in loosely), None)
    if twin is not None or (len(strangers) == len(names) and not may_all_differ):
        name = twin or strangers[0]
        found = f"item {quote(name)} is not in {items.table.name}"
        if twin is not None:
            remedy = f"If it is the same as {quote(loosely[_loose(name)])}, spell them alike; if not, clearly apart."
        else:
            found += f", nor is any other: that has {listing(items.names, 3)}"
            remedy = f"If another column names the items, pass {pair_option('column', 'item', 'HEADER')}."
        raise fail(f"{found}. {remedy}", names.index(name)) if fail else table.error(f"{found}. {remedy}")


def _left_out(strangers: list[str], candidates: list[str], items: ItemTable) -> str:
    found = f"left out {count(len(strangers), 'item')} that {items.table.name} does not have: {listing(strangers)}"
    return f"{found}.{similar(strangers[0], candidates)}"


def _rows(names: list[str], listed: list[str]) -> np.ndarray:
    row_of = {spelling: row for row, name in enumerate(listed) for spelling in _spellings(name)[1:]}
    row_of |= {plain(name): row for row, name in enumerate(listed)}
    rows = np.array([next((row_of[s] for s in _spellings(name) if s in row_of), -1) for name in names])
    exact = np.array([row >= 0 and plain(listed[row]) == plain(name) for name, row in zip(names, rows, strict=True)])
    shared = np.isin(rows, np.flatnonzero(np.bincount(rows[rows >= 0], minlength=1) > 1))
    return np.where(shared & ~exact, -1, rows)  # two codes under one name are not that one item


def _split_items(names: list[str], items: ItemTable, rows: np.ndarray) -> bool:
    """Where only the demand is split, as into "tea @ north" and "tea @ south", the row for tea serves each."""
    split = [name for name, row in zip(names, rows, strict=True) if row < 0 and SPLIT in name]
    whole = {spelling: row for row, name in enumerate(items.names) for spelling in _spellings(name)}
    parts: dict[int, list[str]] = {}
    for name in split:
        stems = (name.rpartition(SPLIT)[0], name.partition(SPLIT)[0])
        row = next((whole[s] for stem in stems for s in _spellings(stem) if s in whole), None)
        if row is not None and row not in rows:
            parts.setdefault(row, []).append(name)
    if parts:
        listed = [(row, part) for row, name in enumerate(items.names) for part in parts.get(row, [name])]
        items.repeat([row for row, _ in listed], [name for _, name in listed])
        items.table.note(
            f"one row's costs and rules serve each part of an item, as for {listing(next(iter(parts.values())), 3)}."
        )
    return bool(parts)


def _loose(name: str) -> str:
    return key(name).lstrip("0")


def similar(name: str, candidates: Collection[str]) -> str:
    """A hint at the candidate that a name may be a misspelling of."""
    close = get_close_matches(name, candidates, n=1, cutoff=0.8)
    return f" If {quote(name)} is the same as {quote(close[0])}, spell them alike." if close else ""
