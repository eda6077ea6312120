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
from .style import to_png

DIVISORS_OF_K = "the divisors of K"
Draw = Callable[..., Figure | str]


class Explorer:
    """The controls, the picture and the sentence under it. See `explore`."""

    def __init__(
        self, draw: Draw, options: Mapping[str, Iterable[Any]], start: Mapping[str, Any], button: str = ""
    ) -> None:
        self._draw, self._adjusting, self._start = draw, False, dict(start)
        self._following = [name for name, values in options.items() if values is DIVISORS_OF_K]
        if self._following and "K" not in options and "K" not in start:
            raise ValueError(f"{self._following[0]} follows K: give options for K, or its value in start")
        self.controls: dict[str, Any] = {}
        for name, values in options.items():
            choices = [1] if name in self._following else list(values)
            kind = widgets.Dropdown if isinstance(choices[0], str) else widgets.SelectionSlider
            extra = {} if kind is widgets.Dropdown else {"continuous_update": False}
            self.controls[name] = kind(
                options=choices, value=_closest(choices, start.get(name)), description=name, **extra
            )
        self._follow_K(start)
        # An Image and not an Output: nothing is captured, so nothing can hang a batch run or hide an error.
        self.image, self.message = (
            widgets.Image(layout={"max_width": "100%", "align_self": "flex-start"}),
            widgets.HTML(),
        )
        self.button = widgets.Button(description=button) if button else None
        for control in self.controls.values():
            control.observe(self._moved, "value")
        if self.button:
            self.button.on_click(lambda _: self.redraw())
        row = [*self.controls.values(), *filter(None, [self.button])]
        self.widget = widgets.VBox([widgets.HBox(row, layout={"flex_flow": "row wrap"}), self.message, self.image])

    @property
    def values(self) -> dict[str, Any]:
        return {name: control.value for name, control in self.controls.items()}

    def redraw(self) -> None:
        """Draw at the controls' values. A ValueError, such as a size past a limit, becomes the sentence."""
        already_open, picture = set(plt.get_fignums()), b""
        self._say("Working…" if self.button else "")
        try:
            with warnings.catch_warnings(record=True) as caught, redirect_stderr(_Progress(self._say)):
                warnings.simplefilter("always", UserWarning)
                drawn = self._draw(**self.values)
                picture = b"" if isinstance(drawn, str) else to_png(drawn)
            self._say(drawn if isinstance(drawn, str) else " ".join(dict.fromkeys(str(w.message) for w in caught)))
        except ValueError as refusal:
            self._say(str(refusal))
        except BaseException as error:
            self._say(f"Error in the drawing function: {error!r}")
            raise
        finally:
            self._picture(picture)
            for number in set(plt.get_fignums()) - already_open:
                plt.close(number)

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
        self._adjusting = True
        for name in self._following:
            choices = divisors((self._start | self.values)["K"])
            if list(self.controls[name].options) != choices:
                self.controls[name].options = choices
            self.controls[name].value = _closest(choices, wanted.get(name))
        self._adjusting = False

    def _picture(self, png: bytes) -> None:
        self.image.value, self.image.layout.display = png, "block" if png else "none"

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

    Numbers get a slider and text a menu. `DIVISORS_OF_K` as options follows K. Each control starts at the option
    closest to its value in `start`. `draw` may return a sentence, or raise ValueError, in place of a figure.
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


def _closest(choices: list[Any], wanted: Any) -> Any:
    if wanted is None or isinstance(wanted, str) or wanted in choices:
        return wanted if wanted in choices else choices[0]
    return min(choices, key=lambda choice: abs(choice - wanted))
