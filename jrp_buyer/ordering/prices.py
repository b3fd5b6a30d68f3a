"""The cost of a shortage: as given, or the price at which an item just meets its service target.

At a price b, the best level has no backlog in a share b / (b + h) of the periods. So the level that meets a target
gives the share, and the share gives the price.
"""

import numpy as np
from scipy import special

from jrp_buyer.ordering.stock_costs import expected_excess
from jrp_buyer.ordering.supplier import Supplier
from jrp_buyer.sales.discounting import ratio
from jrp_buyer.sales.totals import WEIGHTS, Totals
from jrp_lib.distributions import Floats

SHARES = special.ndtr(np.linspace(-2, 3.8, 40))
"""The shares that are tried. Their limits keep a price positive and finite."""
STARTS = range(7)
"""Cycles from each of these periods count alike, so that the price does not follow the weekday."""
SPREAD = (np.arange(8) + 0.5) / 8
"""A lot that outlasts a cycle leaves the position anywhere in a range. These shares of the range stand for it."""


def shortage_prices(supplier: Supplier, totals: Totals, cycle: int) -> Floats:
    """For orders every ``cycle`` periods."""
    items, targets = supplier.problem.items, supplier.targets
    prices = supplier.problem.b + supplier.problem.lost_sale_costs
    prices = np.where(supplier.loses_sales, (prices - supplier.freight_share).clip(min=0), prices)
    if not targets.any():
        return prices
    short, demand, safe = np.mean([_service(supplier, totals, start, cycle) for start in STARTS], axis=0)
    by_units = np.array([item.fill_rate is not None for item in items])
    service = np.where(by_units[:, None], 1 - ratio(short, demand), safe)
    shares = np.array([np.interp(target, curve, SHARES) for target, curve in zip(targets, service, strict=True)])
    shares = np.where(demand[:, 0] > 0, shares, targets)  # a backlog is worth clearing even if nothing more will sell
    shares[supplier.oversized] = 0
    return np.where(targets > 0, supplier.h * shares / (1 - shares), prices)


def _service(supplier: Supplier, totals: Totals, start: int, cycle: int) -> Floats:
    """At the level for each share: a cycle's shortage, its demand, and the chance that a delivery finds no backlog."""
    demand = totals.over(start, supplier.lead[:, None] + np.arange(cycle + 1))
    surplus = (np.maximum(supplier.lot, supplier.least - totals.counted) - cycle * supplier.rate).clip(min=0)
    low, high = demand[:, 1:, 0].min(axis=1) - surplus - supplier.pack, demand[:, 1:, -1].max(axis=1) + supplier.pack
    bends = demand[:, -1] - surplus[:, None] / 2
    levels = np.sort(np.hstack([np.linspace(low, high, 50, axis=1), bends]), axis=1)

    step = np.maximum(totals.counted / 2, (high - low) / 200)

    def backlog(width: Floats, shift: Floats) -> Floats:
        """(N, j, level): expected j periods after the delivery, from a position up to ``width`` above the level."""
        spread = SPREAD if width.any() else [0]
        return np.mean([expected_excess(demand, levels + (shift + width * u)[:, None]) for u in spread], axis=0)

    def safe(width: Floats) -> Floats:
        return 1 + (backlog(width, step) - backlog(width, -step)) / (2 * step[:, None, None])

    owed, overall = backlog(surplus, 0 * step), np.maximum.accumulate(safe(surplus)[:, 1:].mean(axis=1), axis=1)
    sold = np.broadcast_to(((demand[:, -1] - demand[:, 0]) @ WEIGHTS)[:, None], levels.shape)
    lot_nearly_gone = np.minimum(surplus, cycle * supplier.rate)
    curves = (owed[:, -1] - owed[:, 0]).clip(min=0), sold, safe(lot_nearly_gone)[:, -1]
    return np.array([[np.interp(SHARES, x, y) for x, y in zip(overall, curve, strict=True)] for curve in curves])
