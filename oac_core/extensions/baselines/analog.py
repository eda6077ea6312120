"""Analog computation (Goldenbaum and co-authors, 2013), for nomographic functions g(s) = ψ(Σ_k φ(s_k)).

Each node sends φ(s) − c without quantising, where the constant c saves energy. The receiver adds K·c back to the real
part of the sum, and applies ψ:

- The sum and the mean have φ(s) = s, and ψ(t) = t or t/K.
- The product and the geometric mean have φ(s) = log s, and ψ(t) = exp(t) or exp(t/K).
- The max has φ = u^a, where u runs from 0 to 1 over the span, and ψ(t) = (t/n)^(1/a), which tends to max u as a grows.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ...sampling.functions import Function
from ...sampling.problem import Problem
from .link import ClippedLink, Link

LOG_FLOORS = (1e-12, 1e-3, 1e-2, 1e-1)  # These are fractions of the top of the span. Log 0 would take infinite energy.


def analog(problem: Problem, rows: np.ndarray, power: str = "mean") -> Iterator[Link]:
    """Yield a link for each φ and ψ that suit the function."""
    K, (low, high) = problem.K, problem.span
    # The mean of φ over these readings is the c of least mean energy, or of least peak energy.
    readings = np.array(problem.span) if power == "peak" else rows
    divisor = K if problem.function in ("mean", "geometric_mean") else 1
    if problem.function in ("sum", "mean"):
        encode, offset = _centre(np.asarray, readings, K)
        yield Link(encode, partial(_linear, offset, divisor), "φ = identity")
    elif problem.function in ("product", "geometric_mean") and low >= 0 and high > 0:
        for floor in sorted({max(low, high * fraction) for fraction in LOG_FLOORS}):
            encode, offset = _centre(partial(_logarithm, floor), readings, K)
            yield Link(encode, partial(_exponential, offset, divisor, K / divisor * math.log(high)), "φ = log")
    elif problem.function in ("max", "min") and high > low:
        yield from _power_links(problem, rows, readings)


def _power_links(
    problem: Problem,
    rows: np.ndarray,
    readings: np.ndarray,
    *,
    exponents: tuple[int, ...] = (1, 2, 4, 6, 8, 12, 16, 24, 32, 64),
    tied_nodes: tuple[float, ...] = (1, 1.25, 1.5, 2),
    floor_quantiles: tuple[float, ...] = (0.002, 0.02, 0.1),
    ceiling_quantile: float = 0.998,
) -> Iterator[Link]:
    """Yield the links for the max, or for the min, which is the max when the span is read backwards.

    The higher of the `exponents` come closer to the max, but amplify the noise more. `tied_nodes` are choices of n, the
    effective number of nodes that hold the max. A root amplifies noise near 0, so the estimate is clipped between one
    of the value's `floor_quantiles` and its `ceiling_quantile`. Heavy noise needs a high floor.
    """
    K, sign = problem.K, 1 if problem.function == "max" else -1
    ends = problem.span[::sign]
    *floors, ceiling = sign * np.quantile(sign * problem.evaluate(rows), [*floor_quantiles, ceiling_quantile])
    for exponent in exponents:
        encode, offset = _centre(partial(_power, ends, exponent), readings, K)
        root = partial(_root, ends, exponent, offset)
        choices = itertools.product(sorted({*tied_nodes, K**0.5, K}), zip(floor_quantiles, floors, strict=True))
        for tied, (quantile, floor) in choices:
            setting = f"φ = power {exponent:g}, sum divided by {tied:.3g}"
            setting += f", {quantile:.0%} of values cut off" if quantile > floor_quantiles[0] else ""
            yield ClippedLink(encode, partial(root, tied, sorted([floor, ceiling])), setting)
        if exponent == 1:  # If the nodes agree, their mean is exact, and clipping inside the span would set a floor.
            yield Link(encode, partial(root, K, problem.span), f"φ = power 1, sum divided by {K:.3g}")


def _centre(phi: Function, readings: np.ndarray, K: int) -> tuple[Function, float]:
    """Return the encoder φ(s) − c, where c is the mean of φ over `readings`, and the offset K·c of the sum."""
    centre = phi(readings).mean()
    return partial(_shifted, phi, centre), K * centre


def _shifted(phi: Function, centre: float, readings: np.ndarray) -> np.ndarray:
    return phi(readings) - centre


def _linear(offset: float, divisor: int, received: np.ndarray) -> np.ndarray:
    return (received.real + offset) / divisor


def _logarithm(floor: float, readings: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(readings, floor))


def _exponential(offset: float, divisor: int, max_log: float, received: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(_linear(offset, divisor, received), max_log))


def _power(ends: tuple[float, ...], exponent: float, readings: np.ndarray) -> np.ndarray:
    return ((readings - ends[0]) / (ends[1] - ends[0])).clip(0) ** exponent


def _root(
    ends: tuple[float, ...], exponent: float, offset: float, tied: float, limits: Sequence[float], received: np.ndarray
) -> np.ndarray:
    u = (np.maximum(received.real + offset, 0) / tied) ** (1 / exponent)
    return (ends[0] + (ends[1] - ends[0]) * u).clip(*limits)
