"""Coordinates for clouds of sums, and what a receiver has to know of the noise."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.spatial import cKDTree

FLAT = 1e-11  # a direction with less than this share of the greatest extent holds only rounding error
ROUND = 0.25  # in a round cloud, every direction has this share of it
TREE_DIMENSIONS = 4  # in more, a k-d tree is quick only for samples close to a point
HASHED_AT_ONCE = 2**20  # coordinates, so that a large table needs no second copy


class Noise(Protocol):
    """Noise at σ = 1, independent between channel uses. `noise` has the kinds."""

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


def spanning_axes(points: np.ndarray, least: int) -> np.ndarray:
    """Orthonormal columns, `least` or more, that span the cloud of real `points`. They are its principal axes.

    A round cloud of many dimensions keeps its own axes instead: it may be a lattice along them, as the sums of
    orthogonal points are, and a k-d tree is then several times faster.
    """
    axes = principal_axes(points)
    extents = np.ptp(points @ axes, axis=0)
    spanned, varying = extents > FLAT * extents.max(), np.ptp(points, axis=0) > FLAT * extents.max()
    is_round = spanned.sum() > TREE_DIMENSIONS and extents[spanned].min() > ROUND * extents.max()
    if is_round and varying.sum() <= spanned.sum() + 1:  # the counts add up to K, which costs one dimension
        return np.eye(len(axes))[:, varying]
    spanned[:least] = True
    return axes[:, spanned]


def search_tree(points: np.ndarray) -> cKDTree:
    """A k-d tree. Tight boxes help in many dimensions; in few, they slow samples outside a dense, thin cloud."""
    return cKDTree(points, balanced_tree=False, compact_nodes=points.shape[1] > TREE_DIMENSIONS)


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
        return cls(centre, spanning_axes(points, least=2))

    def __call__(self, sums: np.ndarray) -> np.ndarray:
        return (as_real(sums) - self.centre) @ self.axes
