"""The cheapest order under a supplier's terms, against trying every order and against a MILP."""

import math
from itertools import product

import numpy as np
import pytest
from scipy import optimize, sparse

from jrp_lib.charge import Charge
from jrp_lib.engine.filling import cheapest_order


def menus(seed, N, C, smooth):
    """Costs that are a bowl with a fixed cost, or anything at all; and terms that are likely to bind."""
    rng = np.random.default_rng(seed)
    quantities = np.arange(C) * rng.choice([1, 2, 6], (N, 1))
    ideal = rng.uniform(-0.3, 0.6, (N, 1)) * quantities[:, -1:]
    bowl = rng.uniform(20, 200, (N, 1)) * ((quantities - ideal) / quantities[:, -1:]) ** 2
    costs = bowl + rng.uniform(0, 4, (N, 1)) * (quantities > 0) if smooth else rng.integers(-5, 30, (N, C)) * 1.0
    costs[:, 1:][rng.random((N, C - 1)) < 0.1] = np.inf
    prices, sizes = rng.uniform(0, 9, N).round(int(smooth)), rng.uniform(0, 2, N).round(1)
    value, size = prices @ quantities[:, -1], sizes @ quantities[:, -1] + 1
    terms = {
        "min_order_value": round(value * rng.uniform(0.1, 0.6 if smooth else 1.1)),
        "truck_capacity": math.ceil(size * rng.uniform(0.05, 0.5)),
        "freight_cost": rng.uniform(0, 5 * N),
        "free_freight_value": round(value * rng.uniform(0.1, 0.7)),
    }
    charge = Charge(rng.choice([0, 1, 8]) * N, **{name: x for name, x in terms.items() if rng.random() < 0.7})
    return quantities, costs, prices, sizes, charge


def total_of(choices, quantities, costs, prices, sizes, charge):
    rows = np.arange(len(costs))
    q = quantities[rows, choices]
    value, size = (q @ prices).round(6), (q @ sizes).round(6)
    total = costs[rows, choices].sum(axis=-1) + charge.freight_cost * (value < charge.free_freight_value)
    total = total + charge.joint_cost * np.maximum(np.ceil(size / charge.truck_capacity), 1)
    return np.where(q.any(axis=-1) & (value >= charge.min_order_value), total, np.inf)


def milp_total(quantities, costs, prices, sizes, charge):
    """Variables: one for each entry of the menus, the trucks, and whether freight is paid."""
    N, C = costs.shape
    used, free = np.isfinite(costs).ravel(), min(charge.free_freight_value, prices @ quantities[:, -1] + 1)
    value, size = (quantities * prices[:, None]).ravel(), (quantities * sizes[:, None]).ravel()
    rules = [
        (sparse.hstack([sparse.kron(sparse.eye(N), np.ones((1, C))), sparse.csr_array((N, 2))]), 1, 1),
        ([*quantities.ravel(), 0, 0], 1, np.inf),
        ([*value, 0, 0], charge.min_order_value, np.inf),
        ([*value, 0, free], free, np.inf),
        ([*size, -min(charge.truck_capacity, size.sum()), 0], -np.inf, 0),
    ]
    objective = [*np.where(used, costs.ravel(), 0), charge.joint_cost, charge.freight_cost]
    bounds = optimize.Bounds([0] * (N * C) + [1, 0], [*used, np.inf, 1])
    return optimize.milp(objective, constraints=rules, integrality=1, bounds=bounds, options={"mip_rel_gap": 0}).fun


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("N, C", [(1, 9), (2, 12), (3, 7), (5, 4), (8, 2)])
def test_it_is_the_best_of_all_orders(N, C, smooth):
    every = np.array(list(product(range(C), repeat=N)))
    for seed in range(300):
        case = menus(seed, N, C, smooth)
        choice, total = cheapest_order(*case)
        assert total == pytest.approx(total_of(every, *case).min(), abs=1e-6), seed
        assert total == np.inf or total == pytest.approx(total_of(choice, *case))


@pytest.mark.parametrize("seed", range(6))
def test_long_menus_come_near_the_milp(seed):
    case = menus(seed, 10, 50, smooth=True)
    choice, total = cheapest_order(*case)
    assert total == pytest.approx(total_of(choice, *case))
    assert total == pytest.approx(milp_total(*case), rel=1e-3)


def test_thousands_of_identical_items_fill_the_minimum_exactly():
    quantities, costs = np.tile([0, 5, 10], (3000, 1)), np.tile([0.0, 2, 3], (3000, 1))
    choice, total = cheapest_order(quantities, costs, np.ones(3000), np.ones(3000), Charge(7, 12_345, 1000))
    assert np.bincount(choice).tolist() == [1765, 1, 1234]
    assert total == pytest.approx(1234 * 3 + 2 + 13 * 7)
