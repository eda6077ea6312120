"""Descent on one channel use. The posterior mean on a grid needs no training, so many starts can be tried."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..mac.power import MeanPower
from ..progress import progress_bar
from ..receivers.geometry import Noise, as_real, principal_axes
from ..receivers.grid import Grid
from .samples import Samples
from .starts import starts


class Stage(NamedTuple):
    constellations: int
    steps: int
    first_step_size: float
    sharpness: float  # the spread of the sums, over the kernel's width


# Many starts get a short run with a wide kernel, and the best few a long one with a narrow kernel.
STAGES = (Stage(12, 50, 0.1, 8), Stage(4, 120, 0.06, 16), Stage(2, 250, 0.03, 32))
BEST_STARTS, BEST_OF_STAGE = 3, 2  # how many are kept for the choice
UNSEEN_ENERGY = 0.02  # the share of the energy that levels which no reading reached may take on fresh rows
# Adam's running means take in these shares of each new slope and of its square: runs are short, so they forget fast.
NEW_SLOPE, NEW_SQUARE = 0.2, 0.05
LEAST_SQUARE = 1e-4  # of the largest: a level with no slope of its own must not take full steps
SLOPE_BLURS, MOVE_BLURS = 64, 100  # the slope and the move are each smoothed over q / this many levels
MOST_WIDTHS = 1000  # along the sums' longest axis, or a thin cloud would need a huge grid


def search(
    batches: list[Samples], rule: MeanPower, sigma: float, noise: Noise, effort: float
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The starts worth keeping as they are, and the best results of each stage, as points `(q, 1)`."""
    error = partial(error_and_gradient, sigma=sigma, noise=noise)

    def ranked(pool: list[np.ndarray], stage: Stage) -> list[np.ndarray]:
        return sorted(pool, key=lambda points: error(points, batches[-1], sharpness=stage.sharpness)[0])

    total = sum(stage.constellations * int(stage.steps * effort) for stage in STAGES)
    with progress_bar("tune in the plane", total, "steps") as bar:
        pam, qam, *_ = pool = starts(rule, batches[0])
        best_starts, finalists = ranked(pool, STAGES[-1])[:BEST_STARTS], []
        for stage in STAGES:
            objective, steps = partial(error, sharpness=stage.sharpness), int(stage.steps * effort)
            pool = [
                descend(points, batches, objective, rule, steps, stage.first_step_size, bar.update)
                for points in ranked(pool, stage)[: stage.constellations]
            ]
            finalists += ranked(pool, stage)[:BEST_OF_STAGE]
            pool += best_starts  # a lattice shows its worth only under a narrow kernel
    return [pam, qam, *best_starts], finalists


def tamed(points: np.ndarray, shares: np.ndarray, readings: int) -> np.ndarray:
    """`points` with a limit on the levels that none of so many `readings` reached.

    They cost the descent nothing, so it leaves them anywhere. But about one fresh reading in that many lands there.
    """
    limit = max(np.abs(points[shares > 0]).max(), math.sqrt(UNSEEN_ENERGY * readings))
    return points * (limit / np.maximum(np.abs(points), limit))


def error_and_gradient(
    points: np.ndarray, samples: Samples, sigma: float, noise: Noise, sharpness: float
) -> tuple[float, np.ndarray]:
    """Fit the receiver m, then differentiate E(m(r + z) − f)² = (m² ∗ k)(r) − 2f·(m ∗ k)(r) + f² in each r.

    The kernel k is the noise density, widened until the sums' spread is at most `sharpness` widths.
    """
    sums = as_real(samples.sums(points))
    values = (samples.targets - samples.targets.mean()) / (samples.targets.std() or 1)
    axes = principal_axes(sums)
    sums = sums @ axes
    extents = np.array([np.ptp(axis) for axis in sums.T])
    spread = max(sums[:, 0].std(), np.sqrt(extents.prod()) / 4)  # a round cloud is about four deviations wide
    width = max(sigma, spread / sharpness, extents[0] / MOST_WIDTHS, 1e-9)
    grid = Grid(sums, width, noise, cells_per_width=2)
    weights = grid.weights(sums)
    density, total = grid.smooth(weights.T @ np.column_stack([np.ones(len(values)), values])).T
    receiver = total / np.maximum(density, 1e-9)
    fields = grid.smooth(np.column_stack([receiver**2, receiver])).reshape(*grid.shape, 2)
    read = weights @ np.dstack([fields, *np.gradient(fields, axis=(0, 1))]).reshape(-1, 6)
    error, *slopes = read[:, ::2].T - 2 * values * read[:, 1::2].T
    pulls = np.ascontiguousarray(np.transpose(slopes) @ axes.T).view(complex)
    return float(error.mean() + values.var()), samples.pulled_back(pulls)


def descend(
    points: np.ndarray,
    batches: list[Samples],
    objective: Callable[[np.ndarray, Samples], tuple[float, np.ndarray]],
    rule: MeanPower,
    steps: int,
    step_size: float,
    advance: Callable[[int], object],
) -> np.ndarray:
    """Adam within the power `rule`. Neighbouring levels move together, so that rare ones keep their place."""
    momentum, square = np.zeros_like(points), np.zeros(points.shape)
    for step, samples in zip(range(1, steps + 1), itertools.cycle(batches)):
        slope = rule.allowed(objective(points, samples)[1], points)
        slope = gaussian_filter1d(slope, len(points) / SLOPE_BLURS, axis=0, mode="nearest")
        momentum = (1 - NEW_SLOPE) * momentum + NEW_SLOPE * slope
        square = (1 - NEW_SQUARE) * square + NEW_SQUARE * np.abs(slope) ** 2
        scale = np.sqrt((square + LEAST_SQUARE * square.max()) / (1 - (1 - NEW_SQUARE) ** step)) + 1e-300
        move = gaussian_filter1d(momentum / scale, len(points) / MOVE_BLURS, axis=0, mode="nearest")
        points = rule.projected(points - step_size * (1 - step / (steps + 1)) * (1 + np.abs(points)) / 2 * move)
        advance(1)
    return points
