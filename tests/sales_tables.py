"""Small sales histories for the tests of cleaning and forecasting."""

import numpy as np
import pandas as pd
import pytest
from places import SHARED

from jrp_buyer.sales.history import NUMBERED, History

REAL = SHARED / "real"
needs_real_data = pytest.mark.skipif(not REAL.is_dir(), reason="the real sales data is not beside the checkout")
WEEK = np.array([0.6, 0.7, 0.8, 1.0, 1.3, 1.8, 0.8])


def sales(series, start="2024-01-01", freq="D"):
    """A long table from {item: quantities}. NaN is a missing row."""
    wide = pd.DataFrame(series, dtype=float)
    wide.insert(0, "date", pd.date_range(start, periods=len(wide), freq=freq))
    return wide.melt("date", var_name="item", value_name="quantity").dropna()


def numbered(demand):
    return History(tuple(f"item {n}" for n in range(len(demand))), np.asarray(demand, float), 1, NUMBERED)


def notes(table):
    return " ".join(table.attrs["notes"])
