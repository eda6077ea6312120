"""Error against SNR."""

import textwrap
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, LogLocator

from ..checks import warn
from .labels import add_note, box_above_note, distinct, formula_or_literal, name_of
from .style import COLOURS

# With 8 colours, 10 markers and 3 dashes, no two of the first 120 curves look alike.
MARKERS = "osD^vP<>X*"
DASHES = ("-", "--", "-.")
BAND_STDERRS = 2  # on each side, which covers about 95%
BAND_DEPTH = 10  # a band ends this many times below its curve at most, since a log axis cannot reach 0
BAND_OPACITY = 0.2  # faint enough for curves to show through
NAMES_WIDTH = 50  # characters to a line of a note, which fits a half-width panel
NOTE_MARGIN = 0.1  # as a share of the curves' height: it keeps a line of a note clear of the lowest curve
NARROW_AXIS = 2.5  # an axis whose top is within this factor of its bottom gets a label on every minor tick
ZERO_WIDTH_SPACE = "\u200b"  # put before a label that a legend would skip: an empty one, or one that starts with "_"


def plot_mse(axes: Axes, table: pd.DataFrame, by: str = "scheme", x: str = "snr_db") -> None:
    """One curve of `mse` for each value of the column `by`, None too, in a band of two standard errors either side.

    An error of 0 or NaN, or an SNR of inf, has no place on these axes. A note in the corner says what is left out.
    """
    rows = _numbers(table, x)
    curves = _curves(table, by, rows)
    for position, (name, curve) in enumerate(curves.items()):
        _draw_curve(axes, curve, _legend_label(name) if by in table else None, position)
    if _is_drawn(rows).any():
        axes.set_yscale("log")
        axes.yaxis.set_minor_locator(_MinorTicks(subs="auto"))
    axes.set_xlabel("SNR per node (dB)" if x == "snr_db" else formula_or_literal(str(x)))
    axes.set_ylabel("MSE (units of the function, squared)")
    for sentence in _omissions(curves, rows, "SNR" if x == "snr_db" else x):
        add_note(axes, sentence)
        axes.set_ymargin(NOTE_MARGIN)
    if by in table:
        _add_legend(axes)


def legend_below(figure: Figure, columns: int = 4) -> None:
    """Replace the panels' legends by one under the figure, which names each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
        if legend := axes.get_legend():
            legend.remove()
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)


class _MinorTicks(LogLocator):
    """Within a decade, ticks at even steps: matplotlib's leave a curve between 1 and 2 without any."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        if 0 < vmin < vmax < NARROW_AXIS * vmin:
            return AutoLocator().tick_values(vmin, vmax)
        return super().tick_values(vmin, vmax)


def _numbers(table: pd.DataFrame, x: str) -> pd.DataFrame:
    """The columns `x`, `mse` and `stderr`, with NaN for every kind of gap in the last two."""
    errors = {name: pd.to_numeric(table[name]).to_numpy(float, na_value=np.nan) for name in ("mse", "stderr")}
    return pd.DataFrame({"x": table[x].to_numpy(), **errors})


def _curves(table: pd.DataFrame, by: str, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The `rows` of each curve under its name, in the table's order."""
    if by not in table:
        if by not in ("scheme", None, ""):  # `simulate` gives one curve, and no column of schemes
            warn(f"by={by!r} is not among the columns {list(table.columns)}, so all rows are drawn as one curve")
        return {"": rows}
    # `groupby` would drop None and NaN, and refuse lists.
    values = table[by].tolist()
    groups: dict[Hashable, list[int]] = {}
    for position, value in enumerate(values):
        groups.setdefault(_group_key(value), []).append(position)
    firsts = [values[positions[0]] for positions in groups.values()]
    # pandas stores None as NaN among text or numbers, so NaN is called None unless the column holds both.
    gap_name = "NaN" if None in groups else "None"
    names = distinct(gap_name if _is_nan(value) else name_of(value) for value in firsts)
    return {name: rows.iloc[positions] for name, positions in zip(names, groups.values(), strict=True)}


def _is_nan(value: Any) -> bool:
    return value is not None and pd.isna(value) is True


def _group_key(value: Any) -> Hashable:
    if _is_nan(value):
        return pd.NA  # one object for all of them, since NaN does not equal itself
    try:
        hash(value)
    except TypeError:
        return type(value).__name__, repr(value.tolist() if isinstance(value, np.ndarray) else value)
    return value


def _has_place(rows: pd.DataFrame) -> pd.Series:
    return np.isfinite(rows.x) & np.isfinite(rows.mse)


def _is_drawn(rows: pd.DataFrame) -> pd.Series:
    return _has_place(rows) & (rows.mse > 0)


def _draw_curve(axes: Axes, curve: pd.DataFrame, label: str | None, position: int) -> None:
    curve = curve[_has_place(curve)].sort_values("x")
    if curve.empty:
        return
    mse = curve.mse.where(curve.mse > 0)  # an error of 0 breaks the line
    colour = COLOURS[position % len(COLOURS)]
    marker = MARKERS[position % len(MARKERS)]
    dashes = DASHES[position % len(DASHES)]
    # Hollow markers of different shapes keep curves that coincide visible.
    axes.plot(curve.x, mse, color=colour, marker=marker, fillstyle="none", linestyle=dashes, label=label)
    reach = BAND_STDERRS * curve.stderr
    low = np.maximum(mse - reach, mse / BAND_DEPTH)
    axes.fill_between(curve.x, low, mse + reach, color=colour, alpha=BAND_OPACITY, linewidth=0)


def _omissions(curves: dict[str, pd.DataFrame], rows: pd.DataFrame, x_name: str) -> list[str]:
    """A sentence for each kind of thing that the table holds and the picture lacks."""
    absent = [name for name, curve in curves.items() if name and not np.isfinite(curve.mse).any()]
    rows_of_absent = sum(len(curves[name]) for name in absent)
    has_error = np.isfinite(rows.mse)
    counts = {
        "not drawn: {} with no finite MSE": (~has_error).sum() - rows_of_absent,
        "not drawn: {} with no finite " + str(x_name): (has_error & ~_has_place(rows)).sum(),
        "not drawn: {} with an MSE of 0": (_has_place(rows) & ~_is_drawn(rows)).sum(),
        "no band: {} with no standard error": (_is_drawn(rows) & ~np.isfinite(rows.stderr)).sum(),
    }
    sentences = [sentence.replace("{}", _points(count), 1) for sentence, count in counts.items() if count]
    if absent:
        sentences += textwrap.wrap("no MSE for " + ", ".join(absent), NAMES_WIDTH)
    return sentences


def _points(count: int) -> str:
    return "1 point" if count == 1 else f"{count:,} points"


def _legend_label(name: str) -> str:
    label = formula_or_literal(name)
    return ZERO_WIDTH_SPACE + label if not label or label.startswith("_") else label


def _add_legend(axes: Axes) -> None:
    handles, _ = axes.get_legend_handles_labels()
    if not handles:
        return
    legend = axes.legend(bbox_to_anchor=box_above_note(axes))
    for text in legend.get_texts():
        text.set_text(text.get_text().removeprefix(ZERO_WIDTH_SPACE))
