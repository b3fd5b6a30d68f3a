"""How far a figure from one replay may be from its long-run value."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from jrp_lib.distributions import Floats

FEWEST_BLOCKS, MOST_BLOCKS = 3, 10


class Estimate(NamedTuple):
    """A value and its 95% interval, whose ends are NaN where the replay is too short for one."""

    value: float
    low: float
    high: float


def count_blocks(periods: int, cycle: float) -> int:
    """As many blocks as hold an order cycle each, and the square root of the periods."""
    return min(int(periods / max(cycle, math.sqrt(periods))), MOST_BLOCKS)


def ratio(top: Floats, bottom: Floats, blocks: int) -> Estimate:
    """One sum over the periods divided by another, with an interval from the spread between consecutive blocks.

    Neighbouring periods share their stock and their forecast errors. Blocks of them are nearly independent.
    """
    if not bottom.sum():
        return Estimate(math.nan, math.nan, math.nan)
    value = float(top.sum() / bottom.sum())
    if blocks < FEWEST_BLOCKS:
        return Estimate(value, math.nan, math.nan)
    errors = np.array([block.sum() for block in np.array_split(top - value * bottom, blocks)])
    half = float(special.stdtrit(blocks - 1, 0.975) * errors.std(ddof=1) * math.sqrt(blocks) / bottom.sum())
    return Estimate(value, value - half, value + half)
