"""`jrp run`: what reaches a notebook, where results go, and what a failure says."""

import json
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from jrp_lib.cli import main
from jrp_lib.errors import InputError, JRPError
from jrp_lib.runs import execution
from jrp_lib.runs.execution import execute, find_notebooks, run_notebooks
from jrp_lib.runs.parameters import convert, given


def write_notebook(path, parameters, *code):
    cells = [
        new_markdown_cell("# Title\n\n## The question"),
        new_code_cell(parameters, metadata={"tags": ["parameters"]}),
        *map(new_code_cell, code),
    ]
    nbformat.write(new_notebook(cells=cells), path)
    return str(path)


def files_under(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def from_flag(text, default):
    return convert("x", given([("x", text)], None)["x"], default)


def from_file(folder, content, default):
    (folder / "p.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return convert("x", given([], folder / "p.yaml")["x"], default)


MEANINGS = [
    ("007", "", "007"),
    ("2024", "", "2024"),
    ("1.50", "", "1.50"),
    ("true", "", "true"),
    ("random:3:8:1", "two_items", "random:3:8:1"),
    ("007", None, "007"),
    ("no", None, "no"),
    ("12:30", None, "12:30"),
    ("2026-01-05", None, "2026-01-05"),
    ("1_000", None, "1_000"),
    ("all", [1], "all"),
    ("007", 0, 7),
    ("-3", 0, -3),
    ("1e5", 10, 100_000),
    ("2.5", 10, 2.5),
    ("1e-3", 0.1, 0.001),
    ("1e-3", None, 0.001),
    ("12345678901234567891", 0, 12345678901234567891),
    ("true", False, True),
    ("False", True, False),
    ("null", 1, None),
    ("None", None, None),
    ("[1,2]", [3], [1, 2]),
    ("[1e-3, 007, '5', [true]]", None, [0.001, "007", "5", [True]]),
    ("{K: 5, items: [{name: 007}]}", "two_items", {"K": 5, "items": [{"name": "007"}]}),
    ('{"north":45,"south":1e2}', 45, {"north": 45, "south": 100.0}),
]


@pytest.mark.parametrize(("text", "default", "meant"), MEANINGS)
def test_a_value_means_the_same_as_a_flag_and_in_a_file(tmp_path, text, default, meant):
    assert repr(from_flag(text, default)) == repr(meant)  # repr tells 1 from 1.0 and True
    assert repr(from_file(tmp_path, f"x: {text}", default)) == repr(meant)


@pytest.mark.parametrize("text", ["[draft] items.csv", "{a}.csv", "[a]: b", "[1] # b", "[a]\n", "{plans}", ""])
def test_a_name_with_brackets_is_not_taken_for_a_list(text):
    assert from_flag(text, "") == text


@for_all(st.text().filter(lambda text: not text.endswith(("]", "}"))))
def test_text_stays_text(text):
    assert from_flag(text, "") == text


@pytest.mark.parametrize(
    ("text", "default", "message"),
    [
        ("many", 10, "must be a number"),
        ("1,5", 0.5, "must be a number"),
        ("nan", 0.5, "must be a number"),
        ("1e999", 0.5, "must be a number"),
        ("true", 1, "must be a number"),
        ("", 1, "must be a number"),
        ("no", True, "true or false"),
        ("[1, 2", [1], r"Write a list as \[1, 2\]"),
        ("{a: 1, a: 2}", None, "a is given twice"),
        ("{a:1}", None, "space after each colon"),
    ],
)
def test_a_value_of_the_wrong_kind_is_refused(text, default, message):
    with pytest.raises(InputError, match=message):
        from_flag(text, default)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x: 1\nx: 2", "x is given twice"),
        ("x: [1", "not valid YAML"),
        ("x: café".encode("cp1252"), "UTF-8"),
        ("- 1", "name: value"),
        ("[a]: 1", "name: value"),
        ("x: &loop [*loop]", "contains itself"),
    ],
)
def test_a_bad_parameter_file_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        from_file(tmp_path, content, None)


