"""Two ways in which buyers order, for the backtest to set beside ``jrp order``.

Each serves one supplier, and is called once a period with that supplier's problem of the day and the same facts.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from jrp_buyer.ordering.by_hand import as_purchase, usual_bill
from jrp_buyer.ordering.situation import Situation
from jrp_buyer.ordering.stockroom import open_orders, serve
from jrp_buyer.sales.history import SEASONS, History
from jrp_buyer.sales.outlook import Outlook
from jrp_lib.distributions import Floats
from jrp_lib.problem import Item, Problem

RATE_PERIODS, SPREAD_PERIODS = 13, 26
_BLOCK = 100  # items whose paths are held at once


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


def _intervals(today: Problem) -> np.ndarray:
    """The numbers of periods that an order can be meant for."""
    return np.arange(1, max(today.horizon - int(today.lead_times.max()), 1) + 1)


def _cheapest(intervals: np.ndarray, costs: Floats) -> int:
    """The longest interval, if none gives an order that is large enough for the supplier."""
    return int(intervals[costs.argmin()] if np.isfinite(costs).any() else intervals[-1])


def _economic_interval(today: Problem, rate: Floats) -> int:
    """The interval that balances the charges for ordering against the cost of holding, if sales kept to ``rate``."""
    intervals = _intervals(today)
    fixed = usual_bill(today, intervals[:, None] * rate) + today.k[rate > 0].sum()
    return _cheapest(intervals, fixed / intervals + intervals * (today.h @ rate) / 2)


@dataclass
class Textbook:
    """A seasonal moving average, normal safety stock, and the supplier's economic order interval."""

    rows: Sequence[int]
    wait: int = 0

    def __call__(self, today: Problem, facts: Facts) -> Floats:
        self.wait -= 1
        if self.wait > 0:
            return np.zeros(today.n_items)
        rates, sds, index = facts.moving_average
        rate, sd = rates[self.rows], sds[self.rows]
        if not rate.any() and today.initial_position.min() >= 0:
            return np.zeros(today.n_items)
        self.wait = interval = _economic_interval(today, rate)

        cover = today.lead_times + interval
        spread = sd * np.sqrt(cover)
        z = [_safety_factor(item, interval, rate[n], spread[n]) for n, item in enumerate(today.items)]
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


@dataclass
class BestInterval:
    """Order at one interval, up to levels from the forecast of ``jrp order``.

    The interval is the one with the least expected cost a period under the first forecast that shows any demand.
    Each item is bought for the multiple of it that suits the item, and joins an order only when it is running low.
    """

    rows: Sequence[int]
    interval: int = 0
    wait: int = 0

    def __call__(self, today: Problem, facts: Facts) -> Floats:
        self.wait -= 1
        mean = facts.outlook.mean[self.rows]
        if self.wait > 0 or not (self.interval or mean.any()):
            return np.zeros(today.n_items)
        if not self.interval:
            intervals = _intervals(today)[: 2 * _economic_interval(today, mean.mean(axis=1)) + 2]
            own = sum(Cover(item, paths).rates(intervals) for item, paths in self._paths(today, facts.outlook))
            bills = usual_bill(today, mean.cumsum(axis=1)[:, intervals - 1].T)
            self.interval = _cheapest(intervals, own + bills / intervals)
        self.wait = self.interval

        needs = [
            Cover(item, _less_lost_sales(item, paths)).need(self.interval)
            for item, paths in self._paths(today, facts.outlook)
        ]
        rate = mean[:, : today.lead_times.max() + self.interval].mean(axis=1)
        return as_purchase(today, np.array(needs), rate, self.interval, facts.situation.whole[self.rows])

    def _paths(self, today: Problem, outlook: Outlook) -> Iterator[tuple[Item, Floats]]:
        for first in range(0, today.n_items, _BLOCK):
            block = outlook.paths(np.array(self.rows[first : first + _BLOCK]), today.horizon)
            yield from zip(today.items[first:], block.astype(float), strict=False)


