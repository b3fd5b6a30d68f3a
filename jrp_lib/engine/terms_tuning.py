"""Settle by simulation what ``terms_policy`` must be told: the stocks that orders meet, and the prices of shortages."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jrp_lib.distributions import Floats
from jrp_lib.engine.filled_orders import Terms
from jrp_lib.engine.item_grid import Grid
from jrp_lib.engine.projection import ProjectedGrid, Projection
from jrp_lib.engine.rollouts import Paths, follow, sample_demands
from jrp_lib.engine.service_prices import first_prices, meet_targets, sampled_costs
from jrp_lib.engine.terms_policy import Effort, TermsPolicy, build_schedules
from jrp_lib.errors import SolverError
from jrp_lib.limits import MAX_AMOUNT
from jrp_lib.policy import Policy
from jrp_lib.problem import Problem
from jrp_lib.runtime.stopping import Stop

PASSES = 3
"""Times that the schedules are made again, for the stocks that the last policy met."""
FEW_ITEMS = 3
"""Up to this many, deciding later is worth much, and as many passes again are made with dates that do not bind."""
FACTORS = 0.72 ** np.array([-1, 1, 2, 3, 4, 5, 6, 7, 8, 9])
"""Tried in turn on the price of a lost sale, until two in a row are no better."""
SAMPLED, PROBED = 100_000, 200_000
"""Item-periods in a trial of a policy, and decisions times items in one pass's corrections for large items."""


def similar_problem(problem: Problem) -> Problem:
    """With backorders and no terms, but with a K that makes orders about as large as the terms would."""
    rates, charge = np.array([item.demand.mean.mean() for item in problem.items]), problem.charge
    cycle = min(charge.highest_threshold / (rates @ problem.unit_costs or np.inf), problem.horizon)
    K = max(charge.joint_cost + charge.freight_cost, rates @ problem.h * cycle**2 / 2)
    items = [
        replace(item, backorder_cost=item.lost_sale_cost, lost_sale_cost=None) if item.loses_sales else item
        for item in problem.items
    ]
    return Problem(items, min(K, MAX_AMOUNT), problem.periods)


def tuned_policy(problem: Problem, grids: Sequence[Grid], calendar: Sequence[int], stop: Stop) -> Policy:
    """The cheapest policy tried, on sampled demands. ``calendar`` shows roughly how often orders are placed."""
    tuner = _Tuner(problem, grids, calendar)
    best = latest = tuner.attempt(first_prices(problem), tuner.bare[:, None])
    if any(item.loses_sales and item.lead_time for item in problem.items):
        best = latest = tuner.price_lost_sales(best, stop)
    for firm in (True,) * PASSES + (False,) * PASSES * (problem.n_items <= FEW_ITEMS):
        if tuner.effort.dates and not stop.expired():
            latest = tuner.attempt(latest.prices, tuner.states_at_orders(latest.paths), firm)
            best = min(best, latest, key=_cost)
    if not any(item.has_target for item in problem.items):
        return best.policy
    policy = meet_targets(
        problem, tuner.grids, partial(tuner.build, best.likely, best.firm), tuner.samples, best.prices
    )
    if policy is None:
        raise SolverError("No policy was found that meets the service targets. Give a backorder_cost instead.")
    return policy


class _Attempt(NamedTuple):
    prices: Floats
    likely: Floats
    firm: bool
    policy: TermsPolicy
    paths: Paths
    cost: float
    item_costs: Floats


def _cost(attempt: _Attempt) -> float:
    return attempt.cost


