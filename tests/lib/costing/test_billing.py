"""The simulator, the joint-state cost and the dynamic program under a supplier's terms; the simulator's lost sales."""

from dataclasses import dataclass, field, replace

import numpy as np
import oracles
import pytest
from scipy.stats import poisson

import jrp_lib as jrp
from jrp_lib.costing.joint_state import exact_cost


@dataclass
class Script:
    """Orders the same whatever the stock, and keeps what it is told."""

    orders: list
    needs_arrivals: bool = False
    told: list = field(default_factory=list)

    def order(self, period, positions, *arrivals):
        self.told.append([np.asarray(given)[0].tolist() for given in (positions, *arrivals)])
        return np.broadcast_to(self.orders[period - 1], np.shape(positions))


def small(seed, n_items=2, horizon=4):
    rng = np.random.default_rng(seed)
    items = []
    for n in range(n_items):
        demand = jrp.Poisson(rng.uniform(0.3, 8 / n_items**2, horizon).round(1))
        items.append(jrp.Item(str(n), demand, rng.integers(4), 1, rng.integers(3, 12), rng.integers(2), 2 * n))
    return oracles.with_terms(jrp.Problem(items, rng.integers(0, 12)), seed, packs=[1])


def test_each_supplier_sends_its_own_bill():
    item = jrp.Item("a", jrp.Tabulated([0, 0, 0]), 1, 0, 0, unit_cost=10, unit_size=2, supplier="north")
    items = [item, replace(item, name="b", supplier="south"), replace(item, name="c", unit_cost=1)]
    terms = {"truck_capacity": {"north": 10}, "freight_cost": {"south": 7}, "free_freight_value": {"south": 30}}
    problem = jrp.Problem(items, {"north": 100, "south": 20}, min_order_value={"north": 40}, **terms)
    run = jrp.simulate(problem, Script([[4, 2, 1], [0, 3, 0], [4, 0, 7]]), 3)
    assert (run.joint, run.item, run.mean) == (100 + 27 + 20 + 300, 6, 453)
    with pytest.raises(jrp.InputError, match="period 2 .* 'north' worth 39, below the min_order_value of 40"):
        jrp.simulate(problem, Script([[4, 2, 1], [3, 3, 9], [0, 0, 0]]), 3)


def test_the_joint_state_cost_rejects_a_small_order():
    with pytest.raises(jrp.InputError, match="period 2 .* min_order_value"):
        exact_cost(replace(small(0), min_order_value=50), Script([[0, 0], [1, 0], [0, 0], [0, 0]]))


@pytest.mark.parametrize("seed, n_items", [*((seed, 1 + seed % 2) for seed in range(8)), (8, 3)])
def test_the_dynamic_program_finds_the_optimum_and_all_three_agree_on_its_cost(seed, n_items):
    problem = small(seed, n_items, 4 if n_items < 3 else 2)
    solution = jrp.solve(problem, "sdp")
    ranges = {1: (-80, 100, 100), 2: (-25, 45, 35), 3: (-11, 16, 12)}[n_items]
    assert solution.expected_cost == pytest.approx(oracles.optimum_with_terms(problem, *ranges), rel=1e-6)
    assert exact_cost(problem, solution.policy) == pytest.approx(solution.expected_cost, rel=1e-8)
    run = jrp.simulate(problem, solution.policy, 20_000)
    assert abs(run.mean - solution.expected_cost) < 2 * run.half_width


def test_the_dynamic_program_fills_up_far_beyond_all_demand_if_that_is_cheapest():
    needed = jrp.Item("needed", jrp.Tabulated([2, 2]), 0, 50, 500, unit_cost=1)
    filler = jrp.Item("filler", jrp.Tabulated([0, 0]), 0, 0.1, 1, unit_cost=1)
    solution = jrp.solve(jrp.Problem([needed, filler], 3, min_order_value=42), "sdp")
    assert solution.expected_cost == pytest.approx(2 * 3 + 0.1 * (40 + 80))
    assert solution.policy.order(2, [0, 40]).tolist() == [2, 40]


def test_continuous_demand_never_leads_it_below_the_minimum():
    problem = jrp.Problem([jrp.Item("a", jrp.Normal([10] * 4, 3), 0, 1, 9, unit_cost=3)], 5, min_order_value=70)
    solution = jrp.solve(problem, "sdp")
    run = jrp.simulate(problem, solution.policy, 20_000)
    assert abs(run.mean - solution.expected_cost) < 2 * run.half_width


def test_too_many_orders_to_try_are_refused():
    with pytest.raises(jrp.LimitError, match="too many orders"):
        jrp.solve(replace(small(1), min_order_value=1e6), "sdp")


def test_lost_sales_by_hand():
    demand = jrp.Tabulated([5, 4, 3, 9])
    lost = jrp.Item("lost", demand, 0, 1, lead_time=2, initial_stock=3, lost_sale_cost=10, in_transit=[(4, 1)])
    owed = replace(lost, name="owed", lost_sale_cost=None, backorder_cost=100)
    script = Script([[6, 6], [2, 2], [0, 0], [0, 0]], needs_arrivals=True)
    run = jrp.simulate(jrp.Problem([lost, owed], 0), script, 2)
    assert (run.lost_sales, run.holding, run.backorder) == (10 * (2 + 4 + 0 + 3), 3, 100 * (2 + 6 + 3 + 9))
    assert run.mean == 90 + 3 + 2000
    assert (run.fill_rate[0], run.stockout_probability[0]) == (pytest.approx(12 / 21), 0.75)
    assert script.told == [[[4, 4], [[0, 0]]], [[7, 5], [[6, 6]]], [[9, 3], [[2, 2]]], [[6, 0], [[0, 0]]]]


def test_a_plan_loses_the_newsvendors_shortfall():
    problem = jrp.Problem([jrp.Item("a", jrp.Poisson([5] * 3), 0, 1, lost_sale_cost=4)], 0)
    run = jrp.simulate(problem, jrp.Plan.for_problem(problem, [[6, 6, 6]]), 40_000)
    expected = 3 * poisson(5).expect(lambda d: np.maximum(6 - d, 0) + 4 * np.maximum(d - 6, 0))
    assert abs(run.mean - expected) < 2 * run.half_width


def test_exact_methods_refuse_lost_sales():
    problem = jrp.Problem([jrp.Item("a", jrp.Poisson([5]), 0, 1, lost_sale_cost=4)], 0)
    for refuser in (lambda: jrp.solve(problem, "sdp"), lambda: exact_cost(problem, Script([[1]]))):
        with pytest.raises(jrp.InputError, match="lost_sale_cost"):
            refuser()
