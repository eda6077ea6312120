"""Fingerprints, by which a design recognises a user's code without storing it: the code's values on fixed rows."""

from typing import Any, TypeAlias

import numpy as np

from ..mac.task import Pre, Task
from ..sampling.functions import MissingFunction, call
from ..sampling.problem import Problem

# The rows are part of the design file's format, so they come from arithmetic and not from a random generator.
FINGERPRINT_ROWS = 96
ROW_KINDS = 4
MODULUS = 1_000_003  # This is a prime.
MULTIPLIER = 618_041  # The multiples of a number near the prime's golden section spread evenly.

SAME_VALUE = 1e-5  # The same function in single precision agrees to this relative precision.
CANCELLATION = 1e-12  # Rounding can leave this fraction of the largest value in place of an exact 0.

Fingerprint: TypeAlias = tuple[float | None, ...]


def function_fingerprint(problem: Problem) -> Fingerprint | None:
    """Return g on each fixed row, with None where it is not finite. A loaded function keeps that of its file."""
    function: Any = problem.function
    if isinstance(function, MissingFunction):
        return function.fingerprint
    values = (call(function, problem.name, _fixed_row(problem, index))[0] for index in range(FINGERPRINT_ROWS))
    return tuple(float(value) if np.isfinite(value) else None for value in values)


def pre_fingerprint(problem: Problem, pre: Pre) -> Fingerprint | None:
    """Return the output of `pre` for one node after another on the fixed rows, with None where it is undefined."""
    if isinstance(pre, MissingFunction):
        return pre.fingerprint
    task = Task(problem, pre)
    values: list[float | None] = []
    for index in range(FINGERPRINT_ROWS):
        try:
            row = task.preprocess(_fixed_row(problem, index))[0]
            values.append(float(row[index % problem.K]))
        except Exception:  # A user's code may raise anything outside its domain.
            values.append(None)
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
