"""The paper's receiver: the nearest of the points r(h), h ∈ Ω_p, then its value."""

import numpy as np
from scipy.spatial import cKDTree

from ..sampling.problem import Problem
from ..sampling.pyramid import Pyramid
from .geometry import as_real, cell_labels
from .raster import NearestPoint

COINCIDENT = 1e-5  # at unit mean energy: between closer points, rounding error would pick the answer
MERGED = 0.2 * COINCIDENT  # the diagonal of the cells in which points become one, before their neighbours are found
SHADOW_DIMENSIONS = 3  # in many more, a k-d tree visits nearly all pairs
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
    pairs = _coinciding_pairs(distinct)

    def with_neighbours(own: np.ndarray) -> np.ndarray:
        return own + np.bincount(pairs.ravel(), own[pairs[:, ::-1].ravel()], len(own))

    return distinct, with_neighbours(np.bincount(labels, values)) / with_neighbours(np.bincount(labels))


def _coinciding_pairs(sums: np.ndarray) -> np.ndarray:
    """The indices `(pairs, 2)` of sums that coincide. Their shadows on a random subspace are at least as close."""
    if sums.shape[1] <= SHADOW_DIMENSIONS:
        return cKDTree(sums, balanced_tree=False).query_pairs(COINCIDENT, output_type="ndarray")
    directions = np.random.default_rng(0).standard_normal((sums.shape[1], SHADOW_DIMENSIONS))
    pairs = _coinciding_pairs(sums @ np.linalg.qr(directions)[0])
    return pairs[np.linalg.norm(sums[pairs[:, 0]] - sums[pairs[:, 1]], axis=1) <= COINCIDENT]
