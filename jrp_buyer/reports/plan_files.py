"""Save a plan, and load it again."""

import json
import os
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jrp_buyer.tables.calendars import locate
from jrp_buyer.tables.choices import check_options
from jrp_buyer.tables.numbers import read_numbers
from jrp_buyer.tables.options import Options
from jrp_buyer.tables.periods import Period, is_period, read_periods
from jrp_buyer.tables.reader import read_table
from jrp_buyer.tables.roles import Roles
from jrp_buyer.tables.selection import item_names, select_rows
from jrp_buyer.tables.sources import read_bytes
from jrp_buyer.tables.table import first
from jrp_buyer.tables.text import as_text, plain, quote
from jrp_lib.errors import InputError
from jrp_lib.limits import check_size
from jrp_lib.policy import Plan
from jrp_lib.problem import Problem, number
from jrp_lib.runtime.publishing import publishing

FORMAT_VERSION = 1
_LEVELS = ("order_up_to", "reorder_point")


def save_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Save a plan as JSON, without loss. An earlier file of that name survives a failure."""
    path = Path(path)
    if not isinstance(plan, Plan):
        raise InputError(f"Only a Plan can be saved, such as solution.policy; got a {type(plan).__name__}.")
    if path.suffix.lower() != ".json":
        raise InputError(f"A plan is saved as JSON. Give {path} a name that ends in .json.")
    with publishing(path.parent) as stage:
        (stage / path.name).write_text(plan_as_json(plan), encoding="utf-8")


def plan_as_json(plan: Plan) -> str:
    """The saved form: a line for each item, with its order periods (from 1) and their levels."""
    lines = []
    for n, name in enumerate(plan.items):
        dates = np.flatnonzero(~np.isnan(plan.order_up_to[n]))
        entry = {"name": name, "pack_size": plan.pack_size[n], "min_order": plan.min_order[n]}
        entry["period"] = (dates + 1).tolist()
        for level in _LEVELS:
            entry[level] = [None if x != x else x for x in getattr(plan, level)[n, dates].tolist()]
        lines.append(json.dumps(entry))
    head = f'{{"format_version": {FORMAT_VERSION}, "periods": {json.dumps(plan.periods)}, "items": [\n'
    return head + ",\n".join(lines) + "\n]}\n"


def load_plan(path: str | os.PathLike[str], problem: Problem | None = None, **options: Any) -> Plan:
    """Load a plan saved as JSON or, given its problem, from plan.csv or the workbook, edited or not.

    The tables list only orders, so the problem supplies the other items and periods. ``options`` are those of
    ``read_problem``.
    """
    if Path(path).suffix.lower() == ".json":
        plan = _from_json(Path(path))
        if problem is not None:
            plan = _with_names_of(problem, plan, Path(path))
    elif problem is None:
        raise InputError(f"{path} lists only the orders. Pass the problem too, or load the plan.json beside it.")
    else:
        plan = _from_table(path, problem, Options(**options))
    if problem is not None:
        plan.check(problem)
    return plan


def _from_json(path: Path) -> Plan:
    data = read_bytes(path)
    try:
        saved = json.loads(data)
        if (version := saved["format_version"]) != FORMAT_VERSION:
            raise InputError(f"its format_version is {version!r}, and this release reads {FORMAT_VERSION}. Upgrade.")
        items, periods = saved["items"], saved["periods"]
        check_size(len(items), len(periods))
        levels = np.full((2, len(items), len(periods)), np.nan)
        for n, item in enumerate(items):
            dates = [number(t, "period", 1, whole=True) - 1 for t in item["period"]]
            levels[:, n, dates] = np.array([item[level] for level in _LEVELS], dtype=float).reshape(2, len(dates))
        names, packs, minima = ([item[field] for item in items] for field in ("name", "pack_size", "min_order"))
        return Plan(names, periods, levels[0], levels[1], np.array(packs), np.array(minima))
    except InputError as error:
        raise type(error)(f"Cannot load {path}: {error}") from None
    except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{path} is damaged or is not a saved plan ({error!r}). Save the plan again.") from None


def _with_names_of(problem: Problem, plan: Plan, path: Path) -> Plan:
    """The plan under the problem's spelling of its items, which an editor may have changed unseen."""
    for place, (own, other) in enumerate(zip_longest(plan.items, problem.names, fillvalue=""), 1):
        if plain(as_text(own)) != plain(as_text(other)):
            found = f"item {place} is {quote(own)} there and {quote(other)} in the problem"
            raise InputError(f"{path} is a plan for other items, or has them in another order: {found}.")
    return replace(plan, items=problem.names)


def _from_table(path: str | os.PathLike[str], problem: Problem, options: Options) -> Plan:
    table = read_table(path, "plan", options)
    check_options(options, [table])
    roles = Roles(table)
    select_rows(roles)
    item, period, *columns = map(roles.require, ("item", "period", *_LEVELS))
    index = {spelt(as_text(name)): n for spelt in (plain, str) for n, name in enumerate(problem.names)}
    codes, names = item_names(table, item)
    items = np.array([index.get(name, index.get(plain(name), -1)) for name in names], dtype=int)[codes]
    labels = np.array(problem.periods, dtype=object)
    dated = all(map(is_period, labels)) and not set(table.names(period)) <= set(labels)  # a spreadsheet respelt them
    periods: list[Period] = read_periods(table, labels, lambda message, _: table.error(message))[1] if dated else [1]
    located = locate(table, period, list(labels), periods)
    dates = np.array([t - 1 if exact and t <= problem.horizon else -1 for t, exact in located], dtype=int)
    values = read_numbers(table, columns)
    for wrong, column, cause in (
        (items < 0, item, "is not an item of the problem. Correct it"),
        (dates < 0, period, "is not a period of the problem. Correct it"),
        (pd.Index(items * problem.horizon + dates).duplicated(), period, "is given twice for this item. Keep one"),
        (np.isnan(values[:, 0]), columns[0], "is empty. Fill it in"),
        (values[:, 1] > values[:, 0], columns[1], "is above order_up_to. Lower it"),
    ):
        if (row := first(wrong)) is not None:
            found = quote(cell) if (cell := table.cell(row, column)) != "" else "the cell"
            raise table.error(f"{found} {cause}, or delete the row.", row, column)
    levels = np.full((2, problem.n_items, problem.horizon), np.nan)
    levels[:, items, dates] = values.T
    return Plan.for_problem(problem, levels[0], levels[1])
