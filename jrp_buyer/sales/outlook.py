"""What demand may do from today on: the one forecast that an order, its reasons and a backtest all use."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from jrp_buyer.sales.discounting import ratio
from jrp_buyer.sales.history import SEASONS, History
from jrp_buyer.sales.pooling import pooled_forecast
from jrp_buyer.sales.seasons import calendar_seasons
from jrp_buyer.sales.totals import EDGES, MIDDLES, WEIGHTS, Totals, blend, ladder, quantiles
from jrp_buyer.tables.findings import Findings
from jrp_buyer.tables.text import count, listing
from jrp_lib.demand import Demand
from jrp_lib.distributions import Distribution, Floats, Ints
from jrp_lib.problem import Problem

PATHS = 400
Rows = Sequence[int] | Ints


@dataclass(frozen=True, eq=False, repr=False)
class Outlook:
    """Demand for N items over T periods. ``Totals`` explains the centre, the variance and the scores."""

    centre: Floats
    """(N, T). Later periods repeat the average of the last third."""
    variance: Floats
    lengths: Ints
    scores: Floats
    """(N, length, slice), for the runs of these ``lengths``."""
    counted: NDArray[np.bool_]
    findings: Findings = field(default_factory=Findings)
    longest_season: int = 1
    """In periods, of those that the forecast uses, unless only tentatively."""
    observed: Floats | None = None
    """(N, n): the cleaned history that was learnt from, NaN where unknown."""

    def totals(self, rows: Rows, horizon: int) -> Totals:
        """Of these items, for runs that end within ``horizon`` periods."""
        by_length = blend(np.log(np.arange(horizon + 1).clip(min=1)), np.log(self.lengths))
        centre, variance = (_summed(values[rows], horizon) for values in (self.centre, self.variance))
        return Totals(centre, variance, by_length @ self.scores[rows], self.counted[rows])

    @cached_property
    def mean(self) -> Floats:
        """(N, T): expected demand in each period."""
        N, T = self.centre.shape
        blocks = np.array_split(np.arange(N), -(-N // 500))
        expected = np.vstack([self.totals(rows, T).over(0, np.arange(T + 1)) @ WEIGHTS for rows in blocks])
        return np.diff(np.maximum.accumulate(expected, axis=1)) * (self.centre > 0)

    def paths(self, rows: Rows, horizon: int) -> Floats:
        """(item, period, path): equally likely courses of demand, summed from the first period.

        A rough random walk ranks the paths in each period, and each then takes the forecast total of its rank.
        """
        totals = self.totals(rows, horizon)
        ranked = quantiles(totals.over(0, np.arange(1, horizon + 1)), (np.arange(PATHS) + 0.5) / PATHS)
        ranked = np.where(totals.counted[:, None, None], ranked.round(), ranked)
        steps = np.diff(totals.centre)[..., None] + np.sqrt(np.diff(totals.variance))[..., None] * _shocks(totals)
        paths = np.empty_like(ranked)
        np.put_along_axis(paths, steps.cumsum(axis=1).argsort(axis=2, kind="stable"), ranked, axis=2)
        paths *= np.diff(totals.centre)[..., None] > 0  # nothing sells on a closed day
        return np.maximum.accumulate(paths, axis=1)


def foresee(problem: Problem, history: History | None) -> Outlook:
    """Forecast the problem's items from the history's first rows. Without a history, take the problem's own demand."""
    if history is None:
        note = "After the end of your forecast, demand is taken to stay at the mean of its last third."
        return replace(given([item.demand for item in problem.items]), findings=Findings(notes=[note]))
    N, seasons = problem.n_items, calendar_seasons(history, problem.horizon, cycles=1.25, tentative=True)
    demand, findings = history.observations(SEASONS.get(history.step, 1))
    unit = _unit(demand, history.whole)[:, None]
    reach = float(np.median(problem.lead_times)) + 4
    fit = pooled_forecast(demand / unit, N, problem.horizon, seasons, reach)

    sales = (demand[:N] > 0).sum(axis=1)
    if thin := [name for name, n in zip(problem.names, sales, strict=True) if 0 < n < 3]:
        findings.notes.append(f"Sold in only one or two periods, so the forecast is a rough guess: {listing(thin)}.")
    lengths = " and ".join(str(season.length) for season in seasons)
    pattern = f"a season of {lengths} periods" if seasons else "no season"
    pooled = f"corrected by one model of the past errors of {count(len(demand), 'item')}"
    pooled = pooled if fit.trust >= 0.3 else "with too few items or periods to learn much from its past errors"
    findings.notes.append(f"Forecast: exponential smoothing with {pattern}, {pooled}.")
    if any(season.tentative for season in seasons):
        findings.notes.append("The yearly season rests on little more than one year, so it is believed only in part.")
    if (dormant := _dormant(demand[:N], history.days)).any():
        names = listing(np.array(problem.names)[dormant].tolist())
        findings.warnings.append(f"No sale for over a year, so taken as discontinued and forecast as 0: {names}.")
    unit = unit[:N] * ~dormant[:, None]
    centre, variance = fit.centre * unit, fit.variance * unit**2
    longest = max((season.length for season in seasons if not season.tentative), default=1)
    return Outlook(centre, variance, fit.lengths, fit.scores, history.whole[:N], findings, longest, demand[:N])


