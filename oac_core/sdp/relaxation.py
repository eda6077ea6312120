"""The semidefinite relaxation of the design problem, solved by cutting planes.

With the Gram matrix X = xxᵀ of the constellation, the design problem is

    maximise ratio   subject to   dᵀXd ≥ ratio · gap² for every pair,   trace X ≤ 1,   X ⪰ 0,   rank X ≤ dimensions.

Dropping the rank constraint leaves a semidefinite program (SDP), whose optimum is an upper bound on the ratio of every
constellation. The cutting-plane method solves it on a few pairs, adds the pairs that the solution violates, and
repeats. The last part of this file runs the two solvers in such a way that a deadline or Ctrl-C can stop them.
"""

import signal
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .active_set import ConstraintSet
from .result import TOLERANCE, SearchState

CLARABEL_LEVELS = 16  # Clarabel's work grows as q⁶, so with more levels SCS is tried first
# The error budget. The first three parts add up to less than the fourth, which ensures that the rounds end.
DUALITY_GAP = 0.2 * TOLERANCE  # the most by which a solver's optimum may differ from the bound that its dual proves
REGULARISATION = 0.2 * TOLERANCE  # energy added in all directions, for pairs with gaps below the solver's precision
VIOLATION = 0.4 * TOLERANCE  # a pair whose ratio is this far below the bound becomes a cut
CONVERGED = 0.9 * TOLERANCE  # a solution that is this close to the bound on all pairs counts as optimal
CHECK_TOLERANCE = 0.1 * TOLERANCE  # the rest of the budget goes to the check of all pairs
SCS_ITERATIONS = 20_000  # where SCS needs more, Clarabel is faster
LEAST_SECONDS = 1e-3  # SCS reads a time limit of 0 as no limit
POLL_SECONDS = 0.002
EIGEN_SECONDS = 1e-9  # a full eigendecomposition takes up to this many seconds times q³
# Above so many levels, a randomised eigendecomposition of this rank is used if time is short.
SKETCH_FROM, SKETCH_RANK = 1024, 128


class SolverError(RuntimeError):
    """Neither solver could solve the relaxation."""


def solve_relaxation(
    active: ConstraintSet, state: SearchState, *, spare_cuts: int = 100, cuts_per_level: int = 12, max_rounds: int = 100
) -> np.ndarray:
    """Lower `state.bound` to the optimum of the SDP, and return a factor V, `(q, q)`, of its solution X = VVᵀ.

    Each round adds `spare_cuts` pairs, `cuts_per_level` for each level, and one for each of the q²/2 unknowns.
    Convergence takes far fewer rounds than `max_rounds`.
    """
    q = active.q
    cuts_per_round = spare_cuts + cuts_per_level * q + q * q // 2
    differences, gaps = np.zeros((0, q)), np.zeros(0)
    ratios = active.ratio_limits()
    violated = np.arange(len(ratios))
    for _ in range(max_rounds):
        cuts = violated[np.argsort(ratios[violated])[:cuts_per_round]]
        differences = np.vstack([differences, active.differences[cuts]])
        gaps = np.append(gaps, active.gaps[cuts])
        factor = _factorise(_solve_on_cuts(differences, gaps, state))
        state.checkpoint(rounds=1)
        if state.at_bound or _is_feasible(active, factor, (1 - CONVERGED) * state.bound):
            state.bound_kind = "sdp"
            break
        ratios = active.ratios(factor)
        violated = np.flatnonzero(ratios < (1 - VIOLATION) * state.bound)
    return factor


