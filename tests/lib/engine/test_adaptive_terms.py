"""The adaptive policy under a supplier's terms and with lost sales."""

import pickle
from dataclasses import replace

import numpy as np
import oracles
import pytest

import jrp_lib as jrp
from jrp_lib.engine import terms_tuning
from jrp_lib.engine.rollouts import follow
from jrp_lib.instances import random_problem


@pytest.fixture(autouse=True)
def less_sampling(monkeypatch):
    monkeypatch.setattr(terms_tuning, "SAMPLED", 8_000)
    monkeypatch.setattr("jrp_lib.engine.adaptive.SIMULATED_WITH_TERMS", 40_000)


def item(name="a", demand=None, **more):
    fields = {"order_cost": 0, "holding_cost": 1, "unit_cost": 10} | more
    shortage = {} if fields.keys() & {"lost_sale_cost", "service_level", "fill_rate"} else {"backorder_cost": 9}
    return jrp.Item(name, demand or jrp.Poisson([5] * 6), **shortage | fields)


@pytest.mark.parametrize("seed, horizon", [(100, 5), (101, 5), (26, 8)])  # in the last, firm dates alone miss by 3.4%
def test_near_the_optimum_with_packs_a_minimum_and_trucks(seed, horizon):
    problem = oracles.with_terms(random_problem(2, horizon, seed), seed)
    best, solution = oracles.optimum_with_terms(problem), jrp.solve(problem, "adaptive")
    assert solution.half_width == 0
    assert solution.lower_bound <= best <= solution.expected_cost + 1e-6 <= 1.03 * best


def test_one_item_is_all_but_optimal():
    terms = {"min_order_value": 130, "truck_capacity": 17, "freight_cost": 12, "free_freight_value": 160}
    problem = jrp.Problem([item(lead_time=1, closed_periods=[3])], 9, **terms)
    best = oracles.optimum_with_terms(problem)
    assert jrp.solve(problem, "adaptive").expected_cost == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("shortage", ["backorder_cost", "lost_sale_cost"])
def test_the_bound_is_exact_where_each_unit_needs_a_truck(shortage):
    problem = jrp.Problem([item(demand=jrp.Poisson([3, 1, 4, 2]), order_cost=2, **{shortage: 6})], 4, truck_capacity=1)
    oracle = oracles.optimum_with_terms if shortage == "backorder_cost" else oracles.lost_sales_optimum
    assert jrp.solve(problem, "adaptive").lower_bound == pytest.approx(oracle(problem), rel=1e-5)


def test_it_waits_or_fills_up_with_what_is_cheapest_to_hold():
    known = jrp.Tabulated([2] * 3)
    items = [item(demand=known, holding_cost=20), item("dear", known, holding_cost=5), item("cheap", known)]
    policy = jrp.solve(jrp.Problem(items, 0, min_order_value=100), "adaptive").policy
    assert policy.order(3, [[2, 2, 1], [0, 2, 2], [-2, 1, 2]]).tolist() == [[0, 0, 0], [2, 0, 8], [4, 1, 5]]


@pytest.mark.parametrize(
    "demand", [jrp.Normal([3e5] * 5, 1e5), jrp.NegativeBinomial([0.4] * 5, 2), jrp.Poisson([0] * 5)]
)
def test_no_order_breaks_a_rule_from_any_stock(demand):
    size = max(demand.mean[0], 1)
    items = [
        item("a", demand, pack_size=5, min_order=12, lead_time=1, unit_cost=0.37),
        item("b", demand, order_cost=size, closed_periods=[2, 3], unit_size=0),
        item("c", demand, closed_periods=[3], unit_cost=0, lead_time=9),
    ]
    problem = jrp.Problem(items, size, min_order_value=25 * size, truck_capacity=7 * size)
    policy = jrp.solve(problem, "adaptive").policy
    positions = np.random.default_rng(0).normal(0, 4 * size, (300, 3)).round()
    orders = np.array([policy.order(period, positions) for period in range(1, 6)])
    assert orders.any() and np.isfinite(problem.bill(orders)).all()
    assert not (orders[..., 0] % 5).any() and not np.isin(orders[..., 0], [5, 10]).any()
    assert not orders[1:3, :, 1].any() and not orders[2, :, 2].any()


def test_a_minimum_beyond_all_demand_is_paid_for_only_if_it_pays():
    never = jrp.solve(jrp.Problem([item()], 0, min_order_value=1e6), "adaptive")
    assert never.expected_cost == pytest.approx(9 * 5 * 21)
    once = jrp.solve(jrp.Problem([item(holding_cost=1e-4)], 0, min_order_value=1e6), "adaptive")
    assert once.expected_cost == pytest.approx(1e-4 * (6e5 - 5 * 21))


