"""The margin of a constellation, the bound on all margins, and the design that comes closest to it."""

import time
import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..checks import constellation, one_of, positive_number, whole_number
from ..progress import progress_bar
from ..results.designs import Design, OverlapWarning
from ..sampling.problem import Problem, check_problem
from . import starts
from .pool import MAX_SDP_LEVELS, AllPairs, GrowingPool, Pool, pair_pool
from .recovery import recover
from .relaxation import CLARABEL_LEVELS, SolverError, relax
from .search import OutOfTime, Search, normalised
from .trajectory import embedding, trajectory_bound, trajectory_weights

MAX_LEVELS = 4096
OVERLAP = 1e-9  # a margin below this share of the bound is a destructive overlap


def margin(problem: Problem, points: ArrayLike, *, exponent: float = 2) -> float:
    """λ = min |r − r′|^exponent / |g − g′|² over all pairs of Ω_p with different values, at ‖x‖ = 1.

    `points` is `(q,)` or `(q, channel_uses)`, at any scale.

    >>> round(margin(Problem("sum", q=4, K=10), [-3, -1, 1, 3]), 9)
    3.2
    >>> margin(Problem("max", q=4, K=10), [-3, -1, 1, 3])
    0.0
    """
    check_problem(problem)
    real = constellation(points, problem.q).view(float)
    pairs = AllPairs(problem, exponent)
    with progress_bar("margin", None, "steps") as bar:
        return pairs.margin(pairs.tightest(real, on_step=bar.update).ratios[0])


def margin_bound(problem: Problem, *, exponent: float = 2) -> float:
    """The optimum of the SDP relaxation, to 0.1%: no constellation has a larger margin, on any number of uses.

    Past 64 levels it is the trajectory bound, which also holds but may be looser, and a warning says so.

    >>> round(margin_bound(Problem("sum", q=4, K=10)), 2)
    3.2
    """
    pairs = _all_pairs(problem, exponent)
    search = Search(pairs.margin)
    with search.bar:
        _find_bound(pairs, GrowingPool(pairs, search.step), search)
    if search.bound_kind != "sdp":
        cause = f"q={problem.q} is past {MAX_SDP_LEVELS}" if problem.q > MAX_SDP_LEVELS else "it did not converge"
        warnings.warn(f"this {search.bound_kind} bound holds, but is not the SDP's optimum: {cause}", stacklevel=2)
    return pairs.margin(search.bound)


def design(
    problem: Problem,
    *,
    constraints: str = "all",
    channel_uses: int = 1,
    exponent: float = 2,
    time_limit: float | None = None,
    seed: int = 0,
) -> Design:
    """The constellation of greatest margin that the search finds, with its true margin and a bound.

    `constraints="trajectory"` designs for the paper's reduced set of pairs; the margin is still over all pairs.
    `time_limit`, in seconds, ends the search, but listing Ω_p and one check of all pairs always finish.
    Without it the result depends on `seed` alone.

    >>> found = design(Problem("max", q=3, K=2))
    >>> round(found.margin, 1), round(found.bound, 1), found.stopped
    (4.2, 4.2, 'bound_reached')
    """
    started = time.monotonic()
    one_of("constraints", constraints, ("all", "trajectory"))
    channel_uses, seed = whole_number("channel_uses", channel_uses), whole_number("seed", seed, 0)
    seconds = np.inf if time_limit in (None, np.inf) else positive_number("time_limit", time_limit, allow_zero=True)
    if channel_uses > MAX_LEVELS:
        raise ValueError(f"channel_uses={channel_uses} is past the limit of {MAX_LEVELS}: q/2 uses reach the bound")
    pairs = _all_pairs(problem, exponent)
    dimensions = min(2 * channel_uses, max(2, problem.q - 1))
    pairs.pyramid.check_dimensions(dimensions)
    search, stopped = Search(pairs.margin), "search_finished"
    with search.bar:
        try:
            run = _design_for_all if constraints == "all" else _design_for_trajectories
            run(pairs, search, dimensions, started + seconds, np.random.default_rng(seed))
        except OutOfTime:
            stopped = "time_limit"
        except SolverError as error:
            stopped = "solver_failed"
            warnings.warn(f"{error}. The design is the best found before that, and its bound holds.", stacklevel=2)
        if constraints == "trajectory":
            search.ratio = pairs.tightest(search.points).ratios[0]
    overlap = None
    if pairs.margin(search.ratio) < OVERLAP * pairs.margin(search.bound):
        overlap = _report_overlap(pairs, search.points, constraints)
    points = np.ascontiguousarray(starts.fitted(search.points, 2 * channel_uses)).view(complex)
    return Design(
        problem,
        points[:, 0] if channel_uses == 1 else points,
        margin=pairs.margin(search.ratio),
        bound=pairs.margin(max(search.bound, search.ratio)),  # rounding can put an optimum a hair above its bound
        bound_kind=search.bound_kind,
        stopped="bound_reached" if search.at_bound else stopped,
        overlap=overlap,
        constraints=constraints,
        exponent=pairs.exponent,
        seed=seed,
    )


