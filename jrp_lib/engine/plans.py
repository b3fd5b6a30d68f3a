"""The methods that give a plan from the shortest-path model: ``path`` and ``search``, and how ``auto`` chooses."""

from functools import partial

from jrp_lib.engine import calendar_search
from jrp_lib.engine.calendar_beam import best_of_all
from jrp_lib.engine.repair import plan_and_repair
from jrp_lib.errors import LimitError
from jrp_lib.limits import MAX_ARCS
from jrp_lib.paper.cycles import Cycles, count_cycles
from jrp_lib.paper.shortest_paths import Found, paths_on
from jrp_lib.problem import Problem
from jrp_lib.runtime.stopping import Stop
from jrp_lib.solution import Solution

PATH_SIZE = 8_000
"""Up to this many cycles, N T (T + 1) / 2, ``auto`` proves the model's optimum, which takes a second at most."""
SEARCH_GAP = 0.005
QUICK_EFFORT = 2e8
"""The branching that ``auto`` allows the search on a small problem, before the MILP takes over."""
ALL_CALENDARS = 1_000_000
"""Up to this many calendars times items, ``auto`` tries them all, which takes some milliseconds."""


def _is_small(problem: Problem) -> bool:
    return count_cycles(problem) <= PATH_SIZE and problem.horizon <= 30


def default_gap(problem: Problem, method: str = "auto") -> float:
    """The gap at which a method stops, unless the user gives one."""
    return SEARCH_GAP if method == "search" or (method == "auto" and not _is_small(problem)) else Stop.gap


def auto(problem: Problem, stop: Stop, *, first_order: bool = False, repair: bool = True) -> Solution:
    """The search. Where that does not soon prove the optimum of a small problem, the MILP."""
    problem.refuse_terms("auto")
    if not _is_small(problem) or stop.time_limit is not None:
        return search(problem, stop, first_order=first_order, repair=repair)
    solution = plan_and_repair(problem, "search", _quick_calendar, stop, first_order=first_order, repair=repair)
    if solution.gap > stop.gap + 1e-9 and not stop.expired():
        return path(problem, stop, first_order=first_order, repair=repair)
    return solution


def _quick_calendar(cycles: Cycles, K: float, stop: Stop) -> Found:
    T, _, N = cycles.cost.shape
    if 2**T * N > ALL_CALENDARS:
        return calendar_search.best_calendar(cycles, K, stop, QUICK_EFFORT)
    paths = paths_on(cycles, K, best_of_all(cycles.start, cycles.cost, K))
    return Found(paths, paths.cost)


def path(
    problem: Problem, stop: Stop, *, solver: str = "HIGHS", first_order: bool = False, repair: bool = True
) -> Solution:
    """Solve the paper's path MILP, then mend the plan where the model sends stock back."""
    from jrp_lib.paper import path_milp  # CVXPY is slow to import

    if (arcs := count_cycles(problem)) > MAX_ARCS:
        raise LimitError(f"The path model has {arcs:,} arcs, over the limit of {MAX_ARCS:,}. Use the method search.")
    engine = partial(path_milp.best_calendar, solver=solver)
    return plan_and_repair(problem, "path", engine, stop, first_order=first_order, repair=repair)


def search(problem: Problem, stop: Stop, *, first_order: bool = False, repair: bool = True) -> Solution:
    """Search for a calendar, then mend the plan where the model sends stock back."""
    engine = calendar_search.best_calendar
    return plan_and_repair(problem, "search", engine, stop, first_order=first_order, repair=repair)
