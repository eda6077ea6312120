"""Where the search for a constellation starts. Nothing here knows a function by its name."""

import numpy as np

from .pool import AllPairs
from .search import normalised


def lines(pairs: AllPairs) -> np.ndarray:
    """Constellations on a line, `(count, q, 1)`: the levels, their logarithms and their powers."""
    problem = pairs.problem
    levels = problem.levels / np.abs(problem.levels).max()
    rising = (levels - levels[0]) / np.ptp(levels)
    found = [rising, np.arange(problem.q), pairs.problem.evaluate(np.tile(problem.levels[:, None], problem.K))]
    with np.errstate(all="ignore"):
        for base in (np.abs(levels), rising + 0.5 / problem.q, 1 - rising + 0.5 / problem.q):
            found += [np.log(base), *(base**power for power in (-1, 0.5, 2, 3, 4, 6, 8, problem.p, problem.K))]
        usable = [line / np.abs(line).max() for line in found if np.isfinite(line).all() and np.ptp(line) > 0]
    return normalised(np.array(usable)[:, :, None])


def fitted(points: np.ndarray, dimensions: int) -> np.ndarray:
    """`points` cut or padded to `dimensions` columns."""
    padding = [(0, 0)] * (points.ndim - 1) + [(0, max(0, dimensions - points.shape[-1]))]
    return normalised(np.pad(points[..., :dimensions], padding))


def parabolas(lines: np.ndarray) -> np.ndarray:
    """Each line u bent into (u, c·u²). Two groups of nodes on a parabola never overlap."""
    squares = normalised(lines**2)
    return normalised(np.concatenate([np.dstack([lines, c * squares]) for c in (0.25, 0.01, 0.1, 0.5, 1)]))


def draws(factor: np.ndarray, dimensions: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Gaussian constellations whose covariance is the relaxation's X = factor·factorᵀ."""
    return normalised(factor @ rng.standard_normal((count, factor.shape[1], dimensions)))


def perturbed(parents: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Copies of `parents`, moved by anything from a thousandth of their size to all of it."""
    children = parents[rng.integers(len(parents), size=count)]
    moves = normalised(rng.standard_normal(children.shape))
    # Half of them move only a few levels, which keeps what is good about the others.
    moves[::2] *= rng.random((len(moves[::2]), children.shape[1], 1)) < 2 / children.shape[1]
    return normalised(children + moves * 10 ** rng.uniform(-3, 0, (count, 1, 1)))
