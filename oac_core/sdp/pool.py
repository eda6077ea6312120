"""The few constraints that a design works on: a pool of pairs, which takes in those that turn out tight."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..sampling.pyramid import EQUAL_VALUES
from .pairs import AllPairs, spanning
from .tightest import EXACT, Tightest

MAX_SDP_LEVELS = 64  # past this, a q × q SDP and dense rows of length q cost too much
SCORED_AT_ONCE = 2**16  # coordinates that stay in the cache
CHECKED_AT_ONCE = 2**22  # coordinates: 32 MB
SEEDS = 129  # histograms of each kind whose pairs make the first pool
WALK_FROM = 20_000  # with fewer histograms, the exact search is as quick as a guess
WALK_MOVES = 16_000  # moves tried in one step of a walk; each pair has q²
LEAST_CUTS, MOST_CUTS = 400, 3000  # pairs that one check adds: fewer mean more checks, more a slower pool
HISTOGRAMS_PER_CUT = 40  # between those limits, a dearer check brings more pairs
# Work is counted in operations, so that results do not depend on the machine. A unit takes about a second.
SCORE_WORK = 3e-9  # for each coordinate of each pair
WALK_WORK, WALK_WORK_PER_COORDINATE = 0.03, 5e-8
CHECK_WORK, CHECK_WORK_PER_COORDINATE = 2e-3, 7e-7


class Pool:
    """Constraints |d·x| ≥ √ratio · gap: `differences` d = h − h′, `(pairs, q)`, and their `gaps`, `(pairs,)`."""

    histograms = 0  # how many a check has to search
    work, budget = 0.0, np.inf

    def __init__(self, differences: Any, gaps: np.ndarray, on_step: Callable[[], object]) -> None:
        self.differences, self.gaps, self.on_step = differences, gaps, on_step
        self.q = differences.shape[1]

    @property
    def spent(self) -> bool:
        return self.work >= self.budget

    def ratios(self, points: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """|d·x|² / gap² of each pooled pair, for `points` `(q, dimensions)`."""
        apart = self.differences[rows] @ points
        return np.einsum("ij,ij->i", apart, apart) / self.gaps[rows] ** 2

    def ceilings(self) -> np.ndarray:
        """‖d‖² / gap² of each pooled pair: the most that its ratio can be, as |d·x| ≤ ‖d‖ at ‖x‖ = 1."""
        return (self.differences * self.differences).sum(axis=1) / self.gaps**2

    def scores(self, candidates: np.ndarray) -> np.ndarray:
        """The least pooled ratio of each constellation in `(count, q, dimensions)`: never below its true one."""
        count, _, dimensions = candidates.shape
        columns = candidates.transpose(1, 2, 0).reshape(self.q, -1)
        scores, step = np.full(count, np.inf), 1 + SCORED_AT_ONCE // (count * dimensions)
        for start in range(0, len(self.gaps), step):
            self.on_step()
            apart = (self.differences[start : start + step] @ columns).reshape(-1, dimensions, count)
            ratios = np.einsum("ijk,ijk->ik", apart, apart) / self.gaps[start : start + step, None] ** 2
            scores = np.minimum(scores, ratios.min(axis=0))
        self.work += SCORE_WORK * len(self.gaps) * count * dimensions
        return scores

    def check(self, points: np.ndarray, reject_below: float = 0, slack: float = EXACT) -> float:
        """The least ratio over every constraint of the problem, or any one ratio under `reject_below`."""
        points = points if self.q <= MAX_SDP_LEVELS else spanning(points)
        least, step = np.inf, CHECKED_AT_ONCE // points.shape[1]
        for start in range(0, len(self.gaps), step):
            self.on_step()
            least = min(least, float(self.ratios(points, slice(start, start + step)).min()))
        return least


class GrowingPool(Pool):
    """Stands for all pairs: each constellation that it checks against them leaves its tightest pairs behind."""

    def __init__(self, pairs: AllPairs, on_step: Callable[[], object]) -> None:
        self.pairs, self.on_step = pairs, on_step
        self.q, self.histograms = pairs.problem.q, len(pairs.values)
        self.first = self.second = np.zeros(0, np.intp)
        seeds = self._seeds()
        self._add(*(seeds[side] for side in np.triu_indices(len(seeds), 1)))

    def check(self, points: np.ndarray, reject_below: float = 0, slack: float = EXACT) -> float:
        if reject_below and self.histograms > WALK_FROM and self.q <= MAX_SDP_LEVELS:
            guess = self._guess(points)
            if guess < reject_below:
                return guess
        count = int(np.clip(max(self.histograms // HISTOGRAMS_PER_CUT, self.q**2), LEAST_CUTS, MOST_CUTS))
        found = self.pairs.tightest(points, self.on_step, count=count, slack=slack, reject_below=reject_below)
        self._add(found.first, found.second)
        self.work += CHECK_WORK + CHECK_WORK_PER_COORDINATE * self.histograms * points.shape[1]
        return float(found.ratios[0])

    def _guess(self, points: np.ndarray) -> float:
        """The least ratio near the tightest pooled pairs, which is often enough to reject `points`."""
        ratios = self.ratios(points)
        rows = np.argsort(ratios)[: 1 + WALK_MOVES // self.q**2]
        found = self.pairs.neighbours(points, Tightest(ratios[rows], self.first[rows], self.second[rows]))
        self._add(found.first, found.second)
        self.work += WALK_WORK + WALK_WORK_PER_COORDINATE * self.histograms * points.shape[1]
        return float(found.ratios[0])

    def _seeds(self) -> np.ndarray:
        """Histograms at and near consensus, where the max is tight, and two whose values surely differ."""
        thinned = [rows[:: 1 + len(rows) // SEEDS] for rows in (self.pairs.agreeing(1), self.pairs.agreeing(0))]
        return np.unique(np.concatenate([*thinned, [self.pairs.values.argmin(), self.pairs.values.argmax()]]))

    def _add(self, first: np.ndarray, second: np.ndarray) -> None:
        """Pool these pairs of histograms too. Of those with one difference, the largest gap implies the others."""
        values, keys, pyramid = self.pairs.values, self.pairs.keys, self.pairs.pyramid
        first, second = np.append(self.first, first), np.append(self.second, second)
        first, second = np.where(values[first] > values[second], [first, second], [second, first])
        gaps = values[first] - values[second]
        by_gap = np.argsort(-gaps)[: np.count_nonzero(gaps > EQUAL_VALUES)]
        kept = by_gap[np.unique(np.abs(keys[first[by_gap]] - keys[second[by_gap]]), return_index=True)[1]]
        self.first, self.second, self.gaps = first[kept], second[kept], gaps[kept] ** self.pairs.power
        self.differences = pyramid.sparse(self.first) - pyramid.sparse(self.second)
        if self.q <= MAX_SDP_LEVELS:
            self.differences = self.differences.toarray()
