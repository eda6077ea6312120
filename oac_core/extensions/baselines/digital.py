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
from ...sampling.problem import Problem
from .link import Link

BASES = (3, 5, 7, 9)
TBMA_LEVELS = 256  # This limit holds for continuous readings, since each level costs a channel use.
MAX_TBMA_NODES = 50_000  # Its receiver evaluates the function on K readings, for each trial and SNR.


def guess(problem: Problem, rows: np.ndarray) -> Link:
    """Ignore the channel, and output the function's mean."""
    return Link(Codebook(problem, np.zeros((problem.q, 0), complex)), _one_class, calibrate=True)


def _one_class(received: np.ndarray) -> np.ndarray:
    return np.zeros(len(received))


def obda(problem: Problem, rows: np.ndarray) -> Link:
    """One-bit digital aggregation (Zhu and co-authors, 2020).

    Each node sends by BPSK whether its reading lies above mid-span, and the receiver takes the sign of the sum.
    """
    return Link(partial(_signs, sum(problem.span) / 2), _is_positive, calibrate=True)


def _signs(middle: float, readings: np.ndarray) -> np.ndarray:
    return np.where(readings >= middle, 1.0, -1.0)


def _is_positive(received: np.ndarray) -> np.ndarray:
    return received.real > 0


def fsk_majority_vote(problem: Problem, rows: np.ndarray) -> Link:
    """FSK majority vote (Şahin and co-authors, 2021): each sign has a channel use, and the greater energy wins."""
    return Link(partial(_votes, sum(problem.span) / 2), _second_has_more_energy, calibrate=True, inverts_channel=False)


def _votes(middle: float, readings: np.ndarray) -> np.ndarray:
    return np.stack([readings < middle, readings >= middle], axis=-1)


def _second_has_more_energy(received: np.ndarray) -> np.ndarray:
    return np.abs(received[:, 1]) > np.abs(received[:, 0])


def sumcomp(problem: Problem, rows: np.ndarray) -> Iterator[Link]:
    """SumComp (Razavikia, da Silva Júnior and Fischione, arXiv:2310.20504).

    Level s is sent as the point (s mod L, ⌊s/L⌋) of a square grid, and the receiver rounds each axis of the sum.
    """
    for coarse in _resolutions(problem) if _is_linear_in_indices(problem) else []:
        side = math.isqrt(coarse.q - 1) + 1
        high_digits, low_digits = np.divmod(np.arange(coarse.q), side)
        grid = low_digits + 1j * high_digits
        centre = grid[coarse.quantize(rows)].mean()
        decode = partial(_read_grid, coarse, side, centre)
        yield Link(Codebook(coarse, (grid - centre)[:, None]), decode, f"q={coarse.q}")


def _read_grid(problem: Problem, side: int, centre: complex, received: np.ndarray) -> np.ndarray:
    """Decode Σ s = â + L·b̂, where â and b̂ are the rounded coordinates of the sum."""
    total = received[:, 0] + problem.K * centre
    a, b = (np.rint(axis).clip(0, problem.K * (side - 1)) for axis in (total.real, total.imag))
    return _from_index_sum(problem, a + side * b)


