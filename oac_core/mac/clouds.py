"""Clouds of points, as every receiver meets them: real coordinates, principal axes, grid cells and search trees."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

TREE_DIMENSIONS = 4  # In more, a k-d tree is fast only for queries that lie close to a point.

# These are fractions of a cloud's largest extent.
FLAT = 1e-11  # A smaller extent is only rounding error.
ISOTROPIC = 0.25  # A cloud that extends farther than this in every direction counts as nearly isotropic.

HASHED_AT_ONCE = 2**20  # Coordinates are hashed in parts of this size, so that a large table is not copied.


def as_real(sums: np.ndarray) -> np.ndarray:
    """Return complex `(rows, channel_uses)` as real `(rows, 2·channel_uses)`: real and imaginary parts alternate."""
    return np.ascontiguousarray(sums, complex).view(float)


def spanning_axes(points: np.ndarray, at_least: int) -> np.ndarray:
    """Return orthonormal columns that span the cloud of real `points`: its principal axes, by decreasing variance.

    Directions in which the cloud is flat are dropped, but `at_least` axes are kept. A nearly isotropic cloud in many
    dimensions keeps the coordinate axes instead. It may be a lattice along them, as the sums of orthogonal signals are,
    and a k-d tree is then several times faster.
    """
    centred = points - points.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred).eigenvectors[:, ::-1]
    extents = np.ptp(axes.T @ points.T, axis=1)  # NumPy reduces long rows far faster than narrow columns.
    spanned = extents > FLAT * extents.max()
    varying = np.ptp(np.ascontiguousarray(points.T), axis=1) > FLAT * extents.max()
    is_isotropic = spanned.sum() > TREE_DIMENSIONS and extents[spanned].min() > ISOTROPIC * extents.max()
    if is_isotropic and varying.sum() <= spanned.sum() + 1:  # The counts add up to K, which removes one dimension.
        return np.eye(len(axes))[:, varying]
    spanned[:at_least] = True
    return axes[:, spanned]


class Cells(NamedTuple):
    """The index of one point in each occupied cell (`representatives`), and the cell of each point (`labels`)."""

    representatives: np.ndarray
    labels: np.ndarray


def grid_cells(points: np.ndarray, cell_size: float) -> Cells:
    """Group real `points` by the cells of a grid."""
    # Sorting one random hash of a cell's integer coordinates is far faster than sorting the coordinates.
    multipliers = np.random.default_rng(0).integers(2**62, size=points.shape[1])
    hashes = []
    for part in np.array_split(points, 1 + points.size // HASHED_AT_ONCE):
        coordinates = np.rint(part / cell_size).astype(np.int64)
        hashes.append(coordinates @ multipliers)
    _, representatives, labels = np.unique(np.concatenate(hashes), return_index=True, return_inverse=True)
    return Cells(representatives, labels)


def search_tree(points: np.ndarray) -> cKDTree:
    """Return a k-d tree. Tight boxes help in many dimensions, but in few they slow down queries outside the cloud."""
    return cKDTree(points, balanced_tree=False, compact_nodes=points.shape[1] > TREE_DIMENSIONS)
