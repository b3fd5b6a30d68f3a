"""The lists of dependencies agree with each other and with the code, and the wheel works away from the checkout."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile
from importlib.metadata import packages_distributions, requires
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from places import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]


def test_the_conda_environment_matches_pyproject():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text(encoding="utf-8"))
    python = "python=" + PROJECT["requires-python"].removeprefix(">=")  # the one form that repo2docker reads
    assert environment["dependencies"] == [python, *PROJECT["dependencies"], *EXTRAS["lab"], "pip", {"pip": ["-e ."]}]


def test_every_dependency_is_pinned_to_a_version_that_pyproject_allows():
    lines = (ROOT / "requirements.txt").read_text(encoding="utf-8").splitlines()
    pins = {}
    for pin in (Requirement(line) for line in lines if not line.startswith("#")):
        (exact,) = pin.specifier
        assert exact.operator == "=="
        pins[pin.name] = exact.version
    for wanted in map(Requirement, sum(EXTRAS.values(), PROJECT["dependencies"])):
        assert pins[canonicalize_name(wanted.name)] in wanted.specifier


def test_our_lower_bounds_meet_what_pandas_asks_of_its_optional_packages():
    """pip does not enforce these, and pandas refuses an older version only when it comes to use it."""
    lowest = {wanted.name: next(iter(wanted.specifier)).version for wanted in map(Requirement, PROJECT["dependencies"])}
    shared = [asked for asked in map(Requirement, requires("pandas")) if asked.name.lower() in lowest]
    assert {"openpyxl", "xlsxwriter"} <= {asked.name.lower() for asked in shared}
    assert [str(asked) for asked in shared if lowest[asked.name.lower()] not in asked.specifier] == []


def test_the_oldest_xdist_allowed_knows_our_options():
    (xdist,) = (wanted for wanted in map(Requirement, EXTRAS["test"]) if wanted.name == "pytest-xdist")
    assert "3.7.0" not in xdist.specifier  # --no-loadscope-reorder came with 3.8


def test_every_package_that_the_library_imports_is_declared():
    imported = set()
    for path in ROOT.glob("jrp_*/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                imported.add(node.module.partition(".")[0])
    providers = packages_distributions()
    needed = {
        canonicalize_name(providers[name][0]) for name in imported - sys.stdlib_module_names - {"jrp_lib", "jrp_buyer"}
    }
    assert needed <= {canonicalize_name(Requirement(text).name) for text in PROJECT["dependencies"] + EXTRAS["dask"]}


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))["version"] == PROJECT["version"]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def files_under(folder):
    return {path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts}


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
def test_make_leaves_bytecode_where_python_would_keep_none(tmp_path):
    for name in ".venv/bin/python", ".venv/lib/package/module.py", "requirements.txt", "pyproject.toml":
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch(0o755)
    (tmp_path / ".venv/bin/python").write_text(f'#!/bin/sh\n[ "$2" = pip ] || exec "{sys.executable}" "$@"')
    there = {"cwd": tmp_path, "env": os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "PYTHON": sys.executable}}
    run("make", "--file", ROOT / "Makefile", ".venv/.installed", **there)
    assert list(tmp_path.glob(".venv/lib/package/__pycache__/module.*.pyc"))


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def test_the_wheel_carries_the_library_the_notebooks_and_the_data(wheel):
    bundled = [*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("data/**/*.*")]
    expected = {f"jrp_lib/_bundled/{path.relative_to(ROOT).as_posix()}" for path in bundled}
    expected |= {
        path.relative_to(ROOT).as_posix() for path in files_under(ROOT / "jrp_lib") | files_under(ROOT / "jrp_buyer")
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in expected if "/." not in name} <= set(archive.namelist())


def install(wheel, prefix):
    """Make an environment that holds the wheel, and return its Python."""
    venv.create(prefix, symlinks=os.name != "nt")
    paths = {name: Path(path) for name, path in sysconfig.get_paths("venv", {"base": str(prefix)}).items()}
    python = paths["scripts"] / ("python.exe" if os.name == "nt" else "python")
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-index", "--no-deps", "--no-compile", wheel)
    # Borrow the dependencies instead of downloading them again. This does not bring the editable checkout along.
    (paths["purelib"] / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return python


def away_from_the_checkout(folder):
    hidden = ("JRP_OUT", "PYTHONPATH", "MYPYPATH")
    return {"cwd": folder, "env": {name: value for name, value in os.environ.items() if name not in hidden}}


USERS_SCRIPT = """\
import jrp_lib as jrp
from jrp_buyer.ordering.backtest import backtest

