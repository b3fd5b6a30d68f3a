"""The report of ``jrp order``. Its tables need no script; one filters them, and draws an item's charts on request."""

import base64
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jrp_buyer.ordering.advice import Advice
from jrp_buyer.ordering.order_tables import period_noun, when
from jrp_buyer.ordering.prospects import LIKELY
from jrp_buyer.ordering.stockroom import attribute
from jrp_buyer.reports.pages import amount, percent, render, risk, units
from jrp_buyer.tables.text import count

_PAST, _AHEAD = 60, 13  # periods of history in a chart, and the fewest of forecast
_MOST_FLAGGED = 10  # items at the top of the page; the filter shows them all
_MOST_OPEN = 5, 2_000  # orders and lines; with more, the tables start folded, which gives an overview
_MOST_OTHERS = 5_000  # items that are neither ordered nor in need of attention


def attention(advice: Advice) -> pd.DataFrame:
    """The rows of ``by_item`` that a buyer should look at, with every ``reason``. The most pressing come first."""
    table = advice.by_item
    prices = attribute(advice.situation.problem.items, "unit_cost")
    prices = prices if np.isfinite(prices).all() else np.ones(len(prices))
    kinds = [  # what to look for, and how much is at stake
        (table["risk_before_arrival"] >= LIKELY, table["short_before_arrival"] * prices, _short_before_arrival),
        (table["risk_before_next"] >= LIKELY, table["expected_sales"] * prices, _short_before_next),
        ((table["quantity"] > 0) & table["lasts_periods"].isna(), table["quantity"] * prices, _outlasts_forecast),
    ]
    found = []
    for chosen, stake, reason in kinds:
        rows = table.loc[stake[chosen].sort_values(ascending=False, kind="stable").index]
        found.append(rows.assign(reason=[reason(row) for row in rows.itertuples()]))
    flagged = pd.concat(found)
    return flagged.assign(reason=flagged.groupby(level=0)["reason"].agg(" ".join)).drop_duplicates("item")


def _short_before_arrival(row: Any) -> str:
    short = units(row.short_before_arrival, 0 if row.short_before_arrival >= 10 else 1)
    if row.stock < 0:
        return f"Already {units(-row.stock)} short, with about {short} more to come before an order can arrive."
    return f"{risk(row.risk_before_arrival)} risk of running out before an order can arrive: about {short} short."


def _short_before_next(row: Any) -> str:
    order = "with today's order" if row.quantity else "and it is not in today's order"
    return f"{risk(row.risk_before_next)} risk of running out before the next delivery, {order}."


def _outlasts_forecast(row: Any) -> str:
    return f"The order of {units(row.quantity)} is likely to last beyond the end of the forecast."


def supplier_line(row: Mapping[Any, Any]) -> str:
    """A row of ``by_supplier`` in words."""
    name = f"{' '.join(row['supplier'].split())}: " if pd.notna(row["supplier"]) else ""
    return name + " ".join([_order_in_words(row), *_terms_in_words(row), _next_in_words(row)])


def _order_in_words(row: Mapping[Any, Any]) -> str:
    if row["closed"] == row["items"]:
        return "Closed to orders today."
    closed = f" Closed to orders today: {count(row['closed'], 'item')}." if row["closed"] else ""
    if not row["lines"]:
        return "No order today." + closed
    worth = f", worth {amount(row['value'])}" if pd.notna(row["value"]) else ""
    return f"{count(row['lines'], 'line')}{worth}.{closed}"


def _next_in_words(row: Mapping[Any, Any]) -> str:
    if pd.isna(row["next_order"]):
        return "No further order is in sight."
    return f"Next order likely {when(row['next_order'])}."


