"""The optimal policy, by stochastic dynamic programming over the items' joint inventory positions.

    G_t(y) = L_t(y) + E C_{t+1}(y - d_t)          C_t(x) = min over y >= x of  c(y - x) + G_t(y)

Both steps work on one item's axis at a time, so the work grows with the number of states and not with its square.
For count demand the grid's ends lose nothing: `_ends` gives the argument. Continuous demand is put on a fine grid.
Under a supplier's terms c does not separate by item, and ``billed_orders`` takes the second step.
"""

import math
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from jrp_lib.charge import TERMS, Charge
from jrp_lib.costing.joint_state import TAIL, Weights, demand_weights, exact_cost, opening_cost, period_cost
from jrp_lib.costing.simulation import simulate
from jrp_lib.demand import Tabulated
from jrp_lib.errors import InputError, LimitError, SolverError
from jrp_lib.limits import MAX_PERIOD_STATES, MAX_STATES
from jrp_lib.paper.billed_orders import BilledOrders
from jrp_lib.policy import check_state
from jrp_lib.problem import Item, Problem, number
from jrp_lib.runtime.stopping import Stop
from jrp_lib.solution import Solution

TIE = 1e-11
"""Costs this close, as a share of the cost to go, count as equal, and the smaller order wins."""


@dataclass(frozen=True, eq=False)
class OptimalPolicy:
    """The optimal action and cost in every period and state. ``axes`` holds each item's grid of positions."""

    cost: float
    axes: tuple[np.ndarray, ...] = field(repr=False)
    _after_ordering: np.ndarray = field(repr=False)
    _before_ordering: np.ndarray = field(repr=False)
    _target: np.ndarray = field(repr=False)
    _billed: BilledOrders | None = field(default=None, repr=False)

    def order(self, period: int, positions: ArrayLike) -> np.ndarray:
        """What to order. A position off the grid takes the decision of the nearest grid point."""
        x, cell = self._locate(period, positions)
        if self._billed:  # the quantities meet the terms, which those up to the same levels might not
            return self._billed.quantities(cell, self._target[period - 1][cell])
        target = np.unravel_index(self._target[period - 1][cell], self._target.shape[1:])
        levels = [np.where(to > at, axis[to], -np.inf) for axis, to, at in zip(self.axes, target, cell, strict=True)]
        return np.maximum(np.stack(levels, axis=-1) - x, 0.0)

    def G(self, period: int, positions: ArrayLike) -> np.ndarray:
        """G_t: the expected cost from ``period`` on, at these positions just after ordering."""
        return self._read(self._after_ordering, period, positions)

    def C(self, period: int, positions: ArrayLike) -> np.ndarray:
        """C_t: the expected cost from ``period`` on, at these opening positions.

        Like G_t, it leaves out the periods that close before an order placed now could arrive.
        """
        return self._read(self._before_ordering, period, positions)

    def S(self, period: int) -> np.ndarray:
        """The positions that minimise G_t; the lowest, if several do, as for an item that can no longer arrive."""
        self._locate(period, np.zeros(len(self.axes)))
        G = self._after_ordering[period - 1]
        cell = np.argwhere(np.isclose(G, G.min(), rtol=TIE, atol=0))[0]
        return np.array([axis[i] for axis, i in zip(self.axes, cell, strict=True)])

    def _locate(self, period: int, positions: ArrayLike) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        x = check_state(period, positions, len(self.axes), len(self._target))
        steps = [np.rint((x[..., n] - axis[0]) / (axis[1] - axis[0])) for n, axis in enumerate(self.axes)]
        return x, tuple(np.clip(i, 0, len(axis) - 1).astype(int) for i, axis in zip(steps, self.axes, strict=True))

    def _read(self, table: np.ndarray, period: int, positions: ArrayLike) -> np.ndarray:
        x, cell = self._locate(period, positions)
        if (x < [axis[0] for axis in self.axes]).any() or (x > [axis[-1] for axis in self.axes]).any():
            raise InputError("These positions lie outside the grid. Widen it with optimal_policy(problem, cover=...).")
        return table[period - 1][cell]


def solve(problem: Problem, stop: Stop, *, step: float = 0.0) -> Solution:
    """The optimal policy. ``step`` sets the grid's spacing, for demand that is continuous or finer than that."""
    policy = optimal_policy(problem, step=step, stop=stop)
    solution = Solution(problem, "sdp", policy, policy.cost, policy.cost, policy.cost, 0.0, "optimal")
    steps = [axis[1] - axis[0] for axis in policy.axes]
    rounded = [s for s, item in zip(steps, problem.items, strict=True) if s > item.demand.unit * (1 + 1e-6)]
    if not rounded:
        return solution
    note = f"Demand was put on a grid of step {max(rounded):g}. The expected cost of the resulting policy is "
    try:
        cost = exact_cost(problem, policy, step=min(rounded) / 3)
        return replace(solution, expected_cost=cost, notes=(note + "computed on a grid three times as fine.",))
    except LimitError:
        run = simulate(problem, policy, replications=200_000)
        return replace(solution, expected_cost=run.mean, half_width=run.half_width, notes=(note + "simulated.",))


