"""Local refinement of a constellation on the active set, by the convex–concave procedure.

The constraint |dᵀx| ≥ gap is not convex. Fixing the present direction u of dᵀx turns it into the linear constraint
u·(dᵀx) ≥ gap, which implies it. The x of least norm that satisfies all the linear constraints therefore has a ratio at
least as large as the present one, and the next iteration starts from there.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from .active_set import MAX_SDP_LEVELS, ConstraintSet
from .points import normalised
from .result import SearchState

MAX_ITERATIONS = 25  # one run need not converge, because a winner is refined again after its check
LEAST_GAIN = 1e-4  # an iteration that gains less, a tenth of the search's tolerance, is the last


def refine(active: ConstraintSet, state: SearchState, points: np.ndarray) -> np.ndarray:
    """Move `points`, `(q, dimensions)`, towards a local optimum of their least listed ratio."""
    if active.q > MAX_SDP_LEVELS:
        return points
    ratio = active.ratios(points).min()
    for _ in range(MAX_ITERATIONS):
        new_points = _solve_linearised(active, state, points, ratio)
        new_ratio = active.ratios(new_points).min()
        if not new_ratio > ratio:
            return points
        if new_ratio < (1 + LEAST_GAIN) * ratio:
            return new_points
        points = new_points
        ratio = new_ratio
    return points


# Each solve adds a few times as many rows as can be tight at once. These four values are rules of thumb.
ROWS_PER_UNKNOWN = 6
SPARE_ROWS = 40
MAX_SOLVES = 8
NEARLY_TIGHT = 1.5  # a row within this factor of the tightest is kept for the next solve

VIOLATED_BELOW = 1 - 1e-6  # a row that is closer than this to the tightest differs from it by rounding error
LEAST_RATIO = 1e-14  # the gaps are scaled by √ratio, and must not vanish for a start with an overlap

# Estimates of the seconds that a solve takes: a fixed part, its multiplications, and a pass over the listed pairs.
SOLVE_WORK = 3e-4
SOLVE_WORK_PER_PRODUCT = 1.5e-9
SOLVE_WORK_PER_PAIR = 1e-7
MOST_SOLVE_WORK = 3  # a larger solve is not started, because it cannot be interrupted and would exhaust the budget


def _solve_linearised(active: ConstraintSet, state: SearchState, points: np.ndarray, ratio: float) -> np.ndarray:
    """One iteration of `refine`. Few constraints are tight, so it solves on some rows and adds the violated ones."""
    separations = active.differences @ points
    distances = np.linalg.norm(separations, axis=1, keepdims=True)
    directions = separations / np.maximum(distances, np.finfo(float).tiny)
    projections = _projections(active, directions, points)
    scale = np.sqrt(max(ratio, LEAST_RATIO))
    unknowns = points.size
    rows_per_solve = SPARE_ROWS + ROWS_PER_UNKNOWN * unknowns

    rows = np.zeros(0, np.intp)
    violated = np.arange(len(projections))
    for _ in range(MAX_SOLVES):
        state.checkpoint()
        most_violated = violated[_smallest(projections[violated], rows_per_solve)]
        rows = np.append(rows, most_violated)

        entries = len(rows) * (unknowns + 1)
        work = SOLVE_WORK_PER_PRODUCT * entries * unknowns
        if active.over_budget or work > MOST_SOLVE_WORK:
            break
        active.spend(SOLVE_WORK + work + SOLVE_WORK_PER_PAIR * len(projections))

        normals = active.differences[rows][:, :, None] * directions[rows][:, None, :]
        try:
            solution = _least_norm(normals.reshape(len(rows), unknowns), active.gaps[rows] * scale)
        except (RuntimeError, ValueError, np.linalg.LinAlgError):  # a degenerate start is left as it is
            break
        points = normalised(solution.x.reshape(points.shape))

        projections = _projections(active, directions, points)
        least = projections[rows].min()
        violated = np.flatnonzero(projections < VIOLATED_BELOW * least)
        if not len(violated) or least <= 0:
            break
        tight = solution.multipliers > 0
        nearly_tight = projections[rows] < NEARLY_TIGHT * least
        rows = rows[tight | nearly_tight]
    return points


def _smallest(values: np.ndarray, count: int) -> np.ndarray:
    """The indices of the `count` smallest `values` in any order, or of all if there are fewer."""
    return np.argpartition(values, min(count, len(values) - 1))[:count]


def _projections(active: ConstraintSet, directions: np.ndarray, points: np.ndarray) -> np.ndarray:
    """u·(dᵀx) / gap for each listed pair, with unit `directions` u, `(pairs, dimensions)`. It is at most √ratio."""
    return np.einsum("ij,ij->i", active.differences @ points, directions) / active.gaps


class LeastNormSolution(NamedTuple):
    """The solution x up to scale, and the multiplier of each row, which is positive only where the row is tight."""

    x: np.ndarray
    multipliers: np.ndarray


def _least_norm(normals: np.ndarray, targets: np.ndarray) -> LeastNormSolution:
    """Minimise ‖x‖ subject to Nx ≥ b, where N is `(rows, unknowns)`.

    This is Lawson and Hanson's least-distance programming. Its dual is a non-negative least-squares problem: the
    y ≥ 0 that minimises ‖Nᵀy‖² + (b·y − 1)² gives x ∝ Nᵀy.
    """
    system = np.column_stack([normals, targets]).T
    system /= np.linalg.norm(system, axis=0)
    right_side = np.zeros(len(system))
    right_side[-1] = 1
    multipliers, _ = nnls(system, right_side)
    return LeastNormSolution(system[:-1] @ multipliers, multipliers)
