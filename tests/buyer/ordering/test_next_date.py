"""Orders that allow for a flexible next date, against optimal policies. Fixed dates miss these tolerances."""

import long_run
import numpy as np
import oracles
import pytest
from scipy import stats

from jrp_buyer.ordering.stock_costs import summed_costs
from jrp_lib import Item, NegativeBinomial, Poisson, Problem


def cost_of_s_S(s, S, chances, K, b):
    """A period, by renewal theory, with h = 1 and no lead time."""
    units, visits = np.arange(len(chances)), np.zeros(S - s)
    for fall in range(S - s):
        visits[fall] = ((fall == 0) + chances[1 : fall + 1] @ visits[:fall][::-1]) / (1 - chances[0])
    left = S - np.arange(S - s)[:, None] - units
    return (K + visits @ np.maximum(left, -b * left) @ chances) / visits.sum()


@pytest.mark.parametrize("K", [30, 80])
def test_one_lumpy_item_gets_nearly_the_best_s_S_policy(K):
    chances = stats.nbinom.pmf(np.arange(200), 1, 1 / 9)  # mean 8, variance 72
    rule = long_run.rule_of(Problem([Item("a", NegativeBinomial([8] * 9, 72**0.5), 0, 1, 19)], K))
    ordering = [position for position in range(40) if rule([[position]]).any()]
    assert ordering == list(range(len(ordering)))
    least = min(cost_of_s_S(s, S, chances, K, 19) for s in range(25) for S in range(s + 1, 70))
    assert cost_of_s_S(ordering[-1], int(rule([[0]])[0]), chances, K, 19) == pytest.approx(least, rel=0.008)


def test_two_items_cost_little_more_than_under_the_optimal_policy():
    problem = Problem([Item("a", Poisson([3] * 9), 2, 1, 19), Item("b", Poisson([2] * 9), 2, 1, 19)], 30)
    optimum = long_run.least_cost_a_period(problem, lambda p: oracles.optimum_with_terms(p, -20, 40, 40))
    assert long_run.follow(problem, 30_000).cost == pytest.approx(optimum, rel=0.005)


def test_a_lumpy_item_gets_its_fill_rate():
    problem = Problem([Item("a", NegativeBinomial([8] * 9, 8), 1, 1, fill_rate=0.95)], 60)
    assert long_run.follow(problem, 20_000).fill_rate[0] == pytest.approx(0.95, abs=0.01)


def test_costs_are_linear_between_knots_and_beyond_them():
    knots, costs = np.array([[0.0, 2, 2, 6], [-1, 0, 1, 2]]), np.array([[4.0, 0, 0, 2], [1, 1, 2, 5]])
    positions = np.array([[8.0, -1, 2, 1], [0.5, 3, -4, 1]])
    assert summed_costs(knots, costs, positions) == pytest.approx([3 + 1.5, 6 + 8, 0 + 1, 2 + 2])
