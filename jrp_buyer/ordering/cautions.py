"""Warnings about a decision whose orders are, or would be, far larger than what sells."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jrp_buyer.ordering.choosing import Choice
from jrp_buyer.ordering.lookahead import Lookahead
from jrp_buyer.ordering.supplier import OVERSIZED, Supplier
from jrp_buyer.sales.totals import quantile_of_each
from jrp_buyer.tables.text import count, listing, quote
from jrp_lib.distributions import Floats


class Line(NamedTuple):
    """An order that is named in a warning. One without a price has no value."""

    item: str
    quantity: float
    value: float
    rate: float


class Cautions:
    """Gathered a supplier at a time. Only a few items are named, so the most valuable come first."""

    def __init__(self, horizon: int) -> None:
        self.horizon = horizon
        self.minimums: list[str] = []
        self.outlasting: list[Line] = []
        self.held_back: list[Line] = []

    def add(self, ahead: Lookahead, choice: Choice) -> None:
        supplier, ordered = ahead.supplier, choice.quantities > 0
        if supplier.minimum_out_of_reach:
            self.minimums.append(_about_the_minimum(supplier))
        self.outlasting += _lines(supplier, choice.quantities, ordered & _outlasts(ahead, choice.cycle))
        self.held_back += _lines(supplier, supplier.least, ~ordered & _held_back(ahead))

    def warnings(self) -> list[str]:
        warnings = list(self.minimums)
        if lines := _by_value(self.held_back):
            top = lines[0]
            warnings.append(
                f"Not ordered despite a service target, as the smallest order is over {OVERSIZED} times what any order "
                f"is planned to cover: {listing(line.item for line in lines)}. For {quote(top.item)} it is "
                f"{top.quantity:,.10g}, or sales for {top.quantity / top.rate:,.0f} periods. They are ordered once a "
                "customer is owed. Ask for a smaller minimum, or order by hand."
            )
        if lines := _by_value(self.outlasting):
            warnings.append(
                f"These orders are meant to last beyond the {count(self.horizon, 'period')} of the forecast, so check "
                f"that the items will go on selling: {listing(line.item for line in lines)}."
            )
        return warnings


def _lines(supplier: Supplier, quantities: Floats, chosen: np.ndarray) -> Iterator[Line]:
    values = quantities * supplier.unit_costs
    for n in np.flatnonzero(chosen).tolist():
        yield Line(supplier.problem.items[n].name, quantities[n], values[n], supplier.rate[n])


def _by_value(lines: Iterable[Line]) -> list[Line]:
    return sorted(lines, key=lambda line: -line.value)


def _outlasts(ahead: Lookahead, cycle: int) -> np.ndarray:
    """Whether an order would be meant for demand after the end of the forecast."""
    supplier, centre = ahead.supplier, ahead.totals.centre
    lasts = np.maximum(supplier.lot_periods, cycle)
    beyond = (supplier.lead + lasts > supplier.problem.horizon) | (lasts >= 0.999 * supplier.longest_cover)
    return beyond & (centre[:, -1] > centre[:, supplier.problem.horizon])


def _held_back(ahead: Lookahead) -> np.ndarray:
    """The oversized items whose stock has run down to what their target needs."""
    supplier = ahead.supplier
    if not supplier.oversized.any():
        return supplier.oversized
    needed = quantile_of_each(ahead.totals.over(0, supplier.lead[:, None] + ahead.priced_cycle)[:, 0], supplier.targets)
    return supplier.oversized & (supplier.problem.initial_position <= needed)


def _about_the_minimum(supplier: Supplier) -> str:
    cover, name = supplier.longest_cover, supplier.problem.items[0].supplier
    return (
        f"The minimum order value{f' of {quote(name)}' if name else ''}, {supplier.charge.min_order_value:,.2f}, is "
        f"more than the {cover * supplier.unit_costs @ supplier.rate:,.2f} that its items sell in {cover} periods. "
        "Running out can then look cheaper, and service targets may be missed."
    )
