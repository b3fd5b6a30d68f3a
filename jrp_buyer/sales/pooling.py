"""One model for all items, which learns from the smoother's past errors what its totals leave out.

The smoother gives a run of periods a mean and a spread, and a gamma distribution gives it a shape. The model is shown
past runs of all items, and corrects each quantile of that distribution. With few items or runs it corrects little.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from jrp_buyer.sales.network import fit_quantiles
from jrp_buyer.sales.seasons import SAY, Season
from jrp_buyer.sales.signals import Runs, Signals
from jrp_buyer.sales.smoothing import blocks, fit_smoother
from jrp_buyer.sales.totals import MIDDLES, WEIGHTS, blend, ladder
from jrp_lib.distributions import Floats, Ints

PROBABILITIES = np.array([0.02, 0.1, 0.25, 0.4, 0.55, 0.7, 0.8, 0.87, 0.92, 0.955, 0.98, 0.993])
EXAMPLES = 60_000
PENALTY = 450
"""On the network's weights, against the loss of one item-period."""
MOST_TRUST, HALF_TRUST = 0.85, 200
"""The share of the correction that is made, and the item-periods to learn from at which it is half of that."""
HALF_TRUST_ITEMS = 30
"""The same for items. From a few, however long their history, the model learns quirks that do not come again."""
FEWEST_ITEMS = np.where(PROBABILITIES > 0.97, 200, 0)
"""Each quantile is trusted as if it had so many. A gamma's far tail is too light, and fill rates rest on it."""
AGES, STEADYING = (1, 2, 4, 8, 16), 0.4
"""The forecasts of so many periods ago have, together, this share in today's spread."""


class Pooled(NamedTuple):
    """The fields of an ``Outlook``, and the share of the correction that was made, short of the far tail."""

    centre: Floats
    variance: Floats
    lengths: Ints
    scores: Floats
    trust: float


class Examples(NamedTuple):
    signals: Floats
    misses: Floats
    """(run, probability): how far the total came above that quantile of the smoother's, in standard deviations."""
    stakes: Floats
    """What a miss of one standard deviation is taken to cost: the most where sales are erratic for their size."""
    items: Ints
    origins: Ints
    """A number for each item and first period."""


