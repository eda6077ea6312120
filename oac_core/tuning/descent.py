"""Gradient descent on a constellation's MSE, measured on samples."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import csr_array, vstack

from ..mac.channel import Draws
from ..mac.encoding import weighted_histograms
from ..mac.inputs import Batch
from ..receivers.geometry import Noise, principal_axes
from ..receivers.grid import Grid
from ..sampling.problem import Problem


@dataclass
class Samples:
    """Rows as a matrix of gains by level, so that `gains @ points` is their noise-free sums."""

    gains: csr_array
    targets: np.ndarray

    @classmethod
    def of(cls, problem: Problem, draws: Draws, batches: Iterable[Batch]) -> "Samples":
        gains, targets = [], []
        for batch in batches:
            gains.append(weighted_histograms(problem, batch.readings, draws.gains(len(batch.targets))))
            gains[-1].sum_duplicates()
            gains[-1] = gains[-1].copy()  # which lets go of the room for K entries in each row
            targets.append(batch.targets)
        return cls(csr_array(vstack(gains)), np.concatenate(targets))

    def __len__(self) -> int:
        return len(self.targets)

    def __getitem__(self, rows: np.ndarray | slice) -> "Samples":
        return Samples(self.gains[rows], self.targets[rows])


def normalised(points: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Centred and at unit mean energy, where levels are used in these `shares`."""
    centred = points - shares @ points
    energy = shares @ np.abs(centred) ** 2
    return centred / np.sqrt(energy) if energy > 1e-20 * np.abs(points).max() ** 2 else np.ones_like(points)


def error_and_gradient(
    points: np.ndarray, samples: Samples, sigma: float, noise: Noise, sharpness: float
) -> tuple[float, np.ndarray]:
    """Fit the receiver m, then differentiate E(m(r + z) − f)² = (m² ∗ k)(r) − 2f·(m ∗ k)(r) + f² in each r.

    The kernel k is the noise density, widened until the sums' spread is at most `sharpness` widths.
    """
    sums = (samples.gains @ points).astype(complex)[:, None].view(float)
    values = (samples.targets - samples.targets.mean()) / (samples.targets.std() or 1)
    axes = principal_axes(sums)
    sums = sums @ axes
    extents = np.array([np.ptp(axis) for axis in sums.T])
    width = max(sigma, sums[:, 0].std() / sharpness, np.sqrt(extents.prod()) / (4 * sharpness), extents[0] / 1000, 1e-9)
    grid = Grid(sums, width, noise, cells_per_width=2)
    weights = grid.weights(sums)
    density, total = grid.smooth(weights.T @ np.column_stack([np.ones(len(values)), values])).T
    receiver = total / np.maximum(density, 1e-9)
    fields = grid.smooth(np.column_stack([receiver**2, receiver])).reshape(*grid.shape, 2)
    read = weights @ np.dstack([fields, *np.gradient(fields, axis=(0, 1))]).reshape(-1, 6)
    error, *slopes = read[:, ::2].T - 2 * values * read[:, 1::2].T
    pulls = np.ascontiguousarray(np.transpose(slopes) @ axes.T).view(complex)[:, 0]
    return float(error.mean() + values.var()), (samples.gains.T @ pulls.conj()).conj()


def descend(
    points: np.ndarray,
    batches: list[Samples],
    objective: Callable[[np.ndarray, Samples], tuple[float, np.ndarray]],
    shares: np.ndarray,
    steps: int,
    step_size: float,
    advance: Callable[[int], object],
) -> np.ndarray:
    """Adam on the sphere of unit energy. Neighbouring levels move together, so that rare ones keep their place."""
    momentum, power = np.zeros_like(points), np.zeros(len(points))
    for step, samples in zip(range(1, steps + 1), itertools.cycle(batches)):
        slope = objective(points, samples)[1]
        slope -= shares * (slope.sum() + points * np.vdot(points, slope).real)
        slope = gaussian_filter1d(slope, len(points) / 64, mode="nearest")
        momentum, power = 0.8 * momentum + 0.2 * slope, 0.95 * power + 0.05 * np.abs(slope) ** 2
        scale = np.sqrt((power + 1e-4 * power.max()) / (1 - 0.95**step)) + 1e-300
        move = gaussian_filter1d(momentum / scale, len(points) / 100, mode="nearest")
        points = normalised(points - step_size * (1 - step / (steps + 1)) * (1 + np.abs(points)) / 2 * move, shares)
        advance(1)
    return points
