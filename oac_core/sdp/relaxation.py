"""The semidefinite relaxation of the design problem, solved by cutting planes.

With the Gram matrix X = xxᵀ of the constellation, the design problem is

    maximise ratio   subject to   dᵀXd ≥ ratio · gap² for every pair,   trace X ≤ 1,   X ⪰ 0,   rank X ≤ dimensions.

Dropping the rank constraint leaves a semidefinite program (SDP), whose optimum is an upper bound on the ratio of every
constellation. The cutting-plane method solves it on a few pairs, adds the pairs that the solution violates, and
repeats.
"""

import numpy as np
from scipy import sparse

from .active_set import ConstraintSet
from .points import normalised
from .result import TOLERANCE, SearchState
from .solvers import solve_interruptibly

CLARABEL_LEVELS = 16  # Clarabel's work grows as q⁶, so with more levels SCS is tried first

# The error budget. The first three parts add up to less than the fourth, which ensures that the rounds end.
DUALITY_GAP = 0.2 * TOLERANCE  # the most by which a solver's optimum may differ from the bound that its dual proves
REGULARISATION = 0.2 * TOLERANCE  # energy added in all directions, for pairs with gaps below the solver's precision
VIOLATION = 0.4 * TOLERANCE  # a pair whose ratio is this far below the bound becomes a cut
CONVERGED = 0.9 * TOLERANCE  # a solution that is this close to the bound on all pairs counts as optimal
CHECK_TOLERANCE = 0.1 * TOLERANCE  # the rest of the budget goes to the check of all pairs

# A round adds a cut for each of the q²/2 unknowns, and by a rule of thumb some more, because not all will be tight.
SPARE_CUTS = 100
CUTS_PER_LEVEL = 12
MAX_ROUNDS = 100  # only a safeguard: convergence takes far fewer rounds
DENSE_ROWS_AT_ONCE = 1024  # at 64 levels, so many rows of length q² take 32 MB


class SolverError(RuntimeError):
    """Neither solver could solve the relaxation."""


def solve_relaxation(active: ConstraintSet, state: SearchState) -> np.ndarray:
    """Lower `state.bound` to the optimum of the SDP, and return a factor V, `(q, q)`, of its solution X = VVᵀ."""
    q = active.q
    cuts_per_round = SPARE_CUTS + CUTS_PER_LEVEL * q + q * q // 2
    differences = np.zeros((0, q))
    gaps = np.zeros(0)
    ratios = active.ratio_limits()
    violated = np.arange(len(ratios))
    for _ in range(MAX_ROUNDS):
        cuts = violated[np.argsort(ratios[violated])[:cuts_per_round]]
        differences = np.vstack([differences, active.differences[cuts]])
        gaps = np.append(gaps, active.gaps[cuts])
        gram = _solve_on_cuts(differences, gaps, state)
        factor = _factorise(gram)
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
    directions = differences / lengths[:, None]
    targets = (gaps / lengths) ** 2
    gram = cp.Variable((q, q), PSD=True)
    separated = _outer_products(directions) @ cp.vec(gram, order="C") >= targets / targets.max()
    program = cp.Problem(cp.Minimize(cp.trace(gram)), [separated])

    solvers = ["CLARABEL", "SCS"]
    if q > CLARABEL_LEVELS:
        solvers.reverse()
    failures = []
    for solver in solvers:
        try:
            solve_interruptibly(program, solver, state)
        except cp.SolverError as error:
            failures.append(f"{solver} failed ({error})")
        else:
            bound = _dual_bound(directions, targets, separated.dual_value)
            solved = program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
            # The program's value is the least trace for the scaled targets, so its ratio is 1 / (value · scale).
            accurate = solved and abs(bound * targets.max() * program.value - 1) < DUALITY_GAP
            if accurate or state.seconds_left() <= 0:  # a solve that ran out of time still gives a valid bound
                state.bound = min(state.bound, bound)
            if accurate:
                return np.asarray(gram.value)
            failures.append(f"{solver} ended inaccurate (status {program.status})")
        state.checkpoint()  # a solver that ran out of time has not failed, so the other one must not start
    raise SolverError(f"the relaxation could not be solved: {'; '.join(failures)}")


def _outer_products(directions: np.ndarray) -> sparse.csr_array:
    """The matrix `(pairs, q²)` with the rows vec(ddᵀ). Its product with vec(X) holds dᵀXd for each pair."""
    blocks = []
    for start in range(0, len(directions), DENSE_ROWS_AT_ONCE):
        rows = directions[start : start + DENSE_ROWS_AT_ONCE]
        products = np.einsum("ni,nj->nij", rows, rows)
        blocks.append(sparse.csr_array(products.reshape(len(rows), -1)))
    return sparse.vstack(blocks)


def _dual_bound(directions: np.ndarray, targets: np.ndarray, dual: np.ndarray | None) -> float:
    """An upper bound on the ratio by weak duality, which is valid however inaccurate the solver was.

    Any multipliers y ≥ 0 give ratio · Σ y·gap² ≤ Σ y·dᵀXd ≤ λ_max(Σ y·ddᵀ), because trace X ≤ 1.
    """
    if dual is None:
        return np.inf
    multipliers = np.maximum(dual, 0)
    weighted_targets = multipliers @ targets
    if not 0 < weighted_targets < np.inf:
        return np.inf
    weighted_products = (directions.T * multipliers) @ directions
    return float(np.linalg.eigvalsh(weighted_products)[-1] / weighted_targets)


def _factorise(gram: np.ndarray) -> np.ndarray:
    """A factor V with VVᵀ ≈ X / trace X and columns of decreasing norm. It is a constellation in q dimensions."""
    eigenvalues, vectors = np.linalg.eigh(gram / np.trace(gram))
    energies = np.maximum(eigenvalues, 0) + REGULARISATION / len(gram)
    factor = vectors * np.sqrt(energies)
    return normalised(factor[:, ::-1])


def _is_feasible(active: ConstraintSet, factor: np.ndarray, ratio: float) -> bool:
    """Whether the constellation `factor` reaches `ratio` on all pairs. If not, `active` holds some violated ones."""
    # With few levels, another solve is cheaper than a check of all pairs, so the listed pairs are used up first.
    if active.q <= CLARABEL_LEVELS and active.ratios(factor).min() < ratio:
        return False
    return active.check(factor, reject_below=ratio, tolerance=CHECK_TOLERANCE) >= ratio
