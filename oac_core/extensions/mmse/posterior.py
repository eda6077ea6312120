"""The posterior mean over a table of noise-free sums, by Bayes' rule:

    m(y) = Σ_i P_i · v_i · f(y − r_i) / Σ_i P_i · f(y − r_i),

where the sum r_i has the probability P_i and the value v_i, and f is the density of the noise. In plain NumPy, for
Gaussian noise and complex y and r:

    softmax(log_P - np.abs(y[:, None] - r) ** 2 / sigma**2, axis=1) @ v

`PosteriorMean` computes this, and skips only the terms that are below rounding error. `GridPosteriorMean` approximates
it for large tables in the plane. The scale of f is called its *width*: it is σ, or the bandwidth of a kernel.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.sparse import csr_array
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ...mac.nearest import TREE_DIMENSIONS, grid_cells
from ...mac.noise import Noise
from ...progress import progress_bar

NEGLIGIBLE = 37  # A term that is e^−37 times the largest one is below the rounding error of a double.
MIN_WIDTH = 1e-9  # This fraction of the table's radius stands for "no noise". Rounding in a sum stays far below it.
EXPANSION_RANGE = 1e5  # Within so many widths of the origin, expanding |y − r|² keeps enough digits.
BLOCK = 64  # So many neighbouring queries share one search for the sums that matter.
TERMS_AT_ONCE = 2**18  # This is 2 MB, which stays in the processor's cache.

CELLS_PER_WIDTH = 3  # Bilinear interpolation on a grid this fine adds less than 1% to the MSE.
BORDER = 4  # The grid extends so many widths beyond the sums. Gaussian noise exceeds that once in 10^8 draws.
MAX_CELLS = 2**20  # An FFT of this size takes a tenth of a second.
MIN_DENSITY = 1e-11  # This is relative to the largest density. The FFT's rounding error is 1e-16 of that.
COARSE_SIDE = 22  # A table that is merged to so many cells on a side has about 500 rows.


@dataclass(frozen=True)
class SumTable:
    """Real sums r_i `(n, dimensions)`, their log P_i `(n,)`, and their values v_i `(n, columns)`."""

    sums: np.ndarray
    log_probabilities: np.ndarray
    values: np.ndarray

    @classmethod
    def of_samples(cls, sums: np.ndarray, values: np.ndarray) -> "SumTable":
        return cls(sums, np.full(len(sums), -np.log(len(sums))), values)

    def __len__(self) -> int:
        return len(self.sums)

    def __getitem__(self, rows: np.ndarray | slice) -> "SumTable":
        return SumTable(self.sums[rows], self.log_probabilities[rows], self.values[rows])

    def merged(self, width: float) -> "SumTable":
        """Merge the sums that noise of this `width` cannot tell apart, adding their probabilities."""
        cell_size = width / CELLS_PER_WIDTH / np.sqrt(self.sums.shape[1] / 2)  # The diagonal is then that of a `Grid`.
        representatives, labels = grid_cells(self.sums, cell_size)
        if len(representatives) == len(self):
            return self
        largest = np.full(len(representatives), -np.inf)
        np.maximum.at(largest, labels, self.log_probabilities)
        weights = np.exp(self.log_probabilities - largest[labels])  # Relative to each cell's largest, none underflows.
        totals = np.bincount(labels, weights)

        def cell_means(column: np.ndarray) -> np.ndarray:
            # Averaging offsets makes the mean of equal numbers exactly that number.
            reference = column[representatives]
            return reference + np.bincount(labels, weights * (column - reference[labels])) / totals

        sums, values = (np.column_stack([cell_means(column) for column in part.T]) for part in (self.sums, self.values))
        return SumTable(sums, largest + np.log(totals), values)


def noise_width(sums: np.ndarray, sigma: float) -> float:
    """Return σ, or a tiny positive width if there is less noise than that around these real `sums`."""
    return max(sigma, MIN_WIDTH * max(sums.max(), -sums.min(), 1.0))


def search_tree(points: np.ndarray) -> cKDTree:
    """Return a k-d tree. Tight boxes help in many dimensions, but in few they slow down queries outside the cloud."""
    return cKDTree(points, balanced_tree=False, compact_nodes=points.shape[1] > TREE_DIMENSIONS)


class PosteriorMean:
    """Computes m(y), `(rows, columns)`, for queries y, `(rows, dimensions)`.

    For a large table, a k-d tree first finds each query's nearest sum. If all other terms together are negligible
    beside that one, its value is the answer. The other queries are taken in blocks of neighbours, and each block sums
    over the part of the table that is near enough to matter.
    """

    def __init__(self, table: SumTable, width: float, noise: Noise) -> None:
        self.width, self.noise, self.is_gaussian = width, noise, noise.name == "gaussian"
        # Lengths are in widths from here on. A column of ones makes the denominator a sum like the numerators.
        values = np.column_stack([table.values, np.ones(len(table))])
        self.table = SumTable(table.sums / width, table.log_probabilities, values)
        self.can_expand = self.is_gaussian and np.abs(self.table.sums).max() < EXPANSION_RANGE
        self.tree = search_tree(self.table.sums) if self._tree_helps() else None

    def __call__(self, queries: np.ndarray) -> np.ndarray:
        queries, block_size = queries / self.width, max(BLOCK, TERMS_AT_ONCE // len(self.table))
        if self.tree is None:
            means = np.empty((len(queries), self.table.values.shape[1] - 1))
            pending, nearest_terms = np.arange(len(queries)), np.full(len(queries), -np.inf)
        else:
            means, nearest_terms, pending = self._nearest_values(self.tree, queries)
            pending = pending[cKDTree(queries[pending]).indices]  # In this order, neighbours share a block.
        with progress_bar("posterior mean", len(pending), "sums") as bar:
            for start in range(0, len(pending), block_size):
                block = pending[start : start + block_size]
                means[block] = self._bayes_rule(queries[block], self._prune(queries[block], nearest_terms[block].min()))
                bar.update(len(block))
        return means

    def _bayes_rule(self, queries: np.ndarray, table: SumTable) -> np.ndarray:
        """Accumulate both sums over parts of the table, relative to the largest term so far (log-sum-exp)."""
        largest, totals = np.full((len(queries), 1), -np.inf), np.zeros((len(queries), table.values.shape[1]))
        part_size = max(1, TERMS_AT_ONCE // len(queries))
        for part in (table[start : start + part_size] for start in range(0, len(table), part_size)):
            log_terms = self._log_terms(queries, part)
            previous, largest = largest, np.maximum(largest, log_terms.max(axis=1, keepdims=True))
            totals = _relative_exp(previous, largest) * totals + _relative_exp(log_terms, largest) @ part.values
        return totals[:, :-1] / totals[:, -1:]

    def _log_terms(self, queries: np.ndarray, table: SumTable) -> np.ndarray:
        """Return log P_i + log f(y − r_i), `(queries, sums)`, up to a constant for each query."""
        if self.can_expand:  # −|y − r|² = 2y·r − |r|² − |y|², and the last term is such a constant.
            log_terms = 2 * queries @ table.sums.T
            log_terms += table.log_probabilities - np.einsum("nd,nd->n", table.sums, table.sums)
            return log_terms
        factors = 1 if self.is_gaussian else table.sums.shape[1] // 2  # Other densities factor over the channel uses.
        log_terms = np.tile(table.log_probabilities, (len(queries), 1))
        for y, r in zip(np.hsplit(queries, factors), np.hsplit(table.sums, factors), strict=True):
            log_terms += self.noise.log_density(cdist(y, r, "sqeuclidean"))
        return log_terms

    def _tree_helps(self, *, small_table: int = 512, separated: int = 9, probes: int = 5) -> bool:
        """Return whether a k-d tree makes the search for the terms that matter faster.

        Up to `small_table` sums, evaluating all terms is faster. In many dimensions, the tree helps only if sums lie
        `separated` widths apart, so that they are never confused. A few `probes` show whether they do.
        """
        sums = self.table.sums
        if len(sums) <= small_table or sums.shape[1] <= TREE_DIMENSIONS:
            return len(sums) > small_table
        probed = sums[np.linspace(0, len(sums) - 1, probes, dtype=int)]
        return bool(np.median(np.partition(cdist(probed, sums), 1)[:, 1]) > separated)

    def _nearest_values(
        self, tree: cKDTree, queries: np.ndarray, *, horizon: int = 3
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the value and the log term of each query's nearest sum, and the queries where other sums matter.

        The second-nearest sum is slow to find, so the search ends at `horizon` tail radii of the noise.
        """
        nearest = self.table[tree.query(queries)[1]]
        reach = horizon * self.noise.tail_radius + np.sqrt(queries.shape[1] / 2)  # The root is the noise's length.
        second_distance = tree.query(queries, 2, distance_upper_bound=reach)[0][:, 1].clip(max=reach)
        squares = (queries - nearest.sums) ** 2
        if not self.is_gaussian:
            squares = squares[:, ::2] + squares[:, 1::2]
        log_terms = nearest.log_probabilities + self.noise.log_density(squares).sum(axis=1)
        # The other sums have a total probability below 1, and lie at least as far away as the second nearest.
        other_terms = self.noise.log_density(second_distance**2)
        return nearest.values[:, :-1], log_terms, np.flatnonzero(other_terms > log_terms - NEGLIGIBLE)

    def _prune(self, queries: np.ndarray, known_term: float) -> SumTable:
        """Return the rows of the table that can matter to `queries`, each of which has a log term of `known_term`."""
        if self.tree is None or self.table.sums.shape[1] > TREE_DIMENSIONS:
            return self.table
        centre = queries.mean(axis=0, keepdims=True)
        min_distances = cdist(centre, self.table.sums)[0] * (1 - MIN_WIDTH) - cdist(centre, queries).max()
        max_terms = self.table.log_probabilities + self.noise.log_density(np.maximum(min_distances, 0) ** 2)
        return self.table[max_terms >= known_term - NEGLIGIBLE]


