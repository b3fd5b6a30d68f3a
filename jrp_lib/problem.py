"""Items and problems. All input is checked here, once."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jrp_lib.charge import NEAR, TERMS, Charge
from jrp_lib.demand import Demand
from jrp_lib.distributions import Floats
from jrp_lib.errors import InputError, LimitError
from jrp_lib.limits import MAX_AMOUNT, check_size

RULES = ("service_level", "fill_rate", "pack_size", "min_order", "in_transit", "closed_periods")
"""The attributes of an item that change what may be ordered, beyond the paper's model."""
SHORTAGE = ("backorder_cost", "lost_sale_cost", "service_level", "fill_rate")
"""The ways to say what a shortage means, of which an item has one."""


def number(value: Any, field: str, low: float = 0.0, *, whole: bool = False, owner: str = "") -> Any:
    """``value`` as a float (or an int, if ``whole``), checked to be finite and at least ``low``."""
    found = f"{owner}{field} is {value!r}" if isinstance(value, str) else f"{owner}{field} is {value}"
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{found}. It must be a finite number.", field)
    checked = float(value)
    if checked < low or (whole and not checked.is_integer()):
        raise InputError(f"{found}. It must be {'a whole number, ' if whole else ''}{low:g} or more.", field)
    if abs(checked) > MAX_AMOUNT and not whole:
        raise LimitError(f"{found}, over the limit of {MAX_AMOUNT:g}. Use larger units.", field)
    return int(value) if whole else checked  # type: ignore[call-overload]


