"""The distribution of demand summed over a run of periods, which is what a stock has to cover."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from jrp_lib.distributions import Floats, Ints

EDGES = np.concatenate([[0.0], special.ndtr(np.linspace(-2.5, 3.8, 43)), [1.0]])
"""A distribution is cut at these probabilities into slices, thinnest in the upper tail. One value stands for each."""
WEIGHTS = np.diff(EDGES)
MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2


def ladder(longest: int, ratio: float = 1.25) -> Ints:
    """Lengths from 1 to ``longest``: every short one, and then in growing steps.

    >>> ladder(20).tolist()
    [1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 18, 20]
    """
    lengths = [1]
    while lengths[-1] < longest:
        lengths.append(min(max(int(lengths[-1] * ratio), lengths[-1] + 1), longest))
    return np.array(lengths)


def even_slices(count: int) -> Ints:
    """The slices of so many equally likely outcomes, in rising order."""
    return np.searchsorted(EDGES[1:-1], (np.arange(count) + 0.5) / count)


def blend(at: Floats, known: Floats) -> Floats:
    """The matrix that interpolates values at ``known`` to the points ``at``, and holds them level beyond the ends."""
    return np.stack([np.interp(at, known, column) for column in np.eye(len(known))], axis=-1)


@dataclass(frozen=True, eq=False)
class Totals:
    """Demand over any run of periods, as it will be forecast on the run's first day.

    A total is its centre plus its scale times a score. The centre and the squared scale are sums over the periods.
    The scores depend on the run's length alone, and carry the shape, the drift and the persistence of errors.
    """

    centre: Floats
    """(N, T + 1), summed from the first period."""
    variance: Floats
    """(N, T + 1), summed likewise."""
    scores: Floats
    """(N, T + 1, slice), by length."""
    counted: NDArray[np.bool_]
    """(N,): values are rounded to whole units."""

    def over(self, start: int, lengths: Ints) -> Floats:
        """(N, J, slice): demand in the ``lengths`` (J or (N, J)) periods after the first ``start``."""
        items = np.arange(len(self.centre))[:, None]
        centre = self.centre[items, start + lengths] - self.centre[:, start, None]
        variance = self.variance[items, start + lengths] - self.variance[:, start, None]
        values = (centre[..., None] + np.sqrt(variance)[..., None] * self.scores[items, lengths]).clip(min=0)
        return np.where(self.counted[:, None, None], values.round(), values)


def quantiles(values: Floats, probabilities: Floats) -> Floats:
    """Of distributions whose slices lie on the last axis."""
    return values @ blend(special.ndtri(probabilities), special.ndtri(MIDDLES)).T


def quantile_of_each(values: Floats, probabilities: Floats) -> Floats:
    """Of N distributions, (N, slice), each at its own probability."""
    return values[np.arange(len(values)), np.searchsorted(EDGES[1:-1], probabilities)]


def variance_of(values: Floats) -> Floats:
    """Of distributions whose slices lie on the last axis."""
    return (values - (values @ WEIGHTS)[..., None]) ** 2 @ WEIGHTS