def _dormant(demand: Floats, days: float | None) -> NDArray[np.bool_]:
    """The items that once sold, and have since been known to sell nothing for 13 months."""
    if days is None:
        return np.zeros(len(demand), dtype=bool)
    sold_later = np.logical_or.accumulate(demand[:, ::-1] > 0, axis=1)[:, ::-1]
    return sold_later[:, 0] & (((demand == 0) & ~sold_later).sum(axis=1) * days >= 395)


def _unit(demand: Floats, whole: NDArray[np.bool_]) -> Floats:
    """1 for items that are counted. For the others, an amount that is small beside a usual sale."""
    usual = ratio(np.nansum(demand, axis=1), (demand > 0).sum(axis=1), 1.0)
    return np.where(whole, 1.0, usual / 20)


def given(demands: Sequence[Demand]) -> Outlook:
    """The outlook of demands that are independent from period to period."""
    centre, variance = np.array([d.mean for d in demands]), np.array([d.variance for d in demands])
    lengths = ladder(centre.shape[1])
    scores = np.array([[_scores(demand.total(1, length)) for length in lengths] for demand in demands])
    return Outlook(centre, variance, lengths, scores, np.zeros(len(demands), dtype=bool))


def _scores(total: Distribution) -> Floats:
    """The mean of each slice, in standard deviations from the mean. A known total lends later runs a normal shape."""
    if not total.variance:
        return special.ndtri(MIDDLES)
    cuts = total.quantile(EDGES[1:-1])
    above = np.concatenate([[total.mean], total.loss(cuts) + cuts * (1 - EDGES[1:-1]), [0]])
    return (-np.diff(above) / WEIGHTS - total.mean) / total.sd


def _summed(values: Floats, horizon: int) -> Floats:
    last_third = values[:, -max(values.shape[1] // 3, 1) :].mean(axis=1, keepdims=True)
    later = np.repeat(last_third, max(horizon - values.shape[1], 0), axis=1)
    return np.hstack([np.zeros((len(values), 1)), values[:, :horizon], later]).cumsum(axis=1)


def _shocks(totals: Totals) -> Floats:
    """One period's scores in a fixed random order, with the part in common that makes errors persist."""
    horizon, rng = totals.centre.shape[1] - 1, np.random.default_rng(0)
    grid = (np.arange(PATHS) + 0.5) / PATHS
    common = rng.permutation(special.ndtri(grid))
    own = rng.standard_normal((horizon, PATHS))
    return quantiles(totals.scores[:, 1], grid)[:, (own + 0.4 * common).argsort(axis=1).argsort(axis=1)]
