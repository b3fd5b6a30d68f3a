"""A step of policy iteration on one item's levels, under its true costs.

A backward pass finds the cost to go from each position under the present levels. A forward pass then gives each period
the level that is best for that cost and for the positions that the item will be in. That cannot raise the cost.
Levels are indices of knots, and NONE where there is no order.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from jrp_lib.costing.item_program import best_order, cell_of, interpolate, rounded
from jrp_lib.distributions import Floats, Ints
from jrp_lib.engine.item_grid import Grid, fill_moves
from jrp_lib.runtime.compiled import inner, kernel, part

NONE = -1
NOTHING, LEVELS, REORDER_POINTS, POINTS_ALONE = range(4)
"""What a step chooses on the dates allowed: the best level S or none, the best pair (s, S), or s for the present S."""


class Chain(NamedTuple):
    """A grid with all its transitions at hand. Every array has a row for each period."""

    knots: Floats
    cost: Floats
    moves: Floats
    """(T, knot, next period's knot)."""
    start: Floats
    """The initial position, as weights on the first period's knots."""
    pack: float
    minimum: float
    unit: float
    penalty: float
    """What a date must save, or plans would fill up with improbable orders."""


class Outcome(NamedTuple):
    """An item's levels, and what follows from them. It orders at or below the knots ``s``."""

    S: Ints
    s: Ints
    levels: Floats
    """The positions of S; NaN for NONE."""
    points: Floats
    """Reorder points, between the knots; NaN unless they are chosen."""
    ordering: Floats
    """The chance of an order in each period."""
    cost: float
    """Of holding and backorders, with the penalty for the dates."""


def make_chain(grid: Grid, penalty: float) -> Chain:
    item, knots, (T, G) = grid.item, grid.knots, grid.knots.shape
    moves = np.zeros((T, G, G))
    for t in range(T - 1):
        fill_moves(grid.periods, t, knots[t], knots[t + 1], moves[t])
    rules = item.pack_size or 0.0, item.min_order, item.demand.unit
    return Chain(knots, grid.cost(knots), moves, grid.start(knots[0]), *rules, penalty)


def outcome(chain: Chain, levels: Floats) -> Outcome:
    """What follows from a plan's levels, each priced at the nearest knot."""
    S = np.where(np.isnan(levels), NONE, np.abs(chain.knots - levels[:, None]).argmin(axis=1))
    return Outcome(*_step(chain, S, S - 1, np.zeros(len(S)), S != NONE, NOTHING, False))._replace(levels=levels)


def improved(
    chain: Chain, now: Outcome, fixed: Floats, allowed: np.ndarray, choice: int = LEVELS, afresh: bool = False
) -> Outcome:
    """New levels, where an order in t costs ``fixed[t]``.

    ``afresh``, each level is the best if the optimal policy takes over afterwards. That leaves a local optimum, of
    which rounding makes many, and is the optimum itself where demand is known.
    """
    return Outcome(*_step(chain, now.S.copy(), now.s.copy(), fixed, allowed, choice, afresh))


def optimised(chain: Chain, levels: Floats, fixed: Floats, allowed: np.ndarray, choice: int) -> Outcome:
    """The better of where three steps lead: from these levels, and afresh."""
    kept = anew = outcome(chain, levels)
    for step in range(3):
        kept = improved(chain, kept, fixed, allowed, choice)
        anew = improved(chain, anew, fixed, allowed, choice, afresh=step == 0)
    return min(kept, anew, key=lambda end: end.cost + fixed @ end.ordering)


@kernel
def _step(chain: Chain, S: Ints, s: Ints, fixed: Floats, allowed: np.ndarray, choice: int, afresh: bool) -> tuple:
    """Improve S and s in place, and return the fields of their ``Outcome``."""
    levels, points, ordering = np.empty(len(S)), np.empty(len(S)), np.empty(len(S))
    to_go = chain.cost if choice == NOTHING else _cost_to_go(chain, S, s, fixed, allowed, afresh)
    mass, cost = chain.start, 0.0
    for t in range(len(S)):
        points[t] = np.nan
        if not allowed[t]:
            S[t], s[t] = NONE, NONE - 1
        elif choice == LEVELS and not chain.pack + chain.minimum:
            S[t] = _best_level(chain, mass, to_go[t], fixed[t])
            s[t] = S[t] - 1
        elif choice != NOTHING:
            S[t], s[t] = _best_pair(chain, t, mass, to_go[t], S[t], fixed[t], choice)
            if choice != LEVELS and S[t] != NONE:
                points[t] = _reorder_point(chain, t, to_go[t], S[t], s[t], fixed[t])
        levels[t] = np.nan if S[t] == NONE else chain.knots[t, S[t]]
        mass, ordering[t], paid = _advance(chain, t, mass, S[t], s[t])
        cost += paid + chain.penalty * (S[t] != NONE)
    return S, s, levels, points, ordering, cost


@partial(part, fastmath={"contract", "reassoc", "nsz"})
def _cost_to_go(chain: Chain, S: Ints, s: Ints, fixed: Floats, allowed: np.ndarray, optimal: bool) -> Floats:
    """The cost from each knot after ordering: under these levels, or under the ``optimal`` policy."""
    T, G = chain.knots.shape
    after, before = np.empty((T, G)), np.zeros(G)
    for t in range(T - 1, -1, -1):
        knots, value = chain.knots[t], after[t]
        for x in range(G):
            total = chain.cost[t, x]
            for j in range(G):
                total += chain.moves[t, x, j] * before[j]
            value[x] = total
        least = 2 + value[2:].argmin()
        for x in range(G):
            before[x] = value[x]
            if optimal and allowed[t]:
                ordered = value[max(x, least)]
                if chain.pack or chain.minimum:
                    ordered = best_order(knots, value, knots[x], knots[least], chain.pack, chain.minimum)[1]
                before[x] = min(value[x], fixed[t] + ordered)
            elif not optimal and x <= s[t]:
                j, weight = _landing(chain, t, x, S[t])
                before[x] = fixed[t] + value[j + 1] + weight * (value[j] - value[j + 1])
    return after


@part
def _advance(chain: Chain, t: int, before: Floats, S: int, s: int) -> tuple[Floats, float, float]:
    """From the chance of each position ``before`` ordering in t: those in t + 1, that of an order, and stock's cost."""
    after, later = before.copy(), np.zeros(len(before))
    ordering = cost = 0.0
    for x in range(s + 1):
        j, weight = _landing(chain, t, x, S)
        ordering += before[x]
        after[x] -= before[x]
        after[j] += before[x] * weight
        after[j + 1] += before[x] * (1 - weight)
    for x, mass in enumerate(after):
        if abs(mass) > 1e-10 or x == 0:
            cost += mass * chain.cost[t, x]
            for j in range(len(later)):
                later[j] += mass * chain.moves[t, x, j]
    return later, ordering, cost


@part
def _best_level(chain: Chain, mass: Floats, value: Floats, fixed: float) -> int:
    """``_best_pair`` in one pass, for an item that orders exactly up to S whenever it is below."""
    best, best_S = -chain.penalty, NONE
    below, was = mass[0], mass[0] * value[0]
    for S in range(2, len(value)):
        below, was = below + mass[S - 1], was + mass[S - 1] * value[S - 1]
        change = below * (fixed + value[S]) - was
        if change < best - 1e-12 * abs(best):
            best, best_S = change, S
    return best_S


@part
def _best_pair(
    chain: Chain, t: int, mass: Floats, value: Floats, present: int, fixed: float, choice: int
) -> tuple[int, int]:
    """The S and s that save most against not ordering, from positions with these chances."""
    G, rounding = len(value), chain.pack + chain.minimum
    best, best_S, best_s = -chain.penalty, NONE, NONE - 1
    lowest, room = (present, 0.0) if choice == POINTS_ALONE else (2 + value[2:].argmin(), 2 * rounding)
    knots, ordered, landed = chain.knots[t], np.zeros(G), np.zeros(G)  # from each knot, the last order and its value
    for S in range(2 if room else lowest, G):
        if knots[S] > knots[lowest] + room:
            break
        change = 0.0
        for x in range(S):
            # A little weight on every position makes a reorder point sensible where the plan does not expect to be.
            weight = max(mass[x], 0.0) + 1e-8 * (choice != LEVELS and x > 0)
            if weight > 1e-9 or x == 0:
                if knots[x] + ordered[x] < knots[S]:
                    ordered[x] = rounded(knots[S] - knots[x], chain.pack, chain.minimum)
                    landed[x] = interpolate(knots, value, knots[x] + ordered[x]) if rounding else value[S]
                change += weight * (fixed + landed[x] - value[x])
            if change < best - 1e-14 * abs(best) and (x == S - 1 or (choice != LEVELS and x > 0)):
                best, best_S, best_s = change, S, x
    return best_S, best_s


@inner
def _reorder_point(chain: Chain, t: int, value: Floats, S: int, s: int, fixed: float) -> float:
    """Where an order stops paying, past the knot s: in whole units of demand, and half-way if orders are rounded."""
    share = 0.5 if chain.pack or chain.minimum else (value[s] - value[S] - fixed) / max(value[s] - value[s + 1], 1e-300)
    further = min(max(share, 0.0), 0.999) * (chain.knots[t, s + 1] - chain.knots[t, s])
    return chain.knots[t, s] + (np.floor(further / chain.unit) * chain.unit if chain.unit else further)


@inner
def _landing(chain: Chain, t: int, x: int, S: int) -> tuple[int, float]:
    """The cell that an order from knot x up to knot S leads to, once it is rounded."""
    if not chain.pack and not chain.minimum:
        return S - 1, 0.0
    knots = chain.knots[t]
    return cell_of(knots, knots[x] + rounded(knots[S] - knots[x], chain.pack, chain.minimum))
