"""Problems to learn from and test on: the paper's two examples, seeded generators, and a notebook's own choice."""

import json
from bisect import bisect_left
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jrp_lib.demand import Demand, NegativeBinomial, Normal, Poisson
from jrp_lib.errors import InputError, LimitError
from jrp_lib.limits import MAX_MILP_EFFORT, check_size
from jrp_lib.policy import Plan
from jrp_lib.problem import RULES, Item, Problem, number
from jrp_lib.runtime.resources import locate


def _paper(name: str) -> dict[str, Any]:
    return json.loads((locate("data") / "examples.json").read_text(encoding="utf-8"))[name]


def two_items() -> Problem:
    """The paper's two-item, four-period example."""
    return from_parameter(_paper("two_items"))


def five_items() -> Problem:
    """The paper's five-item, ten-period example with lead times."""
    return from_parameter(_paper("five_items"))


def five_items_plotted_plan() -> Plan:
    """The order-up-to positions that the paper plots for its five-item example."""
    orders = _paper("five_items_plotted_plan")
    return Plan.from_orders(five_items(), {name: dict(pairs) for name, pairs in orders.items()})


def _demand(distribution: str, mean: Any, sd: Any) -> Demand:
    if distribution == "poisson":
        return Poisson(mean)
    if distribution not in ("normal", "negative_binomial"):
        raise InputError(f"Unknown distribution {distribution!r}. Use poisson, normal or negative_binomial.")
    return Normal(mean, sd) if distribution == "normal" else NegativeBinomial(mean, sd)


def random_problem(
    n_items: int, horizon: int, seed: int = 0, *, distribution: str = "poisson", max_lead_time: int = 1
) -> Problem:
    """A small problem: means from 1 to 20, K from 15 to 80, k up to 15, h = 1, b from 5 to 20, some initial stock."""
    check_size(n_items, horizon)
    rng = np.random.default_rng(number(seed, "seed", whole=True))
    items = []
    for n in range(n_items):
        mean = rng.uniform(1, 20, horizon).round(1)
        sd = 0.3 * mean if distribution == "normal" else np.sqrt(mean + (0.3 * mean) ** 2)
        k, b, lead = rng.integers([0, 5, 0], [15, 20, max_lead_time], endpoint=True)
        stock = int(rng.integers(0, 21)) if lead or rng.random() < 0.5 else 0
        items.append(Item(f"item {n + 1}", _demand(distribution, mean, sd), k, 1, b, lead, stock))
    return Problem(items, float(rng.integers(15, 81)))


def catalogue(
    n_items: int, horizon: int, seed: int = 0, distribution: str = "normal", joint_cost_per_item: float = 20.0
) -> Problem:
    """A supplier's range: one season over the horizon, mean demands from 5 to 500 a period, lead times up to 2."""
    check_size(n_items, horizon)
    rng = np.random.default_rng(number(seed, "seed", whole=True))
    items = []
    for n in range(n_items):
        season = 1 + rng.uniform(0.2, 0.7) * np.sin(2 * np.pi * (np.arange(horizon) / horizon + rng.normal(0, 0.1)))
        mean = 5 * 100 ** rng.random() * season * rng.uniform(0.9, 1.1, horizon)
        spread = rng.uniform(0.15, 0.4) * mean
        sd = spread if distribution == "normal" else np.sqrt(mean + spread**2)
        h, lead = rng.uniform(0.1, 0.5), int(rng.integers(0, 3))
        stock = round(mean[:lead].sum() + rng.random() * mean[0])
        demand = _demand(distribution, mean, sd)
        items.append(Item(f"item {n + 1}", demand, rng.uniform(5, 60), h, h * rng.uniform(5, 20), lead, stock))
    return Problem(items, joint_cost_per_item * n_items)


def from_parameter(value: str | Mapping[str, Any]) -> Problem:
    """The problem that a notebook's ``instance`` parameter describes.

    That is "two_items", "five_items", "random:N:T:SEED", or ``{"joint_cost": K, "items": [...]}``, where an item has
    ``mean``, optionally ``sd`` and ``distribution``, and the other attributes of ``Item``.
    """
    if isinstance(value, Mapping):
        try:
            items = []
            for n, entry in enumerate(value["items"], start=1):
                rest = {"name": f"item {n}", **entry}
                mean, sd = rest.pop("mean"), rest.pop("sd", None)
                distribution = rest.pop("distribution", "poisson" if sd is None else "normal")
                if distribution == "poisson" and sd is not None:
                    raise InputError(f"Item {rest['name']!r} is Poisson, which takes no sd. Remove one of the two.")
                items.append(Item(demand=_demand(distribution, mean, sd), **rest))
            return Problem(**{**value, "items": items})
        except KeyError as missing:
            raise InputError(f"The instance lacks {missing}.", "instance") from None
        except TypeError as wrong:
            raise InputError(f"The instance is not as expected: {wrong}.", "instance") from None
    if value in ("two_items", "five_items"):
        return from_parameter(_paper(value))
    kind, *sizes = str(value).split(":")
    if kind == "random" and len(sizes) == 3 and all(size.isdecimal() for size in sizes):
        return random_problem(int(sizes[0]), int(sizes[1]), int(sizes[2]))
    forms = "two_items, five_items, random:N:T:SEED, or a mapping with joint_cost and items"
    raise InputError(f"Unknown instance {value!r}. Use {forms}.", "instance")


