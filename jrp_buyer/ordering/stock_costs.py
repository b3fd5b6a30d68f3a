"""Expected costs of an item's position, for demand that is given as equally long rows of rising values."""

import numpy as np

from jrp_buyer.sales.totals import WEIGHTS
from jrp_lib.distributions import Floats
from jrp_lib.runtime.compiled import kernel, part


def expected_excess(demand: Floats, positions: Floats, weights: Floats = WEIGHTS) -> Floats:
    """E[max(D - y, 0)], as (N, J, G), for demand (N, J, value) and rising positions (N, G)."""
    return _excess(np.ascontiguousarray(demand), np.ascontiguousarray(positions), weights)


def coarsen(demand: Floats, weights: Floats, groups: int = 11) -> tuple[Floats, Floats]:
    """Merge neighbouring values of demand (N, J, value), keeping its mean. Returns (J, N, group) and the weights."""
    starts = np.arange(groups) * len(weights) // groups
    merged = np.add.reduceat(weights, starts)
    return np.ascontiguousarray((np.add.reduceat(demand * weights, starts, axis=2) / merged).transpose(1, 0, 2)), merged


@kernel
def _excess(demand: Floats, positions: Floats, weights: Floats) -> Floats:
    (N, J, M), G = demand.shape, positions.shape[1]
    excess = np.empty((N, J, G))
    for n in range(N):
        for j in range(J):
            m, chance, amount = M - 1, 0.0, 0.0
            for g in range(G - 1, -1, -1):
                while m >= 0 and demand[n, j, m] > positions[n, g]:
                    chance, amount, m = chance + weights[m], amount + weights[m] * demand[n, j, m], m - 1
                excess[n, j, g] = amount - chance * positions[n, g]
    return excess


@kernel
def expected_later(knots: Floats, costs: Floats, positions: Floats, demand: Floats, weights: Floats) -> Floats:
    """E[cost(y - D)], as (N, G), for costs that are linear between their knots and beyond the outer ones."""
    (N, G), last = positions.shape, knots.shape[1] - 2
    expected = np.zeros((N, G))
    slopes = np.empty(last + 1)
    for n in range(N):
        for j in range(last + 1):
            width = knots[n, j + 1] - knots[n, j]
            slopes[j] = (costs[n, j + 1] - costs[n, j]) / width if width > 0 else 0.0
        for m in range(len(weights)):
            j = 0
            for g in range(G):
                left = positions[n, g] - demand[n, m]
                while j < last and knots[n, j + 1] <= left:
                    j += 1
                expected[n, g] += weights[m] * (costs[n, j] + slopes[j] * (left - knots[n, j]))
    return expected


@kernel
def after_choosing(knots: Floats, costs: Floats, fee: Floats, least: Floats) -> Floats:
    """The cost from each knot, if the item may first be raised by ``least`` or more, for its ``fee``."""
    N, G = knots.shape
    chosen = costs.copy()
    for n in range(N):
        j, best = G - 1, np.inf
        for g in range(G - 1, -1, -1):
            lowest = knots[n, g] + least[n]
            while j >= 0 and knots[n, j] >= lowest:
                best, j = min(best, costs[n, j]), j - 1
            reached = best
            if 0 <= j < G - 1:
                share = (lowest - knots[n, j]) / (knots[n, j + 1] - knots[n, j])
                reached = min(best, costs[n, j] + share * (costs[n, j + 1] - costs[n, j]))
            chosen[n, g] = min(costs[n, g], fee[n] + reached)
    return chosen


@kernel
def summed_costs(knots: Floats, costs: Floats, positions: Floats) -> Floats:
    """(M,): the items' total cost at positions (N, M) in any order, for costs as in ``expected_later``."""
    N, M = positions.shape
    total = np.zeros(M)
    for n in range(N):
        own_knots, own_costs = knots[n], costs[n]
        for m in range(M):
            total[m] += cost_at(own_knots, own_costs, positions[n, m])
    return total


@part
def cost_at(knots: Floats, costs: Floats, position: float) -> float:
    """Of one item, for costs as in ``expected_later``."""
    j = np.searchsorted(knots[1:-1], position, side="right")
    width = knots[j + 1] - knots[j]
    share = (position - knots[j]) / width if width > 0 else 0.0
    return costs[j] + share * (costs[j + 1] - costs[j])
