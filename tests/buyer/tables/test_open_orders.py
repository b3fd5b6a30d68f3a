"""Open orders as a table of their own, against deliveries worked out by hand."""

import io
import json
import re

import pandas as pd
import pytest

import jrp_buyer
from jrp_buyer.ordering.situation import read_situation
from jrp_lib.cli import main
from jrp_lib.errors import InputError

ITEMS = pd.DataFrame({"item": ["tea", "jam"], "unit_cost": 4, "stock": [20, 5], "lead_time_days": [7, 21]})
SALES = pd.DataFrame({"date": pd.date_range("2025-01-06", periods=20, freq="7D"), "tea": 10, "jam": 4}).melt(
    "date", var_name="item", value_name="quantity"
)
"""Today is 2025-05-26, and so 2025-06-02 is period 2."""
PLAIN = "item,quantity,due_date\ntea,40,2025-06-02\ntea,15,2025-06-16\njam,12,2025-06-09\n"
DUE = [((2, 40), (4, 15)), ((3, 12),)]
EXPORTS = {
    "plain": PLAIN,
    "the stock list's headers": "item,in_transit,arrival_period\ntea,40,2\ntea,15,4\njam,12,3",
    "a spreadsheet": """PO,Ordered on,SKU,Qty,ETA,Received?
        1,2025-05-01,tea,99,2025-05-08,yes
        2,2025-05-20,tea,40,2025-06-02,no
        2,2025-05-20,tea,15,2025-06-16,
        3,2025-05-21,jam,12,2025-06-09,no""",
    "a flag for what is open": """Item,Qty,Due,Open
        tea,99,2025-05-08,N
        tea,40,2025-06-02,Y
        tea,15,2025-06-16,Y
        jam,12,2025-06-09,Y""",
    "a status only where finished": """PO,Item,Qty,Due,Status
        1,tea,99,2025-05-08,Received
        1,tea,40,2025-06-02,
        2,tea,15,2025-06-16,
        2,jam,12,2025-06-09,""",
    "an order's fields on its first line": """\
        Order Reference,Vendor,Order Deadline,Expected Arrival,Status,Billing Status,Order Lines/Product,\
Order Lines/Quantity,Order Lines/Received Qty,Order Lines/Billed Qty,Order Lines/Unit of Measure
        P1,Leaf,2025-05-01,2025-06-02 10:00:00,Purchase Order,Fully Billed,[T1] tea,50,10,50,Units
        ,,,,,,[J1] jam,6,6,6,Units
        P2,Leaf,2025-05-02,2025-06-02 10:00:00,Cancelled,Nothing to Bill,[T1] tea,70,0,0,Units
        ,,,,,,[J1] jam,80,0,0,Units
        P3,Leaf,2025-05-03,2025-06-16 10:00:00,Purchase Order,Nothing to Bill,[T1] tea,15,0,0,Units
        P4,Leaf,2025-05-04,2025-06-09 10:00:00,Purchase Order,Nothing to Bill,[J1] jam,12,0,0,Units
        P5,Leaf,2025-05-05,2025-06-09 10:00:00,RFQ,Nothing to Bill,[J1] jam,90,0,0,Units""",
    "pending beside billed": """\
        Date,Required By,Purchase Order,Status,Supplier,Item Code,Qty,Received Qty,Pending Qty,\
Billed Qty,Qty to Bill,Amount
        2025-05-01,2025-06-02,PO-1,To Receive and Bill,Leaf,tea,50,10,40,0,50,200.00
        2025-05-01,2025-05-08,PO-2,To Bill,Leaf,tea,30,32,-2,0,30,120.00
        2025-05-02,2025-06-16,PO-3,To Receive,Leaf,tea,15,0,15,15,0,60.00
        2025-05-03,2025-06-09,PO-4,To Receive,Leaf,jam,12,0,12,12,0,48.00
        2025-05-03,2025-06-09,PO-5,Closed,Leaf,jam,12,5,7,5,7,48.00""",
    "three dates": """\
        Document No.,Type,No.,Description,Quantity,Outstanding Quantity,\
Planned Receipt Date,Expected Receipt Date,Order Date
        106001,Item,tea,Draft tea,50,40,2025-05-30,2025-06-02,2025-05-01
        106002,Item,tea,Draft tea,15,15,2025-06-13,2025-06-16,2025-05-01
        106002,Item,jam,Quote jam,12,12,2025-06-06,2025-06-09,2025-05-01""",
    "an item that is a line's number": """\
        Purchasing Document,Item,Material,Order Quantity,Still to be delivered (qty),Delivery date,Deletion Indicator
        4500001,10,tea,50,40,02.06.2025,
        4500002,10,jam,12,12,09.06.2025,
        4500002,20,tea,15,15,16.06.2025,
        4500003,10,tea,70,70,16.06.2025,X""",
    "a balance of money": """Date,Num,Item,Deliv Date,Qty,Rcv'd,Backordered,Amount,Open Balance
        05/01/2025,1,tea,06/02/2025,50,10,40,200.00,160.00
        05/02/2025,2,tea,06/16/2025,15,0,15,60.00,60.00
        05/02/2025,2,jam,06/09/2025,12,0,12,48.00,48.00
        TOTAL,,,,77,10,67,308.00,268.00""",
    "German": """Bestellnummer;Artikelnummer;Bestellmenge;Geliefert;Liefertermin;Status
        1;tea;50,0;10,0;02.06.2025;offen
        1;tea;15,0;0,0;16.06.2025;offen
        2;jam;12,0;;09.06.2025;offen
        3;jam;30,0;;09.06.2025;storniert""",
}


