"""What each supplier charges, from the items table, a suppliers table and the joint cost that the user gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jrp_buyer.tables.headers import TABLES, UNKNOWN, Grade, meanings
from jrp_buyer.tables.items import ItemTable, read_amounts
from jrp_buyer.tables.matching import similar
from jrp_buyer.tables.numbers import drop_totals, empty_placeholders, is_number, says_something
from jrp_buyer.tables.options import option
from jrp_buyer.tables.roles import Roles
from jrp_buyer.tables.selection import select_rows
from jrp_buyer.tables.stock_lists import LEAD_TIMES
from jrp_buyer.tables.table import Table, first
from jrp_buyer.tables.terms import TAKEN_FIRST, take_terms
from jrp_buyer.tables.text import as_text, count, key, listing, quote
from jrp_lib.charge import TERMS
from jrp_lib.distributions import Floats
from jrp_lib.problem import SHORTAGE, number

Amounts = dict[Any, float]
"""By supplier, or under None where the items name no supplier."""
_INHERITED = (LEAD_TIMES, SHORTAGE, ("unit_size",))
"""What an item takes from its supplier, if its own row has nothing of the same group."""


class SupplierTable:
    """A row for each supplier. ``rows`` gives that of each item's supplier, or -1."""

    def __init__(self, table: Table, items: ItemTable) -> None:
        self.table = table
        drop_totals(table)
        roles = Roles(table)
        select_rows(roles)
        self.column = roles.column
        _take_columns(roles, set(map(key, filter(None, items.suppliers))))
        self.names = list(table.names(self.column["supplier"]))
        if (row := first(pd.Index(map(key, self.names)).duplicated())) is not None:
            found = f"{quote(self.names[row])} has a row already"
            raise table.error(f"{found}. Give each supplier one.", row, self.column["supplier"])
        roles.conclude()
        self.numbers = read_amounts(roles)
        if not self.numbers:
            table.warn("nothing here was used: there is no column for a joint cost, a term or a lead time.")
        table.state(f"{count(len(self.names), 'supplier')}.")
        self.rows = self._match(items)

    def amounts(self, name: str) -> Floats:
        """A column's number for each item, NaN where there is none."""
        return np.append(self.numbers.get(name, np.full(len(self.names), np.nan)), np.nan)[self.rows]

    def _match(self, items: ItemTable) -> np.ndarray:
        if items.suppliers[0] is None:
            if len(self.names) > 1:
                raise items.table.error(f"there is no column 'supplier' to say who in {self.table.name} sells what.")
            items.table.note(f"every item is taken to come from {quote(self.names[0])}, the only supplier.")
            items.suppliers = [self.names[0]] * len(items.names)
        row_of = {key(name): row for row, name in enumerate(self.names)}
        rows = np.array([row_of.get(key(supplier), -1) for supplier in items.suppliers])
        idle = [self.names[row] for row in np.setdiff1d(np.arange(len(self.names)), rows)]
        if absent := list(dict.fromkeys(str(s) for s, row in zip(items.suppliers, rows, strict=True) if row < 0)):
            found = f"there is no row for {listing(absent)}, of {items.table.name}"
            if (rows < 0).all():
                raise self.table.error(f"{found}: it has {listing(self.names, 3)}. Name the suppliers alike in both.")
            self.table.warn(f"{found}, so no term from here applies to them.{similar(absent[0], idle)}")
        if idle:
            self.table.note(f"no item comes from {listing(idle)}.")
        return rows

    def pass_on(self, items: ItemTable) -> None:
        """Fill in what the items leave to their supplier."""
        for group in _INHERITED:
            silent = np.isnan([items.amounts(name) for name in group]).all(axis=0)
            for name in filter(self.numbers.__contains__, group):
                offered = ~np.isnan(self.amounts(name))
                items.numbers[name] = np.where(silent, self.amounts(name), items.amounts(name))
                if (offered & ~silent).any():
                    say = self.table.note if (offered & silent).any() else self.table.warn
                    say(f"{name} was not used for {items.which(offered & ~silent)}: an item's own row comes first.")


