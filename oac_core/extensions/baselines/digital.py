"""The published digital schemes that the paper compares itself with, and guessing.

A scheme is a function of the problem and of training rows `(n, K)`. It returns a `Link`, or one for each setting that
is worth trying, or none if it cannot compute the function. Encoders and decoders are partial functions rather than
closures, so that an `Aggregator` can be pickled.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...mac.encoders import Codebook
from ...mac.inputs import batch_rows
from ...modulation import MAX_ORTHOGONAL, orthogonal
from ...sampling.problem import Problem, present_readings
from .link import BaselineLink, Link

COARSER_LEVELS = (256, 81, 64, 36, 27, 16, 9, 4, 2)  # Squares suit SumComp, and powers of 3 suit balanced numerals.
BASES = (3, 5, 7, 9)  # Balanced numerals need an odd base.
TBMA_LEVELS = 256  # This limit holds for continuous readings, since each level costs a channel use.
MAX_TBMA_NODES = 50_000  # Its receiver evaluates the function on K readings, for each trial and SNR.
TIE_BREAK = 1e-9  # This small weight lets TBMA's unrounded counts decide only if all of them round to 0.


def guess(problem: Problem, rows: np.ndarray) -> Link:
    """Ignore the channel, and output the function's mean."""
    silence = Codebook(problem, np.zeros((problem.q, 0), complex))
    return Link(silence, _one_class, calibrate=True)


def _one_class(received: np.ndarray) -> np.ndarray:
    return np.zeros(len(received))


def obda(problem: Problem, rows: np.ndarray) -> Link:
    """One-bit digital aggregation (Zhu and co-authors, 2020).

    Each node sends by BPSK whether its reading lies above mid-span, and the receiver takes the sign of the sum.
    """
    middle = sum(problem.span) / 2
    return Link(partial(_signs, middle), _is_positive, calibrate=True)


def _signs(middle: float, readings: np.ndarray) -> np.ndarray:
    return np.where(readings >= middle, 1.0, -1.0)


def _is_positive(received: np.ndarray) -> np.ndarray:
    return received.real > 0


def fsk_majority_vote(problem: Problem, rows: np.ndarray) -> Link:
    """FSK majority vote (Şahin and co-authors, 2021): each sign has a channel use, and the greater energy wins."""
    middle = sum(problem.span) / 2
    return Link(partial(_votes, middle), _second_has_more_energy, calibrate=True, inverts_channel=False)


def _votes(middle: float, readings: np.ndarray) -> np.ndarray:
    return np.stack([readings < middle, readings >= middle], axis=-1)


def _second_has_more_energy(received: np.ndarray) -> np.ndarray:
    return np.abs(received[:, 1]) > np.abs(received[:, 0])


def sumcomp(problem: Problem, rows: np.ndarray) -> Iterator[Link]:
    """SumComp (Razavikia, da Silva Júnior and Fischione, arXiv:2310.20504).

    Level s is sent as the point (s mod L, ⌊s/L⌋) of a square grid, and the receiver rounds each axis of the sum.
    """
    for coarse in _even_resolutions(problem):
        side = math.isqrt(coarse.q - 1) + 1
        high_digits, low_digits = np.divmod(np.arange(coarse.q), side)
        grid = low_digits + 1j * high_digits
        centre = grid[coarse.quantize(present_readings(rows))].mean()
        encode = Codebook(coarse, (grid - centre)[:, None])
        decode = partial(_read_grid, coarse, side, centre)
        yield Link(encode, decode, f"q={coarse.q}")


def _read_grid(problem: Problem, side: int, centre: complex, received: np.ndarray) -> np.ndarray:
    """Decode Σ s = â + L·b̂, where â and b̂ are the rounded coordinates of the sum."""
    total = received[:, 0] + problem.K * centre
    largest = problem.K * (side - 1)
    a = np.rint(total.real).clip(0, largest)
    b = np.rint(total.imag).clip(0, largest)
    return _from_index_sum(problem, a + side * b)


def balanced_numerals(problem: Problem, rows: np.ndarray, coherence: tuple[bool, ...] = (True,)) -> Iterator[Link]:
    """Balanced numerals (Şahin and Yang, arXiv:2209.11004).

    The level is written in an odd base with signed digits. Each place and non-zero numeral has a channel use, on which
    the receiver counts the nodes. Each entry of `coherence` gives settings. If it is False, the nodes do not invert
    their channels, and the count is estimated from the received energy, as published (Şahin, arXiv:2210.07012).
    """
    for coarse, base, coherent in itertools.product(_even_resolutions(problem), BASES, coherence):
        half = base // 2
        places = _place_values(base, coarse.q)
        signed_levels = np.arange(coarse.q) - coarse.q // 2
        shifted_levels = signed_levels + half * places.sum()  # Adding `half` to every digit makes it an ordinary one.
        digits = shifted_levels[:, None] // places % base - half
        numerals = np.delete(np.arange(-half, half + 1), half)  # A node is silent for a digit of 0.
        votes = (digits[:, :, None] == numerals).reshape(coarse.q, -1)
        weights = np.outer(places, numerals).ravel()
        encode = Codebook(coarse, votes.astype(complex))
        decode = partial(_count_votes, coarse, weights, coherent)
        setting = f"q={coarse.q}, base {base}"
        if not coherent:
            setting += ", from energies"
        is_at_edge = base == BASES[-1] and base < coarse.q
        yield BaselineLink(encode, decode, setting, inverts_channel=coherent, is_at_edge=is_at_edge)


