"""The tightest pairs of histograms, found exactly without visiting all pairs.

The received points go into a k-d tree whose boxes also know their least and greatest value. A pair of boxes
is dropped when no pair of points in it can beat the best ratio so far.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..sampling.pyramid import EQUAL_VALUES

LEAF_SIZE = 8
BOX_PAIRS_AT_ONCE = 4096
ROUNDING = 1e-26  # a ratio this small is two points that coincide


@dataclass
class Tightest:
    """Pairs (first[i], second[i]) by increasing ratio. The first is the tightest of all pairs."""

    ratios: np.ndarray
    first: np.ndarray
    second: np.ndarray


class _Shortlist:
    """The tightest pairs seen, one for each difference h − h′."""

    def __init__(self, keys: np.ndarray, size: int) -> None:
        self.keys, self.size = keys, size
        self.parts: list[tuple[np.ndarray, ...]] = []
        self.waiting = 0
        self.best = self.cutoff = np.inf

    def offer(self, ratios: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
        self.parts.append((ratios, first, second))
        self.best = ratios.min(initial=self.best)
        self.waiting += len(ratios)
        if self.waiting > 4 * self.size:
            self.settle()

    def settle(self) -> Tightest:
        ratios, first, second = map(np.concatenate, zip(*self.parts, strict=True))
        order = np.argsort(ratios)
        differences = np.abs(self.keys[first[order]] - self.keys[second[order]])
        kept = order[np.sort(np.unique(differences, return_index=True)[1])[: self.size]]
        self.parts, self.waiting = [(ratios[kept], first[kept], second[kept])], 0
        if len(kept) == self.size:
            self.cutoff = ratios[kept[-1]]
        return Tightest(*self.parts[0])


def tightest_pairs(
    received: np.ndarray,
    values: np.ndarray,
    keys: np.ndarray,
    *,
    power: float = 1,
    count: int = 1,
    slack: float = 1e-10,
    reject_below: float = 0,
    on_step: Callable[[], object] = lambda: None,
) -> Tightest:
    """The least |r − r′|² / |g − g′|^(2·power), to a relative `slack`, and up to `count` tight pairs in all.

    `received` is `(n, dimensions)` and `values` has range 1. `keys` is a linear hash of the histograms, so
    pairs with one difference h − h′ have one difference of keys. `on_step` may raise to abandon the search.
    A search that has found a ratio under `reject_below` ends early, perhaps before it finds the least.
    """
    shortlist = _Shortlist(keys, count)
    points = _aligned(received, values)

    def compare(first: np.ndarray, second: np.ndarray, coordinates: np.ndarray, labels: np.ndarray) -> None:
        ratios = _ratios(coordinates, first, second, power)
        tight = np.nonzero(ratios < shortlist.cutoff)
        first, second = np.broadcast_arrays(first, second)
        shortlist.offer(ratios[tight], labels[first[tight]], labels[second[tight]])

    # A first guess at the ratio sets how much a difference in value counts when boxes are split.
    everyone = np.arange(len(values))
    sample = everyone[:: 1 + len(values) // 2048]
    for extreme in (values.argmin(), values.argmax()):
        compare(np.append(sample, [values.argmin(), values.argmax()]), np.array([extreme]), points, everyone)
    compare(sample[:-1], sample[:-1] + 1, points, everyone)
    order, depth = _tree_order(points, np.sqrt(shortlist.best))
    points = points.take(order, axis=1)
    leaves = np.arange(len(order)).reshape(2**depth, -1)
    lows, highs = _boxes(points, depth)
    trend, trend_lows, trend_highs = np.inf, lows, highs

    stack: list[tuple[int, np.ndarray, np.ndarray]] = [(0, np.zeros(1, np.intp), np.zeros(1, np.intp))]
    patience = len(values) // 2 + 20_000  # pairs of boxes to visit, so that a rejection still brings good cuts
    while stack and shortlist.best > ROUNDING and (patience > 0 or shortlist.best >= reject_below):
        on_step()
        level, a, b = stack.pop()
        patience -= len(a)
        goal = shortlist.best * (1 - slack)
        if power == 1 and goal < 0.98 * trend**2:
            trend = np.sqrt(goal)
            trend_lows, trend_highs = _boxes(points[:1] - trend * points[-1:], depth)
        low_a, high_a, low_b, high_b = (side[level].take(box, 1) for box in (a, b) for side in (lows, highs))
        apart = np.maximum(np.maximum(low_a - high_b, low_b - high_a), 0)[:-1]
        sideways = (apart[1:] ** 2).sum(axis=0)
        alive = np.zeros(len(a), bool)
        for lower, upper, rise in ((a, b, high_b[-1] - low_a[-1]), (b, a, high_a[-1] - low_b[-1])):
            along = apart[0]
            if power == 1:
                # Near a line, value and position rise together; boxes alone would keep almost every pair.
                lead = trend_lows[level][0, upper] - trend_highs[level][0, lower]
                along = np.maximum(along, lead + np.minimum(trend, np.sqrt(goal)) * rise)
            alive |= (rise > EQUAL_VALUES) & (along**2 + sideways < goal * np.abs(rise) ** (2 * power))
        a, b = a[alive], b[alive]
        if level == depth:
            compare(leaves[a].T[:, None], leaves[b].T[None], points, order)
            continue
        a, b = (2 * a[:, None] + [0, 0, 1, 1]).ravel(), (2 * b[:, None] + [0, 1, 0, 1]).ravel()
        a, b = a[a <= b], b[a <= b]
        if len(a) > 256:
            # One pair from each pair of boxes: far-apart tight pairs tighten the goal early.
            width = len(order) >> level + 1
            compare(a * width + width // 3, b * width + 2 * width // 3, points, order)
        for start in range(0, len(a), BOX_PAIRS_AT_ONCE):
            stack.append((level + 1, a[start : start + BOX_PAIRS_AT_ONCE], b[start : start + BOX_PAIRS_AT_ONCE]))
    return shortlist.settle()


def tighter_neighbours(
    received: np.ndarray, values: np.ndarray, keys: np.ndarray, moves: np.ndarray, pairs: Tightest, power: float
) -> Tightest:
    """A quick guess: from `pairs`, walk downhill by moving one group of nodes in one histogram, or in both.

    `keys` must be sorted, and `moves` holds what each move adds to a key.
    """
    points = np.vstack([received.T, values])
    shortlist = _Shortlist(keys, 4 * len(pairs.ratios))
    shortlist.offer(pairs.ratios, pairs.first, pairs.second)
    for _ in range(12):
        before = pairs.ratios
        still = np.array([pairs.first, pairs.second])[:, :, None]
        wanted = keys[still] + moves
        moved = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        moved = np.where(keys[moved] == wanted, moved, still)
        for ends in ((moved[0], still[1]), (still[0], moved[1]), moved):
            first, second = np.broadcast_arrays(*ends)
            ratios = _ratios(points, first, second, power)
            tight = ratios < shortlist.cutoff
            shortlist.offer(ratios[tight], first[tight], second[tight])
        found = shortlist.settle()
        pairs = Tightest(*(column[: len(before)] for column in vars(found).values()))
        if pairs.ratios.sum() > 0.99 * before.sum():
            break
    return found


def _ratios(points: np.ndarray, first: np.ndarray, second: np.ndarray, power: float) -> np.ndarray:
    gaps = np.abs(points[-1][first] - points[-1][second])
    distances = np.zeros(gaps.shape)
    for axis in points[:-1]:
        step = axis[first] - axis[second]
        distances += np.square(step, out=step)
    equal = gaps <= EQUAL_VALUES
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        distances /= gaps ** (2 * power)
    distances[equal] = np.inf
    return distances


def _aligned(received: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The points on axes that give tight boxes, one row for each axis, then a row of values.

    The value rises along the first axis, and the others are the principal axes across it.
    """
    step = 1 + len(values) // 4096
    sample = received[::step] - received[::step].mean(axis=0)
    rising = (values - values.mean()) @ received
    axes = np.linalg.qr(np.column_stack([rising, np.eye(len(rising))]))[0]
    across = sample @ axes[:, 1:]
    axes[:, 1:] = axes[:, 1:] @ np.linalg.eigh(across.T @ across)[1]
    axes[:, 0] *= np.sign(axes[:, 0] @ rising) or 1
    return np.vstack([axes.T @ received.T, values])