def _solve_on_cuts(differences: np.ndarray, gaps: np.ndarray, state: SearchState) -> np.ndarray:
    """Minimise trace X subject to dᵀXd ≥ gap² for these pairs, which is the same SDP up to the scale of X.

    It returns X, `(q, q)`, and lowers `state.bound`. If one solver fails or is inaccurate, the other is tried.
    """
    import cvxpy as cp  # importing it takes a second, and `margin` does not need it

    q = differences.shape[1]
    lengths = np.linalg.norm(differences, axis=1)
    directions, targets = differences / lengths[:, None], (gaps / lengths) ** 2
    gram = cp.Variable((q, q), PSD=True)
    separated = _outer_products(directions) @ cp.vec(gram, order="C") >= targets / targets.max()
    program = cp.Problem(cp.Minimize(cp.trace(gram)), [separated])
    failures = []
    for solver in ("CLARABEL", "SCS") if q <= CLARABEL_LEVELS else ("SCS", "CLARABEL"):
        try:
            _solve_interruptibly(program, solver, state)
        except cp.SolverError as error:
            failures.append(f"{solver} failed ({error})")
        else:
            bound = _dual_bound(directions, targets, separated.dual_value)
            solved = program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
            accurate = solved and abs(bound * targets.max() * program.value - 1) < DUALITY_GAP
            if accurate or state.seconds_left() <= 0:  # a solve that ran out of time still gives a valid bound
                state.bound = min(state.bound, bound)
            if accurate:
                return np.asarray(gram.value)
            failures.append(f"{solver} ended inaccurate (status {program.status})")
        state.checkpoint()  # a solver that ran out of time has not failed, so the other one must not start
    raise SolverError(f"the relaxation could not be solved: {'; '.join(failures)}")


def _outer_products(directions: np.ndarray, *, block_size: int = 1024) -> sparse.csr_array:
    """The matrix `(pairs, q²)` with the rows vec(ddᵀ). Its product with vec(X) holds dᵀXd for each pair.

    To save memory, the dense rows are converted to sparse ones in blocks of `block_size`.
    """
    blocks = np.split(directions, range(block_size, len(directions), block_size))
    return sparse.vstack([sparse.csr_array(np.einsum("ni,nj->nij", d, d).reshape(len(d), -1)) for d in blocks])


def _dual_bound(directions: np.ndarray, targets: np.ndarray, dual: np.ndarray | None) -> float:
    """An upper bound on the ratio by weak duality, which is valid however inaccurate the solver was.

    Any multipliers y ≥ 0 give ratio · Σ y·gap² ≤ Σ y·dᵀXd ≤ λ_max(Σ y·ddᵀ), because trace X ≤ 1.
    """
    multipliers = np.zeros(len(targets)) if dual is None else np.maximum(dual, 0)
    if not 0 < multipliers @ targets < np.inf:
        return np.inf
    return float(np.linalg.eigvalsh((directions.T * multipliers) @ directions)[-1] / (multipliers @ targets))


def _factorise(gram: np.ndarray) -> np.ndarray:
    """A factor V with VVᵀ ≈ X / trace X and columns of decreasing norm. It is a constellation in q dimensions."""
    eigenvalues, vectors = np.linalg.eigh(gram / np.trace(gram))
    return normalised((vectors * np.sqrt(np.maximum(eigenvalues, 0) + REGULARISATION / len(gram)))[:, ::-1])


def _is_feasible(active: ConstraintSet, factor: np.ndarray, ratio: float) -> bool:
    """Whether the constellation `factor` reaches `ratio` on all pairs. If not, `active` holds some violated ones."""
    # With few levels, another solve is cheaper than a check of all pairs, so the listed pairs are used up first.
    if active.q <= CLARABEL_LEVELS and active.ratios(factor).min() < ratio:
        return False
    return active.check(factor, reject_below=ratio, tolerance=CHECK_TOLERANCE) >= ratio


def normalised(points: np.ndarray) -> np.ndarray:
    """Centre constellations `(..., q, dimensions)`, which changes no distance, and scale them to ‖x‖ = 1."""
    points = points - points.mean(axis=-2, keepdims=True)
    return points / np.maximum(np.linalg.norm(points, axis=(-2, -1), keepdims=True), np.finfo(float).tiny)


