"""Tables in, plans and reports out: the only code that knows file formats."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jrp_lib.files.history import read_history
    from jrp_lib.files.writing import write_demand

__all__ = ["read_history", "write_demand"]

_MODULES = {"read_history": "history", "write_demand": "writing"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that ``jrp --help`` and ``jrp run`` need not wait for pandas."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
