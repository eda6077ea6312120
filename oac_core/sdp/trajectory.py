"""The paper's reduced constraints: only pairs that differ by moving nodes from one level to another."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import pdist, squareform

from ..sampling.pyramid import EQUAL_VALUES
from .pool import AllPairs


def trajectory_weights(pairs: AllPairs, on_step: Callable[[], object]) -> np.ndarray:
    """w[i, j]: the largest gap per node moved from level i to level j, within Ω_p.

    Dividing the gap of ℓ moved nodes by ℓ is the paper's κ_ℓ = ℓ^(−exponent).
    """
    q, K, p = pairs.problem.q, pairs.problem.K, pairs.problem.p
    order = np.argsort(pairs.keys)
    keys, values = pairs.keys[order], pairs.values[order]
    first_level = pairs.pyramid.received(np.eye(q, 1, dtype=np.int64))[:, 0]
    weights = np.zeros(q * (q - 1) // 2)
    # With exponent ≥ 2, a long move never outweighs its largest single step.
    for moved in range(p, (K if pairs.power > 1 else p) + 1, p):
        sources = pairs.keys[first_level >= moved]
        shifts = moved * (pairs.level_keys - pairs.level_keys[0])
        step = max(16, 2**18 // q)
        for start in range(0, len(sources), step):
            on_step()
            after_move = values[np.searchsorted(keys, shifts[:, None] + sources[start : start + step])]
            gaps = pdist(after_move, "chebyshev")
            weights = np.maximum(weights, (gaps > EQUAL_VALUES) * gaps**pairs.power / moved)
    return squareform(weights)


def trajectory_bound(weights: np.ndarray) -> float:
    """q / Σ_{i<j} w_ij², because Σ_{i<j} |x_i − x_j|² ≤ q at ‖x‖ = 1."""
    return float(2 * len(weights) / (weights**2).sum())


def embedding(weights: np.ndarray) -> np.ndarray:
    """Points whose distances are the weights, if any exist (classical scaling), by falling importance."""
    squares = weights**2
    squares = squares - squares.mean(axis=0)
    eigenvalues, vectors = np.linalg.eigh((squares.mean(axis=1, keepdims=True) - squares) / 2)
    kept = eigenvalues > 1e-12 * eigenvalues[-1]
    return (vectors[:, kept] * np.sqrt(eigenvalues[kept]))[:, ::-1]
