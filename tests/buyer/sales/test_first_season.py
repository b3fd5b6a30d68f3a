"""A yearly season from little more than one year, against the rates that the sales were drawn from."""

import numpy as np
import pandas as pd
import pytest

from jrp_buyer.ordering.situation import read_situation
from jrp_buyer.sales.outlook import foresee
from jrp_buyer.sales.seasons import Season
from jrp_buyer.sales.smoothing import fit_smoother

WEEKS = np.arange(64)


def forecast_over_truth(rates, length):
    """For each item, over the four weeks after ``length``. ``rates`` is (item, week)."""
    names = [f"item {n}" for n in range(len(rates))]
    sales = pd.DataFrame(np.random.default_rng(0).poisson(rates[:, :length]).T, columns=names)
    sales.insert(0, "date", pd.date_range("2023-01-02", periods=length, freq="7D"))
    situation = read_situation(pd.DataFrame({"item": names, "unit_cost": 1, "stock": 9}), sales)
    return foresee(situation.problem, situation.history).mean[:, :4].sum(axis=1) / rates[:, length:][:, :4].sum(axis=1)


def catalogue(rates, items=30):
    return np.tile(30.0 * rates, (items, 1))


def test_a_peak_of_the_whole_catalogue_is_partly_expected_to_end():
    peak = (WEEKS + 4) % 52 < 8  # the last four weeks of a year, and the first four
    assert forecast_over_truth(catalogue(1 + 2 * peak), 56).mean() < 2  # 3 if it were carried on


def test_and_to_come_again():
    peak = (WEEKS - 4) % 52 < 4
    assert forecast_over_truth(catalogue(1 + 2 * peak), 56).mean() > 0.45  # 1/3 without a season


def test_one_items_promotion_is_hardly_expected_again():
    rates = catalogue(np.ones(len(WEEKS)))
    rates[0, 2] *= 6
    assert forecast_over_truth(rates, 53)[0] < 1.3  # 2.25 if it were


@pytest.mark.parametrize("growth", [0.6, 1.6])
def test_a_trend_is_not_taken_for_a_season(growth):
    """Smoothing lags behind a trend, with a season or without. A large catalogue also learns to catch up."""
    rates = catalogue(growth ** (WEEKS / 52), 200)
    sales = np.random.default_rng(0).poisson(rates[:, :53]).astype(float)
    without, with_season = (fit_smoother(sales, 4, own).mean.mean() for own in ([], [Season(52, tentative=True)]))
    assert with_season == pytest.approx(without, rel=0.02)
    assert forecast_over_truth(rates, 53).mean() == pytest.approx(1, abs=0.05)


def test_a_quiet_opening_week_is_not_taken_for_a_trend():
    assert forecast_over_truth(catalogue(np.where(WEEKS, 1, 0.03)), 53).mean() == pytest.approx(1, abs=0.25)
