"""The adaptive policy's decision under a supplier's terms: wait, or place the cheapest order that they allow.

Each schedule's tables give every item a menu of quantities with their costs, and ``filling`` picks from those.
"""

from typing import NamedTuple

import numpy as np

from jrp_lib.charge import Charge, freight, reaches, trucks
from jrp_lib.costing.item_program import best_order, interpolate, rounded
from jrp_lib.distributions import Floats
from jrp_lib.engine.filling import fill
from jrp_lib.engine.schedules import TIE, Schedules
from jrp_lib.runtime.compiled import kernel, part

SIDE = 10
"""A menu's quantities on each side of its centre. Three more are nothing, and what reaches each threshold alone."""
WIDTH = 16
"""Of the search in ``filling``."""


class Terms(NamedTuple):
    charge: Charge
    least_bill: float
    units: Floats
    """(2, N): unit costs and unit sizes."""
    scale: Floats
    """The size of an item's usual order."""


class Decisions(NamedTuple):
    """A row for each state."""

    quantities: Floats
    costs: Floats
    schedules: np.ndarray
    """The schedule that follows an order."""
    prices: Floats
    """What one more of value would save, and one more of size would cost, at the margin of the order."""


@kernel
def decide(schedules: Schedules, terms: Terms, t: int, positions: Floats, must_order: bool) -> Decisions:
    """The cheapest option for each row of positions. Schedules are tried from the most promising, while any can win.

    They are compared on wide menus. The best order is then refined on narrow ones, and set against waiting.
    """
    (M, N), P = positions.shape, schedules.sizes[t]
    out = Decisions(np.zeros((M, N)), np.full(M, np.inf), np.zeros(M, np.int64), np.zeros((M, 2)))
    menus, free, bounds, filled = np.zeros((2, N, 2 * SIDE + 4)), np.zeros((P, N)), np.zeros(P), np.zeros(P, np.bool_)
    for m in range(M):
        x, order, prices, waiting, best = positions[m], out.quantities[m], out.prices[m], np.inf, -1
        for p in range(P):
            idle, bounds[p], filled[p] = _free_order(schedules, terms, t, p, x, free[p])
            waiting = waiting if must_order else min(waiting, idle - TIE * abs(idle))
        least = waiting + max(waiting - bounds.min(), 0.0) / 8  # refining may yet bring it below the cost of waiting
        for _ in range(P):
            p = int(bounds.argmin())
            if bounds[p] >= min(least, waiting):
                break
            if filled[p]:
                total = _fill(schedules, terms, t, p, x, False, least, menus, order, prices)
            else:
                total, prices[0], prices[1] = bounds[p], 0.0, 0.0
                for n in range(N):
                    order[n] = free[p, n]
            best, least, bounds[p] = p if total < least else best, min(total, least), np.inf
        if best >= 0 and filled[best]:
            least = _fill(schedules, terms, t, best, x, True, least, menus, order, prices)
        out.costs[m], out.schedules[m] = min(least, waiting), best
        for n in range(N if least >= waiting else 0):
            order[n] = 0.0
    return out


@part
def _free_order(
    schedules: Schedules, terms: Terms, t: int, p: int, x: Floats, order: Floats
) -> tuple[float, float, bool]:
    """Set the ``order`` that schedule p would place for the least bill. Returns the costs of waiting and of that order,
    and whether the terms stand in its way."""
    charge, value, size, lines = terms.charge, 0.0, 0.0, 0
    waiting, ordering = schedules.base[t, p], schedules.base[t, p] + terms.least_bill
    for n in range(len(x)):
        knots, excess, level = schedules.knots[t, n], schedules.excess[t, n, :, p], schedules.levels[t, n, p]
        idle, order[n] = interpolate(knots, excess, x[n]), 0.0
        waiting += idle
        if idle > schedules.order_cost[t, n]:
            quantity, reached = best_order(knots, excess, x[n], level, schedules.pack[n], schedules.minimum[n])
            busy = schedules.order_cost[t, n] + reached
            if busy < idle - TIE * abs(waiting) and quantity > 1e-9 + 1e-12 * abs(x[n]):
                order[n], idle, lines = quantity, busy, lines + 1
        ordering += idle
        value += order[n] * terms.units[0, n]
        size += order[n] * terms.units[1, n]
    bill = charge.joint_cost * trucks(charge, size) + freight(charge, value)
    return waiting, ordering, not (lines > 0 and reaches(value, charge.min_order_value) and bill <= terms.least_bill)


