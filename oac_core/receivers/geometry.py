"""Coordinates for clouds of sums, and what a receiver has to know of the noise."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

FLAT = 1e-9  # a direction with less than this share of the greatest extent holds only rounding error
HASHED_AT_ONCE = 2**20  # coordinates, so that a large table needs no second copy


class Noise(Protocol):
    """Noise at σ = 1, independent between channel uses. `mac.noise` has the kinds."""

    @property
    def name(self) -> str: ...

    @property
    def gaussian(self) -> bool: ...

    @property
    def reach(self) -> float: ...

    def log_density(self, squared: np.ndarray) -> np.ndarray: ...

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator, sizes: np.random.Generator) -> np.ndarray: ...


def as_real(sums: np.ndarray) -> np.ndarray:
    """Complex `(rows, channel_uses)` as real `(rows, 2·channel_uses)`."""
    return np.ascontiguousarray(sums, complex).view(float)


def principal_axes(points: np.ndarray) -> np.ndarray:
    """Orthonormal columns, from the direction of greatest spread to that of least."""
    centred = points - points.mean(axis=0)
    return np.linalg.eigh(centred.T @ centred)[1][:, ::-1]


def cell_labels(points: np.ndarray, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """The first of the real `points` in each occupied cell of a grid, and each point's cell."""
    # One random hash of the cell's coordinates sorts far faster than the coordinates do.
    multipliers = np.random.default_rng(0).integers(2**62, size=points.shape[1])
    parts = np.array_split(points, 1 + points.size // HASHED_AT_ONCE)
    keys = np.concatenate([np.rint(part / cell).astype(np.int64) @ multipliers for part in parts])
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


@dataclass(frozen=True)
class Frame:
    """The fewest coordinates, two or more, that leave the posterior as it is: (r − centre) · axes."""

    centre: np.ndarray
    axes: np.ndarray

    @classmethod
    def around(cls, sums: np.ndarray, noise: Noise) -> "Frame":
        """For complex `sums`. Gaussian noise across the directions that they span says nothing, and is dropped."""
        points = as_real(sums)
        centre = points.mean(axis=0)
        if not noise.gaussian and sums.shape[1] > 1:  # a rotation that mixes channel uses would change its density
            return cls(centre, np.eye(len(centre)))
        axes = principal_axes(points)
        extents = np.ptp(points @ axes, axis=0)
        spanned = extents > FLAT * extents.max()
        spanned[:2] = True
        return cls(centre, axes[:, spanned])

    def __call__(self, sums: np.ndarray) -> np.ndarray:
        return (as_real(sums) - self.centre) @ self.axes
