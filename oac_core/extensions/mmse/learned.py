"""`decoder="mmse"`: the exact posterior mean where it can be computed, and otherwise a receiver that is learned.

A learned receiver is chosen by cross-validation among kernel regression, a neural network, and the scheme's own
receivers. One rule serves our constellations and every baseline, so that their comparison is fair.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ...checks import warn
from ...mac.encoders import Codebook, Encoder
from ...mac.inputs import Dataset, random_stream
from ...mac.link import Channel, Receiver
from ...mac.nearest import NearestReceiver
from ...sampling.functions import Function
from ...scenario.samples import MAX_TRAINING_SAMPLES, Samples, draw_samples, max_samples, smoothed_bootstrap
from ...scenario.scenario import Scenario
from ...scenario.splits import FOLDS, assign_folds, is_significant
from .exact import ExactPosteriorMean, histogram_probabilities
from .kernel import MAX_SUMMED, KernelRegression, LinearTrend
from .network import STEPS, NetworkRegression
from .posterior import SumTable, noise_width
from .receiver import MmseReceiver, Projection, energy_floor_for

MAX_MMSE_USES = 512
QUICK_TABLE, MAX_EXACT_TERMS = 20_000, 5e10  # With more sums than the first, a call may take so many terms: minutes.

MIN_VALIDATION_TRIALS = 1000  # A few validation rows are each received several times, with new noise.


def constellation_receivers(
    scenario: Scenario,
    encoder: Codebook,
    sigmas: np.ndarray,
    rows: int,
    *,
    stored: MmseReceiver | None = None,
    storable: bool = False,
) -> Iterator[Receiver]:
    """Yield the MMSE receiver for a constellation at each σ. Each will decode so many `rows`.

    A `stored` receiver for the unscaled points is kept unless a learned one is significantly better. If the result must
    be `storable` in a design file, it is always an `MmseReceiver`.
    """
    if encoder.channel_uses > MAX_MMSE_USES:
        raise ValueError(
            f"{encoder.channel_uses:,} channel uses are past the limit of {MAX_MMSE_USES} for decoder='mmse': "
            "use fewer, or the scheme 'tbma'"
        )
    points, noise = encoder.sent_points, scenario.channel.noise
    if exact := _exact_table(scenario, encoder, rows * len(sigmas), storable):
        projection, table, is_complete = exact
        receivers = (MmseReceiver(projection, ExactPosteriorMean(table, sigma, noise)) for sigma in sigmas)
        return (Receiver(each, sigma, not is_complete) for each, sigma in zip(receivers, sigmas, strict=True))

    @cache
    def nearest_receivers() -> list[NearestReceiver]:
        """The paper's receivers on Ω_1 and Ω_p know sums that no training sample held."""
        found = []
        for p in sorted({1, encoder.quantiser.p}):
            problem = encoder.quantiser.replace(p=p)
            with suppress(ValueError):  # Ω_p is too large, or the function or post is undefined somewhere on it.
                found.append(NearestReceiver(problem, scenario.task, points, max_sigma=0))
        return found

    def alternatives(sigma: float) -> list[Function]:
        return [partial(receiver, sigma=sigma) for receiver in nearest_receivers()]

    preferred = stored and stored.scaled(encoder.scale)
    if preferred and storable and encoder.channel_uses > 1 and not isinstance(scenario.prior, Dataset):
        return iter([Receiver(preferred, sigmas[0])])  # Tuning has just trained it on far more draws than these.
    return learned_receivers(scenario, encoder, sigmas, None if storable else alternatives, preferred)


