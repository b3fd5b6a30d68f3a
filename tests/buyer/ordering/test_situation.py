"""What goes into today's order, against amounts and dates worked out by hand."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from places import SHARED

from jrp_buyer.ordering.situation import read_situation
from jrp_buyer.tables.problems import read_problem
from jrp_lib.charge import Charge
from jrp_lib.errors import InputError, LimitError

ITEMS = pd.DataFrame({"item": ["tea", "jam"], "unit_cost": [7.3, 3.65], "Stock": [20, 5], "lead_time_days": [7, 10]})
SOURCED = ITEMS.assign(supplier=["Leaf", "Fruit"])
SUPPLIERS = pd.DataFrame({"supplier": ["Fruit", "Leaf"], "joint_cost": [30, 60], "min_order_value": [500, None]})


def sales(periods=20, freq="7D", start="2025-01-06", **series):
    """A long history. The default's last week starts on 2025-05-19."""
    wide = pd.DataFrame({"date": pd.date_range(start, periods=periods, freq=freq)} | (series or {"jam": 4, "tea": 10}))
    return wide.melt("date", var_name="item", value_name="quantity")


def numbered():
    return pd.DataFrame({"period": range(1, 21), "jam": 4, "tea": 10})


def read(items=ITEMS, history=None, **options):
    return read_situation(items, sales() if history is None else history, **options)


def each(situation, field):
    return [getattr(item, field) for item in situation.problem.items]


def warned(situation):
    return " ".join(situation.findings.warnings)


def noted(situation):
    return " ".join(situation.findings.notes)


def test_a_stock_list_and_three_flags_make_a_problem():
    found = read(joint_cost=60, holding_rate=0.2, fill_rate=0.97)
    assert found.problem.h == pytest.approx([0.028, 0.014])
    assert (each(found, "lead_time"), each(found, "order_cost"), each(found, "fill_rate")) == (
        [1, 2],
        [0, 0],
        [0.97] * 2,
    )
    assert (found.problem.K, found.problem.horizon, found.problem.periods[0]) == (60, 54, "2025-05-26")
    assert found.history.names == ("tea", "jam") and found.history.net[:, 0].tolist() == [10, 4]
    assert [demand.mean[0] for demand in each(found, "demand")] == [10, 4]
    assert found.whole.all() and not warned(found)


def test_every_assumption_is_a_note():
    found = read(ITEMS[["item", "unit_cost"]])
    assert found.problem.h == pytest.approx([0.035, 0.0175]) and each(found, "service_level") == [0.95] * 2
    for assumed in "25% of its unit cost", "service level of 95%", "no fixed cost", "cost nothing", "at once":
        assert assumed in noted(found)
    assert "every shelf is taken to be empty" in warned(found)
    assert not warned(read(ITEMS[["item", "unit_cost"]], uses_stock=False))
    assert "those of 2025-05-26" in noted(found) and "2025-05-26" not in noted(read(uses_stock=False))


@pytest.mark.parametrize(
    ("freq", "period", "share", "leads", "horizon"),
    [
        ("D", None, 1 / 365, [0, 7, 31, 32], 214),
        ("D", "week", 7 / 365, [0, 1, 5, 5], 57),
        ("14D", None, 14 / 365, [0, 1, 3, 3], 55),
        ("MS", None, 1 / 12, [0, 1, 1, 2], 26),
        ("QS", None, 1 / 4, [0, 1, 1, 1], 25),
    ],
)
def test_years_and_days_become_periods(freq, period, share, leads, horizon):
    items = pd.DataFrame({"item": list("abcd"), "unit_cost": 10, "Lead time (days)": [0, 7, 31, 32]})
    found = read(items, sales(70, freq, **dict.fromkeys("abcd", 3)), period=period, holding_rate=0.3)
    assert found.problem.h == pytest.approx([3 * share] * 4)
    assert (each(found, "lead_time"), found.problem.horizon) == (leads, horizon)