def _tree_order(points: np.ndarray, value_weight: float) -> tuple[np.ndarray, int]:
    """An order of the points, some twice, in which every aligned block of 2^k leaves is a compact box."""
    n = points.shape[1]
    depth = max(0, int(np.ceil(np.log2(n / LEAF_SIZE))))
    leaf = -(-n >> depth)
    padded = np.linspace(0, n - 1, leaf << depth).round().astype(np.intp)
    scaled = points.take(padded, axis=1)
    scaled[-1] *= value_weight
    # Without ties, SciPy splits every box exactly in half. The jitter decides the order only.
    scaled += np.random.default_rng(0).random(len(padded)) * 1e-11 * (np.abs(scaled).max() or 1)
    return padded[cKDTree(scaled.T, leafsize=leaf).indices], depth


def _boxes(points: np.ndarray, depth: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The low and the high corner of every box, for each level from the root down."""
    leaves = np.ascontiguousarray(points.reshape(len(points), 2**depth, -1).transpose(2, 0, 1))
    lows, highs = [leaves.min(axis=0)], [leaves.max(axis=0)]
    for _ in range(depth):
        lows.insert(0, np.minimum(lows[0][:, ::2], lows[0][:, 1::2]))
        highs.insert(0, np.maximum(highs[0][:, ::2], highs[0][:, 1::2]))
    return lows, highs
