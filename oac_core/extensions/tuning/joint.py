"""End-to-end training of the points and a network receiver, as an autoencoder, on any number of channel uses.

Each step sends a batch of rows through the link. The gradient of the squared error is then propagated back through the
network to the sums, and through the sums to the points.
"""

from typing import NamedTuple

import numpy as np

from ...mac.clouds import as_real
from ...mac.inputs import Source, random_stream
from ..baselines.shapes import real_cosines, strongest_in_the_centre, triangles
from ..mmse.kernel import LinearTrend
from ..mmse.network import CLIP, Network, NetworkRegression
from ..mmse.optimisers import SOAP, Adam, learning_rates
from ..mmse.receiver import MmseReceiver, Projection, detect, energy_floor_for
from .data import TuningData

STEPS = 6000  # At an effort of 1, this takes tens of seconds. One channel use needs half as many.
MIN_STEPS = 200  # With fewer, the network would end before it has learned anything.
FROZEN_FRACTION = 1 / 30  # An untrained network's gradient is noise, so the points wait for this part of the steps.
POINTS_RATE = 0.5  # The points move at this fraction of the network's learning rate, so that the network can follow.

BASIS_SIZE = 48  # The points move along so many cosines, because a smooth curve is easier to find than free points.
PROBABILITY_WEIGHT = 0.03  # This part of the axis goes to the levels that occur, even if they show no effect.
# Sensitivities are measured on so many rows or so many readings, whichever is less, which takes under a second.
SENSITIVITY_ROWS = 100_000
SENSITIVITY_READINGS = 10_000_000

SCALING_BATCHES = 8  # These give the mean and the spread of the network's input to about 1%.
INPUT_LIMIT = 20  # The input is clipped at so many standard deviations, against heavy-tailed noise.
LOG_ENERGY_NOISE = 0.5  # Noise changes a log energy by up to about this much.


class DescentResult(NamedTuple):
    """Trained `points`, `(q, channel_uses)`, and the `receiver` that was trained with them."""

    points: np.ndarray
    receiver: MmseReceiver


def level_sensitivities(source: Source, rows: int, rng: np.random.Generator) -> np.ndarray:
    """Return, for each level, the total squared change of the target when readings move one step from it, `(q,)`.

    Each row picks a node at random, and moves all nodes on that node's level, since one alone too seldom matters.
    """
    task = source.task
    problem = task.problem
    chosen_levels = []
    changes = []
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