@pytest.mark.parametrize(
    "column",
    [
        {"holding_cost": 0.028},
        {"Annual holding cost": 1.46},
        {"holding_rate": 0.2},
        {"Carrying cost %": "20%"},
        {"Holding cost (% a year)": 20},
    ],
)
def test_the_ways_to_give_a_holding_cost(column):
    found = read(ITEMS.assign(**column), holding_rate=0.5)
    assert found.problem.h[0] == pytest.approx(0.028) and "--holding-rate was not used" in warned(found)


def test_flags_fill_in_only_what_a_row_leaves_empty():
    items = ITEMS.assign(holding_cost=[1, None], lost_sale_cost=[None, 4])
    found = read(items, holding_rate=0.2, service_level=0.9)
    assert found.problem.h == pytest.approx([1, 0.014]) and not warned(found)
    assert (each(found, "service_level"), each(found, "lost_sale_cost")) == ([0.9, None], [None, 4])


@pytest.mark.parametrize(
    ("columns", "options", "warning"),
    [
        ({"backorder_cost": 2}, {"fill_rate": 0.9}, "--fill-rate was not used"),
        ({"joint_cost": 2}, {"joint_cost": 9}, "overrides the joint cost given, for every supplier"),
        ({}, {"holding_rate": 2}, "is 200% a year"),
        ({"lead_time": [1, 10]}, {}, "for 'jam', this disagrees"),
        ({"lead_time": [1, 30], "lead_time_days": None}, {}, "of 'jam' is up to 210 days"),
        ({"Lead time": [7, 0], "lead_time_days": None}, {}, "of 'tea' is up to 49 days"),
        ({"Delivery days": 3, "lead_time_days": None}, {"ignore_columns": "lead_time_days"}, "may be 'lead_time'"),
        ({"lost_sale_cost": 3, "Stock": [-2, 1]}, {}, "stock of 'tea' is negative"),
        ({"freight_cost": 3, "free_freight_value": 0}, {}, "freight is always free"),
        ({"in_transit": [5, 0], "arrival_period": ["2025-11-03", ""]}, {}, "'tea' are due far later.*newer sales"),
    ],
)
def test_what_may_not_be_meant_gets_one_warning(columns, options, warning):
    assert re.search(warning, *read(ITEMS.assign(**columns), **options).findings.warnings)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"holding_rate": 25}, "write 25% a year as 0.25"),
        ({}, {"holding_rate": 0}, "above 0"),
        ({}, {"holding_rate": math.nan}, "finite"),
        ({}, {"fill_rate": 95}, "--fill-rate .* write 95% as 0.95"),
        ({}, {"fill_rate": 0.9, "service_level": 0.9}, "not both"),
        ({}, {"period": "year"}, "day, week or month"),
        ({"joint_cost": 1}, {"joint_cost": -1}, "joint_cost is -1"),
        ({}, {"demand": sales()}, "either a sales history or"),
        ({"holding_rate": 25}, {}, "row 0, column 'holding_rate'.*write 25% a year as 0.25"),
        ({"service_level": 95}, {}, "row 0, column 'service_level'.*write 95% as 0.95"),
        ({"unit_cost": [1, 0]}, {}, "row 1, column 'unit_cost'.*no unit cost above 0"),
        ({"unit_cost": [1, None]}, {}, "row 1, column 'unit_cost'.*no unit cost above 0"),
        ({}, {"ignore_columns": "unit_cost"}, "no column 'unit_cost'.*'holding_cost'"),
        ({"holding_cost": [1, None]}, {}, "row 1, column 'holding_cost'.*--holding-rate"),
        ({"backorder_cost": [1, None]}, {}, "row 1, column 'backorder_cost'.*--fill-rate"),
        ({"lead_time_days": [1, None]}, {}, "row 1, column 'lead_time_days': the cell is empty"),
        ({"lead_time_days": [1, -3]}, {}, "row 1, column 'lead_time_days'.*0 or more"),
        ({"Storage per month": 1}, {}, "may be a cost of holding"),
        ({"Fixed cost per order": 1}, {}, "order_cost=Fixed.*joint_cost=Fixed"),
        ({"truck_capacity": 33}, {}, "no joint cost"),
        ({"truck_capacity": 33, "unit_size": [0.1, None]}, {"joint_cost": 9}, "row 1, column 'unit_size'"),
        ({"min_order_value": [500, 400]}, {}, "row 1, column 'min_order_value': 400 differs from 500"),
    ],
)
def test_what_cannot_be_assumed_is_refused(columns, options, message):
    with pytest.raises(InputError, match=message):
        read(ITEMS.assign(**columns), **options)


