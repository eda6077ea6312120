"""Curves of the mean squared error against the SNR."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, LogLocator

from ..checks import one_of, warn, whole_number
from .figures import COLOURS
from .labels import add_note, escape_unless_formula, find_note, unique_names

Y_LABELS = {
    "mse": "MSE (units of the function, squared)",
    "nmse": "NMSE (MSE over the variance of the function)",
    "bias": "bias (units of the function)",
}
# With 8 colours, 10 markers and 3 line styles, no two of the first 120 curves look alike.
MARKERS = "osD^vP<>X*"
LINE_STYLES = ("-", "--", "-.")
NOTE_WIDTH = 50  # This many characters fit across a half-width panel.
ZERO_WIDTH_SPACE = "\u200b"


def plot_mse(axes: Axes, table: pd.DataFrame, by: str = "scheme", x: str = "snr_db", y: str = "mse") -> None:
    """Plot the mean squared error, with a band of two standard errors on each side.

    An MSE of 0 or NaN, or an infinite SNR, cannot be drawn. A note in the corner says what
    is left out.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        The axes to draw on.
    table : pandas.DataFrame
        A result of `simulate` or `compare`, or any table with the columns `mse`, `stderr`
        and `x`.
    by : str
        The column that tells the curves apart. Each of its values gets a curve, including
        None. If the table has no such column, all rows form one curve.
    x : str
        The column on the horizontal axis. The default is the SNR per node, in dB.
    y : str
        The column on the vertical axis, such as "nmse" or "bias". Only "mse" and "nmse"
        have a band. The axis is logarithmic, unless the column has negative values.

    Examples
    --------
    >>> import oac_core as oac
    >>> from matplotlib.figure import Figure
    >>> table = oac.simulate(oac.Problem("sum", q=4, K=2), oac.pam(4), [0, 10], trials=1000)
    >>> axes = Figure().add_subplot()
    >>> oac.view.plot_mse(axes, table)
    >>> axes.get_yscale()
    'log'
    """
    x_values = table[x].to_numpy()
    y_values = _as_floats(table[one_of("y", y, table.columns)])
    rows = pd.DataFrame({"x": x_values, "y": y_values, "stderr": 0})
    if y in ("mse", "nmse"):  # The table's standard error is that of the MSE.
        rows["stderr"] = _as_floats(table.stderr) * rows.y / _as_floats(table.mse)
    is_logarithmic = not (rows.y < 0).any()
    rows["finite"] = np.isfinite(rows.x) & np.isfinite(rows.y)
    if is_logarithmic:
        rows["drawn"] = rows.finite & (rows.y > 0)
    else:
        rows["drawn"] = rows.finite
    curves = _split_into_curves(rows, table, by)
    for index, (name, curve) in enumerate(curves.items()):
        label = _legend_label(name) if by in table else None
        _draw_curve(axes, curve, label, index)
    if rows.drawn.any() and is_logarithmic:
        axes.set_yscale("log")
        axes.yaxis.set_minor_locator(_NarrowLogLocator(subs="auto"))
    if x == "snr_db":
        axes.set_xlabel("SNR per node (dB)")
    else:
        axes.set_xlabel(escape_unless_formula(str(x)))
    axes.set_ylabel(Y_LABELS.get(y, escape_unless_formula(y)))
    for line in _describe_omissions(curves, rows, x, y):
        add_note(axes, line)
        axes.set_ymargin(0.1)  # This keeps the lowest curve clear of the note.
    if by in table and rows.finite.any():
        _add_legend(axes)


def legend_below(figure: Figure, columns: int = 4) -> None:
    """Replace the panels' legends by one under the figure, which lists each label once.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        A figure with constrained layout, which is the default after `set_up` or `Figures`.
    columns : int
        The number of columns in the legend.

    Examples
    --------
    >>> import oac_core as oac
    >>> from matplotlib.figure import Figure
    >>> figure = Figure(layout="constrained")
    >>> for axes in figure.subplots(1, 2):
    ...     lines = axes.plot([1, 2], label="analog")
    >>> oac.view.legend_below(figure)
    >>> [text.get_text() for text in figure.legends[0].get_texts()]
    ['analog']
    """
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            handles.setdefault(label, handle)
        legend = axes.get_legend()
        if legend:
            legend.remove()
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=whole_number("columns", columns))


class _NarrowLogLocator(LogLocator):
    """Space the ticks of a narrow logarithmic axis evenly, because matplotlib puts none between 1 and 2."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        if 0 < vmin < vmax < 2.5 * vmin:
            return AutoLocator().tick_values(vmin, vmax)
        return super().tick_values(vmin, vmax)


