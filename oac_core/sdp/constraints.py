"""The constraints of the design problem.

The full problem has a constraint |r(h) − r(h′)|² ≥ ratio · gap² for every pair of histograms in Ω_p whose values
differ. `AllPairs` searches these constraints without ever listing them.

The paper's trajectory constraints keep only the pairs that differ by moving nodes from one level i to another level j.
They reduce to a single constraint for each pair of levels, |x_i − x_j|² ≥ ratio · w_ij², with weights w.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.spatial.distance import pdist, squareform

from ..checks import positive_number, warn
from ..sampling.problem import Problem
from ..sampling.pyramid import EQUAL_VALUES, Pyramid, value_range
from .branch_and_bound import (
    EXACT,
    ZERO_RATIO,
    BoxTree,
    Pairs,
    Shortlist,
    branch_and_bound,
    initial_ratio,
    rotated_table,
)
from .points import without_unused_dimensions
from .result import SearchState

# Outside this range of exponents, powers of the gaps or of the ratios underflow.
LEAST_EXPONENT = 0.25
GREATEST_EXPONENT = 8

# The greedy descent is only a short cut to tight pairs, so it gives up early. These values are rules of thumb.
DESCENT_STEPS = 12
STALLED_ABOVE = 0.99  # it ends when a step leaves more than this fraction of the sum of the ratios
RESULTS_PER_PAIR = 4  # it returns up to this many pairs for each one that it starts from

ERROR_PER_NODE = 2e-15  # summing and rotating points with ‖x‖ = 1 errs by up to about ten machine epsilons for a node
FUNCTION_ULPS = 4  # evaluating a function is assumed to err by up to this many units in the last place


class AllPairs:
    """The constraints of all pairs of histograms in Ω_p.

    `raw_values`, of shape `(n,)`, holds g(h), and `values` holds the same scaled to run from 0 to 1. `keys` is a linear
    hash Σ_j h_j k_j with random integers k = `level_keys`. It identifies a histogram, or a difference of two.
    """

    def __init__(self, problem: Problem, exponent: float) -> None:
        if not LEAST_EXPONENT <= positive_number("exponent", exponent) <= GREATEST_EXPONENT:
            raise ValueError(
                f"exponent={exponent} is past what floating point resolves: use {LEAST_EXPONENT} to {GREATEST_EXPONENT}"
            )
        self.exponent = float(exponent)
        self.power = 2 / self.exponent
        self.problem = problem
        self.pyramid = Pyramid.of(problem)
        self.raw_values = self.pyramid.values(problem)
        self.range = _checked_range(problem, self.raw_values)
        self.values = (self.raw_values - self.raw_values.min()) / self.range
        self._warn_of_rounded_values()
        self.level_keys = np.random.default_rng(0).integers(2**62, size=problem.q)
        self.keys = self.pyramid.received(self.level_keys[:, None])[:, 0]  # integer overflow keeps the hash linear

    def tightest(
        self,
        points: np.ndarray,
        on_step: Callable[[], object],
        *,
        count: int = 1,
        tolerance: float = EXACT,
        reject_below: float = 0,
        power: float | None = None,
    ) -> Pairs:
        """The pair of least ratio for `points`, `(q, dimensions)`, followed by up to `count` − 1 other tight pairs.

        `on_step` is called regularly. See `branch_and_bound` for `tolerance` and `reject_below`. With `power=0` all
        gaps are 1, so the result is the closest pair of received points whose values differ.
        """
        points = without_unused_dimensions(points)
        self.pyramid.check_dimensions(points.shape[1])
        if power is None:
            power = self.power
        shortlist = Shortlist(self.keys, power, count)
        table = rotated_table(self.pyramid.received(points - points.mean(axis=0)), self.values)
        on_step()
        ratio_to_beat = initial_ratio(table, shortlist)
        tree = BoxTree(table, value_weight=np.sqrt(ratio_to_beat))
        del table  # the tree has its own sorted copy, and each can take gigabytes
        return branch_and_bound(tree, shortlist, tolerance, reject_below, on_step)

    def greedy_descent(self, points: np.ndarray, pairs: Pairs) -> Pairs:
        """Find tight pairs near `pairs`. This is much faster than `tightest`, but it may miss the tightest of all.

        Each step tries every way to move one group of nodes to another level, in either histogram of a pair or in
        both, and continues from the tightest pairs found.
        """
        table = np.vstack([self.pyramid.received(points).T, self.values])
        moves = self.problem.p * (self.level_keys - self.level_keys[:, None]).ravel()  # what each move adds to a key
        count = len(pairs.ratios)
        shortlist = Shortlist(self.keys, self.power, RESULTS_PER_PAIR * count)
        shortlist.add(pairs)
        rows = np.arange(len(self.keys))
        for _ in range(DESCENT_STEPS):
            first = pairs.first[:, None]
            second = pairs.second[:, None]
            moved_first = self._moved(first, moves)
            moved_second = self._moved(second, moves)
            shortlist.offer(table, moved_first, second, rows)
            shortlist.offer(table, first, moved_second, rows)
            shortlist.offer(table, moved_first, moved_second, rows)
            found = shortlist.merge()
            sum_before = pairs.ratios.sum()
            pairs = Pairs(found.ratios[:count], found.first[:count], found.second[:count])
            if pairs.ratios.sum() > STALLED_ABOVE * sum_before:
                break
        return found

    def _moved(self, rows: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """The rows of Ω_p, `(pairs, moves)`, that the histograms in `rows`, `(pairs, 1)`, become under each move."""
        moved_keys = self.keys[rows] + moves
        positions = np.searchsorted(self.keys, moved_keys, sorter=self.by_key)
        moved = self.by_key.take(positions, mode="clip")
        return np.where(self.keys[moved] == moved_keys, moved, rows)  # no group can leave an empty level

    @cached_property
    def by_key(self) -> np.ndarray:
        """The rows of Ω_p in the order of their keys, so that a histogram can be found by binary search."""
        return np.argsort(self.keys)

    def hidden_overlap(self, points: np.ndarray, ratio: float, on_step: Callable[[], object]) -> Pairs | None:
        """A pair that only rounding error keeps apart although the least `ratio` is positive, or None.

        When it is divided by a tiny gap, a distance of 10⁻¹⁶ can look like a good ratio. If the gaps are small enough
        for that to happen, the closest pair of received points is checked too.
        """
        rounding = (ERROR_PER_NODE * self.problem.K) ** 2
        if ratio <= ZERO_RATIO or ratio * self.least_difference ** (2 * self.power) > rounding:
            return None
        closest = self.tightest(points, on_step, reject_below=rounding, power=0)
        if closest.ratios[0] > rounding:
            return None
        return closest

    @cached_property
    def least_difference(self) -> float:
        """The least difference between two of the scaled values that do not count as equal."""
        values = np.append(np.unique(self.values), np.inf)
        next_values = values[np.searchsorted(values, values[:-1] + EQUAL_VALUES, "right")]
        return float((next_values - values[:-1]).min())

    def near_consensus(self, dissenters: int) -> np.ndarray:
        """The rows of Ω_p in which all groups of nodes share one level, except for up to `dissenters` (0 or 1)."""
        slots = self.pyramid.slots
        problem = self.problem
        if slots.shape[1] == problem.q:  # there is a slot for each level
            return np.flatnonzero(self.pyramid.counts.max(axis=1) >= problem.K - dissenters * problem.p)
        # There is a slot for each group. The slots are sorted, so a dissenting group is the first or the last.
        skip = min(dissenters, slots.shape[1] - 1)
        return np.flatnonzero((slots[:, 0] == slots[:, -1 - skip]) | (slots[:, skip] == slots[:, -1]))

    def margin(self, ratio: float) -> float:
        """Convert a ratio to a margin in the function's own units: λ = ratio^(exponent/2) / range²."""
        if ratio > ZERO_RATIO:
            return float(ratio) ** (self.exponent / 2) / self.range / self.range
        return 0.0

    def warn_if_unrepresentable(self, *ratios: float) -> None:
        """Warn if a margin overflows or underflows. It scales as 1/range², so it does that long before the values."""
        margins = [self.margin(ratio) for ratio in ratios if ratio > ZERO_RATIO]
        if not all(np.finfo(float).tiny <= margin < np.inf for margin in margins):
            warn(
                f"function {self.problem.name!r} has a range of {self.range:.3g}, so margins and bounds are past "
                "floating point, and come out as 0, inexact or infinite: rescale the span or the function"
            )

    def _warn_of_rounded_values(self) -> None:
        """Warn if two values may differ only by rounding error, since the design would try to keep them apart."""
        problem = self.problem
        dtype = self.raw_values.dtype
        if callable(problem.function):  # a user's function may compute in float32
            readings = problem.levels[self.pyramid.node_levels(slice(1))]
            with np.errstate(all="ignore"):
                dtype = np.asarray(problem.function(readings)).dtype
        precision = float(np.finfo(float).eps)
        if dtype.kind == "f":
            precision = max(precision, float(np.finfo(dtype).eps))
        rounding = FUNCTION_ULPS * precision * np.abs(self.raw_values).max() / self.range
        if rounding > EQUAL_VALUES and self.least_difference <= rounding:
            warn(
                f"function {problem.name!r} has values {self.least_difference:.1e} of its range apart, which may be "
                f"{dtype} rounding alone. They count as different, so margins and bounds may be too small: compute in "
                "float64, and take any large offset out of the values"
            )


