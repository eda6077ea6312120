"""Untuned constellations that rely on the learned receiver.

Each baseline is a function of `LevelStatistics`, and yields a `Shape` for each setting worth trying.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ...mac.encoders import Codebook
from ...sampling.problem import present_readings
from ...scenario.scenario import Scenario
from ..companding.compander import CUBE_ROOT, SQUARE_ROOT, Compander
from ..mmse.learned import MAX_MMSE_USES
from .constraint import PowerConstraint
from .offsets import STRONGEST_PILOT, with_offsets

FINE_LEVELS = 4096  # Once they are placed, these add an NMSE below 1e-6, so they stand for analog values.
USES = (1, 2, 4, 8, 16, 32)  # These are tried as well as the whole budget, because fewer do better in heavy noise.

# The cosines' axis is stretched by the square root of the sensitivity density. These powers are tried around it.
OTHER_STRETCHES = {1 / 5: "weakest", CUBE_ROOT: "weaker", 2 / 3: "stronger", 5 / 6: "strongest"}
# The cube root gives TBMA the least rounding error. In noise, it pays to spend fewer levels on rare values.
TBMA_STRETCHES = {CUBE_ROOT: "", 0.45: ", stronger stretch"}

# No one curve suits every function, so these are all tried, each twice as steep as the one before.
STEP_SLOPES = (1, 2, 4, 8)  # These are relative to the standard deviation of the values.
EXPONENT_PER_NODE = 4  # An extreme reading lies within about 1/K of its end, so the powers go up to about 4K.
MIN_TOP_EXPONENT = 32  # In weak noise, even a few nodes can afford this power.


class Shape(NamedTuple):
    """An `encoder`, the name of its `setting`, and whether that is the last value of a grid that could go on."""

    encoder: Codebook
    setting: str
    is_at_edge: bool = False


class LevelStatistics:
    """What training `rows` say about the levels of a fine quantiser.

    `values` are the function's values, or the readings themselves if the function has another scale, as a sum has.
    `position` runs from 0 at the lowest reading to 1 at the highest. `uses` are the numbers of channel uses to try.
    """

    def __init__(self, scenario: Scenario, rows: np.ndarray, budget: int | None) -> None:
        problem = scenario.task.problem
        model = scenario.channel
        self.is_impaired = bool(model.impairments or model.custom)
        self.has_timing_errors = bool(model.impairments)  # A user's own impairments may hold some too.
        self.compander = Compander(scenario.prior)
        self.quantiser = problem
        if not problem.discrete:
            self.quantiser = self.compander.quantiser(FINE_LEVELS)
        readings = present_readings(rows)
        self.has_absent_nodes = readings.size < rows.size
        counts = np.bincount(self.quantiser.quantize(readings), minlength=self.quantiser.q)
        self.constraint = PowerConstraint(model.power, counts / counts.sum())

        self.values = problem.evaluate(rows)
        is_among_readings = (np.nanmin(rows, axis=1) <= self.values) & (self.values <= np.nanmax(rows, axis=1))
        if not is_among_readings.all():
            self.values = readings

        occupied = self.quantiser.levels[counts > 0]
        width = np.ptp(occupied) or 1
        self.position = np.clip((self.quantiser.levels - occupied[0]) / width, 0, 1)

        useful_uses = max(self.quantiser.q // 2, 1)  # q points span at most q − 1 real dimensions.
        max_uses = min(useful_uses, budget or USES[-1], MAX_MMSE_USES)
        self.uses = [uses for uses in USES if uses < max_uses] + [max_uses]

    def companded(self, exponent: float) -> np.ndarray:
        """Return the levels' positions from 0 to 1, on the axis that this power of the sensitivity stretches."""
        return self.compander.axis(self.quantiser, exponent)

    def encoder(self, axes: np.ndarray) -> Codebook:
        """Return the centred encoder with these real coordinates, `(levels, dimensions)`, two on each channel use."""
        spare_axes = axes.shape[1] % 2
        axes = np.pad(axes.astype(float), ((0, 0), (0, spare_axes)))
        points = axes[:, ::2] + 1j * axes[:, 1::2]
        return Codebook(self.quantiser, self.constraint.fit(points))


