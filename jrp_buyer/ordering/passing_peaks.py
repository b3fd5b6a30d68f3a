"""Warn of items that are bought at a peak which, a year earlier, was over by the time the order is for."""

import numpy as np
import pandas as pd

from jrp_buyer.ordering.decision import Decision
from jrp_buyer.ordering.prospects import RANGE, next_orders
from jrp_buyer.ordering.situation import Situation
from jrp_buyer.ordering.stockroom import attribute
from jrp_buyer.sales.discounting import ratio
from jrp_buyer.sales.outlook import Outlook
from jrp_buyer.tables.findings import Findings
from jrp_buyer.tables.text import listing, quote
from jrp_lib.distributions import Floats

_FAR = 3  # the forecast is over this many times the sales of a year earlier
_PEAK = 2  # a peak is over this many times the usual rate, and the rate that follows it
_YEAR, _MONTH = 364, 28  # days, in whole weeks so that weekdays match


def passing_peaks(situation: Situation, outlook: Outlook, decision: Decision) -> Findings:
    """One warning, where the forecast has no yearly season, or only a tentative one.

    Low sales a year earlier are mostly growth, chance, a promotion's end or an unmarked stock-out. So the item must
    also be at a peak now, and a year earlier have fallen and stayed low for a quarter.
    """
    problem, demand = situation.problem, outlook.observed
    days = situation.calendar.days if situation.calendar else None
    if demand is None or not days or days > _YEAR / 4 + 1 or outlook.longest_season * days >= _YEAR:
        return Findings()
    year, month = round(_YEAR / days), max(round(_MONTH / days), 1)
    periods, lead = np.arange(-month, problem.horizon), problem.lead_times[:, None]
    earlier = pd.DataFrame(demand).reindex(columns=demand.shape[1] - year + periods).to_numpy()
    covered = (periods >= lead) & (periods < lead + next_orders(problem, decision)[:, None] - 1) & ~np.isnan(earlier)

    then, before = _rate(earlier, covered), _rate(earlier, periods < np.maximum(lead, 1))
    quarter = _rate(earlier, (periods >= lead) & (periods < lead + year // 4))
    covered = covered[:, month:]
    forecast = _rate(outlook.mean, covered)
    last_year = pd.DataFrame(demand[:, -year:].T)
    usual = last_year.groupby(last_year.index // month).mean().median().to_numpy()
    fell = np.isnan(before) | (before > _PEAK * then)
    too_high = (forecast > _FAR * np.maximum(then, quarter)) & (forecast > _PEAK * usual)
    suspects = np.flatnonzero((decision.quantities > 0) & too_high & fell)
    named = [n for n in suspects.tolist() if then[n] < _low_rate(outlook, n, np.flatnonzero(covered[n]))]
    if not named:
        return Findings()

    prices = attribute(problem.items, "unit_cost")
    cost = decision.quantities * (prices if np.isfinite(prices[named]).all() else 1)
    named.sort(key=lambda n: -cost[n])
    top, length = named[0], covered[named[0]].sum()
    sold, expected = (f"{x:,.0f}" if x >= 10 else f"{x:.2g}" for x in (then[top] * length, forecast[top] * length))
    warning = (
        f"Ordered at a peak that may be ending: {listing((problem.names[n] for n in named), 20)}. The history is too "
        "short to tell a season, and a year earlier sales were far lower in the periods that this order is for: "
        f"{quote(problem.names[top])} sold {sold}, against {expected} forecast now. If that was the season and not a "
        "stock-out, order less."
    )
    return Findings([warning])


def _rate(demand: Floats, chosen: np.ndarray) -> Floats:
    """Each item's mean over those of the chosen periods that are known, and NaN if none is."""
    known = chosen & ~np.isnan(demand)
    return ratio(np.where(known, demand, 0).sum(axis=1), known.sum(axis=1), np.nan)


def _low_rate(outlook: Outlook, item: int, periods: np.ndarray) -> float:
    """The low end of the forecast's range for the mean of these periods. Of a slow or lumpy item it is 0."""
    demand = np.diff(outlook.paths([item], periods[-1] + 1)[0], axis=0, prepend=0)
    return float(np.quantile(demand[periods].mean(axis=0), RANGE[0]))
