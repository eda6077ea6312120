"""The nodes' readings.

Readings come from a `Source`: either a random `Model`, which draws as many rows as are needed, or a user's `Dataset`.
Both yield them in batches, together with their *targets*, post(g(pre(readings))), which a `Task` computes.
NaN is a node that is absent. A row without any reading has no target, so no source yields one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..checks import one_of, positive_number, warn
from ..sampling.problem import Problem
from .task import Task, checked_readings, has_readings

NAMED_MODELS = ("independent", "consensus")
MAX_BATCH_ROWS = 2**14  # An array with one number for each row then stays in the processor's cache.
MAX_BATCH_NUMBERS = 2**20  # This is 16 MB of complex numbers.
PROBE_READINGS = 200_000  # So many are drawn at the start, to check a user's model.


@dataclass(frozen=True)
class Correlated:
    """A model of readings that lies between consensus and independence.

    Node k reads s_k = u + e_k, where u is uniform on the span and shared by all nodes, and e_k is the node's own
    Gaussian error. Readings are reflected at the ends of the span, so each node's reading stays uniform. For a
    problem with discrete readings, the model acts on the level indices.

    Parameters
    ----------
    spread : float
        The standard deviation of e_k, as a fraction of the span. At 0 all nodes agree, and from about 1 they are
        practically independent.

    Examples
    --------
    >>> import oac_core as oac
    >>> problem = oac.Problem("max", q=16, K=10, p=10)
    >>> close, far = (oac.simulate(problem, oac.pam(16), 20, inputs=oac.Correlated(s)) for s in (0.01, 0.3))
    >>> bool(close.mse[0] < far.mse[0] / 10)
    True
    """

    spread: float

    def __post_init__(self) -> None:
        vars(self)["spread"] = positive_number("spread", self.spread, allow_zero=True)


Draw: TypeAlias = Callable[[np.random.Generator, int], ArrayLike]
Inputs: TypeAlias = str | Correlated | Draw | ArrayLike


class Batch(NamedTuple):
    """Readings after `pre`, `(rows, K)`, and their targets, `(rows,)`. A consensus may have a single column."""

    readings: np.ndarray
    targets: np.ndarray


@dataclass(frozen=True)
class Model:
    """A random model of the readings. Its `kind` is "independent", "consensus", a `Correlated` or a user's function.

    Each `purpose`, such as training or scoring, gets independent rows. The model is `uniform` if each node's reading is
    known to be uniform on the span, or on discrete levels. `columns` is K, or 1 where a single reading stands for a
    whole consensus.
    """

    task: Task
    kind: str | Correlated | Draw
    seed: int
    purpose: str
    uniform: bool
    columns: int

    def count(self, wanted: int) -> int:
        """Return the number of rows in `batches(wanted)`."""
        return wanted

    def readings(self, wanted: int) -> Iterator[np.ndarray]:
        """Yield `wanted` rows of readings after `pre`, in batches. Every call yields the same rows."""
        problem = self.task.problem
        size = batch_rows(self.columns)
        shared_rng = random_stream(self.seed, self.purpose, "shared")
        node_rng = random_stream(self.seed, self.purpose, "own")
        while wanted > 0:
            rows = min(size, wanted)
            if callable(self.kind):
                readings = _draw_rows_with_readings(self.kind, node_rng, rows, problem)
            elif self.kind == "independent":
                readings = problem._from_unit(node_rng.random((rows, problem.K)))
            elif isinstance(self.kind, Correlated):
                unit = shared_rng.random((rows, 1)) + self.kind.spread * node_rng.standard_normal((rows, problem.K))
                readings = problem._from_unit(np.abs((unit + 1) % 2 - 1))  # Reflect at 0 and at 1.
            else:
                readings = problem._from_unit(shared_rng.random((rows, 1)))
            wanted -= len(readings)
            yield self.task.preprocess(readings)

    def batches(self, wanted: int) -> Iterator[Batch]:
        """Yield the same rows as `readings`, with their targets."""
        for readings in self.readings(wanted):
            yield Batch(readings, self.task.targets(readings))

    def sample(self, rows: int) -> Dataset:
        """Return the first `rows` rows as a data set."""
        readings, targets = map(np.concatenate, zip(*self.batches(rows), strict=True))
        return Dataset(self.task, Batch(self.task.for_all_nodes(readings), targets), self.seed)

    def __str__(self) -> str:
        if callable(self.kind):
            return f"inputs drawn by {getattr(self.kind, '__name__', 'a function')}"
        return f"{self.kind} inputs"


@dataclass(frozen=True, eq=False)
class Dataset:
    """A fixed set of rows. It has the methods of `Model`, but yields each row once, however many are wanted."""

    task: Task
    data: Batch
    seed: int
    empty_rows: int = 0  # So many more were given, but had no reading.

    uniform = False

    @property
    def columns(self) -> int:
        return self.task.problem.K

    def __len__(self) -> int:
        return len(self.data.targets)

    def __getitem__(self, rows: np.ndarray | slice) -> Dataset:
        return Dataset(self.task, Batch(self.data.readings[rows], self.data.targets[rows]), self.seed)

    def count(self, wanted: int) -> int:
        return len(self)

    def readings(self, wanted: int) -> Iterator[np.ndarray]:
        return (batch.readings for batch in self.batches(wanted))

    def batches(self, wanted: int) -> Iterator[Batch]:
        return split_batches([self.data], batch_rows(self.columns))

    def sample(self, rows: int) -> Dataset:
        """Return at most `rows` rows. They are chosen at random, because the first ones need not be typical."""
        if len(self) <= rows:
            return self
        chosen = random_stream(self.seed, "sample").choice(len(self), rows, replace=False)
        return self[np.sort(chosen)]

    def __str__(self) -> str:
        return f"{len(self)} rows"


Source: TypeAlias = Model | Dataset


def make_source(name: str, value: Any, task: Task, seed: int) -> Source:
    """Return the source that a user described by the `value` of the argument `name`, "inputs" or "prior"."""
    problem = task.problem
    if isinstance(value, str):
        one_of(name, value, NAMED_MODELS)
    elif callable(value):
        _check_uses_rng(name, value, problem)
    elif not isinstance(value, Correlated):
        readings = task.accept(name, value)
        kept = _without_empty_rows(name, readings, problem)
        return Dataset(task, Batch(kept, task.targets(kept)), seed, empty_rows=len(readings) - len(kept))
    uniform = not callable(value) and task.pre is None
    columns = problem.K
    if uniform and value == "consensus" and problem._idempotent:
        columns = 1
    return Model(task, value, seed, name, uniform, columns)


def probe(source: Source) -> np.ndarray:
    """Return typical readings after `pre`: all rows of a data set, or the first few of a model."""
    return np.concatenate(list(source.readings(1 + PROBE_READINGS // source.task.problem.K)))


def random_stream(seed: int, *purpose: str) -> np.random.Generator:
    """Return a generator for one purpose, so that its draws do not depend on how many were made for another."""
    return np.random.default_rng([*" ".join(purpose).encode(), 0, seed])


def batch_rows(numbers_per_row: int) -> int:
    """Return how many rows to process at once, if each takes so many numbers."""
    return min(MAX_BATCH_ROWS, 1 + MAX_BATCH_NUMBERS // max(numbers_per_row, 1))


def split_batches(batches: Iterator[Batch] | list[Batch], size: int) -> Iterator[Batch]:
    """Yield the rows of `batches` again, at most `size` at a time."""
    for readings, targets in batches:
        for start in range(0, len(targets), size):
            yield Batch(readings[start : start + size], targets[start : start + size])


def warn_of_empty_rows(**sources: Source | None) -> None:
    """Give one warning that counts the rows without any reading, in all the `sources` that a call was given."""
    counts = []
    for name, source in sources.items():
        if isinstance(source, Dataset) and source.empty_rows:
            counts.append(f"{source.empty_rows:,} of the {len(source) + source.empty_rows:,} rows of {name}")
        elif isinstance(source, Model) and callable(source.kind) and source.task.problem.allow_absent:
            problem = source.task.problem
            rows = _call_draw(source.kind, np.random.default_rng(source.seed), _probe_rows(problem), problem)
            empty = len(rows) - len(_without_empty_rows(f"a sample of {name}", rows, problem))
            if empty:
                counts.append(f"{empty:,} of a sample of {len(rows):,} rows that {name} draws")
    if counts:
        warn(f"{' and '.join(counts)} have no reading, and so no true value. They are left out")


def _without_empty_rows(name: str, readings: np.ndarray, problem: Problem) -> np.ndarray:
    if not problem.allow_absent:
        return readings
    kept = readings[has_readings(readings)]
    if not len(kept):
        raise ValueError(f"{name} has no reading in any of its {len(readings):,} rows: every node is absent")
    return kept


def _draw_rows_with_readings(draw: Draw, rng: np.random.Generator, rows: int, problem: Problem) -> np.ndarray:
    """Return between one and so many `rows`. A few might all be empty by chance, so more are drawn to choose from."""
    drawn = max(rows, _probe_rows(problem)) if problem.allow_absent else rows
    readings = _call_draw(draw, rng, drawn, problem)
    return _without_empty_rows(f"draw(rng, {drawn})", readings, problem)[:rows]


def _probe_rows(problem: Problem) -> int:
    return min(batch_rows(problem.K), 1 + PROBE_READINGS // problem.K)


def _call_draw(draw: Draw, rng: np.random.Generator, rows: int, problem: Problem) -> np.ndarray:
    readings = checked_readings(f"draw(rng, {rows})", draw(rng, rows), problem)
    if len(readings) != rows:
        raise ValueError(f"draw(rng, {rows}) gave {len(readings)} rows: it must give shape ({rows}, {problem.K})")
    return readings.copy()  # The function may reuse its array.


def _check_uses_rng(name: str, draw: Draw, problem: Problem) -> None:
    """A function that ignores `rng` either repeats its rows in every batch, or gives each scheme different rows."""
    rows = _probe_rows(problem)
    first = _call_draw(draw, np.random.default_rng(0), rows, problem)
    again = _call_draw(draw, np.random.default_rng(0), rows, problem)
    other = _call_draw(draw, np.random.default_rng(1), rows, problem)
    if not np.array_equal(first, again, equal_nan=True):
        warn(f"{name} does not draw from its rng alone: seed cannot repeat the result, and schemes get different rows")
    elif np.array_equal(first, other, equal_nan=True) and not np.allclose(first, first[0], 0, 0, equal_nan=True):
        raise ValueError(
            f"{name} gives the same rows whatever its rng: draw from that rng, or pass the rows as an array"
        )
