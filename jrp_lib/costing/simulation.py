"""Monte Carlo simulation of any policy. It shares no cost code with ``evaluate``, so each checks the other."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import stdtrit

from jrp_lib.charge import Charge
from jrp_lib.demand import Demand
from jrp_lib.distributions import Floats
from jrp_lib.errors import InputError
from jrp_lib.policy import Plan, Policy, ask, needs_arrivals, order_rules, round_orders
from jrp_lib.problem import Problem, number
from jrp_lib.runtime.compiled import kernel

BATCH = 2**15
"""Replications times items in one batch: small enough for the processor's cache."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """Averages over the replications.

    Attributes:
        mean: the total cost; ``joint``, ``item``, ``holding``, ``backorder`` and ``lost_sales`` are its parts.
        joint: all that the suppliers charge for whole orders: K for each truck, and freight.
        half_width: of the 95% confidence interval around ``mean``.
        fill_rate: for each item, the share of demand served from stock.
        stockout_probability: for each item, the share of periods that close with a backlog, or lose a sale.
        order_frequency: for each period, the share of replications with an order.
    """

    mean: float
    half_width: float
    replications: int
    joint: float
    item: float
    holding: float
    backorder: float
    fill_rate: Floats = field(repr=False)
    stockout_probability: Floats = field(repr=False)
    order_frequency: Floats = field(repr=False)
    lost_sales: float = field(default=0.0, repr=False)

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval of the expected cost."""
        return self.mean - self.half_width, self.mean + self.half_width

    def __str__(self) -> str:
        return f"{self.mean:,.2f} ± {self.half_width:,.2f} (95%, {self.replications:,} replications)"


def simulate(problem: Problem, policy: Policy, replications: int = 10_000, seed: int = 0) -> Simulation:
    """Follow ``policy`` through random demand. The same seed gives every policy the same demands."""
    run, moments = _Run(problem, policy, replications, seed), _Moments()
    for costs in run.batches():
        moments.add(costs)
    count = moments.count
    orders, on_hand, backlog, stockouts, short, demanded = run.tally / count
    return Simulation(
        mean=moments.mean,
        half_width=moments.half_width(),
        replications=count,
        joint=run.joint / count,
        item=float(problem.k @ orders),
        holding=float(problem.h @ on_hand),
        backorder=float(problem.b @ backlog),
        fill_rate=np.clip(1 - short / np.where(demanded > 0, demanded, np.inf), 0, 1),
        stockout_probability=stockouts / problem.horizon,
        order_frequency=run.ordering / count,
        lost_sales=float(problem.lost_sale_costs @ backlog),
    )


def compare(
    problem: Problem, policies: Mapping[str, Policy], replications: int = 10_000, seed: int = 0
) -> pd.DataFrame:
    """Each policy's cost, and its paired difference from the first, under common random numbers."""
    if not policies:
        raise InputError("Give at least one policy to compare.", "policies")
    runs = [_Run(problem, policy, replications, seed).batches() for policy in policies.values()]
    moments = [(_Moments(), _Moments()) for _ in runs]
    for batch in zip(*runs, strict=True):
        for costs, (own, paired) in zip(batch, moments, strict=True):
            own.add(costs)
            paired.add(costs - batch[0])
    return pd.DataFrame(
        [(own.mean, own.half_width(), paired.mean, paired.half_width()) for own, paired in moments],
        index=pd.Index(list(policies), name="policy"),
        columns=["cost", "half_width", "difference", "difference_half_width"],
    )


