"""The shortest-path model, by MILP and by search: published values, brute force, invariants and stopping."""

import itertools
import signal
from dataclasses import replace

import numpy as np
import oracles
import pytest
from scipy import optimize, stats

import jrp_lib as jrp
from jrp_lib.engine import calendar_search, plans
from jrp_lib.engine.calendar_beam import calendar_costs
from jrp_lib.instances import catalogue, five_items, random_problem, two_items, with_costs
from jrp_lib.paper.cycles import cycle_costs
from jrp_lib.runtime.stopping import Stop

both = pytest.mark.parametrize("method", ["path", "search"])
families = pytest.mark.parametrize("distribution", ["poisson", "normal", "negative_binomial"])


@pytest.mark.parametrize("method", ["auto", "path", "search"])
def test_five_items(method):
    solution = jrp.solve(five_items(), method)
    assert solution.plan.calendar == (1, 3, 5, 8)
    assert solution.expected_cost == pytest.approx(14211.46, abs=0.005)
    assert solution.status == "optimal"


@both
def test_wagner_whitin(method):
    """From stockpyl 1.0.2."""
    solution = jrp.solve(jrp.Problem([jrp.Item("a", jrp.Normal([90, 120, 80, 70], 0), 0, 2, 1e6)], 500), method, gap=0)
    assert solution.evaluation.expected_order.tolist() == [[210, 0, 150, 0]]
    assert solution.expected_cost == solution.model_cost == pytest.approx(1380)


@pytest.mark.parametrize("seed", range(12))
def test_against_brute_force(seed):
    problem = random_problem(1 + seed % 3, 6, seed, max_lead_time=seed % 4)
    best = oracles.model_optimum(problem)
    for method in ("auto", "path", "search"):
        solution = jrp.solve(problem, method, gap=0, repair=False)
        assert solution.model_cost == pytest.approx(best, rel=1e-9)
        assert solution.lower_bound <= best * (1 + 1e-9)
        assert solution.status == "optimal"
    assert jrp.solve(problem, "search", gap=0.2, repair=False).lower_bound <= best * (1 + 1e-9)


def test_a_normal_arc_keeps_the_lead_time_variance():
    mean, sd = np.array([10, 30, 20, 5, 15.0]), np.array([2, 9, 4, 3, 1.0])
    cycles = cycle_costs(jrp.Problem([jrp.Item("a", jrp.Normal(mean, sd), 7, 1, 9, lead_time=2)], 0))
    totals = [stats.norm(mean[:t].sum(), np.hypot.reduce(sd[:t])) for t in (3, 4)]
    level = optimize.brentq(lambda S: sum(d.cdf(S) for d in totals) - 2 * 0.9, 0, 200)
    cost = 7 + sum(level - d.mean() + 10 * d.expect(lambda x: x - level, lb=level) for d in totals)
    assert (cycles.level[0, 2, 0], cycles.cost[0, 2, 0]) == pytest.approx((level, cost), rel=1e-6)


@families
@pytest.mark.parametrize("per_item", [5, 40])
def test_the_search_brackets_the_milp(distribution, per_item):
    problem = catalogue(15, 22, per_item, distribution, per_item)
    best, found = (jrp.solve(problem, method, repair=False) for method in ("path", "search"))
    assert found.lower_bound <= best.model_cost * (1 + 1e-9)
    assert best.lower_bound * (1 - 1e-9) <= found.model_cost <= best.model_cost * 1.001
    assert found.gap <= 0.005
    assert found.plan == jrp.solve(problem, "search", repair=False).plan


def test_calendars_priced_together_against_every_path():
    cycles, calendars = cycle_costs(random_problem(3, 5, 1)), list(itertools.product([False, True], repeat=5))

    def path(n, dates):
        nodes = [*np.flatnonzero(dates), 5]
        return cycles.start[nodes[0], n] + sum(cycles.cost[i, j, n] for i, j in itertools.pairwise(nodes))

    expected = [
        7 * sum(dates) + sum(min(path(n, np.logical_and(dates, own)) for own in calendars) for n in range(3))
        for dates in calendars
    ]
    assert calendar_costs(cycles.start, cycles.cost, 7, np.array(calendars)) == pytest.approx(expected)


