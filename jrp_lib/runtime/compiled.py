"""How numeric kernels are compiled, and run over the items on all cores."""

import logging
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, update_wrapper
from typing import Any, TypeVar

from numba import njit, typeof
from numba.extending import register_jitable, typeof_impl
from tqdm import tqdm

Task = TypeVar("Task")
Result = TypeVar("Result")

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},
    "no_cfunc_wrapper": True,
}
_INNER: dict[str, Any] = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True}


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use and keep the result on disk. Kernels release the GIL, so threads run them side by side."""
    try:
        return njit(cache=True, **_OPTIONS | options)(function)
    except RuntimeError:  # Numba found no folder that it may write to
        _warn_of_no_cache()
        return njit(**_OPTIONS | options)(function)


def part(function: Callable[..., Any], **options: Any) -> Any:
    """A piece of a kernel, compiled with it. No way in from Python is compiled, which saves time on a first run."""
    return register_jitable(**_OPTIONS | options)(function)


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """A part for inner loops, which counts no references to its arrays. So it must neither make nor return one."""
    return _Shared(function, _OPTIONS | _INNER | options)


class _Shared:
    """Compiled once for all callers, where ``register_jitable`` compiles for each kind. Python calls the original."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self.function, self.compiled = function, njit(**options)(function)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


typeof_impl.register(_Shared, lambda shared, _: typeof(shared.compiled))


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "Compiled code cannot be kept, so every run compiles it again. Set NUMBA_CACHE_DIR to a writable folder."
    )


def progress_bar(label: str, shown: bool, total: int | None = None) -> tqdm:
    """A bar on stderr that appears only once the work has taken two seconds."""
    return tqdm(desc=label, total=total, disable=not shown, delay=2, leave=False)


def each(function: Callable[[Task], Result], tasks: Sequence[Task], progress: str | None = None) -> list[Result]:
    """``[function(task) for task in tasks]``, on threads when there are enough tasks. ``progress`` labels a bar."""
    if len(tasks) < 16:
        return [function(task) for task in tasks]
    size, results = min(len(tasks) // 16, 32), []
    chunks = [tasks[start : start + size] for start in range(0, len(tasks), size)]
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
    try:
        with progress_bar(progress or "", progress is not None, len(tasks)) as bar:
            for done in pool.map(lambda chunk: [function(task) for task in chunk], chunks):
                results += done
                bar.update(len(done))
    finally:
        pool.shutdown(cancel_futures=True)  # Ctrl-C need not wait for the queue
    return results