@dataclass(frozen=True)
class Item:
    """One product.

    Attributes:
        order_cost: k, paid whenever the item is in an order.
        holding_cost: h, per unit in stock at the close of a period.
        backorder_cost: b, per unit backordered at the close of a period.
        lead_time: L. An order placed in t arrives at the start of t + L.
        initial_stock: net stock before period 1; negative is a backlog.
        lost_sale_cost: in place of b, the cost of a unit of demand that finds no stock, and is then gone.
        service_level: in place of b, the chance of no stock-out, to be met in every period that an order can reach.
        fill_rate: in place of b, the share of demand served from stock, to be met between any two deliveries.
        pack_size: orders are rounded up to a multiple of this.
        min_order: orders are rounded up to at least this.
        unit_cost: the price of a unit. It values orders, and is no part of the cost that is minimised.
        unit_size: the room that a unit takes, in the units of the supplier's ``truck_capacity``.
        in_transit: orders already placed, as (arrival period, quantity).
        closed_periods: periods in which the item cannot be ordered.
        supplier: items share a joint cost only with others of the same supplier.
    """

    name: str
    demand: Demand
    order_cost: float
    holding_cost: float
    backorder_cost: float | None = None
    lead_time: int = 0
    initial_stock: float = 0.0
    _: KW_ONLY
    service_level: float | None = None
    fill_rate: float | None = None
    pack_size: float | None = None
    min_order: float = 0.0
    unit_cost: float | None = None
    in_transit: Sequence[tuple[int, float]] = ()
    closed_periods: Sequence[int] = ()
    supplier: str | None = None
    unit_size: float = 1.0
    lost_sale_cost: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"An item's name must be text that is not empty; got {self.name!r}.", "name")
        owner = f"Item {self.name!r}: "
        if not isinstance(self.demand, Demand):
            raise InputError(f"{owner}demand must be Poisson, Normal, NegativeBinomial or Tabulated.", "demand")
        if self.supplier is not None and (not isinstance(self.supplier, str) or not self.supplier.strip()):
            raise InputError(f"{owner}supplier must be text that is not empty; got {self.supplier!r}.", "supplier")
        required = ("order_cost", "holding_cost", "min_order", "unit_size")
        checked = {field: number(getattr(self, field), field, owner=owner) for field in required}
        for field in (*SHORTAGE, "pack_size", "unit_cost"):
            if getattr(self, field) is not None:
                checked[field] = number(getattr(self, field), field, owner=owner)
        checked["lead_time"] = number(self.lead_time, "lead_time", whole=True, owner=owner)
        checked["initial_stock"] = number(self.initial_stock, "initial_stock", -math.inf, owner=owner)
        self.__dict__.update(checked | self._checked_periods(owner))

        if self.lead_time > 10**6:
            raise LimitError(f"{owner}lead_time is over the limit of a million periods.", "lead_time")
        if self.pack_size == 0:
            raise InputError(f"{owner}pack_size is 0. Give a positive size, or none for no packs.", "pack_size")
        given = [field for field in SHORTAGE if field in checked]
        if len(given) != 1:
            rule = "give exactly one of backorder_cost, lost_sale_cost, service_level and fill_rate"
            raise InputError(f"{owner}{rule}; got {' and '.join(given) or 'none'}.", (given or ["backorder_cost"])[-1])
        if self.has_target and not 0 < checked[given[0]] < 1:
            found = f"{given[0]} is {checked[given[0]]:g}"
            raise InputError(f"{owner}{found}. It must be above 0 and below 1: write 95% as 0.95.", given[0])
        if self.loses_sales and self.initial_stock < 0:
            found = f"initial_stock is {self.initial_stock:g}, but with lost_sale_cost there is no backlog"
            raise InputError(f"{owner}{found}. Set it to 0, or give a backorder_cost instead.", "initial_stock")

    def _checked_periods(self, owner: str) -> dict[str, tuple[Any, ...]]:
        try:
            orders = self.in_transit.items() if isinstance(self.in_transit, Mapping) else self.in_transit
            pairs = [(t, quantity) for t, quantity in orders]
        except (TypeError, ValueError):
            raise InputError(f"{owner}in_transit must list (arrival period, quantity) pairs.", "in_transit") from None
        if not isinstance(self.closed_periods, Collection):
            raise InputError(f"{owner}closed_periods must be a list of period numbers.", "closed_periods")
        in_transit = [
            (number(t, "in_transit", 1, whole=True, owner=f"{owner}a period of "), number(q, "in_transit", owner=owner))
            for t, q in pairs
        ]
        closed = sorted({number(t, "closed_periods", 1, whole=True, owner=owner) for t in self.closed_periods})
        if closed and closed[-1] > self.demand.horizon:
            found = f"closed period {closed[-1]} is past the last period, {self.demand.horizon}"
            raise InputError(f"{owner}{found}. Remove it.", "closed_periods")
        return {"in_transit": tuple(sorted(in_transit)), "closed_periods": tuple(closed)}

    @property
    def has_target(self) -> bool:
        """Whether it has a service level or a fill rate, in place of a cost for shortages."""
        return self.service_level is not None or self.fill_rate is not None

    @property
    def rounds_orders(self) -> bool:
        """Whether it has a pack size or a minimum quantity."""
        return bool(self.pack_size or self.min_order)

    @property
    def loses_sales(self) -> bool:
        return self.lost_sale_cost is not None

    @property
    def initial_position(self) -> float:
        """Net stock plus all that is on order, before period 1."""
        return self.initial_stock + sum(quantity for _, quantity in self.in_transit)

    def still_in_transit(self) -> Floats:
        """For each period, how much of ``in_transit`` has not arrived by then."""
        pending = np.zeros(self.demand.horizon)
        for arrival, quantity in self.in_transit:
            pending[: arrival - 1] += quantity
        return pending

    def can_order(self) -> NDArray[np.bool_]:
        """For each period, whether an order is accepted and would arrive within the horizon."""
        allowed = np.arange(self.demand.horizon) + self.lead_time < self.demand.horizon
        allowed[[t - 1 for t in self.closed_periods]] = False
        return allowed


