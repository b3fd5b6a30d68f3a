"""The item's program on wide and heavy-tailed demand: against closed forms, and a dense calculation on every unit."""

import tracemalloc

import numpy as np
import pytest
from scipy import signal, stats

import jrp_lib as jrp
from jrp_lib.costing import summing
from jrp_lib.costing.item_program import FAR, share_out
from jrp_lib.costing.summing import period_tables
from jrp_lib.paper import cycles


def heavy_tailed(seed, T=12):
    """Negative binomial demand: means from 0.01 to a million, and an sd of up to 3,000 times the mean."""
    rng = np.random.default_rng(seed)
    mean = 10 ** rng.uniform(-2, 6) * rng.uniform(0.3, 2, T) ** rng.integers(2)
    sd = np.sqrt(mean * np.minimum(1.01 + mean * 10 ** rng.uniform(-2, 7), 1e8))
    return jrp.NegativeBinomial(mean, sd)


def alone(demand, **item):
    return jrp.Problem([jrp.Item("a", demand, 5, 1, 9, **item)], 20)


@pytest.mark.parametrize("sd", [50, 150, 500, 3000])
def test_a_long_tail_on_a_mean_of_one(sd):
    """Never ordering costs 9 (1 + 2 + ... + 12). Clearing any backlog at once costs 9 a period, and its orders."""
    problem = alone(jrp.NegativeBinomial([1] * 12, sd))
    assert jrp.evaluate(problem, jrp.Plan.from_orders(problem, {})).total == pytest.approx(702, rel=1e-9)
    orders = 11 * stats.nbinom(1 / (sd**2 - 1), 1 / sd**2).sf(0)
    assert jrp.solve(problem).expected_cost == pytest.approx(108 + 25 * orders, rel=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_never_ordering_backorders_all_demand(seed):
    demand = heavy_tailed(seed)
    problem = alone(demand, lead_time=seed % 3, initial_stock=-(seed % 5))
    result = jrp.evaluate(problem, jrp.Plan.from_orders(problem, {}))
    assert result.total == pytest.approx(9 * (demand.mean.cumsum() + seed % 5).sum(), rel=1e-9)


@pytest.mark.parametrize(("highest", "error"), [(50_000, 1e-6), (np.inf, 1e-5)])
@pytest.mark.parametrize("seed", range(30))
def test_one_level_in_every_period_is_a_newsvendor(seed, highest, error):
    demand = heavy_tailed(seed)
    r, p = demand.mean**2 / (demand.variance - demand.mean), demand.mean / demand.variance
    level = min(np.ceil(2 * demand.mean.max()), highest)
    short = demand.mean * stats.nbinom(r + 1, p).sf(level - 1) - level * stats.nbinom(r, p).sf(level)
    orders = 1 + stats.nbinom(r, p).sf(0)[:-1].sum()
    problem = alone(demand)
    result = jrp.evaluate(problem, jrp.Plan.for_problem(problem, np.full((1, 12), level)))
    assert result.total == pytest.approx(25 * orders + (level - demand.mean + 10 * short).sum(), rel=error)
    assert result.order_probability.sum() == pytest.approx(orders, rel=error)
    assert result.expected_order[0, 1:] == pytest.approx(demand.mean[:-1], rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_plans_for_heavy_tails_cost_no_more_than_never_ordering(seed):
    problem = alone(demand := heavy_tailed(seed, T=6), lead_time=seed % 2)
    solution = jrp.solve(problem, policy="RsS")
    assert min(solution.evaluation.costs().values()) >= 0
    assert solution.expected_cost <= 9 * demand.mean.cumsum().sum() * (1 + 1e-9)


@pytest.mark.parametrize(
    "entry", [stats.zipf(3.5), stats.lognorm(2, scale=3), stats.pareto(2.5)], ids=lambda d: d.dist.name
)
def test_tabulated_tails_keep_their_mean(entry):
    problem = alone(jrp.Tabulated([entry] * 4))
    assert jrp.evaluate(problem, jrp.Plan.from_orders(problem, {})).total == pytest.approx(90 * entry.mean(), rel=1e-7)


def dense_cost(item, levels, points):
    """Every unit down to 40 times the tail's scale has its own probability."""
    demand, L, pack = item.demand, item.lead_time, int(item.pack_size or 1)
    depth = int(40 * (demand.variance / demand.mean).max() + 3 * demand.mean.sum() + 200)
    x = np.arange(-depth, int(np.nanmax(levels, initial=abs(item.initial_stock)) + pack + item.min_order) + 2)
    chances = stats.nbinom(demand.mean**2 / (demand.variance - demand.mean), demand.mean / demand.variance)
    pmf = chances.pmf(np.arange(len(x))[:, None]).T

    def after(mass, first, last):
        for t in range(first, last + 1):
            mass = signal.fftconvolve(mass[::-1], pmf[t])[: len(x)][::-1]
        return mass

    closing, mass = np.maximum(x, -9 * x), 1.0 * (x == item.initial_stock)
    cost = sum(after(mass, 0, t) @ closing for t in range(L))
    for t, (S, s) in enumerate(zip(levels, np.fmin(points, levels - 1), strict=True)):
        orders = np.where(x <= s, np.ceil(np.maximum(S - x, item.min_order) / pack) * pack, 0).astype(int)
        cost += item.order_cost * mass[orders > 0].sum()
        mass = np.bincount(x + orders + depth, mass, len(x))
        cost += after(mass, t, t + L) @ closing if t + L < len(levels) else 0
        mass = after(mass, t, t)
    return cost


@pytest.mark.parametrize(("copies", "error"), [(1, 1e-5), (20, 1e-4)])
@pytest.mark.parametrize("seed", range(16))
def test_carried_and_rounded_stock_against_every_unit(seed, copies, error):
    """More items of one supplier get fewer knots each."""
    rng = np.random.default_rng(seed)
    size = int(10 ** rng.uniform(0.3, 2.7))
    mean = size * rng.uniform(0.3, 2, 6) ** rng.integers(2)
    demand = jrp.NegativeBinomial(mean, np.sqrt(1.01 * mean + (10 ** rng.uniform(-1, 0.3) * mean) ** 2))
    rules = {"pack_size": rng.choice([None, 6, 2 * size]), "min_order": rng.choice([0, 0, 3 * size])}
    stock = int(size * rng.uniform(-1, 5))
    items = [jrp.Item(str(n), demand, size, 1, 9, seed % 3, stock, **rules) for n in range(copies)]
    levels = np.where(rng.random(6) < 0.6, rng.integers(0, 10 * size, 6), np.nan)
    points = np.where(rng.random(6) < 0.3, levels - size, np.nan)
    problem = jrp.Problem(items, 0)
    total = jrp.evaluate(problem, jrp.Plan.for_problem(problem, [levels] * copies, [points] * copies)).total
    assert total / copies == pytest.approx(dense_cost(items[0], levels, points), rel=error)


@pytest.mark.parametrize("demand", [jrp.Poisson([7]), jrp.NegativeBinomial([7], 900), jrp.Normal([7], 2)], ids=repr)
def test_shares_are_probabilities_that_keep_the_mean(demand):
    knots, shares = np.array([-30 * FAR, -10, -3, 0, 1, 2, 6, 11, 19, 20, 40]), np.zeros(11)
    share_out(period_tables(demand, 16, 30), 0, 20.0, 1.0, knots, shares)
    assert shares.min() > -1e-12
    assert (shares.sum(), shares @ knots) == pytest.approx((1, 13))
    assert shares @ np.maximum(6 - knots, 0) == pytest.approx(demand.total(1, 1).loss(14), rel=1e-8)


def test_a_table_ends_at_the_reach_however_long_the_tail():
    assert len(period_tables(jrp.NegativeBinomial([1], 3000), 256, reach=40).values) < 200


def test_sums_made_in_small_blocks_give_the_same_plan(monkeypatch):
    def solved():
        solution = jrp.solve(alone(heavy_tailed(3), lead_time=2, pack_size=3))
        return solution.model_cost, solution.expected_cost

    at_once = solved()
    monkeypatch.setattr(summing, "BLOCK", 0)
    cycles._latest.clear()
    assert solved() == at_once


def test_the_sums_of_a_long_horizon_are_not_all_held_at_once():
    problem = alone(jrp.NegativeBinomial([2e4] * 200, 3e4), lead_time=1)
    plan = jrp.Plan.for_problem(problem, np.full((1, 200), 1e5))
    jrp.evaluate(problem, plan)  # compiles
    tracemalloc.start()
    jrp.evaluate(problem, plan)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # the 400 tables take 360 MB
