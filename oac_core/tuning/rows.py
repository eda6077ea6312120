"""The rows that tuning uses, in three parts: to descend on, to choose the result, and to score it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..mac.channel import Draws
from ..mac.conditions import Conditions
from ..mac.inputs import Batch, Model, Rows, Source
from ..mac.leaks import row_labels
from ..mac.redraw import redrawn
from ..mac.seeds import stream
from ..progress import progress_bar
from .samples import Samples

MOST_BATCH_ROWS, LEAST_BATCH_ROWS, BATCH_READINGS = 12_000, 500, 600_000  # in one step of the descent
LEAST_BATCHES, MOST_BATCHES = 6, 20  # the second is for an effort of 1
SCORED_SHARE, CHOICE_SHARE = 1 / 4, 1 / 4  # of a user's rows, and of those that are left
COMMON_ROW = 0.02  # a row with this share of a table is common
FRESH_BATCHES = 4  # with fewer than this, the descent would learn the rows by heart
REDRAWN_BATCHES = 8
JOINT_BATCH_ROWS = 1024
# The joint descent cycles through a pool of rows. Memory limits its entries, and time the readings behind them.
POOL_ROWS, POOL_ENTRIES, POOL_READINGS = 800_000, 16_000_000, 100_000_000


def set_aside(conditions: Conditions) -> tuple[Source, Source]:
    """What to learn from, and what to score on. Only a table without a prior has to be split."""
    learned, scored = conditions.prior, conditions.inputs
    if isinstance(learned, Model) or learned is not scored:
        return learned, scored
    groups = copy_groups(learned)
    shuffled = stream(conditions.seed, "scored rows").permutation(groups.max() + 1)
    is_scored = shuffled[groups] < int(SCORED_SHARE * len(shuffled))
    return learned.part(~is_scored), learned.part(is_scored)


def copy_groups(rows: Rows) -> np.ndarray:
    """Labels 0, 1, ... Copies of a row share one, so that none is scored after its twin was learned.

    A common row comes up again by chance, so each time counts anew. So does a discrete one, once it has changed.
    """
    labels = row_labels(rows.whole.readings)
    is_common = np.bincount(labels)[labels] > COMMON_ROW * len(rows)
    if rows.task.problem.discrete:
        labels = np.cumsum(np.diff(labels, prepend=labels[0]) != 0)
    return pd.factorize(np.where(is_common, -1 - np.arange(len(rows)), labels))[0]


@dataclass(frozen=True)
class Lessons:
    """At the noise level `sigma`: rows to `learn`, which stand for all of `source`, and rows to `choose` a result."""

    conditions: Conditions
    sigma: float
    source: Source
    learn: Samples
    choose: Samples

    @classmethod
    def of(cls, conditions: Conditions, source: Source, sigma: float, effort: float) -> "Lessons":
        wanted = _plane_batch_rows(conditions) * int(np.clip(MOST_BATCHES * effort, LEAST_BATCHES, MOST_BATCHES))
        if isinstance(source, Model):
            source = replace(source, purpose="tuning")
        else:
            source = source.part(stream(source.seed, "split").permutation(len(source))[:POOL_ROWS])
        first = source if isinstance(source, Model) else source.part(slice(wanted))
        samples = _samples(conditions, sigma, first.batches(wanted), first.count(wanted), "tuning")
        held = int(CHOICE_SHARE * len(samples))
        rest = replace(source, purpose="joint") if isinstance(source, Model) else source.part(slice(held, None))
        return cls(conditions, sigma, rest, samples[held:], samples[:held])

    def for_plane(self) -> list[Samples]:
        """Batches for the descent in the plane."""
        size = _plane_batch_rows(self.conditions)
        if len(self.learn) >= FRESH_BATCHES * size:
            return self.learn.split(size)
        return self._pool(REDRAWN_BATCHES * size).split(size)

    def for_joint(self, steps: int) -> list[Samples]:
        """Batches for so many `steps` of the joint descent."""
        K, q = self.conditions.problem.K, self.conditions.problem.q
        rows = min(steps * JOINT_BATCH_ROWS, POOL_ROWS, POOL_ENTRIES // min(K, q), POOL_READINGS // K)
        return self._pool(rows).split(JOINT_BATCH_ROWS)

    def rows(self, wanted: int) -> tuple[Iterator[Batch], int]:
        """About so many rows of `source`, redrawn if it has few, and their number."""
        source = self.source
        if isinstance(source, Rows) and len(source) < min(wanted, FRESH_BATCHES * MOST_BATCH_ROWS):
            return redrawn(source, wanted, stream(source.seed, "redraw")), wanted
        source = source.thinned(wanted)
        return source.batches(wanted), source.count(wanted)

    def _pool(self, wanted: int) -> Samples:
        return _samples(self.conditions, self.sigma, *self.rows(wanted), "pool")


def _plane_batch_rows(conditions: Conditions) -> int:
    return min(MOST_BATCH_ROWS, LEAST_BATCH_ROWS + BATCH_READINGS // conditions.problem.K)


def _samples(conditions: Conditions, sigma: float, batches: Iterator[Batch], rows: int, purpose: str) -> Samples:
    draws = Draws(conditions.channel, conditions.seed, purpose, sigma, learning=True)
    return Samples.of(conditions.problem, draws, _with_progress(batches, rows))


def _with_progress(batches: Iterator[Batch], rows: int) -> Iterator[Batch]:
    with progress_bar("sampling", rows, "rows") as bar:
        for batch in batches:
            yield batch
            bar.update(len(batch.targets))
