"""The exact cost of any policy on a small problem, by carrying the joint distribution of positions forward.

`evaluate` prices a plan item by item, and `simulate` prices any policy with sampling error. This prices any policy
without it, at the expense of a table that grows exponentially with the number of items.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from jrp_lib.charge import TERMS
from jrp_lib.distributions import Distribution
from jrp_lib.errors import InputError, LimitError
from jrp_lib.limits import MAX_JOINT_POSITIONS
from jrp_lib.policy import Policy, order_rules, round_orders
from jrp_lib.problem import Item, Problem, number

TAIL = 1e-12
"""Probability that may be ignored at each end of a distribution."""


class Visit(NamedTuple):
    """The positions that a policy can meet in one period, a row each, with what it orders there."""

    period: int
    positions: np.ndarray
    quantities: np.ndarray
    probabilities: np.ndarray


class Weights(NamedTuple):
    """A demand of ``step * multiples[i]`` has probability ``probabilities[i]``."""

    step: float
    multiples: np.ndarray
    probabilities: np.ndarray


def exact_cost(problem: Problem, policy: Policy, *, tail: float = TAIL, step: float = 0.0) -> float:
    """The expected cost of following ``policy``. See `visits` for ``tail`` and ``step``."""
    total = sum(opening_cost(item) for item in problem.items)
    for period, positions, quantities, probabilities in visits(problem, policy, tail=tail, step=step):
        if np.isinf(bills := problem.bill(quantities)).any():
            raise InputError(f"In period {period} the policy places an order below min_order_value.", "min_order_value")
        total += probabilities @ (bills + (quantities > 0) @ problem.k)
        for item, after in zip(problem.items, (positions + quantities).T, strict=True):
            levels, index = np.unique(after, return_inverse=True)
            total += probabilities @ period_cost(item, period, levels)[index]
    return float(total)


def visits(problem: Problem, policy: Policy, *, tail: float = TAIL, step: float = 0.0) -> Iterator[Visit]:
    """The distribution of opening positions in each period under ``policy``.

    The least likely positions, with probability ``tail`` in all, are left out each period, so the policy is never
    asked about them. Demand that is continuous, or finer than ``step``, is spread over the multiples of ``step``.
    """
    problem.refuse_terms("joint state", honoured=TERMS)
    steps = [max(item.demand.unit, number(step, "step")) for item in problem.items]
    if min(steps) == 0:
        raise InputError("Continuous demand needs a positive step to be enumerated. Give one, or use simulate.")
    if number(tail, "tail") >= 1:
        raise InputError(f"tail is {tail}. It must be a probability below 1.", "tail")
    positions, probabilities = problem.initial_position[None, :], np.ones(1)
    for period in range(1, problem.horizon + 1):
        quantities = np.asarray(policy.order(period, positions.copy()), dtype=float)
        if quantities.shape != positions.shape or not (np.isfinite(quantities) & (quantities >= 0)).all():
            raise InputError(f"In period {period} the policy must give one finite quantity, 0 or more, per position.")
        if quantities[:, [period in item.closed_periods for item in problem.items]].any():
            raise InputError(f"The policy orders in period {period}, which is closed.", "closed_periods")
        quantities = round_orders(quantities, *order_rules(problem))
        yield Visit(period, positions, quantities, probabilities)
        if period < problem.horizon:
            demands = [demand_weights(item, period, s) for item, s in zip(problem.items, steps, strict=True)]
            positions, probabilities = _subtract(positions + quantities, probabilities, demands, tail)


def stock_cost(item: Item, demand: Distribution, stock: ArrayLike) -> np.ndarray:
    """The expected holding and backorder cost of what is left of ``stock`` after ``demand``."""
    return item.holding_cost * demand.complementary_loss(stock) + (item.backorder_cost or 0.0) * demand.loss(stock)


def period_cost(item: Item, period: int, position: np.ndarray) -> np.ndarray:
    """L_t(y): the holding and backorder cost that the position after ordering in t settles, in t + lead time."""
    arrival = period + item.lead_time
    if arrival > item.demand.horizon:
        return np.zeros(np.shape(position))
    return _closing_cost(item, period, arrival, position)


def opening_cost(item: Item) -> float:
    """The holding and backorder cost of the periods that close before any new order can arrive."""
    periods = range(1, min(item.lead_time, item.demand.horizon) + 1)
    return float(sum(_closing_cost(item, 1, period, item.initial_position) for period in periods))


def demand_weights(item: Item, period: int, step: float, most: float = math.inf) -> Weights:
    """One period's demand on the multiples of ``step``; whatever lies beyond ``most`` steps is put there.

    Demand between two multiples is shared between them so as to keep its mean. Those shares are the second
    differences of the loss function, and for counts they are the probabilities themselves.
    """
    demand = item.demand.total(period, period)
    low, high = np.clip(demand.quantile([TAIL, 1 - TAIL]) / step, -most, most)
    _check_table(high - low)
    multiples = np.arange(math.floor(low + 1e-9), math.ceil(high - 1e-9) + 1)
    if step == item.demand.unit:  # the same numbers, with less rounding error
        above = 1 - demand.cdf(step * multiples[:-1])
    else:
        above = -np.diff(demand.loss(step * multiples)) / step
    probabilities = np.maximum(-np.diff(above, prepend=1.0, append=0.0), 0.0)
    return Weights(step, multiples, probabilities / probabilities.sum())


def _closing_cost(item: Item, first: int, last: int, position: ArrayLike) -> np.ndarray:
    """The expected cost at the close of ``last``, given the position in ``first`` and no later order arriving."""
    return stock_cost(item, item.demand.total(first, last), position - item.still_in_transit()[last - 1])


def _subtract(
    positions: np.ndarray, probabilities: np.ndarray, demands: list[Weights], tail: float
) -> tuple[np.ndarray, np.ndarray]:
    """The distribution of positions less independent demands, which are taken off one axis at a time."""
    axes, cells = zip(*(np.unique(column.round(9), return_inverse=True) for column in positions.T), strict=True)
    new_axes, moves = zip(*map(_transition, axes, demands), strict=True)
    _check_table(math.prod(map(len, new_axes)))
    table = np.zeros([len(axis) for axis in axes])
    np.add.at(table, cells, probabilities)
    for move in moves:  # the axis in hand comes first and leaves last, so a full round restores the order
        table = (move @ table.reshape(len(table), -1)).T.reshape(*table.shape[1:], -1)
    rising = np.sort(table, axis=None)
    kept = np.nonzero(table >= rising[np.searchsorted(rising.cumsum(), tail, side="right")])
    return np.column_stack([axis[i] for axis, i in zip(new_axes, kept, strict=True)]), table[kept] / table[kept].sum()


def _transition(axis: np.ndarray, demand: Weights) -> tuple[np.ndarray, sparse.csc_array]:
    """The positions that one item's demand can lead to from ``axis``, and the matrix of probabilities."""
    width = len(demand.multiples)
    _check_table(len(axis) * width / 4)
    # Positions that are whole steps apart lead to overlapping runs of positions: number each run's points once.
    whole = np.floor(axis / demand.step + 1e-6)
    offset = (axis - whole * demand.step).round(9)
    order = np.lexsort((whole, offset))
    advance = np.where(np.diff(offset[order]) == 0, np.minimum(np.diff(whole[order]), width), width)
    first = np.append(0, advance.cumsum()).astype(int)[order.argsort()]
    rows = first[:, None] + np.arange(width)[::-1]
    new_axis = np.empty(first.max() + width)
    new_axis[rows] = axis[:, None] - demand.step * demand.multiples
    columns = width * np.arange(len(axis) + 1)
    return new_axis.round(9), sparse.csc_array((np.tile(demand.probabilities, len(axis)), rows.ravel(), columns))


def _check_table(size: float) -> None:
    if size > MAX_JOINT_POSITIONS:
        raise LimitError(
            f"Enumerating this problem needs over {MAX_JOINT_POSITIONS:,} states in a period. Use simulate instead."
        )
