"""What `design` returns."""

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from ..sampling.problem import Problem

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
        from ..storage import save_design

        save_design(self, path)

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
