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
from ...mac.inputs import Dataset
from ...mac.link import Receiver
from ...mac.nearest import NearestReceiver
from ...mac.noise import Noise
from ...sampling.functions import Function
from ...scenario.samples import MAX_TRAINING_SAMPLES, Samples, draw_samples, max_samples, smoothed_bootstrap
from ...scenario.scenario import Scenario
from ...scenario.splits import FOLDS, assign_folds
from .exact import ExactPosteriorMean, histogram_probabilities
from .posterior import SumTable, density_factors, noise_width
from .receiver import MmseReceiver, Projection
from .validation import CrossValidation, least_error

MAX_MMSE_USES = 512  # With more, the samples that fit in memory are too few to learn from.

QUICK_TABLE = 20_000  # A table of up to so many sums is used for any number of queries.
MAX_EXACT_TERMS = 5e10  # With a larger table, a call may evaluate so many terms, which takes minutes.
MAX_STORED_NUMBERS = 3_000_000  # A table of this size makes a design file of about 60 MB.
SAME_SUM = 3e-3  # Sums within this fraction of the smallest noise width differ only by rounding error.

SMALL_DATASET = 10_000  # A data set with fewer rows is resampled by the smoothed bootstrap.
BOOTSTRAP_ROWS = 60_000  # It is resampled to so many rows.
VALIDATION_ROWS = 20_000  # One fold of this size measures an MSE to about 1%.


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
    points = encoder.sent_points
    exact = _exact_table(scenario, encoder, rows * len(sigmas), storable)
    if exact is not None:
        return _exact_receivers(exact, sigmas, scenario.channel.noise)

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

    preferred = None
    if stored is not None:
        preferred = stored.scaled(encoder.scale)
    if not storable:
        return learned_receivers(scenario, encoder, sigmas, alternatives, preferred)
    if preferred is not None and encoder.channel_uses > 1 and not isinstance(scenario.prior, Dataset):
        return iter([Receiver(preferred, sigmas[0])])  # Tuning has just trained it on far more draws than these.
    return learned_receivers(scenario, encoder, sigmas, alternatives=None, preferred=preferred)


class ExactTable(NamedTuple):
    """The `table` of all noise-free sums in the coordinates of a `projection`, and whether it covers all of Ω_1."""

    projection: Projection
    table: SumTable
    is_complete: bool


def _exact_table(scenario: Scenario, encoder: Codebook, queries: int, storable: bool) -> ExactTable | None:
    """Return the table of all noise-free sums, or None if there is none, or it is too large to use or to store."""
    if not scenario.channel.is_ideal:  # Random gains move the sums off any table.
        return None
    histograms = histogram_probabilities(scenario.prior, 2 * encoder.channel_uses)
    if histograms is None:
        return None
    pyramid = histograms.pyramid
    try:
        values = scenario.task.postprocess(pyramid.values(encoder.quantiser))
    except ValueError:  # The target is undefined on some histogram. Learning fails too, unless that one is very rare.
        return None
    # Every sum is a convex combination of the q consensus sums K·x_j, so their projection serves for all.
    consensus_sums = encoder.K * encoder.sent_points
    noise = scenario.channel.noise
    projection = Projection.sufficient_for(consensus_sums, noise)
    sums = pyramid.received(projection(consensus_sums) / encoder.K)
    table = SumTable(sums, histograms.log_probabilities, values[:, None])
    table = table.merged(SAME_SUM * noise_width(sums, 0))
    if storable and table.sums.size > MAX_STORED_NUMBERS:
        return None
    dimensions = table.sums.shape[1]
    terms = len(table) * density_factors(noise, dimensions)
    # In the plane, a grid or a tree bounds the work for each query.
    if dimensions > 2 and len(table) > QUICK_TABLE and terms * queries > MAX_EXACT_TERMS:
        warn(
            f"the exact posterior mean over {len(table):,} sums would take too long, so one is learned from samples, "
            f"and its MSE may be higher. It is exact up to {MAX_EXACT_TERMS // terms:,.0f} trials, over all SNRs"
        )
        return None
    return ExactTable(projection, table, is_complete=pyramid.p == 1)


def _exact_receivers(exact: ExactTable, sigmas: np.ndarray, noise: Noise) -> Iterator[Receiver]:
    for sigma in sigmas:
        receiver = MmseReceiver(exact.projection, ExactPosteriorMean(exact.table, sigma, noise))
        yield Receiver(receiver, sigma, relies_on_prior=not exact.is_complete)


def learned_receivers(
    scenario: Scenario,
    encoder: Encoder,
    sigmas: np.ndarray,
    alternatives: Callable[[float], Iterable[Function]] | None,
    preferred: Function | None = None,
) -> Iterator[Receiver]:
    """Yield, for each σ, the receiver that `CrossValidation.best` selects on samples of the scenario's prior."""
    prior = scenario.prior
    small_dataset = None
    if isinstance(prior, Dataset) and len(prior) < min(SMALL_DATASET, max_samples(encoder)):
        small_dataset = prior
    start_channel = partial(scenario.channel.start, inverted=encoder.inverts_channel, training=True)

    def bootstrap(dataset: Dataset, sigma: float, rows: np.ndarray) -> Samples:
        model = smoothed_bootstrap(dataset[rows])
        return draw_samples(model, round(scenario.effort * BOOTSTRAP_ROWS), encoder, start_channel("bootstrap", sigma))

    wanted = round(scenario.effort * MAX_TRAINING_SAMPLES)
    for sigma, samples in scenario.training_samples(encoder, wanted, sigmas):
        folds = _validation_folds(len(samples.targets), small_dataset)
        resample = None
        if small_dataset is not None:
            resample = partial(bootstrap, small_dataset, sigma)
        candidates = []
        for coherent in scenario.channel.coherence_choices(encoder.channel_uses, encoder.inverts_channel):
            channel = start_channel("validation", sigma)
            search = CrossValidation(samples, folds, channel, sigma, scenario, coherent, resample)
            candidates.append(search.best(alternatives, preferred))
        yield Receiver(least_error(candidates).build(), sigma, relies_on_prior=True)


def _validation_folds(count: int, small_dataset: Dataset | None) -> list[np.ndarray]:
    """Return the rows of each fold among `count` samples: one fold if they are many, and otherwise all in turn."""
    rows = np.arange(count)
    if count >= VALIDATION_ROWS:
        stride = max(FOLDS, count // VALIDATION_ROWS)
        return [rows[::stride]]
    labels = rows % FOLDS
    if small_dataset is not None:
        labels = assign_folds(small_dataset, "folds")
    return [rows[labels == label] for label in np.unique(labels)]
