"""Checks on a notebook's parameters. papermill may pass `1e5`, `true` or `[0, 10]` as text, so text is read."""

import math
import os
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from ..sampling.checks import one_of, whole_number


def whole(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """`value` as an int from `least` to `most`.

    >>> whole("trials", "1e4")
    10000
    """
    count = whole_number(name, _read(value), least)
    if count > most:
        raise ValueError(f"{name}={value!r} is past this notebook's limit: use {least} to {most:,}")
    return count


def number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """`value` as a float from `least` to `most`."""
    with suppress(TypeError):
        if not isinstance(value, bool) and least <= _read(value) <= most:
            return float(_read(value))
    raise ValueError(f"{name}={value!r} must be a number from {least:g} to {most:g}")


def items(name: str, value: Any) -> list[Any]:
    """`value` as a list of one item or more, each still to be checked.

    >>> [number("snr_db", item) for item in items("snr_db", "[0, 10]")]
    [0.0, 10.0]
    """
    if isinstance(value, str):
        value = [item.strip(" '\"") for item in value.strip("[]() ").split(",") if item.strip()]
    found = list(value) if isinstance(value, Collection) else [value]
    if not found:
        raise ValueError(f"{name}=[] must hold at least one value")
    return found


def flag(name: str, value: Any) -> bool:
    """`value` as True or False."""
    if str(value).lower() not in ("true", "false", "1", "0"):
        raise ValueError(f"{name}={value!r} must be True or False")
    return str(value).lower() in ("true", "1")


def choice(name: str, value: Any, known: Collection[str]) -> str:
    """`value`, if it is one of `known`."""
    return one_of(name, value, known)


def text(name: str, value: Any) -> str:
    """`value` as text, such as a path. None is empty."""
    if isinstance(value, bool) or not isinstance(value, str | os.PathLike | int | None):
        raise TypeError(f"{name}={value!r} must be text")
    return "" if value is None else str(value)


def _read(value: Any) -> Any:
    for kind in (int, float) if isinstance(value, str) else ():
        with suppress(ValueError):
            return kind(value)
    return value