@part
def _fill(
    schedules: Schedules,
    terms: Terms,
    t: int,
    p: int,
    x: Floats,
    narrow: bool,
    ceiling: float,
    menus: Floats,
    order: Floats,
    prices: Floats,
) -> float:
    """The cost of schedule p's best order, or ``ceiling`` if that is less. Otherwise it sets ``order`` and ``prices``.

    Wide menus lie around what each item would like, and ``narrow`` ones around the present ``order``.
    """
    base, choice = schedules.base[t, p], np.zeros(len(x), np.int64)
    for n in range(len(x)):
        _menu(schedules, terms, t, n, order[n] if narrow else schedules.levels[t, n, p] - x[n], narrow, menus[0, n])
        for c in range(menus.shape[2]):
            q, menus[1, n, c] = menus[0, n, c], np.inf
            if q or c == 0:
                cost = interpolate(schedules.knots[t, n], schedules.excess[t, n, :, p], x[n] + q)
                thrift = TIE * (1 + abs(base)) * q / terms.scale[n]  # of equally good orders, the smallest
                menus[1, n, c] = cost + schedules.order_cost[t, n] + thrift if q else cost
    total = fill(menus[0], menus[1], terms.units, terms.charge, ceiling - base, WIDTH, choice, prices)
    if total >= ceiling - base:
        return ceiling
    for n in range(len(x)):
        order[n] = menus[0, n, choice[n]]
    return min(base + total, np.nextafter(ceiling, -np.inf))


@part
def _menu(schedules: Schedules, terms: Terms, t: int, n: int, centre: float, narrow: bool, menu: Floats) -> None:
    """Fill in quantities that thin out away from ``centre``, with 0 where unused."""
    pack, minimum, price = schedules.pack[n], schedules.minimum[n], terms.units[0, n]
    finest, furthest = terms.scale[n] / (256 if narrow else 16), terms.scale[n]
    least = max(rounded(0.0, pack, minimum), 0.0 if pack else finest)
    centre = max(rounded(centre, pack, minimum), least)
    menu[0], menu[3] = 0.0, centre
    for c, threshold in ((1, terms.charge.min_order_value), (2, terms.charge.free_freight_value)):
        menu[c] = rounded(threshold / price, pack, minimum) if price and 0 < threshold < np.inf else 0.0
        furthest = max(furthest, menu[c] - centre)
    for start, sign, reach in ((4, -1.0, centre - least), (4 + SIDE, 1.0, furthest)):
        span, offset = min(reach, max(centre, terms.scale[n]) / 2) if narrow else reach, 0.0
        aim, growth = finest, (max(span, finest) / finest) ** (1 / (SIDE - 1))
        for j in range(SIDE):
            step, aim = aim - offset, aim * growth
            step = max(np.floor(step / pack + 1e-6), 1.0) * pack if pack else step
            offset += step
            used = step > 0 and offset <= reach * (1 + 1e-9) + pack * (sign > 0)
            menu[start + j] = max(centre + sign * offset, least) if used else 0.0


@kernel
def alone(schedules: Schedules, terms: Terms, t: int, p: int, charge: Charge, prices: Floats) -> Floats:
    """Schedule p's excess by item and knot, if each item may order by itself, for this charge and these unit prices."""
    costs, menu = np.zeros(schedules.knots[t].shape), np.zeros(2 * SIDE + 6)
    for n in range(len(costs)):
        knots, excess, k = schedules.knots[t, n], schedules.excess[t, n, :, p], schedules.order_cost[t, n]
        pack, value, size = schedules.pack[n], terms.units[0, n], terms.units[1, n]
        for j in range(len(knots)):
            costs[n, j], need = excess[j], schedules.levels[t, n, p] - knots[j]
            if prices[n] >= 0 and (need <= 0 or excess[j] <= k + charge.joint_cost):
                continue
            _menu(schedules, terms, t, n, need, False, menu)
            for c, count in ((-1, 1.0), (-2, trucks(charge, need * size) - 1)):  # full trucks
                load = count * charge.truck_capacity / size if size and charge.truck_capacity < np.inf else 0.0
                menu[c] = np.floor(load / pack + 1e-9) * pack if pack else load
            for q in menu:
                if q > 0 and q >= schedules.minimum[n] and reaches(q * value, charge.min_order_value):
                    bill = charge.joint_cost * trucks(charge, q * size) + freight(charge, q * value)
                    costs[n, j] = min(costs[n, j], k + bill + prices[n] * q + interpolate(knots, excess, knots[j] + q))
    return costs
