"""What a design run knows so far: its best constellation, its bound, and the time that it has left."""

import math
import time
from collections.abc import Callable

import numpy as np

from ..progress import progress_bar

TOLERANCE = 1e-3  # a ratio this close to the bound ends the search
TINY = 1e-300  # stands for zero in a divisor


class OutOfTime(Exception):
    """Unwinds the search when `time_limit` ends it."""


class Search:
    """The best `points` so far, their `ratio` over all pairs, and a `bound` on every ratio."""

    def __init__(self, to_margin: Callable[[float], float], deadline: float = math.inf) -> None:
        self.to_margin, self.deadline = to_margin, deadline
        self.points = np.zeros((0, 0))
        self.ratio = -1.0
        self.bound, self.bound_kind = math.inf, "partial"
        self.bar = progress_bar("design", None, "rounds")

    def keep(self, points: np.ndarray, ratio: float) -> None:
        """Remember `points` if their ratio, checked on all pairs, is the best so far."""
        if ratio > self.ratio:
            self.points, self.ratio = points.copy(), ratio  # the caller goes on polishing its own in place

    @property
    def at_bound(self) -> bool:
        return self.ratio >= (1 - TOLERANCE) * self.bound

    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def tick(self) -> None:
        """Show that the work goes on."""
        self.bar.update(0)

    def step(self, rounds: int = 0) -> None:
        """Count finished rounds. Raises `OutOfTime` past the deadline, once there are points to return."""
        if rounds:
            margin = f"margin {self.to_margin(self.ratio):.4g}, " if self.points.size else ""
            self.bar.set_postfix_str(f"{margin}bound {self.to_margin(self.bound):.4g}", refresh=False)
        self.bar.update(rounds)
        if self.points.size and self.seconds_left() <= 0:
            raise OutOfTime


def normalised(points: np.ndarray) -> np.ndarray:
    """Centred, which costs no distance, and at ‖x‖ = 1. Takes `(..., q, dimensions)`."""
    points = points - points.mean(axis=-2, keepdims=True)
    return points / np.maximum(np.linalg.norm(points, axis=(-2, -1), keepdims=True), TINY)
