"""One supplier's items as arrays, and the rough sizes of their orders."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jrp_buyer.ordering.stockroom import loses_sales
from jrp_buyer.sales.discounting import ratio
from jrp_buyer.sales.totals import ladder
from jrp_lib.distributions import Floats, Ints
from jrp_lib.policy import order_rules
from jrp_lib.problem import Problem

LONGEST_COVER = 52
"""Periods that one order is meant to cover at most, unless the problem looks further ahead."""
OVERSIZED = 10
"""A service target does not buy a smallest order that lasts so many times as long."""


class Supplier:
    """``rate`` is each item's average demand a period, and ``whole`` says which are ordered in whole units."""

    def __init__(self, problem: Problem, rate: Floats, whole: NDArray[np.bool_]) -> None:
        self.problem, self.rate, items = problem, rate, problem.items
        self.charge, self.k, self.lead = problem.charge, problem.k, problem.lead_times
        self.unit_costs, self.unit_sizes = problem.unit_costs, problem.unit_sizes
        self.loses_sales = loses_sales(items)
        self.targets = np.array([item.fill_rate or item.service_level or 0.0 for item in items])
        self.by_deliveries = np.array([item.service_level is not None for item in items])
        """Whether the target is a service level."""
        self.may_go_short = np.array([1 - (item.fill_rate or 0) for item in items])
        """The share of demand that a fill rate lets go short: 1 without one."""
        self.longest_cover = max(problem.horizon - int(self.lead.max()), LONGEST_COVER)

        pack, minimum = order_rules(problem)
        three_digits = 10 ** (np.floor(np.log10(np.where(rate > 0, rate, 1))) - 2).clip(-9, 0)
        self.pack = np.where(pack > 0, pack, np.where(whole, 1.0, three_digits))
        """What quantities are a multiple of."""
        self.least = np.ceil(np.maximum(minimum / self.pack, 1) - 1e-9) * self.pack
        self.freight_share = self.charge.joint_cost * self.unit_sizes / self.charge.truck_capacity
        """What a unit costs in a full truck. No choice of dates avoids it, so only empty room counts against them."""

        self._closed_for = np.zeros((problem.horizon + 1, len(items)), dtype=np.int64)
        for n, item in enumerate(items):
            for period in reversed(item.closed_periods):
                self._closed_for[period - 1, n] = 1 + self._closed_for[period, n]
        self._late = np.array([np.r_[sum(q for _, q in item.in_transit), item.still_in_transit()] for item in items])

    @cached_property
    def h(self) -> Floats:
        """Holding costs, kept above 0. A target's price is a multiple of h, and must repay an order within reach."""
        h, squared = self.problem.h, self.longest_cover**2 / 2
        h = np.where(h > 0, h, ratio(self.k / squared, self.rate) + 1e-6 * (h.max() or 1))
        too_low = max(float(ratio(self.charge.joint_cost / squared, h @ self.rate)), 1)
        return np.where(self.targets > 0, h * too_low, h)

    @cached_property
    def lot(self) -> Floats:
        """The economic order quantity of each item for its own order cost."""
        return np.minimum(np.sqrt(2 * self.k * self.rate / self.h), self.longest_cover * self.rate)

    @property
    def lot_periods(self) -> Floats:
        """How long that lot lasts, or the smallest order if that is larger and more than one unit."""
        return ratio(np.maximum(self.lot, self.least * (self.least > 1)), self.rate)

    @cached_property
    def oversized(self) -> NDArray[np.bool_]:
        """The items whose target is set aside until a customer is owed: it would be met at any price.

        A lot that costs less to hold over the longest cover than to order, such as a box of screws, is bought anyway.
        """
        dear = self.problem.h * self.least * self.longest_cover > self.charge.joint_cost + self.k
        lasting = (self.rate > 0) & (self.least > OVERSIZED * self.longest_cover * self.rate)
        return (self.targets > 0) & lasting & dear & (self.problem.initial_position >= 0)

    @property
    def minimum_out_of_reach(self) -> bool:
        """Whether the minimum order value is more than all items sell over the longest cover."""
        return bool(0 < self.longest_cover * self.unit_costs @ self.rate < self.charge.min_order_value)

    @cached_property
    def rough_cycle(self) -> int:
        """The economic interval between orders that hold every item."""
        return self._periods_to_repay(self.charge.joint_cost + self.k.sum())

    @cached_property
    def cycles(self) -> Ints:
        """The intervals between orders that are considered. If orders cost nothing jointly, any period will do."""
        charge = self.charge
        if not charge.joint_cost and not charge.has_terms:
            return np.array([1])
        joint = charge.joint_cost + charge.freight_cost  # where that is small beside the k, items sit out short cycles
        longest = 2 * min(self._periods_to_repay(joint + self.k.sum()), 4 * self._periods_to_repay(joint)) + 2
        to_minimum = float(ratio(charge.min_order_value, self.unit_costs @ self.rate))
        return ladder(int(min(max(longest, 1.5 * to_minimum + 2), self.longest_cover)))

    @cached_property
    def longest_wait(self) -> int:
        """The most periods between two chances to order an item."""
        return int(self.cycles[-1] + self._closed_for.max())

    @property
    def periods_ahead(self) -> int:
        """The order dates that are worked through. Later ones hardly matter today."""
        return min(max(2 * self.rough_cycle, self.longest_wait) + 4, self.longest_cover + 1)

    @property
    def periods_needed(self) -> int:
        """The last period that those orders have to cover."""
        return self.periods_ahead + int(self.lead.max()) + max(self.longest_wait, 14)

    def order_costs(self, t: int) -> Floats:
        """k, or infinity for an item that cannot be ordered t periods from today."""
        return np.where(self._closed_for[min(t, self.problem.horizon)], np.inf, self.k)

    def waits(self, t: int) -> Ints:
        """(N, cycle): the periods from t to an item's next chance to order, which closed periods put off."""
        return self.cycles + self._closed_for[np.minimum(t + self.cycles, self.problem.horizon)].T

    def not_arrived(self, periods: Ints) -> Floats:
        """What is on order and not yet there in these periods, (N, J), where today is 1."""
        return np.take_along_axis(self._late, np.minimum(periods, self.problem.horizon), axis=1)

    def critical_ratio(self, prices: Floats, cycle: Any) -> Floats:
        """The best chance of ending a cycle without a shortage."""
        return prices / (prices + cycle * self.h.reshape(prices.shape))

    def fees(self, needs: Floats) -> Floats:
        """The avoidable charge for later orders of about these quantities, (N, cycle). The last is always allowed."""
        charge, value = self.charge, self.unit_costs @ needs
        fees = np.maximum(charge.joint_cost - self.freight_share @ needs, 0)
        fees += charge.freight_cost * (value < charge.free_freight_value)
        sitting_out = 1 - ratio(needs, (self.least * (self.least > 1))[:, None], 1.0).clip(max=1)
        fees *= 1 - sitting_out.prod(axis=0)  # large packs last for several cycles, so some dates have no order at all
        return np.where(value < min(charge.min_order_value, value[-1]), np.inf, fees)

    def _periods_to_repay(self, fixed_cost: float) -> int:
        return int(np.clip(np.sqrt(ratio(2 * fixed_cost, self.h @ self.rate)).round(), 1, self.longest_cover))
