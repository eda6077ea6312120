"""Untuned constellations that rely on the learned receiver.

Each baseline is a function of `LevelStatistics`, and yields an encoder and a name for each setting worth trying.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...mac.encoders import Codebook
from ...scenario.scenario import Scenario
from .constraint import PowerConstraint

FINE_LEVELS = 4096  # Rounding to these adds an MSE of only 5e-9 of the span squared, so they stand for analog values.
USES = (1, 2, 4, 8, 16, 32)  # These are tried as well as the whole budget, because fewer do better in heavy noise.

# Companding stretches the axis by a power of the values' density.
CUBE_ROOT = 1 / 3  # A quantiser has the least MSE if its levels' density is this power of its input's (Panter–Dite).
SQUARE_ROOT = 1 / 2  # This power usually suits the cosines better.
STRONGER_STRETCH = 2 / 3  # This lies as far above the square root as the cube root lies below it.
BANDWIDTH = 0.1  # The density estimate is smoothed over so many standard deviations, so it follows the values' scale.
MIN_BANDWIDTH = 0.1  # This is in levels. It keeps the bandwidth positive if all values are the same.

# No one curve suits every function, so these are all tried, each twice as steep as the one before.
EXPONENTS = (2, 4, 8, 16, 32)
STEP_SLOPES = (1, 2, 4)  # These are relative to the standard deviation of the values.

Shapes: TypeAlias = Iterator[tuple[Codebook, str]]


class LevelStatistics:
    """What training `rows` say about the levels of a fine quantiser.

    `values` are the function's values, or the readings themselves if the function has another scale, as a sum has.
    `position` runs from 0 at the lowest reading to 1 at the highest. `uses` are the numbers of channel uses to try.
    """

    def __init__(self, scenario: Scenario, rows: np.ndarray, budget: int | None) -> None:
        problem = scenario.task.problem
        model = scenario.channel
        self.is_impaired = bool(model.impairments or model.custom)
        self.quantiser = problem
        if not problem.discrete:
            self.quantiser = problem.replace(q=FINE_LEVELS)
        indices = self.quantiser.quantize(rows)
        counts = np.bincount(indices.ravel(), minlength=self.quantiser.q)
        self.constraint = PowerConstraint(model.power, counts / counts.sum())

        self.values = problem.evaluate(rows)
        is_among_readings = (rows.min(axis=1) <= self.values) & (self.values <= rows.max(axis=1))
        if not is_among_readings.all():
            self.values = rows.ravel()

        occupied = self.quantiser.levels[counts > 0]
        width = np.ptp(occupied) or 1
        self.position = np.clip((self.quantiser.levels - occupied[0]) / width, 0, 1)

        useful_uses = max(self.quantiser.q // 2, 1)  # q points span at most q − 1 real dimensions.
        max_uses = min(useful_uses, USES[-1])
        if budget:
            max_uses = min(max_uses, budget)
        self.uses = [uses for uses in USES if uses < max_uses] + [max_uses]

    def companded(self, exponent: float) -> np.ndarray:
        """Return the levels' positions from 0 to 1, on an axis that is stretched by a power of the values' density."""
        indices = self.quantiser.quantize(self.values)
        counts = np.bincount(indices, minlength=self.quantiser.q).astype(float)
        bandwidth = max(BANDWIDTH * indices.std(), MIN_BANDWIDTH)
        weights = gaussian_filter1d(counts, bandwidth) ** exponent
        return (np.cumsum(weights) - weights / 2) / weights.sum()

    def encoder(self, axes: np.ndarray) -> Codebook:
        """Return the centred encoder with these real coordinates, `(levels, dimensions)`, two on each channel use."""
        spare_axes = axes.shape[1] % 2
        axes = np.pad(axes.astype(float), ((0, 0), (0, spare_axes)))
        points = axes[:, ::2] + 1j * axes[:, 1::2]
        return Codebook(self.quantiser, self.constraint.fit(points))


def curves(levels: LevelStatistics) -> Shapes:
    """Analog on one axis, for functions that `analog` has no φ for: a line, smooth steps, powers and a logarithm."""
    function = levels.quantiser.function
    if function in ("sum", "mean", "max", "min"):
        return
    u = levels.position[:, None]
    yield levels.encoder(u), "φ = identity"

    from_the_median = levels.quantiser.levels[:, None] - np.median(levels.values)
    spread = levels.values.std() or 1
    for slope in STEP_SLOPES:
        step = np.tanh(slope * from_the_median / (2 * spread))
        yield levels.encoder(step), f"φ = step of slope {slope}"
    if function == "median":
        return

    bases = {"": u, " from the top": 1 - u, " from the middle": abs(2 * u - 1)}
    for exponent in EXPONENTS:
        for name, base in bases.items():
            yield levels.encoder(base**exponent), f"φ = power {exponent}{name}"
    yield levels.encoder(np.log(u + 1 / FINE_LEVELS)), "φ = log"


def moments(levels: LevelStatistics) -> Shapes:
    """Axis j carries the polynomial of degree j, where the polynomials are orthonormal under the readings."""
    probabilities = levels.constraint.probabilities
    u = levels.position
    occupied_levels = int(np.count_nonzero(probabilities))
    max_degree = min(2 * levels.uses[-1], occupied_levels - 1)
    polynomials = np.ones((len(u), 1))
    for _ in range(max_degree):
        higher = u * polynomials[:, -1]
        for _ in range(2):  # Gram–Schmidt is applied twice, against rounding error.
            higher = higher - polynomials @ ((probabilities * higher) @ polynomials)
        norm = np.sqrt(probabilities @ higher**2)
        polynomials = np.column_stack([polynomials, higher / norm])
    degrees = {min(2 * uses, max_degree) for uses in levels.uses}
    for degree in sorted(degrees - {0}):
        yield levels.encoder(polynomials[:, 1 : degree + 1]), f"up to degree {degree}"


def cosines(levels: LevelStatistics) -> Shapes:
    """Axis j carries cos(jπu)/√j, where u is the reading on an axis that is stretched where the values lie.

    That is companding, with a slope that is proportional to the square root of the values' density. At the largest
    number of channel uses, the powers 1/3 (a weaker stretch) and 2/3 (a stronger one) are tried too.
    """
    settings = [(uses, SQUARE_ROOT, "") for uses in levels.uses]
    settings.append((levels.uses[-1], CUBE_ROOT, ", weaker stretch"))
    settings.append((levels.uses[-1], STRONGER_STRETCH, ", stronger stretch"))
    for uses, exponent, stretch in settings:
        u = levels.companded(exponent)
        yield levels.encoder(_cosine_axes(u, 2 * uses)), f"{2 * uses} cosines{stretch}"
        if levels.is_impaired:
            real = real_cosines(u, levels.constraint.probabilities, uses)
            yield Codebook(levels.quantiser, real), f"{uses} real cosines{stretch}"


def _cosine_axes(u: np.ndarray, count: int) -> np.ndarray:
    """Return cos(jπu)/√j for j = 1…count, `(levels, count)`."""
    orders = np.arange(1, count + 1)
    return np.cos(np.pi * u[:, None] * orders) / np.sqrt(orders)


def placed_levels(levels: LevelStatistics) -> Shapes:
    """TBMA with unevenly placed levels, one on each real axis. One more level, the most probable, is silent."""
    u = levels.companded(CUBE_ROOT)
    q = levels.quantiser.q
    probabilities = levels.constraint.probabilities
    for uses in levels.uses:
        count = min(2 * uses + 1, q)
        if count == q:
            coarse = np.arange(q)
        else:
            coarse = (u * count).astype(int)
            coarse = np.minimum(coarse, count - 1)
        silent = np.bincount(coarse, probabilities).argmax()
        axes = np.delete(np.eye(count), silent, axis=1)
        yield levels.encoder(axes[coarse]), f"{count} placed levels"
        if levels.is_impaired:
            points = triangles(u, probabilities, uses)
            yield Codebook(levels.quantiser, points), f"{uses} triangles"


def real_cosines(u: np.ndarray, probabilities: np.ndarray, uses: int) -> np.ndarray:
    """Return cos(jπu)/√j on the real axis of use j, `(levels, uses)`, so that a small phase error mixes no axes.

    If most readings lie near one end of the axis u, as they do for the max, that end is silent. Otherwise the points
    are centred.
    """
    points = _cosine_axes(u, uses) + 0j
    typical = probabilities @ u
    if typical < 1 / 3:
        return points - points[0]
    if typical > 2 / 3:
        return points - points[-1]
    return points - probabilities @ points


def triangles(u: np.ndarray, probabilities: np.ndarray, uses: int) -> np.ndarray:
    """Return max(0, 1 − |n·u − j|) on use j = 1…n, `(levels, n)`. The end of u with more readings is silent."""
    if probabilities @ u > 1 / 2:
        u = 1 - u
    peaks = np.arange(1, uses + 1)
    distances = np.abs(uses * u[:, None] - peaks)
    return np.maximum(0, 1 - distances) + 0j


def strongest_in_the_centre(points: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Return the points with their channel uses reordered, so that the mean energy falls from the centre outwards.

    A timing error rotates the subcarriers at the edges of the band the most, so they should carry the least energy.
    """
    uses = points.shape[1]
    subcarriers = np.arange(uses) - (uses - 1) / 2
    energies = probabilities @ np.abs(points) ** 2
    from_the_centre = np.argsort(np.abs(subcarriers), kind="stable")
    from_the_strongest = np.argsort(-energies, kind="stable")
    ranks = np.argsort(from_the_centre)
    return points.take(from_the_strongest[ranks], axis=1)
