"""Forecasts against pandas' smoother, series whose truth is known, and real sales that were held back."""

import numpy as np
import pandas as pd
import pytest
from sales_tables import REAL, WEEK, needs_real_data, notes, numbered, sales
from scipy import stats

from jrp_buyer.reports.csv_files import write_demand
from jrp_buyer.sales.forecasting import forecast, predict
from jrp_buyer.sales.history import tabulate
from jrp_buyer.sales.smoothing import smooth
from jrp_buyer.tables.history import read_history
from jrp_buyer.tables.problems import read_problem
from jrp_lib.errors import InputError


@pytest.mark.parametrize("alpha", [0.05, 0.3])
def test_level_and_errors_agree_with_pandas(alpha):
    series = pd.Series(np.random.default_rng(0).gamma(2, 10, 40))
    series[[15, 16]] = np.nan
    level = series.ewm(alpha=alpha, ignore_na=False).mean()
    mean, dispersion = smooth(series.to_numpy()[None], 1, season=1, alphas=[alpha])
    assert mean[0, 0] == pytest.approx(level.iloc[-1])

    errors = pd.DataFrame({"actual": series, "predicted": level.shift(), "weight": 0.985 ** np.arange(40)[::-1]})
    errors = errors[9:].dropna()  # the first quarter of the 38 observations only starts the level
    squares = errors.weight @ (errors.actual - errors.predicted) ** 2
    assert dispersion[0] == pytest.approx(squares / (errors.weight @ (errors.actual + errors.predicted) / 2))


@pytest.mark.parametrize("days", [70, 73])
def test_an_exact_weekly_pattern_continues_in_phase(days):
    pattern = np.tile(100 * WEEK, 13)
    table = forecast(sales({"a": pattern[:days]}), 10)
    assert table["mean"].to_numpy() == pytest.approx(pattern[days : days + 10], rel=0.01)
    assert table["period"][0] == str(np.datetime64("2024-01-01") + days)


def test_a_yearly_pattern_needs_two_years():
    year = [50, 50, 60, 70, 90, 120, 150, 140, 90, 70, 60, 200]
    table = forecast(sales({"a": year * 3}, freq="MS"), 12)
    assert table["mean"].to_numpy() == pytest.approx(year, rel=0.02)
    short = sales({"a": (year * 2)[:23]}, freq="MS")
    assert forecast(short, 12)["mean"].nunique() == 1
    assert "needs a history of 24" in notes(forecast(short, 12))
    with pytest.raises(InputError, match="needs a history of 24"):
        forecast(short, 12, season=12)


@pytest.mark.parametrize("ratio", [2, 10])
def test_mean_and_spread_of_known_seasonal_demand_are_recovered(ratio):
    truth = 40 * np.tile(WEEK, 31)
    demand = np.random.default_rng(1).negative_binomial(truth / (ratio - 1), 1 / ratio, (200, len(truth)))
    predicted = predict(numbered(demand[:, :-7]), 7, season=7)
    assert predicted.mean.mean(axis=0) == pytest.approx(truth[-7:], rel=0.05)
    assert predicted.sd.mean(axis=0) == pytest.approx(np.sqrt(ratio * truth[-7:]), rel=0.08)
    covered = np.abs(demand[:, -7:] - predicted.mean) < 1.645 * predicted.sd
    assert covered.mean() == pytest.approx(0.9, abs=0.03)


def test_spread_is_not_flattered_by_fitting_a_season_to_noise():
    noise = np.random.default_rng(2).normal(100, 10, (300, 24))
    assert 10 < predict(numbered(noise), 12, season=12).sd.mean() < 13  # residuals of the fit would give 7


def test_level_follows_a_shift_but_not_noise():
    noise = np.random.default_rng(3).normal(0, 10, (100, 60))
    assert predict(numbered(100 + noise), 1).mean.std() < 3
    assert predict(numbered(100 + noise + 100 * (np.arange(60) >= 45)), 1).mean.mean() == pytest.approx(200, abs=4)


def test_a_catalogue_that_is_smoothed_in_blocks_keeps_each_forecast_with_its_item(monkeypatch):
    rates = np.arange(1, 51) * 100
    monkeypatch.setattr("jrp_buyer.sales.smoothing.BLOCK", 200)
    demand = np.random.default_rng(9).poisson(rates[:, None], (50, 16))
    assert predict(numbered(demand), 3, season=4).mean.mean(axis=1) == pytest.approx(rates, abs=70)


