"""Slow, plain calculations for Poisson demand and small sizes. They take only input classes from the library."""

import math
from dataclasses import replace
from functools import cache, reduce
from itertools import combinations, product

import numpy as np
from scipy.stats import poisson

from jrp_lib import Item, Poisson, Problem

X = np.arange(-150, 151)


def subsets(T):
    return [dates for size in range(T + 1) for dates in combinations(range(T), size)]


@cache
def closing_cost(mean, h, b):
    """Expected holding and backorder cost from each position in X, with Poisson demand of this mean to come."""
    demand = np.arange(400)
    net = X[:, None] - demand
    return (h * np.maximum(net, 0) + b * np.maximum(-net, 0)) @ poisson.pmf(demand, mean)


@cache
def transition(mean):
    moves = poisson.pmf(X[:, None] - X, mean)
    moves[:, 0] += 1 - moves.sum(axis=1)
    return moves


def cost_of(item, first, last):
    """The cost in period ``last`` (from 0), from each position after ordering in ``first``."""
    if last >= item.demand.horizon:
        return np.zeros(len(X))
    return closing_cost(item.demand.mean[first : last + 1].sum(), item.holding_cost, item.backorder_cost)


def model_cost(item, dates):
    """The shortest-path model's cost for one item, by trying every level."""
    T, L = item.demand.horizon, item.lead_time
    ends = [*dates, T]
    total = sum(cost_of(item, 0, t)[item.initial_stock == X][0] for t in range(min(ends[0] + L, T)))
    for i, j in zip(dates, ends[1:], strict=True):
        total += item.order_cost + sum(cost_of(item, i, t + L) for t in range(i, j)).min()
    return total


def model_optimum(problem):
    options = subsets(problem.horizon)
    costs = [{dates: model_cost(item, dates) for dates in options} for item in problem.items]
    return min(
        problem.K * len(calendar) + sum(min(c for d, c in own.items() if set(d) <= set(calendar)) for own in costs)
        for calendar in options
    )


def true_costs(item, plans):
    """For each row of levels (NaN for no order): the item's true cost without K, and its chance of no order."""
    T, L = item.demand.horizon, item.lead_time
    mass = np.tile((item.initial_stock == X) * 1.0, (len(plans), 1))
    cost = np.full(len(plans), sum(cost_of(item, 0, t) @ mass[0] for t in range(min(L, T))), dtype=float)
    idle = np.ones((len(plans), T))
    for t in range(T):
        below = plans[:, t, None] > X
        ordered = (mass * below).sum(axis=1)
        mass = mass * ~below + ordered[:, None] * (plans[:, t, None] == X)
        cost += item.order_cost * ordered + mass @ cost_of(item, t, t + L)
        idle[:, t], mass = 1 - ordered, mass @ transition(item.demand.mean[t])
    return cost, idle


def base_stock_levels(item, dates):
    """The best levels on these dates when stock is carried over, by dynamic programming."""
    T = item.demand.horizon
    levels, value = np.full(T, np.nan), np.zeros(len(X))
    for t in reversed(range(T)):
        value = cost_of(item, t, t + item.lead_time) + transition(item.demand.mean[t]) @ value
        if t in dates:
            best = value.argmin()
            levels[t], value[:best] = X[best], value[best]
    return levels


def true_optimum(problem, levels=None):
    """The least true cost over all items' calendars: with base-stock levels, or with every choice from ``levels``."""
    T, options = problem.horizon, []
    for item in problem.items:
        plans = product([np.nan, *levels], repeat=T) if levels else (base_stock_levels(item, d) for d in subsets(T))
        options.append(true_costs(item, np.array(list(plans))))

    def combine(a, b):
        return (a[0][:, None] + b[0]).ravel(), (a[1][:, None] * b[1]).reshape(-1, T)

    cost, idle = reduce(combine, options)
    return (cost + problem.K * (1 - idle).sum(axis=1)).min()