def balanced_numerals(problem: Problem, rows: np.ndarray, coherent: bool = True) -> Iterator[Link]:
    """Balanced numerals (Şahin and Yang, arXiv:2209.11004).

    The level is written in an odd base with signed digits. Each place and non-zero numeral has a channel use, on which
    the receiver counts the nodes. If they are not `coherent`, they do not invert their channels, and the count is
    estimated from the received energy, as published (Şahin, arXiv:2210.07012).
    """
    for coarse, base in itertools.product(_resolutions(problem) if _is_linear_in_indices(problem) else [], BASES):
        half = base // 2
        places = base ** np.arange(next(n for n in itertools.count(1) if base**n >= coarse.q))
        # Adding `half` to every digit makes it an ordinary one.
        digits = (np.arange(coarse.q)[:, None] - coarse.q // 2 + half * places.sum()) // places % base - half
        numerals = np.delete(np.arange(-half, half + 1), half)  # A node is silent for a digit of 0.
        votes = (digits[:, :, None] == numerals).reshape(coarse.q, -1)
        decode = partial(_count_votes, coarse, np.outer(places, numerals).ravel(), coherent)
        yield Link(
            Codebook(coarse, votes.astype(complex)), decode, f"q={coarse.q}, base {base}", inverts_channel=coherent
        )


def _count_votes(
    problem: Problem, weights: np.ndarray, coherent: bool, received: np.ndarray, sigma: float = 0
) -> np.ndarray:
    """Decode Σ s = K·⌊q/2⌋ + Σ votes·weights, where a channel use's weight is its numeral times its place value."""
    # With random phases, E|y|² = votes + σ².
    votes = np.rint(received.real).clip(0, problem.K) if coherent else np.abs(received) ** 2 - sigma**2
    return _from_index_sum(problem, votes @ weights + problem.K * (problem.q // 2))


def tbma(problem: Problem, rows: np.ndarray, budget: int | None = None) -> Iterator[Link]:
    """Type-based multiple access (Mergen and Tong, 2006).

    Each level has a channel use, so the sum is the histogram. The receiver rounds it, and applies the function.
    """
    if problem.K > MAX_TBMA_NODES:
        raise ValueError(f"K={problem.K:,} is past the limit of {MAX_TBMA_NODES:,} nodes for 'tbma': leave it out")
    for coarse in _resolutions(problem, also=budget):
        if coarse.q <= (MAX_ORTHOGONAL if problem.discrete else TBMA_LEVELS):
            encode = Codebook(coarse, orthogonal(coarse.q))
            yield Link(encode, partial(_read_counts, coarse), f"q={coarse.q}")
            yield Link(encode, partial(_read_rescaled_counts, coarse), f"q={coarse.q}, counts rescaled to K")


def _read_counts(problem: Problem, received: np.ndarray) -> np.ndarray:
    """Return the function's value on the histogram that is nearest to the received counts."""
    values, step = [], batch_rows(problem.K)
    for start in range(0, len(received), step):
        histograms = nearest_histograms(received[start : start + step].real, problem.K)
        rows, levels = np.nonzero(histograms)
        readings = np.repeat(problem.levels[levels], histograms[rows, levels])
        values.append(problem.evaluate(readings.reshape(-1, problem.K)))
    return np.concatenate(values)


def _read_rescaled_counts(problem: Problem, received: np.ndarray, *, tie_break: float = 1e-9) -> np.ndarray:
    """Like `_read_counts`, but the nodes that are missing are spread over the levels in proportion to their counts.

    The small weight `tie_break` lets the unrounded counts decide if all of them round to 0.
    """
    amplitudes = received.real.clip(0)
    counts = np.rint(amplitudes) + tie_break * amplitudes
    totals = counts.sum(axis=1, keepdims=True)
    return _read_counts(problem, counts * (problem.K / np.where(totals > 0, totals, 1)))


def nearest_histograms(counts: np.ndarray, K: int) -> np.ndarray:
    """Return the histograms h of K nodes with the least ‖h − counts‖, `(rows, q)`.

    The projection on the simplex is max(counts − θ, 0), for the θ that makes it add up to K. It is rounded down, and
    the remaining nodes go to the levels with the largest remainders.
    """
    counts = np.maximum(counts - counts.max(axis=1, keepdims=True), -K - 1)  # Heavy noise must not swamp K.
    descending = -np.sort(-counts, axis=1)
    theta = ((descending.cumsum(axis=1) - K) / np.arange(1, descending.shape[1] + 1)).max(axis=1, keepdims=True)
    histograms = np.maximum(counts - theta, 0).astype(np.intp)
    remaining = K - histograms.sum(axis=1, keepdims=True)
    remainders = counts - histograms
    cutoff = np.take_along_axis(np.sort(remainders, axis=1), -np.maximum(remaining, 1), axis=1)
    above, tied = remainders > cutoff, remainders == cutoff
    first_of_tied = tied & (tied.cumsum(axis=1) <= remaining - above.sum(axis=1, keepdims=True))
    return histograms + above + first_of_tied


def _resolutions(
    problem: Problem, also: int | None = None, *, coarser_levels: tuple[int, ...] = (256, 81, 64, 36, 27, 16, 9, 4)
) -> list[Problem]:
    """Return the problem's own quantiser, and then coarser ones, which do better in heavy noise.

    Among the `coarser_levels`, squares suit SumComp, and powers of 3 suit balanced numerals.
    """
    sizes = sorted({*coarser_levels, also or 0}, reverse=True)
    fewer = [] if problem.discrete else [q for q in sizes if 1 < q < problem.q]
    return [problem, *(problem.replace(q=q) for q in fewer)]


def _is_linear_in_indices(problem: Problem) -> bool:
    return problem.function in ("sum", "mean") and problem._evenly_spaced


def _from_index_sum(problem: Problem, index_sum: np.ndarray) -> np.ndarray:
    """Return the sum or the mean of the levels, given the sum of their indices."""
    first, step = problem.levels[0], (problem.levels[-1] - problem.levels[0]) / (problem.q - 1)
    total = problem.K * first + step * index_sum.clip(0, problem.K * (problem.q - 1))
    return total / problem.K if problem.function == "mean" else total
