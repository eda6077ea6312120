"""The optimisers that train a network and tune a constellation, and the schedule of their learning rate."""

import math
from collections.abc import Iterator

import numpy as np

from ...progress import progress_bar

EPSILON = 1e-15  # It is added to the gradient too, or the moments of a dead ReLU would decay into slow subnormals.

COVARIANCE_DECAY = 0.98  # SOAP's covariances are then means over about the last 50 steps.
MAX_ROTATED_STEP = 2.5  # Adam stays below this, except along an axis where it divides two rounding errors.
EIGENBASIS_EVERY = 40  # The eigenbases drift slowly, so few steps update them.
EARLY_EIGENBASES = (0, 2, 5, 10, 20)  # These steps do so too, while the covariances rest on few gradients.

# The learning rate rises during the warm-up, and peaks near this value at its end.
LEARNING_RATE = 1.2e-2
WARM_UP_STEPS = 20


class Adam:
    """The Adam optimiser (Kingma and Ba, arXiv:1412.6980), for a real or complex array.

    It keeps running means m of the gradient and v of its squared magnitude, and proposes the step m/√v, with both
    corrected for their start at 0. `floor` adds that fraction of the largest v to every v, so that an entry without a
    gradient of its own does not take full steps.
    """

    def __init__(self, beta1: float = 0.9, beta2: float = 0.99, floor: float = 0.0) -> None:
        self.beta1 = beta1
        self.beta2 = beta2
        self.floor = floor
        self.steps = 0
        self.m = np.zeros((), np.float32)
        self.v = np.zeros((), np.float32)

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        """Return the step to subtract from the array, for a learning rate of 1."""
        gradient = gradient + EPSILON
        self.m = self.m + (1 - self.beta1) * (gradient - self.m)
        step = self._precondition(gradient, self.m)
        self.steps += 1
        bias_correction = (1 - self.beta2**self.steps) ** 0.5 / (1 - self.beta1**self.steps)
        return bias_correction * step

    def _precondition(self, gradient: np.ndarray, m: np.ndarray) -> np.ndarray:
        self.v = self.v + (1 - self.beta2) * (np.abs(gradient) ** 2 - self.v)
        v = self.v
        if self.floor:
            v = v + self.floor * v.max()
        return m / (np.sqrt(v) + EPSILON)


class SOAP(Adam):
    """SOAP (Vyas and co-authors, arXiv:2409.11321): Adam for a matrix, in the eigenbases of its gradients' covariances.

    A layer's inputs are strongly correlated, so its loss is a narrow valley that is not aligned with the weights. With
    the gradient G, the eigenvectors of the running means of G·Gᵀ and Gᵀ·G align it, and Adam can then rescale it.
    """

    row_covariance = np.zeros((), np.float32)
    column_covariance = np.zeros((), np.float32)

    def _precondition(self, gradient: np.ndarray, m: np.ndarray) -> np.ndarray:
        decay = COVARIANCE_DECAY
        self.row_covariance = decay * self.row_covariance + (1 - decay) * (gradient @ gradient.T)
        self.column_covariance = decay * self.column_covariance + (1 - decay) * (gradient.T @ gradient)
        if self.steps in EARLY_EIGENBASES or self.steps % EIGENBASIS_EVERY == 0:
            self.left = np.linalg.eigh(self.row_covariance).eigenvectors
            self.right = np.linalg.eigh(self.column_covariance).eigenvectors
        rotated_gradient = self.left.T @ gradient @ self.right
        rotated_m = self.left.T @ m @ self.right
        rotated_step = super()._precondition(rotated_gradient, rotated_m)
        return self.left @ rotated_step.clip(-MAX_ROTATED_STEP, MAX_ROTATED_STEP) @ self.right.T


def learning_rates(steps: int, description: str) -> Iterator[float]:
    """Yield each step's learning rate, a linear warm-up times a cosine decay, while showing a progress bar."""
    with progress_bar(description, steps, "steps") as bar:
        for step in range(steps):
            warm_up = min(1, (step + 1) / WARM_UP_STEPS)
            decay = (1 + math.cos(math.pi * step / steps)) / 2
            yield LEARNING_RATE * warm_up * decay
            bar.update()
