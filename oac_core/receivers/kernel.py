"""The posterior mean with samples in the place of the table of all sums."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from .geometry import Noise, search_tree
from .grid import CELLS_PER_WIDTH, GridMean
from .posterior import PosteriorMean, Table

CELLS_PER_SAMPLE = 200  # a grid with more cells than this costs more than summing over the samples
MAX_WEIGHED, NEIGHBOURS = 8000, 48  # more distinct sums than the first are too slow to weigh for each trial
OVERSHOOT = 0.25  # a trend may carry an estimate this share of the values' range past the values that were seen


def merged_table(table: Table, width: float) -> Table:
    """`table`, with those sums merged that noise of this `width` cannot tell apart."""
    cell = width / CELLS_PER_WIDTH / np.sqrt(table.sums.shape[1] / 2)  # its diagonal is that of a grid's cell
    return table.merged(cell)


@dataclass(frozen=True, eq=False)
class Trend:
    """The linear estimate mean + (y − centre)·slope, and the `limits` of any estimate that is built on it."""

    centre: np.ndarray
    mean: float
    slope: np.ndarray
    limits: np.ndarray

    @classmethod
    def none(cls, sums: np.ndarray, values: np.ndarray) -> "Trend":
        """0 everywhere, with the limits of these `values`."""
        limits = np.array([values.min(), values.max()]) + OVERSHOOT * np.ptp(values) * np.array([-1, 1])
        return cls(np.zeros(sums.shape[1]), 0.0, np.zeros(sums.shape[1]), limits)

    @classmethod
    def fitted(cls, sums: np.ndarray, values: np.ndarray, width: float) -> "Trend":
        """The best one for `sums` `(n, dimensions)` in noise of this `width`."""
        centre, mean = sums.mean(axis=0), float(values.mean())
        sums = sums - centre
        covariance = sums.T @ sums / len(sums) + width**2 / 2 * np.eye(sums.shape[1])
        slope = np.linalg.lstsq(covariance, (values - mean) @ sums / len(sums))[0]
        return replace(cls.none(sums, values), centre=centre, mean=mean, slope=slope)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        return self.mean + (samples - self.centre) @ self.slope


class NeighbourMean:
    """Bayes' rule over the few nearest sums of a large table in the plane, from `(rows, 2)` to `(rows, columns)`.

    It serves noise too fine for a grid. Where more samples than these lie within its reach, a wider kernel wins.
    """

    def __init__(self, table: Table, width: float, noise: Noise) -> None:
        self.table, self.width, self.noise, self.tree = table, width, noise, search_tree(table.sums)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        distances, nearest = self.tree.query(samples, NEIGHBOURS)
        logs = self.table.log_chances[nearest] + self.noise.log_density((distances / self.width) ** 2)
        return np.einsum("rn,rnc->rc", softmax(logs, axis=1), self.table.values[nearest])


class KernelMean:
    """Bayes' rule over a `table`, with a density f that may be wider than the noise, as `(rows, columns)`.

    The `trend` is added to the last column.
    """

    def __init__(self, table: Table, trend: Trend, width: float, noise: Noise) -> None:
        self.table, self.trend, self.width, self.noise = table, trend, width, noise
        self.mean: Callable[[np.ndarray], np.ndarray]
        if GridMean.fits(table, width, CELLS_PER_SAMPLE * len(table)):
            self.mean = GridMean(table, width, noise)
        else:
            table = merged_table(table, width)
            is_large = table.sums.shape[1] == 2 and len(table) > MAX_WEIGHED
            self.mean = (NeighbourMean if is_large else PosteriorMean)(table, width, noise)

    @classmethod
    def of_samples(cls, sums: np.ndarray, values: np.ndarray, trend: Trend, width: float, noise: Noise) -> "KernelMean":
        """Two estimates: Σ v_i · f(y − r_i) / Σ f(y − r_i), and the `trend` plus that mean of what the trend leaves.

        The second is better where samples are few and the function is nearly linear in the sum.
        """
        return cls(Table.of_samples(sums, np.column_stack([values, values - trend(sums)])), trend, width, noise)

    def only(self, column: int) -> "KernelMean":
        """One of those two, from a merged table."""
        table = merged_table(replace(self.table, values=self.table.values[:, [column]]), self.width)
        trend = self.trend if column else replace(self.trend, mean=0.0, slope=0 * self.trend.slope)
        return KernelMean(table, trend, self.width, self.noise)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        estimates = self.mean(samples)
        estimates[:, -1] += self.trend(samples)
        return estimates.clip(*self.trend.limits)
