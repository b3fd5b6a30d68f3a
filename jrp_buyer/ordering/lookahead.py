"""What a position costs from a later order date on: a dynamic program for each item, on dates that all share.

Once the date of a supplier's next order is fixed, its items no longer interact. So, working backwards, each period
gets the interval to the following order that suits all items best, and each item its cost from any position.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from jrp_buyer.ordering.lost_sales import saved_by_running_out
from jrp_buyer.ordering.stock_costs import after_choosing, coarsen, expected_excess, expected_later
from jrp_buyer.ordering.supplier import Supplier
from jrp_buyer.sales.totals import WEIGHTS, Totals, quantile_of_each
from jrp_lib.distributions import Floats

OFFSETS = np.array([-1.2, -0.5, -0.15, 0.15, 0.6])
"""Where later dates have their knots: see ``levels``."""
CELLS = 2_000_000
"""Numbers in a working array."""


class Exposure(NamedTuple):
    """The demand that the position after an order has to meet, as rising values with ``weights``."""

    covered: Floats
    """(N, j, value): until j periods after the order's arrival, from j = 0."""
    used: Floats
    """(N, cycle, value): until the next order."""
    weights: Floats = WEIGHTS


class Options(NamedTuple):
    """From positions after ordering, each cycle costs the items' ``own`` (cycle, N, position) plus its ``common``."""

    positions: Floats
    own: Floats
    common: Floats


class Later(NamedTuple):
    """From positions before an order, the cost is ``common`` plus each item's ``costs``, given at its ``knots``."""

    knots: Floats
    costs: Floats
    common: float


