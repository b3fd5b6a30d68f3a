"""Write everything that ``jrp order`` leaves in its folder."""

import os
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from jrp_buyer.ordering.advice import Advice
from jrp_buyer.reports.csv_files import encoding_for, write_csv
from jrp_buyer.reports.order_report import render_order
from jrp_buyer.reports.purchase_orders import purchase_orders
from jrp_buyer.reports.summaries import write_json, write_text
from jrp_buyer.reports.workbook import write_workbook
from jrp_lib.runtime.publishing import publishing, versions

FOLDER = "purchase_orders"
FILES = ("orders.csv", f"{FOLDER}/", "by_supplier.csv", "by_item.csv", "orders.xlsx", "report.html", "summary.json")
FORMAT_VERSION = 1
_WRITTEN = ".jrp-purchase-orders"  # lists the purchase orders of the last run: no other file is ever removed


def write_order(advice: Advice, out: str | os.PathLike[str], *, settings: Mapping[str, Any] | None = None) -> None:
    """Write the order, the purchase orders, the workbook, the report and the summary into ``out``: all, or none.

    The purchase orders of an earlier run are removed. ``settings`` are recorded in the summary.
    """
    problem, orders = advice.situation.problem, purchase_orders(advice)
    files = {order.supplier["supplier"]: f"{FOLDER}/{order.name}.csv" for order in orders}
    suppliers = advice.by_supplier.assign(file=advice.by_supplier["supplier"].map(files.get))
    summary = {
        "format_version": FORMAT_VERSION,
        "command": "order",
        "period": problem.periods[0],
        "n_items": problem.n_items,
        "lines": len(advice.orders),
        "value": round(advice.orders["value"].sum(min_count=min(len(advice.orders), 1)), 6),  # as a supplier's is
        "suppliers": suppliers.to_dict("records"),
        "warnings": advice.warnings,
        "notes": advice.notes,
        "settings": dict(settings or {}),
        "versions": versions(),
    }
    remarks = [
        (kind, text.encode(errors="backslashreplace").decode()) for text, kind in advice.findings.labelled().items()
    ]
    sheets = {"Orders": advice.orders, "Suppliers": suppliers, "Items": advice.by_item}
    sheets["Notes"] = pd.DataFrame(remarks, columns=["kind", "text"])
    sheets |= {order.name: order.lines.drop(columns="supplier") for order in orders}
    headings = {order.name: order.heading(problem.periods[0]) for order in orders}
    report, encoding = render_order(advice, summary), encoding_for(problem)

    retired = []
    with ExitStack() as undo:
        with publishing(out) as stage:
            (stage / FOLDER).mkdir()
            tables = {"orders.csv": advice.orders, "by_supplier.csv": suppliers, "by_item.csv": advice.by_item}
            tables |= {f"{FOLDER}/{order.name}.csv": order.as_table() for order in orders}
            for name, table in tables.items():
                has_accents = not all(map(str.isascii, table.get("description", ())))
                write_csv(table, stage / name, "utf-8-sig" if has_accents else encoding)
            write_workbook(sheets, stage / "orders.xlsx", headings)
            write_text(report, stage / "report.html")
            write_json(summary, stage / "summary.json")
            write_text("".join(f"{order.name}.csv\n" for order in orders), stage / _WRITTEN)
            for path in _earlier_orders(Path(out)) - {Path(out, name) for name in files.values()}:
                retired.append(aside := path.rename(path.with_name(f".{path.name}.earlier")))
                undo.callback(aside.rename, path)
        undo.pop_all()
    for path in retired:
        with suppress(OSError):
            path.unlink()


def replaced_files(out: Path) -> list[Path]:
    """All that a run may overwrite or remove."""
    return [*(out / name for name in FILES), *(out / FOLDER).glob("*.csv")]


def _earlier_orders(out: Path) -> set[Path]:
    if not (out / _WRITTEN).is_file():
        return set()
    names = set((out / _WRITTEN).read_text("utf-8", errors="replace").splitlines())
    return {path for path in (out / FOLDER).glob("*.csv") if path.name in names}
