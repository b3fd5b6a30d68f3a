"""Real ordering rules: service targets, packs, orders in transit, closed periods and suppliers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import jrp_lib as jrp
from jrp_lib.instances import five_items, random_problem
from jrp_lib.solvers.baselines import fixed_interval, independent

both = pytest.mark.parametrize("method", ["path", "search"])


def with_rules(problem, **rules):
    return replace(problem, items=[replace(item, **rules) for item in problem.items])


@both
@pytest.mark.parametrize("distribution", ["poisson", "normal", "negative_binomial"])
@pytest.mark.parametrize("measure", ["service_level", "fill_rate"])
@pytest.mark.parametrize("more", [{}, {"pack_size": 6, "closed_periods": [1, 4], "in_transit": [(3, 9)]}])
def test_service_targets_are_met_where_an_order_can_reach(method, distribution, measure, more):
    base = random_problem(3, 8, 4, distribution=distribution, max_lead_time=2)
    problem = with_rules(base, backorder_cost=None, **{measure: 0.93}, **more)
    solution = jrp.solve(problem, method, policy="RsS")
    service = solution.evaluation.service()
    assert (service["achieved"] >= 0.93 - 1e-9).all()
    assert more or (service["achieved"] < 0.96).all()
    assert service["unreachable_periods"].tolist() == (problem.lead_times + bool(more)).tolist()
    run = jrp.simulate(problem, solution.policy, 20_000)
    assert run.mean == pytest.approx(solution.expected_cost, abs=2 * run.half_width)
    assert run.backorder == 0


def test_a_service_level_in_closed_form():
    item = jrp.Item("a", jrp.Normal([50] * 3, 10), 1000, 1, lead_time=1, service_level=0.9)
    solution = jrp.solve(jrp.Problem([item], 0))
    assert solution.plan.order(1, [0]) == pytest.approx(stats.norm(150, 10 * np.sqrt(3)).ppf(0.9), abs=1e-3)
    assert "before a first delivery" in solution.notes[0]


@both
def test_packs_are_whole_and_are_planned_for(method):
    problem = with_rules(random_problem(3, 8, 1), pack_size=12, min_order=20)
    solution = jrp.solve(problem, method)
    orders = solution.policy.order(1, np.arange(-20, 80)[:, None].repeat(3, axis=1))
    assert set(orders.ravel()) <= {0, *range(24, 300, 12)}
    assert solution.expected_cost < 0.99 * jrp.evaluate(problem, jrp.solve(random_problem(3, 8, 1)).policy).total


@both
def test_an_order_in_transit(method):
    item = jrp.Item("a", jrp.Normal([10] * 4, 0), 1, 1, 100, in_transit=[(3, 20)])
    solution = jrp.solve(jrp.Problem([item], 50), method)
    assert solution.policy.order(1, [item.initial_position]) == 20
    assert solution.expected_cost == pytest.approx(51 + 10 + 10)


@both
def test_closed_periods(method):
    problem = with_rules(five_items(), closed_periods=[3, 5])
    solution = jrp.solve(problem, method)
    assert not {3, 5} & {*solution.plan.calendar, *fixed_interval(problem).plan.calendar}
    with pytest.raises(jrp.InputError, match="closed"):
        jrp.evaluate(problem, jrp.solve(five_items()).policy)


@pytest.mark.parametrize("workers", [1, 2])
def test_each_supplier_is_its_own_problem(workers):
    items = [replace(item, supplier="ab"[n % 2]) for n, item in enumerate(five_items().items)]
    problem = jrp.Problem(items, {"a": 500, "b": 40})
    solution = jrp.solve(problem, "search", workers=workers)
    apart = [jrp.solve(jrp.Problem(items[g::2], K), "search") for g, K in enumerate([500, 40])]
    assert solution.expected_cost == pytest.approx(sum(part.expected_cost for part in apart))
    assert np.array_equal(solution.plan.order_up_to[1::2], apart[1].plan.order_up_to, equal_nan=True)
    assert solution.expected_cost <= fixed_interval(problem).expected_cost <= independent(problem).expected_cost


@pytest.mark.parametrize("method", ["milp", "sdp", "adaptive"])
def test_other_methods_refuse_what_they_cannot_honour(method):
    with pytest.raises(jrp.InputError, match="cannot honour pack_size"):
        jrp.solve(with_rules(random_problem(2, 3), pack_size=6), method)