@dataclass(frozen=True, repr=False)
class Problem:
    """Items that share the fixed cost K of an order.

    Attributes:
        joint_cost: K. With several suppliers it is one number for all, or a mapping from supplier to K.
        periods: a label for each period, such as its date. The default is "1" to "T".
        min_order_value: an order is worth at least this at ``unit_cost``, or is not placed.
        truck_capacity: K is paid for each truck that an order starts. Items fill it by their ``unit_size``.
        freight_cost: paid on top of K, unless the order is worth ``free_freight_value`` or more.

    Each of those terms is one number for all suppliers, or a mapping that names the suppliers who have it.
    """

    items: Sequence[Item]
    joint_cost: float | Mapping[str, float]
    periods: Sequence[str] = ()
    _: KW_ONLY
    min_order_value: float | Mapping[str, float] | None = None
    truck_capacity: float | Mapping[str, float] | None = None
    freight_cost: float | Mapping[str, float] | None = None
    free_freight_value: float | Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        items = tuple(self.items) if isinstance(self.items, Collection) else ()
        if not items or not all(isinstance(item, Item) for item in items):
            raise InputError("A problem needs a list of one or more Items.", "items")
        horizon = items[0].demand.horizon
        check_size(len(items), horizon)
        for item in items:
            if item.demand.horizon != horizon:
                found = f"{item.demand.horizon} periods of demand, but {items[0].name!r} has {horizon}"
                raise InputError(f"Item {item.name!r} has {found}. Give all items the same periods.", "demand")
            if (item.supplier is None) != (items[0].supplier is None):
                without = item if item.supplier is None else items[0]
                raise InputError(f"Item {without.name!r} has no supplier. Name one for all items or none.", "supplier")
        periods = tuple(map(str, () if self.periods is None else self.periods))
        periods = periods or tuple(str(t) for t in range(1, horizon + 1))
        if len(periods) != horizon:
            raise InputError(f"There are {len(periods)} period labels for {horizon} periods of demand.", "periods")
        for field, what, labels in (("name", "Item", [item.name for item in items]), ("periods", "Period", periods)):
            if (top := Counter(labels).most_common(1)[0])[1] > 1:
                raise InputError(f"{what} {top[0]!r} appears {top[1]} times. Give each its own name.", field)
        self.__dict__.update(items=items, periods=periods)
        self.__dict__.update({field: self._checked_amount(field) for field in ("joint_cost", *self._given_terms())})
        if self._given_terms():
            for supplier, (_, rows) in self.groups().items():
                _check_terms(supplier, self._amounts(supplier), [items[n] for n in rows])

    def _given_terms(self) -> list[str]:
        return [term for term in TERMS if getattr(self, term) is not None]

    def _checked_amount(self, field: str) -> float | dict[str, float]:
        """K or a term: a number, or a mapping from supplier."""
        given = getattr(self, field)
        if not isinstance(given, Mapping):
            return number(given, field)
        suppliers = {item.supplier for item in self.items}
        if field == "joint_cost" and (odd := suppliers - set(given)):
            raise InputError(f"Supplier {min(odd, key=str)!r} has no joint cost. Give one for each supplier.", field)
        if odd := set(given) - suppliers:
            what = "joint cost" if field == "joint_cost" else field
            raise InputError(f"Supplier {min(odd, key=str)!r} has a {what} but no items. Check its spelling.", field)
        return {name: number(amount, field, owner=f"Supplier {name!r}: ") for name, amount in given.items()}

    def _amounts(self, supplier: str | None) -> dict[str, Any]:
        """The supplier's K, and those of the terms that it has."""
        given = {field: getattr(self, field) for field in ("joint_cost", *TERMS)}
        own = {field: value.get(supplier) if isinstance(value, Mapping) else value for field, value in given.items()}
        return {field: value for field, value in own.items() if value is not None}

    def __repr__(self) -> str:
        terms = "".join(f", {term}={getattr(self, term)}" for term in self._given_terms())
        return f"Problem({self.n_items} items, {self.horizon} periods, joint_cost={self.joint_cost}{terms})"

    @property
    def n_items(self) -> int:
        return len(self.items)

    @property
    def horizon(self) -> int:
        return len(self.periods)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(item.name for item in self.items)

    @cached_property
    def K(self) -> float:
        """The joint cost of a problem with one supplier."""
        (K, _), *others = self.groups().values()
        if others:
            raise InputError("This needs one supplier at a time: use problem.by_supplier().", "supplier")
        return K

    @cached_property
    def charge(self) -> Charge:
        """What an order costs, in a problem with one supplier."""
        return Charge(**self._amounts(self.items[0].supplier) | {"joint_cost": self.K})

    def charges(self) -> dict[str | None, Charge]:
        """Each supplier's ``charge``."""
        return {supplier: Charge(**self._amounts(supplier)) for supplier in self.groups()}

    def bill(self, quantities: ArrayLike) -> Floats:
        """One supplier's charge for these orders, with items on the last axis: 0 for none, infinite if not allowed."""
        q = np.asarray(quantities, dtype=float)
        return np.where((q > 0).any(axis=-1), self.charge.bill(q @ self.unit_costs, q @ self.unit_sizes), 0.0)[()]

    @property
    def unit_costs(self) -> Floats:
        """0 where none is given."""
        return np.array([item.unit_cost or 0.0 for item in self.items])

    @property
    def unit_sizes(self) -> Floats:
        return np.array([item.unit_size for item in self.items])

    @property
    def k(self) -> Floats:
        return np.array([item.order_cost for item in self.items])

    @property
    def h(self) -> Floats:
        return np.array([item.holding_cost for item in self.items])

    @property
    def b(self) -> Floats:
        """Backorder costs; 0 for an item with lost sales or a service target."""
        return np.array([item.backorder_cost or 0.0 for item in self.items])

    @property
    def lost_sale_costs(self) -> Floats:
        """0 for an item whose shortages are backordered."""
        return np.array([item.lost_sale_cost or 0.0 for item in self.items])

    @property
    def lead_times(self) -> NDArray[np.int64]:
        return np.array([item.lead_time for item in self.items])

    @property
    def initial_position(self) -> Floats:
        return np.array([item.initial_position for item in self.items])

    def groups(self) -> dict[str | None, tuple[float, list[int]]]:
        """For each supplier, its K and the indices of its items."""
        members: dict[Any, list[int]] = {}
        for n, item in enumerate(self.items):
            members.setdefault(item.supplier, []).append(n)
        costs = self.joint_cost
        return {name: (costs[name] if isinstance(costs, Mapping) else costs, rows) for name, rows in members.items()}

    def by_supplier(self) -> dict[str | None, "Problem"]:
        """Each supplier's own problem."""
        return {
            name: Problem([self.items[n] for n in rows], periods=self.periods, **self._amounts(name))
            for name, (_, rows) in self.groups().items()
        }

    def terms_in_use(self) -> dict[str, str]:
        """The suppliers' terms that are in force, and ``lost_sale_cost`` if it is: each with its name for a message."""
        found = {
            term: term if supplier is None else f"{term} (supplier {supplier!r})"
            for supplier, charge in reversed(self.charges().items() if self._given_terms() else ())
            for term in charge.terms
        }
        if losing := next((item for item in self.items if item.loses_sales), None):
            found["lost_sale_cost"] = f"lost_sale_cost (item {losing.name!r})"
        return found

    def refuse_terms(self, method: str, honoured: Collection[str] = ()) -> None:
        """As ``refuse_rules``, for a method that honours every ordering rule."""
        if refused := {term: label for term, label in self.terms_in_use().items() if term not in honoured}:
            remedy = "Use the method adaptive and simulate, or `jrp order`"
            found = f"Method {method!r} cannot honour {', '.join(refused.values())}"
            raise InputError(f"{found}. {remedy}.", next(iter(refused)))

    def refuse_rules(self, method: str, honoured: Collection[str] = ()) -> None:
        """Raise if there is an ordering rule, a supplier's term or a lost sale that ``method`` does not honour."""
        self.refuse_terms(method, honoured)
        for item in self.items:
            for rule in RULES:
                if rule not in honoured and getattr(item, rule):
                    remedy = "Use the method auto, path or search"
                    raise InputError(f"Method {method!r} cannot honour {rule} (item {item.name!r}). {remedy}.", rule)


