"""Find the table in a source: its separator or sheet, its header, and where it ends."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from jrp_buyer.tables import limits
from jrp_buyer.tables.bulk import frame_cells
from jrp_buyer.tables.grid import Cells, Grid, pooled
from jrp_buyer.tables.headers import TABLES, Grade, role
from jrp_buyer.tables.levels import flatten_header, stacked_header
from jrp_buyer.tables.numbers import is_number
from jrp_buyer.tables.options import Options
from jrp_buyer.tables.sources import Source, grids, too_many_cells
from jrp_buyer.tables.table import OPEN_ORDERS, Table, first
from jrp_buyer.tables.text import Cell, key, listing
from jrp_lib.errors import InputError, LimitError
from jrp_lib.limits import MAX_ITEM_PERIODS, MAX_ITEMS

_HEAD = 100  # the header is among this many first rows
_SHEET_NAMES = {
    "items": "item",
    "demand": "demand|forecast",
    "history": "history|sales",
    "suppliers": r"^\s*(supplier|vendor)s?([ _-]*(terms|list))?\s*$",
    OPEN_ORDERS: r"^\s*(open[ _-]*((purchase[ _-]*)?order|po)s?|on[ _-]*order)\s*$",
    "plan": "plan",
}
_BESIDE = ("suppliers", OPEN_ORDERS)  # read from the items' workbook without being asked for


class _Score(NamedTuple):
    """The evidence that a grid holds the wanted table, the weightiest first."""

    has_rows: bool
    known_names: int
    regular_rows: int
    width: int


def read_table(source: Source, kind: str, options: Options) -> Table:
    """The table whose header names most of the roles of its ``kind``, without title, blank and footer rows."""
    table = (
        _from_frame(source, kind, options) if isinstance(source, pd.DataFrame) else _from_file(source, kind, options)
    )
    table.answered.update(map(key, table.header))
    _drop_clutter(table)
    if not table.codes.size and kind not in ("plan", OPEN_ORDERS):  # these may have no orders
        raise table.error("there are no rows of data below the header. Add some, or check the export.")
    return table


def _from_frame(frame: pd.DataFrame, kind: str, options: Options) -> Table:
    name = f"the {kind} DataFrame"
    _check_size(name, kind, *frame.shape, _most_cells(kind))
    levels, cells = frame_cells(frame)
    table = Table(name, kind, levels[-1], *cells, np.arange(len(cells.codes)), options, plain_point=True)
    table.keep(table.codes.any(axis=1))
    flatten_header(table, levels)
    return table


def _from_file(source: Source, kind: str, options: Options) -> Table:
    notes: list[str] = []
    candidates = grids(source, kind, options.encoding, notes)
    grid, header_row = _choose(candidates, kind, options, notes)
    levels = stacked_header(_head(grid)[:4]) if header_row <= 4 else []
    header_row = len(levels) + 1 if levels else header_row
    header, cells, rows, lengths = _load(grid, header_row, kind, options, len(levels[0]) if levels else 0)
    table = Table(
        grid.name, kind, header, *cells, rows, options, grid.separator, grid.separator == ",", epoch=grid.epoch
    )
    table.findings.notes += notes
    table.sheets_beside = {k: g.name for k in _BESIDE for g in reversed(candidates) if _is_named(g, k) and g != grid}
    if header_row > 1 and not levels:
        table.note(f"took row {header_row} as the header.")
    if grid.separator and lengths is not None and not levels:
        _refuse_overflow(table, lengths[0], lengths[1:])
    _fill_merged(table, grid, header_row)
    flatten_header(table, levels)
    return table


def _is_named(grid: Grid, kind: str) -> bool:
    return re.search(_SHEET_NAMES[kind], grid.sheet or "", re.IGNORECASE) is not None


def _filled(row: list[Cell]) -> int:
    return len(row) - row.count("")


def _head(grid: Grid) -> list[list[Cell]]:
    head: list[list[Cell]] = []
    try:
        head.extend(islice(grid.rows(), _HEAD))
    except InputError:
        if not grid.separator:  # the wrong separator may trip over quotes, and is judged by the rows before
            raise
    return head


def _roles_named(row: list[Cell], kind: str, options: Options) -> int:
    """How many roles a row names, were it the header."""
    texts = [cell for cell in row[:_HEAD] if isinstance(cell, str) and cell[:1].isalpha()]
    names = TABLES[kind] if kind in ("items", "plan", *_BESIDE) else TABLES[kind][:3]
    names = [name for name in names if name != "description"]  # or "Name" alone would count as two roles
    # Among numbers, a word such as "Sale" is more likely a value than a header.
    enough = Grade.USUAL if any(map(is_number, row[:_HEAD])) else Grade.NAMED
    found = sum(any((match := role(name).match(text)) and match[0] <= enough for text in texts) for name in names)
    return found + len(set(map(key, options.headers())).intersection(map(key, texts)))


def _find_header(grid: Grid, kind: str, options: Options) -> tuple[_Score, int]:
    """How much a grid looks like the wanted table, and its header's row number."""
    head = _head(grid)
    # A wide table's header may have an empty corner, and no known name: then it is the first row of full width.
    widths = {n: _filled(row) + (row[0] == "") for n, row in enumerate(head, 1) if _filled(row)}
    counts = Counter(width for width in widths.values() if width > 1)
    if not counts:
        return _Score(False, 0, 0, 0), min(widths, default=1)
    usual = max(counts, key=lambda width: (counts[width], width))
    hits = {n: _roles_named(head[n - 1], kind, options) for n, width in widths.items() if width > 1}
    number = max(
        (n for n in hits if hits[n] > 1 or widths[n] >= usual - 1), key=lambda n: (hits[n], widths[n] >= usual)
    )
    return _Score(counts.total() > 1, hits[number], counts[usual], usual), number


