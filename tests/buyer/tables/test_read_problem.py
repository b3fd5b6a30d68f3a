"""From the items and demand tables to a problem."""

import csv
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from places import SHARED

from jrp_buyer.reports.csv_files import write_demand
from jrp_buyer.tables import reader
from jrp_buyer.tables.history import read_history
from jrp_buyer.tables.problems import read_problem
from jrp_lib.demand import NegativeBinomial, Normal, Poisson
from jrp_lib.errors import InputError, LimitError
from jrp_lib.problem import Item, Problem

REAL = SHARED / "real"
ITEMS = "item,order_cost,holding_cost,backorder_cost\n007,10,1,5\ntea,20,0.5,8\n"
LONG = "item,period,mean\n007,1,3\n007,2,0\n007,3,4.5\ntea,1,6\ntea,2,7\ntea,3,8\n"
WEEKS = ["2025-01-06", "2025-01-13", "2025-01-20"]
DATED = f"period,007,tea\n{WEEKS[0]},3,6\n{WEEKS[1]},0,7\n{WEEKS[2]},4.5,8\n"
EXPECTED = Problem([Item("007", Poisson([3, 0, 4.5]), 10, 1, 5), Item("tea", Poisson([6, 7, 8]), 20, 0.5, 8)], 45)


@pytest.fixture
def read(tmp_path):
    def read(items=ITEMS, demand=LONG, joint_cost=45, **options):
        (tmp_path / "items.csv").write_text(items, encoding="utf-8")
        (tmp_path / "demand.csv").write_text(demand, encoding="utf-8")
        return read_problem(tmp_path / "items.csv", tmp_path / "demand.csv", joint_cost, **options)

    return read


def plus(text, **columns):
    """A table with further columns."""
    lines = text.splitlines()
    for name, cells in columns.items():
        lines = [f'{line},"{cell}"' for line, cell in zip(lines, [name, *cells], strict=True)]
    return "\n".join(lines) + "\n"


def days(*dates):
    return "period,007,tea\n" + "".join(f"2025-{day},1,1\n" for day in dates)


@pytest.mark.parametrize(
    "demand",
    [
        LONG,
        "mean,period,item\n8,3,tea\n0,2,007\n6,1,tea\n4.5,3,007\n7,2,tea\n3,1,007\n",
        "item,1,2,3\ntea,6,7,8\n007,3,0,4.5\n",
        "item,description,3,1,2,mean\ntea,green,8,6,7,7\n007,gun,4.5,3,0,2.5\n",
        ",1,2,3\n007,3,0,4.5\ntea,6,7,8\n",
        "period,tea,007\n1,6,3\n2,7,0\n3,8,4.5\n",
        "Period, TEA ,007,remark\n1,6,3,x\n2,7,0,\n3,8,4.5,\n",
        ",tea,007\n1,6,3\n2,7,0\n3,8,4.5\n",
    ],
)
def test_every_layout_gives_the_same_problem(read, demand):
    assert read(demand=demand) == EXPECTED


def test_dataframes():
    items = pd.DataFrame({"item": ["007", "tea"], "order_cost": [10, 20], "holding_cost": [1, 0.5]})
    items["backorder_cost"] = pd.array([5, 8], dtype="Int64")
    wide = pd.DataFrame({"007": [3, 0, 4.5], "tea": [6, 7, 8]}, index=pd.to_datetime(WEEKS))
    long = wide.rename_axis(index="period", columns="item").stack().rename("mean")
    for demand in wide, wide.T, long.to_frame(), long.reset_index().sample(frac=1, random_state=0):
        assert read_problem(items, demand, 45) == replace(EXPECTED, periods=WEEKS)
    assert read_problem(items.set_index("item"), wide.set_axis([1, 2, 3]), 45) == EXPECTED
    with pytest.raises(InputError, match="no column 'item' or 'period'"):
        read_problem(items, wide.reset_index(drop=True), 45)
    with pytest.raises(InputError, match="items DataFrame, row 1, column 'order_cost': the cell is empty"):
        read_problem(items.assign(order_cost=[1, np.nan]), wide, 45)
    with pytest.raises(InputError, match="path or a DataFrame"):
        read_problem([1], wide, 45)


