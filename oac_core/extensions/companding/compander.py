"""The compander's compression curve: a map from the span to [0, 1], whose slope is a power of the density I(s)."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ...mac.inputs import Source
from ...sampling.problem import Problem
from .sensitivity import sample_sensitivity

CUBE_ROOT = 1 / 3  # A quantiser has the least MSE if its levels' density is this power of I(s) (Panter and Dite).
SQUARE_ROOT = 1 / 2  # For a curve that is sent through noise, this power is usually the better one in trials.

# I(s) is a kernel density estimate, whose kernels adapt to any scale, such as the 1/K of the max.
KERNELS = 400  # They are centred on so many quantiles of the samples.
NEIGHBOURS = 12  # Each reaches about as far as this many other centres, so it averages over 3% of the samples.
# A kernel falls as (1 + x²)^−6. With a Gaussian tail, too few levels lie beyond the last sample. With a heavier one,
# the many readings that do not matter get different points, which adds noise to the sum.
KERNEL_POWER = 6
FINEST_WIDTH = 1e-9  # With this fraction of the span, the thousands of levels in one peak still differ as floats.
GRID_OFFSETS = np.sinh(np.linspace(-12, 12, 49))  # The grid has points at these distances from a centre, in widths.
GRID_STRIDE = 4  # Neighbouring kernels overlap, so one centre in four is enough for that.
EVEN_GRID = 257  # These further points cover the rest of the span.

EVEN_SHARE = 0.05  # About this part of the levels is spread evenly, for readings that no sample resembles.
LLOYD_ITERATIONS = 50  # The cube root is right only for many levels. A few need this many steps of Lloyd's algorithm.
MIN_GAIN = 1.05  # Placing must lower the quantisation error by this factor, or even levels are as good and simpler.


class Compander:
    """The sensitivity `density` of the readings of `source`, at the points of a `grid` that covers the span."""

    def __init__(self, source: Source) -> None:
        self.problem = source.task.problem
        low, high = self.problem.span
        high = high if high > low else low + 1  # A single discrete level has no extent.
        samples = sample_sensitivity(source)
        shares = (np.arange(KERNELS) + 0.5) / KERNELS
        centres = np.quantile(samples.positions, shares, weights=samples.weights, method="inverted_cdf").clip(low, high)
        distances = np.sort(np.abs(centres[:, None] - centres), axis=1)
        resolution = max(samples.moves.mean(), FINEST_WIDTH * max(high - low, abs(low), abs(high)))
        widths = np.maximum(distances[:, NEIGHBOURS], resolution)

        around_centres = centres[::GRID_STRIDE, None] + widths[::GRID_STRIDE, None] * GRID_OFFSETS
        self.grid = np.union1d(around_centres.clip(low, high), np.linspace(low, high, EVEN_GRID))
        self.density = np.zeros(len(self.grid))
        for images in (centres, 2 * low - centres, 2 * high - centres):  # Mirror images undo the loss at the ends.
            offsets = (self.grid[:, None] - images) / widths
            self.density += (1 + offsets**2) ** -KERNEL_POWER @ (1 / widths)

    def axis(self, quantiser: Problem, exponent: float) -> np.ndarray:
        """Return the middle of each level's cell, `(q,)`, on an axis from 0 to 1 with the slope I(s)^`exponent`."""
        edges = np.interp(quantiser._cell_edges, self.grid, self._integral(self.density**exponent))
        return (edges[:-1] + edges[1:]) / 2

    def quantiser(self, q: int) -> Problem:
        """Return the problem with the q levels of the least quantisation error, ∫ I(s)·(s − nearest level)² ds."""
        span = self.problem.span
        mean_root = np.trapezoid(self.density**CUBE_ROOT, self.grid) / (span[1] - span[0])
        density = self.density + (EVEN_SHARE * mean_root) ** 3
        level_density = density**CUBE_ROOT
        levels = np.interp((np.arange(q) + 0.5) / q, self._integral(level_density), self.grid)
        placed = self.problem.replace(q=q, span=span, levels=self._lloyd(levels, density), discrete=False)
        even = self.problem.replace(q=q, span=span)
        if self._distortion(even) < MIN_GAIN * self._distortion(placed):
            return even.replace(levels=even.levels, discrete=False)
        return placed

    def _lloyd(self, levels: np.ndarray, density: np.ndarray) -> np.ndarray:
        """Move each level to the centroid of its cell, again and again."""
        low, high = self.problem.span
        for _ in range(LLOYD_ITERATIONS):
            edges = np.concatenate([[low], (levels[:-1] + levels[1:]) / 2, [high]])
            points, masses = self._quadrature(edges, density)
            cells = np.searchsorted(edges[1:-1], points)
            levels = levels + np.bincount(cells, masses * (points - levels[cells])) / np.bincount(cells, masses)
        return levels

    def _distortion(self, quantiser: Problem) -> float:
        """Return the quantisation error, up to a constant factor."""
        points, masses = self._quadrature(quantiser._cell_edges, self.density)
        return masses @ (points - quantiser.levels[quantiser.quantize(points)]) ** 2

    def _quadrature(self, edges: np.ndarray, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the points and the masses of the two-point Gauss rule for `density`, between the grid and `edges`."""
        ends = np.union1d(self.grid, edges)
        lengths = np.diff(ends)[:, None]
        points = ends[:-1, None] + lengths * (1 + np.array([-1, 1]) / np.sqrt(3)) / 2
        masses = np.interp(points, self.grid, density) * lengths / 2
        return points.ravel(), masses.ravel()

    def _integral(self, slope: np.ndarray) -> np.ndarray:
        """Return the integral of `slope` up to each point of the grid, scaled to end at 1."""
        integral = cumulative_trapezoid(slope, self.grid, initial=0)
        return integral / integral[-1]
