"""The weekdays on which a business does not trade. A mask of weekdays has seven entries, from Monday."""

import math

import numpy as np
from numpy.typing import NDArray

RECENT_DAYS = 182
RARELY = 0.1
"""An idle weekday has sales at most this often, beside the busiest one."""


def weekdays(days: NDArray[np.datetime64] | np.datetime64) -> NDArray[np.int64]:
    """0 for Monday."""
    return (np.asarray(days, "datetime64[D]").astype(np.int64) + 3) % 7


def idle_weekdays(sale_days: NDArray[np.datetime64]) -> NDArray[np.bool_]:
    """Those that lately had hardly a sale, unless sales are so few that chance explains it.

    >>> idle_weekdays(np.busday_offset("2025-01-06", np.arange(10))).nonzero()[0].tolist()
    [5, 6]
    """
    none = np.zeros(7, dtype=bool)
    if not len(sale_days):
        return none
    sold = np.unique(sale_days[sale_days > sale_days.max() - RECENT_DAYS])
    seen, busy = (np.bincount(weekdays(days), minlength=7) for days in (np.arange(sold[0], sold[-1] + 1), sold))
    share = busy / seen.clip(min=1)
    idle = (seen > 0) & (share <= RARELY * share.max())
    days, quiet, sales = int(seen.sum()), int(seen[idle].sum()), len(sold)
    as_few = sum(math.comb(quiet, n) * math.comb(days - quiet, sales - n) for n in range(busy[idle].sum() + 1))
    candidates = 5 * math.comb(7, int(idle.sum())) if idle[:5].any() else 1  # a weekend needs less proof
    return idle if candidates * as_few / math.comb(days, sales) < 0.02 else none


def next_trading_day(day: np.datetime64, idle: NDArray[np.bool_]) -> np.datetime64:
    """That day or, if it is idle, the first one after it that is not."""
    return np.busday_offset(day, 0, roll="forward", weekmask=(~idle).tolist())
