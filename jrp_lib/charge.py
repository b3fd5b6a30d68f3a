"""What a supplier charges for an order. A minimum value, trucks and free freight are all parts of this one function."""

import math
from typing import Any, NamedTuple

import numpy as np

TERMS = ("min_order_value", "truck_capacity", "freight_cost", "free_freight_value")
"""The attributes of a problem that make the charge depend on the order."""
NEAR = 1e-9
"""A value or size within this share of a threshold counts as on it, so that rounding error never changes a bill."""


class Charge(NamedTuple):
    """One supplier's charge for an order, as a function of its value and its size. The defaults mean no such term.

    >>> Charge(60.0, min_order_value=500.0, truck_capacity=33.0).bill(np.array([400, 500, 900]), np.array([9, 33, 34]))
    array([ inf,  60., 120.])
    """

    joint_cost: float
    min_order_value: float = 0.0
    truck_capacity: float = math.inf
    freight_cost: float = 0.0
    free_freight_value: float = math.inf

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the terms that are in force."""
        return tuple(term for term in TERMS if getattr(self, term) != self._field_defaults[term])

    @property
    def has_terms(self) -> bool:
        return bool(self.terms)

    @property
    def least_bill(self) -> float:
        """No order is charged less."""
        return self.joint_cost + self.freight_cost * (self.free_freight_value == math.inf)

    @property
    def highest_threshold(self) -> float:
        """The value past which a greater one gains nothing."""
        return max(self.min_order_value, self.free_freight_value if self.free_freight_value < math.inf else 0.0)

    def trucks(self, size: Any) -> Any:
        """How many trucks an order of this size starts: one at least."""
        return trucks(self, np.asarray(size))

    def bill(self, value: Any, size: Any) -> Any:
        """What an order costs if it is placed, apart from its items' k. It is infinite below the minimum value."""
        value, size = np.asarray(value), np.asarray(size)
        cost = self.joint_cost * trucks(self, size) + freight(self, value)
        return np.where(reaches(value, self.min_order_value), cost, np.inf)[()]


# These are plain functions of numbers or arrays, so that kernels can be compiled from the same lines.


def reaches(value: Any, threshold: float) -> Any:
    return value >= threshold * (1 - NEAR)


def trucks(charge: Charge, size: Any) -> Any:
    return np.maximum(np.ceil(size / charge.truck_capacity * (1 - NEAR)), 1.0)


def freight(charge: Charge, value: Any) -> Any:
    return charge.freight_cost * (value < charge.free_freight_value * (1 - NEAR))
