"""Find the pair of histograms with the least ratio |r − r′|² / gap², by dual-tree branch and bound.

The received points go into a k-d tree, in which every box also records its least and its greatest function value.
For two boxes, their distance and their largest difference in value give a lower bound on the ratio of all pairs of
points between them. If that bound is no better than the best ratio found so far, all those pairs are pruned at once.
The result is exact.

A *table* is an array `(dimensions + 1, n)` with a column for each histogram: its received point, and then its value.
"""

import math
from collections.abc import Callable
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..sampling.pyramid import EQUAL_VALUES

ZERO_RATIO = 1e-26  # a ratio this small means that the two points coincide
EXACT = 1e-10  # the relative tolerance of an exact search; with none, every tie for the least ratio would be visited
MAX_ROTATED_DIMENSIONS = 512  # beyond this, principal axes are expensive and no longer make the boxes tighter


class Pairs(NamedTuple):
    """The pairs of histograms (first[i], second[i]), as row numbers of Ω_p, with their ratios."""

    ratios: np.ndarray
    first: np.ndarray
    second: np.ndarray


BACKLOG = 4  # to save time, a shortlist is sorted only when this many times its size is waiting


class Shortlist:
    """The `size` tightest pairs seen so far, with one pair for each difference h − h′.

    `keys`, of shape `(n,)`, is a linear hash of the histograms, so the difference of two keys identifies h − h′.
    `best` is the least ratio seen so far, and `cutoff` is the ratio that a pair must beat to enter the list.
    """

    def __init__(self, keys: np.ndarray, power: float, size: int) -> None:
        self.keys = keys
        self.power = power
        self.size = size
        self.batches: list[Pairs] = []
        self.waiting = 0
        self.best = np.inf
        self.cutoff = np.inf

    def offer(self, table: np.ndarray, first: np.ndarray, second: np.ndarray, order: np.ndarray) -> None:
        """Consider the pairs of columns `first` and `second`, which broadcast. Column i is histogram `order[i]`."""
        ratios = _ratios(table, first, second, self.power)
        tight = np.nonzero(ratios < self.cutoff)
        first, second = np.broadcast_arrays(first, second)
        self.add(Pairs(ratios[tight], order[first[tight]], order[second[tight]]))

    def add(self, pairs: Pairs) -> None:
        """Take in pairs whose ratios are already known."""
        self.batches.append(pairs)
        self.best = pairs.ratios.min(initial=self.best)
        self.waiting += len(pairs.ratios)
        if self.waiting > BACKLOG * self.size:
            self.merge()

    def merge(self) -> Pairs:
        """Sort the offered pairs by ratio, drop repeated differences, and keep and return the first `size`."""
        ratios, first, second = map(np.concatenate, zip(*self.batches, strict=True))
        order = np.argsort(ratios)
        differences = np.abs(self.keys[first[order]] - self.keys[second[order]])
        _, first_of_each = np.unique(differences, return_index=True)
        kept = order[np.sort(first_of_each)[: self.size]]
        merged = Pairs(ratios[kept], first[kept], second[kept])
        self.batches = [merged]
        self.waiting = 0
        if len(kept) == self.size:
            self.cutoff = ratios[kept[-1]]
        return merged


def _ratios(table: np.ndarray, first: np.ndarray, second: np.ndarray, power: float) -> np.ndarray:
    """The ratio |r − r′|² / |g − g′|^(2·power) of each pair of columns, or infinity where the values are equal."""
    value_differences = np.abs(table[-1][first] - table[-1][second])
    ratios = np.zeros(value_differences.shape)
    for axis in table[:-1]:
        step = axis[first] - axis[second]
        ratios += np.square(step, out=step)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratios /= value_differences ** (2 * power)
    ratios[value_differences <= EQUAL_VALUES] = np.inf
    return ratios


# Samples of a few thousand histograms are cheap. Their sizes affect only how soon the search prunes, not its result.
AXES_SAMPLE = 4096
INITIAL_RATIO_SAMPLE = 2048


