"""Training and validation data, for everything that learns: receivers, baselines' settings, and tuning.

`draw_samples` sends rows through the link's own blocks, so whatever learns from them sees the channel that it will be
scored on. `hold_out` and `assign_folds` keep validation rows apart from training rows, `remove_leakage` checks a split
that a user made, and `is_significant` decides between two validation errors.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln, rel_entr

from ..checks import warn
from ..mac.encoders import Encoder
from ..mac.inputs import Dataset, Model, Source, random_stream, split_batches
from ..mac.link import Channel
from ..progress import progress_bar

MIN_TRAINING_ROWS = 8
FOLDS = 4  # So a quarter of a data set is held out.
MAX_TRAINING_SAMPLES = 400_000
MIN_SAMPLES, SAMPLED_READINGS = 20_000, 50_000_000  # Above the first, only as many rows as take about a second.
MAX_SAMPLE_NUMBERS = 10_000_000  # This limit on rows × channel uses is 160 MB.

HOW_TO_SPLIT = "split the rows, as in prior=rows[::2], inputs=rows[1::2], with all copies of a row on one side"


class Samples(NamedTuple):
    """Noise-free `sums` `(n, channel_uses)`, the `noise_gains` `(n, 1)` that scale their noise, and their `targets`."""

    sums: np.ndarray
    noise_gains: np.ndarray
    targets: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Samples":
        return Samples(self.sums[rows], self.noise_gains[rows], self.targets[rows])

    def received(self, channel: Channel, sigma: float) -> np.ndarray:
        """Return the sums with new noise from the `channel`. All noise in training is added here."""
        return self.sums + sigma * self.noise_gains * channel.draw_noise(self.sums.shape)


def draw_samples(source: Source, wanted: int, encoder: Encoder, channel: Channel) -> Samples:
    """Send rows of `source` through the link as far as the noise: `wanted` rows of a model, or all of a data set.

    There are fewer if time or memory would run short.
    """
    rows = min(wanted, max(SAMPLED_READINGS // source.columns, MIN_SAMPLES), max_samples(encoder))
    if isinstance(source, Dataset):
        source = source.sample(max_samples(encoder))
    parts = []
    with progress_bar("sampling", source.count(rows), "rows") as bar:
        for readings, targets in split_batches(source.batches(rows), channel.batch_rows(encoder, source.columns)):
            gains, noise_gains = channel.draw_gains(len(targets), encoder.channel_uses)
            parts.append((channel.superpose(encoder, readings, gains), noise_gains, targets))
            bar.update(len(targets))
    return Samples(*map(np.concatenate, zip(*parts, strict=True)))


def max_samples(encoder: Encoder) -> int:
    """Return how many rows of this encoder's sums fit in memory."""
    return MAX_SAMPLE_NUMBERS // max(encoder.channel_uses, 1)


def smoothed_bootstrap(dataset: Dataset) -> Model:
    """Return a model of rows like those of a small `dataset`, so that training does not overfit it.

    It resamples the n rows with replacement, and adds Gaussian jitter whose width shrinks as n^(−1/4): to each reading
    in proportion to its row's spread, and to each whole row in proportion to the spread of the rows' means. Discrete
    readings are only resampled.
    """
    task = replace(dataset.task, pre=None)  # The rows have been through pre already.
    draw = partial(_bootstrap_rows, dataset)
    return Model(task, draw, dataset.seed, "bootstrap", uniform=False, columns=dataset.columns)


def _bootstrap_rows(dataset: Dataset, rng: np.random.Generator, count: int) -> np.ndarray:
    given, problem = dataset.data.readings, dataset.task.problem
    rows = given[rng.integers(len(given), size=count)]
    if problem.discrete:
        return rows
    node_jitter = rows.std(axis=1, keepdims=True) * rng.standard_normal(rows.shape)
    row_jitter = given.mean(axis=1).std() * rng.standard_normal((count, 1))
    jittered = rows + len(given) ** -0.25 * (node_jitter + row_jitter)
    low, high = given.min(), given.max()
    # Stay in the span, or failing that in the range of the data, wherever the function and post are defined.
    for limits in [(min(low, problem.span[0]), max(high, problem.span[1])), (low, high)]:
        try:
            dataset.task.targets(jittered.clip(*limits))
        except ValueError:
            continue
        return jittered.clip(*limits)
    return rows


def hold_out(source: Source, purpose: str) -> tuple[Source, Source]:
    """Return training data and held-out data: three folds of a data set and the fourth, or two streams of a model."""
    if isinstance(source, Model):
        return source, replace(source, purpose=purpose)
    is_held_out = assign_folds(source, purpose) == 0
    return source[~is_held_out], source[is_held_out]


def assign_folds(dataset: Dataset, purpose: str) -> np.ndarray:
    """Assign each row to one of `FOLDS` folds at random, with all copies of a row in the same fold."""
    groups = duplicate_groups(dataset)
    ranks = random_stream(dataset.seed, purpose).permutation(groups.max() + 1)
    return ranks[groups] * FOLDS // len(ranks)


