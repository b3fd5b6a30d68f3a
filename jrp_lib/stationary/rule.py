"""One description that covers every stationary policy in the study."""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from jrp_lib.errors import InputError


class Cost(NamedTuple):
    """A long-run cost per unit time, and the half-width of its 95% interval (0 if it is exact)."""

    mean: float
    half_width: float = 0.0


@dataclass(frozen=True, eq=False)
class Rule:
    """When to review the items. A review raises each item whose position is at or below ``s`` to its ``S``.

    A review comes at the first of three events:

    - ``T`` time units have passed since the last one;
    - ``Q`` demands, over all items, have come since the last one;
    - the items' scores add up to 1 or more. ``scores[n, j]`` is item n's score when it is j units below its S, and
      the last column holds from there on.

    With ``multiples``, item n takes part only in every ``multiples[n]``-th review. An idle review is free.
    """

    s: np.ndarray
    S: np.ndarray
    T: float = inf
    Q: float = inf
    scores: np.ndarray | None = None
    multiples: np.ndarray | None = None

    def __post_init__(self) -> None:
        for name in ("s", "S", "multiples"):
            if getattr(self, name) is not None:
                values = np.asarray(getattr(self, name))
                if values.shape != (np.size(self.S),) or values.dtype.kind not in "iuf" or np.any(values % 1 != 0):
                    raise InputError(f"{name} must hold one whole number for each item.", name)
                object.__setattr__(self, name, values.astype(np.int64))
        if np.any(self.s >= self.S):
            raise InputError("Each reorder point s must be below its S.", "s")
        if not (self.T > 0 and self.Q >= 1 and (inf == self.Q or self.Q % 1 == 0)):
            raise InputError("T must be above 0, and Q a whole number of at least 1.")
        if self.multiples is not None and np.any(self.multiples < 1):
            raise InputError("multiples must be at least 1.", "multiples")
        if self.scores is not None:
            object.__setattr__(self, "scores", np.ascontiguousarray(self.scores, dtype=float))
            if self.scores.ndim != 2 or len(self.scores) != len(self.S) or not np.isfinite(self.scores).all():
                raise InputError("scores must hold one row of finite numbers for each item.", "scores")
        if self.T == self.Q == inf and (self.scores is None or self.scores[:, -1:].sum() < 1):
            raise InputError("This rule would stop ordering: give T, Q, or scores whose last column adds up to 1.")

    def check_fits(self, n_items: int) -> None:
        if len(self.S) != n_items:
            raise InputError(f"The rule is for {len(self.S)} items, and the instance has {n_items}.")
