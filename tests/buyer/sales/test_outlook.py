"""The forecast behind an order, against processes whose truth is known and real sales that were held back."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from places import SHARED
from scipy import stats

from jrp_buyer.sales import pooling
from jrp_buyer.sales.history import NUMBERED, History, load_history
from jrp_buyer.sales.network import fit_quantiles
from jrp_buyer.sales.outlook import foresee, given
from jrp_buyer.sales.signals import Signals
from jrp_buyer.sales.smoothing import fit_smoother
from jrp_buyer.sales.steps import STEPS
from jrp_buyer.sales.totals import WEIGHTS, quantiles
from jrp_lib import Item, NegativeBinomial, Poisson, Problem

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the real sales data is not beside the checkout")


def outlook_of(history, step=NUMBERED, horizon=12):
    if not isinstance(history, History):
        start = 1 if step == NUMBERED else np.datetime64("2024-01-01")
        history = History(tuple(f"item {n}" for n in range(len(history))), np.asarray(history, float), start, step)
    return foresee(Problem([Item(name, Poisson([1] * horizon), 0, 1, 9) for name in history.names], 0), history)


def total_quantile(outlook, length, probability):
    totals = outlook.totals(np.arange(len(outlook.centre)), length).over(0, np.array([length]))
    return quantiles(totals, np.array([probability]))[:, 0, 0]


def test_the_network_finds_quantiles_that_depend_on_a_signal():
    rng, probabilities = np.random.default_rng(0), np.array([0.1, 0.5, 0.9])
    signals = rng.uniform(-1, 1, (20_000, 2)).astype(np.float32)
    outcomes = signals[:, 0] + (1 + np.abs(signals[:, 1])) * rng.standard_normal(20_000)
    network = fit_quantiles(signals, np.tile(outcomes[:, None], 3), probabilities, penalty=0)
    truth = signals[:, :1] + (1 + np.abs(signals[:, 1:])) * stats.norm.ppf(probabilities)
    assert np.abs(network(signals) - truth).mean() < 0.08


def test_the_network_weighs_its_rows_by_their_chances():
    outcomes = np.random.default_rng(0).random((20_000, 1))
    chances = outcomes[:, 0] / outcomes.sum()  # a density of 2x, whose median is the root of a half
    network = fit_quantiles(np.zeros((20_000, 1)), outcomes, np.array([0.5]), penalty=0, chances=chances)
    assert network(np.zeros((1, 1))) == pytest.approx(0.5**0.5, abs=0.02)


def test_large_sales_that_take_turns_make_steadier_totals_than_those_that_come_by_chance():
    """Both halves sell 100 in one period of four. Over 12 periods, that is always 300 for the first."""
    rng = np.random.default_rng(11)
    in_turn = (np.arange(120) + rng.integers(4, size=(150, 1))) % 4 == 0
    sales = 100 * np.vstack([in_turn, rng.random((150, 120)) < 0.25]) + rng.poisson(5, (300, 120))
    steady, lumpy = (total_quantile(outlook_of(sales), 12, 0.95) - 360).reshape(2, -1).mean(axis=1)
    assert lumpy == pytest.approx(100 * stats.binom.ppf(0.95, 12, 0.25) - 300, rel=0.25)
    assert 0 < steady < 0.6 * lumpy


def test_the_error_of_independent_totals_is_that_of_a_normal_distribution_and_less_if_sales_alternate():
    rng = np.random.default_rng(14)
    sales = np.vstack([rng.poisson(100, (50, 300)), np.tile([90, 110], (50, 150))]).astype(float)
    usual = np.exp(Signals(fit_smoother(sales, 4, [], alphas=[0] * 7))._of_runs(4)[:, -1]) - 0.1
    assert usual[:50].mean() == pytest.approx((2 / np.pi) ** 0.5, rel=0.1) and usual[50:].max() < 0.1


def test_a_weekly_pattern_that_changes_is_followed():
    weekend = np.r_[np.full(40, 2.0), np.full(8, 1.0)]  # for the last eight weeks, it is like any other day
    rates = 50 * np.where(np.arange(7) >= 5, weekend[:, None], 1).ravel()
    mean = outlook_of(np.random.default_rng(12).poisson(rates, (8, len(rates))), STEPS["day"]).mean[:, :7].mean(axis=0)
    assert 1 < mean[5:].mean() / mean[:5].mean() < 1.35  # about 1.5 with a long memory alone


def test_a_few_items_with_long_histories_are_trusted_less_than_many_with_short_ones():
    sales = np.random.default_rng(13).poisson(20, (200, 30)).astype(float)
    many, few = (pooling.pooled_forecast(demand, 1, 4, [], 4).trust for demand in (sales, sales.reshape(5, -1)))
    assert few < 0.2 and many > 0.6


def test_even_a_few_items_teach_a_heavy_tail(monkeypatch):
    rng = np.random.default_rng(15)
    sales = rng.poisson(np.where(rng.random((5, 600)) < 0.015, 150, 50))
    limits = total_quantile(outlook_of(sales), 1, 0.993)
    monkeypatch.setattr(pooling, "FEWEST_ITEMS", 0)
    truth = stats.poisson.isf(0.007 / 0.015, 150)
    assert abs(limits - truth).mean() < 0.7 * abs(total_quantile(outlook_of(sales), 1, 0.993) - truth).mean()


def test_a_given_forecast_keeps_its_means_and_quantiles():
    demand = NegativeBinomial([40, 90, 20, 60], [20, 30, 10, 25])
    outlook = given([demand])
    assert outlook.mean[0] == pytest.approx(demand.mean)
    assert outlook.totals([0], 4).over(2, np.array([2])) @ WEIGHTS == pytest.approx(80, rel=0.01)
    assert total_quantile(outlook, 3, 0.95) == pytest.approx(demand.total(1, 3).quantile(0.95), rel=0.01)


def test_errors_that_persist_widen_the_totals():
    rng = np.random.default_rng(1)
    levels = 200 * np.exp(rng.normal(0, 0.06, (600, 86)).cumsum(axis=1))
    sales = rng.poisson(levels)
    outlook, actual = outlook_of(sales[:, :80]), sales[:, 80:].sum(axis=1)
    assert (actual <= total_quantile(outlook, 6, 0.9)).mean() == pytest.approx(0.9, abs=0.04)
    independent = 6 * outlook.mean[:, 0] + 6**0.5 * (total_quantile(outlook, 1, 0.9) - outlook.mean[:, 0])
    assert (actual <= independent).mean() < 0.82


def test_the_catalogue_teaches_what_the_smoother_cannot_know():
    """A promotion of one period is always followed by a dip, where the smoother expects more."""
    rng = np.random.default_rng(2)
    promoted = rng.random((300, 61)) < 0.1
    dip = np.roll(promoted, 1, axis=1) & ~promoted
    sales = rng.poisson(np.select([promoted, dip], [200, 30], 80))
    median = total_quantile(outlook_of(sales[:, :60]), 1, 0.5)
    assert median[promoted[:, 59]].mean() < 60
    assert median[~promoted[:, 59]].mean() == pytest.approx(80, rel=0.08)


def test_a_chance_peak_buys_less_safety_stock_and_leaves_the_mean_alone(monkeypatch):
    """Demand is independent from period to period, so the last period's peak should not move the true safety stock."""
    sales = np.random.default_rng(9).negative_binomial(2, 0.05, (20, 30))
    calm = outlook_of(sales)
    sales[0, -1] = 250
    steadied = outlook_of(sales)
    monkeypatch.setattr(pooling, "STEADYING", 0)
    plain = outlook_of(sales)
    safety = [total_quantile(each, 3, 0.95)[0] - each.mean[0, :3].sum() for each in (calm, steadied, plain)]
    assert 0 < safety[1] - safety[0] < 0.8 * (safety[2] - safety[0])
    assert steadied.mean[:, :3] == pytest.approx(plain.mean[:, :3], rel=0.02)


