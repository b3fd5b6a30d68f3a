"""What a position costs from a later order date on: a dynamic program for each item, on dates that all share.

Once the date of a supplier's next order is fixed, its items no longer interact. So, working backwards, each period
gets the interval to the following order that suits all items best, and each item its cost from any position.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from jrp_buyer.ordering.lost_sales import saved_by_running_out
from jrp_buyer.ordering.prices import shortage_prices
from jrp_buyer.ordering.stock_costs import after_choosing, coarsen, expected_excess, expected_later
from jrp_buyer.ordering.supplier import Supplier
from jrp_buyer.sales.totals import WEIGHTS, Totals, quantile_of_each
from jrp_lib.distributions import Floats

OFFSETS = np.array([-1.2, -0.5, -0.15, 0.15, 0.6])
"""Where later dates have their knots: see ``levels``."""
CELLS = 2_000_000
"""Numbers in a working array."""
MOST_DELAYS = 5_000
"""Items times dates, up to which the next order's date is taken as flexible."""
RULES = 7
"""The first dates, whose rules are kept to price a service level. With a week of days, every weekday counts alike."""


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


class Rule(NamedTuple):
    """What is ordered on a later date: nothing if a period's delay pays, else each item that repays its order cost."""

    knots: Floats
    delay: Floats
    """(N, knot): with ``common_delay``, what it adds to put the order off."""
    common_delay: Floats
    costs: Floats
    """(N, knot): from the position after the order."""
    level: Floats
    """The cheapest such position."""
    order_costs: Floats
    in_lead_time: Floats
    """(N, slice): the demand before the order arrives."""


