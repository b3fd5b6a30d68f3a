"""One supplier's choice today: to wait for a later date, or to order enough until then, within its terms."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jrp_buyer.ordering.lookahead import Exposure, Lookahead, Options
from jrp_buyer.ordering.next_date import PATHS, NextDate
from jrp_buyer.ordering.stock_costs import expected_later
from jrp_buyer.ordering.supplier import Supplier
from jrp_lib.distributions import Floats, Ints
from jrp_lib.engine.filling import cheapest_order
from jrp_lib.policy import round_orders

OFFSETS = np.linspace(-2, 1, 25)
"""Today's quantities are spaced more finely than the look-ahead's knots."""
SHARES = np.array([0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0])
"""Of a threshold, a truck or an item's need: the further quantities that are offered where there are terms."""
ROUNDS = 2
"""Of fitting the next order's dates to today's quantities, and the quantities to the dates."""


class Choice(NamedTuple):
    cost: float
    quantities: Floats
    cycle: int
    """The periods until the next order."""


def choose(ahead: Lookahead, exposure: Exposure, position: Floats) -> tuple[Choice, Floats]:
    """The cheapest choice, and what an order would hold if today's did not have to meet the supplier's terms."""
    supplier, nothing = ahead.supplier, np.zeros(len(position))
    menu = _menu(ahead, exposure, position)
    today = ahead.options(0, position[:, None] + menu, exposure)
    costs = _with_order_costs(supplier, 0, menu, today)
    waits = today.common + today.own[:, :, 0].sum(axis=1)
    free = today.common + costs.min(axis=2).sum(axis=1)
    wanted = _pick(menu, costs[free.argmin()].argmin(axis=1))
    wait = Choice(waits.min(), nothing, supplier.cycles[waits.argmin()])
    order = Choice(free.min() + supplier.charge.joint_cost, wanted, supplier.cycles[free.argmin()])
    if ahead.delays:
        order, saving = _with_a_flexible_date(NextDate(ahead), order, menu, today.positions, costs[0])
        wait = wait._replace(cost=wait.cost + saving * wait.cycle)
    without_terms = order if order.cost < wait.cost else wait
    if not supplier.charge.has_terms:
        return without_terms, without_terms.quantities

    # The look-ahead takes it that a later order meets the terms for nothing. For the next one, that is put right.
    best, used = Choice(np.inf, nothing, 1), exposure.used @ exposure.weights

    def consider(cost: float, quantities: Floats, c: int) -> Choice:
        if cost < best.cost:
            cost += _cost_of_terms(ahead, int(supplier.cycles[c]), position + quantities - used[:, c])
        return Choice(cost, quantities, supplier.cycles[c]) if cost < best.cost else best

    for c in waits.argsort():
        best = consider(waits[c], nothing, c)
    for c in free.argsort():
        if free[c] < best.cost:
            quantities, cost = _within_terms(supplier, menu, costs[c])
            best = consider(cost + today.common[c], quantities, c)
    return best, wanted if best.quantities.any() else without_terms.quantities


def _with_a_flexible_date(
    date: NextDate, order: Choice, menu: Floats, positions: Floats, one_period: Floats
) -> tuple[Choice, float]:
    """The order when the next one's date follows demand, and what that saves a period against a fixed date.

    ``one_period`` is the cost of the menu if the next order is tomorrow. The order's cost stays that of fixed dates,
    like the cost of waiting, which puts off the saving of all later cycles.
    """

    def best(intervals: Ints) -> tuple[float, Floats]:
        own, common = date.costs(positions, intervals)
        costs = one_period + own
        return costs.min(axis=1).sum() + common, _pick(menu, costs.argmin(axis=1))

    fixed, saving = best(np.full(PATHS, order.cycle))[0], 0.0
    for _ in range(ROUNDS):
        intervals = date.intervals(positions[:, 0] + order.quantities, saving)
        cost, quantities = best(intervals)
        if cost >= fixed or (intervals == order.cycle).all():
            break
        order, saving = Choice(order.cost, quantities, round(intervals.mean())), (fixed - cost) / intervals.mean()
    return order, saving


