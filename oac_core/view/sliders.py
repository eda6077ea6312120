"""Sliders and menus that control a function which draws a figure."""

from __future__ import annotations

import html
import io
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import redirect_stderr
from typing import Any, NamedTuple

import ipywidgets as widgets
import matplotlib.pyplot as plt
from IPython.display import display
from matplotlib.figure import Figure

from ..checks import positive_number
from ..sampling.problem import divisors
from .controls import DIVISORS_OF_K, closest_index, make_control
from .figures import preserve_pyplot_state, to_png

MAX_CACHED = 500  # This many pictures take about 50 MB.
# A watermark needs no free space in the figure, and it stays with a picture that is copied to a slide.
WATERMARK_STYLE: dict[str, Any] = dict(size=40, color="0.3", alpha=0.35, rotation=15, ha="center", va="center")


def explore(
    draw: Callable[..., Figure | str],
    options: Mapping[str, Iterable[Any]],
    *,
    start: Mapping[str, Any] | None = None,
    interactive: bool = True,
    button: str = "",
    draw_first: bool = False,
    time_limit: float | None = None,
) -> Explorer:
    """Show a control for each argument of `draw`, above the figure that it returns.

    Warnings and progress bars appear as a message above the picture. For slow work, give
    either `button` or `time_limit`.

    Parameters
    ----------
    draw : callable
        Takes one keyword argument for each control, and returns a matplotlib figure. To
        show a message instead, it may return a string or raise `ValueError`.
    options : dict
        The values that each argument may take. Numbers get a slider, and any other values
        get a menu. The chosen value reaches `draw` unchanged. `DIVISORS_OF_K` in place of a
        list offers the divisors of the current K.
    start : dict, optional
        The initial value of each control. If it is not among the options, the closest
        number is chosen, or else the first option.
    interactive : bool
        Whether to display the widget. If not, a `draw` that needs no button still runs
        once, so that a batch run reports its errors.
    button : str
        If it is not empty, drawing waits for a click on a button with this label.
    draw_first : bool
        Whether to draw the first picture without waiting for `button`.
    time_limit : float, optional
        A time in seconds, which `draw` receives as the argument `time_limit` to pass on to
        `design`. Its pictures are cached. They are marked as provisional, by a watermark
        and in the message, until the button "Full search" draws them again with
        `time_limit=None`.

    Returns
    -------
    Explorer
        The controls, the picture and the message.

    Examples
    --------
    >>> import oac_core as oac
    >>> def draw(K, p):
    ...     return f"There are {oac.count_histograms(4, K, p)} histograms."
    >>> options = {"K": range(1, 13), "p": oac.view.DIVISORS_OF_K}
    >>> explorer = oac.view.explore(draw, options, start={"K": 6, "p": 2}, interactive=False)
    Controls for K, p appear here in JupyterLab, with interactive = True.
    >>> explorer.message.value
    'There are 20 histograms.'
    """
    explorer = Explorer(draw, options, start or {}, button, time_limit)
    explorer._on_change()
    if interactive:
        display(explorer.widget)
        if button and draw_first:
            explorer.redraw()
    else:
        print(f"Controls for {', '.join(options)} appear here in JupyterLab, with interactive = True.")
    return explorer


class _Drawing(NamedTuple):
    """What an `Explorer` shows for one choice of values."""

    picture: bytes = b""  # These are the bytes of a PNG file, if there is a picture.
    message: str = ""


