"""Service targets for the adaptive policy: charge for backorders, at the least prices found that meet the targets."""

from collections.abc import Callable, Sequence

import numpy as np

from jrp_lib.distributions import Floats
from jrp_lib.engine.item_grid import Grid
from jrp_lib.engine.rollouts import Paths, follow, sample_demands
from jrp_lib.policy import Policy
from jrp_lib.problem import Item, Problem

ROUNDS, FREE_ROUNDS = 24, 8
"""Tries at the prices. After the first few they can only rise."""


def first_price(item: Item, K: float) -> float:
    """The backorder cost at which the target would be a newsvendor's, with a little for the fixed costs."""
    holding = item.holding_cost + (K + item.order_cost) / max(item.demand.mean.sum(), 1) / item.demand.horizon
    return (holding or 1.0) / (1 - (item.service_level or item.fill_rate or 0.0))


def first_prices(problem: Problem) -> Floats:
    """What each item pays for a unit short, or a guess at that where it has a target."""
    guesses = [first_price(item, problem.K) if item.has_target else 0.0 for item in problem.items]
    return problem.b + problem.lost_sale_costs + guesses


def meet_targets(
    problem: Problem, grids: Sequence[Grid], build: Callable[[Floats], Policy], samples: int, start: Floats
) -> Policy | None:
    """The cheapest policy found that meets every target, if any. ``build`` makes one from stock costs (T, N, knot)."""
    demands = sample_demands(grids, samples, seed=1)
    on_hand, backlog = np.stack([grid.stocks() for grid in grids], axis=2)
    prices, best, least = np.tile(start, (problem.horizon, 1)), None, np.inf
    for attempt in range(ROUNDS):
        policy = build(problem.h[:, None] * on_hand + prices[:, :, None] * backlog)
        cost, misses = _try(problem, grids, policy, demands)
        if misses.max() <= 1 and cost < least:
            best, least = policy, cost
        if attempt >= FREE_ROUNDS and misses.max() <= 1:
            break
        lowered = np.maximum(misses, 0.3) ** (2 / (2 + attempt)) if attempt < FREE_ROUNDS else 1.0
        raised = misses.clip(1, 4) ** 0.75 * (1 + 0.01 * attempt)
        prices *= np.where(misses > 1, raised, lowered)
    return best


def sampled_costs(problem: Problem, grids: Sequence[Grid], paths: Paths) -> tuple[float, Floats, dict[int, Floats]]:
    """The mean cost of these paths; each item's own part, which is all but the charge; and the backordered stocks."""
    own = problem.k * (paths.orders > 0).sum(axis=0).mean(axis=0) + paths.lost_sales_cost
    after, h, b = paths.after, problem.h, problem.b
    closings = {n: grid.closing(after[:, :, n]) for n, grid in enumerate(grids) if not grid.item.loses_sales}
    for n, (on_hand, backlog, _, _) in closings.items():
        own[n] += (h[n] * on_hand + b[n] * backlog).sum(axis=0).mean()
    return problem.bill(paths.orders).sum(axis=0).mean() + own.sum(), own, closings


def _try(problem: Problem, grids: Sequence[Grid], policy: Policy, demands: np.ndarray) -> tuple[float, Floats]:
    """The policy's cost on these demands, and (T, N) how far it goes short, as a multiple of what is allowed."""
    cost, _, closings = sampled_costs(problem, grids, follow(policy, problem, demands))
    T, misses = problem.horizon, np.ones((problem.horizon, problem.n_items))
    for n, (_, _, stockout, shortage) in closings.items():
        item = problem.items[n]
        reachable = np.maximum.accumulate(item.can_order())
        if item.service_level:
            short = _cautious_mean(stockout) * reachable / (1 - item.service_level)
            misses[:, n] = np.where(short > 1, short, short.max().clip(max=1))
        elif item.fill_rate:
            demand = item.demand.mean[item.lead_time :] @ reachable[: max(T - item.lead_time, 0)]
            misses[:, n] = _cautious_mean(reachable @ shortage) / (1 - item.fill_rate) / (demand or np.inf)
    return cost, misses


def _cautious_mean(samples: Floats) -> Floats:
    """Two standard errors above the mean along the last axis."""
    return samples.mean(axis=-1) + 2 * samples.std(axis=-1) / samples.shape[-1] ** 0.5 - 1e-9
