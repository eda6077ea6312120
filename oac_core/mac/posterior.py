"""The posterior-mean receiver, learned from noise-free samples of (sum, value). It never lists Ω."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from .channel import Channel, log_density
from .nearest import cell_labels, principal_axes

CELLS_PER_WIDTH = 3
MAX_GRID_CELLS = 2**20
DENSE_CENTRES = 512  # up to this many, every centre is weighed; past it, the nearest few
NEIGHBOURS = 48


class Grid:
    """A grid around real `points` in the plane, on which the noise density smooths by FFT."""

    def __init__(self, points: np.ndarray, width: float, noise: str, cells_per_width: float = CELLS_PER_WIDTH) -> None:
        self.cell = width / cells_per_width
        self.low = np.array([axis.min() for axis in points.T]) - 4 * width
        self.shape = tuple(int(side) for side in self.sides(points, width, cells_per_width))
        tail = {"gaussian": 3, "laplace": 10, "cauchy": MAX_GRID_CELLS}[noise]  # in widths: it must not wrap around
        self.padded = [fft.next_fast_len(side + min(side, int(tail * cells_per_width)), True) for side in self.shape]
        x, y = (np.minimum(np.arange(side), side - np.arange(side)) / cells_per_width for side in self.padded)
        kernel = np.exp(log_density(noise, x[:, None] ** 2 + y**2))
        self.spectrum = fft.rfft2(kernel / kernel.sum())

    @staticmethod
    def sides(points: np.ndarray, width: float, cells_per_width: float = CELLS_PER_WIDTH) -> np.ndarray:
        return np.ceil((np.array([np.ptp(axis) for axis in points.T]) / width + 8) * cells_per_width) + 1

    def weights(self, points: np.ndarray) -> csr_array:
        """Bilinear weights `(points, cells)`: they read a field, and their transpose bins samples. 0 outside."""
        (x, y), (rows, columns) = ((points - self.low) / self.cell).T, self.shape
        inside = (x >= 0) & (x < rows - 1) & (y >= 0) & (y < columns - 1)
        x, y = x * inside, y * inside
        i, j = x.astype(np.int32), y.astype(np.int32)
        right, up, corner = x - i, y - j, i * columns + j
        left, down = inside - right, inside - up
        shares = np.column_stack([left * down, left * up, right * down, right * up])
        cells = np.column_stack([corner, corner + 1, corner + columns, corner + columns + 1])
        starts = np.arange(0, cells.size + 1, 4, dtype=np.int32)
        return csr_array((shares.ravel(), cells.ravel(), starts), shape=(len(x), rows * columns))

    def smooth(self, fields: np.ndarray) -> np.ndarray:
        """Each column of `fields`, `(cells, count)`, convolved with the noise density."""
        spectra = fft.rfft2(fields.T.reshape(-1, *self.shape), self.padded) * self.spectrum
        smoothed = fft.irfft2(spectra, self.padded)[:, : self.shape[0], : self.shape[1]]
        return smoothed.reshape(len(smoothed), -1).T


class KernelMean:
    """Σ value·density(y − r) / Σ density(y − r), summed over the samples after merging those in one `cell`."""

    def __init__(self, points: np.ndarray, values: np.ndarray, width: float, noise: str, cell: float) -> None:
        labels = cell_labels(points, cell)[1]
        counts = np.bincount(labels)
        means = np.column_stack([np.bincount(labels, column) / counts for column in (*points.T, *values.T)])
        # A k-d tree is no help in many dimensions, so only the commonest centres stay.
        kept = np.argsort(-counts, kind="stable")[: None if points.shape[1] <= 16 else DENSE_CENTRES]
        self.centres, self.values = np.hsplit(means[kept], [points.shape[1]])
        self.log_counts, self.width, self.noise = np.log(counts[kept]), width, noise
        self.tree = cKDTree(self.centres, balanced_tree=False) if len(kept) > DENSE_CENTRES else None

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        step = 1 + 2048 // samples.shape[1]
        return np.vstack([self._mean(samples[start : start + step]) for start in range(0, len(samples), step)])

    def _mean(self, samples: np.ndarray) -> np.ndarray:
        near = self.tree.query(samples, NEIGHBOURS)[1] if self.tree else np.arange(len(self.centres))[None]
        logs = self.log_counts[near]
        for axis in range(0, samples.shape[1], 2):  # the noise is independent from one channel use to the next
            squared = sum((samples[:, [a]] - self.centres[near, a]) ** 2 for a in (axis, axis + 1))
            logs = logs + log_density(self.noise, np.asarray(squared) / self.width**2)
        weights = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -200))
        sums = np.einsum("sn,snv->sv", weights, self.values[near]) if self.tree else weights @ self.values
        return sums / weights.sum(axis=1, keepdims=True)


class GridMean:
    """The same mean through a `Grid`. Far from all samples, where the FFT has no precision left, it sums."""

    def __init__(self, points: np.ndarray, values: np.ndarray, width: float, noise: str) -> None:
        self.samples, self.grid = (points, values, width, noise), Grid(points, width, noise)
        self.fields = self.grid.smooth(self.grid.weights(points).T @ np.column_stack([np.ones(len(values)), values]))
        self.fields = np.ascontiguousarray(self.fields / self.fields[:, 0].max())

    @cached_property
    def far(self) -> KernelMean:
        cell = np.prod(self.grid.shape) ** 0.5 * self.grid.cell / 22
        return KernelMean(*self.samples, cell)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        density, sums = np.hsplit(self.grid.weights(samples) @ self.fields, [1])
        means, far = sums / np.maximum(density, 1e-13), density[:, 0] < 1e-13
        if far.any():
            means[far] = self.far(samples[far])
        return means


class PosteriorMean:
    """E[value | sum + noise] for one σ.

    Few samples need a kernel wider than the noise, and may do better with a linear trend taken out first. Both
    are chosen on held-out samples. `held_out_mse` is the error there.
    """

    def __init__(self, received: np.ndarray, targets: np.ndarray, sigma: float, channel: Channel) -> None:
        points, self.noise = received.view(float), channel.noise
        # Only a single channel use may be rotated freely and keep its noise density.
        self.axes = principal_axes(points) if points.shape[1] == 2 else np.eye(points.shape[1])
        self.centre, self.offset = points.mean(axis=0), targets.mean()
        points, targets = (points - self.centre) @ self.axes, targets - self.offset
        self.limits = np.array([targets.min(), targets.max()]) + np.ptp(targets) * np.array([-0.25, 0.25])
        spread = max(np.ptp(points, axis=0).max(), 1e-6)
        width = max(sigma, 1e-7 * spread)
        covariance = points.T @ points / len(points) + width**2 / 2 * np.eye(len(self.axes))
        self.slope = np.linalg.solve(covariance, targets @ points / len(points))
        values = np.column_stack([targets, targets - points @ self.slope])

        step = max(4, len(points) // 20_000)
        held = [np.arange(fold, len(points), step) for fold in range(4 if len(points) < 20_000 else 1)]
        asked = [np.tile(rows, 1 + 1000 // len(rows)) for rows in held]
        noisy = [
            points[rows] + sigma * channel.unit_noise((len(rows), received.shape[1])).view(float) for rows in asked
        ]
        others = [(np.delete(points, rows, 0), np.delete(values, rows, 0)) for rows in held]
        errors: dict[float, np.ndarray] = {}
        while len(errors) < 3 or (width < spread and np.argmin(list(errors.values())) // 2 >= len(errors) - 2):
            errors[width] = np.zeros(2)
            for (known, their_values), repeated, samples in zip(others, asked, noisy, strict=True):
                mean = self._learn(known, their_values, width)
                errors[width] += ((self._both(mean, samples) - targets[repeated, None]) ** 2).mean(axis=0) / len(held)
            width = max(1.6 * width, spread / min(600, len(points)))
        best, self.detrended = divmod(int(np.argmin(list(errors.values()))), 2)
        self.held_out_mse = float(np.min(list(errors.values())))
        self.mean = self._learn(points, values, list(errors)[best])

    def __call__(self, received: np.ndarray) -> np.ndarray:
        samples = (received.view(float) - self.centre) @ self.axes
        return self._both(self.mean, samples)[:, self.detrended] + self.offset

    def _both(self, mean: Callable[[np.ndarray], np.ndarray], samples: np.ndarray) -> np.ndarray:
        estimates = mean(samples)
        estimates[:, 1] += samples @ self.slope
        return estimates.clip(*self.limits)

    def _learn(self, points: np.ndarray, values: np.ndarray, width: float) -> KernelMean | GridMean:
        if points.shape[1] == 2 and Grid.sides(points, width).prod() <= min(MAX_GRID_CELLS, 200 * len(points)):
            return GridMean(points, values, width, self.noise)
        return KernelMean(points, values, width, self.noise, width / CELLS_PER_WIDTH / np.sqrt(points.shape[1] / 2))