class Lookahead:
    """Periods count from 0, which is today. ``prices`` are those of a unit short."""

    def __init__(self, supplier: Supplier, totals: Totals, prices: Floats) -> None:
        self.supplier, self.totals, self.prices = supplier, totals, prices
        self.end = supplier.periods_ahead
        self.later = {self.end: self._running_down()}
        self.soon: dict[int, Options] = {}
        """The options on the dates that today's order may wait for. Only a supplier with terms needs them."""
        self.cost_rate = 0.0
        rates = self._full_orders(self.end, self.exposure(self.end))[2] / supplier.cycles
        self.cost_rate, self.usual_cycle = float(rates.min()), int(supplier.cycles[rates.argmin()])

    def work_back(self) -> None:
        supplier = self.supplier
        for t in reversed(range(1, self.end)):
            exposure = self.exposure(t)
            options, fees, totals = self._full_orders(t, exposure)
            best = totals.argmin()
            costs = after_choosing(options.positions, options.own[best], supplier.order_costs(t), supplier.least)
            if supplier.loses_sales.any():
                cycle = supplier.cycles[best]
                costs += saved_by_running_out(supplier, self.prices, cycle, exposure.covered, options.positions)
            self.later[t] = Later(options.positions, costs, options.common[best] + fees[best])
            if supplier.charge.has_terms and t in supplier.cycles:
                self.soon[t] = options

    def exposure(self, t: int) -> Exposure:
        lengths, cycles = self.supplier.lead[:, None] + np.arange(self.supplier.cycles[-1] + 1), self.supplier.cycles
        covered = self.totals.over(t, lengths) + self.supplier.not_arrived(t + lengths)[..., None]
        return Exposure(covered, self.totals.over(t, cycles))

    def options(self, t: int, positions: Floats, exposure: Exposure) -> Options:
        """Of rising positions (N, G) after ordering in t."""
        cycles, (N, G) = self.supplier.cycles, positions.shape
        own, common = np.empty((len(cycles), N, G)), np.empty(len(cycles))
        for first in range(0, N, block := max(CELLS // (G * int(cycles[-1])), 1)):
            rows = slice(first, first + block)
            own[:, rows] = self._stock_costs(rows, positions[rows], exposure).transpose(1, 0, 2)[cycles - 1]
        used, weights = coarsen(exposure.used, exposure.weights)
        for c, cycle in enumerate(cycles.tolist()):
            later = self.later[min(t + cycle, self.end)]
            own[c] += expected_later(later.knots, later.costs, positions, used[c], weights)
            common[c] = later.common - self.cost_rate * max(t + cycle - self.end, 0)
        return Options(positions, own, common)

    def levels(self, exposure: Exposure, offsets: Floats, steps: int) -> Floats:
        """Rising positions (N, G): around each cycle's newsvendor level, and evenly up to the largest sensible one.

        ``offsets`` from that level are normal scores.
        """
        supplier, covered = self.supplier, exposure.covered
        critical = supplier.critical_ratio(self.prices[:, None], supplier.cycles).clip(0.1, 0.9999)
        chances = special.ndtr(special.ndtri(critical)[..., None] + offsets)
        slices = np.searchsorted(exposure.weights.cumsum()[:-1], chances)
        bends = np.take_along_axis(covered[:, supplier.cycles], slices, axis=2).reshape(len(covered), -1)
        lot = np.maximum(supplier.lot, supplier.least)[:, None]
        bottom, top = covered[:, 1, :1] - lot / 4, covered[:, 1:, -1].max(axis=1, keepdims=True) + 2 * lot
        even = bottom + (top - bottom) * np.arange(steps) / (steps - 1)
        return np.sort(np.hstack([bends, np.where(self.totals.counted[:, None], even.round(), even)]), axis=1)

    def _stock_costs(self, rows: slice, positions: Floats, exposure: Exposure) -> Floats:
        """(item, j, G): the cost of holding and shortage in the first j + 1 periods after the order's arrival."""
        covered = exposure.covered[rows]
        short = expected_excess(covered, positions, exposure.weights)
        held = short[:, 1:] + positions[:, None] - (covered[:, 1:] @ exposure.weights)[..., None]
        shortage = short[:, 1:].cumsum(axis=1)
        if (loses := self.supplier.loses_sales[rows]).any():  # a lost unit is paid for once
            shortage[loses] = np.maximum.accumulate(short[loses], axis=1)[:, 1:] - short[loses, :1]
        return self.supplier.h[rows, None, None] * held.cumsum(axis=1) + self.prices[rows, None, None] * shortage

    def _knots(self, exposure: Exposure) -> Floats:
        """A few levels, and positions far below and above them."""
        levels = self.levels(exposure, OFFSETS, 20 + 24 // len(self.supplier.cycles))
        far = np.outer(np.maximum(levels[:, -1], -levels[:, 0]), [-2, -1, -0.3, 0, 1.5, 2.5, 5, 16, 64])
        return np.sort(np.hstack([levels, far]), axis=1)

    def _full_orders(self, t: int, exposure: Exposure) -> tuple[Options, Floats, Floats]:
        """The options in t; each cycle's fee; and each cycle's whole cost, if all items order up to their best."""
        supplier = self.supplier
        options = self.options(t, self._knots(exposure), exposure)
        fees = supplier.fees(exposure.used @ WEIGHTS)
        if np.isinf(supplier.order_costs(t)).all():
            fees = np.zeros(len(fees))
        return options, fees, options.common + fees + options.own.min(axis=2).sum(axis=1) + supplier.k.sum()

    def _running_down(self) -> Later:
        """Where the work stops, stock above a cycle's need costs its holding, less the orders that it spares."""
        supplier, exposure = self.supplier, self.exposure(self.end)
        knots, cycle = self._knots(exposure), min(supplier.rough_cycle, supplier.cycles[-1])
        need = quantile_of_each(exposure.covered[:, cycle], supplier.critical_ratio(self.prices, cycle))
        spare, rate = (knots - need[:, None]).clip(min=0), np.maximum(supplier.rate, 1e-12)[:, None]
        periods = np.minimum(spare / rate, 10 * supplier.longest_cover)
        costs = supplier.h[:, None] * periods * (spare - periods * rate / 2 - supplier.lot[:, None])
        return Later(knots, costs, 0.0)
