"""Service levels of lumpy items, counted in long simulations. Priced for fixed intervals, each is missed."""

import long_run
import numpy as np
import pytest

from jrp_buyer.ordering.decision import look_ahead
from jrp_buyer.ordering.prices import shortage_prices
from jrp_buyer.sales.outlook import given
from jrp_lib import Item, NegativeBinomial, Problem


def lumpy(name="a", mean=5, sd=15, k=0, periods=9, **fields):
    return Item(name, NegativeBinomial([mean] * periods, sd), k, 1, **fields)


@pytest.mark.parametrize(
    ("item", "K"),
    [
        pytest.param(lumpy(mean=8, sd=8, service_level=0.95), 60, id="a sale sets off the order"),
        pytest.param(lumpy(lead_time=1, service_level=0.95), 0, id="no sale, no delivery"),
        pytest.param(lumpy(k=60, lead_time=2, service_level=0.95), 0, id="lots"),
        pytest.param(lumpy(k=60, lead_time=2, service_level=0.99), 0, id="a high target"),
        pytest.param(lumpy(lead_time=1, service_level=0.8), 0, id="a low target"),
    ],
)
def test_a_lumpy_item_gets_its_service_level(item, K):
    allowed = 1 - item.service_level
    late = 1 - long_run.follow(Problem([item], K), round(1_500 / allowed)).safe_cycles[0]
    assert late == pytest.approx(allowed, rel=0.3)


def test_lumpy_items_that_share_orders_get_their_service_level():
    items = [lumpy(str(n), 6, 12, 3, lead_time=1, service_level=0.95) for n in range(4)]
    assert 0.935 < long_run.follow(Problem(items, 90), 2_000).safe_cycles.mean() < 0.975


def test_a_lumpy_item_gets_its_service_level_with_closed_weekends():
    def rule_on(weekday):
        closed = [t + 1 for t in range(63) if (t + weekday) % 7 > 4]
        item = lumpy(sd=10, periods=63, lead_time=1, service_level=0.95, closed_periods=closed)
        return long_run.rule_of(Problem([item], 40))

    rules, stock, due, in_time = list(map(rule_on, range(7))), 0, 0, []
    for t, sales in enumerate(np.random.default_rng(0).negative_binomial(5 / 19, 1 / 20, 20_000)):  # mean 5, sd 10
        stock, due = stock + due - sales, rules[t % 7]([[stock, due]])[0]
        in_time += [stock >= 0] * bool(due)
    assert 0.935 < np.mean(in_time) < 0.975


def test_a_rare_large_sale_is_not_stocked_for_years():
    item = lumpy(mean=1, sd=12, k=5, periods=60, lead_time=8, service_level=0.95)
    assert 0 < long_run.rule_of(Problem([item], 0))([[0]])[0] < 80  # nine periods' sales, a year's more, and a lot


def test_only_service_levels_are_priced_again():
    items = lumpy("a", service_level=0.95), lumpy("b", fill_rate=0.95), lumpy("c", backorder_cost=2)
    ahead = look_ahead(Problem(items, 30), given([item.demand for item in items]), np.arange(3), np.ones(3, bool))
    first = shortage_prices(ahead.supplier, ahead.totals, ahead.priced_cycle)
    assert ahead.prices[0] > first[0]
    assert ahead.prices[1:].tolist() == [first[1], 2]
