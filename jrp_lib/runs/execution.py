"""``jrp run``: execute notebooks with papermill, and record what each run was given and what it found."""

import difflib
import json
import logging
import os
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from papermill.engines import papermill_engines
from papermill.execute import raise_for_execution_errors

from jrp_lib.errors import InputError, JRPError, LimitError
from jrp_lib.runs.parameters import convert, declared, given
from jrp_lib.runs.results import Value, recorded
from jrp_lib.runtime.publishing import publishing, versions
from jrp_lib.runtime.resources import locate

# Papermill warns of parameters that its line-by-line parser misses. We check the names ourselves.
logging.getLogger("papermill").addHandler(logging.NullHandler())


def run_notebooks(
    names: Iterable[str], parameters: Iterable[tuple[str, str]] | None, parameter_file: Path | None, out: Path
) -> None:
    """Execute notebooks into ``out``: for each an executed copy, a record of the run, and the files that it writes.

    ``parameters`` are the (name, text) pairs of ``-p``. Each notebook gets those that it declares. Results appear only
    if every notebook succeeds; a long study's checkpoints alone are written as it goes.
    """
    paths = find_notebooks(names)
    values = given(parameters or (), parameter_file)
    defaults = {path: declared(read_notebook(path), path.stem) for path in paths}
    refuse_unknown(values, defaults)
    chosen = {
        path: {name: convert(name, values[name], default) for name, default in defaults[path].items() if name in values}
        for path in paths
    }
    out = Path(out).resolve()
    if any(out == path.parent for path in paths):
        raise InputError(f"The results would overwrite the notebooks in {out}. Choose another folder for --out.")

    with publishing(out) as stage:
        for number, path in enumerate(paths, start=1):
            settings = f" with {', '.join(chosen[path])}" if chosen[path] else ""
            print(f"[{number}/{len(paths)}] {path.stem}{settings}", flush=True)
            run_into(stage, path, chosen[path], out / "checkpoints", progress=sys.stderr.isatty())
    print(f"Results are in {out}")


def run_into(folder: Path, path: Path, chosen: Mapping[str, Any], checkpoints: Path, **options: Any) -> None:
    """Run one notebook, and leave its executed copy, its record and its files in ``folder``."""
    values = effective(path, chosen)
    with tempfile.TemporaryDirectory() as scratch:
        log = Path(scratch, "results")
        environment = {"JRP_OUT": str(folder), "JRP_CHECKPOINTS": str(checkpoints), "JRP_RESULTS": str(log)}
        nbformat.write(execute(path, chosen, environment, **options), folder / path.name)
        record = json.dumps(_record(path, values, recorded(log)), indent=2, default=repr)
    (folder / f"{path.stem}.run.json").write_text(record + "\n", encoding="utf-8")


