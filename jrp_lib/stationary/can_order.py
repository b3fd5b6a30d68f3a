"""The can-order policy (s,c,S), tuned on the simulator."""

import numpy as np

from jrp_lib.stationary.instance import Instance, support
from jrp_lib.stationary.rivals import best_QsS
from jrp_lib.stationary.rule import Rule
from jrp_lib.stationary.single import review_interval, reviews
from jrp_lib.stationary.tuning import Tuner

ROUNDS = 2


def can_order(s: np.ndarray, c: np.ndarray, S: np.ndarray) -> Rule:
    """When any item falls to its s, every item at or below its c is raised to its S."""
    gaps = np.subtract(S, s)
    return Rule(c, S, scores=np.arange(gaps.max() + 1) >= gaps[:, None])


def best_can_order(instance: Instance, seed: int = 0, start: Rule | None = None) -> Rule:
    """Take c and S from the best Q(s,S) rule, ``start``; fit the must-order points; then improve all three."""
    start = start or best_QsS(instance)
    tuner = Tuner(instance, seed)

    def build(x: np.ndarray) -> Rule:
        s, c, S = x.reshape(3, -1)
        s = np.minimum(s, S - 1)
        return can_order(s, np.clip(c, s, S - 1), S)

    starts = [np.r_[s, start.s, start.S] for s in _must_order_points(instance, start)]
    found = [starts[tuner.best([build(x) for x in starts], 400)]]
    step = np.ceil(0.1 * np.sqrt(start.S - found[0][: instance.n_items])).astype(int)
    for _ in range(ROUNDS):
        found.append(tuner.improve(build, found[-1], np.tile(step, 3)))
    rules = [build(x) for x in found]
    return rules[tuner.best(rules, 10_000)]


def _must_order_points(instance: Instance, start: Rule) -> np.ndarray:
    """Candidates for s, a row each. An item calls an order once its cost rate is a common amount above its average."""
    interval = review_interval(instance, Q=start.Q)
    below = support(3 * instance.cycle * instance.rates.max())
    excess = np.array([instance.cost_rate(n, c - below) for n, c in enumerate(start.s)])
    for n, item in enumerate(reviews(instance, Q=start.Q)):
        excess[n] -= item.levels(instance.k[n], start.s[n], start.S[n]).cost / interval
    amounts = np.r_[0, np.geomspace(0.01, 1, 60)] * excess[:, -1].max()
    return np.unique([start.s - (excess < amount).sum(axis=1) for amount in amounts], axis=0)
