"""The computation problem: a symmetric function of K nodes' readings, each quantised to q levels."""

from __future__ import annotations

import math
import reprlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import numeric_array, one_of, true_or_false, whole_number
from .functions import IDEMPOTENT, NAMED, Function, MissingFunction, call, check_symmetric
from .thresholds import Thresholds

MAX_DIVIDED = 10**15  # trial division up to the square root of this takes two seconds
EVEN_STEPS = 1e-5  # relative tolerance for evenly spaced levels, which are often typed with few digits
MAX_LEVELS = 10**8  # an array of this many levels takes 800 MB
MAX_PROBED_NODES = 50_000_000  # the test inputs for a user's function of this many nodes take 2 GB

HOW_TO_TREAT_GAPS = "drop or fill the gaps first, or give the Problem allow_absent=True if those nodes send nothing"


def divisors(K: int) -> list[int]:
    """List the sampling orders p that are possible for K nodes.

    Parameters
    ----------
    K : int
        The number of nodes, at most 10¹⁵.

    Returns
    -------
    list of int
        The divisors of K, in increasing order.

    Examples
    --------
    >>> import oac_core as oac
    >>> oac.divisors(12)
    [1, 2, 3, 4, 6, 12]
    """
    K = whole_number("K", K, most=MAX_DIVIDED)
    small = [p for p in range(1, math.isqrt(K) + 1) if K % p == 0]
    return sorted({*small, *(K // p for p in small)})


@dataclass(frozen=True, init=False, repr=False)
class Problem:
    """A function g(s₁, …, s_K) to compute over the air, with its quantiser and its sampling order.

    A `Problem` is immutable. Creating one does not list any histograms, so q and K may be large. Your own
    function is tested for symmetry on a few rows.

    Parameters
    ----------
    function : str or callable
        One of "sum", "mean", "product", "geometric_mean", "max", "min" and "median", or a symmetric function that
        maps an array of shape `(..., K)` to one of shape `(...)`.
    q : int
        The number of quantisation levels.
    K : int
        The number of nodes.
    p : int, default 1
        The sampling order, which must divide K. Only histograms whose counts are multiples of p are designed for.
    span : (float, float), default (0, 1)
        The interval of the readings, in their own unit. The levels are the midpoints of its q equal cells.
    levels : array_like of shape (q,), optional
        Increasing level values. By default they replace `span`, and the readings take exactly these values.
    discrete : bool, optional
        With ``discrete=False`` the readings are continuous on `span`, and `levels` only define the quantiser, which
        picks the nearest one. `place_levels` returns such a problem.
    allow_absent : bool, default False
        If true, K is the most nodes that there can be. A reading of NaN, or a masked one, is a node that sends nothing,
        and the true value is the function of the readings that are present. Your own function must then take any
        number of readings from 1 to K.

    Attributes
    ----------
    name : str
        The name of the function.
    discrete : bool
        Whether the readings take only the values of the levels.

    Examples
    --------
    >>> import oac_core as oac
    >>> oac.Problem("max", q=4, K=10)
    Problem('max', q=4, K=10, p=1, span=(0.0, 1.0))
    >>> oac.Problem(lambda s: s.var(axis=-1), q=3, K=6, p=2, levels=[1, 2, 4]).discrete
    True
    >>> oac.Problem("max", q=3, K=10, levels=[0.7, 0.85, 0.95], discrete=False).quantize([0.1, 0.8, 1.0])
    array([0, 1, 2])
    """

    function: str | Function
    q: int
    K: int
    p: int
    span: tuple[float, float]
    _given_levels: tuple[float, ...] | None
    name: str = field(compare=False)
    discrete: bool
    allow_absent: bool

    def __init__(
        self,
        function: str | Function,
        q: int,
        K: int,
        p: int = 1,
        *,
        span: tuple[float, float] = (0, 1),
        levels: ArrayLike | None = None,
        discrete: bool | None = None,
        allow_absent: bool = False,
    ) -> None:
        if not callable(function):
            name = one_of("function", function, NAMED)
        elif isinstance(function, MissingFunction):
            name = function.name
        else:
            name = getattr(function, "__name__", type(function).__name__)

        q = whole_number("q", q)
        K = whole_number("K", K)
        p = whole_number("p", p)
        if K % p:
            allowed = "a divisor"
            if K <= MAX_DIVIDED:
                allowed = f"one of {divisors(K)}"
            raise ValueError(f"p={p} does not divide K={K}: use {allowed}")

        ends = numeric_array("span", span)
        if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
            raise ValueError(f"span={span!r} must be (low, high), both finite, with low < high")
        span = (float(ends[0]), float(ends[1]))
        if discrete is None:
            discrete = levels is not None
        discrete = true_or_false("discrete", discrete)
        given = None
        if levels is not None:
            given = _checked_levels(levels, q, span, discrete)
        if discrete:
            if given is None:
                raise ValueError("discrete=True needs levels=, the values that the readings can take")
            span = (given[0], given[-1])

        # A frozen dataclass forbids ordinary assignment, even here.
        vars(self).update(
            function=function, q=q, K=K, p=p, span=span, _given_levels=given, name=name, discrete=discrete
        )
        vars(self)["allow_absent"] = true_or_false("allow_absent", allow_absent)
        if callable(function) and not isinstance(function, MissingFunction):
            check_symmetric(function, name, self._probes())

    @cached_property
    def levels(self) -> np.ndarray:
        """The values of the levels, in increasing order, as a read-only array of shape `(q,)`.

        Examples
        --------
        >>> import oac_core as oac
        >>> oac.Problem("max", q=4, K=10).levels
        array([0.125, 0.375, 0.625, 0.875])
        """
        q = whole_number("q", self.q, most=MAX_LEVELS)
        if self._given_levels:
            levels = np.array(self._given_levels)
        else:
            low, high = self.span
            levels = low + (high - low) * (np.arange(q) + 0.5) / q
        levels.flags.writeable = False
        return levels

    @cached_property
    def _thresholds(self) -> Thresholds:
        """The midpoints between neighbouring levels."""
        return Thresholds((self.levels[:-1] + self.levels[1:]) / 2)

    @property
    def _cell_edges(self) -> np.ndarray:
        """The q + 1 ends of the levels' cells, from the bottom of the span to its top."""
        return np.concatenate([self.span[:1], self._thresholds.values, self.span[1:]])

    @property
    def _has_placed_levels(self) -> bool:
        """Whether continuous readings are quantised to levels that were given."""
        return self._given_levels is not None and not self.discrete

    @property
    def _evenly_spaced(self) -> bool:
        """Whether the levels are evenly spaced, so that the sum of their indices determines the sum of their values."""
        steps = np.diff(self.levels)
        return len(steps) > 0 and bool(np.ptp(steps) <= EVEN_STEPS * steps[0])

    @property
    def _idempotent(self) -> bool:
        """Whether g(s, …, s) = s on the span, so that one reading gives the value when all nodes agree."""
        return self.function in IDEMPOTENT and (self.function != "geometric_mean" or self.span[0] >= 0)

    def quantize(self, readings: ArrayLike) -> np.ndarray:
        """Map each reading to the index of the nearest level.

        A reading halfway between two levels goes to the upper one, and a reading outside `span` goes to an end level.

        Parameters
        ----------
        readings : array_like
            Readings of any shape, in the unit of `span`. They may be NaN only with `allow_absent`.

        Returns
        -------
        ndarray of int
            Indices from 0 to q − 1, in the shape of `readings`. An absent reading gets the index q.

        Examples
        --------
        >>> import oac_core as oac
        >>> oac.Problem("max", q=4, K=10).quantize([0.1, 0.6, 1.0])
        array([0, 2, 3])
        """
        readings = numeric_array("readings", readings)
        is_absent = np.isnan(readings)
        if not is_absent.any():
            return self._nearest_levels(readings)
        if not self.allow_absent:
            raise ValueError(f"readings hold NaN: {HOW_TO_TREAT_GAPS}")
        indices = self._nearest_levels(np.nan_to_num(readings))
        return np.where(is_absent, self.q, indices)

    def _rounded(self, readings: np.ndarray) -> np.ndarray:
        """Return the value of each reading's level, and NaN for an absent one."""
        return np.append(self.levels, np.nan)[self.quantize(readings)]

    def _nearest_levels(self, readings: np.ndarray) -> np.ndarray:
        if self._given_levels:
            return self._thresholds.count_at_or_below(readings)
        low, high = self.span
        return np.clip((readings - low) * (self.q / (high - low)), 0, self.q - 1).astype(np.intp)

    def evaluate(self, readings: ArrayLike) -> np.ndarray:
        """Compute the function of the readings exactly, without quantising them.

        Parameters
        ----------
        readings : array_like of shape (..., K)
            One reading for each node, along the last axis.

        Returns
        -------
        ndarray of shape (...)
            The values g(s₁, …, s_K). A value that is not finite raises a `ValueError`. With `allow_absent`, a row has
            the value of the readings that are present, or NaN if there is none.

        Examples
        --------
        >>> import oac_core as oac
        >>> oac.Problem("max", q=4, K=3).evaluate([[0.1, 0.6, 0.3], [0.9, 0.2, 0.4]])
        array([0.6, 0.9])
        """
        readings = numeric_array("readings", readings)
        if readings.shape[-1:] != (self.K,):
            raise ValueError(f"readings has shape {readings.shape}, but K={self.K} needs shape (..., {self.K})")
        rows = readings.reshape(-1, self.K)
        values = self._values_of_present(rows) if self.allow_absent else self._values(rows)
        return values.reshape(readings.shape[:-1])

    def _values_of_present(self, rows: np.ndarray) -> np.ndarray:
        """Evaluate the rows in groups with equally many readings."""
        counts = np.count_nonzero(~np.isnan(rows), axis=1)
        values = np.full(len(rows), np.nan)
        for count in np.unique(counts[counts > 0]):
            group = rows[counts == count]
            try:
                values[counts == count] = self._values(present_readings(group).reshape(-1, count))
            except (ValueError, IndexError) as error:
                raise ValueError(
                    f"function {self.name!r} has no value for a row with only {count} of its readings ({error})"
                ) from error
        return values

    def _values(self, rows: np.ndarray) -> np.ndarray:
        if isinstance(self.function, str):
            values = call(NAMED[self.function], self.name, rows)
        else:
            values = call(self.function, self.name, rows.copy())  # a user's function may sort its input in place
        if not np.isfinite(values).all():
            row = np.isfinite(values).argmin()
            if np.isnan(rows[row]).any():
                raise ValueError(f"function {self.name!r} is {values[row]} on {rows[row]}: {HOW_TO_TREAT_GAPS}")
            raise ValueError(
                f"function {self.name!r} is {values[row]} on {rows[row]}: choose a span, levels and "
                "readings on which it is finite (it may not be NaN or infinite)"
            )
        return values.astype(float, copy=False)

    def replace(self, **changes: Any) -> Problem:
        """Return a copy of the problem with some arguments changed.

        Parameters
        ----------
        **changes : any
            New values for any of `function`, `q`, `K`, `p`, `span`, `levels`, `discrete` and `allow_absent`.

        Returns
        -------
        Problem
            The changed copy. A new `span` gives continuous readings with even levels. New `levels` of discrete
            readings drop the old span. If levels were placed, another `q` gets levels of the same relative density.

        Examples
        --------
        >>> import oac_core as oac
        >>> oac.Problem("max", q=4, K=10).replace(p=2)
        Problem('max', q=4, K=10, p=2, span=(0.0, 1.0))
        """
        kept: dict[str, Any] = {"function": self.function, "q": self.q, "K": self.K, "p": self.p}
        kept["allow_absent"] = self.allow_absent
        if self._has_placed_levels:
            kept["discrete"] = False
        if "span" in changes:
            return Problem(**kept | changes)
        if not (kept | changes).get("discrete", self.discrete or "levels" in changes):
            kept["span"] = self.span
        kept["levels"] = self._given_levels
        if self._has_placed_levels and changes.get("q", self.q) != self.q:
            kept["levels"] = self._interpolated_levels(whole_number("q", changes["q"], most=MAX_LEVELS))
        return Problem(**kept | changes)

    def _interpolated_levels(self, q: int) -> np.ndarray:
        """Return q levels, each of which covers an equal share of the present cells."""
        positions = (np.arange(q) + 0.5) * self.q / q
        edges = self._cell_edges
        # The two outer cells may reach far beyond their levels, so they count as symmetric about them.
        edges[[0, -1]] = np.clip(2 * self.levels[[0, -1]] - edges[[1, -2]], *self.span)
        return np.interp(positions, np.arange(self.q + 1), edges)

    def _from_unit(self, unit: np.ndarray) -> np.ndarray:
        """Map numbers that are uniform on [0, 1] to readings that are uniform on the span, or on the given levels."""
        if self.discrete:
            return self.levels[np.minimum((unit * self.q).astype(np.intp), self.q - 1)]
        return self.span[0] + (self.span[1] - self.span[0]) * unit

    def _probes(self) -> np.ndarray:
        """Fixed random readings of shape `(rows, K)`, on which a user's function is tested."""
        K = whole_number("K", self.K, most=MAX_PROBED_NODES)
        # The number of rows is never K, because a reduction along the wrong axis would then have the right shape.
        rows = 61 if K <= 60 else 5
        return self._from_unit(np.random.default_rng(0).random((rows, K)))

    def __repr__(self) -> str:
        domain = f"span={self.span}"
        levels = f"levels={reprlib.repr(self._given_levels)}"
        if self.discrete:
            domain = levels
        elif self._given_levels:
            domain += f", {levels}, discrete=False"
        if self.allow_absent:
            domain += ", allow_absent=True"
        return f"Problem({self.name!r}, q={self.q}, K={self.K}, p={self.p}, {domain})"


def present_readings(readings: np.ndarray) -> np.ndarray:
    """Return the readings that are not absent, as a flat array."""
    return readings[~np.isnan(readings)]


def check_problem(problem: Any) -> None:
    """Raise a `TypeError` unless `problem` is a `Problem`."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem={reprlib.repr(problem)} must be a Problem, such as Problem('max', q=4, K=10)")


def _checked_levels(levels: Any, q: int, span: tuple[float, float], discrete: bool) -> tuple[float, ...]:
    """Return the user's levels as a tuple, after checking that they increase and do not contradict `span`."""
    values = numeric_array("levels", levels)
    if values.shape != (q,) or not np.isfinite(values).all() or (np.diff(values) <= 0).any():
        raise ValueError(f"levels={reprlib.repr(levels)} must be q={q} distinct finite numbers in increasing order")
    is_replaced = discrete and span == (0, 1)  # The levels of discrete readings replace the default span.
    if not (is_replaced or span[0] <= values[0] <= values[-1] <= span[1]):
        advice = "give only one of the two" if discrete else "give the span of the readings too"
        raise ValueError(f"levels run from {values[0]} to {values[-1]}, outside span={span}: {advice}")
    return tuple(values.tolist())