def _exact_table(
    scenario: Scenario,
    encoder: Codebook,
    queries: int,
    storable: bool,
    *,
    max_stored_numbers: int = 3_000_000,
    same_sum: float = 3e-3,
) -> tuple[Projection, SumTable, bool] | None:
    """Return the table of all noise-free sums, its coordinates, and whether it covers all of Ω_1; or None.

    A `storable` table has at most `max_stored_numbers`, which make a file of about 60 MB. Sums within the fraction
    `same_sum` of the smallest noise width differ only by rounding error, and are merged.
    """
    if not scenario.channel.is_ideal:  # Random gains move the sums off any table.
        return None
    if not (listed := histogram_probabilities(scenario.prior, 2 * encoder.channel_uses)):
        return None
    pyramid, log_probabilities = listed
    try:
        values = scenario.task.postprocess(pyramid.values(encoder.quantiser))
    except ValueError:  # The target is undefined on some histogram. Learning fails too, unless that one is very rare.
        return None
    # Every sum is a convex combination of the q consensus sums K·x_j, so their projection serves for all.
    consensus_sums, noise = encoder.K * encoder.sent_points, scenario.channel.noise
    projection = Projection.sufficient_for(consensus_sums, noise)
    sums = pyramid.received(projection(consensus_sums) / encoder.K)
    table = SumTable(sums, log_probabilities, values[:, None]).merged(same_sum * noise_width(sums, 0))
    if storable and table.sums.size > max_stored_numbers:
        return None
    dimensions = table.sums.shape[1]
    terms = len(table) * (1 if noise.name == "gaussian" else dimensions // 2)
    # In the plane, a grid or a tree bounds the work for each query.
    if dimensions > 2 and len(table) > QUICK_TABLE and terms * queries > MAX_EXACT_TERMS:
        warn(
            f"the exact posterior mean over {len(table):,} sums would take too long, so one is learned from samples, "
            f"and its MSE may be higher. It is exact up to {MAX_EXACT_TERMS // terms:,.0f} trials, over all SNRs"
        )
        return None
    return projection, table, pyramid.p == 1


def learned_receivers(
    scenario: Scenario,
    encoder: Encoder,
    sigmas: np.ndarray,
    alternatives: Callable[[float], Iterable[Function]] | None,
    preferred: Function | None = None,
    *,
    small_dataset: int = 10_000,
    bootstrap_rows: int = 60_000,
    validation_rows: int = 20_000,
) -> Iterator[Receiver]:
    """Yield, for each σ, the receiver that `CrossValidation.best` selects on samples of the scenario's prior.

    A data set with fewer rows than `small_dataset` is resampled to `bootstrap_rows`. One fold of `validation_rows`
    measures an MSE to about 1%. With fewer rows in all, every fold is validated in turn.
    """
    prior, wanted = scenario.prior, round(scenario.effort * MAX_TRAINING_SAMPLES)
    is_small = isinstance(prior, Dataset) and len(prior) < min(small_dataset, max_samples(encoder))
    start_channel = partial(scenario.channel.start, inverted=encoder.inverts_channel, training=True)

    def bootstrap(sigma: float, rows: np.ndarray) -> Samples:
        model = smoothed_bootstrap(prior[rows])  # type: ignore[index]
        return draw_samples(model, round(scenario.effort * bootstrap_rows), encoder, start_channel("bootstrap", sigma))

    for sigma, samples in scenario.training_samples(encoder, wanted, sigmas):
        rows = np.arange(len(samples.targets))
        if len(rows) >= validation_rows:
            folds = [rows[:: max(FOLDS, len(rows) // validation_rows)]]
        else:
            labels = assign_folds(prior, "folds") if is_small else rows % FOLDS  # type: ignore[arg-type]
            folds = [rows[labels == label] for label in np.unique(labels)]
        resample = partial(bootstrap, sigma) if is_small else None
        search = CrossValidation(samples, folds, start_channel("validation", sigma), sigma, scenario, resample)
        yield Receiver(search.best(alternatives and partial(alternatives, sigma), preferred), sigma, True)


class Candidate(NamedTuple):
    """A receiver's squared error on each validation row, and a function that builds it from all the training data."""

    errors: np.ndarray
    build: Callable[[], Function]


class CrossValidation:
    """Trains and validates estimators of E[target | y] on `samples`, at the noise level `sigma` of the `channel`.

    Each of `folds` holds the indices of some validation rows, and the other rows are its training data. If those are
    few, `resample` turns their indices into many similar samples.
    """

    def __init__(
        self,
        samples: Samples,
        folds: list[np.ndarray],
        channel: Channel,
        sigma: float,
        scenario: Scenario,
        resample: Callable[[np.ndarray], Samples] | None = None,
        min_trials: int = MIN_VALIDATION_TRIALS,
    ) -> None:
        self.channel, self.sigma, self.resample = channel, sigma, resample
        self.steps, self.rng = round(scenario.effort * STEPS), random_stream(scenario.channel.seed, "network")
        self.min_noise_gain, floor = float(samples.noise_gains.min()), None
        if not scenario.channel.is_coherent(samples.sums.shape[1]):
            # After an energy detector the noise is no longer additive, so all of it goes into the samples.
            self.min_noise_gain, floor = 0.0, energy_floor_for(sigma * float(np.median(samples.noise_gains)))
        self.samples = self._equalise_noise(samples)
        self.projection = Projection.sufficient_for(self.samples.sums, channel.noise, floor)
        self.points = self.projection(self.samples.sums)
        self.width = noise_width(self.points, sigma * self.min_noise_gain)
        self.unit = np.abs(samples.targets).max() or 1.0  # In this unit, a long product's errors do not underflow.
        self.all_rows = np.arange(len(samples.targets))
        self.training_rows = [np.delete(self.all_rows, fold) for fold in folds]
        # For each fold: the received sums (rows, repeats, channel_uses), and their targets (rows,).
        self.validation = []
        for fold in folds:
            repeats = 1 + min_trials // len(fold)
            received = self.samples.take(fold.repeat(repeats)).received(channel, sigma)
            self.validation.append((received.reshape(len(fold), repeats, -1), samples.targets[fold]))

    def best(
        self,
        alternatives: Callable[[], Iterable[Function]] | None,
        preferred: Function | None,
        *,
        min_network_rows: int = 1000,
    ) -> Function:
        """Return the best of kernel regression, a network, and the `alternatives` and `preferred` receivers.

        If kernel regression has converged, neither a network nor the alternatives, which are slow to build, are tried.

        A network would overfit fewer rows than `min_network_rows`.
        """
        is_planar = self.points.shape[1] == 2
        candidates = [self.kernel()] if self.suits_kernel() else []
        if is_planar and self.resample:
            candidates.append(self.kernel(resampled=True))
        elif candidates and ((is_planar and not alternatives) or self._has_converged(candidates[0].errors)):
            alternatives = None
        elif not is_planar and (self.resample or len(self.all_rows) >= min_network_rows):
            candidates.append(self.network())
        shared_rows = min(len(candidate.errors) for candidate in candidates)
        best = min(candidates, key=lambda candidate: candidate.errors[:shared_rows].mean())
        for receiver in [*(alternatives() if alternatives else []), *([preferred] if preferred else [])]:
            best = self._challenge(best, receiver)
        return best.build()

    def suits_kernel(self) -> bool:
        """Return whether the sums lie in a plane, or else form few enough clusters for kernel regression."""
        table = SumTable.of_samples(self.points, self.samples.targets[:, None])
        return self.points.shape[1] == 2 or len(table.merged(self.width)) <= MAX_SUMMED

    def kernel(
        self, resampled: bool = False, *, bandwidth_step: float = 1.6, patience: int = 2, min_bandwidth: float = 1 / 600
    ) -> Candidate:
        """Return kernel regression at its best bandwidth, from σ upward, with or without a linear trend.

        The kernel widens by the factor `bandwidth_step`, until `patience` widths in a row fail to improve. Widths
        between σ and the fraction `min_bandwidth` of the sums' extent are seldom the best, and are skipped.
        """
        training = [self._training_data(rows, resampled) for rows in self.training_rows]
        extent = np.ptp(self.points, axis=0).max()
        first_step = extent * max(min_bandwidth, 1 / len(training[0].targets))
        widths, errors = [self.width], []
        while True:
            errors.append(self._kernel_errors(training, widths[-1]))
            best, with_trend = divmod(int(np.argmin([by_row.mean(axis=0) for by_row in errors])), 2)
            if len(widths) > patience and (len(widths) - best > patience or widths[-1] > extent):
                break
            widths.append(max(bandwidth_step * widths[-1], first_step))

        def build() -> MmseReceiver:
            sums, _, targets = self._training_data(self.all_rows, resampled)
            points = self.projection(sums)
            trend = LinearTrend.fit(points, targets, self.width) if with_trend else LinearTrend.zero(points, targets)
            table = SumTable.of_samples(points, (targets - trend(points))[:, None])
            return MmseReceiver(self.projection, KernelRegression(table, trend, widths[best], self.channel.noise))

        return Candidate(errors[best][:, with_trend], build)

    def network(self) -> Candidate:
        """Return a network. It is validated on the first fold only, because it is slow to train."""
        receiver = self._train_network(self.training_rows[0])
        errors = self._errors(receiver, *self.validation[0])[:, 0]
        # A small data set has no rows to spare, so the network is trained again on all of them.
        return Candidate(errors, partial(self._train_network, self.all_rows) if self.resample else lambda: receiver)

    def errors(self, receiver: Function) -> np.ndarray:
        """Return the squared error of a finished `receiver` on each validation row."""
        return np.concatenate([self._errors(receiver, *fold)[:, 0] for fold in self.validation])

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
        for (sums, _, targets), fold in zip(training, self.validation, strict=True):
            points = self.projection(sums)
            trend = LinearTrend.fit(points, targets, self.width)
            table = SumTable.of_samples(points, np.column_stack([targets, targets - trend(points)]))
            kernel = KernelRegression(table, trend, width, self.channel.noise)
            errors.append(self._errors(MmseReceiver(self.projection, kernel).estimates, *fold))
        return np.vstack(errors)

    def _has_converged(self, errors: np.ndarray, *, converged: float = 1.05, well_measured: float = 0.1) -> bool:
        """Return whether these validation `errors` are near the kernel's training error, a lower bound on any MSE.

        They must lie within the factor `converged` of it, with a relative standard error below `well_measured`.
        """
        if not is_significant(errors, 1 / well_measured):
            return False
        training_errors = self._kernel_errors([self.samples] * len(self.validation), self.width)[:, 0]
        return bool(errors.mean() < converged * training_errors.mean())

    def _challenge(
        self, learned: Candidate, receiver: Function, *, screening_rows: int = 500, far_better: int = 4
    ) -> Candidate:
        """A finished `receiver` does not depend on these samples, so it wins unless `learned` is clearly better.

        It can be slow, so `screening_rows` first show whether it is far worse. A few rare errors can give a factor of 2
        by coincidence, but an improvement by the factor `far_better` needs no significance test.
        """
        screening = self._errors(receiver, *(part[:screening_rows] for part in self.validation[0]))[:, 0]
        if is_significant(screening - learned.errors[: len(screening)], 4):
            return learned
        errors = self.errors(receiver)[: len(learned.errors)]
        if is_significant(errors - learned.errors) or errors.mean() > far_better * learned.errors.mean():
            return learned
        return Candidate(errors, lambda: receiver)

    def _errors(self, receiver: Function, received: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return the squared errors `(rows, estimates)`, averaged over the repeats of each row."""
        estimates = receiver(received.reshape(-1, received.shape[2])).reshape(*received.shape[:2], -1)
        return (((estimates - targets[:, None, None]) / self.unit) ** 2).mean(axis=1)

    def _training_data(self, rows: np.ndarray, resampled: bool) -> Samples:
        return self._equalise_noise(self.resample(rows)) if resampled and self.resample else self.samples.take(rows)

    def _equalise_noise(self, samples: Samples, *, outlier_noise: int = 4) -> Samples:
        """Add to each sum the part of its noise above the lowest noise gain, since a kernel has a single width.

        Variances add, so this is exact for Gaussian noise. Only outliers are clipped, which would stretch a grid.

        Noise that exceeds all the sums by `outlier_noise` typical σ leaves no information, and is clipped there.
        """
        sums, noise_gains, targets = samples
        if not self.sigma or (noise_gains <= self.min_noise_gain).all():
            return samples
        excess_gains = np.sqrt(np.maximum(noise_gains**2 - self.min_noise_gain**2, 0))
        excess = Samples(0 * sums, excess_gains, targets).received(self.channel, self.sigma)
        limit = np.abs(sums - sums.mean(axis=0)).max() + outlier_noise * self.sigma * np.median(noise_gains)
        excess *= limit / np.maximum(np.abs(excess), limit)
        return Samples(sums + excess, np.full_like(noise_gains, self.min_noise_gain), targets)
