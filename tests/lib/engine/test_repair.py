"""Plans under the true costs: against exhaustive search, and with reorder points."""

from dataclasses import replace

import numpy as np
import oracles
import pytest

import jrp_lib as jrp
from jrp_lib.costing import carry_over
from jrp_lib.engine import local_search, policy_iteration, repair
from jrp_lib.engine.baselines import fixed_interval, independent
from jrp_lib.engine.policy_iteration import LEVELS, optimised
from jrp_lib.engine.refit import add_reorder_points, judge
from jrp_lib.instances import catalogue, five_items, random_problem
from jrp_lib.paper.cycles import cycle_costs

KINDS = ["plain", "overstock", "end of life", "late launch", "backlog", "long lead", "never", "K = 0", "slow", "lumpy"]


def awkward(kind, seed, T=6):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    items = []
    for n in range(rng.integers(1, 4) if T < 7 else 2):
        mean, cut = rng.uniform(1, 12, T), rng.integers(1, T)
        item = {"order_cost": rng.uniform(0, 15), "backorder_cost": rng.uniform(3, 25), "lead_time": rng.integers(0, 3)}
        if n == 0 or rng.random() < 0.6:
            mean[cut:] *= rng.choice([0, 0.05]) if kind == "end of life" else 1
            mean[:cut] *= kind != "late launch"
            mean *= {"slow": rng.uniform(0.01, 0.2), "lumpy": rng.choice([0, 0.05, 1.5], T)}.get(kind, 1)
            item |= {
                "overstock": {"initial_stock": int(mean.sum() * rng.uniform(0.3, 1.4))},
                "backlog": {"initial_stock": -int(rng.integers(1, 30))},
                "long lead": {"lead_time": rng.integers(T - 2, T + 3)},
                "never": {"order_cost": 5000},
            }.get(kind, {})
        items.append(jrp.Item(str(n), jrp.Poisson(mean), holding_cost=rng.uniform(0.3, 2), **item))
    return jrp.Problem(items, 0 if kind == "K = 0" else rng.uniform(2, 80))


def tiny(seed):
    rng = np.random.default_rng(seed)
    items = [
        jrp.Item(
            name, jrp.Poisson(rng.uniform(0, 2, 3)), rng.uniform(0, 6), 1, rng.uniform(3, 40), 0, rng.integers(-1, 4)
        )
        for name in "ab"
    ]
    return jrp.Problem(items, rng.uniform(0, 20))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_auto_is_within_half_a_percent_of_every_calendar(kind, seed):
    problem = awkward(kind, seed)
    assert jrp.solve(problem).expected_cost <= 1.005 * oracles.true_optimum(problem) + 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_auto_is_within_half_a_percent_of_every_plan(seed):
    problem = tiny(seed)
    best = oracles.true_optimum(problem, levels=range(-2, 10))
    assert best * 0.999 <= jrp.solve(problem).expected_cost <= best * 1.005


@pytest.mark.parametrize("seed", range(6))
def test_the_calendars_that_the_model_rules_out_hold_no_saving(seed, monkeypatch):
    rng, wave = np.random.default_rng(seed), 1 + 0.4 * np.sin(np.arange(12) / 2)
    demands = [jrp.NegativeBinomial(mean * wave, 2 * mean * wave) for mean in rng.uniform(5, 30, 5)]
    problem = jrp.Problem([jrp.Item(str(n), demand, 5, 1, 19, n % 3, 40) for n, demand in enumerate(demands)], 300)
    found = jrp.solve(problem).expected_cost
    monkeypatch.setattr(local_search, "FEW", 5)  # then none is ruled out
    assert found <= 1.001 * jrp.solve(problem).expected_cost


