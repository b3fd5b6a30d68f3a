"""What reacting to stock gains over a fixed plan, and what it costs the supplier in changed dates."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jrp_lib.costing.evaluation import evaluate
from jrp_lib.costing.joint_state import exact_cost
from jrp_lib.costing.simulation import compare, simulate
from jrp_lib.demand import Normal
from jrp_lib.distributions import Floats
from jrp_lib.errors import InputError, LimitError
from jrp_lib.methods import solve
from jrp_lib.paper.sigma import MAX_TABLE_ROWS, SigmaPolicy
from jrp_lib.policy import Plan, Policy, ask, check_state, needs_arrivals
from jrp_lib.problem import Problem, number
from jrp_lib.solution import Solution


def rivals(problem: Problem, adaptive: Policy) -> dict[str, Policy]:
    """The fixed plan first, then ever more reactive policies. Those that cannot take the problem are left out."""
    policies = {"(R,S)": solve(problem).policy, "(R,s,S)": solve(problem, policy="RsS").policy}
    if problem.n_items * 2 ** (problem.horizon - 1) <= MAX_TABLE_ROWS:  # else each simulated decision takes seconds
        with suppress(InputError):
            policies["re-solved MILP"] = SigmaPolicy(problem)
    policies["adaptive"] = adaptive
    with suppress(InputError):
        policies["optimal"] = solve(problem, "sdp").policy
    return policies


def costs(fixed: Solution, policies: Mapping[str, Policy], replications: int, seed: int) -> pd.DataFrame:
    """Each policy's cost and its saving on the fixed plan, with a half-width of 0 where they are exact."""
    problem = fixed.problem
    if problem.n_items <= 2 and all(item.demand.unit for item in problem.items):
        with suppress(LimitError):
            cost = pd.Series({name: exact_cost(problem, policy, tail=1e-9) for name, policy in policies.items()})
            return pd.DataFrame({"cost": cost, "saving": fixed.expected_cost - cost, "half_width": 0.0})
    run = compare(problem, {"": fixed.policy, **policies}, replications, seed).iloc[1:].rename_axis(None)
    cost = fixed.expected_cost + run.difference
    return pd.DataFrame({"cost": cost, "saving": -run.difference, "half_width": run.difference_half_width})


def savings(problems: Mapping[float, Problem], replications: int, seed: int) -> pd.DataFrame:
    """For each problem, the percentage of the fixed plan's cost that each policy saves, and the most that any could."""
    rows = {}
    for label, problem in problems.items():
        fixed, adaptive = solve(problem), solve(problem, "adaptive")
        policies = {"(R,s,S)": solve(problem, policy="RsS").policy, "adaptive": adaptive.policy}
        table, percent = costs(fixed, policies, replications, seed), 100 / (fixed.expected_cost or 1)
        most = max(fixed.expected_cost - adaptive.lower_bound, 0.0)
        rows[label] = percent * np.array([*table.saving, table.half_width["adaptive"], most])
    return pd.DataFrame.from_dict(rows, orient="index", columns=["(R,s,S)", "adaptive", "half_width", "at most"])


def state_map(problem: Problem, plan: Plan, period: int, size: int = 60) -> Floats:
    """(first, second, item): positions of the first two items, from a backlog to above the plan's highest levels.

    Any other items stay where the plan expects them at the start of ``period``.
    """
    if problem.n_items < 2:
        raise InputError("A map of order regions needs two items or more.", "instance")
    check_state(period, problem.initial_position, problem.n_items, problem.horizon)
    expected = evaluate(problem, plan)
    usual = (expected.position_mean - expected.expected_order)[:, int(period) - 1]
    axes = [np.linspace(-top / 4, top, size) for top in np.maximum(1.1 * expected.position_mean[:2].max(axis=1), 8)]
    axes = [np.unique(axis.round()) for axis in axes]
    return np.stack(np.broadcast_arrays(*np.ix_(*axes), *usual[2:].round()), axis=-1)


def variants(
    problem: Problem, variations: Sequence[float], joint_cost_factors: Sequence[float], copies: Sequence[int]
) -> dict[str, dict[float, Problem]]:
    """The problem changed in one way at a time: normal demand with a given sd / mean, K, and the number of items.

    Copies of an item have independent demands, and K grows with their number.
    """

    def noisy(share: float) -> Problem:
        return replace(problem, items=[replace(i, demand=Normal(i.demand.mean, share * i.demand.mean)) for i in items])

    def copied(count: int) -> Problem:
        many = [replace(i, name=f"{i.name} ({c + 1})") for c in range(count) for i in items]
        return replace(problem, items=many, joint_cost=count * K)

    items, K = problem.items, problem.K
    factors = checked_numbers(joint_cost_factors, "joint_cost_factors")
    return {
        "sd / mean of demand": {share: noisy(share) for share in checked_numbers(variations, "variations")},
        "joint cost K": {factor * K: replace(problem, joint_cost=factor * K) for factor in factors},
        "number of items": {c * len(items): copied(c) for c in checked_numbers(copies, "copies", 1, whole=True)},
    }


def checked_numbers(values: Any, name: str, low: float = 0.0, whole: bool = False) -> list[Any]:
    """One number or a list of them, checked and sorted."""
    listed = values if isinstance(values, list | tuple) else [values]
    if not listed:
        raise InputError(f"{name} is empty. Give at least one number.", name)
    return sorted(number(value, name, low, whole=whole) for value in listed)


def order_dates(problem: Problem, policy: Policy, replications: int, seed: int) -> np.ndarray:
    """(replication, period): whether anything is ordered."""
    watched = _Watched(policy)
    simulate(problem, watched, replications, seed)
    return np.column_stack([np.concatenate(watched.seen[t + 1]) for t in range(problem.horizon)])


def date_changes(policies: Mapping[str, Policy], dates: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """How each policy's `order_dates` depart from those that it could announce.

    A plan announces its calendar; any other policy, the dates on which it orders more often than not.
    """
    rows = {}
    for name, policy in policies.items():
        ordered, periods = dates[name], np.arange(1, dates[name].shape[1] + 1)
        announced = np.isin(periods, policy.calendar) if isinstance(policy, Plan) else ordered.mean(axis=0) > 0.5
        rows[name] = {
            "announced dates": ", ".join(map(str, periods[announced])) or "none",
            "skipped dates": (announced & ~ordered).sum(axis=1).mean(),
            "surprise orders": (ordered & ~announced).sum(axis=1).mean(),
            "% of runs with a surprise": 100 * (ordered & ~announced).any(axis=1).mean(),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


@dataclass(frozen=True)
class _Watched:
    policy: Policy
    seen: dict[int, list[np.ndarray]] = field(default_factory=dict)

    @property
    def needs_arrivals(self) -> bool:
        return needs_arrivals(self.policy)

    def order(self, period: int, positions: ArrayLike, arrivals: ArrayLike | None = None) -> Floats:
        quantities = ask(self.policy, period, positions, arrivals)
        self.seen.setdefault(period, []).append(np.asarray(quantities.any(axis=-1)))
        return quantities
