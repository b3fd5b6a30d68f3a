"""Policies decide what to order. A plan is the policy whose order dates are fixed in advance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from jrp_lib.distributions import Floats
from jrp_lib.errors import InputError
from jrp_lib.problem import Problem, number


class Policy(Protocol):
    """Anything that turns inventory positions into orders.

    With lost sales a position does not tell what will be on the shelf. A policy whose attribute ``needs_arrivals`` is
    true is therefore also given ``arrivals``: its own orders that are under way. ``arrivals[..., j, n]`` of item n is
    due j + 1 periods from now. The problem's ``in_transit`` is not among them.
    """

    def order(self, period: int, positions: ArrayLike) -> Floats:
        """The quantities to order in ``period`` (from 1). Items run along the last axis of ``positions``."""


def slack(level: Any) -> Any:
    """Positions this close to a level count as equal to it, so that rounding error never causes an order."""
    return 1e-9 + 1e-12 * abs(level)


def check_state(period: int, positions: ArrayLike, n_items: int, horizon: int) -> Floats:
    """The arguments of ``Policy.order``, checked; returns the positions as floats."""
    if number(period, "period", 1, whole=True) > horizon:
        raise InputError(f"Period {period} is past the last period, {horizon}.", "period")
    try:
        array = np.asarray(positions, dtype=float)
    except (TypeError, ValueError):
        raise InputError("Positions must be an array of numbers.", "positions") from None
    if array.shape[-1:] != (n_items,):
        raise InputError(f"Positions need {n_items} items on their last axis; got shape {array.shape}.", "positions")
    if not np.isfinite(array).all():
        raise InputError("Positions must be finite numbers.", "positions")
    return array


def check_arrivals(arrivals: ArrayLike | None, positions: Floats) -> Floats:
    """The orders under way, checked, with the leading axes of ``positions``."""
    *states, n_items = positions.shape
    try:
        due = np.zeros((0, n_items)) if arrivals is None else np.asarray(arrivals, dtype=float)
        if due.shape[-1] == n_items and (np.isfinite(due) & (due >= 0)).all():
            return np.broadcast_to(due, (*states, due.shape[-2], n_items))
    except (IndexError, TypeError, ValueError):
        pass
    raise InputError(f"Arrivals need a row for each period to come, of {n_items} quantities of 0 or more.", "arrivals")


def needs_arrivals(policy: Policy) -> bool:
    return getattr(policy, "needs_arrivals", False)


def ask(policy: Any, period: int, positions: ArrayLike, arrivals: ArrayLike | None) -> Floats:
    """The policy's orders. It is told of the arrivals only if it needs them."""
    return policy.order(period, positions, arrivals) if needs_arrivals(policy) else policy.order(period, positions)


def round_orders(quantities: Floats, pack_size: Floats, min_order: Floats) -> Floats:
    """Raise each positive quantity to its minimum, then to whole packs. A pack size of 0 means no packs."""
    if not (pack_size.any() or min_order.any()):
        return quantities
    raised = np.maximum(quantities, min_order)
    pack = np.where(pack_size > 0, pack_size, 1.0)
    packed = np.where(pack_size > 0, np.maximum(np.ceil((raised - slack(raised)) / pack), 1) * pack, raised)
    return np.where(quantities > 0, packed, 0.0)


def order_rules(problem: Problem) -> tuple[Floats, Floats]:
    """Each item's pack size and minimum order, 0 where it has none."""
    return np.array([i.pack_size or 0.0 for i in problem.items]), np.array([i.min_order for i in problem.items])


