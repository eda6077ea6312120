"""End-to-end training of the points and a network receiver, as an autoencoder, on any number of channel uses.

Each step sends a batch of rows through the link. The gradient of the squared error is then propagated back through the
network to the sums, and through the sums to the points.
"""

from typing import NamedTuple

import numpy as np

from ...mac.clouds import as_real
from ...mac.inputs import random_stream
from ..baselines.offsets import silent_end, with_pilot
from ..baselines.shapes import real_cosines, strongest_in_the_centre, triangles
from ..companding.compander import SQUARE_ROOT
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
PILOT_SHARE = 0.12  # With absent nodes, one start has a pilot with this part of the energy, which the descent adjusts.

SCALING_BATCHES = 8  # These give the mean and the spread of the network's input to about 1%.
INPUT_LIMIT = 20  # The input is clipped at so many standard deviations, against heavy-tailed noise.
MIN_VARIANCE = 1e-6  # Whitening must not magnify a direction with less than this fraction of the largest variance.
LOG_ENERGY_NOISE = 0.5  # Noise changes a log energy by up to about this much.


class DescentResult(NamedTuple):
    """Trained `points`, `(q, channel_uses)`, and the `receiver` that was trained with them."""

    points: np.ndarray
    receiver: MmseReceiver


class JointDescent:
    """The descent on the training rows of `data`, which can be run from several starting points.

    The points are a starting constellation plus a combination of the `basis` cos(mπu)/√m, m = 0, 1, …. The axis `u`
    runs from 0 to 1 over the levels, and is stretched by the square root of the sensitivity density. The max, for
    example, then spends most of its curve on the top levels.
    """

    def __init__(self, data: TuningData, effort: float) -> None:
        """Draw the training batches, and build the basis."""
        model = data.scenario.channel
        problem = data.problem
        self.data = data
        self.rng = random_stream(model.seed, "joint")
        self.uses = data.uses
        if not model.impairments:  # With synchronised nodes, n points need at most n − 1 real dimensions.
            self.uses = min(data.uses, (problem.q + data.has_absent_nodes) // 2)
        full_steps = STEPS / 2 if self.uses == 1 else STEPS
        self.steps = max(round(full_steps * effort), MIN_STEPS)
        self.batches = data.joint_batches(self.steps)
        self.channel = model.start("joint", data.sigma)
        self.constraint = data.constraint(self.batches[0])
        self.mean_histogram = np.mean([batch.mean(self.uses) for batch in self.batches[:SCALING_BATCHES]], axis=0)

        self.u = data.compander.axis(problem, SQUARE_ROOT)
        orders = np.arange(1 + max(min(BASIS_SIZE, problem.q - 1), 2 * self.uses))
        self.basis = np.cos(np.pi * self.u[:, None] * orders) / np.sqrt(np.maximum(orders, 1))

    def starting_points(self, coherent: bool) -> list[np.ndarray]:
        """Return the shapes that may suit the channel. For synchronised nodes, real dimension j starts as cosine j.

        A phase error mixes the two axes of a channel use, so under impairments real cosines are a second start. For a
        receiver that is not `coherent`, each use starts as one triangle. With absent nodes, the cosines start with
        an offset.
        """
        uses = self.uses
        probabilities = self.constraint.probabilities
        if not coherent:
            return [triangles(self.u, probabilities, uses)]
        cosines = self.basis[:, 1 : 2 * uses : 2] + 1j * self.basis[:, 2 : 2 * uses + 1 : 2]
        is_impaired = bool(self.data.scenario.channel.impairments)
        if self.data.has_absent_nodes:
            pilot = with_pilot(cosines, probabilities, PILOT_SHARE, keeps_axis=True)
            starts = [silent_end(cosines, probabilities, self.u), pilot]
        elif is_impaired:  # The constraint then does not centre the points.
            starts = [cosines - probabilities @ cosines]
        else:
            starts = [cosines]
        if is_impaired:
            starts.append(real_cosines(self.u, probabilities, uses))
            starts = [strongest_in_the_centre(start, probabilities) for start in starts]
        return starts

    def expected_sum(self, points: np.ndarray) -> np.ndarray:
        """Return the mean of the sums as real coordinates.

        Unless the points are centred, a small step of the most common one moves it K times as far. The network would
        lose its input then, so this is subtracted anew at every step.
        """
        return as_real(np.sum(self.mean_histogram * points, axis=0))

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
        centre = self.expected_sum(start) if coherent else sums.mean(axis=0)
        whitening = _whitening(sums, noise_level)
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
            inputs = ((detect(received, floor) - centre) @ whitening).clip(-INPUT_LIMIT, INPUT_LIMIT)
            outputs = (batch.targets - target_mean) / (target_spread or 1)
            input_gradient = network.train_step(network_optimisers, inputs, outputs, rate)
            if step > FROZEN_FRACTION * self.steps:
                sum_gradient = (input_gradient @ whitening).view(complex)
                if coherent:  # The centre moves with the points, so a shift of all the sums has no effect.
                    sum_gradient -= sum_gradient.mean(axis=0)
                else:  # The gradient of log(|y|² + floor) with respect to y is 2y / (|y|² + floor).
                    sum_gradient = sum_gradient.real * 2 * received / (np.abs(received) ** 2 + floor)
                gradient = batch.backpropagate(sum_gradient.astype(np.complex64))
                gradient = constraint.tangent(gradient, points)
                coefficients -= POINTS_RATE * rate * points_optimiser.direction(self.basis.T @ as_real(gradient))
                points = constraint.project(start + (self.basis @ coefficients).view(complex))
                if coherent:
                    centre = self.expected_sum(points)

        # The receiver clips its input to the box in which it was trained.
        projection = Projection(centre, whitening, floor)
        all_inputs = (projection(batch.samples(points).sums) for batch in batches)
        extremes = np.vstack([[part.min(axis=0), part.max(axis=0)] for part in all_inputs])
        margin = CLIP * noise_level * np.linalg.norm(whitening, axis=0)
        low = np.maximum(extremes.min(axis=0) - margin, -INPUT_LIMIT)
        high = np.minimum(extremes.max(axis=0) + margin, INPUT_LIMIT)
        constant = LinearTrend(0 * centre, target_mean, 0 * centre, np.array([targets.min(), targets.max()]))
        estimator = NetworkRegression(constant, network, low, high, np.ones(len(centre)), target_spread)
        return DescentResult(points, MmseReceiver(projection, estimator))


def _whitening(sums: np.ndarray, noise_level: float) -> np.ndarray:
    """Return the symmetric matrix that gives real `sums` with their noise the identity as their covariance."""
    variances, axes = np.linalg.eigh(np.cov(sums.T))
    variances = variances + noise_level**2 / 2
    variances = np.maximum(variances, MIN_VARIANCE * variances.max() or 1)
    return axes / np.sqrt(variances) @ axes.T
