"""Where unmet demand is lost, the position does not tell what will be on the shelf when an order arrives."""

import numpy as np

from jrp_buyer.ordering.supplier import Supplier
from jrp_buyer.sales.discounting import ratio
from jrp_buyer.sales.totals import WEIGHTS, quantile_of_each, variance_of
from jrp_lib.distributions import Floats


def net_of_losses(supplier: Supplier, paths: Floats) -> tuple[Floats, Floats]:
    """Today's exposure, from paths of summed demand. What is lost before the order arrives takes no stock."""
    lead, cycles, items = supplier.lead[:, None], supplier.cycles, np.arange(len(paths))[:, None]
    paths = np.pad(paths, ((0, 0), (1, 0), (0, 0)))
    periods = np.arange(paths.shape[1])
    late = supplier.not_arrived(np.broadcast_to(periods, paths.shape[:2]))
    available = supplier.problem.initial_position[:, None] - late
    lost = np.maximum.accumulate((paths - available[..., None]).clip(min=0), axis=1)
    served = paths - supplier.loses_sales[:, None, None] * lost[items, np.minimum(periods, lead)]
    covered = (served + late[..., None])[items, lead + np.arange(supplier.longest_wait + 1)]
    return np.sort(covered, axis=2), np.sort(served[:, cycles], axis=2)


def saved_by_running_out(supplier: Supplier, prices: Floats, cycle: int, covered: Floats, positions: Floats) -> Floats:
    """(N, G), and never positive: the part of a later cycle's cost that a low position before its order spares.

    A shelf that will be empty when the order arrives is known exactly, so the order has less uncertainty to cover.
    The cost of uncertainty is the newsvendor's, and is taken to be in proportion to the standard deviation.
    """
    before, through = covered[:, 0], covered[:, cycle]
    level = quantile_of_each(through, supplier.critical_ratio(prices, cycle))[:, None]
    over, short = (level - through).clip(min=0) @ WEIGHTS, (through - level).clip(min=0) @ WEIGHTS
    uncertainty = supplier.loses_sales * (cycle * supplier.h * over + prices * short)
    sold = np.minimum(before[:, None], positions.clip(0, level)[..., None])
    spared = ratio(variance_of(before)[:, None] - variance_of(sold), variance_of(through)[:, None])
    return uncertainty[:, None] * (np.sqrt(1 - spared.clip(0, 1)) - 1)