@dataclass
class _Moments:
    """A running mean and sum of squared deviations, so that memory does not grow with the replications."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0

    def add(self, values: Floats) -> None:
        shift, share = float(values.mean()) - self.mean, len(values) / (self.count + len(values))
        self.squares += float(values.var()) * len(values) + shift**2 * self.count * share
        self.mean += shift * share
        self.count += len(values)

    def half_width(self) -> float:
        return float(stdtrit(self.count - 1, 0.975) * np.sqrt(self.squares / (self.count - 1) / self.count))


class _Run:
    """One policy's replications, with running totals."""

    def __init__(self, problem: Problem, policy: Policy, replications: int, seed: int) -> None:
        if not callable(getattr(policy, "order", None)):
            raise InputError("A policy needs an order(period, positions) method: try solution.policy.", "policy")
        if isinstance(policy, Plan):
            policy.check(problem)
        self.problem, self.policy, self.rules = problem, policy, order_rules(problem)
        self.replications = number(replications, "replications", 2, whole=True)
        self.rng = np.random.default_rng(number(seed, "seed", whole=True))
        self.tally, self.joint, self.ordering = np.zeros((6, problem.n_items)), 0.0, np.zeros(problem.horizon)
        families: dict[type[Demand], list[int]] = {}
        self.closed: list[list[int]] = [[] for _ in problem.periods]
        for n, item in enumerate(problem.items):
            families.setdefault(type(item.demand), []).append(n)
            for period in item.closed_periods:
                self.closed[period - 1].append(n)
        self.samplers = [(f.sampler([problem.items[n].demand for n in ns]), np.array(ns)) for f, ns in families.items()]

    def batches(self) -> Iterator[Floats]:
        """The total cost of each replication, a batch at a time."""
        problem, N, T = self.problem, self.problem.n_items, self.problem.horizon
        k, h, b, start = problem.k, problem.h, problem.b + problem.lost_sale_costs, problem.initial_position
        pending = np.column_stack([item.still_in_transit() for item in problem.items])
        lead, idle = np.minimum(problem.lead_times, T), np.zeros((0, N))
        groups = problem.groups().values()
        K, supplier = np.array([cost for cost, _ in groups]), np.zeros(N, dtype=np.int64)
        for g, (_, rows) in enumerate(groups):
            supplier[rows] = g
        bills = _Bills(problem, supplier) if any(charge.has_terms for charge in problem.charges().values()) else None
        losing = np.flatnonzero([item.loses_sales for item in problem.items])
        most = max(BATCH // N, 1)
        for done in range(0, self.replications, most):
            size = min(most, self.replications - done)
            position, stock, costs = np.tile(start, (size, 1)), np.tile(start, (size, 1)), np.zeros(size)
            due = np.zeros((lead.max() + 1, size, N))  # a ring of deliveries, indexed by arrival period
            for t in range(T):
                skip = isinstance(self.policy, Plan) and t + 1 not in self.policy.calendar
                if len(orders := idle if skip else self._orders(t, position, due)):
                    slots = (t + lead) % len(due)
                    paid, placed = _place(orders, position, due, slots, supplier, K, k, costs, self.tally[0])
                    if placed < 0:
                        raise InputError(f"In period {t + 1} the policy orders a negative or non-finite quantity.")
                    if bills:
                        costs += (extra := bills.beyond_K(t, orders))
                        paid += float(extra.sum())
                    self.joint += paid
                    self.ordering[t] += placed
                _serve(self._demands(t, size), position, stock, due[t % len(due)], pending[t], h, b, costs, self.tally)
                if len(losing):  # their backlog has been charged once, and is now gone
                    lost = np.maximum(pending[t, losing] - stock[:, losing], 0.0)
                    stock[:, losing] += lost
                    position[:, losing] += lost
            yield costs

    def _orders(self, t: int, position: Floats, due: Floats) -> Floats:
        given = position if isinstance(self.policy, Plan) else position.copy()  # a policy might write to it
        arrivals = None
        if needs_arrivals(self.policy):
            arrivals = due[(t + np.arange(1, len(due) - 1)) % len(due)].swapaxes(0, 1)
        orders = np.ascontiguousarray(ask(self.policy, t + 1, given, arrivals), dtype=float)
        if orders.shape != position.shape:
            raise InputError(f"The policy gave shape {orders.shape} for positions of shape {position.shape}.")
        if self.closed[t] and orders[:, self.closed[t]].any():
            raise InputError(f"The policy orders in period {t + 1}, which is closed.", "closed_periods")
        return round_orders(orders, *self.rules) if orders.min() >= 0 else orders

    def _demands(self, t: int, size: int) -> np.ndarray:
        if len(self.samplers) == 1:
            return self.samplers[0][0](t, size, self.rng)
        demands = np.empty((size, self.problem.n_items))
        for draw, columns in self.samplers:
            demands[:, columns] = draw(t, size, self.rng)
        return demands


class _Bills:
    """All the suppliers' charges at once. ``supplier`` numbers each item's."""

    def __init__(self, problem: Problem, supplier: np.ndarray) -> None:
        self.names, self.charge = list(problem.charges()), Charge(*np.array(list(problem.charges().values())).T)
        self.members = sparse.csc_array((np.ones(len(supplier)), (np.arange(len(supplier)), supplier)))
        self.unit_costs, self.unit_sizes = problem.unit_costs, problem.unit_sizes

    def beyond_K(self, t: int, orders: Floats) -> Floats:
        """What each replication pays for further trucks and for freight."""
        value, size = (orders * self.unit_costs) @ self.members, (orders * self.unit_sizes) @ self.members
        extra = np.where(orders @ self.members > 0, self.charge.bill(value, size) - self.charge.joint_cost, 0.0)
        if np.isinf(extra).any():
            r, g = np.argwhere(np.isinf(extra))[0]
            to = "" if self.names[g] is None else f" with {self.names[g]!r}"
            least = np.take(self.charge.min_order_value, g)
            found = f"an order{to} worth {value[r, g]:,.10g}, below the min_order_value of {least:,.10g}"
            raise InputError(f"In period {t + 1} the policy places {found}.", "min_order_value")
        return extra.sum(axis=1)


@kernel
def _place(
    orders: Floats,
    position: Floats,
    due: Floats,
    slots: np.ndarray,
    supplier: np.ndarray,
    K: Floats,
    k: Floats,
    costs: Floats,
    counts: Floats,
) -> tuple[float, int]:
    """Place and charge the orders. Returns the joint cost paid, and how many replications ordered (-1: bad order)."""
    joint, placed, last_paid = 0.0, 0, np.zeros(len(K))
    for r in range(orders.shape[0]):
        ordered, cost = False, 0.0
        for n in range(orders.shape[1]):
            quantity = orders[r, n]
            if not 0 <= quantity < np.inf:
                return joint, -1
            if quantity > 0:
                position[r, n] += quantity
                due[slots[n], r, n] = quantity
                counts[n] += 1
                cost += k[n]
                if last_paid[supplier[n]] <= r:
                    last_paid[supplier[n]], ordered = r + 1, True
                    cost += K[supplier[n]]
                    joint += K[supplier[n]]
        costs[r] += cost
        placed += ordered
    return joint, placed


@partial(kernel, fastmath=True)
def _serve(
    demands: np.ndarray,
    position: Floats,
    stock: Floats,
    arriving: Floats,
    pending: Floats,
    h: Floats,
    b: Floats,
    costs: Floats,
    tally: Floats,
) -> None:
    """Receive deliveries, meet demand, and charge the closing stock. ``stock`` includes what is ``pending``."""
    for r in range(demands.shape[0]):
        cost = 0.0
        for n in range(demands.shape[1]):
            opening = stock[r, n] + arriving[r, n] - pending[n]
            closing = opening - demands[r, n]
            stock[r, n], arriving[r, n] = closing + pending[n], 0.0
            position[r, n] -= demands[r, n]
            on_hand, backlog = max(closing, 0.0), max(-closing, 0.0)
            cost += h[n] * on_hand + b[n] * backlog
            tally[1, n] += on_hand
            tally[2, n] += backlog
            tally[3, n] += backlog > 1e-9 + 1e-12 * abs(demands[r, n])
            tally[4, n] += backlog - max(-opening, 0.0)
            tally[5, n] += demands[r, n]
        costs[r] += cost
