"""Quantile regression by a neural network with one hidden layer. It starts from no correction, and is held near it."""

from dataclasses import dataclass

import numpy as np

from jrp_buyer.sales.signals import KNOB
from jrp_lib.distributions import Floats


@dataclass(frozen=True, eq=False)
class Network:
    centre: Floats
    scale: Floats
    weights: list[Floats]
    """Of the hidden layer and of the outputs; then their biases."""

    def standardise(self, signals: Floats) -> Floats:
        return ((signals - self.centre) / self.scale).clip(-4, 4)

    def forward(self, inputs: Floats) -> tuple[Floats, Floats]:
        first, second, first_bias, second_bias = self.weights
        hidden = np.maximum(inputs @ first + first_bias, 0)
        return hidden, hidden @ second + second_bias

    def __call__(self, signals: Floats) -> Floats:
        return self.forward(self.standardise(signals))[1]


def fit_quantiles(
    signals: Floats, targets: Floats, importance: Floats, probabilities: Floats, penalty: float, seed: int = 0
) -> Network:
    """Minimise the pinball loss of each column of ``targets``, plus ``penalty`` / 2 times the squared weights.

    The method is Adam, with a step that falls to 0. The work is fixed, whatever the number of rows.
    """
    HIDDEN, STEPS, BATCH, STEP = KNOB.get("hid", 48), KNOB.get("steps", 600), KNOB.get("B", 256), KNOB.get("lr", 0.006)
    rng, width, outputs = np.random.default_rng(seed), signals.shape[1], len(probabilities)
    start = (
        rng.normal(0, width**-0.5, (width, HIDDEN)),
        np.zeros((HIDDEN, outputs)),
        np.zeros(HIDDEN),
        np.zeros(outputs),
    )
    network = Network(signals.mean(axis=0), signals.std(axis=0) + 0.05, [part.astype(np.float32) for part in start])
    inputs, levels = network.standardise(signals), probabilities.astype(np.float32)
    emphasis = (importance[:, None] / np.sqrt(levels * (1 - levels)) / BATCH).astype(np.float32)
    momenta, squares = ([np.zeros_like(part) for part in network.weights] for _ in range(2))
    for step, rows in enumerate(rng.integers(len(inputs), size=(STEPS, BATCH)), 1):
        (first, second, *_), batch = network.weights, inputs[rows]
        hidden, predicted = network.forward(batch)
        slope = ((predicted > targets[rows]) - levels) * emphasis[rows]
        inner = (slope @ second.T) * (hidden > 0)
        gradients = batch.T @ inner + penalty * first, hidden.T @ slope + penalty * second, inner.sum(0), slope.sum(0)
        size = STEP * min(step / 20, 1) * (1 - step / STEPS) * (1 - 0.99**step) ** 0.5
        for part, gradient, momentum, square in zip(network.weights, gradients, momenta, squares, strict=True):
            momentum += 0.1 * (gradient - momentum)
            square += 0.01 * (gradient**2 - square)
            part -= size * momentum / (np.sqrt(square) + 1e-8)
    return network
