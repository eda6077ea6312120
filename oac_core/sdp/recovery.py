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


def reduce_rank(
    active: ConstraintSet,
    state: SearchState,
    starts: np.ndarray,
    factor: np.ndarray,
    rng: np.random.Generator,
    one_round: bool = False,
    *,
    parent_count: int = 8,
    jump_after: int = 60,
    max_idle_rounds: int = 80,
) -> None:
    """Improve the constellation in `state`, beginning with `starts` and the factor V of the relaxation's X = VVᵀ.

    The search ends when it reaches the bound, when the rounds stop gaining, or when its budget of work is spent.

    - The best `parent_count` of `starts` are perturbed in later rounds, to reach other local optima.
    - After `jump_after` rounds without gain the search takes large steps, and after `max_idle_rounds` it ends.
    """
    active.budget = active.work + _budget(active)
    parents = starts[np.argsort(-active.scores(starts))[:parent_count]]
    # With very many levels nothing is refined, and random starts rarely win without that.
    patience = 0 if one_round else max_idle_rounds if active.q <= MAX_SDP_LEVELS else 1
    # With many channel uses the first refinement spends the whole budget, and its result must still be checked.
    must_check, rounds_since_gain = not one_round, 0
    while not state.at_bound and (must_check or not active.over_budget) and rounds_since_gain <= patience:
        before = state.ratio
        _search_round(active, state, starts, must_check)
        # A round that gains counts as the first, so a patience of 0 allows exactly one round.
        rounds_since_gain = 1 if state.ratio > (1 + TOLERANCE) * before else rounds_since_gain + 1
        state.checkpoint(rounds=1)
        starts, must_check = _random_starts(state.points, parents, factor, rng, rounds_since_gain > jump_after), False


def _budget(
    active: ConstraintSet,
    *,
    log_sizes: tuple[float, ...] = (1, 3, 4, 5.4, 6.4, 7),
    budgets: tuple[float, ...] = (1, 6, 8, 25, 120, 240),
    levels_per_work: float = 3,
) -> float:
    """The work that one search may spend, in units of about a second.

    It is interpolated between the `budgets` for 10^`log_sizes` histograms, and so is larger where a check of all pairs
    costs more. It is also at least q / `levels_per_work`, because refining costs more with more levels.
    """
    for_checks = np.interp(np.log10(active.histograms + 1), log_sizes, budgets)
    return max(float(for_checks), min(active.q, MAX_SDP_LEVELS) / levels_per_work)


def _search_round(
    active: ConstraintSet, state: SearchState, starts: np.ndarray, must_check: bool, *, finalist_count: int = 4
) -> None:
    """Refine the best `finalist_count` starts.

    While one of them scores above the best so far, it is checked and refined again.
    """
    best_starts = starts[np.argsort(-active.scores(starts), kind="stable")[:finalist_count]]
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

MOST_COORDINATES = 2**25  # a batch of starts takes at most 270 MB, and a few copies of it exist at once


