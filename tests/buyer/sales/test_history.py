"""From sales to demand per period, on series whose truth is known and on real panels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from places import SHARED

from jrp_buyer.sales.forecasting import forecast, predict
from jrp_buyer.sales.history import NUMBERED, History, tabulate
from jrp_lib.errors import InputError, LimitError

REAL = SHARED / "real"
needs_real_data = pytest.mark.skipif(not REAL.is_dir(), reason="the real sales data is not beside the checkout")
WEEK = np.array([0.6, 0.7, 0.8, 1.0, 1.3, 1.8, 0.8])


def sales(series, start="2024-01-01", freq="D"):
    """A long table from {item: quantities}. NaN is a missing row."""
    wide = pd.DataFrame(series, dtype=float)
    wide.insert(0, "date", pd.date_range(start, periods=len(wide), freq=freq))
    return wide.melt("date", var_name="item", value_name="quantity").dropna()


def numbered(demand):
    return History(tuple(f"item {n}" for n in range(len(demand))), np.asarray(demand, float), 1, NUMBERED)


def notes(table):
    return " ".join(table.attrs["notes"])


def test_long_wide_and_shuffled_transactions_agree():
    rng = np.random.default_rng(5)
    long = sales({"a": rng.poisson(9, 30), "b": rng.poisson(30, 30)})
    wide = long.pivot(index="date", columns="item", values="quantity").reset_index()
    split = pd.concat([long.assign(quantity=long.quantity + 3), long.assign(quantity=-3.0)]).sample(
        frac=1, random_state=0
    )
    expected = forecast(long, 5)
    for other in (wide, split):
        pd.testing.assert_frame_equal(forecast(other, 5).sort_values(["item", "period"], ignore_index=True), expected)


@pytest.mark.parametrize(("period", "rule"), [("week", "W-SUN"), ("month", "ME")])
def test_sums_agree_with_pandas_and_partial_periods_are_left_out(period, rule):
    rows = sales({"a": np.random.default_rng(6).poisson(5, 200)}, start="2024-01-10")
    history = tabulate(rows, period)
    assert history.net[0].tolist() == rows.resample(rule, on="date")["quantity"].sum().iloc[1:-1].tolist()
    assert sum("Partial period" in note for note in history.notes) == 2


def test_a_week_that_ends_on_its_last_trading_day_is_whole():
    table = forecast(sales({"a": [10] * 25}, freq="B"), 1, period="week")
    assert table[["period", "mean"]].to_numpy().tolist() == [["2024-02-05", 50]]
    assert "Partial" not in notes(table)


@pytest.mark.parametrize(
    ("freq", "following"),
    [("W-SUN", "2024-02-18"), ("14D", "2024-03-25"), ("28D", "2024-06-17"), ("ME", "2024-07-01"), ("QS", "2025-07-01")],
)
def test_the_spacing_of_the_dates_is_kept(freq, following):
    table = forecast(sales({"a": [8] * 6}, freq=freq), 1)
    assert table[["period", "mean"]].to_numpy().tolist() == [[following, 8]]


def test_weeks_are_shared_between_months():
    history = tabulate(sales({"a": [70] * 20}, freq="7D"), "month")
    assert history.net[0].tolist() == [310, 290, 310, 300]


def test_a_gap_in_the_export_is_skipped_but_an_item_without_a_row_sold_nothing():
    rows = sales({name: [20.0] * 10 + [np.nan] + [20.0] * 9 for name in "abc"}, freq="7D")
    table = forecast(rows.drop(rows.index[5]), 1)
    assert table["mean"][0] < 20
    assert table["mean"][1:].tolist() == [20, 20]
    assert "no item has a row for" in notes(table) and "2024-03-11" in notes(table)
    assert "1 of 60 item-periods have no row" in notes(table)


def test_the_silent_periods_of_a_lone_slow_item_count_as_zero():
    table = forecast(sales({"a": [6, np.nan, np.nan, 6, np.nan, 6] * 10}, freq="7D"), 1)
    assert table["mean"][0] == pytest.approx(3, rel=0.1)


def test_closed_weekdays_are_forecast_as_zero_for_slow_items_too():
    rng = np.random.default_rng(7)
    rows = sales({"fast": rng.poisson(50, 60), "slow": rng.poisson(0.3, 60)}, freq="B")
    table = forecast(rows[rows.quantity > 0], 7)
    weekend = pd.to_datetime(table["period"]).dt.day_of_week >= 5
    assert not table.loc[weekend, ["mean", "sd"]].to_numpy().any()
    assert table[~weekend].groupby("item")["mean"].mean().tolist() == pytest.approx([50, 0.3], rel=0.1, abs=0.15)


def test_a_new_item_is_fitted_from_its_launch():
    table = forecast(sales({"old": [5] * 40, "new": [np.nan] * 34 + [30] * 6}, freq="7D"), 1)
    assert table["mean"].tolist() == [5, 30]
    assert "taken as new" in notes(table)


def test_returns_never_make_demand_negative():
    table = forecast(sales({"a": [10, 10, -25, 10, 10, 10]}, freq="7D"), 2)
    assert table.equals(forecast(sales({"a": [10, 10, 0, 10, 10, 10]}, freq="7D"), 2))
    assert "The excess, 25 units" in notes(table)


def test_numbered_periods_give_a_forecast_from_period_1():
    rows = pd.DataFrame({"item": "a", "period": range(1, 9), "quantity": 4})
    assert forecast(rows, 3)["period"].tolist() == ["1", "2", "3"]
    with pytest.raises(InputError, match="are numbers"):
        forecast(rows, 3, period="week")


def test_a_mistyped_year_is_pointed_out():
    rows = sales({"a": [1] * 12})
    assert "mistyped" not in notes(forecast(rows, 1))
    rows.loc[0, "date"] = pd.Timestamp("2023-01-01")
    assert "no row between 2023-01-01 and 2024-01-02" in notes(forecast(rows, 1))
    rows.loc[0, "date"] = pd.Timestamp("1924-01-01")
    with pytest.raises(LimitError, match="1924-01-01.*mistyped date"):
        forecast(rows, 1)


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.sampled_from("abc"), st.integers(0, 60), st.sampled_from([-7, 0, 0.25, 1, 3, 1e6])), min_size=1
    ),
    st.sampled_from([None, "day", "week"]),
)
@pytest.mark.filterwarnings("error")
def test_any_history_gives_a_plannable_forecast_or_a_clear_error(records, period):
    rows = pd.DataFrame([(n, np.datetime64("2024-01-01") + d, q) for n, d, q in records])
    try:
        history = tabulate(rows.set_axis(["item", "date", "quantity"], axis=1), period)
    except InputError:
        return
    predicted = predict(history, 8)
    assert all(predicted.demand(n).horizon == 8 for n in range(len(history.names)))


@needs_real_data
def test_the_untidy_retail_export():
    table = forecast(REAL / "retail_weekly_sales.csv", 2)
    assert table["item"].nunique() == 1000
    assert {"10135", "85123A"} <= set(table["item"])
    assert set(table["period"]) == {"2011-12-05", "2011-12-12"}
    assert (table["distribution"] == "negative_binomial").mean() > 0.95
    assert "2010-12-27" in notes(table) and "Returns exceed sales in 306" in notes(table)
