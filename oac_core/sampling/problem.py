"""The Problem: a function of K nodes' readings, each quantised to q levels."""

import math
import reprlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import numeric_array, one_of, whole_number
from .functions import IDEMPOTENT, NAMED, Function, MissingFunction, call, check_symmetric

MAX_DIVIDED = 10**15  # trying every divisor up to its root takes two seconds
EVEN_STEPS = 1e-5  # the share by which even steps may differ, as levels typed with few digits do
MAX_LEVELS = 10**8  # their values are then 800 MB
MAX_PROBED_NODES = 50_000_000  # the rows on which a user's function is tried are then 2 GB


def divisors(K: int) -> list[int]:
    """The sampling orders p that K allows.

    >>> divisors(12)
    [1, 2, 3, 4, 6, 12]
    """
    K = whole_number("K", K, most=MAX_DIVIDED)
    small = [p for p in range(1, math.isqrt(K) + 1) if K % p == 0]
    return sorted({*small, *(K // p for p in small)})


def check_sizes(q: int, K: int, p: int) -> tuple[int, int, int]:
    q, K, p = whole_number("q", q), whole_number("K", K), whole_number("p", p)
    if K % p:
        allowed = f"one of {divisors(K)}" if K <= MAX_DIVIDED else "a divisor"
        raise ValueError(f"p={p} does not divide K={K}: use {allowed}")
    return q, K, p


@dataclass(frozen=True, init=False, repr=False)
class Problem:
    """Compute `function` of K readings, each quantised to q levels, at sampling order p.

    `function` is a name or a symmetric callable from `(..., K)` to `(...)`. Readings are continuous on
    `span`, with levels at the midpoints of its q equal cells. With `levels`, they take exactly those
    values. Making a Problem enumerates nothing.

    >>> problem = Problem("max", q=4, K=10)
    >>> problem.levels
    array([0.125, 0.375, 0.625, 0.875])
    >>> problem.quantize([0.1, 0.6, 1.0])
    array([0, 2, 3])
    """

    function: str | Function
    q: int
    K: int
    p: int
    span: tuple[float, float]
    _given_levels: tuple[float, ...] | None

    def __init__(
        self,
        function: str | Function,
        q: int,
        K: int,
        p: int = 1,
        *,
        span: tuple[float, float] = (0, 1),
        levels: ArrayLike | None = None,
    ) -> None:
        if not callable(function):
            one_of("function", function, NAMED)
        q, K, p = check_sizes(q, K, p)
        span = _checked_span(span)
        given = None if levels is None else _checked_levels(levels, q)
        if given is not None:
            if span != (0, 1) and not span[0] <= given[0] <= given[-1] <= span[1]:
                raise ValueError(f"levels run from {given[0]} to {given[-1]}, outside span={span}: give only one")
            span = (given[0], given[-1])
        vars(self).update(function=function, q=q, K=K, p=p, span=span, _given_levels=given)
        if callable(function) and not isinstance(function, MissingFunction):
            check_symmetric(function, self.name, self._probes())

    @property
    def name(self) -> str:
        if isinstance(self.function, MissingFunction):
            return self.function.name
        if isinstance(self.function, str):
            return self.function
        return getattr(self.function, "__name__", type(self.function).__name__)

    @property
    def discrete(self) -> bool:
        """Whether readings take only the level values."""
        return self._given_levels is not None

    @cached_property
    def levels(self) -> np.ndarray:
        """The q level values, increasing."""
        (low, high), q = self.span, whole_number("q", self.q, most=MAX_LEVELS)
        levels = np.array(self._given_levels or low + (high - low) * (np.arange(q) + 0.5) / q)
        levels.flags.writeable = False
        return levels

    @property
    def _evenly_spaced(self) -> bool:
        """Whether the sum of the readings follows from the sum of their level indices."""
        steps = np.diff(self.levels)
        return len(steps) > 0 and bool(np.ptp(steps) <= EVEN_STEPS * steps[0])

    @property
    def _idempotent(self) -> bool:
        """Whether g(s, …, s) = s on the span, so that one reading stands for a whole consensus."""
        return self.function in IDEMPOTENT and (self.function != "geometric_mean" or self.span[0] >= 0)

    def quantize(self, readings: ArrayLike) -> np.ndarray:
        """The index of the nearest level. Halfway goes up, and past `span` goes to an end level."""
        readings = numeric_array("readings", readings)
        if np.isnan(readings).any():
            raise ValueError("readings hold NaN: drop or fill the gaps first")
        if self.discrete:
            return np.searchsorted((self.levels[:-1] + self.levels[1:]) / 2, readings, side="right")
        low, high = self.span
        return np.clip((readings - low) * (self.q / (high - low)), 0, self.q - 1).astype(np.intp)

    def evaluate(self, readings: ArrayLike) -> np.ndarray:
        """The function of readings `(..., K)`, as they are: nothing is quantised."""
        readings = numeric_array("readings", readings)
        if readings.shape[-1:] != (self.K,):
            raise ValueError(f"readings has shape {readings.shape}, but K={self.K} needs shape (..., {self.K})")
        rows = readings.reshape(-1, self.K)
        if isinstance(self.function, str):
            values = call(NAMED[self.function], self.name, rows)
        else:
            values = call(self.function, self.name, rows.copy())  # it may sort in place
        if not np.isfinite(values).all():
            row = np.isfinite(values).argmin()
            raise ValueError(
                f"function {self.name!r} is {values[row]} on {rows[row]}: choose a span, levels and "
                "readings on which it is finite (it may not be NaN or infinite)"
            )
        return values.astype(float, copy=False).reshape(readings.shape[:-1])

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some arguments changed, as in `problem.replace(p=2)`."""
        kept: dict[str, Any] = {"function": self.function, "q": self.q, "K": self.K, "p": self.p}
        if not changes.keys() & {"span", "levels"}:
            kept |= {"levels": self._given_levels} if self.discrete else {"span": self.span}
        return Problem(**kept | changes)

    def _from_unit(self, unit: np.ndarray) -> np.ndarray:
        """Readings that are uniform on the span, or on the levels, where `unit` is uniform on [0, 1]."""
        if self.discrete:
            return self.levels[np.minimum((unit * self.q).astype(np.intp), self.q - 1)]
        return self.span[0] + (self.span[1] - self.span[0]) * unit

    def _probes(self) -> np.ndarray:
        # Never K rows, or a reduction along the wrong axis would have the right shape.
        rows = 5 if whole_number("K", self.K, most=MAX_PROBED_NODES) > 60 else 61
        return self._from_unit(np.random.default_rng(0).random((rows, self.K)))

    def __repr__(self) -> str:
        domain = f"levels={reprlib.repr(self._given_levels)}" if self.discrete else f"span={self.span}"
        return f"Problem({self.name!r}, q={self.q}, K={self.K}, p={self.p}, {domain})"


def check_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem={reprlib.repr(problem)} must be a Problem, such as Problem('max', q=4, K=10)")


def _checked_span(span: Any) -> tuple[float, float]:
    ends = numeric_array("span", span)
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
        raise ValueError(f"span={span!r} must be (low, high), both finite, with low < high")
    return float(ends[0]), float(ends[1])


def _checked_levels(levels: Any, q: int) -> tuple[float, ...]:
    values = numeric_array("levels", levels)
    if values.shape != (q,) or not np.isfinite(values).all() or (np.diff(values) <= 0).any():
        raise ValueError(f"levels={reprlib.repr(levels)} must be q={q} distinct finite numbers in increasing order")
    return tuple(values.tolist())