def test_branching_closes_a_gap_that_no_split_of_K_can():
    """Three items each need one of two dates, around a triangle: half of every date would do, but two are needed."""
    cost, start = np.full((3, 4, 3), np.inf), np.full((4, 3), np.inf)
    for n in range(3):
        for t in (n, (n + 1) % 3):
            start[t, n], cost[t, 3, n] = 1, 0
    found = calendar_search.best_calendar(calendar_search.Cycles(start, cost, cost), 10, Stop(gap=0))
    assert found.paths.cost == 23
    assert found.bound == pytest.approx(23)


@both
@families
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_scaling_all_costs_and_reordering_items(method, distribution, factor):
    problem = random_problem(3, 6, 5, distribution=distribution)
    fields = ("order_cost", "holding_cost", "backorder_cost")
    items = [replace(item, **{f: factor * getattr(item, f) for f in fields}) for item in reversed(problem.items)]
    plain, scaled = jrp.solve(problem, method), jrp.solve(jrp.Problem(items, factor * problem.K), method)
    assert scaled.model_cost == pytest.approx(factor * plain.model_cost, rel=1e-8)
    assert scaled.expected_cost == pytest.approx(factor * plain.expected_cost, rel=1e-4)
    assert scaled.plan.calendar == plain.plan.calendar


@both
@families
def test_without_a_joint_cost_items_separate(method, distribution):
    problem = with_costs(random_problem(3, 6, 2, distribution=distribution), joint_cost=0)
    alone = sum(jrp.solve(jrp.Problem([item], 0), method).model_cost for item in problem.items)
    assert jrp.solve(problem, method).model_cost == pytest.approx(alone)


@both
def test_one_period_is_the_newsvendor(method):
    solution = jrp.solve(jrp.Problem([jrp.Item("a", jrp.Normal([100], 20), 3, 1, 4)], 10), method)
    assert solution.plan.order(1, [0]) == pytest.approx(stats.norm(100, 20).ppf(0.8), abs=1e-3)
    assert solution.expected_cost == pytest.approx(13 + 5 * 20 * stats.norm.pdf(stats.norm.ppf(0.8)))


@both
@pytest.mark.parametrize("policy", ["RS", "RsS"])
@pytest.mark.parametrize("make", [jrp.Poisson, lambda m: jrp.Normal(m, 0.2 * m), lambda m: jrp.NegativeBinomial(m, m)])
def test_degenerate_costs_and_demand(method, policy, make):
    def solved(mean, h, b, **more):
        problem = jrp.Problem([jrp.Item("a", make(np.full(4, mean)), 5, h, b, **more)], 10)
        solution = jrp.solve(problem, method, policy=policy)
        return solution.plan.calendar, pytest.approx(solution.expected_cost, rel=1e-5, abs=1e-6)

    assert solved(0, 1, 9) == ((), 0)
    assert solved(0, 1, 9, initial_stock=3) == ((), 12)
    assert solved(0, 1, 9, initial_stock=-3) == ((1,), 15)
    assert solved(8, 0, 9) == ((1,), 15)
    assert solved(8, 1, 0) == ((), 0)
    assert solved(8, 0, 0) == ((), 0)
    assert solved(8, 1, 9, lead_time=4) == ((), 9 * 8 * 10)


@both
@pytest.mark.parametrize(
    "make", [jrp.Poisson, lambda m: jrp.Normal(m, 0.3 * m), lambda m: jrp.NegativeBinomial(m, 0.3 * m)]
)
def test_a_million_units_a_period(method, make):
    problem = jrp.Problem([jrp.Item("a", make(np.array([1, 2, 1.5, 0.2, 1]) * 1e6), 1e5, 0.1, 2, 1, 1.2e6)], 2e5)
    solution = jrp.solve(problem, method, policy="RsS")
    run = jrp.simulate(problem, solution.policy, 50_000)
    assert solution.expected_cost == pytest.approx(run.mean, abs=2 * run.half_width)


@both
def test_a_forced_first_order(method):
    problem = replace(two_items(), items=[replace(item, initial_stock=12) for item in two_items().items])
    assert jrp.solve(problem, method).plan.calendar[0] > 1
    assert jrp.solve(problem, method, first_order=True).plan.calendar[0] == 1


