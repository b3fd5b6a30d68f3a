"""The examples in the README and the API page run as they are written, and the book builds."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest
from places import ROOT


def fences(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def python(*arguments, folder):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, f"{arguments}\n{done.stdout}{done.stderr}"


@pytest.fixture
def folder(tmp_path):
    """A stand-in for the checkout, with the data that the examples read."""
    shutil.copytree(ROOT / "data", tmp_path / "data")
    return tmp_path


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_the_python_examples_run(page, folder):
    examples = fences(page, "python")
    assert examples
    (folder / "examples.py").write_text("\n".join(examples), encoding="utf-8")
    python("examples.py", folder=folder)


@pytest.mark.parametrize(("page", "which"), [("README.md", ""), ("docs/commands.md", "(order|backtest)")])
def test_the_commands_run(page, which, folder):
    lines = "".join(fences(page, "sh")).replace("\\\n", " ").splitlines()
    commands = [shlex.split(line, comments=True)[1:] for line in lines if re.match(rf"(\.venv/bin/)?jrp {which}", line)]
    assert commands
    for arguments in commands:
        python("-m", "jrp_lib", *arguments, folder=folder)
        if "--out" in arguments:
            assert (folder / arguments[arguments.index("--out") + 1]).exists()


def test_the_book_builds_without_broken_links_and_needs_no_internet(tmp_path):
    python("-m", "sphinx", "--quiet", "--fail-on-warning", "--conf-dir", "docs", ".", tmp_path / "book", folder=ROOT)
    contents = (tmp_path / "book" / "index.html").read_text(encoding="utf-8")
    for source in [*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("docs/*.md")]:
        page = source.relative_to(ROOT).with_suffix(".html")
        assert f'href="{page.as_posix()}"' in contents
        html = (tmp_path / "book" / page).read_text(encoding="utf-8")
        assert re.findall(r'<(?:script|link|img)[^>]*(?:src|href)="(?:https?:)?//[^"]*', html) == []
        if source.suffix == ".ipynb":
            assert re.search(r"<summary[^>]*>\s*(<p[^>]*>)?Solution<", html)
    assert (tmp_path / "book" / "_static" / "mathjax" / "tex-chtml.js").is_file()
