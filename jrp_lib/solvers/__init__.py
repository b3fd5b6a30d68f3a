"""The methods, a file each, and ``solve``, which chooses among them."""

from jrp_lib.solvers.choose import METHODS, solve

__all__ = ["METHODS", "solve"]
