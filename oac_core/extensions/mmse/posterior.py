"""The posterior mean over a table of noise-free sums, by Bayes' rule:

    m(y) = Σ_i P_i · v_i · f(y − r_i) / Σ_i P_i · f(y − r_i),

where the sum r_i has the probability P_i and the value v_i, and f is the density of the noise. In plain NumPy, for
Gaussian noise and complex y and r:

    softmax(log_P - np.abs(y[:, None] - r) ** 2 / sigma**2, axis=1) @ v

`PosteriorMean` computes this, and skips only the terms that are below rounding error. For large tables in the plane,
`grid` approximates it. The scale of f is called its *width*: it is σ, or the bandwidth of a kernel.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ...mac.clouds import TREE_DIMENSIONS, grid_cells, search_tree
from ...mac.noise import Noise
from ...progress import progress_bar

NEGLIGIBLE = 37  # A term that is e^−37 times the largest one is below the rounding error of a double.
MIN_WIDTH = 1e-9  # This fraction of the table's radius stands for "no noise". Rounding in a sum stays far below it.
EXPANSION_RANGE = 1e5  # Within so many widths of the origin, expanding |y − r|² keeps enough digits.
BLOCK = 64  # So many neighbouring queries share one search for the sums that matter.
TERMS_AT_ONCE = 2**18  # This is 2 MB, which stays in the processor's cache.
CELLS_PER_WIDTH = 3  # Bilinear interpolation on a grid this fine adds less than 1% to the MSE.

SMALL_TABLE = 512  # Up to so many sums, evaluating all terms is faster than searching a k-d tree.
SEPARATED = 9  # Sums that lie so many widths apart are never confused.
PROBES = 5  # So few sums show how far apart those of a table lie.
HORIZON = 3  # The second-nearest sum is slow to find, so its search ends at so many tail radii of the noise.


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

        sums = np.column_stack([cell_means(column) for column in self.sums.T])
        values = np.column_stack([cell_means(column) for column in self.values.T])
        return SumTable(sums, largest + np.log(totals), values)


def noise_width(sums: np.ndarray, sigma: float) -> float:
    """Return σ, or a tiny positive width if there is less noise than that around these real `sums`."""
    radius = max(sums.max(), -sums.min(), 1.0)
    return max(sigma, MIN_WIDTH * radius)


def density_factors(noise: Noise, dimensions: int) -> int:
    """Return the number of factors in f: a Gaussian depends on the distance alone, and others have one for each use."""
    if noise.name == "gaussian":
        return 1
    return dimensions // 2


class NearestSums(NamedTuple):
    """The `values` and `log_terms` of each query's nearest sum, and the queries where other sums matter (`pending`)."""

    values: np.ndarray
    log_terms: np.ndarray
    pending: np.ndarray