def _menu(ahead: Lookahead, exposure: Exposure, position: Floats) -> Floats:
    """(N, C): rising quantities that can be ordered, from none."""
    supplier = ahead.supplier
    needs = (ahead.levels(0, exposure, OFFSETS, 80) - position[:, None]).clip(min=0)
    smallest = np.outer(supplier.least, [0, 1]), np.outer(supplier.pack, [1, 2, 3]) + supplier.least[:, None]
    rounded_down = (needs[:, ::8] - supplier.pack[:, None]).clip(min=0)
    wanted = np.hstack([*smallest, needs, rounded_down, *_to_meet_terms(supplier, needs[:, needs.shape[1] // 2])])
    return np.sort(round_orders(wanted, supplier.pack[:, None], supplier.least[:, None]).round(12), axis=1)


def _to_meet_terms(supplier: Supplier, need: Floats) -> Iterator[Floats]:
    charge = supplier.charge
    for value in (charge.min_order_value, charge.free_freight_value):
        if 0 < value < np.inf:
            yield np.outer(value / np.where(supplier.unit_costs > 0, supplier.unit_costs, np.inf), SHARES)
    if charge.truck_capacity < np.inf:
        load = charge.truck_capacity / np.where(supplier.unit_sizes > 0, supplier.unit_sizes, np.inf)
        yield np.floor(np.outer(load, SHARES) / supplier.pack[:, None] + 1e-9) * supplier.pack[:, None]
        yield np.outer(need, SHARES)


def _with_order_costs(supplier: Supplier, t: int, menu: Floats, options: Options) -> Floats:
    """(cycle, N, C): the cost of each entry of the menu, apart from the supplier's charge."""
    return options.own + np.where(menu > 0, supplier.order_costs(t)[:, None], 0.0)


def _within_terms(supplier: Supplier, menu: Floats, costs: Floats) -> tuple[Floats, float]:
    """The cheapest order that meets the terms, and its cost with the part of the charge that could be avoided."""
    repeated = np.diff(menu, prepend=-1) == 0
    costs = np.where(repeated, np.inf, costs - supplier.freight_share[:, None] * menu)
    columns, cost = cheapest_order(menu, costs, supplier.unit_costs, supplier.unit_sizes, supplier.charge)
    return _pick(menu, columns), cost


def _cost_of_terms(ahead: Lookahead, t: int, position: Floats) -> float:
    """What the terms add to an order in period t from this position, beyond what the look-ahead has counted."""
    supplier, options = ahead.supplier, ahead.soon.get(t)
    if options is None or np.isinf(supplier.order_costs(t)).all():
        return 0.0

    def at(knots: Floats, costs: Floats, positions: Floats) -> Floats:
        return expected_later(knots, costs, positions, np.zeros((len(position), 1)), np.ones(1))

    needs = (options.positions - position[:, None]).clip(min=0)
    menu = np.hstack([0 * needs[:, :1], needs, *_to_meet_terms(supplier, needs[:, needs.shape[1] // 2])])
    menu = np.sort(np.where(menu > 0, np.maximum(menu, supplier.least[:, None]), 0.0), axis=1)
    reached = position[:, None] + menu
    own = np.array([at(options.positions, costs, reached) for costs in options.own])
    costs = _with_order_costs(supplier, t, menu, Options(reached, own, options.common))
    free, later = options.common + costs.min(axis=2).sum(axis=1), ahead.later[t]
    counted, least = later.common + at(later.knots, later.costs, reached[:, :1].copy()).sum(), np.inf
    for c in free.argsort()[:4]:
        if free[c] < least and least > counted:
            least = min(least, _within_terms(supplier, menu, costs[c])[1] + options.common[c])
    return max(least - counted, 0.0) if least < np.inf else 0.0


def _pick(menu: Floats, columns: np.ndarray) -> Floats:
    return menu[np.arange(len(menu)), columns]
