"""The paper's receiver: find the nearest noise-free sum r(h), h ∈ Ω_p, and output its value g(h).

In plain NumPy, that is

    values[np.abs(received[:, None] - sums).argmin(axis=1)]

`NearestReceiver` adds a rule for sums that coincide. `NearestNeighbour` finds the same minimum faster, with a k-d tree
and a lookup grid. The functions at the end handle clouds of points, and serve the other receivers too.
"""

import numpy as np
from scipy.spatial import cKDTree

from ..progress import progress_bar
from ..sampling.problem import Problem
from ..sampling.pyramid import Pyramid
from .task import Task

# Distances between sums, at unit mean energy per node.
COINCIDENT = 1e-5  # Between closer sums, rounding error would decide which is the nearest.
MERGED = 0.2 * COINCIDENT  # Sums in a cell with this diagonal are merged first, to keep the pairs few.
DITHER = 0.3 * COINCIDENT  # This breaks ties, but cannot move a sum to another one.
NEGLIGIBLE_SIGMA = 0.01 * COINCIDENT  # Weaker noise does not break ties by itself.

NOISE_RADIUS = 3  # Most received sums lie within so many σ of a noise-free one.
TREE_DIMENSIONS = 4  # In more, a k-d tree is fast only for queries that lie close to a point.
SLOW_QUERIES = 256  # In many dimensions, the progress bar moves after every so many queries.

UNDECIDED = -1  # This marks a grid cell that a decision boundary may cross.
# A cost model for refining the grid, in units of one query of the k-d tree.
FIRST_GRID_COST, REFINEMENT_OVERHEAD, CELLS_PER_QUERY = 2000, 500, 25


class NearestReceiver:
    """The minimum-distance receiver on the Ω_p of `problem`, with the `post` of `task` applied to its output.

    `points`, `(q, channel_uses)`, are the constellation as it is sent. Sums that coincide, which the paper calls an
    overlap, all output the mean of their values. `max_sigma`, the largest noise level expected, affects only the speed.
    """

    def __init__(self, problem: Problem, task: Task, points: np.ndarray, max_sigma: float) -> None:
        pyramid = Pyramid.of(problem)
        pyramid.check_dimensions(2 * points.shape[1])
        sums, values = _merge_coinciding(pyramid.received(as_real(points)), pyramid.values(problem))
        self.values = task.postprocess(values, typical=values)
        self.nearest = NearestNeighbour(sums, NOISE_RADIUS * max_sigma + COINCIDENT)

    def __call__(self, received: np.ndarray, sigma: float = 0.0) -> np.ndarray:
        """Return the estimates `(rows,)` for sums `(rows, channel_uses)` that were received at the noise level σ."""
        samples = as_real(received)
        if sigma < NEGLIGIBLE_SIGMA:  # A sum can then lie exactly between two others, so dither breaks the tie.
            directions = np.random.default_rng(0).standard_normal(samples.shape)
            samples = samples + DITHER * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        return self.values.take(self.nearest(samples))


