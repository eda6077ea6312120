"""Sliders over a function that draws a figure."""

import html
import io
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import redirect_stderr
from typing import Any

import ipywidgets as widgets
import matplotlib.pyplot as plt
from IPython.display import display
from matplotlib.figure import Figure

from ..sampling.problem import divisors
from .controls import closest_index, listed, make_control
from .showing import scratch_figures, to_png

DIVISORS_OF_K = "the divisors of K"  # stands for options that change with K
Draw = Callable[..., Figure | str]


class Explorer:
    """The controls, the picture and the sentence under it. See `explore`."""

    def __init__(
        self, draw: Draw, options: Mapping[str, Iterable[Any]], start: Mapping[str, Any], button: str = ""
    ) -> None:
        self._draw = draw
        self._start = dict(start)
        self._adjusting = False  # true while the code, and not the user, moves a control
        self._following = [name for name, values in options.items() if values is DIVISORS_OF_K]
        if self._following and "K" not in options and "K" not in start:
            raise ValueError(f"{self._following[0]} follows K: give options for K, or its value in start")
        self.controls: dict[str, Any] = {name: self._control(name, values) for name, values in options.items()}
        self._follow_K(start)
        # An Image and not an Output: nothing is captured, so nothing can hang a batch run or hide an error.
        self.image = widgets.Image(layout={"max_width": "100%", "align_self": "flex-start"})
        self.message = widgets.HTML()
        self.button = widgets.Button(description=button) if button else None
        self.widget = self._layout()
        self._listen()

    @property
    def values(self) -> dict[str, Any]:
        """The chosen option of each control, as `draw` gets them."""
        return {name: control.value for name, control in self.controls.items()}

    def redraw(self) -> None:
        """Draw at the controls' values. A ValueError, such as a size past a limit, becomes the sentence."""
        picture = b""
        self._say("Working…" if self.button else "")
        try:
            picture, sentence = self._render()
            self._say(sentence)
        except ValueError as refusal:
            self._say(str(refusal))
        except BaseException as error:
            self._say(f"Error in the drawing function: {error!r}")
            raise
        finally:
            self._picture(picture)

    def _control(self, name: str, options: Iterable[Any]) -> Any:
        if name in self._following:
            return make_control(name, [1], 0)  # until `_follow_K` gives it the divisors
        choices = listed(name, options)
        index = closest_index(choices, self._start[name]) if name in self._start else 0
        return make_control(name, choices, index)

    def _layout(self) -> widgets.VBox:
        row = list(self.controls.values())
        if self.button:
            row.append(self.button)
        return widgets.VBox([widgets.HBox(row, layout={"flex_flow": "row wrap"}), self.message, self.image])

    def _listen(self) -> None:
        for control in self.controls.values():
            control.observe(self._moved, "value")
        if self.button:
            self.button.on_click(lambda _: self.redraw())

    def _render(self) -> tuple[bytes, str]:
        """Call `draw`, and return its picture and its warnings, or no picture and its sentence."""
        with scratch_figures(), warnings.catch_warnings(record=True) as caught, redirect_stderr(_Progress(self._say)):
            warnings.simplefilter("always", UserWarning)
            # What pyparsing deprecates in an older matplotlib counts as a UserWarning too, and is of no use here.
            warnings.filterwarnings("ignore", category=DeprecationWarning, module="matplotlib|pyparsing")
            drawn = self._draw(**self.values)
            if isinstance(drawn, str):
                return b"", drawn
            picture = to_png(drawn)
            plt.close(drawn)  # even one made before `draw`, or the notebook would show it a second time
        each_once = dict.fromkeys(str(warning.message) for warning in caught)
        return picture, " ".join(each_once)

    def _moved(self, _: Any = None) -> None:
        if self._adjusting:
            return
        self._follow_K(self.values)
        if self.button:
            self._picture(b"")  # it would show other values than the controls do
            self._say(f"Press “{self.button.description}” to draw these values.")
        else:
            self.redraw()

    def _follow_K(self, wanted: Mapping[str, Any]) -> None:
        """Offer the divisors of K on each control that follows it, and choose the closest to `wanted`."""
        self._adjusting = True
        try:
            for name in self._following:
                control = self.controls[name]
                choices = divisors((self._start | self.values)["K"])
                if list(control.options) != choices:
                    control.options = choices
                control.index = closest_index(choices, wanted.get(name))
        finally:
            self._adjusting = False

    def _picture(self, png: bytes) -> None:
        self.image.value = png
        self.image.layout.display = "block" if png else "none"

    def _say(self, sentence: str) -> None:
        self.message.value = html.escape(sentence)


class _Progress(io.StringIO):
    """Shows the latest line of a progress bar."""

    def __init__(self, say: Callable[[str], None]) -> None:
        super().__init__()
        self.say = say

    def write(self, text: str) -> int:
        if text.strip():
            self.say(text.strip())
        return len(text)


def explore(
    draw: Draw,
    options: Mapping[str, Iterable[Any]],
    *,
    start: Mapping[str, Any] | None = None,
    interactive: bool = True,
    button: str = "",
) -> Explorer:
    """Show a control for each name in `options`, and the figure that `draw(**values)` returns.

    Numbers get a slider, and other values a menu. An option may be anything, and reaches `draw` unchanged.
    `DIVISORS_OF_K` as options follows K. Each control starts at its value in `start`, or else at the closest number,
    or else at its first option. `draw` may return a sentence, or raise ValueError, in place of a figure.
    With a `button` label, drawing waits for the button and shows progress. Without `interactive`, no widget is
    shown, but a `draw` that needs no button still runs once, so that a batch run meets its errors.
    """
    explorer = Explorer(draw, options, start or {}, button)
    explorer._moved()
    if interactive:
        display(explorer.widget)
    else:
        print(f"Controls for {', '.join(options)} appear here in JupyterLab, with interactive = True.")
    return explorer
