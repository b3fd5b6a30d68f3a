"""The buyer's subcommands of ``jrp``. Each imports what it needs when it runs, so that ``--help`` is instant."""

import argparse
import os
import signal
import sys
from collections.abc import Callable, Container
from contextlib import AbstractContextManager
from dataclasses import fields
from pathlib import Path
from typing import Any

from jrp_buyer.tables.findings import Findings
from jrp_buyer.tables.options import CHOICES, Options, split_sheet
from jrp_buyer.tables.text import count
from jrp_lib.errors import InputError
from jrp_lib.runtime.publishing import check_writable

AddCommand = Callable[[Callable[[argparse.Namespace], None], str], argparse.ArgumentParser]
"""Given a function and its description, adds the subcommand of that name and returns its parser."""

_HISTORY = "CSV, TSV or xlsx: item, date, quantity; or a row or column for each item"
_ORDER_OPTIONS = ("suppliers", "open_orders", "period", "holding_rate", "service_level", "fill_rate")
_MOST_LINES = 15  # of a table on the terminal


def add_buyer_commands(command: AddCommand) -> None:
    order = command(_order, "Say what to order today, from a table of items and a sales history.")
    add = order.add_argument
    add("items", metavar="ITEMS", help="CSV, TSV or xlsx: item, stock, unit_cost, lead_time_days, supplier, ...")
    add("history", metavar="HISTORY", nargs="?", help=_HISTORY)
    add("--demand", metavar="DEMAND", help="your own forecast, in place of HISTORY")
    add("--out", metavar="DIR", type=Path, required=True, help="folder for the purchase orders and the report")
    _add_order_options(order)

    backtest = command(_backtest, "Replay the end of a sales history with `jrp order`, beside two simpler rules.")
    add = backtest.add_argument
    add("items", metavar="ITEMS", help="as for `jrp order`; the replay sets its own stock and open orders")
    add("history", metavar="HISTORY", help=_HISTORY)
    add("--periods", metavar="N", type=int, required=True, help="how many of the last periods to replay")
    add("--out", metavar="DIR", type=Path, required=True, help="folder for the tables and the report")
    _add_order_options(backtest)

    plan = command(_plan, "Plan orders from a table of items and a table of demand.")
    add = plan.add_argument
    add("items", metavar="ITEMS", help="CSV, TSV or xlsx: item, order_cost, holding_cost, backorder_cost, ...")
    add("demand", metavar="DEMAND", help="item, period, mean and optionally sd; or a row or column for each item")
    add("--joint-cost", metavar="K", action="append", help="fixed cost of an order; or SUPPLIER=K, once for each")
    add("--out", metavar="DIR", type=Path, required=True, help="folder for the plan, the order and the report")
    add("--method", choices=("auto", "milp", "path", "search"), default="auto", help="default: auto")
    add("--policy", choices=("RS", "RsS"), default="RS", help="RsS adds reorder points (default: RS)")
    add("--time-limit", metavar="SECONDS", type=float, help="stop the search then, with the best plan found")
    add("--gap", metavar="FRACTION", type=float, help="stop once proven this close to the optimum, such as 0.01")
    add("--workers", metavar="N", type=int, help="processes that share the suppliers")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler to share the suppliers on")
    _add_reading_options(plan)

    forecast = command(_forecast, "Turn a sales history into a demand file.")
    add = forecast.add_argument
    add("history", metavar="HISTORY", help=_HISTORY)
    add("--horizon", metavar="T", type=int, required=True, help="number of periods to forecast")
    add("--out", metavar="DEMAND.csv", type=Path, required=True, help="the file to write")
    add("--period", choices=("day", "week", "month"), help="sum sales to this (default: the spacing of the dates)")
    add("--season", metavar="N", type=int, help="periods in a seasonal cycle, 1 for none (default: 7, 52 or 12)")
    _add_reading_options(forecast)


def _add_order_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--joint-cost", metavar="K", action="append", help="fixed cost of an order; or SUPPLIER=K, once for each")
    add("--suppliers", metavar="FILE", help="a row for each supplier: joint_cost, min_order_value, truck_capacity, ...")
    add("--open-orders", metavar="FILE", help="a row for each order line: item, quantity, due_date, received, status")
    add("--period", choices=("day", "week", "month"), help="sum sales to this (default: the spacing of the dates)")
    add("--holding-rate", metavar="YEARLY_SHARE", type=float, help="a year's holding cost over unit_cost, such as 0.25")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--service-level", metavar="P", type=float, help="the chance that a delivery finds no backlog (default: 0.95)")
    add("--fill-rate", metavar="P", type=float, help="the share of demand to serve from stock, such as 0.98")
    _add_reading_options(parser)