def test_notebooks_are_found_by_number_or_name(tmp_path, monkeypatch):
    first, third = (Path(write_notebook(tmp_path / name, "")) for name in ("01_a.ipynb", "03_b.ipynb"))
    monkeypatch.setattr(execution, "locate", lambda folder: tmp_path)
    assert find_notebooks([]) == [first, third]
    assert find_notebooks(["03", "3", "03_b", "03_b.ipynb", "1"]) == [third, first]
    with pytest.raises(InputError, match="no notebook '02'.*01_a, 03_b"):
        find_notebooks(["02"])


def test_bad_requests_are_refused_before_anything_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(execution, "execute", lambda *_, **__: pytest.fail("a notebook was run"))
    good = write_notebook(tmp_path / "good.ipynb", "segments = 11  # W = 11")
    computed = write_notebook(tmp_path / "computed.ipynb", "x = range(3)")
    (tmp_path / "broken.ipynb").write_text("not JSON")
    before = files_under(tmp_path)
    out = tmp_path / "out"
    for request, message in [
        (([good], [("segmnts", "3")], None, out), "Did you mean segments"),
        (([good], [("print(1); segments", "3")], None, out), "Unknown parameter"),
        (([good], [("segments", "3"), ("segments", "4")], None, out), "given twice"),
        (([good], None, tmp_path / "absent.yaml", out), "Cannot read the parameter file"),
        (([good, computed], None, None, out), "computed: the parameters cell"),
        (([str(tmp_path / "broken.ipynb")], None, None, out), "Cannot read .* as a notebook"),
        (([good], None, None, tmp_path), "would overwrite the notebooks"),
        (([good], None, None, tmp_path / "good.ipynb" / "out"), "Cannot write"),
    ]:
        with pytest.raises(InputError, match=message):
            run_notebooks(*request)
    assert files_under(tmp_path) == before


REPORT = """
import json, os, pathlib, sys
seen = {"name": name, "sizes": sizes, "seed": seed, "python": sys.executable, "folder": os.getcwd()}
seen["checkpoints"] = os.environ["JRP_CHECKPOINTS"]
pathlib.Path(os.environ["JRP_OUT"], "seen.json").write_text(json.dumps(seen));
"""


def test_a_run_gets_its_values_and_writes_only_under_out(tmp_path, monkeypatch, capfd):
    folder = tmp_path / "mes données {seed} $HOME"
    decoy = tmp_path / "jupyter" / "kernels" / "python3"
    for path in (folder, decoy, tmp_path / "home"):
        path.mkdir(parents=True)
    (decoy / "kernel.json").write_text(
        json.dumps({"argv": ["no-such-python"], "display_name": "", "language": "python"})
    )
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("IPYTHONDIR", raising=False)
    monkeypatch.chdir(folder)
    write_notebook(folder / "a {0}.ipynb", 'name = ""  # K = 0\nsizes = [1]\nseed = 0\nkept = 2.5', REPORT)
    write_notebook(folder / "b.ipynb", "seed = 0", "assert seed == 4 and 'name' not in dir()")
    (folder / "p.yaml").write_text("seed: 3\nsizes: [1e-3, 007]")
    name = '"\\ é\n{x} \U0001f4e6'
    before = files_under(tmp_path)

    run_notebooks(["a {0}.ipynb", "b.ipynb"], [("name", name), ("seed", "4")], Path("p.yaml"), Path("s3 {out}"))

    out = folder / "s3 {out}"
    results = files_under(out)
    assert set(results) == {"a {0}.ipynb", "a {0}.run.json", "b.ipynb", "b.run.json", "seen.json"}
    assert len(files_under(tmp_path)) == len(before) + len(results)
    assert before.items() <= files_under(tmp_path).items()
    values = {"name": name, "sizes": [0.001, "007"], "seed": 4}
    places = {"python": sys.executable, "folder": str(folder), "checkpoints": str(out / "checkpoints")}
    assert json.loads(results["seen.json"]) == values | places
    record = json.loads(results["a {0}.run.json"])
    assert (record["format_version"], record["seed"], record["parameters"]) == (1, 4, values | {"kept": 2.5})
    assert record["versions"]["numpy"] == np.__version__
    assert nbformat.read(out / "b.ipynb", 4).cells[-1].execution_count == 3
    printed = capfd.readouterr()
    assert "[2/2] b with seed" in printed.out
    assert printed.err == ""


RECORD = "from jrp_lib.runs.results import record\nrecord(product=K * h)"


