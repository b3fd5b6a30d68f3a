"""Days on which nothing is sold or nothing can be ordered: in today's date, the advice and the backtest."""

import numpy as np
import pandas as pd
import pytest
from given_advice import given_advice

import jrp_buyer
import jrp_lib as jrp
from jrp_buyer.ordering.scores import BEST_INTERVAL, TEXTBOOK
from jrp_buyer.ordering.situation import read_situation
from jrp_buyer.reports.order_report import supplier_line
from jrp_buyer.sales.trading_days import idle_weekdays

ITEMS = pd.DataFrame({"item": ["a"], "unit_cost": 5, "stock": 0, "lead_time_days": 2})
DAYS = pd.date_range("2025-01-06", "2025-03-07")  # from a Monday to a Friday
WORKDAYS = DAYS[DAYS.day_of_week < 5]
STEADY = jrp.Normal([10] * 12, 0)


def sales(days, quantity=10, item="a"):
    return pd.DataFrame({"item": item, "date": days, "quantity": quantity})


@pytest.mark.parametrize("history", [sales(WORKDAYS), sales(DAYS, 10 * (DAYS.day_of_week < 5))])
def test_after_fridays_sales_the_order_is_mondays(history):
    items = ITEMS.assign(closed_periods="Sat;Sun", in_transit=3, arrival_period="2025-03-11")
    advice = jrp_buyer.order(items, history, joint_cost=5)
    (item,), (line,) = advice.situation.problem.items, advice.orders.to_dict("records")
    assert advice.summary().startswith("To order on 2025-03-10") and line["arrival_period"] == "2025-03-12"
    assert item.in_transit == ((2, 3),) and item.closed_periods[:3] == (6, 7, 13)
    assert (advice.outlook.mean[0, :8] > 5).tolist() == [True] * 5 + [False, False, True]
    notes = " ".join(advice.notes)
    assert "Saturday or Sunday" in notes and "a closure or a gap" not in notes


@pytest.mark.parametrize(
    ("days", "closed", "period", "today"),
    [
        (WORKDAYS[-10:], "", None, "2025-03-10"),
        (WORKDAYS[:-1], "", None, "2025-03-07"),
        (WORKDAYS.union(["2025-01-11"]).delete(3), "", None, "2025-03-08"),  # open one Saturday in eight
        (DAYS, "Sat", None, "2025-03-08"),
        (WORKDAYS, "Mon;Tue;Wed;Thu;Fri", None, "2025-03-08"),
        (DAYS[DAYS.day_of_week != 2][:-2], "", None, "2025-03-06"),
        (DAYS[DAYS.day_of_week != 2][:-2], "", "week", "2025-03-06"),
        (pd.bdate_range("2024-10-01", "2025-03-07"), "", "month", "2025-03-10"),
    ],
)
def test_today_is_the_first_trading_day(days, closed, period, today):
    assert read_situation(ITEMS.assign(closed_periods=closed), sales(days), period=period).problem.periods[0] == today


@pytest.mark.parametrize("chance", [0.03, 0.1, 0.3])
def test_slow_sales_are_seldom_taken_for_idle_weekdays(chance):
    days, sold = DAYS.to_numpy("datetime64[D]"), np.random.default_rng(0).random((300, len(DAYS))) < chance
    assert np.mean([idle_weekdays(days[row]).any() for row in sold]) < 0.03


def test_an_unfinished_friday_is_still_found():
    history = read_situation(ITEMS, sales(WORKDAYS, [*np.random.default_rng(0).poisson(400, 44), 60])).history
    assert "The last period, 2025-03-07" in history.observations(7)[1].warnings[0]


def test_an_item_waits_for_its_own_closed_periods():
    closures = {"open": (), "later": range(2, 7), "now": (1, 2), "always": range(1, 13)}
    items = [
        jrp.Item(name, STEADY, 0, 1, 9, lead_time=1, initial_stock=25, closed_periods=closed)
        for name, closed in closures.items()
    ]
    advice = given_advice(jrp.Problem(items, 0), [5, 5, 0, 0], next_order=2)
    table = advice.by_item.astype(object).fillna(-1)
    assert table["next_arrival"].tolist() == ["3", "8", "4", -1]
    assert table["arrival_period"].tolist() == ["2", "2", "4", -1]
    assert table["expected_sales"].tolist() == pytest.approx([20, 70, 30, 120])
    assert table["short_before_arrival"].tolist() == [0, 0, 5, 95]
    assert table["risk_before_next"].tolist() == [0, 1, -1, -1]
    assert advice.summary().endswith("Closed to orders: 2 items.")


@pytest.mark.parametrize(
    ("closures", "summary", "line"),
    [
        ([(1, 2), (1,)], "Nothing can be ordered in period 1: ordering is closed, and opens in period 2.", "Closed"),
        ([range(1, 13)], "closed to orders, to the end of the forecast", "Closed to orders today."),
        ([(1,), ()], "Nothing that is open needs ordering", "No order today. Closed to orders today: 1 item."),
        ([(2,)], "Nothing needs ordering", "No order today. Next"),
    ],
)
def test_closed_is_not_called_needless(closures, summary, line):
    items = [jrp.Item(f"{n}", STEADY, 0, 1, 9, closed_periods=closed) for n, closed in enumerate(closures)]
    advice = given_advice(jrp.Problem(items, 0), [0] * len(items))
    assert summary in advice.summary() and supplier_line(advice.by_supplier.iloc[0]).startswith(line)


def test_the_backtest_keeps_closed_weekdays(rough_forecast):
    closed = ["Sat;Sun;Mon;Tue;Wed;Thu", "Sat;Sun;2025-03-12"]
    items = pd.DataFrame({"item": ["a", "b"], "unit_cost": 1, "holding_cost": 1, "closed_periods": closed})
    history = pd.concat([sales(DAYS[:-1]), sales(DAYS[:-1], item="b")], ignore_index=True)
    trial = jrp_buyer.backtest(items.assign(min_order_value=5), history, 7)  # from a Friday
    for name, room in trial.stockrooms.items():
        assert room.orders[0, 0] and not room.orders[0, 1:].any() and not room.orders[1, 1:3].any(), name
    assert trial.stockrooms[TEXTBOOK].orders.tolist() == [[60, 0, 0, 0, 0, 0, 0], [20, 0, 0, 10, 10, 10, 10]]
    assert not trial.stockrooms[BEST_INTERVAL].short.any()
    assert sum("closed weekday" in note or "Closures given by date" in note for note in trial.notes) == 2


def test_blank_weekends_take_no_stock_in_the_backtest(rough_forecast):
    history = pd.DataFrame({"date": DAYS, "a": np.where(DAYS.day_of_week < 5, 10, np.nan)})
    trial = jrp_buyer.backtest(ITEMS, history, 9)
    assert trial.demand.tolist() == [[0, 0, 10, 10, 10, 10, 10, 0, 0]] and trial.known.all()
