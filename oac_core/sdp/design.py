"""The margin of a constellation, the bound on all margins, and the design that comes closest to it."""

import time
import warnings

import numpy as np

from ..checks import Points, constellation, one_of, positive_number, warn, whole_number
from ..progress import progress_bar
from .result import Design, OverlapWarning
from ..sampling.problem import Problem, check_problem
from ..sampling.pyramid import MAX_DENSE_ENTRIES
from . import starts
from .pairs import AllPairs
from .pool import MAX_SDP_LEVELS, GrowingPool, Pool
from .recovery import recover
from .relaxation import CLARABEL_LEVELS, SolverError, relax
from .search import OutOfTime, Search
from .tightest import ROUNDING, Tightest
from .trajectory import embedding, trajectory_bound, trajectory_pool, trajectory_weights

MAX_LEVELS = 4096  # the trajectory bound needs q × q weights and their eigenvectors
OVERLAP = 1e-9  # a margin below this share of the bound is a destructive overlap
SHAKE = 0.1  # more than two groups of nodes overlap on a parabola, but not on a shaken one
SLOW_CHECK = 500_000  # coordinates from which a check in many dimensions takes seconds
FEW_DIMENSIONS = 4  # still quick to check, and unlike the plane, roomy enough for millions of sums
NUDGE = 1e-9  # parts sums that only rounding kept apart, and is too small to cost any margin
SPELLED_LEVELS = 32  # past this, a message lists only the levels that hold nodes


def margin(problem: Problem, points: Points, *, exponent: float = 2) -> float:
    """λ = min |r − r′|^exponent / |g − g′|² over all pairs of Ω_p with different values, at ‖x‖ = 1.

    `points` is `(q,)` or `(q, channel_uses)`, at any scale, or a `Design` or a `Tuned`.

    >>> round(margin(Problem("sum", q=4, K=10), [-3, -1, 1, 3]), 9)
    3.2
    >>> margin(Problem("max", q=4, K=10), [-3, -1, 1, 3])
    0.0
    """
    check_problem(problem)
    real = constellation(points, problem.q).view(float)
    pairs = AllPairs(problem, exponent)
    with progress_bar("margin", None, "steps") as bar:
        ratio = pairs.tightest(real, bar.update).ratios[0]
        if pairs.coinciding(real, ratio, bar.update):
            return 0.0
    pairs.warn_if_unrepresentable(ratio)
    return pairs.margin(ratio)


def margin_bound(problem: Problem, *, exponent: float = 2) -> float:
    """The optimum of the SDP relaxation, to 0.1%: no constellation has a larger margin, on any number of uses.

    The 0.1% is of the ratio, so past exponent 2 it grows to exponent/2 times that.
    Past 64 levels it is the trajectory bound, which also holds but may be looser, and a warning says so.

    >>> round(margin_bound(Problem("sum", q=4, K=10)), 2)
    3.2
    """
    pairs = _all_pairs(problem, exponent)
    search = Search(pairs.margin)
    with search.bar:
        _find_bound(pairs, GrowingPool(pairs, search.step), search)
    if search.bound_kind != "sdp":
        cause = _past_sdp(pairs) or "it did not converge"
        warn(f"this {search.bound_kind} bound holds, but is not the SDP's optimum: {cause}")
    pairs.warn_if_unrepresentable(search.bound)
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
    deadline = time.monotonic() + _seconds(time_limit)
    one_of("constraints", constraints, ("all", "trajectory"))
    channel_uses, seed = whole_number("channel_uses", channel_uses), whole_number("seed", seed, 0)
    if channel_uses > MAX_LEVELS:
        raise ValueError(f"channel_uses={channel_uses} is past the limit of {MAX_LEVELS}: q/2 uses reach the bound")
    pairs = _all_pairs(problem, exponent)
    dimensions = min(2 * channel_uses, max(2, problem.q - 1))  # q centred points span no more than q − 1
    pairs.pyramid.check_dimensions(dimensions)
    search, rng = Search(pairs.margin, deadline), np.random.default_rng(seed)
    with search.bar:
        stopped = _run(pairs, search, constraints, dimensions, rng)
        nudge = constraints == "all" and pairs.coinciding(search.points, search.ratio, search.tick)
        if nudge:
            search.points = starts.shaken(search.points, NUDGE, rng)
        if nudge or constraints == "trajectory":  # these points have not been checked on all pairs
            search.ratio = pairs.tightest(search.points, search.tick).ratios[0]
        collision = _collision(pairs, search)
    overlap = _report_overlap(pairs, collision, constraints, stopped) if collision else None
    pairs.warn_if_unrepresentable(search.ratio, search.bound)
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


def _seconds(time_limit: float | None) -> float:
    if time_limit is None or (isinstance(time_limit, float | np.floating) and time_limit == np.inf):
        return np.inf
    return positive_number("time_limit", time_limit, allow_zero=True)


def _all_pairs(problem: Problem, exponent: float) -> AllPairs:
    check_problem(problem)
    if problem.q > MAX_LEVELS:
        raise ValueError(f"q={problem.q} is past the limit of {MAX_LEVELS} levels for a design or a bound: lower q")
    return AllPairs(problem, exponent)


