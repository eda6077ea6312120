"""What the receiver is to output: post(g(pre(readings)))."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..checks import numeric_array, warn
from ..sampling.functions import Function
from ..sampling.problem import Problem, check_problem

Pre: TypeAlias = Function | Sequence[Function] | None


@dataclass(frozen=True)
class Task:
    """A problem, with the nodes' `pre` and the receiver's `post`.

    Readings are `(rows, K)`. A consensus may come as one column, which stands for all K nodes.
    """

    problem: Problem
    pre: Pre = None
    post: Function | None = None

    def __post_init__(self) -> None:
        check_problem(self.problem)
        K, pre = self.problem.K, self.pre
        one_each = isinstance(pre, Sequence) and len(pre) == K and all(map(callable, pre))
        if not (pre is None or callable(pre) or one_each):
            raise TypeError(
                f"pre={reprlib.repr(pre)} must be one function of rows (..., {K}), or a list of K={K} functions"
            )
        if not (self.post is None or callable(self.post)):
            raise TypeError(f"post={reprlib.repr(self.post)} must be a function of an array of values, or None")

    def for_all_nodes(self, readings: np.ndarray) -> np.ndarray:
        """`readings` with a column for each node."""
        return np.broadcast_to(readings, (len(readings), self.problem.K))

    def prepared(self, readings: np.ndarray) -> np.ndarray:
        """pre(readings)."""
        if self.pre is None:
            return readings
        readings = self.for_all_nodes(readings)
        if callable(self.pre):
            return _applied("pre", self.pre, readings)
        return np.column_stack([_applied("pre", own, column) for own, column in zip(self.pre, readings.T, strict=True)])

    def finished(self, values: np.ndarray) -> np.ndarray:
        """post(values)."""
        return values if self.post is None else _applied("post", self.post, values)

    def targets(self, prepared: np.ndarray) -> np.ndarray:
        """post(g(prepared)), `(rows,)`."""
        if prepared.shape[1] < self.problem.K and self.problem._idempotent:
            return self.finished(prepared[:, 0])
        return self.finished(self.problem.evaluate(self.for_all_nodes(prepared)))

    def is_defined(self, values: np.ndarray) -> np.ndarray:
        """Where post(values) is finite."""
        with np.errstate(all="ignore"):
            return np.isfinite(values if self.post is None else self.post(values.copy()))

    def kept_defined(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Noise can carry an estimate to where `post` is undefined, as below 0 for a root.

        Such `values` stop at the ends of the `known` values on which it is defined.
        """
        is_defined = self.is_defined(values)
        if is_defined.all() or not len(known := known[self.is_defined(known)]):
            return values
        return np.where(is_defined, values, values.clip(known.min(), known.max()))

    def warn_outside_span(self, prepared: np.ndarray, name: str) -> None:
        span = self.problem.span
        if outside := np.count_nonzero((prepared < span[0]) | (prepared > span[1])):
            where = name if self.pre is None else f"{name} (after pre)"
            warn(
                f"{outside:,} of {prepared.size:,} readings in {where} lie outside span={span} and go to the end levels"
            )


def checked_rows(name: str, value: Any, K: int) -> np.ndarray:
    """`value` as finite readings `(rows, K)`."""
    rows = numeric_array(name, value)
    if rows.ndim != 2 or rows.shape[1] != K or not len(rows):
        raise ValueError(f"{name} has shape {rows.shape}, but K={K} nodes need shape (rows, {K}), with a row or more")
    if not np.isfinite(rows).all():
        row, node = np.argwhere(~np.isfinite(rows))[0]
        raise ValueError(f"{name}[{row}, {node}] is {rows[row, node]}: drop or fill NaN and infinite readings first")
    return rows


def _applied(name: str, function: Function, given: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        result = numeric_array(f"the output of {name}", function(given.copy()))  # it may work in place
    if result.shape != given.shape or not np.isfinite(result).all():
        raise ValueError(
            f"{name} must give finite numbers of its input's shape {given.shape}, not {reprlib.repr(result)}"
        )
    return result
