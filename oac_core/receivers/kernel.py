"""The posterior mean with samples in the place of the table of all sums."""

from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from .geometry import Noise, search_tree
from .grid import CELLS_PER_WIDTH, GridMean
from .posterior import PosteriorMean, Table

CELLS_PER_SAMPLE = 200  # a grid with more cells than this costs more than summing over the samples
MAX_WEIGHED, NEIGHBOURS = 8000, 48  # more distinct sums than the first are too slow to weigh for each trial
OVERSHOOT = 0.25  # a trend may carry an estimate this share of the values' range past the values that were seen


def merged_samples(sums: np.ndarray, values: np.ndarray, width: float) -> Table:
    """Samples as a table, with those merged that noise of this `width` cannot tell apart."""
    cell = width / CELLS_PER_WIDTH / np.sqrt(sums.shape[1] / 2)  # its diagonal is that of a grid's cell
    return Table.of_samples(sums, values).merged(cell)


class Trend:
    """The best linear estimate, v̄ + (y − r̄)·slope, from `sums` `(n, dimensions)` in noise of this `width`."""

    def __init__(self, sums: np.ndarray, values: np.ndarray, width: float) -> None:
        self.centre, self.mean = sums.mean(axis=0), values.mean()
        sums = sums - self.centre
        covariance = sums.T @ sums / len(sums) + width**2 / 2 * np.eye(sums.shape[1])
        self.slope = np.linalg.lstsq(covariance, (values - self.mean) @ sums / len(sums))[0]
        self.limits = np.array([values.min(), values.max()]) + OVERSHOOT * np.ptp(values) * np.array([-1, 1])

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
    """Σ v_i · f(y − r_i) / Σ f(y − r_i) over samples, where f may be wider than the noise.

    It gives two estimates, `(rows, 2)`: that mean, and the `trend` plus that mean of what the trend leaves.
    The second is better where samples are few and the function is nearly linear in the sum.
    """

    def __init__(self, sums: np.ndarray, values: np.ndarray, trend: Trend, width: float, noise: Noise) -> None:
        self.trend, both = trend, np.column_stack([values, values - trend(sums)])
        table = Table.of_samples(sums, both)
        self.mean: Callable[[np.ndarray], np.ndarray]
        if GridMean.fits(table, width, CELLS_PER_SAMPLE * len(table)):
            self.mean = GridMean(table, width, noise)
        else:
            table = merged_samples(sums, both, width)
            is_large = sums.shape[1] == 2 and len(table) > MAX_WEIGHED
            self.mean = (NeighbourMean if is_large else PosteriorMean)(table, width, noise)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        estimates = self.mean(samples)
        estimates[:, 1] += self.trend(samples)
        return estimates.clip(*self.trend.limits)
