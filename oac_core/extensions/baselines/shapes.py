"""Untuned constellations that rely on the learned receiver, and the power constraints that any shape is fitted to.

Each baseline is a function of `LevelStatistics`, and yields an encoder and a name for each setting worth trying.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...mac.encoders import Codebook
from ...scenario.scenario import Scenario

FINE_LEVELS = 4096  # Rounding to these adds an MSE of only 5e-9 of the span squared, so they stand for analog values.
USES = (1, 2, 4, 8, 16, 32)  # These are tried as well as the whole budget, because fewer do better in heavy noise.
CUBE_ROOT = 1 / 3  # A quantiser has the least MSE if its levels' density is this power of its input's (Panter–Dite).
SQUARE_ROOT = 1 / 2  # This power usually suits the cosines better.

Shapes: TypeAlias = Iterator[tuple[Codebook, str]]


@dataclass(frozen=True, eq=False)
class PowerConstraint:
    """The constraint that the "mean" or the "peak" energy is 1, where the levels have these `probabilities`.

    Points are complex, `(q, channel_uses)`. An offset only wastes energy if the nodes are synchronised, so they are
    then `centred`. Under impairments the offset matters, because a node that sends 0 adds no error.
    """

    power: str
    probabilities: np.ndarray
    centred: bool = True

    def fit(self, points: np.ndarray) -> np.ndarray:
        """Return the same shape, centred if that is wanted, and as large as the constraint allows."""
        centred = points - self._centre(points) if self.centred else points
        energies = level_energies(centred)[:, 0]
        amplitude = np.sqrt(energies.max() if self.power == "peak" else self.probabilities @ energies)
        return centred / amplitude if amplitude > 1e-10 * np.abs(points).max() else np.ones_like(points)

    def project(self, points: np.ndarray) -> np.ndarray:
        """Return the nearest points that meet the constraint."""
        return points / np.sqrt(np.maximum(level_energies(points), 1)) if self.power == "peak" else self.fit(points)

    def tangent(self, gradient: np.ndarray, points: np.ndarray, *, at_the_limit: float = 1 - 1e-5) -> np.ndarray:
        """Return `gradient` without the part whose descent step `project` would undo.

        Allowing for single precision, a point is at the peak limit from the energy `at_the_limit`.
        """
        if self.power == "peak":
            outward = (gradient * points.conj()).real.sum(axis=1, keepdims=True).clip(max=0)
            return gradient - (level_energies(points) > at_the_limit) * outward * points
        shift, growth = self.centred * gradient.sum(axis=0), points * np.vdot(points, gradient).real
        return gradient - self.probabilities[:, None] * (shift + growth)

    def _centre(self, points: np.ndarray, *, ball_iterations: int = 400) -> np.ndarray:
        """Return the offset that wastes the least energy: the mean, or the centre of the smallest enclosing ball.

        So many `ball_iterations` find the ball to a few parts in a thousand.
        """
        if self.power == "mean":
            return self.probabilities @ points
        centre = points.mean(axis=0)
        for step in range(ball_iterations):  # Take ever smaller steps towards the farthest point.
            centre = centre + (points[level_energies(points - centre).argmax()] - centre) / (step + 2)
        return centre


def level_energies(points: np.ndarray) -> np.ndarray:
    """Return each level's energy, summed over the channel uses, `(q, 1)`."""
    return (points.real**2 + points.imag**2).sum(axis=1, keepdims=True)


