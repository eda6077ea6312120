"""One control for one list of options, whatever they hold."""

import reprlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import ipywidgets as widgets
import numpy as np
import traitlets

from .labels import distinct, name_of

MAX_LABEL_LENGTH = 60  # an array's text would make the open menu wider than the page


def listed(name: str, options: Iterable[Any]) -> list[Any]:
    """`options` as a list of one value or more."""
    try:
        values = iter(options)
    except TypeError:
        raise TypeError(f"options[{name!r}]={reprlib.repr(options)} must be a list of values") from None
    choices = list(values)
    if not choices:
        raise ValueError(f"options[{name!r}] is empty: give it at least one value")
    return choices


def make_control(name: str, choices: list[Any], index: int) -> Any:
    """A slider for numbers, or else a menu, set to `choices[index]`. Its `value` is always one of `choices`."""
    if not _are_plain(choices):
        return _Menu(options=_entries(choices), index=index, description=name)
    if isinstance(choices[0], str):
        return widgets.Dropdown(options=choices, index=index, description=name)
    return widgets.SelectionSlider(options=choices, index=index, description=name, continuous_update=False)


def closest_index(choices: Sequence[Any], wanted: Any) -> int:
    """Where `wanted` is among `choices`, or else the nearest number, or else the first choice.

    >>> closest_index([None, 2, 8], 6), closest_index([1, True], True), closest_index(["a", "b"], "c")
    (2, 1, 0)
    """
    index = _index_of(choices, wanted)
    if index is not None:
        return index
    distances = {}
    for index, choice in enumerate(choices):
        with suppress(TypeError, ValueError):  # most kinds of value have no distance
            distance = abs(choice - wanted)
            if np.ndim(distance) == 0 and not _is_nan(distance):
                distances[index] = distance
    return min(distances, key=distances.__getitem__, default=0)


def _index_of(choices: Sequence[Any], wanted: Any) -> int | None:
    """The same object comes first, then an equal one of its type, then any equal one: 1, 1.0 and True differ."""
    same = [index for index, choice in enumerate(choices) if choice is wanted]
    equal = [index for index, choice in enumerate(choices) if _equal(choice, wanted)]
    alike = [index for index in equal if type(choices[index]) is type(wanted)]
    return next(iter(same + alike + equal), None)


def _equal(first: Any, second: Any) -> bool:
    if _is_nan(first) and _is_nan(second):
        return True
    if not isinstance(first, np.ndarray) and not isinstance(second, np.ndarray):
        with suppress(TypeError, ValueError):  # a tuple of arrays, or a table, has no one truth value
            return bool(first == second)
    with suppress(TypeError, ValueError):
        return np.array_equal(first, second)
    return False


def _is_nan(value: Any) -> bool:
    return isinstance(value, Real) and value != value


def _are_plain(choices: list[Any]) -> bool:
    """Whether ipywidgets can take these as they are: it finds an option both by `==` and by its text."""
    if not all(isinstance(choice, str | Real) and not _is_nan(choice) for choice in choices):
        return False
    different = {(type(choice), str(choice)) for choice in choices}
    return len(different) == len(set(choices)) == len(set(map(str, choices)))


@dataclass(frozen=True, eq=False)
class _Entry:
    """Hides a value from ipywidgets, which reads None as no choice, and a pair as a label and a value."""

    value: Any
    label: str

    def __repr__(self) -> str:
        return self.label


def _entries(choices: list[Any]) -> list[_Entry]:
    labels = distinct(_one_line(name_of(choice)) for choice in choices)
    return [_Entry(choice, label) for choice, label in zip(choices, labels, strict=True)]


def _one_line(text: str) -> str:
    line = " ".join(text.split())
    return line if len(line) <= MAX_LABEL_LENGTH else line[: MAX_LABEL_LENGTH - 1] + "…"


class _EntryValue(traitlets.Any):
    """A menu's `value`, which is stored as an `_Entry`, but is read and set as the user's own object."""

    def get(self, obj: Any, cls: Any = None) -> Any:
        stored = super().get(obj, cls)
        return stored.value if isinstance(stored, _Entry) else stored

    def set(self, obj: Any, value: Any) -> None:
        if not isinstance(value, _Entry):
            index = _index_of([entry.value for entry in obj.options], value)
            if index is None:
                raise traitlets.TraitError(f"{obj.description}={reprlib.repr(value)} is not among {obj.options}")
            value = obj.options[index]
        super().set(obj, value)


class _Menu(widgets.Dropdown):
    """A menu whose options are `_Entry`s."""

    value = _EntryValue()