@pytest.mark.parametrize(("mean", "sd"), [(34, 19), (82, 43)])
@pytest.mark.parametrize("periods_of_K", [4, 9])
def test_an_item_with_nearly_all_the_cost_is_planned_as_if_alone(mean, sd, periods_of_K):
    large = jrp.Item("large", jrp.NegativeBinomial([mean] * 12, sd), 5, 1, 19, lead_time=1, initial_stock=3 * mean)
    small = [jrp.Item(str(n), jrp.Poisson([0.5] * 12), 0, 1e-4, 1e-3) for n in range(9)]
    alone, together = (jrp.solve(jrp.Problem(items, periods_of_K * mean)) for items in ([large], [large, *small]))
    assert together.expected_cost == pytest.approx(alone.expected_cost, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_items_with_a_target_and_large_lots_each_get_good_dates_of_their_own(seed):
    """Without K the items separate. Each is set against the model's levels on all 512 calendars that start at once."""
    rng = np.random.default_rng(seed)
    means = rng.uniform(2, 12, (2, 10))
    items = [jrp.Item(str(n), jrp.Poisson(means[n]), 30, 1, min_order=30, service_level=0.9) for n in range(2)]
    least = 0
    for item in items:
        cycles = cycle_costs(alone := jrp.Problem([item], 0))
        calendars = [np.isin(np.arange(10), [0, *dates]) for dates in oracles.subsets(10) if 0 not in dates]
        least += min(judge(alone, cycles.levels(dates[None])).result.total for dates in calendars)
    assert jrp.solve(jrp.Problem(items, 0)).expected_cost <= 1.01 * least


def test_the_search_pays_on_a_larger_problem_if_its_lots_are_large(monkeypatch):
    base = catalogue(20, 26, seed=4, distribution="poisson")
    problem = replace(base, items=[replace(item, min_order=round(5 * item.demand.mean.mean())) for item in base.items])
    searched = jrp.solve(problem).expected_cost
    monkeypatch.setattr(repair, "SMALL", 0)
    assert searched < 0.995 * jrp.solve(problem).expected_cost


@pytest.mark.parametrize("method", ["path", "search"])
def test_overstock_is_not_sent_back(method):
    problem = jrp.Problem([jrp.Item("a", jrp.Normal([10.5] * 8, 0), 5, 1, 50, initial_stock=63)], 20)
    solution = jrp.solve(problem, method)
    assert solution.model_cost < solution.expected_cost  # the model throws the stock away
    assert solution.plan.calendar == (7,)
    assert solution.expected_cost == pytest.approx(10.5 * (5 + 4 + 3 + 2 + 1) + 25 + 10.5)


@pytest.mark.parametrize("options", [{}, {"policy": "RsS"}, {"method": "adaptive"}])
@pytest.mark.parametrize("nothing", [jrp.Poisson([0] * 4), jrp.Normal([0] * 4, 0)])
def test_dead_stock_adds_its_holding_cost_and_no_more(nothing, options):
    selling, dead = jrp.Item("a", jrp.Poisson([3] * 4), 5, 1, 9), jrp.Item("b", nothing, 5, 1, 9, initial_stock=1000)
    alone, both = (jrp.solve(jrp.Problem(items, 20), **options) for items in ([selling], [selling, dead]))
    assert both.expected_cost == pytest.approx(alone.expected_cost + 4000, abs=2 * both.half_width + 1e-6)


def test_repair_of_an_overstocked_catalogue():
    base = catalogue(40, 26, seed=1, distribution="poisson")
    problem = replace(base, items=[replace(i, initial_stock=round(i.demand.mean[:9].sum())) for i in base.items])
    repaired, raw = jrp.solve(problem, "search"), jrp.solve(problem, "search", repair=False)
    assert repaired.expected_cost < raw.expected_cost
    assert repaired.plan.calendar[0] > 4


@pytest.mark.parametrize("distribution", ["poisson", "normal", "negative_binomial"])
@pytest.mark.parametrize("seed", range(3))
def test_reorder_points_never_cost_more(distribution, seed):
    problem = random_problem(3, 6, seed, distribution=distribution)
    plain, better = jrp.solve(problem), jrp.solve(problem, policy="RsS")
    assert better.expected_cost <= plain.expected_cost + 1e-9
    assert better.expected_cost == pytest.approx(jrp.evaluate(problem, better.policy).total, rel=1e-9)
    assert set(better.plan.calendar) <= set(plain.plan.calendar)
    assert better.to_frame()["reorder_point"].notna().all()
    assert plain.to_frame()["reorder_point"].isna().all()


def test_reorder_points_in_every_period_are_the_published_optimal_policy():
    """(s,S) from inventoryanalytics 2.2; the cost from two separate dynamic programs."""
    problem = jrp.Problem([jrp.Item("a", jrp.Poisson([20, 40, 60, 40]), 100, 1, 10)], 0)
    solution = add_reorder_points(jrp.solve(problem), every_period=True)
    assert solution.plan.reorder_point.tolist() == [[15, 28, 55, 28]]
    assert solution.plan.order_up_to.tolist() == [[67, 49, 109, 49]]
    assert solution.expected_cost == pytest.approx(332.1767, abs=1e-4)


def test_independent_is_the_sum_of_single_item_problems():
    problem = five_items()
    alone = sum(jrp.solve(jrp.Problem([item], problem.K)).expected_cost for item in problem.items)
    assert independent(problem).expected_cost == pytest.approx(alone, rel=1e-4)


def test_fixed_interval_is_the_best_of_all_intervals():
    problem = five_items()
    best = fixed_interval(problem)
    assert len(set(np.diff(best.plan.calendar))) == 1
    assert best.model_cost == pytest.approx(min(fixed_interval(problem, R).model_cost for R in range(1, 11)))
    assert best.expected_cost > jrp.solve(problem).expected_cost


@pytest.mark.parametrize("distribution", ["poisson", "normal"])
@pytest.mark.parametrize("size", [(20, 30), (100, 52)])
def test_every_item_of_a_catalogue_gets_a_real_reorder_point(size, distribution):
    frame = jrp.solve(catalogue(*size, seed=1, distribution=distribution), policy="RsS").to_frame()
    assert (frame["reorder_point"] < frame["order_up_to"] - 1).mean() > 0.95


def test_reorder_points_are_costed_as_closely_in_a_large_catalogue():
    """Alone, an item gets about three times as many knots, for a hundredth of the error."""
    problem = catalogue(100, 52, seed=1)
    solution = jrp.solve(problem, policy="RsS")
    for n, item in enumerate(problem.items[:30]):
        one = jrp.Problem([item], 0)
        plan = jrp.Plan.for_problem(one, solution.plan.order_up_to[[n]], solution.plan.reorder_point[[n]])
        own = solution.evaluation.to_frame().loc[item.name, ["item_cost", "holding_cost", "backorder_cost"]].sum()
        assert own == pytest.approx(jrp.evaluate(one, plan).total, rel=2e-5)


def test_stock_checks_are_found_where_the_grid_ends_half_way_between_units():
    """(K + k) / b is 1.5 for coffee. The rival plan has two improbable orders, which the model would not make."""
    coffee = jrp.Item("coffee", jrp.Poisson([6, 7, 9, 9, 7, 6]), 2, 2, 18)
    cafe = jrp.Problem([coffee, jrp.Item("tea", jrp.Poisson([2, 2, 2, 2, 3, 3]), 5, 1, 9)], 25)
    checking = jrp.Plan.from_orders(cafe, {"coffee": {1: 16, 3: 21, 4: 7, 5: 16, 6: 4}, "tea": {1: 6, 3: 5, 5: 8}})
    assert jrp.solve(cafe).expected_cost <= jrp.evaluate(cafe, checking).total + 1e-9


@pytest.mark.parametrize("sd", [700, 1200])
def test_policy_iteration_finds_the_newsvendors_best_knot(sd):
    demand = jrp.NegativeBinomial([900], sd)
    problem = jrp.Problem([jrp.Item("a", demand, 0, 1, 9)], 0)
    chain, total = judge(problem, np.array([[500.0]])).chain(0, 30), demand.total(1, 1)
    (found,) = optimised(chain, np.array([500.0]), np.zeros(1), np.ones(1, dtype=bool), LEVELS).levels
    assert found == min(chain.knots[0], key=lambda x: x + 10 * total.loss(x))


def test_a_wide_table_of_few_values_gets_its_level_near_a_kink():
    """One period's best level is the 90% quantile, 2,777. It costs 0.5 (2777 - 130) + 0.3 (2777 - 1501)."""
    problem = jrp.Problem([jrp.Item("a", jrp.Tabulated([{130: 0.5, 1501: 0.3, 2777: 0.2}]), 0, 1, 9)], 10)
    assert jrp.solve(problem).expected_cost == pytest.approx(10 + 1706.3, rel=1e-9)


def test_one_item_and_many_share_their_compiled_code():
    """A row of a plan is contiguous only if it is the only one, and Numba compiles again for each layout."""
    for n_items in 1, 3:
        jrp.solve(random_problem(n_items, 6, seed=0), policy="RsS")
    assert len(carry_over._follow.signatures) == len(policy_iteration._step.signatures) == 1
