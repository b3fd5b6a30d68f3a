"""Calendars built a date at a time: all of them, some given ones, or the most promising."""

import numpy as np

from jrp_lib.distributions import Floats
from jrp_lib.runtime.compiled import inner, kernel


def best_of_all(start: Floats, cost: Floats, K: float) -> np.ndarray:
    """The cheapest of all 2 ** T calendars. Calendar c has the date t if bit t of c is set.

    ``reach[c, j]`` is each item's least cost, through the dates so far, up to a next order j periods on.
    """
    reach, dates = start[None], np.zeros(1)
    for t in range(len(cost)):
        ordering = np.minimum(reach[:, 1:], reach[:, :1] + cost[t, t + 1 :])
        reach, dates = np.concatenate([reach[:, 1:], ordering]), np.append(dates, dates + 1)
    best = int((reach.sum(axis=(1, 2)) + K * dates).argmin())
    return np.array([best >> t & 1 for t in range(len(cost))], dtype=bool)


def calendar_costs(start: Floats, cost: Floats, K: float, calendars: np.ndarray) -> Floats:
    """The cost of each row of ``calendars``, which is true on its dates."""
    reach = np.tile(start, (len(calendars), 1, 1))
    for t, rows in enumerate(map(np.flatnonzero, calendars.T)):
        reach[rows, t + 1 :] = np.minimum(reach[rows, t + 1 :], reach[rows, t : t + 1] + cost[t, t + 1 :])
    return reach[:, -1].sum(axis=1) + K * calendars.sum(axis=1)


def beam(start: Floats, cost: Floats, to_go: Floats, K: float, width: int) -> np.ndarray:
    """A good calendar, found by deciding the dates in turn and keeping the ``width`` best partial calendars.

    A partial calendar scores its joint costs, plus each item's best way through its dates and on into ``to_go``.
    At most a quarter of those kept share a last date, or near-copies of the leader would crowd out the rest.
    """
    T, N = cost.shape[0], cost.shape[2]
    # A tree of order dates: node 0 is the start, and reach[v] is each item's least cost up to an order on v's date.
    parent, date, n_dates = np.zeros((3, T * width + 1), dtype=np.int64)
    reach, size, states = np.zeros((T * width + 1, N)), 1, np.zeros(1, dtype=np.int64)
    date[0] = -1
    for t in range(T):
        # Candidate 2s leaves state s as it is, and 2s + 1 adds the date t.
        scores, arrive, later = (
            np.zeros((len(states), 2)),
            np.full((len(states), N), np.inf),
            np.full((T + 2, N), np.inf),
        )
        _score(start, cost, to_go, t, states, parent, date, reach, later, arrive, scores)
        ranked = (scores + K * (n_dates[states, None] + [0, 1])).ravel().argsort(kind="stable")
        last = np.where(ranked % 2, t, date[states[ranked // 2]])
        better_alike = np.tril(last[:, None] == last, -1).sum(axis=1)
        chosen, adds = np.divmod(ranked[better_alike < width / 4][:width], 2)
        states, grown = states[chosen], adds == 1
        new = size + np.arange(grown.sum())
        parent[new], date[new], n_dates[new] = states[grown], t, n_dates[states[grown]] + 1
        reach[new], states[grown], size = arrive[chosen[grown]], new, size + len(new)
    calendar, v = np.zeros(T, dtype=bool), states[0]
    while v:
        calendar[date[v]], v = True, parent[v]
    return calendar


@kernel
def _score(
    start: Floats,
    cost: Floats,
    to_go: Floats,
    t: int,
    states: np.ndarray,
    parent: np.ndarray,
    date: np.ndarray,
    reach: Floats,
    later: Floats,
    arrive: Floats,
    scores: Floats,
) -> None:
    """Fill in each state's item costs up to an order in t, and its scores without and with that date.

    ``later[i]`` is the cost from an order in i (last row: the start) to the end, with no other order up to t.
    """
    T, waiting = len(cost), later[len(cost)]
    for i in range(-1, t + 1):
        for j in range(t + 1, T + 1):
            _relax(later[i], cost[i, j] if i >= 0 else start[j], to_go[j])
    for s in range(len(states)):
        v = states[s]
        while v >= 0:
            _relax(waiting, reach[v], later[date[v]])
            _relax(arrive[s], reach[v], cost[date[v], t] if v else start[t])
            v = parent[v] if v else -1
        for n in range(len(waiting)):
            scores[s, 0] += waiting[n]
            scores[s, 1] += min(waiting[n], arrive[s, n] + later[t, n])
            waiting[n] = np.inf


@inner
def _relax(best: Floats, a: Floats, b: Floats) -> None:
    """best = minimum(best, a + b), in place."""
    for n in range(len(best)):
        total = a[n] + b[n]
        best[n] = total if total < best[n] else best[n]
