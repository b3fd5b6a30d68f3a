"""The stochastic joint replenishment problem: describe it, solve it, and check the answer.

Names are imported on first use, so that ``jrp --help`` loads no solver.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_EXPORTS = {
    "errors": ["InputError", "JRPError", "LimitError", "SolverError"],
    "demand": ["NegativeBinomial", "Normal", "Poisson", "Tabulated"],
    "problem": ["Item", "Problem"],
    "policy": ["Plan", "Policy"],
    "evaluate": ["evaluate"],
    "simulate": ["compare", "simulate"],
    "solution": ["Solution"],
    "solvers": ["solve"],
    "files": ["load_plan", "orders_now", "read_history", "read_problem", "save_plan", "write_results"],
    "forecasting": ["forecast"],
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'jrp_lib' has no attribute {name!r}")
    return getattr(import_module(f"jrp_lib.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return __all__


class _Package(ModuleType):
    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the modules evaluate and simulate must not hide the functions of the same names.
        if not (name in _HOME and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
