"""The demand that a history misses where some of a period's records are not known."""

import numpy as np
from numpy.typing import NDArray

from jrp_lib.distributions import Floats

Indices = NDArray[np.int64]


def unseen_demand(
    item: Indices, period: Indices, day: Indices, quantity: Floats, known: NDArray[np.bool_], lengths: Indices
) -> Floats:
    """What to add to each item's sales in each period, or NaN where half of the period or more is not known.

    The first five arguments have an entry for each record. ``day`` counts from the start of its period, and period t
    has ``lengths[t]`` days; a record of a whole period is its only day. An unknown record stands for its part of that
    day's records, as when one of several stores is out, times the day's share of the period.
    """
    shape = int(item.max()) + 1, len(lengths)
    cell, longest = item * len(lengths) + period, int(lengths.max())
    _, item_day, records = np.unique(cell * longest + day, return_inverse=True, return_counts=True)
    lost = np.where(known, 0.0, 1 / records[item_day])
    seen = np.where(known, quantity, 0.0)

    def total(values: Floats) -> Floats:
        return np.bincount(cell, values, shape[0] * shape[1]).astype(float).reshape(shape)

    if longest > 1:
        lost *= _day_shares(period, day, seen, lost, lengths, shape[0])[period, day]
    missing, seen = total(lost), total(seen).clip(min=0)
    estimate = seen / (1 - np.minimum(missing, 0.5))
    estimate = np.where(seen % 1 == 0, estimate.round(), estimate)
    unseen = (estimate - total(quantity).clip(min=0)).clip(min=0)
    return np.where(missing >= 0.5 - 1e-9, np.nan, np.where(missing > 0, unseen, 0.0))


def _day_shares(period: Indices, day: Indices, seen: Floats, lost: Floats, lengths: Indices, n_items: int) -> Floats:
    """Each day's share of its period, (periods, days), from what its weekday has sold up to that period's end."""
    first, days = lengths.cumsum() - lengths, np.arange(lengths.max())
    weekdays, exists = (first[:, None] + days) % 7, days < lengths[:, None]
    slot = period * 7 + weekdays[period, day]
    sold, unknown = (np.bincount(slot, values, 7 * len(lengths)).reshape(-1, 7) for values in (seen.clip(min=0), lost))
    item_days = n_items * (exists[..., None] & (weekdays[..., None] == np.arange(7))).sum(axis=1)
    rates = sold.cumsum(axis=0) / np.maximum((item_days - unknown).cumsum(axis=0), 1e-9)
    weights = (np.take_along_axis(rates, weekdays, axis=1) + 1e-12) * exists
    return weights / weights.sum(axis=1, keepdims=True)