class JointDescent:
    """The descent on the training rows of `data`, which can be run from several starting points.

    The points are a starting constellation plus a combination of the `basis` cos(mπu)/√m, m = 0, 1, …. The axis `u`
    runs from 0 to 1 over the levels, and is stretched by the root of their sensitivities. The max, for example, then
    spends most of its curve on the top levels.
    """

    def __init__(self, data: TuningData, effort: float) -> None:
        """Draw the training batches, and build the basis."""
        model = data.scenario.channel
        problem = data.problem
        self.data = data
        self.rng = random_stream(model.seed, "joint")
        self.uses = data.uses
        if not model.impairments:  # With synchronised nodes, q points need at most q − 1 real dimensions.
            self.uses = min(data.uses, problem.q // 2)
        full_steps = STEPS / 2 if self.uses == 1 else STEPS
        self.steps = max(round(full_steps * effort), MIN_STEPS)
        self.batches = data.joint_batches(self.steps)
        self.channel = model.start("joint", data.sigma)
        self.constraint = data.constraint(self.batches[0])

        rows = min(SENSITIVITY_ROWS, SENSITIVITY_READINGS // problem.K)
        by_effect = np.sqrt(level_sensitivities(data.enlarged(rows), rows, self.rng))
        by_use = np.sqrt(self.constraint.probabilities)
        weights = by_effect / (by_effect.sum() or 1) + PROBABILITY_WEIGHT * by_use / by_use.sum()
        self.u = (np.cumsum(weights) - weights / 2) / weights.sum()
        orders = np.arange(1 + max(min(BASIS_SIZE, problem.q - 1), 2 * self.uses))
        self.basis = np.cos(np.pi * self.u[:, None] * orders) / np.sqrt(np.maximum(orders, 1))

    def starting_points(self, coherent: bool) -> list[np.ndarray]:
        """Return the shapes that may suit the channel. For synchronised nodes, real dimension j starts as cosine j.

        A phase error mixes the two axes of a channel use, so under impairments real cosines are a second start. For a
        receiver that is not `coherent`, each use starts as one triangle.
        """
        uses = self.uses
        probabilities = self.constraint.probabilities
        if not coherent:
            return [triangles(self.u, probabilities, uses)]
        cosines = self.basis[:, 1 : 2 * uses : 2] + 1j * self.basis[:, 2 : 2 * uses + 1 : 2]
        if self.data.scenario.channel.impairments:
            starts = [cosines - probabilities @ cosines, real_cosines(self.u, probabilities, uses)]
            return [strongest_in_the_centre(start, probabilities) for start in starts]
        return [cosines]

    def descend(self, start: np.ndarray, coherent: bool) -> DescentResult:
        """Train the points from `start`. Unless it is `coherent`, the network sees only the sums' log energies."""
        batches = self.batches
        constraint = self.constraint
        start = constraint.fit(start)
        floor = None
        noise_level = self.data.typical_sigma
        if not coherent:
            floor = energy_floor_for(self.data.typical_sigma)
            noise_level = LOG_ENERGY_NOISE

        # Standardise the network's input and target.
        sums = np.concatenate([detect(batch.samples(start).sums, floor) for batch in batches[:SCALING_BATCHES]])
        centre = sums.mean(axis=0)
        scale = np.sqrt(sums.var(axis=0) + noise_level**2 / 2)
        scale = np.maximum(scale, 1e-3 * scale.max() or 1)
        targets = np.concatenate([batch.targets for batch in batches])
        unit = float(np.abs(targets).max()) or 1.0  # In this unit, a long product's squares do not underflow.
        target_mean = float(targets.mean())
        target_spread = unit * float((targets / unit).std())

        network = Network.initial(len(centre), self.rng)
        network_optimisers = [SOAP() for _ in network.layers]
        points_optimiser = Adam()
        points = start
        coefficients = np.zeros((self.basis.shape[1], len(centre)))
        for step, rate in enumerate(learning_rates(self.steps, "tuning points and receiver")):
            batch = batches[step % len(batches)]
            received = batch.samples(points.astype(np.complex64)).received(self.channel, self.data.sigma)
            inputs = ((detect(received, floor) - centre) / scale).clip(-INPUT_LIMIT, INPUT_LIMIT)
            outputs = (batch.targets - target_mean) / (target_spread or 1)
            input_gradient = network.train_step(network_optimisers, inputs, outputs, rate)
            if step > FROZEN_FRACTION * self.steps:
                sum_gradient = (input_gradient / scale).view(complex)
                if floor:  # The gradient of log(|y|² + floor) with respect to y is 2y / (|y|² + floor).
                    sum_gradient = sum_gradient.real * 2 * received / (np.abs(received) ** 2 + floor)
                gradient = batch.backpropagate(sum_gradient.astype(np.complex64))
                gradient = constraint.tangent(gradient, points)
                coefficients -= POINTS_RATE * rate * points_optimiser.direction(self.basis.T @ as_real(gradient))
                points = constraint.project(start + (self.basis @ coefficients).view(complex))

        # The receiver clips its input to the box in which it was trained.
        all_sums = (detect(batch.samples(points).sums, floor) - centre for batch in batches)
        extremes = np.vstack([[part.min(axis=0), part.max(axis=0)] for part in all_sums])
        low = np.maximum(extremes.min(axis=0) - CLIP * noise_level, -INPUT_LIMIT * scale)
        high = np.minimum(extremes.max(axis=0) + CLIP * noise_level, INPUT_LIMIT * scale)
        constant = LinearTrend(0 * centre, target_mean, 0 * centre, np.array([targets.min(), targets.max()]))
        estimator = NetworkRegression(constant, network, low, high, scale, target_spread)
        return DescentResult(points, MmseReceiver(Projection(centre, np.eye(len(centre)), floor), estimator))