class LevelStatistics:
    """What training `rows` say about the levels of a fine quantiser.

    `values` are the function's values, or the readings themselves if the function has another scale, as a sum has.
    `position` runs from 0 at the lowest reading to 1 at the highest. `uses` are the numbers of channel uses to try.
    """

    def __init__(self, scenario: Scenario, rows: np.ndarray, budget: int | None) -> None:
        problem, model = scenario.task.problem, scenario.channel
        self.is_impaired = bool(model.impairments or model.custom)
        self.quantiser = problem if problem.discrete else problem.replace(q=FINE_LEVELS)
        counts = np.bincount(self.quantiser.quantize(rows).ravel(), minlength=self.quantiser.q)
        self.constraint = PowerConstraint(model.power, counts / counts.sum())
        self.values = problem.evaluate(rows)
        if not ((rows.min(axis=1) <= self.values) & (self.values <= rows.max(axis=1))).all():
            self.values = rows.ravel()
        occupied = self.quantiser.levels[counts > 0]
        self.position = ((self.quantiser.levels - occupied[0]) / (np.ptp(occupied) or 1)).clip(0, 1)
        # q points span at most q − 1 real dimensions.
        max_uses = min(budget or USES[-1], USES[-1], max(self.quantiser.q // 2, 1))
        self.uses = [uses for uses in USES if uses < max_uses] + [max_uses]

    def companded(self, exponent: float, *, smoothing: float = 0.1) -> np.ndarray:
        """Return the levels' positions from 0 to 1, on an axis that is stretched by a power of the values' density.

        The density estimate has a bandwidth of `smoothing` standard deviations.
        """
        indices = self.quantiser.quantize(self.values)
        counts = np.bincount(indices, minlength=self.quantiser.q).astype(float)
        weights = gaussian_filter1d(counts, max(smoothing * indices.std(), 0.1)) ** exponent
        return (np.cumsum(weights) - weights / 2) / weights.sum()

    def encoder(self, axes: np.ndarray) -> Codebook:
        """Return the centred encoder with these real coordinates, `(levels, dimensions)`, two on each channel use."""
        axes = np.pad(axes.astype(float), ((0, 0), (0, axes.shape[1] % 2)))
        return Codebook(self.quantiser, self.constraint.fit(axes[:, ::2] + 1j * axes[:, 1::2]))


def curves(
    levels: LevelStatistics, *, exponents: tuple[int, ...] = (2, 4, 8, 16, 32), steepness: tuple[int, ...] = (1, 2, 4)
) -> Shapes:
    """Analog on one axis, for functions that `analog` has no φ for: a line, smooth steps, powers and a logarithm.

    The powers have these `exponents`. The steps' `steepness` is relative to the standard deviation of the values.
    """
    function, u = levels.quantiser.function, levels.position[:, None]
    if function in ("sum", "mean", "max", "min"):
        return
    yield levels.encoder(u), "φ = identity"
    middle, spread = np.median(levels.values), levels.values.std() or 1
    for slope in steepness:
        step = np.tanh(slope * (levels.quantiser.levels[:, None] - middle) / (2 * spread))
        yield levels.encoder(step), f"φ = step of slope {slope}"
    if function == "median":
        return
    for exponent in exponents:
        for name, base in {"": u, " from the top": 1 - u, " from the middle": abs(2 * u - 1)}.items():
            yield levels.encoder(base**exponent), f"φ = power {exponent}{name}"
    yield levels.encoder(np.log(u + 1 / FINE_LEVELS)), "φ = log"


def moments(levels: LevelStatistics) -> Shapes:
    """Axis j carries the polynomial of degree j, where the polynomials are orthonormal under the readings."""
    probabilities, u = levels.constraint.probabilities, levels.position
    polynomials = np.ones((len(u), 1))
    for _ in range(min(2 * levels.uses[-1], int(np.count_nonzero(probabilities)) - 1)):
        higher = u * polynomials[:, -1]
        for _ in range(2):  # Gram–Schmidt is applied twice, against rounding error.
            higher = higher - polynomials @ ((probabilities * higher) @ polynomials)
        polynomials = np.column_stack([polynomials, higher / np.sqrt(probabilities @ higher**2)])
    for degree in sorted({min(2 * uses, polynomials.shape[1] - 1) for uses in levels.uses} - {0}):
        yield levels.encoder(polynomials[:, 1 : degree + 1]), f"up to degree {degree}"


def cosines(levels: LevelStatistics) -> Shapes:
    """Axis j carries cos(jπu)/√j, where u is the reading on an axis that is stretched where the values lie.

    That is companding, with a slope that is proportional to the square root of the values' density. At the largest
    number of channel uses, the powers 1/3 (a weaker stretch) and 2/3 (a stronger one) are tried too.
    """
    settings = [(uses, SQUARE_ROOT, "") for uses in levels.uses]
    settings += [(levels.uses[-1], CUBE_ROOT, ", weaker stretch"), (levels.uses[-1], 2 / 3, ", stronger stretch")]
    for uses, exponent, stretch in settings:
        u, orders = levels.companded(exponent), np.arange(1, 2 * uses + 1)
        yield levels.encoder(np.cos(np.pi * u[:, None] * orders) / np.sqrt(orders)), f"{2 * uses} cosines{stretch}"
        if levels.is_impaired:
            real = real_cosines(u, levels.constraint.probabilities, uses)
            yield Codebook(levels.quantiser, real), f"{uses} real cosines{stretch}"


def placed_levels(levels: LevelStatistics) -> Shapes:
    """TBMA with unevenly placed levels, one on each real axis. One more level, the most probable, is silent."""
    u, q = levels.companded(CUBE_ROOT), levels.quantiser.q
    for uses in levels.uses:
        count = min(2 * uses + 1, q)
        coarse = np.arange(q) if count == q else np.minimum((u * count).astype(int), count - 1)
        silent = np.bincount(coarse, levels.constraint.probabilities).argmax()
        yield levels.encoder(np.delete(np.eye(count), silent, axis=1)[coarse]), f"{count} placed levels"
        if levels.is_impaired:
            yield Codebook(levels.quantiser, triangles(u, levels.constraint.probabilities, uses)), f"{uses} triangles"


def real_cosines(u: np.ndarray, probabilities: np.ndarray, uses: int) -> np.ndarray:
    """Return cos(jπu)/√j on the real axis of use j, `(levels, uses)`, so that a small phase error mixes no axes.

    If most readings lie near one end of the axis u, as they do for the max, that end is silent. Otherwise the points
    are centred.
    """
    orders = np.arange(1, uses + 1)
    points = np.cos(np.pi * u[:, None] * orders) / np.sqrt(orders) + 0j
    typical = probabilities @ u
    offset = points[0] if typical < 1 / 3 else points[-1] if typical > 2 / 3 else probabilities @ points
    return points - offset


def triangles(u: np.ndarray, probabilities: np.ndarray, uses: int) -> np.ndarray:
    """Return max(0, 1 − |n·u − j|) on use j = 1…n, `(levels, n)`. The end of u with more readings is silent."""
    u = u if probabilities @ u <= 1 / 2 else 1 - u
    return np.maximum(0, 1 - np.abs(uses * u[:, None] - np.arange(1, uses + 1))) + 0j


def strongest_in_the_centre(points: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Return the points with their channel uses reordered, so that the mean energy falls from the centre outwards.

    A timing error rotates the subcarriers at the edges of the band the most, so they should carry the least energy.
    """
    uses = points.shape[1]
    from_the_centre = np.argsort(np.abs(np.arange(uses) - (uses - 1) / 2), kind="stable")
    from_the_strongest = np.argsort(-probabilities @ np.abs(points) ** 2, kind="stable")
    return points.take(from_the_strongest[np.argsort(from_the_centre)], axis=1)
