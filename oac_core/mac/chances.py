"""The chance P(h) of each histogram, for discrete readings of a known model."""

import math

import numpy as np
from scipy.special import gammaln, logsumexp, ndtr

from ..progress import progress_bar
from ..sampling.pyramid import Pyramid
from .inputs import MAX_BATCH_NUMBERS, Correlated, Model, Source

INDEPENDENT_SPREAD = 3  # reflected, a Gaussian this wide is uniform to within rounding
STEPS_PER_FEATURE = 4  # of the integral over the shared value; its integrand is a smooth bump
MAX_INTEGRAND_VALUES = 10**9  # about ten seconds
TAIL = 38  # in standard deviations: past it, a Gaussian's tail is below the least double


def known_chances(source: Source, dimensions: int) -> tuple[Pyramid, np.ndarray] | None:
    """The histograms that `source` can give, and their log P(h); None if their sums in `dimensions` are too many."""
    problem = source.task.problem
    if not (isinstance(source, Model) and source.uniform and problem.discrete):
        return None
    kind = source.kind
    spread = kind.spread if isinstance(kind, Correlated) else 0 if kind == "consensus" else math.inf
    if not Pyramid.fits(problem := problem.replace(p=1 if spread else problem.K), dimensions):
        return None
    pyramid = Pyramid.of(problem)
    if not spread:
        return pyramid, np.full(problem.q, -math.log(problem.q))
    if spread >= INDEPENDENT_SPREAD:
        return pyramid, _log_orderings(pyramid) - problem.K * math.log(problem.q)
    # P(h | u) changes over a step of spread/√K in the shared value u.
    steps = math.ceil(STEPS_PER_FEATURE * max(math.sqrt(problem.K) / spread, problem.q))
    if steps * len(pyramid) > MAX_INTEGRAND_VALUES or steps * problem.q > MAX_BATCH_NUMBERS:
        return None
    return pyramid, _log_orderings(pyramid) + _log_mean_over_shared(pyramid, _level_chances(problem.q, spread, steps))


def _log_orderings(pyramid: Pyramid) -> np.ndarray:
    """log(K! / Π_j h_j!): the number of ways to hand each histogram's levels to the nodes."""
    logs = np.empty(len(pyramid))
    for rows in pyramid.parts(min(pyramid.q, pyramid.K)):
        counts = pyramid.sparse(rows)
        counts.sum_duplicates()
        logs[rows] = gammaln(pyramid.K + 1) - np.add.reduceat(gammaln(counts.data + 1), counts.indptr[:-1])
    return logs


def _level_chances(q: int, spread: float, steps: int) -> np.ndarray:
    """π_j(u), `(q, steps)`: the chance that u plus a node's error, reflected into [0, 1], lands on level j."""
    shared, edges = (np.arange(steps) + 0.5) / steps, np.arange(q + 1)[:, None] / q
    chances, farthest = np.zeros((q, steps)), math.ceil(TAIL * spread / 2)
    for shift in range(-farthest, farthest + 2):
        for image in (2 * shift + shared, 2 * shift - shared):  # u and its mirror images in the two ends
            low, high = (edges[:-1] - image) / spread, (edges[1:] - image) / spread
            # Taken in the lower tail, where the difference keeps its digits.
            chances += np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
    return np.maximum(chances, np.finfo(float).tiny)


def _log_mean_over_shared(pyramid: Pyramid, level_chances: np.ndarray) -> np.ndarray:
    """log of the mean over u of Π_j π_j(u)^h_j."""
    logs, steps, log_chances = np.empty(len(pyramid)), level_chances.shape[1], np.log(level_chances)
    with progress_bar("weighing", len(pyramid), "histograms") as bar:
        for rows in pyramid.parts(steps):
            logs[rows] = logsumexp(pyramid.sparse(rows) @ log_chances, axis=1) - math.log(steps)
            bar.update(len(logs[rows]))
    return logs
