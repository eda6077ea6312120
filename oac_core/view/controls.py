"""The widget that offers an argument's options: a slider for numbers, or a menu for any other values."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import ipywidgets as widgets
import traitlets

from .labels import unique_names

DIVISORS_OF_K = "the divisors of K"  # This stands for a list of options that changes with K.
MAX_LABEL_LENGTH = 60  # The full text of an array would make a menu wider than the page.


def make_control(name: str, options: Iterable[Any], start: Mapping[str, Any]) -> Any:
    """Return a slider for numbers, or else a menu. Its `value` is always one of `options`."""
    if not isinstance(options, Iterable):
        raise TypeError(f"options[{name!r}]={reprlib.repr(options)} must be a list of values")
    if options is DIVISORS_OF_K:
        options = [1]  # The divisors are filled in once K is known.
    choices = list(options)
    if not choices:
        raise ValueError(f"options[{name!r}] is empty: give it at least one value")
    index = 0
    if name in start:
        index = closest_index(choices, start[name])
    if all(isinstance(choice, str) for choice in choices):
        return widgets.Dropdown(options=choices, index=index, description=name)
    # ipywidgets finds an option both by its text and by `==`, so a slider cannot hold both 1 and 1.0.
    if all(map(_is_number, choices)) and len(set(choices)) == len(set(map(str, choices))):
        return widgets.SelectionSlider(options=choices, index=index, description=name, continuous_update=False)
    short_names = [_shorten(label) for label in unique_names(choices)]
    labels = unique_names(short_names)  # Shortening can make two names equal.
    items = [_MenuItem(choice, label) for choice, label in zip(choices, labels, strict=True)]
    return _ObjectMenu(options=items, index=index, description=name)


def closest_index(choices: Sequence[Any], wanted: Any) -> int:
    """Return the index of `wanted` in `choices`, or else that of the nearest number, or else 0.

    >>> closest_index([None, 2, 8], 6), closest_index([1, True], True), closest_index(["a", "b"], "c")
    (2, 1, 0)
    """
    matches = _matching_indices(choices, wanted)
    if matches:
        return matches[0]
    numeric = [index for index, choice in enumerate(choices) if _is_number(choice) and _is_number(wanted)]
    return min(numeric, key=lambda index: abs(choices[index] - wanted), default=0)


def _matching_indices(choices: Sequence[Any], wanted: Any) -> list[int]:
    """Find `wanted` itself, or else its copies. Text is compared, because `==` fails for arrays and for NaN."""
    identical = [index for index, choice in enumerate(choices) if choice is wanted]
    return identical or [index for index, choice in enumerate(choices) if str(choice) == str(wanted)]


def _shorten(label: str) -> str:
    """Fit a label on one short line."""
    line = " ".join(label.split())
    if len(line) <= MAX_LABEL_LENGTH:
        return line
    return line[: MAX_LABEL_LENGTH - 1] + "…"


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not math.isnan(value)


@dataclass(frozen=True, eq=False)
class _MenuItem:
    """A wrapper that hides a value from ipywidgets, which reads None as no selection and a pair as (label, value)."""

    value: Any
    label: str

    def __repr__(self) -> str:
        return self.label


class _UnwrappedValue(traitlets.Any):
    """A menu's `value`, which is stored as a `_MenuItem`, but is read and set as the user's own object."""

    def get(self, obj: Any, cls: Any = None) -> Any:
        stored = super().get(obj, cls)
        if isinstance(stored, _MenuItem):
            return stored.value
        return stored

    def set(self, obj: Any, value: Any) -> None:
        if not isinstance(value, _MenuItem):
            matches = _matching_indices([item.value for item in obj.options], value)
            if not matches:
                raise traitlets.TraitError(f"{obj.description}={reprlib.repr(value)} is not among {obj.options}")
            value = obj.options[matches[0]]
        super().set(obj, value)


class _ObjectMenu(widgets.Dropdown):
    """A menu whose options may be any Python objects."""

    value = _UnwrappedValue()