def rounded_optimum(problem):
    """The least cost of any policy for two items, whose orders are whole packs of at least the minimum."""
    N, T = len(X), problem.horizon

    def after_order(item, value):  # along the first axis: the best of every order that is allowed
        best = np.full(value.shape, np.inf)
        for quantity in range(pack := int(item.pack_size or 1), N, pack):
            if quantity >= item.min_order:
                best[:-quantity] = np.minimum(best[:-quantity], item.order_cost + value[quantity:])
        return np.minimum(best, value)

    (a, b), value = problem.items, np.zeros((N, N))
    for t in reversed(range(T)):
        value = transition(a.demand.mean[t]) @ value @ transition(b.demand.mean[t]).T
        value += cost_of(a, t, t + a.lead_time)[:, None] + cost_of(b, t, t + b.lead_time)
        value = np.minimum(value, problem.K + after_order(a, after_order(b, value.T).T))
    opening = sum(cost_of(i, 0, t)[i.initial_stock == X][0] for i in (a, b) for t in range(min(i.lead_time, T)))
    return opening + value[a.initial_stock == X, b.initial_stock == X][0]


def with_packs(problem, seed):
    """The problem with packs of 4 to 24 units, and for some items a minimum quantity."""
    rng = np.random.default_rng(seed)
    rules = [{"pack_size": rng.choice([4, 6, 12, 24]), "min_order": rng.choice([0, 0, 30])} for _ in problem.items]
    return replace(problem, items=[replace(item, **rule) for item, rule in zip(problem.items, rules, strict=True)])


def supplier_bill(problem, quantities):
    """What the supplier charges for one order that is not empty; None if it is below the minimum."""
    value = round(sum(q * (item.unit_cost or 0) for q, item in zip(quantities, problem.items, strict=True)), 6)
    size = round(sum(q * item.unit_size for q, item in zip(quantities, problem.items, strict=True)), 6)
    if value < (problem.min_order_value or 0):
        return None
    trucks = max(math.ceil(round(size / problem.truck_capacity, 9)), 1) if problem.truck_capacity else 1
    free = problem.free_freight_value is not None and value >= problem.free_freight_value
    return problem.joint_cost * trucks + (0 if free else problem.freight_cost or 0)


def optimum_with_terms(problem, low=-70, high=150, largest=150):
    """The least cost of any policy, by trying every order of up to ``largest`` units an item, in every joint position.

    A backlog below ``low`` counts as that one. Stock above ``high`` cannot be ordered.
    """
    items, T, kept = problem.items, problem.horizon, (low <= X) & (high >= X)
    size = kept.sum()
    menus = [[q for q in range(0, largest + 1, int(i.pack_size or 1)) if q == 0 or q >= i.min_order] for i in items]
    bills = {q: supplier_bill(problem, q) for q in product(*menus) if any(q) and max(q) < size}
    value = np.zeros([size] * len(items))
    for t in reversed(range(T)):
        for n, item in enumerate(items):
            moves = transition(item.demand.mean[t])[np.ix_(kept, kept)]
            moves[:, 0] += 1 - moves.sum(axis=1)
            along = np.moveaxis(value, n, -1) @ moves.T + cost_of(item, t, t + item.lead_time)[kept]
            value = np.moveaxis(along, -1, n)
        after, value = np.ascontiguousarray(value), value.copy()
        for order, bill in bills.items():
            lines = [item for item, q in zip(items, order, strict=True) if q]
            if bill is not None and not any(t + 1 in item.closed_periods for item in lines):
                part = value[tuple(slice(size - q) for q in order)]
                fixed = bill + sum(item.order_cost for item in lines)
                np.minimum(part, fixed + after[tuple(slice(q, None) for q in order)], out=part)
    opening = sum(cost_of(i, 0, t)[i.initial_stock == X][0] for i in items for t in range(min(i.lead_time, T)))
    return opening + value[tuple(int(item.initial_stock) - low for item in items)]


