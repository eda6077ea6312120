"""From the relaxation to a constellation that fits the channel uses at hand.

There are many local optima. Each round scores hundreds of starts on the pool, polishes the best few there, and
checks only the winner against all pairs, which also teaches the pool what it missed.
"""

import numpy as np
from scipy.optimize import nnls

from . import starts
from .pool import MAX_SDP_LEVELS, Pool
from .search import Search, normalised

STARTS_PER_ROUND = 300
POLISHED_PER_ROUND = 4
POLISH_STEPS = 25


def recover(
    pool: Pool, search: Search, first: np.ndarray, factor: np.ndarray, rng: np.random.Generator, patience: int = 60
) -> None:
    """Raise `search.ratio` from the starts `first`, `(count, q, dimensions)`, and the relaxation's `factor`.

    It ends at the bound, after `patience` rounds without gain, or when its budget is spent.
    """
    # The budget counts operations, not seconds, so that the result does not depend on the machine's speed.
    allowance = np.interp(np.log10(pool.histograms + 1), [1, 3, 4, 5.4, 6.4, 7], [1, 3, 8, 25, 120, 240])
    budget = pool.work + max(allowance, min(pool.q, MAX_SDP_LEVELS) / 3)
    parents = first[np.argsort(-pool.scores(first))[:8]]
    patience = patience if pool.q <= MAX_SDP_LEVELS else 1  # unpolished starts rarely win
    candidates, stale = first, 0
    while not search.at_bound and pool.work < budget and stale <= patience:
        before = search.ratio
        best = candidates[np.argsort(-pool.scores(candidates), kind="stable")[:POLISHED_PER_ROUND]]
        finalists = np.array([polish(pool, search, points) for points in best])
        while not search.at_bound and pool.work < budget:
            scores = pool.scores(finalists)
            winner = scores.argmax()
            if scores[winner] <= search.ratio * (1 + 1e-3):
                break
            search.keep(finalists[winner], pool.check(finalists[winner], reject_below=search.ratio))
            finalists[winner] = polish(pool, search, finalists[winner])
            search.step(1)
        stale = 1 if search.ratio > 1.001 * before else stale + 1
        search.step(1)
        candidates = _next_starts(search, parents, factor, rng)


def _next_starts(search: Search, parents: np.ndarray, factor: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    source = rng.integers(4)
    if source == 0:
        return starts.draws(factor, parents.shape[2], STARTS_PER_ROUND, rng)
    return starts.perturbed(parents if source == 1 else search.points[None], STARTS_PER_ROUND, rng)


def polish(pool: Pool, search: Search, points: np.ndarray) -> np.ndarray:
    """Climb to a local optimum on the pool, by the convex–concave procedure.

    Each pair keeps its present direction u, so |d·x| ≥ gap becomes the linear u·(d·x) ≥ gap.
    """
    if pool.q > MAX_SDP_LEVELS:
        return points
    ratio = pool.ratios(points).min()
    for _ in range(POLISH_STEPS):
        search.step()
        apart = pool.differences @ points
        lengths = np.linalg.norm(apart, axis=1, keepdims=True)
        moved = least_norm(pool, apart / np.maximum(lengths, 1e-300), points, ratio)
        reached = pool.ratios(moved).min()
        if not reached > ratio:
            break
        points, ratio, gain = moved, reached, reached / max(ratio, 1e-300)
        if gain < 1 + 1e-4:
            break
    return points


def least_norm(pool: Pool, directions: np.ndarray, points: np.ndarray, ratio: float) -> np.ndarray:
    """The shortest x with directions[i]·(d_i·x) ≥ gap_i for all i, normalised. Its dual is an NNLS problem."""
    rows = np.zeros(0, np.intp)
    reach = np.einsum("ij,ij->i", pool.differences @ points, directions) / pool.gaps
    violated = np.arange(len(reach))
    for _ in range(8):
        most = 40 + 6 * points.size
        rows = np.append(rows, violated[np.argpartition(reach[violated], min(most, len(violated) - 1))[:most]])
        normals = (pool.differences[rows][:, :, None] * directions[rows][:, None, :]).reshape(len(rows), -1)
        system = np.column_stack([normals, pool.gaps[rows] * np.sqrt(max(ratio, 1e-14))]).T
        system /= np.linalg.norm(system, axis=0)
        pool.work += 3e-4 + 1.5e-9 * system.size * points.size + 1e-7 * len(reach)
        try:
            weights = nnls(system, np.eye(len(system))[-1])[0]
        except (RuntimeError, ValueError, np.linalg.LinAlgError):  # a degenerate start: the caller keeps its points
            break
        points = normalised((system[:-1] @ weights).reshape(points.shape))
        reach = np.einsum("ij,ij->i", pool.differences @ points, directions) / pool.gaps
        violated = np.flatnonzero(reach < reach[rows].min() * (1 - 1e-6))
        if not len(violated) or reach[rows].min() <= 0:
            break
        rows = rows[(weights > 0) | (reach[rows] < 1.5 * reach[rows].min())]
    return points
