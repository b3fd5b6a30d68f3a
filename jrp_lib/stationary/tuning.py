"""Choosing and improving rules on the simulator."""

from collections.abc import Callable, Sequence
from itertools import count

import numpy as np

from jrp_lib.problem import number
from jrp_lib.stationary.instance import Instance
from jrp_lib.stationary.rule import Rule
from jrp_lib.stationary.simulator import BATCHES, Run, run

TRIALS_PER_PARAMETER = 16
TRIALS_PER_BLOCK = 8
TRIAL_ORDERS = 600


class Tuner:
    """Compares rules on common demands. Its seeds are never those of ``simulate``, so no rule is judged on them."""

    def __init__(self, instance: Instance, seed: int) -> None:
        self.instance, seed = instance, number(seed, "seed", whole=True)
        self._seeds = ([seed, stream] for stream in count(1))
        self._effort = np.clip(250 / max(instance.cycle * instance.rates.sum(), 1), 0.1, 8)
        self._rng = np.random.default_rng(next(self._seeds))

    def runs(self, rules: Sequence[Rule], orders: int) -> list[Run]:
        """Simulate the rules on the same fresh demands. ``orders`` is for cycles of 250 demands: fewer are noisier."""
        seed, orders = next(self._seeds), max(int(orders * self._effort), BATCHES)
        return [run(self.instance, rule, orders, seed) for rule in rules]

    def best(self, rules: Sequence[Rule], orders: int) -> int:
        """The place of the cheapest rule, by a race: the dearer half drops out, and the rest run twice as long."""
        places, totals = np.arange(len(rules)), np.zeros(len(rules))
        while len(places) > 1:
            totals[places] += [orders * seen.mean for seen in self.runs([rules[i] for i in places.tolist()], orders)]
            places = places[np.argsort(totals[places], kind="stable")[: (len(places) + 1) // 2]]
            orders *= 2
        return int(places[0])

    def improve(self, build: Callable[[np.ndarray], Rule], x: np.ndarray, steps: np.ndarray | int = 1) -> np.ndarray:
        """Move each parameter a step up or down where that is clearly cheaper.

        Every trial moves all parameters at random, and a regression tells their effects apart. Each effect is thus
        measured on all the trials, where a coordinate search would give it two.
        """
        blocks = max(TRIALS_PER_PARAMETER * len(x), 400) // TRIALS_PER_BLOCK
        moves = self._rng.integers(-1, 2, (blocks, TRIALS_PER_BLOCK, len(x)))
        costs = np.array(
            [[seen.mean for seen in self.runs([build(x + steps * m) for m in block], TRIAL_ORDERS)] for block in moves]
        )
        design = np.concatenate([moves == -1, moves == 1], axis=2).astype(float)
        design = (design - design.mean(axis=1, keepdims=True)).reshape(-1, 2 * len(x))
        response = (costs - costs.mean(axis=1, keepdims=True)).ravel()
        inverse = np.linalg.inv(design.T @ design)
        effects = inverse @ design.T @ response
        variance = ((response - design @ effects) ** 2).sum() / (len(response) - blocks - len(effects))
        down, up = (effects + 1.5 * np.sqrt(variance * inverse.diagonal())).reshape(2, -1)
        return x + steps * (np.argmin([down, np.zeros(len(x)), up], axis=0) - 1)
