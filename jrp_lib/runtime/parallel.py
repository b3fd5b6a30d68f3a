"""Independent tasks run in this process, on this machine's cores, or on a Dask cluster."""

import gc
import logging
import multiprocessing
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import closing, contextmanager, suppress
from functools import partial
from numbers import Integral
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from jrp_lib.errors import InputError, JRPError

Task = TypeVar("Task")
Result = TypeVar("Result")

CONNECT_SECONDS = 10
PATIENCE_SECONDS = 3
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_KILLED = "A worker was killed, perhaps for want of memory. Use fewer workers or a smaller problem."


def run_all(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    join_in: bool = False,
) -> Iterator[tuple[int, Result]]:
    """Yield ``(index, function(task))`` for every task, in the order in which they finish.

    ``workers`` is a number of local processes (default: one a core); ``scheduler`` is instead the address of a Dask
    scheduler. With ``join_in`` this process is one of the local ones, and is at work while the others start. A task's
    exception is raised here, and the tasks still waiting are dropped.

    >>> sorted(run_all(abs, [-3, 4], workers=1))
    [(0, 3), (1, 4)]
    """
    if workers is not None and (isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1):
        raise InputError(f"workers must be a whole number of at least 1, not {workers!r}.", "workers")
    if workers is not None and scheduler is not None:
        raise InputError("Give workers or scheduler, not both: a Dask cluster has its own workers.", "workers")
    jobs = [partial(_numbered, function, index, task) for index, task in enumerate(tasks)]
    results = _locally(jobs, workers, join_in) if scheduler is None else _on_cluster(jobs, scheduler)
    return _with_bar(results, len(jobs)) if progress else results


def _numbered(function: Callable[[Task], Result], index: int, task: Task) -> tuple[int, Result]:
    return index, function(task)


def _locally(jobs: list[partial], workers: int | None, join_in: bool) -> Generator[Any]:
    if workers == 1 or len(jobs) <= 1 or multiprocessing.current_process().daemon:  # which may have no children
        yield from (job() for job in jobs)
        return
    from loky import ProcessPoolExecutor, cpu_count

    processes = min(workers or cpu_count(), len(jobs))
    others = processes - (join_in or processes == 1)
    limits = {name: os.environ.get(name, str(max(cpu_count() // processes, 1))) for name in _THREAD_LIMITS}
    pool = ProcessPoolExecutor(max(others, 1), initializer=_start_worker, initargs=(os.getpid(),), env=limits)
    waiting, finished = deque(jobs), SimpleQueue[Future]()
    try:
        for _ in range(others):
            _hand_out(pool, waiting, finished)
        for _ in jobs:
            job = _take(waiting) if others < processes and finished.empty() else None
            yield job() if job else finished.get().result()
    except BrokenExecutor as error:
        raise JRPError(_KILLED) from error
    finally:
        waiting.clear()
        pool.shutdown(kill_workers=True)


def _take(waiting: deque[partial]) -> partial | None:
    with suppress(IndexError):  # another thread may take the last one at any time
        return waiting.popleft()
    return None


def _hand_out(pool: Executor, waiting: deque[partial], finished: SimpleQueue[Future]) -> None:
    """Keep one worker busy. It gets one job at a time, so that none waits behind a long one."""

    def done(future: Future) -> None:
        finished.put(future)
        if not future.exception():
            _hand_out(pool, waiting, finished)

    if job := _take(waiting):
        try:
            future = pool.submit(job)
        except RuntimeError as error:  # the pool broke between two jobs
            future = Future()
            future.set_exception(error)
        future.add_done_callback(done)


def _start_worker(parent: int) -> None:
    """End this worker if its parent is killed, as it would otherwise work on for no one."""
    gc.set_threshold(50_000)  # importing makes many objects, and next to no garbage

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's id
        threading.Thread(target=watch, daemon=True).start()


def _on_cluster(jobs: list[partial], scheduler: str) -> Generator[Any]:
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    except ImportError:
        raise JRPError("A scheduler needs Dask: install the project with its 'dask' extra.") from None
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler!r}: {error}", "scheduler") from None
    with _silenced("distributed.client"), client:  # it logs a traceback when it loses its scheduler
        try:
            for future in _as_finished(client, jobs):
                yield future.result()
        except KilledWorker as error:
            raise JRPError(_KILLED) from error
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
                raise  # a task's own
            raise JRPError(f"Lost the Dask scheduler at {scheduler!r}. Start it, and run again.") from error


@contextmanager
def _silenced(name: str) -> Iterator[None]:
    logger = logging.getLogger(name)
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


def _as_finished(client: Any, jobs: list[partial]) -> Iterator[Any]:
    """The jobs' futures as they finish. A cluster without workers gets a warning, not an error: they may be queued."""
    finished: SimpleQueue[Any] = SimpleQueue()
    waiting = {client.submit(job, pure=False) for job in jobs}
    for future in waiting:
        future.add_done_callback(finished.put)
    warned = False
    while waiting:
        try:
            future = finished.get(timeout=PATIENCE_SECONDS)
        except Empty:
            if not warned and not client.nthreads():
                logging.getLogger(__name__).warning("The Dask scheduler has no workers. Waiting for one; Ctrl-C stops.")
                warned = True
        else:
            waiting.remove(future)
            yield future


def _with_bar(results: Generator[Any], total: int) -> Generator[Any]:
    from tqdm import tqdm

    with closing(results):
        yield from tqdm(results, total=total)