def _check_terms(supplier: str | None, terms: Mapping[str, float], items: Sequence[Item]) -> None:
    """Refuse one supplier's terms if they are incomplete, or if no order could meet them."""
    owner = "" if supplier is None else f"Supplier {supplier!r}: "
    if "free_freight_value" in terms and "freight_cost" not in terms:
        raise InputError(f"{owner}free_freight_value needs the freight_cost that is paid below it.", "freight_cost")
    for term in ("min_order_value", "free_freight_value"):
        if terms.get(term) and (unpriced := [item.name for item in items if item.unit_cost is None]):
            found = f"{term} is a value, but item {unpriced[0]!r} has no unit_cost"
            raise InputError(f"{owner}{found}. Give a unit_cost for each of the supplier's items.", "unit_cost")
        if terms.get(term) and not any(item.unit_cost for item in items):
            raise InputError(f"{owner}no order can reach {term}, since every unit_cost is 0. Give the prices.", term)
    if (capacity := terms.get("truck_capacity", math.inf)) == 0:
        raise InputError(f"{owner}truck_capacity is 0. Give a positive size, or none for no limit.", "truck_capacity")
    for item in items:
        if (size := item.unit_size * (item.pack_size or 1.0)) * (1 - NEAR) > capacity:
            found = f"one {'pack' if item.pack_size else 'unit'} of item {item.name!r} has size {size:g}"
            remedy = "Give unit_size in the same units as truck_capacity"
            raise InputError(f"{owner}{found}, over the truck_capacity of {capacity:g}. {remedy}.", "truck_capacity")
