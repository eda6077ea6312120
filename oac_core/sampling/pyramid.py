"""The sampled set Ω_p of the paper's Definition 1.

A symmetric function depends only on the histogram h of the readings, in which h_j counts the nodes at level j.
Ω_p holds the histograms whose counts are multiples of p and add up to K, as if the nodes formed K/p groups of p.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from ..checks import whole_number
from ..progress import progress_bar
from .problem import Problem, check_problem, divisors

MAX_HISTOGRAMS = 10_000_000
MAX_DENSE_ENTRIES = 200_000_000
MAX_EVALUATED_READINGS = 5_000_000_000
MAX_COUNT_DIGITS = 200_000  # computing a binomial coefficient of this length takes five seconds
EQUAL_VALUES = 1e-9  # two values count as equal if they differ by at most this fraction of the function's range
ROUNDING = 1e-14  # a difference below this fraction of the values' size, some 50 machine epsilons, is rounding error
NUMBERS_AT_ONCE = 2**19  # a block of this many numbers takes 4 MB


def count_histograms(q: int, K: int, p: int = 1) -> int:
    """Count the histograms in Ω_p without listing them: `|Ω_p| = C(K/p + q − 1, q − 1)`.

    Parameters
    ----------
    q : int
        The number of quantisation levels.
    K : int
        The number of nodes.
    p : int, default 1
        The sampling order.

    Returns
    -------
    int
        The exact count, which is 0 if p does not divide K. A count of more than 200,000 digits is refused.

    Examples
    --------
    >>> import oac_core as oac
    >>> [oac.count_histograms(8, 16, p) for p in (1, 2, 3, 16)]
    [245157, 6435, 0, 8]
    """
    q = whole_number("q", q)
    K = whole_number("K", K)
    p = whole_number("p", p)
    if K % p:
        return 0
    if _count_digits(q, K // p) > MAX_COUNT_DIGITS:
        raise ValueError(
            f"|Ω_p| for q={q}, K={K}, p={p} is past the limit of {MAX_COUNT_DIGITS:,} digits: "
            "take its logarithm with math.lgamma instead"
        )
    return math.comb(K // p + q - 1, q - 1)


def _count_digits(q: int, groups: int) -> float:
    """A close upper bound on log₁₀ C(n, k), the number of digits in the count of histograms.

    It is the entropy bound, ln C(n, k) ≤ k·ln(n/k) + (n − k)·ln(n/(n − k)).
    """
    n = groups + q - 1
    k = min(groups, q - 1)
    if k == 0:
        return 0.0
    share = k / n
    rest = 1.0  # the second term over k tends to this as the share tends to 0, to which it can underflow
    if share:
        rest = -(1 - share) * math.log1p(-share) / share
    return k * (math.log(n) - math.log(k) + rest) / math.log(10)


def histograms(q: int, K: int, p: int = 1) -> np.ndarray:
    """List Ω_p: the histograms h over q levels in which every h_j is a multiple of p, and Σ_j h_j = K.

    Parameters
    ----------
    q : int
        The number of quantisation levels.
    K : int
        The number of nodes.
    p : int, default 1
        The sampling order, which must divide K.

    Returns
    -------
    ndarray of int, of shape (n, q)
        One histogram in each row, from all nodes at the first level to all nodes at the last. More than 10 million
        histograms, or 200 million entries, are refused.

    Examples
    --------
    >>> import oac_core as oac
    >>> oac.histograms(3, 4, p=2).tolist()
    [[4, 0, 0], [2, 2, 0], [2, 0, 2], [0, 4, 0], [0, 2, 2], [0, 0, 4]]
    """
    problem = Problem("sum", q, K, p)  # this checks the sizes, and Ω_p is the same for every function
    limit = min(MAX_HISTOGRAMS, MAX_DENSE_ENTRIES // problem.q)
    if not _has_at_most(limit, problem.q, problem.K // problem.p):
        raise _too_many_histograms(problem, limit, f"{MAX_DENSE_ENTRIES:,} entries (n·q)")
    return Pyramid(problem.q, problem.K, problem.p).sparse(slice(None)).toarray()


def _has_at_most(limit: int, q: int, groups: int) -> bool:
    """Whether |Ω_p| ≤ `limit`, for K/p `groups`. As C(n, k) ≥ 2^k, a large binomial is never computed."""
    return min(q - 1, groups) <= limit.bit_length() and math.comb(groups + q - 1, q - 1) <= limit


def _too_many_histograms(problem: Problem, limit: int, other_limit: str) -> ValueError:
    """The error for an Ω_p of more than `limit` histograms. It gives their count, and the least p that would fit."""
    q = problem.q
    K = problem.K
    p = problem.p
    count = "more than 10^24"
    if _has_at_most(10**24, q, K // p):
        count = f"{count_histograms(q, K, p):,}"
    stated = f"{MAX_HISTOGRAMS:,} histograms"
    if limit < MAX_HISTOGRAMS:
        stated += f" and {other_limit}"
    fitting = [order for order in divisors(K) if _has_at_most(limit, q, K // order)]
    advice = "no p fits, so lower q or K"
    if fitting:
        advice = f"the least p that fits is p={fitting[0]}"
    return ValueError(f"q={q}, K={K}, p={p} gives {count} histograms, past the limit of {stated}: {advice}")


def _sorted_tuples(symbols: int, length: int) -> np.ndarray:
    """List every non-decreasing tuple over `range(symbols)` in lexicographic order, as an array `(n, length)`.

    This is `itertools.combinations_with_replacement`, vectorised so that it builds one column at a time.
    """
    tuples = np.zeros((1, 0), np.min_scalar_type(symbols))
    last = np.zeros(1, np.intp)
    for _ in range(length):
        # Each tuple is repeated once for every symbol that may follow it: from its last symbol to the greatest.
        choices = symbols - last
        last = np.arange(choices.sum()) - np.repeat(choices.cumsum() - symbols, choices)
        tuples = np.column_stack([np.repeat(tuples, choices, axis=0), last.astype(tuples.dtype)])
    return tuples


class Pyramid:
    """The histograms of Ω_p in a compact form: histogram i has `counts[i, j]` nodes at level `slots[i, j]`.

    Both arrays have shape `(n, min(q, K/p))`. With fewer groups than levels, there is a slot for each group, which
    holds that group's level. Otherwise there is a slot for each level. So q=1024 with two groups is as cheap per
    histogram as q=2 with 1024 groups.
    """

    def __init__(self, q: int, K: int, p: int) -> None:
        self.q = q
        self.K = K
        self.p = p
        groups = K // p
        if groups < q:
            self.slots = _sorted_tuples(q, groups)
            self.counts = np.broadcast_to(np.intp(p), self.slots.shape)
        else:
            # Stars and bars: the counts are the differences of a non-decreasing sequence of running totals.
            running_totals = _sorted_tuples(groups + 1, q - 1)[::-1].astype(np.min_scalar_type(K))
            zero, full = np.array([0, groups], running_totals.dtype)
            self.counts = np.diff(running_totals, prepend=zero, append=full) * p
            self.slots = np.broadcast_to(np.arange(q), self.counts.shape)

    @classmethod
    def of(cls, problem: Problem) -> Pyramid:
        """List Ω_p for `problem`. A set that is too large is refused before any memory is allocated."""
        check_problem(problem)
        limit = min(MAX_HISTOGRAMS, MAX_EVALUATED_READINGS // problem.K)
        if not _has_at_most(limit, problem.q, problem.K // problem.p):
            raise _too_many_histograms(problem, limit, f"{MAX_EVALUATED_READINGS:,} readings (n·K)")
        return cls(problem.q, problem.K, problem.p)

    @staticmethod
    def fits(problem: Problem, dimensions: int = 1) -> bool:
        """Whether Ω_p can be listed, together with its received points in this many real dimensions."""
        limit = min(MAX_HISTOGRAMS, MAX_EVALUATED_READINGS // problem.K, MAX_DENSE_ENTRIES // dimensions)
        return _has_at_most(limit, problem.q, problem.K // problem.p)

    def __len__(self) -> int:
        return len(self.slots)

    def parts(self, numbers_per_histogram: int) -> Iterator[slice]:
        """Split the rows into slices that are small enough to process in a few megabytes."""
        step = max(1, NUMBERS_AT_ONCE // numbers_per_histogram)
        for start in range(0, len(self.slots), step):
            yield slice(start, start + step)

    def check_dimensions(self, dimensions: int) -> None:
        """Raise an error if the received points in this many real dimensions would not fit in memory."""
        if len(self.slots) * dimensions > MAX_DENSE_ENTRIES:
            raise ValueError(
                f"{len(self.slots):,} histograms in {dimensions} real dimensions are past the limit of "
                f"{MAX_DENSE_ENTRIES:,} coordinates: use fewer channel uses or a larger p"
            )

    def sparse(self, rows: np.ndarray | slice) -> csr_array:
        """The chosen histograms as a sparse matrix of shape `(rows, q)`."""
        slots = self.slots[rows]
        counts = self.counts[rows]
        starts = np.arange(len(slots) + 1) * slots.shape[1]
        return csr_array((counts.astype(np.int64).ravel(), slots.flatten(), starts), shape=(len(slots), self.q))

    def node_levels(self, rows: np.ndarray | slice) -> np.ndarray:
        """The level index of each node in the chosen histograms, with shape `(rows, K)`."""
        slots = self.slots[rows]
        counts = self.counts[rows].astype(np.intp)
        return np.repeat(slots.ravel(), counts.ravel()).reshape(len(slots), self.K)

    def received(self, points: np.ndarray) -> np.ndarray:
        """The noiseless received points r(h) = Σ_j h_j x_j, `(n, dimensions)`, for `points` x, `(q, dimensions)`."""
        received = np.empty((len(self.slots), points.shape[1]), points.dtype)
        for rows in self.parts(self.slots.shape[1] * points.shape[1]):
            counts = self.counts[rows].astype(points.dtype)
            if self.slots.shape[1] == self.q:
                received[rows] = counts @ points
            else:  # every slot holds p nodes
                received[rows] = counts[0, 0] * points[self.slots[rows].T].sum(0)
        return received

    def values(self, problem: Problem) -> np.ndarray:
        """The function's value g(h) on every histogram, with shape `(n,)`."""
        values = np.empty(len(self.slots))
        with progress_bar("evaluating", len(self.slots), "histograms") as bar:
            for rows in self.parts(self.K):
                values[rows] = problem.evaluate(problem.levels[self.node_levels(rows)])
                bar.update(len(values[rows]))
        return values


def value_range(problem: Problem, values: np.ndarray) -> float:
    """The range max g − min g of `values`, or 0 if they differ only by rounding error."""
    size = np.abs(values).max()
    if callable(problem.function):
        # The variance of equal readings comes out as 1e-33, not 0. Only the function's size on other inputs
        # shows that this is rounding error.
        with np.errstate(all="ignore"):
            probes = problem.levels[problem.quantize(problem._probes())]
            elsewhere = np.abs(np.asarray(problem.function(probes), float))
        size = elsewhere[np.isfinite(elsewhere)].max(initial=size)
    spread = np.ptp(values)
    if spread > ROUNDING * size:
        return float(spread)
    return 0.0
