"""Cross-validation: train kernel regression and a network on samples, and choose among them and other receivers."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...mac.inputs import random_stream
from ...mac.link import Channel
from ...sampling.functions import Function
from ...scenario.samples import Samples
from ...scenario.scenario import Scenario
from ...scenario.splits import is_significant
from .kernel import MAX_SUMMED, KernelRegression, LinearTrend
from .network import STEPS, NetworkRegression
from .posterior import SumTable, noise_width
from .receiver import MmseReceiver, Projection, energy_floor_for

MIN_VALIDATION_TRIALS = 1000  # A few validation rows are each received several times, with new noise.
MIN_NETWORK_ROWS = 1000  # A network would overfit fewer rows.
OUTLIER_NOISE = 4  # Noise that exceeds all the sums by so many typical σ leaves no information.

# The search for the kernel's bandwidth.
BANDWIDTH_STEP = 1.6  # Each width is this factor larger than the last.
PATIENCE = 2  # The search ends when so many widths in a row fail to improve.
MIN_BANDWIDTH = 1 / 600  # Widths between σ and this fraction of the sums' extent are seldom the best, and are skipped.

# The test of whether kernel regression has converged.
CONVERGED = 1.05  # Its validation error lies within this factor of its training error.
WELL_MEASURED = 0.1  # The relative standard error of its validation error is below this.

# The comparison with a finished receiver.
SCREENING_ROWS = 500  # That receiver can be slow, so this many rows first show whether it is far worse.
SCREENING_STANDARD_ERRORS = 4  # On those rows, it is far worse if it loses by so many standard errors.
FAR_BETTER = 4  # A few rare errors can give a factor of 2 by coincidence, but this factor needs no significance test.


class Fold(NamedTuple):
    """The `received` sums `(rows, repeats, channel_uses)` of some validation rows, and their `targets` `(rows,)`."""

    received: np.ndarray
    targets: np.ndarray

    def first(self, rows: int) -> "Fold":
        return Fold(self.received[:rows], self.targets[:rows])


class Candidate(NamedTuple):
    """A receiver's squared error on each validation row, and a function that builds it from all the training data."""

    errors: np.ndarray
    build: Callable[[], Function]


def least_error(candidates: list[Candidate]) -> Candidate:
    """Return the candidate with the least error on the validation rows that all of them share."""
    shared_rows = min(len(candidate.errors) for candidate in candidates)
    return min(candidates, key=lambda candidate: candidate.errors[:shared_rows].mean())