def test_a_new_items_spread_is_not_steadied_by_the_time_before_its_launch(monkeypatch):
    sales = np.random.default_rng(10).negative_binomial(10, 0.1, (20, 30)).astype(float)
    sales[0, :-3] = np.nan
    steadied = outlook_of(sales)
    monkeypatch.setattr(pooling, "STEADYING", 0)
    assert steadied.scores[0] == pytest.approx(outlook_of(sales).scores[0], abs=1e-5)


def test_a_signal_knows_nothing_of_the_periods_after_it():
    sales = np.random.default_rng(3).poisson(20, (1, 60)).astype(float)
    at = np.array([0]), np.array([56]), np.array([3]), np.array([3.0])
    other = np.hstack([sales[:, :56], 9 * sales[:, 56:]])
    first, second = (Signals(fit_smoother(demand, 4, [])).runs(*at) for demand in (sales, other))
    assert np.array_equal(first.signals, second.signals)


def test_a_new_item_borrows_the_catalogues_season():
    index = np.tile(np.where(np.arange(52) == 10, 4.0, 1.0), 3)[:114]
    sales = np.random.default_rng(4).poisson(20 * index, (40, 114)).astype(float)
    sales[0, :100] = np.nan
    assert outlook_of(sales, STEPS["week"]).mean[0, :2] == pytest.approx([80, 20], rel=0.25)