def test_one_workbook_holds_both_tables(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        for name, text in ("First", LONG), ("Second", ITEMS):
            pd.DataFrame(csv.reader(text.splitlines())).to_excel(book, sheet_name=name, header=False, index=False)
    assert read_problem(path, path, 45) == EXPECTED


def test_items_may_be_named_like_columns(read):
    items = ITEMS.replace("007", "product").replace("tea", "forecast")
    for demand in "item,period,mean\nproduct,1,3\nforecast,1,6\n", "period,product,forecast\n1,3,6\n":
        assert [item.demand.mean[0] for item in read(items, demand).items] == [3, 6]


def test_periods_keep_their_spelling_and_sort_as_dates(read):
    problem = read(demand="item,3 Feb 2025,27 Jan 2025\n007,1,2\ntea,3,4\n")
    assert problem.periods == ("27 Jan 2025", "3 Feb 2025") and problem.items[0].demand == Poisson([2, 1])


@pytest.mark.parametrize(
    "dates", [("01-31", "02-28", "03-31"), ("01-01", "04-01", "07-01"), ("01-09", "01-10", "01-13"), ("01-06",)]
)
def test_months_quarters_and_working_days_are_consecutive(read, dates):
    assert read(demand=days(*dates)).horizon == len(dates)


def test_the_distribution_is_chosen_as_documented(read, caplog):
    def demands(*arguments):
        return [item.demand for item in read(*arguments).items]

    spread = plus(LONG, sd=[2, 0, 3, 4, 4, 4])
    counts = plus(spread, distribution=["Negative Binomial"] * 3 + ["normal"] * 3)
    assert demands(ITEMS, spread) == [Normal([3, 0, 4.5], [2, 0, 3]), Normal([6, 7, 8], 4)]
    assert demands(ITEMS, counts) == [NegativeBinomial([3, 0, 4.5], [2, 0, 3]), Normal([6, 7, 8], 4)]
    assert not caplog.text
    assert demands(plus(ITEMS, distribution=["", "poisson"]), counts)[1] == Poisson([6, 7, 8])
    assert "ignored the sd of 'tea'" in caplog.text
    assert demands(ITEMS, plus(LONG, sd=[2, "", 3, "", "", ""])) == [Normal([3, 0, 4.5], [2, 0, 3]), Poisson([6, 7, 8])]
    rounded = demands(plus(ITEMS, distribution=["negative_binomial", ""]), plus(LONG, sd=[1.73, 0, 2.12, 1, 1, 1]))
    assert rounded[0].variance == pytest.approx([3, 0, 4.5])


def test_ordering_rules(read):
    items = plus(
        ITEMS.replace("1,5", "1,"),
        service_level=["97.5%", ""],
        lead_time=[1, 0],
        initial_stock=["(4)", "1,200"],
        pack_size=[6, ""],
        min_order=["", 10],
        unit_cost=["$2.50", ""],
        in_transit=["1,500; 20", 0],
        arrival_period=["13 Jan 2025; Jan 15, 2025", ""],
        closed_periods=["1, 3", f"{WEEKS[1]}; 2025-12-25"],
    )
    first, second = read(items, DATED).items
    rules = {"service_level": 0.975, "pack_size": 6, "unit_cost": 2.5, "closed_periods": (1, 3)}
    assert first == Item("007", first.demand, 10, 1, None, 1, -4, in_transit=[(2, 1500), (3, 20)], **rules)
    assert second == Item("tea", second.demand, 20, 0.5, 8, 0, 1200, min_order=10, closed_periods=[2])


def test_closed_weekdays(read):
    problem = read(plus(ITEMS, closed_periods=["Sat, Sunday", ""]), days("01-10", "01-11", "01-12", "01-13"))
    assert [item.closed_periods for item in problem.items] == [(2, 3), ()]


def test_commas_separate_dates_but_not_the_parts_of_one(read):
    problem = read(plus(ITEMS, closed_periods=["Monday, January 13, 2025", f"{WEEKS[0]}, {WEEKS[2]}"]), DATED)
    assert [item.closed_periods for item in problem.items] == [(2,), (1, 3)]


def test_a_delivery_after_the_horizon_arrives_after_it(read):
    problem = read(plus(ITEMS, in_transit=[5, 5], arrival_period=["2025-06-01", WEEKS[0]]), DATED)
    assert [item.in_transit for item in problem.items] == [((4, 5),), ((1, 5),)]


def test_each_supplier_has_its_joint_cost(read):
    items = plus(ITEMS, supplier=["Acme", "Bolt"])
    assert read(items, joint_cost=45).joint_cost == 45
    assert read(items, joint_cost={"Acme": 1, "Bolt": 2}).joint_cost == {"Acme": 1, "Bolt": 2}
    assert read(plus(items, joint_cost=[1, 2]), joint_cost=None).joint_cost == {"Acme": 1, "Bolt": 2}
    assert read(plus(items, joint_cost=[0, ""]), joint_cost=45).joint_cost == {"Acme": 0, "Bolt": 45}
    assert read(plus(ITEMS, joint_cost=[45, ""]), joint_cost=None) == EXPECTED
    for table, joint_cost, message in (
        (items, {"Acme": 1}, "row 3.*no joint cost for 'Bolt'"),
        (items, {"Acme": 1, "Bolt": 2, "Cog": 3}, "'Cog' has a joint cost but no items"),
        (ITEMS, {"Acme": 1}, "no column 'supplier'"),
        (ITEMS, None, "--joint-cost K"),
        (plus(ITEMS, joint_cost=[1, 2]), None, "row 3, column 'joint_cost'.*one joint cost"),
        (plus(ITEMS, joint_cost=[-1, -1]), None, "row 2, column 'joint_cost'.*0 or more"),
    ):
        with pytest.raises(InputError, match=message):
            read(table, joint_cost=joint_cost)


ITEM_FAULTS = {
    r"row 3, column 'holding_cost'.*0 or more": ITEMS.replace("0.5", "-0.5"),
    r"row 3, column 'holding_cost'.*percentage": ITEMS.replace("0.5", "20%"),
    r"row 2, column 'backorder_cost': the cell is empty": ITEMS.replace("1,5", "1,"),
    r"no column 'backorder_cost'": "item,order_cost,holding_cost\n007,1,1\ntea,1,1\n",
    r"no column 'holding_cost'.*Rename 'holdng_cost'": ITEMS.replace("holding", "holdng"),
    r"row 4, column 'item': 'tea' is already given in row 3": ITEMS + "tea,1,1,1\n",
    r"row 3, column 'lead_time'.*whole number": plus(ITEMS, lead_time=[1, 1.5]),
    r"row 3, column 'lead_time': the cell is empty.*--missing zero": plus(ITEMS, lead_time=[1, ""]),
    r"row 2, column 'fill_rate'.*exactly one": plus(ITEMS, fill_rate=[0.9, ""]),
    r"row 2, column 'fill_rate'.*95% as 0.95": plus(ITEMS.replace("1,5", "1,"), fill_rate=[95, ""]),
    r"row 3, column 'distribution': 'gamma'": plus(ITEMS, distribution=["", "gamma"]),
    r"row 3, column 'supplier': the cell is empty": plus(ITEMS, supplier=["Acme", ""]),
    r"row 3, column 'supplier'.*Spell them alike": plus(ITEMS, supplier=["Acme", "ACME."]),
    r"column 'sd'.*belongs in the demand table": plus(ITEMS, sd=[1, 1]),
    r"Add a column 'arrival_period'": plus(ITEMS, in_transit=[5, 0]),
    r"row 2.*2 quantities in transit and 1 arrival": plus(ITEMS, in_transit=["5; 6", ""], arrival_period=[2, ""]),
    r"row 2, column 'arrival_period'.*before the first": plus(ITEMS, in_transit=[5, 5], arrival_period=[0, 1]),
    r"row 2, column 'closed_periods'.*numbered": plus(ITEMS, closed_periods=[WEEKS[0], ""]),
    r"row 2, column 'closed_periods'.*no weekdays": plus(ITEMS, closed_periods=["Sun", ""]),
}
DEMAND_FAULTS = {
    r"row 2, column 'item': item '7' is not in .*items.csv.*same as '007'": LONG.replace("007", "7"),
    r"item 'x' is not in .*nor is any other": LONG.replace("007", "x").replace("tea", "y"),
    r"row 8.*item 'tea' in period 2 is already given in row 6": LONG + "tea,2,7\n",
    r"item 'tea' has no row for period 2.*--missing zero": LONG.replace("tea,2,7\n", ""),
    r"row 3, column 'tea': the cell is empty": DATED.replace(",7", ","),
    r"row 6, column 'mean': -7 is negative": LONG.replace(",7", ",-7"),
    r"row 6, column 'mean'.*over the limit": LONG.replace(",7", ",1e10"),
    r"row 4, column 'period': period 3 is missing": LONG.replace(",3,", ",4,"),
    r"there is a period 0": "item,0,1\n007,1,1\ntea,1,1\n",
    r"row 4.*2025-01-27 follows 2025-01-13": days("01-06", "01-13", "01-27"),
    r"2025-01-09 follows 2025-01-07": days("01-06", "01-07", "01-09"),
    r"2025-04-01 follows 2025-02-01": days("01-01", "02-01", "04-01"),
    r"column '2025-01-32'.*not a period": "item,2025-01-31,2025-01-32\n007,1,1\ntea,1,1\n",
    r"row 6, column 'sd'.*needs an sd": plus(LONG, sd=[1, 1, 1, 1, "", 1]),
    r"row 2, column 'sd'.*sd² >= mean": plus(LONG, sd=[1, 0, 9, 9, 9, 9], distribution=["negative_binomial"] * 6),
    r"row 3, column 'distribution'.*one distribution": plus(LONG, distribution=["poisson", "normal", *[""] * 4]),
    r"column 'stdev'.*meant as the column 'sd'": plus(LONG, stdev=[1] * 6),
    r"column 'sd': a wide table holds only means": "item,1,2,sd\n007,1,1,1\ntea,1,1,1\n",
}


@pytest.mark.parametrize("message", ITEM_FAULTS)
def test_faults_in_items(read, message):
    with pytest.raises(InputError, match=f"^[^,]*items.csv.*{message}"):
        read(items=ITEM_FAULTS[message])


@pytest.mark.parametrize("message", DEMAND_FAULTS)
def test_faults_in_demand(read, message):
    with pytest.raises(InputError, match=f"^[^,]*demand.csv.*{message}"):
        read(demand=DEMAND_FAULTS[message])


@pytest.mark.parametrize("name", ["lead_tme", "Lead time (business days)", "supplier_lead_time", "suplier"])
def test_a_near_miss_is_refused_until_ignored(read, name):
    items = plus(ITEMS, **{name: [1, 1]})
    with pytest.raises(InputError, match="may be meant as the column .* Rename it .*--ignore-columns"):
        read(items)
    assert read(items, ignore_columns=[name]) == EXPECTED


def test_extra_columns_are_ignored_aloud(read, caplog):
    extra = dict.fromkeys(("description", "unit_price", "category", "notes", "name"), "xy")
    assert read(plus(ITEMS, **extra)) == EXPECTED
    assert "ignored the columns 'description', 'unit_price'" in caplog.text


def test_missing_zero(read):
    items = plus(ITEMS, lead_time=["", 0], initial_stock=[0, ""])
    for demand in LONG.replace("007,2,0\n", ""), LONG.replace("007,2,0", "007,2,"):
        assert read(items, demand, missing="zero") == EXPECTED


def test_too_many_periods_are_refused(read):
    with pytest.raises(LimitError, match="demand.csv: 1,001 periods"):
        read(demand="period,007,tea\n" + "".join(f"{t},1,1\n" for t in range(1, 1002)))


def test_too_many_rows_are_refused_while_reading(read, monkeypatch):
    monkeypatch.setattr(reader, "MAX_ITEM_PERIODS", 5)
    with pytest.raises(LimitError, match="demand.csv is over the limit of 5 rows"):
        read(demand=LONG + "tea,1,1\n" * 200)
    with pytest.raises(LimitError, match="demand.csv is over the limit of 10 cells"):
        read(demand=DATED)


def test_a_written_forecast_reads_back(tmp_path):
    names = ["=SUM(A1)", "'=x", "007", 'é;,"', "NA"]
    demand = pd.DataFrame({"item": names, "period": pd.Timestamp(WEEKS[0]), "mean": 2.125, "sd": 1 / 3})
    items = pd.DataFrame({"item": names, "order_cost": 1, "holding_cost": 1, "backorder_cost": 1})
    write_demand(demand, tmp_path / "demand.csv")
    assert read_problem(items, tmp_path / "demand.csv", 1) == read_problem(items, demand, 1)


CELLS = st.sampled_from(
    ["", "0", "-1", "1e308", "1,234", "0,5", "9" * 400, "95%", "007", "tea", "Total", "item", "period", "mean", "sd"]
    + ["poisson", "Sun", "1; 2", ";", "01/02/2025", "Feb 30", "2025-01-06", "9999-12-31", "\0", "=", '"', "²", "٣"]
)
RULED = plus(
    ITEMS,
    lead_time=[1, 0],
    supplier="AB",
    joint_cost=[1, 2],
    in_transit=[5, ""],
    arrival_period=[2, ""],
    closed_periods=[1, 2],
    distribution=["", "poisson"],
)


@settings(max_examples=400)
@given(
    st.sampled_from([plus(LONG, sd=[1] * 6), DATED, "item,1,2,3\ntea,6,7,8\n007,3,0,4.5\n"]),
    st.lists(st.tuples(st.booleans(), st.integers(0, 6), st.integers(0, 11), CELLS | st.text(max_size=4)), max_size=3),
    st.sampled_from([None, "zero"]),
)
def test_any_edit_gives_a_problem_or_a_clear_error(tmp_path_factory, demand, edits, missing):
    tables = [list(csv.reader(text.splitlines())) for text in (RULED, demand)]
    for which, row, column, cell in edits:
        line = tables[which][row % len(tables[which])]
        line[column % len(line)] = cell
    paths = [tmp_path_factory.getbasetemp() / name for name in ("a.csv", "b.csv")]
    for path, lines in zip(paths, tables, strict=True):
        with path.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(lines)
    try:
        assert read_problem(*paths, joint_cost=45, missing=missing).n_items in (1, 2)
    except InputError as error:
        assert str(error).startswith(tuple(map(str, paths))) and "\n" not in str(error)


@pytest.mark.skipif(not REAL.is_dir(), reason="the real data sets are not beside this checkout")
def test_real_files_agree_with_pandas():
    problem = read_problem(REAL / "restaurant_items.csv", REAL / "restaurant_forecast.csv", joint_cost=45)
    forecast = pd.read_csv(REAL / "restaurant_forecast.csv").groupby("item")
    for item in problem.items:
        assert item.demand == Normal(*forecast.get_group(item.name)[["mean", "sd"]].to_numpy().T)
    sales = read_history(REAL / "retail_weekly_sales.csv")
    expected = pd.read_csv(REAL / "retail_weekly_sales.csv", dtype={"item": str}, parse_dates=["date"])
    pd.testing.assert_frame_equal(sales, expected, check_dtype=False)
    daily = read_history(REAL / "restaurant_daily_demand.csv").groupby("item")["quantity"].sum()
    assert daily.to_dict() == pd.read_csv(REAL / "restaurant_daily_demand.csv", index_col=0).sum().to_dict()


@pytest.mark.parametrize(
    ("name", "meant"),
    [("Lot size", "pack_size"), ("LT", "lead_time"), ("K", "joint_cost")],
)
def test_a_near_miss_names_the_column_that_it_means(read, name, meant):
    with pytest.raises(InputError, match=f"meant as the column '{meant}'"):
        read(plus(ITEMS, **{name: [1, 1]}))


def test_zeros_in_place_of_blanks(read):
    assert read(plus(ITEMS, in_transit=[0, 0], arrival_period=[0, 0], pack_size=[0, 0])) == EXPECTED
    assert read(plus(ITEMS, in_transit=[0, ""])) == EXPECTED
    assert read(plus(ITEMS, in_transit=[0, 5], arrival_period=[0, 2])).items[1].in_transit == ((2, 5),)


@pytest.mark.parametrize(
    ("tables", "remedy"),
    [
        ({"items": plus(ITEMS, in_transit=[0, 5])}, "row 3, column 'in_transit'.*Add a column 'arrival_period'"),
        ({"items": plus(ITEMS, closed_periods=["1-2", ""])}, "semicolons"),
        ({"items": plus(ITEMS, closed_periods=["", "2 3"])}, "semicolons"),
        ({"demand": "item,14,15\n007,1,2\ntea,3,4\n"}, "Renumber"),
        ({"items": plus(ITEMS, cv=[0.3] * 2)}, "belongs in the demand table"),
    ],
)
def test_the_remedy_fits_the_fault(read, tables, remedy):
    with pytest.raises(InputError, match=remedy):
        read(**tables)
