"""The two power rules, as they shape a constellation. Points are `(q, channel_uses)`."""

from dataclasses import dataclass

import numpy as np

POWERS = ("mean", "peak")
BALL_STEPS = 400  # they find the least enclosing ball to a few parts in a thousand
ON_THE_LIMIT = 1 - 1e-5  # in energy, with room for single precision


def energies(points: np.ndarray) -> np.ndarray:
    """What each level sends over all channel uses, `(q, 1)`."""
    return (points.real**2 + points.imag**2).sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class MeanPower:
    """The mean energy is 1, where levels are used in these `shares`. An offset would waste some, so there is none."""

    shares: np.ndarray

    def centre(self, points: np.ndarray) -> np.ndarray:
        """The offset that leaves the most energy for the distances."""
        return self.shares @ points

    def size(self, points: np.ndarray) -> float:
        """What the rule wants to be 1."""
        return float(self.shares @ energies(points)[:, 0]) ** 0.5

    def fitted(self, points: np.ndarray) -> np.ndarray:
        """The same shape, as large as the rule allows."""
        centred = points - self.centre(points)
        size = self.size(centred)
        return centred / size if size > 1e-10 * np.abs(points).max() else np.ones_like(points)

    def projected(self, points: np.ndarray) -> np.ndarray:
        """The nearest points that keep the rule."""
        return self.fitted(points)

    def allowed(self, slope: np.ndarray, points: np.ndarray) -> np.ndarray:
        """`slope`, less what `projected` would undo."""
        return slope - self.shares[:, None] * (slope.sum(axis=0) + points * np.vdot(points, slope).real)


class PeakPower(MeanPower):
    """No level sends more than 1."""

    def centre(self, points: np.ndarray) -> np.ndarray:
        """That of the least enclosing ball: take ever smaller steps towards the farthest point."""
        centre = points.mean(axis=0)
        for step in range(BALL_STEPS):
            centre = centre + (points[energies(points - centre).argmax()] - centre) / (step + 2)
        return centre

    def size(self, points: np.ndarray) -> float:
        return float(energies(points).max()) ** 0.5

    def projected(self, points: np.ndarray) -> np.ndarray:
        return points / np.sqrt(np.maximum(energies(points), 1))

    def allowed(self, slope: np.ndarray, points: np.ndarray) -> np.ndarray:
        outward = (slope * points.conj()).real.sum(axis=1, keepdims=True).clip(max=0)  # a descent goes against it
        return slope - (energies(points) > ON_THE_LIMIT) * outward * points


def power_rule(power: str, shares: np.ndarray) -> MeanPower:
    return PeakPower(shares) if power == "peak" else MeanPower(shares)
