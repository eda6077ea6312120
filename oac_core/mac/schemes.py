"""The schemes that the paper compares itself with.

A scheme is a function of the problem and of rows `(n, K)` to learn from. It returns a `Link`, or one for each
setting worth trying, or none where it cannot compute the function.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..sampling.functions import Function
from ..sampling.problem import Problem


@dataclass(frozen=True)
class Link:
    """One setting of a scheme, at any scale: `compare` gives every link the same energy per node.

    `encode` turns readings `(rows, K)` into symbols `(rows, K)`, or `(rows, K, channel_uses)`.
    `decode` turns their noisy sums, `(rows,)` or `(rows, channel_uses)`, into estimates `(rows,)`.
    With `calibrate`, `decode` gives a class 0, 1, ... instead, and each class outputs its best constant.
    Without `inverts_channel`, fading reaches the receiver as it is.
    """

    encode: Function
    decode: Function
    setting: str = ""
    calibrate: bool = False
    inverts_channel: bool = True


Scheme = Callable[[Problem, np.ndarray], Link | Iterable[Link]]


def guess(problem: Problem, rows: np.ndarray) -> Link:
    """Ignore the channel, and output the function's mean."""
    return Link(lambda s: np.zeros((*s.shape, 0)), lambda y: np.zeros(len(y), int), calibrate=True)


def analog(problem: Problem, rows: np.ndarray) -> Iterator[Link]:
    """Send φ(s), centred and unquantised, and invert it (Goldenbaum and co-authors, 2013)."""
    K, (low, high), values = problem.K, problem.span, problem.evaluate(rows)

    def link(phi: Function, inverse: Function, setting: str) -> Link:
        centre = phi(rows).mean()
        return Link(lambda s: phi(s) - centre, lambda y: inverse(y.real + K * centre), setting)

    def logarithm(floor: float, nodes: int) -> Link:
        top = nodes * math.log(high)
        return link(lambda s: np.log(np.maximum(s, floor)), lambda t: np.exp(np.minimum(t * nodes / K, top)), "φ = log")

    def power(exponent: float, tied: float, start: float, end: float) -> Link:
        def inverse(total: np.ndarray) -> np.ndarray:
            estimates = start + (end - start) * (np.maximum(total, 0) / tied) ** (1 / exponent)
            return estimates.clip(*plausible)

        setting = f"φ = power {exponent:g}, sum divided by {tied:.3g}"
        return link(lambda s: ((s - start) / (end - start)).clip(0) ** exponent, inverse, setting)

    plausible = np.quantile(values, [0.002, 0.998])
    if problem.function in ("sum", "mean"):
        yield link(lambda s: s, lambda total: total / (K if problem.function == "mean" else 1), "φ = identity")
    elif problem.function in ("product", "geometric_mean") and low >= 0 and high > 0:
        for floor in sorted({max(low, high * share) for share in (1e-12, 1e-3, 1e-2, 1e-1)}):
            yield logarithm(floor, K if problem.function == "product" else 1)
    elif problem.function in ("max", "min") and high > low:
        ends = (low, high) if problem.function == "max" else (high, low)
        for exponent, tied in itertools.product((1, 2, 4, 6, 8, 12, 16, 24, 32, 64), {1, 1.25, 1.5, 2, K**0.5, K}):
            yield power(exponent, tied, *ends)


