"""A receiver learned from samples: several estimates of the posterior mean compete on held-out rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..sampling.functions import Function
from .geometry import Frame, Noise, as_real
from .kernel import MAX_WEIGHED, KernelMean, Trend, merged_table
from .network import STEPS, NetworkMean
from .posterior import Table

HELD_OUT_ROWS = 20_000  # they judge an MSE to about 1%
FOLDS = 4  # with fewer rows than that, each quarter is held out in turn
LEAST_QUESTIONS = 1000  # few held-out rows are each heard several times, with new noise
WIDENING = 1.6  # from one kernel width to the next
FINEST_SHARE = 1 / 600  # of the sums' extent: kernels between the noise's width and this are seldom best
PATIENCE = 2  # widths that must fail to improve before the search ends
LEAST_NETWORK_ROWS = 1000  # a network learns fewer by heart
CONVERGED = 1.05  # held-out error over the error on the kernel's own samples, between which the true least lies
WELL_MEASURED = 0.1  # a relative standard error
FIRST_LOOK_ROWS = 500  # enough to see that a ready-made receiver, which can be slow, is far worse
CLEARLY = 2  # standard errors
FAR_BETTER = 4  # a factor that needs no such proof; a handful of rare errors gives 2 by chance

Samples: TypeAlias = tuple[np.ndarray, np.ndarray]  # sums and their targets
Redraw: TypeAlias = Callable[[np.ndarray], Samples]  # from the indices of some rows to many samples like them


@dataclass(frozen=True)
class Fold:
    """Rows `known` are learned from. Each row of `held` is heard as `received`, `(repeats, held, channel_uses)`."""

    known: np.ndarray
    held: np.ndarray
    received: np.ndarray


@dataclass(frozen=True)
class Candidate:
    """A receiver, and its squared error on each held-out row, in the order of the folds."""

    receiver: Function
    errors: np.ndarray


@dataclass(frozen=True)
class InFrame:
    """A receiver that is `mean`, or one `column` of it, in the coordinates of `frame`."""

    frame: Frame
    mean: Function
    column: int | None = None

    def __call__(self, received: np.ndarray) -> np.ndarray:
        estimates = self.mean(self.frame(received))
        return estimates if self.column is None else estimates[:, self.column]


class Learner:
    """Learns E[target | sum + noise] at one σ, from complex noise-free `sums` `(n, channel_uses)` and `targets`.

    Where those are few, `redraw` makes more. `effort` scales a network's training.
    """

    def __init__(
        self,
        sums: np.ndarray,
        targets: np.ndarray,
        sigma: float,
        noise: Noise,
        rng: np.random.Generator,
        redraw: Redraw | None = None,
        effort: float = 1.0,
    ) -> None:
        self.targets, self.sigma, self.noise, self.rng = targets, sigma, noise, rng
        self.redraw, self.steps = redraw, round(effort * STEPS)
        self.frame, self.channel_uses = Frame.around(sums, noise), sums.shape[1]
        self.points = self.frame(sums)
        self.width = Table.of_samples(self.points, targets).width(sigma)
        self.unit = np.abs(targets).max() or 1.0  # or a long product's squared errors would underflow
        self.folds = self._folds(sums)

    @property
    def planar(self) -> bool:
        return self.points.shape[1] == 2

    @property
    def suits_kernel(self) -> bool:
        table = Table.of_samples(self.points, self.targets[:, None])
        return self.planar or len(merged_table(table, self.width)) <= MAX_WEIGHED

    def best(self, ready_made: Sequence[Callable[[], Function | None]], preferred: Function | None = None) -> Function:
        """The kernel mean if it has converged; else the best of it, a network, and the `ready_made` receivers.

        Those may be slow to build, so each comes as a function that builds it, or gives None if it cannot.
        A `preferred` receiver is kept unless the winner is clearly better.
        """
        best = self._best(ready_made)
        return (self._against_ready_made(best, preferred) if preferred else best).receiver

    def _best(self, ready_made: Sequence[Callable[[], Function | None]]) -> Candidate:
        candidates = [self.kernel()] if self.suits_kernel else []
        if self.planar and self.redraw:
            candidates.append(self.kernel(redrawn=True))
        elif candidates and ((self.planar and not ready_made) or self._has_converged(candidates[0])):
            return candidates[0]
        elif not self.planar and (self.redraw or len(self.targets) >= LEAST_NETWORK_ROWS):
            candidates.append(self.network())
        shared = min(len(candidate.errors) for candidate in candidates)
        best = min(candidates, key=lambda candidate: candidate.errors[:shared].mean())
        for build in ready_made:
            if receiver := build():
                best = self._against_ready_made(best, receiver)
        return best

    def kernel(self, redrawn: bool = False) -> Candidate:
        """The kernel mean at its best width, from the noise's own upward, with or without the trend."""
        lessons = [self._samples(fold.known, redrawn) for fold in self.folds]
        extent, finest = np.ptp(self.points, axis=0).max(), max(FINEST_SHARE, 1 / len(lessons[0][1]))
        width, widths, errors = self.width, [], []
        while True:
            widths.append(width)
            by_fold = zip(lessons, self.folds, strict=True)
            errors.append(np.vstack([self._errors(self._kernel(known, width), fold) for known, fold in by_fold]))
            best, column = divmod(int(np.argmin([by_row.mean(axis=0) for by_row in errors])), 2)
            if len(widths) > PATIENCE and (len(widths) - best > PATIENCE or width > extent):
                break
            width = max(WIDENING * width, extent * finest)
        samples = self._samples(np.arange(len(self.targets)), redrawn)
        return Candidate(self._kernel(samples, widths[best], column), errors[best][:, column])

    def network(self) -> Candidate:
        """A network, which is judged on the first fold alone because it is slow to train."""
        fold = self.folds[0]
        receiver = self._network(fold.known)
        errors = self._errors(receiver, fold)[:, 0]
        # Of few rows, none can be spared.
        return Candidate(self._network(np.arange(len(self.targets))) if self.redraw else receiver, errors)

    def _network(self, known: np.ndarray) -> InFrame:
        points, targets = self._samples(known, redrawn=True)
        mean = NetworkMean.fitted(points, targets, self.width, self._noise_in_frame, self.rng, self.steps)
        return InFrame(self.frame, mean)

    def _kernel(self, samples: Samples, width: float, column: int | None = None) -> InFrame:
        trend = Trend.fitted(*samples, self.width)
        return InFrame(self.frame, KernelMean.of_samples(*samples, trend, width, self.noise), column)

    def _samples(self, known: np.ndarray, redrawn: bool) -> Samples:
        """What to learn from the rows `known`, in the frame."""
        if not (redrawn and self.redraw):
            return self.points[known], self.targets[known]
        sums, targets = self.redraw(known)
        return self.frame(sums), targets

    def _has_converged(self, kernel: Candidate) -> bool:
        """Whether no receiver can do much better. A kernel that has seen the held-out rows beats the true mean."""
        error, stderr = kernel.errors.mean(), kernel.errors.std() / np.sqrt(len(kernel.errors))
        if stderr >= WELL_MEASURED * error:
            return False
        knows_all = self._kernel((self.points, self.targets), self.width)
        seen = [self._errors(knows_all, fold)[:, 0] for fold in self.folds]
        return bool(error < CONVERGED * np.concatenate(seen).mean())

    def _against_ready_made(self, learned: Candidate, receiver: Function) -> Candidate:
        """A ready-made receiver does not depend on these samples, so it wins unless `learned` is clearly better."""
        first = self.folds[0]
        glimpse = Fold(first.known, first.held[:FIRST_LOOK_ROWS], first.received[:, :FIRST_LOOK_ROWS])
        if _is_significant(self._errors(receiver, glimpse)[:, 0] - learned.errors[: len(glimpse.held)], 2 * CLEARLY):
            return learned
        errors = np.concatenate([self._errors(receiver, fold)[:, 0] for fold in self.folds])[: len(learned.errors)]
        if _is_significant(errors - learned.errors, CLEARLY) or errors.mean() > FAR_BETTER * learned.errors.mean():
            return learned
        return Candidate(receiver, errors)

    def _folds(self, sums: np.ndarray) -> list[Fold]:
        rows = np.arange(len(sums))
        stride = max(FOLDS, len(rows) // HELD_OUT_ROWS)
        folds = []
        for start in range(min(FOLDS, len(rows)) if len(rows) < HELD_OUT_ROWS else 1):
            held = rows[start::stride]
            noise = self._draw_noise(1 + LEAST_QUESTIONS // len(held), len(held))
            folds.append(Fold(np.delete(rows, held), held, sums[held] + noise))
        return folds

    def _errors(self, receiver: Function, fold: Fold) -> np.ndarray:
        """The mean squared error on each held-out row, `(held, estimates)`."""
        estimates = receiver(fold.received.reshape(-1, self.channel_uses)).reshape(*fold.received.shape[:2], -1)
        return (((estimates - self.targets[fold.held, None]) / self.unit) ** 2).mean(axis=0)

    def _draw_noise(self, *shape: int) -> np.ndarray:
        return self.sigma * self.noise.draw((*shape, self.channel_uses), self.rng, self.rng)

    def _noise_in_frame(self, rows: int) -> np.ndarray:
        return as_real(self._draw_noise(rows)) @ self.frame.axes


def _is_significant(gains: np.ndarray, standard_errors: float) -> bool:
    return bool(gains.mean() > standard_errors * gains.std() / np.sqrt(len(gains)))
