"""The two kinds of result: a constellation of greatest margin, and one of least error."""

from dataclasses import Field, dataclass, fields
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks import numeric_array
from ..sampling.problem import Problem
from . import storage

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class OverlapWarning(UserWarning):
    """Two histograms with different values arrive at the same point."""


@dataclass(frozen=True, eq=False)
class Result:
    problem: Problem
    points: np.ndarray

    def __post_init__(self) -> None:
        self.points.flags.writeable = False  # or the reported figures could go stale

    @property
    def channel_uses(self) -> int:
        return self.points.size // len(self.points)

    def save(self, path: str | PathLike[str]) -> None:
        """Write JSON that `load_design` opens. The file is replaced whole or not at all."""
        details = {field.name: getattr(self, field.name) for field in _details(type(self))}
        storage.write(path, type(self).__name__, self.problem, self.points, details)

    def plot(self) -> "Figure":
        """The transmitted points, and the received points coloured by value, in a new pyplot figure."""
        from ..view.results import plot_result

        return plot_result(self)

    def _repr_png_(self) -> bytes:
        from ..view.results import result_png

        return result_png(self)


@dataclass(frozen=True, eq=False, repr=False)
class Design(Result):
    """A constellation with ‖x‖ = 1, its true `margin` over all pairs, and a `bound` on every margin.

    `bound_kind` is "sdp" where the bound is the relaxation's optimum to 0.1%, "partial" where the relaxation
    stopped short of that, and "trajectory" where it comes from the trajectory constraints. All three hold.
    `stopped` is "bound_reached", "search_finished", "time_limit" or "solver_failed".
    `overlap` is None, or two histograms with different values that arrive at one point.
    """

    margin: float
    bound: float
    bound_kind: str
    stopped: str
    overlap: tuple[tuple[int, ...], tuple[int, ...]] | None
    constraints: str
    exponent: float
    seed: int

    def __repr__(self) -> str:
        return (
            f"Design({self.problem}, margin={self.margin:.4g}, bound={self.bound:.4g}, "
            f"bound_kind={self.bound_kind!r}, stopped={self.stopped!r})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Tuned(Result):
    """A constellation tuned for `decoder="mmse"` at `snr_db`, at unit mean energy under its inputs.

    `mse` and `start_mse` are its error and that of the best starting constellation, on rows that had no part in the
    descent or in the choice. `stderr` is the standard error of `mse`, or None for a file that holds none.
    `conditions` says in words which inputs and channel it was tuned for.
    """

    snr_db: float
    mse: float
    start_mse: float
    conditions: str
    seed: int
    stderr: float | None = None

    def __repr__(self) -> str:
        return f"Tuned({self.problem}, snr_db={self.snr_db:g}, mse={self.mse:.3g}, start_mse={self.start_mse:.3g})"


def _details(kind: type[Result]) -> tuple[Field, ...]:
    """The fields after `problem` and `points`."""
    return fields(kind)[len(fields(Result)) :]


def restore(problem: Problem, points: np.ndarray, content: dict[str, Any]) -> Design | Tuned:
    """The result that a file's `content` describes."""
    kinds: dict[str, type[Design] | type[Tuned]] = {"Design": Design, "Tuned": Tuned}
    kind, content = kinds[content["kind"]], {"stderr": None} | content
    details = {field.name: storage.typed(field.name, content[field.name], field.type) for field in _details(kind)}
    if kind is Design and (abs(np.linalg.norm(points) - 1) > 1e-9 or not 0 <= details["margin"] <= details["bound"]):
        raise ValueError("its points must have norm 1, and its margin must lie between 0 and its bound")
    if details.get("overlap") is not None:
        pair = numeric_array("overlap", details["overlap"]).reshape(2, problem.q)
        details["overlap"] = tuple(tuple(int(count) for count in histogram) for histogram in pair)
    if details.get("stderr") is not None:
        details["stderr"] = storage.typed("stderr", details["stderr"], float)
    return kind(problem, points, **details)
