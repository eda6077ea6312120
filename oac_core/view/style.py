"""How figures look, and where they go."""

import io
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from . import check

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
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


class Figures:
    """Sets the notebooks' style, and shows figures. Named ones are also saved, if `folder` is not empty."""

    def __init__(self, folder: str = "", pdf: bool = False) -> None:
        self.folder, self.pdf = check.text("figure_dir", folder), check.flag("pdf", pdf)
        if self.folder:
            Path(self.folder).mkdir(parents=True, exist_ok=True)
        plt.close(plt.figure())  # a notebook's backend resets some settings when it first loads
        plt.rcParams.update(STYLE)

    def show(self, figure: Figure, name: str = "") -> None:
        if self.folder and name:
            for suffix in ("png", "pdf") if self.pdf else ("png",):
                figure.savefig(Path(self.folder) / f"{name}.{suffix}", dpi=130)
        plt.figure(figure)
        plt.show()


def to_png(figure: Figure) -> bytes:
    """The figure as an image. It is closed, so that a notebook does not show it a second time."""
    image = io.BytesIO()
    figure.savefig(image, format="png")
    plt.close(figure)
    return image.getvalue()
