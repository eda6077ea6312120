"""Analog computation (Goldenbaum and co-authors, 2013), for nomographic functions g(s) = ψ(Σ_k φ(s_k)).

Each node sends φ(s) − c without quantising, where the constant c saves energy. The receiver adds K·c back to the real
part of the sum, and applies ψ:

- The sum and the mean have φ(s) = s, and ψ(t) = t or t/K.
- The product and the geometric mean have φ(s) = log s, and ψ(t) = exp(t) or exp(t/K).
- The max has φ = u^a, where u runs from 0 to 1 over the readings, and ψ(t) = (t/n)^(1/a), which tends to max u as a
  grows.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ...sampling.functions import Function
from ...sampling.problem import Problem, present_readings
from .link import BaselineLink, Link

# Log 0 would take infinite energy, so readings are raised to one of these fractions of the top of the span.
LOG_FLOORS = (1e-12, 1e-3, 1e-2, 0.1, 0.3, 0.5, 0.7)

# A higher exponent comes closer to the max, but amplifies the noise more. The best one is a small multiple of 1/σ_u,
# where σ_u is the standard deviation of max u. That is about K for uniform readings.
LOW_EXPONENTS = (1, 2, 4, 6, 8, 12, 16, 24, 32, 64)  # Above these, the exponents double.
EXPONENT_RANGE = (1 / 16, 32)  # These multiples of 1/σ_u cover SNRs from far below 0 dB to far above 60 dB.
MAX_EXPONENT = 2**40  # This bounds the grid if the max is practically constant.
SATURATION = 1e100  # A reading far above the training rows saturates here, before its energy could overflow.
TIED_NODES = (1, 1.25, 1.5, 2)  # With √K and K, these are choices of n, the effective number of nodes at the max.

# A root amplifies noise near 0, so the estimate is clipped between two quantiles of the function's value. Heavy noise
# needs a high floor, up to the median, which is the floor of a receiver that learns nothing from the sum.
FLOOR_QUANTILES = (0.002, 0.02, 0.1, 0.3, 0.5)
CEILING_QUANTILE = 0.998


def analog(problem: Problem, rows: np.ndarray, power: str = "mean") -> Iterator[Link]:
    """Yield a link for each φ and ψ that suit the function."""
    K = problem.K
    low, high = problem.span
    # The mean of φ over these readings is the c of least mean energy, or of least peak energy.
    centring_readings = present_readings(rows)
    if power == "peak":
        centring_readings = np.array(problem.span)
    is_average = problem.function in ("mean", "geometric_mean")
    divisor = K if is_average else 1

    if problem.function in ("sum", "mean"):
        centre = centring_readings.mean()
        encode = partial(_shifted, np.asarray, centre)
        decode = partial(_linear, K * centre, divisor)
        yield Link(encode, decode, "φ = identity")
    elif problem.function in ("product", "geometric_mean") and low >= 0 and high > 0:
        max_log = K / divisor * math.log(high)
        floors = {max(low, high * fraction) for fraction in LOG_FLOORS}
        for floor in sorted(floors):
            phi = partial(_logarithm, floor)
            centre = phi(centring_readings).mean()
            encode = partial(_shifted, phi, centre)
            decode = partial(_exponential, K * centre, divisor, max_log)
            yield BaselineLink(encode, decode, "φ = log", is_at_edge=floor == high * LOG_FLOORS[-1])
    elif problem.function in ("max", "min") and high > low:
        yield from _power_links(problem, rows, centring_readings, power)


def _power_links(problem: Problem, rows: np.ndarray, centring_readings: np.ndarray, power: str) -> Iterator[Link]:
    """Yield the links for the max, or for the min, which is the max when the span is read backwards."""
    K = problem.K
    sign = 1 if problem.function == "max" else -1
    values = problem.evaluate(rows)
    floors = sign * np.quantile(sign * values, FLOOR_QUANTILES)
    ceiling = sign * np.quantile(sign * values, CEILING_QUANTILE)
    # A high power would vanish on readings that stay well inside the span, so u reaches 1 at the most extreme of them.
    start, span_end = problem.span[::sign]
    end = sign * np.max(sign * values)
    if sign * end <= sign * start:
        end = span_end
    saturation = 1 if power == "peak" else SATURATION

    exponents = _exponents(K, values.std() / abs(end - start))
    for exponent in exponents:
        ends = (start, span_end if exponent == 1 else end)
        phi = partial(_power, ends, exponent, saturation)
        centre = phi(centring_readings).mean()
        encode = partial(_shifted, phi, centre)
        root = partial(_root, ends, exponent, K * centre)
        for tied in sorted({*TIED_NODES, K**0.5, K}):
            for quantile, floor in zip(FLOOR_QUANTILES, floors, strict=True):
                setting = f"φ = power {exponent}, sum divided by {tied:.3g}"
                if quantile > FLOOR_QUANTILES[0]:
                    setting += f", {quantile:.0%} of values cut off"
                decode = partial(root, tied, sorted([floor, ceiling]))
                yield BaselineLink(encode, decode, setting, relies_on_prior=True, is_at_edge=exponent == exponents[-1])
        if exponent == 1:  # If the nodes agree, their mean is exact, and clipping inside the span would set a floor.
            yield Link(encode, partial(root, K, problem.span), f"φ = power 1, sum divided by {K:.3g}")


def _exponents(K: int, spread: float) -> list[int]:
    """Return the exponents to try, if max u has the standard deviation `spread`. The exponent 1 suits a consensus."""
    typical = min(1 / spread, MAX_EXPONENT) if spread else 1
    lowest = EXPONENT_RANGE[0] * min(typical, K)
    highest = EXPONENT_RANGE[1] * max(typical, K)
    grid = list(LOW_EXPONENTS)
    while 2 * grid[-1] <= highest:
        grid.append(2 * grid[-1])
    return [exponent for exponent in grid if exponent == 1 or exponent >= lowest]


def _shifted(phi: Function, centre: float, readings: np.ndarray) -> np.ndarray:
    return phi(readings) - centre


def _linear(offset: float, divisor: int, received: np.ndarray) -> np.ndarray:
    return (received.real + offset) / divisor


def _logarithm(floor: float, readings: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(readings, floor))


def _exponential(offset: float, divisor: int, max_log: float, received: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(_linear(offset, divisor, received), max_log))


def _power(ends: tuple[float, ...], exponent: float, saturation: float, readings: np.ndarray) -> np.ndarray:
    start, end = ends
    u = (readings - start) / (end - start)
    return u.clip(0, saturation ** (1 / exponent)) ** exponent


def _root(
    ends: tuple[float, ...], exponent: float, offset: float, tied: float, limits: Sequence[float], received: np.ndarray
) -> np.ndarray:
    start, end = ends
    total = np.maximum(received.real + offset, 0)
    u = (total / tied) ** (1 / exponent)
    return (start + (end - start) * u).clip(*limits)
