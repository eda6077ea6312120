"""A constellation as a scheme, with the paper's receiver or the posterior mean."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ..checks import Points, warn
from ..mac.chances import known_chances
from ..mac.conditions import Conditions
from ..mac.encoding import Codebook
from ..mac.link import Receiver, Uplink
from ..receivers.exact import ExactReceiver, ExactTable
from ..receivers.nearest import NearestReceiver
from ..receivers.stored import StoredReceiver
from ..sampling.functions import Function
from ..sampling.problem import Problem
from ..sampling.pyramid import Pyramid
from .learning import MAX_POSTERIOR_USES, dither, learned_receivers
from .setting import Setting

QUICK_TABLE, MAX_EXACT_TERMS = 20_000, 5e10  # past that many sums, a call may take this many terms: a few minutes


@dataclass(frozen=True, eq=False)
class Digital:
    """A constellation as a scheme, with its own q = len(points), sampling order and receiver.

    `p=None` keeps the problem's.
    """

    points: Points
    p: int | None = None
    decoder: str = "nearest"


class Constellation(Setting):
    """Sends the point of each reading's level in `problem`. `points` are `(q, channel_uses)`, and kept as sent."""

    def __init__(self, conditions: Conditions, trials: int, *, problem: Problem, points: np.ndarray) -> None:
        self.conditions, self.problem = conditions, problem
        self.uplink = Uplink.under(conditions, Codebook(problem, points), trials)
        if not self.uplink.amplitude:
            raise ValueError("points are zero at every level that inputs reaches, so nothing is sent")
        self.points = points * self.uplink.scale

    def nearest_receiver(self, problem: Problem, largest_sigma: float) -> NearestReceiver:
        """The paper's receiver on the Ω_p of `problem`, whose outputs `post` can take."""
        nearest = NearestReceiver(problem, self.points, largest_sigma)
        nearest.values = self.conditions.task.kept_defined(nearest.values, nearest.values)
        return nearest


class WithNearest(Constellation):
    """With `decoder="nearest"`: the paper's receiver on Ω_p."""

    @property
    def name(self) -> str:
        return f"q={self.problem.q}, p={self.problem.p}, nearest"

    def receivers(self, sigmas: np.ndarray, rows: int) -> Iterator[Receiver]:
        nearest = self.nearest_receiver(self.problem, sigmas.max())
        return (Receiver(nearest, sigma, dither=dither(nearest, sigma)) for sigma in sigmas)


class WithPosterior(Constellation):
    """With `decoder="mmse"`: E[post(g) | sum + noise], exact where the prior's histograms can be listed.

    A receiver that the points come with is `known`, for the scale at which they are given, and has to be beaten.
    """

    receivers_at_once = 1  # each is large
    trusts_prior = True  # until `receivers` finds that it can list every histogram

    def __init__(
        self,
        conditions: Conditions,
        trials: int,
        *,
        problem: Problem,
        points: np.ndarray,
        known: StoredReceiver | None = None,
    ) -> None:
        if points.shape[1] > MAX_POSTERIOR_USES:
            raise ValueError(
                f"{points.shape[1]:,} channel uses are past the limit of {MAX_POSTERIOR_USES} for decoder='mmse': "
                "use fewer, or the scheme 'tbma'"
            )
        super().__init__(conditions, trials, problem=problem, points=points)
        self.noise, self.known = conditions.channel.noise, known and known.scaled(self.uplink.scale)

    @property
    def name(self) -> str:
        return f"q={self.problem.q}, mmse"

    def receivers(self, sigmas: np.ndarray, rows: int) -> Iterator[Receiver]:
        exact = self._exact_table()
        if exact and self._is_affordable(exact, rows * len(sigmas)):
            self.trusts_prior = not exact.lists_all
            return (Receiver(ExactReceiver(exact, sigma), sigma, learned_post=True) for sigma in sigmas)
        fallbacks = self._fallbacks()
        return learned_receivers(self, sigmas, lambda sigma: fallbacks, self.known)

    def _exact_table(self) -> ExactTable | None:
        """None under fading, which moves the sums off any table."""
        if self.conditions.channel.fading:
            return None
        listed = known_chances(self.conditions.prior, 2 * self.points.shape[1])
        if listed is None:
            return None
        pyramid, log_chances = listed
        try:
            values = self.conditions.task.finished(pyramid.values(self.problem))
        except ValueError:  # undefined on some histogram: samples fail too, unless it is too rare to matter
            return None
        return ExactTable(pyramid, self.points, log_chances, values, self.noise)

    def _is_affordable(self, exact: ExactTable, rows: int) -> bool:
        if len(exact.table) <= QUICK_TABLE or exact.terms_per_sum * rows <= MAX_EXACT_TERMS:
            return True
        warn(
            f"the exact posterior mean over {len(exact.table):,} sums would take too long, so one is learned from "
            f"samples, and its MSE may be higher. It is exact up to {MAX_EXACT_TERMS // exact.terms_per_sum:,.0f} "
            "trials, counted over all SNRs"
        )
        return False

    def _fallbacks(self) -> list[Callable[[], Function | None]]:
        """Each builds the paper's receiver on Ω_1 or Ω_p when first called, and keeps it for the other SNRs."""
        problems = [self.problem.replace(p=p) for p in sorted({1, self.problem.p})]
        listable = [problem for problem in problems if Pyramid.fits(problem, 2 * self.points.shape[1])]
        return [cache(partial(self._fallback, problem)) for problem in listable]

    def _fallback(self, problem: Problem) -> Function | None:
        """The paper's receiver knows sums that no sample held."""
        try:
            nearest = self.nearest_receiver(problem, largest_sigma=0)
            nearest.values = self.conditions.task.finished(nearest.values)
        except ValueError:  # the function or post is undefined somewhere on Ω_p
            return None
        return nearest
