"""Write tables as an Excel workbook."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

_SHEET_ROWS = 1_048_575  # Excel's limit, less the header
_SHARES = (
    *("fill_rate", "service_level", "target", "achieved", "achieved_before"),
    *("truck_fill", "risk_before_arrival", "risk_before_next"),
)
_COUNTS = ("items", "packs", "unreachable_periods", "lines", "closed", "trucks", "lasts_periods")
_UNITS = ("quantity", "units", "stock", "on_order", "for_terms", "sales_low", "sales_high")
_MOST_STREAMED = 50  # sheets; each that is streamed to save memory holds a file open


def write_workbook(
    sheets: Mapping[str, pd.DataFrame], path: Path, headings: Mapping[str, Mapping[str, Any]] | None = None
) -> None:
    """A sheet for each table, or several for one that is too long. Text is stored as text, never as a formula.

    ``headings`` has, for some sheets, named values that stand above the table.
    """
    settings = {"constant_memory": len(sheets) <= _MOST_STREAMED, "tmpdir": path.parent}
    try:
        with xlsxwriter.Workbook(path, settings) as book:
            for name, table in sheets.items():
                for part, start in enumerate(range(0, len(table) or 1, _SHEET_ROWS), 1):
                    sheet = book.add_worksheet(name if part == 1 else f"{name} {part}")
                    _write_sheet(book, sheet, table[start : start + _SHEET_ROWS], (headings or {}).get(name, {}))
    except FileCreateError as error:
        raise OSError(str(error)) from error


def _write_sheet(book: Any, sheet: Any, table: pd.DataFrame, heading: Mapping[str, Any]) -> None:
    left = {"align": "left", "indent": 1}  # or a date would run into the number before it
    text, header = book.add_format({"num_format": "@"} | left), {"bold": True, "bottom": 1, "bg_color": "#E8F1F8"}

    def write(row: int, column: int, cell: Any, number: Any) -> None:
        if isinstance(cell, str) and cell.startswith("<r>"):  # write_string would take this for its own markup
            sheet.write_rich_string(row, column, cell[0], cell[1], cell[2:], text)
        elif isinstance(cell, str):
            sheet.write_string(row, column, cell, text)
        elif cell is not None and math.isfinite(cell):
            sheet.write_number(row, column, cell, number)

    for row, (name, value) in enumerate(heading.items()):
        sheet.write_string(row, 0, name, book.add_format({"bold": True} | left))
        write(row, 1, value, book.add_format({"num_format": _style(name, pd.Series([value]))} | left))
    top = len(heading) + bool(heading)

    numbers = []
    for column, title in enumerate(table.columns):
        numbers.append(book.add_format({"num_format": _style(title, table[title])}))
        texts = [*table[title].unique(), *(heading if column == 0 else ())]
        longest = max((len(cell) for cell in texts if isinstance(cell, str)), default=0)
        sheet.set_column(column, column, min(max(longest, len(title), 10) + 5, 120))
        side = {"align": "right", "indent": 2} if pd.api.types.is_numeric_dtype(table[title]) else left
        sheet.write_string(top, column, title, book.add_format(header | side))
    for row, cells in enumerate(zip(*(table[title].tolist() for title in table), strict=True), top + 1):
        for column, cell in enumerate(cells):
            write(row, column, cell, numbers[column])
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    if not heading:
        sheet.freeze_panes(1, 1)
    sheet.autofilter(top, 0, top + len(table), len(table.columns) - 1)


def _style(title: str, values: pd.Series) -> str:
    if title in _SHARES:
        return "0.0%"
    whole = title in _COUNTS or (title in _UNITS and not (values % 1 > 0).any())
    return "#,##0" if whole else "#,##0.00"
