"""Setting up a notebook, and styling, showing and saving its figures."""

from __future__ import annotations

import io
import math
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.pyplot as plt
from IPython.display import display
from matplotlib.figure import Figure

from ..sampling.problem import Problem
from ..tools.files import expand_home
from . import check

# Okabe and Ito's palette, whose colours stay distinct under colour blindness.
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
SAVED_DPI = 130  # Saved figures are sharper than those on screen, but still small enough to commit.
# These parameters mean the same in every notebook, so a notebook need not give their limits.
DEFAULT_LIMITS: dict[str, Any] = {"seed": (0, ...), "effort": (0.01, 10), "interactive": bool}
CODE_WIDTH = 88  # Warnings are wrapped to the width of a notebook's code, in characters.


def set_up(parameters: dict[str, Any], *, most_histograms: float = math.inf, **limits: Any) -> Figures:
    """Check a notebook's parameters, and set the style of its figures and warnings.

    papermill may pass any value as text, so each checked parameter is replaced by its
    parsed value. The parameters `seed`, `effort`, `interactive`, `figure_dir` and `pdf` are
    checked whenever they exist. If both `p` and `K` have a limit, p must divide K. Later
    warnings are printed as notes, which JupyterLab does not show in red.

    Parameters
    ----------
    parameters : dict
        The notebook's `globals()`, which is updated in place.
    most_histograms : float
        The largest number of histograms that the parameters `q` and `K` may give.
    **limits : tuple
        The allowed values of each named parameter, in one of these forms:

        - `(2, 64)` or `(2, ...)`: a whole number from 2 to 64, or from 2 upwards.
        - `(-30.0, 100)`: any number in that range, because the lower limit is a float.
        - `["sum", "max"]`: one of these words.
        - `[(2, 64)]`: a list in which every item meets that limit.
        - `bool` or `str`: a flag, or any text.

    Returns
    -------
    Figures
        Shows the notebook's figures, and saves them in `figure_dir` if that parameter is
        not empty.

    Examples
    --------
    >>> import oac_core as oac
    >>> parameters = {"q": "4", "snr_db": "[0, 10]"}
    >>> figures = oac.view.set_up(parameters, q=(2, 64), snr_db=[(-30.0, 60)])
    >>> parameters
    {'q': 4, 'snr_db': [0.0, 10.0]}
    """
    defaults = {name: limit for name, limit in DEFAULT_LIMITS.items() if name in parameters}
    for name, limit in (defaults | limits).items():
        if name not in parameters:
            raise ValueError(f"{name} has a limit but no value: run the cell that sets the parameters first")
        parameters[name] = _check_limit(name, parameters[name], limit)
    if {"p", "K"} <= limits.keys():
        Problem("sum", q=2, K=parameters["K"], p=parameters["p"])  # This refuses a p that does not divide K.
    if most_histograms < math.inf:
        check.histograms(parameters["q"], parameters["K"], most=most_histograms)
    warnings.showwarning = _print_warning
    return Figures(parameters.get("figure_dir", ""), parameters.get("pdf", False))


class Figures:
    """Apply the notebooks' style to matplotlib, and show and save figures.

    Parameters
    ----------
    folder : str
        The folder in which `show` saves named figures, which is created if needed. If it is
        empty, nothing is saved. A leading `~` is the home folder.
    pdf : bool
        Whether to save a PDF file beside each PNG file.

    Attributes
    ----------
    folder : str
        The folder, as given.
    pdf : bool
        Whether PDF files are saved.

    Examples
    --------
    >>> import oac_core as oac
    >>> oac.view.Figures(pdf="true").pdf
    True
    """

    def __init__(self, folder: str = "", pdf: bool = False) -> None:
        self.folder = check.text("figure_dir", folder)
        self.pdf = check.flag("pdf", pdf)
        if self.folder:
            expand_home(self.folder).mkdir(parents=True, exist_ok=True)
        plt.close(plt.figure())  # Load the backend first, because a notebook's backend resets some settings.
        plt.rcParams.update(STYLE)

    def show(self, figure: Figure, name: str = "") -> None:
        """Show one figure, once. Other open figures stay open, and are not shown.

        Parameters
        ----------
        figure : matplotlib.figure.Figure
            The figure, which need not have been made by pyplot.
        name : str
            The name of its file in `folder`, without a suffix. A figure without a name is not
            saved.

        Examples
        --------
        >>> import oac_core as oac
        >>> import matplotlib.pyplot as plt
        >>> figure, axes = plt.subplots()
        >>> oac.view.plot_points(axes, oac.qam(4))
        >>> oac.view.Figures().show(figure, "qam")
        >>> plt.close(figure)
        """
        if self.folder and name:
            suffixes = ["png"]
            if self.pdf:
                suffixes.append("pdf")
            for suffix in suffixes:
                figure.savefig(expand_home(self.folder) / f"{name}.{suffix}", dpi=SAVED_DPI, bbox_inches="tight")
        whole_figure = figure.figure  # The argument may be a subfigure.
        if backend_is_inline():
            display(whole_figure)
            plt.close(whole_figure)  # Otherwise the end of the cell would show it again.
        else:
            _show_in_window(whole_figure)


def backend_is_inline() -> bool:
    """Return whether matplotlib draws into a notebook's output. That backend has two names."""
    return plt.get_backend() in ("inline", "module://matplotlib_inline.backend_inline")


def to_png(figure: Figure) -> bytes:
    """Render a figure as a PNG image."""
    image = io.BytesIO()
    figure.savefig(image, format="png")
    return image.getvalue()


@contextmanager
def preserve_pyplot_state(close_new: bool = True) -> Iterator[None]:
    """Restore pyplot's current figure after the block, and by default close the figures that the block opened."""
    open_before = set(plt.get_fignums())
    current = plt.gcf().number if open_before else None
    try:
        yield
    finally:
        if close_new:
            for number in set(plt.get_fignums()) - open_before:
                plt.close(number)
        if current in plt.get_fignums():
            plt.figure(current)


def _show_in_window(figure: Figure) -> None:
    """Do what `plt.show` does, for one figure only."""
    with preserve_pyplot_state(close_new=not plt.isinteractive()):
        open_figures = [plt.figure(number) for number in plt.get_fignums()]
        if figure not in open_figures:
            # matplotlib 3.9 refuses `plt.figure(figure)` for a figure that pyplot did not make.
            plt.figure(FigureClass=lambda **_: figure)  # type: ignore[arg-type]
        if len(plt.get_fignums()) == 1:
            plt.show()
            return
        figure.show()
        canvas = figure.canvas
        if canvas.required_interactive_framework and not plt.isinteractive():  # Wait until the window is closed.
            canvas.mpl_connect("close_event", lambda _: canvas.stop_event_loop())
            canvas.start_event_loop()


def _check_limit(name: str, value: Any, limit: Any) -> Any:
    """Check a parameter against a limit in one of the forms that `set_up` takes, and return its parsed value."""
    match limit:
        case [str(), *_]:
            return check.choice(name, value, limit)
        case [item_limit]:
            return [_check_limit(name, item, item_limit) for item in check.items(name, value)]
        case (int() | float() as least, most):
            if most is ...:
                most = math.inf
            if isinstance(least, int):
                return check.whole(name, value, least, most)
            return check.number(name, value, least, most)
    if limit is bool:
        return check.flag(name, value)
    if limit is str:
        return check.text(name, value)
    raise TypeError(f"{name}={limit!r} is not a limit: give (least, most), a list of words, [(least, most)] or a type")


def _print_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(textwrap.fill(f"Note: {message}", CODE_WIDTH))
