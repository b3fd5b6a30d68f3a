"""What a position costs from a later order date on: a dynamic program for each item, on dates that all share.

Once the date of a supplier's next order is fixed, its items no longer interact. So, working backwards, each period
gets the interval to the following order that suits all items best, and each item its cost from any position.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jrp_buyer.ordering.stock_costs import after_choosing, expected_excess, expected_later
from jrp_buyer.ordering.supplier import Supplier
from jrp_buyer.sales.totals import WEIGHTS, Totals
from jrp_lib.distributions import Floats

KNOB = {"rho": 1.0, "b": 1.0, "wait": 0.0, "left": 1.0}


class Exposure(NamedTuple):
    """The demand that one order's position has to meet, as rising values with ``weights``."""

    covered: Floats
    """(N, j, value): until j periods after the order's arrival, from j = 0."""
    used: Floats
    """(N, cycle, value): until the next order."""
    weights: Floats = WEIGHTS


class Later(NamedTuple):
    """From positions x before an order, the cost is ``common`` plus each item's ``costs``, given at its ``knots``."""

    knots: Floats
    costs: Floats
    common: float


def periods_ahead(supplier: Supplier) -> int:
    """The order dates that are worked through. Later ones hardly matter today."""
    return min(2 * supplier.rough_cycle + 6, supplier.longest_cover)


def periods_needed(supplier: Supplier) -> int:
    """The last period that those orders have to cover."""
    return periods_ahead(supplier) + int(supplier.lead.max() + supplier.cycles[-1])


@dataclass(eq=False)
class Lookahead:
    """Periods count from 0, which is today."""

    supplier: Supplier
    totals: Totals
    prices: Floats
    later: dict[int, Later] = field(default_factory=dict)
    cost_rate: float = 0.0
    """The supplier's cost a period in the long run."""

    def __post_init__(self) -> None:
        last = periods_ahead(self.supplier)
        self.later[last] = self._running_down(last)
        self.cost_rate = float(np.min(self._options(last)[2] / self.supplier.cycles))
        for t in reversed(range(1, last)):
            self.later[t] = self._ordering_in(t)

    def exposure(self, t: int) -> Exposure:
        lead, cycles = self.supplier.lead[:, None], self.supplier.cycles
        return Exposure(self.totals.over(t, lead + np.arange(cycles[-1] + 1)), self.totals.over(t, cycles))

    def costs(self, t: int, positions: Floats, exposure: Exposure) -> tuple[Floats, Floats]:
        """Of positions (N, G) after ordering in t, for each cycle: the items' own (cycle, N, G), and the common."""
        supplier, cycles = self.supplier, self.supplier.cycles
        short = expected_excess(exposure.covered, positions, exposure.weights)
        held = short + positions[:, None] - (exposure.covered @ exposure.weights)[..., None]
        rho = KNOB["b"] * KNOB["rho"] ** np.arange(cycles[-1])[:, None]
        owed, lost = (rho * short[:, 1:]).cumsum(axis=1), (short[:, 1:] - short[:, :1]).clip(min=0)
        shortage = np.where(supplier.loses_sales[:, None, None], lost, owed)
        stock = supplier.h[:, None, None] * held[:, 1:].cumsum(axis=1) + self.prices[:, None, None] * shortage

        own, common, last = [], [], periods_ahead(supplier)
        for c, cycle in enumerate(cycles):
            later, used = self.later[min(t + cycle, last)], np.ascontiguousarray(exposure.used[:, c])
            own.append(
                stock[:, cycle - 1] + expected_later(later.knots, later.costs, positions, used, exposure.weights)
            )
            common.append(later.common - self.cost_rate * max(t + cycle - last, 0))
        return np.array(own), np.array(common)

    def knots(self, exposure: Exposure, slices: slice, steps: int) -> Floats:
        """Rising positions (N, G): close together where the cost bends, and up to the largest sensible order."""
        supplier, covered = self.supplier, exposure.covered
        bends = covered[:, supplier.cycles, slices].reshape(len(covered), -1)
        top = covered[:, -1, -1] + 2 * np.maximum(supplier.lot, supplier.least) + 1
        even = np.linspace(covered[:, 1, 0], top, steps, axis=1)
        knots = np.hstack([bends, np.where(self.totals.counted[:, None], even.round(), even)])
        return np.sort(np.hstack([knots, np.outer(top, [-2, -1, 0, 2, 4, 16, 64])]), axis=1)

    def _options(self, t: int) -> tuple[Floats, Floats, Floats, Floats]:
        """Knots; and for each cycle the items' costs, the whole cost of an order that holds all, and its common part."""
        exposure = self.exposure(t)
        knots = self.knots(exposure, slice(10, None, 3), 24)
        own, common = self.costs(t, knots, exposure)
        if self.supplier.may_order(t + 1).any():
            common += self.supplier.fees(exposure.used @ WEIGHTS)
        return knots, own, common + own.min(axis=2).sum(axis=1) + self.supplier.k.sum(), common

    def _ordering_in(self, t: int) -> Later:
        supplier = self.supplier
        knots, own, whole, common = self._options(t)
        best = int(whole.argmin())
        fee = np.where(supplier.may_order(t + 1), supplier.k, np.inf)
        return Later(knots, after_choosing(knots, own[best], fee, supplier.least), common[best])

    def _running_down(self, t: int) -> Later:
        """Where the work stops, stock above a cycle's need costs its holding, less the orders that it spares."""
        supplier, exposure = self.supplier, self.exposure(t)
        knots = self.knots(exposure, slice(10, None, 3), 24)
        cycle = min(supplier.rough_cycle, supplier.cycles[-1])
        share = self.prices / np.maximum(self.prices + cycle * supplier.h, 1e-300)
        need = exposure.covered[np.arange(len(knots)), cycle, np.searchsorted(WEIGHTS.cumsum()[:-1], share)]
        spare, rate = (knots - need[:, None]).clip(min=0), np.maximum(supplier.rate, 1e-9)[:, None]
        periods = np.minimum(spare / rate, 10 * supplier.longest_cover)
        costs = supplier.h[:, None] * periods * (spare - periods * rate / 2 - supplier.lot[:, None])
        return Later(knots, costs, 0.0)
