"""Analog computation (Goldenbaum and co-authors, 2013): send φ(s), centred and unquantised, and invert the sum.

It serves the functions of the form g(s) = ψ(Σ_k φ(s_k)), exactly or in a limit.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..sampling.problem import Problem
from .links import BoundedLink, Link

LOG_FLOORS = (1e-12, 1e-3, 1e-2, 1e-1)  # as shares of the top of the span: log 0 would take infinite energy
EXPONENTS = (1, 2, 4, 6, 8, 12, 16, 24, 32, 64)  # a higher one is nearer to the max, and suffers more from noise
FEW_TIED = (1, 1.25, 1.5, 2)  # how many nodes count as sharing the max, when they disagree
# A root magnifies noise near 0, so the estimate is kept between quantiles of the value. Heavy noise wants a high floor.
FLOOR_QUANTILES, CEILING_QUANTILE = (0.002, 0.02, 0.1), 0.998


@dataclass(frozen=True)
class Identity:
    """φ(s) = s, and ψ(t) = t / divisor: the sum, or the mean."""

    divisor: int

    def phi(self, readings: np.ndarray) -> np.ndarray:
        return readings

    def psi(self, total: np.ndarray) -> np.ndarray:
        return total / self.divisor


@dataclass(frozen=True)
class Logarithm:
    """φ(s) = log s, and ψ(t) = exp(t / divisor): the product, or the geometric mean. Its log stays below `top`."""

    floor: float
    divisor: int
    top: float

    def phi(self, readings: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(readings, self.floor))

    def psi(self, total: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(total / self.divisor, self.top))


@dataclass(frozen=True)
class Power:
    """φ(u) = u^a, and ψ(t) = (t / tied)^(1/a), which tends to max u. From `start` to `end`, u runs from 0 to 1."""

    exponent: float
    tied: float
    start: float
    end: float
    limits: tuple[float, float]

    def phi(self, readings: np.ndarray) -> np.ndarray:
        return ((readings - self.start) / (self.end - self.start)).clip(0) ** self.exponent

    def psi(self, total: np.ndarray) -> np.ndarray:
        largest = (np.maximum(total, 0) / self.tied) ** (1 / self.exponent)
        return (self.start + (self.end - self.start) * largest).clip(*self.limits)


@dataclass(frozen=True)
class Centred:
    """Sends φ(s) − centre, which saves energy if the centre is well chosen. The receiver adds K·centre back."""

    shape: Identity | Logarithm | Power
    centre: float
    K: int

    def encode(self, readings: np.ndarray) -> np.ndarray:
        return self.shape.phi(readings) - self.centre

    def decode(self, received: np.ndarray) -> np.ndarray:
        return self.shape.psi(received.real + self.K * self.centre)


def analog(problem: Problem, rows: np.ndarray, power: str = "mean") -> Iterator[Link]:
    """A link for each φ that suits the function."""
    K, (low, high) = problem.K, problem.span
    centred = partial(_centred, problem, rows, power)
    if problem.function in ("sum", "mean"):
        link = centred(Identity(K if problem.function == "mean" else 1))
        yield Link(link.encode, link.decode, "φ = identity")
    elif problem.function in ("product", "geometric_mean") and low >= 0 and high > 0:
        divisor = 1 if problem.function == "product" else K
        for floor in sorted({max(low, high * share) for share in LOG_FLOORS}):
            link = centred(Logarithm(floor, divisor, K / divisor * math.log(high)))
            yield Link(link.encode, link.decode, "φ = log")
    elif problem.function in ("max", "min") and high > low:
        yield from _powers(problem, rows, power)


def _centred(problem: Problem, rows: np.ndarray, power: str, shape: Identity | Logarithm | Power) -> Centred:
    """The mean of φ gives the least mean energy, and the middle of its range the least peak."""
    return Centred(shape, shape.phi(np.array(problem.span) if power == "peak" else rows).mean(), problem.K)


def _powers(problem: Problem, rows: np.ndarray, power: str) -> Iterator[Link]:
    """For the max; and for the min, which is the max when the span is read backwards."""
    K, sign = problem.K, 1 if problem.function == "max" else -1
    start, end = problem.span[::sign]
    *floors, ceiling = sign * np.quantile(sign * problem.evaluate(rows), [*FLOOR_QUANTILES, CEILING_QUANTILE])
    for exponent in EXPONENTS:
        shape = Power(exponent, K, start, end, problem.span)
        plain = _centred(problem, rows, power, shape)
        encode = plain.encode  # one object, by which the links of one exponent are known to send the same
        for tied, (share, floor) in itertools.product(
            sorted({*FEW_TIED, K**0.5, K}), zip(FLOOR_QUANTILES, floors, strict=True)
        ):
            bounded = replace(shape, tied=tied, limits=(min(floor, ceiling), max(floor, ceiling)))
            setting = f"φ = power {exponent:g}, sum divided by {tied:.3g}"
            cut = f", {share:.0%} of values cut off" if share > FLOOR_QUANTILES[0] else ""
            yield BoundedLink(encode, replace(plain, shape=bounded).decode, setting + cut)
        if exponent == 1:  # when the nodes agree, their mean is exact, and any bound inside the span would set a floor
            yield Link(encode, plain.decode, f"φ = power 1, sum divided by {K:.3g}")
