"""A small neural network as a receiver.

The network is trained to minimise the MSE, whose minimiser is the posterior mean. It serves where the sums have more
than two real dimensions, because samples then lie too far apart for kernel regression.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .kernel import LinearTrend
from .optimisers import SOAP, learning_rates

# At these sizes, training takes a few seconds on one core.
HIDDEN_UNITS = (64, 64, 64)
STEPS = 2500
BATCH_SIZE = 512

CLIP = 4  # Inputs are clipped at so many σ beyond the training sums, since an outlier says no more than that.


class Gradients(NamedTuple):
    """The gradients of a loss with respect to each of a network's `layers`, and to its `inputs`."""

    layers: list[np.ndarray]
    inputs: np.ndarray


class Batch(NamedTuple):
    """Noisy `queries` `(rows, dimensions)`, and the `residuals` `(rows,)` that the linear trend leaves for them."""

    queries: np.ndarray
    residuals: np.ndarray


@dataclass(frozen=True, eq=False)
class Network:
    """A multilayer perceptron from `(rows, inputs)` to `(rows,)`, in single precision.

    Each layer maps a to max(0, a·W + b), and the last one omits the max. `layers` holds each W, with b as its last row.
    """

    layers: list[np.ndarray]

    @classmethod
    def initial(cls, inputs: int, rng: np.random.Generator) -> "Network":
        """Return a network with He initialisation, and a last layer of zeros."""
        sizes = (inputs, *HIDDEN_UNITS, 1)
        layers = [np.zeros((fan_in + 1, fan_out), np.float32) for fan_in, fan_out in pairwise(sizes)]
        for layer in layers[:-1]:
            weights = layer[:-1]
            weights[:] = rng.normal(0, (2 / len(weights)) ** 0.5, weights.shape)
        return cls(layers)

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        outputs = self._activations(inputs)[-1]
        return outputs[:, 0]

    def _activations(self, inputs: np.ndarray) -> list[np.ndarray]:
        activations = [inputs]
        for layer in self.layers:
            output = activations[-1] @ layer[:-1]
            output += layer[-1]
            if layer is not self.layers[-1]:
                np.maximum(output, 0, out=output)
            activations.append(output)
        return activations

    def gradients(self, inputs: np.ndarray, targets: np.ndarray) -> Gradients:
        """Return the gradients of the MSE with respect to each layer and to the `inputs`, by backpropagation."""
        *activations, outputs = self._activations(inputs)
        gradient = (outputs - targets[:, None]) * (2 / len(targets))
        ones = np.ones(len(targets), outputs.dtype)
        layer_gradients = []
        for activation, layer in zip(activations[::-1], self.layers[::-1], strict=True):
            layer_gradients.append(np.vstack([activation.T @ gradient, ones @ gradient]))
            gradient = gradient @ layer[:-1].T
            if activation is not inputs:
                gradient *= activation > 0
        return Gradients(layer_gradients[::-1], gradient)

    def train_step(self, optimisers: list[SOAP], inputs: np.ndarray, targets: np.ndarray, rate: float) -> np.ndarray:
        """Update each layer with its optimiser, and return the gradient with respect to the `inputs`."""
        gradients = self.gradients(inputs.astype(np.float32), targets.astype(np.float32))
        for layer, optimiser, gradient in zip(self.layers, optimisers, gradients.layers, strict=True):
            layer -= rate * optimiser.direction(gradient)
        return gradients.inputs


@dataclass(frozen=True, eq=False)
class NetworkRegression:
    """A linear `trend` plus a `network` for its residual, from queries `(rows, dimensions)` to `(rows,)`.

    Queries are clipped to the box from `low` to `high`. The two scales standardise the network's input and output.
    """

    trend: LinearTrend
    network: Network
    low: np.ndarray
    high: np.ndarray
    input_scale: np.ndarray
    output_scale: float

    @classmethod
    def fit(
        cls,
        sums: np.ndarray,
        values: np.ndarray,
        sigma: float,
        receive: Callable[[np.ndarray], np.ndarray],
        rng: np.random.Generator,
        steps: int,
    ) -> "NetworkRegression":
        """Train on noise-free `sums` and their `values`. `receive(rows)` returns those rows' sums with new noise."""
        trend = LinearTrend.fit(sums, values, sigma)
        low = sums.min(axis=0) - CLIP * sigma
        high = sums.max(axis=0) + CLIP * sigma

        def draw_batch() -> Batch:
            rows = rng.integers(len(sums), size=BATCH_SIZE)
            queries = receive(rows).clip(low, high)
            return Batch(queries, values[rows] - trend(queries))

        input_scale = np.sqrt(sums.var(axis=0) + sigma**2 / 2)
        noise_free_mse = np.mean((values - trend(sums)) ** 2)
        noisy_mse = np.mean(draw_batch().residuals ** 2)
        output_scale = float(np.sqrt((noise_free_mse + noisy_mse) / 2))
        divisor = output_scale or 1  # An exact trend leaves no residual to standardise.
        network = Network.initial(sums.shape[1], rng)
        optimisers = [SOAP() for _ in network.layers]
        for rate in learning_rates(steps, "training a receiver"):
            batch = draw_batch()
            network.train_step(optimisers, batch.queries / input_scale, batch.residuals / divisor, rate)
        return cls(trend, network, low, high, input_scale, output_scale)

    def __call__(self, queries: np.ndarray) -> np.ndarray:
        queries = queries.clip(self.low, self.high)
        inputs = (queries / self.input_scale).astype(np.float32)
        residuals = self.network(inputs).astype(float)
        estimates = self.trend(queries) + self.output_scale * residuals
        return estimates.clip(*self.trend.limits)
