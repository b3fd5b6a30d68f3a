"""The next order has no fixed date: it comes early if stock runs low, and late if little sells.

Along paths of demand, it is put off for as long as the look-ahead says that another period's delay pays. Given the
date on each path, the items again do not interact, so each one's cost today is that of an order tomorrow plus the
delays. This is a step of policy improvement on the look-ahead's fixed dates.
"""

import numpy as np
from scipy import special

from jrp_buyer.ordering.lookahead import Lookahead
from jrp_buyer.ordering.stock_costs import expected_later, summed_costs
from jrp_buyer.sales.discounting import ratio
from jrp_buyer.sales.totals import WEIGHTS, even_slices, variance_of
from jrp_lib.distributions import Floats, Ints

PATHS = 400
GROUPS = np.concatenate([[0], special.ndtr(np.linspace(-1.8, 2.4, 11))])
"""Where an item's sorted paths are cut into groups, the smallest at the top. Each is costed at its mean."""
STRETCH = (0.7, 2.5)
"""The limits on how far a period's surprise moves the position and the forecast together, for each unit of it."""


class NextDate:
    """One supplier's paths of demand, up to the longest cycle."""

    def __init__(self, ahead: Lookahead) -> None:
        self.delays = [ahead.delays[t] for t in sorted(ahead.delays)]
        self.falls = _falls(ahead)

    def intervals(self, position: Floats, saving: float) -> Ints:
        """The periods until the next order on each path, from this position after today's.

        Later orders will have flexible dates too, which makes each period ``saving`` cheaper than the look-ahead's.
        """
        intervals, waiting = np.ones(PATHS, dtype=np.int64), np.arange(PATHS)
        for delay, falls in zip(self.delays, self.falls, strict=True):
            costs = summed_costs(delay.knots, delay.costs, position[:, None] - falls[:, waiting])
            waiting = waiting[costs + delay.common + saving < 0]
            intervals[waiting] += 1
        return intervals

    def costs(self, positions: Floats, intervals: Ints) -> tuple[Floats, float]:
        """What these intervals add to a cycle of one period: for each item's rising positions (N, G), and in common."""
        own, common = np.zeros(positions.shape), 0.0
        for t in range(intervals.max() - 1):
            delay, falls = self.delays[t], np.sort(self.falls[t][:, intervals > t + 1])
            starts = np.unique((GROUPS * falls.shape[1]).astype(int))
            sizes = np.diff(starts, append=falls.shape[1])
            means = np.ascontiguousarray(np.add.reduceat(falls, starts, axis=1) / sizes)
            own += expected_later(delay.knots, delay.costs, positions, means, sizes / PATHS)
            common += delay.common * falls.shape[1] / PATHS
        return own, common


def _falls(ahead: Lookahead) -> list[Floats]:
    """For each date from tomorrow, (N, path): how far the position has fallen, against the forecast of that date.

    Where errors persist, high sales also raise the forecast, which is like a further fall. So independent surprises
    are stretched until, with the demand over a lead time from that date, they match today's forecast of the whole.
    """
    totals, lead, rng = ahead.totals, ahead.supplier.lead[:, None], np.random.default_rng(0)
    slices = even_slices(PATHS)
    surprises, variance, falls = np.zeros((len(lead), PATHS)), np.zeros(len(lead)), []
    for t in sorted(ahead.delays):
        sales, rest = totals.over(t - 1, np.array([1]))[:, 0], totals.over(t, lead + 1)[:, 0]
        whole = totals.over(0, t + lead + 1)[:, 0]
        drawn = rng.permuted(sales[:, slices], axis=1)
        surprises += drawn - drawn.mean(axis=1, keepdims=True)
        variance += variance_of(sales)
        falls.append(((whole - rest) @ WEIGHTS)[:, None] + stretch(whole, rest, variance)[:, None] * surprises)
    return falls


def stretch(whole: Floats, rest: Floats, variance: Floats) -> Floats:
    """The factor on surprises of this ``variance`` with which they and the ``rest`` vary as much as the ``whole``."""
    return np.sqrt(ratio(variance_of(whole) - variance_of(rest), variance, 1.0).clip(min=0)).clip(*STRETCH)
