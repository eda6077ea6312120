"""Showing one figure once, and leaving the user's other figures as they were."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.pyplot as plt
from IPython.display import display
from matplotlib._pylab_helpers import Gcf  # pyplot's list of open figures, which every backend's `show` reads
from matplotlib.figure import Figure

INLINE_BACKENDS = ("inline", "module://matplotlib_inline.backend_inline")  # two names for a notebook's default


class SelfClosingFigure(Figure):
    """A pyplot figure that a notebook shows once, even as the value of a cell.

    A notebook shows a cell's value, and then every figure that is still open.
    """

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        if _is_inline():
            plt.close(self)
        return {}  # IPython goes on to draw it, in the formats that the user chose


def to_png(figure: Figure) -> bytes:
    """The figure as an image."""
    image = io.BytesIO()
    figure.savefig(image, format="png")
    return image.getvalue()


def show_alone(figure: Figure) -> None:
    """Show this figure and no other, whether or not pyplot made it."""
    if _is_inline():
        display(figure)
        plt.close(figure)  # or the end of the cell would show it again
        return
    was_open = figure.canvas.manager in Gcf.get_all_fig_managers()
    if not was_open:
        _open_in_pyplot(figure)
    with _others_hidden(figure):
        plt.show()
    if not was_open and not plt.isinteractive():  # in interactive mode, its window is still in use
        plt.close(figure)


@contextmanager
def scratch_figures() -> Iterator[None]:
    """Close the figures that the block opens, and make the user's current figure current again."""
    before = Gcf.get_all_fig_managers()  # the current one comes last
    try:
        yield
    finally:
        for manager in Gcf.get_all_fig_managers():
            if manager not in before:
                plt.close(manager.canvas.figure)
        for manager in before:
            if manager in Gcf.get_all_fig_managers():
                Gcf.set_active(manager)


def _is_inline() -> bool:
    return plt.get_backend() in INLINE_BACKENDS


def _open_in_pyplot(figure: Figure) -> None:
    # matplotlib 3.9 refuses `plt.figure(figure)` for a figure that pyplot did not make.
    plt.figure(FigureClass=lambda **_: figure)  # type: ignore[arg-type]


@contextmanager
def _others_hidden(figure: Figure) -> Iterator[None]:
    """Let pyplot know of `figure` alone, since `plt.show` cannot be told which figure to show."""
    before = Gcf.get_all_fig_managers()
    hidden = [manager for manager in before if manager.canvas.figure is not figure]
    for manager in hidden:
        del Gcf.figs[int(manager.num)]
    try:
        yield
    finally:
        for manager in before:
            if manager in hidden or manager in Gcf.get_all_fig_managers():
                Gcf.set_active(manager)
