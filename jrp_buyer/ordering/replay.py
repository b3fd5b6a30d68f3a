"""Follow a planner through demand that really happened, re-planning from the stock it leads to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jrp_buyer.ordering.stockroom import Stockroom
from jrp_lib.demand import Demand
from jrp_lib.distributions import Floats
from jrp_lib.engine.baselines import fixed_interval
from jrp_lib.engine.refit import add_reorder_points
from jrp_lib.errors import InputError
from jrp_lib.methods import solve
from jrp_lib.policy import Plan, Policy, slack
from jrp_lib.problem import Problem

Planner = Callable[[Problem], tuple[Floats, int]]
"""Today's problem -> the quantities to order now, and the number of periods until the next decision."""


class Replay(NamedTuple):
    """What happened, as (N, n) arrays, and what the forecast behind each decision said would happen.

    The ``promised`` arrays are NaN until the first order could have arrived.
    """

    orders: Floats
    stock: Floats
    """Net stock at the close of the period."""
    promised_demand: Floats
    promised_shortage: Floats
    """Expected units newly backordered."""
    promised_service: Floats
    """The chance of closing without a backlog."""


def replay(problem: Problem, demand: Floats, forecasts: Callable[[int], Sequence[Demand]], planner: Planner) -> Replay:
    """Start from the problem's stock and meet ``demand``, (N, n). ``forecasts(t)`` are made after t periods."""
    refuse_what_plans_ignore(problem)
    n_items, length = demand.shape
    room, lead, due = Stockroom(problem.items, length), problem.lead_times, 0
    promised = np.full((3, n_items, length), np.nan)
    for t in range(length):
        quantities = np.zeros(n_items)
        if t == due:
            today = Problem(room.as_they_stand(problem.items, demand=forecasts(t)), problem.joint_cost)
            quantities, wait = planner(today)
            due = t + wait
            # Until the next decision's order arrives, service depends only on the position reached now.
            for n, position in enumerate(today.initial_position + quantities):
                for ahead in range(lead[n], min(lead[n] + wait, today.horizon, length - t)):
                    promised[:, n, t + ahead] = _promise(today.items[n].demand, position, ahead + 1)
        room.advance(quantities, demand[:, t])
    return Replay(room.orders, room.closing, *promised)


def refuse_what_plans_ignore(problem: Problem) -> None:
    if terms := problem.terms_in_use():
        found = f"A replay of plans cannot honour {', '.join(terms.values())}"
        raise InputError(f"{found}. Use `jrp backtest` (in Python, jrp_buyer.backtest).", next(iter(terms)))


def joint_plan(today: Problem, method: str = "auto", policy: str = "RS") -> tuple[Floats, int]:
    """Place the plan's order for today, and plan again on its next order date."""
    chosen = solve(today, method, policy=policy).policy
    if not isinstance(chosen, Plan):
        return _order_now(today, chosen), 1
    later = [t - 1 for t in chosen.calendar if t > 1]
    return _order_now(today, chosen), min([*later, _reach(today)])


def item_by_item(today: Problem, share: float | None = None) -> tuple[Floats, int]:
    """Each item follows its own best (s,S), reviewed every period, and reckons with a share of K (by default 1/N)."""
    extra = today.K * (1 / today.n_items if share is None else share)
    alone = Problem([replace(item, order_cost=item.order_cost + extra) for item in today.items], 0)
    return _order_now(today, add_reorder_points(solve(alone, "search", repair=False), every_period=True).policy), 1


@dataclass
class FixedInterval:
    """Order every ``interval`` periods, with fresh levels. By default the first forecast chooses the interval."""

    interval: int | None = None

    def __call__(self, today: Problem) -> tuple[Floats, int]:
        if self.interval is None:
            plan = fixed_interval(today).plan
            if not plan.calendar:
                return _order_now(today, plan), 1
            self.interval = int(min(np.diff(plan.calendar), default=_reach(today)))
            return _order_now(today, plan), plan.calendar[0] - 1 or self.interval
        between = [t + 1 for t in range(today.horizon) if t % self.interval]
        on_dates = replace(today, items=[replace(item, closed_periods=between) for item in today.items])
        return _order_now(today, fixed_interval(on_dates, self.interval).plan), self.interval


def _order_now(today: Problem, policy: Policy) -> Floats:
    return policy.order(1, today.initial_position)


def _reach(today: Problem) -> int:
    """The longest wait after which an order still arrives just as the horizon, and the plan's cover, runs out."""
    return today.horizon - int(today.lead_times.max())


def _promise(demand: Demand, position: float, period: int) -> tuple[float, float, float]:
    """Expected demand, expected new backorders and the chance of none owed, in ``period``."""
    before, through = demand.total(1, period - 1), demand.total(1, period)
    shortage = through.loss(position) - before.loss(position)
    return demand.mean[period - 1], shortage, through.cdf(position + slack(position))
