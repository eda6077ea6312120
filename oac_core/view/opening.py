"""A notebook's first line: check its parameters, and set how figures and warnings look."""

import math
import textwrap
import warnings
from typing import Any

from ..sampling.problem import Problem
from . import check
from .style import Figures

# These mean the same in every notebook that has them, so none needs to name them.
SHARED_LIMITS: dict[str, Any] = {"seed": (0, ...), "effort": (0.01, 10), "interactive": bool}
NOTE_WIDTH = 88  # as wide as a notebook's code


def set_up(parameters: dict[str, Any], *, most_histograms: float = math.inf, **limits: Any) -> Figures:
    """Check the values in `parameters`, a notebook's `globals()`, and return its `Figures`.

    papermill may pass any value as text, so each is replaced by what it reads as. A limit is one of:

    - `(2, 64)` or `(2, ...)`: a whole number from 2 to 64, or from 2 up;
    - `(-30.0, 100)`: any number in that range, since the first is a float;
    - `["sum", "max"]`: one of these words;
    - `[(2, 64)]`: a list, with that limit for each item;
    - `bool` or `str`.

    `seed`, `effort`, `interactive`, `figure_dir` and `pdf` are checked unasked. A `p` must divide K, and q and K may
    give `most_histograms` at most. From here on, warnings are printed as notes, which JupyterLab does not paint red.
    """
    shared = {name: limit for name, limit in SHARED_LIMITS.items() if name in parameters}
    for name, limit in (limits | shared | limits).items():
        if name not in parameters:
            raise ValueError(f"{name} has a limit but no value: run the cell that sets the parameters first")
        parameters[name] = _checked(name, parameters[name], limit)
    if {"p", "K"} <= limits.keys():
        Problem("sum", q=2, K=parameters["K"], p=parameters["p"])  # refuses a p that does not divide K
    if most_histograms < math.inf:
        check.histograms(parameters["q"], parameters["K"], most=most_histograms)
    warnings.showwarning = _print_note
    return Figures(parameters.get("figure_dir", ""), parameters.get("pdf", False))


def _checked(name: str, value: Any, limit: Any) -> Any:
    match limit:
        case [str(), *_]:
            return check.choice(name, value, limit)
        case [each]:
            return [_checked(name, item, each) for item in check.items(name, value)]
        case (int() | float() as least, most):
            read: Any = check.whole if isinstance(least, int) else check.number
            return read(name, value, least, math.inf if most is ... else most)
    if limit is bool:
        return check.flag(name, value)
    if limit is str:
        return check.text(name, value)
    raise TypeError(f"{name}={limit!r} is not a limit: give (least, most), a list of words, [(least, most)] or a type")


def _print_note(message: Warning | str, *_: Any, **__: Any) -> None:
    print(textwrap.fill(f"Note: {message}", NOTE_WIDTH))