def test_one_item_with_ten_periods_is_forecast_honestly():
    sales = np.random.default_rng(5).negative_binomial(10, 1 / 3, (60, 10))  # mean 20, variance 60
    outlooks = [outlook_of(row[None], horizon=3) for row in sales]
    assert np.mean([outlook.mean for outlook in outlooks]) == pytest.approx(20, rel=0.06)
    limits = np.array([total_quantile(outlook, 3, 0.9)[0] for outlook in outlooks])
    assert stats.nbinom.cdf(limits, 30, 1 / 3).mean() == pytest.approx(0.9, abs=0.06)


def test_rare_sales_are_mostly_nothing():
    sales = 100 * (np.random.default_rng(6).random((300, 100)) < 0.05)
    assert (total_quantile(outlook_of(sales), 2, 0.6) == 0).mean() > 0.95


def test_an_item_without_a_sale_for_over_a_year_is_taken_as_discontinued():
    sales = np.zeros((2, 130))
    sales[0, [3, 40, 60]], sales[1, [27, 79]] = 100, 100
    outlook = outlook_of(sales, STEPS["week"])
    assert not outlook.mean[0].any()
    assert outlook.centre[1].any()
    assert outlook.findings.warnings[-1].endswith("forecast as 0: 'item 0'.")


def test_the_unit_of_a_fractional_item_does_not_matter():
    sales = np.random.default_rng(7).gamma(4, 1, (3, 40))
    assert 1000 * outlook_of(sales / 1000).mean == pytest.approx(outlook_of(sales).mean, rel=0.01)


def test_paths_rise_follow_the_totals_and_rest_on_closed_days():
    sales = np.random.default_rng(8).poisson(np.tile([30, 30, 30, 30, 60, 60, 0], 12), (5, 84))
    outlook = outlook_of(sales, STEPS["day"], horizon=14)
    paths = outlook.paths(range(5), 14)
    assert np.diff(paths, axis=1).min() == 0
    assert np.array_equal(paths[:, 6], paths[:, 5])
    assert np.quantile(paths[:, 4], 0.9, axis=1) == pytest.approx(total_quantile(outlook, 5, 0.9), rel=0.01)
    assert np.array_equal(paths, outlook_of(sales, STEPS["day"], horizon=14).paths(range(5), 14))


@needs_shared
@pytest.mark.parametrize(("panel", "weeks"), [("juice", 80), ("vn2", 110), ("hospital", 50)])
def test_real_totals_fall_within_their_quantiles(panel, weeks):
    history = load_history(SHARED / "real" / "panels" / f"{panel}.csv")
    actual = pd.DataFrame(history.net[:, weeks : weeks + 4]).sum(axis=1, skipna=False)
    within = actual <= total_quantile(outlook_of(history.head(weeks)), 4, 0.9)
    assert within[actual.notna()].mean() == pytest.approx(0.9, abs=0.07)


def test_the_forecast_does_not_depend_on_the_number_of_threads():
    code = """
import numpy as np
from jrp_buyer.sales.pooling import pooled_forecast
print(pooled_forecast(np.random.default_rng(0).negative_binomial(2, 0.1, (200, 100)) * 1.0, 200, 8, [], 5).scores.std())
"""
    settings = {"OPENBLAS_NUM_THREADS": "1"}, {"OPENBLAS_NUM_THREADS": "2"}
    first, second = (subprocess.check_output([sys.executable, "-c", code], env=os.environ | own) for own in settings)
    assert float(first) == pytest.approx(float(second), rel=1e-6)
