"""The climb from one constellation to a local optimum on the pool, by the convex–concave procedure.

|d·x| ≥ gap is not convex. But if each pair keeps its present direction u, it becomes the linear u·(d·x) ≥ gap,
which implies it. The shortest x that meets all of those has a ratio at least as large. Repeat from there.
"""

import numpy as np
from scipy.optimize import nnls

from .pool import MAX_SDP_LEVELS, Pool
from .search import TINY, Search, normalised

STEPS = 25  # a winner is polished again after its check, so one climb need not finish
LEAST_GAIN = 1e-4  # a tenth of the search's tolerance
ROW_ROUNDS = 8  # solves in one step, each on the rows that matter so far
SPARE_ROWS, ROWS_PER_UNKNOWN = 40, 6  # rows added in a round: a few times as many as can be tight at once
NEARLY_TIGHT = 1.5  # rows within this factor of the least reach stay for the next round
VIOLATED = 1 - 1e-6  # closer to the least reach than this is the solver's rounding
LEAST_SCALE = 1e-14  # the ratio scales the gaps, which must not vanish at an overlap
MOST_SOLVE_WORK = 3  # nothing can interrupt a solve, and no budget pays for a climb of dearer ones
SOLVE_WORK, SOLVE_WORK_PER_PRODUCT, SOLVE_WORK_PER_PAIR = 3e-4, 1.5e-9, 1e-7  # in the pool's units


def polish(pool: Pool, search: Search, points: np.ndarray) -> np.ndarray:
    """`points`, `(q, dimensions)`, moved until their least pooled ratio stops rising, or the budget is spent."""
    if pool.q > MAX_SDP_LEVELS:
        return points
    ratio = pool.ratios(points).min()
    for _ in range(STEPS):
        moved = _step(pool, search, points, ratio)
        reached = pool.ratios(moved).min()
        if not reached > ratio:
            break
        points, ratio, gain = moved, reached, reached / max(ratio, TINY)
        if gain < 1 + LEAST_GAIN:
            break
    return points


def _step(pool: Pool, search: Search, points: np.ndarray, ratio: float) -> np.ndarray:
    """The best x for the directions of `points`. Few rows are tight, so solve on some, and add those violated."""
    apart = pool.differences @ points
    directions = apart / np.maximum(np.linalg.norm(apart, axis=1, keepdims=True), TINY)
    reach = _reach(pool, directions, points)
    rows, violated = np.zeros(0, np.intp), np.arange(len(reach))
    most = SPARE_ROWS + ROWS_PER_UNKNOWN * points.size
    for _ in range(ROW_ROUNDS):
        search.step()
        rows = np.append(rows, violated[np.argpartition(reach[violated], min(most, len(violated) - 1))[:most]])
        work = SOLVE_WORK_PER_PRODUCT * (len(rows) * (points.size + 1)) * points.size
        if pool.spent or work > MOST_SOLVE_WORK:
            break
        pool.work += SOLVE_WORK + work + SOLVE_WORK_PER_PAIR * len(reach)
        normals = (pool.differences[rows][:, :, None] * directions[rows][:, None, :]).reshape(len(rows), -1)
        try:
            shortest, weights = _least_norm(normals, pool.gaps[rows] * np.sqrt(max(ratio, LEAST_SCALE)))
        except (RuntimeError, ValueError, np.linalg.LinAlgError):  # a degenerate start keeps its points
            break
        points = normalised(shortest.reshape(points.shape))
        reach = _reach(pool, directions, points)
        least = reach[rows].min()
        violated = np.flatnonzero(reach < VIOLATED * least)
        if not len(violated) or least <= 0:
            break
        rows = rows[(weights > 0) | (reach[rows] < NEARLY_TIGHT * least)]
    return points


def _reach(pool: Pool, directions: np.ndarray, points: np.ndarray) -> np.ndarray:
    """u·(d·x) / gap of each pooled pair, for `directions` u, `(pairs, dimensions)`: at most √ratio."""
    return np.einsum("ij,ij->i", pool.differences @ points, directions) / pool.gaps


def _least_norm(normals: np.ndarray, needs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shortest x with Nx ≥ b, up to scale, and the weights y of the rows. N is `(rows, unknowns)`.

    Its dual is non-negative least squares: the y ≥ 0 that minimises ‖Nᵀy‖² + (b·y − 1)² gives x ∝ Nᵀy.
    """
    system = np.column_stack([normals, needs]).T
    system /= np.linalg.norm(system, axis=0)
    weights = nnls(system, np.append(np.zeros(len(system) - 1), 1))[0]
    return system[:-1] @ weights, weights
