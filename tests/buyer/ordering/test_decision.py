"""Today's order against arithmetic, closed forms, independent dynamic programs and long simulations."""

from dataclasses import replace

import long_run
import numpy as np
import oracles
import pytest
from scipy import stats

from jrp_buyer.ordering.decision import decide
from jrp_buyer.sales.outlook import given
from jrp_lib import Item, NegativeBinomial, Normal, Poisson, Problem


def known(*means):
    return Normal(means, 0)


def decision(*items, joint_cost=0, whole=True, **terms):
    problem = Problem(items, joint_cost, **terms)
    return decide(problem, given([item.demand for item in items]), np.full(len(items), whole))


def ordered(*items, **options):
    return decision(*items, **options).quantities.tolist()


@pytest.mark.parametrize(("lead", "b"), [(0, 4), (2, 19), (5, 200)])
def test_without_fixed_costs_the_level_is_the_newsvendors(lead, b):
    level = stats.poisson.ppf(b / (b + 1), 400 * (lead + 1))
    quantity = ordered(Item("a", Poisson([400] * 8), 0, 1, b, lead, initial_stock=30, in_transit={1: 20}))[0]
    assert quantity + 50 == pytest.approx(level, abs=0.12 * (400 * (lead + 1)) ** 0.5)


@pytest.mark.parametrize(("K", "k"), [(800, 0), (0, 800), (500, 300)])
def test_steady_demand_gets_the_economic_order_quantity(K, k):
    result = decision(Item("a", known(*[100] * 30), k, 1, 1000), joint_cost=K)
    assert result.quantities == pytest.approx([400], rel=0.03)
    assert result.next_order == {None: 5}


def test_plenty_of_stock_means_no_order_and_a_date_for_the_next():
    item = Item("a", known(*[10] * 30), 0, 1, 100, lead_time=2, initial_stock=200)
    assert ordered(item, joint_cost=20) == [0]
    assert decision(item, joint_cost=20).next_order == {None: 19}  # period 21 is the first without stock
    assert decision(replace(item, initial_stock=500), joint_cost=20).next_order == {None: None}


@pytest.mark.parametrize("shortage", [{"backorder_cost": 1000}, {"lost_sale_cost": 1000}, {"service_level": 0.95}])
@pytest.mark.parametrize("K", [0, 2])
def test_an_order_covers_the_closed_periods_that_follow_it(K, shortage):
    item = Item("a", known(*[100] * 12), 0, 1, closed_periods=range(2, 7), **shortage)
    assert ordered(item, joint_cost=K) == [600]
    assert ordered(replace(item, closed_periods=[1]), joint_cost=K) == [0]


def test_a_fill_rate_holds_across_a_closure():
    assert 570 <= ordered(Item("a", known(*[100] * 12), 0, 1, fill_rate=0.95, closed_periods=range(2, 7)))[0] <= 610


@pytest.mark.parametrize("shortage", [{"backorder_cost": 50}, {"lost_sale_cost": 50}, {"fill_rate": 0.95}])
def test_a_late_delivery_does_not_hide_the_gap_before_it(shortage):
    result = decision(Item("a", known(*[10] * 30), 0, 1, lead_time=1, in_transit={4: 200}, **shortage))
    assert result.quantities == [10 if "lost_sale_cost" in shortage else 20]
    assert result.next_order == {None: 2}


def test_demand_that_ends_is_not_bought_for():
    result = decision(Item("a", known(100, 100, 100, 0, 0, 0), 0, 0.01, 9), joint_cost=50)
    assert result.quantities == [300]
    assert not result.findings.warnings


def test_an_order_that_outlasts_the_forecast_is_named():
    result = decision(Item("a", known(100, 100, 100), 0, 0.01, 9), joint_cost=50)
    assert result.quantities == pytest.approx([1000], rel=0.25)
    assert "beyond the 3 periods" in result.findings.warnings[0]


def test_of_many_long_orders_the_most_valuable_are_named():
    items = [Item(f"at {price}", known(100, 100, 100), 0, 0.01, 9, unit_cost=price) for price in range(1, 13)]
    (warning,) = decision(*items, joint_cost=600).findings.warnings
    assert "selling: 'at 12', 'at 11'," in warning and "'at 5' and 4 more" in warning


@pytest.mark.parametrize(
    ("changes", "quantity", "warned"),
    [
        ({}, 0, True),
        ({"initial_stock": 5}, 0, False),
        ({"initial_stock": -1}, 300, False),
        ({"holding_cost": 0.0001}, 300, False),
        ({"min_order": 20}, 20, False),
    ],
    ids=["needed", "not needed", "owed", "cheap", "four years"],
)
def test_a_target_does_not_buy_decades_of_dear_stock(changes, quantity, warned):
    item = Item("a", Poisson([0.1] * 52), 5, 0.2, service_level=0.95, lead_time=4, min_order=300)
    result = decision(replace(item, **changes))
    assert result.quantities == [quantity] and result.held_back == ({"a"} if warned else set())
    assert any("it is 300, or sales for 3,000 periods" in warning for warning in result.findings.warnings) == warned


