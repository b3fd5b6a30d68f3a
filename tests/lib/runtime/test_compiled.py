"""Kernels keep their compiled code where they can, and still run where they cannot."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
from jrp_lib.runtime.compiled import inner, kernel

@inner
def square(x):
    return x * x

@kernel
def ratio(x, y):
    return square(x) / y

print(ratio(3.0, 2.0), ratio(1.0, 0.0))
"""


@pytest.mark.parametrize("writable", [True, False])
def test_a_kernel_runs_with_or_without_a_folder_for_its_cache(tmp_path, writable):
    (tmp_path / "script.py").write_text(SCRIPT)
    blocked = tmp_path / "__pycache__"
    if not writable:
        blocked.touch()  # a file in place of the folder stops any user, as permissions do not
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    done = subprocess.run([sys.executable, tmp_path / "script.py"], env=os.environ | homes, capture_output=True)
    assert done.stdout.split() == [b"4.5", b"inf"], done.stderr
    assert len(list(tmp_path.rglob("*.nbi"))) == (1 if writable else 0)  # the kernel's, which holds its inner part
    assert done.stderr.count(b"NUMBA_CACHE_DIR") == (0 if writable else 1)