@pytest.fixture
def read(tmp_path):
    def read(text, items=ITEMS, sales=SALES, **options):
        (tmp_path / "open.csv").write_text(re.sub(r"(?m)^ +", "", text), encoding="utf-8")
        return read_situation(items, sales, open_orders=tmp_path / "open.csv", **options)

    return read


def due(situation):
    return [item.in_transit for item in situation.problem.items]


def with_column(header, *cells):
    return "".join(f"{line},{cell}\n" for line, cell in zip(PLAIN.splitlines(), (header, *cells), strict=True))


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_of_the_same_orders_give_the_same_deliveries_and_no_warning(read, name):
    found = read(EXPORTS[name])
    assert due(found) == DUE and found.findings.warnings == []
    assert "67 units of 2 items are still to come, in 3 of" in " ".join(found.findings.understood)


def test_what_is_left_out_is_said(read):
    said = " ".join(read(EXPORTS["an order's fields on its first line"]).findings.other_sentences())
    assert "3 rows no longer on order, where 'Status' is 'Cancelled', 'RFQ'; the first is row 4" in said
    assert "1 row with nothing left to come; the first is row 3" in said
    assert re.search("ignored the columns .*'Order Deadline', 'Billing Status', 'Order Lines/Billed Qty'", said)


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        (PLAIN + "tee,9,2025-06-02", DUE, "left out 1 item that the items DataFrame does not have: 'tee'"),
        (PLAIN + ",9,2025-06-02", DUE, "row 5: a line with a quantity and no item"),
        (PLAIN + "jam,-9,2025-06-02", DUE, "row 5, column 'quantity': a negative quantity"),
        (PLAIN + "jam,9,2025-05-20", [DUE[0], ((1, 9), (3, 12))], "open.csv, column 'due_date'.*'jam' were due before"),
        (PLAIN + "jam,9,n/a", [DUE[0], ((3, 9), (3, 12))], "nothing says when the open orders of 'jam' arrive"),
        (PLAIN + "jam,12,2025-06-09", [DUE[0], ((3, 12), (3, 12))], "row 5: this repeats an earlier line"),
        (PLAIN + "jam,9,2025-12-01", [DUE[0], ((3, 12), (28, 9))], "open.csv, column 'due_date'.*'jam' are due far"),
        ("item,qty,due week\njam,9,3", [(), ((3, 9),)], "not as a week of the year"),
        ("item,qty,date\njam,9,2025-05-20", [(), ((3, 9),)], "'date': this was not read, though it may be 'due_date'"),
        (with_column("Status", "Open", "On hold", "Open"), DUE, "1 row with 'On hold' counted as still to come"),
        (with_column("Status", "Open", "", "Open"), DUE, "1 row with '' counted"),
        (with_column("Qty shipped", 5, 0, 0), DUE, "'Qty shipped': this was not read, though it may be 'received'"),
        (with_column("Qty GRN", 5, 0, 0), DUE, "'Qty GRN': this was not read"),
        (with_column("Qty cancelled", 5, 0, 0), DUE, "'Qty cancelled': this was not read, so 1 row"),
        (with_column("Date received", "2025-05-20", "", ""), DUE, "'Date received': this was not read, so 1 row"),
        (with_column("Received", 1, 0, 0), [((2, 39), (4, 15)), DUE[1]], "1 was read as one unit"),
        (with_column("Open", 1, 0, 1), [((2, 1),), ((3, 1),)], "1 was read as one unit"),
        (with_column("% Received", 50, 0, 0), DUE, "'% Received': this was not read, so 1 row"),
        (with_column("Backordered", 5, 0, 0), DUE, "'Backordered': this was not read, though it may be 'outstanding'"),
        (with_column("UOM", "Box", "pcs", "Each"), DUE, "'Box' may not be the unit .* for 'tea'"),
        (with_column("Warehouse", "North", "South", "North"), DUE, "orders for 'North', 'South' were all counted"),
        (with_column("Customer", "Ann", "Bo", "Bo"), DUE, "names customers and no supplier"),
        ("item,qty,received,open,eta\njam,12,2,7,2025-06-09", [(), ((3, 7),)], "not what was ordered less what"),
        ("item,qty,received,eta,status\njam,12,2,2025-06-09,Done", [(), ()], "'Done', though not all has come"),
    ],
)
def test_what_may_be_wrong_gets_a_warning(read, text, expected, warning):
    found = read(text)
    assert due(found) == expected and re.search(warning, "\n".join(found.findings.warnings))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tea,40,2025-06-02", "there is no column"),
        ("item,amount,due_date\ntea,160.00,2025-06-02", "there is no column 'ordered'"),
        ("item,cases ordered,due_date\ntea,4,2025-06-02", "there is no column 'ordered'"),
        ("item,qty,eta\n,40,2025-06-02", "row 2, column 'item': the cell is empty"),
        (PLAIN + "jam,,2025-06-02", "row 5, column 'quantity': the cell is empty"),
        (PLAIN + "jam,3 boxes,2025-06-02", "row 5, column 'quantity': '3 boxes' is not a number"),
        (PLAIN + "jam,2e13,2025-06-02", "open.csv, row 5: the quantity on order is .*, over the limit"),
        (PLAIN + "jam,3,soon", "row 5, column 'due_date': 'soon' is not a period"),
        (PLAIN + "Jam,3,2025-06-02", "If it is the same as 'jam', spell them alike"),
        ("item,qty,eta\nT1,40,2025-06-02", "'T1' is not in the items DataFrame, nor is any other"),
        ("item,qty,eta\ntea,40,06/07/2025", "is ambiguous"),
        (with_column("Balance", 160, 60, 48), "'Balance': more would be to come than the 40 that were ordered"),
        (with_column("Recieved", 5, 0, 0), "may be meant as the column 'received'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    "text", ["item,quantity,due_date", "item,qty,eta,status\ngone,5,2025-05-01,Received", "item,open qty\ntea,0"]
)
def test_there_may_be_nothing_on_order(read, text):
    found = read(text)
    assert due(found) == [(), ()] and found.findings.warnings == []


