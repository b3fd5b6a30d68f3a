"""Find the table in a source: its header, its columns by name, and the place of each cell for messages."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jrp_lib.errors import InputError, LimitError
from jrp_lib.files.options import Options, option
from jrp_lib.files.sources import MAX_CELLS, MAX_ROWS, Grid, Source, grids
from jrp_lib.files.text import Cell, as_text, key, listing, quote, unescape

Columns = Mapping[str, Sequence[str]]
"""The columns that a reader looks for, each with the other names it goes by."""

_HEAD = 100  # the header is among this many first rows
_SHEET_NAMES = {"items": "item", "demand": "demand|forecast", "history": "history|sales", "plan": "plan"}


class _Score(NamedTuple):
    """The evidence that a grid holds the wanted table, the weightiest first."""

    has_rows: bool
    known_names: int
    regular_rows: int
    width: int


@dataclass
class Table:
    """The cells below a header. ``rows`` holds their row numbers as a spreadsheet shows them."""

    name: str
    header: list[Cell]
    cells: np.ndarray
    rows: np.ndarray
    options: Options
    separator: str | None = None
    plain_point: bool = False
    """Whether 1.234 is a decimal unless the file shows otherwise, as between commas."""
    notes: list[str] = field(default_factory=list)
    decimal: tuple[str, str] | None = None
    """The decimal mark and the evidence for it, once a cell has shown it."""

    def where(self, row: int | None = None, column: int | None = None) -> str:
        """The file, row and column of a cell."""
        place = self.name if row is None else f"{self.name}, row {self.rows[row]}"
        if column is None:
            return place
        return f"{place}, column {quote(self.header[column]) if self.header[column] != '' else 'without a name'}"

    def error(self, message: str, row: int | None = None, column: int | None = None) -> InputError:
        return InputError(f"{self.where(row, column)}: {message}")

    def note(self, message: str) -> None:
        """Record a decision that the user should hear of."""
        self.notes.append(f"{self.name}: {message}")

    def find(self, name: str, aliases: Sequence[str] = ()) -> int | None:
        """The column with this name or, failing that, with the first of the aliases."""
        keys = list(map(key, self.header))
        for spelling in (name, *aliases):
            if keys.count(key(spelling)) > 1:
                raise self.error(f"there are two columns named {spelling!r}. Delete or rename one.")
            if key(spelling) in keys:
                column = keys.index(key(spelling))
                if "_".join(as_text(self.header[column]).casefold().split()) != name:
                    self.note(f"column {quote(self.header[column])} was read as {name!r}.")
                return column
        return None

    def require(self, name: str, aliases: Sequence[str] = ()) -> int:
        if (column := self.find(name, aliases)) is not None:
            return column
        close = [cell for cell in self.header if _resembles(cell, name, ())]
        remedy = f"Rename {quote(close[0])} if that is it." if close else "Add it, or rename the one that holds it."
        raise self.error(f"there is no column {name!r} among {listing(self.header)}. {remedy}")

    def ignore(self, columns: Iterable[int], absent: Columns) -> None:
        """Note extra columns, but refuse one that may be meant as an absent optional column."""
        extra = {column: self.header[column] for column in columns}
        for column, cell in extra.items():
            for name, synonyms in absent.items():
                if _resembles(cell, name, synonyms):
                    remedy = f"Rename it if it is, or else pass {option('ignore_columns', as_text(cell))}."
                    raise self.error(f"this may be meant as the column {name!r}. {remedy}", column=column)
        if extra:
            self.note(f"ignored the column{'s' * (len(extra) > 1)} {listing(extra.values())}.")

    def others(self, used: Iterable[int | None]) -> list[int]:
        """The columns that are not among ``used``."""
        return sorted(set(range(len(self.header))) - set(used))

    def names(self, column: int, required: bool = True) -> np.ndarray:
        """A column as text."""
        names = each_distinct(self.name_in, self.cells[:, column])
        if required and (row := first(names == "")) is not None:
            raise self.error("the cell is empty. Fill it in, or delete the row.", row, column)
        return names

    def name_in(self, cell: Cell) -> str:
        return unescape(as_text(cell)) if self.separator else as_text(cell)

    def split(self, column: int, pattern: str) -> tuple["Table", np.ndarray]:
        """A one-column table with a row for each entry of the lists in ``column``, and the row that each came from."""
        entries = [
            (row, part.strip() if isinstance(part, str) else part)
            for row, cell in enumerate(self.cells[:, column])
            for part in (re.split(pattern, cell) if isinstance(cell, str) else [cell])
        ]
        pairs = np.array([entry for entry in entries if entry[1] != ""], dtype=object).reshape(-1, 2)
        origin = pairs[:, 0].astype(int)
        return replace(self, header=[self.header[column]], cells=pairs[:, 1:], rows=self.rows[origin]), origin

    def keep(self, rows: Any = slice(None), columns: Sequence[int] | None = None) -> None:
        """Drop all other rows or columns."""
        self.cells, self.rows = self.cells[rows], self.rows[rows]
        if columns is not None:
            self.cells, self.header = self.cells[:, columns], [self.header[column] for column in columns]


def first(mask: np.ndarray) -> int | None:
    """The flat index of the first true entry."""
    return int(mask.argmax()) if mask.any() else None


def each_distinct(function: Callable[[Any], Any], cells: np.ndarray) -> np.ndarray:
    """Map a function over cells, calling it once for each distinct one."""
    codes, distinct = pd.factorize(cells.ravel())
    return np.fromiter(map(function, distinct), object, len(distinct))[codes].reshape(cells.shape)


def read_table(
    source: Source, role: str, columns: Columns, options: Options, max_rows: int = MAX_ROWS, may_be_empty: bool = False
) -> Table:
    """The table that has most of ``columns`` in its header, without title, blank and footer rows."""
    notes: list[str] = []
    is_frame = isinstance(source, pd.DataFrame)
    known = {key(spelling) for name, aliases in columns.items() for spelling in (name, *aliases)}
    candidates = grids(source, role, options.encoding, notes)
    grid, header_row = (candidates[0], 1) if is_frame else _choose(candidates, role, known, notes)
    cells, rows, lengths = _load(grid, header_row, max_rows)
    numbering = rows[1:] - 2 if is_frame else rows[1:]  # a DataFrame's rows count from 0, as in iloc
    plain_point = is_frame or grid.separator == ","
    table = Table(grid.name, list(cells[0]), cells[1:], numbering, options, grid.separator, plain_point, notes)
    if header_row > 1:
        table.note(f"took row {header_row} as the header.")
    if grid.separator:
        _refuse_overflow(table, lengths[0], lengths[1:])
    _drop_clutter(table)
    if not table.cells.size and not may_be_empty:
        raise table.error("there are no rows of data below the header. Add some, or check the export.")
    return table


def _resembles(cell: Cell, name: str, synonyms: Sequence[str]) -> bool:
    text, bare = key(cell), key(re.sub(r"[(\[].*", "", as_text(cell)))
    return (
        bare in map(key, (name, *synonyms))
        or ("_" in name and key(name) in text)
        or bool(get_close_matches(bare, [key(name)], cutoff=0.8))
    )


def _filled(row: list[Cell]) -> int:
    return len(row) - row.count("")


def _find_header(grid: Grid, known: set[str]) -> tuple[_Score, int]:
    """How much a grid looks like the wanted table, and its header's row number."""
    head: list[list[Cell]] = []
    with suppress(InputError if grid.separator else ()):  # the wrong separator trips over quotes
        for row in islice(grid.rows(), _HEAD):
            head.append(row)
    # A wide table's header may have an empty corner, and no known name: then it is the first row of full width.
    widths = {n: _filled(row) + (row[0] == "") for n, row in enumerate(head, 1) if _filled(row)}
    counts = Counter(width for width in widths.values() if width > 1)
    if not counts:
        return _Score(False, 0, 0, 0), min(widths, default=1)
    usual = max(counts, key=lambda width: (counts[width], width))
    hits = {n: len(known.intersection(map(key, head[n - 1][:_HEAD]))) for n, width in widths.items() if width > 1}
    number = max(
        (n for n in hits if hits[n] > 1 or widths[n] >= usual - 1), key=lambda n: (hits[n], widths[n] >= usual)
    )
    return _Score(counts.total() > 1, hits[number], counts[usual], usual), number


