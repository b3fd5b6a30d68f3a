"""The cost of a shortage: as given, or the price at which an item just meets its service target."""

import numpy as np
from scipy import special

from jrp_buyer.ordering.stock_costs import expected_excess
from jrp_buyer.ordering.supplier import Supplier
from jrp_buyer.sales.totals import Totals
from jrp_lib.distributions import Floats

SPREAD = (np.arange(4) + 0.5) / 4
"""Lots larger than a cycle's demand leave the position anywhere in a range. These shares of it stand for all."""
LOWEST, HIGHEST = 0.02, 0.9999
"""Limits on the share of periods without a backlog, which keep a price positive and finite."""


def shortage_prices(supplier: Supplier, totals: Totals, cycle: int) -> Floats:
    """For orders every ``cycle`` periods. The best level has no backlog in a share b / (b + h) of the periods."""
    items = supplier.problem.items
    prices = np.array([item.backorder_cost or item.lost_sale_cost or 0.0 for item in items])
    prices = np.where(supplier.loses_sales, (prices - supplier.freight_share).clip(min=0), prices)
    targets = np.array([item.fill_rate or item.service_level or 0.0 for item in items])
    if not targets.any():
        return prices
    by_units = np.array([item.fill_rate is not None for item in items])
    shares = special.ndtr(np.linspace(*special.ndtri([LOWEST, HIGHEST]), 40))
    short, demand, safe = np.mean([_service(supplier, totals, t, cycle, shares) for t in range(7)], axis=0)
    service = np.where(by_units[:, None], 1 - short / np.maximum(demand, 1e-300), safe)
    share = np.array([np.interp(target, curve, shares) for target, curve in zip(targets, service, strict=True)])
    return np.where(targets > 0, supplier.h * share / (1 - share), prices)


def _service(supplier: Supplier, totals: Totals, start: int, cycle: int, shares: Floats) -> Floats:
    """At the level for each share: a cycle's shortage, its demand, and the chance that it ends without a backlog."""
    demand = totals.over(start, supplier.lead[:, None] + np.arange(cycle + 1))
    surplus = (np.maximum(supplier.lot, supplier.least * (supplier.least > 1)) - cycle * supplier.rate).clip(min=0)
    low, high = demand[:, 1:, 0].min(axis=1) - surplus - 1e-6, demand[:, 1:, -1].max(axis=1) + 1e-6
    middle = demand[:, 1:, ::3].reshape(len(demand), -1)[:, :: max(cycle // 3, 1)]
    levels = np.sort(np.hstack([np.linspace(low, high, 40).T, middle - surplus[:, None] / 2]), axis=1)
    step = np.maximum(totals.counted * 0.5, 1e-6 * (high - low))[:, None]

    def loss(shift: Floats) -> Floats:
        return np.mean([expected_excess(demand, levels + shift + surplus[:, None] * u) for u in SPREAD], axis=0)

    safe = 1 + (loss(step) - loss(-step)) / (2 * step[..., None])
    at_levels, overall = loss(0 * step), np.maximum.accumulate(safe[:, 1:].mean(axis=1), axis=1)
    short = (at_levels[:, -1] - at_levels[:, 0]).clip(min=0)
    needed = expected_excess(demand, np.zeros((len(demand), 1)))
    curves = short, np.broadcast_to(needed[:, -1] - needed[:, 0], short.shape), safe[:, -1]
    return np.array([[np.interp(shares, x, y) for x, y in zip(overall, curve, strict=True)] for curve in curves])
