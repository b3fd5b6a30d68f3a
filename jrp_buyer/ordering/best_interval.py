"""The stronger rival in a backtest: our own forecasts, but orders at a fixed interval."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from jrp_buyer.ordering.by_hand import as_purchase, usual_bill
from jrp_buyer.ordering.rivals import Facts, Rota, cheapest_interval, economic_interval, possible_intervals
from jrp_buyer.ordering.stockroom import open_orders, serve
from jrp_buyer.sales.outlook import Outlook
from jrp_lib.distributions import Floats
from jrp_lib.problem import Item, Problem

_BLOCK = 100  # items whose paths are held at once


@dataclass
class BestInterval:
    """Order at one interval, up to levels from the forecast of ``jrp order``.

    The interval is the one with the least expected cost a period under the first forecast that shows any demand.
    Each item is bought for the multiple of it that suits the item, and joins an order only when it is running low.
    """

    rows: Sequence[int]
    interval: int = 0
    rota: Rota = field(default_factory=Rota)

    def __call__(self, today: Problem, facts: Facts) -> Floats:
        mean = facts.outlook.mean[self.rows]
        if not self.rota.is_due(today) or not (self.interval or mean.any()):
            return np.zeros(today.n_items)
        if not self.interval:
            intervals = possible_intervals(today)[: 2 * economic_interval(today, mean.mean(axis=1)) + 2]
            own = sum(Cover(item, paths).rates(intervals) for item, paths in self._paths(today, facts.outlook))
            bills = usual_bill(today, mean.cumsum(axis=1)[:, intervals - 1].T)
            self.interval = cheapest_interval(intervals, own + bills / intervals)
        spans = self.rota.book(today, self.interval)

        needs = [
            Cover(item, _less_lost_sales(item, paths)).need(int(span))
            for span, (item, paths) in zip(spans, self._paths(today, facts.outlook), strict=True)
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
