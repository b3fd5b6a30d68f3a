"""Flexible schedules, which count the value of deciding later.

Start from some stock, and follow the later periods' policy through sampled demands until it orders. That gives a date
for each sample. "Order on that date whatever the stock" depends on demand alone, so it is a schedule, and its cost is
again a table per item. Where demand is lumpy it is far cheaper than any fixed date, and calls for other levels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jrp_lib.costing.item_program import FAR, cell_of
from jrp_lib.costing.loss_tables import span
from jrp_lib.distributions import Floats
from jrp_lib.engine.item_grid import Grid
from jrp_lib.engine.schedules import Schedules, best_option, option_costs
from jrp_lib.policy import Policy, ask
from jrp_lib.problem import Problem
from jrp_lib.runtime.compiled import inner, kernel

STRAGGLERS = 0.03
"""Once only this share of the samples has yet to order, each carries on with its best schedule."""


def sample_demands(grids: Sequence[Grid], size: int, seed: int = 0) -> np.ndarray:
    """(T, sample, N): each period's means over ``size`` equally likely slices, shuffled. A long tail keeps its mean.

    The shuffles are dealt by name, so that the order of the items does not matter.
    """
    T, rng = len(grids[0].knots), np.random.default_rng(seed)
    demands, slices = np.empty((T, size, len(grids)), dtype=np.float32), np.linspace(0, 1, size + 1)
    for n in np.argsort([grid.item.name for grid in grids]):
        grid, unit = grids[n], grids[n].periods.unit
        for t in range(T):
            least, most = span(grid.periods, t)
            step = unit * max(np.ceil((most - least) / unit / 2048), 1) if unit else (most - least + 1e-6) / 512
            values = np.append(np.arange(least, most + step, step), FAR * (most + grid.item.demand.mean[t] + step))
            chances = grid.moves(t, np.zeros(1), -values[::-1])[0, ::-1].clip(0)
            partial_means = np.interp(slices, np.append(0, chances.cumsum()), np.append(0, (chances * values).cumsum()))
            demands[t, :, n] = rng.permutation(np.diff(partial_means) * size)
    return demands


class Paths(NamedTuple):
    """A policy's way through sampled demands. The arrays are (T, sample, N)."""

    before: Floats
    """Positions before ordering."""
    orders: Floats
    lost_sales_cost: Floats
    """(N,): the mean cost of stock and of lost sales, for the items that lose them."""

    @property
    def after(self) -> Floats:
        return self.before + self.orders

    def arrivals(self, t: int, lead_times: np.ndarray) -> Floats:
        """The orders under way in period t, as a policy is told of them."""
        placed = t + np.arange(1, min(lead_times.max(), len(self.orders) + 1))[:, None] - lead_times
        due = self.orders[placed.clip(0, t), :, np.arange(len(lead_times))].transpose(2, 0, 1)
        return due * ((placed >= 0) & (placed < t))


def follow(policy: Policy, problem: Problem, demands: np.ndarray) -> Paths:
    """Let the policy meet these demands."""
    T, M, N = demands.shape
    paths, leads = Paths(np.empty((T, M, N)), np.zeros((T, M, N)), np.zeros(N)), np.minimum(problem.lead_times, T)
    losing, position = np.array([item.loses_sales for item in problem.items]), problem.initial_position
    h, p, pending = problem.h, problem.lost_sale_costs, np.array([item.still_in_transit() for item in problem.items])
    for t in range(T):
        paths.before[t], arrivals = position, paths.arrivals(t, leads) if losing.any() else np.zeros((M, 0, N))
        paths.orders[t] = ask(policy, t + 1, paths.before[t], arrivals)
        position = position + paths.orders[t] - demands[t]
        if losing.any():
            stock = losing * (position - pending[:, t] - arrivals.sum(axis=1) - paths.orders[t] * (leads > 0))
            paths.lost_sales_cost[:] += np.maximum(h * stock, -p * stock).mean(axis=0)
            position -= stock.clip(max=0)
    return paths


@kernel
def roll_out(schedules: Schedules, t: int, stock: Floats, demands: np.ndarray) -> Floats:
    """The costs, by item and knot, of the flexible schedule that suits ``stock`` after ordering in t."""
    (T, M, N), G, P = demands.shape, schedules.knots.shape[2], schedules.base.shape[1]
    costs, x, work = np.zeros((N, G)), np.zeros((M, N)), np.zeros((2, P))
    waiting, n_waiting = np.zeros(M, np.int64), M
    # The demand that the samples have met, by the option that they take. The last row has those that go on waiting.
    met, used, sizes = np.zeros((2 * P + 1, N, G)), np.zeros(2 * P + 1, np.bool_), np.zeros((N, G))
    for n in range(N):
        for j in range(G):  # the knots for demand are those for stock, with the far one at the top
            sizes[n, j] = schedules.knots[t, n, j + 1] if j + 1 < G else -schedules.knots[t, n, 0]
        for m in range(M):
            waiting[m], x[m, n] = m, stock[n]
    for later in range(t + 1, T):
        last, still = n_waiting <= STRAGGLERS * M or later == T - 1, 0
        for m in waiting[:n_waiting]:
            for n in range(N):
                x[m, n] -= demands[later - 1, m, n]
            option = best_option(schedules, later, x[m], work)
            if option % 2 == 0 and not last:
                option, waiting[still], still = 2 * P, m, still + 1
            used[option] = True
            for n in range(N):
                j, weight = cell_of(sizes[n], stock[n] - x[m, n])
                met[option, n, j] += weight / M
                met[option, n, j + 1] += (1 - weight) / M
        for option in range(2 * P + 1):
            if used[option]:
                ahead = schedules.stock_cost[later] if option == 2 * P else option_costs(schedules, later, option)
                for n in range(N):
                    starts, knots = schedules.knots[t, n], schedules.knots[later, n]
                    _add_expected(costs[n], starts, sizes[n], met[option, n], knots, ahead[n])
                used[option] = False
        if (n_waiting := still) == 0:
            break
    return costs


@inner
def _add_expected(costs: Floats, starts: Floats, sizes: Floats, chances: Floats, knots: Floats, ahead: Floats) -> None:
    """Add the cost ``ahead`` of each start less a demand of each size, by its chance. The chances are then cleared."""
    for k in range(len(sizes)):
        if chances[k]:
            j = 0
            for i in range(len(starts)):
                x = starts[i] - sizes[k]
                while j < len(knots) - 2 and knots[j + 1] <= x:
                    j += 1
                weight = max((knots[j + 1] - x) / (knots[j + 1] - knots[j]), 0.0)
                costs[i] += chances[k] * (ahead[j + 1] + weight * (ahead[j] - ahead[j + 1]))
            chances[k] = 0.0