@pytest.mark.parametrize("seed", range(3))
def test_lost_sales_with_a_joint_cost_packs_and_terms(seed):
    problem = oracles.losing_sales(100 + seed, horizon=5)
    best, solution = oracles.lost_sales_optimum(problem), jrp.solve(problem, "adaptive")
    assert solution.lower_bound <= best <= solution.expected_cost + 2 * solution.half_width
    assert solution.expected_cost <= 1.03 * best + solution.half_width


def test_lost_sales_with_no_lead_time_are_solved_and_bounded_exactly():
    problem = jrp.Problem([item(demand=jrp.Poisson([3, 1, 4, 2]), lost_sale_cost=5, initial_stock=2)], 7)
    best, solution = oracles.lost_sales_optimum(problem), jrp.solve(problem, "adaptive")
    assert solution.lower_bound == pytest.approx(best, rel=1e-6)
    assert abs(solution.expected_cost - best) < 2 * solution.half_width


def test_a_lead_time_with_lost_sales_beats_treating_them_as_backorders():
    lost = item(demand=jrp.Poisson([2] * 12), lost_sale_cost=4, lead_time=3, initial_stock=7)
    problem, owed = jrp.Problem([lost], 0), jrp.Problem([replace(lost, lost_sale_cost=None, backorder_cost=4)], 0)
    policies = {"lost": jrp.solve(problem, "adaptive").policy, "owed": jrp.solve(owed, "adaptive").policy}
    cost, best = jrp.compare(problem, policies, 40_000).cost, oracles.lost_sales_optimum(problem, top=14)
    assert 0.995 * best < cost["lost"] < 1.015 * best < 1.05 * best < cost["owed"]


def test_the_order_depends_on_when_the_stock_under_way_arrives():
    known = item(demand=jrp.Tabulated([5] * 8), lost_sale_cost=9, lead_time=3)
    policy = jrp.solve(jrp.Problem([known], 0), "adaptive").policy
    assert policy.order(2, [[9], [9], [9]], [[[0], [0]], [[9], [0]], [[0], [9]]]).tolist() == [[5], [5], [1]]
    assert policy.order(2, [17]).tolist() == [3]
    with pytest.raises(jrp.InputError, match="Arrivals"):
        policy.order(2, [9], [[-1]])


def test_open_orders_count_from_their_own_day():
    known = item(demand=jrp.Tabulated([5] * 8), lost_sale_cost=9, lead_time=1, in_transit=[(2, 7), (5, 12), (99, 3)])
    solution = jrp.solve(jrp.Problem([known], 3), "adaptive")
    # Period 1 is lost. Orders of 3, 5, 3 and 5 arrive in periods 3, 4, 7 and 8, and 2 + 7 + 2 units are held.
    assert solution.expected_cost == pytest.approx(45 + 4 * 3 + 11)
    assert solution.lower_bound == pytest.approx(68, rel=1e-4)


def test_suppliers_with_terms_lost_sales_and_targets_together():
    items = [
        item("lost", lost_sale_cost=12, lead_time=3, initial_stock=15, supplier="north"),
        item("plain", supplier="south"),
        item("target", fill_rate=0.95, pack_size=4, supplier="north"),
    ]
    problem = jrp.Problem(items, 10, min_order_value={"north": 200})
    solution = jrp.solve(problem, "adaptive", workers=1)
    run = jrp.simulate(problem, pickle.loads(pickle.dumps(solution.policy)), 4000, seed=1)  # as a worker sends it
    assert abs(run.mean - solution.expected_cost) < 2 * (run.half_width + solution.half_width)
    assert run.fill_rate[2] >= 0.945 and run.lost_sales > 0


def test_tuning_sees_the_same_costs_as_the_simulator():
    demands = np.array([[4, 9], [7, 0], [1, 8], [9, 9], [0, 3], [6, 6]])
    items = [
        item(name, jrp.Tabulated(column.tolist()), lost_sale_cost=7, lead_time=lead, in_transit=[(3, 2)])
        for name, column, lead in zip("ab", demands.T, (0, 3), strict=True)
    ]
    problem = jrp.Problem(items, 0)
    plan = jrp.Plan.for_problem(problem, [[8] * 6, [14] * 6])
    assert follow(plan, problem, demands[:, None]).lost_sales_cost.sum() == jrp.simulate(problem, plan, 2).mean
