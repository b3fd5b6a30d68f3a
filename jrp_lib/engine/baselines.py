"""Simple ways to order, against which a plan's saving is measured."""

from dataclasses import replace

import numpy as np

from jrp_lib.engine.repair import plan_and_repair
from jrp_lib.errors import InputError
from jrp_lib.paper.cycles import Cycles
from jrp_lib.paper.shortest_paths import Found, cost_on, paths_on, regular_calendars
from jrp_lib.problem import Problem, number
from jrp_lib.runtime.stopping import Stop
from jrp_lib.solution import Solution, finish, merge


def independent(problem: Problem) -> Solution:
    """Each item planned and ordered on its own, paying K + k for each of its orders.

    The solution's problem is the one that this describes: no joint cost, and K added to each item's order cost.
    Items ordered in the same period each pay K, so measure a saving against ``uncoordinated`` instead.
    """
    problem.refuse_terms("independent")
    joint = {n: K for K, rows in problem.groups().values() for n in rows}
    items = [
        replace(item, order_cost=item.order_cost + joint[n], supplier=None) for n, item in enumerate(problem.items)
    ]

    def any_date(cycles: Cycles, K: float, stop: Stop) -> Found:
        paths = paths_on(cycles, K, np.ones(problem.horizon, dtype=bool))
        return Found(paths, paths.cost)

    return plan_and_repair(Problem(items, 0, problem.periods), "independent", any_date, Stop())


def uncoordinated(problem: Problem) -> Solution:
    """The plan of ``independent``, billed as any other plan is: K once for a period with any order.

    Its model cost and bound are those of ``independent``, in which each item expects to pay all of K.
    """
    problem.refuse_terms("uncoordinated")
    alone = independent(problem)
    return finish(problem, "uncoordinated", alone.plan, alone.model_cost, alone.lower_bound, Stop(), notes=alone.notes)


def fixed_interval(problem: Problem, interval: int | None = None) -> Solution:
    """Joint orders at one fixed interval: the best interval, or the one given, and the best first date.

    Each item joins the orders that suit it. A date on which the supplier is closed moves to the open one before it.
    """
    T = problem.horizon
    intervals = range(1, T + 1) if interval is None else [number(interval, "interval", 1, whole=True)]
    parts = [_fixed_interval(part, intervals) for part in problem.by_supplier().values()]
    return parts[0] if len(parts) == 1 else merge(problem, parts)


def _fixed_interval(problem: Problem, intervals: range | list[int]) -> Solution:
    T = problem.horizon
    periods, closed = np.arange(T), set.intersection(*(set(item.closed_periods) for item in problem.items))
    calendars = regular_calendars(~np.isin(periods + 1, list(closed)), intervals)

    def best_interval(cycles: Cycles, K: float, stop: Stop) -> Found:
        cost, dates = min((cost_on(cycles, K, dates), dates) for dates in calendars)
        if not np.isfinite(cost):
            raise InputError("No plan with that order interval meets the service targets.", "interval")
        return Found(paths_on(cycles, K, np.isin(periods, dates)), cost)

    return plan_and_repair(problem, "fixed interval", best_interval, Stop(), new_dates=False)
