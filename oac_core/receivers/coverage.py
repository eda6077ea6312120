"""Which sums lie outside those that a receiver learned from. There, its output is a guess."""

import numpy as np

from .geometry import as_real, cell_labels, principal_axes, search_tree

KEPT_AXES = 3  # with the distance from their span as one more coordinate, few enough for a k-d tree
SLACK = 2  # times the widest gap between samples: a fresh row of the same kind seldom lies so far out
ORDINARY_GAPS = 0.99  # the share of gaps that are not those of stray samples
BY_CHANCE = 10  # n samples leave about 1/n of fresh rows just outside; this many times more is no chance
SAME_SUM = 1e-9  # as a share of the largest coordinate: sums this close differ by rounding alone


class Coverage:
    """The surroundings of complex noise-free `sums`, `(n, channel_uses)`: all within `radius` of one of them."""

    def __init__(self, sums: np.ndarray) -> None:
        points = as_real(sums)
        self.centre, self.axes = points.mean(axis=0), principal_axes(points)[:, :KEPT_AXES]
        places = self._places(sums)
        rounding = SAME_SUM * max(np.abs(points).max(), 1)
        first, labels = cell_labels(places, rounding)
        self.tree = search_tree(places[first])
        # Each sample's distance from the nearest other, which is 0 where its sum came up twice.
        gaps, lone = np.zeros(len(places)), np.bincount(labels)[labels] == 1
        gaps[lone] = self.tree.query(places[lone], 2)[0][:, 1]
        # One glitch among the samples must not make everything between it and the others count as learned.
        spread = np.median(np.linalg.norm(places - np.median(places, axis=0), axis=1))
        widest = min(gaps.max(), max(spread, np.quantile(gaps, ORDINARY_GAPS, method="lower")))
        self.radius = SLACK * widest + KEPT_AXES * rounding
        self.far = self.radius + SLACK * spread
        self.chance_share = min(BY_CHANCE / len(sums), 1 / 2)

    def count_outside(self, sums: np.ndarray) -> int:
        """How many of `sums` have no sample within the radius; or 0, if they are as few and as near as by chance."""
        distances = self.tree.query(self._places(sums))[0]
        outside = np.count_nonzero(distances > self.radius)
        return int(outside) if outside > self.chance_share * len(sums) or distances.max() > self.far else 0

    def _places(self, sums: np.ndarray) -> np.ndarray:
        centred = as_real(sums) - self.centre
        along = centred @ self.axes
        return np.column_stack([along, np.linalg.norm(centred - along @ self.axes.T, axis=1)])