def test_slow_and_lumpy_items_are_planned_as_counts(tmp_path):
    rng = np.random.default_rng(4)
    series = {
        "007": rng.normal(200, 20, 80).round(),
        "slow": np.arange(80) % 2,
        "lumpy": 300 * (rng.random(80) < 0.2),
        "once": 5 * (np.arange(80) == 70),
        "never": np.zeros(80),
    }
    write_demand(forecast(sales(series, freq="7D"), 4), tmp_path / "demand.csv")
    items = pd.DataFrame({"item": list(series), "order_cost": 1, "holding_cost": 1, "backorder_cost": 9})
    demand = {item.name: item.demand for item in read_problem(items, tmp_path / "demand.csv", 10).items}
    kinds = [type(d).__name__ for d in demand.values()]
    assert kinds == ["Normal", "Poisson", "NegativeBinomial", "NegativeBinomial", "Poisson"]
    assert not demand["never"].mean.any()


@pytest.mark.parametrize("chance", [0.05, 0.2])
def test_lumpy_demand_is_forecast_without_bias_and_nearly_as_steadily_as_by_its_mean(chance):
    demand = 300 * (np.random.default_rng(8).random((500, 80)) < chance)
    predicted = predict(numbered(demand), 4)
    assert predicted.mean.mean() == pytest.approx(300 * chance, rel=0.06)
    assert predicted.sd.mean() == pytest.approx(300 * np.sqrt(chance * (1 - chance)), rel=0.06)
    assert predicted.mean.std() < 1.3 * demand.mean(axis=1).std()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": 0}, "horizon is 0"),
        ({"horizon": 2.5}, "whole number"),
        ({"horizon": 10**9}, "over the limit"),
        ({"horizon": 1, "season": 0}, "season is 0"),
        ({"horizon": 1, "season": 400}, "over the limit of 366"),
        ({"horizon": 1, "period": "year"}, "day, week or month"),
        ({"horizon": 1, "period": "day"}, "one date every week"),
        ({"horizon": 1, "period": "month"}, "needs 4"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        forecast(sales({"a": [1] * 8}, freq="7D"), **arguments)


@needs_real_data
def test_restaurant_forecasts_beat_last_week_and_cover_what_came():
    history = tabulate(read_history(REAL / "restaurant_daily_demand.csv"))
    demand, origins = history.demand(), range(120, 400, 28)
    predicted = [predict(history.head(t), 7) for t in origins]
    errors = np.array([demand[:, t : t + 7] - p.mean for t, p in zip(origins, predicted, strict=True)])
    naive = np.array([demand[:, t : t + 7] - demand[:, t - 7 : t] for t in origins])
    assert errors.std() < 0.85 * naive.std()
    assert (np.abs(errors) < stats.norm.ppf(0.95) * np.array([p.sd for p in predicted])).mean() > 0.85


@needs_real_data
def test_slow_seasonal_items_get_spreads_in_line_with_their_sales():
    largest = pd.read_csv(REAL / "panels" / "vn2.csv", index_col="item").max(axis=1)
    sd = forecast(REAL / "panels" / "vn2.csv", 52).groupby("item")["sd"].max()
    assert (sd / largest).max() < 1


def test_daily_sales_keep_their_yearly_peak():
    days = pd.date_range("2021-01-01", "2024-11-30")
    truth = np.where(days.month == 12, 60, 20) * WEEK[days.day_of_week]
    table = forecast(sales({"a": np.random.default_rng(10).poisson(truth)}, "2021-01-01"), 63)
    assert table["mean"][3:24].mean() == pytest.approx(60, rel=0.1)
    assert table["mean"][42:].mean() == pytest.approx(20, rel=0.1)
    assert "and a yearly one" in notes(table)


def test_a_doubtful_sale_is_a_warning_of_the_forecast():
    series = np.random.default_rng(11).poisson(10, 40)
    series[30] = 1000
    assert "1,000 of 'a'" in forecast(sales({"a": series}, freq="7D"), 4).attrs["warnings"][0]


def test_items_that_stop_do_not_make_a_steady_one_chase_its_noise():
    steady = np.append(np.random.default_rng(12).poisson(50, 50), [39, 40])
    stopped = [np.where(np.arange(52) < last, np.roll(steady, last), 0) for last in (32, 40, 48)]
    together, alone = (predict(numbered(series), 1).mean[0, 0] for series in ([steady, *stopped], [steady]))
    assert together == pytest.approx(alone, abs=2)
