"""Offsets that make a constellation fit for absent nodes.

An absent node sends 0. In a centred constellation, that looks like a middling reading. A common offset c of the points
adds n·c to the sum of n nodes, and so lets the receiver count them, or makes an absent node look like one that does not
matter.
"""

import numpy as np

from ...mac.clouds import as_real

# A pilot gets one of these parts of the energy. A weak one miscounts the nodes, and a strong one starves the signal.
PILOT_SHARES = (0.1, 0.2, 0.4)
PILOT_NAME = "pilot with {:.0%} of the energy"
STRONGEST_PILOT = PILOT_NAME.format(PILOT_SHARES[-1])


def with_offsets(points: np.ndarray, probabilities: np.ndarray, u: np.ndarray) -> dict[str, np.ndarray]:
    """Return the named variants of `points`, `(q, channel_uses)`, whose levels lie at `u` on an axis from 0 to 1."""
    variants = {"silent end level": silent_end(points, probabilities, u)}
    for share in PILOT_SHARES:
        variants[PILOT_NAME.format(share)] = with_pilot(points, probabilities, share)
    return variants


def silent_end(points: np.ndarray, probabilities: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Shift the points so that the end of `u` with more readings sends 0. For the max, that is the lowest level."""
    end = 0 if probabilities @ u <= 1 / 2 else -1
    return points - points[end]


def with_pilot(points: np.ndarray, probabilities: np.ndarray, share: float, keeps_axis: bool = False) -> np.ndarray:
    """Centre the points, and put a constant on their weakest real axis, in place of its signal unless `keeps_axis`."""
    axes = as_real(points - probabilities @ points)
    weakest = np.argmin(probabilities @ axes**2)
    if not keeps_axis:
        axes[:, weakest] = 0
    energy = np.sum(probabilities @ axes**2) or 1
    axes[:, weakest] += np.sqrt(energy * share / (1 - share))
    return axes.view(complex)
