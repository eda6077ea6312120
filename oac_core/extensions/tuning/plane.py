"""Gradient descent on one channel use, with the posterior mean on a grid as the receiver.

That receiver needs no training, so many starting points can be tried, by successive halving. This matters because the
descent finds only local optima: the lattice that is best for the sum, for example, cannot be reached from a line.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...mac.clouds import as_real, spanning_axes
from ...mac.noise import Noise
from ...modulation import pam, psk, qam, spiral
from ...progress import progress_bar
from ..baselines.constraint import PowerConstraint
from ..mmse.grid import Grid
from ..mmse.optimisers import Adam
from .data import Histograms


class Stage(NamedTuple):
    """So many `candidates` take so many `steps`. The `resolution` is the sums' spread over the kernel's width."""

    candidates: int
    steps: int
    learning_rate: float
    resolution: float


# Many starting points get a short run with a wide kernel, and the best few get a long run with a narrow one.
STAGES = (Stage(12, 50, 0.1, 8), Stage(4, 120, 0.06, 16), Stage(2, 250, 0.03, 32))
# So many starting points, and so many results of each stage, go on to the final choice on validation data.
KEPT_STARTS = 3
KEPT_PER_STAGE = 2

MAX_GRID_WIDTHS = 1000  # The sums' longest axis spans at most so many widths of the kernel, which bounds the grid.
# The runs are short, so Adam's running means forget quickly. Its floor keeps rare levels from taking full steps.
BETA1 = 0.8
BETA2 = 0.95
ADAM_FLOOR = 1e-4
# The gradient and the step are smoothed over these fractions of the levels, so that rare levels keep their place.
GRADIENT_SMOOTHING = 1 / 64
STEP_SMOOTHING = 1 / 100
UNSEEN_ENERGY = 0.02  # Readings on levels that training never saw may take this part of the energy, which is 0.1 dB.

EXPONENTIAL_RATES = (4, -4, 12, -12)  # These curves spend their length on the top or the bottom levels.
ARC_LENGTHS = (0.5, 1, 1.5)  # These are in half circles, on each side of the middle level.
# The noise limits how fine a sawtooth can be. So its period is a few levels, or else it has a few teeth.
SHORT_PERIODS = (3, 4, 5, 6, 8, 12)
TEETH = (5, 6, 8, 11, 16, 22, 32)
SAWTOOTH_HEIGHTS = (0.5, 1)
KNOTS = 16  # A piecewise linear curve with so many is close enough for a start.
RIDGE = 1e-4  # This relative penalty keeps that curve finite at unused levels.


class Loss(NamedTuple):
    """The `value` of the loss, and its `gradient` with respect to the points, `(q, 1)`."""

    value: float
    gradient: np.ndarray


def ranked(pool: list[np.ndarray], batch: Histograms, sigma: float, noise: Noise, stage: Stage = STAGES[-1]) -> list:
    """Return the constellations of `pool`, each `(q, 1)`, in the order of their loss at the resolution of `stage`."""
    return sorted(pool, key=lambda points: loss_and_gradient(points, batch, sigma, noise, stage.resolution).value)


def search(
    pool: list[np.ndarray],
    batches: list[Histograms],
    constraint: PowerConstraint,
    sigma: float,
    noise: Noise,
    effort: float,
) -> list[np.ndarray]:
    """Descend from the `ranked` starting points of `pool`, and return the best results of each stage."""
    best_starts = pool[:KEPT_STARTS]
    finalists = []
    total_steps = sum(stage.candidates * int(stage.steps * effort) for stage in STAGES)
    with progress_bar("tuning in the plane", total_steps, "steps") as bar:
        for stage in STAGES:
            loss = partial(loss_and_gradient, sigma=sigma, noise=noise, resolution=stage.resolution)
            steps = int(stage.steps * effort)
            pool = ranked(pool, batches[-1], sigma, noise, stage)[: stage.candidates]
            pool = [descend(each, batches, loss, constraint, steps, stage.learning_rate, bar.update) for each in pool]
            finalists += ranked(pool, batches[-1], sigma, noise, stage)[:KEPT_PER_STAGE]
            pool += best_starts  # A lattice shows its advantage only under a narrow kernel.
    return finalists


def loss_and_gradient(points: np.ndarray, batch: Histograms, sigma: float, noise: Noise, resolution: float) -> Loss:
    """Return the normalised MSE of `points` under their posterior mean m, and its gradient up to a positive factor.

    With the noise density f, a row with the sum r and the target v has the expected loss

        E(m(r + z) − v)² = (m² ∗ f)(r) − 2v·(m ∗ f)(r) + v².

    Because m is optimal, it can be held fixed while this is differentiated in r. The density is widened until the
    sums' spread is at most `resolution` widths, which smooths the loss and bounds the grid.
    """
    sums = as_real(batch.samples(points).sums)
    values = (batch.targets - batch.targets.mean()) / (batch.targets.std() or 1)
    axes = spanning_axes(sums, at_least=2)
    sums = sums @ axes
    extents = np.array([np.ptp(axis) for axis in sums.T])
    spread = max(sums[:, 0].std(), np.sqrt(extents.prod()) / 4)  # A round cloud is about four deviations wide.
    width = max(sigma, spread / resolution, extents[0] / MAX_GRID_WIDTHS, 1e-9)

    grid = Grid(sums, width, noise, cells_per_width=2)
    interpolation = grid.interpolation(sums)
    binned = interpolation.T @ np.column_stack([np.ones(len(values)), values])
    density, numerator = grid.convolve(binned).T
    receiver = numerator / np.maximum(density, 1e-9)
    fields = grid.convolve(np.column_stack([receiver**2, receiver])).reshape(*grid.shape, 2)
    # The six columns are m² ∗ f and m ∗ f, and then their derivatives along each of the two axes.
    at_sums = interpolation @ np.dstack([fields, *np.gradient(fields, axis=(0, 1))]).reshape(-1, 6)
    losses, *derivatives = at_sums[:, ::2].T - 2 * values * at_sums[:, 1::2].T
    sum_gradient = np.ascontiguousarray(np.transpose(derivatives) @ axes.T).view(complex)
    return Loss(float(losses.mean() + values.var()), batch.backpropagate(sum_gradient))


def descend(
    points: np.ndarray,
    batches: list[Histograms],
    loss: Callable[[np.ndarray, Histograms], Loss],
    constraint: PowerConstraint,
    steps: int,
    learning_rate: float,
    report_progress: Callable[[int], object],
) -> np.ndarray:
    """Run projected Adam, with smoothing that moves neighbouring levels together."""
    adam = Adam(BETA1, BETA2, ADAM_FLOOR)
    q = len(points)
    for step, batch in zip(range(1, steps + 1), itertools.cycle(batches)):
        gradient = constraint.tangent(loss(points, batch).gradient, points)
        gradient = gaussian_filter1d(gradient, GRADIENT_SMOOTHING * q, axis=0, mode="nearest")
        direction = gaussian_filter1d(adam.direction(gradient), STEP_SMOOTHING * q, axis=0, mode="nearest")
        rate = learning_rate * (1 - BETA1**step) * (1 - step / (steps + 1))  # A warm-up, times a linear decay.
        points = constraint.project(points - rate * (1 + np.abs(points)) / 2 * direction)
        report_progress(1)
    return points


def clip_unseen_levels(points: np.ndarray, level_counts: np.ndarray) -> np.ndarray:
    """Limit the amplitude of the levels that none of the n training readings reached.

    They cost the descent nothing, so it can leave them anywhere, but about one new reading in n lands there.
    """
    limit = max(np.abs(points[level_counts > 0]).max(), math.sqrt(UNSEEN_ENERGY * level_counts.sum()))
    return points * (limit / np.maximum(np.abs(points), limit))


def starting_points(constraint: PowerConstraint, batch: Histograms) -> list[np.ndarray]:
    """Return widely different constellations `(q, 1)` that meet the constraint: PAM and QAM first, and then curves."""
    constraint = replace(constraint, centred=True)
    probabilities = constraint.probabilities
    q = len(probabilities)
    u = np.linspace(-1, 1, q)
    rank = 2 * np.cumsum(probabilities) - probabilities - 1  # This runs from −1 to 1 too, by the readings' quantiles.
    curves = [u, _additive_fit(u, batch), u**2, np.tanh(4 * rank), *(np.exp(rate * u) for rate in EXPONENTIAL_RATES)]
    lines = [constraint.fit(curve[:, None])[:, 0] for curve in curves]
    straight, fitted = lines[:2]
    bent = [first + 1j * second for first, second in itertools.combinations(lines, 2)]
    arcs = [np.exp(1j * np.pi * length * along) for length in ARC_LENGTHS for along in (u, rank)]
    # As in SumComp, the second axis of a lattice carries the level's last digit.
    periods = [*SHORT_PERIODS, *(q // teeth for teeth in TEETH if q // teeth > SHORT_PERIODS[-1])]
    sawteeth = [constraint.fit(np.arange(q)[:, None] % period)[:, 0] for period in periods if period < q]
    lattices = [straight + 1j * height * sawtooth for sawtooth in sawteeth for height in SAWTOOTH_HEIGHTS]
    standard = [pam(q), qam(q), psk(q), spiral(q), spiral(q)[::-1], fitted + 0j]
    return [constraint.fit(points[:, None]) for points in (*standard, *bent, *arcs, *lattices)]


def _additive_fit(u: np.ndarray, batch: Histograms) -> np.ndarray:
    """Return the piecewise linear x(u), `(q,)`, whose sum Σ h_j·x_j predicts the target best, by ridge regression."""
    hat_functions = np.maximum(1 - np.abs(u[:, None] - np.linspace(-1, 1, KNOTS)) * (KNOTS - 1) / 2, 0)
    features = (batch.matrices[0] @ hat_functions).real
    features -= features.mean(axis=0)
    penalty = RIDGE * (np.sum(features**2) or 1) / KNOTS * np.eye(KNOTS)
    centred_targets = batch.targets - batch.targets.mean()
    return hat_functions @ np.linalg.solve(features.T @ features + penalty, features.T @ centred_targets)
