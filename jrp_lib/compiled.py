"""How numeric kernels are compiled, and run over the items on all cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from numba import njit

Task = TypeVar("Task")
Result = TypeVar("Result")

kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "nsz"})
"""Compile on first use and keep the result on disk. Kernels release the GIL, so threads run them side by side."""


def each(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """``[function(task) for task in tasks]``, on threads when there are enough tasks to repay them."""
    if len(tasks) < 16:
        return [function(task) for task in tasks]
    size = min(len(tasks) // 16, 32)
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
    try:
        chunks = [tasks[start : start + size] for start in range(0, len(tasks), size)]
        return [result for chunk in pool.map(lambda chunk: [function(t) for t in chunk], chunks) for result in chunk]
    finally:
        pool.shutdown(cancel_futures=True)  # Ctrl-C need not wait for the queue
