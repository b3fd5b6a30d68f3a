"""Running sums that forget, and the weighing of rival forecasts by their errors. Time runs along the last axis."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jrp_lib.distributions import Floats
from jrp_lib.runtime.compiled import kernel

OWN_EVIDENCE = 0.25
"""The say of an item's own errors in choosing its forecast. The errors of the whole catalogue have the rest."""


def discounted(values: ArrayLike, alpha: float) -> Floats:
    """(N, n + 1): before each period, the sum of the earlier ones, each losing a share ``alpha`` a period.

    >>> discounted([[4, 2]], 0.5).tolist()
    [[0.0, 4.0, 4.0]]
    """
    return _discounted(np.ascontiguousarray(values, dtype=float), 1.0 - alpha)


@kernel
def _discounted(values: Floats, keep: float) -> Floats:
    sums = np.zeros((values.shape[0], values.shape[1] + 1))
    for n in range(values.shape[0]):
        for t in range(values.shape[1]):
            sums[n, t + 1] = keep * sums[n, t] + values[n, t]
    return sums


def average(values: ArrayLike, weights: ArrayLike, alpha: float, otherwise: float = 0.0) -> Floats:
    """(N, n + 1): the discounted sum of ``values`` over that of ``weights``."""
    return ratio(discounted(values, alpha), discounted(weights, alpha), otherwise)


def ratio(top: Any, bottom: Any, otherwise: float = 0.0) -> Floats:
    return np.divide(top, bottom, out=np.full(np.broadcast(top, bottom).shape, otherwise, float), where=bottom > 1e-200)


def weigh(losses: Floats, count: Floats, prior: Any = 1.0, own: float = OWN_EVIDENCE) -> Floats:
    """Weights (rival, N, ...) from each rival's sum of ``count`` squared errors for each item.

    A Gaussian likelihood is that sum to the power -count / 2.
    """
    evidence = -count / 2 * np.log(losses + 1e-12)
    evidence -= evidence.max(axis=0)
    shared = evidence.sum(axis=1, keepdims=True) / np.maximum((losses.max(axis=0) > 0).sum(axis=0), 1)
    # In a small catalogue, one item that jumps must not make all the others chase their noise.
    shared = np.maximum(shared, evidence - (losses.shape[1] / 4) ** 2)
    evidence = own * evidence + (1 - own) * shared + np.log(prior)
    weights = np.exp(evidence - evidence.max(axis=0))
    return weights / weights.sum(axis=0)
