"""The figure of a `Design` or a `Tuned`: its transmitted and received points on each channel use."""

from __future__ import annotations

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..extensions.tuning.tuned import Tuned
from ..mac.inputs import Correlated, make_source
from ..mac.task import Task
from ..sampling.functions import MissingFunction
from ..sampling.problem import Problem
from ..sdp.result import Design, Result
from .constellations import as_columns, format_complex_plane, limit_rows, plot_points, plot_received, scatter_by_level
from .figures import STYLE, backend_is_inline, to_png
from .labels import add_note, escape_dollars

MAX_RECEIVED_USES = 8  # With more channel uses, the received points would be slow to draw and too small to read.
MAX_USES = 64  # This is the most that `tune` can return.
SAMPLE_ROWS = 4000  # This many rows show the distribution of the sums, and are quick to draw.


def plot_result(result: Result) -> Figure:
    """Return the figure as a pyplot figure, which a notebook shows once, and a script shows at `plt.show()`."""
    # The figure is made outside the style's context, because leaving it would undo what a backend sets as it loads.
    figure = plt.figure(FigureClass=_SelfClosingFigure, dpi=STYLE["figure.dpi"])
    try:
        _draw_result(figure, result)
    except BaseException:
        plt.close(figure)
        raise
    return figure


def result_png(result: Result) -> bytes:
    """Return the figure as a PNG image. It is made without pyplot, so the user's own figures are not affected."""
    figure = Figure(dpi=STYLE["figure.dpi"])
    _draw_result(figure, result)
    return to_png(figure)


class _SelfClosingFigure(Figure):
    """A figure that closes when it is displayed, because a notebook shows a cell's value and then all open figures."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        if backend_is_inline():
            plt.close(self)
        return {}  # IPython goes on to render the figure in the formats that the user chose.


def _draw_result(figure: Figure, result: Result) -> None:
    columns = as_columns(result.points)
    uses = columns.shape[1]
    has_function = not isinstance(result.problem.function, MissingFunction)
    title = [_summarise(result), *_remarks(columns, has_function)]
    figure.set_layout_engine("constrained", w_pad=0.1)  # The default padding is too small for a colour bar's label.
    with plt.rc_context(STYLE):
        if uses > MAX_RECEIVED_USES:
            _draw_thumbnails(figure, columns[:, :MAX_USES])
        else:
            _draw_panels(figure, result, columns, has_function)
        figure.suptitle("\n".join(title))


def _summarise(result: Result) -> str:
    problem = result.problem
    summary = escape_dollars(f"{problem.name}, q={problem.q}, K={problem.K}")
    if isinstance(result, Tuned):
        summary += f", tuned for {result.snr_db:g} dB: MSE {result.mse:.3g}"
    if isinstance(result, Design):
        summary += f", p={problem.p}: margin {result.margin:.4g}, bound {result.bound:.4g}"
        if result.bound_kind != "sdp":
            summary += f" ({result.bound_kind})"
        if result.stopped == "time_limit":
            summary += ", quick design"
        if result.overlap:
            summary += ", overlap"
    return summary


def _remarks(columns: np.ndarray, has_function: bool) -> list[str]:
    """Return the title's lines about the silent channel uses, and about what is not drawn."""
    uses = columns.shape[1]
    silent = np.count_nonzero(~columns.any(axis=0))
    lines = []
    if silent:
        verb = "is" if silent == 1 else "are"
        lines.append(f"{silent} of {uses} channel uses {verb} silent")
    if uses > MAX_USES:
        lines.append(f"Only the first {MAX_USES} of {uses} channel uses are drawn")
    if uses > MAX_RECEIVED_USES:
        lines.append(f"Past {MAX_RECEIVED_USES} uses only the sent points are drawn: view.plot_received draws the sums")
    elif not has_function:
        lines.append("The received points are not drawn, because they need load_design(path, function=...)")
    return lines


