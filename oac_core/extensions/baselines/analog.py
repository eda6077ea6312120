"""Analog computation (Goldenbaum and co-authors, 2013), for nomographic functions g(s) = ψ(Σ_k φ(s_k)).

Each node sends φ(s) − c without quantising, where the constant c saves energy. The receiver adds K·c back to the real
part of the sum, and applies ψ:

- The sum and the mean have φ(s) = s, and ψ(t) = t or t/K.
- The product and the geometric mean have φ(s) = log s, and ψ(t) = exp(t) or exp(t/K).
- The max has φ = u^a, where u runs from 0 to 1 over the span, and ψ(t) = (t/n)^(1/a), which tends to max u as a grows.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ...sampling.functions import Function
from ...sampling.problem import Problem
from .link import ClippedLink, Link

LOG_FLOORS = (1e-12, 1e-3, 1e-2, 1e-1)  # These are fractions of the top of the span. Log 0 would take infinite energy.

EXPONENTS = (1, 2, 4, 6, 8, 12, 16, 24, 32, 64)  # The higher ones come closer to the max, but amplify the noise more.
TIED_NODES = (1, 1.25, 1.5, 2)  # With √K and K, these are choices of n, the effective number of nodes at the max.

# A root amplifies noise near 0, so the estimate is clipped between two quantiles of the function's value. Heavy noise
# needs a high floor.
FLOOR_QUANTILES = (0.002, 0.02, 0.1)
CEILING_QUANTILE = 0.998


def analog(problem: Problem, rows: np.ndarray, power: str = "mean") -> Iterator[Link]:
    """Yield a link for each φ and ψ that suit the function."""
    K = problem.K
    low, high = problem.span
    # The mean of φ over these readings is the c of least mean energy, or of least peak energy.
    readings = rows
    if power == "peak":
        readings = np.array(problem.span)
    is_average = problem.function in ("mean", "geometric_mean")
    divisor = K if is_average else 1

    if problem.function in ("sum", "mean"):
        centre = readings.mean()
        encode = partial(_shifted, np.asarray, centre)
        decode = partial(_linear, K * centre, divisor)
        yield Link(encode, decode, "φ = identity")
    elif problem.function in ("product", "geometric_mean") and low >= 0 and high > 0:
        max_log = K / divisor * math.log(high)
        floors = {max(low, high * fraction) for fraction in LOG_FLOORS}
        for floor in sorted(floors):
            phi = partial(_logarithm, floor)
            centre = phi(readings).mean()
            encode = partial(_shifted, phi, centre)
            decode = partial(_exponential, K * centre, divisor, max_log)
            yield Link(encode, decode, "φ = log")
    elif problem.function in ("max", "min") and high > low:
        yield from _power_links(problem, rows, readings)


def _power_links(problem: Problem, rows: np.ndarray, readings: np.ndarray) -> Iterator[Link]:
    """Yield the links for the max, or for the min, which is the max when the span is read backwards."""
    K = problem.K
    sign = 1 if problem.function == "max" else -1
    ends = problem.span[::sign]
    signed_values = sign * problem.evaluate(rows)
    floors = sign * np.quantile(signed_values, FLOOR_QUANTILES)
    ceiling = sign * np.quantile(signed_values, CEILING_QUANTILE)
    for exponent in EXPONENTS:
        phi = partial(_power, ends, exponent)
        centre = phi(readings).mean()
        encode = partial(_shifted, phi, centre)
        root = partial(_root, ends, exponent, K * centre)
        for tied in sorted({*TIED_NODES, K**0.5, K}):
            for quantile, floor in zip(FLOOR_QUANTILES, floors, strict=True):
                setting = f"φ = power {exponent:g}, sum divided by {tied:.3g}"
                if quantile > FLOOR_QUANTILES[0]:
                    setting += f", {quantile:.0%} of values cut off"
                limits = sorted([floor, ceiling])
                yield ClippedLink(encode, partial(root, tied, limits), setting)
        if exponent == 1:  # If the nodes agree, their mean is exact, and clipping inside the span would set a floor.
            yield Link(encode, partial(root, K, problem.span), f"φ = power 1, sum divided by {K:.3g}")


def _shifted(phi: Function, centre: float, readings: np.ndarray) -> np.ndarray:
    return phi(readings) - centre


def _linear(offset: float, divisor: int, received: np.ndarray) -> np.ndarray:
    return (received.real + offset) / divisor


def _logarithm(floor: float, readings: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(readings, floor))


def _exponential(offset: float, divisor: int, max_log: float, received: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(_linear(offset, divisor, received), max_log))


def _power(ends: tuple[float, ...], exponent: float, readings: np.ndarray) -> np.ndarray:
    start, end = ends
    u = (readings - start) / (end - start)
    return u.clip(0) ** exponent


def _root(
    ends: tuple[float, ...], exponent: float, offset: float, tied: float, limits: Sequence[float], received: np.ndarray
) -> np.ndarray:
    start, end = ends
    total = np.maximum(received.real + offset, 0)
    u = (total / tied) ** (1 / exponent)
    return (start + (end - start) * u).clip(*limits)