class PosteriorMean:
    """Computes m(y), `(rows, columns)`, for queries y, `(rows, dimensions)`.

    For a large table, a k-d tree first finds each query's nearest sum. If all other terms together are negligible
    beside that one, its value is the answer. The other queries are taken in blocks of neighbours, and each block sums
    over the part of the table that is near enough to matter.
    """

    def __init__(self, table: SumTable, width: float, noise: Noise) -> None:
        self.width = width
        self.noise = noise
        self.is_gaussian = noise.name == "gaussian"
        # Lengths are in widths from here on. A column of ones makes the denominator a sum like the numerators.
        values = np.column_stack([table.values, np.ones(len(table))])
        self.table = SumTable(table.sums / width, table.log_probabilities, values)
        self.can_expand = self.is_gaussian and np.abs(self.table.sums).max() < EXPANSION_RANGE
        self.tree = None
        if self._tree_helps():
            self.tree = search_tree(self.table.sums)

    def __call__(self, queries: np.ndarray) -> np.ndarray:
        queries = queries / self.width
        if self.tree is None:
            means = np.empty((len(queries), self.table.values.shape[1] - 1))
            nearest_terms = np.full(len(queries), -np.inf)
            pending = np.arange(len(queries))
        else:
            nearest = self._nearest_sums(self.tree, queries)
            means = nearest.values
            nearest_terms = nearest.log_terms
            order = cKDTree(queries[nearest.pending]).indices  # In this order, neighbours share a block.
            pending = nearest.pending[order]
        block_size = max(BLOCK, TERMS_AT_ONCE // len(self.table))
        with progress_bar("posterior mean", len(pending), "sums") as bar:
            for start in range(0, len(pending), block_size):
                block = pending[start : start + block_size]
                table = self._prune(queries[block], nearest_terms[block].min())
                means[block] = self._bayes_rule(queries[block], table)
                bar.update(len(block))
        return means

    def _bayes_rule(self, queries: np.ndarray, table: SumTable) -> np.ndarray:
        """Accumulate both sums over parts of the table, relative to the largest term so far (log-sum-exp)."""
        largest = np.full((len(queries), 1), -np.inf)
        totals = np.zeros((len(queries), table.values.shape[1]))
        part_size = max(1, TERMS_AT_ONCE // len(queries))
        for start in range(0, len(table), part_size):
            part = table[start : start + part_size]
            log_terms = self._log_terms(queries, part)
            previous = largest
            largest = np.maximum(previous, log_terms.max(axis=1, keepdims=True))
            totals = _relative_exp(previous, largest) * totals + _relative_exp(log_terms, largest) @ part.values
        return totals[:, :-1] / totals[:, -1:]

    def _log_terms(self, queries: np.ndarray, table: SumTable) -> np.ndarray:
        """Return log P_i + log f(y − r_i), `(queries, sums)`, up to a constant for each query."""
        if self.can_expand:  # −|y − r|² = 2y·r − |r|² − |y|², and the last term is such a constant.
            log_terms = 2 * queries @ table.sums.T
            log_terms += table.log_probabilities - np.einsum("nd,nd->n", table.sums, table.sums)
            return log_terms
        factors = density_factors(self.noise, table.sums.shape[1])
        log_terms = np.tile(table.log_probabilities, (len(queries), 1))
        for y, r in zip(np.hsplit(queries, factors), np.hsplit(table.sums, factors), strict=True):
            log_terms += self.noise.log_density(cdist(y, r, "sqeuclidean"))
        return log_terms

    def _tree_helps(self) -> bool:
        """Return whether a k-d tree makes the search for the terms that matter faster."""
        sums = self.table.sums
        if len(sums) <= SMALL_TABLE:
            return False
        if sums.shape[1] <= TREE_DIMENSIONS:
            return True
        # In many dimensions, the tree helps only if the sums lie so far apart that they are never confused.
        probed = sums[np.linspace(0, len(sums) - 1, PROBES, dtype=int)]
        gaps = np.partition(cdist(probed, sums), 1)[:, 1]
        return bool(np.median(gaps) > SEPARATED)

    def _nearest_sums(self, tree: cKDTree, queries: np.ndarray) -> NearestSums:
        """Find each query's nearest sum, and decide whether the other sums matter beside it."""
        _, rows = tree.query(queries)
        nearest = self.table[rows]
        reach = HORIZON * self.noise.tail_radius + np.sqrt(queries.shape[1] / 2)  # The root is the noise's length.
        distances, _ = tree.query(queries, 2, distance_upper_bound=reach)
        second_distance = distances[:, 1].clip(max=reach)
        squares = (queries - nearest.sums) ** 2
        if not self.is_gaussian:
            squares = squares[:, ::2] + squares[:, 1::2]
        log_terms = nearest.log_probabilities + self.noise.log_density(squares).sum(axis=1)
        # The other sums have a total probability below 1, and lie at least as far away as the second nearest.
        other_terms = self.noise.log_density(second_distance**2)
        pending = np.flatnonzero(other_terms > log_terms - NEGLIGIBLE)
        return NearestSums(nearest.values[:, :-1], log_terms, pending)

    def _prune(self, queries: np.ndarray, known_term: float) -> SumTable:
        """Return the rows of the table that can matter to `queries`, each of which has a log term of `known_term`."""
        if self.tree is None or self.table.sums.shape[1] > TREE_DIMENSIONS:
            return self.table
        centre = queries.mean(axis=0, keepdims=True)
        block_radius = cdist(centre, queries).max()
        min_distances = cdist(centre, self.table.sums)[0] * (1 - MIN_WIDTH) - block_radius
        max_terms = self.table.log_probabilities + self.noise.log_density(np.maximum(min_distances, 0) ** 2)
        return self.table[max_terms >= known_term - NEGLIGIBLE]


def _relative_exp(logs: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """Return exp(logs − largest) in place. A negligible term is exactly 0, so that a certain answer is exact."""
    logs -= largest
    matters = logs > -NEGLIGIBLE
    logs.clip(-NEGLIGIBLE, 0, out=logs)  # For far lower arguments, exp is slow.
    np.exp(logs, out=logs)
    return np.multiply(logs, matters, out=logs)
