"""Offsets that make a constellation fit for absent nodes.

An absent node sends 0. In a centred constellation, that looks like a middling reading. A common offset c of the points
adds n·c to the sum of n nodes, and so lets the receiver count them, or makes an absent node look like one that does not
matter.
"""

import numpy as np

from ...mac.clouds import as_real

PILOT_SHARE = 0.12  # A pilot gets this part of the energy. At 20 dB, the error is flat from 0.1 to 0.15.


def with_offsets(points: np.ndarray, probabilities: np.ndarray, u: np.ndarray) -> dict[str, np.ndarray]:
    """Return the named variants of `points`, `(q, channel_uses)`, whose levels lie at `u` on an axis from 0 to 1."""
    return {
        "silent end level": silent_end(points, probabilities, u),
        "pilot": with_pilot(points, probabilities, keeps_axis=False),
        "superimposed pilot": with_pilot(points, probabilities, keeps_axis=True),
    }


def silent_end(points: np.ndarray, probabilities: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Shift the points so that the end of `u` with more readings sends 0. For the max, that is the lowest level."""
    end = 0 if probabilities @ u <= 1 / 2 else -1
    return points - points[end]


def with_pilot(points: np.ndarray, probabilities: np.ndarray, keeps_axis: bool) -> np.ndarray:
    """Centre the points, and put a constant on their weakest real axis: on top of its signal if `keeps_axis`."""
    axes = as_real(points - probabilities @ points)
    weakest = np.argmin(probabilities @ axes**2)
    if not keeps_axis:
        axes[:, weakest] = 0
    energy = np.sum(probabilities @ axes**2) or 1
    axes[:, weakest] += np.sqrt(energy * PILOT_SHARE / (1 - PILOT_SHARE))
    return axes.view(complex)
