"""Seasonal indices. A period's index comes from earlier cycles alone, so past errors are like those to come.

The index is the classical ratio of demand to its moving average. It has a part that the whole catalogue shares, which
even a slow or new item can borrow, and a part of the item's own. Each is believed as far as it has forecast well.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from jrp_buyer.sales.discounting import average, discounted, ratio, weigh
from jrp_buyer.sales.history import SEASONS, History
from jrp_buyer.sales.steps import STEPS
from jrp_lib.distributions import Floats

DOUBTS = (np.inf, 30.0, 8.0, 3.0, 1.0, 0.3, 0.01)
"""Rival forecasts mix what was measured with so many cycles of no pattern."""
TENTATIVE_DOUBTS = DOUBTS[:4]
"""Those for an item's own part of a tentative season. A peak that only it had, once, may have been a promotion."""
MOST_GROWTH = 2.0
"""In a cycle, either way. It may be measured on a single period, such as the week in which a shop opened."""
SAY = 0.75
"""A unit counts as its item's level to the minus this: between a vote for each item and a vote for each unit."""
QUICK = 0.7
"""The share of its weight that a cycle keeps in the next, where a short season is followed as it changes."""
CHANCE_UNITS = 2.0
"""Units added to both sides of a ratio, so that a slot without a sale in a slow item does not get an index of 0."""


class Season(NamedTuple):
    length: int
    leap_days: tuple[int, ...] = ()
    """Periods that stand outside the cycle, counted from the first that is forecast, which is 0."""
    tentative: bool = False
    """The history holds so little more than one cycle that the pattern has hardly been put to the test."""


def calendar_seasons(history: History, horizon: int, cycles: float = 2, tentative: bool = False) -> list[Season]:
    """The calendar's cycles that the history holds so many of, from the shortest.

    With ``tentative``, also a year of days, weeks or months whose start has come round again.
    """
    seasons = [Season(SEASONS[history.step])] if history.step in SEASONS else []
    if history.step == STEPS["day"]:
        days = enumerate(history.labels(0, history.length + horizon), -history.length)
        seasons.append(Season(365, tuple(t for t, day in days if day.endswith("-02-29"))))
    found = []
    for season in seasons:
        if history.length >= max(cycles * season.length, min(season.length + 7, 2 * season.length)):
            found.append(season)
        elif tentative and season.length >= 12 and history.length >= season.length + max(season.length // 52, 1):
            found.append(season._replace(tentative=True))
    return found


def find_pattern(demand: Floats, known: Floats, given: Floats, season: Season) -> Floats:
    """The pattern that is left in ``demand`` (N, n) after the index ``given`` (N, n + T). Unknown demand is 0."""
    n = demand.shape[1]
    kept = ~np.isin(np.arange(given.shape[1]) - n, season.leap_days)
    pattern = _pattern(demand[:, kept[:n]], known[:, kept[:n]], given[:, kept], season.length, season.tentative)
    return pattern[:, (kept.cumsum() - 1).clip(min=0)]


def _pattern(demand: Floats, known: Floats, given: Floats, season: int, tentative: bool) -> Floats:
    (N, n), length = demand.shape, given.shape[1]
    exposure = known * given[:, :n]
    level = ratio(demand.sum(axis=1), known.sum(axis=1))[:, None]
    say = ratio(1.0, level**SAY)
    trend = exposure * _growth(say * demand, exposure, season) ** (np.arange(n) / season) if tentative else exposure
    around = trend * ratio(_moving_sum(demand, season), _moving_sum(trend, season))
    keep = 0.97 if season <= 7 else 0.85
    sold, usual = (_earlier_cycles(values, season, length, keep) for values in (demand, around))

    def most_believable(rivals: list[Floats], base: Floats, own: float) -> Floats:
        losses = np.array([_loss(demand, exposure * (base * rival)[:, :n], season) for rival in rivals])
        weights = weigh(losses, np.minimum(known[:, season:].sum(axis=1), 400), own=own)
        return np.asarray(sum(weight[:, None] * rival for weight, rival in zip(weights, rivals, strict=True)))

    def catalogues_shape(keep: float) -> Floats:
        all_sold, all_usual = _earlier_cycles((say * [demand, around]).sum(axis=1), season, length, keep)
        return ratio(all_sold + CHANCE_UNITS * say.mean(), all_usual + CHANCE_UNITS * say.mean(), 1.0)

    measured = catalogues_shape(keep)
    cycles, shapes = ratio((say * usual).sum(axis=0), (say * around).sum(axis=0).mean()), [measured]
    if season > 100:  # one day of the year may say too little. A median keeps the edges of a peak
        shapes += [median_filter(measured, width, mode="nearest") for width in (7, 21)]
    rivals = [1 + (shape - 1) * cycles / (cycles + doubt) for shape in shapes for doubt in DOUBTS]
    if season <= 7:  # weekends need not stand out as much in summer as in winter
        change = (catalogues_shape(QUICK) - measured) / 2
        rivals += [(rival + change).clip(min=0) for rival in rivals[-3:]]
    shared = most_believable(rivals, np.ones((N, 1)), own=0.1)

    expected = usual * measured
    if season > 12:
        width = season // 25 | 1
        sold, expected = _moving_sum(sold, width) / width, _moving_sum(expected, width) / width
    doubts = TENTATIVE_DOUBTS if tentative else DOUBTS
    priors = [np.minimum(doubt, 1e9) * level + CHANCE_UNITS for doubt in doubts]
    rivals = [(sold + prior) / (expected + prior) for prior in priors]
    return shared * most_believable(rivals, shared, own=0.4)


def _growth(demand: Floats, exposure: Floats, season: int) -> float:
    """The catalogue's demand over that of a cycle earlier. Within one cycle, growth would pass for a season."""
    now, then = demand[:, season:] * exposure[:, :-season], demand[:, :-season] * exposure[:, season:]
    chance = CHANCE_UNITS * demand.mean()
    return float(ratio(now.sum() + chance, then.sum() + chance, 1.0).clip(1 / MOST_GROWTH, MOST_GROWTH))


def _moving_sum(values: Floats, width: int) -> Floats:
    """Over the ``width`` periods around each one, or the first or last so many."""
    n, sums = values.shape[1], discounted(values, 0)
    first = (np.arange(n) - width // 2).clip(0, n - width)
    return (sums[:, first + width] - sums[:, first]).clip(min=0)


def _earlier_cycles(values: Floats, season: int, length: int, keep: float) -> Floats:
    """For each of ``length`` periods, the discounted sum over the same slot of the history's earlier cycles."""
    n = values.shape[1]
    sums = np.zeros((len(values), n + season))
    for start in range(0, n, season):
        end = min(start + season, n)
        sums[:, start + season : end + season] = keep * sums[:, start:end] + values[:, start:end]
    return sums[:, np.concatenate([np.arange(n), n + np.arange(length - n) % season])]


def _loss(demand: Floats, exposure: Floats, season: int) -> Floats:
    """Each item's squared errors after the first cycle, if this index is applied to a smoothed level."""
    errors = demand - exposure * average(demand, exposure, 0.1)[:, :-1]
    return (errors[:, season:] ** 2).sum(axis=1)