def curves(
    pairs: AllPairs,
    active: ConstraintSet,
    dimensions: int,
    *,
    curvatures: tuple[float, ...] = (0.25, 0.01, 0.1, 0.5, 1),
) -> np.ndarray:
    """Starts on parabolas (u, c·u²) and on lines u. With two groups of nodes, a parabola has no overlaps.

    If they do not all fit in one batch, the first parabola and those that score best on `active` are returned.

    `curvatures` holds the values of c. The first is the safest, and gives the first constellation of a design.
    """
    straight = lines(pairs)
    squares = normalised(straight**2)
    parabolas = normalised(np.concatenate([np.dstack([straight, c * squares]) for c in curvatures]))
    families, room = [parabolas, straight], max(1, MOST_COORDINATES // (active.q * dimensions))
    if sum(map(len, families)) > room:
        planar = np.concatenate([resized(family, 2) for family in families])
        families = [planar[:1], planar[np.argsort(-active.scores(planar))[:room]]]
    return np.concatenate([resized(family, dimensions) for family in families])


def lines(pairs: AllPairs, *, powers: tuple[float, ...] = (-1, 0.5, 2, 3, 4, 6, 8)) -> np.ndarray:
    """Starts `(count, q, 1)`: the levels, their indices, g at consensus, and logarithms and powers of the levels.

    The `powers` range from crowding the high levels together to crowding the low ones.
    """
    problem = pairs.problem
    levels = problem.levels / np.abs(problem.levels).max()
    rising = (levels - levels[0]) / np.ptp(levels)
    found = [rising, np.arange(problem.q), pairs.raw_values[pairs.near_consensus(0)]]
    half_cell = 0.5 / problem.q  # this offset keeps the logarithms finite
    with np.errstate(all="ignore"):
        for base in (np.abs(levels), rising + half_cell, 1 - rising + half_cell):
            found += [np.log(base), *(base**power for power in (*powers, problem.p, problem.K))]
        usable = [line / np.abs(line).max() for line in found if np.isfinite(line).all() and np.ptp(line) > 0]
    return normalised(np.array(usable)[:, :, None])


def resized(points: np.ndarray, dimensions: int) -> np.ndarray:
    """Truncate or zero-pad the last axis of `points` to `dimensions`, and normalise the result."""
    padding = [(0, 0)] * (points.ndim - 1) + [(0, max(0, dimensions - points.shape[-1]))]
    return normalised(np.pad(points[..., :dimensions], padding))


def _random_starts(
    best: np.ndarray,
    parents: np.ndarray,
    factor: np.ndarray,
    rng: np.random.Generator,
    jump: bool,
    *,
    most_starts: int = 300,
) -> np.ndarray:
    """The starts for the next round: `most_starts` of them, or as many as fit in one batch.

    A quarter of the rounds use Gaussian randomisation, which draws constellations with the relaxation's covariance
    X = VVᵀ. Another quarter perturb the `parents`, and the rest perturb the `best` constellation so far.
    If `jump` is set, every start instead moves one point to a random position.
    """
    q, dimensions = best.shape
    source, count = rng.integers(4), min(most_starts, max(1, MOST_COORDINATES // best.size))
    if jump:  # move one level to a random place, which no sequence of small steps would do
        starts = np.repeat(best[None], count, axis=0)
        places = rng.standard_normal((count, dimensions)) / np.sqrt(q * dimensions)
        starts[np.arange(count), rng.integers(q, size=count)] = places
        return normalised(starts)
    if source == 0:
        return normalised(factor @ rng.standard_normal((count, factor.shape[1], dimensions)))
    return _perturbed(parents if source == 1 else best[None], count, rng)


def _perturbed(
    parents: np.ndarray, count: int, rng: np.random.Generator, *, least_log_step: float = -3, few_levels: int = 2
) -> np.ndarray:
    """Copies of `parents` plus Gaussian steps of log-uniform size. Every second copy moves only a few levels.

    - The steps are at least 10^`least_log_step` long, because refinement would undo a smaller one.
    - Moving only about `few_levels` levels preserves what is good about the others.
    """
    q = parents.shape[1]
    copies = parents[rng.integers(len(parents), size=count)]
    steps = normalised(rng.standard_normal(copies.shape))
    steps[::2] *= rng.random((len(steps[::2]), q, 1)) < few_levels / q
    return normalised(copies + steps * 10 ** rng.uniform(least_log_step, 0, (count, 1, 1)))


# Local refinement.

MOST_SOLVE_WORK = 3  # a larger solve is not started, because it cannot be interrupted and would exhaust the budget
SOLVE_WORK, SOLVE_WORK_PER_PRODUCT, SOLVE_WORK_PER_PAIR = 3e-4, 1.5e-9, 1e-7


def refine(
    active: ConstraintSet, state: SearchState, points: np.ndarray, *, max_iterations: int = 25, least_gain: float = 1e-4
) -> np.ndarray:
    """Move `points`, `(q, dimensions)`, towards a local optimum on the active set, by the convex–concave procedure.

    The constraint |dᵀx| ≥ gap is not convex. Fixing the present direction u of dᵀx turns it into the linear constraint
    u·(dᵀx) ≥ gap, which implies it. The x of least norm that satisfies all the linear constraints therefore has a
    ratio at least as large as the present one, and the next iteration starts from there.

    It ends when an iteration gains less than the fraction `least_gain`, or after `max_iterations`. One run need not
    converge, because a winner is refined again after its check.
    """
    if active.q > MAX_SDP_LEVELS:
        return points
    ratio = active.ratios(points).min()
    for _ in range(max_iterations):
        new_points = _solve_linearised(active, state, points, ratio)
        new_ratio = active.ratios(new_points).min()
        if not new_ratio > ratio:
            return points
        if new_ratio < (1 + least_gain) * ratio:
            return new_points
        points, ratio = new_points, new_ratio
    return points


def _solve_linearised(
    active: ConstraintSet,
    state: SearchState,
    points: np.ndarray,
    ratio: float,
    *,
    max_solves: int = 8,
    spare_rows: int = 40,
    rows_per_unknown: int = 6,
    violated_below: float = 1 - 1e-6,
    nearly_tight: float = 1.5,
    least_ratio: float = 1e-14,
) -> np.ndarray:
    """One iteration of `refine`. Few constraints are tight, so it solves on some rows and adds the violated ones.

    - Each of up to `max_solves` solves adds `spare_rows` rows, and `rows_per_unknown` for each unknown. That is a few
      times as many as can be tight at once.
    - A row is violated below the fraction `violated_below` of the tightest. A smaller violation is rounding error.
    - A row within the factor `nearly_tight` of the tightest is kept for the next solve.
    - The gaps are scaled by √ratio. The ratio counts as at least `least_ratio`, so that they never vanish.
    """
    separations = active.differences @ points
    directions = separations / np.maximum(np.linalg.norm(separations, axis=1, keepdims=True), np.finfo(float).tiny)
    projections = _projections(active, directions, points)
    rows, violated = np.zeros(0, np.intp), np.arange(len(projections))
    most = spare_rows + rows_per_unknown * points.size
    for _ in range(max_solves):
        state.checkpoint()
        rows = np.append(rows, violated[np.argpartition(projections[violated], min(most, len(violated) - 1))[:most]])
        work = SOLVE_WORK_PER_PRODUCT * (len(rows) * (points.size + 1)) * points.size
        if active.over_budget or work > MOST_SOLVE_WORK:
            break
        active.work += SOLVE_WORK + work + SOLVE_WORK_PER_PAIR * len(projections)
        normals = (active.differences[rows][:, :, None] * directions[rows][:, None, :]).reshape(len(rows), -1)
        try:
            solution, multipliers = _least_norm(normals, active.gaps[rows] * np.sqrt(max(ratio, least_ratio)))
        except (RuntimeError, ValueError, np.linalg.LinAlgError):  # a degenerate start is left as it is
            break
        points = normalised(solution.reshape(points.shape))
        projections = _projections(active, directions, points)
        least = projections[rows].min()
        violated = np.flatnonzero(projections < violated_below * least)
        if not len(violated) or least <= 0:
            break
        rows = rows[(multipliers > 0) | (projections[rows] < nearly_tight * least)]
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
