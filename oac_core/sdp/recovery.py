"""Rank reduction: from the relaxation's solution to a constellation that fits the available channel uses.

The relaxation's solution usually has a higher rank than the channel has dimensions, and its top eigenvectors alone
often have almost no margin. The problem of limited rank has many local optima, so this is a multi-start local search.
Each round does three things:

1. It scores hundreds of starting points on the active set, which is cheap.
2. It refines the best few by the convex–concave procedure.
3. It checks the winner against all pairs, which also adds the pairs that the active set was missing.

Batches of starting points have shape `(count, q, dimensions)`, and each is centred with ‖x‖ = 1.
"""

import numpy as np
from scipy.optimize import nnls

from .active_set import MAX_SDP_LEVELS, ConstraintSet
from .constraints import AllPairs
from .relaxation import normalised
from .result import TOLERANCE, SearchState

STARTS_PER_ROUND = 300
FINALISTS = 4  # the number of starts that are refined in each round
PARENTS = 8  # this many of the initial starts are perturbed in later rounds, to reach other local optima
JUMP_AFTER, PATIENCE = 60, 80  # after this many rounds without gain, the search first takes large steps and then ends
# The budget of work, by log₁₀ of the number of histograms. It is larger where a check of all pairs costs more.
BUDGETS = {1: 1, 3: 3, 4: 8, 5.4: 25, 6.4: 120, 7: 240}
LEVELS_PER_WORK = 3  # the budget is also at least q/3, because refining costs more with more levels


def reduce_rank(
    active: ConstraintSet,
    state: SearchState,
    starts: np.ndarray,
    factor: np.ndarray,
    rng: np.random.Generator,
    one_round: bool = False,
) -> None:
    """Improve the constellation in `state`, beginning with `starts` and the factor V of the relaxation's X = VVᵀ.

    The search ends when it reaches the bound, when the rounds stop gaining, or when its budget of work is spent.
    """
    active.budget = active.work + _budget(active)
    parents = starts[np.argsort(-active.scores(starts))[:PARENTS]]
    # With very many levels nothing is refined, and random starts rarely win without that.
    patience = 0 if one_round else PATIENCE if active.q <= MAX_SDP_LEVELS else 1
    # With many channel uses the first refinement spends the whole budget, and its result must still be checked.
    must_check, rounds_since_gain = not one_round, 0
    while not state.at_bound and (must_check or not active.over_budget) and rounds_since_gain <= patience:
        before = state.ratio
        _search_round(active, state, starts, must_check)
        # A round that gains counts as the first, so a patience of 0 allows exactly one round.
        rounds_since_gain = 1 if state.ratio > (1 + TOLERANCE) * before else rounds_since_gain + 1
        state.checkpoint(rounds=1)
        starts, must_check = _random_starts(state.points, parents, factor, rng, rounds_since_gain > JUMP_AFTER), False


def _budget(active: ConstraintSet) -> float:
    """The work that one search may spend, in units of about a second."""
    for_checks = np.interp(np.log10(active.histograms + 1), list(BUDGETS), list(BUDGETS.values()))
    return max(float(for_checks), min(active.q, MAX_SDP_LEVELS) / LEVELS_PER_WORK)


def _search_round(active: ConstraintSet, state: SearchState, starts: np.ndarray, must_check: bool) -> None:
    """Refine the best starts. While one of them scores above the best so far, check it and refine it again."""
    best_starts = starts[np.argsort(-active.scores(starts), kind="stable")[:FINALISTS]]
    finalists = np.array([refine(active, state, points) for points in best_starts])
    while not state.at_bound and (must_check or not active.over_budget):
        must_check = False
        scores = active.scores(finalists)
        winner = scores.argmax()
        if scores[winner] <= (1 + TOLERANCE) * state.ratio:
            break
        state.keep_if_better(finalists[winner], active.check(finalists[winner], reject_below=state.ratio))
        finalists[winner] = refine(active, state, finalists[winner])
        state.checkpoint(rounds=1)


# Starting points. None of them depends on the function's name, so a user's function is treated like a built-in one.