def _merge_coinciding(
    sums: np.ndarray, values: np.ndarray, *, projected_dimensions: int = 3
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct real `sums`, and for each the mean of the `values` of all sums that coincide with it.

    Close pairs are found in `projected_dimensions`, because in many more a k-d tree visits nearly all pairs.
    """
    representatives, labels = grid_cells(sums, MERGED / np.sqrt(sums.shape[1]))
    distinct = projected = sums[representatives]
    if sums.shape[1] > projected_dimensions:  # An orthogonal projection cannot move close pairs apart.
        directions = np.random.default_rng(0).standard_normal((sums.shape[1], projected_dimensions))
        projected = distinct @ np.linalg.qr(directions)[0]
    pairs = cKDTree(projected, balanced_tree=False).query_pairs(COINCIDENT, output_type="ndarray")
    pairs = pairs[np.linalg.norm(distinct[pairs[:, 0]] - distinct[pairs[:, 1]], axis=1) <= COINCIDENT]
    # Each sum is averaged with its direct neighbours only, so a dense run of sums does not chain into one cluster.
    own, neighbour = pairs.ravel(), pairs[:, ::-1].ravel()
    totals, counts = np.bincount(labels, values), np.bincount(labels)
    totals = totals + np.bincount(own, totals[neighbour], len(distinct))
    counts = counts + np.bincount(own, counts[neighbour], len(distinct))
    return distinct, totals / counts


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
        self.tree = cKDTree(points, balanced_tree=False, compact_nodes=len(self.axes) > TREE_DIMENSIONS)
        extent = np.ptp(points, axis=0).max()
        # In heavy noise, a grid that covered every query would be too coarse among the points.
        padding = min(margin, 2 * extent or margin) + extent / 100
        self.origin, self.size = points.min(axis=0) - padding, np.ptp(points, axis=0) + 2 * padding
        # For each corner and each cell of the grid, these hold the index of the nearest point, or UNDECIDED.
        self.corners, self.cells = np.zeros(0, np.int32), np.zeros(0, np.int32)
        self.misses, self.refinement_cost = 0, FIRST_GRID_COST if len(self.axes) <= 2 else np.inf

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
                    nearest[part] = self.tree.query(coordinates[:, part].T)[1]
                    bar.update(len(part))
        elif len(undecided):
            nearest[undecided] = self.tree.query(coordinates[:, undecided].T)[1]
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
        return self.cells.take(index[0] * side + index[1] if len(index) == 2 else index[0])

    def _refine(self, *, first_corners: int = 9, max_cells: int = 2**22, query_growth: int = 4) -> None:
        """Halve the cells along each axis, and estimate what the next refinement would cost.

        The grid starts with `first_corners` on a side, and stops growing at `max_cells`, or 16 MB. A refinement needs
        up to `query_growth` times the queries of the previous one.
        """
        dimensions, queries = len(self.axes), 0
        if not self.corners.size:
            self.corners = np.full((first_corners,) * dimensions, UNDECIDED, np.int32)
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
        cost = query_growth * queries + next_size / CELLS_PER_QUERY + REFINEMENT_OVERHEAD
        self.refinement_cost = cost if next_size <= max_cells else np.inf

    def _decide_corners(self) -> int:
        """Ask the tree for the nearest point to each undecided corner, and return how many there were."""
        undecided = np.flatnonzero(self.corners == UNDECIDED)
        index = np.transpose(np.unravel_index(undecided, self.corners.shape))
        positions = self.origin + index * (self.size / (np.array(self.corners.shape) - 1))
        self.corners.flat[undecided] = self.tree.query(positions)[1]
        return len(undecided)


def as_real(sums: np.ndarray) -> np.ndarray:
    """Return complex `(rows, channel_uses)` as real `(rows, 2·channel_uses)`: real and imaginary parts alternate."""
    return np.ascontiguousarray(sums, complex).view(float)


def spanning_axes(points: np.ndarray, at_least: int, *, flat: float = 1e-11, isotropic: float = 0.25) -> np.ndarray:
    """Return orthonormal columns that span the cloud of real `points`: its principal axes, by decreasing variance.

    Directions in which the cloud is flat are dropped, but `at_least` axes are kept. A nearly isotropic cloud in many
    dimensions keeps the coordinate axes instead. It may be a lattice along them, as the sums of orthogonal signals are,
    and a k-d tree is then several times faster.

    Relative to its largest extent, a cloud is flat in a direction with less than `flat`, which is rounding error, and
    nearly isotropic if every direction has more than `isotropic`.
    """
    centred = points - points.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    extents = np.ptp(axes.T @ points.T, axis=1)  # NumPy reduces long rows far faster than narrow columns.
    spanned = extents > flat * extents.max()
    varying = np.ptp(np.ascontiguousarray(points.T), axis=1) > flat * extents.max()
    is_isotropic = spanned.sum() > TREE_DIMENSIONS and extents[spanned].min() > isotropic * extents.max()
    if is_isotropic and varying.sum() <= spanned.sum() + 1:  # The counts add up to K, which removes one dimension.
        return np.eye(len(axes))[:, varying]
    spanned[:at_least] = True
    return axes[:, spanned]


def grid_cells(points: np.ndarray, cell_size: float, *, hashed_at_once: int = 2**20) -> tuple[np.ndarray, np.ndarray]:
    """Group real `points` by the cells of a grid. Return the index of one point in each cell, and each point's cell.

    The coordinates are taken `hashed_at_once`, so that a large table is not copied.
    """
    # Sorting one random hash of a cell's integer coordinates is far faster than sorting the coordinates.
    multipliers = np.random.default_rng(0).integers(2**62, size=points.shape[1])
    hashes = []
    for part in np.array_split(points, 1 + points.size // hashed_at_once):
        hashes.append(np.rint(part / cell_size).astype(np.int64) @ multipliers)
    return np.unique(np.concatenate(hashes), return_index=True, return_inverse=True)[1:]