def effective(path: Path, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """The values that a run will see. Papermill keeps those of an earlier run, unless it is given any new one."""
    notebook = read_notebook(path)
    injected = chosen or declared(notebook, path.stem, "injected-parameters")
    return {**declared(notebook, path.stem), **injected}


def find_notebooks(names: Iterable[str]) -> list[Path]:
    """The project's notebooks by number or name, or anyone's by path. No names means all of the project's."""
    own = sorted(locate("notebooks").glob("*.ipynb"))
    found: dict[str, Path] = {}
    for name in names:
        if name.endswith(".ipynb") and Path(name).is_file():
            matches = [Path(name).resolve()]
        else:
            matches = [path for path in own if name in (path.name, path.stem) or path.stem[:2] == name.zfill(2)]
        if not matches:
            choices = ", ".join(path.stem for path in own)
            raise InputError(f"There is no notebook {name!r}. Give a path, or a number or name from: {choices}.")
        if found.setdefault(matches[0].stem, matches[0]) != matches[0]:
            raise InputError(f"Two notebooks are called {matches[0].name}: run them with different --out folders.")
    return list(found.values()) or own


def read_notebook(path: Path) -> NotebookNode:
    """A notebook, in the current format."""
    try:
        return nbformat.read(path, as_version=4)
    except (OSError, ValueError, AttributeError, nbformat.ValidationError) as error:
        raise InputError(f"Cannot read {path} as a notebook: {error}") from None


def execute(
    path: Path,
    values: Mapping[str, Any],
    environment: Mapping[str, str],
    *,
    progress: bool = False,
    cwd: Path | None = None,
    starts: int = 3,
) -> NotebookNode:
    """Run a notebook in ``cwd`` or here, with these parameters and further environment variables. Writes nothing.

    Another process may take a kernel's port first, so one that ran no cell gets up to so many ``starts``.
    """
    # A node in and no path out: papermill would pass paths through str.format, and take some for URLs.
    prepared = papermill.execute_notebook(
        read_notebook(path), None, dict(values), kernel_name="python3", language="python", prepare_only=True
    )
    started: list[NotebookNode] = []
    with tempfile.TemporaryDirectory() as profile:  # keeps the user's IPython start-up files and history out of it
        try:
            notebook = papermill_engines.execute_notebook_with_engine(
                None,
                prepared,
                kernel_name="python3",
                kernel_manager_class=_kernel_manager({**environment, "IPYTHONDIR": profile}),
                resources={"metadata": {"path": cwd}},
                progress_bar=progress and {"desc": path.stem, "leave": False},
                stderr_file=sys.stderr,
                coalesce_streams=True,
                extra_arguments=["--log-level=CRITICAL"],  # else shutting down sometimes logs a KeyboardInterrupt
                on_cell_start=lambda cell, cell_index: started.append(cell),
            )
            # Left to itself, papermill also fails a run for an error that the cell's tag announces.
            must_pass = [cell for cell in notebook.cells if "raises-exception" not in cell.metadata.tags]
            raise_for_execution_errors(nbformat.v4.new_notebook(cells=must_pass), None)
            return notebook
        except papermill.PapermillExecutionError as error:
            if error.ename in (InputError.__name__, LimitError.__name__):
                raise InputError(f"{_place(path, started)}: {error.evalue}") from None
            code = "".join(f"\n    {line}" for line in error.source.splitlines())
            raise JRPError(f"{_place(path, started)} failed with {error.ename}: {error.evalue}{code}") from None
        except DeadKernelError:
            raise JRPError(f"{_place(path, started)}: Python was killed, perhaps for want of memory.") from None
        except RuntimeError as error:
            if starts > 1 and not started:
                return execute(path, values, environment, progress=progress, cwd=cwd, starts=starts - 1)
            raise JRPError(f"Notebook {path.stem} could not be run: {error}. Try again.") from error


def refuse_unknown(names: Iterable[str], defaults: Mapping[Path, Mapping[str, Any]]) -> None:
    """Papermill would only warn of a name that no notebook has, and paste it in as code."""
    known = list(dict.fromkeys(name for of_one in defaults.values() for name in of_one))
    for name in names:
        if name not in known:
            guess = "".join(f" Did you mean {close}?" for close in difflib.get_close_matches(name, known, n=1))
            listing = "".join(f"\n  {path.stem}: {', '.join(of_one) or 'none'}" for path, of_one in defaults.items())
            raise InputError(f"Unknown parameter {name!r}.{guess} The parameters are:{listing}")


def _record(path: Path, values: Mapping[str, Any], results: Mapping[str, Value]) -> dict[str, Any]:
    return {
        "format_version": 1,
        "notebook": path.stem,
        "parameters": values,
        "seed": values.get("seed"),
        "results": results,
        "versions": versions(),
    }


def _kernel_manager(environment: Mapping[str, str]) -> type[AsyncKernelManager]:
    """A manager that starts this very interpreter, whichever kernels the user has registered."""
    inherited = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}  # it would hide figures

    class Manager(AsyncKernelManager):
        def start_kernel(self, *arguments: Any, **options: Any) -> Any:
            self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
            self.transport_encryption = "auto"
            return super().start_kernel(*arguments, env={**inherited, **environment}, **options)

    return Manager


def _place(path: Path, started: Sequence[NotebookNode]) -> str:
    """Name the last cell that was started, as a reader would find it in the notebook."""
    cells = [cell for cell in started if "injected-parameters" not in cell.metadata.tags]
    prose = (line for cell in cells if cell.cell_type == "markdown" for line in cell.source.splitlines())
    headings = [line.lstrip("# ") for line in prose if line.startswith("#")]
    return f"Notebook {path.stem}, cell {len(cells)}" + (f' (under "{headings[-1]}")' if headings else "")
