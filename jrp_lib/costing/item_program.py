"""One item's dynamic program: the step that evaluation, repair, reorder points and the adaptive policy all share.

An item's position is held on *knots*, increasing positions between which its cost to go is taken to be linear. Demand
moves a position to somewhere between two knots, and `share_out` shares it between them so as to keep its mean. Those
shares are second differences of the loss function, so the expectation of such a cost is exact for any distribution,
and the work depends on the number of knots alone.

Below the second knot every cost is a straight line. The first knot lies `FAR` down that line, and takes just the
weight that keeps the mean of the whole tail.

Forwards, the shares carry the distribution of the position; backwards, they give the expected cost to go.
"""

import math

import numpy as np

from jrp_lib.costing.loss_tables import Sums, at, span
from jrp_lib.costing.summing import period_tables
from jrp_lib.demand import Demand, Tabulated
from jrp_lib.distributions import Floats
from jrp_lib.problem import Item
from jrp_lib.runtime.compiled import inner

FAR = 1e6
"""How far the first knot lies below the second, as a multiple of the size of the item's stock and demand."""


def tables_for(demand: Demand, resolution: float, reach: float) -> Sums:
    """Demand's loss tables. Lumpy demand gets finer ones, as the chance of an order hinges on its first few units."""
    least = 128 if (demand.sd > demand.mean).any() else 16
    return period_tables(demand, min(max(resolution, least), 256), reach)


def highest_level(item: Item) -> float:
    """A position above which no order is worth going.

    One more unit does not pay once the chance of selling it is below h / (h + b), or the service level's allowance.
    The inequalities of Cantelli and Markov bound that quantile. A fill rate depends on the whole tail, and has none.
    """
    if item.fill_rate:
        return math.inf
    h, b = item.holding_cost, item.backorder_cost or 0.0
    risk = 1 - item.service_level if item.service_level else h / (h + b) if b else 0.5
    risk, mean = min(max(risk, 1e-9), 0.5), item.demand.mean.sum()
    quantile = mean + math.sqrt(item.demand.variance.sum() * (1 - risk) / risk)
    if item.demand.unit:  # never negative
        quantile = min(quantile, mean / risk)
    if isinstance(item.demand, Tabulated):
        quantile = min(quantile, sum(table.values[-1] for table in item.demand.tables))
    return max(quantile + item.still_in_transit()[0], item.initial_position)


@inner
def cell_of(knots: Floats, x: float) -> tuple[int, float]:
    """The knot j below x, and its weight in x: the rest is that of knot j + 1. Above the last knot, x is put there."""
    j, size = 0, len(knots) - 1
    while size > 1:
        half = size // 2
        j, size = j + half * (knots[j + half] <= x), size - half
    return j, max((knots[j + 1] - x) / (knots[j + 1] - knots[j]), 0.0)


@inner
def interpolate(knots: Floats, values: Floats, x: float) -> float:
    j, weight = cell_of(knots, x)
    return values[j + 1] + weight * (values[j] - values[j + 1])


@inner
def share_out(sums: Sums, m: int, position: float, mass: float, knots: Floats, out: Floats) -> None:
    """Add to ``out`` the shares of ``mass`` at ``position`` less the m-th demand.

    The tables must reach from the position down to the second knot.
    """
    least, most = span(sums, m)
    k = max(cell_of(knots, position - most)[0], 1)
    loss, above, _ = at(sums, m, position - knots[k])
    given = 0.0  # to the knots below k
    if k == 1:
        given = loss / (knots[1] - knots[0])
        out[0] += mass * given
    while k < len(knots) - 1 and position - knots[k] > least:
        next_loss, next_above, _ = at(sums, m, position - knots[k + 1])
        slope = (next_loss - loss) / (knots[k + 1] - knots[k]) if knots[k + 1] > knots[k] else given
        if sums.unit == 0:  # two knots may lie too close for the difference to be precise
            slope = min(max(slope, above), next_above)
        out[k] += mass * (slope - given)
        k, loss, above, given = k + 1, next_loss, next_above, slope
    out[k] += mass * (1 - given)


@inner
def closing(sums: Sums, m: int, stock: float) -> tuple[float, float, float, float]:
    """A stock less the m-th sum: what is left, what is short, its chance, and what goes short in the last period."""
    short, chance, _ = at(sums, m, stock)
    return max(short + stock - sums.rows[m]["mean"], 0.0), short, chance, short - at(sums, m - 1, stock)[0]


@inner
def rounded(need: float, pack: float, minimum: float) -> float:
    """The order that covers a positive need."""
    quantity = max(need, minimum)
    return max(np.ceil((quantity - 1e-9 - 1e-12 * quantity) / pack), 1.0) * pack if pack else quantity


@inner
def best_order(
    knots: Floats, values: Floats, x: float, level: float, pack: float, minimum: float
) -> tuple[float, float]:
    """The rounded order from x that leads to the least of ``values``, and that value. They are least at ``level``."""
    least = rounded(0.0, pack, minimum)
    best, best_value = 0.0, np.inf
    for packs in range(-2, 2) if pack else range(1):
        quantity = max(rounded(level - x, pack, minimum) + packs * pack, least)
        value = interpolate(knots, values, x + quantity)
        if value < best_value:
            best, best_value = quantity, value
    return best, best_value
