"""The `Design` that a search returns, and the state that holds its best result while it is still running."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from ..progress import progress_bar
from ..sampling.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TOLERANCE = 1e-3  # the search ends when its ratio is within this fraction of the bound


class OverlapWarning(UserWarning):
    """Warns of a destructive overlap: two histograms with different values arrive at the same point.

    No receiver can tell such histograms apart, even without noise. `Design.overlap` holds the two histograms.

    Examples
    --------
    >>> import warnings
    >>> import oac_core as oac
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", oac.OverlapWarning)
    ...     found = oac.design(oac.Problem("max", q=3, K=2), constraints="trajectory")
    >>> sorted(found.overlap)
    [(0, 2, 0), (1, 0, 1)]
    """


@dataclass(frozen=True, eq=False)
class Result:
    """What `Design` and `Tuned` share: a constellation, and the problem that it was made for."""

    problem: Problem
    points: np.ndarray

    def __post_init__(self) -> None:
        self.points.flags.writeable = False  # the reported margin or error would not hold for changed points

    @property
    def channel_uses(self) -> int:
        """The number of complex symbols that a node sends for one reading."""
        return self.points.size // len(self.points)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result to a JSON file that `load_design` can open.

        The file is replaced atomically, so a failed write leaves an existing file as it was.

        Parameters
        ----------
        path : str or path-like
            The file to write. A leading ``~`` is the home folder.

        Examples
        --------
        >>> import tempfile
        >>> import oac_core as oac
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     oac.design(oac.Problem("max", q=3, K=2)).save(f"{folder}/max.json")
        ...     oac.load_design(f"{folder}/max.json").points.shape
        (3,)
        """
        from ..storage import save_design

        save_design(self, path)

    def plot(self) -> Figure:
        """Plot the transmitted points, and the received points coloured by the function's value.

        Returns
        -------
        matplotlib.figure.Figure
            A new pyplot figure.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import oac_core as oac
        >>> figure = oac.design(oac.Problem("max", q=3, K=2)).plot()
        >>> plt.close(figure)
        """
        from ..view.results import plot_result

        return plot_result(self)

    def _repr_png_(self) -> bytes:
        from ..view.results import result_png

        return result_png(self)


@dataclass(frozen=True, eq=False, repr=False)
class Design(Result):
    """A constellation that `design` found, with its exact margin and an upper bound on every margin.

    Attributes
    ----------
    problem : Problem
        The problem that the points were designed for.
    points : ndarray of complex, of shape (q,) or (q, channel_uses)
        The symbol of each level, scaled to ‖x‖ = 1. The array is read-only.
    margin : float
        The margin λ of `points` over all pairs of histograms, in the inverse square of the function's unit.
    bound : float
        An upper bound on the margin of every constellation, on any number of channel uses.
    bound_kind : {"sdp", "partial", "trajectory"}
        Whether the bound is the optimum of the relaxation to 0.1%, comes from a relaxation that stopped early, or
        comes from the trajectory constraints. All three are valid bounds.
    stopped : {"bound_reached", "search_finished", "time_limit", "solver_failed"}
        The reason why the search ended.
    overlap : pair of tuples of int, or None
        Two histograms with different values that arrive at the same point, if there are any.
    constraints : {"all", "trajectory"}
        The constraints that were designed for.
    exponent : float
        The power of the distance in the margin.
    seed : int
        The seed of the search.

    Examples
    --------
    >>> import oac_core as oac
    >>> found = oac.design(oac.Problem("sum", q=4, K=10))
    >>> found.points.shape, round(found.margin, 1), found.bound_kind, found.overlap
    ((4,), 3.2, 'sdp', None)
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


class OutOfTime(Exception):
    """Raised inside the search when `time_limit` has passed, and caught by `design`."""


class SearchState:
    """The best `points` found so far, their `ratio` over all pairs, and the best upper `bound` on any ratio.

    It also holds the deadline and the progress bar, on which `to_margin` shows ratios in the user's units.
    """

    def __init__(self, to_margin: Callable[[float], float], deadline: float = math.inf) -> None:
        self.to_margin = to_margin
        self.deadline = deadline
        self.points = np.zeros((0, 0))
        self.ratio = -1.0  # any constellation beats this, even one with an overlap
        self.bound = math.inf
        self.bound_kind = "partial"
        self.bar = progress_bar("design", None, "rounds")

    def keep_if_better(self, points: np.ndarray, ratio: float) -> None:
        """Keep a copy of `points` if their `ratio`, which has been checked against all pairs, is the best so far."""
        if ratio > self.ratio:
            self.points = points.copy()
            self.ratio = ratio

    @property
    def at_bound(self) -> bool:
        return self.ratio >= (1 - TOLERANCE) * self.bound

    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def show_progress(self) -> None:
        """Refresh the progress bar, during work that must finish whatever the deadline."""
        self.bar.update(0)

    def checkpoint(self, rounds: int = 0) -> None:
        """Count finished `rounds`, and raise `OutOfTime` if the deadline has passed and there are points to return."""
        if rounds:
            status = f"bound {self.to_margin(self.bound):.4g}"
            if self.points.size:
                status = f"margin {self.to_margin(self.ratio):.4g}, {status}"
            self.bar.set_postfix_str(status, refresh=False)
        self.bar.update(rounds)
        if self.points.size and self.seconds_left() <= 0:
            raise OutOfTime