def pooled_forecast(demand: Floats, wanted: int, horizon: int, seasons: Sequence[Season], reach: float) -> Pooled:
    """Forecast the first ``wanted`` rows of ``demand``, NaN where unknown. Runs up to ``reach`` long matter most."""
    lengths, rng = ladder(horizon), np.random.default_rng(0)
    taught = lengths[lengths <= max(demand.shape[1] // 2, 1)]
    centre, variance = np.zeros((2, wanted, horizon))
    examples, questions = [], []
    for rows in blocks(demand):
        signals = Signals(fit := fit_smoother(demand[rows], horizon, seasons))
        size = min(EXAMPLES * len(rows) // len(demand), 30 * fit.demand.size)
        examples.append(_examples(signals, rows, taught, reach, size, rng))
        asked = np.flatnonzero(rows < wanted)
        centre[rows[asked]] = fit.mean[asked]
        variance[rows[asked]] = signals.spread[asked, -1:] ** 2 * fit.index[asked, -horizon:]
        questions.append((rows[asked], [_runs_from_today(signals, asked, lengths, age) for age in (0, *AGES)]))

    past = Examples(*map(np.concatenate, zip(*examples, strict=True)))
    evidence = len(np.unique(past.origins))
    items = np.maximum(len(np.unique(past.items)), FEWEST_ITEMS)
    trust = MOST_TRUST * evidence / (evidence + HALF_TRUST) * items / (items + HALF_TRUST_ITEMS)
    if evidence:
        steps = int(np.clip(evidence // 2, 50, 600))
        stakes = past.stakes.clip(max=np.quantile(past.stakes, 0.99))
        chances = stakes / stakes.sum()
        network = fit_quantiles(past.signals, past.misses, PROBABILITIES, PENALTY / evidence, steps, chances)

    nearest_taught = np.arange(len(lengths)).clip(max=len(taught) - 1)

    def answer(runs: Runs, stretch: Floats) -> Floats:
        shape = *stretch.shape, len(PROBABILITIES)
        quantiles = _gamma_scores(runs.variation).reshape(shape)
        if evidence:
            quantiles += trust * network(runs.signals).reshape(shape)[:, nearest_taught]
        return np.sort(quantiles, axis=2) * stretch[..., None]

    scores: np.ndarray = np.zeros((wanted, len(lengths), len(MIDDLES)), dtype=np.float32)
    for rows, by_age in questions:
        today, *earlier = (answer(*question) for question in by_age)
        scores[rows] = _steadied(_slices(today), _slices(np.mean(earlier, axis=0)))
    return Pooled(centre, variance * (centre > 0), lengths, scores, float(trust.min()))


def _steadied(today: Floats, earlier: Floats) -> Floats:
    """Today's slices, with their own mean but a spread that leans towards the earlier one.

    A spread that has just jumped mostly falls back, and the safety stock that was bought for it cannot be returned.
    """
    change = earlier - today
    return today + STEADYING * (change - (change @ WEIGHTS)[..., None])


def _runs_from_today(signals: Signals, items: Ints, lengths: Ints, age: int) -> tuple[Runs, Floats]:
    """With the signals of ``age`` periods ago, but none from before an item's third known period.

    Also each run's sd over what it would be today if its periods were independent, (item, length).
    """
    item, length = np.repeat(items, len(lengths)), np.tile(lengths, len(items))
    today = np.full(len(item), signals.fit.demand.shape[1])
    exposure = signals.exposure(item, today, length)
    exposure = np.where(exposure > 0, exposure, length)  # closed today, but the scores serve later runs too
    earliest = (signals.seen[:, :-1] < 3).sum(axis=1)
    runs = signals.runs(item, np.maximum(today - age, earliest[item]), length, exposure)
    return runs, (runs.sd / (signals.spread[item, -1] * np.sqrt(exposure))).reshape(len(items), len(lengths))


def _examples(
    signals: Signals, rows: Ints, lengths: Ints, reach: float, size: int, rng: np.random.Generator
) -> Examples:
    """Past runs drawn at random, the recent ones most often. A run counts if most of its demand is known."""
    n = signals.fit.demand.shape[1]
    by_length = 1 / (1 + (lengths / reach) ** 2) + 0.02
    by_age = np.exp(-np.arange(n) / 12) + 1.5 * np.exp(-np.arange(n) / 400)
    item, length = rng.integers(len(rows), size=size), rng.choice(lengths, size, p=by_length / by_length.sum())
    start = n - length - rng.choice(n, size, p=by_age / by_age.sum())
    item, start, length = (values[start >= 3] for values in (item, start, length))

    total, exposure = (values[item, start + length] - values[item, start] for values in signals.sums)
    usable = (exposure > 0.7 * signals.exposure(item, start, length) + 1e-9) & (signals.seen[item, start] >= 2)
    usable &= signals.sums[0][item, start] > 0
    item, start, length, total, exposure = (values[usable] for values in (item, start, length, total, exposure))
    runs = signals.runs(item, start, length, exposure)
    # A total of 0 is set a little below it. That moves only the quantiles that are 0, which then stay clear of it.
    scores = (total - runs.mean) / runs.sd - 0.25 * (total < 1e-9)
    misses = scores[:, None] - _gamma_scores(runs.variation)
    stakes = signals.spread[item, start] / (signals.size[item, start] + 0.2) ** SAY
    return Examples(runs.signals, misses.astype(np.float32), stakes, rows[item], rows[item] * n + start)


def _gamma_scores(variation: Floats) -> Floats:
    """(run, probability): the standardised quantiles of gamma distributions with these coefficients of variation."""
    logs, table = _gamma_table()
    return np.stack([np.interp(np.log(variation), logs, column) for column in table], axis=1)


@cache
def _gamma_table() -> tuple[Floats, Floats]:
    variation = np.geomspace(0.01, 30, 80)
    shape = variation**-2
    return np.log(variation), (special.gammaincinv(shape, PROBABILITIES[:, None]) - shape) * variation


def _slices(quantiles: Floats) -> Floats:
    """From the quantiles that were learnt to a value for every slice. Beyond the last, the tail is exponential."""
    rarity = -np.log1p(-PROBABILITIES)
    slope = (quantiles[..., -1] - quantiles[..., -3]) / (rarity[-1] - rarity[-3])
    tail = slope[..., None] * (-np.log1p(-MIDDLES) - rarity[-1]).clip(min=0)
    return quantiles @ blend(special.ndtri(MIDDLES), special.ndtri(PROBABILITIES)).T + tail