def classical_scaling(weights: np.ndarray, state: SearchState, *, negligible: float = 1e-12) -> np.ndarray:
    """Points `(q, rank)` whose distances are `weights`, if such points exist, with columns of decreasing norm.

    This is classical multidimensional scaling: X = −J·w²·J / 2, where J is the centring matrix. Such points reach the
    trajectory bound, so they solve the relaxation of the trajectory constraints without a solver.

    An eigenvalue below the fraction `negligible` of the largest is rounding error, and is left out.
    """
    squares = weights**2
    squares = squares - squares.mean(axis=0)
    gram, q = (squares.mean(axis=1, keepdims=True) - squares) / 2, len(weights)
    if q > SKETCH_FROM and state.seconds_left() < EIGEN_SECONDS * q**3:
        # A full decomposition cannot be stopped at the deadline. A randomised one finds the top eigenvectors in time.
        basis = np.linalg.qr(gram @ np.random.default_rng(0).standard_normal((q, SKETCH_RANK)))[0]
        eigenvalues, vectors = np.linalg.eigh(basis.T @ gram @ basis)
        vectors = basis @ vectors
    else:
        eigenvalues, vectors = np.linalg.eigh(gram)
    kept = eigenvalues > negligible * eigenvalues[-1]
    return (vectors[:, kept] * np.sqrt(eigenvalues[kept]))[:, ::-1]


def _solve_interruptibly(program: Any, solver: str, state: SearchState) -> None:
    """Do what `program.solve(solver)` does, but stop at the deadline and on Ctrl-C.

    cvxpy only compiles the program here. It would report an interrupted SCS as a failure, and cannot stop Clarabel.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller judges the accuracy from the duality gap
        data, chain, inverse = program.get_problem_data(solver, solver_opts={})
        state.checkpoint()  # compiling may have used up the time
        run = _run_scs if solver == "SCS" else _run_clarabel
        program.unpack_results(run(data, max(state.seconds_left(), LEAST_SECONDS), state), chain, inverse)


def _run_scs(data: dict[str, Any], seconds: float, state: SearchState, *, accuracy: float = 1e-6) -> Any:
    """Run SCS, which installs its own handler for Ctrl-C.

    While SCS solves, it reports an interrupt in its status. While it sets up, it would lose an interrupt, so the set-up
    runs in another thread while this one keeps restoring Python's handler.

    `accuracy` is its absolute and relative tolerance. SCS's own 1e-4 is too coarse for a bound that is accurate to
    0.1%.
    """
    import scs

    handler = signal.getsignal(signal.SIGINT)

    def restore_handler() -> None:
        with suppress(ValueError, TypeError):  # this works only in the main thread, for a handler set from Python
            signal.signal(signal.SIGINT, handler)

    set_up = partial(
        scs.SCS,
        {name: data[name] for name in ("A", "b", "c")},
        {"l": data["dims"].nonneg, "s": data["dims"].psd},
        verbose=False,
        eps_abs=accuracy,
        eps_rel=accuracy,
        max_iters=SCS_ITERATIONS,
        time_limit_secs=seconds if np.isfinite(seconds) else 0.0,
    )
    solver = _in_thread(set_up, restore_handler, threading.Event())
    state.checkpoint()
    result = solver.solve()
    if result["info"]["status_val"] == scs.SIGINT:
        raise KeyboardInterrupt
    return result


def _run_clarabel(data: dict[str, Any], seconds: float, state: SearchState) -> Any:
    """Run Clarabel, which ignores Ctrl-C but asks a callback after each iteration whether it should stop."""
    import clarabel

    cancelled = threading.Event()

    def run() -> Any:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit = False, seconds
        cones = [clarabel.NonnegativeConeT(data["dims"].nonneg), *map(clarabel.PSDTriangleConeT, data["dims"].psd)]
        no_quadratic_term = sparse.csc_matrix((len(data["c"]), len(data["c"])))
        solver = clarabel.DefaultSolver(no_quadratic_term, data["c"], data["A"], data["b"], cones, settings)
        if hasattr(solver, "set_termination_callback"):  # older releases have none, and finish their solve first
            solver.set_termination_callback(lambda _: cancelled.is_set())
        return solver.solve()

    return _in_thread(run, state.show_progress, cancelled)


def _in_thread(work: Callable[[], Any], on_poll: Callable[[], object], cancelled: threading.Event) -> Any:
    """Run `work` in another thread and return its result, because Python sees Ctrl-C only in a free main thread.

    An interrupt sets `cancelled` and then waits for `work` to end, so that nothing is left running.
    """
    with ThreadPoolExecutor(1) as worker:
        try:
            future = worker.submit(work)
            while not wait([future], POLL_SECONDS).done:
                on_poll()
            return future.result()
        finally:
            cancelled.set()
