"""How a file knows a user's function again without holding its code: by its values on fixed rows.

The rows are part of the file format, so they come from arithmetic and from no random generator.
"""

import numpy as np

from ..sampling.functions import MissingFunction, call
from ..sampling.problem import Problem

ROWS, KINDS = 96, 4
MODULUS, MULTIPLIER = 1_000_003, 618_041  # a prime, and a number near its golden section, whose multiples spread well
SAME = 1e-5  # relative: the same function in single precision agrees this far
ROUNDING = 1e-12  # relative to the largest value: what cancellation can leave of an exact 0

Fingerprint = tuple[float | None, ...]


def fingerprint(problem: Problem) -> Fingerprint | None:
    """g on each of the rows, with None where it is not finite. A loaded function has that of its file, if any."""
    if isinstance(problem.function, MissingFunction):
        return problem.function.fingerprint
    assert callable(problem.function)
    values = (call(problem.function, problem.name, row(problem, index)[None])[0] for index in range(ROWS))
    return tuple(float(value) if np.isfinite(value) else None for value in values)


def agree(first: Fingerprint, second: Fingerprint) -> bool:
    one, other = np.array(first, float), np.array(second, float)
    if one.shape != other.shape:
        return False
    finite = one[np.isfinite(one)] if np.isfinite(one).any() else np.zeros(1)
    # Against the range too, or a large offset would hide every difference.
    tolerance = SAME * np.minimum(np.abs(one), np.ptp(finite)) + ROUNDING * np.abs(finite).max()
    return bool(((np.abs(one - other) <= tolerance) | (np.isnan(one) & np.isnan(other))).all())


def row(problem: Problem, index: int) -> np.ndarray:
    """K readings. In turn: a consensus, two camps, a narrow band of the span, and all of it."""
    counters = (np.arange(problem.K + 2) + 1 + index * (ROWS + 1)) % MODULUS
    units = counters**2 % MODULUS * MULTIPLIER % MODULUS / MODULUS  # scattered over [0, 1)
    turn, kind = divmod(index, KINDS)
    sweep, other, share, spread = (turn + 0.5) * KINDS / ROWS, units[0], units[1], units[2:]
    shapes = (np.full(problem.K, sweep), np.where(spread < share, sweep, other), (3 * sweep + spread) / 4, spread)
    return problem._from_unit(shapes[kind])