def test_a_lead_time_past_any_horizon_is_refused_by_its_row():
    with pytest.raises(LimitError, match="row 1: with a lead time of 1,429 periods"):
        read(ITEMS.assign(lead_time_days=[1, 10_000]))


@pytest.mark.parametrize("items", [ITEMS.assign(holding_cost=1), ITEMS.drop(columns="lead_time_days")])
def test_numbered_periods_need_a_length_for_days_and_years(items):
    with pytest.raises(InputError, match="nothing says how long a period is.*--period"):
        read(items, numbered())
    found, dated = read(items, numbered(), period="week"), read(items)
    assert found.problem.items == dated.problem.items and found.problem.periods[:2] == ("1", "2")


def test_weeks_end_with_the_history_so_that_today_starts_one():
    items = ITEMS.assign(
        in_transit=[8, 9], arrival_period=["2025-03-13", "2025-03-14"], closed_periods="Thu; 2025-03-24"
    )
    found = read(items, sales(66, "D", tea=np.arange(66), jam=1), period="week")  # up to Wednesday, March 12
    assert found.problem.periods[:2] == ("2025-03-13", "2025-03-20")
    assert found.history.net[0, -1] == sum(range(59, 66))
    assert each(found, "in_transit") == [((1, 8),), ((2, 9),)] and each(found, "closed_periods") == [(2,), (2,)]
    assert read(ITEMS, sales(50, "B"), period="week").problem.periods[0] == "2025-03-17"  # ends on a Friday


def test_after_a_partial_month_the_periods_run_from_today():
    items = ITEMS.assign(in_transit=[8, 9], arrival_period=["2025-06-05", "2025-06-20"])
    found = read(items, sales(161, "D", "2025-01-01"), period="month")  # up to June 10
    assert found.problem.periods[:2] == ("2025-06-11", "2025-07-11") and found.history.length == 5
    assert each(found, "in_transit") == [((1, 8),), ((2, 9),)]
    assert re.search("'tea' were due before 2025-06-11, and are taken to arrive now", warned(found))


def test_an_open_order_without_a_date_comes_within_the_lead_time():
    found = read(ITEMS.assign(lead_time_days=21, **{"On order": [8, 9], "ETA": ["2025-06-02", ""]}))
    assert each(found, "in_transit") == [((2, 8),), ((3, 9),)] and "open orders of 'jam' arrive" in warned(found)


def test_the_list_says_what_is_ordered_and_other_items_are_kept_to_learn_from():
    found = read(history=sales(oil=7, tea=10))
    assert found.history.names == ("tea", "jam", "oil") and found.history.demand()[:, 0].tolist() == [10, 0, 7]
    assert "does not have: 'jam'" in warned(found) and "does not have: 'oil'" in warned(found)
    with pytest.raises(InputError, match="'007' is not in .* same as '7'"):
        read(ITEMS.assign(item=["7", "jam"]), sales(**{"007": 1, "jam": 1}))


def test_one_supplier_can_be_picked_without_a_warning():
    found = read(SOURCED, suppliers=SUPPLIERS, where="supplier=Fruit")
    assert found.problem.names == ("jam",) and not warned(found)


def test_each_store_is_ordered_for_apart():
    history = pd.concat([sales().assign(store="n"), sales(tea=1, jam=2).assign(store="s")], ignore_index=True)
    found = read(SOURCED.drop(columns="Stock"), history, by="store", suppliers=SUPPLIERS)
    assert found.problem.names == ("tea @ n", "tea @ s", "jam @ n", "jam @ s")
    assert found.history.net[:, 0].tolist() == [10, 1, 4, 2] and each(found, "lead_time") == [1, 1, 2, 2]


