"""Ω_p of Definition 1: the histograms over q levels whose entries are multiples of p and add up to K."""

import math
from collections.abc import Iterator
from decimal import Decimal

import numpy as np
from scipy.sparse import csr_array

from ..checks import whole_number
from ..progress import progress_bar
from .problem import MAX_DIVIDED, Problem, check_problem, check_sizes, divisors

MAX_HISTOGRAMS = 10_000_000
MAX_DENSE_ENTRIES = 200_000_000
MAX_EVALUATED_READINGS = 5_000_000_000
MAX_COUNT_DIGITS = 200_000  # a binomial of that length takes five seconds
NUMBERS_AT_ONCE = 2**19  # 4 MB
EQUAL_VALUES = 1e-9  # as a share of the function's range on Ω_p


def count_histograms(q: int, K: int, p: int = 1) -> int:
    """|Ω_p| = C(K/p + q − 1, q − 1), or 0 where p does not divide K.

    >>> [count_histograms(8, 16, p) for p in (1, 2, 3, 16)]
    [245157, 6435, 0, 8]
    """
    q, K, p = whole_number("q", q), whole_number("K", K), whole_number("p", p)
    if K % p:
        return 0
    if _count_digits(q, K // p) > MAX_COUNT_DIGITS:
        raise ValueError(
            f"|Ω_p| for q={q}, K={K}, p={p} is past the limit of {MAX_COUNT_DIGITS:,} digits: "
            "take its logarithm with math.lgamma instead"
        )
    return math.comb(K // p + q - 1, q - 1)


def _count_digits(q: int, groups: int) -> float:
    """Nearly the length of C(n, k), and no less: k·log(n/k) + (n − k)·log(n/(n − k)), by Stirling's formula."""
    n, k = groups + q - 1, min(groups, q - 1)
    if k > 4 * MAX_COUNT_DIGITS:  # C(n, k) ≥ 2^k, and k may not even fit in a float
        return math.inf
    share = k / n  # the second term tends to k as this tends to 0
    rest = -(1 - share) * math.log1p(-share) / share if share else 1
    return k * (math.log(n) - math.log(k or 1) + rest) / math.log(10)


def histograms(q: int, K: int, p: int = 1) -> np.ndarray:
    """Ω_p as an integer array `(n, q)`, from all nodes at the first level to all at the last.

    Refuses more than 10 million histograms, or 200 million entries.

    >>> histograms(3, 4, p=2).tolist()
    [[4, 0, 0], [2, 2, 0], [2, 0, 2], [0, 4, 0], [0, 2, 2], [0, 0, 4]]
    """
    q, K, p = check_sizes(q, K, p)
    check_count(q, K, p, per_histogram=q, most=MAX_DENSE_ENTRIES, of="entries (n·q)")
    return Pyramid(q, K, p).sparse(slice(None)).toarray()


def _has_at_most(limit: int, q: int, K: int, p: int) -> bool:
    """Whether |Ω_p| ≤ `limit`. C(n, k) ≥ 2^k settles it for the binomials that would take long."""
    return min(q - 1, K // p) <= limit.bit_length() and count_histograms(q, K, p) <= limit


def check_count(q: int, K: int, p: int, *, per_histogram: int, most: int, of: str) -> None:
    """Refuse an Ω_p that is too large, before anything is allocated."""
    limit = min(MAX_HISTOGRAMS, most // per_histogram)
    if _has_at_most(limit, q, K, p):
        return
    if _count_digits(q, K // p) > 1010:
        count = "more than 10^1000"
    else:
        exact = count_histograms(q, K, p)
        count = f"{exact:,}" if exact < 10**24 else f"{Decimal(exact):.2e}"
    stated = f"{MAX_HISTOGRAMS:,} histograms" + (f" and {most:,} {of}" if limit < MAX_HISTOGRAMS else "")
    if K > MAX_DIVIDED:
        advice = "lower K"
    elif least := next((order for order in divisors(K) if _has_at_most(limit, q, K, order)), None):
        advice = f"the least p that fits is p={least}"
    else:
        advice = "no p fits, so lower q or K"
    raise ValueError(f"q={q}, K={K}, p={p} gives {count} histograms, past the limit of {stated}: {advice}")


def _sorted_tuples(symbols: int, length: int) -> np.ndarray:
    """Every non-decreasing tuple over range(symbols), in lexicographic order."""
    tuples = np.zeros((1, 0), np.min_scalar_type(symbols))
    last = np.zeros(1, np.intp)
    for _ in range(length):
        choices = symbols - last
        last = np.arange(choices.sum()) - np.repeat(choices.cumsum() - symbols, choices)
        tuples = np.column_stack([np.repeat(tuples, choices, axis=0), last.astype(tuples.dtype)])
    return tuples


class Pyramid:
    """Ω_p, stored narrowly: histogram n has `counts[n, j]` nodes at level `slots[n, j]`.

    A row has min(q, K/p) slots, so q=1024 with K/p=2 is as cheap as q=2 with K=1024.
    """

    def __init__(self, q: int, K: int, p: int) -> None:
        self.q, self.K, self.p = q, K, p
        groups = K // p
        if groups < q:
            self.slots = _sorted_tuples(q, groups)
            self.counts = np.broadcast_to(np.intp(p), self.slots.shape)
        else:
            running_totals = _sorted_tuples(groups + 1, q - 1)[::-1].astype(np.min_scalar_type(K))
            zero, full = np.array([0, groups], running_totals.dtype)
            self.counts = np.diff(running_totals, prepend=zero, append=full) * p
            self.slots = np.broadcast_to(np.arange(q), self.counts.shape)

    @classmethod
    def of(cls, problem: Problem) -> "Pyramid":
        check_problem(problem)
        q, K, p = problem.q, problem.K, problem.p
        check_count(q, K, p, per_histogram=K, most=MAX_EVALUATED_READINGS, of="readings (n·K)")
        return cls(q, K, p)

    @staticmethod
    def fits(problem: Problem, dimensions: int = 1) -> bool:
        """Whether Ω_p is within the limits, with its sums in this many real dimensions."""
        limit = min(MAX_HISTOGRAMS, MAX_EVALUATED_READINGS // problem.K, MAX_DENSE_ENTRIES // dimensions)
        return _has_at_most(limit, problem.q, problem.K, problem.p)

    def __len__(self) -> int:
        return len(self.slots)

    def parts(self, numbers_per_histogram: int) -> Iterator[slice]:
        """All rows, in slices whose work fits in a few megabytes."""
        step = max(1, NUMBERS_AT_ONCE // numbers_per_histogram)
        return (slice(start, start + step) for start in range(0, len(self), step))

    def check_dimensions(self, dimensions: int) -> None:
        if len(self) * dimensions > MAX_DENSE_ENTRIES:
            raise ValueError(
                f"{len(self):,} histograms in {dimensions} real dimensions are past the limit of "
                f"{MAX_DENSE_ENTRIES:,} coordinates: use fewer channel uses or a larger p"
            )

    def sparse(self, rows: np.ndarray | slice) -> csr_array:
        """Some histograms as rows of length q."""
        slots, counts = self.slots[rows], self.counts[rows]
        starts = np.arange(len(slots) + 1) * slots.shape[1]
        return csr_array((counts.astype(np.int64).ravel(), slots.flatten(), starts), shape=(len(slots), self.q))

    def node_levels(self, rows: np.ndarray | slice) -> np.ndarray:
        """The level index of each node, `(rows, K)`."""
        slots = self.slots[rows]
        return np.repeat(slots.ravel(), self.counts[rows].astype(np.intp).ravel()).reshape(len(slots), self.K)

    def received(self, points: np.ndarray) -> np.ndarray:
        """r(h) = Σ_j h_j x_j for `points` of shape `(q, dimensions)`."""
        received = np.empty((len(self), points.shape[1]), points.dtype)
        for rows in self.parts(self.slots.shape[1] * points.shape[1]):
            counts = self.counts[rows].astype(points.dtype)
            if self.slots.shape[1] == self.q:
                received[rows] = counts @ points
            else:  # every slot holds p nodes
                received[rows] = counts[0, 0] * points[self.slots[rows].T].sum(0)
        return received

    def values(self, problem: Problem) -> np.ndarray:
        """g(h) for every histogram."""
        values = np.empty(len(self))
        with progress_bar("evaluating", len(self), "histograms") as bar:
            for rows in self.parts(self.K):
                values[rows] = problem.evaluate(problem.levels[self.node_levels(rows)])
                bar.update(len(values[rows]))
        return values


def value_range(problem: Problem, values: np.ndarray) -> float:
    """max g − min g, or 0 where the values differ by rounding alone."""
    size = np.abs(values).max()
    if callable(problem.function):
        # A variance under consensus is 1e-33, not 0: only its size elsewhere shows that to be rounding.
        with np.errstate(all="ignore"):
            probes = problem.levels[problem.quantize(problem._probes())]
            elsewhere = np.abs(np.asarray(problem.function(probes), float))
        size = elsewhere[np.isfinite(elsewhere)].max(initial=size)
    return float(np.ptp(values)) if np.ptp(values) > 1e-14 * size else 0.0
