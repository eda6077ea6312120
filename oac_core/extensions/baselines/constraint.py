"""The constraint on a constellation's mean or peak energy, which untuned and tuned shapes are both fitted to."""

from dataclasses import dataclass

import numpy as np

MIN_RELATIVE_AMPLITUDE = 1e-10  # If centring leaves less than this, the points coincide but for rounding error.
AT_THE_LIMIT = 1 - 1e-5  # From this energy on, a point is at the peak limit. The gap allows for single precision.
BALL_ITERATIONS = 400  # So many find the smallest enclosing ball to a few parts in a thousand.


@dataclass(frozen=True, eq=False)
class PowerConstraint:
    """The constraint that the "mean" or the "peak" energy is 1, where the levels have these `probabilities`.

    Points are complex, `(q, channel_uses)`. An offset only wastes energy if the nodes are synchronised, so they are
    then `centred`. Under impairments the offset matters, because a node that sends 0 adds no error, and so it does if
    nodes are absent.
    """

    power: str
    probabilities: np.ndarray
    centred: bool = True

    def fit(self, points: np.ndarray) -> np.ndarray:
        """Return the same shape, centred if that is wanted, and as large as the constraint allows."""
        min_amplitude = MIN_RELATIVE_AMPLITUDE * np.abs(points).max()
        shifted = points
        if self.centred:
            shifted = points - self._centre(points)
        amplitude = np.sqrt(self._energy(shifted))
        if amplitude > min_amplitude:
            return shifted / amplitude
        return np.ones_like(points)

    def project(self, points: np.ndarray) -> np.ndarray:
        """Return the nearest points that meet the constraint."""
        if self.power == "peak":
            return points / np.sqrt(np.maximum(level_energies(points), 1))
        return self.fit(points)

    def tangent(self, gradient: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return `gradient` without the part whose descent step `project` would undo."""
        if self.power == "peak":
            radial = (gradient * points.conj()).real.sum(axis=1, keepdims=True)
            outward = radial.clip(max=0)  # A descent step goes against the gradient.
            is_at_the_limit = level_energies(points) > AT_THE_LIMIT
            return gradient - is_at_the_limit * outward * points
        shift = self.centred * gradient.sum(axis=0)
        growth = points * np.vdot(points, gradient).real
        return gradient - self.probabilities[:, None] * (shift + growth)

    def _energy(self, points: np.ndarray) -> float:
        """Return the energy that is constrained: the peak or the mean over the levels."""
        energies = level_energies(points)[:, 0]
        if self.power == "peak":
            return energies.max()
        return self.probabilities @ energies

    def _centre(self, points: np.ndarray) -> np.ndarray:
        """Return the offset that wastes the least energy: the mean, or the centre of the smallest enclosing ball."""
        if self.power == "mean":
            return self.probabilities @ points
        centre = points.mean(axis=0)
        for step in range(BALL_ITERATIONS):  # Take ever smaller steps towards the farthest point.
            farthest = points[level_energies(points - centre).argmax()]
            centre = centre + (farthest - centre) / (step + 2)
        return centre


def level_energies(points: np.ndarray) -> np.ndarray:
    """Return each level's energy, summed over the channel uses, `(q, 1)`."""
    return (points.real**2 + points.imag**2).sum(axis=1, keepdims=True)
