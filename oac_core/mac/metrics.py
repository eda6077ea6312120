"""The further columns that `metrics=` asks for."""

import reprlib
from collections.abc import Iterable
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from ..checks import one_of, warn
from ..sampling.problem import Problem
from ..sampling.pyramid import Pyramid
from .tally import ROUNDING
from .task import Task

Metric: TypeAlias = Literal["nmse", "bias", "error_rate", "peak_energy"]
SAME_VALUE = 1e-12  # relative to the values themselves: the rounding of a sum or product of many readings


def checked_metrics(metrics: Any, problem: Problem) -> list[str]:
    names = [] if metrics is None else [metrics] if isinstance(metrics, str) else metrics
    if not isinstance(names, Iterable):
        raise TypeError(f"metrics={reprlib.repr(metrics)} must be a list of names, such as ['nmse', 'bias']")
    names = list(dict.fromkeys(one_of("metrics", name, get_args(Metric)) for name in names))
    if "error_rate" in names and not problem.discrete:
        raise ValueError(
            "metrics has 'error_rate', but no estimate of continuous readings is exactly right: "
            "give the Problem levels=, or use 'nmse'"
        )
    return names


class Variance:
    """The variance of values that come in batches, about the first so that a large mean costs no digits."""

    def __init__(self) -> None:
        self.count, self.first, self.total, self.squares = 0, 0.0, 0.0, 0.0

    def add(self, values: np.ndarray) -> None:
        if not self.count:
            self.first = values[0]
        offsets = values - self.first
        self.count += len(values)
        self.total += offsets.sum()
        self.squares += np.einsum("i,i", offsets, offsets)

    def normalised(self, mse: np.ndarray) -> np.ndarray:
        """NMSE = MSE / Var(value), so that guessing the mean gives 1."""
        variance = self.squares / self.count - (self.total / self.count) ** 2
        if variance > (ROUNDING * self.first) ** 2:
            return mse / variance
        warn("the true value has no variance that floating point can hold, so nmse is NaN")
        return np.full(len(mse), np.nan)


class Decisions:
    """Reads each estimate as the nearest value that the function can take, so that a soft estimate can be right."""

    def __init__(self, task: Task) -> None:
        self.values, self.warned = _possible_values(task), False
        if self.values is None:
            warn("the function has too many values to list, so error_rate counts every estimate that is not exact")
        else:
            self.edges = (self.values[:-1] + self.values[1:]) / 2
        self.cancels = task.problem.function not in ("product", "geometric_mean")

    def count_wrong(self, estimates: np.ndarray, targets: np.ndarray) -> int:
        """How many estimates are neither equal to their target, nor nearer to it than to any other value."""
        largest = np.abs(targets if self.values is None else self.values[[0, -1]]).max()
        tolerance = SAME_VALUE * np.abs(targets) + (ROUNDING * largest if self.cancels else 0)
        right = np.abs(estimates - targets) <= tolerance
        if self.values is not None:
            # An estimate halfway between two values names neither.
            below, above = (self.values[np.searchsorted(self.edges, estimates + side * tolerance)] for side in (-1, 1))
            own = self.values[np.searchsorted(self.edges, targets)]
            if not self.warned and (np.abs(own - targets) > tolerance).any():
                self.warned = True
                warn("some readings lie between the levels, so no estimate of theirs is right in error_rate")
            right |= (np.abs(below - targets) <= tolerance) & (np.abs(above - targets) <= tolerance)
        return len(targets) - int(np.count_nonzero(right))


def _possible_values(task: Task) -> np.ndarray | None:
    """Every value of post(g) on Ω_1 in increasing order, or None if they are too many to list."""
    problem, levels = task.problem.replace(p=1), task.problem.levels
    if problem.function in ("max", "min") or (problem.function == "median" and problem.K % 2):
        values = levels
    elif problem.function in ("sum", "mean") and problem._evenly_spaced:
        means = np.linspace(levels[0], levels[-1], problem.K * (problem.q - 1) + 1)
        values = means * problem.K if problem.function == "sum" else means
    else:
        if problem.function == "median":  # the mean of the middle two
            problem = problem.replace(K=2)
        if not Pyramid.fits(problem):
            return None
        values = Pyramid.of(problem).values(problem)
    return np.unique(task.finished(values[task.is_defined(values)]))