def _place_values(base: int, q: int) -> np.ndarray:
    """Return 1, base, base², … for the fewest digits that can tell q levels apart."""
    digits = 1
    while base**digits < q:
        digits += 1
    return base ** np.arange(digits)


def _count_votes(
    problem: Problem, weights: np.ndarray, coherent: bool, received: np.ndarray, sigma: float = 0
) -> np.ndarray:
    """Decode Σ s = K·⌊q/2⌋ + Σ votes·weights, where a channel use's weight is its numeral times its place value."""
    if coherent:
        votes = np.rint(received.real)
        votes = votes.clip(0, problem.K)
    else:
        votes = np.abs(received) ** 2 - sigma**2  # With random phases, E|y|² = votes + σ².
    index_sum = votes @ weights + problem.K * (problem.q // 2)
    return _from_index_sum(problem, index_sum)


def tbma(problem: Problem, rows: np.ndarray, budget: int | None = None) -> Iterator[Link]:
    """Type-based multiple access (Mergen and Tong, 2006).

    Each level has a channel use, so the sum is the histogram. The receiver rounds it, and applies the function.
    """
    if problem.K > MAX_TBMA_NODES:
        raise ValueError(f"K={problem.K:,} is past the limit of {MAX_TBMA_NODES:,} nodes for 'tbma': leave it out")
    max_levels = MAX_ORTHOGONAL if problem.discrete else TBMA_LEVELS
    for coarse in _resolutions(problem, also=budget):
        if coarse.q <= max_levels:
            encode = Codebook(coarse, orthogonal(coarse.q))
            link = partial(BaselineLink, encode, is_at_edge=coarse.q == max_levels < problem.q)
            yield link(partial(_read_counts, coarse), f"q={coarse.q}")
            yield link(partial(_read_rescaled_counts, coarse), f"q={coarse.q}, counts rescaled to K")


def _read_counts(problem: Problem, received: np.ndarray) -> np.ndarray:
    """Return the function's value on the histogram that is nearest to the received counts."""
    values = []
    step = batch_rows(problem.K)
    for start in range(0, len(received), step):
        histograms = nearest_histograms(received[start : start + step].real, problem.K)
        rows, levels = np.nonzero(histograms)
        readings = np.repeat(problem.levels[levels], histograms[rows, levels])
        values.append(problem.evaluate(readings.reshape(-1, problem.K)))
    return np.concatenate(values)


def _read_rescaled_counts(problem: Problem, received: np.ndarray) -> np.ndarray:
    """Like `_read_counts`, but the nodes that are missing are spread over the levels in proportion to their counts."""
    amplitudes = received.real.clip(0)
    counts = np.rint(amplitudes) + TIE_BREAK * amplitudes
    totals = counts.sum(axis=1, keepdims=True)
    scales = problem.K / np.where(totals > 0, totals, 1)
    return _read_counts(problem, counts * scales)


def nearest_histograms(counts: np.ndarray, K: int) -> np.ndarray:
    """Return the histograms h of K nodes with the least ‖h − counts‖, `(rows, q)`.

    The projection on the simplex is max(counts − θ, 0), for the θ that makes it add up to K. It is rounded down, and
    the remaining nodes go to the levels with the largest remainders.
    """
    counts = np.maximum(counts - counts.max(axis=1, keepdims=True), -K - 1)  # Heavy noise must not swamp K.
    descending = -np.sort(-counts, axis=1)
    occupied_levels = np.arange(1, counts.shape[1] + 1)
    candidates = (descending.cumsum(axis=1) - K) / occupied_levels
    theta = candidates.max(axis=1, keepdims=True)
    histograms = np.maximum(counts - theta, 0).astype(np.intp)

    remaining = K - histograms.sum(axis=1, keepdims=True)
    remainders = counts - histograms
    ascending = np.sort(remainders, axis=1)
    cutoff = np.take_along_axis(ascending, -np.maximum(remaining, 1), axis=1)
    above = remainders > cutoff
    tied = remainders == cutoff
    left_for_tied = remaining - above.sum(axis=1, keepdims=True)
    first_of_tied = tied & (tied.cumsum(axis=1) <= left_for_tied)
    return histograms + above + first_of_tied


def _resolutions(problem: Problem, also: int | None = None) -> list[Problem]:
    """Return the problem's own quantiser, and then coarser ones, which do better in heavy noise."""
    if problem.discrete:
        return [problem]
    sizes = set(COARSER_LEVELS)
    if also:
        sizes.add(also)
    coarser = [problem.replace(q=q) for q in sorted(sizes, reverse=True) if 1 < q < problem.q]
    return [problem, *coarser]


def _even_resolutions(problem: Problem) -> list[Problem]:
    """Return the `_resolutions` on which the sum of the levels' indices gives the function's value, if any."""
    if not problem.discrete:
        problem = problem.replace(span=problem.span)  # This drops any placed levels.
    if problem.function in ("sum", "mean") and problem._evenly_spaced:
        return _resolutions(problem)
    return []


def _from_index_sum(problem: Problem, index_sum: np.ndarray) -> np.ndarray:
    """Return the sum or the mean of the levels, given the sum of their indices."""
    low, high = problem.levels[0], problem.levels[-1]
    step = (high - low) / (problem.q - 1)
    index_sum = index_sum.clip(0, problem.K * (problem.q - 1))
    total = problem.K * low + step * index_sum
    if problem.function == "mean":
        return total / problem.K
    return total
