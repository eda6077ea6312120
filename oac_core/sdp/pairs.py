"""The design problem's constraints: every pair of Ω_p whose values differ. They are searched, never listed."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..checks import positive_number, warn
from ..sampling.problem import Problem
from ..sampling.pyramid import EQUAL_VALUES, Pyramid, value_range
from .boxes import MAX_TURNED_DIMENSIONS, Tree, aligned_table
from .tightest import EXACT, ROUNDING, Shortlist, Tightest, branch_and_bound, first_guess, walk_downhill

LEAST_EXPONENT, GREATEST_EXPONENT = 0.25, 8  # past these, powers of the gaps or of the ratios underflow
VALUE_ROUNDING = 4  # units in the last place that evaluating a function may cost
POINT_ROUNDING = 2e-15  # per node, at ‖x‖ = 1: what summing and turning the points may cost


class AllPairs:
    """Ω_p, with `values` `(n,)` scaled to run from 0 to 1, and a key `(n,)` that names each histogram."""

    def __init__(self, problem: Problem, exponent: float) -> None:
        self.exponent = _checked_exponent(exponent)
        self.power = 2 / self.exponent
        self.problem, self.pyramid = problem, Pyramid.of(problem)
        self.raw_values = self.pyramid.values(problem)
        self.range = _checked_range(problem, self.raw_values)
        self.values = (self.raw_values - self.raw_values.min()) / self.range
        self._warn_of_rounded_values()
        # A key is Σ h_j·k_j for random k. The sum may wrap around, which keeps it linear.
        self.level_keys = np.random.default_rng(0).integers(2**62, size=problem.q)
        self.keys = self.pyramid.received(self.level_keys[:, None])[:, 0]

    def tightest(
        self,
        points: np.ndarray,
        on_step: Callable[[], object],
        *,
        count: int = 1,
        slack: float = EXACT,
        reject_below: float = 0,
        power: float | None = None,
    ) -> Tightest:
        """The pair of least ratio for `points`, `(q, dimensions)`, and other tight pairs, up to `count` in all."""
        points = spanning(points)
        self.pyramid.check_dimensions(points.shape[1])
        shortlist = Shortlist(self.keys, self.power if power is None else power, count)
        table = aligned_table(self.pyramid.received(points - points.mean(axis=0)), self.values)
        on_step()
        tree = Tree(table, value_weight=np.sqrt(first_guess(table, shortlist)))
        del table
        tree.build_boxes()
        return branch_and_bound(tree, shortlist, slack, reject_below, on_step)

    def coinciding(self, points: np.ndarray, ratio: float, on_step: Callable[[], object]) -> Tightest | None:
        """A pair that only rounding keeps apart, if one hides behind the least `ratio` that was found.

        Divided by a tiny gap, a distance of 10⁻¹⁶ can pass for a fine ratio. So look for the nearest pair too.
        """
        floor = (POINT_ROUNDING * self.problem.K) ** 2
        if ratio <= ROUNDING or ratio * EQUAL_VALUES ** (2 * self.power) > floor:
            return None
        if ratio * self.least_gap ** (2 * self.power) > floor:
            return None
        nearest = self.tightest(points, on_step, reject_below=floor, power=0)
        return nearest if nearest.ratios[0] <= floor else None

    def neighbours(self, points: np.ndarray, start: Tightest) -> Tightest:
        """Tight pairs a few moves away from those of `start`: much faster than `tightest`, but only a guess."""
        order = self.by_key
        keys = self.keys[order]
        table = np.vstack([self.pyramid.received(points)[order].T, self.values[order]])
        moves = self.problem.p * (self.level_keys - self.level_keys[:, None]).ravel()
        start = Tightest(start.ratios, *np.searchsorted(keys, self.keys[[start.first, start.second]]))
        found = walk_downhill(table, keys, moves, start, self.power)
        return Tightest(found.ratios, order[found.first], order[found.second])

    @cached_property
    def by_key(self) -> np.ndarray:
        return np.argsort(self.keys)

    @cached_property
    def least_gap(self) -> float:
        """The least difference between two values that count as different."""
        values = np.append(np.sort(self.values), np.inf)
        return float((values[np.searchsorted(values, values[:-1] + EQUAL_VALUES, "right")] - values[:-1]).min())

    def agreeing(self, dissenters: int) -> np.ndarray:
        """The histograms in which all groups share a level, but for up to `dissenters` of them (0 or 1)."""
        slots, problem = self.pyramid.slots, self.problem
        if slots.shape[1] == problem.q:  # a slot for each level
            return np.flatnonzero(self.pyramid.counts.max(axis=1) >= problem.K - dissenters * problem.p)
        skip = min(dissenters, slots.shape[1] - 1)  # a slot for each group, sorted, so a dissenter is at an end
        return np.flatnonzero((slots[:, 0] == slots[:, -1 - skip]) | (slots[:, skip] == slots[:, -1]))

    def margin(self, ratio: float) -> float:
        """λ = ratio^(exponent/2) / range²: a ratio as a margin, in the function's own units."""
        return float(ratio) ** (self.exponent / 2) / self.range / self.range if ratio > ROUNDING else 0.0

    def warn_if_unrepresentable(self, *ratios: float) -> None:
        """A margin goes as 1/range², which leaves floating point long before the values do."""
        if any(ratio > ROUNDING and not np.finfo(float).tiny <= self.margin(ratio) < np.inf for ratio in ratios):
            warn(
                f"function {self.problem.name!r} has a range of {self.range:.3g}, so margins and bounds are past "
                "floating point, and come out as 0, inexact or infinite: rescale the span or the function"
            )

    def _warn_of_rounded_values(self) -> None:
        """Values that should be equal and differ by rounding would count as a pair to keep apart."""
        problem, kind = self.problem, self.raw_values.dtype
        if callable(problem.function):
            with np.errstate(all="ignore"):
                kind = np.asarray(problem.function(problem.levels[self.pyramid.node_levels(slice(1))])).dtype
        precision = max(float(np.finfo(kind).eps) if kind.kind == "f" else 0, float(np.finfo(float).eps))
        rounding = VALUE_ROUNDING * precision * np.abs(self.raw_values).max() / self.range
        if rounding > EQUAL_VALUES and self.least_gap <= rounding:
            warn(
                f"function {problem.name!r} has values {self.least_gap:.1e} of its range apart, which may be {kind} "
                "rounding alone. They count as different, so margins and bounds may be too small: compute in "
                "float64, and take any large offset out of the values"
            )


