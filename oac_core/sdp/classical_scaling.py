"""Classical multidimensional scaling: from the distances between points to the points.

Points whose distances are the trajectory weights reach the trajectory bound. Where they exist, they solve the
relaxation of the trajectory constraints without a solver.
"""

import numpy as np

from .result import SearchState

NEGLIGIBLE = 1e-12  # an eigenvalue below this fraction of the largest is rounding error
EIGEN_SECONDS = 1e-9  # a full eigendecomposition takes up to this many seconds times q³
SKETCH_FROM = 1024  # up to this many levels, that is about a second at most, which is always spent
SKETCH_RANK = 128  # a randomised eigendecomposition finds this many vectors, which fill 64 channel uses


def classical_scaling(weights: np.ndarray, state: SearchState) -> np.ndarray:
    """Points `(q, rank)` whose distances are `weights`, if such points exist, with columns of decreasing norm.

    They are a factor of the Gram matrix X = −J·w²·J / 2, where J is the centring matrix.
    """
    q = len(weights)
    squares = weights**2
    squares = squares - squares.mean(axis=0)
    gram = (squares.mean(axis=1, keepdims=True) - squares) / 2
    if q > SKETCH_FROM and state.seconds_left() < EIGEN_SECONDS * q**3:
        # A full decomposition cannot be stopped at the deadline. A randomised one finds the top eigenvectors in time.
        sketch = gram @ np.random.default_rng(0).standard_normal((q, SKETCH_RANK))
        basis, _ = np.linalg.qr(sketch)
        eigenvalues, vectors = np.linalg.eigh(basis.T @ gram @ basis)
        vectors = basis @ vectors
    else:
        eigenvalues, vectors = np.linalg.eigh(gram)
    kept = eigenvalues > NEGLIGIBLE * eigenvalues[-1]
    points = vectors[:, kept] * np.sqrt(eigenvalues[kept])
    return points[:, ::-1]
