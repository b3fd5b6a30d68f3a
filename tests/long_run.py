"""The rule of ``jrp order`` under demand that does not change, followed for a long time with books of its own."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import oracles

from jrp_buyer.ordering.choosing import choose
from jrp_buyer.ordering.decision import exposure_today, look_ahead
from jrp_buyer.ordering.supplier import Supplier
from jrp_buyer.sales.outlook import given
from jrp_lib import Poisson


class Run(NamedTuple):
    cost: float
    """A period."""
    fill_rate: np.ndarray
    safe_cycles: np.ndarray
    """The share of deliveries that find no backlog."""


def rule_of(problem):
    """From each item's stock and what is due in each period of its lead time, to the order. Answers are kept."""
    rows, whole = np.arange(problem.n_items), np.ones(problem.n_items, dtype=bool)
    outlook = given([item.demand for item in problem.items])
    ahead = look_ahead(problem, outlook, rows, whole)
    exposure = ahead.exposure(0)

    @cache
    def from_position(position):
        return choose(ahead, exposure, np.array(position))[0].quantities

    @cache
    def from_lines(lines):
        items = [
            replace(item, initial_stock=line[0], in_transit=list(enumerate(line[1:], 2)))
            for item, line in zip(problem.items, lines, strict=True)
        ]
        ahead.supplier = Supplier(today := replace(problem, items=items), ahead.supplier.rate, whole)
        return choose(ahead, exposure_today(ahead, outlook, rows), today.initial_position)[0].quantities

    if any(item.loses_sales for item in problem.items):
        return lambda lines: from_lines(tuple(map(tuple, lines)))
    return lambda lines: from_position(tuple(float(sum(line)) for line in lines))


def follow(problem, periods, seed=0):
    rule, items, rng = rule_of(problem), problem.items, np.random.default_rng(seed)
    warm_up = periods // 20
    demand = np.column_stack([item.demand.sample(1, warm_up + periods, rng).round().clip(min=0) for item in items])
    lines = [[0.0] * max(item.lead_time, 1) for item in items]
    cost, (short, deliveries, safe) = 0.0, np.zeros((3, len(items)))
    for t, sales in enumerate(demand):
        order, counts = rule(lines), t >= warm_up
        cost += counts * (oracles.supplier_bill(problem, order) if order.any() else 0)
        for n, (item, line) in enumerate(zip(items, lines, strict=True)):
            line.append(order[n])
            if not item.lead_time:
                deliveries[n] += counts * (order[n] > 0)
                safe[n] += counts * (order[n] > 0) * (line[0] >= 0)
                line[0] += line.pop()
            left, price = line[0] - sales[n], item.backorder_cost or item.lost_sale_cost or 0
            cost += counts * (
                item.order_cost * (order[n] > 0) + item.holding_cost * max(left, 0) + price * max(-left, 0)
            )
            short[n] += counts * min(max(-left, 0), sales[n])
            line[0] = max(left, 0) if item.loses_sales else left
            if item.lead_time:
                deliveries[n] += counts * (line[1] > 0)
                safe[n] += counts * (line[1] > 0) * (left >= 0)
                line[0] += line.pop(1)
    return Run(cost / periods, 1 - short / demand[warm_up:].sum(axis=0), safe / deliveries.clip(min=1))


def least_cost_a_period(problem, optimum, short=20, long=44):
    """For Poisson demand: what each further period adds to the ``optimum`` of a long horizon."""

    def over(horizon):
        items = [replace(item, demand=Poisson([item.demand.mean[0]] * horizon)) for item in problem.items]
        return optimum(replace(problem, items=items, periods=()))

    return (over(long) - over(short)) / (long - short)
