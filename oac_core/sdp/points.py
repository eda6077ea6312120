"""Changes of scale and of dimension, for constellations that are real arrays `(..., q, dimensions)`."""

import numpy as np

from .branch_and_bound import MAX_ROTATED_DIMENSIONS


def normalised(points: np.ndarray) -> np.ndarray:
    """Centre constellations, which changes no distance, and scale them to ‖x‖ = 1."""
    points = points - points.mean(axis=-2, keepdims=True)
    norms = np.linalg.norm(points, axis=(-2, -1), keepdims=True)
    return points / np.maximum(norms, np.finfo(float).tiny)


def resized(points: np.ndarray, dimensions: int) -> np.ndarray:
    """Truncate or zero-pad the last axis of `points` to `dimensions`, and normalise the result."""
    missing = max(0, dimensions - points.shape[-1])
    padding = [(0, 0)] * (points.ndim - 1) + [(0, missing)]
    return normalised(np.pad(points[..., :dimensions], padding))


def without_unused_dimensions(points: np.ndarray) -> np.ndarray:
    """One constellation with the same distances as `points`, in fewer dimensions where that is easy."""
    varies = np.ptp(points, axis=0) > 0
    if not varies.any():
        return points[:, :1]
    points = points[:, varies]
    if points.shape[1] > max(len(points), MAX_ROTATED_DIMENSIONS):  # q points span at most q dimensions
        return np.asarray(np.linalg.qr(points.T, mode="r")).T
    return points