def with_terms(problem, seed, packs=(2, 4, 6, 12, 24)):
    """The problem with packs, a minimum of 1 to 3.5 periods' demand, trucks that hold 1 to 4, and sometimes freight."""
    rng = np.random.default_rng([seed, 16])
    items = []
    for item in problem.items:
        pack, price, size = rng.choice(packs), rng.integers(3, 11), rng.choice([0.5, 1, 1.5, 2])
        items.append(replace(item, pack_size=None if pack == 1 else pack, unit_cost=price, unit_size=size))
    value = sum(item.unit_cost * item.demand.mean.mean() for item in items)
    room = sum(item.unit_size * item.demand.mean.mean() for item in items)
    terms = {
        "min_order_value": round(value * rng.uniform(1, 3.5)),
        "truck_capacity": max(round(room * rng.uniform(1, 4)), *(i.unit_size * (i.pack_size or 1) for i in items)),
    }
    if rng.random() < 1 / 3:
        terms |= {"freight_cost": rng.integers(10, 40), "free_freight_value": round(1.3 * terms["min_order_value"])}
    return replace(problem, items=items, **terms)


def lost_sales_optimum(problem, top=36):
    """The least cost of any policy when sales are lost, over every item's shelf and orders under way.

    An item's *line* is its shelf and then what is due in each period to come. No order takes its sum above ``top``.
    """
    items = problem.items
    menus = [range(0, top + 1, int(item.pack_size or 1)) for item in items]
    lines = [
        [line for line in product(range(top + 1), *[menu] * (item.lead_time - 1)) if sum(line) <= top]
        for item, menu in zip(items, menus, strict=True)
    ]
    index = [{line: i for i, line in enumerate(own)} for own in lines]

    @cache
    def sell(n, t, q):  # from each of item n's lines with an order of q: the cost, and the chance of each next line
        item, mean = items[n], items[n].demand.mean[t]
        costs, moves = np.full(len(lines[n]), 1e9), np.zeros((len(lines[n]), len(lines[n])))
        exactly, at_least = poisson.pmf(range(top + 1), mean), poisson.sf(range(-1, top), mean)
        for line, i in index[n].items():
            if sum(line) + q <= top:
                shelf, *due = (*line, q) if item.lead_time else (line[0] + q,)
                chances = [at_least[shelf], *exactly[:shelf][::-1]]  # of each stock that is left
                moves[i, [index[n][left + sum(due[:1]), *due[1:]] for left in range(shelf + 1)]] = chances
                held = np.arange(shelf + 1) @ chances
                costs[i] = item.holding_cost * held + item.lost_sale_cost * (mean - shelf + held)
        return costs + item.order_cost * (q > 0), moves

    def cost_of_order(t, order, value):
        for n, q in enumerate(order):
            costs, moves = sell(n, t, q)
            value = np.moveaxis(np.moveaxis(value, n, -1) @ moves.T + costs, -1, n)
        return value

    bills = {order: supplier_bill(problem, order) if any(order) else 0 for order in product(*menus)}
    value = np.zeros([len(own) for own in lines])
    for t in reversed(range(problem.horizon)):
        value = reduce(np.minimum, (b + cost_of_order(t, order, value) for order, b in bills.items() if b is not None))
    starts = [(int(item.initial_stock), *[0] * (item.lead_time - 1)) for item in items]
    return value[tuple(own[start] for own, start in zip(index, starts, strict=True))]


def losing_sales(seed, horizon=6):
    """Two slow items that lose sales, with lead times of up to 2, packs and terms."""
    rng = np.random.default_rng([seed, 17])
    items = []
    for name in "ab":
        demand, (k, lead, stock) = Poisson(rng.uniform(0.5, 2.5, horizon).round(1)), rng.integers([3, 3, 5])
        items.append(Item(name, demand, k, 1, None, lead, stock, lost_sale_cost=rng.integers(8, 25)))
    return with_terms(Problem(items, rng.integers(2, 12)), seed, packs=(2, 3, 4))
