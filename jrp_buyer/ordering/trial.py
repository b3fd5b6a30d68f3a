"""``jrp backtest``: go back in a buyer's own history, and order a period at a time from what was known then."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jrp_buyer.ordering.best_interval import BestInterval
from jrp_buyer.ordering.decision import decide
from jrp_buyer.ordering.order_tables import when
from jrp_buyer.ordering.rivals import RATE_PERIODS, Facts, Textbook, recent_mean, usual_season
from jrp_buyer.ordering.scores import BEST_INTERVAL, OURS, TEXTBOOK, Trial
from jrp_buyer.ordering.situation import Situation, read_situation
from jrp_buyer.ordering.stockroom import Stockroom
from jrp_buyer.sales.history import MIN_HISTORY, History
from jrp_buyer.sales.outlook import foresee
from jrp_buyer.sales.trading_days import weekdays
from jrp_buyer.tables.findings import Findings
from jrp_buyer.tables.sources import Source
from jrp_buyer.tables.text import count, listing
from jrp_lib.distributions import Floats
from jrp_lib.errors import InputError
from jrp_lib.problem import Problem, number
from jrp_lib.runtime.compiled import progress_bar

Buyer = Callable[[Problem, Facts], Floats]
"""From the day's stock and open orders, and what is known of sales, to the quantities ordered."""


def backtest(
    items: Source,
    history: Source,
    periods: int,
    *,
    joint_cost: float | Mapping[str, float] | None = None,
    suppliers: Source | None = None,
    open_orders: Source | None = None,
    period: str | None = None,
    holding_rate: float | None = None,
    service_level: float | None = None,
    fill_rate: float | None = None,
    progress: bool = False,
    **reading: Any,
) -> Trial:
    """Replay the last ``periods`` of a history under ``order``, the textbook rule and the best fixed interval.

    The other arguments are those of ``order``. The replay sets its own stock and open orders.
    """
    costs: dict[str, Any] = {"joint_cost": joint_cost, "suppliers": suppliers, "holding_rate": holding_rate}
    targets: dict[str, Any] = {"service_level": service_level, "fill_rate": fill_rate}
    situation = read_situation(
        items, history, open_orders=open_orders, period=period, uses_stock=False, **costs, **targets, **reading
    )
    return run_trial(situation, periods, progress)


def run_trial(situation: Situation, periods: int, progress: bool = False) -> Trial:
    history, periods = situation.history, number(periods, "periods", 1, whole=True)
    if history is None:
        raise InputError("A backtest needs a sales history.", "history")
    _check_length(situation.problem, history, periods)
    start, n_items = history.length - periods, situation.problem.n_items
    observed, remarks = history.observations(usual_season(history))
    sales = _sales(history, n_items)
    demand = _with_stand_ins(sales, start)
    known = ~(np.isnan(sales) | _too_low_to_trust(sales, observed[:n_items]))[:, start:]
    opening = _opening(_known_after(situation, start))
    if not (known & (np.arange(periods) >= opening.lead_times[:, None])).any():
        raise InputError("No demand is known in the periods that an order could reach. Replay more.", "periods")

    groups = opening.groups()
    fixed = {name: BestInterval(rows) for name, (_, rows) in groups.items()}
    labels = tuple(history.labels(start, periods))
    warned: dict[str, list[str]] = {}

    def advised(today: Problem, facts: Facts) -> Floats:
        decision = decide(today, facts.outlook, facts.situation.whole)
        if decision.findings.warnings:
            warned[labels[t]] = decision.findings.warnings
        return decision.quantities

    buyers: dict[str, Buyer] = {
        OURS: advised,
        TEXTBOOK: _by_supplier({name: Textbook(rows) for name, (_, rows) in groups.items()}),
        BEST_INTERVAL: _by_supplier(fixed),
    }
    rooms = {name: Stockroom(opening.items, periods) for name in buyers}
    with progress_bar("replaying", progress, periods) as bar:
        for t in range(periods):
            then = _known_after(situation, start + t)
            facts = Facts(then, foresee(then.problem, then.history))
            for name, room in rooms.items():
                today = replace(then.problem, items=room.as_they_stand(then.problem.items))
                room.advance(buyers[name](today, facts), demand[:, t])
            bar.update()

    intervals = {name: buyer.interval for name, buyer in fixed.items()}
    findings = situation.findings + remarks + _recall(warned, periods) + _account(situation, known, intervals)
    return Trial(opening, labels, demand, known, rooms, intervals, findings)


def _known_after(situation: Situation, length: int) -> Situation:
    """The situation of that day, without today's stock and dated closures, or the unlisted items that came later."""
    then = situation.as_of(length)
    assert then.history is not None
    problem, history = then.problem, then.history
    pairs = zip(problem.items, _weekly_closures(then), strict=True)
    items = [replace(item, initial_stock=0, in_transit=(), closed_periods=closed) for item, closed in pairs]
    rows = np.flatnonzero((np.arange(len(history.names)) < problem.n_items) | ~np.isnan(history.net).all(axis=1))
    history = replace(history.select(rows, [history.names[n] for n in rows]), listed=history.listed)
    return replace(then, problem=replace(problem, items=items), history=history)


def _weekly_closures(situation: Situation) -> list[list[int]]:
    """For each item, the periods that fall on its closed weekdays."""
    if situation.closed_weekdays is None:
        return [[] for _ in situation.problem.items]
    closed = situation.closed_weekdays[:, weekdays(np.array(situation.problem.periods, "datetime64[D]"))]
    return [(np.flatnonzero(row) + 1).tolist() for row in closed]


