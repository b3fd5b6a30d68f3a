"""Which lines of purchase orders are still to come, and how much of each."""

from collections.abc import Mapping

import numpy as np

from jrp_buyer.tables.headers import UNKNOWN, VALUES, Grade, meanings
from jrp_buyer.tables.lines import copy_from_first_lines
from jrp_buyer.tables.numbers import empty_placeholders, read_numbers, says_something
from jrp_buyer.tables.options import option, pair_option
from jrp_buyer.tables.roles import Roles
from jrp_buyer.tables.table import first
from jrp_buyer.tables.text import Cell, as_text, count, key, listing
from jrp_lib.distributions import Floats

DIALECT = "purchasing"
AMOUNTS = ("outstanding", "received", "ordered")
_OF_A_STATUS = {UNKNOWN, "status", "state", "order", "purchase", "line", "delivery", "receipt", "received", "closed"}


def _sense(cell: Cell) -> str:
    """What a status says of its line. Empty if the word is unknown."""
    known = next((sense for sense in ("on_order", "arrived", "off_order") if key(cell) in VALUES[sense]), "")
    return known or "off_order" * key(cell).startswith(VALUES["void"])


def status_columns(roles: Roles) -> list[int]:
    """Those that say whether the goods are still to come, as opposed to whether they are paid for."""
    if "status" in roles.chosen:
        return [j for j in roles.columns("status") if j not in roles.accounted]
    named, found = roles.columns("status", Grade.NAMED), []
    for column in roles.free():
        said = meanings(roles.table.header[column], DIALECT)
        sounds_like_one = said <= _OF_A_STATUS and roles.contents(column).mostly(lambda cell: _sense(cell) != "")
        if (column in named or sounds_like_one) and said.isdisjoint({"payment", "billed"}):
            found.append(column)
    return found


def spread_purchase_fields(roles: Roles) -> None:
    """Where only an order's first line has its number, that line's date, status and place hold for the others."""
    table, numbers = roles.table, roles.columns("purchase_order", Grade.NAMED)
    if not numbers or (numbered := table.filled(numbers[0])).all() or not numbered[0]:
        return
    shared = {*status_columns(roles), *(j for name in ("due_date", "place", "supplier") for j in roles.columns(name))}
    heads = np.maximum.accumulate(np.arange(len(numbered)) * numbered)
    if copied := copy_from_first_lines(roles, sorted(shared), heads):
        table.note(f"an order's first line gives {listing(table.header[j] for j in copied)} for the lines below it.")


def take_flags(roles: Roles) -> dict[int, str]:
    """The columns such as Received or Open that hold a yes or a no, each with the answer that finishes a line."""
    table, flags = roles.table, {}
    of_open = [j for j in roles.free() if meanings(table.header[j], DIALECT) == {"outstanding"}]
    for column in [*roles.columns("finished"), *of_open]:
        cells, said = table.distinct(column)[1], meanings(table.header[column], DIALECT)
        may_count = roles.contents(column).is_numeric and not said.isdisjoint({"received", "outstanding", "quantity"})
        answers = {key(cell) for cell in cells} - {""}
        if answers and not may_count and answers <= {*VALUES["yes"], *VALUES["no"]}:
            flags[column] = "no" if column in of_open else "yes"
    roles.accounted.update(flags)
    return flags


def drop_finished_lines(roles: Roles, flags: Mapping[int, str]) -> Floats:
    """Leave out what has come and what never will. Returns the quantity that each other line has yet to bring."""
    table, statuses = roles.table, status_columns(roles)
    roles.accounted.update(statuses)
    marked = {j: np.isin(list(map(key, table.cells(j))), VALUES[answer]) for j, answer in flags.items()}
    marked |= {column: table.test(column, lambda cell: _sense(cell) in ("arrived", "off_order")) for column in statuses}
    finished = np.any([np.zeros(len(table.rows), dtype=bool), *marked.values()], axis=0)
    due = _yet_to_come(roles, ~finished)
    for column in statuses:
        _check_status(roles, column, finished, due)
    reasons = [f"{table.title(j)} is {table.examples(j, rows)}" for j, rows in marked.items() if rows.any()]
    table.drop(finished, f"no longer on order, where {' or '.join(reasons)}")
    due = due[~finished]
    table.drop(due == 0, "with nothing left to come")
    roles.rows_changed()
    _warn_of_unread_ends(roles)
    return due[due > 0]


