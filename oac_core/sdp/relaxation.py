"""The semidefinite relaxation, by cutting planes.

With X = xxᵀ, each pair asks dᵀXd ≥ ratio · gap², and trace X ≤ 1. Solve on a few pairs, find those that the
solution violates, add them, and repeat.
"""

import warnings

import numpy as np
from scipy import sparse

from .pool import Pool
from .search import TOLERANCE, Search, normalised

MAX_ROUNDS = 100
CLARABEL_LEVELS = 16  # its work grows as q⁶, so SCS goes first beyond this


class SolverError(RuntimeError):
    """No solver could solve the relaxation."""


def relax(pool: Pool, search: Search) -> np.ndarray:
    """Lower `search.bound` to the relaxation's optimum. Returns V with X = VVᵀ, columns by falling norm."""
    q = pool.q
    cuts_per_round = 100 + 12 * q + q * q // 2
    differences, gaps = np.zeros((0, q)), np.zeros(0)
    points, ratios = np.zeros((q, 0)), pool.ratios(np.eye(q))
    violated = np.arange(len(ratios))
    for _ in range(MAX_ROUNDS):
        worst = violated[np.argsort(ratios[violated])[:cuts_per_round]]
        differences = np.vstack([differences, pool.differences[worst]])
        gaps = np.append(gaps, pool.gaps[worst])
        gram, bound = _solve(differences, gaps)
        search.bound = min(search.bound, bound)
        search.step(1)
        # A trace of every direction satisfies the pairs whose gaps are below the solver's precision.
        eigenvalues, vectors = np.linalg.eigh(gram / np.trace(gram))
        points = normalised((vectors * np.sqrt(np.maximum(eigenvalues, 0) + 0.2 * TOLERANCE / q))[:, ::-1])
        enough = (1 - 0.9 * TOLERANCE) * search.bound
        # With few levels a solve is cheaper than a check of all pairs, so use up the pool first.
        worth_checking = q > CLARABEL_LEVELS or pool.ratios(points).min() >= enough
        if search.at_bound or (worth_checking and pool.check(points, enough, slack=0.1 * TOLERANCE) >= enough):
            search.bound_kind = "sdp"
            break
        ratios = pool.ratios(points)
        violated = np.flatnonzero(ratios < (1 - 0.4 * TOLERANCE) * search.bound)
    return points


def _solve(differences: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, float]:
    """The best X for these pairs, and a bound that holds however inexact the solver was."""
    import cvxpy as cp

    q = differences.shape[1]
    lengths = np.linalg.norm(differences, axis=1)
    directions, needs = differences / lengths[:, None], (gaps / lengths) ** 2
    outer = sparse.csr_array(np.einsum("ni,nj->nij", directions, directions).reshape(-1, q * q))
    gram = cp.Variable((q, q), PSD=True)
    apart = outer @ cp.vec(gram, order="C") >= needs / needs.max()
    program = cp.Problem(cp.Minimize(cp.trace(gram)), [apart])
    solvers = [("CLARABEL", {}), ("SCS", {"eps": 1e-6, "max_iters": 20_000})]
    failures = []
    for solver, options in solvers if q <= CLARABEL_LEVELS else solvers[::-1]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # accuracy is judged below
                program.solve(solver=solver, **options)
        except cp.SolverError as error:
            failures.append(f"{solver} failed ({error})")
            continue
        if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            # Any weights y ≥ 0 give ratio · Σ y·gap² ≤ Σ y·dᵀXd ≤ the top eigenvalue of Σ y·ddᵀ.
            weights = np.maximum(apart.dual_value, 0)
            bound = np.linalg.eigvalsh((directions.T * weights) @ directions)[-1] / (weights @ needs)
            if abs(bound * needs.max() * program.value - 1) < 0.2 * TOLERANCE:
                return np.asarray(gram.value), float(bound)
        failures.append(f"{solver} ended inaccurate (status {program.status})")
    raise SolverError(f"the relaxation could not be solved: {'; '.join(failures)}")
