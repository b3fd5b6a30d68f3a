"""The buyer's application: from spreadsheets to orders. It is built on ``jrp_lib``.

Names are imported on first use, so that ``jrp --help`` loads no solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jrp_buyer.ordering.advice import Advice as Advice
    from jrp_buyer.ordering.advice import order as order
    from jrp_buyer.ordering.scores import Trial as Trial
    from jrp_buyer.ordering.trial import backtest as backtest
    from jrp_buyer.reports.order_files import write_order as write_order
    from jrp_buyer.reports.trial_files import write_backtest as write_backtest
else:  # hidden from type checkers, which would take any misspelt name for granted
    _HOME = {
        "Advice": "jrp_buyer.ordering.advice",
        "order": "jrp_buyer.ordering.advice",
        "Trial": "jrp_buyer.ordering.scores",
        "backtest": "jrp_buyer.ordering.trial",
        "write_order": "jrp_buyer.reports.order_files",
        "write_backtest": "jrp_buyer.reports.trial_files",
    }
    __all__ = sorted(_HOME)

    def __getattr__(name: str) -> object:
        if name not in _HOME:
            raise AttributeError(f"module 'jrp_buyer' has no attribute {name!r}")
        return getattr(import_module(_HOME[name]), name)

    def __dir__() -> list[str]:
        return __all__
