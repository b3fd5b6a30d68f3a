"""The stochastic program under (R,S), with its expectation replaced by an average over demand scenarios.

Notebook 02 derives the model. It is for teaching: `milp` and `path` solve the same program with no sampling error.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from jrp_lib.distributions import Floats
from jrp_lib.errors import InputError, LimitError, SolverError
from jrp_lib.limits import MAX_SCENARIO_ROWS, MAX_SCENARIO_SUMS
from jrp_lib.paper.formulation import whole_units
from jrp_lib.paper.milp_solver import solve_milp
from jrp_lib.policy import Plan, Policy
from jrp_lib.problem import Item, Problem, number
from jrp_lib.runtime.stopping import Stop


@dataclass(frozen=True)
class SampleSolution:
    """The plan that suits a sample best, and its average cost on that sample by the model's accounting."""

    plan: Plan
    in_sample_cost: float


def draw(problem: Problem, scenarios: int, seed: int = 0) -> Floats:
    """Demand of shape (scenarios, N, T). With one seed, a smaller sample is the start of a larger one."""
    N, T = problem.n_items, problem.horizon
    if number(scenarios, "scenarios", 1, whole=True) > (most := MAX_SCENARIO_SUMS // (N * T * (T + 1) // 2)):
        raise LimitError(f"{scenarios:,} scenarios is over this problem's limit of {most:,}.", "scenarios")
    streams = iter(np.random.default_rng(number(seed, "seed", whole=True)).spawn(N * T))
    size = int(scenarios)
    demand = [[item.demand.sample(t + 1, size, next(streams)) for t in range(T)] for item in problem.items]
    return np.transpose(demand, (2, 0, 1))


def follow(problem: Problem, policy: Policy, demand: Floats) -> tuple[Floats, Floats]:
    """The orders, and the positions at the close of each period, as ``policy`` meets each scenario of ``demand``."""
    problem.refuse_terms("scenarios")
    orders, closing = np.empty_like(demand), np.empty_like(demand)
    positions = np.tile(problem.initial_position, (len(demand), 1))
    for t in range(problem.horizon):
        orders[..., t] = policy.order(t + 1, positions)
        closing[..., t] = positions = positions + orders[..., t] - demand[..., t]
    return orders, closing


def solve_sample(problem: Problem, demand: Floats, time_limit: float | None = None) -> SampleSolution:
    """Minimise the average cost over the scenarios of ``demand``, which has the shape that `draw` gives."""
    problem.refuse_rules("sample average")
    N, T = problem.n_items, problem.horizon
    if np.shape(demand)[1:] != (N, T) or not len(demand) or not np.isfinite(demand).all():
        raise InputError(f"The scenarios must be finite numbers in an array of shape (scenarios, {N}, {T}).")
    parts = [ItemModel(item, np.asarray(demand, dtype=float)[:, n]) for n, item in enumerate(problem.items)]
    if (rows := sum(part.B.size for part in parts)) > MAX_SCENARIO_ROWS:
        raise LimitError(
            f"The sample-average model has {rows:,} rows, over {MAX_SCENARIO_ROWS:,}. Use fewer scenarios."
        )
    delta = cp.Variable(T, name="delta", boolean=True)
    cost = problem.K * cp.sum(delta) + cp.sum([part.cost() for part in parts])
    constraints = [rule for part in parts for rule in part.constraints(delta).values()]
    # Small samples often have several optima. A slight charge picks the one with low levels and few, late orders.
    tie_break = cp.sum([cp.sum(part.S) + part.y @ (1 + np.arange(2, T + 2) ** -0.5) for part in parts])
    objective = len(demand) * cost / ((problem.h + problem.b).max() or 1.0) + 1e-5 * tie_break
    if solve_milp(cp.Problem(cp.Minimize(objective), constraints), Stop(0.0, time_limit)).timed_out:
        raise SolverError("The sample-average model was not solved within the time limit. Use fewer scenarios.")
    levels = np.array([np.where(np.asarray(part.y.value) > 0.5, np.asarray(part.S.value), np.nan) for part in parts])
    return SampleSolution(Plan.for_problem(problem, whole_units(problem, levels.T).T), float(cost.value))


class ItemModel:
    """One item's variables, for its ``demand`` of shape (scenarios, T). Periods are counted from 0 here.

    ``y[t]`` is 1 for an order in t. ``S[t]`` is the level of the latest order up to t, and ``P[j, t]`` is 1 if that
    order was in j; before any order, they are the initial stock and period 0. ``I`` and ``B`` are net stock and
    backorders, with an entry for each period of each scenario.
    """

    def __init__(self, item: Item, demand: Floats) -> None:
        size, T = demand.shape
        self.item, self.usable = item, item.can_order()
        self.y, self.S = cp.Variable(T, boolean=True), cp.Variable(T)
        self.P = cp.Variable((T, T), bounds=[np.zeros((T, T)), np.tri(T).T])  # 0 or 1 whenever y is
        before = np.column_stack([np.zeros(size), demand.cumsum(axis=1)])
        mean_before = before.mean(axis=0)[:T]
        self.supply = self.S + mean_before @ self.P
        self.M = 2 * (np.ptp(before) + abs(item.initial_stock))
        stocks, shares = [], []
        for t in range(T):
            latest = t - item.lead_time  # the last period whose order has arrived by t
            # Only one column of sums is used at a time, so each may be sorted by itself, and equal rows merged.
            sums = np.sort(before[:, [t + 1]] - before[:, : max(latest, 0) + 1], axis=0)
            sums, counts = np.unique(sums, axis=0, return_counts=True)
            early = item.initial_stock - sums[:, 0]
            stocks.append(early if latest < 0 else self.S[latest] - sums @ self.P[: latest + 1, latest])
            shares.append(counts / size)
        self.I, self.share = cp.hstack(stocks), np.concatenate(shares)
        self.B = cp.Variable(self.I.size, nonneg=True)

    def cost(self) -> cp.Expression:
        k, h, b = self.item.order_cost, self.item.holding_cost, self.item.backorder_cost
        return k * cp.sum(self.y) + self.share @ (h * (self.I + self.B) + b * self.B)

    def constraints(self, delta: cp.Variable) -> dict[str, cp.Constraint]:
        y, S, P, start = self.y, self.S, self.P, np.array([self.item.initial_stock])
        t, earlier = np.arange(y.size), np.tri(y.size, k=-1).T
        return {
            "joint order": y <= cp.multiply(self.usable, delta),
            "level kept without an order": cp.abs(cp.diff(cp.hstack([start, S]))) <= self.M * y,
            "one latest order": cp.sum(P, axis=0) == 1,
            "an order is the latest at once": P[t, t] == cp.multiply(t > 0, y) + (t == 0),
            "once replaced, never again": cp.multiply(earlier, P - P[:, t - 1]) <= 0,
            "no returns on average": cp.diff(cp.hstack([start, self.supply])) >= 0,
            "backorders": self.B >= -self.I,
        }
