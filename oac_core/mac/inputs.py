"""Where the nodes' readings come from: a model that draws as many rows as are wanted, or a user's own rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..checks import one_of, positive_number, warn
from .seeds import stream
from .task import Task, checked_rows

MAX_BATCH_ROWS = 2**14  # an array of one number for each row then stays in the processor's cache
MAX_BATCH_NUMBERS = 2**20  # 16 MB as complex numbers
PROBE_READINGS = 200_000  # drawn at the start, to see whether a model stays inside the span


@dataclass(frozen=True)
class Correlated:
    """Inputs between consensus (`spread=0`) and independence (`spread` of 1 or more).

    Each node reads a shared uniform value plus its own Gaussian error, whose standard deviation is `spread`
    times the span. Readings are reflected at the span's ends, so each node's reading stays uniform.
    """

    spread: float

    def __post_init__(self) -> None:
        positive_number("spread", self.spread, allow_zero=True)


Draw: TypeAlias = Callable[[np.random.Generator, int], ArrayLike]
Inputs: TypeAlias = str | Correlated | Draw | ArrayLike


class Batch(NamedTuple):
    """Readings after `pre`, `(rows, K)` or a consensus's `(rows, 1)`, and what the receiver should output."""

    readings: np.ndarray
    targets: np.ndarray


def batch_rows(numbers_per_row: int) -> int:
    """How many rows to handle at once."""
    return min(MAX_BATCH_ROWS, 1 + MAX_BATCH_NUMBERS // max(numbers_per_row, 1))


@dataclass(frozen=True)
class Model:
    """Fresh rows of a named model, a `Correlated` or a user's `draw`. Each `purpose` gets rows of its own."""

    task: Task
    kind: str | Correlated | Draw
    seed: int
    purpose: str

    @property
    def uniform(self) -> bool:
        """Whether each node is known to use all levels equally often."""
        return not callable(self.kind) and self.task.pre is None

    @property
    def width(self) -> int:
        """How many numbers it takes to draw a row and find its target."""
        problem = self.task.problem
        return 1 if self.kind == "consensus" and self.task.pre is None and problem._idempotent else problem.K

    def count(self, wanted: int) -> int:
        """How many distinct rows `batches(wanted)` gives."""
        return wanted

    def readings(self, wanted: int) -> Iterator[np.ndarray]:
        """The same `wanted` rows, after `pre`, at every call."""
        shared, own = stream(self.seed, self.purpose, "shared"), stream(self.seed, self.purpose, "own")
        size = batch_rows(self.width)
        for start in range(0, wanted, size):
            yield self.task.prepared(self._draw(shared, own, min(size, wanted - start)))

    def batches(self, wanted: int) -> Iterator[Batch]:
        return (Batch(readings, self.task.targets(readings)) for readings in self.readings(wanted))

    def sample(self, most: int) -> Batch:
        """`most` rows at once, with a column for each node."""
        readings, targets = (np.concatenate(parts) for parts in zip(*self.batches(most), strict=True))
        return Batch(self.task.for_all_nodes(readings), targets)

    def thinned(self, most: int) -> "Model":
        """Itself: a model gives only as many rows as are wanted."""
        return self

    def _draw(self, shared: np.random.Generator, own: np.random.Generator, rows: int) -> np.ndarray:
        problem = self.task.problem
        if callable(self.kind):
            return checked_draw(self.kind, own, rows, problem.K)
        if self.kind == "independent":
            return problem._from_unit(own.random((rows, problem.K)))
        unit = shared.random((rows, 1))
        if isinstance(self.kind, Correlated):
            unit = unit + self.kind.spread * own.standard_normal((rows, problem.K))
            unit = np.abs((unit + 1) % 2 - 1)  # reflected at 0 and 1, as often as it takes
        return problem._from_unit(unit)

    def __str__(self) -> str:
        if callable(self.kind):
            return f"inputs drawn by {getattr(self.kind, '__name__', 'a function')}"
        return f"{self.kind} inputs"


@dataclass(frozen=True, eq=False)
class Rows:
    """A user's own rows, after `pre`. However many are wanted, each is given once."""

    task: Task
    whole: Batch
    seed: int

    uniform = False

    @property
    def width(self) -> int:
        return self.task.problem.K

    def __len__(self) -> int:
        return len(self.whole.targets)

    def count(self, wanted: int) -> int:
        return len(self)

    def readings(self, wanted: int) -> Iterator[np.ndarray]:
        return (batch.readings for batch in self.batches(wanted))

    def batches(self, wanted: int) -> Iterator[Batch]:
        size = batch_rows(self.width)
        return (self.part(slice(start, start + size)).whole for start in range(0, len(self), size))

    def sample(self, most: int) -> Batch:
        return self.thinned(most).whole

    def thinned(self, most: int) -> "Rows":
        """All rows, or `most` of them at random: the first ones need not be typical."""
        if len(self) <= most:
            return self
        return self.part(np.sort(stream(self.seed, "sample").choice(len(self), most, replace=False)))

    def part(self, rows: np.ndarray | slice) -> "Rows":
        return Rows(self.task, Batch(self.whole.readings[rows], self.whole.targets[rows]), self.seed)

    def __str__(self) -> str:
        return f"{len(self)} rows"


Source: TypeAlias = Model | Rows


def checked_source(name: str, value: Any, task: Task, seed: int) -> Source:
    """The source that the argument `name`, "inputs" or "prior", describes."""
    K = task.problem.K
    if not (isinstance(value, str | Correlated) or callable(value)):
        readings = task.prepared(checked_rows(name, value, K))
        task.warn_outside_span(readings, name)
        return Rows(task, Batch(readings, task.targets(readings)), seed)
    if isinstance(value, str):
        one_of(name, value, ("independent", "consensus"))
    if callable(value):
        _check_follows_rng(name, value, K)
    model = Model(task, value, seed, name)
    if not model.uniform:
        task.warn_outside_span(np.concatenate(list(model.readings(1 + PROBE_READINGS // K))), name)
    return model


def checked_draw(draw: Draw, rng: np.random.Generator, rows: int, K: int) -> np.ndarray:
    readings = checked_rows(f"draw(rng, {rows})", draw(rng, rows), K)
    if len(readings) != rows:
        raise ValueError(f"draw(rng, {rows}) gave {len(readings)} rows: it must give shape ({rows}, {K})")
    return readings.copy()  # the function may reuse its array


def _check_follows_rng(name: str, draw: Draw, K: int) -> None:
    """Rows that ignore `rng` either repeat in every batch, or differ between the schemes of a comparison."""
    rows = min(batch_rows(K), 1 + PROBE_READINGS // K)
    first, again, other = (checked_draw(draw, np.random.default_rng(seed), rows, K) for seed in (0, 0, 1))
    if not np.array_equal(first, again):
        warn(f"{name} does not draw from its rng alone, so seed cannot repeat the result, and schemes get other rows")
    elif np.array_equal(first, other) and (first != first[0]).any():
        raise ValueError(
            f"{name} gives the same rows whatever its rng: draw from that rng, or pass the rows as an array"
        )
