"""Histories are read for what they mean: roles from header and contents, and the columns that are left over."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from places import SHARED

from jrp_buyer.sales.forecasting import forecast
from jrp_buyer.sales.history import tabulate
from jrp_buyer.tables.history import read_history
from jrp_lib.errors import InputError

WEEKS = pd.date_range("2025-01-06", periods=12, freq="7D")
ITEMS, DATES = ["tea", "jam"] * 12, list(WEEKS.repeat(2).strftime("%Y-%m-%d"))
UNITS = np.array([3, 5, 4, 7] * 6)
TRUTH = {"tea": 42, "jam": 72}


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        text = table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False)
        (tmp_path / "sales.csv").write_text(text, encoding="utf-8")
        return read_history(tmp_path / "sales.csv", **options)

    return read


def totals(sales):
    return sales.groupby("item")["quantity"].sum().to_dict()


def said(sales, kind="warnings"):
    return " ".join(sales.attrs[kind])


def lines(**columns):
    return {"item": ITEMS, "date": DATES, "quantity": UNITS} | columns


def cycle(*values):
    return list(np.resize(np.array(values, dtype=object), 24))


@pytest.mark.parametrize(
    "table",
    [
        {"Date": DATES, "Product": ITEMS, "Units Sold": UNITS, "Price": 4, "Sales": [f"${4 * n}" for n in UNITS]},
        {"Date": DATES, "Product": ITEMS, "Sales": 4 * UNITS, "Pieces": UNITS},
        {"Date": DATES, "Product": ITEMS, "Sales": UNITS, "Price": 2.5, "Revenue": 2.5 * UNITS},
        {"Name": [f"#{n}" for n in range(24)], "date": DATES, "quantity": UNITS, "Part code": ITEMS},
        {"Date": [f"{d} 09:{n:02}" for n, d in enumerate(DATES)], "Article": ITEMS, "Sold": UNITS, "Unit Price": 3.5},
        {"unique_id": ITEMS, "ds": DATES, "y": UNITS},
        {"ds": DATES, "unique_id": ITEMS, "y": UNITS},
        {"Belegdatum": DATES, "Artikelnummer": ITEMS, "Menge": UNITS, "Umsatz": 2 * UNITS},
        {"ORDERDATE": DATES, "SHIPDATE": DATES[::-1], "PRODUCTCODE": ITEMS, "QUANTITYORDERED": UNITS},
        {"Item": cycle(10, 20, 30), "Material": ITEMS, "Posting Date": DATES, "Qty": UNITS},
        {"SKU": "", "Item Name": ITEMS, "Date": DATES, "Units": "kg", "Qty Sold": UNITS},
        {"when": DATES, "sku": ITEMS, "qty": UNITS, "State": cycle("NY", "CA", "TX"), "Customer": cycle(*"abcde")},
    ],
    ids=lambda table: ",".join(table),
)
def test_roles_follow_from_header_and_contents(read, table):
    sales = read(table)
    assert totals(sales) == TRUTH and list(sales["date"].unique()) == list(WEEKS)
    assert sales.attrs["warnings"] == ()


@pytest.mark.parametrize(
    ("table", "message", "column"),
    [
        (
            {"sku": ITEMS, "date": DATES, "Qty Ordered": UNITS, "Qty Shipped": 1},
            "'Qty Ordered' and 'Qty Shipped'",
            "quantity=Qty Ordered",
        ),
        (
            {"sku": ITEMS, "Ship Date": DATES, "Date Paid": DATES[::-1], "qty": UNITS},
            "'Date Paid' and 'Ship Date'",
            "date=Ship Date",
        ),
        ({"Alpha": ITEMS, "Beta": cycle(*"xyz"), "date": DATES, "qty": UNITS}, "'Alpha' and 'Beta'", "item=Alpha"),
        (
            {"sku": ITEMS, "date": DATES, "Sales": [f"${n}" for n in UNITS]},
            "'Sales' seems to be money",
            "quantity=Sales",
        ),
        ({"sku": ITEMS, "date": DATES, "Sales": UNITS, "Price": UNITS}, "'Sales' seems to be money", "quantity=Sales"),
        ({"sku": ITEMS, "date": DATES, "Net Sales": UNITS}, "'Net Sales' seems to be money", "quantity=Net Sales"),
        ({"sku": ITEMS, "date": DATES, "Sales ($)": UNITS}, "seems to be money", "quantity=Sales ($)"),
    ],
)
def test_what_the_evidence_leaves_open_is_refused_with_the_flag_that_settles_it(read, table, message, column):
    with pytest.raises(InputError, match=f'sales.csv.*{re.escape(message)}.*--column "{re.escape(column)}"'):
        read(table)
    sales = read(table, column=column)
    assert totals(sales) == TRUTH and sales.attrs["warnings"] == ()


def test_one_of_two_kinds_of_sales_is_not_guessed(read):
    with pytest.raises(InputError, match="'Retail Sales' and 'Warehouse Sales' could both be"):
        read({"sku": ITEMS, "date": DATES, "Retail Sales": UNITS, "Warehouse Sales": 2})


def test_a_wide_table_may_have_calendar_columns_that_are_named_better_than_its_dates(read):
    sales = read("datum,a,b,Year,Month,Weekday Name\n" + "".join(f"2025-01-0{d},1,2,2025,1,x\n" for d in range(1, 7)))
    assert totals(sales) == {"a": 6, "b": 12} and sales["date"].nunique() == 6


def test_a_date_that_is_said_to_be_unknown_is_left_out_but_an_empty_one_is_refused(read):
    text = pd.DataFrame(lines()).to_csv(index=False)
    assert totals(sales := read(text + "tea,NA,9\n")) == TRUTH and "1 row is not known" in said(sales)
    with pytest.raises(InputError, match="row 26, column 'date': the cell is empty"):
        read(text + "tea,,9\n")


@pytest.mark.parametrize(
    "column",
    [
        {"Tender": cycle("Credit", "Cash")},
        {"Paid by": cycle("Invoice", "Transfer")},
        {"Serving": cycle("Draft", "Bottle")},
        {"Transaction Type": "Purchase"},
        {"Cancel Date": "2025-12-31"},
    ],
    ids=lambda column: next(iter(column)),
)
def test_words_that_only_sound_like_a_status_drop_nothing(read, column):
    assert totals(read(lines(**column))) == TRUTH


def test_order_numbers_are_never_the_items(read):
    with pytest.raises(InputError, match="no column 'item'"):
        read({"Name": [f"#{n}" for n in range(24)], "date": DATES, "quantity": UNITS})


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        ({"Thing": ITEMS, "date": DATES, "qty": UNITS}, "'Thing'.*a guess"),
        (lines(store=cycle(1, 1, 2, 2)), "'store'.*added up over '1', '2'.*--by store"),
        (lines(Size=cycle("S", "S", "L", "L")), "'Size'.*added up"),
        (lines(UOM=cycle("Nos", "Nos", "Box", "Nos")), "'UOM'.*different units.*'tea'"),
        (lines(Status=cycle("paid", "limbo")), "'Status'.*12 rows with 'limbo' counted as sales.*--where"),
        (lines(Currency=cycle("EUR", "USD")), "'Currency'.*'EUR', 'USD'"),
        (lines(**{"Qty Returned": cycle(0, 2)}), "'Qty Returned'.*24 units were not taken off"),
        (lines(**{"Units Sold": 1}), "'Units Sold'.*differs from 'quantity'"),
        (lines(**{"Stock Qty": 100}), "'Stock Qty'.*differs from 'quantity'"),
    ],
)
def test_a_leftover_column_that_matters_is_named_in_a_warning(read, table, warning):
    sales = read(table)
    assert totals(sales) == TRUTH and len(sales.attrs["warnings"]) == 1 and re.search(warning, said(sales))
    assert sales.attrs["notes"][0] == sales.attrs["warnings"][0]


def test_a_split_under_an_unknown_header_is_found_by_its_contents(read):
    frame = pd.DataFrame(lines())
    assert "'Zweig'" in said(read(pd.concat([frame.assign(Zweig="n"), frame.assign(Zweig="s")])))


def test_sales_with_cents_are_doubted(read):
    assert "looks like money" in said(read({"sku": ITEMS, "date": DATES, "sales": UNITS * 1.99}))


@pytest.mark.parametrize(
    ("column", "tea"),
    [
        ({"Order Status": cycle("completed", "wc-processing", "Cancelled", "on-hold")}, 18),
        ({"Whatever": cycle("Paid", "Paid", "VOIDED", "Paid")}, 18),
        ({"Cancelled at": cycle("", "", "2025-06-01 10:00", "")}, 18),
        ({"is_void": cycle(0, 0, 1, 0)}, 18),
        ({"Status": cycle("partially_refunded", "paid", "refunded", "pending")}, 18),
        ({"Transaction Type": cycle("Sale", "Sale", "Transfer", "Sale")}, 18),
        ({"Transaction Type": cycle("Sale", "Sale", "Return", "Sale")}, 18 - 24),
    ],
)
def test_only_sales_count(read, column, tea):
    sales = read(lines(**column))
    assert totals(sales) == {"tea": tea, "jam": 72} and sales.attrs["warnings"] == ()
    assert re.search("6 (rows|returns)", said(sales, "notes"))


def test_the_user_may_say_which_statuses_count(read):
    table = lines(Status=cycle("paid", "paid", "draft", "void"))
    assert totals(read(table, where={"status": ["Paid", "draft"]})) == {"tea": 42, "jam": 30}
    assert totals(read(table, ignore_columns="Status")) == TRUTH


def test_boxes_are_counted_in_the_stocks_unit(read):
    boxes = np.array(cycle(1, 1, 24, 1), dtype=int)
    units = {"UOM": np.where(boxes > 1, "Box", "Nos")}
    for column in {"Stock Qty": UNITS * boxes}, {"Conversion Factor": boxes}:
        sales = read(lines(**units, **column))
        assert totals(sales) == {"tea": 6 * (3 + 4 * 24), "jam": 72} and sales.attrs["warnings"] == ()


@pytest.mark.parametrize(
    ("text", "dates"),
    [
        ("Year,Month,sku,qty\n2023,12,a,1\n2024,1,a,1\n2024,12,a,1", ["2023-12-01", "2024-01-01", "2024-12-01"]),
        ("sku,month,FY,Fiscal Year,qty\na,Dec,x,2023,1\na,January,x,2024,1", ["2023-12-01", "2024-01-01"]),
        ("Year,Month,Week,sku,qty\n2024,12,52,a,1\n2025,1,2,a,1", ["2024-12-23", "2025-01-06"]),
        ("Year,Month,Day,sku,qty\n2024,12,31,a,1\n2025,1,2,a,1", ["2024-12-31", "2025-01-02"]),
        ("Year,Quarter,sku,qty\n2024,Q4,a,1\n2025,Q1,a,1", ["2024-10-01", "2025-01-01"]),
        ("Year,Month,a\n2023,12,1\n2024,12,1", ["2023-12-01", "2024-12-01"]),
        ("sku,Year,Jan,Feb\na,2023,1,1\na,2024,1,1", ["2023-01-01", "2023-02-01", "2024-01-01", "2024-02-01"]),
        ("Year,Month,sku,qty\n2024,1,a,1\n2024,2,a,1", ["1", "2"]),
        ("Month,Sold on date,sku,qty\n1,2024-01-05,a,1\n2,2024-02-06,a,1", ["1", "2"]),
        ("Year,period,sku,qty\n2024,12,a,1\n2025,13,a,1", ["12", "13"]),
        ("sku,45663,45670\na,1,1", ["2025-01-06", "2025-01-13"]),
        ("Month,Invoiced on,sku,qty\n1,2024-01-05,a,1\n1,2025-01-06,a,1", ["2024-01-05", "2025-01-06"]),
    ],
)
def test_dates_in_parts(read, text, dates):
    sales = read(text)
    assert sales["date"].astype(str).tolist() == dates and set(sales["item"]) == {"a"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Year,Month,sku,qty\n2023,14,a,1\n2024,13,a,1", "row 2, column 'Month': '2023', '14' is not a year and month"),
        ("Week,Trading Year,sku,qty\n1,2024,a,1\n1,2025,a,1", "column 'Trading Year'.*year=HEADER"),
        ("sku,Year,1,2\na,2023,1,1\na,2024,1,1", "column 'Year'.*several years"),
    ],
)
def test_parts_that_make_no_date_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_lines_without_an_item_are_skipped_and_counted(read):
    sales = read(pd.DataFrame(lines()).to_csv(index=False) + ",2025-01-06,1\n,2025-01-13,\n")
    assert totals(sales) == TRUTH and "left out 2 rows without an item" in said(sales, "notes")
    assert sales.attrs["warnings"] == ()
    unnamed = read({"sku": cycle("T", "J", ""), "Product name": cycle(*"abcdefgh"), "date": DATES, "qty": 1})
    assert "33% of the rows have no item" in said(unnamed) and "item=Product name" in said(unnamed)


def test_an_item_named_once_above_its_rows(read):
    text = "Item,Date,Qty\ntea,,\n,2025-01-06,1\n,2025-01-13,2\nTotal tea,,3\njam,,\n,2025-01-06,5\n,2025-01-13,6\n"
    assert totals(sales := read(text)) == {"tea": 3, "jam": 11} and "named once" in said(sales)


def test_a_no_break_space_does_not_split_an_item(read):
    assert totals(read(lines(item=cycle("oat\u00a0milk", "oat milk")))) == {"oat\u00a0milk": 114}


def test_each_row_may_be_one_unit(read):
    table = {"item": ITEMS, "date": DATES}
    with pytest.raises(InputError, match="--column quantity=1"):
        read(table)
    assert totals(read(table, column={"quantity": 1})) == {"tea": 12, "jam": 12}


def test_wide_tables_keep_items_that_sound_like_roles_and_shed_money(read):
    sales = read("date,Material,Product B,count,Revenue\n2025-01-06,1,2,3,90\n2025-01-13,1,2,3,90\n")
    assert totals(sales) == {"Material": 2, "Product B": 4, "count": 6} and "'Revenue'" in said(sales)
    assert totals(read("ds,y\n2025-01-06,1\n2025-01-13,2\n")) == {"y": 3}


@pytest.mark.parametrize("names", [["x", "y"], ["cans", "bottles"], ["Sales A", "Sales B"], ["dates", "plant"]])
def test_a_column_of_remarks_does_not_make_a_wide_table_long(read, names):
    table = {"date": WEEKS, names[0]: 1, names[1]: 2, "event": cycle("fair", "none")[:12]}
    assert totals(read(table)) == {names[0]: 12, names[1]: 24}


@pytest.mark.parametrize("corner", ["item", "Thing"])
def test_nor_do_details_beside_a_row_for_each_item(read, corner):
    text = f"{corner},Description,Created,Total Qty,2025-01-06,2025-01-13\na,x,2020-01-01,9,1,2\nb,x,2020-01-01,9,3,4\n"
    assert totals(read(text)) == {"a": 3, "b": 7}


def test_where_and_by(read):
    table = lines(store=cycle(1, 1, 2, 2), Lane=cycle(*"aaab"))
    split = read(table, by="store")
    assert totals(split) == {"tea @ 1": 18, "tea @ 2": 24, "jam @ 1": 30, "jam @ 2": 42} and not said(split)
    assert totals(read(table, by=["store", "lane"], where="item=jam")) == {"jam @ 1 @ a": 30, "jam @ 2 @ b": 42}
    assert totals(read(table, where=["store=1", "store=2", "Lane=A"])) == {"tea": 42, "jam": 30}
    assert not said(read(table, where={"store": 2}))
    wide = "date,store,a,b\n1,n,1,2\n1,s,3,4\n2,n,1,2\n2,s,3,4\n"
    assert totals(read(wide, by="store")) == {"a @ n": 2, "b @ n": 4, "a @ s": 6, "b @ s": 8}
    assert totals(read(wide)) == {"a": 8, "b": 12} and "'store'" in said(read(wide))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "store=3"}, "column 'store'.*'3', which no row has. There are '1', '2'"),
        ({"where": ["store=1", "quantity=7"]}, "no row is left"),
        ({"where": "shop=1"}, "--where: there is no column 'shop'"),
        ({"where": "store"}, "takes HEADER=VALUE"),
        ({"by": "shop"}, "--by: there is no column 'shop'"),
        ({"column": {"item": "shop"}}, "--column: there is no column 'shop'"),
        ({"column": "lead_time=store"}, "'lead_time' is not a role here. The roles are item, date"),
        ({"column": ["item=store", "date=store"]}, "two roles"),
        ({"column": ["item=store", "item=item"]}, "more than one column"),
        ({"by": "store", "ignore_columns": "store"}, "both to be ignored and to be used"),
        ({"column": 3}, "takes ROLE=HEADER"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(lines(store=cycle(1, 1, 2, 2)), **options)


def test_what_was_understood_is_said(read):
    sales = read({"SKU": ITEMS, "Date": DATES, "Qty": UNITS, "Status": cycle("paid", "paid", "void", "paid")})
    text = said(sales, "understood")
    assert "'SKU' was read as 'item'" in text and "left out 6 rows" in text and "'Status' is 'void'" in text
    assert "2 items, from 2025-01-06 to 2025-03-24; a total quantity of 90 in 18 of 24 rows" in text
    assert "one per week" in said(forecast(sales, 1), "understood")


@pytest.mark.parametrize(("freq", "shift"), [("7D", 1), ("7D", -3), ("14D", 2), ("MS", 2), ("MS", -1), ("ME", 1)])
@pytest.mark.parametrize("both", [False, True])
def test_one_shifted_date_does_not_change_the_period(freq, shift, both):
    rows = pd.DataFrame(lines(date=pd.date_range("2025-01-06", periods=12, freq=freq).repeat(2)))
    clean = tabulate(rows)
    rows.loc[10 : 10 + both, "date"] += pd.Timedelta(days=shift)
    history = tabulate(rows)
    assert (history.step, history.start) == (clean.step, clean.start) and np.array_equal(history.net, clean.net)
    assert str(rows["date"][10].date()) in history.warnings[0] and not clean.warnings
    assert tabulate(rows, "day").step == (1, "days")


SPELLINGS = {
    "item": ["item", "sku", "product code", "item number", "article", "part no", "lineitem sku", "product name"],
    "date": ["date", "order date", "created at", "timestamp", "posting date", "sale date", "ds"],
    "quantity": ["quantity", "qty", "units sold", "quantity ordered", "lineitem quantity", "sales qty", "net units"],
}
STYLES = [
    str,
    str.upper,
    str.title,
    *(lambda text, mark=mark: text.title().replace(" ", mark) for mark in ("", "_", "-")),
]
DISTRACTIONS = {
    "order number": [f"SO{n}" for n in range(24)],
    "name": [f"#{n}" for n in range(24)],
    "customer name": cycle("Ann", "Bo", "Cy"),
    "product category": "food",
    "unit price": 2.5,
    "sales": UNITS * 2.5,
    "total": UNITS * 3,
    "sales amount": UNITS * 4,
    "ship date": DATES[::-1],
    "updated at": "2025-12-01",
    "year": 2025,
    "month": [int(date[5:7]) for date in DATES],
    "status": "paid",
    "line number": cycle(1, 2, 3),
    "weight": UNITS * 7,
    "stock on hand": 500,
    "zxq": cycle(8, 9),
}


@pytest.mark.parametrize("seed", range(8))
def test_shuffled_respelt_and_cluttered_tables_give_the_same_answer(seed):
    rng = np.random.default_rng(seed)
    expected = read_history(pd.DataFrame(lines()))
    for _ in range(15):
        table = {rng.choice(SPELLINGS[role]): cells for role, cells in lines().items()}
        table |= {name: cells for name, cells in DISTRACTIONS.items() if rng.random() < 0.4}
        frame = pd.DataFrame(table)[rng.permutation(list(table))].rename(columns=STYLES[rng.integers(len(STYLES))])
        pd.testing.assert_frame_equal(read_history(frame), expected, obj=str(list(frame)))


@pytest.mark.parametrize("seed", range(4))
def test_a_garbled_header_gives_the_same_answer_or_a_refusal_that_names_its_role(seed):
    rng = np.random.default_rng(seed)
    for _ in range(15):
        lost = rng.choice(list(SPELLINGS))
        table = {"".join(rng.choice(list("bfjkz"), 6)) if role == lost else role: c for role, c in lines().items()}
        harmless = ("order number", "customer name", "unit price", "total", "sales amount", "status", "weight", "zxq")
        table |= {name: DISTRACTIONS[name] for name in harmless if rng.random() < 0.5}
        try:
            sales = read_history(pd.DataFrame(table)[rng.permutation(list(table))])
        except InputError as error:
            assert f"'{lost}'" in str(error) and "--column" in str(error)
        else:
            assert totals(sales) == TRUTH and list(sales["date"].unique()) == list(WEEKS)


@pytest.mark.parametrize("across", ["item", "date"])
@pytest.mark.parametrize("measures", [["quantity"], ["revenue", "quantity"]])
def test_the_two_level_columns_of_unstack(tmp_path, across, measures):
    wide = pd.DataFrame(lines(revenue=9 * UNITS)).set_index(["item", "date"])[measures].unstack(across)
    wide.to_csv(tmp_path / "wide.csv")
    wide.to_excel(tmp_path / "wide.xlsx")
    for source in wide, wide.reset_index(), tmp_path / "wide.csv", tmp_path / "wide.xlsx":
        sales = read_history(source)
        assert totals(sales) == TRUTH and sorted(sales["date"].unique()) == list(WEEKS)


def test_levels_that_name_no_quantity_are_asked_about():
    wide = pd.read_csv(io.StringIO(pd.DataFrame(lines(a=UNITS, b=1)).to_csv(index=False)))
    wide = wide.set_index(["date", "item"])[["a", "b"]].unstack()
    with pytest.raises(InputError, match="groups 'a', 'b'.*quantity=a"):
        read_history(wide)
    assert totals(read_history(wide, column="quantity=a")) == TRUTH


@pytest.mark.skipif(not (SHARED / "faults").is_dir(), reason="the recreated exports are not beside this checkout")
@pytest.mark.parametrize(
    ("case", "period", "means", "warnings"),
    [
        ("revenue-read-as-quantity", None, [5], 0),
        ("year-and-month-columns", None, [100], 0),
        ("cancelled-orders-counted", "week", [42], 0),
        ("mixed-units", None, [54], 0),
        ("timestamps-long-read-as-wide", "week", [42, 14], 0),
        ("prophet-layout-ds-first", None, [10, 100], 0),
        ("nixtla-layout", None, [10, 100], 0),
        ("amazon-orders", "week", [31], 0),
        ("shopify-raw", "week", [20, 20, 20], 0),
        ("shopify-order-number-as-item", "week", [20, 20, 20], 0),
        ("tz-named-iso", "week", [25], 0),
        ("blank-sku-lines", None, [10, 5], 0),
        ("weekly-one-date-shifted", None, [70, 140], 1),
        ("stores-summed", None, [30, 60], 1),
    ],
)
def test_recreated_exports(case, period, means, warnings):
    history = tabulate(read_history(next((SHARED / "faults" / case).iterdir())), period)
    assert history.demand().mean(axis=1) == pytest.approx(means, rel=0.12) and len(history.warnings) == warnings
