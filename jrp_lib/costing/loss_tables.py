"""Loss functions of demand, in the form that compiled kernels need. ``summing`` makes them.

A normal distribution is its mean and variance. Any other is a table of its loss function. Neither time nor memory grows
with the size of demand, or with the length of its tail:

- A table has an entry for every unit while that is affordable. Past that its step doubles, and cubic interpolation
  fills in. The ``resolution`` is the least number of entries to a standard deviation.
- A table ends at the ``reach``, the most stock that will be set against the demand. The loss there is its last entry,
  and holds all that matters of the tail: no mass or mean is dropped.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from jrp_lib.distributions import Floats, Gaussian
from jrp_lib.runtime.compiled import inner

ROW = np.dtype(
    [(name, float) for name in ("mean", "variance", "nothing", "origin", "step")]
    + [(name, np.int64) for name in ("start", "size", "period")],
    align=True,
)
"""Entry j of a table, ``values[start + j]``, is the loss at ``origin + j * step``. ``nothing`` is the chance of no
demand, and ``period`` the last in a sum. A normal row has no table, and keeps its standard deviation in ``step``."""

_Z = np.arange(-9 * 512, 9 * 512 + 1) / 512
_STANDARD = np.column_stack([Gaussian(0, 1).loss(_Z), ndtr(-_Z), np.exp(-(_Z**2) / 2) / math.sqrt(2 * math.pi)])


class Sums(NamedTuple):
    """A list of distributions. ``unit`` is their lattice, or 0 if they are normal."""

    unit: float
    resolution: float
    reach: float
    affordable: float
    """The most steps of the recursion for a count's table; 0 if these are no counts."""
    rows: np.ndarray
    values: Floats


@inner
def at(sums: Sums, m: int, x: float) -> tuple[float, float, float]:
    """E[max(D - x, 0)], P(D > x) and the density at x, for the m-th distribution."""
    row, values, unit = sums.rows[m], sums.values, sums.unit
    mean, origin, step, start, size = row["mean"], row["origin"], row["step"], row["start"], row["size"]
    if unit == 0:
        sd = step
        if abs(x - mean) >= 9 * sd:
            return max(mean - x, 0.0), 1.0 * (mean - x > 1e-9 + 1e-12 * mean), 0.0
        z = (x - mean) / sd  # a Taylor step from the nearest tabulated point is good to 1e-10
        j = int((z + 9) * 512 + 0.5)
        d, loss, above, density = z + 9 - j / 512, _STANDARD[j, 0], _STANDARD[j, 1], _STANDARD[j, 2]
        return sd * (loss - d * (above - density * d / 2)), above - density * d * (1 - z * d / 2), density / sd
    point = np.floor(x / unit + 1e-7) * unit
    u = (point - origin) / step
    if u < -1e-9:
        return mean - x, 1.0, 0.0
    if u > size - 1 - 1e-9:
        return values[start + size - 1], 0.0, 0.0
    if step == unit or size < 4:
        j = int(u + 1e-9)
        loss = values[start + j]
        above = (loss - values[start + j + 1]) / step
        before = (values[start + j - 1] - loss) / step if j else 1.0
        return loss - above * (x - origin - j * step), above, (before - above) / step
    if u < 1 and origin == 0 and row["nothing"] > 1e-4:
        return _near_nothing(row, values[start + 1], unit, point / unit, x)
    j = min(max(int(u), 1), size - 3)
    v0, v1, v2, v3 = values[start + j - 1], values[start + j], values[start + j + 1], values[start + j + 2]
    c2, c3 = (v0 + v2) * 0.5 - v1, (v3 - v0 + 3 * (v1 - v2)) * (1 / 6)
    c1, f, e = v2 - v1 - c2 - c3, u - j, unit / step
    above = -(c1 + c2 * (2 * f + e) + c3 * (3 * f * (f + e) + e * e)) / step
    loss = v1 + f * (c1 + f * (c2 + f * c3)) - above * (x - point)
    return loss, min(max(above, 0.0), 1.0), (2 * c2 + 6 * c3 * f) / (step * step)


@partial(inner, forceinline=False)
def _near_nothing(row: np.void, loss: float, unit: float, j: float, x: float) -> tuple[float, float, float]:
    """``at`` within the first step of a lumpy table, which is too steep for a cubic. ``loss`` is that at its end.

    The stock that is left grows as a power of the units held, from the chance of no demand at one unit.
    """
    mean, nothing, units = row["mean"], row["nothing"], row["step"] / unit
    power = max(math.log(max((loss - mean) / unit + units, 1e-300) / nothing) / math.log(units), 1.0)
    left = nothing * j**power
    below = min(nothing * (j + 1) ** power - left, 1.0)
    density = below * (power - 1) / ((j + 1) * unit)
    return mean - x + left * unit + below * (x - j * unit), 1 - below, density


@inner
def span(sums: Sums, m: int) -> tuple[float, float]:
    """The values between which the m-th distribution lies, but for a negligible part or one beyond the reach."""
    row = sums.rows[m]
    if sums.unit == 0:
        return row["mean"] - 7.5 * row["step"], row["mean"] + 7.5 * row["step"]
    return row["origin"], row["origin"] + (row["size"] - 1) * row["step"]
