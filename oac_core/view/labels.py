"""Words on a picture: names for a user's values, and notes on what is not drawn."""

import re
from collections.abc import Iterable
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

DOLLAR = re.compile(r"(?<!\\)\$")  # one that matplotlib would read as the start or end of a formula
# A formula touches both its dollar signs and has no digit after it, which tells "$p=2$" from "$5 to $6".
FORMULA = re.compile(r"\$[^$\s](?:[^$]*[^$\s])?\$(?!\d)")
NOTE_ID = "note"  # marks the note among the texts of an axes, so that a second one joins it
NOTE_CORNER = (0.02, 0.02)  # lower left, which falling curves and round constellations leave empty
NOTE_BOX = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}  # keeps it legible over dots


def name_of(value: Any) -> str:
    """What to call a value. A function goes by its name, without its address in memory."""
    if callable(value) and hasattr(value, "__name__"):
        return value.__name__
    return str(value)


def distinct(names: Iterable[str]) -> list[str]:
    """`names`, with each repeat numbered.

    >>> distinct(["a", "b", "a"])
    ['a', 'b', 'a (2)']
    """
    taken: dict[str, None] = {}  # a set that keeps its order
    for name in names:
        label, copy = name, 1
        while label in taken:
            copy += 1
            label = f"{name} ({copy})"
        taken[label] = None
    return list(taken)


def literal(text: str) -> str:
    """`text`, such that matplotlib prints its dollar signs."""
    return DOLLAR.sub(r"\\$", text)


def formula_or_literal(text: str) -> str:
    """`text` with its formulas kept, if each of its dollar signs belongs to one that can be drawn."""
    has_stray_dollar = DOLLAR.search(FORMULA.sub("", text))
    return literal(text) if has_stray_dollar or not _can_be_drawn(text) else text


def _can_be_drawn(text: str) -> bool:
    if "$" not in text or matplotlib.rcParams["text.usetex"]:  # LaTeX knows more commands than this parser
        return True
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return False
    return True


def add_note(axes: Axes, sentence: str) -> None:
    """Say in a corner what the picture leaves out, under any earlier note."""
    sentence = formula_or_literal(sentence)
    note = _note(axes)
    if note is None:
        note = axes.text(*NOTE_CORNER, sentence, transform=axes.transAxes, size="small", bbox=NOTE_BOX, gid=NOTE_ID)
        note.set_in_layout(False)  # or a long note would squeeze the axes
    elif sentence not in note.get_text().splitlines():
        note.set_text(f"{note.get_text()}\n{sentence}")


def box_above_note(axes: Axes) -> tuple[float, float, float, float] | None:
    """The part of the axes that its note leaves free, as (left, bottom, width, height) in shares, if it has one."""
    note = _note(axes)
    if note is None:
        return None
    top = note.get_window_extent().transformed(axes.transAxes.inverted()).y1
    return (0, top, 1, 1 - top) if top < 1 else None


def _note(axes: Axes) -> Text | None:
    return next((text for text in axes.texts if text.get_gid() == NOTE_ID), None)