def _take_columns(roles: Roles, known: set[str]) -> None:
    table = roles.table
    amounts = [j for j in roles.free() if any(map(is_number, roles.contents(j).sample))]
    empty_placeholders(table, amounts)
    roles.rows_changed()
    take_terms(roles)
    names = roles.named("supplier", Grade.GUESSED) + roles.by_contents("item")
    familiar = [c for c in names if not known.isdisjoint(map(key, table.distinct(c.column)[1]))]
    if familiar and familiar[0].grade > Grade.NAMED:  # such as Name: the other table bears it out
        roles.column["supplier"] = familiar[0].column
    else:
        roles.require("supplier", familiar or roles.named("supplier", Grade.GUESSED))
    optional = [name for name in TABLES["suppliers"] if name not in ("supplier", *TAKEN_FIRST)]
    for name in optional:
        roles.take(name)
    if "joint_cost" not in roles.column:  # a supplier's cost of an order is that of the whole order
        roles.take("joint_cost", [c for c in roles.named("order_cost") if UNKNOWN not in meanings(c.header)])
    for column in roles.columns("min_order") if "min_order_value" not in roles.column else ():
        if table.test(column, says_something).any():
            remedy = f"If it is a value, pass {roles.flag('min_order_value', column)}; or else "
            remedy += option("ignore_columns", as_text(table.header[column]))
            found = "a supplier's minimum must be a value, and only an item's can count units"
            raise table.error(f"{found}. {remedy}.", column=column)
    has_lead_time = not roles.column.keys().isdisjoint(LEAD_TIMES)
    roles.doubt(name for name in optional if name not in LEAD_TIMES[not has_lead_time :])
    for column in roles.free():
        said = meanings(table.header[column])
        if key(table.header[column]) in set(map(key, TABLES["items"])) - {"description"}:
            roles.warn_of(column, "this was not read: it belongs in the items table.")
        elif said & {"cost", "freight", "min"} and column in amounts:
            remedy = f"If it is a cost or a term, give its role, as in {roles.flag('joint_cost', column)}."
            roles.warn_of(column, f"this was not read. {remedy}")


def read_charges(
    items: ItemTable,
    suppliers: SupplierTable | None,
    joint_cost: float | Mapping[str, float] | None,
    may_be_free: bool = False,
) -> dict[str, Any]:
    """The arguments of ``Problem`` for K and the terms. If ``may_be_free``, K is 0 where no supplier has one."""
    found = {name: _by_supplier(name, items, suppliers) for name in ("joint_cost", *TERMS)}
    own = found.pop("joint_cost")
    free_from = found["free_freight_value"]
    terms = {name: {who: amount for who, amount in found[name].items() if amount} for name in TERMS}
    for supplier in [who for who, amount in free_from.items() if not amount and who in terms["freight_cost"]]:
        whose = f" of {quote(supplier)}" if supplier else ""
        items.table.warn(f"the free_freight_value{whose} is 0, so freight is always free. Leave it empty for never.")
        del terms["freight_cost"][supplier]
    for supplier in terms["free_freight_value"].keys() & found["freight_cost"].keys() - terms["freight_cost"].keys():
        del terms["free_freight_value"][supplier]  # its freight is 0 anyway
    if zeros := [name for name in TERMS if 0 in found[name].values()]:
        (suppliers if suppliers and zeros[0] in suppliers.column else items).table.note(
            "a supplier's term of 0 was read as no such term."
        )
    if may_be_free and not own and joint_cost is None and not terms["truck_capacity"]:
        items.table.note("an order is assumed to have no fixed cost. Give one with --joint-cost.")
        joint_cost = 0.0
    charges = {name: amounts.get(None, amounts) for name, amounts in terms.items() if amounts}
    return charges | {"joint_cost": _joint_costs(items, suppliers, own, joint_cost)}


