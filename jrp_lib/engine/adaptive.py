"""A policy that decides from the current stock, with its cost and a bound on the cost of any policy."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from tqdm import tqdm

from jrp_lib.costing.joint_state import exact_cost
from jrp_lib.costing.simulation import compare, simulate
from jrp_lib.engine import plans, terms_tuning
from jrp_lib.engine.adaptive_policy import Effort, build_policy
from jrp_lib.engine.item_grid import Grid, distinct, make_grid
from jrp_lib.engine.service_prices import first_price, first_prices, meet_targets
from jrp_lib.engine.split_bound import bound_under_terms, lower_bound
from jrp_lib.errors import LimitError
from jrp_lib.limits import MAX_ADAPTIVE_ITEM_PERIODS
from jrp_lib.policy import Policy
from jrp_lib.problem import Problem
from jrp_lib.runtime.stopping import Stop
from jrp_lib.solution import Solution, relative_gap, status_of

# Effort depends on the problem's size alone and not on the clock, so that a run can be repeated.
KNOTS, FLEXIBLE_KNOTS = 1_600, 1_000
"""Knots for one item and period, without and with flexible schedules. They fall with the fourth root of the size."""
TABLE = 50_000_000
"""Numbers in the policy's tables."""
SAMPLED, FEWEST_SAMPLES = 16_000_000, 1_500
"""Demands drawn for flexible schedules. None is made from fewer samples, whose noise would cost more."""
EXACT_STATES = 5_000_000
"""Likely joint positions, over all periods, up to which the cost is computed exactly."""
SIMULATED = 20_000_000
"""Replications times item-periods, where the cost is simulated."""
EXACT_STATES_WITH_TERMS, SIMULATED_WITH_TERMS = 100_000, 400_000
"""The same two under a supplier's terms or with lost sales, where a decision takes far longer."""