def rotated_table(received: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The table of the points `received`, `(n, dimensions)`, rotated so that axis-aligned boxes fit them tightly.

    The first axis is the direction in which the value increases. The others are the principal axes orthogonal to it.
    They are estimated from up to `AXES_SAMPLE` points.
    """
    table = np.empty((received.shape[1] + 1, len(values)))
    table[-1] = values
    if received.shape[1] > MAX_ROTATED_DIMENSIONS:
        table[:-1] = received.T
        return table
    trend = (values - values.mean()) @ received
    axes, _ = np.linalg.qr(np.column_stack([trend, np.eye(len(trend))]))
    sample = received[:: 1 + len(values) // AXES_SAMPLE]
    across = (sample - sample.mean(axis=0)) @ axes[:, 1:]
    _, principal_axes = np.linalg.eigh(across.T @ across)
    axes[:, 1:] = axes[:, 1:] @ principal_axes
    if axes[:, 0] @ trend < 0:
        axes[:, 0] *= -1
    np.matmul(axes.T, received.T, out=table[:-1])
    return table


def initial_ratio(table: np.ndarray, shortlist: Shortlist) -> float:
    """A first ratio to beat, from pairing a sample of histograms with the two extreme values and with neighbours."""
    columns = np.arange(table.shape[1])
    sample = columns[:: 1 + len(columns) // INITIAL_RATIO_SAMPLE]
    extremes = np.array([table[-1].argmin(), table[-1].argmax()])
    for extreme in extremes:
        shortlist.offer(table, np.append(sample, extremes), np.array([extreme]), columns)
    shortlist.offer(table, sample[:-1], sample[:-1] + 1, columns)
    return shortlist.best


LEAF_SIZE = 8  # comparing 8 × 8 points costs about as much as splitting their boxes again
STALE_BELOW = 0.98  # new residuals cost a pass over the table, so they wait until √ratio has fallen by 1%
TIE_BREAK = 1e-11  # a relative jitter that is well above rounding error, and too small to loosen the boxes


class Corners(NamedTuple):
    """The lower and the upper corners of the boxes: an array `(rows of table, 2^depth)` for each depth."""

    lows: list[np.ndarray]
    highs: list[np.ndarray]


class BoxTree:
    """A balanced k-d tree over a table. Box b at one depth splits into the boxes 2b and 2b + 1 at the next depth.

    The columns are reordered so that every box is a contiguous run of them, and column i is histogram `order[i]`.
    Some histograms appear twice, so that all leaves have the same size. When an axis is chosen for a split, one unit
    of value counts as a distance of `value_weight`.
    """

    def __init__(self, table: np.ndarray, value_weight: float) -> None:
        self.height = max(0, int(np.ceil(np.log2(table.shape[1] / LEAF_SIZE))))
        self.order = _tree_order(table, self.height, value_weight)
        self.table = table.take(self.order, axis=1)
        self.slope = np.inf

    @cached_property
    def corners(self) -> Corners:
        """The corners of all boxes. They are computed on first use, when the unsorted table has been freed."""
        return _corners(self.table, self.height)

    def may_beat(self, ratio: float, power: float, depth: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The bounding step: whether the boxes a[i] and b[i] could hold a pair with distance² < ratio · gap²."""
        lows = self.corners.lows[depth]
        highs = self.corners.highs[depth]
        low_a, high_a = lows.take(a, axis=1), highs.take(a, axis=1)
        low_b, high_b = lows.take(b, axis=1), highs.take(b, axis=1)
        separations = np.maximum(low_a - high_b, low_b - high_a)[:-1]
        distances = np.maximum(separations, 0)  # on each axis; it is 0 where the boxes overlap
        across_squared = (distances[1:] ** 2).sum(axis=0)

        # Either box may hold the larger value. The rise is the most by which it can exceed a value in the other.
        rise_to_b = high_b[-1] - low_a[-1]
        rise_to_a = high_a[-1] - low_b[-1]
        possible = np.zeros(len(a), bool)
        for lower, upper, rise in ((a, b, rise_to_b), (b, a, rise_to_a)):
            along = distances[0]
            if power == 1:
                along = np.maximum(along, self._distance_at_full_rise(ratio, depth, lower, upper, rise))
            close_enough = along**2 + across_squared < ratio * np.abs(rise) ** (2 * power)
            possible |= (rise > EQUAL_VALUES) & close_enough
        return possible

    def _distance_at_full_rise(
        self, ratio: float, depth: int, lower: np.ndarray, upper: np.ndarray, rise: np.ndarray
    ) -> np.ndarray:
        """A sharper test on the first axis, for points that lie near a line, where the corners prune almost nothing.

        Write the first coordinate as r₁ = slope·g + t. Between the two boxes, the residual t grows by at least
        T = (least t in `upper`) − (greatest t in `lower`). Take any m from 0 to min(slope, √ratio). Then a pair whose
        values differ by Δg, with 0 < Δg ≤ rise, has

            Δr₁ = slope·Δg + Δt ≥ m·Δg + T,   because m ≤ slope.

        This method returns m·rise + T, which bounds Δr₁ only for a pair with the full rise. But it is enough to test
        that pair. If Δg falls short of the rise by δ, the bound on the distance shrinks by at most m·δ, while the
        distance √ratio·Δg that is required shrinks by √ratio·δ, which is no less. So if a pair with the full rise
        cannot beat `ratio`, none can. This needs gap = Δg, that is, a power of 1.

        The argument holds for any slope ≥ 0, as long as the residuals were computed with that same slope. The test is
        sharpest at slope = √ratio, so a slope that is left over from an earlier ratio prunes less, but never wrongly.
        """
        if ratio < STALE_BELOW * self.slope**2:
            self.slope = np.sqrt(ratio)
            residuals = self.table[:1] - self.slope * self.table[-1:]
            self.residuals = _corners(residuals, self.height)
        least_growth = self.residuals.lows[depth][0, upper] - self.residuals.highs[depth][0, lower]
        safe_slope = np.minimum(self.slope, np.sqrt(ratio))
        return least_growth + safe_slope * rise


def _tree_order(table: np.ndarray, height: int, value_weight: float) -> np.ndarray:
    """The columns in the order of the leaves of a k-d tree, with some repeated to fill 2^height equal leaves."""
    n = table.shape[1]
    leaf_size = math.ceil(n / 2**height)
    padded = np.linspace(0, n - 1, leaf_size * 2**height).round().astype(np.intp)
    rows = table.T[padded]
    rows[:, -1] *= value_weight
    # Without ties, SciPy splits every box exactly in half. The jitter affects only the order, and not the table.
    scale = max(rows.max(), -rows.min()) or 1
    rows += np.random.default_rng(0).random((len(rows), 1)) * TIE_BREAK * scale
    return padded[cKDTree(rows, leafsize=leaf_size).indices]


def _corners(table: np.ndarray, height: int) -> Corners:
    """Find the corners of the leaves, and then those of each parent from its two halves."""
    members = table.reshape(len(table), 2**height, -1).transpose(2, 0, 1)
    lows = [reduce(np.minimum, members)]
    highs = [reduce(np.maximum, members)]
    for _ in range(height):
        lows.insert(0, np.minimum(lows[0][:, ::2], lows[0][:, 1::2]))
        highs.insert(0, np.maximum(highs[0][:, ::2], highs[0][:, 1::2]))
    return Corners(lows, highs)


# These are rules of thumb for speed. The search is exact whatever their values.
LEAST_VISITS = 20_000  # a search that may stop early first visits this many pairs of boxes, to yield good cuts
MOST_BOX_PAIRS = 4096  # a batch of this many pairs of boxes is enough to hide NumPy's overhead
MOST_CORNERS = 2**20  # this limit on pairs of boxes × dimensions keeps a batch small in many dimensions
SAMPLE_FROM = 256  # with fewer pairs of boxes, sampling their points costs more than it prunes


def branch_and_bound(
    tree: BoxTree, shortlist: Shortlist, tolerance: float, reject_below: float, on_step: Callable[[], object]
) -> Pairs:
    """Search pairs of boxes depth first, pruning those that cannot lower the best ratio by the fraction `tolerance`.

    The first pair returned is the tightest of all. The exception is when a ratio below `reject_below` is found: the
    caller then only needs some violated constraints, so the search may stop early.
    """
    batch = min(MOST_BOX_PAIRS, MOST_CORNERS // len(tree.table))
    visits_left = len(shortlist.keys) // 2 + LEAST_VISITS
    leaves = np.arange(len(tree.order)).reshape(2**tree.height, -1)
    root = np.zeros(1, np.intp)
    stack: list[tuple[int, np.ndarray, np.ndarray]] = [(0, root, root)]
    while stack and shortlist.best > ZERO_RATIO:
        if shortlist.best < reject_below and visits_left <= 0:
            break
        on_step()
        depth, a, b = stack.pop()
        visits_left -= len(a)
        kept = tree.may_beat(shortlist.best * (1 - tolerance), shortlist.power, depth, a, b)
        a, b = a[kept], b[kept]
        if depth == tree.height:
            shortlist.offer(tree.table, leaves[a].T[:, None], leaves[b].T[None], tree.order)
            continue
        # The branching step: pair each half of box a[i] with each half of box b[i], and keep each unordered pair once.
        a = (2 * a[:, None] + [0, 0, 1, 1]).ravel()
        b = (2 * b[:, None] + [0, 1, 0, 1]).ravel()
        in_order = a <= b
        a, b = a[in_order], b[in_order]
        if len(a) > SAMPLE_FROM:
            # Try one pair of points from each pair of boxes, because a good ratio found early prunes more.
            width = len(tree.order) // 2 ** (depth + 1)
            shortlist.offer(tree.table, a * width + width // 3, b * width + 2 * width // 3, tree.order)
        for start in range(0, len(a), batch):
            stack.append((depth + 1, a[start : start + batch], b[start : start + batch]))
    return shortlist.merge()
