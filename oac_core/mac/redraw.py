"""More rows like those of a short table, so that what learns from it does not learn it by heart."""

from collections.abc import Iterator

import numpy as np

from .inputs import Batch, Rows, batch_rows


def redrawn(source: Rows, count: int, rng: np.random.Generator) -> Iterator[Batch]:
    """`count` rows drawn with replacement, each shifted a little, and its nodes too. The fewer rows, the more."""
    task, given, step = source.task, source.whole.readings, batch_rows(source.width)
    blur, shift = len(given) ** -0.25, given.mean(axis=1).std()
    low, high = min(given.min(), task.problem.span[0]), max(given.max(), task.problem.span[1])
    for start in range(0, count, step):
        batch = source.part(rng.integers(len(given), size=min(step, count - start))).whole
        if task.problem.discrete:
            yield batch
            continue
        rows = batch.readings
        own = rows.std(axis=1, keepdims=True) * rng.standard_normal(rows.shape)
        moved = (rows + blur * (own + shift * rng.standard_normal((len(rows), 1)))).clip(low, high)
        yield _with_targets(source, [moved, moved.clip(given.min(), given.max())]) or batch


def _with_targets(source: Rows, choices: list[np.ndarray]) -> Batch | None:
    """The first of these sets of rows on which the function and `post` are defined."""
    for rows in choices:
        try:
            return Batch(rows, source.task.targets(rows))
        except ValueError:
            continue
    return None
