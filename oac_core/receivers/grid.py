"""The posterior mean in the plane, for large tables: both of its sums are convolutions, so an FFT gives them."""

from functools import cached_property

import numpy as np
from scipy import fft
from scipy.sparse import csr_array

from .geometry import Noise
from .posterior import PosteriorMean, Table

CELLS_PER_WIDTH = 3  # bilinear steps this fine add less than 1% to the MSE
BORDER = 4  # in widths, on each side: Gaussian noise passes it once in 10^8 draws
MAX_CELLS = 2**20  # an FFT of this size takes a tenth of a second
LEAST_DENSITY = 1e-11  # as a share of the greatest: the FFT's rounding is 1e-16 of that
COARSE_SIDE = 22  # cells on a side of a table that is quick to sum over: about 500 in all


class Grid:
    """A grid around real `points`, `(n, 2)`, on which the noise density, `width` wide, smooths by FFT."""

    def __init__(
        self, points: np.ndarray, width: float, noise: Noise, cells_per_width: float = CELLS_PER_WIDTH
    ) -> None:
        self.cell = width / cells_per_width
        self.low = np.array([axis.min() for axis in points.T]) - BORDER * width
        self.shape = tuple(int(side) for side in self.sides(points, width, cells_per_width))
        # An FFT's convolution wraps around, so pad it by as far as the noise reaches.
        tail = noise.reach * cells_per_width
        self.padded = [fft.next_fast_len(side + int(min(side, tail)), real=True) for side in self.shape]
        x, y = (np.minimum(np.arange(side), side - np.arange(side)) / cells_per_width for side in self.padded)
        kernel = np.exp(noise.log_density(x[:, None] ** 2 + y**2))
        self.spectrum = fft.rfft2(kernel / kernel.sum())

    @staticmethod
    def sides(points: np.ndarray, width: float, cells_per_width: float = CELLS_PER_WIDTH) -> np.ndarray:
        """The number of cells along each axis."""
        extents = np.array([np.ptp(axis) for axis in points.T])
        return np.ceil((extents / width + 2 * BORDER) * cells_per_width) + 1

    def weights(self, points: np.ndarray) -> csr_array:
        """Bilinear weights `(points, cells)`: they read a field, and their transpose bins samples. 0 outside."""
        x, y = ((points - self.low) / self.cell).T
        rows, columns = self.shape
        inside = (x >= 0) & (x < rows - 1) & (y >= 0) & (y < columns - 1)
        x, y = x * inside, y * inside
        i, j = x.astype(np.int32), y.astype(np.int32)
        right, up = x - i, y - j
        left, down = inside - right, inside - up
        corner = i * columns + j
        shares = np.column_stack([left * down, left * up, right * down, right * up])
        cells = np.column_stack([corner, corner + 1, corner + columns, corner + columns + 1])
        starts = np.arange(0, cells.size + 1, 4, dtype=np.int32)
        return csr_array((shares.ravel(), cells.ravel(), starts), shape=(len(x), rows * columns))

    def smooth(self, fields: np.ndarray) -> np.ndarray:
        """Each column of `fields`, `(cells, count)`, convolved with the noise density."""
        spectra = fft.rfft2(fields.T.reshape(-1, *self.shape), self.padded) * self.spectrum
        smoothed = fft.irfft2(spectra, self.padded)[:, : self.shape[0], : self.shape[1]]
        return smoothed.reshape(len(smoothed), -1).T


class GridMean:
    """m(y) = (P·v ∗ f)(y) / (P ∗ f)(y) through a `Grid`, from `(rows, 2)` to `(rows, columns)`.

    Where the density is lost in the FFT's rounding, it sums over the table instead: over all of it if it is
    `exact`, and over a coarse copy if it holds only samples, which say little so far out.
    """

    def __init__(self, table: Table, width: float, noise: Noise, *, exact: bool = False) -> None:
        self.table, self.width, self.noise, self.exact = table, width, noise, exact
        self.grid = Grid(table.sums, width, noise)
        masses = np.exp(table.log_chances)[:, None] * np.column_stack([np.ones(len(table)), table.values])
        fields = self.grid.smooth(self.grid.weights(table.sums).T @ masses)
        self.fields = np.ascontiguousarray(fields / fields[:, 0].max())

    @staticmethod
    def fits(table: Table, width: float, most_cells: float = MAX_CELLS) -> bool:
        return table.sums.shape[1] == 2 and Grid.sides(table.sums, width).prod() <= min(most_cells, MAX_CELLS)

    @cached_property
    def far_out(self) -> PosteriorMean:
        coarse_cell = np.sqrt(np.prod(self.grid.shape)) * self.grid.cell / COARSE_SIDE
        return PosteriorMean(self.table if self.exact else self.table.merged(coarse_cell), self.width, self.noise)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        density, totals = np.hsplit(self.grid.weights(samples) @ self.fields, [1])
        means, lost = totals / np.maximum(density, LEAST_DENSITY), density[:, 0] < LEAST_DENSITY
        if lost.any():
            means[lost] = self.far_out(samples[lost])
        return means
