"""Numbers as people write them: decimal points or commas, thousands separators, currency signs."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from jrp_buyer.tables.headers import VALUES
from jrp_buyer.tables.options import option
from jrp_buyer.tables.table import Table, first
from jrp_buyer.tables.text import ERRORS, Cell, Percentage, key, listing, quote

_CURRENCY = re.compile(r"[$€£¥₹]|EUR|USD|GBP|CHF")
_PLAIN = re.compile(r"([1-9]\d{0,2}[.,]\d{3})|\d+(?:[.,]\d+)?", re.ASCII)  # most cells; the group is ambiguous
_PLACEHOLDER = re.compile(r"n/?a|nan|null|none", re.IGNORECASE)
_TOTAL = {"total", "totals", "grandtotal", "sum", "all"}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    group = f"[{thousands} '’]"
    whole = rf"\d*|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"  # 1,234,567 or 12,34,567
    return re.compile(rf"(?=[{decimal}]?\d)({whole})(?:[{decimal}](\d*))?([eE][-+]?\d+)?", re.ASCII)


_PATTERNS = _pattern(".", ","), _pattern(",", ".")


def readings(cell: Cell) -> tuple[float, float]:
    """A cell's value with a decimal point and with a decimal comma; NaN where it cannot be read that way.

    >>> readings("1,234"), readings("(1.234,50 €)"), readings("95%")
    ((1234.0, 1.234), (nan, -1234.5), (0.95, 0.95))
    """
    if isinstance(cell, datetime):
        return math.nan, math.nan
    if not isinstance(cell, str):
        return cell, cell
    if isinstance(cell, Percentage):
        return cell.value, cell.value
    if plain := _PLAIN.fullmatch(cell):
        decimal = float(cell.replace(",", "."))
        other = float(cell[:-4] + cell[-3:]) if plain[1] else decimal if cell.isdigit() else math.nan
        return (other, decimal) if "," in cell else (decimal, other)
    text = _CURRENCY.sub("", unicodedata.normalize("NFKC", cell), count=1).replace("−", "-").strip()
    sign = 1
    if negative := re.fullmatch(r"-(.*)|(.*)-|\((.*)\)", text):
        sign, text = -1, negative[negative.lastindex or 0]
    scale = 100 if text.endswith("%") else 1
    text = text.removeprefix("+").removesuffix("%").strip()

    def value(pattern: re.Pattern[str]) -> float:
        if not (match := pattern.fullmatch(text)):
            return math.nan
        whole, fraction, exponent = match.groups("")
        return sign * float(f"{re.sub('[^0-9]', '', whole)}.{fraction}{exponent}") / scale

    return value(_PATTERNS[0]), value(_PATTERNS[1])


def is_number(cell: Cell) -> bool:
    return any(map(math.isfinite, readings(cell)))


def says_something(cell: Cell) -> bool:
    """Whether a cell is neither empty nor 0."""
    return cell != "" and 0 not in readings(cell)


def is_broken(cell: Cell) -> bool:
    """Whether a cell is a formula without a value, and so says nothing about its column."""
    return isinstance(cell, str) and (cell in ERRORS or (cell.startswith("=") and not cell.startswith('="')))


def is_no_stock(cell: Cell) -> bool:
    """Whether a cell says 0 in words, as "not stocked" does."""
    return isinstance(cell, str) and cell[:1].isalpha() and key(cell) in VALUES["no_stock"]


def is_money(cell: Cell) -> bool:
    return isinstance(cell, str) and _CURRENCY.search(cell) is not None and is_number(cell)


def rough_numbers(table: Table, column: int, rows: slice = slice(None)) -> np.ndarray:
    """A column as evidence, not as input: nothing is refused, and whatever is not a number is NaN."""
    used, codes = np.unique(table.codes[rows, column], return_inverse=True)
    point, comma = np.fromiter(map(readings, table.pool[used]), (float, 2), len(used)).T
    return (comma if np.isfinite(comma).sum() > np.isfinite(point).sum() else point).clip(-1e100, 1e100)[codes]


def empty_placeholders(table: Table, columns: Sequence[int]) -> None:
    """Where an empty cell has a meaning, a program's or a person's word for one has the same."""
    codes = table.codes[:, columns]
    words = [code for code in pd.unique(codes.ravel()) if _PLACEHOLDER.fullmatch(str(table.pool[code]))]
    if words:
        table.note(f"read {listing(table.pool[words])} as an empty cell.")
        table.codes[:, columns] = np.where(np.isin(codes, words), 0, codes)


def read_numbers(table: Table, columns: Sequence[int], percent: Sequence[int | None] = ()) -> np.ndarray:
    """The columns as floats, NaN where empty. They share one decimal mark, which any one of their cells may reveal."""
    codes, distinct = table.distinct(columns)
    point, comma = np.fromiter(map(readings, distinct), (float, 2), len(distinct)).T
    by_point, by_comma = np.isfinite(point), np.isfinite(comma)

    def find(mask: np.ndarray) -> tuple[str, int, int] | None:
        """The first cell whose distinct value is marked, with its row and column."""
        if not mask.any() or (index := first(mask[codes])) is None:
            return None
        row, position = divmod(index, len(columns))
        return quote(distinct[codes[row, position]]), row, columns[position]

    if bad := find(~by_point & ~by_comma & (distinct != "")):
        if bad[0][1] == "=":
            remedy = "Open the file in a spreadsheet, recalculate and save it, or type the number."
            raise table.error(f"{bad[0]} is a formula with no saved value: it was never calculated. {remedy}", *bad[1:])
        raise table.error(f"{bad[0]} is not a number. Write one such as 12.5, with no words or units.", *bad[1:])
    _check_signs(table, columns, percent, codes, distinct)

    only = {".": find(by_point & ~by_comma), ",": find(by_comma & ~by_point)}
    if table.options.decimal:
        table.decimal = table.options.decimal, "as asked"
    elif not table.decimal and (shown := [(cell[1], mark, cell[0]) for mark, cell in only.items() if cell]):
        row, mark, text = min(shown)
        table.decimal = mark, f"as in {text}, row {table.rows[row]}"
    decimal, why = table.decimal or (".", "")
    if clash := only["," if decimal == "." else "."]:
        remedy = "Write all numbers in one way."
        raise table.error(f"{clash[0]} does not fit the decimal mark {decimal!r} ({why}). {remedy}", *clash[1:])

    unclear = by_point & by_comma & (point != comma)
    grouped = unclear & (np.abs(point) > np.abs(comma) if decimal == "." else np.abs(comma) > np.abs(point))
    if not table.decimal and (doubt := find(grouped if table.plain_point else unclear)):
        raise table.error(
            f"{doubt[0]} is ambiguous: its mark may separate thousands or decimals. "
            f"Name the decimal mark with {option('decimal', '.', ',')}.",
            *doubt[1:],
        )
    if not table.options.decimal and (doubt := find(grouped)):
        table.note(f"read {doubt[0]} as thousands, since the decimal mark is {decimal!r} ({why}).")
    return (point if decimal == "." else comma)[codes]


def _check_signs(
    table: Table, columns: Sequence[int], percent: Sequence[int | None], codes: np.ndarray, distinct: np.ndarray
) -> None:
    """Refuse a percentage where an amount belongs, and amounts in two currencies."""
    signs = re.compile(f"%|{_CURRENCY.pattern}")
    found = np.array([m[0] if isinstance(c, str) and (m := signs.search(c)) else "" for c in distinct], dtype=object)
    currency = next((sign for sign in found if sign not in ("", "%")), "")
    for wrong, cause in (
        ((found == "%")[codes] & ~np.isin(columns, [j for j in percent if j is not None]), "a percentage"),
        (~np.isin(found, ["", "%", currency])[codes], f"not in {currency} like other cells"),
    ):
        if (index := first(wrong)) is not None:
            row, position = divmod(index, len(columns))
            cell = quote(table.cell(row, columns[position]))
            raise table.error(f"{cell} is {cause}. Convert it to a plain amount.", row, columns[position])


def drop_totals(table: Table) -> None:
    """Drop a last row or column that is called Total and really adds up the others."""

    def adds_up(lines: np.ndarray) -> bool:
        lines = lines[[is_number(cell) for cell in table.pool[lines[:, -1]]]][:5]
        used, codes = np.unique(lines, return_inverse=True)
        values = np.array([readings(cell) for cell in table.pool[used]]).reshape(-1, 2)[codes.reshape(lines.shape)]
        sums = np.nancumsum(values[:, -2::-1], axis=1)  # from the end, as codes may come before the quantities
        return len(lines) > 0 and bool(np.isclose(sums, values[:, -1:], rtol=1e-3).any(axis=2).all(axis=0).any())

    with np.errstate(all="ignore"):
        if len(table.rows) > 1 and _TOTAL & set(map(key, table.pool[table.codes[-1]])) and adds_up(table.codes.T):
            table.note(f"ignored the totals in row {table.rows[-1]}.")
            table.keep(slice(-1))
        if len(table.header) > 2 and key(table.header[-1]) in _TOTAL and adds_up(table.codes[:1000, 1:]):
            table.note(f"ignored the totals in column {quote(table.header[-1])}.")
            table.keep(columns=range(len(table.header) - 1))