def _choose(candidates: list[Grid], role: str, known: set[str], notes: list[str]) -> tuple[Grid, int]:
    """The right separator or sheet, and the header's row number in it."""
    found = [(*_find_header(grid, known), grid) for grid in candidates]
    if candidates[0].separator:
        _, header_row, grid = max(found, key=lambda entry: entry[0])
        return grid, header_row
    used = [entry for entry in found if entry[0].width] or found[:1]
    named = [entry for entry in used if re.search(_SHEET_NAMES[role], entry[2].sheet or "", re.IGNORECASE)]
    most = max(score.known_names for score, _, _ in named or used)
    (_, header_row, grid), *rivals = [entry for entry in named or used if entry[0].known_names == most]
    if rivals:
        sheets = listing(entry[2].sheet or "" for entry in used)
        raise InputError(f"Which of the sheets {sheets} holds the {role}? Put it after the path, as in {grid.name!r}.")
    if len(used) > 1:
        notes.append(f"{grid.name}: took this sheet for the {role}.")
    return grid, header_row


def _load(grid: Grid, header_row: int, max_rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows from the header on that are not blank, padded to one width, with their numbers and own lengths."""
    flat: list[Cell] = []
    numbers, lengths, width, seen = [], [], 0, 0
    rows: Iterator[list[Cell]] = islice(grid.rows(), header_row - 1, None)
    for number, row in enumerate(rows, header_row):
        length = len(row)
        seen += length or 1
        if row.count("") < length:
            flat += row
            numbers.append(number)
            lengths.append(length)
            width = length if length > width else width
        if len(numbers) > max_rows + _HEAD:
            raise LimitError(f"{grid.name} is over the limit of {max_rows:,} rows. Split it, or leave rows out.")
        if seen > MAX_CELLS or len(numbers) * width > MAX_CELLS:
            raise LimitError(f"{grid.name} is over the limit of {MAX_CELLS:,} cells. Remove rows or columns.")
    if not numbers:
        raise InputError(f"{grid.name} is empty. It needs a header and rows of data.")
    cells = np.full((len(numbers), width), "", dtype=object)
    cells[np.arange(width) < np.array(lengths)[:, None]] = np.fromiter(flat, object, len(flat))
    return cells, np.array(numbers), np.array(lengths)


def _refuse_overflow(table: Table, width: int, lengths: np.ndarray) -> None:
    """An unquoted separator inside a cell shifts the rest of its row into the wrong columns."""
    spilled = (table.cells[:, width:] != "").any(axis=1)
    last = max(column for column in range(width) if table.header[column] != "")
    if (table.cells[:, last] == "").any() and (lengths <= width).any():  # what spills may be an empty cell
        spilled |= lengths > width
    spilled |= (lengths > width) & (table.cells[:, last + 1 :] != "").any(axis=1)
    if (row := first(spilled)) is not None:
        raise table.error(
            f"this row has {lengths[row]} cells and the header has {width}. "
            f"Put quotes around any cell that contains {table.separator!r}, or name the extra column.",
            row,
        )


def _drop_clutter(table: Table) -> None:
    """Drop remarks below the table, repeats of its header, and columns that are void or to be ignored."""
    counts = (table.cells != "").sum(axis=1)
    end = int(np.flatnonzero(counts > 1).max(initial=-1)) + 1
    if 0 < end < len(counts) and table.rows[end] > table.rows[end - 1] + 1:  # lone cells after a blank row
        table.note(f"ignored the remarks from row {table.rows[end]} on: {listing(filter(None, table.cells[end]))}.")
        table.keep(slice(end))
    repeats = (table.cells == np.array(table.header, dtype=object)).all(axis=1)
    if repeats.any() and all(isinstance(cell, str) and not cell.isdigit() for cell in table.header):
        table.note(f"ignored the repeated header in row {table.rows[repeats][0]}.")
        table.keep(~repeats)
    unwanted = set(map(key, table.options.ignore_columns))
    has_data = (table.cells != "").any(axis=0)
    table.keep(
        columns=[j for j, cell in enumerate(table.header) if (cell != "" or has_data[j]) and key(cell) not in unwanted]
    )
