"""Write tables as CSV."""

import csv
import os
from itertools import chain
from pathlib import Path

import pandas as pd

from jrp_buyer.tables.table import each_distinct
from jrp_buyer.tables.text import Cell, as_text, escape
from jrp_lib.errors import InputError
from jrp_lib.problem import Problem
from jrp_lib.runtime.publishing import publishing


def write_csv(frame: pd.DataFrame, path: Path, encoding: str = "utf-8") -> None:
    """Write a table whose numbers keep every digit, and in which no text can run as a formula."""
    columns = [each_distinct(_field, frame[name].to_numpy(object, na_value="")) for name in frame]
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(chain([frame.columns], zip(*columns, strict=True)))


def encoding_for(problem: Problem) -> str:
    """Excel needs a byte-order mark to show accents, and other programs are better off without one."""
    return "utf-8" if all(f"{item.name}{item.supplier}".isascii() for item in problem.items) else "utf-8-sig"


def _field(cell: Cell) -> str:
    return escape(as_text(cell)) if isinstance(cell, str) else as_text(cell)


def write_demand(demand: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a forecast as a demand file. An earlier file of that name survives a failure."""
    path = Path(path)
    check_csv_path(path)
    with publishing(path.parent) as stage:
        write_csv(demand, stage / path.name)


def check_csv_path(path: Path) -> None:
    if os.path.isdir(path) or path.suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"Cannot write a CSV file to {path}. Name a file such as demand.csv.")
