"""The margin of a constellation, the upper bound on all margins, and the design that comes closest to that bound."""

from __future__ import annotations

import time
import warnings

import numpy as np

from ..checks import Points, constellation, one_of, positive_number, warn, whole_number
from ..progress import progress_bar
from ..sampling.problem import Problem, check_problem
from ..sampling.pyramid import MAX_DENSE_ENTRIES
from .active_set import MAX_SDP_LEVELS, ActiveSet, trajectory_constraints
from .branch_and_bound import ZERO_RATIO, Pairs
from .classical_scaling import classical_scaling
from .constraints import AllPairs, trajectory_bound, trajectory_weights
from .points import normalised, resized
from .recovery import reduce_rank
from .relaxation import CLARABEL_LEVELS, SolverError, solve_relaxation
from .result import Design, OutOfTime, OverlapWarning, SearchState
from .starts import curves

MAX_LEVELS = 4096  # the trajectory bound needs a q × q matrix and its eigenvectors
OVERLAP = 1e-9  # a margin below this fraction of the bound is a destructive overlap
LEAST_JITTER = 1e-9  # this separates points that only rounding kept apart, and is too small to cost any margin
PARABOLA_JITTER = 0.1  # a rule of thumb: enough noise to separate sums that coincide, while the shape survives
JITTER_DIMENSIONS = 4  # these are quick to check and, unlike the plane, are enough to separate millions of sums
MOST_PRINTED_LEVELS = 32  # a longer histogram would not fit on a line of a warning


def margin(problem: Problem, points: Points, *, exponent: float = 2) -> float:
    """Compute the margin λ of a constellation: how well it separates histograms whose function values differ.

    With the points scaled to ‖x‖ = 1, and the received points r(h) = Σ_j h_j x_j::

        λ = min |r(h) − r(h′)|^exponent / |g(h) − g(h′)|²

    The minimum is exact, and runs over all pairs of histograms in Ω_p whose values differ.

    Parameters
    ----------
    problem : Problem
        The function, its levels and the sampling order p.
    points : array_like of shape (q,) or (q, channel_uses), or Design or Tuned
        The complex symbol of each level, at any scale.
    exponent : float, default 2
        The power of the distance, from 0.25 to 8. Use 2 for Gaussian noise and 1 for Laplace noise.

    Returns
    -------
    float
        The margin, in the inverse square of the function's unit. It is 0 if two such histograms overlap.

    Examples
    --------
    >>> import oac_core as oac
    >>> round(oac.margin(oac.Problem("sum", q=4, K=10), [-3, -1, 1, 3]), 9)
    3.2
    >>> oac.margin(oac.Problem("max", q=4, K=10), [-3, -1, 1, 3])
    0.0
    """
    _check_all_nodes_send(problem)
    real_points = constellation(points, problem.q).view(float)
    pairs = AllPairs(problem, exponent)
    with progress_bar("margin", None, "steps") as bar:
        ratio = pairs.tightest(real_points, bar.update).ratios[0]
        if pairs.hidden_overlap(real_points, ratio, bar.update):
            return 0.0
    pairs.warn_if_unrepresentable(ratio)
    return pairs.margin(ratio)