@pytest.mark.parametrize(("stock", "weeks", "is_known"), [(0, 4, False), (3, 4, True), (-3, 4, True), (0, 20, True)])
def test_closing_zeros_are_a_stock_out_if_the_shelf_is_empty(stock, weeks, is_known):
    history = read(ITEMS.assign(Stock=stock), sales(60, tea=[50] * (60 - weeks) + [0] * weeks, jam=4)).history
    demand, found = history.observations(1)
    assert np.isnan(demand).sum() == (0 if is_known else weeks) and "'tea'" in found.warnings[0]
    assert not np.isnan(history.head(59).observations(1)[0]).any()


def test_findings_on_the_history_name_only_listed_items():
    found = read(history=sales(60, tea=9, jam=4, oil=[50] * 50 + [0] * 10))
    assert not found.history.observations(1)[1].warnings


def test_units_are_whole_unless_sales_or_packs_are_not():
    items = pd.DataFrame(
        {"item": list("abcd"), "unit_cost": 1, "pack_size": [None, None, 0.5, None], "MOQ": [0, 0, 0, 5]}
    )
    found = read(items, sales(30, a=3, b=2.5, c=3, d=2.5), period="month")  # sevenths of a week are not fractions
    assert found.whole.tolist() == [True, False, False, True] and "'b': sold in fractions" in noted(found)


def test_an_earlier_day_is_as_if_the_history_had_ended_there():
    history = sales(30, tea=[*range(29), 0.5], jam=4)
    earlier, then = read(history=history).as_of(20), read(history=history[history["date"] < "2025-05-26"])
    assert earlier.problem == then.problem and earlier.whole.all()
    assert np.array_equal(earlier.history.net, then.history.net)


def test_the_users_own_forecast_keeps_its_periods():
    demand = sales(6).rename(columns={"quantity": "mean"})
    found = read_situation(ITEMS, demand=demand, holding_rate=0.2, period="week")
    assert found.history is None and found.problem.periods[0] == "2025-01-06" and found.problem.horizon == 6
    assert found.problem.h == pytest.approx([0.028, 0.014]) and each(found, "lead_time") == [1, 2]
    with pytest.raises(InputError, match="not summed to months"):
        read_situation(ITEMS, demand=demand, period="month")
    assert "no order for 'jam' can arrive" in warned(
        read_situation(ITEMS.assign(lead_time_days=[7, 42]), demand=demand)
    )


def test_a_plan_reads_the_same_columns_but_assumes_nothing():
    demand = sales(10, "B").rename(columns={"quantity": "mean"})
    items = ITEMS.assign(order_cost=1, holding_rate=0.2, lost_sale_cost=4, unit_size=0.5, truck_capacity=33)
    problem = read_problem(items, demand, 60)
    assert problem.lead_times.tolist() == [5, 8] and problem.h[0] == pytest.approx(0.028 / 5)  # weekdays only
    assert problem.charge == Charge(60, truck_capacity=33) and problem.unit_sizes.tolist() == [0.5, 0.5]
    for name in "order_cost", "holding_rate", "lost_sale_cost":
        with pytest.raises(InputError, match="there is no column"):
            read_problem(items.drop(columns=name), demand, 60)


def test_terms_are_the_same_from_either_table_or_a_sheet(tmp_path):
    expected = {"Leaf": Charge(60), "Fruit": Charge(30, min_order_value=500)}
    assert read(SOURCED, suppliers=SUPPLIERS).problem.charges() == expected
    assert read(SOURCED.merge(SUPPLIERS)).problem.charges() == expected
    exported = pd.DataFrame(
        {"Name": ["FRUIT", "leaf"], "Fixed cost": [30, 60], "Minimum order": ["€500", "none"], "City": "x"}
    )
    assert read(SOURCED, suppliers=exported).problem.charges() == expected
    with pd.ExcelWriter(book := tmp_path / "shop.xlsx") as writer:
        for name, sheet in ("Suppliers", SUPPLIERS), ("Stock", SOURCED), ("Sales", sales()):
            sheet.to_excel(writer, sheet_name=name, index=False)
    for suppliers in None, book, f"{book}#Suppliers":
        found = read(book, book, suppliers=suppliers)
        assert found.problem.charges() == expected and not warned(found)


