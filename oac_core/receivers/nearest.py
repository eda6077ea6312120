"""The paper's receiver: the nearest of the points r(h), h ∈ Ω_p, then its value."""

import numpy as np
from scipy.spatial import cKDTree

from ..sampling.problem import Problem
from ..sampling.pyramid import Pyramid
from .geometry import as_real, cell_labels
from .raster import NearestPoint

COINCIDENT = 1e-5  # at unit mean energy: between closer points, rounding error would pick the answer
MERGED = 0.2 * COINCIDENT  # the diagonal of the cells in which points become one, before their neighbours are found
NOISE_REACH = 3  # in σ: most samples lie this close to a point


class NearestReceiver:
    """y ↦ g(h) for the h ∈ Ω_p of least |y − r(h)|, from complex `(rows, channel_uses)` to `(rows,)`.

    `points` are `(q, channel_uses)`, at unit mean energy. Sums that coincide output the mean of their values.
    """

    def __init__(self, problem: Problem, points: np.ndarray, largest_sigma: float) -> None:
        pyramid = Pyramid.of(problem)
        pyramid.check_dimensions(2 * points.shape[1])
        sums, self.values = _distinct_sums(pyramid.received(as_real(points)), pyramid.values(problem))
        self.nearest = NearestPoint(sums, NOISE_REACH * largest_sigma + COINCIDENT)

    def __call__(self, received: np.ndarray) -> np.ndarray:
        return self.values.take(self.nearest(as_real(received)))


def _distinct_sums(sums: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One sum of each tight cluster, and the mean of the values of all sums that coincide with it."""
    first, labels = cell_labels(sums, MERGED / np.sqrt(sums.shape[1]))
    distinct = sums[first]
    # Each averages over its own neighbours, so that a dense run does not chain into one cluster.
    pairs = cKDTree(distinct, balanced_tree=False).query_pairs(COINCIDENT, output_type="ndarray")

    def with_neighbours(own: np.ndarray) -> np.ndarray:
        return own + np.bincount(pairs.ravel(), own[pairs[:, ::-1].ravel()], len(own))

    return distinct, with_neighbours(np.bincount(labels, values)) / with_neighbours(np.bincount(labels))
