"""End-to-end training of the points and a network receiver, as an autoencoder, on any number of channel uses.

Each step sends a batch of rows through the link. The gradient of the squared error is then propagated back through the
network to the sums, and through the sums to the points.
"""

import numpy as np

from ...mac.inputs import Source
from ...mac.link import Channel
from ...mac.nearest import as_real
from ..baselines.shapes import PowerConstraint
from ..mmse.kernel import LinearTrend
from ..mmse.network import CLIP, SOAP, Adam, Network, NetworkRegression, learning_rates
from ..mmse.receiver import MmseReceiver, Projection
from .data import Histograms

BASIS_SIZE = 48  # Each real dimension is a sum of so many cosines. A smooth curve is easier to find than free points.
FROZEN_FRACTION = 1 / 30  # The points wait for these first steps, since an untrained network's gradient is noise.
POINTS_RATE = 0.5  # This is the points' learning rate, relative to the network's.
PROBABILITY_WEIGHT = 0.03  # This fraction of the axis is shared out by the levels' probability, whatever their effect.
INPUT_LIMIT = 20  # Beyond so many standard deviations lie only the outliers of heavy-tailed noise.
SCALING_BATCHES = 8  # These suffice to measure the mean and the spread of the sums.


def level_sensitivities(source: Source, rows: int, rng: np.random.Generator) -> np.ndarray:
    """Return, for each level, the total squared change of the target when readings move one step from it, `(q,)`.

    Each row picks a node at random, and moves all nodes on that node's level, since one alone too seldom matters.
    """
    task, problem = source.task, source.task.problem
    chosen_levels, changes = [], []
    for readings, targets in source.batches(rows):
        levels = problem.quantize(readings)
        chosen = levels[np.arange(len(levels)), rng.integers(levels.shape[1], size=len(levels))]
        neighbour = np.where(chosen < problem.q / 2, chosen + 1, chosen - 1)
        moves = (levels == chosen[:, None]) * (problem.levels[neighbour] - problem.levels[chosen])[:, None]
        try:
            changes.append(task.targets(readings + moves) - targets)
        except ValueError:  # The function is undefined one step away, so all levels count alike.
            return np.zeros(problem.q)
        chosen_levels.append(chosen)
    change = np.concatenate(changes)
    return np.bincount(np.concatenate(chosen_levels), (change / (np.abs(change).max() or 1)) ** 2, problem.q)


def cosine_basis(sensitivities: np.ndarray, probabilities: np.ndarray, dimensions: int) -> np.ndarray:
    """Return cos(mπu)/√m for m = 0, 1, …, `(q, terms)`, where the axis u is stretched by the root of `sensitivities`.

    The max, for example, then spends most of its curve on the top levels.
    """
    weights = np.sqrt(sensitivities) / (np.sqrt(sensitivities).sum() or 1)
    weights += PROBABILITY_WEIGHT * np.sqrt(probabilities) / np.sqrt(probabilities).sum()
    u = (np.cumsum(weights) - weights / 2) / weights.sum()
    orders = np.arange(1 + max(min(BASIS_SIZE, len(u) - 1), dimensions))
    return np.cos(np.pi * u[:, None] * orders) / np.sqrt(np.maximum(orders, 1))


def descend(
    start: np.ndarray,
    basis: np.ndarray,
    batches: list[Histograms],
    constraint: PowerConstraint,
    channel: Channel,
    sigma: float,
    steps: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, MmseReceiver]:
    """Return the points `(q, channel_uses)`, which are `start` plus a combination of `basis`, and their receiver."""
    # Standardise the network's input and target.
    sums = as_real(np.concatenate([batch.samples(start).sums for batch in batches[:SCALING_BATCHES]]))
    typical_sigma = sigma * float(np.median(batches[0].noise_gains))
    centre, scale = sums.mean(axis=0), np.sqrt(sums.var(axis=0) + typical_sigma**2 / 2)
    scale = np.maximum(scale, 1e-3 * scale.max()) if scale.any() else np.ones_like(scale)
    targets = np.concatenate([batch.targets for batch in batches])
    unit = float(np.abs(targets).max()) or 1.0  # In this unit, a long product's squares do not underflow.
    target_mean, target_spread = float(targets.mean()), unit * float((targets / unit).std())

    network = Network.initial(len(centre), rng)
    network_optimisers, points_optimiser = [SOAP() for _ in network.layers], Adam()
    points, coefficients = start, np.zeros((basis.shape[1], len(centre)))
    for step, rate in enumerate(learning_rates(steps, "tuning points and receiver")):
        batch = batches[step % len(batches)]
        received = batch.samples(points.astype(np.complex64)).received(channel, sigma)
        inputs = ((as_real(received) - centre) / scale).clip(-INPUT_LIMIT, INPUT_LIMIT)
        outputs = (batch.targets - target_mean) / (target_spread or 1)
        input_gradient = network.train_step(network_optimisers, inputs, outputs, rate)
        if step > FROZEN_FRACTION * steps:
            sum_gradient = (input_gradient / scale).astype(np.float32).view(np.complex64)
            gradient = constraint.tangent(batch.backpropagate(sum_gradient), points)
            coefficients -= POINTS_RATE * rate * points_optimiser.direction(basis.T @ as_real(gradient))
            points = constraint.project(start + (basis @ coefficients).view(complex))

    # The receiver clips its input to the box in which it was trained.
    all_sums = (as_real(batch.samples(points).sums) - centre for batch in batches)
    extremes = np.vstack([[part.min(axis=0), part.max(axis=0)] for part in all_sums])
    low = np.maximum(extremes.min(axis=0) - CLIP * typical_sigma, -INPUT_LIMIT * scale)
    high = np.minimum(extremes.max(axis=0) + CLIP * typical_sigma, INPUT_LIMIT * scale)
    constant = LinearTrend(0 * centre, target_mean, 0 * centre, np.array([targets.min(), targets.max()]))
    estimator = NetworkRegression(constant, network, low, high, scale, target_spread)
    return points, MmseReceiver(Projection(centre, np.eye(len(centre))), estimator)
