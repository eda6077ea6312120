"""The sent points of many channel uses: a small panel for each, all at one scale."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .constellations import colour_levels
from .plane import LABEL_ROOM

WIDTH = 10  # in inches: about a notebook's column
BAR_AND_LABELS = 1.5  # the inches of that width that hold no panel
TITLE_HEIGHT = 0.25  # in inches, above each panel
CAPTIONS_HEIGHT = 0.7  # in inches: the label of the axis, and the line on what is left out
BAR_ASPECT = 40  # a bar as tall as the sheet would be clumsy at matplotlib's own
DOT_AREA = 60  # in points², divided by the panels in a row


def sheet_size(uses: int) -> tuple[float, float]:
    """Width and height in inches."""
    down, across = _shape(uses)
    return WIDTH, CAPTIONS_HEIGHT + down * (TITLE_HEIGHT + (WIDTH - BAR_AND_LABELS) / across)


def draw_sheet(figure: Figure, columns: np.ndarray) -> None:
    """The points `(q, channel_uses)`, coloured by level. One scale shows which uses get the energy."""
    uses = columns.shape[1]
    down, across = _shape(uses)
    extent = max(np.abs(columns.real).max(), np.abs(columns.imag).max()) or 1
    reach, tick = extent * (1 + 2 * LABEL_ROOM), float(f"{extent / 1.5:.1g}")
    grid, dots = figure.add_gridspec(down, across), None
    for use, sent in enumerate(columns.T):
        axes = figure.add_subplot(grid[use], xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        axes.set_title(f"use {use + 1}", size="small", y=1, pad=3)  # a given y spares a slow search for it
        # Ticks take most of the time to draw, so only the outer panels have them.
        axes.set_xticks([-tick, 0, tick] if use + across >= uses else [])
        axes.set_yticks([-tick, 0, tick] if use % across == 0 else [])
        axes.tick_params(labelsize="x-small")
        axes.grid(False)
        if sent.any():
            dots = colour_levels(axes, sent)
            dots.set_sizes([DOT_AREA / across])
        else:
            draw_silence(axes, "silent")
    if dots is not None:
        whole = MaxNLocator(integer=True)
        figure.colorbar(dots, ax=figure.axes, label="level index", ticks=whole, aspect=BAR_ASPECT, pad=0.02)
    figure.supxlabel("in-phase amplitude, at one scale in all panels", size="medium")
    figure.supylabel("quadrature amplitude", size="medium")


def draw_silence(axes: Axes, words: str) -> None:
    """The one point of a use that sends nothing, with `words` above it."""
    axes.scatter([0], [0], color="0.4", s=12)
    axes.annotate(words, (0, 0), (0, 6), textcoords="offset points", ha="center", size="small")


def _shape(uses: int) -> tuple[int, int]:
    """Rows and columns of panels: as near a square as may be."""
    across = math.ceil(math.sqrt(uses))
    return math.ceil(uses / across), across