def _add_reading_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("to read an export as it is (each may be repeated)").add_argument
    add("--column", metavar="ROLE=HEADER", action="append", help='the column that has a role, as in "item=Part no"')
    add("--where", metavar="HEADER=VALUE", action="append", help="read only the rows with this value")
    add("--by", metavar="HEADER", action="append", help="keep an item apart for each value, such as each store")
    add = parser.add_argument_group("when a file is ambiguous").add_argument
    add("--encoding", metavar="NAME", help="code page of files that are not Unicode, such as cp1251")
    add("--decimal", metavar="MARK", choices=CHOICES["decimal"], help='the decimal mark, "." or ","')
    add("--date-order", choices=CHOICES["date_order"], help="how to read 01/02/2025")
    add("--missing", choices=CHOICES["missing"], help="read empty quantities and absent demand rows as 0")
    add("--ignore-columns", metavar="NAME", nargs="+", action="extend", help="columns to leave unread")


def _order(arguments: argparse.Namespace) -> None:
    if (arguments.history is None) == (arguments.demand is None):
        raise InputError("Give either a sales HISTORY, or your own forecast as --demand FILE. See `jrp order --help`.")
    check_writable(arguments.out)
    from jrp_buyer.ordering.advice import advise
    from jrp_buyer.ordering.situation import read_situation
    from jrp_buyer.reports.order_files import FILES, replaced_files, write_order
    from jrp_buyer.reports.order_report import attention, supplier_line

    inputs = {"items": arguments.items, "history": arguments.history, "demand": arguments.demand}
    _refuse_overwriting([*inputs.values(), arguments.suppliers, arguments.open_orders], replaced_files(arguments.out))
    options = _order_options(arguments)
    with _status("reading"):
        situation = read_situation(**inputs, **options)
    with _status("forecasting and deciding"):
        advice = advise(situation, progress=sys.stderr.isatty())
    with _status("writing"):
        write_order(advice, arguments.out, settings=inputs | options)
    _show(advice.findings)
    print(f"\n{advice.summary()}")
    suppliers = advice.by_supplier
    for row in suppliers[:_MOST_LINES].to_dict("records"):
        print(f"  {supplier_line(row)}")
    if len(suppliers) > _MOST_LINES:
        print(f"  ... and {len(suppliers) - _MOST_LINES:,} more, in by_supplier.csv.")
    if flagged := len(attention(advice)):
        print(f"Items that need attention: {flagged:,}. The report lists them first.")
    _recall(advice.warnings)
    print(f"Wrote {', '.join(FILES)} to {arguments.out}")


def _backtest(arguments: argparse.Namespace) -> None:
    check_writable(arguments.out)
    from jrp_buyer.ordering.situation import read_situation
    from jrp_buyer.ordering.trial import run_trial
    from jrp_buyer.reports.trial_files import FILES, write_backtest

    inputs = {"items": arguments.items, "history": arguments.history}
    outputs = [arguments.out / name for name in FILES]
    _refuse_overwriting([*inputs.values(), arguments.suppliers, arguments.open_orders], outputs)
    options = _order_options(arguments)
    with _status("reading"):
        situation = read_situation(**inputs, **options, uses_stock=False)
    _show(situation.findings)  # before the long work, so that a misread file can be caught at once
    trial = run_trial(situation, arguments.periods, progress=sys.stderr.isatty())
    write_backtest(trial, arguments.out, settings=inputs | {"periods": arguments.periods} | options)
    _show(trial.findings, but=situation.findings.labelled())
    print(f"\n{trial.summary()}")
    _recall(trial.warnings)
    print(f"Wrote {', '.join(FILES)} to {arguments.out}")


def _order_options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = {name: getattr(arguments, name) for name in _ORDER_OPTIONS}
    return {"joint_cost": _joint_cost(arguments.joint_cost)} | options | _reading(arguments)