def _as_floats(column: pd.Series) -> np.ndarray:
    return pd.to_numeric(column).to_numpy(float, na_value=np.nan)


def _split_into_curves(rows: pd.DataFrame, table: pd.DataFrame, by: str) -> dict[str, pd.DataFrame]:
    """Group `rows` by the column `by` of `table`, and return each group under its name, in the table's order."""
    if by not in table:
        if by not in ("scheme", None, ""):  # The result of `simulate` has no column of schemes.
            warn(f"by={by!r} is not among the columns {list(table.columns)}, so all rows are drawn as one curve")
        return {"": rows}
    # pandas stores None as NaN in most columns, so every missing value is shown as None.
    values = [None if pd.isna(value) is True else value for value in table[by].tolist()]
    # Grouping by the values themselves would drop None, and fail on lists.
    keys = np.array([repr(value) for value in values])
    groups = [group for _, group in rows.groupby(keys, sort=False)]
    names = unique_names(values[group.index[0]] for group in groups)
    return dict(zip(names, groups, strict=True))


def _draw_curve(axes: Axes, curve: pd.DataFrame, label: str | None, index: int) -> None:
    """Draw a curve and its band, in the style that its `index` selects."""
    curve = curve[curve.finite].sort_values("x")
    if curve.empty:
        return
    mse = curve.y.where(curve.drawn)  # An MSE of 0 leaves a gap in the line.
    colour = COLOURS[index % len(COLOURS)]
    marker = MARKERS[index % len(MARKERS)]
    line_style = LINE_STYLES[index % len(LINE_STYLES)]
    # Hollow markers of different shapes keep coinciding curves visible.
    axes.plot(curve.x, mse, color=colour, marker=marker, fillstyle="none", linestyle=line_style, label=label)
    half_width = 2 * curve.stderr
    lower = np.maximum(mse - half_width, np.minimum(mse / 10, mse))  # A logarithmic axis cannot reach 0.
    axes.fill_between(curve.x, lower, mse + half_width, color=colour, alpha=0.2, linewidth=0)


def _describe_omissions(curves: dict[str, pd.DataFrame], rows: pd.DataFrame, x: str, y: str) -> list[str]:
    """Return a line for each kind of entry that is in the table but not in the plot."""
    x_name = "SNR" if x == "snr_db" else x
    y_name = "MSE" if y == "mse" else y
    zero = "an MSE of 0" if y_name == "MSE" else f"{y_name} = 0"
    empty_curves = [name for name, curve in curves.items() if name and not np.isfinite(curve.y).any()]
    rows_of_empty_curves = sum(len(curves[name]) for name in empty_curves)
    has_mse = np.isfinite(rows.y)
    omissions = [
        ("not drawn", (~has_mse).sum() - rows_of_empty_curves, f"no finite {y_name}"),
        ("not drawn", (has_mse & ~rows.finite).sum(), f"no finite {x_name}"),
        ("not drawn", (rows.finite & ~rows.drawn).sum(), zero),
        ("no band", (rows.drawn & ~np.isfinite(rows.stderr)).sum(), "no standard error"),
    ]
    lines = []
    for effect, count, cause in omissions:
        if count:
            noun = "point" if count == 1 else "points"
            lines.append(f"{effect}: {count:,} {noun} with {cause}")
    if empty_curves:
        lines += textwrap.wrap(f"no {y_name} for " + ", ".join(empty_curves), NOTE_WIDTH)
    return lines


def _legend_label(name: str) -> str:
    """Return a label that a legend will show. It skips labels that are empty or start with an underscore."""
    label = escape_unless_formula(name)
    if not label or label.startswith("_"):
        return ZERO_WIDTH_SPACE + label
    return label


def _add_legend(axes: Axes) -> None:
    """Add a legend in the part of the axes that lies above the note."""
    free_space = None
    note = find_note(axes)
    if note:
        note_box = note.get_window_extent().transformed(axes.transAxes.inverted())
        if 0 < note_box.y1 < 1:
            free_space = (0, note_box.y1, 1, 1 - note_box.y1)
    legend = axes.legend(bbox_to_anchor=free_space)
    for text in legend.get_texts():
        text.set_text(text.get_text().removeprefix(ZERO_WIDTH_SPACE))