def optimal_policy(
    problem: Problem,
    *,
    step: float = 0.0,
    cover: tuple[float, ArrayLike] = (0, 0),
    discount: ArrayLike = 1.0,
    stop: Stop | None = None,
) -> OptimalPolicy:
    """Run the recursion from the last period back to the first.

    ``cover`` is a range of positions for the grid to include, besides those that matter from the initial stock. Its
    top may differ from item to item.
    ``discount`` multiplies all costs from each period on: `truncated_optimum` shows its use.
    """
    problem.refuse_rules("sdp", honoured=("in_transit", *TERMS))
    axes = state_axes(problem, step, cover)
    shape = (problem.horizon, *map(len, axes))
    billed = BilledOrders(problem, axes) if problem.charge.has_terms else None
    G, C, target = np.empty(shape), np.empty(shape), np.empty(shape, dtype=np.int32)
    factor = np.broadcast_to(discount, problem.horizon)
    for t in reversed(range(problem.horizon)):
        if stop and stop.expired():
            raise SolverError("The time limit passed before the sdp method had a policy. Raise it, or use 'auto'.")
        future = C[t + 1] if t + 1 < problem.horizon else np.zeros(shape[1:])
        tie = TIE * (future.max() + problem.K + problem.k.sum())
        for n, (item, axis) in enumerate(zip(problem.items, axes, strict=True)):
            future = _expect(future, n, demand_weights(item, t + 1, axis[1] - axis[0], len(axis)))
        now = [period_cost(item, t + 1, y) for item, y in zip(problem.items, np.ix_(*axes), strict=True)]
        G[t] = np.maximum(future, 0.0) + sum(now)
        C[t], target[t] = billed.best(G[t], t, tie) if billed else _best_order(G[t], problem.K, problem.k, tie)
        C[t] *= factor[t]
    start = tuple(np.abs(axis - x).argmin() for axis, x in zip(axes, problem.initial_position, strict=True))
    return OptimalPolicy(float(C[0][start]) + sum(map(opening_cost, problem.items)), axes, G, C, target, billed)


def truncated_optimum(problem: Problem, quantile: float, rule: Literal["rescale", "drop", "divide"]) -> float:
    """What a dynamic program reports if it cuts off each period's demand at ``quantile``, and below 0.

    "rescale" makes the remaining probabilities sum to 1, and "drop" leaves them as they are. "divide" is the rule
    of inventoryanalytics 2.2: leave out the quantile itself too, and divide by ``quantile``. The last two lose
    probability, which is the same as discounting each period by the probability kept.
    """
    if rule not in ("rescale", "drop", "divide") or not 0 < number(quantile, "quantile") < 1:
        raise InputError("Give a quantile between 0 and 1, and the rule 'rescale', 'drop' or 'divide'.")
    items, kept = [], np.ones(problem.horizon)
    for item, axis in zip(problem.items, state_axes(problem), strict=True):
        tables = []
        for t in range(problem.horizon):
            step, multiples, weights = demand_weights(item, t + 1, max(axis[1] - axis[0], item.demand.unit))
            weights = weights[: max(np.searchsorted(weights.cumsum(), quantile) + (rule != "divide"), 1)]
            kept[t] *= {"rescale": 1.0, "drop": weights.sum(), "divide": min(weights.sum() / quantile, 1.0)}[rule]
            table = np.bincount(multiples[: len(weights)].clip(0), weights / weights.sum())
            tables.append({step * multiple: p for multiple, p in enumerate(table) if p})
        items.append(replace(item, demand=Tabulated(tables)))
    return optimal_policy(replace(problem, items=items), discount=kept).cost


def _expect(C: np.ndarray, n: int, demand: Weights) -> np.ndarray:
    """E C(y - d) over the demand of item ``n``: a convolution along its axis, with C flat beyond both ends."""
    _, multiples, weights = demand
    reach = np.arange(-multiples[-1], C.shape[n] - multiples[0])
    padded = np.moveaxis(C, n, -1).take(reach, axis=-1, mode="clip")
    size = fft.next_fast_len(len(reach), real=True)
    convolved = fft.irfft(fft.rfft(padded, size) * fft.rfft(weights, size), size)
    return np.moveaxis(convolved[..., len(weights) - 1 : len(reach)], -1, n)


