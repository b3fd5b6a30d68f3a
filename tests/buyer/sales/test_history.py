"""From sales to demand per period, on series whose truth is known and on real panels."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sales_tables import REAL, WEEK, needs_real_data, notes, numbered, sales

from jrp_buyer.sales.forecasting import forecast, predict
from jrp_buyer.sales.history import load_history, tabulate
from jrp_buyer.tables.history import read_history
from jrp_lib.errors import InputError, LimitError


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


@pytest.mark.parametrize("period", ["day", "week"])
@pytest.mark.parametrize("slip", ["2025-01-25", "2025-12-25"])
def test_a_date_that_slipped_into_the_future_is_named(period, slip):
    rows = sales({"a": [3] * 360, "b": [5] * 360})
    assert "mistyped" not in notes(forecast(rows, 1, period=period))
    rows.loc[359, "date"] = pd.Timestamp(slip)
    assert f"no row between 2024-12-25 and {slip}" in forecast(rows, 1, period=period).attrs["warnings"][0]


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


def weekly(**series):
    return tabulate(sales(series, freq="7D"))


def steady(length, mean=50, seed=0):
    return np.random.default_rng(seed).poisson(mean, length).astype(float)


@pytest.mark.parametrize("share", [0.15, 0.33, 0.7])
def test_days_without_an_order_are_no_closures(share):
    rng = np.random.default_rng(0)
    orders = np.where(rng.random(360) < share, 5.0, np.nan)
    orders[[0, -1]] = 5
    demand, _ = tabulate(sales(dict.fromkeys("abcdefghijklmnopqrst", orders))).observations(7)
    assert np.nanmean(demand[0]) == pytest.approx(np.nansum(orders) / 360)


def test_holidays_and_a_long_gap_are_left_out_even_where_many_days_have_no_order():
    busy = np.full(300, 5.0)
    busy[[40, 41, 200]] = np.nan
    assert np.isnan(tabulate(sales(dict.fromkeys("abc", busy))).observations(7)[0][0]).sum() == 3
    sparse = np.where(np.arange(300) % 3 == 0, 5.0, np.nan)
    sparse[100:160] = np.nan
    demand, _ = tabulate(sales(dict.fromkeys("abc", sparse))).observations(7)
    assert np.flatnonzero(np.isnan(demand[0])).tolist() == list(range(100, 162))


@pytest.mark.parametrize("before", [0, np.nan])
@pytest.mark.parametrize("weeks", [1, 2, 3, 20])
def test_a_launch_is_seen_after_zeros_as_after_no_rows(before, weeks):
    table = forecast(sales({"old": steady(52), "new": [before] * (52 - weeks) + [50] * weeks}, freq="7D"), 1)
    assert table["mean"][1] == pytest.approx(50)
    assert re.search("as new.*'new'", notes(table))


def test_a_lone_item_can_be_new_too():
    assert forecast(sales({"new": [0] * 30 + [50] * 3}, freq="7D"), 1)["mean"][0] == pytest.approx(50)


def test_a_slow_item_is_seldom_taken_as_new():
    demand = np.random.default_rng(1).random((3000, 100)) < 0.05
    assert np.isnan(numbered(demand).observations(1)[0]).any(axis=1).mean() < 0.005


def test_a_wild_sale_is_left_out_and_its_row_is_named(tmp_path):
    rows = sales({"a": steady(70, 2), "b": steady(70, 2, seed=1)}).reset_index(drop=True)
    rows.loc[100, "quantity"] = 2000
    rows.to_csv(tmp_path / "sales.csv", index=False)
    history = load_history(tmp_path / "sales.csv", "week")
    demand, found = history.observations(1)
    assert np.argwhere(np.isnan(demand)).tolist() == [[1, 4]] and history.demand().max() > 2000
    assert re.search(r"of 'b' in period 2024-01-29 \(.*sales.csv, row 102\)", *found.warnings)


@pytest.mark.parametrize("periods", [[20, 21], [10, 62], [5, 30, 70]], ids=["lasts", "yearly", "recurs"])
def test_large_sales_that_last_or_recur_are_demand(periods):
    series = steady(80, 10)
    series[periods] = 1000
    demand, found = weekly(a=series, b=steady(80), c=steady(80, seed=2)).observations(1)
    assert demand[0].tolist() == series.tolist() and not found.warnings


def test_a_jump_that_has_just_begun_is_followed_with_a_warning():
    series = steady(80, 10)
    series[-2:] = 1000
    demand, found = weekly(a=series, b=steady(80), c=steady(80, seed=2)).observations(1)
    assert demand[0].tolist() == series.tolist() and re.search("just jumped .* follows them: 'a'\\.", *found.warnings)


@pytest.mark.parametrize(("others", "size", "is_left_out"), [(2, 1000, True), (4, 1000, True), (2, 60, False)])
def test_a_sale_must_be_the_wilder_the_fewer_others_there_are(others, size, is_left_out):
    series = np.zeros(52)
    series[2 : 12 * others : 12], series[49] = 2, size
    table = forecast(sales({"a": series}, freq="7D"), 1)
    assert ("Far beyond" in notes(table)) == (table["mean"][0] < 0.2) == is_left_out


def test_what_is_wild_in_a_steady_panel_is_demand_in_a_lumpy_one():
    series = steady(52, 10)
    series[30] = 200
    rng = np.random.default_rng(2)
    for others, is_left_out in (rng.poisson(10, (50, 52)), True), (rng.lognormal(2, 1.2, (50, 52)).round(), False):
        assert np.isnan(numbered(np.vstack([series, others])).observations(1)[0][0, 30]) == is_left_out


def test_an_empty_cell_is_unknown_and_a_missing_row_is_zero():
    wide = pd.DataFrame({"period": range(1, 9), "a": [5, 5, None, 5, 0, 5, None, None], "b": 3})
    history = load_history(wide)
    assert np.array_equal(history.observations(1)[0][0], wide["a"], equal_nan=True)
    assert history.unknown[0].tolist() == wide["a"].isna().tolist() and history.head(4).unknown.sum() == 1
    assert forecast(wide, 1, missing="zero")["mean"][0] < forecast(wide, 1)["mean"][0]
    long = wide.melt("period", var_name="item", value_name="quantity").dropna()
    assert load_history(long).observations(1)[0][0].tolist() == wide["a"].fillna(0).tolist()


@pytest.mark.parametrize("word", ["NA", "n/a", "NaN", "NULL"])
def test_a_word_for_an_empty_cell_is_one_in_a_wide_table(word):
    wide = pd.DataFrame({"period": range(1, 6), "a": [5, word, 0, 5, 5], "b": 3})
    assert np.argwhere(load_history(wide).unknown).tolist() == [[0, 1]]


def test_a_pivot_table_without_zeros_gets_a_warning():
    wide = pd.DataFrame({"period": range(1, 9), "a": [5, None] * 4, "b": 3})
    assert "no cell holds 0" in load_history(wide).warnings[0] and not load_history(wide, missing="zero").warnings


def test_empty_months_to_come_are_no_part_of_the_history():
    wide = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=8, freq="MS"), "a": [5] * 6 + [None] * 2})
    assert forecast(wide, 1)["period"][0] == "2024-07-01"


@pytest.mark.parametrize("period", [None, "week"])
def test_empty_sundays_are_closed_and_not_unknown(period):
    wide = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=71), "a": ([10] * 6 + [None]) * 10 + [10]})
    assert forecast(wide, 1 if period else 7, period=period)["mean"].sum() == pytest.approx(60)


@pytest.mark.parametrize(
    ("header", "yes", "no"),
    [
        ("in_stock", True, False),
        ("in_stock", 1, 0),
        ("in_stock", 12, 0),
        ("In Stock", "yes", "no"),
        ("Out of stock", "", "x"),
        ("Available", "In stock", "Out of stock"),
    ],
)
def test_periods_out_of_stock_are_not_known(header, yes, no):
    rows = sales({"a": [50] * 20 + [12, 0, 0, 0]}, freq="7D").assign(**{header: [yes] * 20 + [no] * 4})
    for source in rows, read_history(rows):
        table = forecast(source, 1)
        assert table[["period", "mean"]].to_numpy().tolist() == [["2024-06-17", 50]] and not table.attrs["warnings"]
    assert load_history(rows).demand()[0, 20] == 12


def test_a_mark_that_is_neither_true_nor_false_is_refused():
    with pytest.raises(InputError, match="row 3, column 'in_stock': 'soon' is neither true nor false"):
        forecast(sales({"a": [5] * 6}).assign(in_stock=["y", "y", "y", "soon", "y", "y"]), 1)


def test_an_item_that_sells_though_never_in_stock_keeps_its_sales():
    history = load_history(sales({"a": [5, np.nan, 5, 5, np.nan, 5]}).assign(in_stock=False))
    assert history.observations(1)[0].tolist() == [[5, 0, 5, 5, 0, 5]]
    assert "every row of 'a' says out of stock" in history.warnings[0]


@pytest.mark.parametrize(("out", "known"), [([5], True), ([0, 1, 2], True), ([3, 4, 5], False)])
def test_unknown_days_are_made_up_by_their_weekday_when_summed(out, known):
    in_stock = ~np.isin(np.arange(70), 56 + np.array(out))
    rows = sales({"a": np.tile(100 * WEEK, 10) * in_stock}).assign(in_stock=in_stock)
    demand, _ = load_history(rows, "week").observations(1)
    assert demand[0] == pytest.approx([700] * 8 + [700 if known else np.nan, 700], nan_ok=True)


def test_one_store_out_of_stock_leaves_the_others_known():
    rows = pd.concat(
        [sales({"a": [10] * 6}, freq="7D").assign(store=s, in_stock=True) for s in "wxyz"], ignore_index=True
    )
    rows.loc[2, ["quantity", "in_stock"]] = 0, False
    assert load_history(rows).observations(1)[0].tolist() == [[40] * 6]


def test_the_past_is_judged_without_the_future():
    rng = np.random.default_rng(3)
    rows = sales({name: rng.poisson(9 * np.tile(WEEK, 20)) for name in "abc"})
    rows["in_stock"] = rng.random(len(rows)) > 0.2
    later = rows["date"] >= "2024-03-25"
    rows.loc[later, "quantity"] *= rng.random(later.sum()) * 9
    cut, short = load_history(rows, "week").head(12), load_history(rows[~later], "week")
    assert np.array_equal(cut.observations(1)[0], short.observations(1)[0], equal_nan=True)
    assert cut.whole.all() and not load_history(rows, "week").whole.any()


@pytest.mark.parametrize("others", [{}, {"ok": steady(52)}])
def test_closing_zeros_are_data_with_a_warning(others):
    demand, found = weekly(out=[*steady(48), 0, 0, 0, 0], **others).observations(1)
    assert demand[0, -4:].tolist() == [0] * 4
    assert re.search("Sales have stopped.*: 'out'\\.", *found.warnings)


def test_zeros_that_an_item_has_had_before_get_no_warning():
    assert not weekly(seasonal=([50] * 40 + [0] * 12) * 2, slow=[0, 0, 3, 0] * 26).observations(1)[1].warnings


@pytest.mark.parametrize(("freq", "length"), [("ME", 34), ("ME", 12), ("7D", 30), ("D", 60)])
def test_an_unfinished_last_period_is_left_out(freq, length):
    series = {name: steady(length, 200, seed) for seed, name in enumerate("abc")}
    assert not tabulate(sales(series, freq=freq)).observations(1)[1].warnings
    for values in series.values():
        values[-1] //= 4
    table = forecast(sales(series, freq=freq), 1)
    assert table["mean"].tolist() == pytest.approx([200] * 3, rel=0.08)
    assert re.search("only 2.% of the usual sales, so it seems unfinished", notes(table))


@pytest.mark.parametrize(("freq", "length"), [("D", 70), ("7D", 30), ("MS", 20)])
@pytest.mark.parametrize("ending", [[0], [0, 0, 0], [50, 0], [50, 0, 0]])
def test_closing_periods_without_any_sale_are_left_out_with_an_unfinished_one_before_them(freq, length, ending):
    rows = sales({name: [*steady(length, 200, seed), *ending] for seed, name in enumerate("abc")}, freq=freq)
    table = forecast(rows, 1)
    assert table["mean"].tolist() == pytest.approx([200] * 3, rel=0.08)
    assert len(table.attrs["warnings"]) == 1 + (50 in ending)
    assert f"ends with {ending.count(0)} period" in table.attrs["warnings"][0]


@pytest.mark.parametrize(
    ("series", "freq"),
    [(([200] * 10 + [0, 0]) * 3, "MS"), ([200, 0, 180, 220, 0] * 8, "7D"), ([200] * 20 + [0] * 13, "MS")],
    ids=["shut every winter", "often no order", "for over a year"],
)
def test_closing_zeros_that_are_usual_or_lasting_count(series, freq):
    assert not np.isnan(tabulate(sales(dict.fromkeys("abc", series), freq=freq)).observations(1)[0]).any()


def test_a_yearly_low_a_quiet_weekday_and_one_item_falling_are_not_unfinished():
    for rows in (
        sales(dict.fromkeys("ab", ([200] * 11 + [50]) * 3), freq="MS"),
        sales(dict.fromkeys("ab", ([200] * 6 + [50]) * 9)),
        sales({"a": [900] * 29 + [100], "b": [50] * 30, "c": [50] * 30}, freq="7D"),
    ):
        assert not np.isnan(tabulate(rows).observations(1)[0]).any()


@needs_real_data
@pytest.mark.parametrize("panel", ["retail", "restaurant", "vn2", "juice", "m5", "hospital", "manufacturer"])
def test_real_panels_keep_their_large_sales_and_get_few_warnings(panel):
    history = load_history(REAL / f"panels/{panel}.csv")
    demand, found = history.observations(1)
    assert (np.isnan(demand) & (history.demand() > 0)).sum() == (2 if panel == "m5" else 0)
    blank = [warning for warning in found.warnings if "without any sale" in warning]
    assert len(blank) == (not history.demand()[:, -1].any()) == (panel == "manufacturer")
    assert len(found.warnings) - len(blank) <= 1


@needs_real_data
def test_a_real_late_launch_is_fitted_from_its_first_sale():
    history = load_history(REAL / "panels/vn2.csv")
    demand = history.observations(52)[0][history.names.index("62_192")]
    assert np.flatnonzero(np.isnan(demand)).tolist() == list(range(30))
