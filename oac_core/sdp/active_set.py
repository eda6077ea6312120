"""The constraints that are listed explicitly, on which the relaxation and the local search work.

Only a few of the pairs of histograms are tight at an optimum. So a design starts with a small active set of pairs,
optimises on those, checks its result against all pairs, and adds the tightest ones that the check finds.

The sets also count the work that is spent on them. Work is estimated from operation counts and not from the clock, so
that a design does not depend on the speed of the machine. One unit of work takes about a second.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..sampling.pyramid import EQUAL_VALUES
from .branch_and_bound import EXACT, Pairs
from .constraints import AllPairs
from .points import without_unused_dimensions

MAX_SDP_LEVELS = 64  # with more levels, a q × q semidefinite program and dense rows of length q cost too much
SCORES_AT_ONCE = 2**16  # a block of this many coordinates stays in the cache

# Estimates of the seconds that each operation takes: a fixed part, and a part for each coordinate that it handles.
SCORE_WORK_PER_COORDINATE = 3e-9
DESCENT_WORK = 0.03
DESCENT_WORK_PER_COORDINATE = 5e-8
CHECK_WORK = 2e-3
CHECK_WORK_PER_COORDINATE = 7e-7


class ConstraintSet:
    """A fixed list of constraints |dᵀx|² ≥ ratio · gap².

    `differences`, of shape `(pairs, q)`, holds the rows d = h − h′, and is sparse beyond `MAX_SDP_LEVELS` levels.
    `gaps` has shape `(pairs,)`. `on_step` is called regularly, and may raise an exception to end the search.
    """

    histograms = 0  # the number of histograms that one check has to search
    _work_spent = 0.0
    _work_limit = np.inf

    def __init__(self, differences: Any, gaps: np.ndarray, on_step: Callable[[], object]) -> None:
        self.differences = differences
        self.gaps = gaps
        self.on_step = on_step
        self.q = differences.shape[1]

    def start_budget(self, work: float) -> None:
        """Allow this much `work` from now on, whatever was spent or allowed before."""
        self._work_limit = self._work_spent + work

    def spend(self, work: float) -> None:
        """Count `work` against the budget. This stops nothing: it is for the search to look at `over_budget`."""
        self._work_spent += work

    @property
    def over_budget(self) -> bool:
        return self._work_spent >= self._work_limit

    def ratios(self, points: np.ndarray) -> np.ndarray:
        """The ratio |dᵀx|² / gap² of each listed pair, for `points` of shape `(q, dimensions)`."""
        separations = self.differences @ points
        return np.einsum("ij,ij->i", separations, separations) / self.gaps**2

    def ratio_limits(self) -> np.ndarray:
        """The largest ratio that each listed pair can have. It is ‖d‖² / gap², by the Cauchy–Schwarz inequality."""
        return (self.differences * self.differences).sum(axis=1) / self.gaps**2

    def scores(self, candidates: np.ndarray) -> np.ndarray:
        """The least listed ratio of each constellation in `(count, q, dimensions)`, which is at least its true one."""
        count, _, dimensions = candidates.shape
        columns = candidates.transpose(1, 2, 0).reshape(self.q, -1)
        scores = np.full(count, np.inf)
        block = 1 + SCORES_AT_ONCE // (count * dimensions)
        for start in range(0, len(self.gaps), block):
            self.on_step()
            rows = slice(start, start + block)
            separations = (self.differences[rows] @ columns).reshape(-1, dimensions, count)
            ratios = np.einsum("ijk,ijk->ik", separations, separations) / self.gaps[rows, None] ** 2
            scores = np.minimum(scores, ratios.min(axis=0))
        self.spend(SCORE_WORK_PER_COORDINATE * len(self.gaps) * count * dimensions)
        return scores

    def check(self, points: np.ndarray, reject_below: float = 0, tolerance: float = EXACT) -> float:
        """The least ratio of `points` over every constraint of the problem. Here they are all listed."""
        return float(self.scores(without_unused_dimensions(points)[None])[0])


def trajectory_constraints(weights: np.ndarray, on_step: Callable[[], object]) -> ConstraintSet:
    """List the trajectory constraints for `weights` w, `(q, q)`, as the differences d = e_i − e_j with gaps w_ij."""
    i, j = np.nonzero(np.tril(weights))
    q = len(weights)
    identity = np.eye(q) if q <= MAX_SDP_LEVELS else sparse.eye_array(q, format="csr")
    return ConstraintSet(identity[i] - identity[j], weights[i, j], on_step)


INITIAL_SAMPLE = 129  # this takes every histogram at consensus for up to 128 levels, and a sample beyond that
# These are rules of thumb for speed. A check is exact whatever their values.
DESCENT_FROM = 20_000  # with fewer histograms, the exact search is as fast as the greedy descent
DESCENT_MOVES = 16_000  # one step of the descent tries about this many moves, of which each pair has q²
HISTOGRAMS_PER_CUT = 40  # the exact search adds a pair for so many histograms, so a more expensive check adds more
LEAST_CUTS = 400  # adding fewer pairs would need more checks
MOST_CUTS = 3000  # adding more pairs would slow the local search


class ActiveSet(ConstraintSet):
    """A growing subset of all pairs. Row i is the pair of histograms (first[i], second[i]) of Ω_p."""

    def __init__(self, pairs: AllPairs, on_step: Callable[[], object]) -> None:
        """Start with the pairs among up to `INITIAL_SAMPLE` histograms at consensus, and as many near it."""
        self.pairs = pairs
        self.on_step = on_step
        self.q = pairs.problem.q
        self.histograms = len(pairs.values)
        self.first = np.zeros(0, np.intp)
        self.second = np.zeros(0, np.intp)

        # For the max function, the tightest pairs lie near consensus. The two extremes ensure that values differ.
        samples = [np.array([pairs.values.argmin(), pairs.values.argmax()])]
        for dissenters in (0, 1):
            rows = pairs.near_consensus(dissenters)
            samples.append(rows[:: 1 + len(rows) // INITIAL_SAMPLE])
        initial = np.unique(np.concatenate(samples))
        i, j = np.triu_indices(len(initial), 1)
        self._add(initial[i], initial[j])

    def check(self, points: np.ndarray, reject_below: float = 0, tolerance: float = EXACT) -> float:
        """The least ratio of `points` over all pairs of Ω_p. The tightest pairs are added to the set.

        If there is a ratio below `reject_below`, any such ratio may be returned in place of the least. A greedy
        descent from the tightest listed pairs often finds one, which saves the exact search.
        """
        if reject_below and self.histograms > DESCENT_FROM and self.q <= MAX_SDP_LEVELS:
            ratio = self._descend(points)
            if ratio < reject_below:
                return ratio
        wanted = max(self.histograms // HISTOGRAMS_PER_CUT, self.q**2)
        count = int(np.clip(wanted, LEAST_CUTS, MOST_CUTS))
        found = self.pairs.tightest(points, self.on_step, count=count, tolerance=tolerance, reject_below=reject_below)
        self._add(found.first, found.second)
        self.spend(CHECK_WORK + CHECK_WORK_PER_COORDINATE * self.histograms * points.shape[1])
        return float(found.ratios[0])

    def _descend(self, points: np.ndarray) -> float:
        """Add the pairs that a greedy descent from the tightest listed ones finds, and return their least ratio."""
        ratios = self.ratios(points)
        rows = np.argsort(ratios)[: 1 + DESCENT_MOVES // self.q**2]
        tightest_listed = Pairs(ratios[rows], self.first[rows], self.second[rows])
        found = self.pairs.greedy_descent(points, tightest_listed)
        self._add(found.first, found.second)
        self.spend(DESCENT_WORK + DESCENT_WORK_PER_COORDINATE * self.histograms * points.shape[1])
        return float(found.ratios[0])

    def _add(self, first: np.ndarray, second: np.ndarray) -> None:
        """Add pairs of histograms. Among pairs with the same difference, the one of largest gap implies the others."""
        values = self.pairs.values
        first = np.append(self.first, first)
        second = np.append(self.second, second)
        higher, lower = np.where(values[first] > values[second], [first, second], [second, first])
        rises = values[higher] - values[lower]

        # With the largest rises in front, the first pair of each difference is the one to keep.
        unequal = np.count_nonzero(rises > EQUAL_VALUES)
        by_rise = np.argsort(-rises)[:unequal]
        difference_keys = np.abs(self.pairs.keys[higher[by_rise]] - self.pairs.keys[lower[by_rise]])
        _, first_of_each = np.unique(difference_keys, return_index=True)
        kept = by_rise[first_of_each]

        self.first = higher[kept]
        self.second = lower[kept]
        self.gaps = rises[kept] ** self.pairs.power
        self.differences = self.pairs.pyramid.sparse(self.first) - self.pairs.pyramid.sparse(self.second)
        if self.q <= MAX_SDP_LEVELS:
            self.differences = self.differences.toarray()
