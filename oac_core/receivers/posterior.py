"""The posterior mean over a table of sums, by Bayes' rule:

    m(y) = Σ_i P_i · v_i · f(y − r_i) / Σ_i P_i · f(y − r_i),

where the sum r_i has the chance P_i and the value v_i, and f is the noise's density.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..progress import progress_bar
from .geometry import TREE_DIMENSIONS, Noise, cell_labels, search_tree

NEGLIGIBLE = 37  # a term e^−37 times the largest is below a double's rounding, and is left out
FINEST_WIDTH = 1e-9  # stands for "no noise", as a share of the table's radius; rounding in a sum stays far below it
EXPANSION_RANGE = 1e5  # in widths: within it, expanding |y − r|² keeps enough digits
SMALL_TABLE = 512  # with fewer sums than this, weighing all is faster than finding those that matter
APART, PROBES = 9, 5  # in widths: sums this far apart are never confused; a few of them show whether they are
HORIZON = 3  # in reaches of the noise: a second sum past that seldom matters, and is slow to find
BLOCK = 64  # neighbouring samples that share one search for the sums that matter
TERMS_AT_ONCE = 2**18  # 2 MB, which stays in the processor's cache


@dataclass(frozen=True)
class Table:
    """Sums r_i `(n, dimensions)`, their log P_i `(n,)`, and values v_i `(n, columns)`. The P_i add up to 1."""

    sums: np.ndarray
    log_chances: np.ndarray
    values: np.ndarray

    @classmethod
    def of_samples(cls, sums: np.ndarray, values: np.ndarray) -> "Table":
        return cls(sums, np.full(len(sums), -np.log(len(sums))), values)

    def __len__(self) -> int:
        return len(self.sums)

    @property
    def radius(self) -> float:
        """The greatest coordinate, or 1, a node's amplitude, if that is more."""
        return max(self.sums.max(), -self.sums.min(), 1.0)

    def width(self, sigma: float) -> float:
        """The width of f at the noise level σ."""
        return max(sigma, FINEST_WIDTH * self.radius)

    def merged(self, cell: float) -> "Table":
        """One row for each occupied cell of a grid, with its total chance and its mean sum and value."""
        first, labels = cell_labels(self.sums, cell)
        if len(first) == len(self):
            return self
        top = np.full(len(first), -np.inf)
        np.maximum.at(top, labels, self.log_chances)
        weights = np.exp(self.log_chances - top[labels])  # relative to the cell's likeliest, so none underflows
        totals = np.bincount(labels, weights)

        def mean(column: np.ndarray) -> np.ndarray:
            # As an offset from the first, so that equal numbers have exactly their own mean.
            return column[first] + np.bincount(labels, weights * (column - column[first][labels])) / totals

        sums, values = (np.column_stack([mean(column) for column in part.T]) for part in (self.sums, self.values))
        return Table(sums, top + np.log(totals), values)


