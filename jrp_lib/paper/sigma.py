"""The MILP as a test for the set sigma of states in which to order, and the policy that applies it in every period.

The test solves the MILP over the periods that are left, from the state in question and with no forced order. The state
is in sigma if that plan orders at once. Notebook 05 compares the result with the optimal policy.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jrp_lib.distributions import Floats
from jrp_lib.errors import InputError, LimitError
from jrp_lib.limits import MAX_GRID_SIDE
from jrp_lib.paper.dynamic_program import OptimalPolicy
from jrp_lib.paper.formulation import Model, check_size, whole_units
from jrp_lib.policy import check_state
from jrp_lib.problem import Problem, number
from jrp_lib.runtime.stopping import Stop

MAX_TABLE_ROWS = 2**14
"""Items times calendars up to which ``SigmaPolicy`` tries every calendar: 32 items over 10 periods, or 4 over 13."""
BATCH = 500
"""States priced together, which bounds the tables' width."""
TIE = 1e-9
"""An order must save more than this share of the cost."""


@dataclass(frozen=True)
class Decisions:
    """What the model says in each state. Costs leave out the periods that close before an order could arrive."""

    cost: Floats
    """The optimum over the periods that are left: the model's C_t."""
    levels: Floats
    """The positions after ordering, with items on the last axis."""
    in_sigma: NDArray[np.bool_]
    """Whether anything is ordered."""
    waiting_cost: Floats | None = None
    """The optimum if nothing is ordered now: the model's G_t."""


def remaining(problem: Problem, period: int) -> Problem:
    """The problem over ``period``..T."""
    items = [replace(item, demand=item.demand.window(period, problem.horizon)) for item in problem.items]
    return replace(problem, items=items, joint_cost=problem.K, periods=())


class SigmaPolicy:
    """Re-solve the MILP in every period from the positions seen, and place only that period's orders.

    >>> from jrp_lib.instances import two_items
    >>> SigmaPolicy(two_items()).order(1, [[0, 0], [6, 6]]).tolist()
    [[5.0, 5.0], [0.0, 0.0]]
    """

    def __init__(self, problem: Problem, segments: int = 11) -> None:
        problem.refuse_rules("sigma")
        check_size(problem, segments)
        self.problem, self.segments = problem, segments
        self._models: dict[int, Model] = {}

    def order(self, period: int, positions: ArrayLike) -> Floats:
        """Order quantities, by ``enumerate`` where the calendars are few and by ``resolve`` where they are not."""
        states = self._check(period, positions)
        distinct, where = np.unique(states.reshape(-1, states.shape[-1]), axis=0, return_inverse=True)
        decide = self.enumerate if self._few_calendars(period) else self.resolve
        return (decide(period, distinct).levels - distinct)[where].reshape(states.shape)

    def S(self, period: int) -> Floats:
        """The positions that minimise the model's G_t: those ordered up to from a backlog too deep to leave."""
        p = self.problem
        backlog = np.ceil((p.K + p.k) / np.where(p.b > 0, p.b, np.inf)) + 1
        return np.maximum(self.order(period, -backlog) - backlog, 0.0)

    def resolve(self, period: int, positions: ArrayLike) -> Decisions:
        """The paper's test: one MILP for each state. A period's model is compiled once, with the state a parameter."""
        states = self._check(period, positions)
        model, stop = self._model(period), Stop(gap=TIE)
        cost, levels = np.empty(states.shape[:-1]), np.empty(states.shape)
        for index in np.ndindex(cost.shape):
            cost[index] = model.solve(stop, opening=states[index]).objective
            cost[index] -= model.stock_costs()[model.latest < 0].sum()
            levels[index] = model.levels()[:, 0]
        levels = self._reachable(states, levels)
        return Decisions(cost, levels, np.asarray((levels > states).any(axis=-1)))

    def enumerate(self, period: int, positions: ArrayLike) -> Decisions:
        """The same optimum with no solver, for all states at once. The work doubles with each period that is left.

        Once the calendar is fixed the items are independent. So each item is priced under every calendar, and a state
        takes the calendar with the least total.
        """
        states = self._check(period, positions)
        if not self._few_calendars(period):
            raise LimitError(
                f"From period {period}, items times calendars is over the limit of {MAX_TABLE_ROWS:,}. "
                "Use a shorter horizon, or resolve, which solves one MILP for each state."
            )
        flat = states.reshape(-1, states.shape[-1])
        batches = [self._price(period, flat[i : i + BATCH]) for i in range(0, len(flat) or 1, BATCH)]
        waiting, ordering, levels = (np.concatenate(part) for part in zip(*batches, strict=True))
        levels[ordering >= waiting * (1 - TIE)] = np.nan
        levels = self._reachable(states, levels.reshape(states.shape))
        cost, waiting = (value.reshape(states.shape[:-1]) for value in (np.minimum(waiting, ordering), waiting))
        return Decisions(cost, levels, np.asarray((levels > states).any(axis=-1)), waiting)

    def _price(self, period: int, states: Floats) -> tuple[Floats, Floats, Floats]:
        """The least cost with no order now, the least with one, and that order's levels (NaN for an item left out)."""
        model = self._model(period)
        tables = [_item_table(model, n, states[:, n]) for n in range(states.shape[1])]
        waiting = ordering = model.problem.K * np.bitwise_count(np.arange(len(tables[0].wait)))[:, None]
        for table in tables:
            waiting = waiting + table.wait[:, table.here]
            ordering = ordering + np.minimum(table.wait[:, table.here], table.order[:, table.here])
        levels = np.column_stack([table.level(ordering.argmin(axis=0)) for table in tables])
        return waiting.min(axis=0), model.problem.K + ordering.min(axis=0), levels

    def _reachable(self, states: Floats, levels: Floats) -> Floats:
        """The positions after ordering up to ``levels``, in whole units. Solver noise is not an order."""
        raised = np.where(levels > states + 1e-6, whole_units(self.problem, levels), states)
        return np.maximum(raised, states)

    def _check(self, period: int, positions: ArrayLike) -> Floats:
        return check_state(period, positions, self.problem.n_items, self.problem.horizon)

    def _few_calendars(self, period: int) -> bool:
        return self.problem.n_items * 2 ** int(self.problem.horizon - period) <= MAX_TABLE_ROWS

    def _model(self, period: int) -> Model:
        if period not in self._models:
            self._models[period] = Model(remaining(self.problem, int(period)), self.segments)
        return self._models[period]