def _relative_exp(logs: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """Return exp(logs − largest) in place. A negligible term is exactly 0, so that a certain answer is exact."""
    logs -= largest
    matters = logs > -NEGLIGIBLE
    np.exp(logs.clip(-NEGLIGIBLE, 0, out=logs), out=logs)  # For far lower arguments, exp is slow.
    return np.multiply(logs, matters, out=logs)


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
        x, y = x * inside, y * inside
        i, j = x.astype(np.int32), y.astype(np.int32)
        right, up = x - i, y - j
        left, down = inside - right, inside - up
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
        self.table, self.width, self.noise, self.exact = table, width, noise, exact
        self.grid = Grid(table.sums, width, noise)
        masses = np.exp(table.log_probabilities)[:, None] * np.column_stack([np.ones(len(table)), table.values])
        fields = self.grid.convolve(self.grid.interpolation(table.sums).T @ masses)
        self.fields = np.ascontiguousarray(fields / fields[:, 0].max())

    @staticmethod
    def fits(table: SumTable, width: float, max_cells: float = MAX_CELLS) -> bool:
        return table.sums.shape[1] == 2 and Grid.sides(table.sums, width).prod() <= min(max_cells, MAX_CELLS)

    @cached_property
    def fallback(self) -> PosteriorMean:
        coarse_width = np.sqrt(np.prod(self.grid.shape)) * self.width / COARSE_SIDE
        return PosteriorMean(self.table if self.exact else self.table.merged(coarse_width), self.width, self.noise)

    def __call__(self, queries: np.ndarray) -> np.ndarray:
        density, numerators = np.hsplit(self.grid.interpolation(queries) @ self.fields, [1])
        means, is_far = numerators / np.maximum(density, MIN_DENSITY), density[:, 0] < MIN_DENSITY
        if is_far.any():
            means[is_far] = self.fallback(queries[is_far])
        return means
