"""The paper's receiver: find the nearest noise-free sum r(h), h ∈ Ω_p, and output its value g(h).

In plain NumPy, that is

    values[np.abs(received[:, None] - sums).argmin(axis=1)]

`NearestReceiver` adds a rule for sums that coincide. `NearestNeighbour` finds the same minimum faster, with a k-d tree
and a lookup grid.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..progress import progress_bar
from ..sampling.problem import Problem
from ..sampling.pyramid import Pyramid
from .clouds import TREE_DIMENSIONS, as_real, grid_cells, search_tree, spanning_axes
from .task import Task

# Distances between sums, at unit mean energy per node.
COINCIDENT = 1e-5  # Between closer sums, rounding error would decide which is the nearest.
MERGED = 0.2 * COINCIDENT  # Sums in a cell with this diagonal are merged first, to keep the pairs few.
DITHER = 0.3 * COINCIDENT  # This breaks ties, but cannot move a sum to another one.
NEGLIGIBLE_SIGMA = 0.01 * COINCIDENT  # Weaker noise does not break ties by itself.

NOISE_RADIUS = 3  # Most received sums lie within so many σ of a noise-free one.
PROJECTED_DIMENSIONS = 3  # Close pairs are sought in so few, because in many a k-d tree visits nearly all pairs.
SLOW_QUERIES = 256  # In many dimensions, the progress bar moves after every so many queries.

UNDECIDED = -1  # This marks a grid cell that a decision boundary may cross.
FIRST_CORNERS = 9  # The grid starts with so many corners on a side.
MAX_GRID_CELLS = 2**22  # The grid stops growing at this size, which takes 16 MB.

# A cost model for refining the grid, in units of one query of the k-d tree.
FIRST_GRID_COST = 2000
REFINEMENT_OVERHEAD = 500
CELLS_PER_QUERY = 25
QUERY_GROWTH = 4  # A refinement needs up to so many times the queries of the previous one.


class NearestReceiver:
    """The minimum-distance receiver on the Ω_p of `problem`, with the `post` of `task` applied to its output.

    `points`, `(q, channel_uses)`, are the constellation as it is sent. Sums that coincide, which the paper calls an
    overlap, all output the mean of their values. `max_sigma`, the largest noise level expected, affects only the speed.
    """

    def __init__(self, problem: Problem, task: Task, points: np.ndarray, max_sigma: float) -> None:
        pyramid = Pyramid.of(problem)
        pyramid.check_dimensions(2 * points.shape[1])
        distinct = _merge_coinciding(pyramid.received(as_real(points)), pyramid.values(problem))
        self.values = task.postprocess(distinct.values, typical=distinct.values)
        self.nearest = NearestNeighbour(distinct.sums, NOISE_RADIUS * max_sigma + COINCIDENT)

    def __call__(self, received: np.ndarray, sigma: float = 0.0) -> np.ndarray:
        """Return the estimates `(rows,)` for sums `(rows, channel_uses)` that were received at the noise level σ."""
        samples = as_real(received)
        if sigma < NEGLIGIBLE_SIGMA:  # A sum can then lie exactly between two others, so dither breaks the tie.
            directions = np.random.default_rng(0).standard_normal(samples.shape)
            samples = samples + DITHER * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        return self.values.take(self.nearest(samples))


class DistinctSums(NamedTuple):
    """Real `sums` `(n, dimensions)`, and the `values` `(n,)` that the receiver outputs for them."""

    sums: np.ndarray
    values: np.ndarray


def _merge_coinciding(sums: np.ndarray, values: np.ndarray) -> DistinctSums:
    """Return the distinct real `sums`, and for each the mean of the `values` of all sums that coincide with it."""
    cells = grid_cells(sums, MERGED / np.sqrt(sums.shape[1]))
    distinct = sums[cells.representatives]
    pairs = _coinciding_pairs(distinct)
    # Each sum is averaged with its direct neighbours only, so a dense run of sums does not chain into one cluster.
    own = pairs.ravel()
    neighbour = pairs[:, ::-1].ravel()
    totals = np.bincount(cells.labels, values)
    counts = np.bincount(cells.labels)
    totals = totals + np.bincount(own, totals[neighbour], len(distinct))
    counts = counts + np.bincount(own, counts[neighbour], len(distinct))
    return DistinctSums(distinct, totals / counts)


def _coinciding_pairs(sums: np.ndarray) -> np.ndarray:
    """Return the indices `(pairs, 2)` of the real `sums` that lie within `COINCIDENT` of each other."""
    projected = sums
    if sums.shape[1] > PROJECTED_DIMENSIONS:  # An orthogonal projection cannot move close pairs apart.
        directions = np.random.default_rng(0).standard_normal((sums.shape[1], PROJECTED_DIMENSIONS))
        projected = sums @ np.linalg.qr(directions).Q
    pairs = cKDTree(projected, balanced_tree=False).query_pairs(COINCIDENT, output_type="ndarray")
    distances = np.linalg.norm(sums[pairs[:, 0]] - sums[pairs[:, 1]], axis=1)
    return pairs[distances <= COINCIDENT]


class NearestNeighbour:
    """Exact nearest-neighbour search among real `points`, `(n, dimensions)`.

    A k-d tree can answer every query. For points on a line or in a plane, a lookup grid answers most of them faster.
    Voronoi regions are convex, so if all corners of a grid cell have the same nearest point, the whole cell has. Only
    the other cells need the tree. The grid extends `margin` beyond the points, and is refined whenever the queries that
    it failed to answer have cost more than a refinement would.
    """

    def __init__(self, points: np.ndarray, margin: float) -> None:
        self.axes = np.ascontiguousarray(spanning_axes(points, at_least=1).T)
        points = points @ self.axes.T
        self.tree = search_tree(points)
        extent = np.ptp(points, axis=0).max()
        if extent:  # In heavy noise, a grid that covered every query would be too coarse among the points.
            margin = min(margin, 2 * extent)
        padding = margin + extent / 100
        self.origin = points.min(axis=0) - padding
        self.size = np.ptp(points, axis=0) + 2 * padding
        # For each corner and each cell of the grid, these hold the index of the nearest point, or UNDECIDED.
        self.corners = np.zeros(0, np.int32)
        self.cells = np.zeros(0, np.int32)
        self.misses = 0
        self.refinement_cost = FIRST_GRID_COST if len(self.axes) <= 2 else np.inf

    def __call__(self, queries: np.ndarray) -> np.ndarray:
        """Return the index of the nearest point to each of `queries`, `(rows, dimensions)`."""
        coordinates = self.axes @ queries.T
        nearest = self._look_up(coordinates)
        undecided = np.flatnonzero(nearest == UNDECIDED)
        self.misses += len(undecided)
        while self.misses > self.refinement_cost:
            self._refine()
            nearest[undecided] = self._look_up(coordinates[:, undecided])
            undecided = undecided[nearest[undecided] == UNDECIDED]
            self.misses = len(undecided)
        if len(self.axes) > TREE_DIMENSIONS:
            with progress_bar("nearest point", len(undecided), "sums") as bar:
                for part in np.array_split(undecided, 1 + len(undecided) // SLOW_QUERIES):
                    _, nearest[part] = self.tree.query(coordinates[:, part].T)
                    bar.update(len(part))
        elif len(undecided):
            _, nearest[undecided] = self.tree.query(coordinates[:, undecided].T)
        return nearest

    def _look_up(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the entry of the grid cell at each column of `coordinates`."""
        if not self.cells.size:
            return np.full(coordinates.shape[1], UNDECIDED)
        side = len(self.cells)  # This includes a border of undecided cells, for queries outside the grid.
        cells_per_unit = ((side - 2) / self.size)[:, None]
        position = coordinates * cells_per_unit
        position += 1 - self.origin[:, None] * cells_per_unit
        index = position.clip(0, side - 1, out=position).astype(np.int32)
        if len(index) == 1:
            return self.cells.take(index[0])
        return self.cells.take(index[0] * side + index[1])

    def _refine(self) -> None:
        """Halve the cells along each axis, and estimate what the next refinement would cost."""
        dimensions = len(self.axes)
        queries = 0
        if not self.corners.size:
            self.corners = np.full((FIRST_CORNERS,) * dimensions, UNDECIDED, np.int32)
            self._decide_corners()
        for axis in range(dimensions):
            # Insert a corner between each two. Where those two agree, convexity gives the new one the same point.
            coarse = self.corners.swapaxes(0, axis)
            fine = np.repeat(coarse, 2, axis=0)[:-1]
            fine[1::2][coarse[:-1] != coarse[1:]] = UNDECIDED
            self.corners = np.ascontiguousarray(fine.swapaxes(0, axis))
            queries += self._decide_corners()
        cells = self.corners
        for _ in range(dimensions):  # A cell is decided if its corners agree along each axis in turn.
            cells = np.where(cells[:-1] == cells[1:], cells[1:], UNDECIDED).T
        self.cells = np.pad(np.ascontiguousarray(cells), 1, constant_values=UNDECIDED)
        next_size = cells.size * 2**dimensions
        if next_size <= MAX_GRID_CELLS:
            self.refinement_cost = QUERY_GROWTH * queries + next_size / CELLS_PER_QUERY + REFINEMENT_OVERHEAD
        else:
            self.refinement_cost = np.inf

    def _decide_corners(self) -> int:
        """Ask the tree for the nearest point to each undecided corner, and return how many there were."""
        undecided = np.flatnonzero(self.corners == UNDECIDED)
        index = np.transpose(np.unravel_index(undecided, self.corners.shape))
        spacing = self.size / (np.array(self.corners.shape) - 1)
        positions = self.origin + index * spacing
        _, nearest = self.tree.query(positions)
        self.corners.flat[undecided] = nearest
        return len(undecided)
