"""The symmetric functions that can be chosen by name, and the checks on a function that a user supplies."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]


def _geometric_mean(inputs: np.ndarray) -> np.ndarray:
    # Average the logarithms, because the product of many readings would underflow.
    return np.exp(np.log(inputs).mean(axis=-1))


def _median(inputs: np.ndarray) -> np.ndarray:
    # This equals np.median, but sorting uses vector instructions and is several times faster. It puts any NaN last.
    ordered = np.sort(inputs, axis=-1)
    K = inputs.shape[-1]
    middle = ordered[..., (K - 1) // 2 : K // 2 + 1].mean(axis=-1)
    return np.where(np.isnan(ordered[..., -1]), np.nan, middle)


NAMED: dict[str, Callable[..., Any]] = {
    "sum": partial(np.sum, axis=-1),
    "mean": partial(np.mean, axis=-1),
    "product": partial(np.prod, axis=-1),
    "geometric_mean": _geometric_mean,
    "max": partial(np.max, axis=-1),
    "min": partial(np.min, axis=-1),
    "median": _median,
}
# These satisfy g(s, ..., s) = s, so when all nodes agree, one reading gives the function's value.
IDEMPOTENT = ("mean", "geometric_mean", "max", "min", "median")


@dataclass(frozen=True)
class MissingFunction:
    """A placeholder for the user's function in a loaded design.

    A design file never stores code. It stores the function's `name`, and a `fingerprint` of its values on fixed inputs.
    """

    name: str
    fingerprint: tuple[float | None, ...] | None = None

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        raise ValueError(
            f"the code of function {self.name!r} is not stored in a design file: "
            "pass it as load_design(path, function=...)"
        )


def call(function: Function, name: str, inputs: np.ndarray) -> np.ndarray:
    """Apply `function` to `inputs` of shape `(..., K)`, and check that it returns real numbers of shape `(...)`."""
    with np.errstate(all="ignore"):
        values = function(inputs)
    if np.ma.is_masked(values):  # a masked result, as from np.ma.log, is undefined
        values = np.ma.filled(values.astype(float), np.nan)
    values = np.asarray(values)
    if values.shape != inputs.shape[:-1] or values.dtype.kind not in "biuf":
        raise ValueError(
            f"function {name!r} turned shape {inputs.shape} into {values.dtype} of shape {values.shape}: "
            f"it must give real numbers of shape {inputs.shape[:-1]}, as np.max(s, axis=-1) does"
        )
    return values


def check_symmetric(function: Function, name: str, probes: np.ndarray) -> None:
    """Raise an error if reordering the nodes in `probes`, of shape `(rows, K)`, changes the value of `function`."""
    try:
        with np.errstate(all="ignore"):
            function(probes.copy())
    except Exception as error:
        raise TypeError(
            f"function {name!r} failed on an array of floats ({error!r}). Readings arrive as floats, even on integer "
            "levels, so use s.astype(int) where integers are needed. The function must map (..., K) to (...), as "
            "lambda s: s.max(axis=-1) does"
        ) from error
    given = call(function, name, probes.copy())
    values = given.astype(float)
    rounding = np.finfo(float).eps
    if given.dtype.kind == "f":
        rounding = np.finfo(given.dtype).eps
    size = np.abs(values[np.isfinite(values)]).max(initial=0)
    # The order of a sum changes its rounding error, so only the leading three quarters of the digits must agree.
    tolerance = rounding**0.75 * 10 * size
    shuffled = np.random.default_rng(0).permuted(probes, axis=1)
    for reordered in (np.sort(probes), np.roll(probes, 1, axis=1), shuffled):
        others = call(function, name, reordered.copy()).astype(float)
        differs = ~np.isclose(values, others, rtol=0, atol=tolerance, equal_nan=True)
        if differs.any():
            row = differs.argmax()
            raise ValueError(
                f"function {name!r} is not symmetric: it gives {values[row]:.10g} on {probes[row]} and "
                f"{others[row]:.10g} on {reordered[row]}. The channel does not tell the nodes apart. For a "
                "weighted sum, pass the weights to simulate as pre=lambda s: weights * s"
            )