@dataclass(frozen=True, eq=False)
class BySupplier:
    """A policy for each supplier, which decides for the items in its ``rows``."""

    policies: Sequence[Policy]
    rows: Sequence[Sequence[int]] = field(repr=False)
    horizon: int

    @property
    def needs_arrivals(self) -> bool:
        return any(map(needs_arrivals, self.policies))

    def order(self, period: int, positions: ArrayLike, arrivals: ArrayLike | None = None) -> Floats:
        x = check_state(period, positions, sum(map(len, self.rows)), self.horizon)
        quantities, due = np.zeros(x.shape), check_arrivals(arrivals, x)
        for policy, rows in zip(self.policies, self.rows, strict=True):
            quantities[..., rows] = ask(policy, period, x[..., rows], due[..., rows])
        return quantities


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """An (R,S) plan, or an (R,s,S) plan if it has reorder points.

    Attributes:
        items: the N names.
        periods: the T labels.
        order_up_to: S, of shape (N, T), with NaN where the item is not ordered. Above S nothing is ordered.
        reorder_point: s, of the same shape: order only at or below s. NaN where any shortfall from S is ordered.
        pack_size: for each item, the multiple that orders are rounded up to; 0 for none.
        min_order: for each item, the least quantity of an order.
    """

    items: Sequence[str]
    periods: Sequence[str]
    order_up_to: Floats
    reorder_point: Floats
    pack_size: Floats
    min_order: Floats

    def __post_init__(self) -> None:
        self.__dict__.update(items=tuple(self.items), periods=tuple(self.periods))
        table, column = (len(self.items), len(self.periods)), (len(self.items),)
        shapes = {"order_up_to": table, "reorder_point": table, "pack_size": column, "min_order": column}
        for name, shape in shapes.items():
            try:
                array = np.array(getattr(self, name), dtype=float)
            except (TypeError, ValueError):
                raise InputError(f"A plan's {name} must be an array of numbers.", name) from None
            if array.shape != shape:
                raise InputError(f"A plan's {name} must have shape {shape}, not {array.shape}.", name)
            if np.isinf(array).any() or (shape == column and not (array >= 0).all()):
                raise InputError(f"A plan's {name} has a value that is out of range.", name)
            array.flags.writeable = False
            self.__dict__[name] = array
        if (wrong := ~np.isnan(self.reorder_point) & ~(self.reorder_point <= self.order_up_to)).any():
            n, t = np.argwhere(wrong)[0]
            where = f"Item {self.items[n]!r}, period {self.periods[t]}"
            raise InputError(f"{where}: a reorder point needs an order-up-to position at or above it.", "reorder_point")

    @classmethod
    def for_problem(cls, problem: Problem, order_up_to: ArrayLike, reorder_point: ArrayLike | None = None) -> "Plan":
        """A plan from (N, T) arrays, with the problem's names, labels and rounding rules."""
        points: Any = np.full((problem.n_items, problem.horizon), np.nan) if reorder_point is None else reorder_point
        levels: Any = order_up_to
        return cls(problem.names, problem.periods, levels, points, *order_rules(problem))

    @classmethod
    def from_orders(cls, problem: Problem, orders: Mapping[str, Mapping[int, float]]) -> "Plan":
        """An (R,S) plan from ``{item: {period: S}}``, with periods counted from 1."""
        levels = np.full((problem.n_items, problem.horizon), np.nan)
        rows = {name: n for n, name in enumerate(problem.names)}
        for name, dates in orders.items():
            for period, level in dates.items():
                if name not in rows or period not in range(1, problem.horizon + 1):
                    raise InputError(f"The problem has no item {name!r} with a period {period!r}.")
                levels[rows[name], int(period) - 1] = number(level, "order_up_to", -np.inf)
        return cls.for_problem(problem, levels)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plan) and all(
            np.array_equal(mine := getattr(self, f.name), getattr(other, f.name), equal_nan=not isinstance(mine, tuple))
            for f in fields(self)
        )

    def __repr__(self) -> str:
        return f"Plan({len(self.items)} items, {len(self.periods)} periods, calendar={self.calendar})"

    @cached_property
    def calendar(self) -> tuple[int, ...]:
        """The periods with a joint order, counted from 1."""
        return tuple(int(t) + 1 for t in np.flatnonzero(~np.isnan(self.order_up_to).all(axis=0)))

    @cached_property
    def threshold(self) -> Floats:
        """(N, T): an item is ordered when its position is at or below this. NaN where it never is."""
        S, s = self.order_up_to, self.reorder_point
        return np.asfortranarray(np.fmin(S - slack(S), s + slack(s)))

    def order(self, period: int, positions: ArrayLike) -> Floats:
        """The quantities to order in ``period`` (from 1), given inventory positions with items on the last axis."""
        x = check_state(period, positions, len(self.items), len(self.periods))
        if period not in self.calendar:
            return np.zeros(x.shape)
        t = int(period) - 1
        quantities = np.nan_to_num(self.order_up_to[:, t]) - x
        quantities *= x <= self.threshold[:, t]
        quantities += 0.0  # turns -0.0 into 0.0
        return round_orders(quantities, self.pack_size, self.min_order)

    def check(self, problem: Problem) -> None:
        """Raise unless the plan can be followed in ``problem``."""
        if self.items != problem.names or len(self.periods) != problem.horizon:
            raise InputError("The plan is for other items or periods than the problem's, or has them in another order.")
        for name, own, rule in zip(
            ("pack_size", "min_order"), (self.pack_size, self.min_order), order_rules(problem), strict=True
        ):
            if (differs := (own > 0) & (own != rule)).any():
                item = self.items[int(differs.argmax())]
                raise InputError(f"Item {item!r}: the plan was made with another {name} than the problem's.", name)
        for item, levels in zip(problem.items, self.order_up_to, strict=True):
            for t in item.closed_periods:
                if not np.isnan(levels[t - 1]):
                    raise InputError(f"The plan orders {item.name!r} in period {t}, which is closed.", "closed_periods")
