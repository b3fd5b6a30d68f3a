"""``trigger``, our own policy: order when waiting any longer would cost more than the long-run average.

Let u_n(x) be item n's value just before an order: the cost to come from position x, relative to being ordered. Waiting
a moment costs g_n(x) and, at rate λ_n, the change u_n(x - 1) - u_n(x). That sum is the item's score, and the order
goes out when the scores add up to a threshold. At or below s, u_n is flat and the score is the cost rate itself.

If every item joins every order this is optimal stopping, with the average cost as the threshold. Otherwise the u_n
only approximate the joint value, so their weight and the threshold are fitted.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from jrp_lib.stationary.exact import cost_paying_every_review
from jrp_lib.stationary.instance import Instance, support
from jrp_lib.stationary.rivals import best_QsS
from jrp_lib.stationary.rule import Rule
from jrp_lib.stationary.single import Reviews, reviews
from jrp_lib.stationary.tuning import Tuner

WEIGHTS = (0.6, 0.8, 1.0)
ITERATIONS = 2


class _Fit(NamedTuple):
    """What a trigger rule is made from: each item's view of the order cycles, its (s,S), and two fitted numbers."""

    items: list[Reviews]
    s: np.ndarray
    S: np.ndarray
    weight: float
    threshold: float


def best_trigger(instance: Instance, seed: int = 0, start: Rule | None = None) -> Rule:
    """Policy iteration from the best Q(s,S) rule, ``start``: values give a rule, whose cycles give new values.

    The iteration takes an item's order times as given, though its own levels move them. A local search allows for that.
    """
    start = start or best_QsS(instance)
    tuner, average = Tuner(instance, seed), cost_paying_every_review(instance, start)

    def rule(fit: _Fit) -> Rule:
        return _scorer(instance, fit.items, fit.s, fit.S)(fit.weight, fit.threshold)

    def cheapest(fits: list[_Fit], orders: int) -> _Fit:
        return fits[tuner.best([rule(fit) for fit in fits], orders)]

    def with_best_threshold(items: list[Reviews], s: np.ndarray, S: np.ndarray, weight: float) -> _Fit:
        build = partial(_scorer(instance, items, s, S), weight)
        return _Fit(items, s, S, weight, _best_threshold(tuner, build, average))

    items = reviews(instance, Q=start.Q)
    fits = [cheapest([with_best_threshold(items, start.s, start.S, weight) for weight in WEIGHTS], 10_000)]
    for _ in range(ITERATIONS):
        cycles = tuner.runs([rule(fits[-1])], 30_000)[0].demand
        items = [Reviews.of(instance, n, np.trim_zeros(seen, "b") / seen.sum()) for n, seen in enumerate(cycles)]
        s, S = np.array([item.best_levels(k)[:2] for item, k in zip(items, instance.k, strict=True)]).T
        fits.append(with_best_threshold(items, s, S, fits[0].weight))
    best = cheapest(fits, 15_000)

    def with_levels(x: np.ndarray) -> _Fit:
        s, S = x.reshape(2, -1)
        return best._replace(s=np.minimum(s, S - 1), S=S)

    moved = with_levels(tuner.improve(lambda x: rule(with_levels(x)), np.r_[best.s, best.S]))
    return rule(cheapest([best, with_best_threshold(*moved[:4])], 40_000))


def _best_threshold(tuner: Tuner, build: Callable[[float], Rule], average: float) -> float:
    """Race a wide range of thresholds around the average cost, then smooth the costs near the winner."""
    wide = average * np.linspace(0.4, 1.3, 19)
    near = wide[tuner.best([build(threshold) for threshold in wide], 200)] + average * np.linspace(-0.04, 0.04, 9)
    costs = [seen.mean for seen in tuner.runs([build(threshold) for threshold in near], 3_000)]
    thresholds, smoothed = np.polynomial.Polynomial.fit(near, costs, 3).linspace(41)
    return float(thresholds[smoothed.argmin()])


def _scorer(instance: Instance, items: list[Reviews], s: np.ndarray, S: np.ndarray) -> Callable[[float, float], Rule]:
    """The rule for any weight on the value functions and any threshold."""
    below = np.arange((S - s).max() + len(support(2 * instance.cycle * instance.rates.max())))
    rates, outlook = np.zeros((2, instance.n_items, len(below)))
    for n, item in enumerate(items):
        gap, levels = S[n] - s[n], item.levels(instance.k[n], s[n], S[n])
        g = instance.cost_rate(n, S[n] - below)
        rates[n] = np.where(below < g.argmin(), g.min(), g)  # while its cost is falling, an item is in no hurry
        u = np.convolve(item.G(s[n] + 1, S[n]) - levels.cost, item.visits(gap))[:gap]
        outlook[n, :gap] = (g - rates[n])[:gap] - instance.rates[n] * np.diff(u, prepend=0)[::-1]
        # An item that hardly ever skips an order is above s only early in a cycle, when no order is due.
        outlook[n] *= min(1, 10 * (1 - levels.order_probability))

    def build(weight: float, threshold: float) -> Rule:
        scores = (rates + weight * outlook) / threshold
        scores[:, -1] = 1 + np.abs(scores).max(axis=1).sum()  # an item this far down calls an order alone
        return Rule(s, S, scores=scores)

    return build
