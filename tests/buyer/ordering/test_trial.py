"""``jrp backtest``: what each decision may know, the bill, and the honesty of its intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import jrp_buyer
import jrp_lib as jrp
from jrp_buyer.ordering.noise import count_blocks, ratio
from jrp_buyer.ordering.scores import BEST_INTERVAL, OURS, TEXTBOOK, Trial
from jrp_buyer.ordering.stockroom import Stockroom
from jrp_buyer.tables.findings import Findings

WEEKS = pd.date_range("2024-01-01", periods=40, freq="7D").strftime("%Y-%m-%d")
ITEMS = pd.DataFrame(
    {
        "item": ["a", "b", "c"],
        "supplier": ["S", "S", "T"],
        "order_cost": 1,
        "holding_cost": 0.2,
        "backorder_cost": [4, None, 4],
        "lost_sale_cost": [None, 6, None],
        "lead_time": [1, 2, 0],
        "unit_cost": [2, 5, 3],
    }
)


def sales(seed=0, length=40):
    draws = np.random.default_rng(seed).poisson([[20], [8], [12]], (3, length)).astype(float)
    return pd.DataFrame(draws, pd.Index(ITEMS["item"]), WEEKS[:length])


def test_every_order_is_the_one_that_jrp_order_gives_from_the_files_of_that_day():
    history = sales()
    history.iloc[0, 36], history.iloc[2, 37], history.iloc[1, 35] = 900, 7.5, np.nan
    history.loc["unlisted"] = np.random.default_rng(1).poisson(30, 40)
    trial = jrp_buyer.backtest(ITEMS.assign(initial_stock=999), history.reset_index(), 5, joint_cost=10)
    room = trial.stockrooms[OURS]
    stock = np.column_stack([[item.initial_stock for item in trial.problem.items], room.closing])
    for t in range(5):
        due = [[room.orders[n, s] if s >= 0 else 0 for s in range(t - L, t)] for n, L in enumerate(ITEMS["lead_time"])]
        today = ITEMS.assign(
            initial_stock=stock[:, t],
            in_transit=["; ".join(f"{q:.12g}" for q in row) for row in due],
            arrival_period=["; ".join(str(s + 1) for s in range(len(row))) for row in due],
        )
        orders = jrp_buyer.order(today, history.iloc[:, : 35 + t].reset_index(), joint_cost=10).orders
        expected = orders.set_index("item")["quantity"].reindex(ITEMS["item"], fill_value=0)
        assert room.orders[:, t] == pytest.approx(expected.to_numpy(), abs=1e-5), t
    assert room.orders.any(axis=1).all()


def test_no_policy_sees_the_future():
    """The future changes the recent mean, makes sales fractional, ends in a stock-out, and brings a new item. It also
    makes an earlier huge sale look usual, and changes today's stock."""
    past = sales()
    past.iloc[0, 33] = 600
    future = past.copy()
    future.iloc[0, 35:], future.iloc[1, 35:], future.iloc[2, 35:] = 600, 0, 30.25
    lines = [table.rename_axis(columns="date").stack().rename("quantity").reset_index() for table in (past, future)]
    lines[1] = pd.concat([lines[1], pd.DataFrame({"item": "new", "date": WEEKS[35:], "quantity": 50})])
    first, second = (
        jrp_buyer.backtest(ITEMS.assign(initial_stock=stock), history, 7, joint_cost=10)
        for stock, history in zip((50, 0), lines, strict=True)
    )
    for name in first.stockrooms:
        same = (first.stockrooms[name].orders == second.stockrooms[name].orders).all(axis=0)
        assert same[:3].all() and not same[3:].all(), name  # the first changed period is ordered for unseen
    assert first.intervals == second.intervals
    assert first.demand[0, 0] == 600 and first.known.all() and not second.known[1, 2:].any()


def by_hand(problem, demand, orders, known=None, interval=1):
    """A trial of orders that are given, for each policy as a list of periods."""
    demand, rooms = np.array(demand, dtype=float), {}
    for name, quantities in orders.items():
        rooms[name] = Stockroom(problem.items, demand.shape[1])
        for today, sold in zip(np.array(quantities, dtype=float).T, demand.T, strict=True):
            rooms[name].advance(today, sold)
    known = np.ones(demand.shape, dtype=bool) if known is None else np.array(known, dtype=bool)
    return Trial(problem, tuple(map(str, range(demand.shape[1]))), demand, known, rooms, {None: interval}, Findings())


