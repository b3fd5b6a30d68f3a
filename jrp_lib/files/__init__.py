"""Tables in, plans and reports out: the only code that knows file formats."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jrp_lib.files.history import read_history
    from jrp_lib.files.plans import load_plan, save_plan
    from jrp_lib.files.problems import read_problem
    from jrp_lib.files.results import write_results
    from jrp_lib.files.views import orders_now
    from jrp_lib.files.writing import write_demand

__all__ = ["load_plan", "orders_now", "read_history", "read_problem", "save_plan", "write_demand", "write_results"]

_MODULES = {
    "load_plan": "plans",
    "save_plan": "plans",
    "read_problem": "problems",
    "read_history": "history",
    "write_demand": "writing",
    "orders_now": "views",
    "write_results": "results",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that ``jrp --help`` and ``jrp run`` need not wait for pandas."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
