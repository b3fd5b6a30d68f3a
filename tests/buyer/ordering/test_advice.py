"""The reasons behind an order, against closed forms and figures worked by hand."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from given_advice import given_advice
from scipy import stats

import jrp_buyer
import jrp_lib as jrp
from jrp_buyer.sales.outlook import Outlook

STEADY = jrp.Normal([10] * 12, 0)


def test_risks_and_ranges_match_the_poisson_distribution():
    item = jrp.Item("a", jrp.Poisson([10] * 12), 0, 1, 9, lead_time=2, initial_stock=22)
    row = given_advice(jrp.Problem([item], 5), [33], next_order=4).by_item.iloc[0]
    assert (row["arrival_period"], row["next_arrival"]) == ("3", "6")
    assert row["expected_sales"] == pytest.approx(50, abs=0.1)
    assert [row["sales_low"], row["sales_high"]] == pytest.approx(stats.poisson.ppf([0.1, 0.9], 50), abs=1)
    assert row["risk_before_arrival"] == pytest.approx(stats.poisson.sf(22, 20), abs=0.03)
    assert row["risk_before_next"] == pytest.approx(stats.poisson.sf(55, 50), abs=0.03)
    assert row["short_before_arrival"] == pytest.approx(stats.poisson(20).expect(lambda d: np.fmax(d - 22, 0)), abs=0.1)
    assert (row["lasts_periods"], row["runs_out"]) == (5, "6")


def test_lost_sales_leave_the_whole_delivery_on_the_shelf():
    shortages = {"waits": {"backorder_cost": 9}, "lost": {"lost_sale_cost": 9}}
    items = [jrp.Item(name, STEADY, 0, 1, lead_time=3, initial_stock=5, **own) for name, own in shortages.items()]
    advice = given_advice(jrp.Problem(items, 5), [40, 40], next_order=5)
    table = advice.by_item.set_index("item")
    assert table["short_before_arrival"].tolist() == [25, 25] and table["risk_before_arrival"].tolist() == [1, 1]
    assert table["risk_before_next"].tolist() == [1, 0] and table["lasts_periods"].tolist() == [4, 7]
    assert advice.prospects.stock[:, :5, 1].tolist() == [[-5, -15, -25, 5, -5], [0, 0, 0, 30, 20]]


def test_an_open_order_helps_only_once_it_has_come():
    items = [
        jrp.Item(f"due {t}", STEADY, 0, 1, 9, lead_time=3, initial_stock=10, in_transit=[(t, 500)]) for t in (2, 3, 99)
    ]
    table = given_advice(jrp.Problem(items, 5), [0, 0, 0], next_order=None).by_item
    assert table["on_order"].tolist() == [500] * 3 and table["short_before_arrival"].tolist() == [0, 10, 20]
    assert table["risk_before_next"].tolist() == [0, 0, 1]
    assert table["runs_out"].isna().tolist() == [True, True, False] and table["next_arrival"].isna().all()


def test_stock_that_is_not_replenished_runs_out_within_the_lead_time():
    item = jrp.Item("a", STEADY, 0, 1, 9, lead_time=5, initial_stock=15)
    row = given_advice(jrp.Problem([item], 5), [0]).by_item.iloc[0]
    assert (row["lasts_periods"], row["runs_out"]) == (1, "2")


def test_lead_times_of_nothing_and_beyond_the_forecast():
    items = [jrp.Item(f"{L}", STEADY, 0, 1, 9, lead_time=L) for L in (0, 20)]
    at_once, never = given_advice(jrp.Problem(items, 5), [20, 0], next_order=3).by_item.to_dict("records")
    assert np.isnan(at_once["risk_before_arrival"]) and (at_once["risk_before_next"], at_once["lasts_periods"]) == (
        0,
        2,
    )
    assert never["risk_before_arrival"] == 1 and np.isnan(never["risk_before_next"])
    assert (never["runs_out"], never["lasts_periods"]) == ("1", 0)


@pytest.mark.parametrize(
    ("quantities", "unfilled", "expected", "words"),
    [
        ([30, 20], [30, 0], {"value": 100, "freight": 8, "trucks": 2, "truck_fill": 0.875, "charge": 28}, "minimum"),
        ([60, 40], [60, 10], {"value": 200, "freight": 0, "trucks": 4, "charge": 40}, "from 140.00 to reach free"),
        ([0, 0], [5, 0], {"lines": 0, "charge": 0}, "worth 10.00, below the minimum"),
        ([60, 10], [62, 10], {"trucks": 2, "truck_fill": 1}, "save a truck"),
        ([60, 10], [0, 0], {"lines": 2}, "Brought forward"),
    ],
)
def test_an_order_against_its_terms(quantities, unfilled, expected, words):
    items = [jrp.Item(f"{size}", STEADY, 0, 1, 9, unit_cost=2, unit_size=size) for size in (1, 2)]
    problem = jrp.Problem(items, 10, min_order_value=100, truck_capacity=40, freight_cost=8, free_freight_value=200)
    (row,) = given_advice(problem, quantities, unfilled).by_supplier.to_dict("records")
    assert {name: row[name] for name in expected} == expected and words in row["effect_of_terms"]


MINIMUM, TRUCKS, FREE = (
    {"min_order_value": 3000},
    {"truck_capacity": 250},
    {"freight_cost": 50, "free_freight_value": 3500},
)
FILLED = "Filled up from 2,000.00 to reach"


@pytest.mark.parametrize(
    ("terms", "quantities", "unfilled", "words"),
    [
        (MINIMUM | TRUCKS, [500, 0], [250, 0], f"{FILLED} the minimum, and by a further 1,000.00 to use the room on"),
        (MINIMUM | TRUCKS, [375, 0], [250, 0], f"{FILLED} the minimum."),
        (MINIMUM, [500, 0], [250, 0], f"{FILLED} the minimum, and by a further 1,000.00 to order less often."),
        (MINIMUM, [250, 30], [250, 0], f"{FILLED} the minimum."),  # 3,200, and one pack fewer is 2,800
        (MINIMUM, [250, 40], [250, 0], f"{FILLED} the minimum, and by a further 600.00"),
        (MINIMUM | FREE, [438, 0], [250, 0], f"{FILLED} the minimum and free freight."),
        (MINIMUM | FREE, [375, 0], [250, 0], f"{FILLED} the minimum."),
        (FREE | {"min_order_value": 4000}, [500, 0], [250, 0], f"{FILLED} the minimum."),
        (FREE | TRUCKS, [500, 0], [250, 0], f"{FILLED} free freight, and by a further 500.00 to use the room on"),
        (
            MINIMUM | TRUCKS,
            [200, 50],
            [300, 0],
            "Filled up from 2,400.00 to reach the minimum, and rearranged to save a",
        ),
        (TRUCKS, [250, 0], [510, 0], "Cut down to save 2 trucks."),
        (TRUCKS, [250, 0], [100, 0], "Filled up to use the room on the trucks."),
        (TRUCKS, [110, 0], [100, 0], "Larger, to order less often."),
    ],
)
def test_every_cause_of_a_changed_order_is_named_and_no_other(terms, quantities, unfilled, words):
    items = [jrp.Item("a", STEADY, 0, 1, 9, unit_cost=8), jrp.Item("b", STEADY, 0, 1, 9, unit_cost=40, pack_size=10)]
    advice = given_advice(jrp.Problem(items, 10, **terms), quantities, unfilled)
    assert advice.by_supplier["effect_of_terms"][0].startswith(words)


def test_order_gives_whole_packs_and_explains_only_on_request(monkeypatch):
    history = pd.DataFrame({"week": range(1, 21), "007": np.random.default_rng(0).poisson(30, 20), "full": 5})
    items = pd.DataFrame({"item": ["007", "full"], "stock": [3, 900], "unit_cost": 2.5, "pack_size": 12})
    monkeypatch.setattr(Outlook, "paths", None)
    advice = jrp_buyer.order(items, history, joint_cost=3, period="week", holding_rate=0.3, fill_rate=0.97)
    (line,) = advice.orders.to_dict("records")
    assert line["item"] == "007" and line["quantity"] == 12 * line["packs"] > 30
    assert line["value"] == 2.5 * line["quantity"] and f"worth {line['value']:,.2f}" in repr(advice)
    assert advice.warnings == [] and "30%" in " ".join(advice.notes) and "97%" in " ".join(advice.notes)


@pytest.mark.parametrize(
    ("term", "cause"), [("min_order_value", "because of the supplier's terms"), ("min_order", "far too large a lot")]
)
def test_an_empty_shelf_that_is_not_refilled_gets_its_cause_and_no_date(term, cause):
    history = pd.DataFrame({"week": range(1, 41), "a": np.random.default_rng(0).poisson(20, 40)})
    items = pd.DataFrame({"item": ["a"], "stock": 0, "unit_cost": 10, "lead_time_days": 7, term: 50_000})
    advice = jrp_buyer.order(items, history, joint_cost=20, period="week")
    assert advice.orders.empty and cause in advice.summary() and len(advice.warnings) == 1
    assert advice.by_supplier["next_order"].isna().all()


def test_a_likely_shortage_under_a_service_level_is_named():
    items = [jrp.Item(f"has {n}", STEADY, 0, 1, service_level=0.95, lead_time=1, initial_stock=n) for n in (25, 35)]
    (warning,) = given_advice(jrp.Problem(items, 5), [0, 0], next_order=3).warnings
    assert "not ordered: 'has 25'. A service level" in warning


def test_no_more_can_be_short_than_is_expected_to_sell():
    item = jrp.Item("a", jrp.NegativeBinomial([3] * 30, [12] * 30), 0, 1, 9, lead_time=20)
    row = given_advice(jrp.Problem([item], 5), [0], next_order=2).by_item.iloc[0]
    assert row["short_before_arrival"] == pytest.approx(60, rel=0.02)
    assert row["short_before_arrival"] < row["expected_sales"]


def test_the_front_door_is_lazy_and_complete():
    subprocess.run([sys.executable, "-c", "import jrp_buyer, sys; assert 'numpy' not in sys.modules"], check=True)
    assert all(callable(getattr(jrp_buyer, name)) for name in jrp_buyer.__all__)
    with pytest.raises(AttributeError, match="oder"):
        _ = jrp_buyer.oder


@pytest.mark.parametrize("target", [{}, {"fill_rate": 0.95}])
def test_an_empty_shelf_is_refilled_unless_a_fill_rate_allows_it_and_then_that_is_said(target):
    history = pd.DataFrame({"week": range(1, 21), "empty": np.random.default_rng(0).poisson(10, 20), "full": 10})
    items = pd.DataFrame({"item": ["empty", "full"], "stock": [0, 300], "unit_cost": 5, "min_order": 400})
    advice = jrp_buyer.order(items, history, period="week", **target)
    assert advice.orders["item"].tolist() == ([] if target else ["empty"])
    explained = [warning for warning in advice.warnings if "--service-level" in warning]
    assert ["not ordered: 'empty'." in warning for warning in explained] == [True] * len(target)


@pytest.mark.parametrize(
    ("periods", "arrival"),
    [
        ([1], "4"),
        (["2025-01-06", "2025-01-13"], "2025-01-27"),
        (["2024-12-31", "2025-01-31", "2025-02-28"], "2025-03-31"),
        (["2025-01-01", "2025-02-01", "2025-03-01"], "2025-04-01"),
    ],
)
def test_an_order_that_arrives_after_the_forecast_has_a_date_and_a_true_warning(periods, arrival):
    items = pd.DataFrame({"item": ["a"], "stock": 0, "holding_cost": 1, "lead_time": 3})
    advice = jrp_buyer.order(items, demand=pd.DataFrame({"item": "a", "period": periods, "mean": 100}))
    assert advice.orders["arrival_period"].tolist() == advice.by_item["arrival_period"].tolist() == [arrival]
    assert advice.orders["quantity"][0] > 400 and "last third" in advice.warnings[0]
    assert "none is planned" not in advice.warnings[0]
