"""The text on a plot: names for the user's values, and a note that says what is not drawn."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

UNESCAPED_DOLLAR = re.compile(r"(?<!\\)\$")
# A formula touches both of its dollar signs and is not followed by a digit, so "$p=2$" is one and "$5 to $6" is not.
FORMULA = re.compile(r"\$[^$\s](?:[^$]*[^$\s])?\$(?!\d)")


def unique_names(values: Iterable[Any]) -> list[str]:
    """Name each value, and number any repeated names. A function is named without its address in memory.

    >>> unique_names([1, max, "1"])
    ['1', 'max', '1 (2)']
    """
    names: list[str] = []
    for value in values:
        base = getattr(value, "__name__", str(value))
        name = base
        count = 1
        while name in names:
            count += 1
            name = f"{base} ({count})"
        names.append(name)
    return names


def escape_dollars(text: str) -> str:
    """Escape every dollar sign, so that matplotlib prints it instead of starting a formula."""
    return UNESCAPED_DOLLAR.sub(r"\\$", text)


def escape_unless_formula(text: str) -> str:
    """Escape the dollar signs, unless each of them belongs to a formula that matplotlib can render."""
    if UNESCAPED_DOLLAR.search(FORMULA.sub("", text)):
        return escape_dollars(text)
    if "$" in text and not matplotlib.rcParams["text.usetex"]:  # LaTeX knows more commands than this parser does.
        try:
            MathTextParser("path").parse(text)
        except ValueError:
            return escape_dollars(text)
    return text


def add_note(axes: Axes, line: str) -> None:
    """Add a line to the note in the lower left corner, which falling curves and round constellations leave empty."""
    line = escape_unless_formula(line)
    note = find_note(axes)
    if note is None:
        background = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
        note = axes.text(0.02, 0.02, line, transform=axes.transAxes, size="small", bbox=background, gid="note")
        note.set_in_layout(False)  # Otherwise a long note would shrink the axes.
    elif line not in note.get_text().splitlines():
        note.set_text(f"{note.get_text()}\n{line}")


def find_note(axes: Axes) -> Text | None:
    """Return the note that `add_note` put on the axes, if there is one."""
    return next((text for text in axes.texts if text.get_gid() == "note"), None)
