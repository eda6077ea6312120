"""Two ways to step an array downhill, given noisy slopes. Both change the array in place."""

import numpy as np

MOMENTUM, MEMORY = 0.9, 0.99  # how much of the mean slope, and of the mean squared slope, each step keeps
LEAST_SLOPE = 1e-15  # added to each: the means for a silent ReLU would decay into slow subnormal numbers
AXES_MEMORY = 0.98
LONGEST_STEP = 2.5  # Adam itself stays below this, but along an axis without slope it divides two rounding errors
AXES_EVERY, EARLY_AXES = 40, (0, 2, 5, 10, 20)  # the steps at which the axes are found again: they drift slowly


class Adam:
    """Each number moves by its mean slope over the root of its mean squared slope."""

    def __init__(self, array: np.ndarray) -> None:
        self.array, self.steps = array, 0
        self.mean, self.square = np.zeros_like(array), np.zeros_like(array)

    def step(self, slope: np.ndarray, rate: float) -> None:
        slope = slope + LEAST_SLOPE
        self.mean += (1 - MOMENTUM) * (slope - self.mean)
        direction = self._direction(slope, self.mean)
        self.steps += 1
        # Both means start from 0, so at first they are too small.
        self.array -= rate * (1 - MEMORY**self.steps) ** 0.5 / (1 - MOMENTUM**self.steps) * direction

    def _direction(self, slope: np.ndarray, mean: np.ndarray) -> np.ndarray:
        self.square += (1 - MEMORY) * (slope**2 - self.square)
        return mean / (np.sqrt(self.square) + LEAST_SLOPE)


class TurnedAdam(Adam):
    """Adam for a matrix, along the principal axes of its slopes' rows and columns.

    A layer's inputs are strongly correlated, so its loss is a narrow valley that lies askew to the entries. Along these
    axes Adam can rescale it. This is SOAP (Vyas and co-authors, arXiv:2409.11321).
    """

    def __init__(self, array: np.ndarray) -> None:
        super().__init__(array)
        self.of_rows, self.of_columns = (np.zeros((size, size), array.dtype) for size in array.shape)

    def _direction(self, slope: np.ndarray, mean: np.ndarray) -> np.ndarray:
        self.of_rows += (1 - AXES_MEMORY) * (slope @ slope.T - self.of_rows)
        self.of_columns += (1 - AXES_MEMORY) * (slope.T @ slope - self.of_columns)
        if self.steps in EARLY_AXES or self.steps % AXES_EVERY == 0:
            self.left, self.right = np.linalg.eigh(self.of_rows)[1], np.linalg.eigh(self.of_columns)[1]
        turned = super()._direction(self.left.T @ slope @ self.right, self.left.T @ mean @ self.right)
        return self.left @ turned.clip(-LONGEST_STEP, LONGEST_STEP) @ self.right.T
