"""Plots, sliders and parameter checks for the notebooks.

Start with `constellations.py` and `curves.py`, which draw on the caller's axes. `results.py` builds the figure of a
`Design` or a `Tuned`, and `sliders.py` puts the widgets of `controls.py` on any figure. `figures.py` sets up a notebook
and shows its figures, `check.py` checks its parameters, and `labels.py` prepares the text that plots carry.
"""

from . import check
from .constellations import plot_points, plot_received
from .controls import DIVISORS_OF_K
from .curves import legend_below, plot_mse
from .figures import COLOURS, Figures, set_up
from .sliders import Explorer, explore

__all__ = [
    "COLOURS",
    "DIVISORS_OF_K",
    "Explorer",
    "Figures",
    "check",
    "explore",
    "legend_below",
    "plot_mse",
    "plot_points",
    "plot_received",
    "set_up",
]