class PosteriorMean:
    """m(y) for samples `(rows, dimensions)`, as `(rows, columns)`. Only terms below rounding are left out."""

    def __init__(self, table: Table, width: float, noise: Noise) -> None:
        self.width, self.noise = width, noise
        self.expands = noise.gaussian and table.radius < EXPANSION_RANGE * width
        # Lengths are in widths from here on. A column of ones makes the denominator a sum like the others.
        self.table = Table(table.sums / width, table.log_chances, np.column_stack([table.values, np.ones(len(table))]))
        self.tree = search_tree(self.table.sums) if self._tree_helps() else None

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        samples, step = samples / self.width, max(BLOCK, TERMS_AT_ONCE // len(self.table))
        if self.tree is None:
            means = np.empty((len(samples), self.table.values.shape[1] - 1))
            unsure, terms = np.arange(len(samples)), np.full(len(samples), -np.inf)
        else:
            means, terms, unsure = self._by_nearest(self.tree, samples)
            unsure = unsure[cKDTree(samples[unsure]).indices]  # so that neighbours share a block
        with progress_bar("posterior mean", len(unsure), "sums") as bar:
            for start in range(0, len(unsure), step):
                block = unsure[start : start + step]
                means[block] = self._mean(samples[block], self._near(samples[block], terms[block].min()))
                bar.update(len(block))
        return means

    def _tree_helps(self) -> bool:
        sums = self.table.sums
        if len(sums) <= SMALL_TABLE or sums.shape[1] <= TREE_DIMENSIONS:
            return len(sums) > SMALL_TABLE
        some = sums[np.linspace(0, len(sums) - 1, PROBES, dtype=int)]
        return bool(np.median(np.partition(cdist(some, sums), 1)[:, 1]) > APART)

    def _by_nearest(self, tree: cKDTree, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each sample's nearest value and the log of its term, and the samples for which other sums matter too."""
        nearest = tree.query(samples)[1]
        horizon = HORIZON * self.noise.reach + np.sqrt(samples.shape[1] / 2)  # the second is the noise's own length
        second = tree.query(samples, 2, distance_upper_bound=horizon)[0][:, 1].clip(max=horizon)
        squares = (samples - self.table.sums[nearest]) ** 2
        by_use = squares[:, ::2] + squares[:, 1::2] if not self.noise.gaussian else squares
        terms = self.table.log_chances[nearest] + self.noise.log_density(by_use).sum(axis=1)
        # All the other sums together have a chance below 1, and lie at least as far as the second.
        others = self._log_density_bound(second)
        return self.table.values[nearest, :-1], terms, np.flatnonzero(others > terms - NEGLIGIBLE)

    def _near(self, samples: np.ndarray, least_term: float) -> Table:
        """The rows of the table that can matter to `samples`, each of which has a log term of `least_term` or more."""
        table = self.table
        if self.tree is None or table.sums.shape[1] > TREE_DIMENSIONS:
            return table
        middle = samples.mean(axis=0, keepdims=True)
        gaps = cdist(middle, table.sums)[0] * (1 - FINEST_WIDTH) - cdist(middle, samples).max()  # less its rounding
        kept = table.log_chances + self._log_density_bound(gaps) >= least_term - NEGLIGIBLE
        return Table(table.sums[kept], table.log_chances[kept], table.values[kept])

    def _mean(self, samples: np.ndarray, table: Table) -> np.ndarray:
        """The sums of Bayes' rule, a part of the table at a time, relative to the largest term so far."""
        top, totals = np.full((len(samples), 1), -np.inf), np.zeros((len(samples), table.values.shape[1]))
        step = max(1, TERMS_AT_ONCE // len(samples))
        for part in (slice(start, start + step) for start in range(0, len(table), step)):
            logs = self._log_terms(samples, table.sums[part], table.log_chances[part])
            previous, top = top, np.maximum(top, logs.max(axis=1, keepdims=True))
            totals = _relative_terms(previous, top) * totals + _relative_terms(logs, top) @ table.values[part]
        return totals[:, :-1] / totals[:, -1:]

    def _log_terms(self, samples: np.ndarray, sums: np.ndarray, log_chances: np.ndarray) -> np.ndarray:
        """log P_i + log f(y − r_i), `(samples, sums)`, up to a constant for each sample."""
        if self.expands:  # −|y − r|² = 2y·r − |r|² − |y|², and the last is such a constant
            logs = 2 * samples @ sums.T
            logs += log_chances - np.einsum("nd,nd->n", sums, sums)
            return logs
        uses = 1 if self.noise.gaussian else sums.shape[1] // 2
        logs = np.tile(log_chances, (len(samples), 1))
        for ys, rs in zip(np.hsplit(samples, uses), np.hsplit(sums, uses), strict=True):
            logs += self.noise.log_density(cdist(ys, rs, "sqeuclidean"))
        return logs

    def _log_density_bound(self, distances: np.ndarray) -> np.ndarray:
        """The most that log f can be from these distances on: that of an offset on one channel use alone."""
        return self.noise.log_density(np.maximum(distances, 0) ** 2)


def _relative_terms(logs: np.ndarray, top: np.ndarray) -> np.ndarray:
    """exp(logs − top), or exactly 0 where that is negligible, so that a sure answer is exact. It overwrites `logs`."""
    logs -= top
    counted = logs > -NEGLIGIBLE
    np.exp(logs.clip(-NEGLIGIBLE, 0, out=logs), out=logs)  # far below that, exp is slow
    return np.multiply(logs, counted, out=logs)
