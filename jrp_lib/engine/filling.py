"""The cheapest order under a supplier's terms: one quantity from each item's menu.

The charge is constant within a *regime*: a value of at least some floor, and a size within so many trucks. That leaves
a multiple-choice knapsack with two constraints. Its linear relaxation puts a price on each, and gives a bound. At those
prices every item has a best quantity, and a *regret* for each other one. An order costs the bound, plus its regrets,
plus the price of the value and room that it has to spare. So only changes with little regret need to be tried.

The answer is exact unless more than ``WIDTH`` partial orders stay in contention. Then similar ones are merged.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jrp_lib.charge import NEAR, Charge, freight, reaches, trucks
from jrp_lib.distributions import Floats
from jrp_lib.runtime.compiled import kernel, part

WIDTH = 256
CORE = 24
"""Items that are searched at the full width. The rest, which are the dearest to change, get a sixteenth of it."""
MORE_TRUCKS = 16
"""How far from the relaxation's number of trucks a better order is sought."""
COST, VALUE, SIZE, LINES, REGRET, SCORE, LINK = range(7)
"""The columns of a state in the search. Its score is its regret, and the least that is still to come."""

for _function in (freight, reaches, trucks):
    part(_function)


def cheapest_order(
    quantities: ArrayLike, costs: ArrayLike, unit_costs: ArrayLike, unit_sizes: ArrayLike, charge: Charge
) -> tuple[NDArray[np.int64], float]:
    """The cheapest order that is not empty and breaks no term: its column in each menu, and its cost with the charge.

    ``quantities`` and ``costs`` are (N, C), and an infinite cost marks an unused entry. If there is no such order, the
    cost is infinite.

    >>> choice, total = cheapest_order([[0, 4, 8]] * 2, [[9, 2, 5], [0, 1, 6]], [10, 10], [1, 1], Charge(20, 80))
    >>> choice.tolist(), total
    ([1, 1], 23.0)
    """
    costs = np.array(costs, dtype=float, order="C")
    used = costs < np.inf
    quantities = np.ascontiguousarray(np.where(used, quantities, 0.0))
    units, choice = np.array([unit_costs, unit_sizes], dtype=float), np.zeros(len(costs), dtype=np.int64)
    if not used.any(axis=1).all():
        return choice, np.inf
    total = fill(quantities, costs, units, Charge(*map(float, charge)), np.inf, WIDTH, choice, np.zeros(2))
    return choice, total


