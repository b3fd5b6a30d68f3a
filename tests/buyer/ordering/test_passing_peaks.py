"""The warning of a peak that ended a year earlier."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from places import SHARED

import jrp_buyer
import jrp_lib as jrp
from jrp_buyer.ordering.decision import Decision
from jrp_buyer.ordering.passing_peaks import passing_peaks
from jrp_buyer.ordering.situation import read_situation
from jrp_buyer.sales.outlook import foresee, given

SEASONAL = [100, 100] + [4] * 44 + [100] * 6
STEADY = jrp.Poisson([100] * 54)


def situation_of(sales, step="7D", lead=2, prices=1, **options):
    table = pd.DataFrame(sales)
    table.index = pd.date_range("2023-01-01", periods=len(table), freq=step) if step else table.index + 1
    items = pd.DataFrame({"item": list(sales), "unit_cost": prices, "stock": 0, "lead_time": lead})
    return read_situation(items, table.rename_axis("date").reset_index(), **options)


def warning_for(sales, demand=STEADY, quantities=300, **options):
    """With a forecast of 100 a period, and an order that is for three periods."""
    situation = situation_of(sales | {"plain": [50] * len(next(iter(sales.values())))}, **options)
    n, horizon = situation.problem.n_items, situation.problem.horizon
    outlook = given([demand if len(demand.mean) == horizon else jrp.Poisson([100] * horizon)] * n)
    foreseen = foresee(situation.problem, situation.history)
    outlook = replace(outlook, longest_season=foreseen.longest_season, observed=foreseen.observed)
    ordered = np.ones(n) * quantities
    return "".join(passing_peaks(situation, outlook, Decision(ordered, ordered, {None: 4})).warnings)


def test_the_ordered_items_are_named_by_cost_with_the_figures_of_the_first():
    sales = {"cheap": SEASONAL, "dear": [100, 100, 9, 7, 5, *SEASONAL[5:]], "stocked": SEASONAL}
    warning = warning_for(sales, prices=[1, 5, 9, 9], quantities=[300, 200, 0, 300])
    assert "ending: 'dear', 'cheap'. " in warning and "'dear' sold 21, against 300 forecast" in warning


def test_only_known_periods_are_compared():
    assert "sold 8, against 200" in warning_for({"a": [100, 100, 4, np.nan, *SEASONAL[4:]]})


@pytest.mark.parametrize(
    "sales",
    [
        pytest.param([100, 100, np.nan, np.nan, np.nan, *SEASONAL[5:]], id="out of stock"),
        pytest.param([0] * 10 + SEASONAL[10:], id="not yet launched"),
        pytest.param([4, 4, *SEASONAL[2:]], id="grown"),
        pytest.param([100, 100, 4, 4, 4] + [100] * 47, id="one dip"),
        pytest.param([100, 100, 4, 4, 4] + [100] * 10 + SEASONAL[15:], id="soon back"),
        pytest.param([100, 100, 40, 40, 40, *SEASONAL[5:]], id="a mild fall"),
        pytest.param([100, 100, 900, 900, 900, *SEASONAL[5:]], id="a rise"),
        pytest.param(SEASONAL[12:], id="not observed"),
    ],
)
def test_what_is_no_sign_of_a_season(sales):
    assert warning_for({"a": sales}) == ""


def test_a_lumpy_item_may_sell_little_by_chance():
    assert warning_for({"a": SEASONAL}, jrp.NegativeBinomial([100] * 54, [400] * 54)) == ""


@pytest.mark.parametrize(
    ("sales", "options"),
    [
        ([100, 100] + [4] * 8 + [100] * 2, {"step": "MS"}),
        ([100, 100] + [4] * 332 + [100] * 30, {"step": "D"}),
        (SEASONAL, {"step": None, "period": "week"}),
        (SEASONAL[2:], {}),
    ],
    ids=["months", "days", "numbered weeks", "just under a year"],
)
def test_a_year_in_other_periods(sales, options):
    assert "'a' sold 12, against 300" in warning_for({"a": sales}, **options)


@pytest.mark.parametrize("extra", [12, 13])
def test_it_speaks_only_while_the_forecast_has_no_firm_yearly_season(extra):
    sales = {"a": (SEASONAL * 2)[-52 - extra :]}
    situation = situation_of(sales)
    notes = " ".join(foresee(situation.problem, situation.history).findings.notes)
    assert bool(warning_for(sales)) == ("believed only in part" in notes) == (extra == 12)


def test_christmas_paper_chains_are_named_first():
    if not (SHARED / "real").is_dir():
        pytest.skip("the real sales are not beside the checkout")
    items = pd.read_csv(SHARED / "real/retail_items.csv", dtype={"item": str})
    items = items.query("item in ['22086', '85099B', '20725']").assign(unit_cost=1, stock=0, lead_time_days=14)
    advice = jrp_buyer.order(items, SHARED / "real/retail_weekly_sales.csv", joint_cost=60)
    assert any("may be ending: '22086'" in warning for warning in advice.warnings)
