"""The pairs of histograms of least ratio: exactly, by branch and bound on a tree of boxes, or by a quick walk.

`keys` is a linear hash of the histograms, so pairs with one difference h − h′ have one difference of keys.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..sampling.pyramid import EQUAL_VALUES
from .boxes import Tree

ROUNDING = 1e-26  # a ratio this small is two points that coincide
EXACT = 1e-10  # the slack of an exact search: without any, every tie for the least ratio would be visited
GUESS_SAMPLE = 2048  # histograms behind the first guess at the ratio
BOX_PAIRS_AT_ONCE = 4096  # enough to keep NumPy busy
CORNERS_AT_ONCE = 2**20  # box pairs × dimensions: in many dimensions too, a step stays short and small
PROBE_FROM = 256  # with fewer pairs of boxes, a probe costs more than it prunes
LEAST_VISITS = 20_000  # pairs of boxes to visit before a rejection, so that it still brings good cuts
BACKLOG = 4  # a shortlist is sorted only when this many times its size is waiting
WALK_STEPS = 12  # the walk is only a guess, so it stays short
WALK_SPARES = 4  # pairs that a walk returns for each that it began with
WALK_STALLED = 0.99  # a step that leaves this share of the summed ratios is the last


class Tightest(NamedTuple):
    """Pairs of histograms (first[i], second[i]), by increasing ratio."""

    ratios: np.ndarray
    first: np.ndarray
    second: np.ndarray


class Shortlist:
    """The `size` tightest pairs seen, one for each difference h − h′."""

    def __init__(self, keys: np.ndarray, power: float, size: int) -> None:
        self.keys, self.power, self.size = keys, power, size
        self.parts: list[Tightest] = []
        self.waiting = 0
        self.best = self.cutoff = np.inf

    def compare(self, table: np.ndarray, first: np.ndarray, second: np.ndarray, order: np.ndarray) -> None:
        """Offer the pairs of columns `first` and `second`, which broadcast. Column i is histogram `order[i]`."""
        ratios = _ratios(table, first, second, self.power)
        tight = np.nonzero(ratios < self.cutoff)
        first, second = np.broadcast_arrays(first, second)
        self.offer(Tightest(ratios[tight], order[first[tight]], order[second[tight]]))

    def offer(self, pairs: Tightest) -> None:
        self.parts.append(pairs)
        self.best = pairs.ratios.min(initial=self.best)
        self.waiting += len(pairs.ratios)
        if self.waiting > BACKLOG * self.size:
            self.settle()

    def settle(self) -> Tightest:
        """Sort what was offered, drop the repeats of a difference, and only then cut the list short."""
        ratios, first, second = map(np.concatenate, zip(*self.parts, strict=True))
        order = np.argsort(ratios)
        differences = np.abs(self.keys[first[order]] - self.keys[second[order]])
        kept = order[np.sort(np.unique(differences, return_index=True)[1])[: self.size]]
        self.parts, self.waiting = [Tightest(ratios[kept], first[kept], second[kept])], 0
        if len(kept) == self.size:
            self.cutoff = ratios[kept[-1]]
        return self.parts[0]


def first_guess(table: np.ndarray, shortlist: Shortlist) -> float:
    """A ratio to beat: that of a sample against the two extreme values, and against the next histograms."""
    everyone = np.arange(table.shape[1])
    sample = everyone[:: 1 + len(everyone) // GUESS_SAMPLE]
    extremes = np.array([table[-1].argmin(), table[-1].argmax()])
    for extreme in extremes:
        shortlist.compare(table, np.append(sample, extremes), np.array([extreme]), everyone)
    shortlist.compare(table, sample[:-1], sample[:-1] + 1, everyone)
    return shortlist.best


def branch_and_bound(
    tree: Tree, shortlist: Shortlist, slack: float, reject_below: float, on_step: Callable[[], object]
) -> Tightest:
    """Descend through pairs of boxes, dropping those that cannot beat the best ratio by a share `slack`.

    The first pair returned is the tightest of all, unless a ratio under `reject_below` ended the search early.
    """
    at_once = min(BOX_PAIRS_AT_ONCE, CORNERS_AT_ONCE // len(tree.table))
    visits_left = len(shortlist.keys) // 2 + LEAST_VISITS
    stack: list[tuple[int, np.ndarray, np.ndarray]] = [(0, np.zeros(1, np.intp), np.zeros(1, np.intp))]
    while stack and shortlist.best > ROUNDING and (visits_left > 0 or shortlist.best >= reject_below):
        on_step()
        level, a, b = stack.pop()
        visits_left -= len(a)
        alive = tree.may_beat(shortlist.best * (1 - slack), shortlist.power, level, a, b)
        a, b = a[alive], b[alive]
        if level == tree.depth:
            shortlist.compare(tree.table, tree.leaves[a].T[:, None], tree.leaves[b].T[None], tree.order)
            continue
        a, b = _children(a, b)
        if len(a) > PROBE_FROM:
            # One pair of points from each pair of boxes: far-apart tight pairs lower the goal early.
            width = len(tree.order) // 2 ** (level + 1)
            shortlist.compare(tree.table, a * width + width // 3, b * width + 2 * width // 3, tree.order)
        stack += [(level + 1, a[i : i + at_once], b[i : i + at_once]) for i in range(0, len(a), at_once)]
    return shortlist.settle()


def walk_downhill(table: np.ndarray, keys: np.ndarray, moves: np.ndarray, pairs: Tightest, power: float) -> Tightest:
    """A quick guess: from `pairs`, lower the ratio by moving one group of nodes in one histogram, or in both.

    The columns of `table` are sorted by `keys`, and `moves` holds what each move adds to a key.
    """
    walkers, everyone = len(pairs.ratios), np.arange(len(keys))
    shortlist = Shortlist(keys, power, WALK_SPARES * walkers)
    shortlist.offer(pairs)
    for _ in range(WALK_STEPS):
        still = np.array([pairs.first, pairs.second])[:, :, None]
        wanted = keys[still] + moves
        moved = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        moved = np.where(keys[moved] == wanted, moved, still)  # no group can leave an empty level
        for first, second in ((moved[0], still[1]), (still[0], moved[1]), (moved[0], moved[1])):
            shortlist.compare(table, first, second, everyone)
        found, before = shortlist.settle(), pairs.ratios.sum()
        pairs = Tightest(*(column[: len(pairs.ratios)] for column in found))
        if pairs.ratios.sum() > WALK_STALLED * before:
            break
    return found


def _children(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each half of box a[i] with each half of box b[i], every unordered pair once."""
    a, b = (2 * a[:, None] + [0, 0, 1, 1]).ravel(), (2 * b[:, None] + [0, 1, 0, 1]).ravel()
    return a[a <= b], b[a <= b]


def _ratios(table: np.ndarray, first: np.ndarray, second: np.ndarray, power: float) -> np.ndarray:
    """|r − r′|² / |g − g′|^(2·power) for those columns, and infinity where the values are equal."""
    gaps = np.abs(table[-1][first] - table[-1][second])
    ratios = np.zeros(gaps.shape)
    for axis in table[:-1]:
        step = axis[first] - axis[second]
        ratios += np.square(step, out=step)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratios /= gaps ** (2 * power)
    ratios[gaps <= EQUAL_VALUES] = np.inf
    return ratios
