"""The design problem's constraints: all of them, implicitly, and a growing pool of those that were tight."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..checks import positive_number
from ..sampling.problem import Problem
from ..sampling.pyramid import EQUAL_VALUES, Pyramid, value_range
from .pairs import ROUNDING, Tightest, tighter_neighbours, tightest_pairs

MAX_SDP_LEVELS = 64


class AllPairs:
    """Every pair of Ω_p whose values differ."""

    def __init__(self, problem: Problem, exponent: float) -> None:
        self.exponent = positive_number("exponent", exponent)
        if not 0.25 <= self.exponent <= 8:
            raise ValueError(f"exponent={exponent} is past what floating point resolves: use 0.25 to 8")
        self.power = 2 / self.exponent
        self.problem, self.pyramid = problem, Pyramid.of(problem)
        values = self.pyramid.values(problem)
        self.range = value_range(problem, values)
        if not self.range:
            raise ValueError(
                f"function {problem.name!r} is constant ({values[0]:.6g}) on Ω_p at q={problem.q}, K={problem.K}, "
                f"p={problem.p}, so there is nothing to separate: use a smaller p, a larger q or another function"
            )
        self.values = (values - values.min()) / self.range
        # Sums may wrap around, which keeps the hash linear.
        self.level_keys = np.random.default_rng(0).integers(2**62, size=problem.q)
        self.keys = self.pyramid.received(self.level_keys[:, None])[:, 0]

    def tightest(self, points: np.ndarray, **options: Any) -> Tightest:
        points = points[:, np.ptp(points, axis=0) > 0] if np.ptp(points, axis=0).any() else points
        self.pyramid.check_dimensions(points.shape[1])
        received = self.pyramid.received(points - points.mean(axis=0))
        return tightest_pairs(received, self.values, self.keys, power=self.power, **options)

    @cached_property
    def by_key(self) -> np.ndarray:
        return np.argsort(self.keys)

    def neighbours(self, points: np.ndarray, start: Tightest) -> Tightest:
        order = self.by_key
        keys = self.keys[order]
        moves = self.problem.p * (self.level_keys - self.level_keys[:, None]).ravel()
        start = Tightest(start.ratios, *np.searchsorted(keys, self.keys[[start.first, start.second]]))
        found = tighter_neighbours(
            self.pyramid.received(points)[order], self.values[order], keys, moves, start, self.power
        )
        return Tightest(found.ratios, order[found.first], order[found.second])

    def margin(self, ratio: float) -> float:
        """A ratio as a margin, in the function's own units."""
        return float(ratio ** (self.exponent / 2) / self.range / self.range) if ratio > ROUNDING else 0.0


class Pool:
    """Constraints |d·x| ≥ √ratio · gap, one for each difference d = h − h′, with g(h) > g(h′)."""

    histograms = 0
    work = 0.0  # operations so far, in units that take about a second

    def __init__(self, differences: Any, gaps: np.ndarray) -> None:
        self.differences, self.gaps = differences, gaps
        self.q = differences.shape[1]

    def ratios(self, points: np.ndarray) -> np.ndarray:
        apart = self.differences @ points
        return np.einsum("ij,ij->i", apart, apart) / self.gaps**2

    def scores(self, candidates: np.ndarray) -> np.ndarray:
        """The least pooled ratio of each constellation in `(count, q, dimensions)`: never below its true one."""
        count, _, dimensions = candidates.shape
        columns = candidates.transpose(1, 2, 0).reshape(self.q, -1)
        scores, step = np.full(count, np.inf), 1 + 2**16 // (count * dimensions)
        for start in range(0, len(self.gaps), step):
            apart = (self.differences[start : start + step] @ columns).reshape(-1, dimensions, count)
            ratios = np.einsum("ijk,ijk->ik", apart, apart) / self.gaps[start : start + step, None] ** 2
            scores = np.minimum(scores, ratios.min(axis=0))
        self.work += 3e-9 * len(self.gaps) * count * dimensions
        return scores

    def check(self, points: np.ndarray, reject_below: float = 0, slack: float = 1e-10) -> float:
        """The least ratio over every constraint of the problem, pooled or not."""
        return float(self.ratios(points).min())


