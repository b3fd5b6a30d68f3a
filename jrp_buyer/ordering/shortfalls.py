"""Explain why an item with a service target is left to run out."""

import numpy as np

from jrp_buyer.ordering.decision import Decision
from jrp_buyer.ordering.prospects import LIKELY, next_orders
from jrp_buyer.ordering.stockroom import attribute, next_open, open_orders
from jrp_buyer.sales.outlook import Outlook
from jrp_buyer.sales.totals import WEIGHTS
from jrp_buyer.tables.findings import Findings
from jrp_buyer.tables.text import listing
from jrp_lib.problem import Problem

_BLOCK = 500  # items whose totals are held at once
_REASONS = {
    "fill_rate": "A fill rate lets its share of each order cycle's demand go short, which on a long cycle means "
    "waiting with an empty shelf. To reorder before the stock is gone, use --service-level, or a column "
    "'service_level', in its place.",
    "service_level": "A service level is met on average, and here it would take much stock to prevent a small "
    "shortage. If that will not do, order by hand, or give a 'backorder_cost' in its place.",
}


def allowed_shortages(problem: Problem, outlook: Outlook, decision: Decision) -> Findings:
    """Warn of the items that could be ordered, are not, and are likely to run out before the next delivery."""
    items, horizon = problem.items, problem.horizon
    waiting = (decision.quantities == 0) & (decision.unfilled == 0) & (next_open(items, 1) == 1)
    following = next_orders(problem, decision)
    cover = problem.lead_times + np.where(following <= horizon, following - 1, 1)
    due = open_orders(items, cover.max()) * (np.arange(cover.max()) < cover[:, None])
    supply = attribute(items, "initial_stock") + due.sum(axis=1)

    waiting &= [item.has_target and item.name not in decision.held_back for item in items]
    short, candidates = [], np.flatnonzero(waiting)
    for first in range(0, len(candidates), _BLOCK):
        rows = candidates[first : first + _BLOCK]
        demand = outlook.totals(rows, cover[rows].max()).over(0, cover[rows, None])[:, 0]
        short += [items[n] for n in rows[(demand > supply[rows, None]) @ WEIGHTS >= LIKELY]]
    findings = Findings()
    for target, reason in _REASONS.items():
        if names := listing(item.name for item in short if getattr(item, target)):
            findings.warnings.append(f"Likely to run out, and yet not ordered: {names}. {reason}")
    return findings
