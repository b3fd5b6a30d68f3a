"""A pytest plugin, named in pyproject.toml. Unlike tests/conftest.py, it is also loaded when only notebooks are run."""

import os
import tempfile
from functools import partial

import nbval.kernel


def pytest_configure(config):
    """Keep what kernels and tests write out of the checkout, and the user's settings out of the kernels."""
    scratch = tempfile.TemporaryDirectory()
    config.add_cleanup(scratch.cleanup)
    os.environ["JRP_OUT"] = os.environ["IPYTHONDIR"] = scratch.name
    os.environ.pop("MPLBACKEND", None)
    if os.name == "posix":  # kernels that start side by side could pick the same TCP port
        sockets = os.path.join(scratch.name, "kernel")
        nbval.kernel.KernelManager = partial(nbval.kernel.KernelManager, transport="ipc", ip=sockets)
