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
from .constraints import AllPairs, without_unused_dimensions

MAX_SDP_LEVELS = 64  # with more levels, a q × q semidefinite program and dense rows of length q cost too much
DESCENT_WORK, DESCENT_WORK_PER_COORDINATE = 0.03, 5e-8
CHECK_WORK, CHECK_WORK_PER_COORDINATE = 2e-3, 7e-7


class ConstraintSet:
    """A fixed list of constraints |dᵀx|² ≥ ratio · gap².

    `differences`, of shape `(pairs, q)`, holds the rows d = h − h′, and is sparse beyond `MAX_SDP_LEVELS` levels.
    `gaps` has shape `(pairs,)`. `on_step` is called regularly, and may raise an exception to end the search.
    """

    histograms = 0  # the number of histograms that one check has to search
    work, budget = 0.0, np.inf

    def __init__(self, differences: Any, gaps: np.ndarray, on_step: Callable[[], object]) -> None:
        self.differences, self.gaps, self.on_step = differences, gaps, on_step
        self.q = differences.shape[1]

    @property
    def over_budget(self) -> bool:
        return self.work >= self.budget

    def ratios(self, points: np.ndarray) -> np.ndarray:
        """The ratio |dᵀx|² / gap² of each listed pair, for `points` of shape `(q, dimensions)`."""
        separations = self.differences @ points
        return np.einsum("ij,ij->i", separations, separations) / self.gaps**2

    def ratio_limits(self) -> np.ndarray:
        """The largest ratio that each listed pair can have. It is ‖d‖² / gap², by the Cauchy–Schwarz inequality."""
        return (self.differences * self.differences).sum(axis=1) / self.gaps**2

    def scores(self, candidates: np.ndarray, *, block_size: int = 2**16, unit_work: float = 3e-9) -> np.ndarray:
        """The least listed ratio of each constellation in `(count, q, dimensions)`, which is at least its true one.

        It works on `block_size` coordinates at a time, which stay in the cache. Each coordinate of each listed pair
        costs `unit_work`.
        """
        count, _, dimensions = candidates.shape
        columns = candidates.transpose(1, 2, 0).reshape(self.q, -1)
        scores, block = np.full(count, np.inf), 1 + block_size // (count * dimensions)
        for start in range(0, len(self.gaps), block):
            self.on_step()
            separations = (self.differences[start : start + block] @ columns).reshape(-1, dimensions, count)
            ratios = np.einsum("ijk,ijk->ik", separations, separations) / self.gaps[start : start + block, None] ** 2
            scores = np.minimum(scores, ratios.min(axis=0))
        self.work += unit_work * len(self.gaps) * count * dimensions
        return scores

    def check(self, points: np.ndarray, reject_below: float = 0, tolerance: float = EXACT) -> float:
        """The least ratio of `points` over every constraint of the problem. Here they are all listed."""
        return float(self.scores(without_unused_dimensions(points)[None])[0])


def trajectory_constraints(weights: np.ndarray, on_step: Callable[[], object]) -> ConstraintSet:
    """List the trajectory constraints for `weights` w, `(q, q)`, as the differences d = e_i − e_j with gaps w_ij."""
    i, j = np.nonzero(np.tril(weights))
    identity = np.eye(len(weights)) if len(weights) <= MAX_SDP_LEVELS else sparse.eye_array(len(weights), format="csr")
    return ConstraintSet(identity[i] - identity[j], weights[i, j], on_step)


class ActiveSet(ConstraintSet):
    """A growing subset of all pairs. Row i is the pair of histograms (first[i], second[i]) of Ω_p."""

    def __init__(self, pairs: AllPairs, on_step: Callable[[], object], *, sample_size: int = 129) -> None:
        """Start with the pairs among up to `sample_size` histograms at consensus, and as many near it."""
        self.pairs, self.on_step = pairs, on_step
        self.q, self.histograms = pairs.problem.q, len(pairs.values)
        self.first = self.second = np.zeros(0, np.intp)
        # For the max function, the tightest pairs lie near consensus. The two extremes ensure that values differ.
        samples = [rows[:: 1 + len(rows) // sample_size] for rows in map(pairs.near_consensus, (0, 1))]
        initial = np.unique(np.concatenate([*samples, [pairs.values.argmin(), pairs.values.argmax()]]))
        self._add(*(initial[side] for side in np.triu_indices(len(initial), 1)))

    def check(
        self,
        points: np.ndarray,
        reject_below: float = 0,
        tolerance: float = EXACT,
        *,
        descent_from: int = 20_000,
        descent_moves: int = 16_000,
        histograms_per_cut: int = 40,
        least_cuts: int = 400,
        most_cuts: int = 3000,
    ) -> float:
        """The least ratio of `points` over all pairs of Ω_p. The tightest pairs are added to the set.

        If there is a ratio below `reject_below`, any such ratio may be returned in place of the least. A greedy
        descent from the tightest listed pairs often finds one, which saves the exact search.

        - With fewer than `descent_from` histograms the descent is skipped, because the exact search is as fast.
        - One step of the descent tries about `descent_moves` moves, of which each pair has q².
        - The exact search adds a pair for every `histograms_per_cut` histograms, so a more expensive check adds more.
        - It adds from `least_cuts` to `most_cuts` pairs: too few need more checks, and too many slow the search.
        """
        if reject_below and self.histograms > descent_from and self.q <= MAX_SDP_LEVELS:
            ratios = self.ratios(points)
            rows = np.argsort(ratios)[: 1 + descent_moves // self.q**2]
            found = self.pairs.greedy_descent(points, Pairs(ratios[rows], self.first[rows], self.second[rows]))
            self._add(found.first, found.second)
            self.work += DESCENT_WORK + DESCENT_WORK_PER_COORDINATE * self.histograms * points.shape[1]
            if found.ratios[0] < reject_below:
                return float(found.ratios[0])
        count = int(np.clip(max(self.histograms // histograms_per_cut, self.q**2), least_cuts, most_cuts))
        found = self.pairs.tightest(points, self.on_step, count=count, tolerance=tolerance, reject_below=reject_below)
        self._add(found.first, found.second)
        self.work += CHECK_WORK + CHECK_WORK_PER_COORDINATE * self.histograms * points.shape[1]
        return float(found.ratios[0])

    def _add(self, first: np.ndarray, second: np.ndarray) -> None:
        """Add pairs of histograms. Among pairs with the same difference, the one of largest gap implies the others."""
        values, keys, pyramid = self.pairs.values, self.pairs.keys, self.pairs.pyramid
        first, second = np.append(self.first, first), np.append(self.second, second)
        first, second = np.where(values[first] > values[second], [first, second], [second, first])
        value_differences = values[first] - values[second]
        by_rise = np.argsort(-value_differences)[: np.count_nonzero(value_differences > EQUAL_VALUES)]
        difference_keys = np.abs(keys[first[by_rise]] - keys[second[by_rise]])
        kept = by_rise[np.unique(difference_keys, return_index=True)[1]]
        self.first, self.second, self.gaps = first[kept], second[kept], value_differences[kept] ** self.pairs.power
        self.differences = pyramid.sparse(self.first) - pyramid.sparse(self.second)
        if self.q <= MAX_SDP_LEVELS:
            self.differences = self.differences.toarray()
