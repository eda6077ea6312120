"""Fingerprints, by which a design recognises a user's code without storing it: the code's values on fixed rows."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..mac.task import Pre, Task
from ..sampling.functions import NAMED, Function, MissingFunction, call
from ..sampling.problem import Problem

# The rows are part of the design file's format, so they come from arithmetic and not from a random generator.
FINGERPRINT_ROWS = 96
ROW_KINDS = 4
MODULUS = 1_000_003  # This is a prime.
MULTIPLIER = 618_041  # The multiples of a number near the prime's golden section spread evenly.

SAME_VALUE = 1e-5  # The same function in single precision agrees to this relative precision.
CANCELLATION = 1e-12  # Rounding can leave this fraction of the largest value in place of an exact 0.

Fingerprint: TypeAlias = tuple[float | None, ...]


def function_fingerprint(problem: Problem, function: str | Function | None = None) -> Fingerprint | None:
    """Return the values of g, or of another `function`, on the fixed rows. A loaded one keeps those of its file."""
    if function is None:
        function = problem.function
    if isinstance(function, MissingFunction):
        return function.fingerprint
    code = NAMED[function] if isinstance(function, str) else function
    return _fingerprint(lambda index: call(code, problem.name, _fixed_row(problem, index))[0])


def pre_fingerprint(problem: Problem, pre: Pre) -> Fingerprint | None:
    """Return the output of `pre` on the fixed rows, for one node after another."""
    if isinstance(pre, MissingFunction):
        return pre.fingerprint
    task = Task(problem, pre)
    return _fingerprint(lambda index: task.preprocess(_fixed_row(problem, index))[0, index % problem.K])


def post_fingerprint(problem: Problem, post: Function | None) -> Fingerprint | None:
    """Return the output of `post` on the values of the function's fingerprint, if there are both."""
    if post is None:
        return None
    values = function_fingerprint(problem)
    if values is None:
        return None
    task = Task(problem, post=post)
    return _fingerprint(lambda index: task.postprocess(np.array([values[index]], float))[0])


def _fingerprint(value_of_row: Callable[[int], float]) -> Fingerprint:
    """Return the value of each fixed row, or None where it is undefined."""
    values: list[float | None] = []
    for index in range(FINGERPRINT_ROWS):
        try:
            value = float(value_of_row(index))
        except Exception:  # A user's code may raise anything outside its domain.
            value = math.nan
        values.append(value if math.isfinite(value) else None)
    return tuple(values)


def _fixed_row(problem: Problem, index: int) -> np.ndarray:
    """Return readings `(1, K)`. Four kinds of row take turns, and each kind moves up the span from cycle to cycle."""
    counters = (np.arange(problem.K + 2) + 1 + index * (FINGERPRINT_ROWS + 1)) % MODULUS
    scattered = counters**2 % MODULUS * MULTIPLIER % MODULUS / MODULUS  # These spread over [0, 1).
    other, fraction = scattered[:2]
    whole_span = scattered[2:]
    cycle, kind = divmod(index, ROW_KINDS)
    value = (cycle + 0.5) * ROW_KINDS / FINGERPRINT_ROWS
    consensus = np.full(problem.K, value)
    two_groups = np.where(whole_span < fraction, value, other)
    narrow_band = (3 * value + whole_span) / 4
    rows = (consensus, two_groups, narrow_band, whole_span)
    return problem._from_unit(rows[kind])[None]


def agree(saved: Fingerprint, found: Fingerprint | None) -> bool:
    """Return whether two fingerprints are those of one function."""
    one = np.array(saved, float)
    other = np.array(found, float)
    if one.shape != other.shape:
        return False
    finite = one[np.isfinite(one)]
    if not finite.size:
        finite = np.zeros(1)
    # The tolerance is relative to the range too, or a large offset would hide every difference.
    tolerance = SAME_VALUE * np.minimum(np.abs(one), np.ptp(finite)) + CANCELLATION * np.abs(finite).max()
    both_undefined = np.isnan(one) & np.isnan(other)
    return bool(((np.abs(one - other) <= tolerance) | both_undefined).all())