def _yet_to_come(roles: Roles, counts: np.ndarray) -> Floats:
    """What is outstanding, or else what was ordered less what was received. Only lines that count are checked."""
    table = roles.table
    columns = {name: roles.column[name] for name in AMOUNTS if name in roles.column}
    empty_placeholders(table, list(columns.values()))
    given = dict(zip(columns, read_numbers(table, list(columns.values())).T, strict=True))
    outstanding, received, ordered = (given.get(name, np.full(len(counts), np.nan)) for name in AMOUNTS)
    rest = ordered - np.nan_to_num(received) if "received" in given or "outstanding" not in given else outstanding
    due = np.where(np.isnan(outstanding), rest, outstanding)
    main = columns["outstanding" if "outstanding" in columns else "ordered"]
    if (row := first(counts & np.isnan(due))) is not None and not table.options.missing:
        remedy = f"Fill it in or delete the row; {option('missing', 'zero')} reads empty cells as 0."
        raise table.error(f"the cell is empty. {remedy}", row, main)
    if (row := first(counts & (ordered >= 0) & ((outstanding > ordered) | (received < 0)))) is not None:
        column = main if outstanding[row] > ordered[row] else columns["received"]
        remedy = f"If this column does not count units, pass {option('ignore_columns', as_text(table.header[column]))}."
        raise table.error(f"more would be to come than the {ordered[row]:g} that were ordered. {remedy}", row, column)
    if (row := first(differs := counts & (np.abs(due.clip(min=0) - rest.clip(min=0)) > 1e-6))) is not None:
        found = f"in {count(differs.sum(), 'row')}, this is not what was ordered less what was received"
        table.warn(f"{found}. It was read as what is still to come.", row, main)
    if (row := first(returns := counts & (np.where(np.isnan(ordered), due, ordered) < 0))) is not None:
        found = f"a negative quantity, in {count(returns.sum(), 'row')}, was read as nothing to come"
        table.warn(f"{found}. If those goods go back, take them off the stock.", row, columns.get("ordered", main))
    if "received" in given and "outstanding" not in given:
        table.note(f"what is still to come is {table.title(main)} less {table.title(columns['received'])}.")
    return np.where(returns, 0, np.nan_to_num(due)).clip(min=0).round(9)


def _check_status(roles: Roles, column: int, finished: np.ndarray, due: Floats) -> None:
    """Warn of a status that is unknown, or that the quantities contradict."""
    table = roles.table
    codes, cells = table.distinct(column)
    senses = np.array(list(map(_sense, cells)))[codes]
    remedy = f"Write Open or Closed, or pick rows with {pair_option('where', as_text(table.header[column]), 'VALUE')}."
    blank_is_open = ~table.filled(column) & ("on_order" not in senses)
    if (unknown := (senses == "") & ~blank_is_open & ~finished & (due > 0)).any():
        found = f"{count(unknown.sum(), 'row')} with {table.examples(column, unknown)} counted as still to come"
        table.warn(f"{found}. {remedy}", column=column)
    if roles.column.keys() & {"received", "outstanding"} and (short := (senses == "arrived") & (due > 0)).any():
        found = f"left out {count(short.sum(), 'row')} with {table.examples(column, short)}, though not all has come"
        table.warn(f"{found}. {remedy}", first(short), column)


def _warn_of_unread_ends(roles: Roles) -> None:
    """A date of receipt, or a cancelled quantity, may end a line or only a part of it."""
    table = roles.table
    for column in roles.columns("finished"):
        is_receipt = "received" in meanings(table.header[column], DIALECT)
        settled = "outstanding" in roles.column or (is_receipt and "received" in roles.column)
        if not settled and (rows := table.test(column, says_something)).any():
            found = f"this was not read, so {count(rows.sum(), 'row')} in which it is set counted as still to come"
            roles.warn_of(column, f"{found}. Delete any that is not, or add a column 'outstanding'.")
    for column in (roles.column[name] for name in ("received", "outstanding") if name in roles.column):
        marks = set(map(as_text, table.distinct(column)[1])) - {"", "0"}
        if marks == {"1"} and "quantity" not in meanings(table.header[column]):
            table.warn("1 was read as one unit. If it stands for the whole line, write yes and no.", column=column)