def test_fractional_items_are_ordered_to_three_digits():
    assert ordered(Item("a", known(*[1.23456] * 9), 0, 1, 99), whole=False) == [1.24]


def test_an_empty_shelf_orders_for_one_period_if_sales_are_lost():
    item = Item("a", Normal([1000] * 9, 30), 0, 1, lead_time=2, lost_sale_cost=9)
    assert ordered(item) == pytest.approx([1000 + 30 * stats.norm.ppf(0.9)], abs=12)
    assert ordered(replace(item, lost_sale_cost=None, backorder_cost=9))[0] > 3000


@pytest.mark.parametrize(("lead", "optimum"), [(1, 4.041), (2, 4.395)])
def test_lost_sales_cost_little_more_than_zipkins_optimum(lead, optimum):
    problem = Problem([Item("a", Poisson([5] * 9), 0, 1, lead_time=lead, lost_sale_cost=4)], 0)
    assert long_run.follow(problem, 40_000).cost == pytest.approx(optimum, rel=0.02)


@pytest.mark.parametrize("K", [0, 200])
def test_fill_rates_are_delivered_for_steady_and_lumpy_items(K):
    demands = Normal([100] * 9, 10), Poisson([8] * 9), NegativeBinomial([10] * 9, 15)
    problem = Problem([Item(str(n), d, 0, 0.5, lead_time=n, fill_rate=0.95) for n, d in enumerate(demands)], K)
    assert long_run.follow(problem, 2500).fill_rate == pytest.approx(0.953, abs=0.02)


@pytest.mark.parametrize(("K", "k", "pack"), [(0, 0, None), (100, 0, None), (0, 100, None), (10, 0, 48)])
def test_a_service_level_is_the_share_of_deliveries_that_find_no_backlog(K, k, pack):
    problem = Problem([Item("a", Poisson([8] * 9), k, 0.5, lead_time=1, service_level=0.9, pack_size=pack)], K)
    assert 0.88 <= long_run.follow(problem, 8000).safe_cycles[0] <= 0.97


def pair(**terms):
    a = Item("a", Poisson([6] * 9), 4, 1, 12, 1, pack_size=6, unit_cost=5, unit_size=1.5)
    return Problem([a, Item("b", Poisson([3] * 9), 2, 1, 9, 0, pack_size=4, unit_cost=8)], 25, **terms)


@pytest.mark.parametrize(
    "terms", [{"min_order_value": 200, "truck_capacity": 30}, {"freight_cost": 40, "free_freight_value": 220}]
)
def test_terms_cost_little_more_than_under_the_optimal_policy(terms):
    optimum = long_run.least_cost_a_period(pair(**terms), lambda p: oracles.optimum_with_terms(p, -30, 60, 60))
    assert long_run.follow(pair(**terms), 12_000).cost == pytest.approx(optimum, rel=0.03)  # a broken term has no bill


def test_a_minimum_is_reached_with_the_item_that_is_cheapest_to_hold():
    urgent = Item("urgent", known(*[10] * 20), 0, 5, 900, unit_cost=1)
    cheap, dear = (Item(str(h), known(*[10] * 20), 0, h, 900, initial_stock=30, unit_cost=1) for h in (0.01, 9))
    result = decision(urgent, cheap, dear, min_order_value=60)
    assert result.quantities.sum() >= 60
    assert result.quantities[1] > result.unfilled[1]
    assert result.quantities[2] == 0


def test_a_minimum_beyond_a_years_sales_is_warned_of():
    item = Item("a", Poisson([9] * 9), 0, 0.01, fill_rate=0.95, unit_cost=2)
    assert "minimum order value, 100,000.00" in decision(item, min_order_value=1e5).findings.warnings[0]


def test_a_service_level_holds_with_closed_weekends():
    def rule_on(weekday):
        closed = [t + 1 for t in range(63) if (t + weekday) % 7 > 4]
        item = Item("a", Poisson([20] * 63), 0, 0.02, lead_time=1, service_level=0.95, closed_periods=closed)
        return long_run.rule_of(Problem([item], 3))

    rules, stock, due, in_time = list(map(rule_on, range(7))), 0, 0, []
    for t, sales in enumerate(np.random.default_rng(0).poisson(20, 4000)):
        stock, due = stock + due - sales, rules[t % 7]([[stock, due]])[0]
        in_time += [stock >= 0] * bool(due)
    assert np.mean(in_time) == pytest.approx(0.955, abs=0.02)