def duplicate_groups(dataset: Dataset, *, common_row: float = 0.02) -> np.ndarray:
    """Label the rows 0, 1, …, so that rows which are copies of one observation share a label.

    A common row recurs by coincidence, so each of its occurrences is an observation of its own. So is a discrete row
    that recurs after the readings have changed in between.

    A row is common if it makes up more than the fraction `common_row` of the data set.
    """
    labels = _row_labels(dataset.data.readings)
    is_common = np.bincount(labels)[labels] > common_row * len(dataset)
    if dataset.task.problem.discrete:
        labels = np.cumsum(np.diff(labels, prepend=labels[0]) != 0)
    return pd.factorize(np.where(is_common, -1 - np.arange(len(dataset)), labels))[0]


def is_significant(improvements: np.ndarray, standard_errors: float = 2) -> np.ndarray:
    """Return whether the mean of paired `improvements`, along the last axis, exceeds so many of its standard errors."""
    stderr = improvements.std(axis=-1) / math.sqrt(improvements.shape[-1])
    return improvements.mean(axis=-1) > standard_errors * stderr


def remove_leakage(
    prior: Dataset,
    scored: Dataset,
    *,
    many_distinct_rows: int = 32,
    few_shared_rows: int = 8,
    natural_repeats: float = 0.1,
) -> Dataset:
    """Return `prior` without any few rows that are also in `scored`. If there are many such rows, raise an error.

    Coarse readings repeat by coincidence, so a shared row is not leakage in itself. In a random split, each copy of a
    row falls on either side independently. Leakage puts far more rows on both sides than that would.

    The two sides of a random split never hold `many_distinct_rows`, each equally often. Two small data sets can have
    `few_shared_rows` by coincidence. With `natural_repeats` within the sides for each shared row, repeating is in the
    nature of the data.
    """
    labels = _row_labels(np.vstack([prior.data.readings, scored.data.readings]))
    prior_labels, scored_labels = np.split(labels, [len(prior)])
    in_prior, in_scored = (np.bincount(side, minlength=labels.max() + 1) for side in (prior_labels, scored_labels))
    is_shared = (in_prior > 0) & (in_scored > 0)
    is_kept = ~is_shared[prior_labels]
    repeats = len(labels) - np.count_nonzero(in_prior) - np.count_nonzero(in_scored)
    finding = f"prior holds {in_scored[is_shared].sum():,} of the {len(scored):,} rows of inputs, which are scored"

    is_reordering = np.array_equal(in_prior, in_scored) and len(in_prior) >= many_distinct_rows
    is_same = is_reordering or np.array_equal(prior_labels, scored_labels)
    is_suspect = _is_too_much_overlap(int(is_shared.sum()), in_prior + in_scored, len(prior))
    is_subset = is_shared[prior_labels].all() or is_shared[scored_labels].all()
    repeats_are_natural = repeats >= natural_repeats * is_shared.sum()  # As in a slow log, split into alternate rows.
    too_few_left = not repeats and is_kept.sum() < min(MIN_TRAINING_ROWS, len(prior) / 2)

    if is_same or too_few_left or (is_suspect and (is_subset or not repeats_are_natural)):
        raise ValueError(f"{finding}: {HOW_TO_SPLIT}")
    if is_suspect:
        warn(f"{finding}. Rows that repeat can make the error look too small: try a split into two stretches of time")
    if repeats or is_kept.sum() < MIN_TRAINING_ROWS:
        return prior
    # No row repeats within a side, so the shared rows are more likely a mistake than a coincidence.
    if is_shared.sum() > few_shared_rows:
        warn(f"{finding}. They are left out of the prior")
    return prior[is_kept]


def _is_too_much_overlap(shared: int, copies: np.ndarray, prior_rows: int, *, false_alarm_rate: float = 1e-7) -> bool:
    """Return whether a random split would hardly ever put `shared` distinct rows on both sides.

    `copies` counts each distinct row. For the n rows that repeat, the Chernoff bound on that probability is
    exp(−n·D(shared/n ‖ expected/n)), where D is the Kullback–Leibler divergence.

    The overlap is too much if that bound is below the `false_alarm_rate`.
    """
    total, copies = int(copies.sum()), copies[copies > 1]
    expected = n = len(copies)
    for side in (prior_rows, total - prior_rows):
        # All copies of a row fall on this side with the probability C(side, copies) / C(total, copies).
        log_probabilities = gammaln(side + 1) - gammaln(np.maximum(side - copies, 0) + 1)
        log_probabilities -= gammaln(total + 1) - gammaln(total - copies + 1)
        expected -= np.exp(log_probabilities[copies <= side]).sum()
    exponent = rel_entr(shared, expected) + rel_entr(n - shared, n - expected)
    return bool(shared > expected and exponent > -math.log(false_alarm_rate))


def _row_labels(readings: np.ndarray) -> np.ndarray:
    """Number the distinct rows 0, 1, … in the order of their first appearance, and return each row's number."""
    readings = np.ascontiguousarray(readings + 0.0)  # Adding 0 gives −0 the same bytes as 0.
    as_bytes = readings.view(np.dtype((np.void, readings.itemsize * readings.shape[1])))
    return pd.factorize(np.unique(as_bytes.ravel(), return_inverse=True)[1])[0]
