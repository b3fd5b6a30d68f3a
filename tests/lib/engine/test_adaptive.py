"""The adaptive policy and the bound on any policy, against the SDP, closed forms, brute force and simulation."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import oracles
import pytest
from scipy import stats

from jrp_lib import policy_comparison
from jrp_lib.costing.joint_state import exact_cost, visits
from jrp_lib.costing.simulation import compare, simulate
from jrp_lib.demand import NegativeBinomial, Normal, Poisson, Tabulated
from jrp_lib.engine import adaptive, service_prices, split_bound
from jrp_lib.engine.adaptive_policy import Effort, build_policy
from jrp_lib.engine.split_bound import lower_bound
from jrp_lib.errors import InputError, LimitError
from jrp_lib.instances import catalogue, random_problem, two_items, with_costs
from jrp_lib.methods import solve
from jrp_lib.paper.dynamic_program import optimal_policy
from jrp_lib.policy import Plan
from jrp_lib.problem import Item, Problem
from jrp_lib.runtime.stopping import Stop

SMALL = random_problem(2, 6, seed=501)


@cache
def small():
    return solve(SMALL, "adaptive")


def varied(problem, **changes):
    return replace(problem, items=[replace(item, **changes) for item in problem.items])


def grids_for(problem, knots):
    return adaptive.make_grids(solve(problem), knots)


def built(problem, knots, effort):
    grids = grids_for(problem, knots)
    costs = np.stack([grid.cost(grid.knots) for grid in grids], axis=1)
    return build_policy(problem, grids, costs, solve(problem).plan.calendar, effort, Stop())


def bound_on(problem, knots, stop=None):
    return lower_bound(grids_for(problem, knots), problem.K, stop or Stop())


@pytest.fixture(autouse=True)
def short_simulations(monkeypatch):
    monkeypatch.setattr(adaptive, "SIMULATED", 400_000)


def assert_no_dearer_than_the_plan(problem, solution, replications=2000):
    row = compare(problem, {"plan": solve(problem).policy, "adaptive": solution.policy}, replications).loc["adaptive"]
    assert row.difference <= row.difference_half_width + 1e-9 * row.cost


NEAR_OPTIMAL = {
    **{f"seed {seed}": random_problem(2, 8, seed) for seed in range(500, 505)},
    "the paper's": two_items(),
    "three items": random_problem(3, 4, 505),
    "negative binomial": random_problem(2, 5, 506, distribution="negative_binomial"),
    "long lead times": varied(SMALL, lead_time=3),
    "in transit": varied(SMALL, lead_time=1, in_transit=((2, 9), (5, 20))),
    "backlog": varied(SMALL, initial_stock=-40),
    "ample stock": varied(SMALL, initial_stock=45),
    "fractional stock": varied(two_items(), initial_stock=2.5),
    "cheap backorders": with_costs(SMALL, backorder_cost=0.4),
    "slow movers": varied(SMALL, demand=Poisson([0.2] * 6), lead_time=0, initial_stock=0),
    "all or nothing": varied(SMALL, demand=Tabulated([{0: 0.6, 5: 0.1, 30: 0.3}] * 6), initial_stock=0),
}


@pytest.mark.parametrize("name", NEAR_OPTIMAL)
def test_the_optimum_lies_between_the_bound_and_a_policy_close_to_it(name):
    problem = NEAR_OPTIMAL[name]
    solution, best = solve(problem, "adaptive"), optimal_policy(problem).cost
    assert 0.8 * best <= solution.lower_bound <= best * (1 + 1e-8)
    assert best * (1 - 1e-8) <= solution.expected_cost <= 1.015 * best
    assert solution.half_width == 0
    assert solution.gap == pytest.approx(1 - solution.lower_bound / solution.expected_cost, abs=1e-8)


def test_flexible_schedules_close_most_of_the_gap_that_fixed_dates_leave():
    excess = {Effort(9): 0.0, Effort(9, samples=2048, visits=16): 0.0}
    for seed in range(500, 505):
        problem = random_problem(2, 8, seed)
        for effort in excess:
            excess[effort] += exact_cost(problem, built(problem, 400, effort)) - optimal_policy(problem).cost
    dated, flexible = excess.values()
    assert flexible < dated / 2


def test_the_first_decision_suits_an_endless_run_of_lumpy_demand():
    """Most weeks sell nothing, and one large sale should set off the order. Fixed dates are a poor guide to that."""
    items = [Item(str(m), NegativeBinomial([m] * 40, 5 * m), 0, 0.1, 4) for m in (0.5, 0.9)]
    problem, states = Problem(items, 12), np.stack(np.mgrid[-5:25, -5:25], axis=-1)
    best = optimal_policy(problem, cover=(-5, 60))

    def regret(effort):
        quantities = built(problem, 200, effort).order(1, states)
        return (best.G(1, states + quantities) + 12 * quantities.any(axis=-1) - best.C(1, states)).mean()

    assert regret(Effort(12, samples=2048)) < regret(Effort(12)) / 3


def test_the_exact_cost_is_what_simulation_finds():
    run = simulate(SMALL, small().policy, 100_000, seed=1)
    assert small().expected_cost == pytest.approx(run.mean, abs=1.7 * run.half_width)


@pytest.mark.parametrize(("n_items", "distribution"), [(4, "negative_binomial"), (10, "poisson"), (100, "normal")])
def test_larger_problems_are_simulated_and_no_dearer_than_the_plan(n_items, distribution):
    problem = catalogue(n_items, 6, 7, distribution)
    solution = solve(problem, "adaptive")
    assert_no_dearer_than_the_plan(problem, solution)
    run = simulate(problem, solution.policy, 2000, seed=1)
    assert 0 < solution.half_width < run.half_width
    assert solution.expected_cost == pytest.approx(run.mean, abs=1.5 * (run.half_width + solution.half_width))
    assert 0.9 * run.mean < solution.lower_bound < run.mean


def test_shares_from_a_rougher_mesh_give_nearly_the_same_bound(monkeypatch):
    problem = catalogue(6, 8, 2)
    fine, unimproved = bound_on(problem, 150), bound_on(problem, 150, Stop(time_limit=1, started=-9))
    monkeypatch.setattr(split_bound, "TRANSITIONS", 6 * 8 * 75**2)
    assert 0 < abs(fine - bound_on(problem, 150)) < (fine - unimproved) / 5


def test_the_bound_stays_tight_over_a_long_horizon_on_the_fewest_knots():
    """Stock for many cycles needs knots too, or the margins for interpolation there eat up the bound."""
    problem = catalogue(10, 52, 2, "poisson")
    assert 0.93 < bound_on(problem, 70) / solve(problem).expected_cost < 1


def test_thinned_dates_still_beat_the_plan():
    problem = with_costs(catalogue(3, 24, 1), joint_cost=3000)
    policy = built(problem, 200, Effort(dates=4))
    assert policy._schedules.sizes.max() == 5
    assert_no_dearer_than_the_plan(problem, replace(small(), policy=policy))


@pytest.mark.parametrize("knots", [8, 16, 32, 64])
@pytest.mark.parametrize("demand", [Poisson([90, 160, 40, 120, 70]), NegativeBinomial([30] * 5, [45] * 5)], ids=repr)
def test_the_bound_holds_on_a_coarse_mesh(demand, knots):
    """With one item the split loses nothing, so any overstatement from interpolation would show."""
    problem = Problem([Item("a", demand, 30, 1, 12, lead_time=1, initial_stock=101)], 150)
    best = optimal_policy(problem).cost
    assert (1 - 4 / knots) * best * (knots > 8) < bound_on(problem, knots) <= best  # eight are too few to be tight


@pytest.mark.parametrize("mean", [1e3, 1e6, 1e9])
@pytest.mark.parametrize("family", [Poisson, lambda mean: Normal(mean, np.sqrt(mean))], ids=["poisson", "normal"])
def test_huge_demand_with_cheap_orders_is_a_newsvendor_in_every_period(family, mean):
    items = [Item(name, family(mean * np.array([1, 0.7, 0.9, 0.6])), 3, 1, 9) for name in "ab"]
    problem, best = Problem(items, 20), 4 * (20 + 2 * 3)
    for t in range(1, 5):
        demand = items[0].demand.total(t, t)
        level = demand.quantile(0.9)
        best += 2 * (demand.complementary_loss(level) + 9 * demand.loss(level))
    solution = solve(problem, "adaptive")
    assert 0.995 * best < solution.lower_bound <= best * (1 + 1e-8)
    assert solution.expected_cost == pytest.approx(best, abs=2 * solution.half_width + 1e-4 * best)
    assert solution.policy.order(4, [0, 0]) == pytest.approx([level] * 2, abs=0.03 * demand.sd + 1)


def test_a_million_a_period_with_long_cycles():
    means = 1e6 * np.random.default_rng(0).uniform(0.5, 1.5, (2, 10))
    problem = Problem([Item(f"{n}", Normal(m, m**0.5), 1e6, 1, 10, lead_time=n) for n, m in enumerate(means)], 5e6)
    solution = solve(problem, "adaptive")
    assert_no_dearer_than_the_plan(problem, solution)
    assert 0.97 * solution.expected_cost < solution.lower_bound < solution.expected_cost + solution.half_width


@pytest.mark.parametrize("scale", [1, 1_234_567.89])
def test_known_demand_finds_the_cheapest_of_all_schedules(scale):
    means = scale * np.array([[3.1, 7.7, 0, 4.9, 6.3], [9.2, 1.4, 5.5, 8.6, 2.8]])
    problem = Problem([Item(f"{n}", Normal(m, 0), 4 * scale, 1, 100) for n, m in enumerate(means)], 9 * scale)

    def holding(row, dates):
        return sum(d * (t - max(s for s in dates if s <= t)) for t, d in enumerate(row))

    subsets = [{0, *later} for size in range(5) for later in itertools.combinations(range(1, 5), size)]
    best = min(
        scale * (9 * len(a | b) + 4 * (len(a) + len(b))) + holding(means[0], a) + holding(means[1], b)
        for a, b in itertools.product(subsets, repeat=2)
    )
    solution = solve(problem, "adaptive")
    assert (solution.expected_cost, solution.half_width) == (pytest.approx(best, rel=1e-9), 0)
    assert 0.99 * best < solution.lower_bound <= best * (1 + 1e-9)


def test_normal_demand_with_returns_matches_a_fine_dynamic_program():
    problem = Problem([Item("a", Normal([5, 9, 2, 7], 6), 5, 1, 8)], 25)
    solution, best = solve(problem, "adaptive"), optimal_policy(problem, step=0.02).cost
    assert 0.997 * best < solution.lower_bound < best
    assert exact_cost(problem, solution.policy, step=0.1) == pytest.approx(best, rel=1e-3)


def test_a_continuous_distribution_from_scipy():
    problem = varied(SMALL, demand=Tabulated([stats.gamma(2, scale=5)] * 6))
    solution = solve(problem, "adaptive")
    assert_no_dearer_than_the_plan(problem, solution)
    assert 0.9 * solution.expected_cost < solution.lower_bound < solution.expected_cost


def test_arrays_of_states_get_the_same_answers_as_single_ones():
    states = np.random.default_rng(0).uniform(-20, 60, (4, 5, 2))
    orders = small().policy.order(2, states)
    assert orders.tolist() == [[small().policy.order(2, state).tolist() for state in row] for row in states]
    assert orders.min() == 0 < orders.max()
    assert small().policy.order(2, np.empty((0, 2))).shape == (0, 2)


@pytest.mark.parametrize("far", [1e4, 1e12])
def test_positions_far_from_the_plan(far):
    policy, best = small().policy, optimal_policy(SMALL)
    assert not policy.order(2, [far, far]).any()
    assert policy.order(2, [-far, -far]) - far == pytest.approx(best.S(2), abs=2)
    for position in range(-15, 30, 4):  # an item with endless stock must not blur the other's decision
        alone = optimal_policy(replace(SMALL, items=SMALL.items[1:])).order(2, [position])
        assert policy.order(2, [far, position]) == pytest.approx([0, *alone], abs=3)


@pytest.mark.parametrize(("period", "positions"), [(0, [0, 0]), (7, [0, 0]), (1, [0]), (1, [0, np.nan]), (1, "ab")])
def test_bad_states_are_refused(period, positions):
    with pytest.raises(InputError):
        small().policy.order(period, positions)


@pytest.mark.parametrize("factor", [1e-4, 3, 1e7])
def test_scaling_all_costs_scales_the_result(factor):
    fields = ("order_cost", "holding_cost", "backorder_cost")
    items = [replace(item, **{f: factor * getattr(item, f) for f in fields}) for item in SMALL.items]
    scaled = solve(Problem(items, factor * SMALL.K), "adaptive")
    assert scaled.expected_cost == pytest.approx(factor * small().expected_cost, rel=1e-7)
    assert scaled.lower_bound == pytest.approx(factor * small().lower_bound, rel=1e-4)


def test_the_order_of_items_does_not_matter():
    turned = solve(replace(SMALL, items=SMALL.items[::-1]), "adaptive")
    states = np.random.default_rng(0).integers(-10, 50, (500, 2))
    assert np.array_equal(turned.policy.order(2, states[:, ::-1])[:, ::-1], small().policy.order(2, states))
    assert (turned.expected_cost, turned.lower_bound) == pytest.approx((small().expected_cost, small().lower_bound))


SOLVED_EXACTLY = {
    "K = 0": with_costs(SMALL, joint_cost=0),
    "one item": replace(SMALL, items=SMALL.items[:1]),
    "one lumpy item": Problem([Item("a", Tabulated([{0: 0.5, d: 0.5} for d in (95, 107, 85, 3)]), 1, 1, 1000)], 9),
    "only a backlog": Problem([Item("a", Poisson([0]), 0, 0, 5, initial_stock=-7)], 10),
    "no order costs": with_costs(SMALL, joint_cost=0, order_cost=0),
    "no demand": varied(SMALL, demand=Poisson([0] * 6)),
    "no demand or stock": varied(SMALL, demand=Poisson([0] * 6), initial_stock=0),
    "b = 0": with_costs(SMALL, backorder_cost=0),
    "h = b = 0": with_costs(SMALL, holding_cost=0, backorder_cost=0),
    "nothing can arrive": varied(SMALL, lead_time=6),
    "one period": Problem([Item("a", Poisson([9]), 2, 1, 9), Item("b", Poisson([4]), 1, 1, 7)], 10),
}


@pytest.mark.parametrize("name", SOLVED_EXACTLY)
def test_degenerate_problems_are_solved_and_proved_optimal(name):
    problem = SOLVED_EXACTLY[name]
    solution, best = solve(problem, "adaptive", gap=1e-4), optimal_policy(problem).cost
    assert (solution.expected_cost, solution.lower_bound) == pytest.approx((best, best), rel=1e-4, abs=1e-9)
    assert solution.status == "optimal"


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_is_below_the_optimum_of_odd_problems_on_any_mesh(seed):
    rng = np.random.default_rng(seed)
    horizon, items = rng.integers(1, 6), []
    for name in "ab"[: 1 + seed % 2]:
        mean = rng.choice([0.01, 1, 20]) * rng.random(horizon) * (rng.random(horizon) < 0.85)
        lumps = Tabulated([{0: 0.5, int(m) + 1: 0.4, 3 * int(m) + 4: 0.1} for m in mean])
        demand = [Poisson(mean), NegativeBinomial(mean, np.sqrt(4 * mean)), lumps][rng.integers(3)]
        terms = map(rng.choice, ([0, 1, 20], [0, 0.1, 1], [0, 0.3, 9, 1000], [0, 1, 2], [0, -7, 0.5, 60]))
        items.append(Item(name, demand, *terms))
    problem = Problem(items, rng.choice([2, 50]))
    best = optimal_policy(problem).cost
    for knots in (12, 64):
        assert bound_on(problem, knots) <= best * (1 + 1e-7) + 1e-7


def test_free_holding_means_one_order():
    problem = varied(SMALL, holding_cost=0, lead_time=0, initial_stock=0)
    solution = solve(problem, "adaptive")
    assert solution.expected_cost == pytest.approx(problem.K + problem.k.sum(), rel=1e-6)
    assert solution.lower_bound <= solution.expected_cost
    assert solution.policy.order(1, [0, 0]).max() < 3 * max(item.demand.mean.sum() for item in problem.items)


def test_closed_periods_are_honoured():
    problem = replace(SMALL, items=[replace(SMALL.items[0], closed_periods=(2, 3)), SMALL.items[1]])
    solution = solve(problem, "adaptive")
    assert (solution.policy.order(2, [-500, -500]) > 0).tolist() == [False, True]
    assert optimal_policy(SMALL).cost <= solution.expected_cost <= solve(problem).expected_cost
    assert solution.lower_bound <= solution.expected_cost


@pytest.mark.parametrize("seed", range(500, 504))
def test_packs_and_minimum_orders_against_an_independent_optimum(seed):
    problem = oracles.with_packs(random_problem(2, 6, seed), seed)
    solution, best = solve(problem, "adaptive"), oracles.rounded_optimum(problem)
    assert solution.lower_bound <= best <= solution.expected_cost * (1 + 1e-9) <= 1.01 * best
    states = np.random.default_rng(seed).uniform(-60, 60, (500, 2))
    for item, quantities in zip(problem.items, solution.policy.order(2, states).T, strict=True):
        assert quantities.any()
        assert (quantities % item.pack_size == 0).all() and (quantities[quantities > 0] >= item.min_order).all()


@pytest.mark.parametrize("rules", [{}, {"pack_size": 6, "lead_time": 1, "closed_periods": [3]}], ids=str)
@pytest.mark.parametrize("measure", ["service_level", "fill_rate"])
def test_service_targets_are_met_exactly_and_for_less_than_the_plan(measure, rules):
    problem = varied(random_problem(2, 6, 1000), backorder_cost=None, **{measure: 0.95, "lead_time": 0} | rules)
    solution, L = solve(problem, "adaptive"), rules.get("lead_time", 0)
    assert solution.expected_cost < solve(problem).expected_cost
    for n, item in enumerate(problem.items):
        served, short = [], 0.0
        for t, positions, quantities, chances in itertools.islice(visits(problem, solution.policy), 6 - L):
            stock, demand = (positions + quantities)[:, n], item.demand
            served.append(chances @ demand.total(t, t + L).cdf(stock))
            short += chances @ (demand.total(t, t + L).loss(stock) - demand.total(t, t + L - 1).loss(stock))
        achieved = min(served) if measure == "service_level" else 1 - short / demand.mean[L:].sum()
        assert 0.95 <= achieved < 0.98


def test_targets_that_no_adaptive_policy_meets_for_less_give_the_plan_and_say_so(monkeypatch):
    monkeypatch.setattr(service_prices, "ROUNDS", 0)
    problem = varied(SMALL, backorder_cost=None, service_level=0.9)
    solution = solve(problem, "adaptive")
    assert solution.policy == solve(problem).policy
    assert "this is the fixed plan" in solution.summary()


def test_several_suppliers_are_each_solved_on_their_own():
    items = [replace(item, supplier="aba"[n]) for n, item in enumerate(random_problem(3, 5, 507).items)]
    problem = Problem(items, {"a": 60, "b": 15})
    solution = solve(problem, "adaptive", workers=1)
    best = sum(optimal_policy(part).cost for part in problem.by_supplier().values())
    assert solution.lower_bound <= best <= solution.expected_cost * (1 + 1e-9) <= 1.005 * best
    run = simulate(problem, solution.policy, 50_000)
    assert run.mean == pytest.approx(solution.expected_cost, abs=2 * run.half_width)


def test_too_large_a_problem_is_refused():
    demand = Poisson([1] * 1000)
    with pytest.raises(LimitError, match="item-periods"):
        solve(Problem([Item(f"{n}", demand, 1, 1, 1) for n in range(300)], 1), "adaptive")


def test_an_expired_time_limit_still_gives_a_policy_and_a_true_bound():
    solution = adaptive.solve(SMALL, Stop(time_limit=400, started=-1e9))
    assert solution.status == "time_limit"
    assert "time limit" in solution.summary()
    assert solution.lower_bound < small().lower_bound
    assert solution.expected_cost <= solve(SMALL).expected_cost


def test_date_changes_count_surprises_and_skips():
    ordered = np.array([[1, 0, 1, 0], [1, 0, 1, 0], [1, 1, 1, 1], [1, 1, 0, 0]], dtype=bool)
    policies = {"a": small().policy, "plan": Plan.from_orders(SMALL, {"item 1": {1: 5, 2: 5, 3: 5, 4: 5}})}
    changes = policy_comparison.date_changes(policies, dict.fromkeys(policies, ordered))
    assert changes.to_numpy().tolist() == [["1, 3", 0.25, 0.75, 50], ["1, 2, 3, 4", 1.5, 0, 0]]


def test_rivals_that_cannot_take_the_problem_are_left_out():
    assert list(policy_comparison.rivals(two_items(), small().policy))[2:] == ["re-solved MILP", "adaptive", "optimal"]
    closed = varied(two_items(), closed_periods=(2,))
    assert list(policy_comparison.rivals(closed, small().policy))[:3] == ["(R,S)", "(R,s,S)", "adaptive"]


def test_order_dates_agree_with_the_simulator():
    plan = Plan.from_orders(SMALL, {"item 1": {1: 30, 3: 15}})
    for policy in (plan, small().policy):
        dates = policy_comparison.order_dates(SMALL, policy, 20_000, seed=3)
        assert dates.mean(axis=0) == pytest.approx(simulate(SMALL, policy, 20_000, seed=3).order_frequency)


def test_variants_change_one_thing_each_and_known_demand_saves_nothing():
    noise, joint, sizes = policy_comparison.variants(two_items(), [0.5, 0], 3, [2]).values()
    assert noise[0.5].items[0].demand.sd == pytest.approx(two_items().items[0].demand.mean / 2)
    assert [(p.n_items, p.K) for p in (*joint.values(), *sizes.values())] == [(2, 30), (4, 20)]
    assert policy_comparison.savings({0: noise[0]}, 10, 0).loc[0, ["(R,s,S)", "adaptive"]].tolist() == pytest.approx(
        [0, 0]
    )
    with pytest.raises(InputError, match="copies"):
        policy_comparison.variants(two_items(), [0], [1], [])
