"""Today's order, for each supplier in turn."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from jrp_buyer.ordering.choosing import Choice, choose
from jrp_buyer.ordering.lookahead import Exposure, Lookahead
from jrp_buyer.ordering.lost_sales import net_of_losses
from jrp_buyer.ordering.prices import shortage_prices
from jrp_buyer.ordering.supplier import Supplier
from jrp_buyer.sales.outlook import Outlook
from jrp_buyer.sales.totals import WEIGHTS, Ints, Totals, quantile_of_each
from jrp_buyer.tables.findings import Findings
from jrp_buyer.tables.text import listing, quote
from jrp_lib.distributions import Floats
from jrp_lib.problem import Problem
from jrp_lib.runtime.compiled import progress_bar


@dataclass(frozen=True, eq=False)
class Decision:
    quantities: Floats
    unfilled: Floats
    """What the items would get if today's order did not have to meet the supplier's terms."""
    next_order: dict[str | None, int | None]
    """For each supplier, the likely period of its next order, where today is 1. None if there is none in sight."""
    findings: Findings = field(default_factory=Findings)


def decide(problem: Problem, outlook: Outlook, whole: NDArray[np.bool_], progress: bool = False) -> Decision:
    """``whole`` marks the items that are ordered in whole units."""
    quantities, unfilled = np.zeros((2, problem.n_items))
    next_order, groups, findings = {}, problem.groups(), Findings()
    with progress_bar("orders", progress, problem.n_items) as bar:
        for name, part in problem.by_supplier().items():
            rows = np.array(groups[name][1])
            ahead = look_ahead(part, outlook, rows, whole[rows])
            position = part.initial_position
            choice, unfilled[rows] = choose(ahead, exposure_today(ahead, outlook, rows), position)
            quantities[rows], next_order[name] = choice.quantities, _next_order(ahead, choice, position)
            findings += _limits(ahead.supplier, choice)
            bar.update(len(rows))
    return Decision(quantities, unfilled, next_order, findings)


def look_ahead(part: Problem, outlook: Outlook, rows: Ints, whole: NDArray[np.bool_]) -> Lookahead:
    """For one supplier, whose items are these ``rows`` of the outlook."""
    supplier = Supplier(part, outlook.centre[rows].mean(axis=1), whole)
    totals = outlook.totals(rows, max(supplier.periods_needed, part.horizon))
    cycle = min(supplier.rough_cycle, supplier.cycles[-1])
    ahead = Lookahead(supplier, totals, shortage_prices(supplier, totals, cycle))
    if supplier.targets.any() and ahead.usual_cycle != cycle:  # a target's price depends on the cycle
        ahead = Lookahead(supplier, totals, shortage_prices(supplier, totals, ahead.usual_cycle))
    ahead.work_back()
    return ahead


def exposure_today(ahead: Lookahead, outlook: Outlook, rows: Ints) -> Exposure:
    supplier = ahead.supplier
    if not supplier.loses_sales.any():
        return ahead.exposure(0)
    covered, used = net_of_losses(supplier, outlook.paths(rows, int(supplier.lead.max() + supplier.cycles[-1])))
    return Exposure(covered, used, np.full(covered.shape[2], 1 / covered.shape[2]))


def _next_order(ahead: Lookahead, choice: Choice, position: Floats) -> int | None:
    """The end of the chosen cycle or, if no item is likely to need stock by then, the first period that one will."""
    supplier, horizon = ahead.supplier, ahead.supplier.problem.horizon
    used = _expected_use(ahead.totals, horizon)
    lot_periods = np.maximum(np.maximum(supplier.lot, supplier.least) / np.maximum(supplier.rate, 1e-12), 1)
    first = ahead.totals.over(0, supplier.lead[:, None] + 1)[:, 0]
    safety = quantile_of_each(first, supplier.critical_ratio(ahead.prices, lot_periods)) - first @ WEIGHTS
    for t in range(int(choice.cycle), horizon):
        needed = used[np.arange(len(used)), np.minimum(t + supplier.lead + 1, horizon)] + safety
        if ((position + choice.quantities < needed) & (supplier.order_costs(t) < np.inf) & (ahead.prices > 0)).any():
            return t + 1
    return None


def _expected_use(totals: Totals, horizon: int) -> Floats:
    """(N, horizon + 1): expected demand from today, without the work of every slice."""
    drift = totals.scores[:, : horizon + 1] @ WEIGHTS
    return (totals.centre[:, : horizon + 1] + np.sqrt(totals.variance[:, : horizon + 1]) * drift).clip(min=0)


def _limits(supplier: Supplier, choice: Choice) -> Findings:
    """Where the answer runs into the longest time that an order is planned for."""
    findings, cover, items = Findings(), supplier.longest_cover, supplier.problem.items
    own_limit = (supplier.k > 0) & (supplier.lot >= 0.999 * cover * supplier.rate) & (supplier.rate > 0)
    capped = (choice.quantities > 0) & (own_limit | (supplier.rough_cycle >= cover))
    if names := listing(item.name for item, cut in zip(items, capped, strict=True) if cut):
        findings.notes.append(f"So cheap to hold that only our look-ahead of {cover} periods limits the order: {names}.")
    if 0 < (sales := cover * supplier.unit_costs @ supplier.rate) < (minimum := supplier.charge.min_order_value):
        whose = f" of {quote(items[0].supplier)}" if items[0].supplier else ""
        findings.warnings.append(
            f"The minimum order value{whose}, {minimum:,.2f}, is more than all its items sell in {cover} periods "
            f"({sales:,.2f}). Running out can then look cheaper than ordering, and service targets may be missed."
        )
    return findings