def margin_bound(problem: Problem, *, exponent: float = 2) -> float:
    """Compute an upper bound on the margin of every constellation, on any number of channel uses.

    It is the optimum of the semidefinite relaxation. For an exponent of 2, and with d = h − h′, that is::

        maximise λ  subject to  dᵀXd ≥ λ·|g(h) − g(h′)|² for all pairs,  trace X ≤ 1,  X ⪰ 0

    With more than 64 levels, or more than 200 million for histograms × q, the bound of the trajectory constraints is
    returned with a warning. That bound is valid too, but it may be looser.

    Parameters
    ----------
    problem : Problem
        The function, its levels and the sampling order p. It may have up to 4,096 levels.
    exponent : float, default 2
        The power of the distance in the margin, from 0.25 to 8.

    Returns
    -------
    float
        The bound, in the unit of `margin`. It is accurate to 0.1%, or to exponent/2 times that for exponents above 2.

    Raises
    ------
    RuntimeError
        If both solvers, Clarabel and SCS, fail.

    Examples
    --------
    >>> import oac_core as oac
    >>> round(oac.margin_bound(oac.Problem("sum", q=4, K=10)), 2)
    3.2
    """
    pairs = _all_pairs(problem, exponent)
    state = SearchState(pairs.margin)
    with state.bar:
        _find_bound(pairs, ActiveSet(pairs, state.checkpoint), state)
    if state.bound_kind != "sdp":
        cause = _why_no_sdp(pairs) or "it did not converge"
        warn(f"this {state.bound_kind} bound holds, but is not the SDP's optimum: {cause}")
    pairs.warn_if_unrepresentable(state.bound)
    return pairs.margin(state.bound)


def design(
    problem: Problem,
    *,
    constraints: str = "all",
    channel_uses: int = 1,
    exponent: float = 2,
    time_limit: float | None = None,
    seed: int = 0,
) -> Design:
    """Search for the constellation of greatest margin: maximise λ(x) subject to ‖x‖ = 1.

    The semidefinite relaxation is solved by cutting planes, which gives an upper bound. A local search from many
    starting points then looks for a constellation that fits the channel uses and comes close to that bound.

    Parameters
    ----------
    problem : Problem
        The function, its levels and the sampling order p. It may have up to 4,096 levels.
    constraints : {"all", "trajectory"}, default "all"
        Whether to design for all pairs of histograms, or only for the paper's trajectory constraints. In both cases
        the reported margin is computed over all pairs.
    channel_uses : int, default 1
        The number of complex symbols that a node sends for one reading. With q/2 uses the SDP bound is reached.
    exponent : float, default 2
        The power of the distance in the margin, from 0.25 to 8.
    time_limit : float, optional
        The number of seconds after which the best design so far is returned. Listing Ω_p and one check of all pairs
        always finish, even if they take longer.
    seed : int, default 0
        The seed of the random starting points. Without a time limit, the same seed gives the same design.

    Returns
    -------
    Design
        The points, their exact margin, and an upper bound on the margin of any constellation.

    Warns
    -----
    OverlapWarning
        If two histograms with different values coincide, or nearly so: the margin is below 10⁻⁹ of the bound.

    Examples
    --------
    >>> import oac_core as oac
    >>> found = oac.design(oac.Problem("max", q=3, K=2))
    >>> round(found.margin, 1), round(found.bound, 1), found.stopped
    (4.2, 4.2, 'bound_reached')
    """
    seconds = np.inf if time_limit is None else time_limit
    deadline = time.monotonic() + positive_number("time_limit", seconds, allow_zero=True, allow_inf=True)
    one_of("constraints", constraints, ("all", "trajectory"))
    channel_uses = whole_number("channel_uses", channel_uses, most=MAX_LEVELS)
    seed = whole_number("seed", seed, least=0)
    pairs = _all_pairs(problem, exponent)
    dimensions = min(2 * channel_uses, max(2, problem.q - 1))  # q centred points span at most q − 1 dimensions
    pairs.pyramid.check_dimensions(dimensions)

    state = SearchState(pairs.margin, deadline)
    rng = np.random.default_rng(seed)
    with state.bar:
        stopped = _search(pairs, state, constraints, dimensions, rng)
        if constraints == "all":
            _separate_hidden_overlap(pairs, state, rng)
        else:  # so far, the ratio covers only the trajectory constraints
            state.ratio = pairs.tightest(state.points, state.show_progress).ratios[0]
        overlapping = _find_overlap(pairs, state)
    overlap = None
    if overlapping:
        overlap = _report_overlap(pairs, overlapping, constraints, stopped)
    pairs.warn_if_unrepresentable(state.ratio, state.bound)
    if state.at_bound:
        stopped = "bound_reached"

    real_points = resized(state.points, 2 * channel_uses)
    points = np.ascontiguousarray(real_points).view(complex)
    if channel_uses == 1:
        points = points[:, 0]
    return Design(
        problem,
        points,
        margin=pairs.margin(state.ratio),
        bound=pairs.margin(max(state.bound, state.ratio)),  # rounding can put an optimum slightly above its bound
        bound_kind=state.bound_kind,
        stopped=stopped,
        overlap=overlap,
        constraints=constraints,
        exponent=pairs.exponent,
        seed=seed,
    )


