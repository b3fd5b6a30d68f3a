"""What was known of an item before each period, in units of its own spread, so that items can learn from each other."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from jrp_buyer.sales.discounting import average, discounted, ratio
from jrp_buyer.sales.smoothing import Smoothed
from jrp_buyer.sales.totals import Ints
from jrp_lib.distributions import Floats

KNOB = {}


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
        self.size = (
            (0.98 - KNOB.get("sz", 0.1)) * fit.level + KNOB.get("sz", 0.1) * fit.levels[2] + 0.02 * fit.levels[0] + 1e-3
        )
        """The level, with a floor from the slower ones."""
        dispersion = (fit.squares + 0.5 + 0.15 * self.size) / (fit.volume + 0.5)
        self.spread = np.sqrt(dispersion.clip(min=0.02) * self.size)
        """The standard deviation of one period."""
        self.seen = discounted(fit.known, 0)
        self._table = np.array([*self._of_level(), *self._of_spread(), *self._of_gaps()], dtype=np.float32)
        self._index = discounted(fit.index, 0)

    def exposure(self, item: Ints, start: Ints, length: Ints) -> Floats:
        """The sum of a run's seasonal indices."""
        return self._index[item, start + length] - self._index[item, start]

    def runs(self, item: Ints, start: Ints, length: Ints, exposure: Floats) -> Runs:
        at, exposure = (item, start), exposure.clip(min=1e-3)
        # An error in the level lasts for the whole run, so the variance grows faster than the length.
        lasting = KNOB.get("l0", 0.03) + KNOB.get("l1", 0.7) * self.fit.alpha[at] + 1 / (self.seen[at] + 2)
        mean, sd = self.fit.level[at] * exposure, self.spread[at] * np.sqrt(exposure * (1 + lasting * (length - 1)))
        variation = sd / (self.size[at] * exposure)
        own = [np.log(length), 1 / length, np.log(exposure / length), np.log(variation)]
        return Runs(np.vstack([self._table[:, item, start], *own]).T.astype(np.float32), mean, sd, variation)

    def _adjusted(self) -> Floats:
        return ratio(self.fit.demand, self.fit.index[:, : self.fit.demand.shape[1]])

    def _of_level(self) -> list[Floats]:
        """Other estimates of the level: faster and slower ones, the last periods, and some that discount peaks."""
        fit, adjusted = self.fit, self._adjusted()
        trading = fit.known * (fit.index[:, : adjusted.shape[1]] > 0)
        filled = np.where(trading > 0, adjusted, fit.level[:, :-1])
        latest = [np.pad(filled, ((0, 0), (lag, 0)), mode="edge")[:, : filled.shape[1] + 1] for lag in (1, 2, 3)]
        robust = [average(np.sqrt(adjusted), trading, alpha) ** 2 for alpha in (0.2, 0.05)]
        signals = [(level - fit.level) / self.spread for level in (*fit.levels, *latest, *robust)]
        return [np.arcsinh(s) for s in signals] if KNOB.get("asinh") else signals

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

    def _of_gaps(self) -> list[Floats]:
        """How often the item sells, how long it has not, how new it is, and how much of late is not known."""
        fit, sold = self.fit, self.fit.demand > 0
        shares = [average(sold, fit.known, alpha) for alpha in (0.4, 0.1, 0.02)]
        silence = self.seen - np.maximum.accumulate(self.seen * np.pad(sold, ((0, 0), (1, 0))), axis=1)
        unknown = average(1 - fit.known, np.ones(sold.shape), 0.3)
        return [*shares, np.log1p(silence), np.log1p(silence * shares[-1]), np.log1p(self.seen.clip(max=12)), unknown]
