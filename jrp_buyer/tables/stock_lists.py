"""The columns of an items table as a shop or an ERP exports it, and one row for each item."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from jrp_buyer.tables.candidates import Candidate
from jrp_buyer.tables.evidence import take_item
from jrp_buyer.tables.headers import TABLES, Grade, meanings
from jrp_buyer.tables.numbers import is_no_stock, read_numbers
from jrp_buyer.tables.options import option
from jrp_buyer.tables.roles import Roles
from jrp_buyer.tables.selection import item_names, ways_to_split
from jrp_buyer.tables.table import combined, first, first_rows, varying
from jrp_buyer.tables.terms import TAKEN_FIRST, take_terms
from jrp_buyer.tables.text import as_text, quote
from jrp_lib.problem import SHORTAGE

STOCKS = ("initial_stock", "in_transit")
LEAD_TIMES = ("lead_time", "lead_time_days", "lead_time_weeks")
HOLDING_COSTS = ("holding_cost", "yearly_holding_cost", "holding_rate")
_OPTIONAL = [name for name in TABLES["items"] if name not in ("item", "description", *TAKEN_FIRST)]


def take_item_columns(roles: Roles, needs_costs: bool) -> None:
    """Give every role of the items table its column, and refuse or warn of what looks like one that stays empty."""
    table, taken = roles.table, roles.column
    take_terms(roles)
    take_item(roles)
    for name in sorted(_OPTIONAL, key=lambda name: name == "initial_stock"):  # last, as it alone may be guessed
        roles.take(name, [c for c in roles.named(name, Grade.GUESSED) if not _belies(name, c)])
    for names in [("order_cost",), HOLDING_COSTS] if needs_costs else []:
        if taken.keys().isdisjoint(names):
            raise roles.missing(names[0])
    _refuse_unclear_costs(roles)
    if columns := [j for j in roles.free() if meanings(table.header[j]) == {"spread"}]:
        raise table.error("an sd belongs in the demand table, beside each mean. Move it there.", column=columns[0])
    if "in_transit" not in taken and not roles.goes_by_its_name("arrival_period"):
        taken.pop("arrival_period", None)  # some other date, such as when the item first came
    roles.doubt(name for name in _OPTIONAL if _would_be_missed(name, taken))
    if needs_costs and taken.keys().isdisjoint(SHORTAGE):
        raise roles.missing("backorder_cost")
    if taken.keys().isdisjoint({*HOLDING_COSTS[:2], "unit_cost"}):
        raise roles.missing("unit_cost", "Without it, the cost of holding stock needs a column 'holding_cost'.")
    for column in (taken[name] for name in STOCKS if name in taken):
        table.refuse_merged(column)
        codes, cells = table.distinct(column)
        table.put(column, codes, [0 if is_no_stock(cell) else cell for cell in cells])


def take_description(roles: Roles) -> None:
    """The best column of words that say more than the items' names. No order rests on it, so equals are not refused."""
    codes, item = roles.table.codes, roles.column["item"]
    for candidate in roles.named("description", Grade.NAMED):
        says_more = candidate.contents.is_text and (codes[:, candidate.column] != codes[:, item]).any()
        if says_more or candidate.grade == Grade.CHOSEN:
            roles.column["description"] = candidate.column
            return


def _would_be_missed(name: str, taken: Collection[str]) -> bool:
    """Whether it matters that a role has no column. Of several ways to say one thing, the first stands for all."""
    for alike in LEAD_TIMES, HOLDING_COSTS:
        if name in alike:
            return name == alike[0] and not any(other in taken for other in alike)
    return name != "arrival_period" or "in_transit" in taken


def _refuse_unclear_costs(roles: Roles) -> None:
    """No cost is assumed beside a column that seems to give it."""
    table = roles.table
    if "order_cost" not in roles.column:
        for column in roles.columns("order_cost"):
            own, joint = (roles.flag(name, column) for name in ("order_cost", "joint_cost"))
            remedy = f"If it is paid for each item in an order, pass {own}; if once for the whole order, {joint}."
            raise table.error(f"this may be a cost of ordering. {remedy}", column=column)
    if roles.column.keys().isdisjoint(HOLDING_COSTS):
        for column in roles.free():
            if "holding" in meanings(table.header[column]) and roles.contents(column).is_numeric:
                raise table.error(
                    f"this may be a cost of holding stock. If it is money for a unit and a period, pass "
                    f"{roles.flag('holding_cost', column)}. The role is 'yearly_holding_cost' for a year, and "
                    f"'holding_rate' for a yearly share of the unit cost. Or else pass "
                    f"{option('ignore_columns', as_text(table.header[column]))}.",
                    column=column,
                )


def _belies(name: str, candidate: Candidate) -> bool:
    """Whether the cells say otherwise than the header: the supplier's code for each item, or In stock as 1 for yes."""
    if candidate.grade <= Grade.USUAL:
        return False
    contents = candidate.contents
    if name == "supplier" and "code" in meanings(candidate.header):
        return pd.Index(contents.table.codes[:, candidate.column]).is_unique
    return candidate.key == "instock" and set(map(as_text, contents.sample)) <= {"0", "1"}


def list_each_item_once(roles: Roles) -> list[str]:
    """The items' names. A stock list may have a row for each place where an item lies: then its stocks are added."""
    table, item = roles.table, roles.column["item"]
    items, names = item_names(table, item)
    if (row := first(pd.Index(items).duplicated())) is None:
        return names
    stocks = [roles.column[name] for name in STOCKS if name in roles.column]
    places = [j for j in roles.columns("place") if varying(items, table.codes[:, j]).any()]
    alike = not any(varying(items, table.codes[:, j]).any() for j in set(roles.column.values()) - set(stocks))
    if not alike or not pd.Index(combined(items, *table.codes[:, places].T)).is_unique:
        found = f"{quote(names[items[row]])} is already given in row {table.rows[first_rows(items)[items[row]]]}"
        remedy = ways_to_split(table, places[0]) if places else "Delete the duplicate, or rename one."
        raise table.error(f"{found}. {remedy}", row, item)
    found = f"each item's stock was added up over {table.examples(places[0])}"
    roles.warn_of(places[0], f"{found}. {ways_to_split(table, places[0])}")
    for column in stocks:
        amounts = read_numbers(table, [column])[:, 0]
        given = np.bincount(items, ~np.isnan(amounts)) > 0
        sums = np.bincount(items, np.nan_to_num(amounts)).tolist()
        table.put(column, items, [total if any_given else "" for total, any_given in zip(sums, given, strict=True)])
    table.keep(first_rows(items))
    roles.rows_changed()
    return names
