"""What was known of an item before each period, in units of its own spread, so that items can learn from each other."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from jrp_buyer.sales.discounting import average, discounted, ratio
from jrp_buyer.sales.smoothing import FORGETTING, Smoothed
from jrp_lib.distributions import Floats, Ints

FREAK = 5
PEERS, CANDIDATES = 10, 1_000
"""An item has up to so many peers, among so many of the largest items."""
RUNS = (4, 12)
"""The lengths of the runs whose past errors are signals."""


class Runs(NamedTuple):
    """Runs of periods, each of one item and as seen on its first day."""

    signals: Floats
    """(run, signal)."""
    mean: Floats
    """The smoother's forecast of the total."""
    sd: Floats
    variation: Floats
    """That sd as a share of the mean, kept finite for an item that has stopped."""


class Signals:
    """Of demand that is counted in units, so that 1 is a small amount."""

    def __init__(self, fit: Smoothed) -> None:
        self.fit = fit
        self.size = 0.88 * fit.level + 0.1 * fit.levels[2] + 0.02 * fit.levels[0] + 1e-3
        """The level, with a floor from the slower ones."""
        dispersion = (fit.squares + 0.5 + 0.15 * self.size) / (fit.volume + 0.5)
        self.spread = np.sqrt(dispersion.clip(min=0.02) * self.size)
        """The standard deviation of one period, with freak errors counted in part."""
        self.spread *= self._share_without_freaks()
        self.seen = discounted(fit.known, 0)
        self.sums = discounted(fit.demand, 0), discounted(fit.known * fit.index[:, : fit.demand.shape[1]], 0)
        """Before each period: all demand so far, and the seasonal indices of the periods in which it is known."""
        levels = self._of_level()
        table = [*levels, *self._of_peers([levels[n] for n in (1, 5, 7, 8)]), *self._of_spread(), *self._of_gaps()]
        self._table = np.array([*table, *map(self._of_runs, RUNS)], dtype=np.float32)
        self._index = discounted(fit.index, 0)

    def exposure(self, item: Ints, start: Ints, length: Ints) -> Floats:
        """The sum of a run's seasonal indices."""
        return self._index[item, start + length] - self._index[item, start]

    def runs(self, item: Ints, start: Ints, length: Ints, exposure: Floats) -> Runs:
        at, exposure = (item, start), exposure.clip(min=1e-3)
        # An error in the level lasts for the whole run, so the variance grows faster than the length.
        lasting = 0.01 + 0.7 * self.fit.alpha[at] + 1 / (self.seen[at] + 2)
        mean, sd = self.fit.level[at] * exposure, self.spread[at] * np.sqrt(exposure * (1 + lasting * (length - 1)))
        variation = sd / (self.size[at] * exposure)
        own = [np.log(length), 1 / length, np.log(exposure / length), np.log(variation)]
        return Runs(np.vstack([self._table[:, item, start], *own]).T.astype(np.float32), mean, sd, variation)

    def _share_without_freaks(self) -> Floats:
        """Of the spread, if errors are cut off at ``FREAK`` usual ones. One promotion should not set the item's unit.

        The model still sees the whole errors, and puts back the tail that the catalogue really has.
        """
        fit, errors = self.fit, np.abs(self.fit.errors)
        usual = (discounted(errors, 0.02) + 3 * self.spread) / (discounted(fit.known, 0.02) + 3)
        selling = average(fit.demand > 0, fit.known, 0.02, 1).clip(min=0.01)  # a rare sale is no freak
        cut = np.minimum(errors, (FREAK * usual / np.sqrt(selling))[:, :-1])
        return np.sqrt((discounted(cut**2, FORGETTING) + 1) / (discounted(errors**2, FORGETTING) + 1))

    def _adjusted(self) -> Floats:
        return ratio(self.fit.demand, self.fit.index[:, : self.fit.demand.shape[1]])

    def _of_level(self) -> list[Floats]:
        """Other estimates of the level: faster and slower ones, the last periods, and some that discount peaks."""
        fit, adjusted = self.fit, self._adjusted()
        trading = fit.known * (fit.index[:, : adjusted.shape[1]] > 0)
        filled = np.where(trading > 0, adjusted, fit.level[:, :-1])
        latest = [np.pad(filled, ((0, 0), (lag, 0)), mode="edge")[:, : filled.shape[1] + 1] for lag in (1, 2, 3)]
        robust = [average(np.sqrt(adjusted), trading, alpha) ** 2 for alpha in (0.2, 0.05)]
        return [(level - fit.level) / self.spread for level in (*fit.levels, *latest, *robust)]

    def _of_peers(self, signals: list[Floats]) -> list[Floats]:
        """These signals, averaged over the items whose errors go with an item's own: one product in two shops."""
        errors = ratio(self.fit.errors, self.spread[:, 1:]).clip(-2, 2)[:, -160:]
        errors = ratio(errors, np.linalg.norm(errors, axis=1, keepdims=True))
        largest = np.argsort(-self.size[:, -1], kind="stable")[:CANDIDATES]
        likeness = errors @ errors[largest].T - 3 / errors.shape[1] ** 0.5  # beyond what chance gives
        likeness[largest, np.arange(len(largest))] = 0
        nearest = np.argpartition(-likeness, min(PEERS, len(largest)) - 1, axis=1)[:, :PEERS]
        weights = np.take_along_axis(likeness, nearest, axis=1).clip(min=0)
        weights /= weights.sum(axis=1, keepdims=True) + 0.3
        return [np.einsum("np,npt->nt", weights, signal.clip(-3, 3)[largest[nearest]]) for signal in signals]

    def _of_spread(self) -> list[Floats]:
        """Recent and older errors, the highest peaks, and the item's size."""
        fit, before = self.fit, np.pad(self._adjusted(), ((0, 0), (1, 0)))
        errors = [average(np.abs(fit.errors), fit.known, alpha) for alpha in (0.25, 0.08, 0.015)]
        errors += [np.sqrt(average(fit.errors**2, fit.known, alpha)) for alpha in (0.05, 0.005)]
        peaks = [maximum_filter1d(before, width, origin=(width - 1) // 2, mode="constant") for width in (8, 30)]
        return [
            *(np.log(0.1 + error / self.spread) for error in errors),
            *(np.log1p((peak - fit.level).clip(min=0) / self.spread) for peak in peaks),
            np.log(self.size),
            np.log(self.spread / self.size),
        ]

    def _of_runs(self, length: int) -> Floats:
        """The usual error of a total. It is large if the item's errors persist, and small if large sales take turns."""
        fit, n = self.fit, self.fit.demand.shape[1]
        first = (np.arange(1, n + 1) - length).clip(min=0)
        total, exposure = (values[:, 1:] - values[:, first] for values in self.sums)
        scored = (self.seen[:, first] >= 3) & (exposure > 0)
        errors = scored * np.abs(total - fit.level[:, first] * exposure) / np.sqrt(exposure + 1e-9)
        # It starts from one run of independent errors, whose mean size is 0.8 standard deviations.
        sizes = discounted(errors, FORGETTING) / self.spread + 0.8 * length
        return np.log(0.1 + sizes / (discounted(scored, FORGETTING) + length))

    def _of_gaps(self) -> list[Floats]:
        """How often the item sells, how long it has not, how new it is, and how much of late is not known."""
        fit, sold = self.fit, self.fit.demand > 0
        shares = [average(sold, fit.known, alpha) for alpha in (0.4, 0.1, 0.02)]
        silence = self.seen - np.maximum.accumulate(self.seen * np.pad(sold, ((0, 0), (1, 0))), axis=1)
        unknown = average(1 - fit.known, np.ones(sold.shape), 0.3)
        return [*shares, np.log1p(silence), np.log1p(silence * shares[-1]), np.log1p(self.seen.clip(max=12)), unknown]
