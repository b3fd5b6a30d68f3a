"""A table of cells under a header, and the place of each cell for messages."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from jrp_buyer.tables.findings import Findings
from jrp_buyer.tables.grid import EPOCH, pooled
from jrp_buyer.tables.options import Options
from jrp_buyer.tables.text import ERRORS, Cell, as_text, count, key, listing, plain, quote, unescape
from jrp_lib.errors import InputError

OPEN_ORDERS = "open orders"
"""The kind of table that lists purchase orders' lines. It may have none, or none that is still to come."""


@dataclass
class Table:
    """The cells below a header, held as in ``grid.Cells``. ``rows`` has their numbers as a spreadsheet shows them."""

    name: str
    kind: str
    """One of "items", "suppliers", "open orders", "demand", "history" and "plan"."""
    header: list[Cell]
    codes: np.ndarray
    pool: np.ndarray
    rows: np.ndarray
    options: Options
    separator: str | None = None
    plain_point: bool = False
    """Whether 1.234 is a decimal unless the file shows otherwise, as between commas."""
    findings: Findings = field(default_factory=Findings)
    decimal: tuple[str, str] | None = None
    """The decimal mark and the evidence for it, once a cell has shown it."""
    epoch: date = EPOCH
    merged: dict[Cell, int] = field(default_factory=dict)
    """For each header with a cell that is merged over several rows, the first such row's number."""
    answered: set[str] = field(default_factory=set)
    """The keys of the headers that the options may speak of, since this table has them."""
    sheets_beside: dict[str, str] = field(default_factory=dict)
    """By kind, the paths of the same workbook's sheets whose names say that they list suppliers or open orders."""
    only_checked: set[Cell | None] = field(default_factory=set)
    """The headers of the columns that the answer does not use, or None for the whole table. They get no warnings."""

    def where(self, row: int | None = None, column: int | None = None) -> str:
        """The file, row and column of a cell."""
        place = self.name if row is None else f"{self.name}, row {self.rows[row]}"
        return place if column is None else f"{place}, column {self.title(column)}"

    def title(self, column: int) -> str:
        return quote(self.header[column]) if self.header[column] != "" else "without a name"

    def error(self, message: str, row: int | None = None, column: int | None = None) -> InputError:
        return InputError(f"{self.where(row, column)}: {message}")

    def note(self, message: str) -> None:
        """Record a routine decision."""
        self.findings.notes.append(f"{self.name}: {message}")

    def warn(self, message: str, row: int | None = None, column: int | None = None) -> None:
        """Record something that may make the answer wrong."""
        if self.only_checked.isdisjoint([None] if column is None else [None, self.header[column]]):
            self.findings.warnings.append(f"{self.where(row, column)}: {message}")

    def state(self, message: str) -> None:
        """Record what was understood."""
        self.findings.understood.append(f"{self.name}: {message}")

    def find(self, header: Cell) -> int | None:
        """The column with this header. Case and punctuation count only where they tell two apart."""
        exact = [j for j, cell in enumerate(self.header) if as_text(cell) == as_text(header)]
        found = exact or [j for j, cell in enumerate(self.header) if key(cell) == key(header)]
        if len(found) > 1:
            raise self.error(f"there are two columns named {quote(header)}. Delete or rename one.")
        return found[0] if found else None

    def others(self, used: Iterable[int | None]) -> list[int]:
        """The columns that are not among ``used``."""
        return sorted(set(range(len(self.header))) - set(used))

    def cell(self, row: int, column: int) -> Cell:
        return self.pool[self.codes[row, column]]

    def cells(self, column: int) -> np.ndarray:
        return self.pool[self.codes[:, column]]

    def filled(self, column: int) -> np.ndarray:
        return self.codes[:, column] != 0

    def distinct(self, columns: int | Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """For each cell of the columns an index into their distinct cells, which come in the order of reading."""
        block = self.codes[:, columns]
        codes, used = pd.factorize(block.ravel())
        return codes.reshape(block.shape), self.pool[used]

    def test(self, column: int, question: Callable[[Cell], bool]) -> np.ndarray:
        """The answer for each cell of a column."""
        codes, cells = self.distinct(column)
        return np.fromiter(map(question, cells), bool, len(cells))[codes]

    def repeated(self) -> np.ndarray:
        """Which rows equal an earlier one, by a 64-bit hash: a chance collision could only change a message."""
        hashes = np.zeros(len(self.rows), dtype=np.uint64)
        for codes in self.codes.T:
            hashes = hashes * np.uint64(0x9E3779B97F4A7C15) + codes.astype(np.uint64)
        return pd.Index(hashes).duplicated()

    def coded_names(self, column: int, required: bool = True) -> tuple[np.ndarray, list[str]]:
        """A column as text: an index for each row, and the distinct names, each as it is first spelt."""
        codes, cells = self.distinct(column)
        texts = np.array([self.name_in(cell) for cell in cells], dtype=object)
        for wrong, cause in (
            (required & (texts == ""), "the cell is empty. Fill it in, or delete the row."),
            (np.isin(texts, list(ERRORS)), "{} is a formula's error, not a name. Mend the formula, or type the name."),
        ):
            if wrong.any():
                row = int(wrong[codes].argmax())
                raise self.error(cause.format(quote(self.cell(row, column))), row, column)
        same, _ = pd.factorize(np.array(list(map(plain, texts)), dtype=object))
        return same[codes], list(texts[np.unique(same, return_index=True)[1]])

    def names(self, column: int, required: bool = True) -> np.ndarray:
        """A column as text."""
        codes, names = self.coded_names(column, required)
        return np.array(names, dtype=object)[codes]

    def name_in(self, cell: Cell) -> str:
        return unescape(as_text(cell)) if self.separator else as_text(cell)

    def put(self, column: int, codes: np.ndarray, cells: Sequence[Cell]) -> None:
        """Give a column other cells: ``cells[codes]``."""
        own, pool = pooled(np.array(cells, dtype=object))
        self.codes[:, column] = np.where(own == 0, 0, own + len(self.pool))[codes]
        self.pool = np.concatenate([self.pool, pool])

    def split(self, column: int, entries_of: Callable[[str], list[str]]) -> tuple["Table", np.ndarray]:
        """A one-column table with a row for each entry of the lists in ``column``, and the row that each came from."""
        entries = [
            (row, part.strip() if isinstance(part, str) else part)
            for row, cell in enumerate(self.cells(column))
            for part in (entries_of(cell) if isinstance(cell, str) else [cell])
        ]
        pairs = np.array([entry for entry in entries if entry[1] != ""], dtype=object).reshape(-1, 2)
        origin = pairs[:, 0].astype(int)
        codes, pool = pooled(pairs[:, 1:])
        return replace(self, header=[self.header[column]], codes=codes, pool=pool, rows=self.rows[origin]), origin

    def keep(self, rows: Any = slice(None), columns: Sequence[int] | None = None) -> None:
        """Drop all other rows or columns."""
        self.codes, self.rows = self.codes[rows], self.rows[rows]
        if columns is not None and len(columns) < len(self.header):
            self.codes, self.header = self.codes[:, columns], [self.header[column] for column in columns]

    def drop(self, rows: np.ndarray, why: str) -> None:
        """Leave out the marked rows, and say so. ``why`` follows "left out 3 rows"."""
        if rows.any() and rows.all() and self.kind != OPEN_ORDERS:
            raise self.error(f"no row is left after those {why}.")
        if rows.any():
            sentence = f"left out {count(rows.sum(), 'row')} {why}; the first is row {self.rows[rows.argmax()]}."
            self.note(sentence)
            self.state(sentence)
            self.keep(~rows)

    def refuse_merged(self, column: int) -> None:
        """A quantity that spans several rows may be that of each, or of all together."""
        if row := self.merged.get(self.header[column]):
            found = f"the quantity in row {row} is merged over several rows"
            raise self.error(f"{found}. Give each row its own.", column=column)

    def examples(self, column: int, rows: Any = slice(None), most: int = 5) -> str:
        """The distinct cells of a column in these rows, for a message."""
        return listing(self.pool[pd.unique(self.codes[rows, column])], most)


def first(mask: np.ndarray) -> int | None:
    """The flat index of the first true entry."""
    return int(mask.argmax()) if mask.any() else None


def each_distinct(function: Callable[[Any], Any], cells: np.ndarray) -> np.ndarray:
    """Map a function over cells, calling it once for each distinct one."""
    codes, distinct = pd.factorize(cells.ravel())
    return np.fromiter(map(function, distinct), object, len(distinct))[codes].reshape(cells.shape)


def combined(*codes: np.ndarray) -> np.ndarray:
    """A number from 0 up for each distinct combination of whole numbers, in the order in which they first appear."""
    joint = np.zeros(len(codes[0]), dtype=np.int64)
    for part in codes:
        joint = pd.factorize(joint * (int(part.max(initial=0)) + 1) + part)[0]
    return joint


def first_rows(codes: np.ndarray) -> np.ndarray:
    """Where each of the numbers 0, 1, 2, ... first appears."""
    rows = np.zeros(codes.max(initial=-1) + 1, dtype=int)
    rows[codes[::-1]] = np.arange(len(codes))[::-1]
    return rows


def varying(groups: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """The rows whose code differs from the first in their group. Groups are numbered from 0."""
    return codes != codes[first_rows(groups)][groups]
