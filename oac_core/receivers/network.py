"""The posterior mean as a small neural network: it minimises the MSE, whose minimiser is that mean.

Samples in more than two dimensions lie too far apart for a kernel. A network fills the gaps between them.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..progress import progress_bar
from .kernel import Trend

HIDDEN = (64, 64, 64)  # ReLUs in each layer
STEPS, BATCH = 3000, 512  # a few seconds on one core
RATE = 6e-3  # Adam's first step size; it falls to 0 along a half cosine
MOMENTUM, MEMORY, LEAST_SCALE = 0.9, 0.999, 1e-8  # Adam's usual constants
CLIP = 4  # in noise widths past the samples: an outlier of heavy-tailed noise says no more than that
NOISE_DRAWS = 2**21  # numbers, drawn once and paired with new rows at each step: drawing costs more than learning


class Network:
    """Layers a ↦ max(0, a·W + b), the last without the max, from `(rows, inputs)` to `(rows,)`, in float32."""

    def __init__(self, inputs: int, rng: np.random.Generator) -> None:
        shapes = list(pairwise((inputs, *HIDDEN, 1)))
        # A variance of 2/inputs keeps a signal's size through a ReLU. The last layer starts silent.
        self.weights = [rng.standard_normal(shape, np.float32) * (2 / shape[0]) ** 0.5 for shape in shapes]
        self.weights[-1][:] = 0
        self.biases = [np.zeros(outputs, np.float32) for _, outputs in shapes]

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        return self._activations(inputs)[-1][:, 0]

    def _activations(self, inputs: np.ndarray) -> list[np.ndarray]:
        layers = [inputs]
        for weights, biases in zip(self.weights, self.biases, strict=True):
            layer = layers[-1] @ weights
            layer += biases
            layers.append(layer if weights is self.weights[-1] else np.maximum(layer, 0, out=layer))
        return layers

    def gradients(self, inputs: np.ndarray, targets: np.ndarray) -> list[np.ndarray]:
        """Of the mean squared error, by the chain rule: for each of `weights`, then for each of `biases`."""
        *layers, outputs = self._activations(inputs)
        slope = (outputs - targets[:, None]) * (2 / len(targets))
        for_weights, for_biases = [], []
        for layer, weights in zip(layers[::-1], self.weights[::-1], strict=True):
            for_weights.append(layer.T @ slope)
            for_biases.append(slope.sum(axis=0))
            if layer is not inputs:
                slope = slope @ weights.T
                slope *= layer > 0
        return for_weights[::-1] + for_biases[::-1]

    def train(self, next_batch: Callable[[], tuple[np.ndarray, np.ndarray]]) -> None:
        """Adam: each number moves by its mean slope over the root of its mean squared slope."""
        parameters = self.weights + self.biases
        means, squares = ([np.zeros_like(array) for array in parameters] for _ in range(2))
        with progress_bar("learning a receiver", STEPS, "steps") as bar:
            for step in range(1, STEPS + 1):
                rate = RATE * (1 + float(np.cos(np.pi * step / STEPS))) / 2
                rate *= (1 - MEMORY**step) ** 0.5 / (1 - MOMENTUM**step)  # both means start from 0
                slopes = self.gradients(*next_batch())
                for array, slope, mean, square in zip(parameters, slopes, means, squares, strict=True):
                    mean += (1 - MOMENTUM) * (slope - mean)
                    square += (1 - MEMORY) * (slope**2 - square)
                    array -= rate * mean / (np.sqrt(square) + LEAST_SCALE)
                bar.update()


class NetworkMean:
    """A linear trend, plus a network for what it leaves, from samples `(rows, dimensions)` to `(rows,)`.

    It learns from noise-free `sums` and their `values`. `draw_noise(rows)` gives noise in the same coordinates.
    """

    def __init__(
        self,
        sums: np.ndarray,
        values: np.ndarray,
        width: float,
        draw_noise: Callable[[int], np.ndarray],
        rng: np.random.Generator,
    ) -> None:
        self.trend = Trend(sums, values, width)
        self.low, self.high = sums.min(axis=0) - CLIP * width, sums.max(axis=0) + CLIP * width
        self.input_scale = np.sqrt(sums.var(axis=0) + width**2 / 2)
        noise = draw_noise(max(BATCH, NOISE_DRAWS // sums.shape[1]))

        def noisy_rows() -> tuple[np.ndarray, np.ndarray]:
            rows = rng.integers(len(sums), size=BATCH)
            samples = (sums[rows] + noise[rng.integers(len(noise), size=BATCH)]).clip(self.low, self.high)
            return samples, values[rows] - self.trend(samples)

        def next_batch() -> tuple[np.ndarray, np.ndarray]:
            samples, rest = noisy_rows()
            return self._inputs(samples), (rest / (self.output_scale or 1)).astype(np.float32)

        self.output_scale = np.sqrt(np.mean((values - self.trend(sums)) ** 2) + np.mean(noisy_rows()[1] ** 2)) / 2
        self.network = Network(sums.shape[1], rng)
        self.network.train(next_batch)

    def _inputs(self, samples: np.ndarray) -> np.ndarray:
        return (samples / self.input_scale).astype(np.float32)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        samples = samples.clip(self.low, self.high)
        rest = self.output_scale * self.network(self._inputs(samples)).astype(float)
        return (self.trend(samples) + rest).clip(*self.trend.limits)
