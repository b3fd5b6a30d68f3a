"""Replay the VN2 contest's rules on its own earlier weeks: ``jrp_buyer.order`` beside the organiser's method.

    python benchmarks/vn2.py [FIRST_WEEK ...]

Six weekly orders each reach the shelf two weeks later. A lost unit costs 1, and one left at a week's end 0.2. The score
is the cost of the six weeks that those orders reach. Both start from the stock that the organiser's method has built up
over the eight weeks before. Both see the recorded sales, and which weeks were out of stock.
"""

import argparse

import numpy as np
import pandas as pd
from real_items import REAL

import jrp_buyer

LEAD, ORDERS, RUN_IN, LOST, HELD = 2, 6, 8, 1.0, 0.2


def organiser(history, stock, due):
    """A 13-week mean that skips stock-outs, seasonal factors from all items, and four weeks of cover."""
    dates = pd.DatetimeIndex(history.columns)
    weeks = dates.append(pd.date_range(dates[-1], periods=5, freq="7D")[1:]).isocalendar().week.to_numpy()
    factors = history.mean().groupby(weeks[:-4]).mean()
    factors = (factors / factors.mean()).reindex(weeks).fillna(1).to_numpy()
    level = (history / factors[:-4]).iloc[:, -13:].mean(axis=1).fillna(0).to_numpy()
    return (level * factors[-4:].sum() - stock - due.sum(axis=1)).clip(0).round()


def ours(history, stock, due, shortage="lost_sale_cost"):
    items = pd.DataFrame({"item": history.index, "order_cost": 0, "holding_cost": HELD, shortage: LOST})
    transit = ["; ".join(f"{quantity:.0f}" for quantity in row) for row in due]
    items = items.assign(lead_time=LEAD, initial_stock=stock, in_transit=transit, arrival_period="1; 2")
    orders = jrp_buyer.order(items, history.reset_index(), joint_cost=0).orders
    return orders.set_index("item").quantity.reindex(history.index, fill_value=0).to_numpy(float)


def play(rule, sales, known, weeks, orders, stock, due):
    """Each week's cost, and the stock and open orders at the end. Only the first ``orders`` weeks have an order."""
    costs = []
    for n, week in enumerate(weeks):
        order = rule(known.iloc[:, :week], stock, due) if n < orders else 0 * stock
        stock, due = stock + due[:, 0] - sales[:, week], np.column_stack([due[:, 1:], order])
        costs.append(HELD * stock.clip(0).sum() + LOST * (-stock).clip(0).sum())
        stock = stock.clip(0)
    return costs, stock, due


def contest(first_weeks, rules):
    table, in_stock = (
        pd.read_csv(REAL / "panels" / f"{name}.csv", index_col="item") for name in ("vn2", "vn2_in_stock")
    )
    sales, known = table.fillna(0).to_numpy(float), table.where(in_stock > 0).copy()
    scores = {}
    for first in first_weeks:
        empty = np.zeros(len(sales)), np.zeros((len(sales), LEAD))
        _, *opening = play(organiser, sales, known, range(first - RUN_IN, first), RUN_IN, *empty)
        weeks = range(first, first + ORDERS + LEAD)
        runs = {name: play(rule, sales, known, weeks, ORDERS, *opening)[0] for name, rule in rules.items()}
        scores[table.columns[first]] = {name: sum(costs[LEAD:]) for name, costs in runs.items()}
    scores = pd.DataFrame(scores).T
    scores.loc["all"] = scores.sum()
    return scores.join(scores.iloc[:, 1:].div(scores.iloc[:, 0], axis=0).add_suffix(", ratio"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first_weeks", nargs="*", type=int, default=range(117, 150, 8), help="counted from 0")
    if not REAL.is_dir():
        raise SystemExit(f"There is no real sales data in {REAL}.")
    rules = {"organiser": organiser, "ours": ours, "as backorders": lambda *state: ours(*state, "backorder_cost")}
    print(contest(parser.parse_args().first_weeks, rules).round(3).to_string())
