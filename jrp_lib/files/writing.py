"""Write tables as CSV."""

import os
from pathlib import Path

import pandas as pd

from jrp_lib.errors import InputError
from jrp_lib.files.publish import publishing
from jrp_lib.files.text import escape


def write_csv(frame: pd.DataFrame, path: Path, encoding: str = "utf-8") -> None:
    """Write a table in which no text can run as a formula."""
    texts = [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]
    safe = {name: frame[name].map(lambda cell: escape(str(cell)), na_action="ignore") for name in texts}
    frame.assign(**safe).to_csv(path, index=False, encoding=encoding, lineterminator="\n")


def write_demand(demand: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a forecast as a demand file. An earlier file of that name survives a failure."""
    path = Path(path)
    check_csv_path(path)
    with publishing(path.parent) as stage:
        write_csv(demand, stage / path.name)


def check_csv_path(path: Path) -> None:
    if os.path.isdir(path) or path.suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"Cannot write a CSV file to {path}. Name a file such as demand.csv.")
