"""Kernel regression (Nadaraya–Watson): Bayes' rule with training samples in place of the table of all sums."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ...mac.noise import Noise
from .posterior import GridPosteriorMean, PosteriorMean, SumTable, search_tree

CELLS_PER_SAMPLE = 200  # A grid with more cells than this costs more than summing over the samples.
MAX_SUMMED, NEIGHBOURS = 8000, 48  # With more distinct sums than the first, only so many neighbours are summed over.


@dataclass(frozen=True, eq=False)
class LinearTrend:
    """The linear estimate mean + (y − centre)·coefficients, and the `limits` of any estimate that is built on it."""

    centre: np.ndarray
    mean: float
    coefficients: np.ndarray
    limits: np.ndarray

    @classmethod
    def zero(cls, sums: np.ndarray, values: np.ndarray, *, extrapolation: float = 0.25) -> "LinearTrend":
        """Return the trend that is 0 everywhere, with the limits that suit these `values`.

        An estimate may exceed the values by the fraction `extrapolation` of their range.
        """
        limits = np.array([values.min(), values.max()]) + extrapolation * np.ptp(values) * np.array([-1, 1])
        return cls(np.zeros(sums.shape[1]), 0.0, np.zeros(sums.shape[1]), limits)

    @classmethod
    def fit(cls, sums: np.ndarray, values: np.ndarray, sigma: float) -> "LinearTrend":
        """Return the linear MMSE estimator of `values` from `sums`, `(n, dimensions)`, in noise of the level σ."""
        centre, mean = sums.mean(axis=0), float(values.mean())
        centred = sums - centre
        covariance = centred.T @ centred / len(sums) + sigma**2 / 2 * np.eye(sums.shape[1])
        coefficients = np.linalg.lstsq(covariance, (values - mean) @ centred / len(sums))[0]
        return cls(centre, mean, coefficients, cls.zero(sums, values).limits)

    def __call__(self, queries: np.ndarray) -> np.ndarray:
        return self.mean + (queries - self.centre) @ self.coefficients


class KernelRegression:
    """Estimates Σ P_i·v_i·f(y − r_i) / Σ P_i·f(y − r_i) over a `table`, where f has a `width` of σ or more.

    It maps queries `(rows, dimensions)` to `(rows, columns)`, and adds the `trend` to the last column. Regressing only
    the residual of a linear trend is better where samples are few and the function is nearly linear in the sum.
    """

    def __init__(self, table: SumTable, trend: LinearTrend, width: float, noise: Noise) -> None:
        self.table, self.trend, self.width, self.noise = table, trend, width, noise
        self.mean: Callable[[np.ndarray], np.ndarray]
        if GridPosteriorMean.fits(table, width, CELLS_PER_SAMPLE * len(table)):
            self.mean = GridPosteriorMean(table, width, noise)
        else:
            table = table.merged(width)
            is_large = table.sums.shape[1] == 2 and len(table) > MAX_SUMMED
            self.mean = (NeighbourMean if is_large else PosteriorMean)(table, width, noise)

    def __call__(self, queries: np.ndarray) -> np.ndarray:
        estimates = self.mean(queries)
        estimates[:, -1] += self.trend(queries)
        return estimates.clip(*self.trend.limits)


class NeighbourMean:
    """Bayes' rule over only the nearest sums of a large table in the plane, for a kernel too narrow for a grid.

    Where more samples than these lie within the kernel's reach, a wider kernel has a lower error anyway.
    """

    def __init__(self, table: SumTable, width: float, noise: Noise) -> None:
        self.table, self.width, self.noise, self.tree = table, width, noise, search_tree(table.sums)

    def __call__(self, queries: np.ndarray) -> np.ndarray:
        distances, nearest = self.tree.query(queries, NEIGHBOURS)
        log_terms = self.table.log_probabilities[nearest] + self.noise.log_density((distances / self.width) ** 2)
        return np.einsum("rn,rnc->rc", softmax(log_terms, axis=1), self.table.values[nearest])
