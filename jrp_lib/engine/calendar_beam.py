"""Calendars built a date at a time: the most promising ones, or all.

A partial calendar is known by its ``reach``, of shape (period, N): each item's least cost through the dates so far, up
to its next order in each of the periods to come, or up to the end.
"""

import numpy as np

from jrp_lib.distributions import Floats


def beam(start: Floats, cost: Floats, to_go: Floats, K: float, width: int) -> np.ndarray:
    """A good calendar, found by deciding the dates in turn and keeping the ``width`` best partial calendars.

    A partial calendar scores its joint costs, plus each item's best way through its dates and on into ``to_go``.
    At most a quarter of those kept share a last date, or near-copies of the leader would crowd out the rest.
    """
    reach, calendars, last = start[None], np.zeros((1, len(cost)), dtype=bool), np.array([-1])
    for t in range(len(cost)):
        arrive, reach, arcs = reach[:, 0], reach[:, 1:], cost[t, t + 1 :]
        waiting = (reach + to_go[t + 1 :]).min(axis=1)
        ordering = np.minimum(waiting, arrive + (arcs + to_go[t + 1 :]).min(axis=0))
        # Candidate 2s leaves calendar s as it is, and 2s + 1 adds the date t.
        scores = np.column_stack([waiting.sum(axis=1), ordering.sum(axis=1) + K])
        ranked = (scores + K * calendars.sum(axis=1, keepdims=True)).ravel().argsort(kind="stable")
        last = np.where(ranked % 2, t, last[ranked // 2])
        kept = np.flatnonzero(np.tril(last[:, None] == last, -1).sum(axis=1) < width / 4)[:width]
        chosen, last = ranked[kept] // 2, last[kept]
        reach, calendars, grown = reach[chosen], calendars[chosen], last == t
        reach[grown] = np.minimum(reach[grown], arrive[chosen[grown], None] + arcs)
        calendars[:, t] = grown
    return calendars[0]


def best_of_all(start: Floats, cost: Floats, K: float) -> np.ndarray:
    """The cheapest of all 2 ** T calendars. Calendar c has the date t if bit t of c is set."""
    reach, dates = start[None], np.zeros(1)
    for t in range(len(cost)):
        ordering = np.minimum(reach[:, 1:], reach[:, :1] + cost[t, t + 1 :])
        reach, dates = np.concatenate([reach[:, 1:], ordering]), np.append(dates, dates + 1)
    return (reach.sum(axis=(1, 2)) + K * dates).argmin() >> np.arange(len(cost)) & 1 == 1