def _by_supplier(buyers: Mapping[str | None, Buyer]) -> Buyer:
    def buy(today: Problem, facts: Facts) -> Floats:
        quantities, groups = np.zeros(today.n_items), today.groups()
        for name, own in today.by_supplier().items():
            quantities[groups[name][1]] = buyers[name](own, facts)
        return quantities

    return buy


def _check_length(problem: Problem, history: History, periods: int) -> None:
    if periods > (most := history.length - MIN_HISTORY):
        found = f"The history has {history.length} periods, and the first forecast needs {MIN_HISTORY}"
        raise InputError(f"{found}, so at most {most} can be replayed, not {periods}.", "periods")
    if periods <= (lead := problem.lead_times.min()):
        found = f"The shortest lead time is {count(lead, 'period')}, so no order would arrive in a replay of {periods}"
        raise InputError(f"{found}. Replay more periods.", "periods")


def _sales(history: History, n_items: int) -> Floats:
    """As they were, huge orders included; NaN where the table says that they are not known, but for idle weekdays."""
    sales = (history.demand() + (0 if history.unseen is None else history.unseen))[:n_items]
    if (idle := history.idle_weekdays).any():
        return np.where(idle[weekdays(history.dates)], np.nan_to_num(sales), sales)
    return sales


def _with_stand_ins(sales: Floats, start: int) -> Floats:
    """The sales from ``start`` on, with a recent mean for any that are not known. Whole units stay whole."""
    demand, owed = sales[:, start:].copy(), np.zeros(len(sales))
    for t in range(start, sales.shape[1]):
        rows = np.flatnonzero(np.isnan(sales[:, t]))
        owed[rows] += recent_mean(sales[rows, :t])
        whole = ~(sales[rows, :t] % 1 > 0).any(axis=1)
        demand[rows, t - start] = np.where(whole, np.round(owed[rows]), owed[rows]).clip(min=0)
        owed[rows] -= demand[rows, t - start]
    return demand


def _too_low_to_trust(sales: Floats, observed: Floats) -> NDArray[np.bool_]:
    """Gaps, stock-outs and unfinished periods. They are found with hindsight, so they may change no stock."""
    launched = np.logical_or.accumulate(sales > 0, axis=1)
    return np.isnan(observed) & launched & (sales <= recent_mean(observed)[:, None])


def _opening(then: Situation) -> Problem:
    assert then.history is not None
    problem, sales = then.problem, _sales(then.history, then.problem.n_items)
    stock = np.ceil((recent_mean(sales) * (problem.lead_times + 1)).round(6))
    items = [replace(item, initial_stock=units) for item, units in zip(problem.items, stock, strict=True)]
    return replace(problem, items=items)


def _recall(warned: Mapping[str, list[str]], periods: int) -> Findings:
    """The warnings of the decision that had most. They often explain a cost or a service that looks odd."""
    if not warned:
        return Findings()
    period = max(warned, key=lambda period: len(warned[period]))
    opening = f"jrp order warned of its order in {len(warned)} of {count(periods, 'period')}, as {when(period)}:"
    return Findings([f"{opening} {warning}" for warning in warned[period]])


def _account(situation: Situation, known: NDArray[np.bool_], intervals: Mapping[str | None, int]) -> Findings:
    """How the replay was set up, and what limits it."""
    problem, periods, findings = situation.problem, known.shape[1], Findings()
    if late := [item.name for item in problem.items if item.lead_time >= periods]:
        findings.warnings.append(
            f"No order for {listing(late)} arrives within a replay of {count(periods, 'period')}, so their stock and "
            "service are not judged. Replay more periods."
        )
    if not known.all():
        (findings.warnings if known.mean() < 0.8 else findings.notes).append(
            f"Demand is not known in {(~known).sum():,} of the {known.size:,} item-periods replayed, so their holding "
            "costs, shortages and service are not counted, for any policy. Where the table itself marks them, the mean "
            f"of the item's last {RATE_PERIODS} known periods takes stock."
        )
    findings.notes += [
        "Orders meet the sales as they were, with any huge ones. Only the forecasts learn from cleaned figures.",
        "Each item starts with nothing on order, and its recent mean sales for its lead time and one period more. "
        "Today's open orders are not used, and today's stock only tells whether closing zeros were a stock-out.",
        "An item counts from the first period that an order could reach. An order is billed when it arrives, and not "
        "at all if that is after the replay. The price of the goods is no part of the cost.",
        f"The textbook rule takes a seasonal mean of the last {RATE_PERIODS} periods, adds normal safety stock, and "
        "orders at each supplier's economic interval.",
        "The best fixed interval has the forecasts of jrp order. Its interval was chosen once for each supplier, "
        "without hindsight: the one with the least expected cost under the first forecast. " + _chosen(intervals),
    ]
    if any(charge.has_terms for charge in problem.charges().values()):
        findings.notes.append(
            "Both rivals choose an interval whose usual order suits the supplier's terms. They top up with the fastest "
            "sellers to reach a minimum, or free freight where that pays, and trim an order that just starts a truck."
        )
    weekly = _weekly_closures(situation)
    if any(weekly):
        findings.notes.append("No policy orders on a closed weekday. The rivals buy enough to reach the next open one.")
    if any(set(item.closed_periods) - set(own) for item, own in zip(problem.items, weekly, strict=True)):
        findings.notes.append("Closures given by date or number belong to the coming horizon, so the replay has none.")
    return findings


def _chosen(intervals: Mapping[str | None, int]) -> str:
    tally = pd.Series([interval for interval in intervals.values() if interval]).value_counts().sort_index()
    if tally.empty:
        return "No demand was foreseen, so it never ordered."
    if len(intervals) == 1:
        return f"That is {count(tally.index[0], 'period')}."
    return "In periods: " + ", ".join(f"{length} for {count(n, 'supplier')}" for length, n in tally.items()) + "."