def sumcomp(problem: Problem, rows: np.ndarray) -> Iterator[Link]:
    """Level s at (s mod L, ⌊s/L⌋), each axis rounded (Razavikia, da Silva Júnior, Fischione, arXiv:2310.20504)."""

    def link(coarse: Problem) -> Link:
        side = math.isqrt(coarse.q - 1) + 1
        grid = np.arange(coarse.q) % side + 1j * (np.arange(coarse.q) // side)
        centre = grid[coarse.quantize(rows)].mean()

        def decode(received: np.ndarray) -> np.ndarray:
            total = received + problem.K * centre
            a, b = (np.rint(axis).clip(0, problem.K * (side - 1)) for axis in (total.real, total.imag))
            return _from_index_sum(coarse, a + side * b)

        return Link(lambda s: grid[coarse.quantize(s)] - centre, decode, f"q={coarse.q}")

    return map(link, _resolutions(problem) if _adds_indices(problem) else [])


def obda(problem: Problem, rows: np.ndarray) -> Link:
    """The sign about mid-span by BPSK, and the sign of the sum (Zhu and co-authors, 2020)."""
    middle = sum(problem.span) / 2
    return Link(lambda s: np.where(s >= middle, 1.0, -1.0), lambda y: y.real > 0, calibrate=True)


def fsk_majority_vote(problem: Problem, rows: np.ndarray) -> Link:
    """One channel use for each sign; the one with more energy wins (Şahin and co-authors, 2021)."""
    middle = sum(problem.span) / 2
    return Link(
        lambda s: np.stack([s < middle, s >= middle], axis=-1),
        lambda y: np.abs(y[:, 1]) > np.abs(y[:, 0]),
        calibrate=True,
        inverts_channel=False,
    )


def tbma(problem: Problem, rows: np.ndarray) -> Iterator[Link]:
    """One channel use for each level; round the counts, then apply g (Mergen and Tong, 2006)."""

    def link(coarse: Problem, rescaled: bool) -> Link:
        def decode(received: np.ndarray) -> np.ndarray:
            counts = received.real.copy()
            if rescaled:  # silent nodes are then spread over the levels that were heard
                counts = np.rint(counts).clip(0) + 1e-9 * counts.clip(0)
                counts *= problem.K / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
            levels = np.empty((len(counts), problem.K), np.intp)
            for node in range(problem.K):  # greedy picks give the nearest histogram of exactly K nodes
                levels[:, node] = counts.argmax(axis=1)
                counts[np.arange(len(counts)), levels[:, node]] -= 1
            return problem.evaluate(coarse.levels[levels])

        setting = f"q={coarse.q}" + ", counts rescaled to K" * rescaled
        return Link(lambda s: coarse.quantize(s)[..., None] == np.arange(coarse.q), decode, setting)

    affordable = [coarse for coarse in _resolutions(problem) if coarse.q <= 256 or problem.discrete]
    return itertools.starmap(link, itertools.product(affordable, (False, True)))


def balanced_numerals(problem: Problem, rows: np.ndarray) -> Iterator[Link]:
    """Signed digits in an odd base, with votes counted on each (Şahin and Yang, arXiv:2209.11004)."""

    def link(coarse: Problem, base: int) -> Link:
        half, zero = base // 2, coarse.q // 2
        places = base ** np.arange(next(n for n in itertools.count(1) if base**n >= coarse.q))
        digits = (np.arange(coarse.q)[:, None] - zero + half * places.sum()) // places % base - half
        numerals = np.delete(np.arange(-half, half + 1), half)  # a zero digit is silence
        votes, worth = (digits[:, :, None] == numerals).reshape(coarse.q, -1), np.outer(places, numerals).ravel()

        def decode(received: np.ndarray) -> np.ndarray:
            return _from_index_sum(coarse, np.rint(received.real).clip(0, problem.K) @ worth + problem.K * zero)

        return Link(lambda s: votes[coarse.quantize(s)], decode, f"q={coarse.q}, base {base}")

    resolutions = _resolutions(problem) if _adds_indices(problem) else []
    return itertools.starmap(link, itertools.product(resolutions, (3, 5, 7, 9)))


def _resolutions(problem: Problem) -> list[Problem]:
    """The problem's own quantiser, then coarser ones, which do better in heavy noise."""
    fewer = [] if problem.discrete else [q for q in (256, 81, 64, 36, 27, 16, 9, 4) if q < problem.q]
    return [problem, *(problem.replace(q=q) for q in fewer)]


def _adds_indices(problem: Problem) -> bool:
    steps = np.diff(problem.levels)
    return problem.function in ("sum", "mean") and len(steps) > 0 and np.allclose(steps, steps[0], atol=0)


def _from_index_sum(problem: Problem, index_sum: np.ndarray) -> np.ndarray:
    first, second = problem.levels[:2]
    total = problem.K * first + (second - first) * index_sum.clip(0, problem.K * (problem.q - 1))
    return total / problem.K if problem.function == "mean" else total


SCHEMES: dict[str, Scheme] = {
    scheme.__name__: scheme  # type: ignore[misc]
    for scheme in (guess, analog, sumcomp, obda, fsk_majority_vote, tbma, balanced_numerals)
}
