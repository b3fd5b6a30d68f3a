"""What the rivals in a backtest know, and the simpler of them: the textbook rule.

A rival serves one supplier. It is called once a period, with that supplier's problem of the day and the facts.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import optimize, special

from jrp_buyer.ordering.by_hand import as_purchase, usual_bill
from jrp_buyer.ordering.situation import Situation
from jrp_buyer.ordering.stockroom import next_open
from jrp_buyer.sales.history import SEASONS, History
from jrp_buyer.sales.outlook import Outlook
from jrp_lib.distributions import Floats
from jrp_lib.problem import Item, Problem

RATE_PERIODS, SPREAD_PERIODS = 13, 26


@dataclass(frozen=True, eq=False)
class Facts:
    """What every buyer knows on the day: the sales so far, and the forecast of ``jrp order``."""

    situation: Situation
    outlook: Outlook

    @cached_property
    def moving_average(self) -> tuple[Floats, Floats, Floats]:
        """Each item's rate and standard deviation in an average period, and the seasonal index from today on."""
        history, problem = self.situation.history, self.situation.problem
        assert history is not None
        season = usual_season(history)
        demand = history.observations(season)[0][: problem.n_items]
        index = _seasonal_index(demand, season)
        past = np.broadcast_to(index[np.arange(-history.length, 0) % season], demand.shape)

        rate = recent_mean(demand) / recent_mean(np.where(np.isnan(demand), np.nan, past)).clip(min=1e-9)
        sd = _last_known(demand - rate[:, None] * past, SPREAD_PERIODS).std(axis=1).filled(0)
        return rate, sd, index[np.arange(problem.horizon) % season]


def usual_season(history: History) -> int:
    """Seven days, or a year of longer periods, if the history holds two such cycles."""
    season = SEASONS.get(history.step, 1)
    return season if history.length >= 2 * season else 1


def recent_mean(demand: Floats) -> Floats:
    """Of each row's last periods that are not NaN, or 0 if it has none."""
    return _last_known(demand, RATE_PERIODS).mean(axis=1).filled(0)


def _last_known(values: Floats, periods: int) -> np.ma.MaskedArray:
    known = ~np.isnan(values)
    return np.ma.array(np.nan_to_num(values), mask=~known | (known[:, ::-1].cumsum(axis=1)[:, ::-1] > periods))


def _seasonal_index(demand: Floats, season: int) -> Floats:
    """All items' sales in each period of a cycle, against that cycle's mean. The first entry is today's."""
    totals = np.ma.masked_invalid(demand[:, demand.shape[1] % season :]).sum(axis=0).reshape(-1, season)
    return (totals / totals.mean(axis=1, keepdims=True)).mean(axis=0).filled(1).clip(min=0.02)


def possible_intervals(today: Problem) -> np.ndarray:
    """The numbers of periods that an order can be meant for."""
    return np.arange(1, max(today.horizon - int(today.lead_times.max()), 1) + 1)


def cheapest_interval(intervals: np.ndarray, costs: Floats) -> int:
    """The longest interval, if none gives an order that is large enough for the supplier."""
    return int(intervals[costs.argmin()] if np.isfinite(costs).any() else intervals[-1])


def economic_interval(today: Problem, rate: Floats) -> int:
    """The interval that balances the charges for ordering against the cost of holding, if sales kept to ``rate``."""
    intervals = possible_intervals(today)
    fixed = usual_bill(today, intervals[:, None] * rate) + today.k[rate > 0].sum()
    return cheapest_interval(intervals, fixed / intervals + intervals * (today.h @ rate) / 2)


class Rota:
    """When a rival orders: after its interval or, for an item that is closed then, on the next open day."""

    def __init__(self) -> None:
        self.waits: np.ndarray = np.zeros(1, dtype=int)

    def is_due(self, today: Problem) -> bool:
        """Called once a period."""
        self.waits = self.waits - 1
        return bool(((self.waits <= 0) & (next_open(today.items, 1) == 1)).any())

    def book(self, today: Problem, interval: int) -> np.ndarray:
        """The periods that today's order must last for each item."""
        spans = np.minimum(next_open(today.items, 1 + interval) - 1, possible_intervals(today)[-1])
        self.waits = np.where(next_open(today.items, 1) == 1, spans, self.waits)
        return spans


@dataclass
class Textbook:
    """A seasonal moving average, normal safety stock, and the supplier's economic order interval."""

    rows: Sequence[int]
    rota: Rota = field(default_factory=Rota)

    def __call__(self, today: Problem, facts: Facts) -> Floats:
        if not self.rota.is_due(today):
            return np.zeros(today.n_items)
        rates, sds, index = facts.moving_average
        rate, sd = rates[self.rows], sds[self.rows]
        if not rate.any() and today.initial_position.min() >= 0:
            return np.zeros(today.n_items)
        interval = economic_interval(today, rate)
        spans = self.rota.book(today, interval)

        cover = today.lead_times + spans
        spread = sd * np.sqrt(cover)
        z = [_safety_factor(item, spans[n], rate[n], spread[n]) for n, item in enumerate(today.items)]
        level = rate * index.cumsum()[cover - 1] + z * spread
        return as_purchase(today, level - today.initial_position, rate, interval, facts.situation.whole[self.rows])


def _safety_factor(item: Item, interval: int, rate: float, spread: float) -> float:
    """Standard deviations of safety stock, never below 0."""
    if item.fill_rate is not None:
        allowed = (1 - item.fill_rate) * rate * interval

        def excess(z: float) -> float:
            return spread * (math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * special.ndtr(-z)) - allowed

        return optimize.brentq(excess, 0, 40) if allowed and excess(0) > 0 else 0.0
    holding = interval * item.holding_cost
    if item.service_level is not None:
        chance = item.service_level
    elif item.lost_sale_cost is not None:
        chance = item.lost_sale_cost / (item.lost_sale_cost + holding or 1)
    else:
        chance = 1 - holding / ((item.backorder_cost or 0) + item.holding_cost or 1)
    return float(special.ndtri(min(max(chance, 0.5), 1 - 1e-6)))
