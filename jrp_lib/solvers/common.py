"""What all methods share: when to stop, and how a plan becomes a solution."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from jrp_lib.evaluate import Evaluation, evaluate
from jrp_lib.policy import Plan
from jrp_lib.problem import Problem
from jrp_lib.solution import Solution, Status

_interrupted = threading.Event()


@contextmanager
def interruptible() -> Iterator[None]:
    """Within this, a first Ctrl-C acts as a time limit that has just run out, and a second one as usual."""
    ours = threading.current_thread() is threading.main_thread()
    if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def note(*_: object) -> None:
        _interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _interrupted.clear()


@dataclass(frozen=True)
class Stop:
    """A method stops within ``gap`` of its bound, or ``time_limit`` seconds after this was made."""

    gap: float = 1e-6
    time_limit: float | None = None
    progress: bool = False
    started: float = field(default_factory=time.monotonic)

    def remaining(self) -> float:
        """Seconds left; infinite without a time limit."""
        return math.inf if self.time_limit is None else max(self.started + self.time_limit - time.monotonic(), 0.0)

    def expired(self) -> bool:
        return self.interrupted() or self.remaining() == 0

    def interrupted(self) -> bool:
        return _interrupted.is_set()


def relative_gap(cost: float, bound: float) -> float:
    """How far ``cost`` may be above the optimum, as a share of it."""
    return (cost - bound) / abs(cost) if cost - bound > 1e-9 and cost else 0.0


def status_of(gap: float, stop: Stop, timed_out: bool) -> Status:
    return "optimal" if gap <= stop.gap + 1e-9 else "time_limit" if timed_out else "feasible"


def finish(
    problem: Problem,
    method: str,
    plan: Plan,
    model_cost: float,
    lower_bound: float,
    stop: Stop,
    timed_out: bool = False,
    notes: tuple[str, ...] = (),
    evaluation: Evaluation | None = None,
) -> Solution:
    """Evaluate the plan, unless that is done already, and work out the gap and status."""
    evaluation = evaluation or evaluate(problem, plan)
    cost, bound = float(model_cost), float(min(max(lower_bound, 0.0), model_cost))  # no cost is negative
    gap = relative_gap(cost, bound)
    status = status_of(gap, stop, timed_out)
    return Solution(problem, method, plan, evaluation.total, cost, bound, gap, status, 0.0, evaluation, tuple(notes))