def with_costs(
    problem: Problem,
    joint_cost: float | None = None,
    order_cost: float | None = None,
    holding_cost: float | None = None,
    backorder_cost: float | None = None,
) -> Problem:
    """The problem with each cost that is given set for all its items."""
    given = {"order_cost": order_cost, "holding_cost": holding_cost, "backorder_cost": backorder_cost}
    changes: dict[str, Any] = {name: cost for name, cost in given.items() if cost is not None}
    items = [replace(item, **changes) for item in problem.items]
    return replace(problem, items=items, joint_cost=problem.joint_cost if joint_cost is None else joint_cost)


def chosen(
    instance: str | Mapping[str, Any],
    items: str,
    demand: str,
    joint_cost: float | None,
    *,
    default: str,
    read: Callable[..., Problem],
) -> Problem:
    """The problem that ``read`` finds in the two tables if they are given, and otherwise the ``instance``."""
    if not (items or demand):
        return with_costs(from_parameter(instance), joint_cost)
    if not (items and demand):
        raise InputError("Give both tables, items and demand, or neither.", "demand" if items else "items")
    if instance != default:
        raise InputError("Give either an instance or the tables items and demand, not both.", "instance")
    return read(items, demand, joint_cost)


def check_fits(problem: Problem, check_limits: Callable[[Problem], object], honoured: Collection[str] = ()) -> None:
    """Refuse what the paper's model lacks, or a problem for which ``check_limits`` raises a ``LimitError``."""
    remedy = "or plan with notebook 9 or `jrp plan`"
    if len(problem.groups()) > 1:
        raise InputError(f"This notebook's model has one supplier. Keep one supplier's items, {remedy}.", "supplier")
    for term, label in problem.terms_in_use().items():
        if term not in honoured:
            raise InputError(f"This notebook's model has no {label}. Remove it, or use `jrp order`.", term)
    for item in problem.items:
        for rule in RULES:
            if rule not in honoured and getattr(item, rule):
                raise InputError(
                    f"This notebook's model has no {rule} (item {item.name!r}). Remove it, {remedy}.", rule
                )

    def too_large(n_items: int, horizon: int) -> bool:
        items = [replace(item, demand=item.demand.window(1, horizon)) for item in problem.items[:n_items]]
        try:
            check_limits(replace(problem, items=items, periods=()))
        except LimitError:
            return True
        return False

    def longest(n_items: int) -> int:
        return bisect_left(range(1, problem.horizon + 1), True, key=lambda horizon: too_large(n_items, horizon))

    N, T = problem.n_items, problem.horizon
    if too_large(N, T):
        most = bisect_left(range(1, N + 1), True, key=lambda n_items: too_large(n_items, min(T, 4)))
        cuts = [_size(n_items, longest(n_items)) for n_items in sorted({most, min(most, 2)}, reverse=True) if n_items]
        advice = f"Cut it to its first {', or its first '.join(cuts)}" if cuts else "Count demand in larger units"
        raise LimitError(f"A problem of {_size(N, T)} is too large for this notebook. {advice}, {remedy}.")


def check_milp_effort(problem: Problem) -> None:
    """Refuse a problem on which our big-M MILP, solved to optimality, could run for hours."""
    N, T = problem.n_items, problem.horizon
    if any(N * T**power > most for power, most in MAX_MILP_EFFORT.items()):
        raise LimitError(f"Our big-M MILP is too slow for {_size(N, T)}. Use method 'auto'.")


def check_fits_milp(problem: Problem, check_model_size: Callable[[], object], *, own_tables: bool) -> None:
    """Refuse tables on which the MILP would be slow. An ``instance`` gets a caution, if its model can be built."""
    try:
        check_fits(problem, check_milp_effort)
    except LimitError as refusal:
        if own_tables:
            raise
        try:
            check_model_size()
        except LimitError:
            raise refusal from None
        print(f"Caution: on {_size(problem.n_items, problem.horizon)}, our big-M MILP may take minutes, or hours.")


def _size(n_items: int, horizon: int) -> str:
    return f"{n_items:,} item{'s' * (n_items > 1)} over {horizon:,} period{'s' * (horizon > 1)}"
