"""Argument checks and the progress bar, shared by everything that takes a Problem."""

import math
import reprlib
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from tqdm import tqdm


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """`value` as an int; 1e5 counts as whole."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if is_number and (isinstance(value, Integral) or float(value).is_integer()) and int(value) >= least:
        return int(value)
    error = ValueError if is_number else TypeError
    raise error(f"{name}={reprlib.repr(value)} must be a whole number, {least} or more")


def positive_number(name: str, value: Any, *, allow_zero: bool = False) -> float:
    message = f"{name}={reprlib.repr(value)} must be a finite number, {'0 or more' if allow_zero else 'above 0'}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(message)
    if not math.isfinite(value) or value < 0 or (value == 0 and not allow_zero):
        raise ValueError(message)
    return float(value)


def one_of(name: str, value: Any, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"{name}={reprlib.repr(value)} is unknown: use one of {', '.join(map(repr, known))}")
    return value


def numeric_array(name: str, value: Any, dtype: type = float) -> np.ndarray:
    """`value` as an array, refusing what NumPy would convert silently: text, and complex to real."""
    message = f"{name}={reprlib.repr(value)} must hold {'real ' * (dtype is float)}numbers, in rows of one length"
    try:
        array = np.asarray(value)
        if value is not None and array.dtype.kind in ("biufO" if dtype is float else "biufcO"):
            return array.astype(dtype, copy=False)
    except (TypeError, ValueError):
        pass
    raise TypeError(message)


def constellation(points: Any, q: int) -> np.ndarray:
    """`points` as complex `(q, channel_uses)` with ‖x‖ = 1."""
    array = numeric_array("points", points, complex)
    if array.ndim not in (1, 2) or len(array) != q:
        raise ValueError(f"points has shape {array.shape}, but q={q} needs shape ({q},) or ({q}, channel_uses)")
    if not np.isfinite(array).all():
        raise ValueError(f"points[{np.argwhere(~np.isfinite(array))[0, 0]}] is NaN or infinite: use finite numbers")
    if not array.any():
        raise ValueError("points are all zero, so nothing is sent: at least one must be non-zero")
    array = np.ascontiguousarray(array.reshape(q, -1) / np.abs(array).max())
    return array / np.linalg.norm(array)


def progress_bar(description: str, total: int | None, unit: str) -> tqdm:
    """A bar that appears only once the work has taken a while. TQDM_DISABLE=1 turns it off."""
    return tqdm(desc=description, total=total, unit=f" {unit}", delay=1.5, leave=False, miniters=0)
