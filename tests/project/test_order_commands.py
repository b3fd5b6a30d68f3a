"""``jrp order`` and ``jrp backtest``, from files to files."""

import json
import os
import sys
from pathlib import Path

import pandas as pd
import pytest
from places import ROOT

import jrp_buyer
from jrp_lib.cli import main
from jrp_lib.runtime import compiled

STOCK, SALES, SUPPLIERS = (ROOT / "data" / "sample" / f"{name}.csv" for name in ("stock", "sales", "suppliers"))
OPTIONS = {"suppliers": SUPPLIERS, "period": "week", "holding_rate": 0.3, "fill_rate": 0.98}
FLAGS = [word for name, value in OPTIONS.items() for word in (f"--{name.replace('_', '-')}", value)]


def jrp(*arguments):
    return main([str(argument) for argument in arguments])


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("items.csv").write_text("item,order_cost,holding_cost,backorder_cost,unit_cost\na,0,1,99,2\n")
    Path("demand.csv").write_text("item,period,mean,sd\n" + "".join(f"a,{t},10.4,0.1\n" for t in range(1, 13)))
    Path("sales.csv").write_text("Thing,Week,Shop,Moved\n" + "".join(f"a,{t},n,10\na,{t},s,90\n" for t in range(1, 21)))


def test_the_command_writes_what_python_returns_and_prints_every_assumption(tmp_path, capsys):
    assert jrp("order", STOCK, SALES, *FLAGS, "--out", tmp_path) == 0
    advice, printed = jrp_buyer.order(STOCK, SALES, **OPTIONS), capsys.readouterr().out
    written = pd.read_csv(tmp_path / "orders.csv")
    assert len(written) and written.to_dict("list") == advice.orders.to_dict("list")
    assert all(note in printed for note in advice.notes) and advice.warnings == []
    orders = pd.concat(map(pd.read_csv, sorted((tmp_path / "purchase_orders").iterdir())), ignore_index=True)
    assert orders[written.columns].to_dict("list") == written.to_dict("list")
    for row in advice.by_supplier.query("lines == 0").itertuples():
        assert f"{row.supplier}: No order today." in printed and f"likely on {row.next_order}" in printed
    assert json.loads((tmp_path / "summary.json").read_text())["settings"]["holding_rate"] == 0.3


def test_a_backtest_beside_an_order_leaves_it_alone(tiny, rough_forecast, capsys):
    arguments = "items.csv", "sales.csv", "--joint-cost", 40, "--out", "out", "--where", "Shop=n"
    arguments += "--column", "item=Thing", "--column", "quantity=Moved"
    assert jrp("order", *arguments) == 0
    before = {path: path.read_bytes() for path in Path("out").glob("*.*")}
    assert jrp("backtest", *arguments, "--periods", 12) == 0
    assert all(path.read_bytes() == content for path, content in before.items())
    summary = json.loads(Path("out/backtest.json").read_text(), parse_constant=pytest.fail)
    assert summary["format_version"] == 1 and summary["fixed_intervals"] == [{"supplier": None, "interval": 3}]
    costs, periods = (
        pd.read_csv("out/backtest.csv", index_col="policy")["cost"],
        pd.read_csv("out/backtest_periods.csv"),
    )
    assert periods.groupby("policy")["cost"].sum().to_dict() == pytest.approx(costs.to_dict())
    assert costs["textbook rule"] == 4 * (40 + 20 + 10)  # 10 a period, bought for 3 at a time
    printed, page = capsys.readouterr().out, Path("out/backtest.html").read_text()
    assert "without hindsight" in printed and all(text in printed and text in page for text in summary["verdicts"])


def test_long_work_shows_progress_on_a_terminal(tiny, rough_forecast, capsys, monkeypatch):
    tqdm = compiled.tqdm
    monkeypatch.setattr(compiled, "tqdm", lambda **settings: tqdm(**settings | {"delay": 0}))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert jrp("backtest", STOCK, SALES, *FLAGS, "--periods", 3, "--out", "out") == 0
    assert jrp("order", "items.csv", "--demand", "demand.csv", "--out", "out") == 0
    shown = capsys.readouterr().err
    assert all(step in shown for step in ("reading", "replaying", "forecasting", "explaining", "writing"))


def test_plan_points_to_order_for_whole_units(tiny, capsys):
    assert jrp("plan", "items.csv", "demand.csv", "--joint-cost", 40, "--out", "plan") == 0
    assert "For whole units" in capsys.readouterr().out and pd.read_csv("plan/orders.csv")["quantity"][0] % 1
    assert jrp("order", "items.csv", "--demand", "demand.csv", "--joint-cost", 40, "--out", "order") == 0
    assert pd.read_csv("order/orders.csv")["quantity"].tolist() == [32]  # three periods of 10.4


@pytest.mark.parametrize(("columns", "cells"), [("backorder_cost,min_order_value", "99,500"), ("lost_sale_cost", "99")])
def test_plan_points_to_order_for_terms_and_lost_sales(tiny, capsys, columns, cells):
    Path("items.csv").write_text(f"item,order_cost,holding_cost,unit_cost,{columns}\na,0,1,2,{cells}\n")
    assert jrp("plan", "items.csv", "demand.csv", "--joint-cost", 40, "--out", "out") == 2
    error = capsys.readouterr().err
    assert columns.split(",")[-1] in error and "jrp order ITEMS --demand DEMAND" in error and not Path("out").exists()
    assert jrp("order", "items.csv", "--demand", "demand.csv", "--joint-cost", 40, "--out", "out") == 0
    assert pd.read_csv("out/orders.csv")["value"].sum() >= (500 if "min" in columns else 20)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("order items.csv", "Give either"),
        ("order items.csv sales.csv --demand demand.csv", "Give either"),
        ("order items.csv absent.csv", "absent.csv"),
        ("order items.csv --demand demand.csv --fill-rate 0.9 --service-level 0.9", "not allowed with"),
        ("order items.csv --demand demand.csv --fill-rate 95", "0.95"),
        ("order items.csv --demand demand.csv --suppliers out/by_supplier.csv", "would overwrite the input"),
        ("order items.csv out/orders.csv", "would overwrite the input"),
        ("order items.csv out/purchase_orders/order.csv", "would overwrite the input"),
        ("backtest items.csv sales.csv", "--periods"),
        ("backtest items.csv sales.csv --periods 99 --column item=Thing --column quantity=Moved", "at most 16"),
    ],
)
def test_bad_input_exits_2_and_leaves_earlier_results(tiny, capsys, arguments, message):
    earlier = ["orders.csv", "by_supplier.csv", "purchase_orders/order.csv"]
    Path("out/purchase_orders").mkdir(parents=True)
    for name in earlier:
        Path("out", name).write_text("earlier")
    assert jrp(*arguments.split(), "--out", "out") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and len(os.listdir("out")) == 3
    assert all(Path("out", name).read_text() == "earlier" for name in earlier)
