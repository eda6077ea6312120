"""The semidefinite relaxation, by cutting planes.

With X = xxᵀ, each pair asks dᵀXd ≥ ratio · gap², and trace X ≤ 1. Letting X have any rank makes that convex.
Solve on a few pairs, find those that the solution violates, add them, and repeat.
"""

import numpy as np
from scipy import sparse

from . import solvers
from .pool import Pool
from .search import TOLERANCE, Search, normalised

MAX_ROUNDS = 100  # far more than convergence takes
CLARABEL_LEVELS = 16  # its work grows as q⁶, so SCS goes first beyond this
SPARE_CUTS, CUTS_PER_LEVEL = 100, 12  # a round adds these pairs, and one for each of the q²/2 unknowns
ROWS_AT_ONCE = 1024  # rows of q² entries are made sparse in blocks
# How the tolerance is shared out. The first three add up to less than the fourth, so that the rounds end.
SOLVER_ERROR = 0.2 * TOLERANCE  # between a solver's optimum and the bound that its dual proves
PADDING = 0.2 * TOLERANCE  # energy spread on all directions, for pairs with gaps below the solver's precision
VIOLATION = 0.4 * TOLERANCE  # a pair this far under the bound is added
SHORTFALL = 0.9 * TOLERANCE  # a solution this close to the bound on all pairs is the optimum
CHECK_SLACK = 0.1 * TOLERANCE  # the rest goes to the check of all pairs


class SolverError(RuntimeError):
    """No solver could solve the relaxation."""


def relax(pool: Pool, search: Search) -> np.ndarray:
    """Lower `search.bound` to the relaxation's optimum. Returns V, `(q, q)`, with X = VVᵀ."""
    q = pool.q
    cuts_per_round = SPARE_CUTS + CUTS_PER_LEVEL * q + q * q // 2
    differences, gaps = np.zeros((0, q)), np.zeros(0)
    ratios = pool.ceilings()
    violated = np.arange(len(ratios))
    for _ in range(MAX_ROUNDS):
        worst = violated[np.argsort(ratios[violated])[:cuts_per_round]]
        differences = np.vstack([differences, pool.differences[worst]])
        gaps = np.append(gaps, pool.gaps[worst])
        factor = _factor(_solve(differences, gaps, search))
        search.step(1)
        if search.at_bound or _meets_all_pairs(pool, factor, (1 - SHORTFALL) * search.bound):
            search.bound_kind = "sdp"
            break
        ratios = pool.ratios(factor)
        violated = np.flatnonzero(ratios < (1 - VIOLATION) * search.bound)
    return factor


def _factor(gram: np.ndarray) -> np.ndarray:
    """V with VVᵀ ≈ X / trace X, columns by falling norm: a constellation in q dimensions."""
    eigenvalues, vectors = np.linalg.eigh(gram / np.trace(gram))
    return normalised((vectors * np.sqrt(np.maximum(eigenvalues, 0) + PADDING / len(gram)))[:, ::-1])


def _meets_all_pairs(pool: Pool, factor: np.ndarray, ratio: float) -> bool:
    # With few levels a solve is cheaper than a check of all pairs, so use up the pool first.
    if pool.q <= CLARABEL_LEVELS and pool.ratios(factor).min() < ratio:
        return False
    return pool.check(factor, reject_below=ratio, slack=CHECK_SLACK) >= ratio


def _solve(differences: np.ndarray, gaps: np.ndarray, search: Search) -> np.ndarray:
    """The X, `(q, q)`, of least trace with dᵀXd ≥ gap² for these pairs, up to scale. Lowers `search.bound`."""
    import cvxpy as cp

    q = differences.shape[1]
    lengths = np.linalg.norm(differences, axis=1)
    directions, needs = differences / lengths[:, None], (gaps / lengths) ** 2
    gram = cp.Variable((q, q), PSD=True)
    apart = _outer_products(directions) @ cp.vec(gram, order="C") >= needs / needs.max()
    program = cp.Problem(cp.Minimize(cp.trace(gram)), [apart])
    failures = []
    for solver in ("CLARABEL", "SCS") if q <= CLARABEL_LEVELS else ("SCS", "CLARABEL"):
        try:
            solvers.solve(program, solver, search)
        except cp.SolverError as error:
            failures.append(f"{solver} failed ({error})")
        else:
            bound = _dual_bound(directions, needs, apart.dual_value)
            solved = program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
            accurate = solved and abs(bound * needs.max() * program.value - 1) < SOLVER_ERROR
            if accurate or search.seconds_left() <= 0:  # a solve that was cut short still proves something
                search.bound = min(search.bound, bound)
            if accurate:
                return np.asarray(gram.value)
            failures.append(f"{solver} ended inaccurate (status {program.status})")
        search.step()  # a solver that ran out of time has not failed, and the other must not start
    raise SolverError(f"the relaxation could not be solved: {'; '.join(failures)}")


def _outer_products(directions: np.ndarray) -> sparse.csr_array:
    """Rows vec(ddᵀ), `(pairs, q²)`, whose product with vec(X) is dᵀXd."""
    blocks = np.split(directions, range(ROWS_AT_ONCE, len(directions), ROWS_AT_ONCE))
    return sparse.vstack([sparse.csr_array(np.einsum("ni,nj->nij", d, d).reshape(len(d), -1)) for d in blocks])


def _dual_bound(directions: np.ndarray, needs: np.ndarray, dual: np.ndarray | None) -> float:
    """A bound on the ratio that holds however inexact the solver was.

    Any weights y ≥ 0 give ratio · Σ y·gap² ≤ Σ y·dᵀXd ≤ the top eigenvalue of Σ y·ddᵀ.
    """
    weights = np.zeros(len(needs)) if dual is None else np.maximum(dual, 0)
    if not 0 < weights @ needs < np.inf:
        return np.inf
    return float(np.linalg.eigvalsh((directions.T * weights) @ directions)[-1] / (weights @ needs))
