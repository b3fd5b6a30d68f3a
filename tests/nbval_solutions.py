"""A pytest plugin that has nbval run each notebook's folded solutions after its last cell, in the same kernel."""

import os
import re
import tempfile
from collections import defaultdict

import nbformat
import pytest


def solutions(notebook):
    """The Python code of each folded solution, in order."""
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    folded = re.findall(r"<details>.*?</details>", prose, re.DOTALL)
    return ["\n".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)) for text in folded]


def pytest_configure(config):
    """Keep what kernels and tests write out of the checkout, and the user's settings out of the kernels."""
    scratch = tempfile.TemporaryDirectory()
    config.add_cleanup(scratch.cleanup)
    os.environ["JRP_OUT"] = os.environ["IPYTHONDIR"] = scratch.name
    os.environ.pop("MPLBACKEND", None)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    from nbval.plugin import IPyNbCell, IPyNbFile  # not before pytest has loaded it as a plugin

    report = yield
    if isinstance(collector, IPyNbFile) and report.passed:
        for number, code in enumerate(solutions(collector.nb), start=1):
            cell = nbformat.v4.new_code_cell(code)
            report.result.append(
                IPyNbCell.from_parent(
                    collector,
                    name=f"Solution {number}",
                    cell_num=len(report.result),
                    cell=cell,
                    options=defaultdict(bool),
                )
            )
    return report
