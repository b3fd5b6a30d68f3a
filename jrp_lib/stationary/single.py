"""One item under reviews that come whatever its stock: what (s,S) costs, and Zheng and Federgruen's search."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import inf, isinf
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.stats import binom, poisson

from jrp_lib.stationary.instance import Instance, support


class Levels(NamedTuple):
    """An item's (s,S), its cost per review and the share of reviews at which it is ordered."""

    s: int
    S: int
    cost: float
    order_probability: float


@dataclass(frozen=True, eq=False)
class Reviews:
    """An item as its reviews see it.

    ``demand[j]`` is the probability of j demands between two reviews, and ``G(low, high)`` the expected holding and
    backorder cost until the next review, for each position low..high just after this one. G is convex, and is
    least somewhere near ``centre``.
    """

    demand: np.ndarray
    G: Callable[[int, int], np.ndarray]
    centre: int

    @classmethod
    def of(cls, instance: Instance, n: int, demand: np.ndarray) -> "Reviews":
        """Item n in continuous time. Demands come at rate λ, so the time spent j units down is P(D > j) / λ."""
        time_at = np.cumsum(demand[::-1])[::-1][1:] / instance.rates[n]

        def G(low: int, high: int) -> np.ndarray:
            return np.convolve(instance.cost_rate(n, np.arange(low - len(time_at) + 1, high + 1)), time_at, "valid")

        return cls(demand, G, int(instance.rates[n] * (instance.lead_times[n] + time_at.sum())))

    def visits(self, size: int) -> np.ndarray:
        """m(j), j < size: how many reviews in an order cycle are expected to leave the item j units below S."""
        renewal = np.concatenate([[self.demand[1:].sum()], -self.demand[1:size]])
        return lfilter([1.0], renewal, np.eye(1, size)[0]) if size > 1 else 1 / renewal

    def levels(self, k: float, s: int, S: int) -> Levels:
        """The cost of (s,S) when an order costs k: an order cycle's cost over its number of reviews."""
        m = self.visits(S - s)
        return Levels(s, S, (k + m @ self.G(s + 1, S)[::-1]) / m.sum(), 1 / m.sum())

    @cached_property
    def base_stock(self) -> int:
        """The position at which G is least: the best S for an item that is ordered at every review."""
        reach = 32
        while not 0 < (best := int(self.G(self.centre - reach, self.centre + reach).argmin())) < 2 * reach:
            reach *= 2
        return self.centre - reach + best

    def best_levels(self, k: float) -> Levels:
        """The optimal (s,S), by the algorithm of Zheng and Federgruen (1991)."""
        reach = 64
        while True:
            low = self.base_stock - reach
            found = _zheng_federgruen(self.G(low, low + 2 * reach), self.visits(2 * reach), k)
            if found:
                return self.levels(k, low + found[0], low + found[1])
            reach *= 2


def _zheng_federgruen(G: np.ndarray, m: np.ndarray, k: float) -> tuple[int, int] | None:
    """The best (s,S) as indices of G, whose least value is in the middle. None if the search needs a wider G."""
    M = np.cumsum(m)

    def c(s: int, S: int) -> float:
        return (k + m[: S - s] @ G[S:s:-1]) / M[S - s - 1]

    S = len(G) // 2
    # Lower s for as long as a further review at s would cost less than the average so far.
    averages = (k + np.cumsum(m[:S] * G[S:0:-1])) / M[:S]
    stops = np.flatnonzero(averages <= G[S - 1 :: -1])
    if not stops.size:
        return None
    s, best = S - 1 - int(stops[0]), averages[stops[0]]
    for higher in range(S + 1, len(G)):
        if G[higher] > best:
            return s, S
        if c(s, higher) < best:
            S = higher
            while s + 1 < S and c(s, S) <= G[s + 1]:
                s += 1
            best = c(s, S)
    return None


def reviews(instance: Instance, T: float = inf, Q: float = inf) -> list[Reviews]:
    """Every item, when a review comes after T time units or Q demands in all, whichever is first."""
    total = instance.rates.sum()
    means = instance.rates * min(T, Q / total)
    units, shares = support(means.max()), instance.rates[:, None] / total
    if isinf(Q):
        demands = poisson.pmf(units, means[:, None])
    elif isinf(T):
        demands = binom.pmf(units, Q, shares)
    else:
        demands = poisson.sf(Q - 1, total * T) * binom.pmf(units, Q, shares)
        for count, chance in enumerate(poisson.pmf(np.arange(Q), total * T)):
            demands += chance * binom.pmf(units, count, shares)
    return [Reviews.of(instance, n, demands[n, : len(support(mean))]) for n, mean in enumerate(means)]


def review_interval(instance: Instance, T: float = inf, Q: float = inf) -> float:
    """The mean time between those reviews."""
    total = instance.rates.sum()
    if inf in (T, Q):
        return min(T, Q / total)
    return poisson.sf(np.arange(Q), total * T).sum() / total
