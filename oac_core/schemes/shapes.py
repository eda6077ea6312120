"""Rivals that say only what a node sends, and leave the rest to the learned receiver. None of them is tuned.

Each is a function of a `Lesson`, and gives an encoder and a name for every setting worth trying.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..mac.conditions import Conditions
from ..mac.encoding import Codebook
from ..mac.power import MeanPower, power_rule
from ..sampling.problem import Problem

FINE_LEVELS = 4096  # rounding to these adds an MSE of 5e-9 of the span squared, so they stand for no rounding
USES = (1, 2, 4, 8, 16, 32)  # tried within the budget, beside the budget itself: in heavy noise, fewer do better
EXPONENTS = (2, 4, 8, 16, 32)
STEEPNESS = (1, 2, 4)  # of a step in the middle of the values, in slopes for each of their standard deviations
SMOOTHING = 0.1  # of a density that is measured on samples, in their standard deviations
CUBE_ROOT = 1 / 3  # a quantiser has the least MSE if its levels lie as densely as this power of its input's density
SQUARE_ROOT = 1 / 2  # which suits the cosines better, for the max and the median alike

Shapes: TypeAlias = Iterator[tuple[Codebook, str]]


@dataclass(frozen=True, eq=False)
class Lesson:
    """What rows of the prior teach about the levels of a fine `quantiser`.

    `rule` knows each level's share of the readings. `values` are those of the function, or the readings themselves
    where the function is on another scale, as a sum is.
    """

    problem: Problem
    quantiser: Problem
    rule: MeanPower
    values: np.ndarray
    budget: int | None

    @classmethod
    def of(cls, conditions: Conditions, rows: np.ndarray, budget: int | None) -> "Lesson":
        problem = conditions.problem
        quantiser = problem if problem.discrete else problem.replace(q=FINE_LEVELS)
        counts = np.bincount(quantiser.quantize(rows).ravel(), minlength=quantiser.q)
        values = problem.evaluate(rows)
        if not ((rows.min(axis=1) <= values) & (values <= rows.max(axis=1))).all():
            values = rows.ravel()
        return cls(problem, quantiser, power_rule(conditions.channel.power, counts / counts.sum()), values, budget)

    @property
    def uses(self) -> list[int]:
        """The numbers of channel uses to try. q points need no more than q − 1 real dimensions."""
        most = min(self.budget or USES[-1], USES[-1], max(self.quantiser.q // 2, 1))
        return [uses for uses in USES if uses < most] + [most]

    @property
    def position(self) -> np.ndarray:
        """Of each level, from 0 at the least reading that was seen to 1 at the greatest, and constant outside."""
        levels = self.quantiser.levels
        seen = levels[self.rule.shares > 0]
        return ((levels - seen[0]) / (np.ptp(seen) or 1)).clip(0, 1)

    def warped(self, root: float) -> np.ndarray:
        """The levels' places from 0 to 1 on an axis that is stretched by this `root` of the values' density."""
        places = self.quantiser.quantize(self.values)
        density = np.bincount(places, minlength=self.quantiser.q).astype(float)
        weights = gaussian_filter1d(density, max(SMOOTHING * places.std(), 0.1)) ** root
        return (np.cumsum(weights) - weights / 2) / weights.sum()

    def sending(self, axes: np.ndarray) -> Codebook:
        """The encoder with these real `axes` `(levels, dimensions)`, two to a channel use, and centred."""
        axes = np.pad(axes.astype(float), ((0, 0), (0, axes.shape[1] % 2)))
        return Codebook(self.quantiser, self.rule.fitted(axes[:, ::2] + 1j * axes[:, 1::2]))


def curves(lesson: Lesson) -> Shapes:
    """Analog, on one axis: a line, powers, a logarithm and steps, where `analog` has not tried those that suit."""
    function, u = lesson.problem.function, lesson.position[:, None]
    if function in ("sum", "mean", "max", "min"):
        return
    yield lesson.sending(u), "φ = identity"
    middle, spread = np.median(lesson.values), lesson.values.std() or 1
    for slope in STEEPNESS:
        step = np.tanh(slope * (lesson.quantiser.levels[:, None] - middle) / (2 * spread))
        yield lesson.sending(step), f"φ = step of slope {slope}"
    if function == "median":
        return
    for exponent in EXPONENTS:
        for name, base in {"": u, " from the top": 1 - u, " from the middle": abs(2 * u - 1)}.items():
            yield lesson.sending(base**exponent), f"φ = power {exponent}{name}"
    yield lesson.sending(np.log(u + 1 / FINE_LEVELS)), "φ = log"


def moments(lesson: Lesson) -> Shapes:
    """Axis j carries the polynomial of degree j. They are orthonormal under the readings."""
    shares, u = lesson.rule.shares, lesson.position
    polynomials = np.ones((len(u), 1))
    for _ in range(min(2 * lesson.uses[-1], int(np.count_nonzero(shares)) - 1)):
        higher = u * polynomials[:, -1]
        for _ in range(2):  # Gram–Schmidt, twice for the sake of rounding
            higher = higher - polynomials @ ((shares * higher) @ polynomials)
        polynomials = np.column_stack([polynomials, higher / np.sqrt(shares @ higher**2)])
    for degree in sorted({min(2 * uses, polynomials.shape[1] - 1) for uses in lesson.uses} - {0}):
        yield lesson.sending(polynomials[:, 1 : degree + 1]), f"up to degree {degree}"


def cosines(lesson: Lesson) -> Shapes:
    """Axis j carries cos(jπu)/√j, where u is the reading's place on an axis that is stretched where the values lie."""
    u = lesson.warped(SQUARE_ROOT)[:, None]
    for uses in lesson.uses:
        orders = np.arange(1, 2 * uses + 1)
        yield lesson.sending(np.cos(np.pi * u * orders) / np.sqrt(orders)), f"{2 * uses} cosines"


def placed_levels(lesson: Lesson) -> Shapes:
    """TBMA with a level on each axis. One more level, the commonest, is silent."""
    u = lesson.warped(CUBE_ROOT)
    for uses in lesson.uses:
        count = 2 * uses + 1
        coarse = np.minimum((u * count).astype(int), count - 1)
        if lesson.quantiser.q <= count:
            count, coarse = lesson.quantiser.q, np.arange(lesson.quantiser.q)
        silent = np.bincount(coarse, lesson.rule.shares).argmax()
        yield lesson.sending(np.delete(np.eye(count), silent, axis=1)[coarse]), f"{count} placed levels"
