"""The backtest's rivals, against closed forms and an independent implementation."""

import runpy

import numpy as np
import pandas as pd
import pytest
from places import SHARED
from scipy import stats

import jrp_lib as jrp
from jrp_buyer.ordering.best_interval import BestInterval, Cover
from jrp_buyer.ordering.by_hand import as_purchase
from jrp_buyer.ordering.rivals import Facts, Textbook
from jrp_buyer.ordering.scores import TEXTBOOK
from jrp_buyer.ordering.situation import Situation, read_situation
from jrp_buyer.ordering.trial import run_trial
from jrp_buyer.sales.outlook import foresee
from jrp_buyer.tables.findings import Findings

AHEAD = jrp.Poisson([10] * 30)
SALES = np.r_[[900, 1100] * 8, [1000] * 2, [920, 1080] * 6, 1000]


def facts(problem):
    return Facts(Situation(problem, None, Findings(), np.ones(problem.n_items, dtype=bool)), foresee(problem, None))


def textbook_order(sales, **item):
    history = pd.DataFrame({"item": "a", "period": np.arange(len(sales)) + 1, "quantity": sales})
    situation = read_situation(pd.DataFrame([{"item": "a", "holding_cost": 1, "lead_time": 1, **item}]), history)
    return Textbook([0])(situation.problem, Facts(situation, None))[0]


@pytest.mark.parametrize(
    ("shortage", "z"),
    [
        ({"backorder_cost": 29}, stats.norm.ppf(1 - 3 / 30)),
        ({"lost_sale_cost": 12}, stats.norm.ppf(12 / 15)),
        ({"service_level": 0.99}, stats.norm.ppf(0.99)),
        ({"fill_rate": 1 - 0.08332 * 2 * SALES[-26:].std() / 3000}, 1.0),  # the unit normal loss at 1 is 0.08332
    ],
)
def test_the_textbook_rule_by_hand(shortage, z):
    level = 4 * 1000 + z * SALES[-26:].std() * 2  # the economic interval is sqrt(2 x 4500 / 1000) = 3
    assert textbook_order(SALES, joint_cost=4500, initial_stock=700, **shortage) == np.ceil(level - 700)


@pytest.mark.skipif(not (SHARED / "referee.py").exists(), reason="the referee is not beside this checkout")
def test_the_textbook_rule_agrees_with_the_referee_on_a_weekly_pattern(rough_forecast):
    referee = runpy.run_path(SHARED / "referee.py")
    pattern = np.array([1, 1, 1, 1.2, 1.5, 2, 0.7])[np.arange(60) % 7]
    sales = np.random.default_rng(0).poisson(np.outer([30, 50, 80], pattern))
    table = pd.DataFrame(sales, pd.Index(list("abc"), name="item"), pd.date_range("2024-01-01", periods=60).astype(str))
    h, stock = np.array([0.3, 0.2, 0.1]), np.array([5.0, 90, 900])
    case = referee["Case"](table, 60, 7, 2, h, 19 * h, np.full(3, 2.0), [(150, np.arange(3))])
    expected = referee["textbook"](case)(60, stock, np.zeros((3, 2)))

    items = pd.DataFrame({"item": table.index, "holding_cost": h, "backorder_cost": 19 * h, "initial_stock": stock})
    situation = read_situation(items.assign(order_cost=2, lead_time=2), table.reset_index(), joint_cost=150)
    assert Textbook([0, 1, 2])(situation.problem, Facts(situation, None)).tolist() == expected.tolist()
    assert (expected > 0).tolist() == [True, True, False]

    case.start = 46
    trial = run_trial(situation, 14).by_policy.set_index("policy")
    assert trial["cost"][TEXTBOOK] == pytest.approx(referee["replay"](case, referee["textbook"](case))[0])


def test_known_steady_demand_gives_the_economic_interval_and_each_items_multiple():
    steady = jrp.Normal([10] * 24, 0)
    items = [jrp.Item("fast", steady, 0, 2, 100), jrp.Item("slow", steady, 18, 0.1, 100)]
    problem, buyer = jrp.Problem(items, 90), BestInterval([0, 1])  # sqrt(2 x 90 / 20) = 3, and sqrt(2 x 18 / 1) = 6
    orders = [buyer(problem, facts(problem)).tolist() for _ in range(4)]
    assert buyer.interval == 3 and orders == [[30, 60], [0, 0], [0, 0], [30, 60]]


def test_a_minimum_value_lengthens_the_interval():
    problem = jrp.Problem([jrp.Item("a", jrp.Normal([10] * 24, 0), 0, 2, 100, unit_cost=2)], 90, min_order_value=130)
    buyer = BestInterval([0])
    assert buyer(problem, facts(problem)).tolist() == [70] and buyer.interval == 7


def test_sales_lost_before_the_delivery_are_not_ordered_for():
    def order(**shortage):
        problem = jrp.Problem(
            [jrp.Item("a", jrp.Normal([10] * 9, 0), 0, 1, lead_time=3, initial_stock=5, **shortage)], 0
        )
        return BestInterval([0])(problem, facts(problem))[0]

    assert (order(backorder_cost=9), order(lost_sale_cost=9)) == (35, 10)


def test_levels_meet_their_definitions():
    paths = np.random.default_rng(0).poisson(10, (5, 40_000)).cumsum(axis=0).astype(float)

    def level(**shortage):
        return Cover(jrp.Item("a", AHEAD, 0, 1, lead_time=1, **shortage), paths).level(3)

    def loss(mean, stock):
        return stats.poisson(mean).expect(lambda d: np.maximum(d - stock, 0))

    def cost(stock):
        return sum(stock - mean + 10 * loss(mean, stock) for mean in (20, 30, 40))

    assert level(backorder_cost=9) == min(range(35, 55), key=cost)
    assert level(service_level=0.9) == stats.poisson.ppf(0.9, 40)
    assert 1 - loss(40, level(fill_rate=0.95)) / 30 == pytest.approx(0.95, abs=0.002)


def purchase(needs, rate=(1, 9, 3, 6), **terms):
    items = [jrp.Item(f"{n}", AHEAD, 0, 0.1, 5, unit_cost=10, pack_size=2 if n == 1 else None) for n in range(4)]
    return as_purchase(jrp.Problem(items, 50, **terms), np.array(needs), np.array(rate), 2, np.ones(4, bool)).tolist()


def test_topping_up_by_hand():
    assert purchase([3.2, 2.5, 0, -4]) == [4, 4, 0, 0]
    assert purchase([4, 0, 0, 0], min_order_value=400) == [4, 18, 6, 12]  # in proportion to sales
    assert purchase([0, 0, 0, 0], min_order_value=400) == [0, 0, 0, 0]
    assert purchase([4, 0, 0, 0], rate=(0, 0, 0, 0), min_order_value=400) == [16, 12, 12, 0]
    assert purchase([4, 0, 0, 0], freight_cost=8, free_freight_value=400) == [4, 18, 6, 12]  # holding them costs 7.2
    assert purchase([4, 0, 0, 0], freight_cost=7, free_freight_value=400) == [4, 0, 0, 0]


def test_an_order_that_just_starts_a_truck_is_trimmed():
    assert purchase([21, 42, 21, 21], truck_capacity=100) == [20, 40, 20, 20]
    assert purchase([30, 60, 30, 30], truck_capacity=100) == [30, 60, 30, 30]
    assert purchase([21, 42, 21, 21], truck_capacity=100, min_order_value=1050) == [21, 42, 21, 21]