def _check_all_nodes_send(problem: Problem) -> None:
    check_problem(problem)
    if problem.allow_absent:
        raise ValueError(
            "problem has allow_absent=True, but a margin is defined only for K nodes that all send: use tune, or "
            "design for problem.replace(allow_absent=False)"
        )


def _all_pairs(problem: Problem, exponent: float) -> AllPairs:
    """The constraints of `problem`, after checking that it has few enough levels for a design or a bound."""
    _check_all_nodes_send(problem)
    if problem.q > MAX_LEVELS:
        raise ValueError(f"q={problem.q} is past the limit of {MAX_LEVELS} levels for a design or a bound: lower q")
    return AllPairs(problem, exponent)


def _search(pairs: AllPairs, state: SearchState, constraints: str, dimensions: int, rng: np.random.Generator) -> str:
    """Fill `state` with a constellation and a bound, and return the reason why the search stopped."""
    try:
        if constraints == "all":
            _design_for_all_pairs(pairs, state, dimensions, rng)
        else:
            _design_for_trajectories(pairs, state, dimensions, rng)
    except OutOfTime:
        return "time_limit"
    except SolverError as error:
        warn(f"{error}. The design is the best found before that, and its bound holds.")
        return "solver_failed"
    return "search_finished"


def _design_for_all_pairs(pairs: AllPairs, state: SearchState, dimensions: int, rng: np.random.Generator) -> None:
    """Solve the relaxation on a growing active set, and then reduce the rank of its solution."""
    active = ActiveSet(pairs, state.checkpoint)
    starts = curves(pairs, active, dimensions)

    # Begin with a simple bound and a parabola, so that there is a result to return when the time runs out.
    state.bound = active.ratio_limits().min()
    groups = pairs.problem.K // pairs.problem.p
    jitter = PARABOLA_JITTER if groups > 2 else 0  # sums of three or more points on a parabola can coincide
    parabola = _jittered(starts[0], jitter, rng)
    state.keep_if_better(parabola, active.check(parabola))
    if CLARABEL_LEVELS < active.q <= MAX_SDP_LEVELS:  # the relaxation will be slow, so improve that result first
        reduce_rank(active, state, starts, np.eye(active.q), rng, one_round=True)

    factor = _find_bound(pairs, active, state)
    top_eigenvectors = [resized(factor[:, :rank], dimensions) for rank in (dimensions, 1)]
    reduce_rank(active, state, np.concatenate([top_eigenvectors, starts]), factor, rng)


def _design_for_trajectories(pairs: AllPairs, state: SearchState, dimensions: int, rng: np.random.Generator) -> None:
    """Design for the trajectory constraints alone. Classical scaling often gives their optimum without a solver."""
    weights = trajectory_weights(pairs, state)
    listed = trajectory_constraints(weights, state.checkpoint)
    factor = classical_scaling(weights, state)
    state.bound = trajectory_bound(weights)
    state.bound_kind = "trajectory"
    points = resized(factor, dimensions)
    state.keep_if_better(points, listed.check(points))
    state.checkpoint()
    if not state.at_bound and listed.q <= MAX_SDP_LEVELS:
        factor = solve_relaxation(listed, state)
        state.bound_kind = "trajectory"  # this relaxation did not cover all pairs
    starts = np.array([points, resized(factor, dimensions)])
    reduce_rank(listed, state, starts, factor, rng)