def test_the_record_holds_the_results_and_the_values_that_a_rerun_really_saw(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_notebook(tmp_path / "a.ipynb", "K = 1\nh = 2", RECORD)
    for source, flags, out, values in [
        ("a.ipynb", ["-p", "K", "-1e-3"], "first", {"K": -0.001, "h": 2}),
        ("first/a.ipynb", [], "same", {"K": -0.001, "h": 2}),
        ("first/a.ipynb", ["-p", "h", "5"], "other", {"K": 1, "h": 5}),
    ]:
        assert main(["run", source, *flags, "--out", out]) == 0
        record = json.loads(Path(out, "a.run.json").read_text())
        assert (record["parameters"], record["results"]) == (values, {"product": values["K"] * values["h"]})


@pytest.mark.parametrize("value", ["-1e-3", "-5.", "-draft", "-plan.csv", "-file", "-"])
def test_a_value_may_start_with_a_dash(monkeypatch, value):
    calls = []
    monkeypatch.setattr(execution, "run_notebooks", lambda *arguments: calls.append(arguments))
    assert main(["run", "-p", "a", value, "03", "-p", "b", value, "--out", "out"]) == 0
    assert calls == [(["03"], [["a", value], ["b", value]], None, Path("out"))]


def test_a_forgotten_value_is_still_noticed(capsys):
    assert main(["run", "-p", "a", "--out", "out"]) == 2
    assert "expected 2 arguments" in capsys.readouterr().err


def test_an_announced_error_is_kept_and_does_not_hide_a_real_one(tmp_path):
    path = Path(write_notebook(tmp_path / "a.ipynb", "x = 1", "int('a')", "1 / x"))
    notebook = nbformat.read(path, 4)
    notebook.cells[2].metadata.tags = ["raises-exception"]
    nbformat.write(notebook, path)
    *_, announced, last = execution.execute(path, {}, {}).cells
    assert (announced.outputs[0].ename, last.outputs[0].data["text/plain"]) == ("ValueError", "1.0")
    with pytest.raises(JRPError, match="cell 4 .* ZeroDivisionError"):
        execution.execute(path, {"x": 0}, {})


WRITE = "import os, pathlib\npathlib.Path(os.environ['JRP_OUT'], 'plan.csv').write_text('new')"


@pytest.mark.parametrize(
    ("code", "kind", "message"),
    [
        ("from jrp_lib.errors import LimitError\nraise LimitError('Too big.')", InputError, ": Too big.$"),
        ("1 / 0", JRPError, " failed with ZeroDivisionError: division by zero\n +1 / 0$"),
        ("os._exit(1)", JRPError, ": Python was killed"),
    ],
    ids=["bad input", "fault", "killed"],
)
def test_a_failure_names_its_cell_and_leaves_earlier_results(tmp_path, code, kind, message):
    notebook = write_notebook(tmp_path / "mine.ipynb", "x = 1", WRITE, code, "x")
    out = tmp_path / "out"
    out.mkdir()
    (out / "plan.csv").write_text("earlier")
    with pytest.raises(JRPError, match=r'^Notebook mine, cell 4 \(under "The question"\)' + message) as raised:
        run_notebooks([notebook], [("x", "2")], None, out)
    assert raised.type is kind
    assert files_under(out) == {"plan.csv": b"earlier"}


@pytest.mark.parametrize("failures", [2, 3])
def test_a_kernel_that_dies_as_it_starts_gets_three_tries(failures, tmp_path):
    dying = f"""
import os, pathlib
log = pathlib.Path({str(tmp_path / "starts")!r})
log.open("a").write("x")
if len(log.read_text()) <= {failures}:
    os._exit(1)
"""
    (tmp_path / "sitecustomize.py").write_text(dying)
    nbformat.write(new_notebook(cells=[new_code_cell("print(6 * 7)")]), tmp_path / "a.ipynb")
    if failures < 3:
        assert execute(tmp_path / "a.ipynb", {}, {"PYTHONPATH": str(tmp_path)}).cells[-1].outputs[0].text == "42\n"
    else:
        with pytest.raises(JRPError, match="could not be run"):
            execute(tmp_path / "a.ipynb", {}, {"PYTHONPATH": str(tmp_path)})
    assert (tmp_path / "starts").read_text() == "xxx"
