"""The dynamic program's choice of order when the charge depends on the whole order:  min over q of  c(q) + G(x + q).

Every quantity is tried for all items but the last. Along the last item's axis the charge changes only at a threshold
or with a further truck, so the best of each stretch between those is a sliding minimum of G.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from jrp_lib.distributions import Floats
from jrp_lib.errors import LimitError
from jrp_lib.limits import MAX_ORDER_TRIALS, MAX_PERIOD_STATES
from jrp_lib.problem import Problem


class BilledOrders:
    """An order may go past the grid's top to reach a threshold. That stock is never sold, so G is linear there."""

    def __init__(self, problem: Problem, axes: Sequence[Floats]) -> None:
        self.problem, self.steps = problem, np.array([axis[1] - axis[0] for axis in axes])
        self.shape, values = tuple(map(len, axes)), self.steps * problem.unit_costs
        self.beyond = [math.ceil(problem.charge.highest_threshold / value) if value else 0 for value in values]
        self.extended = tuple(size + more for size, more in zip(self.shape, self.beyond, strict=True))
        self.choices = [max(size, more + 1) for size, more in zip(self.shape, self.beyond, strict=True)]
        largest = self.steps * self.choices * problem.unit_sizes
        stretches = min(3 + problem.charge.trucks(largest[-1]), self.choices[-1])
        trials = max(math.prod(self.shape), 5_000) * math.prod(self.choices[:-1]) * stretches * problem.horizon
        if trials > MAX_ORDER_TRIALS or math.prod(self.extended) > MAX_PERIOD_STATES:
            raise LimitError(
                "With the supplier's terms there are too many orders for sdp to try. Use method='adaptive'."
            )

    def best(self, G: Floats, t: int, tie: float) -> tuple[Floats, np.ndarray]:
        """C_t from G_t, with the flat index in the extended grid of the state to order up to."""
        problem, C = self.problem, G.copy()
        target = np.arange(math.prod(self.extended)).reshape(self.extended)[tuple(map(slice, self.shape))]
        slopes = self.steps * problem.h * (problem.horizon - t - problem.lead_times).clip(0)
        G = np.pad(G, [(0, more) for more in self.beyond], mode="edge")
        for slope, size, index in zip(slopes, self.shape, np.indices(self.extended, sparse=True), strict=True):
            G += slope * (index - size + 1).clip(0)
        # Minima are taken of ranks, which give the place as well as the cost. Ties go to the lower positions.
        ranked = np.argsort(np.round(G / (tie or 1.0)), axis=None, kind="stable")
        costs, minima = G.ravel()[ranked], _sliding_minima(ranked.argsort().astype(np.int32).reshape(G.shape))
        for first, width, bill in self._stretches():
            here = tuple(slice(min(size, end - q)) for size, end, q in zip(self.shape, G.shape, first, strict=True))
            there = [np.s_[q : q + part.stop] for q, part in zip(first, here, strict=True)]
            level = width.bit_length() - 1  # two windows of this power of 2 cover the stretch
            table = minima[level][tuple(there[:-1])]
            second = np.arange(there[-1].start, there[-1].stop) + width - 2**level
            rank = np.minimum(table[..., there[-1]], table.take(second, axis=-1, mode="clip"))
            cost = bill + costs[rank]
            better = cost + tie < C[here]
            C[here][better], target[here][better] = cost[better], ranked[rank[better]]
        return C, target

    def quantities(self, cell: tuple[np.ndarray, ...], target: np.ndarray) -> Floats:
        """The order that leads from a cell of the grid to its target."""
        return (np.stack(np.unravel_index(target, self.extended), axis=-1) - np.stack(cell, axis=-1)) * self.steps

    def _stretches(self) -> Iterator[tuple[tuple[int, ...], int, float]]:
        """Each run of allowed orders with one bill: its first order in steps, its length, and the bill with k."""
        orders = np.zeros((self.choices[-1], len(self.shape)))
        orders[:, -1] = np.arange(len(orders))
        for others in np.ndindex(*self.choices[:-1]):
            orders[:, :-1] = others
            bills = self.problem.bill(orders * self.steps) + (orders > 0) @ self.problem.k
            for start, end in pairwise([0, *(np.flatnonzero(bills[1:] != bills[:-1]) + 1).tolist(), len(bills)]):
                if bills[start] < np.inf:
                    yield (*others, start), end - start, bills[start]


def _sliding_minima(table: np.ndarray) -> list[np.ndarray]:
    """Entry j holds the least of each 2**j neighbours along the last axis."""
    minima, places = [table], np.arange(table.shape[-1])
    while 2 ** len(minima) <= len(places):
        further = minima[-1].take(places + 2 ** (len(minima) - 1), axis=-1, mode="clip")
        minima.append(np.minimum(minima[-1], further))
    return minima
