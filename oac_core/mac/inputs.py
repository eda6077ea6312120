"""Where the nodes' readings come from: a named model or a user's rows."""

import reprlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import numeric_array, one_of, positive_number, whole_number
from ..sampling.functions import IDEMPOTENT, Function
from ..sampling.problem import Problem, check_problem

Pre = Function | Sequence[Function] | None
MIN_LEARNING_ROWS = 8
SPLIT = "split the rows, as in prior=rows[::2], inputs=rows[1::2], with all copies of a row on one side"


@dataclass(frozen=True)
class Correlated:
    """Inputs between consensus (`spread=0`) and independence (`spread` of 1 or more).

    Each node reads a shared uniform value plus its own Gaussian error, whose standard deviation is `spread`
    times the span. Readings are reflected at the span's ends, so each node's reading stays uniform.
    """

    spread: float

    def __post_init__(self) -> None:
        positive_number("spread", self.spread, allow_zero=True)


def stream(seed: int, *purpose: str) -> np.random.Generator:
    """A generator for one purpose, so that no draw depends on how many were made for another."""
    return np.random.default_rng([*" ".join(purpose).encode(), 0, whole_number("seed", seed, 0)])


class Source:
    """Rows of readings after `pre`, each with the value that the receiver should output."""

    def __init__(
        self,
        problem: Problem,
        inputs: Any,
        seed: int,
        name: str = "inputs",
        pre: Pre = None,
        post: Any = None,
        purpose: str = "",
    ) -> None:
        check_problem(problem)
        self.problem, self.seed, self.name = problem, whole_number("seed", seed, 0), name
        self.pre, self.post, self.purpose = _checked_pre(pre, problem.K), post, purpose or name
        if post is not None and not callable(post):
            raise TypeError(f"post={reprlib.repr(post)} must be a function of an array of values, or None")
        self.model = inputs if isinstance(inputs, str | Correlated) else None
        if isinstance(inputs, str):
            one_of(name, inputs, ("independent", "consensus"))
        if self.model is None:
            self.rows, self.targets = self._prepared(_checked_rows(name, inputs, problem.K))
        if self.model is None or pre is not None:
            readings = self.rows if self.model is None else self.sample(1 + 10**5 // problem.K)[0]
            outside = np.count_nonzero((readings < problem.span[0]) | (readings > problem.span[1]))
            if outside:
                warnings.warn(
                    f"{outside:,} of {readings.size:,} readings in {name}{' (after pre)' * (pre is not None)} lie "
                    f"outside span={problem.span} and go to the end levels",
                    stacklevel=3,
                )

    def batches(self, total: int, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The same `total` rows at every call, whatever the `size`. A consensus may come as one column."""
        shared, own = stream(self.seed, self.purpose, "shared"), stream(self.seed, self.purpose, "own")
        for start in range(0, total, size):
            count, K = min(size, total - start), self.problem.K
            if self.model is None:
                chosen = np.arange(start, start + count) % len(self.rows)
                yield self.rows[chosen], self.targets[chosen]
                continue
            unit = own.random((count, K)) if self.model == "independent" else shared.random((count, 1))
            if isinstance(self.model, Correlated):
                unit = np.abs((unit + self.model.spread * own.standard_normal((count, K)) + 1) % 2 - 1)
            yield self._prepared(self.problem._from_unit(unit))

    def size(self, draws: int) -> int:
        """How many distinct rows to use: a model's `draws`, or all of an array."""
        return len(self.rows) if self.model is None else draws

    def sample(self, draws: int) -> tuple[np.ndarray, np.ndarray]:
        readings, targets = next(self.batches(self.size(draws), self.size(draws)))
        return np.broadcast_to(readings, (len(targets), self.problem.K)), targets

    def unit_energy(self, points: np.ndarray, quantiser: Problem, trials: int | None = None) -> np.ndarray:
        """`points` scaled to unit mean energy under these inputs."""
        energies = (np.abs(points) ** 2).sum(axis=1)
        if self.model is None:
            used = self.rows[:trials]
            cycles, extra = divmod(trials or len(used), len(used))
            by_row = energies[quantiser.quantize(used)].mean(axis=1)
            energy = np.average(by_row, weights=cycles + (np.arange(len(used)) < extra))
        elif self.pre is not None:
            energy = energies[quantiser.quantize(self.sample(1 + 2 * 10**6 // quantiser.K)[0])].mean()
        else:
            energy = energies.mean()
        if not energy:
            raise ValueError(f"points are zero at every level that {self.name} reaches, so nothing is sent")
        return points / np.sqrt(energy)

    def finish(self, values: np.ndarray) -> np.ndarray:
        return values if self.post is None else _applied("post", self.post, values)

    def _prepared(self, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        everyone = np.broadcast_to(readings, (len(readings), self.problem.K))
        if self.pre is not None:
            readings = everyone = _applied("pre", self.pre, everyone)
        if readings.shape[1] == 1 and self.problem.function in IDEMPOTENT and self.problem.span[0] >= 0:
            return readings, self.finish(readings[:, 0])
        return readings, self.finish(self.problem.evaluate(everyone))


def teacher(scored: Source, prior: Any) -> Source:
    """The rows that a receiver may learn from: never those that it is scored on."""
    if prior is None and scored.model is None:
        raise ValueError(f"prior=None leaves nothing to learn from but the rows that are scored: {SPLIT}")
    learned = Source(
        scored.problem, scored.model if prior is None else prior, scored.seed, "prior", scored.pre, scored.post
    )
    if learned.model is None and scored.model is None:
        labels = np.unique(np.vstack([learned.rows, scored.rows]), axis=0, return_inverse=True)[1].ravel()
        known, asked = np.split(labels, [len(learned.rows)])
        # Coarse readings repeat by chance, about as often as they repeat within the prior.
        by_chance = len(asked) * np.mean(np.bincount(known)[known] > 1)
        shared = np.count_nonzero(np.isin(asked, known))
        if shared > by_chance + 4 * np.sqrt(by_chance + 1) or np.array_equal(known, asked):
            raise ValueError(f"prior holds {shared:,} of the {len(asked):,} rows of inputs, which are scored: {SPLIT}")
        if not by_chance:
            unseen = ~np.isin(known, asked)
            learned.rows, learned.targets = learned.rows[unseen], learned.targets[unseen]
    check_learnable(learned)
    return learned


def check_learnable(source: Source) -> None:
    if source.size(MIN_LEARNING_ROWS) < MIN_LEARNING_ROWS:
        raise ValueError(f"{source.name} has {len(source.rows)} rows to learn from: give {MIN_LEARNING_ROWS} or more")


def _checked_rows(name: str, value: Any, K: int) -> np.ndarray:
    rows = numeric_array(name, value)
    if rows.ndim != 2 or rows.shape[1] != K or not len(rows):
        raise ValueError(f"{name} has shape {rows.shape}, but K={K} nodes need shape (rows, {K}), with a row or more")
    if not np.isfinite(rows).all():
        row, node = np.argwhere(~np.isfinite(rows))[0]
        raise ValueError(f"{name}[{row}, {node}] is {rows[row, node]}: drop or fill NaN and infinite readings first")
    return rows


def _checked_pre(pre: Pre, K: int) -> Function | None:
    if pre is None or callable(pre):
        return pre
    if not isinstance(pre, Sequence) or len(pre) != K or not all(map(callable, pre)):
        raise TypeError(
            f"pre={reprlib.repr(pre)} must be one function of rows (..., {K}), or a list of K={K} functions"
        )
    return lambda rows: np.column_stack([_applied("pre", own, column) for own, column in zip(pre, rows.T, strict=True)])


def _applied(name: str, function: Callable[[np.ndarray], Any], given: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        result = numeric_array(f"the output of {name}", function(given.copy()))
    if result.shape != given.shape or not np.isfinite(result).all():
        raise ValueError(
            f"{name} must give finite numbers of its input's shape {given.shape}, not {reprlib.repr(result)}"
        )
    return result
