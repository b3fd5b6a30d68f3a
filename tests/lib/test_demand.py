"""Distributions and their sums, against published values, SciPy and plain convolution."""

import pickle
from functools import reduce

import numpy as np
import pytest
from scipy import stats

import jrp_lib as jrp
from jrp_lib.costing.loss_tables import at
from jrp_lib.costing.summing import period_tables, running


@pytest.mark.parametrize(
    ("demand", "x", "expected"),  # from stockpyl 1.0.2
    [
        (jrp.Normal([0], 1), 1.3, 0.0455279621),
        (jrp.Normal([15], 3), 18.6, 0.1683073522),
        (jrp.Poisson([15]), 18, 0.5176095283),
        (jrp.Tabulated([stats.poisson(15)]), 18, 0.5176095283),
    ],
)
def test_published_loss_values(demand, x, expected):
    total = demand.total(1, 1)
    assert total.loss(x) == pytest.approx(expected, abs=1e-10)
    assert total.complementary_loss(x) == pytest.approx(expected + x - total.mean, abs=1e-10)
    assert at(period_tables(demand, 256.0), 0, x)[0] == pytest.approx(expected, abs=1e-10)


def nbinom(mean, sd):
    return stats.nbinom(mean**2 / (sd**2 - mean), mean / sd**2)


COUNTS = {
    "poisson": (jrp.Poisson([3, 0, 7.5]), [stats.poisson(3), stats.poisson(7.5)]),
    "one p": (jrp.NegativeBinomial([2, 0, 8], [2, 0, 4]), [nbinom(2, 2), nbinom(8, 4)]),
    "mixed p": (jrp.NegativeBinomial([0.5, 9, 20], [2, 3, 6]), [nbinom(0.5, 2), stats.poisson(9), nbinom(20, 6)]),
    "tables": (
        jrp.Tabulated([{0: 0.25, 1: 0.5, 2: 0.25}, 4, stats.randint(3, 9)]),
        [stats.binom(2, 0.5), stats.randint(4, 5), stats.randint(3, 9)],
    ),
}


def sums_of(demand, resolution, firsts, counts):
    ((_, sums),) = running(period_tables(demand, resolution), np.array(firsts), np.array(counts))
    return sums


@pytest.mark.parametrize(("demand", "parts"), COUNTS.values(), ids=COUNTS)
def test_sums_of_counts_are_exact(demand, parts):
    pmf = reduce(np.convolve, [part.pmf(np.arange(400)) for part in parts])
    values, x = np.arange(len(pmf)), np.arange(-2, 70, 0.5)
    loss, cdf = np.maximum(values - x[:, None], 0) @ pmf, (values <= x[:, None]) @ pmf
    total, sums = demand.total(1, 3), sums_of(demand, 256, [0], [3])
    assert total.loss(x) == pytest.approx(loss, abs=1e-9)
    assert total.cdf(x) == pytest.approx(cdf, abs=1e-10)
    assert total.quantile([0.1, 0.9]).tolist() == np.searchsorted(pmf.cumsum(), [0.1, 0.9]).tolist()
    compiled = np.array([at(sums, 3, point) for point in x])
    assert compiled[:, 0] == pytest.approx(loss, abs=1e-9)
    assert compiled[:, 1] == pytest.approx(1 - cdf, abs=1e-9)


@pytest.mark.parametrize(
    ("resolution", "cv", "error"), [(6, 0.3, 1e-4), (16, 0.3, 3e-6), (6, 2.0, 1e-3), (16, 2.0, 1e-4)]
)
def test_coarse_tables_are_close(resolution, cv, error):
    mean = np.array([300, 500, 80, 400, 250, 600.0])
    demand = jrp.NegativeBinomial(mean, cv * mean)
    sums = sums_of(demand, resolution, [0], [6])
    for m in range(1, 7):
        total = demand.total(1, m)
        x = total.quantile([0.6, 0.8, 0.95, 0.999])
        assert [at(sums, m, point)[0] for point in x] == pytest.approx(total.loss(x), abs=error * total.sd)


@pytest.mark.parametrize("size", [1, 3000], ids=["by recursion", "by convolution"])
def test_several_runs_of_sums_follow_one_another(size):
    demand = jrp.NegativeBinomial(size * np.array([3, 5, 8, 4.0]), size * np.array([4, 3, 3, 5.0]))
    sums, x = sums_of(demand, 32, [2, 0, 3, 1], [2, 3, 0, 1]), 6.0 * size
    periods = [(3, 2), (3, 3), (3, 4), (1, 0), (1, 1), (1, 2), (1, 3), (4, 3), (2, 1), (2, 2)]
    expected = [demand.total(first, last).loss(x) for first, last in periods]
    assert [at(sums, m, x)[0] for m in range(len(sums.rows))] == pytest.approx(expected, abs=1e-4 * size)