def _find_bound(pairs: AllPairs, active: ActiveSet, state: SearchState) -> np.ndarray:
    """Lower `state.bound`, and return the factor V, `(q, rank)`, of the relaxed solution X = VVᵀ."""
    if not _why_no_sdp(pairs):
        return solve_relaxation(active, state)
    weights = trajectory_weights(pairs, state)
    state.bound = min(state.bound, trajectory_bound(weights))
    state.checkpoint()
    state.bound_kind = "trajectory"
    return classical_scaling(weights, state)


def _why_no_sdp(pairs: AllPairs) -> str:
    """The reason why the relaxation is too large to solve, or an empty string if it can be solved."""
    if pairs.problem.q > MAX_SDP_LEVELS:
        return f"q={pairs.problem.q} is past {MAX_SDP_LEVELS}"
    if len(pairs.values) * pairs.problem.q > MAX_DENSE_ENTRIES:  # its solution is checked on Ω_p in q dimensions
        return f"{len(pairs.values):,} histograms × {pairs.problem.q} levels are past {MAX_DENSE_ENTRIES:,}"
    return ""


def _jittered(points: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
    """Add Gaussian noise of norm `size` to the first few dimensions of `points`, and normalise the result."""
    noise = rng.standard_normal(points.shape)
    noise[:, JITTER_DIMENSIONS:] = 0
    return normalised(points + size * normalised(noise))


def _separate_hidden_overlap(pairs: AllPairs, state: SearchState, rng: np.random.Generator) -> None:
    """Move the points slightly if only rounding error keeps two received points apart.

    The search cannot see such an overlap: over a tiny gap, a distance of 10⁻¹⁶ passes for a good ratio. But for the
    same reason, a tiny real distance is all that the pair needs, and a jitter gives it one.

    This is an attempt at a repair, and a random jitter can fail. So `_find_overlap` still judges the final points.
    """
    if pairs.hidden_overlap(state.points, state.ratio, state.show_progress):
        state.points = _jittered(state.points, LEAST_JITTER, rng)
        state.ratio = pairs.tightest(state.points, state.show_progress).ratios[0]


def _find_overlap(pairs: AllPairs, state: SearchState) -> Pairs | None:
    """The pair that overlaps destructively, or None. If rounding error hid the overlap, the ratio is set to 0."""
    hidden = pairs.hidden_overlap(state.points, state.ratio, state.show_progress)
    if hidden:
        state.ratio = 0.0
        return hidden
    if state.ratio <= ZERO_RATIO or (state.ratio / state.bound) ** (pairs.exponent / 2) < OVERLAP:
        return pairs.tightest(state.points, state.show_progress)
    return None


def _report_overlap(
    pairs: AllPairs, pair: Pairs, constraints: str, stopped: str
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Warn that `pair` overlaps, suggest a remedy, and return its two histograms."""
    rows = np.array([pair.first[0], pair.second[0]])
    first, second = pairs.pyramid.sparse(rows).toarray().tolist()
    values = pairs.raw_values[rows]
    if constraints == "trajectory":
        remedy = "constraints='all'"
    elif stopped == "time_limit":
        remedy = "a longer time_limit, more channel_uses or a larger p"
    else:
        remedy = "more channel_uses or a larger p"
    warnings.warn(
        f"destructive overlap: histograms {_printed(first)} and {_printed(second)} arrive at the same point, but "
        f"their values are {values[0]:.6g} and {values[1]:.6g}. Use {remedy}.",
        OverlapWarning,
        stacklevel=3,
    )
    return tuple(first), tuple(second)


def _printed(histogram: list[int]) -> str:
    """A histogram as text. With many levels, only those that hold nodes are listed."""
    if len(histogram) <= MOST_PRINTED_LEVELS:
        return str(tuple(histogram))
    return str({level: count for level, count in enumerate(histogram) if count})
