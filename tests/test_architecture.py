"""Imports run one way, through the layers that docs/architecture.md lists."""

import ast
import re
from pathlib import Path

import pytest

import jrp_lib

ROOT = Path(__file__).parents[1]
TABLE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").split("## Layers")[1].split("## ")[0]
ROWS = [line.split("|")[2] for line in TABLE.splitlines() if line.startswith("|")]
LAYER = {name: depth for depth, row in enumerate(ROWS) for name in re.findall(r"`(\w+)/?`", row)}
SOURCES = sorted(set((ROOT / "jrp_lib").rglob("*.py")) - set((ROOT / "jrp_lib").glob("__*")))


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                package, *rest = ".".join(filter(None, [getattr(node, "module", ""), alias.name])).split(".")
                if package == "jrp_lib" and rest:
                    yield rest[0]


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.relative_to(ROOT).as_posix())
def test_imports_point_towards_the_vocabulary(path):
    own = path.relative_to(ROOT / "jrp_lib").parts[0].removesuffix(".py")
    upward = {name for name in imported(path) if LAYER[name] > LAYER[own]}
    assert upward == ({"plots"} if own == "solution" else set())


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for name in jrp_lib.__all__:
        assert callable(getattr(jrp_lib, name))
        assert re.search(rf"[`.]{name}\b", manual), name
