"""Quantile regression by a neural network with one hidden layer. It starts from no correction, and is held near it."""

from dataclasses import dataclass

import numpy as np

from jrp_lib.distributions import Floats

HIDDEN, BATCH, STEP = 48, 256, 0.006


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
    signals: Floats,
    targets: Floats,
    probabilities: Floats,
    penalty: float,
    steps: int = 600,
    chances: Floats | None = None,
) -> Network:
    """Minimise the pinball loss of each column of ``targets``, plus ``penalty`` / 2 times the squared weights.

    The method is Adam, on random batches and with a step that falls to 0. The work does not depend on the rows.
    Rows are drawn with their ``chances``, or else evenly.
    It needs double precision: in single, the rounding of another number of threads grows into another order.
    """
    rng, width, outputs = np.random.default_rng(0), signals.shape[1], len(probabilities)
    start = [rng.normal(0, width**-0.5, (width, HIDDEN)), np.zeros((HIDDEN, outputs))]
    start += [np.zeros(HIDDEN), np.zeros(outputs)]
    network = Network(signals.mean(axis=0), signals.std(axis=0) + 0.05, start)
    inputs = network.standardise(signals).astype(float)
    emphasis = 1 / np.sqrt(probabilities * (1 - probabilities)) / BATCH  # tails are learnt as fast as the middle
    momenta, squares = ([np.zeros_like(part) for part in network.weights] for _ in range(2))
    for step, rows in enumerate(rng.choice(len(inputs), (steps, BATCH), p=chances), 1):
        (first, second, *_), batch = network.weights, inputs[rows]
        hidden, predicted = network.forward(batch)
        slope = ((predicted > targets[rows]) - probabilities) * emphasis
        inner = (slope @ second.T) * (hidden > 0)
        gradients = batch.T @ inner + penalty * first, hidden.T @ slope + penalty * second, inner.sum(0), slope.sum(0)
        size = STEP * min(step / 20, 1) * (1 - step / steps) * (1 - 0.99**step) ** 0.5
        for part, gradient, momentum, square in zip(network.weights, gradients, momenta, squares, strict=True):
            momentum += 0.1 * (gradient - momentum)
            square += 0.01 * (gradient**2 - square)
            part -= size * momentum / (np.sqrt(square) + 1e-8)
    return network