def test_a_continuous_distribution_against_its_closed_form():
    total = jrp.Tabulated([stats.gamma(2, scale=5), stats.gamma(3, scale=5)]).total(1, 2)
    x = np.array([5.0, 25, 60])
    assert total.loss(x) == pytest.approx(
        25 * stats.gamma(6, scale=5).sf(x) - x * stats.gamma(5, scale=5).sf(x), abs=1e-5
    )


@pytest.mark.parametrize(
    "entry",
    [
        stats.lognorm(1.0, scale=20),
        stats.uniform(3, 4),
        stats.norm(2, 3),
        stats.Normal(mu=50, sigma=4),
        stats.Binomial(n=10, p=0.3),
        stats.poisson(4, loc=0.5),
        stats.rv_discrete(values=([0, 2.5, 40], [0.5, 0.3, 0.2])),
        stats.nbinom(10, 1e-5),
    ],
)
def test_any_scipy_distribution(entry):
    demand = jrp.Tabulated([entry])
    assert demand.mean[0] == pytest.approx(entry.mean(), rel=1e-5)
    assert demand.variance[0] == pytest.approx(entry.var() if hasattr(entry, "var") else entry.variance(), rel=1e-4)


def test_a_million_a_period_needs_no_table_of_that_size():
    demand = jrp.NegativeBinomial([1e6, 2e6, 1e6], [3e5, 3e5, 1e5])
    sums = sums_of(demand, 256, [0], [3])
    assert len(sums.values) < 50_000
    assert at(sums, 3, 4.5e6)[0] == pytest.approx(demand.total(1, 3).loss(4.5e6), rel=1e-6)


@pytest.mark.parametrize("demand", [jrp.Normal([4, 9], [1, 3]), *(demand for demand, _ in COUNTS.values())])
def test_samples_windows_and_copies(demand):
    T = demand.horizon
    draws = demand.sample(T, 40_000, np.random.default_rng(0))
    assert (draws.mean(), draws.std()) == pytest.approx((demand.mean[-1], demand.sd[-1]), rel=0.02)
    assert demand.window(2, T).total(1, T - 1).loss(6) == demand.total(2, T).loss(6)
    assert demand.total(2, 1).loss(-3) == 3
    assert pickle.loads(pickle.dumps(demand)) == demand != demand.window(1, 1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jrp.Poisson([1, -2]), "period 2 is -2"),
        (lambda: jrp.Poisson([np.nan]), "finite"),
        (lambda: jrp.Poisson(5), "one a period"),
        (lambda: jrp.Poisson([1e10]), "over the limit"),
        (lambda: jrp.Normal([1, 2], [1, 2, 3]), "2 numbers"),
        (lambda: jrp.NegativeBinomial([9], [2]), "Raise sd"),
        (lambda: jrp.NegativeBinomial([0], [2]), "Set sd to 0"),
        (lambda: jrp.Tabulated([{0: 0.5, 1: 0.4}]), "add up to 1"),
        (lambda: jrp.Tabulated([stats.cauchy()]), "finite mean"),
        (lambda: jrp.Tabulated([stats.gamma]), "frozen"),
        (lambda: jrp.Tabulated(["3"]), "period 1"),
        (lambda: jrp.Tabulated({0: 1.0}), "list"),
        (lambda: jrp.Poisson([1]).total(1, 2), "not within"),
    ],
)
def test_bad_demand(make, message):
    with pytest.raises(jrp.InputError, match=message):
        make()


@pytest.mark.parametrize("mean", [1e-20, 1e-14, 1e-6, 0.3, 63, 5000])
@pytest.mark.parametrize("dispersion", [1, 1.001, 30, 700])
def test_the_recursion_holds_at_every_size(mean, dispersion):
    demand = jrp.NegativeBinomial([mean], np.sqrt(mean * dispersion))
    x = np.rint(mean + demand.sd[0] * np.array([-3, 0, 1, 4]))
    tables = period_tables(demand, 4096.0)
    assert [at(tables, 0, point)[0] for point in x] == pytest.approx(demand.total(1, 1).loss(x), rel=1e-7, abs=1e-12)
