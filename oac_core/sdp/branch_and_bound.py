"""Find the pair of histograms with the least ratio |r − r′|² / gap², by dual-tree branch and bound.

The received points go into a k-d tree, in which every box also records its least and its greatest function value.
For two boxes, their distance and their largest difference in value give a lower bound on the ratio of all pairs of
points between them. If that bound is no better than the best ratio found so far, all those pairs are pruned at once.
The result is exact.

A *table* is an array `(dimensions + 1, n)` with a column for each histogram: its received point, and then its value.
"""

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


class Shortlist:
    """The `size` tightest pairs seen so far, with one pair for each difference h − h′.

    `keys`, of shape `(n,)`, is a linear hash of the histograms, so the difference of two keys identifies h − h′.
    `best` is the least ratio seen so far, and `cutoff` is the ratio that a pair must beat to enter the list.
    """

    def __init__(self, keys: np.ndarray, power: float, size: int) -> None:
        self.keys, self.power, self.size = keys, power, size
        self.batches: list[Pairs] = []
        self.waiting = 0
        self.best = self.cutoff = np.inf

    def offer(self, table: np.ndarray, first: np.ndarray, second: np.ndarray, order: np.ndarray) -> None:
        """Consider the pairs of columns `first` and `second`, which broadcast. Column i is histogram `order[i]`."""
        ratios = _ratios(table, first, second, self.power)
        tight = np.nonzero(ratios < self.cutoff)
        first, second = np.broadcast_arrays(first, second)
        self.add(Pairs(ratios[tight], order[first[tight]], order[second[tight]]))

    def add(self, pairs: Pairs, *, backlog: int = 4) -> None:
        """Take in pairs whose ratios are already known.

        To save time, the list is sorted only when `backlog` times its size is waiting.
        """
        self.batches.append(pairs)
        self.best = pairs.ratios.min(initial=self.best)
        self.waiting += len(pairs.ratios)
        if self.waiting > backlog * self.size:
            self.merge()

    def merge(self) -> Pairs:
        """Sort the offered pairs by ratio, drop repeated differences, and keep and return the first `size`."""
        ratios, first, second = map(np.concatenate, zip(*self.batches, strict=True))
        order = np.argsort(ratios)
        differences = np.abs(self.keys[first[order]] - self.keys[second[order]])
        kept = order[np.sort(np.unique(differences, return_index=True)[1])[: self.size]]
        self.batches, self.waiting = [Pairs(ratios[kept], first[kept], second[kept])], 0
        if len(kept) == self.size:
            self.cutoff = ratios[kept[-1]]
        return self.batches[0]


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


