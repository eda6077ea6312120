"""Exact nearest neighbours, fast for many samples on a line or in a plane.

Each point's region is convex, so a raster cell whose corners have one nearest point lies wholly inside its region.
Most samples then need one look-up. A k-d tree takes the others, and the raster is refined whenever that would have
cost less than the tree has.
"""

import numpy as np

from ..progress import progress_bar
from .geometry import TREE_DIMENSIONS, search_tree, spanning_axes

MAX_CELLS = 2**22  # 16 MB
FIRST_CORNERS = 9  # on each side
SLOW_QUERIES = 256  # between two signs of progress: in many dimensions, one query can take milliseconds
UNSURE = -1
# Costs, counted in queries of the tree.
FIRST_RASTER_COST = 2000
REFINEMENT_OVERHEAD = 500
CELLS_PER_QUERY = 25
QUERY_GROWTH = 4  # a refinement asks up to this many times as many corners as the one before


class NearestPoint:
    """The nearest of real `points`, `(n, dimensions)`. The raster covers samples within `reach` of them."""

    def __init__(self, points: np.ndarray, reach: float) -> None:
        self.axes = np.ascontiguousarray(spanning_axes(points, least=1).T)
        points = points @ self.axes.T
        self.tree, extent = search_tree(points), np.ptp(points, axis=0).max()
        # In heavy noise, a raster that covered every sample would be too coarse among the points.
        padding = min(reach, 2 * extent or reach) + extent / 100
        self.low, self.size = points.min(axis=0) - padding, np.ptp(points, axis=0) + 2 * padding
        self.corners, self.cells = np.zeros(0, np.int32), np.zeros(0, np.int32)
        self.missed, self.refinement_cost = 0, FIRST_RASTER_COST if len(self.axes) <= 2 else np.inf

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """The index of the nearest point to each of `samples`, `(rows, dimensions)`."""
        coordinates = self.axes @ samples.T
        nearest = self._look_up(coordinates)
        unsure = np.flatnonzero(nearest == UNSURE)
        self.missed += len(unsure)
        while self.missed > self.refinement_cost:
            self._refine()
            nearest[unsure] = self._look_up(coordinates[:, unsure])
            unsure = unsure[nearest[unsure] == UNSURE]
            self.missed = len(unsure)
        if len(unsure):
            nearest[unsure] = self._query(coordinates[:, unsure].T)
        return nearest

    def _query(self, samples: np.ndarray) -> np.ndarray:
        if len(self.axes) <= TREE_DIMENSIONS:
            return self.tree.query(samples)[1]
        found = []
        with progress_bar("nearest point", len(samples), "sums") as bar:
            for start in range(0, len(samples), SLOW_QUERIES):
                found.append(self.tree.query(samples[start : start + SLOW_QUERIES])[1])
                bar.update(len(found[-1]))
        return np.concatenate(found)

    def _look_up(self, coordinates: np.ndarray) -> np.ndarray:
        """The owner of the cell at each column of `coordinates`, or UNSURE."""
        if not self.cells.size:
            return np.full(coordinates.shape[1], UNSURE)
        side = len(self.cells)  # with a border that sends far samples to the tree
        scale = ((side - 2) / self.size)[:, None]
        position = coordinates * scale
        position += 1 - self.low[:, None] * scale
        index = position.clip(0, side - 1, out=position).astype(np.int32)
        return self.cells.take(index[0] * side + index[1] if len(index) == 2 else index[0])

    def _refine(self) -> None:
        """Halve the cells along each axis, and estimate what the next refinement would cost."""
        dimensions = len(self.axes)
        if not self.corners.size:
            self.corners = np.full((FIRST_CORNERS,) * dimensions, UNSURE, np.int32)
            self._ask_tree()
        queries = sum(self._halve(axis) for axis in range(dimensions))
        cells = self.corners
        for _ in range(dimensions):
            cells = np.where(cells[:-1] == cells[1:], cells[1:], UNSURE).T
        self.cells = np.pad(np.ascontiguousarray(cells), 1, constant_values=UNSURE)
        next_size = cells.size * 2**dimensions
        cost = QUERY_GROWTH * queries + next_size / CELLS_PER_QUERY + REFINEMENT_OVERHEAD
        self.refinement_cost = cost if next_size <= MAX_CELLS else np.inf

    def _halve(self, axis: int) -> int:
        """Put a corner between each two along `axis`. Where those agree, convexity gives its owner."""
        coarse = self.corners.swapaxes(0, axis)
        fine = np.repeat(coarse, 2, axis=0)[:-1]
        fine[1::2][coarse[:-1] != coarse[1:]] = UNSURE
        self.corners = np.ascontiguousarray(fine.swapaxes(0, axis))
        return self._ask_tree()

    def _ask_tree(self) -> int:
        """Find the owners of the UNSURE corners, and count them."""
        unknown = np.flatnonzero(self.corners == UNSURE)
        index = np.transpose(np.unravel_index(unknown, self.corners.shape))
        places = self.low + index * (self.size / (np.array(self.corners.shape) - 1))
        self.corners.flat[unknown] = self.tree.query(places)[1]
        return len(unknown)