def solve(problem: Problem, stop: Stop) -> Solution:
    """Improve on the best fixed plan. The objective is the true cost, so ``gap`` is the most that is left to save."""
    if (size := problem.n_items * problem.horizon) > MAX_ADAPTIVE_ITEM_PERIODS:
        found = f"{size:,} item-periods is over the adaptive method's limit of {MAX_ADAPTIVE_ITEM_PERIODS:,}"
        other = "`jrp order`" if problem.terms_in_use() else "the method search with policy='RsS'"
        raise LimitError(f"{found}. Use a shorter horizon, or {other}.")
    if problem.terms_in_use():
        return _solve_with_terms(problem, stop)
    knots = FLEXIBLE_KNOTS if size * FEWEST_SAMPLES <= SAMPLED else KNOTS
    targets = any(item.backorder_cost is None for item in problem.items)

    with tqdm(total=4, desc="adaptive policy", unit="step", disable=not stop.progress) as bar:
        fixed = plans.auto(problem, Stop(plans.default_gap(problem), stop.time_limit and stop.time_limit / 4))
        grids = make_grids(fixed, int(np.clip(knots / size**0.25, 70, 500)))
        bar.update()
        bound = lower_bound([grid for grid in grids if grid.item.backorder_cost is not None], problem.K, stop)
        bar.update()
        effort = _effort(problem, grids[0].knots.shape[1], targets)
        build = partial(build_policy, problem, grids, calendar=fixed.plan.calendar, effort=effort, stop=stop)
        if targets:
            samples = int(np.clip(2_000_000 // size, 100, 8192))
            policy = meet_targets(problem, grids, build, samples, first_prices(problem))
        else:
            policy = build(np.stack([grid.cost(grid.knots) for grid in grids], axis=1))
        timed_out = stop.expired()
        bar.update()
        cost, half_width = _price(policy, fixed) if policy else (np.inf, 0.0)
        bar.update()

    notes = [f"The fixed plan costs {fixed.expected_cost:,.2f}. No policy can cost less than {bound:,.2f}."]
    if targets:
        notes.append("That bound leaves out the items with a service target.")
    if policy is None or (targets and cost > fixed.expected_cost):
        policy, cost, half_width = fixed.policy, fixed.expected_cost, 0.0
        notes.append("No adaptive policy was found that meets the service targets for less, so this is the fixed plan.")
    return _solution(problem, policy, (cost, half_width), bound, notes, stop, timed_out)


def _solve_with_terms(problem: Problem, stop: Stop) -> Solution:
    """No plan can honour a supplier's terms or lost sales. That of a similar problem only places the knots."""
    size = problem.n_items * problem.horizon
    with tqdm(total=4, desc="adaptive policy", unit="step", disable=not stop.progress) as bar:
        similar = terms_tuning.similar_problem(problem)
        rough = plans.search(similar, Stop(0.02, stop.time_limit and stop.time_limit / 4), repair=False)
        grids = make_grids(rough, int(np.clip(FLEXIBLE_KNOTS / size**0.25, 70, 250)))
        grids = [replace(grid, item=item) for grid, item in zip(grids, problem.items, strict=True)]
        bar.update()
        bound = bound_under_terms([grid for grid in grids if not grid.item.has_target], problem.charge, stop)
        bar.update()
        policy = terms_tuning.tuned_policy(problem, grids, rough.plan.calendar, stop)
        timed_out = stop.expired()
        bar.update()
        if (cost := _exact_price(problem, policy, EXACT_STATES_WITH_TERMS)) is None:
            run = simulate(problem, policy, int(np.clip(SIMULATED_WITH_TERMS // size, 30, 20_000)))
        bar.update()
    notes = [f"No policy can cost less than {bound:,.2f}. That bound is loose under terms, and with lost sales."]
    if any(item.has_target for item in problem.items):
        notes.append("That bound leaves out the items with a service target.")
    price = (run.mean, run.half_width) if cost is None else (cost, 0.0)
    return _solution(problem, policy, price, bound, notes, stop, timed_out)


def _solution(
    problem: Problem,
    policy: Policy,
    price: tuple[float, float],
    bound: float,
    notes: list[str],
    stop: Stop,
    timed_out: bool,
) -> Solution:
    cost, half_width = price
    if timed_out:
        notes.append("The time limit passed, so refinements of the policy and of the bound were left out.")
    objective = max(cost, bound)  # a simulated cost can fall below the bound by chance
    gap = relative_gap(objective, bound)
    status = status_of(gap, stop, timed_out)
    return Solution(problem, "adaptive", policy, cost, objective, bound, gap, status, half_width, notes=tuple(notes))


def make_grids(fixed: Solution, size: int) -> list[Grid]:
    """Grids with one number of knots. The plan's levels are among them, so that the policy can copy the plan."""
    grids = []
    for n, item in enumerate(fixed.problem.items):
        priced = item
        if item.backorder_cost is None:
            price = first_price(item, fixed.problem.K)
            priced = replace(item, backorder_cost=price, service_level=None, fill_rate=None)
        grids.append(replace(make_grid(priced, fixed.plan, fixed.evaluated, n, size, near=False), item=item))
    most = max(grid.knots.shape[1] for grid in grids) - 1
    return [replace(grid, knots=np.hstack([grid.knots[:, :1], distinct(grid.knots[:, 1:], most)])) for grid in grids]


def _effort(problem: Problem, knots: int, targets: bool) -> Effort:
    """Flexible schedules gain nothing where demand is known or items are apart, and are too slow for targets."""
    size = problem.n_items * problem.horizon
    dates = int(min(max(TABLE // (size * knots), 4), 32, problem.horizon))
    samples = min(SAMPLED // size, 4096)
    uncertain, joint = any(item.demand.variance.any() for item in problem.items), problem.K and problem.n_items > 1
    if targets or samples < FEWEST_SAMPLES or not uncertain or not joint:
        return Effort(dates)
    return Effort(min(dates, 8), samples, visits=min(2_000 // (size * problem.horizon), 16))


def _exact_price(problem: Problem, policy: Policy, most_states: int) -> float | None:
    """The policy's expected cost, if that is affordable without sampling error."""
    sd = np.sqrt([item.demand.variance.sum() for item in problem.items])
    unit = np.array([item.demand.unit * (not item.loses_sales) for item in problem.items])
    if not sd.any():
        return simulate(problem, policy, 2).mean
    if unit.all() and len(unit) <= 8 and np.prod(6 * sd / unit + 1) * problem.horizon <= most_states:
        with suppress(LimitError):  # long tails can hold more states than the estimate allows for
            return exact_cost(problem, policy)
    return None


def _price(policy: Policy, fixed: Solution) -> tuple[float, float]:
    """The policy's expected cost and its half-width, which is 0 where the cost is exact.

    Otherwise only the difference from the fixed plan is simulated, which varies far less than the cost itself.
    """
    problem = fixed.problem
    if (cost := _exact_price(problem, policy, EXACT_STATES)) is not None:
        return cost, 0.0
    runs = int(np.clip(SIMULATED // (problem.n_items * problem.horizon), 100, 20_000))
    run = compare(problem, {"plan": fixed.policy, "adaptive": policy}, runs).iloc[1]
    unseen = 1.5 * run.half_width / runs**0.5  # a difference of one sd, rare enough (3 / runs) to have been missed
    return fixed.expected_cost + float(run.difference), float(max(run.difference_half_width, unseen))
