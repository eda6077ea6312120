"""Training data, for everything that learns: receivers, baselines' settings, and tuning.

`draw_samples` sends rows through the link's own blocks, so whatever learns from them sees the channel that it will be
scored on.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..mac.encoders import Encoder
from ..mac.inputs import Dataset, Model, Source, random_stream, split_batches
from ..mac.link import Channel
from ..progress import progress_bar

MAX_TRAINING_SAMPLES = 400_000  # A receiver learns from so many rows at an effort of 1.
MIN_SAMPLES = 20_000  # So many rows measure an MSE to about 1%, so they are drawn however many nodes there are.
MANY_NODES = 250  # A full draw takes seconds for so many, so a larger network gets fewer rows in proportion.
MAX_SAMPLE_NUMBERS = 10_000_000  # This limit on rows × channel uses is 160 MB.
JITTER_EFFECT = 2  # Jitter may move the true value by this many times n^(−1/4) of its own standard deviation.
JITTER_ROWS = 500  # That effect is measured on so many rows, to a few per cent.
JITTER_HALVINGS = 30  # If so many do not make the effect small enough, the true value is practically constant.


class Samples(NamedTuple):
    """Noise-free `sums` `(n, channel_uses)`, the `noise_gains` `(n, 1)` that scale their noise, and their `targets`."""

    sums: np.ndarray
    noise_gains: np.ndarray
    targets: np.ndarray

    @classmethod
    def concatenate(cls, parts: "list[Samples]") -> "Samples":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: np.ndarray | slice) -> "Samples":
        return Samples(self.sums[rows], self.noise_gains[rows], self.targets[rows])

    def received(self, channel: Channel, sigma: float) -> np.ndarray:
        """Return the sums with new noise from the `channel`. All noise in training is added here."""
        return self.sums + sigma * self.noise_gains * channel.draw_noise(self.sums.shape)


def draw_samples(source: Source, wanted: int, encoder: Encoder, channel: Channel) -> Samples:
    """Send rows of `source` through the link as far as the noise: `wanted` rows of a model, or all of a data set.

    There are fewer if time or memory would run short.
    """
    affordable = max(wanted * MANY_NODES // source.columns, MIN_SAMPLES)
    rows = min(wanted, affordable, max_samples(encoder))
    if isinstance(source, Dataset):
        source = source.sample(max_samples(encoder))
    batch_size = channel.batch_rows(encoder, source.columns)
    parts = []
    with progress_bar("sampling", source.count(rows), "rows") as bar:
        for readings, targets in split_batches(source.batches(rows), batch_size):
            gains, noise_gains = channel.draw_gains(readings, encoder.K, encoder.channel_uses)
            sums = channel.superpose(encoder, readings, gains)
            parts.append(Samples(sums, noise_gains, targets))
            bar.update(len(targets))
    return Samples.concatenate(parts)


def max_samples(encoder: Encoder) -> int:
    """Return how many rows of this encoder's sums fit in memory."""
    return MAX_SAMPLE_NUMBERS // max(encoder.channel_uses, 1)


def smoothed_bootstrap(dataset: Dataset) -> Model:
    """Return a model of rows like those of a small `dataset`, so that training does not overfit it.

    It resamples the n rows with replacement, and adds Gaussian jitter whose width shrinks as n^(−1/4): to each reading
    in proportion to its row's spread, and to each whole row in proportion to the spread of the rows' means. The max of
    many readings varies far less than one reading does, so the jitter is halved until it no longer swamps the true
    value. Discrete readings are only resampled.
    """
    task = replace(dataset.task, pre=None)  # The rows have been through pre already.
    draw = partial(_bootstrap_rows, dataset, _jitter_width(dataset))
    return Model(task, draw, dataset.seed, "bootstrap", uniform=False, columns=dataset.columns)


def _jitter_width(dataset: Dataset) -> float:
    """Return the jitter's standard deviation, as a fraction of the spread that it is in proportion to."""
    if dataset.task.problem.discrete:
        return 0.0
    rows, targets = dataset.sample(JITTER_ROWS).data
    unit = np.abs(targets).max() or 1  # In this unit, a long product's squares do not underflow.
    width = len(dataset) ** -0.25
    tolerated = JITTER_EFFECT * width * np.std(targets / unit)
    for _ in range(JITTER_HALVINGS):
        jittered = _jittered(dataset, rows, width, random_stream(dataset.seed, "jitter"))
        effects = (dataset.task.targets(jittered) - targets) / unit
        if np.sqrt(np.mean(effects**2)) <= tolerated:
            break
        width /= 2
    return width


def _bootstrap_rows(dataset: Dataset, width: float, rng: np.random.Generator, count: int) -> np.ndarray:
    rows = dataset.data.readings[rng.integers(len(dataset), size=count)]
    return _jittered(dataset, rows, width, rng) if width else rows


def _jittered(dataset: Dataset, rows: np.ndarray, width: float, rng: np.random.Generator) -> np.ndarray:
    given = dataset.data.readings
    problem = dataset.task.problem
    node_jitter = np.nanstd(rows, axis=1, keepdims=True) * rng.standard_normal(rows.shape)
    row_jitter = np.nanmean(given, axis=1).std() * rng.standard_normal((len(rows), 1))
    jittered = rows + width * (node_jitter + row_jitter)
    low, high = np.nanmin(given), np.nanmax(given)
    # Stay in the span, or failing that in the range of the data, wherever the function and post are defined.
    for limits in [(min(low, problem.span[0]), max(high, problem.span[1])), (low, high)]:
        clipped = jittered.clip(*limits)
        try:
            dataset.task.targets(clipped)
        except ValueError:
            continue
        return clipped
    return rows
