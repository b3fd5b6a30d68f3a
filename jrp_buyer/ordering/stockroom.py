"""How stock moves as deliveries come and demand is met. The reports and every replay share it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jrp_lib.distributions import Floats
from jrp_lib.policy import slack
from jrp_lib.problem import Item


def attribute(items: Sequence[Item], name: str, absent: float = np.nan) -> Floats:
    """An optional number of each item."""
    return np.array([absent if (value := getattr(item, name)) is None else value for item in items], dtype=float)


def loses_sales(items: Sequence[Item]) -> NDArray[np.bool_]:
    return np.array([item.loses_sales for item in items])


def open_orders(items: Sequence[Item], horizon: int) -> Floats:
    """(N, horizon): what is due at the start of each period."""
    due = np.zeros((len(items), horizon))
    for n, item in enumerate(items):
        for period, quantity in item.in_transit:
            if period <= horizon:
                due[n, period - 1] += quantity
    return due


def next_open(items: Sequence[Item], periods: ArrayLike) -> NDArray[np.int64]:
    """For each item, the first period from its entry of ``periods`` on in which it can be ordered. Today is 1."""
    found = np.broadcast_to(periods, len(items)).astype(np.int64)
    for n, item in enumerate(items):
        while found[n] in item.closed_periods:
            found[n] += 1
    return found


def serve(stock: Floats, demand: Floats, lost: NDArray[np.bool_] | bool) -> tuple[Floats, Floats]:
    """The closing stock, and the demand that found none. That demand waits as negative stock, unless it is ``lost``.

    >>> serve(np.array([3.0, 3.0, -1.0]), np.array([5.0, 5.0, 5.0]), np.array([True, False, False]))
    (array([ 0., -2., -6.]), array([2., 2., 5.]))
    """
    left = stock - demand
    left[np.abs(left) <= slack(demand)] = 0
    owed = np.maximum(-left, 0)
    return np.where(lost, left + owed, left), np.minimum(owed, demand)


class Stockroom:
    """The stock and open orders of some items, through ``length`` periods. The records are (N, length) arrays."""

    def __init__(self, items: Sequence[Item], length: int) -> None:
        self.items, self.now = items, 0
        self.lead_times, self.lost = np.array([item.lead_time for item in items]), loses_sales(items)
        self.stock = attribute(items, "initial_stock")
        self.arrivals = open_orders(items, length + self.lead_times.max())
        self.orders, self.closing, self.short = np.zeros((3, len(items), length))

    def as_they_stand(self, items: Sequence[Item], **changes: Sequence[Any]) -> list[Item]:
        """``items`` with today's stock and open orders. Each of ``changes`` gives an attribute of every item."""
        today = []
        for n, item in enumerate(items):
            coming = self.arrivals[n, self.now :]
            in_transit = [(int(t) + 1, coming[t]) for t in np.flatnonzero(coming)]
            own = {name: values[n] for name, values in changes.items()}
            today.append(replace(item, initial_stock=self.stock[n], in_transit=in_transit, **own))
        return today

    def advance(self, quantities: Floats, demand: Floats) -> None:
        """Place today's order, take in what is due, and meet today's demand."""
        t = self.now
        self.orders[:, t] = quantities
        self.arrivals[np.arange(len(quantities)), t + self.lead_times] += quantities
        self.stock, self.short[:, t] = serve(self.stock + self.arrivals[:, t], demand, self.lost)
        self.closing[:, t] = self.stock
        self.now += 1
