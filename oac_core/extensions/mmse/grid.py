"""The posterior mean in the plane, on a grid: both sums of Bayes' rule are convolutions with the noise density."""

from functools import cached_property

import numpy as np
from scipy import fft
from scipy.sparse import csr_array

from ...mac.noise import Noise
from .posterior import CELLS_PER_WIDTH, PosteriorMean, SumTable

BORDER = 4  # The grid extends so many widths beyond the sums. Gaussian noise exceeds that once in 10^8 draws.
MAX_CELLS = 2**20  # An FFT of this size takes a tenth of a second.
MIN_DENSITY = 1e-11  # This is relative to the largest density. The FFT's rounding error is 1e-16 of that.
COARSE_SIDE = 22  # A table that is merged to so many cells on a side has about 500 rows.


class Grid:
    """A regular grid around real `points`, `(n, 2)`, on which fields are convolved with the noise density by FFT."""

    def __init__(
        self, points: np.ndarray, width: float, noise: Noise, cells_per_width: float = CELLS_PER_WIDTH
    ) -> None:
        self.cell_size = width / cells_per_width
        self.origin = np.array([axis.min() for axis in points.T]) - BORDER * width
        self.shape = tuple(int(side) for side in self.sides(points, width, cells_per_width))
        # Convolution by FFT is circular, so the grid is padded by as far as the noise reaches.
        tail = noise.tail_radius * cells_per_width
        self.padded = [fft.next_fast_len(side + int(min(side, tail)), real=True) for side in self.shape]
        x, y = (np.minimum(np.arange(side), side - np.arange(side)) / cells_per_width for side in self.padded)
        kernel = np.exp(noise.log_density(x[:, None] ** 2 + y**2))
        self.spectrum = fft.rfft2(kernel / kernel.sum())

    @staticmethod
    def sides(points: np.ndarray, width: float, cells_per_width: float = CELLS_PER_WIDTH) -> np.ndarray:
        """Return the number of cells along each axis."""
        extents = np.array([np.ptp(axis) for axis in points.T])
        return np.ceil((extents / width + 2 * BORDER) * cells_per_width) + 1

    def interpolation(self, points: np.ndarray) -> csr_array:
        """Return bilinear weights `(points, cells)`, or 0 outside. They read a field, and their transpose bins one."""
        x, y = ((points - self.origin) / self.cell_size).T
        rows, columns = self.shape
        inside = (x >= 0) & (x < rows - 1) & (y >= 0) & (y < columns - 1)
        x = x * inside
        y = y * inside
        # A point lies in the cell (i, j). It weights each side of that cell by its distance from the opposite side.
        i = x.astype(np.int32)
        j = y.astype(np.int32)
        right = x - i
        up = y - j
        left = inside - right
        down = inside - up
        corner = i * columns + j
        weights = np.column_stack([left * down, left * up, right * down, right * up])
        cells = np.column_stack([corner, corner + 1, corner + columns, corner + columns + 1])
        row_starts = np.arange(0, cells.size + 1, 4, dtype=np.int32)
        return csr_array((weights.ravel(), cells.ravel(), row_starts), shape=(len(x), rows * columns))

    def convolve(self, fields: np.ndarray) -> np.ndarray:
        """Return each column of `fields`, `(cells, count)`, convolved with the noise density."""
        spectra = fft.rfft2(fields.T.reshape(-1, *self.shape), self.padded) * self.spectrum
        convolved = fft.irfft2(spectra, self.padded)[:, : self.shape[0], : self.shape[1]]
        return convolved.reshape(len(convolved), -1).T


class GridPosteriorMean:
    """Computes m(y) = (P·v ∗ f)(y) / (P ∗ f)(y) on a `Grid`, for queries `(rows, 2)`.

    Where the density is lost in the FFT's rounding error, it falls back on `PosteriorMean`: over the whole table if
    that is `exact`, and over a coarse copy if it holds only samples, which say little about points so far out.
    """

    def __init__(self, table: SumTable, width: float, noise: Noise, *, exact: bool = False) -> None:
        self.table = table
        self.width = width
        self.noise = noise
        self.exact = exact
        self.grid = Grid(table.sums, width, noise)
        masses = np.exp(table.log_probabilities)[:, None] * np.column_stack([np.ones(len(table)), table.values])
        binned = self.grid.interpolation(table.sums).T @ masses
        fields = self.grid.convolve(binned)
        self.fields = np.ascontiguousarray(fields / fields[:, 0].max())

    @staticmethod
    def fits(table: SumTable, width: float, max_cells: float = MAX_CELLS) -> bool:
        return table.sums.shape[1] == 2 and Grid.sides(table.sums, width).prod() <= min(max_cells, MAX_CELLS)

    @cached_property
    def fallback(self) -> PosteriorMean:
        if self.exact:
            return PosteriorMean(self.table, self.width, self.noise)
        coarse_width = np.sqrt(np.prod(self.grid.shape)) * self.width / COARSE_SIDE
        return PosteriorMean(self.table.merged(coarse_width), self.width, self.noise)

    def __call__(self, queries: np.ndarray) -> np.ndarray:
        fields = self.grid.interpolation(queries) @ self.fields
        density = fields[:, :1]
        means = fields[:, 1:] / np.maximum(density, MIN_DENSITY)
        is_far = density[:, 0] < MIN_DENSITY
        if is_far.any():
            means[is_far] = self.fallback(queries[is_far])
        return means
