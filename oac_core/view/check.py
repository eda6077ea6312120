"""Checks on a notebook's parameters.

papermill may pass a value such as `1e5`, `true` or `[0, 10]` as text, so these checks also accept text. Each one
raises `ValueError` or `TypeError` with the parameter's name, its value and what would work.
"""

from __future__ import annotations

import math
import os
from collections.abc import Collection
from numbers import Real
from typing import Any

from ..checks import one_of, whole_number
from ..sampling.pyramid import count_histograms
from ..tools.batch.values import list_items, parse_value, unquote

__all__ = ["choice", "flag", "histograms", "items", "number", "text", "whole"]


def whole(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """Check that a parameter is a whole number within a range.

    Parameters
    ----------
    name : str
        The parameter's name, for the error message.
    value : int, float or str
        The parameter's value.
    least, most : int
        The smallest and the largest value allowed.

    Returns
    -------
    int
        The value.

    Examples
    --------
    >>> import oac_core as oac
    >>> oac.view.check.whole("trials", "1e4")
    10000
    """
    return whole_number(name, _parse_if_text(value), least, most)


def number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """Check that a parameter is a real number within a range.

    Parameters
    ----------
    name : str
        The parameter's name, for the error message.
    value : float or str
        The parameter's value.
    least, most : float
        The smallest and the largest value allowed.

    Returns
    -------
    float
        The value.

    Examples
    --------
    >>> import oac_core as oac
    >>> oac.view.check.number("snr_db", "2.5", -30, 60)
    2.5
    """
    parsed = _parse_if_text(value)
    if isinstance(parsed, bool) or not isinstance(parsed, Real) or not least <= float(parsed) <= most:
        raise ValueError(f"{name}={value!r} must be a number from {least:g} to {most:g}")
    return float(parsed)


def items(name: str, value: Any) -> list[Any]:
    """Check that a parameter is a list of at least one item, or a single value.

    Parameters
    ----------
    name : str
        The parameter's name, for the error message.
    value : list, str or a single value
        The parameter's value. Text is split at its commas, and may have brackets around it.

    Returns
    -------
    list
        The items, each of which still has to be checked.

    Examples
    --------
    >>> import oac_core as oac
    >>> [oac.view.check.number("snr_db", item) for item in oac.view.check.items("snr_db", "[0, 10]")]
    [0.0, 10.0]
    """
    if isinstance(value, str):
        value = [unquote(item) for item in list_items(value) if item.strip()]
    if not isinstance(value, Collection):
        return [value]
    values = list(value)
    if not values:
        raise ValueError(f"{name}=[] must hold at least one value")
    return values


def flag(name: str, value: Any) -> bool:
    """Check that a parameter is true or false.

    Parameters
    ----------
    name : str
        The parameter's name, for the error message.
    value : bool, int or str
        The parameter's value: True, False, 1 or 0, or one of these as text in any case.

    Returns
    -------
    bool
        The value.

    Examples
    --------
    >>> import oac_core as oac
    >>> oac.view.check.flag("interactive", "false")
    False
    """
    parsed = parse_value(str(value))
    if parsed not in (True, False):
        raise ValueError(f"{name}={value!r} must be True or False")
    return bool(parsed)


def choice(name: str, value: Any, known: Collection[str]) -> str:
    """Check that a parameter is one of several words.

    Parameters
    ----------
    name : str
        The parameter's name, for the error message.
    value : str
        The parameter's value.
    known : collection of str
        The words allowed.

    Returns
    -------
    str
        The value.

    Examples
    --------
    >>> import oac_core as oac
    >>> oac.view.check.choice("function", "max", ["sum", "max"])
    'max'
    """
    return one_of(name, value, known)


def text(name: str, value: Any) -> str:
    """Check that a parameter is text, such as a path.

    Parameters
    ----------
    name : str
        The parameter's name, for the error message.
    value : str, path, int or None
        The parameter's value. An int is accepted because papermill turns a name such as
        2024 into one.

    Returns
    -------
    str
        The value as text, which is empty for None.

    Examples
    --------
    >>> import oac_core as oac
    >>> oac.view.check.text("figure_dir", 2024)
    '2024'
    """
    if isinstance(value, bool) or not isinstance(value, str | os.PathLike | int | None):
        raise TypeError(f"{name}={value!r} must be text")
    return "" if value is None else str(value)


def histograms(q: int, K: int, p: int = 1, *, most: float) -> None:
    """Check that Ω_p is small enough for the notebook to list.

    Parameters
    ----------
    q, K : int
        The number of levels, and the number of nodes.
    p : int
        The size of the groups of nodes in pyramid sampling.
    most : int
        The largest number of histograms allowed.

    Examples
    --------
    >>> import oac_core as oac
    >>> oac.view.check.histograms(4, 10, most=100)
    Traceback (most recent call last):
    ValueError: q=4 and K=10 give more than 100 histograms, too many here: lower q or K
    """
    if count_histograms(q, K, p) > most:
        if p == 1:
            sizes = f"q={q} and K={K}"
            remedy = "lower q or K"
        else:
            sizes = f"q={q}, K={K} and p={p}"
            remedy = "lower q or K, or raise p"
        raise ValueError(f"{sizes} give more than {most:,} histograms, too many here: {remedy}")


def _parse_if_text(value: Any) -> Any:
    if isinstance(value, str):
        return parse_value(value)
    return value