def rotated_table(received: np.ndarray, values: np.ndarray, *, sample_size: int = 4096) -> np.ndarray:
    """The table of the points `received`, `(n, dimensions)`, rotated so that axis-aligned boxes fit them tightly.

    The first axis is the direction in which the value increases. The others are the principal axes orthogonal to it.
    They are estimated from up to `sample_size` points.
    """
    table = np.empty((received.shape[1] + 1, len(values)))
    table[-1] = values
    if received.shape[1] > MAX_ROTATED_DIMENSIONS:
        table[:-1] = received.T
        return table
    trend = (values - values.mean()) @ received
    axes = np.linalg.qr(np.column_stack([trend, np.eye(len(trend))]))[0]
    sample = received[:: 1 + len(values) // sample_size]
    across = (sample - sample.mean(axis=0)) @ axes[:, 1:]
    axes[:, 1:] = axes[:, 1:] @ np.linalg.eigh(across.T @ across)[1]
    axes[:, 0] *= np.sign(axes[:, 0] @ trend) or 1
    np.matmul(axes.T, received.T, out=table[:-1])
    return table


def initial_ratio(table: np.ndarray, shortlist: Shortlist, *, sample_size: int = 2048) -> float:
    """A first ratio to beat, from pairing a sample of histograms with the two extreme values and with neighbours.

    The sample holds up to `sample_size` histograms.
    """
    columns = np.arange(table.shape[1])
    sample = columns[:: 1 + len(columns) // sample_size]
    extremes = np.array([table[-1].argmin(), table[-1].argmax()])
    for extreme in extremes:
        shortlist.offer(table, np.append(sample, extremes), np.array([extreme]), columns)
    shortlist.offer(table, sample[:-1], sample[:-1] + 1, columns)
    return shortlist.best


class BoxTree:
    """A balanced k-d tree over a table. Box b at one depth splits into the boxes 2b and 2b + 1 at the next depth.

    The columns are reordered so that every box is a contiguous run of them, and column i is histogram `order[i]`.
    Some histograms appear twice, so that all leaves have the same size. When an axis is chosen for a split, one unit
    of value counts as a distance of `value_weight`.
    """

    def __init__(self, table: np.ndarray, value_weight: float, *, leaf_size: int = 8) -> None:
        """Build the tree, with up to `leaf_size` points in a leaf.

        Comparing 8 × 8 points costs about as much as splitting their boxes again.
        """
        self.height = max(0, int(np.ceil(np.log2(table.shape[1] / leaf_size))))
        self.order = _tree_order(table, self.height, value_weight)
        self.table = table.take(self.order, axis=1)
        self.slope = np.inf

    @cached_property
    def corners(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The corners of all boxes. They are computed on first use, when the unsorted table has been freed."""
        return _corners(self.table, self.height)

    def may_beat(self, ratio: float, power: float, depth: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The bounding step: whether the boxes a[i] and b[i] could hold a pair with distance² < ratio · gap²."""
        lows, highs = self.corners
        low_a, high_a = lows[depth].take(a, 1), highs[depth].take(a, 1)
        low_b, high_b = lows[depth].take(b, 1), highs[depth].take(b, 1)
        distances = np.maximum(np.maximum(low_a - high_b, low_b - high_a), 0)[:-1]
        across_squared = (distances[1:] ** 2).sum(axis=0)
        possible = np.zeros(len(a), bool)
        # Either box may hold the larger value. The rise is the most by which it can exceed a value in the other.
        for lower, upper, rise in ((a, b, high_b[-1] - low_a[-1]), (b, a, high_a[-1] - low_b[-1])):
            along = distances[0]
            if power == 1:
                along = np.maximum(along, self._distance_along_trend(ratio, depth, lower, upper, rise))
            possible |= (rise > EQUAL_VALUES) & (along**2 + across_squared < ratio * np.abs(rise) ** (2 * power))
        return possible

    def _distance_along_trend(
        self,
        ratio: float,
        depth: int,
        lower: np.ndarray,
        upper: np.ndarray,
        rise: np.ndarray,
        *,
        stale_below: float = 0.98,
    ) -> np.ndarray:
        """A sharper bound on the first axis, for points that lie near a line, where the corners prune almost nothing.

        Write the first coordinate as r₁ = slope·g + t, with slope ≈ √ratio. Then a pair is Δr₁ = slope·Δg + Δt apart,
        and the least and greatest residual t in each box give a lower bound on Δt.

        The residuals are recomputed once `ratio` has fallen to the fraction `stale_below` of slope².
        """
        if ratio < stale_below * self.slope**2:
            self.slope = np.sqrt(ratio)
            residuals = self.table[:1] - self.slope * self.table[-1:]
            self.residual_lows, self.residual_highs = _corners(residuals, self.height)
        least_difference = self.residual_lows[depth][0, upper] - self.residual_highs[depth][0, lower]
        return least_difference + np.minimum(self.slope, np.sqrt(ratio)) * rise


def _tree_order(table: np.ndarray, height: int, value_weight: float, *, jitter: float = 1e-11) -> np.ndarray:
    """The columns in the order of the leaves of a k-d tree, with some repeated to fill 2^height equal leaves.

    A relative `jitter` removes ties, so that SciPy splits every box exactly in half.
    """
    n = table.shape[1]
    leaf_size = -(-n // 2**height)
    padded = np.linspace(0, n - 1, leaf_size * 2**height).round().astype(np.intp)
    rows = table.T[padded]
    rows[:, -1] *= value_weight
    rows += np.random.default_rng(0).random((len(rows), 1)) * jitter * (max(rows.max(), -rows.min()) or 1)
    return padded[cKDTree(rows, leafsize=leaf_size).indices]


def _corners(table: np.ndarray, height: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The lower and the upper corners of the boxes: an array `(rows of table, 2^depth)` for each depth."""
    members = table.reshape(len(table), 2**height, -1).transpose(2, 0, 1)
    lows, highs = [reduce(np.minimum, members)], [reduce(np.maximum, members)]
    for _ in range(height):
        lows.insert(0, np.minimum(lows[0][:, ::2], lows[0][:, 1::2]))
        highs.insert(0, np.maximum(highs[0][:, ::2], highs[0][:, 1::2]))
    return lows, highs


def branch_and_bound(
    tree: BoxTree,
    shortlist: Shortlist,
    tolerance: float,
    reject_below: float,
    on_step: Callable[[], object],
    *,
    least_visits: int = 20_000,
    most_box_pairs: int = 4096,
    most_corners: int = 2**20,
    sample_from: int = 256,
) -> Pairs:
    """Search pairs of boxes depth first, pruning those that cannot lower the best ratio by the fraction `tolerance`.

    The first pair returned is the tightest of all. The exception is when a ratio below `reject_below` is found: the
    caller then only needs some violated constraints, so the search may stop early.

    - It visits at least `least_visits` pairs of boxes before it stops early, so that it still yields good cuts.
    - A batch holds up to `most_box_pairs` pairs of boxes, which is enough to hide NumPy's overhead.
    - Its pairs of boxes × dimensions are at most `most_corners`, which keeps batches small in many dimensions.
    - Points are sampled from more than `sample_from` pairs of boxes. With fewer, that costs more than it prunes.
    """
    batch = min(most_box_pairs, most_corners // len(tree.table))
    visits_left = len(shortlist.keys) // 2 + least_visits
    leaves = np.arange(len(tree.order)).reshape(2**tree.height, -1)
    stack: list[tuple[int, np.ndarray, np.ndarray]] = [(0, np.zeros(1, np.intp), np.zeros(1, np.intp))]
    while stack and shortlist.best > ZERO_RATIO and (visits_left > 0 or shortlist.best >= reject_below):
        on_step()
        depth, a, b = stack.pop()
        visits_left -= len(a)
        kept = tree.may_beat(shortlist.best * (1 - tolerance), shortlist.power, depth, a, b)
        a, b = a[kept], b[kept]
        if depth == tree.height:
            shortlist.offer(tree.table, leaves[a].T[:, None], leaves[b].T[None], tree.order)
            continue
        # The branching step: pair each half of box a[i] with each half of box b[i], and keep each unordered pair once.
        a, b = (2 * a[:, None] + [0, 0, 1, 1]).ravel(), (2 * b[:, None] + [0, 1, 0, 1]).ravel()
        a, b = a[a <= b], b[a <= b]
        if len(a) > sample_from:
            # Try one pair of points from each pair of boxes, because a good ratio found early prunes more.
            width = len(tree.order) // 2 ** (depth + 1)
            shortlist.offer(tree.table, a * width + width // 3, b * width + 2 * width // 3, tree.order)
        stack += [(depth + 1, a[i : i + batch], b[i : i + batch]) for i in range(0, len(a), batch)]
    return shortlist.merge()
