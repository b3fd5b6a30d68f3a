"""``jrp backtest``: go back in a buyer's own history, and order a period at a time from what was known then."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jrp_buyer.ordering.decision import decide
from jrp_buyer.ordering.rivals import RATE_PERIODS, BestInterval, Facts, Textbook, recent_mean, usual_season
from jrp_buyer.ordering.scores import BEST_INTERVAL, OURS, TEXTBOOK, Trial
from jrp_buyer.ordering.situation import Situation, read_situation
from jrp_buyer.ordering.stockroom import Stockroom
from jrp_buyer.sales.history import MIN_HISTORY, History
from jrp_buyer.sales.outlook import foresee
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
    period: str | None = None,
    holding_rate: float | None = None,
    service_level: float | None = None,
    fill_rate: float | None = None,
    progress: bool = False,
    **reading: Any,
) -> Trial:
    """Replay the last ``periods`` of a history under ``order``, the textbook rule and the best fixed interval.

    The other arguments are those of ``order``. The items' stock and open orders are today's, so they are not used.
    """
    costs: dict[str, Any] = {"joint_cost": joint_cost, "suppliers": suppliers, "holding_rate": holding_rate}
    targets: dict[str, Any] = {"service_level": service_level, "fill_rate": fill_rate}
    return run_trial(read_situation(items, history, period=period, **costs, **targets, **reading), periods, progress)


def run_trial(situation: Situation, periods: int, progress: bool = False) -> Trial:
    history, periods = situation.history, number(periods, "periods", 1, whole=True)
    if history is None:
        raise InputError("A backtest needs a sales history.", "history")
    _check_length(situation.problem, history, periods)
    start, n_items = history.length - periods, situation.problem.n_items
    observed, remarks = history.observations(usual_season(history))
    demand, known = _demand_to_replay(history, np.isnan(observed[:n_items]), start)
    opening = _opening(situation.as_of(start))
    if not (known & (np.arange(periods) >= opening.lead_times[:, None])).any():
        raise InputError("No demand is known in the periods that an order could reach. Replay more.", "periods")

    groups = opening.groups()
    fixed = {name: BestInterval(rows) for name, (_, rows) in groups.items()}
    buyers: dict[str, Buyer] = {
        OURS: lambda today, facts: decide(today, facts.outlook, facts.situation.whole).quantities,
        TEXTBOOK: _by_supplier({name: Textbook(rows) for name, (_, rows) in groups.items()}),
        BEST_INTERVAL: _by_supplier(fixed),
    }
    rooms = {name: Stockroom(opening.items, periods) for name in buyers}
    with progress_bar("replaying", progress, periods) as bar:
        for t in range(periods):
            then = situation.as_of(start + t)
            # Nothing of today's stock or calendar may reach a forecast or a decision of the past.
            items = [replace(item, initial_stock=0, in_transit=(), closed_periods=()) for item in then.problem.items]
            then = replace(then, problem=replace(then.problem, items=items))
            facts = Facts(then, foresee(then.problem, then.history))
            for name, room in rooms.items():
                today = replace(then.problem, items=room.as_they_stand(items))
                room.advance(buyers[name](today, facts), demand[:, t])
            bar.update()

    intervals = {name: buyer.interval for name, buyer in fixed.items()}
    findings = situation.findings + remarks + _account(situation.problem, known, intervals)
    return Trial(opening, tuple(history.labels(start, periods)), demand, known, rooms, intervals, findings)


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


def _demand_to_replay(history: History, doubtful: NDArray[np.bool_], start: int) -> tuple[Floats, NDArray[np.bool_]]:
    """The sales as they were, huge orders included, and where they are known. A recent mean stands in for the rest.

    ``doubtful`` marks the periods that a forecast does not learn from. Before an item's launch, their demand is 0.
    """
    n_items = len(doubtful)
    sales = (history.demand() + (0 if history.unseen is None else history.unseen))[:n_items]
    sales[doubtful & np.logical_or.accumulate(sales > 0, axis=1)] = np.nan
    known = ~np.isnan(sales)
    demand, owed = sales[:, start:].copy(), np.zeros(n_items)
    for t in range(start, history.length):
        rows = np.flatnonzero(~known[:, t])
        owed[rows] += recent_mean(sales[rows, :t])
        whole = ~(sales[rows, :t] % 1 > 0).any(axis=1)
        demand[rows, t - start] = np.where(whole, np.round(owed[rows]), owed[rows]).clip(min=0)
        owed[rows] -= demand[rows, t - start]
    return demand, known[:, start:]


def _opening(then: Situation) -> Problem:
    assert then.history is not None
    problem, history = then.problem, then.history
    sales = np.where(history.unknown, np.nan, history.demand())[: problem.n_items]
    stock = np.ceil((recent_mean(sales) * (problem.lead_times + 1)).round(6))
    items = [
        replace(item, initial_stock=units, in_transit=(), closed_periods=())
        for item, units in zip(problem.items, stock, strict=True)
    ]
    return replace(problem, items=items)


def _account(problem: Problem, known: NDArray[np.bool_], intervals: Mapping[str | None, int]) -> Findings:
    """How the replay was set up, and what limits it."""
    periods, findings = known.shape[1], Findings()
    if late := [item.name for item in problem.items if item.lead_time >= periods]:
        findings.warnings.append(
            f"No order for {listing(late)} arrives within a replay of {count(periods, 'period')}, so their stock and "
            "service are not judged. Replay more periods."
        )
    if not known.all():
        (findings.warnings if known.mean() < 0.8 else findings.notes).append(
            f"Demand is not known in {(~known).sum():,} of the {known.size:,} item-periods replayed. There the mean of "
            f"the item's last {RATE_PERIODS} known periods takes stock, and its holding cost, shortages and service "
            "are not counted, for any policy."
        )
    findings.notes += [
        "Orders meet the sales as they were, with any huge ones. Only the forecasts learn from cleaned figures.",
        "The replay does not use today's stock or open orders. Each item starts with nothing on order, and its recent "
        "mean sales for its lead time and one period more.",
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
    if any(item.closed_periods for item in problem.items):
        findings.notes.append("Closed periods belong to the coming horizon, so the replay has none.")
    return findings


def _chosen(intervals: Mapping[str | None, int]) -> str:
    tally = pd.Series([interval for interval in intervals.values() if interval]).value_counts().sort_index()
    if tally.empty:
        return "No demand was foreseen, so it never ordered."
    if len(intervals) == 1:
        return f"That is {count(tally.index[0], 'period')}."
    return "In periods: " + ", ".join(f"{length} for {count(n, 'supplier')}" for length, n in tally.items()) + "."
