"""What lies ahead of each item once today's order is placed: its sales, its stock, and the risk of running out."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jrp_buyer.ordering.decision import Decision
from jrp_buyer.ordering.order_tables import label
from jrp_buyer.ordering.situation import Situation
from jrp_buyer.ordering.stockroom import attribute, loses_sales, next_open, open_orders, serve
from jrp_buyer.sales.outlook import Outlook
from jrp_lib.distributions import Floats
from jrp_lib.problem import Problem
from jrp_lib.runtime.compiled import progress_bar

RANGE = (0.1, 0.9)
"""Every range that a buyer sees holds four outcomes in five."""
LIKELY = 0.5
_BLOCK = 100  # items projected at once, which bounds the memory


@dataclass(frozen=True, eq=False)
class Prospects:
    """``table`` has a row for each item. The arrays follow the items through the horizon, with no further order."""

    table: pd.DataFrame
    sales: Floats
    """(N, T, 2): the range of each period's sales."""
    stock: Floats
    """(N, T, 3): the low end, the median and the high end of the closing stock."""
    cover: Floats
    """(N,): the periods until the next order can arrive, or the horizon if none is in sight."""


def next_orders(problem: Problem, decision: Decision) -> NDArray[np.int64]:
    """The period of each item's next chance: its supplier's next order, or later if the item is closed then."""
    beyond = problem.horizon + 1
    return next_open(problem.items, [decision.next_order[item.supplier] or beyond for item in problem.items])


def prospects_after(situation: Situation, outlook: Outlook, decision: Decision, progress: bool = False) -> Prospects:
    problem = situation.problem
    items, lead, horizon = problem.items, problem.lead_times, problem.horizon
    cover, first = np.minimum(next_orders(problem, decision) - 1 + lead, horizon), next_open(items, 1)
    due, in_time = open_orders(items, horizon), np.flatnonzero(lead < horizon)
    due[in_time, lead[in_time]] += decision.quantities[in_time]
    lead = lead + first - 1  # an item that is closed today waits longer
    stock, lost = attribute(items, "initial_stock"), loses_sales(items)

    blocks = []
    with progress_bar("explaining", progress, problem.n_items) as bar:
        for rows in np.split(np.arange(problem.n_items), range(_BLOCK, problem.n_items, _BLOCK)):
            paths = outlook.paths(rows, horizon)
            paths = np.where(situation.whole[rows, None, None], paths.round(), paths)
            blocks.append(_project(paths, stock[rows], due[rows], lost[rows], lead[rows], cover[rows]))
            bar.update(len(rows))
    found = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}

    def expected_within(periods: NDArray[np.int64]) -> Floats:
        return np.where(np.arange(horizon) < periods[:, None], outlook.mean, 0).sum(axis=1)

    shortage = np.minimum(found["early_shortage"], expected_within(lead))  # the paths' mean is only near the forecast's
    quantities, lasts = decision.quantities.round(6), found["lasts"]
    table = pd.DataFrame(
        {
            "item": problem.names,
            "supplier": [item.supplier for item in items],
            "stock": stock,
            "on_order": (problem.initial_position - stock).round(6),
            "quantity": quantities,
            "for_terms": (decision.quantities - decision.unfilled).round(6),
            "arrival_period": [
                situation.label(L + 1) if t <= horizon else None for L, t in zip(lead, first, strict=True)
            ],
            "next_arrival": [label(problem, t + 1) for t in cover],
            "expected_sales": expected_within(cover).round(2),
            "sales_low": found["total"][:, 0].round(2),
            "sales_high": found["total"][:, 1].round(2),
            "lasts_periods": np.where(lasts < horizon, lasts, np.nan),
            "runs_out": [label(problem, t + 1) for t in lasts],
            "risk_before_arrival": np.where(lead > 0, found["early_risk"], np.nan).round(4),
            "short_before_arrival": np.where(lead > 0, shortage, np.nan).round(2),
            "risk_before_next": np.where(lead < cover, found["late_risk"], np.nan).round(4),
        }
    )
    if situation.descriptions:
        table.insert(1, "description", situation.descriptions)
    return Prospects(table, found["sales"], found["stock"], cover)


def _project(
    paths: Floats, stock: Floats, due: Floats, lost: np.ndarray, lead: np.ndarray, cover: np.ndarray
) -> dict[str, np.ndarray]:
    """Follow some items along each of the (n, T, M) paths of cumulative demand."""
    demand = np.diff(paths.astype(float), axis=1, prepend=0)
    closing, short = np.empty((2, *demand.shape))
    level = stock[:, None]
    for t in range(demand.shape[1]):
        closing[:, t], short[:, t] = serve(level + due[:, t, None], demand[:, t], lost[:, None])
        level = closing[:, t]

    periods = np.arange(demand.shape[1])
    early = (periods < lead[:, None])[:, :, None]
    out = (short > 0) | (closing < 0)
    stocked = np.where((due > 0) & (periods <= lead[:, None]), periods, 0).max(axis=1)  # by today's order, if any

    def risk_since(first: np.ndarray) -> Floats:
        return np.logical_or.accumulate(out & (periods >= first[:, None])[:, :, None], axis=1).mean(axis=2)

    rows = np.arange(len(paths))
    return {
        "sales": _quantiles(demand, RANGE),
        "stock": _quantiles(closing, (RANGE[0], LIKELY, RANGE[1])),
        "total": _quantiles(paths[rows, cover - 1], RANGE),
        "early_risk": (out & early).any(axis=1).mean(axis=1),
        "early_shortage": (short * early).sum(axis=1).mean(axis=1),
        "late_risk": risk_since(lead)[rows, cover - 1],
        "lasts": (risk_since(stocked) < LIKELY).sum(axis=1),
    }


def _quantiles(outcomes: Floats, shares: tuple[float, ...]) -> Floats:
    """Along the last axis, and always one of the outcomes, so that whole units stay whole."""
    ranks = np.ceil(np.array(shares) * outcomes.shape[-1] - 1e-9).astype(int) - 1
    return np.sort(outcomes, axis=-1)[..., ranks]
