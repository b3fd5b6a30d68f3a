"""A lower bound on the expected cost of every policy.

Split each period's K into shares, and charge an item its share whenever it is ordered. No order then costs more than
it really does, and the items no longer interact: the sum of their own optimal costs is a bound. Any shares will do,
and the best make the items equally likely to order. Packs and minimum quantities are left out, which only lowers it.
A supplier's terms are replaced by a lower charge: the least of any order, or a price for part of a truck.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import isotonic_regression

from jrp_lib.charge import Charge
from jrp_lib.costing.joint_state import opening_cost
from jrp_lib.distributions import Floats
from jrp_lib.engine.item_grid import Grid, distinct
from jrp_lib.runtime.compiled import each, kernel
from jrp_lib.runtime.stopping import Stop

ROUNDS = 25
"""Tries at better shares."""
TRANSITIONS = 100_000_000
"""Chances of going from knot to knot, over all items and periods, that are held while the shares are sought."""


def bound_under_terms(grids: Sequence[Grid], charge: Charge, stop: Stop) -> float:
    """The better of two bounds: with a single truck for any order, and with trucks that are paid by the room used."""
    bound, rent = lower_bound(grids, charge.least_bill, stop), charge.joint_cost / charge.truck_capacity
    return max(bound, lower_bound(grids, charge.least_bill - charge.joint_cost, stop, rent)) if rent else bound


def lower_bound(grids: Sequence[Grid], K: float, stop: Stop, rent: float = 0.0) -> float:
    """The bound, where an order costs K and ``rent`` for each unit of its size.

    A time limit cuts short the search for shares, which makes it lower but no less true.
    """
    if not grids:
        return 0.0
    order_cost = np.array([np.where(grid.item.can_order(), grid.item.order_cost, np.inf) for grid in grids]).T
    fixed = order_cost + K * _best_shares(grids, K, order_cost, stop)
    alone = each(lambda n: _safe_cost(*_relaxed(grids[n], fixed[:, n]), rent), range(len(grids)))
    return sum(alone) + sum(opening_cost(grid.item) for grid in grids if not grid.item.loses_sales)


def _relaxed(grid: Grid, fixed: Floats) -> tuple[Grid, Floats]:
    """An item that loses sales may choose each order on the day it arrives. Its position is then all that counts."""
    item, (T, _) = grid.item, grid.knots.shape
    if not item.loses_sales:
        return grid, fixed
    pending, lead = item.still_in_transit(), min(item.lead_time, T)
    lower = grid.knots[:, 1:] - np.rint(lead * item.demand.mean.mean())
    knots = distinct(np.hstack([grid.knots[:, 1:], lower]).clip(np.append(pending[0], pending[:-1])[:, None]))
    instant = Grid(replace(item, lead_time=0), grid.periods, np.hstack([grid.knots[:, :1], knots]))
    return instant, np.append(np.full(lead, np.inf), fixed[: T - lead])


def _best_shares(grids: Sequence[Grid], K: float, order_cost: Floats, stop: Stop) -> Floats:
    """Shares (T, N) by exponentiated gradient ascent: the bound's slope in a share is the chance of paying it."""
    need = np.array([grid.item.holding_cost * grid.item.demand.mean.sum() for grid in grids])
    weights = _normalised(np.isfinite(order_cost) * (need / (need.max() or 1) + 1e-3))  # with k = 0, equal cycles
    best, best_weights = -np.inf, weights
    if K == 0 or len(grids) == 1 or stop.expired():
        return weights
    rough, steps, previous = _rough_programs(grids), np.ones(weights.shape), np.zeros(weights.shape)
    for _ in range(ROUNDS):
        value, chances = _relaxation(*rough, order_cost + K * weights)
        if value > best:
            best, best_weights = value, weights
        if stop.expired():
            break
        slopes = chances - (weights * chances).sum(axis=1, keepdims=True)
        overshot = slopes * previous < -1e-12
        steps = np.where(overshot, steps / 2, np.minimum(steps * 1.2, 8))
        weights, previous = _normalised(weights * np.exp(steps * slopes)), slopes
    return best_weights


def _normalised(weights: Floats) -> Floats:
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


