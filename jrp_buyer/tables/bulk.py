"""Cells by the million: regular text through pandas' parser, and DataFrames a block of columns at a time."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from jrp_buyer.tables import limits
from jrp_buyer.tables.grid import Cells, as_cell, pooled
from jrp_buyer.tables.text import Cell

_BLOCK = 4_000_000  # bytes parsed at once, which bounds the parser's memory


def text_cells(data: bytes, encoding: str, separator: str, skip: int, width: int, most: int) -> Cells | None:
    """The rows after the first ``skip``, or None if one is faulty or there are over ``most`` cells.

    Faults, among them rows wider than ``width``, are left to the reader of single rows, which names the row.
    """
    if encoding != "utf-8":
        data = data.decode(encoding).encode(errors="surrogatepass")
    if b"\0" in data or (b"\r" in data and data.count(b"\r") != data.count(b"\r\n")):
        return None
    stream = io.BytesIO(data)
    rows = csv.reader(map(codecs.decode, stream), delimiter=separator, skipinitialspace=True, strict=True)
    list(islice(rows, skip))
    codes, pools, size = [], [], 0
    while (start := stream.tell()) < len(data):
        end = data.find(b"\n", start + _BLOCK) + 1 or len(data)
        size += data.count(b"\n", start, end) * width
        if size > most or end - start > _BLOCK + limits.MAX_LINE:
            return None
        try:
            if _quotes_are_regular(block := data[start:end], separator):
                cells = _parse(block, separator, width)
                stream.seek(end)
            else:  # pandas forgives stray quotation marks, and so may swallow rows
                cells = _parse_strictly(rows, stream, end, width)
        except (ValueError, csv.Error):
            return None
        found, distinct = pd.factorize(cells.ravel("F"))
        codes.append(found.astype(np.int32).reshape(width, -1).T)
        pools.append(np.fromiter(map(str.strip, distinct), object, len(distinct)))
    if not codes:
        return None
    lookups, pool = _one_pool(pools)
    return Cells(np.concatenate([lookup[part] for lookup, part in zip(lookups, codes, strict=True)]), pool)


def _parse(block: bytes, separator: str, width: int) -> np.ndarray:
    full_row = (separator.join("x" * width) + "\n").encode()  # pandas takes the width from the first row
    frame = pd.read_csv(
        io.BytesIO(full_row + block),
        sep=separator,
        header=None,
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,
    )
    return frame.to_numpy()[1:]


def _parse_strictly(rows: Iterator[list[str]], stream: io.BytesIO, end: int, width: int) -> np.ndarray:
    """The rows that start before ``end`` in the stream that they are read from."""
    cells: list[str] = []
    while stream.tell() < end:
        if len(row := next(rows)) > width:
            raise ValueError("a row is too wide")
        cells += row + [""] * (width - len(row))
    return np.array(cells, dtype=object).reshape(-1, width)


def _quotes_are_regular(block: bytes, separator: str) -> bool:
    """Whether each quotation mark belongs to a cell that is quoted whole, or stands inside a word, as in 12" pizza."""
    edge = rf"{re.escape(separator)}\r\n"
    quoted, inside = rf'(?<![^{edge}])"(?:[^"]++|"")*+"(?![^{edge}])', rf'(?<=[^{edge} ])"'
    return b'"' not in block or re.fullmatch(rf'(?:[^"]++|{quoted}|{inside})*+'.encode(), block) is not None


def _one_pool(pools: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """Join pools. For each of them, where its cells are in the joint one."""
    codes, pool = pooled(np.concatenate(pools))
    return np.split(codes, np.cumsum([len(part) for part in pools])[:-1]), pool


def frame_cells(frame: pd.DataFrame) -> tuple[list[list[Cell]], Cells]:
    """A DataFrame's header, a row for each level of its columns, and its cells. An index that says something counts."""
    numbered = pd.api.types.is_integer_dtype(frame.index)
    counts_rows = numbered and not np.array_equal(np.sort(frame.index), np.arange(1, len(frame) + 1))
    levels = range(frame.columns.nlevels)
    header = [list(map(as_cell, frame.columns.get_level_values(level))) for level in levels]
    keys: list[pd.Index] = []
    if any(frame.index.names) or not counts_rows:  # the index holds items or periods
        keys = list(map(frame.index.get_level_values, range(frame.index.nlevels)))
        for level in levels:
            header[level][:0] = [as_cell(name) if level == levels[-1] else "" for name in frame.index.names]
    if not header[0]:
        return header, pooled(np.empty((0, 0), dtype=object))
    blocks: list[tuple[list[int], Any]] = [([j], key.array) for j, key in enumerate(keys)]
    by_type: dict[Any, list[int]] = {}
    for j, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, np.dtype) and dtype.kind in "iuf":  # a wide table has thousands of these
            by_type.setdefault(dtype, []).append(j)
        else:
            blocks.append(([len(keys) + j], frame.iloc[:, j].array))
    for alike in by_type.values():
        blocks.append(([len(keys) + j for j in alike], frame.iloc[:, alike].to_numpy().ravel("F")))
    parts, pools = [], []
    for _, values in blocks:
        mixed = values.dtype.name == "object"  # may hold lists, which cannot be hashed, or True beside 1
        found, distinct = (np.arange(len(values)), values) if mixed else pd.factorize(values)
        parts.append(found)
        pools.append(np.array([*map(as_cell, distinct.tolist()), ""], dtype=object))  # a missing value has the code -1
    lookups, pool = _one_pool(pools)
    codes = np.empty((len(frame), len(header[0])), dtype=np.int32)
    for (columns, _), lookup, part in zip(blocks, lookups, parts, strict=True):
        codes[:, columns] = lookup[part].reshape(len(columns), -1).T
    return header, Cells(codes, pool)