def _choose(candidates: list[Grid], kind: str, options: Options, notes: list[str]) -> tuple[Grid, int]:
    """The right separator or sheet, and the header's row number in it."""
    found = [(*_find_header(grid, kind, options), grid) for grid in candidates]
    if candidates[0].separator:
        _, header_row, grid = max(found, key=lambda entry: entry[0])
        return grid, header_row
    used = [entry for entry in found if entry[0].width] or found[:1]
    named = [entry for entry in used if _is_named(entry[2], kind)]
    named = named or [entry for entry in used if not any(_is_named(entry[2], other) for other in _BESIDE)]
    most = max(score.known_names for score, _, _ in named or used)
    (_, header_row, grid), *rivals = [entry for entry in named or used if entry[0].known_names == most]
    if rivals:
        sheets = listing(entry[2].sheet or "" for entry in used)
        raise InputError(f"Which of the sheets {sheets} holds the {kind}? Put it after the path, as in {grid.name!r}.")
    if len(used) > 1:
        notes.append(f"{grid.name}: took this sheet for the {kind}.")
    return grid, header_row


def _most_rows(kind: str) -> int:
    return {"items": MAX_ITEMS, "suppliers": MAX_ITEMS, "demand": MAX_ITEM_PERIODS}.get(kind, limits.MAX_ROWS)


def _most_cells(kind: str) -> int:
    return limits.MAX_EXPORT_CELLS if kind == "history" else limits.MAX_CELLS


def _check_size(name: str, kind: str, rows: int, width: int, max_cells: int) -> None:
    if rows > _most_rows(kind) + _HEAD:
        raise LimitError(f"{name} is over the limit of {_most_rows(kind):,} rows. Split it, or leave rows out.")
    if rows * width > max_cells:
        raise too_many_cells(name, max_cells)