class CrossValidation:
    """Trains and validates estimators of E[target | y] on `samples`, at the noise level `sigma` of the `channel`.

    Each of `folds` holds the indices of some validation rows, and the other rows are its training data. If those are
    few, `resample` turns their indices into many similar samples. Unless they are `coherent`, the estimators see only
    the received energies.
    """

    def __init__(
        self,
        samples: Samples,
        folds: list[np.ndarray],
        channel: Channel,
        sigma: float,
        scenario: Scenario,
        coherent: bool,
        resample: Callable[[np.ndarray], Samples] | None = None,
        min_trials: int = MIN_VALIDATION_TRIALS,
    ) -> None:
        self.channel = channel
        self.sigma = sigma
        self.resample = resample
        self.steps = round(scenario.effort * STEPS)
        self.rng = random_stream(scenario.channel.seed, "network")
        if coherent:
            self.min_noise_gain = float(samples.noise_gains.min())
            floor = None
        else:  # After an energy detector the noise is no longer additive, so all of it goes into the samples.
            self.min_noise_gain = 0.0
            floor = energy_floor_for(sigma * float(np.median(samples.noise_gains)))
        self.samples = self._equalise_noise(samples)
        self.projection = Projection.sufficient_for(self.samples.sums, channel.noise, floor)
        self.points = self.projection(self.samples.sums)
        self.width = noise_width(self.points, sigma * self.min_noise_gain)
        self.unit = np.abs(samples.targets).max() or 1.0  # In this unit, a long product's errors do not underflow.
        self.all_rows = np.arange(len(samples.targets))
        self.training_rows = [np.delete(self.all_rows, fold) for fold in folds]
        self.validation = [self._receive(fold, min_trials) for fold in folds]

    def best(self, alternatives: Callable[[float], Iterable[Function]] | None, preferred: Function | None) -> Candidate:
        """Return the best of kernel regression, a network, the `alternatives` at σ, and the `preferred` receiver.

        If kernel regression has converged, neither a network nor the alternatives, which are slow to build, are tried.
        """
        is_planar = self.points.shape[1] == 2
        candidates = []
        if self.suits_kernel():
            candidates.append(self.kernel())
        if is_planar:
            if self.resample:
                candidates.append(self.kernel(resampled=True))
            elif alternatives and self._has_converged(candidates[0].errors):
                alternatives = None
        elif candidates and self._has_converged(candidates[0].errors):
            alternatives = None
        elif self.resample or len(self.all_rows) >= MIN_NETWORK_ROWS:
            candidates.append(self.network())
        best = least_error(candidates)

        challengers: list[Function] = []
        if alternatives:
            challengers.extend(alternatives(self.sigma))
        if preferred:
            challengers.append(preferred)
        for receiver in challengers:
            best = self._challenge(best, receiver)
        return best

    def suits_kernel(self) -> bool:
        """Return whether the sums lie in a plane, or else form few enough clusters for kernel regression."""
        table = SumTable.of_samples(self.points, self.samples.targets[:, None])
        return self.points.shape[1] == 2 or len(table.merged(self.width)) <= MAX_SUMMED

    def kernel(self, resampled: bool = False) -> Candidate:
        """Return kernel regression at its best bandwidth, from σ upward, with or without a linear trend."""
        training = [self._training_data(rows, resampled) for rows in self.training_rows]
        extent = np.ptp(self.points, axis=0).max()
        first_step = extent * max(MIN_BANDWIDTH, 1 / len(training[0].targets))
        widths = [self.width]
        errors = []
        while True:
            errors.append(self._kernel_errors(training, widths[-1]))
            mses = [by_row.mean(axis=0) for by_row in errors]  # Each width has two: without and with the trend.
            best, with_trend = divmod(int(np.argmin(mses)), 2)
            has_stalled = len(widths) - best > PATIENCE
            if len(widths) > PATIENCE and (has_stalled or widths[-1] > extent):
                break
            widths.append(max(BANDWIDTH_STEP * widths[-1], first_step))
        build = partial(self._train_kernel, widths[best], bool(with_trend), resampled)
        return Candidate(errors[best][:, with_trend], build)

    def network(self) -> Candidate:
        """Return a network. It is validated on the first fold only, because it is slow to train."""
        receiver = self._train_network(self.training_rows[0])
        errors = self._errors(receiver, self.validation[0])[:, 0]
        if self.resample:  # A small data set has no rows to spare, so the network is trained again on all of them.
            return Candidate(errors, partial(self._train_network, self.all_rows))
        return Candidate(errors, lambda: receiver)

    def errors(self, receiver: Function) -> np.ndarray:
        """Return the squared error of a finished `receiver` on each validation row."""
        return np.concatenate([self._errors(receiver, fold)[:, 0] for fold in self.validation])

    def _receive(self, rows: np.ndarray, min_trials: int) -> Fold:
        """Add noise to these `rows`, each several times if that is needed to reach `min_trials`."""
        repeats = 1 + min_trials // len(rows)
        received = self.samples.take(rows.repeat(repeats)).received(self.channel, self.sigma)
        return Fold(received.reshape(len(rows), repeats, -1), self.samples.targets[rows])

    def _train_kernel(self, width: float, with_trend: bool, resampled: bool) -> MmseReceiver:
        samples = self._training_data(self.all_rows, resampled)
        points = self.projection(samples.sums)
        if with_trend:
            trend = LinearTrend.fit(points, samples.targets, self.width)
        else:
            trend = LinearTrend.zero(points, samples.targets)
        residuals = samples.targets - trend(points)
        table = SumTable.of_samples(points, residuals[:, None])
        return MmseReceiver(self.projection, KernelRegression(table, trend, width, self.channel.noise))

    def _train_network(self, rows: np.ndarray) -> MmseReceiver:
        samples = self._training_data(rows, resampled=True)

        def receive(batch: np.ndarray) -> np.ndarray:
            return self.projection(samples.take(batch).received(self.channel, self.sigma))

        points = self.projection(samples.sums)
        estimator = NetworkRegression.fit(points, samples.targets, self.width, receive, self.rng, self.steps)
        return MmseReceiver(self.projection, estimator)

    def _kernel_errors(self, training: list[Samples], width: float) -> np.ndarray:
        """Return the validation errors `(rows, 2)` without and with a linear trend, given each fold's `training`."""
        errors = []
        for samples, fold in zip(training, self.validation, strict=True):
            points = self.projection(samples.sums)
            trend = LinearTrend.fit(points, samples.targets, self.width)
            residuals = samples.targets - trend(points)
            table = SumTable.of_samples(points, np.column_stack([samples.targets, residuals]))
            receiver = MmseReceiver(self.projection, KernelRegression(table, trend, width, self.channel.noise))
            errors.append(self._errors(receiver.estimates, fold))
        return np.vstack(errors)

    def _has_converged(self, errors: np.ndarray) -> bool:
        """Return whether these validation `errors` are near the kernel's training error, a lower bound on any MSE."""
        if not is_significant(errors, 1 / WELL_MEASURED):
            return False
        training_errors = self._kernel_errors([self.samples] * len(self.validation), self.width)[:, 0]
        return bool(errors.mean() < CONVERGED * training_errors.mean())

    def _challenge(self, learned: Candidate, receiver: Function) -> Candidate:
        """A finished `receiver` does not depend on these samples, so it wins unless `learned` is clearly better."""
        screening = self._errors(receiver, self.validation[0].first(SCREENING_ROWS))[:, 0]
        if is_significant(screening - learned.errors[: len(screening)], SCREENING_STANDARD_ERRORS):
            return learned
        errors = self.errors(receiver)[: len(learned.errors)]
        if is_significant(errors - learned.errors) or errors.mean() > FAR_BETTER * learned.errors.mean():
            return learned
        return Candidate(errors, lambda: receiver)

    def _errors(self, receiver: Function, fold: Fold) -> np.ndarray:
        """Return the squared errors `(rows, estimates)`, averaged over the repeats of each row."""
        rows, repeats, channel_uses = fold.received.shape
        estimates = receiver(fold.received.reshape(-1, channel_uses))
        errors = estimates.reshape(rows, repeats, -1) - fold.targets[:, None, None]
        return ((errors / self.unit) ** 2).mean(axis=1)

    def _training_data(self, rows: np.ndarray, resampled: bool) -> Samples:
        if resampled and self.resample:
            return self._equalise_noise(self.resample(rows))
        return self.samples.take(rows)

    def _equalise_noise(self, samples: Samples) -> Samples:
        """Add to each sum the part of its noise above the lowest noise gain, since a kernel has a single width.

        Variances add, so this is exact for Gaussian noise. Only outliers are clipped, which would stretch a grid.
        """
        sums, noise_gains, targets = samples
        if not self.sigma or (noise_gains <= self.min_noise_gain).all():
            return samples
        excess_gains = np.sqrt(np.maximum(noise_gains**2 - self.min_noise_gain**2, 0))
        excess = Samples(0 * sums, excess_gains, targets).received(self.channel, self.sigma)
        radius = np.abs(sums - sums.mean(axis=0)).max()
        limit = radius + OUTLIER_NOISE * self.sigma * np.median(noise_gains)
        excess *= limit / np.maximum(np.abs(excess), limit)
        return Samples(sums + excess, np.full_like(noise_gains, self.min_noise_gain), targets)
