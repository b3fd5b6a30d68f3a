"""Replay a sales history under the plans of ``solve``. ``trial`` does the same for ``jrp order``."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jrp_buyer.ordering.replay import (
    FixedInterval,
    Planner,
    Replay,
    item_by_item,
    joint_plan,
    refuse_what_plans_ignore,
    replay,
)
from jrp_buyer.sales.forecasting import predict
from jrp_buyer.sales.history import MIN_HISTORY, History, load_history
from jrp_buyer.tables.sources import Source
from jrp_buyer.tables.text import listing
from jrp_lib.demand import Demand
from jrp_lib.distributions import Floats
from jrp_lib.errors import InputError
from jrp_lib.problem import Problem, number

JOINT, ITEM_BY_ITEM, FIXED_INTERVAL = "joint plan", "item-by-item (s,S)", "fixed interval"


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """How each way of ordering fared on ``demand``, (N, n), in the periods labelled ``periods``."""

    problem: Problem
    periods: tuple[str, ...]
    demand: Floats
    replays: Mapping[str, Replay]
    notes: tuple[str, ...] = ()

    def costs(self, name: str) -> pd.DataFrame:
        """One policy's costs, a row a period. Every policy pays a supplier's K once in a period with any order."""
        problem, run = self.problem, self.replays[name]
        ordered = run.orders > 0
        parts = {
            "joint": sum(K * ordered[rows].any(axis=0) for K, rows in problem.groups().values()),
            "item": problem.k @ ordered,
            "holding": problem.h @ run.stock.clip(min=0),
            "backorder": problem.b @ (-run.stock).clip(min=0),
        }
        return pd.DataFrame(parts, index=pd.Index(self.periods, name="period"))

    def to_frame(self) -> pd.DataFrame:
        """A row a policy: its cost, and its service beside what the forecasts promised.

        Service counts from the first period that an order could reach. The fill rate is the share of all units served
        from stock, and the service level the share of item-periods that close without a backlog.
        """
        rows = {}
        for name, run in self.replays.items():
            parts, judged = self.costs(name).sum(), ~np.isnan(run.promised_service)
            short = np.minimum((-run.stock).clip(min=0), self.demand)
            rows[name] = {
                "cost": parts.sum(),
                **parts.to_dict(),
                "order_dates": int(run.orders.any(axis=0).sum()),
                "fill_rate": _served(short[judged], self.demand[judged]),
                "promised_fill_rate": _served(run.promised_shortage[judged], run.promised_demand[judged]),
                "service_level": (run.stock[judged] >= 0).mean(),
                "promised_service_level": run.promised_service[judged].mean(),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")

    def __repr__(self) -> str:
        return "\n".join([self.to_frame().round(3).to_string(), *self.notes])


def backtest(
    problem: Problem,
    history: Source,
    periods: int,
    *,
    method: str = "auto",
    policy: str = "RS",
    period: str | None = None,
    season: int | None = None,
    **reading: Any,
) -> Backtest:
    """Replay the last ``periods`` of ``history`` under the joint plan, item-by-item (s,S) and a fixed order interval.

    ``problem`` gives the costs, the ordering rules and how far each plan looks ahead; its demand and stock are not
    used. ``method`` and ``policy`` are as in ``solve``, and the other keywords as in ``forecast``.
    """
    sales = load_history(history, period, **reading)
    planners: dict[str, Planner] = {
        JOINT: partial(joint_plan, method=method, policy=policy),
        ITEM_BY_ITEM: item_by_item,
        FIXED_INTERVAL: FixedInterval(),
    }
    return contest(problem, sales, periods, planners, season)


def contest(
    problem: Problem, sales: History, periods: int, planners: Mapping[str, Planner], season: int | None = None
) -> Backtest:
    """Replay each planner from the same stock, on the same forecasts, each made from earlier periods alone."""
    periods = number(periods, "periods", 1, whole=True)
    _check(problem, sales, periods)
    row_of = {name: n for n, name in enumerate(sales.names)}
    rows, start = [row_of[name] for name in problem.names], sales.length - periods
    predictions = [predict(sales.head(t), problem.horizon, season) for t in range(start, sales.length)]
    demand = sales.demand()[rows, start:]

    items = []
    for item, row in zip(problem.items, rows, strict=True):
        stock = math.ceil(predictions[0].demand(row).total(1, item.lead_time + 1).quantile(0.9))
        items.append(replace(item, initial_stock=stock, in_transit=(), closed_periods=()))
    opening = replace(problem, items=items)

    def forecasts(members: list[int], t: int) -> list[Demand]:
        return [predictions[t].demand(rows[n]) for n in members]

    replays = {}
    for name, planner in planners.items():
        arrays = np.empty((len(Replay._fields), *demand.shape))
        for K, members in problem.groups().values():
            part = Problem([items[n] for n in members], K)
            own = copy.copy(planner)  # a planner may remember things, such as this supplier's interval
            arrays[:, members] = replay(part, demand[members], partial(forecasts, members), own)
        replays[name] = Replay(*arrays)

    notes = [
        *sales.warnings,
        "Each item starts with nothing on order, and 90% cover for its lead time and one period more.",
    ]
    if any(item.closed_periods for item in problem.items):
        notes.append("Closed periods belong to the coming horizon, so the replay has none.")
    if unknown := sales.unknown[rows, start:].sum():
        notes.append(f"Demand is not known in {unknown:,} item-periods, where only the recorded sales are replayed.")
    if unused := len(sales.names) - problem.n_items:
        notes.append(f"Items in the history but not in the problem, and so not replayed: {unused:,}.")
    return Backtest(opening, tuple(sales.labels(start, periods)), demand, replays, tuple(notes))


def _check(problem: Problem, sales: History, periods: int) -> None:
    refuse_what_plans_ignore(problem)
    known, lead = set(sales.names), problem.lead_times.max()
    if unknown := [name for name in problem.names if name not in known]:
        raise InputError(f"The history has no sales of {listing(unknown)}. Add them, or leave those items out.")
    if periods > (most := sales.length - MIN_HISTORY):
        found = f"The history has {sales.length} periods, and the first forecast needs {MIN_HISTORY}"
        raise InputError(f"{found}, so at most {most} can be replayed, not {periods}.", "periods")
    if min(periods, problem.horizon) <= lead:
        found = f"The longest lead time is {lead}, with {periods} periods to replay and a horizon of {problem.horizon}"
        raise InputError(f"{found}. Make both longer than the lead time, so that every order can arrive.", "periods")
    planned, sold = (
        pd.to_datetime(pd.Series(labels), format="%Y-%m-%d", errors="coerce").diff().dt.days.median()
        for labels in (problem.periods, sales.labels(0, MIN_HISTORY))
    )
    if abs(planned - sold) > 3:  # months differ by that much; false where either has no dates
        found = f"The problem's periods are {planned:.0f} days apart and the history's {sold:.0f}"
        raise InputError(f"{found}. Costs and lead times are per period: set period to match.", "period")


def _served(short: Floats, demand: Floats) -> float:
    return 1 - short.sum() / demand.sum() if demand.any() else 1.0
