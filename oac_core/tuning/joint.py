"""Descent on the points and on a network that receives them, together, on any number of channel uses.

Each step sends a batch of rows through the link, and follows the gradient of its squared error back through the
network to the sums, and through the sums to the points.
"""

from collections.abc import Iterable

import numpy as np

from ..mac.inputs import Batch
from ..mac.power import MeanPower
from ..mac.task import Task
from ..receivers.geometry import Frame, Noise, as_real
from ..receivers.kernel import Trend
from ..receivers.network import CLIP, NOISE_DRAWS, Network, NetworkMean, Trainer, rates
from ..receivers.optimisers import Adam
from ..receivers.stored import StoredReceiver
from .samples import Samples

TERMS = 48  # cosines in each real dimension: points on a smooth curve are far easier to find than free ones
HELD_SHARE = 1 / 30  # of the steps: until the network has learned something, its gradient for the points is noise
POINTS_RATE = 0.5  # over the network's
LEAST_WEIGHT = 0.03  # the share of the axis that goes by how often levels are used, whatever their importance
INPUT_LIMIT = 20  # in standard deviations: past it lie only outliers of heavy-tailed noise
SCALE_BATCHES = 8  # enough to measure the sums' centre and spread


def importance(task: Task, batches: Iterable[Batch], rng: np.random.Generator) -> np.ndarray:
    """For each level, the mean squared change of the target when readings move one step away from it, `(q,)`."""
    try:
        moved = [_moved(task, batch, rng) for batch in batches]
    except ValueError:  # the function is undefined a step away, so all levels count alike
        return np.zeros(task.problem.q)
    levels, changes = (np.concatenate(parts) for parts in zip(*moved, strict=True))
    return np.bincount(levels, (changes / (np.abs(changes).max() or 1)) ** 2, task.problem.q)


def _moved(task: Task, batch: Batch, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """For each row, a node's level, and the target's change when all nodes there move. One alone too seldom matters."""
    problem, levels = task.problem, task.problem.quantize(batch.readings)
    chosen = levels[np.arange(len(levels)), rng.integers(levels.shape[1], size=len(levels))]
    other = np.where(chosen < problem.q / 2, chosen + 1, chosen - 1)
    moves = (levels == chosen[:, None]) * (problem.levels[other] - problem.levels[chosen])[:, None]
    return chosen, task.targets(batch.readings + moves) - batch.targets


def cosines(importances: np.ndarray, shares: np.ndarray, dimensions: int) -> np.ndarray:
    """cos(mπu)/√m for m = 0, 1, …, `(q, terms)`. The axis u runs with the root of the levels' `importances`."""
    weights = np.sqrt(importances) / (np.sqrt(importances).sum() or 1)
    weights += LEAST_WEIGHT * np.sqrt(shares) / np.sqrt(shares).sum()
    u = (np.cumsum(weights) - weights / 2) / weights.sum()
    orders = np.arange(1 + max(min(TERMS, len(u) - 1), dimensions))
    return np.cos(np.pi * u[:, None] * orders) / np.sqrt(np.maximum(orders, 1))


def descend(
    start: np.ndarray,
    basis: np.ndarray,
    batches: list[Samples],
    rule: MeanPower,
    sigma: float,
    noise: Noise,
    steps: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, StoredReceiver]:
    """The points `(q, channel_uses)`, which are `start` plus a sum of the columns of `basis`, and their receiver."""
    sums = as_real(np.concatenate([batch.sums(start) for batch in batches[:SCALE_BATCHES]]))
    targets = np.concatenate([batch.targets for batch in batches])
    usual_sigma = sigma * float(np.median(batches[0].noise_scales))
    centre, scale = sums.mean(axis=0), np.sqrt(sums.var(axis=0) + usual_sigma**2 / 2)
    scale = np.maximum(scale, 1e-3 * scale.max()) if scale.any() else np.ones_like(scale)
    mean, spread = float(targets.mean()), _spread(targets)
    unit_noise = noise.draw((NOISE_DRAWS // len(centre) + len(batches[0]), start.shape[1]), rng, rng)
    # All in the single precision of the network.
    noises, middle, gain = (each.astype(np.float32) for each in (sigma * as_real(unit_noise), centre, 1 / scale))

    weights = np.zeros((basis.shape[1], len(centre)))
    trainer, mover, points = Trainer(Network.untrained(len(centre), rng)), Adam(weights), start
    for step, rate in enumerate(rates(steps, "tune together")):
        batch = batches[step % len(batches)]
        first = rng.integers(len(noises) - len(batch))
        sent = batch.sums(points.astype(np.complex64)).view(np.float32)
        inputs = (sent + batch.noise_scales * noises[first : first + len(batch)] - middle) * gain
        wanted = ((batch.targets - mean) / (spread or 1)).astype(np.float32)
        slopes = trainer.step(inputs.clip(-INPUT_LIMIT, INPUT_LIMIT), wanted, rate)
        if step > HELD_SHARE * steps:
            slope = rule.allowed(batch.pulled_back((slopes * gain).view(np.complex64)), points)
            mover.step(basis.T @ as_real(slope), POINTS_RATE * rate)
            points = rule.projected(start + (basis @ weights).view(complex))

    ends = np.array([[part.min(axis=0), part.max(axis=0)] for part in (as_real(b.sums(points)) for b in batches)])
    low = np.maximum(ends.min(axis=(0, 1)) - centre - CLIP * usual_sigma, -INPUT_LIMIT * scale)
    high = np.minimum(ends.max(axis=(0, 1)) - centre + CLIP * usual_sigma, INPUT_LIMIT * scale)
    flat = Trend(0 * centre, mean, 0 * centre, np.array([targets.min(), targets.max()]))
    receiver = NetworkMean(flat, trainer.network, low, high, scale, spread)
    return points, StoredReceiver(Frame(centre, np.eye(len(centre))), receiver)


def _spread(targets: np.ndarray) -> float:
    """Their standard deviation, even where their squares would underflow."""
    unit = float(np.abs(targets).max()) or 1.0
    return unit * float((targets / unit).std())