class Explorer:
    """The controls, the picture and the message that `explore` shows.

    Parameters
    ----------
    draw : callable
        Takes one keyword argument for each control, and returns a figure or a message.
    options : dict
        The values that each argument may take.
    start : dict
        The initial values of the controls.
    button : str
        If it is not empty, drawing waits for a click on a button with this label.
    time_limit : float, optional
        The time in seconds that `draw` is given for a quick picture.

    Attributes
    ----------
    controls : dict
        The widget of each argument. Setting its `value` has the same effect as moving it.
    image : ipywidgets.Image
        The picture. Its `value` holds the bytes of a PNG file, and is empty if there is no
        picture.
    message : ipywidgets.HTML
        The text above the picture.
    button : ipywidgets.Button or None
        The button that calls `redraw`, if there is one.
    widget : ipywidgets.VBox
        All of these together, ready to be displayed.

    Examples
    --------
    >>> import oac_core as oac
    >>> explorer = oac.view.Explorer(lambda K: f"K is {K}.", {"K": [2, 4]}, start={})
    >>> explorer.controls["K"].value = 4
    >>> explorer.message.value
    'K is 4.'
    """

    def __init__(
        self,
        draw: Callable[..., Figure | str],
        options: Mapping[str, Iterable[Any]],
        start: Mapping[str, Any],
        button: str = "",
        time_limit: float | None = None,
    ) -> None:
        if button and time_limit is not None:
            raise ValueError(f"button={button!r} delays drawing, but time_limit draws at once: give only one of them")
        self._draw = draw
        self._time_limit: float | None = None
        if time_limit is not None:
            self._time_limit = positive_number("time_limit", time_limit)
        self._cache: dict[tuple[int, ...], _Drawing] = {}  # Its keys come from `_indices`.
        self._stale_notice = ""  # It names the values behind the picture, for when the controls have moved on.
        self._ignore_changes = False  # This is true while the code, rather than the user, moves a control.
        self._fixed_K: Any = start.get("K")
        self._divisor_names = [name for name, values in options.items() if values is DIVISORS_OF_K]
        if self._divisor_names and "K" not in options and "K" not in start:
            raise ValueError(f"{self._divisor_names[0]} follows K: give options for K, or give its value in start")
        self.controls = {name: make_control(name, values, start) for name, values in options.items()}
        self._update_divisors(start)
        # Unlike an Output widget, an Image captures nothing, so it cannot hang a batch run or hide an error.
        self.image = widgets.Image(layout={"max_width": "100%", "align_self": "flex-start", "display": "none"})
        self.message = widgets.HTML(layout={"min_height": "2em"})  # The height keeps the picture from jumping.
        row = list(self.controls.values())
        for control in row:
            control.observe(self._on_change, "value")
        if self._time_limit:
            button = "Full search"
        self.button: widgets.Button | None = None
        if button:
            self.button = widgets.Button(description=button)
            self.button.on_click(lambda _: self.redraw())
            row.append(self.button)
        self.widget = widgets.VBox([widgets.HBox(row, layout={"flex_flow": "row wrap"}), self.message, self.image])

    @property
    def values(self) -> dict[str, Any]:
        """The chosen option of each control, as `draw` receives them."""
        return {name: control.value for name, control in self.controls.items()}

    def redraw(self) -> None:
        """Draw at the current values, without a time limit.

        The old picture stays until the new one is ready.

        Examples
        --------
        >>> import oac_core as oac
        >>> explorer = oac.view.Explorer(lambda K: f"K is {K}.", {"K": [2, 4]}, start={}, button="Draw")
        >>> explorer.redraw()
        >>> explorer.message.value
        'K is 2.'
        """
        self._set_message("Working…" if self.button else "")
        self._update_picture(time_limit=None)

    def _on_change(self, _: Any = None) -> None:
        if self._ignore_changes:
            return
        self._update_divisors(self.values)
        if self._indices() in self._cache:
            self._display(self._cache[self._indices()])
        elif self._time_limit:
            self._set_message("Designing…")
            self._update_picture(self._time_limit)
        elif self.button:
            self._set_message(f"Press “{self.button.description}” to draw these values. {self._stale_notice}")
        else:
            self.redraw()

    def _update_divisors(self, wanted: Mapping[str, Any]) -> None:
        """Offer the divisors of K on each control that follows K, and choose the one closest to `wanted`."""
        for name in self._divisor_names:
            choices = divisors(self.values.get("K", self._fixed_K))
            self._ignore_changes = True
            self.controls[name].options = choices
            self.controls[name].index = closest_index(choices, wanted.get(name))
            self._ignore_changes = False

    def _update_picture(self, time_limit: float | None) -> None:
        """Draw and display the picture. A `ValueError`, such as that for too large a size, becomes the message."""
        try:
            drawing = self._render(time_limit)
        except ValueError as error:
            drawing = _Drawing(message=str(error))
        except KeyboardInterrupt:
            self._set_message(f"Interrupted. {self._stale_notice}")
            raise
        except BaseException as error:
            self._display(_Drawing(message=f"Error in the drawing function: {error!r}"))
            raise
        if drawing.picture and time_limit:
            message = (
                "Quick design: this picture is provisional, and its margin may be far below what the full search "
                f"finds. Press “Full search” to replace it. {drawing.message}"
            )
            drawing = _Drawing(drawing.picture, message)
        self._display(drawing)
        if drawing.picture and self._time_limit:  # Any other `draw` may rely on being called again.
            self._cache[self._indices()] = drawing
            if len(self._cache) > MAX_CACHED:
                oldest = next(iter(self._cache))
                del self._cache[oldest]

    def _render(self, time_limit: float | None) -> _Drawing:
        """Call `draw`, and return either its picture and its warnings, or no picture and its message."""
        extra = {}
        if self._time_limit:
            extra["time_limit"] = time_limit
        progress = _ProgressStream(self._set_message)
        with preserve_pyplot_state(), warnings.catch_warnings(record=True) as caught, redirect_stderr(progress):
            warnings.simplefilter("always", UserWarning)
            # Under an older matplotlib, pyparsing's deprecation warnings are also UserWarnings.
            warnings.filterwarnings("ignore", category=DeprecationWarning, module="matplotlib|pyparsing")
            result = self._draw(**self.values, **extra)
            if isinstance(result, str):
                return _Drawing(message=result)
            watermark = result.text(0.5, 0.5, "PROVISIONAL", visible=bool(time_limit), **WATERMARK_STYLE)
            picture = to_png(result)
            watermark.remove()  # `draw` may return the same figure again.
            plt.close(result)  # Even a figure that was open before is closed, or the notebook would show it again.
        distinct_warnings = dict.fromkeys(str(warning.message) for warning in caught)
        return _Drawing(picture, " ".join(distinct_warnings))

    def _indices(self) -> tuple[int, ...]:
        return tuple(control.index for control in self.controls.values())

    def _display(self, drawing: _Drawing) -> None:
        self.image.value = drawing.picture
        if drawing.picture:
            self.image.layout.display = "block"
            values = ", ".join(f"{name}={control.label}" for name, control in self.controls.items())
            self._stale_notice = f"The picture is still that of {values}."
        else:
            self.image.layout.display = "none"
            self._stale_notice = ""
        self._set_message(drawing.message)

    def _set_message(self, message: str) -> None:
        self.message.value = html.escape(message.strip())


class _ProgressStream(io.StringIO):
    """A stream that passes each new line of a progress bar to a callback."""

    def __init__(self, callback: Callable[[str], None]) -> None:
        super().__init__()
        self.callback = callback

    def write(self, text: str) -> int:
        if text.strip():
            self.callback(text)
        return len(text)