def test_a_worked_example_with_trucks_freight_and_lost_sales():
    ahead = jrp.Poisson([1])
    items = [
        jrp.Item("waits", ahead, 3, 1, 5, lead_time=1, initial_stock=2, unit_cost=10),
        jrp.Item("lost", ahead, 2, 2, lost_sale_cost=7, lead_time=1, initial_stock=1, unit_cost=1),
    ]
    problem = jrp.Problem(items, 10, truck_capacity=8, freight_cost=4, free_freight_value=50)
    trial = by_hand(problem, [[3, 6, 2, 1], [4, 1, 5, 1]], {OURS: [[6, 0, 4, 9], [3, 0, 2, 9]]})
    assert trial.stockrooms[OURS].closing.tolist() == [[-1, -1, -3, 0], [0, 2, 0, 1]]
    row = trial.by_policy.iloc[0]
    assert row["supplier_charges"] == 2 * 10 + (10 + 4)  # the last order never arrives
    assert (row["order_lines"], row["holding"], row["shortage"]) == (10, 2 * 3, 5 * 4 + 7 * 3)  # from period 2 on
    assert row["cost"] == pytest.approx(34 + 10 + 6 + 41)
    assert (row["fill_rate"], row["in_stock_rate"], row["orders"]) == (1 - (1 + 2 + 3) / 16, 3 / 6, 2)
    assert "too short" in trial.verdicts()[-1] and np.isnan(row["cost_low"])


def test_the_bill_agrees_with_the_simulator():
    rng = np.random.default_rng(0)
    demand, orders = rng.poisson(6, (2, 12)), 6 * rng.integers(2, 5, (2, 12)) * (np.arange(12) % 3 == 0)
    shortage = [{"backorder_cost": 4}, {"lost_sale_cost": 9}]
    items = [jrp.Item(f"{n}", jrp.Normal(demand[n], 0), 2 + n, 1, unit_cost=2, **shortage[n]) for n in range(2)]
    problem = jrp.Problem(items, 20, min_order_value=40, truck_capacity=30, freight_cost=5, free_freight_value=70)

    class Given:
        def order(self, period, positions):
            return np.broadcast_to(orders[:, period - 1], np.shape(positions)).astype(float)

    row = by_hand(problem, demand, {OURS: orders}).by_policy.iloc[0]
    assert row["shortage"] > 0 and row["cost"] == pytest.approx(jrp.simulate(problem, Given(), 2).mean)


def test_every_policy_keeps_to_packs_minimum_quantities_and_terms(rough_forecast):
    items = ITEMS.assign(pack_size=[6, 4, None], min_order=[0, 20, 0])
    suppliers = pd.DataFrame({"supplier": ["S", "T"], "joint_cost": 5, "min_order_value": [400, 130]})
    trial = jrp_buyer.backtest(items, sales().reset_index(), 14, suppliers=suppliers)
    for name, room in trial.stockrooms.items():
        a, b, c = room.orders
        assert room.orders.any(axis=1).all() and not (room.orders % [[6], [4], [1]]).any(), name
        assert b[b > 0].min() >= 20 and (2 * a + 5 * b)[a + b > 0].min() >= 400 and 3 * c[c > 0].min() >= 130, name
        assert room.closing[1].min() >= 0, name
    assert any("fastest sellers" in note for note in trial.notes)


def test_unknown_demand_takes_stock_and_is_not_judged(rough_forecast):
    history = pd.DataFrame(10.0, pd.Index(ITEMS["item"]), WEEKS[:20])
    history.iloc[2, 15:17] = np.nan
    trial = jrp_buyer.backtest(ITEMS, history.reset_index(), 8, joint_cost=10)
    assert trial.demand[2].tolist() == [10] * 8
    assert trial.by_period.query("policy == @OURS")["demand"].tolist() == [10, 20, 30, 20, 20, 30, 30, 30]
    assert any("not known in 2 of the 24" in note for note in trial.notes)

    problem = jrp.Problem([jrp.Item("a", jrp.Poisson([1]), 0, 1, 100, initial_stock=9)], 0)
    row = by_hand(problem, [[4, 4, 4]], {OURS: [[0, 0, 0]]}, known=[[1, 0, 0]]).by_policy.iloc[0]
    assert (row["cost"], row["fill_rate"]) == (5, 1)


def test_an_unfinished_last_period_is_not_replayed_as_a_slump(rough_forecast):
    history = pd.DataFrame(np.random.default_rng(0).poisson(200, (3, 30)), pd.Index(ITEMS["item"]), WEEKS[:30])
    history.iloc[:, -1] = 30
    trial = jrp_buyer.backtest(ITEMS, history.reset_index(), 4, joint_cost=10)
    assert trial.known.all(axis=0).tolist() == [True, True, True, False] and trial.warnings


