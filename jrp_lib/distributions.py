"""The distribution of demand over one or more periods, with its loss functions."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

TAIL = 1e-14
"""A probability that is negligible at either end of a distribution."""
MAX_POINTS = 2**18
"""The longest table with an entry for every unit. A wider one has growing steps, and keeps its mean."""


class Distribution(ABC):
    """A random quantity D. Every method takes a number or an array."""

    mean: float
    variance: float

    @property
    def sd(self) -> float:
        return math.sqrt(self.variance)

    @abstractmethod
    def cdf(self, x: ArrayLike) -> Any:
        """P(D <= x)."""

    @abstractmethod
    def quantile(self, p: ArrayLike) -> Any:
        """The smallest x with P(D <= x) >= p."""

    @abstractmethod
    def loss(self, x: ArrayLike) -> Any:
        """The first-order loss function E[max(D - x, 0)]: expected backorders from a stock of x."""

    def complementary_loss(self, x: ArrayLike) -> Any:
        """E[max(x - D, 0)]: expected units left from a stock of x."""
        return np.maximum(self.loss(x) + np.asarray(x) - self.mean, 0.0)

    def nodes(self, step: float) -> Ints:
        """The j for which the points ``j * step`` span all but a negligible part of the distribution."""
        low, high = self.quantile([TAIL, 1 - TAIL])
        return np.arange(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)


@dataclass(frozen=True)
class Gaussian(Distribution):
    """Normal, or a known quantity when the variance is 0.

    >>> round(float(Gaussian(15, 9).loss(18.6)), 6)
    0.168307
    """

    mean: float
    variance: float

    def cdf(self, x: ArrayLike) -> Any:
        excess = np.asarray(x, dtype=float) - self.mean
        return special.ndtr(excess / self.sd) if self.variance else (excess >= 0) * 1.0

    def quantile(self, p: ArrayLike) -> Any:
        p = np.asarray(p, dtype=float)
        return self.mean + (self.sd * special.ndtri(p) if self.variance else 0 * p)

    def loss(self, x: ArrayLike) -> Any:
        excess = np.asarray(x, dtype=float) - self.mean
        if not self.variance:
            return np.maximum(-excess, 0.0)
        z = excess / self.sd
        return self.sd * (np.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * special.ndtr(-z))


@dataclass(frozen=True)
class Count(Distribution):
    """Negative binomial, or Poisson when the variance equals the mean."""

    mean: float
    variance: float

    def _above(self, n: Floats, size_biased: bool = False) -> Any:
        """P(D > n), or E[D; D > n + 1] / E[D] when size-biased: both have the same closed form."""
        excess = self.variance - self.mean
        k = np.maximum(n, 0)
        if excess <= 1e-9 * self.mean:
            above = special.pdtrc(k, self.mean)
        else:
            above = special.betainc(k + 1, self.mean**2 / excess + size_biased, excess / self.variance)
        return np.where(n < 0, 1.0, above)

    def cdf(self, x: ArrayLike) -> Any:
        return 1 - self._above(np.floor(np.asarray(x, dtype=float)))

    def quantile(self, p: ArrayLike) -> Any:
        rest = np.maximum(1 - np.asarray(p, dtype=float), 1e-16)
        spread = 50 * (self.sd + 1 + (self.variance / self.mean if self.mean else 0))
        low, high = np.full(rest.shape, -1.0), np.full(rest.shape, np.ceil(self.mean + spread))
        while np.any(high - low > 1):
            middle = np.ceil((low + high) / 2)
            enough = self._above(middle) <= rest
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high[()]

    def loss(self, x: ArrayLike) -> Any:
        x = np.asarray(x, dtype=float)
        n = np.floor(x)
        return np.maximum(self.mean * self._above(n - 1, size_biased=True) - x * self._above(n), 0.0)

    def table(self, points: int) -> "Table":
        """A table with the same loss at each of its values: ``points`` whole numbers in a row, then growing steps."""
        low, high = self.quantile([TAIL, 1 - TAIL])
        values = low + growing_steps(high - low, points, points)
        above, loss = self._above(values), self.loss(values)
        if above[-1] > 0:  # the rest of the tail goes to its mean
            values = np.append(values, high + np.ceil(max(loss[-1] / above[-1], 1)))
            above, loss = np.append(above, 0.0), np.append(loss, 0.0)
        # The slope of the loss function is the mean of P(D > x) over a step. The limits keep rounding error out.
        steps = np.diff(values)
        slopes = np.clip(-np.diff(loss) / steps, np.where(steps == 1, above[:-1], above[1:]), above[:-1])
        return Table(values, np.maximum(-np.diff(slopes, prepend=1.0, append=0.0), 0.0))


class Table(Distribution):
    """Probabilities on finitely many values, given in increasing order."""

    def __init__(self, values: Floats, probabilities: Floats) -> None:
        self.values, self.probabilities = values, probabilities / probabilities.sum()
        self.mean = float(self.values @ self.probabilities)
        self.variance = float((self.values - self.mean) ** 2 @ self.probabilities)

    @cached_property
    def _cumulative(self) -> Floats:
        """Summed from the nearer end, since a sum that is close to 1 would swallow a long tail's small terms."""
        below = np.append(0.0, np.cumsum(self.probabilities))
        above = np.append(np.cumsum(self.probabilities[::-1])[::-1], 0.0)
        return np.maximum.accumulate(np.where(above < 1e-3, 1 - above, below))

    @cached_property
    def _losses(self) -> Floats:
        above = np.cumsum(self.probabilities[:0:-1])
        return np.append(np.cumsum(above * np.diff(self.values)[::-1])[::-1], 0.0)

    def cdf(self, x: ArrayLike) -> Any:
        return self._cumulative[np.searchsorted(self.values, np.asarray(x) + 1e-9, side="right")]

    def quantile(self, p: ArrayLike) -> Any:
        index = np.searchsorted(self._cumulative[1:], np.asarray(p) * (1 - 1e-15))
        return self.values[np.minimum(index, len(self.values) - 1)]

    def loss(self, x: ArrayLike) -> Any:
        x = np.asarray(x, dtype=float)
        return np.interp(x, self.values, self._losses) + np.maximum(self.values[0] - x, 0.0)


def gather(values: Floats, masses: Floats) -> Table:
    """A table from values that may repeat."""
    distinct, index = np.unique(values, return_inverse=True)
    return Table(distinct, np.bincount(index, masses).astype(float))


def growing_steps(reach: float, single: int, growing: int) -> Floats:
    """Whole numbers from 0 to ``reach``: ``single`` steps of 1, then at most ``growing`` that grow in proportion."""
    if reach <= single:
        return np.arange(reach + 1.0)
    return np.unique(np.append(np.arange(single), np.rint(np.geomspace(single, reach, growing))))