def _all_pairs(problem: Problem, exponent: float) -> AllPairs:
    check_problem(problem)
    if problem.q > MAX_LEVELS:
        raise ValueError(f"q={problem.q} is past the limit of {MAX_LEVELS} levels for a design or a bound: lower q")
    return AllPairs(problem, exponent)


def _find_bound(pairs: AllPairs, pool: Pool, search: Search) -> np.ndarray:
    """Set `search.bound`, and return points in as many dimensions as it takes to come close to it."""
    if pool.q <= MAX_SDP_LEVELS:
        return relax(pool, search)
    weights = trajectory_weights(pairs, search.step)
    search.bound, search.bound_kind = min(search.bound, trajectory_bound(weights)), "trajectory"
    return embedding(weights)


def _design_for_all(
    pairs: AllPairs, search: Search, dimensions: int, deadline: float, rng: np.random.Generator
) -> None:
    pool = GrowingPool(pairs, search.step)
    search.bound = pool.ratios(np.eye(pool.q)).min()  # |d·x| ≤ ‖d‖
    lines = starts.lines(pairs)
    first = np.concatenate([starts.fitted(shapes, dimensions) for shapes in (starts.parabolas(lines), lines)])
    # So that any time limit has something to return. With more than two groups, a parabola overlaps.
    shake = 0.1 * (2 * pairs.problem.p < pairs.problem.K) * starts.draws(np.eye(pool.q), dimensions, 1, rng)[0]
    fallback = normalised(first[0] + shake)
    search.keep(fallback, pool.check(fallback))
    search.deadline = deadline
    if CLARABEL_LEVELS < pool.q <= MAX_SDP_LEVELS:  # the relaxation will be slow: have a fair design before it
        recover(pool, search, first, np.eye(pool.q), rng, patience=0)
    factor = _find_bound(pairs, pool, search)
    tops = [starts.fitted(factor[:, :rank], dimensions) for rank in (dimensions, 1)]
    recover(pool, search, np.concatenate([tops, first]), factor, rng)


def _design_for_trajectories(
    pairs: AllPairs, search: Search, dimensions: int, deadline: float, rng: np.random.Generator
) -> None:
    weights = trajectory_weights(pairs, search.step)
    pool, factor = pair_pool(weights), embedding(weights)
    search.bound, search.bound_kind, search.deadline = trajectory_bound(weights), "trajectory", deadline
    top = starts.fitted(factor, dimensions)
    search.keep(top, pool.check(top))
    if not search.at_bound and pool.q <= MAX_SDP_LEVELS:
        try:
            factor = relax(pool, search)
        finally:
            search.bound_kind = "trajectory"
    recover(pool, search, np.array([top, starts.fitted(factor, dimensions)]), factor, rng)


def _report_overlap(pairs: AllPairs, points: np.ndarray, constraints: str) -> tuple[tuple[int, ...], tuple[int, ...]]:
    tightest, problem = pairs.tightest(points), pairs.problem
    rows = np.array([tightest.first[0], tightest.second[0]])
    first, second = (tuple(histogram) for histogram in pairs.pyramid.sparse(rows).toarray().tolist())
    values = problem.evaluate(problem.levels[pairs.pyramid.node_levels(rows)])
    names = [h if problem.q <= 32 else {level: n for level, n in enumerate(h) if n} for h in (first, second)]
    remedy = "more channel_uses or a larger p" if constraints == "all" else "constraints='all'"
    warnings.warn(
        f"destructive overlap: histograms {names[0]} and {names[1]} arrive at the same point, but their values are "
        f"{values[0]:.6g} and {values[1]:.6g}. Use {remedy}.",
        OverlapWarning,
        stacklevel=3,
    )
    return first, second
