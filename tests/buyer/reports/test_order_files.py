"""What ``jrp order`` leaves in its folder."""

import json
import os

import openpyxl
import pandas as pd
import pytest
from given_advice import given_advice

import jrp_lib as jrp
from jrp_buyer.reports.order_files import write_order

STEADY = jrp.Normal([10] * 8, 0)


def advice_for(quantities, unfilled=None, **terms):
    """An item from each supplier."""
    items = [jrp.Item(f"={n}", STEADY, 0, 1, 9, unit_cost=2, supplier=name) for n, name in enumerate(quantities)]
    return given_advice(jrp.Problem(items, 5, **terms), list(quantities.values()), unfilled)


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_any_supplier_gets_a_file_and_a_sheet_of_its_own(tmp_path):
    names = [
        "../up",
        "a/b",
        "a\\b",
        "A:B",
        "CON",
        "Orders",
        "history",
        "'",
        "=1+1",
        "x" * 300,
        "x" * 301,
        "茶屋",
        "Ünal",
    ]
    out = tmp_path / "out"
    write_order(advice_for({name: n + 1 for n, name in enumerate(names)}), out)
    assert os.listdir(tmp_path) == ["out"]
    suppliers = json.loads((out / "summary.json").read_text())["suppliers"]
    assert len({row["file"].casefold() for row in suppliers}) == len(os.listdir(out / "purchase_orders")) == len(names)
    book = openpyxl.load_workbook(out / "orders.xlsx")
    for row in suppliers:
        n, path = names.index(row["supplier"]), out / row["file"]
        assert pd.read_csv(path)[["item", "quantity", "value"]].values.tolist() == [[f"'={n}", n + 1, 2 * n + 2]]
        cells = list(book[path.stem].values)
        assert cells[0][:2] == ("supplier", names[n]) and cells[-1][:2] == (f"={n}", n + 1)
    assert {cell.data_type for sheet in book for row in sheet.rows for cell in row} == {"s", "n"}


def test_a_purchase_order_shows_its_terms(tmp_path):
    terms = {"min_order_value": {"A": 60, "C": 60}, "truck_capacity": {"A": 20}}
    write_order(advice_for({"A": 30, "B": 7, "C": 0}, [12, 7, 4], **terms), tmp_path)
    a, b = (pd.read_csv(tmp_path / "purchase_orders" / f"{name}.csv") for name in "AB")
    expected = {"for_terms": 18, "order_value": 60, "min_order_value": 60, "trucks": 2, "truck_fill": 0.75}
    assert a.iloc[0].drop(b.columns).to_dict() == expected
    assert list(b) == list(pd.read_csv(tmp_path / "orders.csv"))
    heading = {row[0]: row[1] for row in openpyxl.load_workbook(tmp_path / "orders.xlsx")["A"].values}
    assert (heading["value"], heading["min_order_value"], heading["truck_fill"]) == (60, 60, 0.75)
    assert heading["effect_of_terms"] == "Filled up from 24.00 to reach the minimum."
    waiting = pd.read_csv(tmp_path / "by_supplier.csv").iloc[-1]
    assert (waiting["supplier"], waiting["lines"], waiting["next_order"]) == ("C", 0, 3)


def test_earlier_purchase_orders_go_and_the_users_files_stay(tmp_path):
    write_order(advice_for({"A": 1, "B": 2}), tmp_path)
    (tmp_path / "purchase_orders" / "B sent.csv").write_text("mine")
    write_order(advice_for({"A": 3, "B": 0}), tmp_path)
    assert sorted(os.listdir(tmp_path / "purchase_orders")) == ["A.csv", "B sent.csv"]
    write_order(advice_for({"A": 0, "B": 0}), tmp_path)
    assert os.listdir(tmp_path / "purchase_orders") == ["B sent.csv"]
    assert pd.read_csv(tmp_path / "orders.csv").empty
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["format_version"], summary["lines"], summary["value"]) == (1, 0, 0)


def test_a_failure_leaves_the_earlier_results_whole(tmp_path, monkeypatch):
    write_order(advice_for({"A": 1, "B": 2}), tmp_path)
    before, replace = contents(tmp_path), os.replace

    def held_open(source, target):
        if str(target).endswith("report.html"):
            raise PermissionError("in use")
        replace(source, target)

    monkeypatch.setattr(os, "replace", held_open)
    with pytest.raises(jrp.JRPError, match="Earlier results are unchanged"):
        write_order(advice_for({"A": 3, "B": 0, "C": 1}), tmp_path)
    assert contents(tmp_path) == before