def test_an_item_takes_from_its_supplier_what_its_own_row_lacks():
    items = SOURCED.assign(lead_time_days=[None, 10], fill_rate=[None, 0.9])
    found = read(items, suppliers=SUPPLIERS.assign(lead_time_weeks=[5, 3], lost_sale_cost=2))
    assert (each(found, "lead_time"), each(found, "lost_sale_cost")) == ([3, 2], [2, None]) and not warned(found)


def test_a_supplier_that_the_table_lacks_needs_a_joint_cost():
    suppliers = SUPPLIERS.assign(supplier=["Fruit", "Leafs"])
    with pytest.raises(InputError, match="no joint cost for 'Leaf', which the suppliers DataFrame does not have"):
        read(SOURCED, suppliers=suppliers)
    found = read(SOURCED, suppliers=suppliers, joint_cost=9)
    assert found.problem.joint_cost == {"Leaf": 9, "Fruit": 30}
    assert "If 'Leaf' is the same as 'Leafs'" in warned(found)


def test_a_single_supplier_needs_no_column_in_the_items():
    assert read(suppliers=SUPPLIERS[:1]).problem.charge == Charge(30, min_order_value=500)


@pytest.mark.parametrize(
    ("items", "suppliers", "message"),
    [
        (ITEMS, SUPPLIERS, "no column 'supplier' to say who"),
        (SOURCED, SUPPLIERS.assign(supplier=["a", "b"]), "no row for 'Leaf', 'Fruit'"),
        (SOURCED, SUPPLIERS.assign(supplier=["Leaf", "leaf"]), "row 1, column 'supplier': 'leaf' has a row already"),
        (SOURCED.assign(joint_cost=60), SUPPLIERS, "row 0, column 'joint_cost': 30 differs from 60"),
        (SOURCED, SUPPLIERS.rename(columns={"min_order_value": "Min order"}), "must be a value"),
        (SOURCED, SUPPLIERS.rename(columns={"joint_cost": "joint_cots"}), "may be meant as the column 'joint_cost'"),
        (SOURCED, SUPPLIERS.assign(**{"Free delivery over": [900, "never"]}), "may be meant as .*'free_freight_value'"),
        (SOURCED, SUPPLIERS.assign(fill_rate=95), "suppliers DataFrame, row 0, column 'fill_rate'.*0.95"),
        (SOURCED, SUPPLIERS.assign(freight_cost=-1), "row 0, column 'freight_cost'.*0 or more"),
        (SOURCED[["item", "unit_cost", "supplier"]], SUPPLIERS.assign(lead_time=[1, None]), "'Leaf', has a lead time"),
    ],
)
def test_faults_of_a_suppliers_table(items, suppliers, message):
    with pytest.raises(InputError, match=message):
        read(items, suppliers=suppliers)


@pytest.mark.parametrize("header", ["pack_size", "closed_periods", "Handling fee", "lead_time"])
def test_a_suppliers_column_that_has_no_effect_is_named(header):
    assert header in warned(read(SOURCED, suppliers=SUPPLIERS.assign(**{header: 3})))


@pytest.mark.skipif(not (SHARED / "real").is_dir(), reason="the real sales data is not beside the checkout")
def test_a_manufacturers_tables_are_read_under_their_own_headers():
    tables = [SHARED / f"real/panels/manufacturer{part}.csv" for part in ("_items", "")]
    found = read_situation(*tables, column="order_cost=fixed_cost_per_order_eur", uses_stock=False)
    given, problem = pd.read_csv(tables[0]), found.problem
    assert problem.h == pytest.approx(given["holding_eur_per_unit_year"] * 7 / 365) and set(problem.k) == {5}
    assert each(found, "lead_time") == given["lead_time_weeks"].tolist()
    assert each(found, "min_order") == given["moq_units"].tolist()
    assert problem.unit_costs == pytest.approx(given["cost_price_eur"]) and not warned(found)
