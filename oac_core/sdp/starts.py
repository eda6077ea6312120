"""Where the search for a constellation starts. Nothing here knows a function by its name.

Starts are `(count, q, dimensions)`, each centred and at ‖x‖ = 1.
"""

import numpy as np

from .pairs import AllPairs
from .pool import Pool
from .search import normalised

POWERS = (-1, 0.5, 2, 3, 4, 6, 8)  # from crowding the high levels to crowding the low ones
BENDS = (0.25, 0.01, 0.1, 0.5, 1)  # the first is the safest guess, and makes the fallback
LEAST_MOVE_LOG10 = -3  # a smaller move would be polished back to where it began
FEW_LEVELS = 2  # moving only about so many keeps what is good about the others
MOST_COORDINATES = 2**25  # in one batch of starts: 270 MB, of which a few copies exist at once


def most(q: int, dimensions: int) -> int:
    """How many starts fit in one batch."""
    return max(1, MOST_COORDINATES // (q * dimensions))


def curves(pairs: AllPairs, pool: Pool, dimensions: int) -> np.ndarray:
    """Parabolas, then lines. Where not all fit in a batch: the first, and those that score best on `pool`."""
    straight = lines(pairs)
    families, room = [parabolas(straight), straight], most(pool.q, dimensions)
    if sum(map(len, families)) > room:
        planar = np.concatenate([fitted(family, 2) for family in families])
        families = [planar[:1], planar[np.argsort(-pool.scores(planar))[:room]]]
    return np.concatenate([fitted(family, dimensions) for family in families])


def lines(pairs: AllPairs) -> np.ndarray:
    """Constellations on a line: the levels, their indices, g under consensus, and logarithms and powers."""
    problem = pairs.problem
    levels = problem.levels / np.abs(problem.levels).max()
    rising = (levels - levels[0]) / np.ptp(levels)
    found = [rising, np.arange(problem.q), pairs.raw_values[pairs.agreeing(0)]]
    half_cell = 0.5 / problem.q  # keeps the logarithms finite
    with np.errstate(all="ignore"):
        for base in (np.abs(levels), rising + half_cell, 1 - rising + half_cell):
            found += [np.log(base), *(base**power for power in (*POWERS, problem.p, problem.K))]
        usable = [line / np.abs(line).max() for line in found if np.isfinite(line).all() and np.ptp(line) > 0]
    return normalised(np.array(usable)[:, :, None])


def parabolas(lines: np.ndarray) -> np.ndarray:
    """Each line u bent into (u, c·u²). Two groups of nodes on a parabola never overlap."""
    squares = normalised(lines**2)
    return normalised(np.concatenate([np.dstack([lines, bend * squares]) for bend in BENDS]))


def shaken(points: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
    """`points`, `(q, dimensions)`, plus Gaussian noise whose norm is `size`."""
    return normalised(points + size * normalised(rng.standard_normal(points.shape)))


def fitted(points: np.ndarray, dimensions: int) -> np.ndarray:
    """`points` cut or padded to `dimensions` columns."""
    padding = [(0, 0)] * (points.ndim - 1) + [(0, max(0, dimensions - points.shape[-1]))]
    return normalised(np.pad(points[..., :dimensions], padding))


def draws(factor: np.ndarray, dimensions: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Gaussian constellations whose covariance is the relaxation's X = factor·factorᵀ."""
    return normalised(factor @ rng.standard_normal((count, factor.shape[1], dimensions)))


def with_one_level_moved(parent: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Copies of `parent`, each with one level put somewhere else: a jump that no small move makes."""
    q, dimensions = parent.shape
    children = np.repeat(parent[None], count, axis=0)
    places = rng.standard_normal((count, dimensions)) / np.sqrt(q * dimensions)  # as far out as its points lie
    children[np.arange(count), rng.integers(q, size=count)] = places
    return normalised(children)


def perturbed(parents: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Copies of `parents`, moved by anything from a thousandth of their size to all of it. Half move few levels."""
    q = parents.shape[1]
    children = parents[rng.integers(len(parents), size=count)]
    moves = normalised(rng.standard_normal(children.shape))
    moves[::2] *= rng.random((len(moves[::2]), q, 1)) < FEW_LEVELS / q
    return normalised(children + moves * 10 ** rng.uniform(LEAST_MOVE_LOG10, 0, (count, 1, 1)))
