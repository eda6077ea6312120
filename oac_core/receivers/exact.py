"""The exact posterior mean, where every histogram can be listed with its chance."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..sampling.pyramid import Pyramid
from .geometry import Frame, Noise
from .grid import GridMean
from .posterior import PosteriorMean, Table

MERGED_WIDTHS = 1e-3  # of the finest kind: sums this close differ by rounding alone
QUICK_TERMS = 2e8  # about a second; a call that has more terms goes through a grid, where one fits


class ExactTable:
    """Every sum r(h) = Σ_j h_j x_j of `pyramid`, for complex `points` `(q, channel_uses)`, with P(h) and g(h)."""

    def __init__(
        self, pyramid: Pyramid, points: np.ndarray, log_chances: np.ndarray, values: np.ndarray, noise: Noise
    ) -> None:
        # Each sum is a weighted mean of the q consensus sums K·x_j, so their frame serves them all.
        self.frame, self.noise = Frame.around(pyramid.K * points, noise), noise
        self.lists_all = pyramid.p == 1
        sums = pyramid.received(self.frame(pyramid.K * points) / pyramid.K)
        table = Table(sums, log_chances, values[:, None])
        self.table = table.merged(MERGED_WIDTHS * table.width(0))

    @property
    def terms_per_sum(self) -> int:
        """The most work that one received sum takes. In the plane, a grid or a tree bounds it."""
        dimensions = self.table.sums.shape[1]
        return 0 if dimensions == 2 else len(self.table) * (1 if self.noise.gaussian else dimensions // 2)


class ExactReceiver:
    """E[value | sum + noise] at the noise level σ, from complex `(rows, channel_uses)` to `(rows,)`."""

    def __init__(self, exact: ExactTable, sigma: float) -> None:
        self.frame, self.table, self.noise = exact.frame, exact.table, exact.noise
        self.width = self.table.width(sigma)

    @cached_property
    def by_terms(self) -> PosteriorMean:
        return PosteriorMean(self.table, self.width, self.noise)

    @cached_property
    def by_grid(self) -> Callable[[np.ndarray], np.ndarray]:
        fits = GridMean.fits(self.table, self.width)
        return GridMean(self.table, self.width, self.noise, exact=True) if fits else self.by_terms

    def __call__(self, received: np.ndarray) -> np.ndarray:
        mean = self.by_terms if len(received) * len(self.table) <= QUICK_TERMS else self.by_grid
        return mean(self.frame(received))[:, 0]