problem = jrp.read_problem("items.csv", "demand.csv", joint_cost=60)
solution = jrp.solve(problem)
reveal_type(problem)  # jrp_lib.problem.Problem"
reveal_type(solution.plan)  # jrp_lib.policy.Plan"
reveal_type(solution.expected_cost)  # float"
reveal_type(backtest)  # problem: jrp_lib.problem.Problem
jrp.slove(problem)  # [attr-defined]
solution.expected_costs  # [attr-defined]
jrp.solve("items.csv")  # [arg-type]
jrp.simulate(problem, solution.policy, replication=10)  # [call-arg]
"""


def test_mypy_gives_a_users_script_the_installed_wheels_types(wheel, tmp_path):
    python = install(wheel, tmp_path / "environment")
    (tmp_path / "script.py").write_text(USERS_SCRIPT)
    slow = "cvxpy.*,jinja2.*,matplotlib.*,numba.*,numpy.*,pandas.*,scipy.*"  # and none of the script's business
    (tmp_path / "mypy.ini").write_text(f"[mypy]\n[mypy-{slow}]\nfollow_imports = skip\nfollow_imports_for_stubs = true")
    command = [sys.executable, "-m", "mypy", "--python-executable", python, "script.py"]
    report = subprocess.run(command, capture_output=True, text=True, **away_from_the_checkout(tmp_path)).stdout
    said = dict(re.findall(r"^script\.py:(\d+): (?:error|note: Revealed)(.*)", report, re.MULTILINE))
    lines = enumerate(USERS_SCRIPT.splitlines(), start=1)
    expected = {str(number): line.partition("  # ")[2] for number, line in lines if "  # " in line}
    assert said.keys() == expected.keys(), report
    assert all(expected[number] in said[number] for number in expected), report


def test_the_installed_wheel_plans_and_runs_from_a_path_with_spaces_and_accents(wheel, tmp_path):
    home = tmp_path / "Équipe d'achats {2026}"
    prefix, desk = home / "environnement isolé", home / "mes données"
    python = install(wheel, prefix)
    desk.mkdir()
    shutil.copy(ROOT / "data" / "sample" / "items.csv", desk / "mes articles.csv")
    shutil.copy(ROOT / "data" / "sample" / "demand.csv", desk / "prévisions.csv")
    (desk / "paramètres.yaml").write_text("items: mes articles.csv\ndemand: prévisions.csv", encoding="utf-8")
    there = away_from_the_checkout(desk)
    assert run(python, "-c", "import jrp_lib; print(jrp_lib.__file__)", **there).startswith(str(prefix))
    before = files_under(home)

    jrp = python.parent / "jrp"
    run(jrp, "plan", "mes articles.csv", "prévisions.csv", "--joint-cost", "75", "--out", "résultats/plan", **there)
    run(jrp, "order", "mes articles.csv", "--demand", "prévisions.csv", "--out", "résultats/ordre", **there)
    run(jrp, "run", "09", "-f", "paramètres.yaml", "-p", "joint_cost", "75", "--out", "résultats/run", **there)

    results = desk / "résultats"
    assert files_under(home) == before | files_under(results)
    assert (results / "plan" / "plan.csv").read_bytes() == (results / "run" / "plan" / "plan.csv").read_bytes()
    assert list(results.glob("run/figures/09_*.png"))
    record = json.loads((results / "run" / "09_plan_your_own.run.json").read_text())
    assert (record["parameters"]["joint_cost"], record["versions"]["jrp-lib"]) == (75, PROJECT["version"])