def test_an_order_in_the_stock_list_too_counts_once(read):
    found = read(PLAIN, ITEMS.assign(Incoming=[55, 12]))
    assert due(found) == DUE and found.findings.warnings == [] and "counts once" in " ".join(found.findings.notes)

    items = ITEMS.assign(in_transit=["30; 5", 8], arrival_period=["2; 3", 2])
    found = read("item,qty,eta\ntea,40,2025-06-16", items)
    differs, alone = found.findings.warnings
    assert due(found) == [((4, 40),), ((2, 8),)]
    assert "for 'tea'" in differs and "35 here, and 40 there" in differs and "counted for 'jam', though" in alone


def test_a_unit_is_that_of_the_stock_list(read):
    text = with_column("Unit", "kg", "KG", "Jars")
    assert read(text, ITEMS.assign(Unit=["kg", "jar"])).findings.warnings == []
    assert "for 'jam'. Nothing was converted" in read(text, ITEMS.assign(Unit=["kg", "box"])).findings.warnings[0]


def test_columns_can_be_named_and_rows_picked(read):
    text = "Wat,Hoeveel,Binnen,Wanneer,Fase\ntea,50,10,2025-06-02,B\njam,9,0,2025-06-02,A"
    column = {"item": "Wat", "ordered": "Hoeveel", "received": "Binnen", "due_date": "Wanneer"}
    assert due(read(text, column=column, where={"Fase": "B"})) == [((2, 40),), ()]
    with pytest.raises(InputError, match="which no row has"):
        read(text, column=column, where={"Fase": "C"})
    found = read(with_column("Status", "Draft", "Odd", "Open"), where={"Status": ["Draft", "Odd"]})
    assert due(found) == [DUE[0], ()] and found.findings.warnings == []


def test_a_status_that_picks_the_sales_does_not_pick_the_orders(read):
    text = with_column("Status", "Open", "Delivered", "Open")
    found = read(text, sales=SALES.assign(Status="Delivered"), where={"Status": "Delivered"})
    assert due(found) == [((2, 40),), DUE[1]] and "--where was not applied" in " ".join(found.findings.notes)


