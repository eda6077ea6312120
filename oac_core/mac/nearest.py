"""The paper's receiver: the nearest of the points r(h), h ∈ Ω_p, then its value."""

import numpy as np
from scipy.spatial import cKDTree

from ..sampling.problem import Problem
from ..sampling.pyramid import Pyramid

COINCIDENT = 1e-5
MAX_RASTER_CELLS = 2**22


def cell_labels(points: np.ndarray, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """The first of the real `points` in each occupied cell of a grid, and each point's cell."""
    keys = np.rint(points / cell).astype(np.int64) @ np.random.default_rng(0).integers(2**62, size=points.shape[1])
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def principal_axes(points: np.ndarray) -> np.ndarray:
    """Orthonormal columns, from the direction of greatest spread to that of least."""
    centred = points - points.mean(axis=0)
    return np.linalg.eigh(centred.T @ centred)[1][:, ::-1]


class NearestPoint:
    """Exact nearest neighbours among real `points`, fast for many samples on a line or in a plane.

    Each point's region is convex, so a raster cell whose corners agree lies wholly inside it. A k-d tree takes
    the other samples, and the raster is refined whenever that would have cost less than the tree has.
    """

    def __init__(self, points: np.ndarray, reach: float) -> None:
        axes = principal_axes(points)
        extents = np.ptp(points @ axes, axis=0)
        self.axes = np.ascontiguousarray(axes[:, extents >= 1e-12 * extents.max()].T)
        points = points @ self.axes.T
        # Compacted boxes make samples outside a dense, thin cloud many times slower to look up.
        self.tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
        padding = min(reach, 2 * extents.max()) + 0.01 * extents.max() + COINCIDENT
        self.low, self.size = points.min(axis=0) - padding, np.ptp(points, axis=0) + 2 * padding
        self.corners, self.cells = np.zeros(0, np.int32), np.zeros(0, np.int32)
        self.missed, self.refinement_cost = 0, 2000 if len(self.axes) <= 2 else np.inf

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """The index of the nearest point to each of `samples`, `(n, dimensions)`."""
        coordinates = self.axes @ samples.T
        nearest = self._look_up(coordinates)
        unsure = np.flatnonzero(nearest < 0)
        self.missed += len(unsure)
        while self.missed > self.refinement_cost:
            self._refine()
            nearest[unsure] = self._look_up(coordinates[:, unsure])
            unsure = unsure[nearest[unsure] < 0]
            self.missed = len(unsure)
        if len(unsure):
            nearest[unsure] = self.tree.query(coordinates[:, unsure].T)[1]
        return nearest

    def _look_up(self, coordinates: np.ndarray) -> np.ndarray:
        if not self.cells.size:
            return np.full(coordinates.shape[1], -1)
        side = len(self.cells)  # with a border that sends far samples to the tree
        scale = ((side - 2) / self.size)[:, None]
        position = coordinates * scale
        position += 1 - self.low[:, None] * scale
        index = position.clip(0, side - 1, out=position).astype(np.int32)
        return self.cells.take(index[0] * side + index[1] if len(index) == 2 else index[0])

    def _refine(self) -> None:
        dimensions = len(self.axes)
        if not self.corners.size:
            shape = (9,) * dimensions
            self.corners = self._owners(np.indices(shape).reshape(dimensions, -1), shape).reshape(shape)
        queries = 0
        for axis in range(dimensions):
            coarse = self.corners.swapaxes(0, axis)
            fine = np.repeat(coarse, 2, axis=0)[:-1]
            fine[1::2][coarse[:-1] != coarse[1:]] = -1  # between two corners that agree, convexity gives the owner
            self.corners = np.ascontiguousarray(fine.swapaxes(0, axis))
            unknown = np.flatnonzero(self.corners < 0)
            self.corners.flat[unknown] = self._owners(np.unravel_index(unknown, self.corners.shape), self.corners.shape)
            queries += len(unknown)
        cells = self.corners
        for _ in range(dimensions):
            cells = np.where(cells[:-1] == cells[1:], cells[1:], -1).T
        self.cells = np.pad(np.ascontiguousarray(cells), 1, constant_values=-1)
        grown = cells.size * 2**dimensions
        self.refinement_cost = 4 * queries + grown / 25 + 500 if grown <= MAX_RASTER_CELLS else np.inf

    def _owners(self, index: np.ndarray | tuple[np.ndarray, ...], shape: tuple[int, ...]) -> np.ndarray:
        places = self.low + np.transpose(index) * (self.size / (np.array(shape) - 1))
        return self.tree.query(places)[1].astype(np.int32)


class NearestReceiver:
    """Points within 1e-5 of each other, at unit mean energy, coincide and output the mean of their values."""

    def __init__(self, problem: Problem, points: np.ndarray, largest_sigma: float, rng: np.random.Generator) -> None:
        pyramid, self.rng = Pyramid.of(problem), rng
        pyramid.check_dimensions(2 * points.shape[1])
        values, received = pyramid.values(problem), pyramid.received(points.view(float))
        first, cell = cell_labels(received, 0.2 * COINCIDENT / np.sqrt(received.shape[1]))
        totals = np.array([np.bincount(cell, values), np.bincount(cell)])
        # Each point averages over its own neighbours, so that a dense run does not chain into one cluster.
        close = cKDTree(received[first], balanced_tree=False).query_pairs(COINCIDENT, output_type="ndarray")
        sums, counts = (own + np.bincount(close.ravel(), own[close[:, ::-1].ravel()], len(own)) for own in totals)
        self.values, self.nearest = sums / counts, NearestPoint(received[first], 3 * largest_sigma)

    def __call__(self, received: np.ndarray, sigma: float) -> np.ndarray:
        samples = received.view(float)
        if sigma < 0.01 * COINCIDENT:
            # Without noise a sum can lie exactly between two points. Chance decides, not rounding error.
            nudge = self.rng.standard_normal(samples.shape)
            samples = samples + nudge * (0.3 * COINCIDENT / np.linalg.norm(nudge, axis=1, keepdims=True))
        return self.values.take(self.nearest(samples))