@dataclass(frozen=True)
class _ItemTable:
    """One item's least cost: a row for each calendar of later periods, and a column for each position in ``grid``."""

    grid: Floats
    here: NDArray[np.intp]
    """Each state's column."""
    wait: Floats
    """With no order now."""
    order: Floats
    """With an order now, at its best level. It includes k, but not K."""

    def level(self, calendar: NDArray[np.intp]) -> Floats:
        """Each state's best order-up-to position under its calendar, or NaN if the item is better left out."""
        above = np.where(np.arange(len(self.grid)) >= self.here[:, None], self.wait[calendar], np.inf)
        gains = self.order[calendar, self.here] < self.wait[calendar, self.here] * (1 - TIE)
        return np.where(gains, self.grid[above.argmin(axis=1)], np.nan)


def _item_table(model: Model, n: int, positions: Floats) -> _ItemTable:
    """Item n's part of the MILP, by a backward recursion on its supply: opening position plus expected orders so far.

    Costs are piecewise linear in the supply, so the best supply is a breakpoint or the opening position itself.
    """
    p = model.problem
    T, L, demand_so_far = p.horizon, p.lead_times[n], model.d[n].cumsum()
    first, last, intercepts = (column[model.n == n] for column in (model.j, model.t, model.c))
    breakpoints = demand_so_far[last, None] - np.diff(intercepts) / np.diff(model.slopes)
    grid = np.union1d(positions, breakpoints)

    cost = np.zeros((T, T, len(grid)))  # [j, t]: the cost of period t if the latest order to arrive was placed in j
    for j, t, c in zip(first, last, intercepts, strict=True):
        stock = grid - demand_so_far[t]
        cost[j, t] = (p.h[n] + p.b[n]) * (stock[:, None] * model.slopes + c).max(axis=1) - p.b[n] * stock
    cost[0, :L] = 0  # no order can reach these periods

    order: dict[int, Floats] = {}
    for j in reversed(range(T)):
        cycle = cost[j].cumsum(axis=0)
        wait = cycle[-1:]
        for later in reversed(range(j + 1, T)):  # each calendar splits in two: without this period, and with it
            reorder = cycle[min(later + L, T) - 1] + order[later]
            wait = np.stack([wait, np.minimum(wait, reorder)], axis=1).reshape(-1, len(grid))
        order[j] = p.k[n] + np.minimum.accumulate(wait[:, ::-1], axis=1)[:, ::-1]  # supply can only rise
    return _ItemTable(grid, np.searchsorted(grid, positions), wait, order[0])


def state_grid(problem: Problem, top: int) -> Floats:
    """States [x1, x2, item]: the first two items' positions run from 0 to ``top``; any others stay as they start."""
    if problem.n_items < 2:
        raise InputError("A grid of states needs an instance with two items or more.", "instance")
    size = number(top, "top", 2, whole=True) + 1
    if size > MAX_GRID_SIDE:
        raise LimitError(f"top is {top}, and must be below {MAX_GRID_SIDE}. Count demand in larger units.", "top")
    states = np.tile(problem.initial_position, (size, size, 1))
    states[..., 0], states[..., 1] = np.indices((size, size))
    return states


def regret(problem: Problem, best: OptimalPolicy, period: int, positions: Floats, levels: Floats) -> Floats:
    """What it costs to order up to ``levels`` in place of the optimal decision, if all later decisions are optimal."""
    ordered = levels > positions
    cost = problem.K * ordered.any(axis=-1) + ordered @ problem.k + best.G(period, levels)
    return np.maximum(cost - best.C(period, positions), 0.0)


def convexity_constant(values: ArrayLike, order_costs: ArrayLike = 0.0) -> float:
    """The least K for which a function, tabulated on an evenly spaced grid with an axis for each item, is K-convex.

    K-convexity (Gallego and Sethi, 2005) asks that for x <= z and m = a x + (1 - a) z,
    f(m) <= a f(x) + (1 - a) (f(z) + K + the k of each item in which z exceeds x). Every such triple is tried.

    >>> convexity_constant([4, 1, 0, 1]), convexity_constant([0, 3, 0])
    (0.0, 6.0)
    """
    f = np.asarray(values, dtype=float)
    k, sizes = np.broadcast_to(np.asarray(order_costs, dtype=float), f.ndim), np.array(f.shape)
    least = 0.0
    for rise in map(np.array, np.ndindex(f.shape)):  # z - x
        steps = np.gcd.reduce(rise)  # grid points cut the line from x to z into this many parts
        if steps > 1:
            x, *between, z = (
                f[tuple(map(slice, rise * i // steps, rise * i // steps + sizes - rise))] for i in range(steps + 1)
            )
            needed = max(((m - x) * steps / i + x - z).max() for i, m in enumerate(between, start=1))
            least = max(least, float(needed - k[rise > 0].sum()))
    return least