def test_a_supplier_that_is_picked_may_have_no_line(read):
    items = ITEMS.assign(supplier=["Leaf", "Fruit"])
    found = read("item,qty,eta,supplier\ntea,40,2025-06-02,Leaf", items, where={"supplier": "Fruit"})
    assert due(found) == [()] and "'Fruit', which no row has" in found.findings.warnings[0]
    assert due(read(PLAIN, items, where={"supplier": "Fruit"})) == [DUE[1]]


def test_stores_have_their_own_orders_which_cannot_be_shared_out(read):
    items, sales = (
        pd.concat([table.assign(Store=name) for name in "NS"], ignore_index=True) for table in (ITEMS, SALES)
    )
    found = read(with_column("Store", "N", "S", "S"), items, sales, by="Store")
    assert due(found) == [((2, 40),), (), ((4, 15),), ((3, 12),)]
    with pytest.raises(InputError, match="'tea' cannot be shared out among 'tea @ N', 'tea @ S'"):
        read(PLAIN, items, sales, by="Store")


def test_a_sheet_beside_the_items_is_read_unless_theirs_is_named(tmp_path):
    with pd.ExcelWriter(book := tmp_path / "book.xlsx") as writer:
        pd.read_csv(io.StringIO(PLAIN), parse_dates=["due_date"]).to_excel(writer, sheet_name="Open POs", index=False)
        ITEMS.to_excel(writer, sheet_name="Shelf", index=False)
    assert due(read_situation(book, SALES)) == due(read_situation(ITEMS, SALES, open_orders=book)) == DUE
    assert due(read_situation(f"{book}#Shelf", SALES)) == [(), ()]


def test_the_order_is_that_of_the_same_deliveries_in_the_stock_list():
    listed = ITEMS.assign(in_transit=["4; 3", 2], arrival_period=["2025-06-02; 2025-06-16", "2025-06-09"])
    lines = pd.read_csv(io.StringIO(PLAIN)).assign(quantity=[4, 3, 2])
    advice = jrp_buyer.order(ITEMS, SALES, open_orders=lines, joint_cost=1)
    pd.testing.assert_frame_equal(advice.by_item, jrp_buyer.order(listed, SALES, joint_cost=1).by_item)
    assert advice.by_item["on_order"].tolist() == [7, 2]
    assert advice.orders["quantity"].sum() < jrp_buyer.order(ITEMS, SALES, joint_cost=1).orders["quantity"].sum()


def test_a_backtest_checks_them_and_does_not_use_them():
    lines = pd.read_csv(io.StringIO(PLAIN))
    with_lines, without = (jrp_buyer.backtest(ITEMS, SALES, 4, open_orders=given) for given in (lines, None))
    pd.testing.assert_frame_equal(with_lines.by_period, without.by_period)
    assert "Today's open orders are not used" in " ".join(with_lines.notes)
    with pytest.raises(InputError, match="not a number"):
        jrp_buyer.backtest(ITEMS, SALES, 4, open_orders=lines.assign(quantity="some"))


@pytest.mark.parametrize("due", ["2025-05-05", "2026-03-02", None], ids=["overdue", "distant", "undated"])
@pytest.mark.parametrize("in_the_stock_list", [False, True])
def test_a_backtest_does_not_warn_of_them(due, in_the_stock_list):
    lines = pd.DataFrame({"item": ["tea", "jam"], "in_transit": 5, "arrival_period": [due, "2025-06-02"]})
    items, given = (ITEMS.merge(lines), None) if in_the_stock_list else (ITEMS, lines)
    assert "open orders of 'tea'" in " ".join(jrp_buyer.order(items, SALES, open_orders=given).warnings)
    assert (
        jrp_buyer.backtest(items, SALES, 4, open_orders=given).warnings == jrp_buyer.backtest(ITEMS, SALES, 4).warnings
    )


def test_a_backtest_still_warns_of_the_columns_that_it_uses():
    items = ITEMS.assign(stock=-3, lost_sale_cost=9, in_transit=5, lead_time=2)
    assert len(jrp_buyer.order(items, SALES).warnings) >= 3
    (warning,) = jrp_buyer.backtest(items, SALES, 4).warnings
    assert "disagrees with the lead time" in warning


def test_the_command_takes_the_table_and_never_overwrites_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ITEMS.to_csv("items.csv", index=False)
    SALES.to_csv("sales.csv", index=False)
    (tmp_path / "orders.csv").write_text(PLAIN)
    command = ["order", "items.csv", "sales.csv", "--open-orders", "orders.csv", "--out"]
    assert main([*command, "out"]) == 0 and pd.read_csv("out/by_item.csv")["on_order"].tolist() == [55, 12]
    assert json.loads((tmp_path / "out/summary.json").read_text())["settings"]["open_orders"] == "orders.csv"
    assert main([*command, "."]) == 2 and "would overwrite the input orders.csv" in capsys.readouterr().err
