"""Checks on the arguments of public calls. Each error names the argument, its value and what would work."""

import inspect
import math
import os
import reprlib
import warnings
from collections.abc import Collection
from contextlib import suppress
from numbers import Integral, Real
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from pandas import DataFrame, isna

PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


@runtime_checkable
class Designed(Protocol):
    """A `Design` or a `Tuned`: points, and the problem that they were made for."""

    @property
    def problem(self) -> Any: ...

    @property
    def points(self) -> np.ndarray: ...


Points: TypeAlias = ArrayLike | Designed


def warn(*findings: str) -> None:
    """Issue one warning for those `findings` that are not empty.

    It points at the user's own line, however deep in the package its cause was found.
    """
    frame = inspect.currentframe()
    depth = 1
    while frame and frame.f_code.co_filename.startswith(PACKAGE_FOLDER):
        frame = frame.f_back
        depth += 1
    if any(findings):
        warnings.warn(". Also, ".join(filter(None, findings)), stacklevel=depth)


def whole_number(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """Return `value` as an int from `least` to `most`. A float such as 1e5 counts as a whole number."""
    message = f"{name}={reprlib.repr(value)} must be a whole number, {least} or more"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(message)
    if not (isinstance(value, Integral) or float(value).is_integer()) or value < least:
        raise ValueError(message)
    count = int(value)  # type: ignore[call-overload]
    if count > most:
        raise ValueError(f"{name}={reprlib.repr(value)} is past the limit of {most:,}: use {least} to {most:,}")
    return count


def positive_number(
    name: str, value: Any, *, allow_zero: bool = False, allow_inf: bool = False, most: float = math.inf
) -> float:
    """Return `value` as a float that is above 0 and at most `most`. Zero and infinity must be allowed explicitly."""
    kind = "number" if allow_inf else "finite number"
    least = "0 or more" if allow_zero else "above 0"
    message = f"{name}={reprlib.repr(value)} must be a {kind}, {least}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(message)
    number = float(value)  # A NumPy scalar would keep its own precision, and could overflow, in later arithmetic.
    if not number >= 0 or (number == 0 and not allow_zero) or (number == math.inf and not allow_inf):
        raise ValueError(message)
    if number > most:
        raise ValueError(f"{name}={reprlib.repr(value)} is past the limit of {most:,}: use less")
    return number


def true_or_false(name: str, value: Any) -> bool:
    """Return `value` as a bool. Text such as "no" is refused, because it would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name}={reprlib.repr(value)} must be True or False")
    return bool(value)


def one_of(name: str, value: Any, known: Collection[str]) -> str:
    """Return `value` if it is one of the `known` names."""
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"{name}={reprlib.repr(value)} is unknown: use one of {', '.join(map(repr, known))}")
    return value


def numeric_array(name: str, value: Any, dtype: type = float) -> np.ndarray:
    """Return `value` as an array in which every gap, such as a masked value or pandas' NA, is NaN.

    Text, and complex numbers in place of real ones, are refused and not converted.
    """
    if isinstance(value, DataFrame):  # Column by column, so that an error can name the column.
        columns = [numeric_array(f"{name}[{label!r}]", column.to_numpy(), dtype) for label, column in value.items()]
        return np.reshape(columns, value.shape[::-1]).T
    accepted_kinds = "biufO"  # NumPy's codes for booleans, integers, floats and Python objects
    wanted = "real numbers"
    if dtype is not float:
        accepted_kinds += "c"
        wanted = "numbers"
    with suppress(TypeError, ValueError):
        array = value
        if type(value) is not np.ndarray:
            array = np.ma.asarray(value)
        if value is not None and array.dtype.kind in accepted_kinds:
            if array.dtype.kind == "O":
                array = np.ma.where(isna(array), np.nan, array)
            array = array.astype(dtype, copy=False)
            return np.asarray(np.ma.filled(array, np.nan))
    raise TypeError(f"{name}={reprlib.repr(value)} must hold {wanted}, in rows of one length")


def points_of(points: Points) -> np.ndarray:
    """Return `points`, or those of a `Design` or a `Tuned`, as a complex array of the same shape and scale."""
    if isinstance(points, Designed):
        points = points.points
    return numeric_array("points", points, complex)


def constellation(points: Points, q: int) -> np.ndarray:
    """Return `points` as a complex array `(q, channel_uses)`, scaled to ‖x‖ = 1."""
    array = points_of(points)
    if array.ndim not in (1, 2) or len(array) != q:
        raise ValueError(f"points has shape {array.shape}, but q={q} needs shape ({q},) or ({q}, channel_uses)")
    if not np.isfinite(array).all():
        raise ValueError(f"points[{np.argwhere(~np.isfinite(array))[0, 0]}] is NaN or infinite: use finite numbers")
    if not array.any():
        raise ValueError("points are all zero, so nothing is sent: at least one must be non-zero")
    array = np.ascontiguousarray(array.reshape(q, -1) / np.abs(array).max())  # The norm could underflow otherwise.
    return array / np.linalg.norm(array)
