"""The paper's reduced constraints: only pairs that differ by moving nodes from one level to another.

They come down to one constraint for each two levels: |x_i − x_j| ≥ √ratio · w_ij.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

from ..sampling.pyramid import EQUAL_VALUES
from .pairs import AllPairs
from .pool import MAX_SDP_LEVELS, Pool
from .search import Search

VALUES_AT_ONCE = 2**18  # stays in the cache
LEAST_BLOCK = 16  # each block also costs a few passes over all q² weights
NEGLIGIBLE_EIGENVALUE = 1e-12  # below this share of the largest, it is rounding
EIGEN_SECONDS = 1e-9  # times q³, on a slow core
SKETCH_FROM, SKETCH_RANK = 1024, 128  # up to so many levels, or at this rank, eigenvectors take under a second


def trajectory_weights(pairs: AllPairs, search: Search) -> np.ndarray:
    """w, `(q, q)`: the largest gap per node moved from level i to level j, within Ω_p.

    Dividing the gap of ℓ moved nodes by ℓ is the paper's κ_ℓ = ℓ^(−exponent). Past the deadline it returns
    the largest so far: smaller weights give a looser bound, which still holds.
    """
    weights = np.zeros(pairs.problem.q * (pairs.problem.q - 1) // 2)
    for moved, values in _values_after_moves(pairs):
        gaps = pdist(values, "chebyshev")
        weights = np.maximum(weights, (gaps > EQUAL_VALUES) * gaps**pairs.power / moved)
        search.tick()
        if search.seconds_left() <= 0 and weights.any():
            break
    return squareform(weights)


def _values_after_moves(pairs: AllPairs) -> Iterator[tuple[int, np.ndarray]]:
    """ℓ, and values `(q, block)`: in each column ℓ nodes visit every level, while the others stay where they are."""
    q, K, p = pairs.problem.q, pairs.problem.K, pairs.problem.p
    keys, values = pairs.keys[pairs.by_key], pairs.values[pairs.by_key]
    on_first_level = pairs.pyramid.received(np.eye(q, 1, dtype=np.int64))[:, 0]
    block = max(LEAST_BLOCK, VALUES_AT_ONCE // q)
    longest = K if pairs.power > 1 else p  # with exponent ≥ 2, a long move never outweighs its largest single step
    for moved in range(p, longest + 1, p):
        sources = pairs.keys[on_first_level >= moved]
        shifts = moved * (pairs.level_keys - pairs.level_keys[0])
        for start in range(0, len(sources), block):
            yield moved, values[np.searchsorted(keys, shifts[:, None] + sources[start : start + block])]


def trajectory_bound(weights: np.ndarray) -> float:
    """ratio ≤ q / Σ_{i<j} w_ij², because Σ_{i<j} |x_i − x_j|² ≤ q at ‖x‖ = 1."""
    return float(2 * len(weights) / (weights**2).sum())


def trajectory_pool(weights: np.ndarray, search: Search) -> Pool:
    """All the trajectory constraints, as differences d = e_i − e_j with gaps w_ij."""
    i, j = np.nonzero(np.tril(weights))
    identity = sparse.eye_array(len(weights), format="csr")
    differences = identity[i] - identity[j]
    return Pool(differences.toarray() if len(weights) <= MAX_SDP_LEVELS else differences, weights[i, j], search.step)


def embedding(weights: np.ndarray, search: Search) -> np.ndarray:
    """Points `(q, rank)` whose distances are the weights, if any exist, with columns by falling norm.

    This is classical scaling: xxᵀ = −J·w²·J / 2, where J centres.
    """
    squares = weights**2
    squares = squares - squares.mean(axis=0)
    gram, q = (squares.mean(axis=1, keepdims=True) - squares) / 2, len(weights)
    if q > SKETCH_FROM and search.seconds_left() < EIGEN_SECONDS * q**3:
        # Nothing can stop `eigh`, so run it on a random slice of the range, which holds the top eigenvectors.
        basis = np.linalg.qr(gram @ np.random.default_rng(0).standard_normal((q, SKETCH_RANK)))[0]
        eigenvalues, vectors = np.linalg.eigh(basis.T @ gram @ basis)
        vectors = basis @ vectors
    else:
        eigenvalues, vectors = np.linalg.eigh(gram)
    kept = eigenvalues > NEGLIGIBLE_EIGENVALUE * eigenvalues[-1]
    return (vectors[:, kept] * np.sqrt(eigenvalues[kept]))[:, ::-1]
