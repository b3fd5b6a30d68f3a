"""Import paths of earlier releases, which keep working: one table, and the import hook that reads it."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

MOVED = {
    "adapting": "jrp_lib.policy_comparison",
    "backtest": "jrp_buyer.ordering.backtest",
    "carry_over": "jrp_lib.costing.carry_over",
    "compiled": "jrp_lib.runtime.compiled",
    "evaluate": "jrp_lib.costing.evaluation",
    "files": "jrp_lib jrp_buyer.reports.csv_files",
    "files.demands": "jrp_buyer.tables.demands",
    "files.history": "jrp_buyer.tables.history",
    "files.items": "jrp_buyer.tables.items jrp_buyer.tables.calendars",
    "files.layouts": "jrp_buyer.tables.layouts jrp_buyer.tables.matching",
    "files.numbers": "jrp_buyer.tables.numbers",
    "files.options": "jrp_buyer.tables.options",
    "files.periods": "jrp_buyer.tables.periods",
    "files.plans": "jrp_buyer.reports.plan_files",
    "files.problems": "jrp_buyer.tables.problems",
    "files.publish": "jrp_lib.runtime.publishing",
    "files.reader": "jrp_buyer.tables.reader",
    "files.report": "jrp_buyer.reports.report",
    "files.results": "jrp_buyer.reports.results",
    "files.sources": "jrp_buyer.tables.sources jrp_buyer.tables.limits",
    "files.table": "jrp_buyer.tables.table",
    "files.text": "jrp_buyer.tables.text",
    "files.views": "jrp_buyer.reports.plan_tables",
    "files.workbook": "jrp_buyer.reports.workbook",
    "files.writing": "jrp_buyer.reports.csv_files",
    "forecasting": "jrp_buyer.sales.forecasting",
    "history": "jrp_buyer.sales.history",
    "parallel": "jrp_lib.runtime.parallel",
    "parameters": "jrp_lib.runs.parameters",
    "plots.backtest": "jrp_buyer.reports.figures",
    "propagate": "jrp_lib.costing.joint_state",
    "replay": "jrp_buyer.ordering.replay",
    "resources": "jrp_lib.runtime.resources",
    "runner": "jrp_lib.runs.execution",
    "simulate": "jrp_lib.costing.simulation",
    "smoothing": "jrp_buyer.sales.smoothing",
    "solvers": "jrp_lib.methods",
    "solvers.adaptive": "jrp_lib.engine.adaptive",
    "solvers.backend": "jrp_lib.paper.milp_solver",
    "solvers.baselines": "jrp_lib.engine.baselines",
    "solvers.calendars": "jrp_lib.paper.shortest_paths jrp_lib.engine.calendar_beam",
    "solvers.choose": "jrp_lib.methods jrp_lib.engine.plans",
    "solvers.common": "jrp_lib.runtime.stopping jrp_lib.solution",
    "solvers.cycles": "jrp_lib.paper.cycles",
    "solvers.formulation": "jrp_lib.paper.formulation",
    "solvers.grid": "jrp_lib.engine.policy_iteration",
    "solvers.local_search": "jrp_lib.engine.local_search",
    "solvers.milp": "jrp_lib.paper.milp",
    "solvers.path": "jrp_lib.paper.path_milp",
    "solvers.piecewise": "jrp_lib.paper.piecewise",
    "solvers.refit": "jrp_lib.engine.refit",
    "solvers.repair": "jrp_lib.engine.repair",
    "solvers.scenarios": "jrp_lib.paper.scenarios",
    "solvers.schedules": "jrp_lib.engine.adaptive_policy",
    "solvers.sdp": "jrp_lib.paper.dynamic_program",
    "solvers.search": "jrp_lib.engine.calendar_search",
    "solvers.sigma": "jrp_lib.paper.sigma",
    "solvers.single_arc": "jrp_lib.paper.single_arc",
    "solvers.split_bound": "jrp_lib.engine.split_bound",
    "solvers.static": "jrp_lib.paper.static_orders",
    "sums": "jrp_lib.costing.loss_tables jrp_lib.costing.summing",
}
"""For each old module under ``jrp_lib``, the modules that hold its names now."""
RENAMED = {"solvers.path.solve": "jrp_lib.engine.plans:path", "solvers.search.solve": "jrp_lib.engine.plans:search"}
"""The names that changed as they moved."""


class _OldModule(ModuleType):
    """Stands for an old module, and looks each name up where it lives now."""

    def __getattr__(self, name: str) -> Any:
        old = self.__name__.removeprefix("jrp_lib.")
        if f"{old}.{name}" in RENAMED:
            return resolve_name(RENAMED[f"{old}.{name}"])
        if f"{old}.{name}" in MOVED:
            return import_module(f"{self.__name__}.{name}")
        if name == "__all__":
            return [name for name in dir(self) if not name.startswith("_")]
        if not name.startswith("__"):
            for home in map(import_module, MOVED[old].split()):
                if hasattr(home, name):
                    return getattr(home, name)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        homes = MOVED[self.__name__.removeprefix("jrp_lib.")].split()
        return sorted({name for home in homes for name in dir(import_module(home))})


class _Importer(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        return ModuleSpec(name, self, is_package=True) if package == "jrp_lib" and old in MOVED else None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _OldModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """There is no code to run."""


def install() -> None:
    """Make the old paths importable."""
    sys.meta_path.insert(0, importer := _Importer())
    for name in "jrp_lib.evaluate", "jrp_lib.simulate":  # loading these would hide the functions of the same names
        sys.modules[name] = module_from_spec(ModuleSpec(name, importer))
