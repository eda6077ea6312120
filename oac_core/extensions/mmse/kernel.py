"""Kernel regression (Nadaraya–Watson): Bayes' rule with training samples in place of the table of all sums."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ...mac.clouds import search_tree
from ...mac.noise import Noise
from .grid import GridPosteriorMean
from .posterior import PosteriorMean, SumTable

CELLS_PER_SAMPLE = 200  # A grid with more cells than this costs more than summing over the samples.
MAX_SUMMED = 8000  # A table with more distinct sums than this is not summed over in full.
NEIGHBOURS = 48  # In the plane, only so many of its sums, the nearest to the query, are then summed over.
EXTRAPOLATION = 0.25  # An estimate may exceed the training values by this fraction of their range.


@dataclass(frozen=True, eq=False)
class LinearTrend:
    """The linear estimate mean + (y − centre)·coefficients, and the `limits` of any estimate that is built on it."""

    centre: np.ndarray
    mean: float
    coefficients: np.ndarray
    limits: np.ndarray

    @classmethod
    def zero(cls, sums: np.ndarray, values: np.ndarray) -> "LinearTrend":
        """Return the trend that is 0 everywhere, with the limits that suit these `values`."""
        excess = EXTRAPOLATION * np.ptp(values)
        limits = np.array([values.min(), values.max()]) + excess * np.array([-1, 1])
        return cls(np.zeros(sums.shape[1]), 0.0, np.zeros(sums.shape[1]), limits)

    @classmethod
    def fit(cls, sums: np.ndarray, values: np.ndarray, sigma: float) -> "LinearTrend":
        """Return the linear MMSE estimator of `values` from `sums`, `(n, dimensions)`, in noise of the level σ."""
        centre = sums.mean(axis=0)
        mean = float(values.mean())
        centred = sums - centre
        covariance = centred.T @ centred / len(sums) + sigma**2 / 2 * np.eye(sums.shape[1])
        cross_covariance = (values - mean) @ centred / len(sums)
        coefficients, *_ = np.linalg.lstsq(covariance, cross_covariance)
        return cls(centre, mean, coefficients, cls.zero(sums, values).limits)

    def __call__(self, queries: np.ndarray) -> np.ndarray:
        return self.mean + (queries - self.centre) @ self.coefficients


class KernelRegression:
    """Estimates Σ P_i·v_i·f(y − r_i) / Σ P_i·f(y − r_i) over a `table`, where f has a `width` of σ or more.

    It maps queries `(rows, dimensions)` to `(rows, columns)`, and adds the `trend` to the last column. Regressing only
    the residual of a linear trend is better where samples are few and the function is nearly linear in the sum.
    """

    def __init__(self, table: SumTable, trend: LinearTrend, width: float, noise: Noise) -> None:
        self.table = table
        self.trend = trend
        self.width = width
        self.noise = noise
        self.mean = _weighted_mean(table, width, noise)

    def __call__(self, queries: np.ndarray) -> np.ndarray:
        estimates = self.mean(queries)
        estimates[:, -1] += self.trend(queries)
        return estimates.clip(*self.trend.limits)


def _weighted_mean(table: SumTable, width: float, noise: Noise) -> Callable[[np.ndarray], np.ndarray]:
    """Return the way of evaluating Bayes' rule that suits the size of the `table` and the `width` of the kernel."""
    if GridPosteriorMean.fits(table, width, CELLS_PER_SAMPLE * len(table)):
        return GridPosteriorMean(table, width, noise)
    table = table.merged(width)
    if table.sums.shape[1] == 2 and len(table) > MAX_SUMMED:
        return NeighbourMean(table, width, noise)
    return PosteriorMean(table, width, noise)


class NeighbourMean:
    """Bayes' rule over only the nearest sums of a large table in the plane, for a kernel too narrow for a grid.

    Where more samples than these lie within the kernel's reach, a wider kernel has a lower error anyway.
    """

    def __init__(self, table: SumTable, width: float, noise: Noise) -> None:
        self.table = table
        self.width = width
        self.noise = noise
        self.tree = search_tree(table.sums)

    def __call__(self, queries: np.ndarray) -> np.ndarray:
        distances, nearest = self.tree.query(queries, NEIGHBOURS)
        log_terms = self.table.log_probabilities[nearest] + self.noise.log_density((distances / self.width) ** 2)
        return np.einsum("rn,rnc->rc", softmax(log_terms, axis=1), self.table.values[nearest])
