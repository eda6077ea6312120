"""The rows that tuning uses, in three parts: to descend on, to choose the result, and to score it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..mac.channel import Draws
from ..mac.conditions import Conditions
from ..mac.inputs import Batch, Model, Rows, Source, batch_rows
from ..mac.leaks import row_labels
from ..mac.seeds import stream
from ..progress import progress_bar
from .descent import Samples

MOST_BATCH_ROWS, LEAST_BATCH_ROWS, BATCH_READINGS = 12_000, 500, 600_000  # in one step of the descent
LEAST_BATCHES, MOST_BATCHES = 6, 20  # the second is for an effort of 1
SCORED_SHARE, CHOICE_SHARE = 1 / 4, 1 / 4  # of a user's rows, and of those that are left
COMMON_ROW = 0.02  # a row with this share of a table is common
FRESH_BATCHES = 4  # with fewer than this, the descent would learn the rows by heart
REDRAWN_BATCHES = 8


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
    """`batches` to descend on, the rows `learn` behind them, and the rows `choose` that judge what comes out."""

    batches: list[Samples]
    learn: Samples
    choose: Samples

    @classmethod
    def of(cls, conditions: Conditions, source: Source, effort: float) -> "Lessons":
        problem, draws = conditions.problem, Draws(conditions.channel, conditions.seed, "tuning")
        size = min(MOST_BATCH_ROWS, LEAST_BATCH_ROWS + BATCH_READINGS // problem.K)
        wanted = size * int(np.clip(MOST_BATCHES * effort, LEAST_BATCHES, MOST_BATCHES))
        if isinstance(source, Model):
            source = replace(source, purpose="tuning")
        else:
            source = source.part(stream(source.seed, "split").permutation(len(source))[:wanted])
        samples = Samples.of(problem, draws, _with_progress(source.batches(wanted), source.count(wanted)))
        held = int(CHOICE_SHARE * len(samples))
        learn, choose = samples[held:], samples[:held]
        if isinstance(source, Rows) and len(learn) < FRESH_BATCHES * size:
            rows, rng = source.part(slice(held, None)), stream(source.seed, "redraw")
            batches = [Samples.of(problem, draws, _redrawn(rows, size, rng)) for _ in range(REDRAWN_BATCHES)]
        else:
            batches = [learn[rows] for rows in np.array_split(np.arange(len(learn)), len(learn) // size)]
        return cls(batches, learn, choose)

    @property
    def shares(self) -> np.ndarray:
        """How often each level is heard, `(q,)`."""
        heard = abs(self.learn.gains).sum(axis=0) + abs(self.choose.gains).sum(axis=0)
        return heard / heard.sum() if heard.any() else np.full(len(heard), 1 / len(heard))


def _with_progress(batches: Iterator[Batch], rows: int) -> Iterator[Batch]:
    with progress_bar("sampling", rows, "rows") as bar:
        for batch in batches:
            yield batch
            bar.update(len(batch.targets))


def _redrawn(source: Rows, size: int, rng: np.random.Generator) -> Iterator[Batch]:
    """`size` rows drawn with replacement, each moved a little, and its nodes too. The fewer rows, the more."""
    given, step = source.whole.readings, batch_rows(source.width)
    blur, shift = len(given) ** -0.25, given.mean(axis=1).std()
    low, high = given.min(), given.max()
    for start in range(0, size, step):
        rows = given[rng.integers(len(given), size=min(step, size - start))]
        if not source.task.problem.discrete:
            own = rows.std(axis=1, keepdims=True) * rng.standard_normal(rows.shape)
            rows = (rows + blur * (own + shift * rng.standard_normal((len(rows), 1)))).clip(low, high)
        yield Batch(rows, source.task.targets(rows))
