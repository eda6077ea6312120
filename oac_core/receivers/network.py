"""The posterior mean as a small neural network: it minimises the MSE, whose minimiser is that mean.

Samples in more than two dimensions lie too far apart for a kernel. A network fills the gaps between them.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..progress import progress_bar
from .kernel import Trend
from .optimisers import TurnedAdam

HIDDEN = (64, 64, 64)  # ReLUs in each layer
STEPS, BATCH = 2500, 512  # a few seconds on one core
RATE, WARM_UP = 1.2e-2, 20  # the step size rises to this over so many steps, and falls to 0 along a half cosine
CLIP = 4  # in noise widths past the samples: an outlier of heavy-tailed noise says no more than that
NOISE_DRAWS = 2**21  # numbers, drawn once and paired with new rows at each step: drawing costs more than learning


@dataclass(frozen=True, eq=False)
class Network:
    """Layers a ↦ max(0, a·W + b), the last without the max, from `(rows, inputs)` to `(rows,)`, in float32.

    Each of `layers` is W, with b as one more row.
    """

    layers: list[np.ndarray]

    @classmethod
    def untrained(cls, inputs: int, rng: np.random.Generator) -> "Network":
        layers = [np.zeros((size + 1, outputs), np.float32) for size, outputs in pairwise((inputs, *HIDDEN, 1))]
        # A variance of 2/inputs keeps a signal's size through a ReLU. The last layer starts silent.
        for layer in layers[:-1]:
            layer[:-1] = rng.normal(0, (2 / (len(layer) - 1)) ** 0.5, layer[:-1].shape)
        return cls(layers)

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        return self._activations(inputs)[-1][:, 0]

    def _activations(self, inputs: np.ndarray) -> list[np.ndarray]:
        activations = [inputs]
        for layer in self.layers:
            output = activations[-1] @ layer[:-1]
            output += layer[-1]
            activations.append(output if layer is self.layers[-1] else np.maximum(output, 0, out=output))
        return activations

    def gradients(self, inputs: np.ndarray, targets: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """Of the mean squared error, by the chain rule: for each of the `layers`, and for the `inputs`."""
        *activations, outputs = self._activations(inputs)
        slope, ones = (outputs - targets[:, None]) * (2 / len(targets)), np.ones(len(targets), outputs.dtype)
        for_layers = []
        for activation, layer in zip(activations[::-1], self.layers[::-1], strict=True):
            for_layers.append(np.vstack([activation.T @ slope, ones @ slope]))
            slope = slope @ layer[:-1].T
            if activation is not inputs:
                slope *= activation > 0
        return for_layers[::-1], slope


class Trainer:
    """Takes a `network` downhill, a batch at a time."""

    def __init__(self, network: Network) -> None:
        self.network, self.optimisers = network, [TurnedAdam(layer) for layer in network.layers]

    def step(self, inputs: np.ndarray, targets: np.ndarray, rate: float) -> np.ndarray:
        """Returns the error's gradient for the `inputs`."""
        for_layers, for_inputs = self.network.gradients(inputs, targets)
        for optimiser, slope in zip(self.optimisers, for_layers, strict=True):
            optimiser.step(slope, rate)
        return for_inputs


def rates(steps: int, description: str) -> Iterator[float]:
    """The size of each step, behind a progress bar."""
    with progress_bar(description, steps, "steps") as bar:
        for step in range(steps):
            yield RATE * min(1, (step + 1) / WARM_UP) * (1 + math.cos(math.pi * step / steps)) / 2
            bar.update()


@dataclass(frozen=True, eq=False)
class NetworkMean:
    """A linear `trend`, plus a `network` for what it leaves, from samples `(rows, dimensions)` to `(rows,)`.

    Samples are kept between `low` and `high`. The two scales bring the network's input and output near to 1.
    """

    trend: Trend
    network: Network
    low: np.ndarray
    high: np.ndarray
    input_scale: np.ndarray
    output_scale: float

    @classmethod
    def fitted(
        cls,
        sums: np.ndarray,
        values: np.ndarray,
        width: float,
        draw_noise: Callable[[int], np.ndarray],
        rng: np.random.Generator,
        steps: int = STEPS,
    ) -> "NetworkMean":
        """From noise-free `sums` and their `values`. `draw_noise(rows)` gives noise in the same coordinates."""
        trend = Trend.fitted(sums, values, width)
        low, high = sums.min(axis=0) - CLIP * width, sums.max(axis=0) + CLIP * width
        noise = draw_noise(max(BATCH, min(NOISE_DRAWS // sums.shape[1], steps * BATCH)))

        def noisy_rows() -> tuple[np.ndarray, np.ndarray]:
            rows = rng.integers(len(sums), size=BATCH)
            samples = (sums[rows] + noise[rng.integers(len(noise), size=BATCH)]).clip(low, high)
            return samples, values[rows] - trend(samples)

        input_scale = np.sqrt(sums.var(axis=0) + width**2 / 2)
        output_scale = float(np.sqrt((np.mean((values - trend(sums)) ** 2) + np.mean(noisy_rows()[1] ** 2)) / 2))
        trainer = Trainer(Network.untrained(sums.shape[1], rng))
        for rate in rates(steps, "learning a receiver"):
            samples, rest = noisy_rows()
            inputs, targets = samples / input_scale, rest / (output_scale or 1)
            trainer.step(inputs.astype(np.float32), targets.astype(np.float32), rate)
        return cls(trend, trainer.network, low, high, input_scale, output_scale)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        samples = samples.clip(self.low, self.high)
        rest = self.network((samples / self.input_scale).astype(np.float32)).astype(float)
        return (self.trend(samples) + self.output_scale * rest).clip(*self.trend.limits)
