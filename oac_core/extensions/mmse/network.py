"""A small neural network as a receiver, and the optimisers that train it.

The network is trained to minimise the MSE, whose minimiser is the posterior mean. It serves where the sums have more
than two real dimensions, because samples then lie too far apart for kernel regression.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...progress import progress_bar
from .kernel import LinearTrend

STEPS, BATCH_SIZE = 2500, 512  # This takes a few seconds on one core.
CLIP = 4  # Inputs are clipped at so many σ beyond the training sums, since an outlier says no more than that.

EPSILON = 1e-15  # It is added to the gradient too, or the moments of a dead ReLU would decay into slow subnormals.
COVARIANCE_DECAY = 0.98
MAX_ROTATED_STEP = 2.5  # Adam stays below this, except along an axis where it divides two rounding errors.
EIGENBASIS_EVERY, EARLY_EIGENBASES = 40, (0, 2, 5, 10, 20)  # The eigenbases drift slowly, so few steps update them.


class Adam:
    """The Adam optimiser (Kingma and Ba, arXiv:1412.6980), for a real or complex array.

    It keeps running means m of the gradient and v of its squared magnitude, and proposes the step m/√v, with both
    corrected for their start at 0. `floor` adds that fraction of the largest v to every v, so that an entry without a
    gradient of its own does not take full steps.
    """

    def __init__(self, beta1: float = 0.9, beta2: float = 0.99, floor: float = 0.0) -> None:
        self.beta1, self.beta2, self.floor, self.steps = beta1, beta2, floor, 0
        self.m = self.v = np.zeros((), np.float32)

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        """Return the step to subtract from the array, for a learning rate of 1."""
        gradient = gradient + EPSILON
        self.m = self.m + (1 - self.beta1) * (gradient - self.m)
        step = self._precondition(gradient, self.m)
        self.steps += 1
        return (1 - self.beta2**self.steps) ** 0.5 / (1 - self.beta1**self.steps) * step

    def _precondition(self, gradient: np.ndarray, m: np.ndarray) -> np.ndarray:
        self.v = self.v + (1 - self.beta2) * (np.abs(gradient) ** 2 - self.v)
        v = self.v + self.floor * self.v.max() if self.floor else self.v
        return m / (np.sqrt(v) + EPSILON)


class SOAP(Adam):
    """SOAP (Vyas and co-authors, arXiv:2409.11321): Adam for a matrix, in the eigenbases of its gradients' covariances.

    A layer's inputs are strongly correlated, so its loss is a narrow valley that is not aligned with the weights. With
    the gradient G, the eigenvectors of the running means of G·Gᵀ and Gᵀ·G align it, and Adam can then rescale it.
    """

    row_covariance = column_covariance = np.zeros((), np.float32)

    def _precondition(self, gradient: np.ndarray, m: np.ndarray) -> np.ndarray:
        decay = COVARIANCE_DECAY
        self.row_covariance = decay * self.row_covariance + (1 - decay) * (gradient @ gradient.T)
        self.column_covariance = decay * self.column_covariance + (1 - decay) * (gradient.T @ gradient)
        if self.steps in EARLY_EIGENBASES or self.steps % EIGENBASIS_EVERY == 0:
            self.left, self.right = np.linalg.eigh(self.row_covariance)[1], np.linalg.eigh(self.column_covariance)[1]
        rotated = super()._precondition(self.left.T @ gradient @ self.right, self.left.T @ m @ self.right)
        return self.left @ rotated.clip(-MAX_ROTATED_STEP, MAX_ROTATED_STEP) @ self.right.T


def learning_rates(
    steps: int, description: str, *, learning_rate: float = 1.2e-2, warm_up_steps: int = 20
) -> Iterator[float]:
    """Yield each step's learning rate, a linear warm-up times a cosine decay, while showing a progress bar.

    It peaks near `learning_rate`, after `warm_up_steps`.
    """
    with progress_bar(description, steps, "steps") as bar:
        for step in range(steps):
            yield learning_rate * min(1, (step + 1) / warm_up_steps) * (1 + math.cos(math.pi * step / steps)) / 2
            bar.update()


@dataclass(frozen=True, eq=False)
class Network:
    """A multilayer perceptron from `(rows, inputs)` to `(rows,)`, in single precision.

    Each layer maps a to max(0, a·W + b), and the last one omits the max. `layers` holds each W, with b as its last row.
    """

    layers: list[np.ndarray]

    @classmethod
    def initial(
        cls, inputs: int, rng: np.random.Generator, *, hidden_units: tuple[int, ...] = (64, 64, 64)
    ) -> "Network":
        """Return a network with He initialisation, and a last layer of zeros.

        `hidden_units` are the widths of the hidden layers.
        """
        sizes = (inputs, *hidden_units, 1)
        layers = [np.zeros((fan_in + 1, fan_out), np.float32) for fan_in, fan_out in pairwise(sizes)]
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
        """Return the gradients of the MSE with respect to each layer and to the `inputs`, by backpropagation."""
        *activations, outputs = self._activations(inputs)
        gradient = (outputs - targets[:, None]) * (2 / len(targets))
        ones, layer_gradients = np.ones(len(targets), outputs.dtype), []
        for activation, layer in zip(activations[::-1], self.layers[::-1], strict=True):
            layer_gradients.append(np.vstack([activation.T @ gradient, ones @ gradient]))
            gradient = gradient @ layer[:-1].T
            if activation is not inputs:
                gradient *= activation > 0
        return layer_gradients[::-1], gradient

    def train_step(self, optimisers: list[SOAP], inputs: np.ndarray, targets: np.ndarray, rate: float) -> np.ndarray:
        """Update each layer with its optimiser, and return the gradient with respect to the `inputs`."""
        layer_gradients, input_gradient = self.gradients(inputs.astype(np.float32), targets.astype(np.float32))
        for layer, optimiser, gradient in zip(self.layers, optimisers, layer_gradients, strict=True):
            layer -= rate * optimiser.direction(gradient)
        return input_gradient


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
        low, high = sums.min(axis=0) - CLIP * sigma, sums.max(axis=0) + CLIP * sigma

        def draw_batch() -> tuple[np.ndarray, np.ndarray]:
            rows = rng.integers(len(sums), size=BATCH_SIZE)
            queries = receive(rows).clip(low, high)
            return queries, values[rows] - trend(queries)

        input_scale = np.sqrt(sums.var(axis=0) + sigma**2 / 2)
        output_scale = float(np.sqrt((np.mean((values - trend(sums)) ** 2) + np.mean(draw_batch()[1] ** 2)) / 2))
        network = Network.initial(sums.shape[1], rng)
        optimisers = [SOAP() for _ in network.layers]
        for rate in learning_rates(steps, "training a receiver"):
            queries, residuals = draw_batch()
            network.train_step(optimisers, queries / input_scale, residuals / (output_scale or 1), rate)
        return cls(trend, network, low, high, input_scale, output_scale)

    def __call__(self, queries: np.ndarray) -> np.ndarray:
        queries = queries.clip(self.low, self.high)
        residuals = self.network((queries / self.input_scale).astype(np.float32)).astype(float)
        return (self.trend(queries) + self.output_scale * residuals).clip(*self.trend.limits)