def for_the_network(shapes: Iterator[Shape], levels: LevelStatistics) -> Iterator[Shape]:
    """Yield the `shapes`, and their variants for absent nodes if there are any, on the subcarriers that suit them."""
    probabilities = levels.constraint.probabilities
    u = levels.companded(SQUARE_ROOT)
    for encoder, setting, is_at_edge in shapes:
        variants = {setting: encoder.points}
        if levels.has_absent_nodes:
            for name, points in with_offsets(encoder.points, probabilities, u).items():
                if not any(np.allclose(points, other) for other in variants.values()):
                    variants[f"{setting}, {name}"] = points
        for name, points in variants.items():
            if levels.has_timing_errors:
                points = strongest_in_the_centre(points, probabilities)
            yield Shape(Codebook(levels.quantiser, points), name, is_at_edge or name.endswith(STRONGEST_PILOT))


def curves(levels: LevelStatistics) -> Iterator[Shape]:
    """Analog on one axis, where `analog` has no φ that suits: a line, smooth steps, powers and a logarithm."""
    function = levels.quantiser.function
    if function in ("sum", "mean", "max", "min") and not levels.has_absent_nodes:
        return
    u = levels.position[:, None]
    yield Shape(levels.encoder(u), "φ = identity")
    if function in ("sum", "mean"):
        return

    from_the_median = levels.quantiser.levels[:, None] - np.median(levels.values)
    spread = levels.values.std() or 1
    for slope in STEP_SLOPES:
        step = np.tanh(slope * from_the_median / (2 * spread))
        yield Shape(levels.encoder(step), f"φ = step of slope {slope}", slope == STEP_SLOPES[-1])
    if function == "median":
        return

    bases = {"": u, " from the top": 1 - u, " from the middle": abs(2 * u - 1)}
    if function in ("max", "min"):
        bases = {"": u if function == "max" else 1 - u}
    exponents = 2 ** np.arange(1, max(EXPONENT_PER_NODE * levels.quantiser.K, MIN_TOP_EXPONENT).bit_length())
    for exponent in exponents:
        for name, base in bases.items():
            yield Shape(levels.encoder(base**exponent), f"φ = power {exponent}{name}", exponent == exponents[-1])
    yield Shape(levels.encoder(np.log(u + 1 / FINE_LEVELS)), "φ = log")


def moments(levels: LevelStatistics) -> Iterator[Shape]:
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
        yield Shape(levels.encoder(polynomials[:, 1 : degree + 1]), f"up to degree {degree}")


def cosines(levels: LevelStatistics) -> Iterator[Shape]:
    """Axis j carries cos(jπu)/√j, where u is the reading on an axis that is stretched where the readings matter.

    That is companding, with a slope that is proportional to the square root of the sensitivity density. At the
    largest number of channel uses, weaker and stronger stretches are tried too.
    """
    settings = [(uses, SQUARE_ROOT, "") for uses in levels.uses]
    settings += [(levels.uses[-1], exponent, f", {name} stretch") for exponent, name in OTHER_STRETCHES.items()]
    for uses, exponent, stretch in settings:
        u = levels.companded(exponent)
        is_at_edge = exponent in (min(OTHER_STRETCHES), max(OTHER_STRETCHES))
        yield Shape(levels.encoder(_cosine_axes(u, 2 * uses)), f"{2 * uses} cosines{stretch}", is_at_edge)
        if levels.is_impaired:
            real = real_cosines(u, levels.constraint.probabilities, uses)
            yield Shape(Codebook(levels.quantiser, real), f"{uses} real cosines{stretch}", is_at_edge)


def _cosine_axes(u: np.ndarray, count: int) -> np.ndarray:
    """Return cos(jπu)/√j for j = 1…count, `(levels, count)`."""
    orders = np.arange(1, count + 1)
    return np.cos(np.pi * u[:, None] * orders) / np.sqrt(orders)


def placed_levels(levels: LevelStatistics) -> Iterator[Shape]:
    """TBMA with unevenly placed levels, one on each real axis. One more level, the most probable, is silent."""
    q = levels.quantiser.q
    probabilities = levels.constraint.probabilities
    for uses, (exponent, stretch) in product(levels.uses, TBMA_STRETCHES.items()):
        u = levels.companded(exponent)
        count = min(2 * uses + 1, q)
        if count == q:
            coarse = np.arange(q)
        else:
            coarse = (u * count).astype(int)
            coarse = np.minimum(coarse, count - 1)
        silent = np.bincount(coarse, probabilities).argmax()
        axes = np.delete(np.eye(count), silent, axis=1)
        yield Shape(levels.encoder(axes[coarse]), f"{count} placed levels{stretch}")
        if levels.is_impaired:
            points = triangles(u, probabilities, uses)
            yield Shape(Codebook(levels.quantiser, points), f"{uses} triangles{stretch}")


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