def _plan(arguments: argparse.Namespace) -> None:
    check_writable(arguments.out)
    from jrp_buyer.reports.plan_tables import orders_now
    from jrp_buyer.reports.results import FILES, write_results
    from jrp_buyer.tables.problems import read_problem_and_findings

    _refuse_overwriting([arguments.items, arguments.demand], [arguments.out / name for name in FILES])
    joint_cost = _joint_cost(arguments.joint_cost)
    options = Options(**_reading(arguments))
    problem, findings = read_problem_and_findings(arguments.items, arguments.demand, joint_cost, options)
    if terms := problem.terms_in_use():
        raise InputError(
            f"A plan of fixed dates and levels cannot honour {', '.join(terms.values())}. "
            "`jrp order ITEMS --demand DEMAND --out DIR` does, from the same two files.",
            next(iter(terms)),
        )
    _show(findings)

    from jrp_lib.methods import solve

    settings = {name: getattr(arguments, name) for name in ("method", "policy", "time_limit", "gap")}
    parallel = {"workers": arguments.workers, "scheduler": arguments.scheduler}
    handler = signal.getsignal(signal.SIGINT)
    if arguments.method in ("milp", "path") and len(problem.groups()) == 1:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # HiGHS would hold Ctrl-C until it is done; nothing is written yet
    try:
        solution = solve(problem, progress=sys.stderr.isatty(), **settings, **parallel)
    finally:
        signal.signal(signal.SIGINT, handler)
    inputs = {"items": arguments.items, "demand": arguments.demand}
    notes = findings.other_sentences()
    settings = inputs | settings | _reading(arguments)
    write_results(solution, arguments.out, notes=notes, warnings=findings.warnings, settings=settings)
    print(solution.summary())
    orders = orders_now(solution)
    print(f"\nTo order now: {len(orders):,} of {problem.n_items:,} items, listed in orders.csv.")
    if (orders["quantity"] % 1 > 0)[orders["packs"].isna()].any():
        print("Some quantities are fractions. For whole units, give the items a pack_size of 1, or use `jrp order`.")
    print(f"Wrote {', '.join(FILES)} to {arguments.out}")


def _forecast(arguments: argparse.Namespace) -> None:
    from jrp_buyer.reports.csv_files import check_csv_path, write_demand
    from jrp_buyer.sales.forecasting import forecast

    check_csv_path(arguments.out)
    check_writable(arguments.out.parent)
    _refuse_overwriting([arguments.history], [arguments.out])
    choices = {"period": arguments.period, "season": arguments.season}
    demand = forecast(arguments.history, arguments.horizon, **choices, **_reading(arguments))
    write_demand(demand, arguments.out)
    _show(Findings.from_attrs(demand.attrs))
    print(f"Wrote {arguments.horizon:,} periods for {demand['item'].nunique():,} items to {arguments.out}")


def _joint_cost(entries: list[str] | None) -> float | dict[str, float] | None:
    """One K, or each supplier's from ``SUPPLIER=K``."""
    costs: dict[str, float] = {}
    for entry in entries or ():
        supplier, _, cost = (part.strip() for part in entry.rpartition("="))
        if supplier in costs or (costs and (not supplier or "" in costs)):
            raise InputError("Give --joint-cost K once, or --joint-cost SUPPLIER=K once for each supplier.")
        try:
            costs[supplier] = float(cost)
        except ValueError:
            raise InputError(f"--joint-cost: {cost!r} is not a number. Write one such as 45 or 12.5.") from None
    return costs.get("", costs or None)


def _reading(arguments: argparse.Namespace) -> dict[str, Any]:
    return {field.name: value for field in fields(Options) if (value := getattr(arguments, field.name))}


def _show(findings: Findings, but: Container[str] = ()) -> None:
    for sentence, kind in findings.labelled().items():
        if sentence not in but:
            print(f"{kind}: {sentence}", flush=True)


def _status(step: str) -> AbstractContextManager[Any]:
    """On a terminal, a line that names the step while it lasts."""
    from tqdm import tqdm

    return tqdm(bar_format=f"{step}...", disable=not sys.stderr.isatty(), leave=False)


def _recall(warnings: list[str]) -> None:
    if warnings:
        print(f"Before you rely on this, read the {count(len(warnings), 'warning')} above.")


def _refuse_overwriting(inputs: list[str | None], outputs: list[Path]) -> None:
    for source, _ in map(split_sheet, filter(None, inputs)):
        if os.path.exists(source) and any(os.path.exists(out) and out.samefile(source) for out in outputs):
            raise InputError(f"The results would overwrite the input {source}. Choose another --out.")
