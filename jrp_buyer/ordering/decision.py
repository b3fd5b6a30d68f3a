"""Today's order: for each supplier, the cheapest of waiting and of ordering for one of several cycles."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jrp_buyer.ordering.lookahead import KNOB, Exposure, Lookahead, periods_needed
from jrp_buyer.ordering.prices import shortage_prices
from jrp_buyer.ordering.supplier import Supplier
from jrp_buyer.sales.outlook import Outlook
from jrp_buyer.sales.totals import WEIGHTS, Ints
from jrp_buyer.tables.findings import Findings
from jrp_lib.distributions import Floats
from jrp_lib.policy import round_orders
from jrp_lib.problem import Problem
from jrp_lib.runtime.compiled import progress_bar


@dataclass(frozen=True, eq=False)
class Decision:
    quantities: Floats
    unfilled: Floats
    """What the items would need if the supplier had no terms."""
    next_order: dict[str | None, int | None]
    """For each supplier, the likely period of its next order, where today is 1. None if there is none in sight."""
    findings: Findings = field(default_factory=Findings)


class Choice(NamedTuple):
    cost: float
    quantities: Floats
    unfilled: Floats
    cycle: int


def decide(problem: Problem, outlook: Outlook, whole: NDArray[np.bool_], progress: bool = False) -> Decision:
    """``whole`` marks the items that are ordered in whole units."""
    quantities, unfilled = np.zeros((2, problem.n_items))
    next_order, groups = {}, problem.groups()
    with progress_bar("orders", progress, problem.n_items) as bar:
        for name, part in problem.by_supplier().items():
            rows = np.array(groups[name][1])
            supplier = Supplier(part, outlook.centre[rows, :28].mean(axis=1), whole[rows])
            totals = outlook.totals(rows, max(periods_needed(supplier), problem.horizon))
            cycle = min(supplier.rough_cycle, supplier.cycles[-1])
            ahead = Lookahead(supplier, totals, shortage_prices(supplier, totals, cycle))
            choice = _choose(ahead, _exposure_today(ahead, outlook, rows))
            quantities[rows], unfilled[rows] = choice.quantities, choice.unfilled
            next_order[name] = choice.cycle + 1
            bar.update(len(rows))
    return Decision(quantities, unfilled, next_order)


def _exposure_today(ahead: Lookahead, outlook: Outlook, rows: Ints) -> Exposure:
    return ahead.exposure(0)


def _choose(ahead: Lookahead, exposure: Exposure) -> Choice:
    supplier = ahead.supplier
    position, cycles = supplier.problem.initial_position[:, None], supplier.cycles
    wanted = (ahead.knots(ahead.exposure(0), slice(None), 60)[:, :-3] - position).clip(min=0)
    wanted = np.sort(np.hstack([0 * position, 0 * position + 1e-6, wanted]), axis=1)
    menu = round_orders(wanted, supplier.pack[:, None], supplier.least[:, None])
    own, common = ahead.costs(0, position + menu, exposure)
    own += (menu > 0) * np.where(supplier.may_order(1), supplier.k, np.inf)[:, None].clip(max=1e300)
    waiting = common + own[:, :, 0].sum(axis=1) + KNOB["wait"] * ahead.cost_rate
    nothing, items = np.zeros(len(menu)), np.arange(len(menu))
    best = Choice(waiting.min(), nothing, nothing, int(cycles[waiting.argmin()]))
    ordering = common + own.min(axis=2).sum(axis=1) + supplier.charge.joint_cost
    c = ordering.argmin()
    if ordering[c] < best.cost:
        quantities = menu[items, own[c].argmin(axis=1)]
        best = Choice(ordering[c], quantities, quantities, int(cycles[c]))
    return best
