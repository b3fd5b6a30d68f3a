"""Seasonal exponential smoothing of many items at once. Every past forecast uses earlier sales alone.

Demand is a level times a seasonal index. The level is discounted demand over discounted indices, which without a
season is simple exponential smoothing. No one smoothing constant is picked: each of ``ALPHAS`` forecasts, and the
forecasts are averaged with weights from the likelihood of their errors so far.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jrp_buyer.sales.discounting import average, discounted, ratio, weigh
from jrp_buyer.sales.seasons import Season, find_pattern
from jrp_lib.distributions import Floats

ALPHAS = (0.0, 0.01, 0.03, 0.07, 0.15, 0.3, 0.6)
"""Smoothing constants for the level. 0 is the plain mean."""
FORGETTING = 0.015
"""The share of its weight that an error loses in a period."""
LEADS = 4
"""The spread is measured on forecasts 1 to this many periods ahead."""
BLOCK = 1_000_000
"""Item-periods smoothed together, which bounds the memory."""
LONGEST = 1_500
"""The latest periods that are used: four of the longest season."""


@dataclass(frozen=True, eq=False)
class Smoothed:
    """N items over n periods. Estimates have n + 1 columns: what was known before each period, and what is now."""

    demand: Floats
    """(N, n), and 0 where it is not ``known``."""
    known: Floats
    index: Floats
    """(N, n + T): the seasonal index, over the history and the horizon."""
    levels: Floats
    """The level under each smoothing constant."""
    level: Floats
    alpha: Floats
    """The weighted average of those constants."""
    errors: Floats
    """(N, n): of the forecast for the next period."""
    squares: Floats
    """Discounted squared errors. Over ``volume``, they are the variance per unit of mean."""
    volume: Floats

    @property
    def mean(self) -> Floats:
        return self.level[:, -1:] * self.index[:, self.demand.shape[1] :]


def smooth(demand: Floats, horizon: int, season: int, alphas: Sequence[float] = ALPHAS) -> tuple[Floats, Floats]:
    """Mean demand over the horizon, (N, horizon), and each item's variance per unit of mean, (N,).

    ``demand`` is (N, n), NaN where unknown.
    """
    return mean_and_dispersion(demand, horizon, [Season(season)] * (season > 1), alphas)


def mean_and_dispersion(
    demand: Floats, horizon: int, seasons: Sequence[Season], alphas: Sequence[float] = ALPHAS
) -> tuple[Floats, Floats]:
    mean, dispersion = np.empty((len(demand), horizon)), np.empty(len(demand))
    for rows in blocks(demand):
        fit = fit_smoother(demand[rows], horizon, seasons, alphas)
        mean[rows], dispersion[rows] = fit.mean, ratio(fit.squares[:, -1], fit.volume[:, -1], np.nan)
    return mean, dispersion


def blocks(demand: Floats) -> list[NDArray[np.int64]]:
    """Rows to smooth together. Each block is drawn evenly from the whole catalogue."""
    count = min(-(-demand[:, -LONGEST:].size // BLOCK), len(demand))
    return [np.arange(first, len(demand), count) for first in range(count)]


def fit_smoother(demand: Floats, horizon: int, seasons: Sequence[Season], alphas: Sequence[float] = ALPHAS) -> Smoothed:
    """``demand`` is NaN where unknown. ``seasons`` are its cycles, from the shortest."""
    demand = demand[:, -LONGEST:]
    known, demand, n = 1.0 - np.isnan(demand), np.nan_to_num(demand), demand.shape[1]
    index = np.ones((len(demand), n + horizon))
    seasons = [season for season in seasons if season.length < n]
    if seasons:
        index *= ~closed_slots(demand, known, seasons[0].length)[np.arange(n + horizon) % seasons[0].length]
    for season in seasons:
        index = index * find_pattern(demand, known, index, season).clip(min=0.02)

    exposure, seen = known * index[:, :n], discounted(known, 0)
    overall = average(demand, exposure, 0)  # where a fast level has forgotten all in a long gap, this is left
    levels = np.array([(discounted(demand, a) + 1e-9 * overall) / (discounted(exposure, a) + 1e-9) for a in alphas])
    scored = (exposure > 0) & (seen[:, :-1] > 0)
    losses = np.array([discounted(scored * (demand - level[:, :-1] * exposure) ** 2, FORGETTING) for level in levels])
    # A short memory would hold few of a slow item's sales, so it needs more evidence the rarer they are.
    sales, constants = discounted(demand > 0, 0), np.array(alphas)[:, None, None]
    prior = np.exp(-np.minimum(5 * constants * ratio(seen - sales, sales), 100))
    weights = weigh(losses, discounted(scored, FORGETTING), prior)
    level, alpha = (weights * levels).sum(axis=0), (weights * constants).sum(axis=0)

    errors = scored * (demand - level[:, :-1] * exposure)
    squares, volume = _past_errors(demand, exposure, level, seen, min(LEADS, horizon))
    return Smoothed(demand, known, index, levels, level, alpha, errors, squares, volume)


def closed_slots(demand: Floats, known: Floats, season: int) -> NDArray[np.bool_]:
    """Slots of the season, such as Sundays, without a sale, where chance would do that less than once in 1,000."""
    slots = np.arange(demand.shape[1]) % season
    sales, seen = np.bincount(slots, (demand > 0).sum(axis=0), season), np.bincount(slots, known.any(axis=0), season)
    return (sales == 0) & (seen >= 2) & (season * (1 - 1 / season) ** sales.sum() < 0.001)


def _past_errors(demand: Floats, exposure: Floats, level: Floats, seen: Floats, leads: int) -> tuple[Floats, Floats]:
    """Discounted squared errors and the demand that they belong to. An item's first periods only start its level."""
    squares, volume = np.zeros((2, *demand.shape))
    warm = seen >= np.clip(seen[:, -1:] // 4, 1, 14)
    for lead in range(min(leads, demand.shape[1])):
        origins = slice(demand.shape[1] - lead)
        actual, predicted = demand[:, lead:], level[:, origins] * exposure[:, lead:]
        squares[:, lead:] += warm[:, origins] * (actual - predicted) ** 2
        volume[:, lead:] += warm[:, origins] * (actual + predicted) / 2
    return discounted(squares / leads, FORGETTING), discounted(volume / leads, FORGETTING)
