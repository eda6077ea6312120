"""Starting points for the local search: fixed curves for its first round, and random points for the later ones.

A batch of starts has shape `(count, q, dimensions)`, and each is centred with ‖x‖ = 1. None of them depends on the
function's name, so a user's function is treated like a built-in one.
"""

import numpy as np

from .active_set import ConstraintSet
from .constraints import AllPairs
from .points import normalised, resized

MOST_COORDINATES = 2**25  # a batch of starts takes at most 270 MB, and a few copies of it exist at once
CURVATURES = (0.25, 0.01, 0.1, 0.5, 1)  # the first is the safest, and gives the first constellation of a design
POWERS = (-1, 0.5, 2, 3, 4, 6, 8)  # these range from crowding the high levels together to crowding the low ones
STARTS_PER_ROUND = 300  # a rule of thumb: scoring a start costs far less than refining one
LEAST_LOG_STEP = -3  # a perturbation is at least 10⁻³ long, because refinement would undo a smaller one
FEW_LEVELS = 2  # moving only about so many levels preserves what is good about the others


def curves(pairs: AllPairs, active: ConstraintSet, dimensions: int) -> np.ndarray:
    """Starts on parabolas (u, c·u²) and on lines u. With two groups of nodes, a parabola has no overlaps.

    If they do not all fit in one batch, the first parabola and those that score best on `active` are returned.
    """
    straight = lines(pairs)
    squares = normalised(straight**2)
    bent = [np.dstack([straight, curvature * squares]) for curvature in CURVATURES]
    parabolas = normalised(np.concatenate(bent))
    families = [parabolas, straight]
    room = _batch_size(active.q, dimensions)
    if len(parabolas) + len(straight) > room:
        planar = np.concatenate([resized(family, 2) for family in families])
        ranking = np.argsort(-active.scores(planar))
        families = [planar[:1], planar[ranking[:room]]]
    return np.concatenate([resized(family, dimensions) for family in families])


def lines(pairs: AllPairs) -> np.ndarray:
    """Starts `(count, q, 1)`: the levels, their indices, g at consensus, and logarithms and powers of the levels."""
    problem = pairs.problem
    levels = problem.levels / np.abs(problem.levels).max()
    rising = (levels - levels[0]) / np.ptp(levels)
    found = [rising, np.arange(problem.q), pairs.raw_values[pairs.near_consensus(0)]]
    half_cell = 0.5 / problem.q  # this offset keeps the logarithms finite
    with np.errstate(all="ignore"):
        for base in (np.abs(levels), rising + half_cell, 1 - rising + half_cell):
            found.append(np.log(base))
            found += [base**power for power in (*POWERS, problem.p, problem.K)]
        usable = [line for line in found if np.isfinite(line).all() and np.ptp(line) > 0]
        scaled = np.array([line / np.abs(line).max() for line in usable])
    return normalised(scaled[:, :, None])


def random_starts(
    best: np.ndarray, parents: np.ndarray, factor: np.ndarray, rng: np.random.Generator, jump: bool
) -> np.ndarray:
    """The starts for the next round: `STARTS_PER_ROUND` of them, or as many as fit in one batch.

    A quarter of the rounds use Gaussian randomisation, which draws constellations with the relaxation's covariance
    X = VVᵀ. Another quarter perturb the `parents`, and the rest perturb the `best` constellation so far.
    If `jump` is set, every start instead moves one point to a random position.
    """
    q, dimensions = best.shape
    count = min(STARTS_PER_ROUND, _batch_size(q, dimensions))
    quarter = rng.integers(4)
    if jump:
        return _with_one_point_moved(best, count, rng)
    if quarter == 0:
        return normalised(factor @ rng.standard_normal((count, factor.shape[1], dimensions)))
    if quarter == 1:
        return _perturbed(parents, count, rng)
    return _perturbed(best[None], count, rng)


def _batch_size(q: int, dimensions: int) -> int:
    """The number of starts that fit in one batch."""
    return max(1, MOST_COORDINATES // (q * dimensions))


def _with_one_point_moved(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Copies of `points` in which one level has moved to a random place, as no sequence of small steps would do."""
    q, dimensions = points.shape
    copies = np.repeat(points[None], count, axis=0)
    places = rng.standard_normal((count, dimensions)) / np.sqrt(q * dimensions)
    levels = rng.integers(q, size=count)
    copies[np.arange(count), levels] = places
    return normalised(copies)


def _perturbed(parents: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Copies of `parents` plus Gaussian steps of log-uniform size. Every second copy moves only a few levels."""
    q = parents.shape[1]
    copies = parents[rng.integers(len(parents), size=count)]
    steps = normalised(rng.standard_normal(copies.shape))
    level_moves = rng.random((len(steps[::2]), q, 1)) < FEW_LEVELS / q
    steps[::2] *= level_moves
    sizes = 10 ** rng.uniform(LEAST_LOG_STEP, 0, (count, 1, 1))
    return normalised(copies + steps * sizes)
