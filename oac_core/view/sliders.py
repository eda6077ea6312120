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

from ..checks import positive_number
from ..sampling.problem import divisors
from .controls import closest_index, listed, make_control
from .showing import scratch_figures, to_png

DIVISORS_OF_K = "the divisors of K"  # stands for options that change with K
FULL_SEARCH = "Full search"
QUICK_MARK = f"Quick design. Press “{FULL_SEARCH}” for the best points that we can find."
MAX_REMEMBERED = 500  # pictures: about 50 MB
Draw = Callable[..., Figure | str]


class Explorer:
    """The controls, the picture and the sentence under it. See `explore`."""

    def __init__(
        self,
        draw: Draw,
        options: Mapping[str, Iterable[Any]],
        start: Mapping[str, Any],
        button: str = "",
        time_limit: float | None = None,
    ) -> None:
        if button and time_limit is not None:
            raise ValueError(f"button={button!r} makes the picture wait, and time_limit draws it at once: give one")
        self._draw = draw
        self._time_limit = None if time_limit is None else positive_number("time_limit", time_limit)
        self._seen: dict[tuple[int, ...], tuple[bytes, str]] = {}  # picture and sentence, by the controls' places
        self._shown = ""  # the values behind the picture, in words
        self._start = dict(start)
        self._adjusting = False  # true while the code, and not the user, moves a control
        self._following = [name for name, values in options.items() if values is DIVISORS_OF_K]
        if self._following and "K" not in options and "K" not in start:
            raise ValueError(f"{self._following[0]} follows K: give options for K, or its value in start")
        self.controls: dict[str, Any] = {name: self._control(name, values) for name, values in options.items()}
        self._follow_K(start)
        # An Image and not an Output: nothing is captured, so nothing can hang a batch run or hide an error.
        self.image = widgets.Image(layout={"max_width": "100%", "align_self": "flex-start", "display": "none"})
        self.message = widgets.HTML(layout={"min_height": "2em"})  # or the picture would jump with each sentence
        label = FULL_SEARCH if self._time_limit else button
        self.button = widgets.Button(description=label) if label else None
        self.widget = self._layout()
        self._listen()

    @property
    def values(self) -> dict[str, Any]:
        """The chosen option of each control, as `draw` gets them."""
        return {name: control.value for name, control in self.controls.items()}

    def redraw(self) -> None:
        """Draw at the controls' values, without a time limit. The old picture stays until the new one is ready."""
        self._say("Working…" if self.button else "")
        self._show(quick=False)

    def _show(self, quick: bool) -> None:
        """A ValueError, such as a size past a limit, becomes the sentence."""
        picture = b""
        try:
            picture, sentence = self._render(quick)
        except ValueError as refusal:
            sentence = str(refusal)
        except KeyboardInterrupt:
            self._say(f"Interrupted. {self._shown}")
            raise
        except BaseException as error:
            self._present(b"", f"Error in the drawing function: {error!r}")
            raise
        if picture and quick:
            sentence = f"{QUICK_MARK} {sentence}".strip()
        self._present(picture, sentence)
        if picture and self._time_limit:  # any other `draw` may count on being called again
            self._seen[self._places()] = picture, sentence
            if len(self._seen) > MAX_REMEMBERED:
                del self._seen[next(iter(self._seen))]

    def _places(self) -> tuple[int, ...]:
        return tuple(control.index for control in self.controls.values())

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

    def _render(self, quick: bool) -> tuple[bytes, str]:
        """Call `draw`, and return its picture and its warnings, or no picture and its sentence."""
        limit = {"time_limit": self._time_limit if quick else None} if self._time_limit else {}
        with scratch_figures(), warnings.catch_warnings(record=True) as caught, redirect_stderr(_Progress(self._say)):
            warnings.simplefilter("always", UserWarning)
            # What pyparsing deprecates in an older matplotlib counts as a UserWarning too, and is of no use here.
            warnings.filterwarnings("ignore", category=DeprecationWarning, module="matplotlib|pyparsing")
            drawn = self._draw(**self.values, **limit)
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
        seen = self._seen.get(self._places())
        if self._time_limit and seen:
            self._present(*seen)
        elif self._time_limit:
            self._say("Designing…")
            self._show(quick=True)
        elif self.button:
            self._say(f"Press “{self.button.description}” to draw these values. {self._shown}".strip())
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

    def _present(self, png: bytes, sentence: str) -> None:
        self.image.value = png
        self.image.layout.display = "block" if png else "none"
        values = ", ".join(f"{name}={control.label}" for name, control in self.controls.items())
        self._shown = f"The picture is still that of {values}." if png else ""
        self._say(sentence)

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
    draw_first: bool = False,
    time_limit: float | None = None,
) -> Explorer:
    """Show a control for each name in `options`, and the figure that `draw(**values)` returns.

    Numbers get a slider, and other values a menu. An option may be anything, and reaches `draw` unchanged.
    `DIVISORS_OF_K` as options follows K. Each control starts at its value in `start`, or else at the closest number,
    or else at its first option. `draw` may return a sentence, or raise ValueError, in place of a figure.

    For slow work there are two ways, and both show progress over the old picture:

    - With `time_limit`, `draw` gets that argument too, to pass on to `design`. Its picture is marked as quick, and
      remembered. A button draws it again with `time_limit=None`.
    - With a `button` label, drawing waits for the button; with `draw_first`, all but the first picture.

    Without `interactive`, no widget is shown, but a `draw` that needs no button still runs once, so that a batch run
    meets its errors.
    """
    explorer = Explorer(draw, options, start or {}, button, time_limit)
    explorer._moved()
    if interactive:
        display(explorer.widget)
        if button and draw_first:
            explorer.redraw()
    else:
        print(f"Controls for {', '.join(options)} appear here in JupyterLab, with interactive = True.")
    return explorer
