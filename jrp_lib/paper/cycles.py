"""Each item's network of replenishment cycles: the best level and the expected cost of every arc.

Periods are counted from 0 here. Arc (i, j) orders in period i and next in period j, or never again if j = T. Its order
serves the periods from i + L to j + L - 1, and the net stock in each is S less all demand since i. The arc assumes that
the position after ordering is exactly S, as if stock above S could be sent back.
"""

import math
import weakref
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from jrp_lib.costing.item_program import highest_level
from jrp_lib.costing.loss_tables import Sums, at, span
from jrp_lib.costing.summing import period_tables, running
from jrp_lib.distributions import Floats
from jrp_lib.errors import InputError, LimitError
from jrp_lib.limits import MAX_CYCLES
from jrp_lib.problem import RULES, Problem
from jrp_lib.runtime.compiled import each, inner, kernel

BACKORDER_COST, SERVICE_LEVEL, FILL_RATE = range(3)


@dataclass(frozen=True, eq=False)
class Cycles:
    """Arc costs, infinite where there is no arc. Items run along the last axis.

    Attributes:
        start: (T + 1, N), the cost of living on the initial stock until a first order in period j arrives.
        cost: (T, T + 1, N), the cost of arc (i, j), k included.
        level: (T, T + 1, N), its order-up-to position.
    """

    start: Floats
    cost: Floats
    level: Floats

    def levels(self, orders: np.ndarray) -> Floats:
        """The (N, T) order-up-to positions of the paths that order where ``orders`` is true."""
        N, T = orders.shape
        dates = np.where(np.column_stack([orders[:, 1:], np.ones(N, dtype=bool)]), np.arange(1, T + 1), T)
        following = np.minimum.accumulate(dates[:, ::-1], axis=1)[:, ::-1]
        return np.where(orders, self.level[np.arange(T), following, np.arange(N)[:, None]], np.nan)


_ARC_INPUTS = attrgetter("demand", "holding_cost", "backorder_cost", "lead_time", "initial_stock", *RULES)
_latest: dict[tuple[object, ...], Cycles] = {}
"""The last problem's arcs, for as long as it lives: its baselines, and a run with another K or k, need the same."""


def count_cycles(problem: Problem) -> int:
    """N T (T + 1) / 2, the measure of size by which methods are chosen and refused."""
    return problem.n_items * problem.horizon * (problem.horizon + 1) // 2


def cycle_costs(
    problem: Problem, *, first_order: bool = False, keep_initial_stock: bool = False, progress: bool = False
) -> Cycles:
    """All arcs of all items.

    Args:
        first_order: make every item that can be ordered in period 1 start with an order, as the paper does.
        keep_initial_stock: let no level fall below what is expected to be left of the initial stock.
    """
    problem.refuse_terms("shortest path")
    N, T = problem.n_items, problem.horizon
    if (count := count_cycles(problem)) > MAX_CYCLES:
        found = f"{N:,} items over {T} periods make {count:,} cycles, over the limit of {MAX_CYCLES:,}"
        raise LimitError(f"{found}. Use fewer items, or fewer and longer periods.")
    if first_order and (closed := [item.name for item in problem.items if 1 in item.closed_periods]):
        raise InputError(f"A first order is forced, but period 1 is closed for {closed[0]!r}.", "first_order")
    key = (first_order, keep_initial_stock, *(_ARC_INPUTS(item) for item in problem.items))
    if (cycles := _latest.get(key)) is None:
        cycles = _without_k(problem, first_order, keep_initial_stock, progress)
        if not keep_initial_stock:
            _latest.clear()
            _latest[key] = cycles
            weakref.finalize(problem, _latest.pop, key, None)
    return Cycles(cycles.start.copy(), cycles.cost + problem.k, cycles.level)


def _without_k(problem: Problem, first_order: bool, keep_initial_stock: bool, progress: bool) -> Cycles:
    N, T = problem.n_items, problem.horizon
    cycles = Cycles(np.full((T + 1, N), np.inf), np.full((T, T + 1, N), np.inf), np.zeros((T, T + 1, N)))
    resolution = np.clip(round(600 / math.sqrt(count_cycles(problem))), 6, 256)  # what its convolutions can afford

    def one(n: int) -> None:
        item, allowed = problem.items[n], problem.items[n].can_order()
        h, b = item.holding_cost, item.backorder_cost or 0.0
        goal = SERVICE_LEVEL if item.service_level else FILL_RATE if item.fill_rate else BACKORDER_COST
        target = item.service_level or item.fill_rate or (b / (h + b) if b else 0.0)
        terms = (goal, min(max(1 - target, 1e-9), 1 - 1e-9), h, b)  # an h or b of 0 would have no finite best level
        periods, pending = period_tables(item.demand, resolution, highest_level(item)), item.still_in_transit()
        left = item.initial_position - np.append(0.0, item.demand.mean.cumsum()[:-1])
        floors = np.where(keep_initial_stock, left, -np.inf)
        dates, margins = np.flatnonzero([True, *allowed[1:]]), np.zeros(T + 1)
        for block, sums in running(periods, dates, T - dates):
            firsts = dates[block]
            _arcs(sums, firsts, item.lead_time, pending, allowed, terms, floors, margins, cycles.cost, cycles.level, n)
            if firsts[0] == 0:
                _start_costs(sums, item.lead_time, pending, allowed, terms, item.initial_position, cycles.start, n)
        if first_order and allowed[0]:
            cycles.start[1:, n] = np.inf

    each(one, range(N), "Costing cycles" if progress else None)
    cycles.level.flags.writeable = False
    return cycles