def _by_supplier(name: str, items: ItemTable, suppliers: SupplierTable | None) -> Amounts:
    """An amount that may stand in one or all of a supplier's rows of the items table, and in the suppliers table."""
    amounts: Amounts = {}
    own = items.amounts(name)
    for row in np.flatnonzero(~np.isnan(own)).tolist():
        amount = number(own[row], name, owner=f"{items.table.where(row, items.column[name])}: ")
        if (earlier := amounts.setdefault(items.suppliers[row], amount)) != amount:
            found = f"{amount:g} differs from {earlier:g} in an earlier row"
            raise items.error(f"{found}. Give each supplier one {name.replace('_', ' ')}.", row, name)
    if suppliers:
        listed = suppliers.amounts(name)
        for row in np.flatnonzero(~np.isnan(listed)).tolist():
            if (other := amounts.setdefault(items.suppliers[row], float(listed[row]))) != listed[row]:
                found = f"{listed[row]:g} differs from {other:g} in {items.table.name}"
                raise suppliers.table.error(f"{found}. Keep one of them.", suppliers.rows[row], suppliers.column[name])
    return amounts


def _joint_costs(
    items: ItemTable, suppliers: SupplierTable | None, own: Amounts, given: float | Mapping[str, float] | None
) -> Any:
    """K for each supplier: from a table where one has it, else as given."""
    if given is not None and not isinstance(given, Mapping):
        given = number(given, "joint_cost")
        if not own:
            return given
    named: Amounts = dict(given) if isinstance(given, Mapping) else {}
    default = None if isinstance(given, Mapping) else given
    if named and items.suppliers[0] is None:
        raise items.table.error("there is no column 'supplier'. Add it, or give one joint cost without a name.")
    if own and given is not None:
        if own.keys() >= set(items.suppliers):
            items.table.warn("a column 'joint_cost' overrides the joint cost given, for every supplier.")
        else:
            items.table.note("where a column 'joint_cost' is filled in, that overrides the joint cost given.")
    for row, supplier in enumerate(items.suppliers):
        if own.get(supplier, named.get(supplier, default)) is None:
            whose, flag = (f" for {quote(supplier)}", f'"{supplier}=K"') if supplier else ("", "K")
            remedy = f"Pass --joint-cost {flag} (in Python, joint_cost), or fill in a column 'joint_cost'."
            if suppliers and suppliers.rows[row] < 0:
                whose += f", which {suppliers.table.name} does not have"
                remedy = f"Add it there, or pass --joint-cost {flag}.{similar(str(supplier), suppliers.names)}"
            raise items.table.error(f"there is no joint cost{whose}. {remedy}", row if supplier else None)
    costs: dict[Any, Any] = dict.fromkeys(items.suppliers, default) | named | own
    return costs.get(None, costs)


def unit_sizes(items: ItemTable, charges: Mapping[str, Any]) -> Floats:
    """The room that each item takes in a truck, NaN for the default."""
    sizes, trucks = items.amounts("unit_size"), charges.get("truck_capacity", {})
    by_truck = np.array([not isinstance(trucks, Mapping) or supplier in trucks for supplier in items.suppliers])
    if np.isnan(sizes).all():
        if by_truck.any():
            items.table.note("there is no column 'unit_size', so truck_capacity is assumed to count units.")
    elif not by_truck.any():
        items.table.note("unit_size has no effect, since no supplier has a truck_capacity.")
    else:
        measured = {supplier for supplier, size in zip(items.suppliers, sizes, strict=True) if not np.isnan(size)}
        lacking = by_truck & np.isnan(sizes)
        if (row := first(lacking & [supplier in measured for supplier in items.suppliers])) is not None:
            found = "this item has no unit_size, though others in the same trucks have"
            raise items.error(f"{found}. Fill it in.", row, "unit_size")
        if lacking.any():
            items.table.note(f"a unit_size of 1 is assumed for {items.which(lacking)}.")
    return sizes
