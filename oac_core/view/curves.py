"""Error against SNR."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .style import COLOURS

MARKERS = "osD^vP<>X*"
DASHES = ("-", "--", "-.")


def plot_mse(axes: Axes, table: pd.DataFrame, by: str = "scheme", x: str = "snr_db") -> None:
    """One curve of `mse` for each value of the column `by`, in a band of two standard errors either side.

    Curves without a finite error are left out. An error of 0 or an SNR of inf has no place on these axes.
    """
    curves = table.groupby(by, sort=False) if by in table else [(None, table)]
    for position, (label, curve) in enumerate(curves):
        curve = curve.sort_values(x)[lambda rows: np.isfinite(rows[x]) & rows.mse.notna()]
        if curve.empty:
            continue
        mse, colour = curve.mse.where(curve.mse > 0), COLOURS[position % len(COLOURS)]
        # Hollow markers of different shapes keep curves that coincide visible.
        style = {"marker": MARKERS[position % len(MARKERS)], "linestyle": DASHES[position % len(DASHES)]}
        axes.plot(curve[x], mse, color=colour, fillstyle="none", label=label, **style)  # type: ignore[arg-type]
        low = np.maximum(mse - 2 * curve.stderr, mse / 10)
        axes.fill_between(curve[x], low, mse + 2 * curve.stderr, color=colour, alpha=0.2, linewidth=0)
    if (table.mse[np.isfinite(table[x])] > 0).any():
        axes.set_yscale("log")
    axes.set(xlabel="SNR per node (dB)" if x == "snr_db" else x, ylabel="MSE (units of the function, squared)")
    if by in table and axes.get_legend_handles_labels()[0]:
        axes.legend()
