"""What the HTML reports share. Each is one file that loads nothing, and Jinja escapes all text in it."""

from typing import Any

import jinja2

from jrp_buyer.tables.text import count


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(amount=amount, units=units, percent=percent, risk=risk)
    return environment.get_template(template).render(values, count=count)


def amount(value: float) -> str:
    return f"{value:z,.2f}" if value == value else ""


def units(value: float, decimals: int = 2) -> str:
    """A quantity without trailing zeros."""
    return f"{value:z,.{decimals}f}".rstrip("0" if decimals else "").rstrip(".") if value == value else ""


def percent(value: float, decimals: int = 1) -> str:
    return f"{value:z.{decimals}%}" if value == value else ""


def risk(chance: float) -> str:
    """A chance that comes from a forecast, and so is never certain.

    >>> [risk(chance) for chance in (0, 0.254, 1)]
    ['<1%', '25%', '>99%']
    """
    return "<1%" if chance < 0.01 else ">99%" if chance > 0.99 else percent(chance, 0)
