"""How figures look, and where they go."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from . import check
from .showing import show_alone

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
# A faint grid behind the data, at a size that fits a notebook's column.
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": plt.cycler(color=COLOURS),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": "medium",
    "grid.alpha": 0.25,
    "figure.constrained_layout.use": True,
    "figure.dpi": 90,
    "figure.figsize": (7, 4),
    "legend.fontsize": "small",
    "lines.markersize": 5,
}
SAVED_DPI = 130  # sharper than on screen, and still small enough to commit


class Figures:
    """Sets the notebooks' style, and shows figures. Named ones are also saved, if `folder` is not empty."""

    def __init__(self, folder: str = "", pdf: bool = False) -> None:
        self.folder = check.text("figure_dir", folder)
        self.pdf = check.flag("pdf", pdf)
        if self.folder:
            Path(self.folder).mkdir(parents=True, exist_ok=True)
        plt.close(plt.figure())  # a notebook's backend resets some settings when it first loads
        plt.rcParams.update(STYLE)

    def show(self, figure: Figure, name: str = "") -> None:
        """Show `figure` once. Other open figures stay open, and are not shown."""
        if self.folder and name:
            self._save(figure, name)
        show_alone(figure.figure)  # the whole figure, if given a subfigure

    def _save(self, figure: Figure, name: str) -> None:
        suffixes = ("png", "pdf") if self.pdf else ("png",)
        for suffix in suffixes:
            figure.savefig(Path(self.folder) / f"{name}.{suffix}", dpi=SAVED_DPI, bbox_inches="tight")