def _load(
    grid: Grid, header_row: int, kind: str, options: Options, width: int
) -> tuple[list[Cell], Cells, np.ndarray, np.ndarray | None]:
    """The header and the rows below it that are not blank, padded to one width, with their numbers.

    Last come the rows' own lengths, the header's first, unless no row can be longer than the header.
    """
    rows: Iterator[list[Cell]] = islice(grid.rows(), header_row - 1, None)
    if not _filled(header := next(rows, [])):
        raise InputError(f"{grid.name} is empty. It needs a header and rows of data.")
    max_cells, width = _most_cells(kind), max(width, len(header))
    if kind == "demand" and _roles_named(header, kind, options) < 2:
        max_cells = 2 * MAX_ITEM_PERIODS  # a wide table: each cell is an item-period, but for extra columns
    if cells := grid.in_bulk(header_row, width, max_cells):
        used = np.flatnonzero(cells.codes.any(axis=1))
        _check_size(grid.name, kind, len(used) + 1, width, max_cells)
        codes = cells.codes if len(used) == len(cells.codes) else cells.codes[used]
        return header + [""] * (width - len(header)), Cells(codes, cells.pool), used + header_row + 1, None

    flat: list[Cell] = list(header)
    numbers, lengths, seen = [header_row], [len(header)], 0
    for number, row in enumerate(rows, header_row + 1):
        length = len(row)
        seen += length or 1
        if row.count("") < length:
            flat += row
            numbers.append(number)
            lengths.append(length)
            width = length if length > width else width
        if seen > _most_cells(kind):
            raise too_many_cells(grid.name, _most_cells(kind))
        if number % 100 == 0:
            _check_size(grid.name, kind, len(numbers), width, max_cells)
    _check_size(grid.name, kind, len(numbers), width, max_cells)
    given, pool = pooled(np.fromiter(flat, object, len(flat)))
    codes = np.zeros((len(numbers), width), dtype=np.int32)
    codes[np.arange(width) < np.array(lengths)[:, None]] = given
    return list(pool[codes[0]]), Cells(codes[1:], pool), np.array(numbers[1:], dtype=int), np.array(lengths)


def _refuse_overflow(table: Table, width: int, lengths: np.ndarray) -> None:
    """An unquoted separator inside a cell shifts the rest of its row into the wrong columns."""
    spilled = table.codes[:, width:].any(axis=1)
    last = max(column for column in range(width) if table.header[column] != "")
    if not table.filled(last).all() and (lengths <= width).any():  # what spills may be an empty cell
        spilled |= lengths > width
    spilled |= (lengths > width) & table.codes[:, last + 1 :].any(axis=1)
    if (row := first(spilled)) is not None:
        raise table.error(
            f"this row has {lengths[row]} cells and the header has {width}. "
            f"Put quotes around any cell that contains {table.separator!r}, or name the extra column.",
            row,
        )


def _fill_merged(table: Table, grid: Grid, header_row: int) -> None:
    """A cell that is merged over several rows applies to each of them."""
    for column, top, _, bottom in grid.merged():
        start, stop = np.searchsorted(table.rows, [top, bottom + 1])
        if top > header_row and stop > start + 1 and table.rows[start] == top and column <= len(table.header):
            table.codes[start:stop, column - 1] = table.codes[start, column - 1]
            table.merged.setdefault(table.header[column - 1], top)
    if table.merged:
        table.note(f"merged cells under {listing(table.merged)} apply to each of their rows.")


def _drop_clutter(table: Table) -> None:
    """Drop remarks below the table, repeats of its header, and columns that are void or to be ignored."""
    counts = np.count_nonzero(table.codes, axis=1)
    end = int(np.flatnonzero(counts > 1).max(initial=-1)) + 1
    if 0 < end < len(counts) and table.rows[end] > table.rows[end - 1] + 1:  # lone cells after a blank row
        remarks = listing(filter(None, table.pool[table.codes[end]]))
        table.note(f"ignored the remarks from row {table.rows[end]} on: {remarks}.")
        table.keep(slice(end))
    if table.header and all(isinstance(cell, str) and not cell.isdigit() for cell in table.header):
        repeats = table.cells(0) == table.header[0]
        repeats[repeats] = (table.pool[table.codes[repeats]] == np.array(table.header, dtype=object)).all(axis=1)
        if repeats.any():
            table.note(f"ignored the repeated header in row {table.rows[repeats][0]}.")
            table.keep(~repeats)
    unwanted = set(map(key, table.options.ignore_columns))
    if both := [header for header in table.options.headers() if key(header) in unwanted]:
        raise InputError(f"The column {listing(both[:1])} is both to be ignored and to be used. Choose one.")
    named = [j for j, cell in enumerate(table.header) if cell != "" or table.filled(j).any()]
    table.keep(columns=[j for j in named if key(table.header[j]) not in unwanted])
