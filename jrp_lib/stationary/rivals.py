"""Optimisers for the policies that review by the clock or by counting demands."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from math import floor, inf, isfinite, log10

import numpy as np

from jrp_lib.problem import number
from jrp_lib.stationary.exact import idle_share
from jrp_lib.stationary.instance import Instance
from jrp_lib.stationary.rule import Rule
from jrp_lib.stationary.single import Levels, review_interval, reviews

Candidate = tuple[float, Rule]

MULTIPLES = np.array([m for m in range(1, 5041) if 5040 % m == 0])
"""MP's multiples: 1 to 10, 12, 14, 15, 16, 18, 20, ... Any choice of them repeats within 5040 reviews."""


def best_P(instance: Instance) -> Rule:
    """P: every T time units, raise every item to its S."""
    return _over_intervals(instance, lambda T: _base_stock(instance, T=T))


def best_MP(instance: Instance) -> Rule:
    """MP: as P, but each item is reviewed at its own multiple of T."""
    at = cache(lambda T: _base_stock_levels(instance, T=T))

    def candidate(T: float) -> Candidate:
        levels, multiples = list(at(T)), np.ones(instance.n_items, int)
        for n in range(instance.n_items):
            for m in MULTIPLES[1:]:
                longer = at(round(m * T, 12))[n]
                if longer.cost / m < levels[n].cost / multiples[n]:
                    levels[n], multiples[n] = longer, m
                elif longer.cost / m > 1.03 * levels[n].cost / multiples[n]:  # past the ripples of a whole-number S
                    break
        return _candidate(instance, levels, T=T, multiples=multiples)

    return _over_intervals(instance, candidate)


def best_PsS(instance: Instance, step: float | None = None) -> Rule:
    """P(s,S): every T time units, apply each item's (s,S). With ``step``, T is a multiple of it."""
    return _over_intervals(instance, lambda T: _reorder_points(instance, T=T), step)


def best_QS(instance: Instance) -> Rule:
    """(Q,S): after every Q demands, raise every item to its S."""
    return best_QST(instance)


def best_QST(instance: Instance, T: float | None = None) -> Rule:
    """(Q,S,T): as (Q,S), but never wait longer than T. Unless it is given, T is at its best: infinite.

    The clock says nothing about which items were demanded, so a cycle cut short at q demands costs what a cycle of
    (q,S) does. The cost is thus a weighted mean of (Q,S) costs, and cannot be below the least of them.
    """
    T = inf if T is None else number(T, "T", 1e-9)
    return _scan(lambda Q: _base_stock(instance, T, Q), min(T, instance.cycle) * instance.rates.sum())


def best_QsS(instance: Instance) -> Rule:
    """Q(s,S): after every Q demands, apply each item's (s,S)."""
    return _scan(lambda Q: _reorder_points(instance, Q=Q), instance.cycle * instance.rates.sum())


def _base_stock_levels(instance: Instance, T: float = inf, Q: float = inf) -> list[Levels]:
    items = zip(reviews(instance, T, Q), instance.k, strict=True)
    return [item.levels(k, item.base_stock - 1, item.base_stock) for item, k in items]


def _base_stock(instance: Instance, T: float = inf, Q: float = inf) -> Candidate:
    return _candidate(instance, _base_stock_levels(instance, T, Q), T, Q)


def _reorder_points(instance: Instance, T: float = inf, Q: float = inf) -> Candidate:
    """Each item's best (s,S). An item also pays K when no other is ordered, so each in turn answers the others."""
    items = reviews(instance, T, Q)
    levels = [item.best_levels(k) for item, k in zip(items, instance.k, strict=True)]
    for n in 2 * list(range(instance.n_items)):
        alone = np.prod([1 - other.order_probability for m, other in enumerate(levels) if m != n])
        if alone > 1e-4:
            s, S, *_ = items[n].best_levels(instance.k[n] + alone * instance.K)
            levels[n] = items[n].levels(instance.k[n], s, S)
    return _candidate(instance, levels, T, Q)


def _candidate(
    instance: Instance, levels: list[Levels], T: float = inf, Q: float = inf, multiples: np.ndarray | None = None
) -> Candidate:
    """The rule and its cost. For Q(s,S) alone, the share of idle reviews is an estimate."""
    s, S, costs, order_probability = np.array(levels).T
    if isfinite(Q) and np.all(s == S - 1):
        idle = np.exp(-instance.rates.sum() * T)
    else:
        idle = idle_share(order_probability, multiples)
    per_review = instance.K * (1 - idle) + (costs if multiples is None else costs / multiples).sum()
    return per_review / review_interval(instance, T, Q), Rule(s, S, T, Q, multiples=multiples)


def _over_intervals(instance: Instance, candidate: Callable[[float], Candidate], step: float | None = None) -> Rule:
    """Scan T, by default in steps of 0.01, or of a smaller power of ten if a cycle has fewer than 20 of those."""
    cycle = max(instance.cycle, 1 / instance.rates.sum())
    step = min(0.01, 10.0 ** floor(log10(cycle / 20))) if step is None else number(step, "step", 1e-9)
    return _scan(lambda steps: candidate(round(steps * step, 12)), cycle / step)


def _scan(candidate: Callable[[int], Candidate], scale: float) -> Rule:
    """The best rule over 1, 2, 3, ...: a geometric grid around ``scale``, halved wherever a better one could hide.

    The cost has several dips, since items switch between joining every order and skipping some. They are shallow:
    between two points that are x% apart, we allow for a fall of x/20 %.
    """
    near = np.geomspace(max(scale / 10, 1), 4 * scale + 4, 16)
    new = set(np.r_[np.geomspace(1, near[0], 4), near].round().astype(int).tolist())
    tried: dict[int, Candidate] = {}
    while new:
        tried |= {x: candidate(x) for x in sorted(new)}
        least, best = min(tried.values(), key=lambda found: found[0])
        new = {
            (low + high) // 2
            for low, high in pairwise(sorted(tried))
            if high > low + 1 and min(tried[low][0], tried[high][0]) <= least * (1 + (high / low - 1) / 20)
        }
    return best