@kernel
def fill(
    quantities: Floats,
    costs: Floats,
    units: Floats,
    charge: Charge,
    ceiling: float,
    width: int,
    choice: np.ndarray,
    prices: Floats,
) -> float:
    """The least total, if below ``ceiling``, and then ``choice`` and the ``prices`` of value and of room are set.

    ``units`` has a row of unit costs and one of unit sizes.
    """
    best, dearest, most_value, most_size = ceiling, 0.0, 0.0, 0.0
    for n in range(len(costs)):
        largest, highest = 0.0, -np.inf
        for c in range(costs.shape[1]):
            if costs[n, c] < np.inf:
                largest, highest = max(largest, quantities[n, c]), max(highest, costs[n, c])
        dearest += highest
        most_value += largest * units[0, n]
        most_size += largest * units[1, n]
    K, capacity = charge.joint_cost, charge.truck_capacity if charge.joint_cost else np.inf
    base, own = np.zeros(len(costs), np.int64), np.zeros(2)
    for floor in (charge.min_order_value, charge.free_freight_value):
        if floor < charge.min_order_value or not reaches(most_value, floor):
            continue
        floor, fee, first = floor * (1 - NEAR), freight(charge, floor), 1.0
        if capacity < most_size:  # the bound is convex in the trucks, and least where part of one could be hired
            size = _relax(quantities, costs, units, floor, most_size, K / capacity, dearest, base, own)[1]
            first = trucks(charge, size)
        for step in (1, -1):
            count = first if step == 1 else first - 1
            while count >= 1 and (best == np.inf or abs(count - first) <= MORE_TRUCKS):
                room = min(count * capacity * (1 + NEAR), 2 * most_size + 1)
                bound = _relax(quantities, costs, units, floor, room, 0.0, dearest, base, own)[0]
                if bound > dearest + NEAR * abs(dearest) or bound + K * count + fee >= best:
                    break
                regime = (floor, room, bound + K * count + fee)
                both = floor > 0 and room < most_size  # then the states spread in two directions
                for states in (width // 8, 4 * width if both else width):  # a first order narrows the second search
                    found, whole = _search(quantities, costs, units, charge, regime, own, best, states, choice)
                    if found < best:
                        best, prices[0], prices[1] = found, own[0], own[1]
                    if whole:
                        break
                if step == 1 and room >= most_size:
                    break
                count += step
    return best


@part
def _choose(quantities: Floats, costs: Floats, units: Floats, prices: Floats, choice: np.ndarray) -> tuple[float, ...]:
    """Set each item's best column at these prices. Returns the order's cost, value and size."""
    cost, value, size = 0.0, 0.0, 0.0
    for n in range(len(costs)):
        price, least, best = prices[1] * units[1, n] - prices[0] * units[0, n], np.inf, 0
        for c in range(costs.shape[1]):
            priced = costs[n, c] + price * quantities[n, c]
            if priced < least:
                least, best = priced, c
        choice[n] = best
        cost += costs[n, best]
        value += quantities[n, best] * units[0, n]
        size += quantities[n, best] * units[1, n]
    return cost, value, size


@part
def _relax(
    quantities: Floats,
    costs: Floats,
    units: Floats,
    floor: float,
    room: float,
    rent: float,
    dearest: float,
    choice: np.ndarray,
    prices: Floats,
) -> tuple[float, float]:
    """Set the regime's ``prices``, and return its bound and the relaxed order's size. A unit of size costs ``rent``.

    This is the simplex method on mixtures of whole orders. Its three rows are the value to spare, the room to spare
    and the weights' sum. It starts from an imaginary order that fits exactly, and costs far more than any real one.
    """
    prices[0], prices[1] = 0.0, rent
    least, value, size = _choose(quantities, costs, units, prices, choice)
    if value >= floor and size <= room:
        return least, size
    least += rent * size
    spread = max(dearest + rent * room - least, 1e-9 * abs(least), 1e-12)
    inverse, column, entering, sizes = np.zeros((3, 3)), np.zeros(3), np.zeros(3), np.zeros(3)
    inverse[0, 0], inverse[1, 1], inverse[2, 2] = -1.0, -1.0, 1.0
    duals, bound, best = np.zeros(3), least, (0.0, rent)
    duals[2], floor_scale = 1e4 * spread, floor if floor else 1.0
    for _ in range(60):
        if min(duals[0], duals[1]) < 0:  # it pays to have some to spare
            row = int(duals[1] < duals[0])
            column[0], column[1], column[2], reduced, size = row - 1.0, -1.0 * row, 0.0, duals[row], 0.0
        else:
            prices[0], prices[1] = duals[0] / floor_scale, duals[1] / room + rent
            cost, value, size = _choose(quantities, costs, units, prices, choice)
            column[0], column[1], column[2] = (value - floor) / floor_scale, 1 - size / room, 1.0
            priced = cost + rent * size - duals[0] * column[0] - duals[1] * column[1]
            if priced > bound:
                bound, best = priced, (prices[0], prices[1])
            reduced = priced - least - duals[2]
            if reduced > -1e-7 * abs(duals[2]) - 1e-12 * abs(least):
                break
        out, ratio = -1, np.inf
        for i in range(3):
            entering[i] = inverse[i, 0] * column[0] + inverse[i, 1] * column[1] + inverse[i, 2] * column[2]
            if entering[i] > 1e-11 and inverse[i, 2] / entering[i] < ratio:
                out, ratio = i, inverse[i, 2] / entering[i]
        if out < 0:
            break
        sizes[out] = size
        for j in range(3):
            pivot = inverse[out, j] / entering[out]
            for i in range(3):
                inverse[i, j] = pivot if i == out else inverse[i, j] - entering[i] * pivot
            duals[j] += reduced * pivot
    prices[0], prices[1] = best
    return bound, sizes[0] * inverse[0, 2] + sizes[1] * inverse[1, 2] + sizes[2] * inverse[2, 2]


@part
def _search(
    quantities: Floats,
    costs: Floats,
    units: Floats,
    charge: Charge,
    regime: tuple[float, float, float],
    prices: Floats,
    best: float,
    width: int,
    choice: np.ndarray,
) -> tuple[float, bool]:
    """Change one item after another, from their best columns at these prices, in every way that could beat ``best``.

    Returns the least total, with ``choice`` set if it is a new one, and whether nothing had to be merged.
    """
    (N, C), (floor, room, bound), base = costs.shape, regime, np.zeros(len(costs), np.int64)
    states, tried = np.empty((width, 7)), np.empty((width * C, 7))
    trail = np.empty(min(N, CORE) * width + N * (width // 16 + 1), np.int64)  # a state's parent, times C, plus column
    states[0, COST], states[0, VALUE], states[0, SIZE] = _choose(quantities, costs, units, prices, base)
    states[0, REGRET], states[0, LINES] = 0.0, 0.0
    for n in range(N):
        states[0, LINES] += quantities[n, base[n]] > 0
    items, rates = _rank(quantities, costs, units, prices, base, floor, room)
    count, used, whole, last, found = 1, 0, True, -1, 0
    for i in range(N):
        n, made = items[i], 0
        for c in range(C):
            change, extra = quantities[n, c] - quantities[n, base[n]], costs[n, c] - costs[n, base[n]]
            regret = extra + change * (prices[1] * units[1, n] - prices[0] * units[0, n])
            lines = int(quantities[n, c] > 0) - int(quantities[n, base[n]] > 0)
            for s in range(count if bound + regret < best else 0):
                new, link = tried[made], (used - count + s) * C * (i > 0) + c
                new[COST], new[LINES] = states[s, COST] + extra, states[s, LINES] + lines
                new[VALUE], new[SIZE] = states[s, VALUE] + change * units[0, n], states[s, SIZE] + change * units[1, n]
                new[REGRET], new[LINK] = states[s, REGRET] + regret, link
                value, size = new[VALUE] - floor, room - new[SIZE]
                if value >= 0 and size >= 0 and new[LINES] and bound + new[REGRET] < best:
                    total = new[COST] + charge.joint_cost * trucks(charge, new[SIZE]) + freight(charge, new[VALUE])
                    if total < best:
                        best, last, found = total, i, link
                to_come = max(
                    -value * rates[i + 1, 0] if value < 0 else value * min(prices[0], rates[i + 1, 1]),
                    -size * rates[i + 1, 2] if size < 0 else size * min(prices[1], rates[i + 1, 3]),
                )
                new[SCORE] = new[REGRET] + to_come
                made += bound + new[SCORE] < best
        most = width if i < CORE else width // 16 + 1
        count, whole = _keep(tried, made, states, min(most, width), regime, prices), whole and made <= most
        for s in range(count):
            trail[used + s] = states[s, LINK]
        used += count
        if count == 0:
            break
    for i in range(N - 1 if last >= 0 else -1, -1, -1):
        choice[items[i]] = base[items[i]] if i > last else found % C
        if 0 < i <= last:
            found = trail[found // C]
    return best, whole


@part
def _rank(
    quantities: Floats, costs: Floats, units: Floats, prices: Floats, base: np.ndarray, floor: float, room: float
) -> tuple[np.ndarray, Floats]:
    """The items, from the cheapest to change on. With them, for each tail of that list, its least regret for a unit
    more of value, less of value, less of size and more of size."""
    N = len(costs)
    slopes, keys, rates = np.empty((N, 2)), np.empty(N), np.empty((N + 1, 4))
    for n in range(N):
        up, down, price = np.inf, np.inf, prices[1] * units[1, n] - prices[0] * units[0, n]
        for c in range(costs.shape[1]):
            change = quantities[n, c] - quantities[n, base[n]]
            if change and costs[n, c] < np.inf:
                slope = abs((costs[n, c] - costs[n, base[n]]) / change + price)
                up, down = (min(up, slope), down) if change > 0 else (up, min(down, slope))
        slopes[n, 0], slopes[n, 1] = up, down
        keys[n] = min(up, down) / ((units[0, n] / floor if floor else 0.0) + units[1, n] / room + 1e-300)
    items = np.argsort(keys, kind="mergesort")
    for j in range(4):
        rates[N, j] = np.inf
        for i in range(N - 1, -1, -1):
            unit = units[j // 2, items[i]]
            rates[i, j] = min(rates[i + 1, j], slopes[items[i], int(j == 1 or j == 2)] / unit if unit else np.inf)
    return items, rates


@part
def _keep(tried: Floats, made: int, states: Floats, most: int, regime: tuple[float, ...], prices: Floats) -> int:
    """Copy what was tried into ``states``: all of it, or the most promising in each of ``most`` cells of a grid."""
    floor, room, bound = regime
    kept = np.empty(min(made, most), np.int64)
    for s in range(len(kept)):
        kept[s] = s if made <= most else -1
    if made > most:
        (low_value, values), (low_size, sizes) = _range(tried, made, 1.0, 0.0), _range(tried, made, 0.0, 1.0)
        by_value = floor > 0 and prices[0] * values >= prices[1] * sizes
        # Value and size rise together. Where both matter, the grid's second axis runs across that trend.
        low, width = _range(tried, made, 1 / values, -1 / sizes)
        across = max(int(most**0.5 / 2), 1) if max(low_value, 0) < floor and low_size + sizes > room else 1
        for s in range(made):
            value, size = tried[s, VALUE], tried[s, SIZE]
            tried[s, SCORE] += 1e-9 * abs(bound) * (max(floor - value, 0) / values + max(size - room, 0) / sizes)
            along = (value - low_value) / values if by_value else (size - low_size) / sizes
            cell = int(along * (most // across)) * across + int((value / values - size / sizes - low) / width * across)
            if kept[cell] < 0 or tried[s, SCORE] < tried[kept[cell], SCORE]:
                kept[cell] = s
    count = 0
    for row in kept:
        if row >= 0:
            for j in range(7):
                states[count, j] = tried[row, j]
            count += 1
    return count


@part
def _range(tried: Floats, made: int, of_value: float, of_size: float) -> tuple[float, float]:
    """The start and the length of an interval that holds this mix of every state's value and size, with a margin."""
    low, high = np.inf, -np.inf
    for s in range(made):
        mix = of_value * tried[s, VALUE] + of_size * tried[s, SIZE]
        low, high = min(low, mix), max(high, mix)
    margin = 1e-3 * (high - low) + 1e-9 * abs(high) + 1e-9
    return low - margin, high - low + 2 * margin
