"""The columns for a supplier's terms and for lost sales. A mistake about one of them would change every order."""

from jrp_buyer.tables.headers import Grade, role
from jrp_buyer.tables.numbers import is_number, says_something
from jrp_buyer.tables.options import option
from jrp_buyer.tables.roles import Roles
from jrp_buyer.tables.text import as_text

_TERMS = ("free_freight_value", "min_order_value", "freight_cost", "truck_capacity")  # the most specific first
TAKEN_FIRST = (*_TERMS, "unit_size", "lost_sale_cost")


def take_terms(roles: Roles) -> None:
    """Give these roles their columns before any is read as something else, and refuse a column that only may be one."""
    table = roles.table
    for term in TAKEN_FIRST:
        roles.take(term, roles.named(term, Grade.NAMED))
    if "min_order_value" not in roles.column:
        in_money = [j for j in roles.free() if _is_a_minimum(roles, j) and roles.contents(j).is_money]
        roles.column.update(("min_order_value", column) for column in in_money[:1])
    units = roles.chosen.get("min_order")
    if units is not None and (role("min_order_value").match(table.header[units]) or roles.contents(units).is_money):
        remedy = f"For a value, pass {roles.flag('min_order_value', units)}."
        raise table.error(f"this is money, and 'min_order' counts units. {remedy}", column=units)
    for column in roles.free():
        if (name := _term_in(roles, column)) is None:
            continue
        if table.test(column, says_something).any():
            skip = option("ignore_columns", as_text(table.header[column]))
            found = f"this may be meant as the column {name!r}. {role(name).advice}"
            raise table.error(f"{found} If so, pass {roles.flag(name, column)}; or else {skip}.", column=column)
        table.note(f"ignored the column {table.title(column)}, which has nothing but 0.")
        roles.accounted.add(column)


def refuse_misplaced_terms(roles: Roles) -> None:
    table = roles.table
    for name in TAKEN_FIRST:
        for column in roles.columns(name, Grade.USUAL):
            if table.test(column, says_something).any():
                skip = option("ignore_columns", as_text(table.header[column]))
                raise table.error(f"this belongs in the items table. Move it there, or pass {skip}.", column=column)


def _is_a_minimum(roles: Roles, column: int) -> bool:
    return role("min_order").match(roles.table.header[column]) is not None


def _term_in(roles: Roles, column: int) -> str | None:
    """The role without a column that this one may have been meant for."""
    header, contents = roles.table.header[column], roles.contents(column)
    has_number = any(map(is_number, contents.sample))
    absent = [name for name in TAKEN_FIRST if name not in roles.column]
    matches = sorted((match, n) for n, name in enumerate(absent) if (match := role(name).match(header)))
    fitting = [absent[n] for _, n in matches if has_number or contents.holds(role(absent[n]).holds)]
    misspelt = [name for name in absent if name != "unit_size" and role(name).is_misspelt(header)]
    return next(iter(fitting + misspelt), None)
