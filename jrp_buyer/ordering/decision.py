"""Today's order, for each supplier in turn."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from jrp_buyer.ordering.cautions import Cautions
from jrp_buyer.ordering.choosing import Choice, choose
from jrp_buyer.ordering.deliveries import prices_for_deliveries
from jrp_buyer.ordering.lookahead import Exposure, Lookahead
from jrp_buyer.ordering.lost_sales import net_of_losses
from jrp_buyer.ordering.supplier import Supplier
from jrp_buyer.sales.outlook import Outlook
from jrp_buyer.sales.totals import WEIGHTS, Totals, quantile_of_each
from jrp_buyer.tables.findings import Findings
from jrp_lib.distributions import Floats, Ints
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
    held_back: frozenset[str] = frozenset()
    """The items that are needed, and not ordered because their smallest order is far too large."""


def decide(problem: Problem, outlook: Outlook, whole: NDArray[np.bool_], progress: bool = False) -> Decision:
    """``whole`` marks the items that are ordered in whole units."""
    quantities, unfilled = np.zeros((2, problem.n_items))
    next_order, groups, cautions = {}, problem.groups(), Cautions(problem.horizon)
    with progress_bar("orders", progress, problem.n_items) as bar:
        for name, part in problem.by_supplier().items():
            rows = np.array(groups[name][1])
            done = bar.n + len(rows)
            ahead = look_ahead(part, outlook, rows, whole[rows], bar)
            position = part.initial_position
            choice, unfilled[rows] = choose(ahead, exposure_today(ahead, outlook, rows), position)
            quantities[rows] = choice.quantities
            stuck = ahead.supplier.minimum_out_of_reach and unfilled[rows].any() and not choice.quantities.any()
            next_order[name] = None if stuck else _next_order(ahead, choice, position)
            cautions.add(ahead, choice)
            bar.update(done - bar.n)
    held_back = frozenset(line.item for line in cautions.held_back)
    return Decision(quantities, unfilled, next_order, Findings(cautions.warnings()), held_back)


def look_ahead(
    part: Problem, outlook: Outlook, rows: Ints, whole: NDArray[np.bool_], bar: tqdm | None = None
) -> Lookahead:
    """For one supplier, whose items are these ``rows`` of the outlook."""
    supplier = Supplier(part, outlook.centre[rows].mean(axis=1), whole)
    totals = outlook.totals(rows, max(supplier.periods_needed, part.horizon + 1))
    cycle = min(supplier.rough_cycle, supplier.cycles[-1])
    ahead = Lookahead(supplier, totals, cycle)
    if supplier.targets.any() and ahead.usual_cycle != cycle:  # a target's price depends on the cycle
        ahead = Lookahead(supplier, totals, ahead.usual_cycle)
    ahead.work_back(None if bar is None else lambda share: bar.update(int(share * len(rows))))
    closures = supplier.longest_wait > supplier.cycles[-1]
    if closures and supplier.targets.any() and (cycle := ahead.cycle_between_closures()) > ahead.priced_cycle:
        ahead = Lookahead(supplier, totals, cycle)
        ahead.work_back()
    if ahead.rules and ((prices := prices_for_deliveries(ahead)) > ahead.prices).any():
        ahead = Lookahead(supplier, totals, ahead.priced_cycle, prices)
        ahead.work_back()
    return ahead


def exposure_today(ahead: Lookahead, outlook: Outlook, rows: Ints) -> Exposure:
    supplier = ahead.supplier
    if not supplier.loses_sales.any():
        return ahead.exposure(0)
    covered, used = net_of_losses(supplier, outlook.paths(rows, int(supplier.lead.max() + supplier.longest_wait)))
    return Exposure(covered, used, np.full(covered.shape[2], 1 / covered.shape[2]))


def _next_order(ahead: Lookahead, choice: Choice, position: Floats) -> int | None:
    """The end of the chosen cycle or, if no item is likely to need stock by then, the first period that one will."""
    supplier, horizon = ahead.supplier, ahead.supplier.problem.horizon
    used, items = _expected_use(ahead.totals), np.arange(len(position))[:, None]
    first = ahead.totals.over(0, supplier.lead[:, None] + 1)[:, 0]
    level = quantile_of_each(first, supplier.critical_ratio(ahead.prices, np.maximum(supplier.lot_periods, 1)))
    spare = position + choice.quantities - (level - first @ WEIGHTS)
    for t in range(int(choice.cycle), horizon):
        through = np.minimum(t + supplier.lead[:, None] + supplier.waits(t)[:, :1], used.shape[1] - 1)
        short = (used[items, through] + supplier.not_arrived(through))[:, 0] > spare + supplier.pack / 2
        if (short & (supplier.order_costs(t) < np.inf) & (ahead.prices > 0)).any():
            return t + 1
    return None


def _expected_use(totals: Totals) -> Floats:
    """(N, T + 1): expected demand from today, without the work of every slice."""
    return (totals.centre + np.sqrt(totals.variance) * (totals.scores @ WEIGHTS)).clip(min=0)
