"""One supplier's items as arrays, and the rough sizes of their orders."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from jrp_buyer.sales.totals import Ints, ladder
from jrp_lib.charge import Charge
from jrp_lib.distributions import Floats
from jrp_lib.policy import order_rules
from jrp_lib.problem import Problem

LONGEST_COVER = 52
"""Periods that one order may cover at most, unless the problem looks further ahead."""


@dataclass(frozen=True, eq=False)
class Supplier:
    """``rate`` is each item's average demand a period, and ``whole`` says which are ordered in whole units."""

    problem: Problem
    rate: Floats
    whole: NDArray[np.bool_]

    @cached_property
    def charge(self) -> Charge:
        return self.problem.charge

    @cached_property
    def h(self) -> Floats:
        return self.problem.h

    @cached_property
    def k(self) -> Floats:
        return self.problem.k

    @cached_property
    def lead(self) -> Ints:
        return self.problem.lead_times

    @cached_property
    def loses_sales(self) -> NDArray[np.bool_]:
        return np.array([item.loses_sales for item in self.problem.items])

    @cached_property
    def pack(self) -> Floats:
        """What quantities are a multiple of; 0 where any will do."""
        pack, _ = order_rules(self.problem)
        return np.where(pack > 0, pack, self.whole * 1.0)

    @cached_property
    def least(self) -> Floats:
        """The smallest quantity that can be ordered."""
        return np.maximum(order_rules(self.problem)[1], self.pack)

    @cached_property
    def longest_cover(self) -> int:
        return max(self.problem.horizon - int(self.lead.max()), LONGEST_COVER)

    @cached_property
    def lot(self) -> Floats:
        """The economic order quantity of each item for its own order cost."""
        periods = np.sqrt(2 * self.k / np.maximum(self.h * self.rate, 1e-300 + 2 * self.k / self.longest_cover**2))
        return periods * self.rate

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
        longest = 2 * self._periods_to_repay(charge.joint_cost + charge.freight_cost + self.k.sum()) + 2
        if flow := self.problem.unit_costs @ self.rate:
            longest = max(longest, int(min(1.5 * charge.min_order_value / flow, self.longest_cover)) + 2)
        return ladder(min(longest, self.longest_cover))

    @cached_property
    def freight_share(self) -> Floats:
        """What a unit costs in a full truck. No choice of dates avoids it, so only empty room counts against them."""
        return self.charge.joint_cost * self.problem.unit_sizes / self.charge.truck_capacity

    def fees(self, needs: Floats) -> Floats:
        """The avoidable charge for later orders of about these quantities, (N, C). The last is always allowed."""
        charge, value = self.charge, self.problem.unit_costs @ needs
        fees = np.maximum(charge.joint_cost - self.freight_share @ needs, 0)
        fees += charge.freight_cost * (value < charge.free_freight_value)
        return np.where(value < min(charge.min_order_value, value[-1]), np.inf, fees)

    def may_order(self, period: int) -> NDArray[np.bool_]:
        return np.array([period not in item.closed_periods for item in self.problem.items])

    def _periods_to_repay(self, fixed_cost: float) -> int:
        holding = max(self.h @ self.rate, 1e-300 + 2 * fixed_cost / self.longest_cover**2)
        return max(round(np.sqrt(2 * fixed_cost / holding)), 1)
