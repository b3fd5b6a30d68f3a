"""A lower bound on the expected cost of every policy.

Split each period's K into shares, and charge an item its share whenever it is ordered. No order then costs more than
it really does, and the items no longer interact: the sum of their own optimal costs is a bound. Any shares will do,
and the best make the items equally likely to order.
"""

from collections.abc import Sequence

import numpy as np

from jrp_lib.distributions import Floats
from jrp_lib.problem import Problem
from jrp_lib.propagate import opening_cost
from jrp_lib.solvers.common import Stop
from jrp_lib.solvers.mesh import Atoms, Layer, expect, middles, transition


def lower_bound(problem: Problem, mesh: Sequence[Layer], rounds: int, stop: Stop) -> float:
    """The bound, after at most ``rounds`` tries at better shares."""
    start = _start(problem, mesh)
    values = start * _safe_values(mesh, _best_shares(problem, mesh, start, rounds, stop))
    return float(values.sum(axis=1).clip(min=0).sum()) + sum(map(opening_cost, problem.items))


def _start(problem: Problem, mesh: Sequence[Layer]) -> Floats:
    """The initial positions, as weights on the first period's knots."""
    x, knots = problem.initial_position[:, None], mesh[0].knots
    return transition(x, Atoms(np.zeros_like(x), np.ones_like(x)), knots).sum(axis=0).reshape(knots.shape)


def _best_shares(problem: Problem, mesh: Sequence[Layer], start: Floats, rounds: int, stop: Stop) -> Floats:
    """Shares (T, N) by exponentiated gradient ascent: the bound's slope in a share is the chance of paying it."""
    need = problem.h * [item.demand.mean.sum() for item in problem.items]  # with k = 0, this equalises the cycles
    weights = np.isfinite([layer.order_cost for layer in mesh]) * (need / (need.max() or 1) + 1e-3)
    best, best_shares = -np.inf, problem.K * _normalised(weights)
    for done in range(rounds if problem.K > 0 and problem.n_items > 1 else 0):
        if stop.expired():
            break
        weights = _normalised(weights)
        value, chances = _relaxation(mesh, problem.K * weights, start)
        if value > best:
            best, best_shares = value, problem.K * weights
        weights *= np.exp(chances * 1.0 / (1 + done / 4))
    return best_shares


def _normalised(weights: Floats) -> Floats:
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


def _relaxation(mesh: Sequence[Layer], shares: Floats, start: Floats) -> tuple[float, Floats]:
    """Roughly what the items cost alone under these shares, and each one's chance of ordering in each period."""
    values, targets = np.zeros(0), {}
    for t, layer in reversed(list(enumerate(mesh))):
        future = expect(layer.knots, layer.narrow, mesh[t + 1].knots, values) if values.size else 0.0
        values, targets[t] = _best_order(layer.cost + future, layer.order_cost + shares[t])
    mass, chances = start, np.zeros(shares.shape)
    for t, layer in enumerate(mesh):
        N, G = mass.shape
        chances[t] = (mass * (targets[t] > np.arange(G))).sum(axis=1)
        if t + 1 < len(mesh):
            ordered = np.bincount((targets[t] + G * np.arange(N)[:, None]).ravel(), mass.ravel(), mass.size)
            mass = (ordered @ transition(layer.knots, layer.narrow, mesh[t + 1].knots)).reshape(N, -1)
    return float((start * values).sum()), chances


def _best_order(costs: Floats, fixed: Floats) -> tuple[Floats, np.ndarray]:
    """At each knot, the cheaper of staying and paying ``fixed`` to move up, and the knot where that leaves the item."""
    here = np.arange(costs.shape[1], dtype=np.int16)
    lowest = _least_above(costs)
    ordering = lowest + fixed[:, None]
    target = _least_above(np.where(costs == lowest, here, here[-1]))
    return np.minimum(costs, ordering), np.where(ordering < costs, target, here)


def _least_above(table: np.ndarray) -> np.ndarray:
    return np.minimum.accumulate(table[:, ::-1], axis=1)[:, ::-1]


def _safe_values(mesh: Sequence[Layer], shares: Floats) -> Floats:
    """Values at the first period's knots that are below each item's true cost to go, between the knots as well.

    The next period's values are a convex function less another. Narrow demand understates the first and wide demand
    overstates the second. A chord overstates a convex function, which is safe for the second; the first is lowered
    by twice its gap at the chord's middle, which no gap along the chord exceeds. Ordering keeps the chords below,
    since a minimum of linear functions is concave.
    """
    values = np.zeros(0)
    for t, layer in reversed(list(enumerate(mesh))):
        convex, middle, subtracted = layer.cost, layer.middle_cost, np.zeros(1)
        if values.size:
            knots = mesh[t + 1].knots
            second = _downward_bends(knots, values)
            convex = convex + expect(layer.knots, layer.narrow, knots, values + second)
            middle = middle + expect(middles(layer.knots), layer.narrow, knots, values + second)
            subtracted = expect(layer.knots, layer.wide, knots, second)
        gaps = np.pad(2 * (middles(convex) - middle).clip(min=0), ((0, 0), (1, 1)))
        costs = convex - np.maximum(gaps[:, 1:], gaps[:, :-1]) - subtracted
        values, _ = _best_order(costs, layer.order_cost + shares[t])
    return values


def _downward_bends(knots: Floats, values: Floats) -> Floats:
    """The convex function, 0 at the first two knots, that cancels every downward bend when added to ``values``."""
    steps = np.diff(knots)
    slopes = (-np.diff(np.diff(values) / steps)).clip(min=0).cumsum(axis=1)
    return np.pad((slopes * steps[:, 1:]).cumsum(axis=1), ((0, 0), (2, 0)))
