"""Power control under a limit on each node (Cao and co-authors, arXiv:1906.06858).

Node k reaches the receiver with the power gain G_k. It cancels the phase, and sends at most at full power. The receiver
multiplies by t = 1/√η. So the node arrives with a_k ≤ t·√G_k, and the noise with the variance t²σ². For unit symbols,
the sum's error is Σ(1 − a_k)² + t²σ². Each rule gives t, `(draws, 1)`, from the `strengths` G, `(draws, K)`.
"""

from collections.abc import Callable

import numpy as np


def inversion(strengths: np.ndarray, variance: float | np.ndarray) -> np.ndarray:
    """All arrive alike, so the weakest sets the scale."""
    return strengths.min(axis=1, keepdims=True) ** -0.5


def full_power(strengths: np.ndarray, variance: float | np.ndarray) -> np.ndarray:
    """All send at their limit. The error is then a parabola in t, whose least is at Σ√G / (σ² + ΣG)."""
    return _ratio(np.sqrt(strengths).sum(axis=1, keepdims=True), variance + strengths.sum(axis=1, keepdims=True))


def optimal(strengths: np.ndarray, variance: float | np.ndarray) -> np.ndarray:
    """The i weakest send at their limit, and the others invert. The best i is the one whose parabola wants most t."""
    rising = np.ascontiguousarray(np.sort(strengths, axis=1).T)  # a row for each i: NumPy is slow along short rows
    return _ratio(np.sqrt(rising).cumsum(axis=0), np.ravel(variance) + rising.cumsum(axis=0)).max(axis=0)[:, None]


def _ratio(heard: np.ndarray, power: np.ndarray) -> np.ndarray:
    """0 where nothing at all is heard, not even noise."""
    return heard / np.maximum(power, np.finfo(float).tiny)


CONTROLS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "optimal": optimal,
    "inversion": inversion,
    "full_power": full_power,
}


def arriving(control: str, reach: np.ndarray) -> np.ndarray:
    """a_k, for nodes that would arrive with the `reach` t·√G_k at full power. Their |b_k| is a_k over that."""
    return reach if control == "full_power" else np.minimum(reach, 1)
