"""``solve``: check the request, pick the method, and give each supplier's problem to it."""

import inspect
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from pkgutil import resolve_name
from typing import Any

from jrp_lib.demand import Tabulated
from jrp_lib.engine.plans import default_gap
from jrp_lib.engine.refit import add_reorder_points
from jrp_lib.errors import InputError
from jrp_lib.problem import Item, Problem, number
from jrp_lib.runtime.parallel import run_all
from jrp_lib.runtime.stopping import Stop, interruptible
from jrp_lib.solution import Solution, merge

_HOMES = {
    "auto": "jrp_lib.engine.plans:auto",
    "milp": "jrp_lib.paper.milp:solve",
    "path": "jrp_lib.engine.plans:path",
    "search": "jrp_lib.engine.plans:search",
    "sdp": "jrp_lib.paper.dynamic_program:solve",
    "adaptive": "jrp_lib.engine.adaptive:solve",
}
METHODS = tuple(_HOMES)
MANY_ITEMS = 300
"""From this many items on, sharing the suppliers among processes repays starting them."""


def solve(
    problem: Problem,
    method: str = "auto",
    *,
    policy: str = "RS",
    time_limit: float | None = None,
    gap: float | None = None,
    progress: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Solution:
    """Find a policy for ``problem``.

    Args:
        method: "path", "search" or "milp" for a plan; "auto" chooses path or search; "sdp" for the optimal
            policy of a small problem; "adaptive" for a policy near that at any size.
        policy: "RS", or "RsS" to add reorder points to the plan.
        time_limit: seconds for each supplier, after which the best plan so far is returned.
        gap: stop when the model's cost is proven this near its optimum. The default is 0.005 for search, else 1e-6.
        progress: show progress on a long run.
        workers: how many processes share the suppliers.
        scheduler: the address of a Dask scheduler to send the suppliers to.
        options: for the method, such as ``solver``, ``first_order``, ``repair`` or ``segments``.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve takes a Problem, not a {type(problem).__name__}. See read_problem.", "problem")
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}. Use one of {', '.join(METHODS)}.", "method")
    if policy not in ("RS", "RsS"):
        raise InputError(f"Unknown policy {policy!r}. Use RS or RsS.", "policy")
    if time_limit is not None and number(time_limit, "time_limit") == 0:
        raise InputError("time_limit is 0. Give a positive number of seconds.", "time_limit")
    if gap is not None and number(gap, "gap") >= 1:
        raise InputError(f"gap is {gap}. Give a fraction below 1: write 1% as 0.01.", "gap")
    suppliers = problem.by_supplier()
    if method in ("sdp", "adaptive") and policy == "RsS":
        raise InputError(f"Method {method!r} gives a rule, not a plan: reorder points belong to a plan.", "method")
    if method == "sdp" and len(suppliers) > 1:
        raise InputError("Method 'sdp' takes one supplier: solve each of problem.by_supplier().", "method")
    if workers is None and scheduler is None and method == "auto" and problem.n_items < MANY_ITEMS:
        workers = 1

    one = partial(_solve_one, method, policy, time_limit, gap, progress and len(suppliers) == 1, options)
    here = scheduler is None and (len(suppliers) == 1 or workers == 1)
    quick = method in ("auto", "search")
    parts = list(suppliers.values()) if len(suppliers) > 1 else [problem]
    with interruptible() if here and quick else nullcontext():
        shown = progress and len(parts) > 1
        done = dict(run_all(one, parts, workers=workers, scheduler=scheduler, progress=shown, join_in=quick))
    return done[0] if len(suppliers) == 1 else merge(problem, [done[g] for g in range(len(suppliers))])


def _solve_one(
    method: str,
    policy: str,
    time_limit: float | None,
    gap: float | None,
    progress: bool,
    options: dict[str, Any],
    problem: Problem,
) -> Solution:
    if method == "auto" and "solver" in options:
        method = "path"
    run = resolve_name(_HOMES[method])  # only the method in use is loaded
    known = [name for name, p in inspect.signature(run).parameters.items() if p.kind is p.KEYWORD_ONLY]
    if unknown := sorted(set(options) - set(known)):
        raise InputError(f"Method {method!r} has no option {unknown[0]!r}. It has: {', '.join(known) or 'none'}.")
    if time_limit is not None and method in ("auto", "path", "search"):
        _compile()
    stop = Stop(default_gap(problem, method) if gap is None else float(gap), time_limit and float(time_limit), progress)
    solution = run(problem, stop, **options)
    if policy == "RsS":
        solution = add_reorder_points(solution)
    return replace(solution, notes=solution.notes + _service_notes(solution))


@cache
def _compile() -> None:
    """The first run after installing compiles the kernels. That must not use up a time limit."""
    solve(Problem([Item("any", Tabulated([{0: 0.5, 2: 0.5}] * 2), 1, 1, 9, pack_size=2)], 1), "search", gap=0)


def _service_notes(solution: Solution) -> tuple[str, ...]:
    if not solution.evaluation or all(item.backorder_cost is not None for item in solution.problem.items):
        return ()
    missed = solution.evaluation.service().query("achieved_before < target")
    if missed.empty:
        return ()
    name, worst = next(missed.sort_values("achieved_before", kind="stable").iterrows())
    return (
        f"{len(missed)} item(s) miss their service target before a first delivery can arrive, which no plan can "
        f"change. The worst is {name!r}: {worst['achieved_before']:.1%} against {worst['target']:.1%} in the first "
        f"{worst['unreachable_periods']} period(s).",
    )
