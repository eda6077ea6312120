"""Analog computation (Goldenbaum and co-authors, 2013): send φ(s), centred and unquantised, and invert the sum.

It serves the functions of the form g(s) = ψ(Σ_k φ(s_k)), exactly or in a limit.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..sampling.problem import Problem
from .links import BoundedLink, Link

LOG_FLOORS = (1e-12, 1e-3, 1e-2, 1e-1)  # as shares of the top of the span: log 0 would take infinite energy
EXPONENTS = (1, 2, 4, 6, 8, 12, 16, 24, 32, 64)  # a higher one is nearer to the max, and suffers more from noise
FEW_TIED = (1, 1.25, 1.5, 2)  # how many nodes count as sharing the max, when they disagree
PLAUSIBLE = (0.002, 0.998)  # the quantiles of the value between which a noisy root is kept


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


class Centred:
    """Sends φ(s) − c, where c is the mean of φ on `rows`, which saves energy. The receiver adds K·c back."""

    def __init__(self, shape: Identity | Logarithm | Power, rows: np.ndarray) -> None:
        self.shape, self.centre, self.K = shape, shape.phi(rows).mean(), rows.shape[1]

    def encode(self, readings: np.ndarray) -> np.ndarray:
        return self.shape.phi(readings) - self.centre

    def decode(self, received: np.ndarray) -> np.ndarray:
        return self.shape.psi(received.real + self.K * self.centre)


def analog(problem: Problem, rows: np.ndarray) -> Iterator[Link]:
    """A link for each φ that suits the function."""
    K, (low, high) = problem.K, problem.span

    def link(shape: Identity | Logarithm | Power, setting: str, kind: type[Link] = Link) -> Link:
        centred = Centred(shape, rows)
        return kind(centred.encode, centred.decode, setting)

    if problem.function in ("sum", "mean"):
        yield link(Identity(K if problem.function == "mean" else 1), "φ = identity")
    elif problem.function in ("product", "geometric_mean") and low >= 0 and high > 0:
        divisor = 1 if problem.function == "product" else K
        for floor in sorted({max(low, high * share) for share in LOG_FLOORS}):
            yield link(Logarithm(floor, divisor, K / divisor * math.log(high)), "φ = log")
    elif problem.function in ("max", "min") and high > low:
        start, end = (low, high) if problem.function == "max" else (high, low)
        least, most = np.quantile(problem.evaluate(rows), PLAUSIBLE)
        for exponent, tied in itertools.product(EXPONENTS, sorted({*FEW_TIED, K**0.5, K})):
            setting = f"φ = power {exponent:g}, sum divided by {tied:.3g}"
            yield link(Power(exponent, tied, start, end, (least, most)), setting, BoundedLink)
        # When the nodes agree, their mean is exact, and any bound inside the span would set a floor.
        yield link(Power(1, K, start, end, (low, high)), f"φ = power 1, sum divided by {K:.3g}")