class Lookahead:
    """Periods count from 0, which is today. Without ``prices``, targets are priced for an order every ``cycle``."""

    def __init__(self, supplier: Supplier, totals: Totals, cycle: int, prices: Floats | None = None) -> None:
        self.supplier, self.totals, self.priced_cycle = supplier, totals, cycle
        self.prices = shortage_prices(supplier, totals, cycle) if prices is None else prices
        self.end = supplier.periods_ahead
        last = self.exposure(self.end)
        self.later = {self.end: self._running_down(last)}
        self.soon: dict[int, Options] = {}
        """The options on the dates that today's order may wait for. Only a supplier with terms needs them."""
        self.delays: dict[int, Later] = {}
        """What it adds to put an order off from each of the first dates to the following one. Negative if that pays.

        Empty unless the date is flexible.
        """
        self.rules: list[Rule] = []
        """From tomorrow on. Only a supplier with a service level needs them."""
        self.next_date: dict[int, int] = {}
        self.cost_rate = 0.0
        rates = self._full_orders(self.end, last)[2] / supplier.cycles
        self.cost_rate, self.usual_cycle = float(rates.min()), int(supplier.cycles[rates.argmin()])

    def work_back(self, report: Callable[[float], object] | None = None) -> None:
        """Fill in every later date. ``report`` is told the share of the work that each one takes."""
        supplier = self.supplier
        for t in reversed(range(1, self.end)):
            exposure = self.exposure(t)
            options, fees, totals = self._full_orders(t, exposure)
            best = totals.argmin()
            self.next_date[t] = t + int(supplier.cycles[best])
            costs = after_choosing(options.positions, options.own[best], supplier.order_costs(t), supplier.least)
            if supplier.loses_sales.any():
                cycle = supplier.cycles[best]
                costs += saved_by_running_out(supplier, self.prices, cycle, exposure.covered, options.positions)
            self.later[t] = Later(options.positions, costs, options.common[best] + fees[best])
            delay = Later(options.positions, options.own[0] - costs, options.common[0] - self.later[t].common)
            if t <= self._flexible_dates:
                self.delays[t] = delay
            if t <= RULES and supplier.by_deliveries.any():
                self.rules.insert(0, self._rule(t, delay, options.own[best], exposure))
            if supplier.charge.has_terms and t in supplier.cycles:
                self.soon[t] = options
            if report:
                report(1 / self.end)

    def cycle_between_closures(self) -> int:
        """The mean interval between the dates that were chosen, leaving out those on which nothing can be ordered."""
        t, orders = 1, 0
        while t < self.end:
            t, orders = self.next_date[t], orders + bool(np.isfinite(self.supplier.order_costs(t)).any())
        return min(round((t - 1) / max(orders, 1)), self.supplier.longest_wait)

    def exposure(self, t: int) -> Exposure:
        lengths = self.supplier.lead[:, None] + np.arange(self.supplier.longest_wait + 1)
        covered = self.totals.over(t, lengths) + self.supplier.not_arrived(t + lengths)[..., None]
        return Exposure(covered, self.totals.over(t, self.supplier.cycles))

    def options(self, t: int, positions: Floats, exposure: Exposure) -> Options:
        """Of rising positions (N, G) after ordering in t."""
        cycles, (N, G) = self.supplier.cycles, positions.shape
        own, common = np.empty((len(cycles), N, G)), np.empty(len(cycles))
        for first in range(0, N, block := max(CELLS // (G * int(cycles[-1])), 1)):
            rows = slice(first, first + block)
            own[:, rows] = self._stock_costs(t, rows, positions[rows], exposure).transpose(1, 0, 2)[cycles - 1]
        used, weights = coarsen(exposure.used, exposure.weights)
        for c, cycle in enumerate(cycles.tolist()):
            later = self.later[min(t + cycle, self.end)]
            own[c] += expected_later(later.knots, later.costs, positions, used[c], weights)
            common[c] = later.common - self.cost_rate * max(t + cycle - self.end, 0)
        return Options(positions, own, common)

    def levels(self, t: int, exposure: Exposure, offsets: Floats, steps: int) -> Floats:
        """Rising positions (N, G): around each cycle's newsvendor level, and evenly up to the largest sensible one.

        ``offsets`` from that level are normal scores.
        """
        supplier, covered, waits = self.supplier, exposure.covered, self.supplier.waits(t)
        critical = supplier.critical_ratio(self.prices[:, None], waits).clip(0.1, 0.9999)
        chances = special.ndtr(special.ndtri(critical)[..., None] + offsets)
        slices = np.searchsorted(exposure.weights.cumsum()[:-1], chances)
        bends = covered[np.arange(len(covered))[:, None, None], waits[..., None], slices].reshape(len(covered), -1)
        lot = np.maximum(supplier.lot, supplier.least)[:, None]
        bottom, top = covered[:, 1, :1] - lot / 4, covered[:, 1:, -1].max(axis=1, keepdims=True) + 2 * lot
        even = bottom + (top - bottom) * np.arange(steps) / (steps - 1)
        return np.sort(np.hstack([bends, np.where(self.totals.counted[:, None], even.round(), even)]), axis=1)

    @property
    def _flexible_dates(self) -> int:
        """How many of the first dates the next order may be put off from, as demand turns out.

        Terms restrict an early order. Among very many items chance evens out, and their paths would fill the memory.
        """
        supplier = self.supplier
        dates = int(supplier.cycles[-1]) - 1
        return 0 if supplier.charge.has_terms or dates * supplier.problem.n_items > MOST_DELAYS else dates

    def _rule(self, t: int, delay: Later, costs: Floats, exposure: Exposure) -> Rule:
        level = delay.knots[np.arange(len(costs)), costs.argmin(axis=1)]
        fees, in_lead_time = self.supplier.order_costs(t), exposure.covered[:, 0].copy()
        return Rule(delay.knots, delay.costs, np.array(delay.common), costs, level, fees, in_lead_time)

    def _stock_costs(self, t: int, rows: slice, positions: Floats, exposure: Exposure) -> Floats:
        """(item, j, G): the cost of holding and shortage in the first j + 1 periods after the order's arrival."""
        supplier = self.supplier
        covered, h = exposure.covered[rows, : supplier.cycles[-1] + 1], supplier.h[rows, None, None]
        short = expected_excess(covered, positions, exposure.weights)
        held = short[:, 1:] + positions[:, None] - (covered[:, 1:] @ exposure.weights)[..., None]
        shortage = short[:, 1:].cumsum(axis=1)
        costs = h * held.cumsum(axis=1)
        if supplier.loses_sales.any() or supplier.targets.any():
            unserved = np.diff(short, axis=1).clip(min=0).cumsum(axis=1)
            shortage = np.where(supplier.loses_sales[rows, None, None], unserved, shortage)  # paid for once
            costs += 2 * supplier.longest_cover * h * (unserved - self._tolerated(t, rows)[..., None]).clip(min=0)
        return costs + self.prices[rows, None, None] * shortage

    def _tolerated(self, t: int, rows: slice) -> Floats:
        """(item, j): the units that may go short in j + 1 periods, before a fill rate is missed by more than chance.

        A price meets the target in a usual cycle. Steady demand needs a very low one, which would let a closure or a
        late delivery go unserved. So shortage beyond this costs more than holding a unit ever can.
        """
        supplier = self.supplier
        first = t + supplier.lead[rows, None]
        sums = np.take_along_axis(self.totals.centre[rows], first + np.arange(supplier.cycles[-1] + 1), axis=1)
        usual = np.maximum(np.maximum(supplier.lot, supplier.least), self.priced_cycle * supplier.rate)[rows, None]
        share = supplier.may_go_short[rows, None]
        chance = np.sqrt(self.totals.variance[rows, t + self.priced_cycle] - self.totals.variance[rows, t])[:, None]
        return np.where(share < 1, share * np.maximum(sums[:, 1:] - sums[:, :1], usual) + 2 * chance, np.inf)

    def _knots(self, t: int, exposure: Exposure) -> Floats:
        """A few levels, and positions far below and above them."""
        levels = self.levels(t, exposure, OFFSETS, 20 + 24 // len(self.supplier.cycles))
        far = np.outer(np.maximum(levels[:, -1], -levels[:, 0]), [-2, -1, -0.3, 0, 1.5, 2.5, 5, 16, 64])
        return np.sort(np.hstack([levels, far]), axis=1)

    def _full_orders(self, t: int, exposure: Exposure) -> tuple[Options, Floats, Floats]:
        """The options in t; each cycle's fee; and each cycle's whole cost, if all items order up to their best."""
        supplier = self.supplier
        options = self.options(t, self._knots(t, exposure), exposure)
        fees = supplier.fees(exposure.used @ WEIGHTS)
        if np.isinf(supplier.order_costs(t)).all():
            fees = np.zeros(len(fees))
        return options, fees, options.common + fees + options.own.min(axis=2).sum(axis=1) + supplier.k.sum()

    def _running_down(self, exposure: Exposure) -> Later:
        """Where the work stops, stock above a cycle's need costs its holding, less that of the lots it spares."""
        supplier = self.supplier
        knots, cycle = self._knots(self.end, exposure), min(supplier.rough_cycle, supplier.cycles[-1])
        need = quantile_of_each(exposure.covered[:, cycle], supplier.critical_ratio(self.prices, cycle))
        to_come = np.diff(self.totals.centre[:, self.end :]).mean(axis=1, keepdims=True)
        spare, rate = (knots - need[:, None]).clip(min=0), np.maximum(to_come, 1e-12)
        periods = np.minimum(spare / rate, supplier.longest_cover)
        lot = np.maximum(supplier.lot, supplier.least)
        spared = np.where(to_come[:, 0] > 0, supplier.h * lot / 2 + supplier.k * supplier.rate / lot, 0.0)
        costs = periods * (supplier.h[:, None] * (spare - periods * rate / 2) - spared[:, None])
        return Later(knots, costs, 0.0)
