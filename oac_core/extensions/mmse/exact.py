"""The exact posterior mean, for discrete readings of a known model whose histograms can all be listed."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, ndtr

from ...mac.inputs import MAX_BATCH_NUMBERS, Correlated, Model, Source
from ...mac.noise import Noise
from ...progress import progress_bar
from ...sampling.pyramid import Pyramid
from .grid import GridPosteriorMean
from .kernel import LinearTrend
from .posterior import PosteriorMean, SumTable, noise_width

QUICK_TERMS = 2e8  # These take about a second. A call with more terms uses a grid, if one fits.

INDEPENDENT_SPREAD = 3  # From this spread on, the reflected Gaussian is uniform to within rounding error.
STEPS_PER_FEATURE = 4  # The integrand is a smooth bump, which the midpoint rule resolves with so many steps.
MAX_INTEGRAND_VALUES = 10**9  # These take about ten seconds.
GAUSSIAN_TAIL = 38  # Beyond so many standard deviations, a Gaussian's tail is below the smallest double.


class ExactPosteriorMean:
    """Bayes' rule over a `table` of all sums at the noise level `sigma`, with the attributes of `KernelRegression`."""

    def __init__(self, table: SumTable, sigma: float, noise: Noise) -> None:
        self.table = table
        self.width = noise_width(table.sums, sigma)
        self.noise = noise
        self.trend = LinearTrend.zero(table.sums, table.values)

    @cached_property
    def direct(self) -> PosteriorMean:
        return PosteriorMean(self.table, self.width, self.noise)

    @cached_property
    def fast(self) -> Callable[[np.ndarray], np.ndarray]:
        if GridPosteriorMean.fits(self.table, self.width):
            return GridPosteriorMean(self.table, self.width, self.noise, exact=True)
        return self.direct

    def __call__(self, queries: np.ndarray) -> np.ndarray:
        if len(queries) * len(self.table) <= QUICK_TERMS:
            return self.direct(queries)
        return self.fast(queries)


class HistogramProbabilities(NamedTuple):
    """The histograms h of a `pyramid`, and the log P(h) of each."""

    pyramid: Pyramid
    log_probabilities: np.ndarray


def histogram_probabilities(source: Source, dimensions: int) -> HistogramProbabilities | None:
    """Return the histograms h that `source` can give, and their log P(h).

    Return None if the model is unknown, or if the histograms' sums in so many real `dimensions` are too many to list.
    Given the shared value u of a `Correlated`, the nodes are independent with the level probabilities π_j(u), so

        P(h) = K! / Π_j h_j! · ∫ Π_j π_j(u)^h_j du.

    Independent readings have π_j = 1/q, and a consensus has only the q histograms of Ω_K.
    """
    problem = source.task.problem
    if not (isinstance(source, Model) and source.uniform and problem.discrete):
        return None
    spread = _spread(source)
    problem = problem.replace(p=1 if spread else problem.K)
    if not Pyramid.fits(problem, dimensions):
        return None
    pyramid = Pyramid.of(problem)
    if not spread:
        return HistogramProbabilities(pyramid, np.full(problem.q, -math.log(problem.q)))
    if spread >= INDEPENDENT_SPREAD:
        log_probabilities = _log_multinomial_coefficients(pyramid) - problem.K * math.log(problem.q)
        return HistogramProbabilities(pyramid, log_probabilities)
    # P(h | u) changes over a step of spread/√K in u.
    steps = math.ceil(STEPS_PER_FEATURE * max(math.sqrt(problem.K) / spread, problem.q))
    if steps * len(pyramid) > MAX_INTEGRAND_VALUES or steps * problem.q > MAX_BATCH_NUMBERS:
        return None
    log_levels = np.log(_level_probabilities(problem.q, spread, steps))
    log_integrals = np.empty(len(pyramid))
    with progress_bar("computing probabilities", len(pyramid), "histograms") as bar:
        for rows in pyramid.parts(steps):
            log_integrals[rows] = logsumexp(pyramid.sparse(rows) @ log_levels, axis=1) - math.log(steps)
            bar.update(len(log_integrals[rows]))
    return HistogramProbabilities(pyramid, _log_multinomial_coefficients(pyramid) + log_integrals)


def _spread(model: Model) -> float:
    """Return the standard deviation of the readings around their shared value, which is infinite if they share none."""
    if isinstance(model.kind, Correlated):
        return model.kind.spread
    if model.kind == "consensus":
        return 0
    return math.inf


def _log_multinomial_coefficients(pyramid: Pyramid) -> np.ndarray:
    """Return log(K! / Π_j h_j!) for each histogram."""
    logs = np.empty(len(pyramid))
    for rows in pyramid.parts(min(pyramid.q, pyramid.K)):
        counts = pyramid.sparse(rows)
        counts.sum_duplicates()
        logs[rows] = gammaln(pyramid.K + 1) - np.add.reduceat(gammaln(counts.data + 1), counts.indptr[:-1])
    return logs


def _level_probabilities(q: int, spread: float, steps: int) -> np.ndarray:
    """Return π_j(u), `(q, steps)`: the probability that u plus a node's error, reflected into [0, 1], is on level j."""
    shared = (np.arange(steps) + 0.5) / steps
    edges = np.arange(q + 1)[:, None] / q
    probabilities = np.zeros((q, steps))
    max_shift = math.ceil(GAUSSIAN_TAIL * spread / 2)
    for shift in range(-max_shift, max_shift + 2):
        for image in (2 * shift + shared, 2 * shift - shared):  # These are u and its mirror images in the two ends.
            low = (edges[:-1] - image) / spread
            high = (edges[1:] - image) / spread
            # The difference is taken in the lower tail, where it keeps its digits.
            probabilities += np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
    return np.maximum(probabilities, np.finfo(float).tiny)