def _terms_in_words(row: Mapping[Any, Any]) -> list[str]:
    words, free = [], row["free_freight_value"]
    if pd.notna(row["min_order_value"]):
        words.append(f"The minimum is {amount(row['min_order_value'])}.")
    if row["freight"] > 0:
        short = f", as the order is {amount(free - row['value'])} short of {amount(free)}" if pd.notna(free) else ""
        words.append(f"Freight is {amount(row['freight'])}{short}.")
    elif pd.notna(free):
        words.append(f"Freight is free from {amount(free)}.")
    if pd.notna(row["trucks"]):
        words.append(f"{count(int(row['trucks']), 'truck')}, {percent(row['truck_fill'], 0)} full.")
    return words + ([row["effect_of_terms"]] if pd.notna(row["effect_of_terms"]) else [])


def render_order(advice: Advice, summary: Mapping[str, Any]) -> str:
    flagged, values = attention(advice), advice.orders.set_index("item")[["packs", "value"]]
    table = advice.by_item.join(values, on="item").assign(reason=flagged["reason"], n=lambda table: table.index)
    plain = (table["quantity"] == 0) & table["reason"].isna()
    table = table.drop(table["lasts_periods"][plain].sort_values(kind="stable").index[_MOST_OTHERS:])
    table = table.assign(rest=table["quantity"] == 0, rank=pd.Series(range(len(flagged)), flagged.index, float))
    table = table.sort_values(["rest", "rank", "value", "lasts_periods"], ascending=[True, True, False, True])

    rows_of: dict[str | None, list[Any]] = {}
    for n, line in zip(table.index, table.itertuples(index=False), strict=True):
        rows_of.setdefault(advice.situation.problem.items[n].supplier, []).append(line)
    suppliers = [
        row
        | {"rows": rows_of.get(row["supplier"] if pd.notna(row["supplier"]) else None, [])}
        | {"order": _order_in_words(row), "terms": _terms_in_words(row), "next": _next_in_words(row)}
        for row in summary["suppliers"]
    ]
    script = render("order.js")
    return render(
        "order.html",
        summary=summary,
        suppliers=suppliers,
        flagged=flagged[:_MOST_FLAGGED].reset_index(names="n").to_dict("records"),
        n_flagged=len(flagged),
        left_out=len(advice.by_item) - len(table),
        unpriced=int(advice.orders["value"].isna().sum()),
        has={name for name in ("packs", "value", "on_order") if table[name].fillna(0).any()},
        unfolded=advice.orders["supplier"].nunique() <= _MOST_OPEN[0] and len(advice.orders) <= _MOST_OPEN[1],
        today=when(summary["period"]),
        noun=period_noun(advice.situation.problem),
        small=len(table) <= 50,
        horizon=advice.situation.problem.horizon,
        charts=_charts(advice, table.index),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _charts(advice: Advice, rows: pd.Index) -> dict[str, Any]:
    """What the script draws from. Each item's forecast runs a little past the end of its cover."""
    problem, history, prospects = advice.situation.problem, advice.situation.history, advice.prospects
    past, sales, labels = 0, np.zeros((problem.n_items, 0)), []
    if history is not None:
        past = min(history.length, _PAST)
        sales = np.where(history.unknown, np.nan, history.demand())[:, -past:]
        labels = history.labels(history.length - past, past)
    lasts = advice.by_item["lasts_periods"].where(advice.by_item["quantity"] > 0).fillna(0).to_numpy()
    ahead = np.maximum(prospects.cover, lasts).astype(int) + 2
    items = {}
    for n in rows.tolist():
        shown = max(ahead[n], _AHEAD)
        series = [sales[n], advice.outlook.mean[n, :shown], *prospects.sales[n, :shown].T]
        series += [*prospects.stock[n, : ahead[n]].T]
        items[n] = [problem.items[n].lead_time, int(prospects.cover[n]), *map(_compact, series)]
    return {"past": labels, "ahead": problem.periods, "noun": period_noun(problem), "items": items}


def _compact(values: np.ndarray) -> str:
    """Numbers as short text, with nothing for NaN: a third of the size of a JSON list."""
    return ",".join("" if x != x else f"{x:.0f}" if abs(x) >= 100 else f"{x:.3g}" for x in values.tolist())