def test_a_difference_is_called_noise_only_when_it_is():
    problem = jrp.Problem([jrp.Item("a", jrp.Poisson([1]), 0, 1, fill_rate=0.9, initial_stock=20)], 0)
    demand = np.random.default_rng(0).poisson(10, 100)
    lagged = np.r_[10, demand[:-1]]
    orders = {OURS: [lagged], TEXTBOOK: [lagged + 2 * (np.arange(100) == 0)], BEST_INTERVAL: [lagged.copy()]}
    orders[BEST_INTERVAL][0][[40, 42]] += [5, -5]
    trial = by_hand(problem, [demand], orders)
    cost = trial.differences.query("measure == 'cost'").set_index("rival")
    assert cost["difference"][TEXTBOOK] == pytest.approx(-200 / (3200 - demand.sum()))
    assert cost["within_noise"].to_dict() == {TEXTBOOK: False, BEST_INTERVAL: True}
    clear, unclear, caution, target = trial.verdicts()
    assert "noise" not in clear and "within the noise" in unclear
    assert "no part for shortages" in caution and "target fill rate of 90.0%" in target and "order 100.0%" in target


@pytest.mark.parametrize("periods", [24, 100])
def test_intervals_hold_the_truth_when_periods_depend_on_each_other(periods):
    noise = signal.lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(1500, periods + 20)))[:, 20:]

    def coverage(blocks):
        found = np.array([ratio(3 + row, np.ones(periods), blocks) for row in noise])
        return np.mean((found[:, 1] < 3) & (found[:, 2] > 3))

    assert 0.91 < coverage(count_blocks(periods, 1)) < 0.97
    assert coverage(periods) < 0.8


@pytest.mark.parametrize(
    ("periods", "lead", "message"),
    [(37, 1, "at most 36 can be replayed"), (2, 2, "no order would arrive"), (0, 1, "periods is 0"), (2.5, 1, "whole")],
)
def test_what_cannot_be_replayed_is_refused(periods, lead, message):
    with pytest.raises(jrp.InputError, match=message):
        jrp_buyer.backtest(ITEMS.assign(lead_time=lead), sales().reset_index(), periods, joint_cost=10)


def test_an_item_that_no_order_reaches_is_named(rough_forecast):
    trial = jrp_buyer.backtest(ITEMS.assign(lead_time=[1, 9, 0]), sales().reset_index(), 3, joint_cost=10)
    assert any("No order for 'b'" in warning for warning in trial.warnings) and not trial.judged[1].any()


@pytest.mark.parametrize("change", [{"min_order_value": 50}, {"truck_capacity": 9}, {"freight_cost": 2}, {}])
def test_the_replay_of_plans_refuses_terms_and_lost_sales(change):
    from jrp_buyer.ordering.backtest import backtest

    item = jrp.Item("a", jrp.Poisson([5] * 4), 1, 1, 9, unit_cost=1)
    item = item if change else replace(item, backorder_cost=None, lost_sale_cost=3)
    with pytest.raises(jrp.InputError, match=f"{next(iter(change), 'lost_sale_cost')}.*jrp backtest"):
        backtest(jrp.Problem([item], 5, **change), sales().reset_index(), 4)


def test_a_service_level_is_judged_by_deliveries():
    problem = jrp.Problem([jrp.Item("a", jrp.Poisson([1]), 0, 1, service_level=0.9, lead_time=1)], 0)
    orders = {OURS: [[9, 0, 0, 9, 0, 0, 0, 9]], TEXTBOOK: [[0] * 8]}
    trial = by_hand(problem, [[2] * 7 + [5]], orders)  # the first delivery could not have come sooner
    assert trial.stockrooms[OURS].closing.tolist() == [[-2, 5, 3, 1, 8, 6, 4, -1]]
    assert trial.targets["achieved"][0] == 1 / 2 and trial.by_policy["in_stock_rate"][0] == 6 / 7
    assert any("order 50.0%, textbook rule no delivery to judge" in verdict for verdict in trial.verdicts())


def test_a_replay_passes_on_its_orders_warnings_and_gives_a_target_its_interval():
    items = ITEMS[["item", "holding_cost", "unit_cost"]]
    plain = jrp_buyer.backtest(items, sales().reset_index(), 20, joint_cost=10, fill_rate=0.9)
    row = plain.targets.iloc[0]
    assert f"jrp order {row.achieved:.1%} ({row.low:.1%} to {row.high:.1%})" in plain.summary() and not plain.warnings
    stuck = jrp_buyer.backtest(items.assign(min_order_value=90_000), sales().reset_index(), 4, joint_cost=10)
    assert f"in 4 of 4 periods, as on {WEEKS[36]}: The minimum order value, 90,000.00" in stuck.warnings[0]
