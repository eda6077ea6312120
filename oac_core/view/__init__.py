"""What the notebooks share: plots, sliders and the checks on their parameters."""

from . import check
from .constellations import plot_points, plot_received
from .curves import legend_below, plot_mse
from .opening import set_up
from .sliders import DIVISORS_OF_K, Explorer, explore
from .style import COLOURS, Figures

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