def _run(pairs: AllPairs, search: Search, constraints: str, dimensions: int, rng: np.random.Generator) -> str:
    """Fill `search` with points and a bound, and say why it stopped."""
    method = _design_for_all if constraints == "all" else _design_for_trajectories
    try:
        method(pairs, search, dimensions, rng)
    except OutOfTime:
        return "time_limit"
    except SolverError as error:
        warn(f"{error}. The design is the best found before that, and its bound holds.")
        return "solver_failed"
    return "search_finished"


def _design_for_all(pairs: AllPairs, search: Search, dimensions: int, rng: np.random.Generator) -> None:
    """First any points and any bound, for a time limit to return. Then the relaxation, and points near it."""
    pool = GrowingPool(pairs, search.step)
    search.bound = pool.ceilings().min()
    curves = starts.curves(pairs, pool, dimensions)
    _keep_fallback(pairs, pool, search, curves[0], rng)
    if CLARABEL_LEVELS < pool.q <= MAX_SDP_LEVELS:  # the relaxation will be slow: have a fair design before it
        recover(pool, search, curves, np.eye(pool.q), rng, quick=True)
    factor = _find_bound(pairs, pool, search)
    top_eigenvectors = [starts.fitted(factor[:, :rank], dimensions) for rank in (dimensions, 1)]
    recover(pool, search, np.concatenate([top_eigenvectors, curves]), factor, rng)


def _keep_fallback(pairs: AllPairs, pool: Pool, search: Search, parabola: np.ndarray, rng: np.random.Generator) -> None:
    """Give `search` its first points. No deadline stops that check, so under one a cheaper copy goes first."""
    shake, dimensions = SHAKE if 2 * pairs.problem.p < pairs.problem.K else 0, parabola.shape[1]
    slow = shake and dimensions > FEW_DIMENSIONS and len(pairs.values) * dimensions > SLOW_CHECK
    if slow and search.deadline < np.inf:
        flat = starts.fitted(starts.shaken(parabola[:, :FEW_DIMENSIONS], shake, np.random.default_rng(0)), dimensions)
        search.keep(flat, pairs.tightest(flat, search.tick).ratios[0])
    points = starts.shaken(parabola, shake, rng)
    search.points, search.ratio = points, pool.check(points)  # even if worse: an unreached limit changes nothing


def _design_for_trajectories(pairs: AllPairs, search: Search, dimensions: int, rng: np.random.Generator) -> None:
    """The same on the trajectory constraints alone, where the embedding is often the optimum already."""
    weights = trajectory_weights(pairs, search)
    pool, factor = trajectory_pool(weights, search), embedding(weights, search)
    search.bound, search.bound_kind = trajectory_bound(weights), "trajectory"
    top = starts.fitted(factor, dimensions)
    search.keep(top, pool.check(top))
    search.step()
    if not search.at_bound and pool.q <= MAX_SDP_LEVELS:
        factor = relax(pool, search)
        search.bound_kind = "trajectory"  # the SDP was that of these pairs only
    recover(pool, search, np.array([top, starts.fitted(factor, dimensions)]), factor, rng)


def _past_sdp(pairs: AllPairs) -> str:
    """Why the relaxation is out of reach, if it is. Its solution is checked on Ω_p in q dimensions."""
    if pairs.problem.q > MAX_SDP_LEVELS:
        return f"q={pairs.problem.q} is past {MAX_SDP_LEVELS}"
    if len(pairs.values) * pairs.problem.q > MAX_DENSE_ENTRIES:
        return f"{len(pairs.values):,} histograms × {pairs.problem.q} levels are past {MAX_DENSE_ENTRIES:,}"
    return ""


def _find_bound(pairs: AllPairs, pool: Pool, search: Search) -> np.ndarray:
    """Lower `search.bound`, and return points `(q, rank)` in as many dimensions as it takes to come close to it."""
    if not _past_sdp(pairs):
        return relax(pool, search)
    weights = trajectory_weights(pairs, search)
    search.bound = min(search.bound, trajectory_bound(weights))
    search.step()
    search.bound_kind = "trajectory"
    return embedding(weights, search)


def _collision(pairs: AllPairs, search: Search) -> Tightest | None:
    """The pair behind a destructive overlap, if there is one. One that rounding hid sets the ratio to 0."""
    if hidden := pairs.coinciding(search.points, search.ratio, search.tick):
        search.ratio = 0.0
        return hidden
    if search.ratio <= ROUNDING or (search.ratio / search.bound) ** (pairs.exponent / 2) < OVERLAP:
        return pairs.tightest(search.points, search.tick)
    return None


def _report_overlap(
    pairs: AllPairs, pair: Tightest, constraints: str, stopped: str
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    problem = pairs.problem
    rows = np.array([pair.first[0], pair.second[0]])
    first, second = (tuple(histogram) for histogram in pairs.pyramid.sparse(rows).toarray().tolist())
    values = pairs.raw_values[rows]
    names = [
        h if problem.q <= SPELLED_LEVELS else {level: n for level, n in enumerate(h) if n} for h in (first, second)
    ]
    remedy = "more channel_uses or a larger p" if constraints == "all" else "constraints='all'"
    if constraints == "all" and stopped == "time_limit":
        remedy = f"a longer time_limit, {remedy}"
    warnings.warn(
        f"destructive overlap: histograms {names[0]} and {names[1]} arrive at the same point, but their values are "
        f"{values[0]:.6g} and {values[1]:.6g}. Use {remedy}.",
        OverlapWarning,
        stacklevel=3,
    )
    return first, second
