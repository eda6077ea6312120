"""The picture of a `Design` or a `Tuned`: what is sent and what is received, on each channel use."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ..mac.inputs import Correlated, Model
from ..mac.task import Task
from ..results.designs import Tuned
from ..sdp.result import Design, Result
from ..sampling.functions import MissingFunction
from ..sampling.problem import Problem
from .constellations import affordable_rows, by_channel_use, draw_received, draw_sent
from .labels import add_note, literal
from .plane import frame
from .sheet import draw_sheet, draw_silence, sheet_size
from .showing import SelfClosingFigure, to_png
from .style import STYLE

MAX_PANEL_ROWS = 4  # more would not fit on a screen, so more uses stand side by side
MAX_RECEIVED_USES = 8  # past this, only the sent points are drawn: clouds of sums would be slow, and too small to read
MAX_USES = 64  # as many as `tune` can give
# In inches: two panels fill a notebook's column, and each is about square.
WIDTH = 9
ROW_HEIGHT = 3.6
HEADING_HEIGHT = 0.4
GRID_WIDTH, GRID_ROW_HEIGHT = 12, 2.7  # the same, for up to four panels in a row
GRID_TICK_GAPS = 4  # so narrow a panel has no room for more labels
SIDE_PAD = 0.1  # matplotlib's own is too little for the label of a colour bar
SAMPLE_ROWS = 4000  # enough to show the shape of the cloud of sums, and drawn in a moment
NEAR_AGREEMENT = 0.1  # the spread of the readings that stand in for inputs of which a `Tuned` keeps no copy


def plot_result(result: Result) -> Figure:
    """The picture as a pyplot figure, which a notebook shows once, and a script at `plt.show()`."""
    # Outside the style's context: a first figure loads the backend, and leaving the context would undo its settings.
    figure = plt.figure(FigureClass=SelfClosingFigure, **_figure_settings(result))
    try:
        _draw(figure, result)
    except BaseException:
        plt.close(figure)
        raise
    return figure


def result_png(result: Result) -> bytes:
    """The picture as an image. pyplot never learns of the figure, so the user's plotting stays as it was."""
    figure = Figure(**_figure_settings(result))
    _draw(figure, result)
    return to_png(figure)


def _figure_settings(result: Result) -> dict[str, Any]:
    uses = min(result.channel_uses, MAX_USES)
    width: float
    if uses <= MAX_PANEL_ROWS:
        width, height = WIDTH, ROW_HEIGHT * uses
    elif uses <= MAX_RECEIVED_USES:
        width, height = GRID_WIDTH, GRID_ROW_HEIGHT * 2 * _panels_per_use(result)
    else:
        width, height = sheet_size(uses)
    layout = ConstrainedLayoutEngine(w_pad=SIDE_PAD)
    return {"figsize": (width, HEADING_HEIGHT + height), "dpi": STYLE["figure.dpi"], "layout": layout}


def _has_function(result: Result) -> bool:
    return not isinstance(result.problem.function, MissingFunction)


def _panels_per_use(result: Result) -> int:
    return 2 if _has_function(result) else 1


def _draw(figure: Figure, result: Result) -> None:
    columns = by_channel_use(result.points)
    with plt.rc_context(STYLE):
        if result.channel_uses <= MAX_PANEL_ROWS:
            _draw_rows(figure, result, columns)
        elif result.channel_uses <= MAX_RECEIVED_USES:
            _draw_grid(figure, result, columns)
        else:
            draw_sheet(figure, columns[:, :MAX_USES])
        figure.suptitle("\n".join([_heading(result), *_silences(columns), *_omissions(result)]))


def _draw_rows(figure: Figure, result: Result, columns: np.ndarray) -> None:
    """A row for each use: sent, and then received."""
    uses = result.channel_uses
    for use, panels in enumerate(figure.subplots(uses, _panels_per_use(result), squeeze=False)):
        which = f", channel use {use + 1} of {uses}" if uses > 1 else ""
        titles = _draw_use(panels, result, columns[:, use], [None, None])
        for axes, title in zip(panels, titles, strict=True):
            axes.set_title(title + which)