def _checked_range(problem: Problem, values: np.ndarray) -> float:
    """The range max g − min g, which must be finite and positive for a margin to exist."""
    if float(values.max()) - float(values.min()) == np.inf:
        raise ValueError(f"function {problem.name!r} has a range past floating point: rescale the span or the function")
    spread = value_range(problem, values)
    if not spread:
        raise ValueError(
            f"function {problem.name!r} is constant ({values[0]:.6g}) on Ω_p at q={problem.q}, K={problem.K}, "
            f"p={problem.p}, so there is nothing to separate: use a smaller p, a larger q or another function"
        )
    return spread


def trajectory_weights(pairs: AllPairs, state: SearchState) -> np.ndarray:
    """The weights w, `(q, q)`: w_ij is the largest gap per node that moves from level i to level j, within Ω_p.

    Dividing the gap of ℓ moved nodes by ℓ corresponds to the paper's factor κ_ℓ = ℓ^(−exponent). If the time runs out,
    the largest gaps seen so far are returned. Smaller weights give a looser bound, which is still valid.
    """
    weights = np.zeros(pairs.problem.q * (pairs.problem.q - 1) // 2)
    for moved, values in _trajectories(pairs):
        differences = pdist(values, "chebyshev")
        gaps = (differences > EQUAL_VALUES) * differences**pairs.power
        weights = np.maximum(weights, gaps / moved)
        state.show_progress()
        if state.seconds_left() <= 0 and weights.any():
            break
    return squareform(weights)


VALUES_AT_ONCE = 2**18  # a block of this many values stays in the cache
LEAST_BLOCK = 16  # a block has at least this many columns, because each block also costs passes over all q² weights


def _trajectories(pairs: AllPairs) -> Iterator[tuple[int, np.ndarray]]:
    """Yield ℓ with a block of values `(q, block)`. In each column, ℓ nodes visit every level while the others stay."""
    q = pairs.problem.q
    p = pairs.problem.p
    keys = pairs.keys[pairs.by_key]
    values = pairs.values[pairs.by_key]
    at_first_level = pairs.pyramid.received(np.eye(q, 1, dtype=np.int64))[:, 0]
    block = max(LEAST_BLOCK, VALUES_AT_ONCE // q)
    # For an exponent of 2 or more, moving several groups never gives a larger weight than moving one of them.
    most_moved = pairs.problem.K if pairs.power > 1 else p
    for moved in range(p, most_moved + 1, p):
        sources = pairs.keys[at_first_level >= moved]
        shifts = moved * (pairs.level_keys - pairs.level_keys[0])
        for start in range(0, len(sources), block):
            visited_keys = shifts[:, None] + sources[start : start + block]
            yield moved, values[np.searchsorted(keys, visited_keys)]


def trajectory_bound(weights: np.ndarray) -> float:
    """The bound ratio ≤ q / Σ_{i<j} w_ij². It holds because Σ_{i<j} |x_i − x_j|² ≤ q when ‖x‖ = 1."""
    return float(2 * len(weights) / (weights**2).sum())
