"""The error rate: how often an estimate, rounded to a value that the function can take, is not the true value."""

import numpy as np

from ..checks import warn
from ..sampling.problem import Problem
from ..sampling.pyramid import Pyramid
from .task import Task

ROUNDING = 1e-13  # An error below this fraction of the largest target is floating-point rounding.
SAME_VALUE = 1e-12  # A long sum or product keeps this relative precision in any order of its terms.


class HardDecisions:
    """Counts errors after each estimate is rounded to the nearest value that the function can take.

    This gives a soft estimate, such as a posterior mean, an error rate too.
    """

    def __init__(self, task: Task) -> None:
        self.values = _possible_values(task)
        self.has_warned = False
        if self.values is None:
            warn("the function has too many values to list, so error_rate counts every estimate that is not exact")
        # A sum's rounding error is relative to its largest value, but a product's is relative to the product itself.
        self.absolute_rounding = 0 if task.problem.function in ("product", "geometric_mean") else ROUNDING

    def count_wrong(self, estimates: np.ndarray, targets: np.ndarray) -> int:
        """Return how many estimates are neither equal to their target, nor nearer to it than to any other value."""
        extremes = targets if self.values is None else self.values[[0, -1]]
        tolerance = SAME_VALUE * np.abs(targets) + self.absolute_rounding * np.abs(extremes).max()
        is_right = np.abs(estimates - targets) <= tolerance
        if self.values is not None:
            thresholds = (self.values[:-1] + self.values[1:]) / 2
            candidates = np.stack([targets, estimates - tolerance, estimates + tolerance])
            rounded = self.values[np.searchsorted(thresholds, candidates)]
            is_possible, from_below, from_above = np.abs(rounded - targets) <= tolerance
            is_right |= from_below & from_above  # An estimate halfway between two values decides for neither.
            if not is_possible.all() and not self.has_warned:
                self.has_warned = True
                warn("some readings lie between the levels, so no estimate of theirs is right in error_rate")
        return len(targets) - int(np.count_nonzero(is_right))


def _possible_values(task: Task) -> np.ndarray | None:
    """Return every value of post(g) in increasing order, or None if there are too many to list."""
    problem = task.problem
    fewest = 1 if problem.allow_absent else problem.K
    by_count = []
    for count in range(problem.K, fewest - 1, -1):
        values = _values_on_all_histograms(problem.replace(K=count, p=1))
        if values is None:
            return None
        by_count.append(values)
    values = np.concatenate(by_count)
    return np.unique(task.postprocess(values[task.in_domain(values)]))


def _values_on_all_histograms(problem: Problem) -> np.ndarray | None:
    levels = problem.levels
    if problem.function in ("max", "min") or (problem.function == "median" and problem.K % 2):
        values = levels
    elif problem.function in ("sum", "mean") and problem._evenly_spaced:
        values = np.linspace(levels[0], levels[-1], problem.K * (problem.q - 1) + 1)
        if problem.function == "sum":
            values *= problem.K
    else:
        if problem.function == "median":  # For an even K it is the mean of two readings.
            problem = problem.replace(K=2)
        if not Pyramid.fits(problem):
            return None
        values = Pyramid.of(problem).values(problem)
    return values