def _best_order(G: np.ndarray, K: float, k: np.ndarray, tie: float) -> tuple[np.ndarray, np.ndarray]:
    """C_t from G_t, with the flat index of the state to order up to.

    Once K is paid, each item in turn either stays, or pays k to move to the cheapest point above it on its axis.
    N such passes cover all 2^N sets of items.
    """
    stay = np.arange(G.size, dtype=np.int32).reshape(G.shape)
    best, target = G, stay
    for n, here in enumerate(np.ix_(*(np.arange(size, dtype=np.int32) for size in G.shape))):
        lowest = _suffix_minimum(best, n)
        first_lowest = _suffix_minimum(np.where(best <= lowest + tie, here, G.shape[n]), n)
        move = k[n] + lowest + tie < best
        target = np.take_along_axis(target, np.where(move, first_lowest, here), axis=n)
        best = np.minimum(best, k[n] + lowest)
    return np.minimum(G, K + best), np.where(K + best + tie < G, target, stay)


def _suffix_minimum(table: np.ndarray, n: int) -> np.ndarray:
    return np.flip(np.minimum.accumulate(np.flip(table, n), axis=n), n)


def state_axes(problem: Problem, step: float = 0.0, cover: tuple[float, ArrayLike] = (0, 0)) -> tuple[np.ndarray, ...]:
    """Each item's evenly spaced positions, through its initial one. Too many are refused before any is made."""
    spans, states = [], 1
    tops = np.full(problem.n_items, cover[1])
    for item, start, top in zip(problem.items, problem.initial_position, tops, strict=True):
        spacing = _spacing(item, number(step, "step"), problem.n_items)
        # The grid passes the median of total demand. This bound on it is quick, where the exact quantile may not be.
        _check_states(states * int((item.demand.mean.sum() - math.hypot(*item.demand.sd)) / spacing), problem.horizon)
        low, high = _ends(item, problem.charge, min(start, cover[0], 0), max(start, top))
        first, last = math.floor((low - start) / spacing) - 1, math.ceil((high - start) / spacing) + 1
        spans.append((start, spacing, first, last))
        states *= last - first
        _check_states(states, problem.horizon)
    return tuple(start + spacing * np.arange(first, last) for start, spacing, first, last in spans)


def _check_states(states: int, horizon: int) -> None:
    if states > MAX_PERIOD_STATES or states * horizon > MAX_STATES:
        raise LimitError(
            f"The sdp method needs at least {Decimal(states):.2g} states in each of {horizon} periods, and its limits"
            f" are {MAX_PERIOD_STATES:,} a period and {MAX_STATES:,} in all. Use method='auto' for an (R,S) plan, or"
            " method='adaptive' for a policy that reacts to stock."
        )


def _spacing(item: Item, step: float, n_items: int) -> float:
    """The demand's own unit, divided so as to meet a fractional initial stock; if continuous, a part of its sd."""
    demand = item.demand
    scale = max(demand.sd.mean(), demand.mean.mean() / 20) or 1.0
    if not step and demand.unit < min(1, scale / 100):
        step = 2.0 ** math.floor(math.log2(scale / (16 if n_items == 1 else 3)))
    if step > demand.unit:
        return step
    return demand.unit / Fraction(item.initial_position / demand.unit).limit_denominator(10**6).denominator


def _ends(item: Item, charge: Charge, lowest: float, highest: float) -> tuple[float, float]:
    """The range of positions that matters, for an item that starts between ``lowest`` <= 0 and ``highest``.

    Above: past the b / (b + h) quantile of all demand, one more unit is a loss in every period, so no order goes
    there. Below: a backlog of over (K + k) / b costs more in one period than an order, so it is cleared at once and
    C_t is flat. Where either point is out of reach, the grid ends where demand has probability `TAIL` of going.
    It always does under a supplier's terms, which can make either step worth taking.
    """
    demand, h, b = item.demand, item.holding_cost, item.backorder_cost or 0.0
    total = demand.total(1, demand.horizon)
    # Normal demand can be negative. This bounds how far such returns lift a position.
    returns = 0.0
    if not demand.unit:
        returns = math.hypot(*(min(demand.total(t, t).quantile(TAIL), 0.0) for t in range(1, demand.horizon + 1)))
    covered = 1.0 if charge.has_terms else b / (b + h) if b else 0.0
    top = total.quantile(np.clip(covered, 0.5, 1 - TAIL)) + item.still_in_transit()[0]
    flat = -(charge.joint_cost + item.order_cost) / b - returns if b and not charge.has_terms else -math.inf
    return min(lowest, max(flat, lowest - total.quantile(1 - TAIL))), max(highest, top) + returns