def _less_lost_sales(item: Item, paths: Floats) -> Floats:
    """Cumulative demand, without what will be lost before today's order arrives and so takes no stock."""
    stock, gone = np.full(paths.shape[1], item.initial_stock), np.zeros(paths.shape[1])
    if item.loses_sales:
        demand = np.diff(paths[: item.lead_time], axis=0, prepend=0)
        for due, sales in zip(open_orders([item], item.lead_time)[0], demand, strict=True):
            stock, short = serve(stock + due, sales, True)
            gone += short
    return paths - gone


class Cover:
    """One item's levels and costs when an order is to last n periods, from (T, M) paths of cumulative demand."""

    def __init__(self, item: Item, paths: Floats) -> None:
        self.item, self.ahead = item, paths[item.lead_time :]
        self.before = paths[item.lead_time - 1] if item.lead_time else np.zeros(paths.shape[1])
        self._rates: dict[int, float] = {}

    def level(self, n: int) -> float:
        """The position to order up to."""
        item, last = self.item, self.ahead[n - 1]
        if item.fill_rate is not None:
            levels = np.sort(np.concatenate([self.before, last]))
            short = _loss(last, levels) - _loss(self.before, levels)
            allowed = (1 - item.fill_rate) * (last - self.before).mean()
            return float(np.interp(-allowed, -short, levels)) if allowed > 0 else 0.0
        if item.service_level is not None:
            return _quantile(last, item.service_level)
        if item.lost_sale_cost is not None:
            return _quantile(last, item.lost_sale_cost / (item.lost_sale_cost + n * item.holding_cost or 1))
        b = item.backorder_cost or 0.0
        return _quantile(self.ahead[:n].ravel(), b / (b + item.holding_cost or 1))

    def cost(self, position: float, n: int) -> float:
        """Of holding and shortage, in the n periods from the order's arrival."""
        item, left = self.item, position - self.ahead[:n]
        owed = np.maximum(-left, 0)
        total = item.holding_cost * (left + owed).sum() + (item.backorder_cost or 0) * owed.sum()
        if item.lost_sale_cost:
            total += item.lost_sale_cost * (owed[-1] - np.maximum(self.before - position, 0)).sum()
        return float(total / left.shape[1])

    def rate(self, n: int) -> float:
        """The cost a period, if the item is ordered every n periods."""
        if n not in self._rates:
            self._rates[n] = (self.item.order_cost + self.cost(self.level(n), n)) / n
        return self._rates[n]

    def best_multiple(self, interval: int) -> int:
        n = interval
        while n + interval <= len(self.ahead) and self.rate(n + interval) < self.rate(n):
            n += interval
        return n

    def rates(self, intervals: np.ndarray) -> Floats:
        """The least cost a period, if the supplier is ordered from at each of these intervals."""
        return np.array([self.rate(self.best_multiple(interval)) for interval in intervals])

    def need(self, interval: int) -> float:
        """What to order now, if the next chance comes after ``interval`` periods."""
        position, n = self.item.initial_position, self.best_multiple(interval)
        if position >= self.level(interval):
            return 0.0
        if not self.item.has_target and self.cost(position, interval) <= interval * self.rate(n):
            return 0.0
        return self.level(n) - position


def _quantile(outcomes: Floats, share: float) -> float:
    rank = max(math.ceil(share * len(outcomes) - 1e-9) - 1, 0)
    return float(np.partition(outcomes, rank)[rank])


def _loss(outcomes: Floats, levels: Floats) -> Floats:
    """The mean excess of the outcomes over each level."""
    ordered = np.sort(outcomes)
    below = np.searchsorted(ordered, levels)
    above = ordered.sum() - np.concatenate([[0], ordered.cumsum()])[below]
    return (above - levels * (len(ordered) - below)) / len(ordered)