def spanning(points: np.ndarray) -> np.ndarray:
    """`points` without the dimensions that add nothing to any distance."""
    varies = np.ptp(points, axis=0) > 0
    points = points[:, varies] if varies.any() else points[:, :1]
    if points.shape[1] > max(len(points), MAX_TURNED_DIMENSIONS):  # q points span at most q dimensions
        return np.asarray(np.linalg.qr(points.T, mode="r")).T
    return points


def _checked_exponent(exponent: float) -> float:
    if not LEAST_EXPONENT <= positive_number("exponent", exponent) <= GREATEST_EXPONENT:
        raise ValueError(
            f"exponent={exponent} is past what floating point resolves: use {LEAST_EXPONENT} to {GREATEST_EXPONENT}"
        )
    return float(exponent)


def _checked_range(problem: Problem, values: np.ndarray) -> float:
    if float(values.max()) - float(values.min()) == np.inf:
        raise ValueError(f"function {problem.name!r} has a range past floating point: rescale the span or the function")
    spread = value_range(problem, values)
    if not spread:
        raise ValueError(
            f"function {problem.name!r} is constant ({values[0]:.6g}) on Ω_p at q={problem.q}, K={problem.K}, "
            f"p={problem.p}, so there is nothing to separate: use a smaller p, a larger q or another function"
        )
    return spread
