"""The picture of a `Design` or a `Tuned`: a row of two panels, sent and received, for each channel use."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ..mac.inputs import Correlated, Model
from ..mac.task import Task
from ..results.designs import Design, Result, Tuned
from ..sampling.functions import MissingFunction
from ..sampling.problem import Problem
from .constellations import affordable_rows, by_channel_use, draw_received, draw_sent
from .labels import add_note, literal
from .showing import SelfClosingFigure, to_png
from .style import STYLE

MAX_PANEL_ROWS = 4  # more would not fit on a screen
# In inches: two panels fill a notebook's column, and each is about square.
WIDTH = 9
ROW_HEIGHT = 3.6
HEADING_HEIGHT = 0.4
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


def _panel_rows(result: Result) -> int:
    return min(result.channel_uses, MAX_PANEL_ROWS)


def _figure_settings(result: Result) -> dict[str, Any]:
    height = HEADING_HEIGHT + ROW_HEIGHT * _panel_rows(result)
    layout = ConstrainedLayoutEngine(w_pad=SIDE_PAD)
    return {"figsize": (WIDTH, height), "dpi": STYLE["figure.dpi"], "layout": layout}


def _has_function(result: Result) -> bool:
    return not isinstance(result.problem.function, MissingFunction)


def _draw(figure: Figure, result: Result) -> None:
    columns = by_channel_use(result.points)
    with plt.rc_context(STYLE):
        panels = figure.subplots(_panel_rows(result), 2 if _has_function(result) else 1, squeeze=False)
        for use, row in enumerate(panels):
            which = f", channel use {use + 1} of {result.channel_uses}" if result.channel_uses > 1 else ""
            draw_sent(row[0], columns[:, use])
            row[0].set_title("Transmitted" + which)
            if _has_function(result):
                title = _draw_arrival(row[1], result, columns[:, use])
                row[1].set_title(title + which)
        figure.suptitle("\n".join([_heading(result), *_omissions(result)]))


def _draw_arrival(axes: Axes, result: Result, sent: np.ndarray) -> str:
    """Draw the sums of one channel use, and return the panel's title."""
    problem = result.problem
    if not isinstance(result, Tuned):
        draw_received(axes, problem, sent, None)
        return "Received"
    # Tuning works where Ω_p is too large to list, so its picture takes a sample of readings.
    independent = result.conditions.startswith("independent")
    readings = _sample_readings(problem, independent, affordable_rows(SAMPLE_ROWS, problem.K))
    draw_received(axes, problem, sent, readings)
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


def _omissions(result: Result) -> list[str]:
    """A line for each kind of panel that is missing."""
    lines = []
    if result.channel_uses > MAX_PANEL_ROWS:
        lines.append(f"Only the first {MAX_PANEL_ROWS} of {result.channel_uses} channel uses are drawn")
    if not _has_function(result):
        lines.append("The received points are not drawn: they need load_design(path, function=...)")
    return lines