def _draw_panels(figure: Figure, result: Result, columns: np.ndarray, has_function: bool) -> None:
    """Draw the transmitted points of each channel use, with the received points beside them."""
    uses = columns.shape[1]
    panels_per_use = 2 if has_function else 1
    # More than four rows would not fit on a screen. Sizes are in inches.
    if uses <= 4:
        uses_per_row = 1
        width = 9
        row_height = 3.6
        separator = ", "
    else:
        uses_per_row = 2
        width = 14
        row_height = 2.9
        separator = "\n"
    rows = math.ceil(uses / uses_per_row)
    figure.set_size_inches(width, 0.4 + rows * row_height)
    grid = figure.add_gridspec(rows, uses_per_row * panels_per_use)
    for use, symbols in enumerate(columns.T):
        suffix = ""
        if uses > 1:
            suffix = f"{separator}channel use {use + 1} of {uses}"
        axes = figure.add_subplot(grid[use * panels_per_use], title=f"Transmitted{suffix}")
        if symbols.any():
            plot_points(axes, symbols)
        else:
            _mark_silent(axes, "silent: every level sends 0")
            format_complex_plane(axes)
        if has_function:
            axes = figure.add_subplot(grid[2 * use + 1])
            title = _draw_received(axes, result, symbols)
            axes.set_title(title + suffix)


def _draw_received(axes: Axes, result: Result, symbols: np.ndarray) -> str:
    """Draw the sums of the points `(q,)` of one channel use, and return the panel's title."""
    if not symbols.any():
        _mark_silent(axes, "silent: only noise arrives")
        format_complex_plane(axes)
        return "Received"
    if not isinstance(result, Tuned):
        plot_received(axes, result.problem, symbols)
        return "Received"
    # Tuning also works where Ω_p is too large to list, so a sample of readings is drawn instead.
    independent = result.tuned_for.inputs == "independent"
    readings = _sample_readings(result.problem, independent)
    plot_received(axes, result.problem, symbols, readings=readings)
    add_note(axes, f"a sample of {len(readings):,} rows")
    if independent:
        return "Received, independent inputs"
    add_note(axes, "not the inputs that it was tuned for")
    return "Received, correlated inputs"


def _sample_readings(problem: Problem, independent: bool) -> np.ndarray:
    """Return a fixed sample `(rows, K)`. A `Tuned` does not store its inputs, so correlated ones stand in for them."""
    inputs = "independent" if independent else Correlated(0.1)
    source = make_source("inputs", inputs, Task(problem), seed=0)
    rows = limit_rows(SAMPLE_ROWS, problem.K)
    return source.sample(rows).data.readings


def _draw_thumbnails(figure: Figure, columns: np.ndarray) -> None:
    """Draw the points `(q, channel_uses)` in small panels, whose common scale shows which uses get the energy."""
    uses = columns.shape[1]
    across = math.ceil(math.sqrt(uses))
    down = math.ceil(uses / across)
    row_height = 8.5 / across + 0.25  # A row holds square panels and their titles. Sizes are in inches.
    figure.set_size_inches(10, 1.1 + down * row_height)
    extent = max(np.abs(columns.real).max(), np.abs(columns.imag).max()) or 1
    limits = (-1.2 * extent, 1.2 * extent)
    tick = float(f"{extent / 1.5:.1g}")
    grid = figure.add_gridspec(down, across)
    dots = None
    for use, symbols in enumerate(columns.T):
        axes = figure.add_subplot(grid[use], xlim=limits, ylim=limits, aspect="equal")
        axes.set_title(f"use {use + 1}", size="small", y=1, pad=3)  # Giving y avoids a slow search for it.
        # Ticks take most of the drawing time, so only the outer panels have them.
        axes.set(xticks=[], yticks=[])
        if use + across >= uses:
            axes.set_xticks([-tick, 0, tick])
        if use % across == 0:
            axes.set_yticks([-tick, 0, tick])
        axes.tick_params(labelsize="x-small")
        axes.grid(False)
        if symbols.any():
            dots = scatter_by_level(axes, symbols, area=60 / across)
        else:
            _mark_silent(axes, "silent")
    if dots is not None:
        figure.colorbar(dots, ax=figure.axes, label="level index", ticks=MaxNLocator(integer=True), aspect=40, pad=0.02)
    figure.supxlabel("in-phase amplitude, at one scale in all panels", size="medium")
    figure.supylabel("quadrature amplitude", size="medium")


def _mark_silent(axes: Axes, label: str) -> None:
    """Draw the single point of a channel use on which nothing is sent."""
    axes.scatter([0], [0], color="0.4", s=12)
    axes.annotate(label, (0, 0), (0, 6), textcoords="offset points", ha="center", size="small")
    axes.update_datalim([(-1, -1), (1, 1)])  # A single point gives no scale.
