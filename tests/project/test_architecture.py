"""Imports run one way, through the layers that docs/architecture.md lists, in both packages."""

import ast
import re
from graphlib import TopologicalSorter

import pytest
from places import ROOT

import jrp_buyer
import jrp_lib

TABLE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").split("## Layers")[1].split("## ")[0]
ROWS = [line.split("|")[1:3] for line in TABLE.splitlines() if line.startswith("| `jrp_")]
LAYER = {
    f"{package.strip(' `')}.{name.strip('/').replace('/', '.')}": depth
    for depth, (package, names) in enumerate(ROWS)
    for name in re.findall(r"`([\w/]+)`", names)
}
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(ROOT.glob("jrp_*/**/*.py"))
}
FRONT_DOORS = {"jrp_lib", "jrp_buyer"}


def imported(module):
    """The project's modules that this one imports, at its top or inside a function."""
    found = set()
    for node in ast.walk(ast.parse(SOURCES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            inner = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in SOURCES else node.module for name in inner}
    return {name for name in found if name.partition(".")[0] in FRONT_DOORS}


def layer(module):
    return LAYER[max((name for name in LAYER if f"{module}.".startswith(f"{name}.")), key=len)]


@pytest.mark.parametrize("module", sorted(set(SOURCES) - FRONT_DOORS))
def test_imports_point_towards_the_vocabulary(module):
    names = imported(module)
    assert names <= set(SOURCES) - FRONT_DOORS, "the source uses no front door, and no path of an earlier release"
    assert {name for name in names if layer(name) > layer(module)} == set()


def test_no_modules_import_each_other_in_a_circle():
    order = list(TopologicalSorter({module: imported(module) for module in SOURCES}).static_order())
    assert order.index("jrp_lib.plots.plan") < order.index("jrp_lib.solution")


def test_only_the_command_and_the_front_door_know_both_packages():
    knowing = {module for module in SOURCES if any(name.startswith("jrp_buyer") for name in imported(module))}
    assert {module for module in knowing if module.startswith("jrp_lib")} == {"jrp_lib", "jrp_lib.cli"}


@pytest.mark.parametrize("package", [jrp_lib, jrp_buyer])
def test_every_public_name_exists_has_a_type_and_is_in_the_manual(package):
    manual = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    typed = re.findall(r"from (\S+) import (\w+) as \2", SOURCES[package.__name__].read_text(encoding="utf-8"))
    assert sorted(name for _, name in typed) == package.__all__
    for module, name in typed:
        assert getattr(package, name).__module__ == module
        assert re.search(rf"[`.]{name}\b", manual), name