def test_another_solver():
    solution = jrp.solve(five_items(), "path", solver="scipy", time_limit=60)
    assert (solution.model_cost, solution.status) == (pytest.approx(14211.46, abs=0.005), "optimal")


def test_auto_turns_to_the_milp_only_where_the_search_leaves_a_small_problem_unproven(monkeypatch):
    assert [jrp.solve(problem).method for problem in (two_items(), catalogue(30, 52))] == ["search", "search"]
    monkeypatch.setattr(plans, "QUICK_EFFORT", 0)
    monkeypatch.setattr(calendar_search, "ROOT_STEPS", 1)
    solution = jrp.solve(catalogue(10, 26, joint_cost_per_item=100), repair=False)
    assert (solution.method, solution.status) == ("path", "optimal")


def test_numpy_scalars_and_costs_of_very_different_sizes():
    items = [
        jrp.Item("a", jrp.Poisson([5, 9, 4]), 0.01, 0.01, 1e12),
        jrp.Item("b", jrp.Poisson([3] * 3), 1e12, 1, 0.01),
    ]
    problem = jrp.Problem(items, 1)
    solution = jrp.solve(problem, gap=np.float32(0.01), time_limit=np.int64(600))
    assert solution.model_cost == pytest.approx(jrp.solve(problem, "path", gap=np.float32(0.01)).model_cost, rel=0.01)
    assert jrp.solve(problem).status == "optimal"


def test_a_time_limit_with_a_plan():
    problem = catalogue(20, 30, joint_cost_per_item=100)
    solution = jrp.solve(problem, time_limit=1e-6)
    assert solution.status == "time_limit"
    assert solution.lower_bound <= jrp.solve(problem).model_cost <= solution.model_cost
    assert "repaired" in solution.notes[0]


def test_stopping_above_the_gap_is_only_feasible(monkeypatch):
    monkeypatch.setattr(calendar_search, "EFFORT", 0)
    solution = jrp.solve(catalogue(20, 30, joint_cost_per_item=100), "search", gap=0)
    assert solution.status == "feasible"
    assert solution.gap == pytest.approx(1 - solution.lower_bound / solution.model_cost)


@pytest.mark.parametrize("suppliers", ["a", "ab"])
def test_ctrl_c_gives_the_best_plan_so_far(monkeypatch, suppliers):
    base, branch, calls = catalogue(40, 30, joint_cost_per_item=100), calendar_search._Search.branch, []
    items = [replace(item, supplier=suppliers[n % len(suppliers)]) for n, item in enumerate(base.items)]

    def interrupt(self):
        calls.append(signal.raise_signal(signal.SIGINT))
        branch(self)

    monkeypatch.setattr(calendar_search._Search, "branch", interrupt)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    solution = jrp.solve(replace(base, items=items), "search", gap=0, workers=1)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert (solution.status, len(calls)) == ("time_limit", 1)
    assert "Interrupted" in solution.notes[0]
    assert jrp.solve(two_items(), "search").notes == ()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "best"}, "Unknown method"),
        ({"policy": "sS"}, "Unknown policy"),
        ({"gap": 5}, "0.01"),
        ({"time_limit": 0}, "positive"),
        ({"segments": 3}, "no option 'segments'"),
        ({"solver": "nothing"}, "Installed: .*HIGHS"),
        ({"method": "sdp", "policy": "RsS"}, "reorder points"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(jrp.InputError, match=message):
        jrp.solve(two_items(), **arguments)


@pytest.mark.parametrize(("method", "n_items"), [("path", 30), ("search", 700)])
def test_too_large_is_refused_before_the_work(method, n_items):
    with pytest.raises(jrp.LimitError, match="over the limit"):
        jrp.solve(catalogue(n_items, 365), method)


def test_a_solution_shows_itself():
    problem = jrp.Problem([replace(two_items().items[0], name="$5 $^6")], 10, ["<b>", "$a^$", "c", "d"])
    solution = jrp.solve(problem, policy="RsS")
    assert f"{solution.expected_cost:,.2f}" in str(solution)
    assert "&lt;b&gt;" in solution._repr_html_()
    assert list(solution.to_frame()) == ["item", "period", "reorder_point", "order_up_to", "expected_order"]
    figure = solution.plot()
    figure.canvas.draw()  # would raise if the names were read as maths
    assert len(figure.axes) == 2
