"""The received points in a k-d tree whose boxes also know their least and greatest value.

A *table* is `(dimensions + 1, n)`: a column for each histogram, with its received point and then its value.
"""

from functools import reduce

import numpy as np
from scipy.spatial import cKDTree

from ..sampling.pyramid import EQUAL_VALUES

LEAF_SIZE = 8  # comparing 8 × 8 points costs about as much as splitting their boxes again
AXES_SAMPLE = 4096  # points enough to find the principal axes
MAX_TURNED_DIMENSIONS = 512  # finding axes costs dimensions³, and in so many they tighten no box
COLUMNS_AT_ONCE = 2**14  # copying in blocks spares a third copy of the table
JITTER = 1e-11  # without ties, SciPy splits every box exactly in half; this decides the order only
STALE_SLOPE = 0.98  # the leads are worth recomputing once the goal has fallen to this share of their slope²


def aligned_table(received: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The table of `received`, `(n, dimensions)`, turned to axes that give tight boxes.

    The value rises along the first axis, and the others are the principal axes across it.
    """
    table = np.empty((received.shape[1] + 1, len(values)))
    table[-1] = values
    if received.shape[1] > MAX_TURNED_DIMENSIONS:
        table[:-1] = received.T
        return table
    sample = received[:: 1 + len(values) // AXES_SAMPLE]
    rising = (values - values.mean()) @ received
    axes = np.linalg.qr(np.column_stack([rising, np.eye(len(rising))]))[0]
    across = (sample - sample.mean(axis=0)) @ axes[:, 1:]
    axes[:, 1:] = axes[:, 1:] @ np.linalg.eigh(across.T @ across)[1]
    axes[:, 0] *= np.sign(axes[:, 0] @ rising) or 1
    np.matmul(axes.T, received.T, out=table[:-1])
    return table


class Tree:
    """A balanced tree over a table: box b of one level splits into boxes 2b and 2b + 1 of the next.

    Column i of `table` is histogram `order[i]`, and a box is a run of columns. Some histograms appear twice,
    so that all leaves have one size. In a split, a unit of value counts as a distance of `value_weight`.
    """

    def __init__(self, table: np.ndarray, value_weight: float) -> None:
        self.depth = max(0, int(np.ceil(np.log2(table.shape[1] / LEAF_SIZE))))
        self.order = _tree_order(table, self.depth, value_weight)
        self.table = table.take(self.order, axis=1)
        self.slope = np.inf

    def build_boxes(self) -> None:
        """A step of its own, so that the caller can free the unsorted table first."""
        self.leaves = np.arange(len(self.order)).reshape(2**self.depth, -1)
        self.lows, self.highs = _corners(self.table, self.depth)

    def may_beat(self, goal: float, power: float, level: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Whether boxes a[i] and b[i] could hold a ratio under `goal`: distance² < goal · (rise in value)^(2·power)."""
        low_a, high_a = self.lows[level].take(a, 1), self.highs[level].take(a, 1)
        low_b, high_b = self.lows[level].take(b, 1), self.highs[level].take(b, 1)
        apart = np.maximum(np.maximum(low_a - high_b, low_b - high_a), 0)[:-1]
        sideways = (apart[1:] ** 2).sum(axis=0)
        possible = np.zeros(len(a), bool)
        for lower, upper, rise in ((a, b, high_b[-1] - low_a[-1]), (b, a, high_a[-1] - low_b[-1])):
            along = apart[0]
            if power == 1:
                along = np.maximum(along, self._along_trend(goal, level, lower, upper, rise))
            possible |= (rise > EQUAL_VALUES) & (along**2 + sideways < goal * np.abs(rise) ** (2 * power))
        return possible

    def _along_trend(
        self, goal: float, level: int, lower: np.ndarray, upper: np.ndarray, rise: np.ndarray
    ) -> np.ndarray:
        """A sharper distance on the first axis. Near a line, corners alone would keep almost every pair of boxes.

        With a point's *lead* t = r₁ − slope·g, a pair lies Δr₁ = Δt + slope·Δg apart, and the boxes bound Δt.
        """
        if goal < STALE_SLOPE * self.slope**2:
            self.slope = np.sqrt(goal)
            self.lead_lows, self.lead_highs = _corners(self.table[:1] - self.slope * self.table[-1:], self.depth)
        least_lead = self.lead_lows[level][0, upper] - self.lead_highs[level][0, lower]
        return least_lead + np.minimum(self.slope, np.sqrt(goal)) * rise


def _tree_order(table: np.ndarray, depth: int, value_weight: float) -> np.ndarray:
    """An order of the columns, some twice, in which every aligned run of 2^k leaves is a compact box."""
    n = table.shape[1]
    leaf_size = -(-n // 2**depth)
    padded = np.linspace(0, n - 1, leaf_size * 2**depth).round().astype(np.intp)
    rows = np.empty((len(padded), len(table)))
    for start in range(0, len(padded), COLUMNS_AT_ONCE):
        rows[start : start + COLUMNS_AT_ONCE] = table.take(padded[start : start + COLUMNS_AT_ONCE], axis=1).T
    rows[:, -1] *= value_weight
    rows += np.random.default_rng(0).random((len(rows), 1)) * JITTER * (max(rows.max(), -rows.min()) or 1)
    return padded[cKDTree(rows, leafsize=leaf_size).indices]


def _corners(table: np.ndarray, depth: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The low and the high corners of the boxes, `(rows of table, 2^level)`, for each level from the root down."""
    members = table.reshape(len(table), 2**depth, -1).transpose(2, 0, 1)
    lows, highs = [reduce(np.minimum, members)], [reduce(np.maximum, members)]
    for _ in range(depth):
        lows.insert(0, np.minimum(lows[0][:, ::2], lows[0][:, 1::2]))
        highs.insert(0, np.maximum(highs[0][:, ::2], highs[0][:, 1::2]))
    return lows, highs