class _Tuner:
    def __init__(self, problem: Problem, grids: Sequence[Grid], calendar: Sequence[int]) -> None:
        T, N, charge = problem.horizon, problem.n_items, problem.charge
        sampled = SAMPLED if charge.has_terms else 4 * SAMPLED  # with no terms a decision is far quicker
        self.problem, self.samples = problem, int(np.clip(sampled // (N * T), 16, 4096))
        self.demands = sample_demands(grids, self.samples, seed=3)
        losing = any(item.loses_sales for item in problem.items)
        self.projection = Projection(grids, 256 if N * T < 20_000 else 128) if losing else None
        self.grids = [_prepared(grid, charge.highest_threshold) for grid in grids]
        self.on_hand, self.short = np.stack([grid.stocks() for grid in self.grids], axis=2)
        self.bare = np.column_stack([_bare(grid) for grid in grids])

        rates = np.array([item.demand.mean.mean() for item in problem.items])
        scale = np.maximum(rates * T / max(len(calendar), 1), [i.pack_size or i.demand.unit for i in problem.items])
        units = np.array([problem.unit_costs, problem.unit_sizes])
        self.terms = Terms(charge, charge.least_bill, units, np.where(scale > 0, scale, 1.0))

        self.visits = int(np.clip(SAMPLED // (8 * N * T), 8, 32))
        probes = int(np.clip(PROBED // (N * N * T * self.visits), 12, 48))
        shares = (units * rates / ((units @ rates)[:, None] + 1e-300)).max(axis=0)
        large = [n for n in np.argsort(-shares)[: PROBED // (N * T * self.visits * probes)] if shares[n] > 0.2]
        apart = N == 1 or not (charge.joint_cost or charge.has_terms)
        longest = int(np.diff([0, *calendar, T]).max())
        self.effort = Effort(0 if apart else 12 if N * T < 20_000 else 6, 3 * longest + 2, large, probes)

    def build(self, likely: Floats, firm: bool, stock_cost: Floats) -> TermsPolicy:
        effort = self.effort._replace(firm=firm, large_items=self.effort.large_items if likely.shape[1] > 1 else ())
        schedules = build_schedules(self.problem, self.grids, self.terms, effort, likely, stock_cost)
        return TermsPolicy(schedules, self.terms, self.projection)

    def attempt(self, prices: Floats, likely: Floats, firm: bool = True) -> _Attempt:
        """Make the policy for these prices of a unit short and these states at an order, and try it."""
        policy = self.build(likely, firm, self.problem.h[:, None] * self.on_hand + prices[:, None] * self.short)
        paths = follow(policy, self.problem, self.demands)
        cost, item_costs, _ = sampled_costs(self.problem, self.grids, paths)
        return _Attempt(prices, likely, firm, policy, paths, cost, item_costs)

    def price_lost_sales(self, first: _Attempt, stop: Stop) -> _Attempt:
        """Try each factor on all items at once. Then give each item the best on a curve through its own costs."""
        tuned = np.array([item.loses_sales and item.lead_time > 0 for item in self.problem.items])
        best, costs, failures = first, [first.item_costs], -1
        for factor in FACTORS:
            if stop.expired():
                return best
            latest = self.attempt(first.prices * factor**tuned, first.likely)
            best, failures = (latest, 0) if latest.cost < best.cost else (best, failures + 1)
            costs.append(latest.item_costs)
            if failures >= 2 and len(costs) >= 5:
                break
        tried = np.log([1, *FACTORS])[: len(costs)]
        between = np.linspace(tried.min(), tried.max(), 41)
        fitted = np.vander(between, 4) @ np.polyfit(tried, costs, 3)
        own = self.attempt(first.prices * np.exp(tuned * between[fitted.argmin(axis=0)]), first.likely)
        return min(best, own, key=_cost)

    def states_at_orders(self, paths: Paths) -> Floats:
        """(T, visit, N): on each path, the state at the order nearest to each period, moved to that period."""
        paths = Paths(paths.before[:, : self.visits], paths.orders[:, : self.visits], paths.lost_sales_cost)
        states, periods = paths.before, np.arange(self.problem.horizon)
        if self.projection:
            leads = self.problem.lead_times
            states = np.array([self.projection.states(t, x, paths.arrivals(t, leads)) for t, x in enumerate(states)])
        ordered = paths.orders.any(axis=2)
        unfit = 2 * len(periods) * ~ordered + len(periods) * (periods == 0)[:, None]  # the opening stock is not typical
        nearest = np.array([(np.abs(periods - t - 0.1)[:, None] + unfit).argmin(axis=0) for t in periods])
        return states[nearest, np.arange(states.shape[1])] - self.bare[nearest] + self.bare[:, None]


def _prepared(grid: Grid, threshold: float) -> Grid:
    """With knots as high as filling up can take the item, and in projected stock if it loses sales."""
    top, price = grid.knots[:, -1:], grid.item.unit_cost
    reach = top - grid.knots[:, 1:2] + (threshold / price if price else 0.0)
    grid = replace(grid, knots=np.hstack([grid.knots, top + reach * [0.1, 0.4, 1, 2 * len(top)]]))
    return ProjectedGrid.of(grid) if grid.item.loses_sales else grid


def _bare(grid: Grid) -> Floats:
    """For each period, the state from which the shelf is expected to be just empty when an order arrives."""
    item, periods = grid.item, np.arange(grid.item.demand.horizon)
    totals, arrival = np.append(0, item.demand.mean.cumsum()), periods + item.lead_time
    position = totals.take(arrival, mode="clip") - totals[periods] + item.still_in_transit().take(arrival, mode="clip")
    return position * (not item.loses_sales)
