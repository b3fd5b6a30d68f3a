"""The price of a service level, for deliveries as they really occur.

A price sets the share of *periods* with a backlog, but a service level counts *deliveries*. They are not at fixed
intervals: an item sits out an order if it has sold little, and a large sale both causes a backlog and sets off an
order. So the look-ahead's rule is followed through a long run of demand, to see how the two shares go together.
"""

import numpy as np

from jrp_buyer.ordering.lookahead import Lookahead, Rule
from jrp_buyer.ordering.next_date import stretch
from jrp_buyer.ordering.prices import SHARES
from jrp_buyer.ordering.stock_costs import cost_at
from jrp_buyer.sales.totals import EDGES, WEIGHTS, Totals, even_slices, variance_of
from jrp_lib.distributions import Floats, Ints
from jrp_lib.runtime.compiled import kernel

PERIODS = 2_000
"""Of the run, which goes round and round the look-ahead's first dates."""


def prices_for_deliveries(ahead: Lookahead) -> Floats:
    """The look-ahead's prices, raised where they would miss a service level.

    None is lowered: the run knows nothing of a supplier's terms, which make deliveries rarer than it finds.
    """
    supplier, rng = ahead.supplier, np.random.default_rng(0)
    rules = Rule(*map(np.array, zip(*ahead.rules, strict=True)))
    falls = np.array([_falls(ahead.totals, supplier.lead[:, None], t + 1) for t in range(len(ahead.rules))])
    draws, starts = rng.permutation(even_slices(PERIODS)), rng.integers(PERIODS, size=len(supplier.lead))
    deliveries, backlogs, late = _follow(rules, supplier.least, supplier.pack, falls, draws, starts)

    allowed_late = (1 - supplier.targets) * deliveries
    allowed_backlogs = allowed_late * (backlogs + 1) / (late + 1)  # a backlog lasts one period, if none is seen
    shares = np.minimum(1 - allowed_backlogs / PERIODS, _highest_shares(ahead))
    raised = np.maximum(supplier.h * shares / (1 - shares), ahead.prices)
    return np.where(supplier.by_deliveries & ~supplier.oversized & (deliveries > 0), raised, ahead.prices)


def _highest_shares(ahead: Lookahead) -> Floats:
    """Those whose safety stock lasts as long as an order may. Beyond it, a rare seller's tail is guesswork."""
    supplier = ahead.supplier
    demand = ahead.totals.over(0, supplier.lead[:, None] + 1)[:, 0]
    most = demand @ WEIGHTS + supplier.longest_cover * supplier.rate
    return np.minimum((demand <= most[:, None]) @ WEIGHTS, SHARES[-1])


def _falls(totals: Totals, lead: Ints, t: int) -> Floats:
    """(N, slice): how far the position falls in period t, with what its sales add to the forecast."""
    sales = totals.over(t, np.array([1]))[:, 0]
    whole, rest = totals.over(t, lead + 2)[:, 0], totals.over(t + 1, lead + 1)[:, 0]
    mean = (sales @ WEIGHTS)[:, None]
    return mean + stretch(whole, rest, variance_of(sales))[:, None] * (sales - mean)


@kernel
def _follow(rules: Rule, least: Floats, pack: Floats, falls: Floats, draws: Ints, starts: Ints) -> Floats:
    """For each item: its deliveries, the periods that close with a backlog, and the deliveries that find one.

    The ``rules`` and ``falls`` have a first axis of dates. Each item takes the ``draws`` from its own start.
    """
    dates, N = rules.level.shape
    position, tally = rules.level[0].copy(), np.zeros((3, N))
    for step in range(len(draws)):
        t = step % dates
        delay = rules.common_delay[t]
        for n in range(N):
            delay += cost_at(rules.knots[t, n], rules.delay[t, n], position[n])
        for n in range(N):
            backlog = 1 - EDGES[np.searchsorted(rules.in_lead_time[t, n], position[n], side="right")]
            tally[1, n] += backlog
            if delay >= 0 and position[n] < rules.level[t, n]:
                raised = position[n] + max(np.rint((rules.level[t, n] - position[n]) / pack[n]) * pack[n], least[n])
                knots, costs = rules.knots[t, n], rules.costs[t, n]
                if rules.order_costs[t, n] + cost_at(knots, costs, raised) < cost_at(knots, costs, position[n]):
                    position[n] = raised
                    tally[0, n] += 1
                    tally[2, n] += backlog
            position[n] -= falls[t, n, draws[(starts[n] + step) % len(draws)]]
    return tally