Terms = tuple[int, float, float, float]
"""The kind of goal, the share of periods or of demand that may go short, h and b."""


@inner
def _measure(sums: Sums, first: int, last: int, pending: Floats, terms: Terms, S: float) -> tuple[float, float, float]:
    """Over the sums ``first`` to ``last``: how far S misses its goal, how fast that falls with S, and the cost.

    With a backorder cost the goal is Askin's condition: the chances of a stock-out average h / (h + b).
    """
    goal, allowance, h, b = terms
    miss = -1.0 if goal == SERVICE_LEVEL else 0.0
    slope, cost = 0.0, 0.0
    for m in range(first, last + 1):
        x = S - pending[m - 1]
        loss, above, density = at(sums, m, x)
        cost += h * (x - sums.rows[m]["mean"]) + (h + b) * loss
        if goal == BACKORDER_COST:
            miss, slope = miss + above - allowance, slope + density
        elif goal == FILL_RATE:
            earlier, was_above, _ = at(sums, m - 1, x)
            miss += loss - earlier - allowance * (sums.rows[m]["mean"] - sums.rows[m - 1]["mean"])
            slope += above - was_above
        elif above - allowance > miss:
            miss, slope = above - allowance, density
    return miss, slope, max(cost, 0.0)


@inner
def _level(sums: Sums, first: int, last: int, pending: Floats, terms: Terms, guess: float) -> tuple[float, float]:
    """The least S that meets the goal, and its cost: Newton's method from ``guess``, kept inside a bracket."""
    unit, sd = sums.unit, math.sqrt(sums.rows[last]["variance"])
    tolerance = unit or 1e-6 * sd + 1e-10 * (sums.rows[last]["mean"] + pending[first - 1]) + 1e-12
    low = -tolerance if unit or terms[0] != BACKORDER_COST else -7.5 * sd - tolerance
    high = span(sums, last)[1] + pending[first - 1] + tolerance
    high = np.ceil(high / unit - 1e-7) * unit if unit else high
    S, best, step = guess, np.nan, np.inf
    while high - low > 1.5 * tolerance:
        if not low < S < high:
            S = (low + high) / 2
        if unit:
            S = min(max(np.rint(S / unit) * unit, low + unit), high - unit)
        miss, slope, cost = _measure(sums, first, last, pending, terms, S)
        newton = miss / slope if slope > 0 else np.inf
        if not unit and terms[0] == BACKORDER_COST and abs(newton) < 1e-3 * sums.rows[first]["step"]:
            return S + newton, cost - (terms[2] + terms[3]) * miss * newton / 2  # the last step needs no check
        if miss > 1e-12:
            low = S
        else:
            high, best = S, cost
            if abs(newton) < tolerance and (not unit or terms[0] == BACKORDER_COST and miss + slope * unit > 1e-9):
                break  # on a lattice, the density gives the miss one unit lower
        converging, step = abs(newton) < max(0.7 * step, 2 * tolerance), abs(newton)
        S = S + newton + tolerance / 2 if converging else np.nan
        if unit and converging:
            S = min(max(S, low + unit), high - unit)
    if not unit and sums.rows[first]["variance"] == 0:  # known demand: the level is one of the sums, exactly
        for m in range(first, last + 1):
            known = sums.rows[m]["mean"] + pending[m - 1]
            if sums.rows[m]["variance"] == 0 and abs(known - high) <= 2 * tolerance + 2e-9:
                high, best = known, np.nan
    return high, _measure(sums, first, last, pending, terms, high)[2] if np.isnan(best) else best


@kernel
def _arcs(
    runs: Sums,
    firsts: np.ndarray,
    lead: int,
    pending: Floats,
    allowed: np.ndarray,
    terms: Terms,
    floors: Floats,
    margins: Floats,
    cost: Floats,
    level: Floats,
    n: int,
) -> None:
    """The arcs that leave these dates. ``margins`` is the warm start: each length's last level less mean demand."""
    T, rows = len(allowed), runs.rows
    for i in firsts:
        sums = Sums(runs.unit, runs.resolution, runs.reach, runs.affordable, rows, runs.values)
        rows, later, drift = rows[T - i + 1 :], pending[i:], 0.0
        for j in range(i + 1, T + 1):
            if not allowed[i] or (j < T and not allowed[j]):
                continue
            last = min(j + lead, T) - i
            expected = sums.rows[last]["mean"] + margins[last]
            S, c = _level(sums, lead + 1, last, later, terms, expected + drift)
            drift, margins[last] = S - expected, S - sums.rows[last]["mean"]
            if floors[i] > S:
                S = np.ceil(floors[i] / sums.unit - 1e-9) * sums.unit if sums.unit else floors[i]
                c = _measure(sums, lead + 1, last, later, terms, S)[2]
            cost[i, j, n], level[i, j, n] = c, S


@kernel
def _start_costs(
    sums: Sums, lead: int, pending: Floats, allowed: np.ndarray, terms: Terms, position: float, start: Floats, n: int
) -> None:
    """A service target binds only from the first period that an order can reach."""
    T = reachable = len(allowed)
    for j in range(T + 1):
        if j < T and not allowed[j]:
            continue
        last = min(j + lead, T)
        reachable = min(reachable, last)
        if terms[0] == BACKORDER_COST or _measure(sums, reachable + 1, last, pending, terms, position)[0] <= 1e-12:
            start[j, n] = _measure(sums, np.int64(1), last, pending, terms, position)[2]
