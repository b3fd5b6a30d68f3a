"""An item's costs of ordering, holding and running short, from what its row says and from the buyer's defaults."""

from dataclasses import dataclass

import numpy as np

from jrp_buyer.tables.calendars import UNDATED, YEAR, describe_length
from jrp_buyer.tables.items import ItemTable
from jrp_buyer.tables.table import first
from jrp_lib.distributions import Floats
from jrp_lib.errors import InputError
from jrp_lib.problem import SHORTAGE, number

USUAL_HOLDING_RATE = 0.25
USUAL_SERVICE_LEVEL = 0.95
_PERCENT_FROM = 5
"""A yearly holding rate this high can only be a percentage."""
_TARGETS = ("service_level", "fill_rate")


@dataclass(frozen=True)
class Defaults:
    """What the buyer gives for all items that do not have their own."""

    holding_rate: float | None = None
    service_level: float | None = None
    fill_rate: float | None = None

    def __post_init__(self) -> None:
        if self.service_level is not None and self.fill_rate is not None:
            raise InputError("Give --service-level or --fill-rate, not both.", "fill_rate")
        for name, limit in ("holding_rate", _PERCENT_FROM), ("service_level", 1), ("fill_rate", 1):
            if getattr(self, name) is not None and not 0 < (share := number(getattr(self, name), name)) < limit:
                example = "25% a year as 0.25" if name == "holding_rate" else "95% as 0.95"
                found = f"{_flag(name)} (in Python, {name}) is {share:g}"
                raise InputError(f"{found}. It must be above 0 and below {limit}: write {example}.", name)


def item_costs(sheet: ItemTable, days: float | None, defaults: Defaults | None) -> dict[str, Floats]:
    """The arguments of ``Item`` that are costs or targets, for periods that last ``days``. NaN is not given."""
    costs = {"order_cost": _order_costs(sheet), "holding_cost": _holding_costs(sheet, days, defaults)}
    return costs | _shortage_costs(sheet, defaults)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _order_costs(sheet: ItemTable) -> Floats:
    if "order_cost" not in sheet.numbers:
        sheet.table.note("there is no column 'order_cost', so a line in an order is assumed to cost nothing.")
        return np.zeros(len(sheet.names))
    if (row := first(np.isnan(sheet.numbers["order_cost"]))) is not None:
        raise sheet.error("the cell is empty. Fill it in, with 0 for none.", row, "order_cost")
    return sheet.numbers["order_cost"]


def _holding_costs(sheet: ItemTable, days: float | None, defaults: Defaults | None) -> Floats:
    """A row's own cost for a period, else its cost for a year, else a yearly share of its unit cost."""
    own, yearly = sheet.amounts("holding_cost"), sheet.amounts("yearly_holding_cost")
    by_rate = np.isnan(own) & np.isnan(yearly)
    for name, used in ("yearly_holding_cost", np.isnan(own)), ("holding_rate", by_rate):
        if (unused := ~np.isnan(sheet.amounts(name)) & ~used).any():
            sheet.table.note(f"{name} was not used for {sheet.which(unused)}: another column gives the holding cost.")
    rates = _holding_rates(sheet, by_rate, defaults)
    prices = sheet.amounts("unit_cost")
    if defaults and days and (dear := (own * YEAR / days > 2 * prices) & (prices > 0)).any():
        found = f"holding {sheet.which(dear)} for a year costs over twice its unit cost"
        sheet.table.note(f"{found}. If holding_cost is a yearly share, head it 'holding_rate'.")
    if not np.isnan(own).any():
        return own
    if (row := first(by_rate & ~(prices > 0))) is not None:
        found = "this item has no holding cost, and no unit cost above 0 to work one out from"
        raise sheet.error(f"{found}. Give one of them, or leave the item out.", row, "unit_cost")
    if days is None:
        raise sheet.table.error(f"a year's holding cost cannot be shared among periods: {UNDATED}.")
    sheet.table.note(f"a year's holding cost was shared among periods of {describe_length(days)}.")
    return np.where(np.isnan(own), np.where(by_rate, rates * prices, yearly) * days / YEAR, own)


def _holding_rates(sheet: ItemTable, wanted: np.ndarray, defaults: Defaults | None) -> Floats:
    rates, given = sheet.amounts("holding_rate"), defaults and defaults.holding_rate
    if (row := first(wanted & ((rates == 0) | (rates >= _PERCENT_FROM)))) is not None:
        remedy = f"It must be above 0 and below {_PERCENT_FROM}: write 25% a year as 0.25."
        raise sheet.error(f"holding_rate is {rates[row]:g}. {remedy}", row, "holding_rate")
    lacking = wanted & np.isnan(rates)
    columns = [name for name in ("holding_cost", "yearly_holding_cost", "holding_rate") if name in sheet.column]
    if (row := first(lacking)) is None:
        if given:
            sheet.table.warn("--holding-rate was not used, since every item has its own holding cost.")
    elif given:
        sheet.table.note(f"holding {sheet.which(lacking)} costs {100 * given:g}% of its unit cost a year, as asked.")
    elif columns:
        other = ", or pass --holding-rate" if defaults else ""
        raise sheet.error(f"the cell is empty. Fill it in, with 0 for none{other}.", row, columns[0])
    else:
        found = f"holding an item is assumed to cost {USUAL_HOLDING_RATE:.0%} of its unit cost a year"
        sheet.table.note(f"{found}. Give your own with --holding-rate.")
    rates = np.where(lacking, given or USUAL_HOLDING_RATE, rates)
    if (highest := rates[wanted].max(initial=0)) > 1:
        sheet.table.warn(
            f"a holding rate of {highest:g} is {highest:.0%} a year. For {highest:g}%, write it as a share."
        )
    return rates


def _shortage_costs(sheet: ItemTable, defaults: Defaults | None) -> dict[str, Floats]:
    costs = {name: sheet.amounts(name) for name in SHORTAGE}
    others = ~np.isnan([values for name, values in costs.items() if name != "lost_sale_cost"]).all(axis=0)
    if (filler := others & (costs["lost_sale_cost"] == 0)).any():
        sheet.table.note("a lost_sale_cost of 0 beside another cost or target was read as none.")
        costs["lost_sale_cost"] = np.where(filler, np.nan, costs["lost_sale_cost"])
    lacking = ~others & np.isnan(costs["lost_sale_cost"])
    name, target = next(((n, v) for n in _TARGETS if (v := getattr(defaults, n, None))), ("service_level", None))
    if (row := first(lacking)) is None:
        if target:
            sheet.table.warn(f"{_flag(name)} was not used, since every item has its own target or cost of a shortage.")
    elif target:
        sheet.table.note(f"{sheet.which(lacking)}: a {name.replace('_', ' ')} of {100 * target:g}%, as asked.")
    elif columns := [name for name in SHORTAGE if name in sheet.numbers]:
        if len(columns) > 1 and not defaults:
            return costs  # Item names the choices
        other = ", or pass --service-level or --fill-rate" if defaults else ""
        raise sheet.error(f"the cell is empty. Fill it in{other}.", row, columns[0])
    else:
        found = f"a service level of {USUAL_SERVICE_LEVEL:.0%} is assumed: the chance that a delivery finds no backlog"
        sheet.table.note(f"{found}. What is short is delivered late. Give your own --service-level or --fill-rate.")
    costs[name] = np.where(lacking, target or USUAL_SERVICE_LEVEL, costs[name])
    return costs