def _rough_programs(grids: Sequence[Grid]) -> tuple[Floats, np.ndarray, Floats]:
    """The costs (T, N, knot), transitions and initial weights, on as many of the knots as are affordable."""
    N, (T, size) = len(grids), grids[0].knots.shape
    G = int(np.clip((TRANSITIONS / (N * T)) ** 0.5, min(size, 24), size))
    costs, moves, start = np.empty((T, N, G)), np.zeros((T, N, G, G), dtype=np.float32), np.zeros((N, G))
    for n, grid in enumerate(grids):
        knots = grid.knots.take(np.append(0, np.linspace(1, size - 1, G - 1).round().astype(int)), axis=1)
        costs[:, n] = grid.cost(knots)
        for t in range(T - 1):
            moves[t, n] = grid.moves(t, knots[t], knots[t + 1])
        start[n] = grid.start(knots[0])
    return costs, moves, start


def _relaxation(costs: Floats, moves: np.ndarray, start: Floats, fixed: Floats) -> tuple[float, Floats]:
    """Roughly what the items cost alone with these fixed costs, and each one's chance of ordering in each period."""
    values, targets, offset = np.zeros(start.shape), {}, 0.0
    for t in reversed(range(len(costs))):
        least = values.min(axis=1, keepdims=True)  # taken out, since the transitions are in single precision
        offset += least.sum()
        values, targets[t] = _best_order(costs[t] + np.matvec(moves[t], (values - least).astype(np.float32)), fixed[t])
    mass, chances = start.ravel(), np.zeros(fixed.shape)
    for t in range(len(costs)):
        chances[t] = (mass * (targets[t] > np.arange(mass.size))).reshape(start.shape).sum(axis=1)
        after = np.bincount(targets[t], mass, mass.size).reshape(start.shape)
        mass = np.vecmat(after.astype(np.float32), moves[t]).ravel()
    return float((start * values).sum() + offset), chances


@kernel
def _best_order(costs: Floats, fixed: Floats) -> tuple[Floats, np.ndarray]:
    """At each knot, the cheaper of staying and paying ``fixed`` to move up, and the flat index of where that leads."""
    N, G = costs.shape
    values, targets = costs.copy(), np.arange(N * G, dtype=np.int32)
    for n in range(N):
        best = G - 1
        for j in range(G - 1, -1, -1):
            if costs[n, j] <= costs[n, best]:
                best = j
            elif fixed[n] + costs[n, best] < costs[n, j]:
                values[n, j], targets[n * G + j] = fixed[n] + costs[n, best], n * G + best
    return values, targets


def _safe_cost(grid: Grid, fixed: Floats, rent: float = 0.0) -> float:
    """A cost that is below the item's optimum. Its values are below the true cost to go, between the knots as well.

    The next period's values are a convex function less another, and so is their expectation. A chord overstates a
    convex function, which is safe for the second; the first is lowered by twice its gap at the chord's middle, which
    no gap along the chord exceeds. Ordering keeps the chords below, since a minimum of linear functions is concave.
    """
    knots = grid.knots
    T, G = knots.shape
    points = np.hstack([knots, _middles(knots)])
    costs, values = grid.cost(points), np.zeros(G)
    for t in reversed(range(T)):
        convex, subtracted = costs[t], np.zeros(G)
        if t + 1 < T:
            moves, second = grid.moves(t, points[t], knots[t + 1]), _downward_bends(knots[t + 1], values)
            convex, subtracted = convex + moves @ (values + second), moves[:G] @ second
        gaps = np.concatenate([[0], 2 * (_middles(convex[:G]) - convex[G:]).clip(min=0), [0]])
        gaps[1] *= not grid.item.loses_sales  # then the second knot is an empty shelf, and nothing lies below it
        lowered = _convex_hull(knots[t], convex[:G] - np.maximum(gaps[1:], gaps[:-1]))
        carriage = rent * grid.item.unit_size * knots[t]
        values = _best_order((lowered - subtracted + carriage)[None], fixed[t : t + 1].copy())[0][0] - carriage
        if grid.item.loses_sales:
            values[0] = values[1]
    return max(float(values @ grid.start(knots[0])), 0.0)


def _middles(table: Floats) -> Floats:
    return (table[..., 1:] + table[..., :-1]) / 2


def _downward_bends(knots: Floats, values: Floats) -> Floats:
    """The convex function, 0 at the last two knots, that cancels every downward bend when added to ``values``."""
    steps = np.diff(knots)
    falls = (-np.diff(np.diff(values) / steps)).clip(min=0)[::-1].cumsum()
    return np.concatenate([(falls * steps[-2::-1]).cumsum()[::-1], [0, 0]])


def _convex_hull(knots: Floats, values: Floats) -> Floats:
    """The greatest convex function below ``values``. Uneven margins would otherwise grow period by period."""
    corners = isotonic_regression(np.diff(values) / np.diff(knots), weights=np.diff(knots)).blocks
    return np.interp(knots, knots[corners], values[corners])