POWERS = (-1, 0.5, 2, 3, 4, 6, 8)  # these range from crowding the high levels together to crowding the low ones
CURVATURES = (0.25, 0.01, 0.1, 0.5, 1)  # the first is the safest, and gives the first constellation of a design
LEAST_STEP_LOG10 = -3  # refinement would undo a smaller perturbation
FEW_LEVELS = 2  # perturbing only about this many levels preserves what is good about the others
MOST_COORDINATES = 2**25  # a batch of starts takes at most 270 MB, and a few copies of it exist at once


def curves(pairs: AllPairs, active: ConstraintSet, dimensions: int) -> np.ndarray:
    """Starts on parabolas (u, c·u²) and on lines u. With two groups of nodes, a parabola has no overlaps.

    If they do not all fit in one batch, the first parabola and those that score best on `active` are returned.
    """
    straight = lines(pairs)
    squares = normalised(straight**2)
    parabolas = normalised(np.concatenate([np.dstack([straight, c * squares]) for c in CURVATURES]))
    families, room = [parabolas, straight], max(1, MOST_COORDINATES // (active.q * dimensions))
    if sum(map(len, families)) > room:
        planar = np.concatenate([resized(family, 2) for family in families])
        families = [planar[:1], planar[np.argsort(-active.scores(planar))[:room]]]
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
            found += [np.log(base), *(base**power for power in (*POWERS, problem.p, problem.K))]
        usable = [line / np.abs(line).max() for line in found if np.isfinite(line).all() and np.ptp(line) > 0]
    return normalised(np.array(usable)[:, :, None])


def resized(points: np.ndarray, dimensions: int) -> np.ndarray:
    """Truncate or zero-pad the last axis of `points` to `dimensions`, and normalise the result."""
    padding = [(0, 0)] * (points.ndim - 1) + [(0, max(0, dimensions - points.shape[-1]))]
    return normalised(np.pad(points[..., :dimensions], padding))


def _random_starts(
    best: np.ndarray, parents: np.ndarray, factor: np.ndarray, rng: np.random.Generator, jump: bool
) -> np.ndarray:
    """The starts for the next round.

    A quarter of the rounds use Gaussian randomisation, which draws constellations with the relaxation's covariance
    X = VVᵀ. Another quarter perturb the `parents`, and the rest perturb the `best` constellation so far.
    If `jump` is set, every start instead moves one point to a random position.
    """
    q, dimensions = best.shape
    source, count = rng.integers(4), min(STARTS_PER_ROUND, max(1, MOST_COORDINATES // best.size))
    if jump:  # move one level to a random place, which no sequence of small steps would do
        starts = np.repeat(best[None], count, axis=0)
        places = rng.standard_normal((count, dimensions)) / np.sqrt(q * dimensions)
        starts[np.arange(count), rng.integers(q, size=count)] = places
        return normalised(starts)
    if source == 0:
        return normalised(factor @ rng.standard_normal((count, factor.shape[1], dimensions)))
    return _perturbed(parents if source == 1 else best[None], count, rng)


def _perturbed(parents: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Copies of `parents` plus Gaussian steps of log-uniform size. Every second copy moves only a few levels."""
    q = parents.shape[1]
    copies = parents[rng.integers(len(parents), size=count)]
    steps = normalised(rng.standard_normal(copies.shape))
    steps[::2] *= rng.random((len(steps[::2]), q, 1)) < FEW_LEVELS / q
    return normalised(copies + steps * 10 ** rng.uniform(LEAST_STEP_LOG10, 0, (count, 1, 1)))


# Local refinement.

ITERATIONS = 25  # a winner is refined again after its check, so one run need not converge
LEAST_GAIN = 1e-4  # an iteration that gains less than this fraction is the last
SOLVES_PER_ITERATION = 8
SPARE_ROWS, ROWS_PER_UNKNOWN = 40, 6  # each solve adds a few times as many constraints as can be tight at once
NEARLY_TIGHT = 1.5  # constraints within this factor of the tightest are kept for the next solve
VIOLATED = 1 - 1e-6  # a smaller violation is the solver's rounding error
LEAST_SCALE = 1e-14  # the gaps are scaled by √ratio, and must not vanish when the points overlap
MOST_SOLVE_WORK = 3  # a larger solve is not started, because it cannot be interrupted and would exhaust the budget
SOLVE_WORK, SOLVE_WORK_PER_PRODUCT, SOLVE_WORK_PER_PAIR = 3e-4, 1.5e-9, 1e-7


def refine(active: ConstraintSet, state: SearchState, points: np.ndarray) -> np.ndarray:
    """Move `points`, `(q, dimensions)`, towards a local optimum on the active set, by the convex–concave procedure.

    The constraint |dᵀx| ≥ gap is not convex. Fixing the present direction u of dᵀx turns it into the linear constraint
    u·(dᵀx) ≥ gap, which implies it. The x of least norm that satisfies all the linear constraints therefore has a
    ratio at least as large as the present one, and the next iteration starts from there.
    """
    if active.q > MAX_SDP_LEVELS:
        return points
    ratio = active.ratios(points).min()
    for _ in range(ITERATIONS):
        new_points = _solve_linearised(active, state, points, ratio)
        new_ratio = active.ratios(new_points).min()
        if not new_ratio > ratio:
            return points
        if new_ratio < (1 + LEAST_GAIN) * ratio:
            return new_points
        points, ratio = new_points, new_ratio
    return points


def _solve_linearised(active: ConstraintSet, state: SearchState, points: np.ndarray, ratio: float) -> np.ndarray:
    """One iteration of `refine`. Few constraints are tight, so it solves on some rows and adds the violated ones."""
    separations = active.differences @ points
    directions = separations / np.maximum(np.linalg.norm(separations, axis=1, keepdims=True), np.finfo(float).tiny)
    projections = _projections(active, directions, points)
    rows, violated = np.zeros(0, np.intp), np.arange(len(projections))
    most = SPARE_ROWS + ROWS_PER_UNKNOWN * points.size
    for _ in range(SOLVES_PER_ITERATION):
        state.checkpoint()
        rows = np.append(rows, violated[np.argpartition(projections[violated], min(most, len(violated) - 1))[:most]])
        work = SOLVE_WORK_PER_PRODUCT * (len(rows) * (points.size + 1)) * points.size
        if active.over_budget or work > MOST_SOLVE_WORK:
            break
        active.work += SOLVE_WORK + work + SOLVE_WORK_PER_PAIR * len(projections)
        normals = (active.differences[rows][:, :, None] * directions[rows][:, None, :]).reshape(len(rows), -1)
        try:
            solution, multipliers = _least_norm(normals, active.gaps[rows] * np.sqrt(max(ratio, LEAST_SCALE)))
        except (RuntimeError, ValueError, np.linalg.LinAlgError):  # a degenerate start is left as it is
            break
        points = normalised(solution.reshape(points.shape))
        projections = _projections(active, directions, points)
        least = projections[rows].min()
        violated = np.flatnonzero(projections < VIOLATED * least)
        if not len(violated) or least <= 0:
            break
        rows = rows[(multipliers > 0) | (projections[rows] < NEARLY_TIGHT * least)]
    return points


def _projections(active: ConstraintSet, directions: np.ndarray, points: np.ndarray) -> np.ndarray:
    """u·(dᵀx) / gap for each listed pair, with unit `directions` u, `(pairs, dimensions)`. It is at most √ratio."""
    return np.einsum("ij,ij->i", active.differences @ points, directions) / active.gaps


def _least_norm(normals: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Minimise ‖x‖ subject to Nx ≥ b, where N is `(rows, unknowns)`. Return x up to scale, and the multipliers y.

    This is Lawson and Hanson's least-distance programming. Its dual is a non-negative least-squares problem: the
    y ≥ 0 that minimises ‖Nᵀy‖² + (b·y − 1)² gives x ∝ Nᵀy.
    """
    system = np.column_stack([normals, targets]).T
    system /= np.linalg.norm(system, axis=0)
    multipliers = nnls(system, np.append(np.zeros(len(system) - 1), 1))[0]
    return system[:-1] @ multipliers, multipliers