class GrowingPool(Pool):
    """A pool that takes in the tightest pairs of each constellation checked against all pairs."""

    def __init__(self, pairs: AllPairs, on_step: Callable[[], object]) -> None:
        self.pairs, self.on_step = pairs, on_step
        self.q, self.histograms = pairs.problem.q, len(pairs.values)
        self.first = self.second = np.zeros(0, np.intp)
        seeds = self._near_consensus()
        self._add(*(seeds[side] for side in np.triu_indices(len(seeds), 1)))

    def check(self, points: np.ndarray, reject_below: float = 0, slack: float = 1e-10) -> float:
        if reject_below and self.histograms > 20_000 and self.q <= MAX_SDP_LEVELS:
            ratios = self.ratios(points)
            rows = np.argsort(ratios)[: 1 + 16_000 // self.q**2]
            guess = self.pairs.neighbours(points, Tightest(ratios[rows], self.first[rows], self.second[rows]))
            self._add(guess.first, guess.second)
            self.work += 0.03 + 5e-8 * self.histograms * points.shape[1]
            if guess.ratios[0] < reject_below:
                return float(guess.ratios[0])
        count = int(np.clip(max(self.histograms // 40, self.q**2), 400, 3000))
        found = self.pairs.tightest(points, count=count, slack=slack, reject_below=reject_below, on_step=self.on_step)
        self._add(found.first, found.second)
        self.work += 2e-3 + 7e-7 * self.histograms * points.shape[1]
        return float(found.ratios[0])

    def _near_consensus(self) -> np.ndarray:
        """Histograms with at most one group of dissenters, and those of extreme value."""
        pyramid, problem, values = self.pairs.pyramid, self.pairs.problem, self.pairs.values
        squares = pyramid.slots.shape[1] == self.q
        if squares:
            largest = pyramid.counts.max(axis=1)
            near, agreed = largest >= problem.K - problem.p, largest == problem.K
        else:
            slots = pyramid.slots  # sorted, so a run shows at its ends
            second = min(1, slots.shape[1] - 1)
            near = (slots[:, 0] == slots[:, -1 - second]) | (slots[:, second] == slots[:, -1])
            agreed = slots[:, 0] == slots[:, -1]
        thinned = [rows[:: 1 + len(rows) // 129] for rows in map(np.flatnonzero, (near, agreed))]
        return np.unique(np.concatenate([*thinned, [values.argmin(), values.argmax()]]))

    def _add(self, first: np.ndarray, second: np.ndarray) -> None:
        values, keys, pyramid = self.pairs.values, self.pairs.keys, self.pairs.pyramid
        first, second = np.append(self.first, first), np.append(self.second, second)
        first, second = np.where(values[first] > values[second], [first, second], [second, first])
        gaps = values[first] - values[second]
        order = np.argsort(-gaps)[: np.count_nonzero(gaps > EQUAL_VALUES)]
        kept = order[np.unique(np.abs(keys[first[order]] - keys[second[order]]), return_index=True)[1]]
        self.first, self.second, self.gaps = first[kept], second[kept], gaps[kept] ** self.pairs.power
        self.differences = pyramid.sparse(self.first) - pyramid.sparse(self.second)
        if self.q <= MAX_SDP_LEVELS:
            self.differences = self.differences.toarray()


def pair_pool(weights: np.ndarray) -> Pool:
    """The constraints |x_i − x_j| ≥ √ratio · weights[i, j]."""
    i, j = np.nonzero(np.tril(weights))
    identity = sparse.eye_array(len(weights), format="csr")
    differences = identity[i] - identity[j]
    return Pool(differences.toarray() if len(weights) <= MAX_SDP_LEVELS else differences, weights[i, j])
