"""Check the options of `read_readings`, and bring them into the form that its steps use."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from numbers import Integral, Real
from typing import Any, NamedTuple

import pandas as pd
from pandas.tseries.frequencies import to_offset

from .cells import MISSING
from .spelling import as_spelled_in, both_forms

Column = str | int


class MissingMarkers(NamedTuple):
    """What stands for a missing value in a file."""

    texts: frozenset[str]  # in lower case
    values: list[float]

    @property
    def as_written(self) -> frozenset[str]:
        """The texts, together with the usual spelling of each number."""
        return self.texts | {f"{number:g}" for number in self.values}


def as_list(one_or_many: Any) -> list[Any]:
    """Return the values of an option that takes None, one value or several."""
    if one_or_many is None:
        return []
    if pd.api.types.is_list_like(one_or_many):
        return list(one_or_many)
    return [one_or_many]


def check_options(columns: Any, where: Any, separator: Any, decimal: Any, header: Any) -> None:
    """Raise if one of these options has the wrong type, or is not among its choices."""
    if columns is not None and not pd.api.types.is_list_like(columns):
        raise TypeError(f"columns={columns!r} must be a list of names, such as [{columns!r}]")
    if not isinstance(where, Mapping | None):
        raise TypeError(f"where={where!r} must be a dict from columns to values, such as {{'field': 'temp'}}")
    for name, given, choices in [
        ("separator", separator, (None, ",", ";", "\t", "|", " ")),
        ("decimal", decimal, (None, ".", ",")),
        ("header", header, (None, True, False)),  # pandas' header=0 would mean the opposite of False
    ]:
        if not any(type(given) is type(choice) and given == choice for choice in choices):
            raise ValueError(f"{name}={given!r} must be one of {choices}")


def line_numbers(skip_lines: Any) -> set[int]:
    """Check `skip_lines`. A single number is refused, because pandas would read it as a count of lines."""
    lines = as_list(skip_lines)
    if not isinstance(skip_lines, Iterable) or not all(isinstance(n, Integral) and int(n) > 0 for n in lines):
        raise ValueError(f"skip_lines={skip_lines!r} must list line numbers counted from 1, such as [1, 2]")
    return set(lines)


def interval_length(every: Any) -> pd.Timedelta | None:
    """Check `every`. Months and calendar weeks are refused, because pandas cannot round a time down to them."""
    if every is None:
        return None
    advice = f"every={every!r} must be a positive interval of fixed length, such as '30s', '5min', '1h' or '7D'"
    try:
        with warnings.catch_warnings(action="ignore"):  # pandas warns of old spellings, such as "1H"
            length = pd.Timedelta(to_offset(every).nanos).as_unit("us")
    except (ValueError, TypeError, OverflowError):
        raise ValueError(advice) from None
    if length <= pd.Timedelta(0):
        raise ValueError(advice)
    return length


def missing_markers(missing: Any) -> MissingMarkers:
    """Return the texts that mark a missing value, and the numbers, so that -999 also matches -999.0."""
    markers = as_list(missing)
    if any(isinstance(marker, bool) or not isinstance(marker, str | Real) for marker in markers):
        raise TypeError(f"missing={missing!r} must list numbers or words, such as [-999, 'MM']")
    texts = [str(marker).strip().lower().replace("\u2212", "-") for marker in markers]
    values = []
    for text in texts:
        with suppress(ValueError):
            values.append(float(text.replace(",", ".")))
    # An unsigned integer such as 0 or 99 may also be part of a date, so it is matched only in the nodes' columns.
    words = {text for text in texts if not text.isdecimal()}
    return MissingMarkers(texts=MISSING.union(words, *map(both_forms, words)), values=values)


def check_labels(option: str, given: Iterable[Any], available: Iterable[str]) -> list[str]:
    """Return the labels that an option gives as the file spells them, and check that each is another column."""
    available = list(available)
    labels = [as_spelled_in(available, str(label)) for label in given]
    known = set(labels) & set(available)
    if len(known) < len(labels) or (option == "columns" and not labels):
        shown = repr(labels)
        if len(labels) == 1 and option != "columns":
            shown = repr(labels[0])
        raise ValueError(f"{option}={shown} must name some of {available}, each only once")
    return labels


def select_columns(columns: Iterable[Column] | None, available: list[str]) -> list[str]:
    """Return the labels that `columns` asks for, or all that are available if it is None."""
    if columns is None:
        return available
    return check_labels("columns", columns, available)