def _draw_grid(figure: Figure, result: Result, columns: np.ndarray) -> None:
    """Two blocks of uses, each with the sent points above the received. A row of panels shares its colour bar."""
    uses, kinds = result.channel_uses, _panels_per_use(result)
    across = math.ceil(uses / 2)
    blocks = figure.subplots(2 * kinds, across).reshape(2, kinds, across)
    for first, block in zip((0, across), blocks, strict=True):
        bars: list[Sequence[Axes] | None] = [list(row) for row in block]
        for use, panels in enumerate(block.T, start=first):
            if use == uses:
                for axes in panels:
                    axes.set_axis_off()
                break
            titles = _draw_use(panels, result, columns[:, use], bars)
            for axes, title in zip(panels, titles, strict=True):
                axes.set_title(f"Channel use {use + 1} of {uses}\n{title}", size="small")
                axes.locator_params(nbins=GRID_TICK_GAPS)
            if columns[:, use].any():
                bars = [[], []]
    for axes in blocks[..., 1:].flat:
        axes.set_ylabel("")


def _draw_use(
    panels: Sequence[Axes], result: Result, sent: np.ndarray, bars: Sequence[Sequence[Axes] | None]
) -> list[str]:
    """Draw one channel use, and return the panels' titles. `bars` holds the `bar_beside` of each."""
    if not sent.any():
        for axes, words in zip(panels, ("silent: every level sends 0", "silent: only noise arrives"), strict=False):
            axes.update_datalim([(-1, -1), (1, 1)])  # a lone point gives no scale
            frame(axes)
            draw_silence(axes, words)
        return ["Transmitted", "Received"][: len(panels)]
    draw_sent(panels[0], sent, bars[0])
    return ["Transmitted", *(_draw_arrival(axes, result, sent, bars[1]) for axes in panels[1:])]


def _draw_arrival(axes: Axes, result: Result, sent: np.ndarray, bar_beside: Sequence[Axes] | None) -> str:
    """Draw the sums of one channel use, and return the panel's title."""
    problem = result.problem
    if not isinstance(result, Tuned):
        draw_received(axes, problem, sent, None, bar_beside)
        return "Received"
    # Tuning works where Ω_p is too large to list, so its picture takes a sample of readings.
    independent = result.conditions.startswith("independent")
    readings = _sample_readings(problem, independent, affordable_rows(SAMPLE_ROWS, problem.K))
    draw_received(axes, problem, sent, readings, bar_beside)
    add_note(axes, f"a sample of {len(readings):,} rows")
    if independent:
        return "Received, independent inputs"
    add_note(axes, "not the inputs that it was tuned for")
    return "Received, inputs that nearly agree"


def _sample_readings(problem: Problem, independent: bool, rows: int) -> np.ndarray:
    """The same readings `(rows, K)` at every call."""
    inputs = "independent" if independent else Correlated(NEAR_AGREEMENT)
    return Model(Task(problem), inputs, 0, "inputs").sample(rows)[0]


def _heading(result: Result) -> str:
    problem = result.problem
    heading = literal(f"{problem.name}, q={problem.q}, K={problem.K}")
    if isinstance(result, Tuned):
        heading += f", tuned for {result.snr_db:g} dB: MSE {result.mse:.3g}"
    if isinstance(result, Design):
        heading += f", p={problem.p}: margin {result.margin:.4g}, bound {result.bound:.4g}"
        if result.bound_kind != "sdp":
            heading += f" ({result.bound_kind})"
        if result.stopped == "time_limit":
            heading += ", quick design"
        if result.overlap:
            heading += ", overlap"
    return heading


def _silences(columns: np.ndarray) -> list[str]:
    """A line on the uses on which no level sends anything, if there are any."""
    silent = np.count_nonzero(~columns.any(axis=0))
    return [f"{silent} of {columns.shape[1]} channel uses {'is' if silent == 1 else 'are'} silent"] if silent else []


def _omissions(result: Result) -> list[str]:
    """A line for each kind of panel that is missing."""
    lines = []
    if result.channel_uses > MAX_USES:
        lines.append(f"Only the first {MAX_USES} of {result.channel_uses} channel uses are drawn")
    if result.channel_uses > MAX_RECEIVED_USES:
        lines.append(f"Past {MAX_RECEIVED_USES} uses only the sent points are drawn: view.plot_received draws the sums")
    elif not _has_function(result):
        lines.append("The received points are not drawn: they need load_design(path, function=...)")
    return lines
