"""`Task`: the true value that the receiver should output, and the checks on the readings that it is computed from."""

from __future__ import annotations

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..checks import numeric_array, warn
from ..sampling.functions import Function
from ..sampling.problem import HOW_TO_TREAT_GAPS, Problem

Pre: TypeAlias = Function | Sequence[Function] | None


@dataclass(frozen=True)
class Task:
    """What the receiver should output: post(g(pre(readings))), where g is the function of `problem`.

    `node_names` are the column labels of the DataFrame that fixed the order of the nodes, if there was one. A
    DataFrame that has some of them in other places is refused if `strict_names`, and otherwise gets a warning.
    """

    problem: Problem
    pre: Pre = None
    post: Function | None = None
    node_names: tuple[str, ...] | None = None
    strict_names: bool = True

    def for_all_nodes(self, readings: np.ndarray) -> np.ndarray:
        """Return `readings` with a column for each node, by repeating the single column of a consensus."""
        return np.broadcast_to(readings, (len(readings), self.problem.K))

    def preprocess(self, readings: np.ndarray) -> np.ndarray:
        """Return pre(readings). An absent reading stays absent, and `pre` never sees it."""
        if self.pre is None:
            return readings
        readings = self.for_all_nodes(readings)
        filled = fill_gaps(readings, self.problem)
        if callable(self.pre):
            result = _apply("pre", self.pre, filled)
        else:
            result = np.column_stack([_apply("pre", pre, each) for pre, each in zip(self.pre, filled.T, strict=True)])
        return np.where(np.isnan(readings), np.nan, result)

    def targets(self, readings: np.ndarray) -> np.ndarray:
        """Return post(g(readings)), `(rows,)`, for readings to which `pre` has been applied."""
        if readings.shape[1] == self.problem.K:
            return self.postprocess(self.problem.evaluate(readings))
        if self.problem._idempotent:
            return self.postprocess(readings[:, 0])
        return self.targets(self.for_all_nodes(readings))

    def postprocess(self, values: np.ndarray, typical: np.ndarray | None = None) -> np.ndarray:
        """Return post(values).

        Noise can move an estimate out of the domain of `post`, for example below 0 for a square root. If `typical`
        values of g are given, such an estimate is clipped to the range of those that lie in the domain.
        """
        if self.post is None:
            return values
        if typical is not None:
            values = self._into_domain(values, typical)
        return _apply("post", self.post, values)

    def _into_domain(self, values: np.ndarray, typical: np.ndarray) -> np.ndarray:
        in_domain = self.in_domain(values)
        if in_domain.all():
            return values
        valid = typical[self.in_domain(typical)]
        if not len(valid):
            return values
        return np.where(in_domain, values, values.clip(valid.min(), valid.max()))

    def in_domain(self, values: np.ndarray) -> np.ndarray:
        """Return a mask of the `values` at which `post` is finite."""
        if self.post is None:
            return np.isfinite(values)
        with np.errstate(all="ignore"):
            return np.isfinite(self.post(values.copy()))

    def accept(self, name: str, value: Any) -> np.ndarray:
        """Check the readings that a user passed as the argument `name`, and return them after `pre`.

        The columns of a DataFrame are matched to the nodes by name.
        """
        readings = checked_readings(name, value, self.problem)
        names = column_names(value)
        known = self.node_names
        if names and known and names != known:
            mismatch = f"{name} has the columns {reprlib.repr(names)}, but the nodes are {reprlib.repr(known)}"
            is_misplaced = any(label in known and label != node for label, node in zip(names, known, strict=True))
            if set(names) == set(known) and len(set(names)) == len(names):
                readings = readings[:, [names.index(node) for node in known]]
            elif is_misplaced and self.strict_names:
                raise ValueError(f"{mismatch}: rename or reorder the columns")
            else:
                warn(f"{mismatch}, so they are matched by position: pass an array to confirm that")
        return self.preprocess(readings)


def column_names(value: Any) -> tuple[str, ...] | None:
    """Return the column labels of a DataFrame as text, unless they are just the default 0, 1, …."""
    names = tuple(map(str, getattr(value, "columns", ())))
    default = tuple(map(str, range(len(names))))
    return None if names == default else names


def has_readings(rows: np.ndarray) -> np.ndarray:
    """Return a mask of the rows in which at least one node is present."""
    return ~np.isnan(rows).all(axis=1)


def fill_gaps(rows: np.ndarray, problem: Problem) -> np.ndarray:
    """Return `rows` with a stand-in for each absent reading, for code that takes only numbers.

    It is a reading of the same node, or else of another, because the code is surely defined there.
    """
    if not problem.allow_absent:
        return rows
    highest = np.fmax.reduce(rows, axis=0)  # This ignores NaN, unless there is nothing else.
    overall = np.nan_to_num(np.fmax.reduce(highest), nan=problem.span[1])
    return np.where(np.isnan(rows), np.nan_to_num(highest, nan=overall), rows)


def checked_readings(name: str, value: Any, problem: Problem) -> np.ndarray:
    """Return the argument `name` as an array `(rows, K)` of finite numbers, or of NaN where nodes may be absent."""
    K = problem.K
    rows = numeric_array(name, value)
    if rows.ndim != 2 or rows.shape[1] != K or not len(rows):
        raise ValueError(f"{name} has shape {rows.shape}, but K={K} nodes need shape (rows, {K}), with a row or more")
    is_bad = np.isinf(rows) if problem.allow_absent else ~np.isfinite(rows)
    if is_bad.any():
        row, node = np.argwhere(is_bad)[0]
        advice = HOW_TO_TREAT_GAPS if np.isnan(rows[row, node]) else "drop or fill infinite readings first"
        raise ValueError(f"{name}[{row}, {node}] is {rows[row, node]}: {advice}")
    return rows


def _apply(name: str, function: Function, values: np.ndarray) -> np.ndarray:
    """Call a user's `pre` or `post` on a copy, since it may work in place, and check its output."""
    with np.errstate(all="ignore"):
        result = numeric_array(f"the output of {name}", function(values.copy()))
    if result.shape != values.shape or not np.isfinite(result).all():
        raise ValueError(
            f"{name} must give finite numbers of its input's shape {values.shape}, not {reprlib.repr(result)}"
        )
    return result
