"""Turn what each item needs into an order that the supplier accepts, as a buyer does by hand."""

from dataclasses import replace

import numpy as np

from jrp_buyer.ordering.stockroom import attribute, next_open
from jrp_lib.distributions import Floats
from jrp_lib.policy import round_orders, slack
from jrp_lib.problem import Problem

FASTEST = 3
"""So many of the fastest sellers, by value, top an order up."""
SPILL = 0.1
"""An order is cut by at most this share to save a truck."""


def usual_bill(problem: Problem, quantities: Floats) -> Floats:
    """The supplier's charge for each row of quantities, even an empty one; inf where it is below the minimum."""
    return problem.charge.bill(quantities @ problem.unit_costs, quantities @ problem.unit_sizes)


def as_purchase(problem: Problem, needs: Floats, rate: Floats, interval: int, whole: np.ndarray) -> Floats:
    """Round up to packs and minimum quantities, then meet the terms. ``rate`` is each item's sales a period."""
    if not (is_open := next_open(problem.items, 1) == 1).all():
        order, rows = np.zeros(problem.n_items), np.flatnonzero(is_open)
        if len(rows):
            others = replace(problem, items=[problem.items[n] for n in rows.tolist()])
            order[rows] = as_purchase(others, needs[rows], rate[rows], interval, whole[rows])
        return order
    packs, least = attribute(problem.items, "pack_size", 0), attribute(problem.items, "min_order")
    packs = np.where((packs == 0) & whole, 1, packs)
    order, charge = round_orders(np.where(needs > 1e-6, needs, 0), packs, least), problem.charge
    if not (order.any() and charge.has_terms):
        return order

    size = order @ problem.unit_sizes
    if (trucks := charge.trucks(size)) > 1 and (share := (trucks - 1) * charge.truck_capacity / size) >= 1 - SPILL:
        cut = share * order
        cut = np.where(packs > 0, np.floor((cut + slack(cut)) / np.where(packs > 0, packs, 1)) * packs, cut)
        cut = round_orders(np.where(cut > 0, cut, order), packs, least)
        order = cut if problem.bill(cut) < problem.bill(order) else order

    order = _top_up(problem, order, charge.min_order_value, rate, packs, least)
    if charge.freight_cost and np.isfinite(charge.free_freight_value):
        larger = _top_up(problem, order, charge.free_freight_value, rate, packs, least)
        extra = larger - order
        held = np.maximum(interval, extra / (2 * rate.clip(min=1e-9)))  # periods, until it would have been bought
        if problem.h @ (extra * held) < problem.bill(order) - problem.bill(larger):
            order = larger
    return order


def _top_up(problem: Problem, order: Floats, value: float, rate: Floats, packs: Floats, least: Floats) -> Floats:
    """Add to the fastest sellers, in proportion to their sales, until the order is worth ``value``."""
    prices, order = problem.unit_costs, order.copy()
    turnover = prices * rate if (prices * rate).any() else prices
    fastest = [n for n in np.argsort(-turnover, kind="stable")[:FASTEST] if turnover[n] > 0]
    while fastest and (missing := value - order @ prices) > 0:
        share = turnover[fastest[0]] / turnover[fastest].sum()
        n = fastest.pop(0)
        order[n] += share * missing / prices[n]
        order = round_orders(order, packs, least)
    return order
