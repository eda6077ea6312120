"""The learned receiver, `decoder="mmse"`, for any setting: one rule for our points and for every rival."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from ..mac.inputs import Rows
from ..mac.link import Receiver
from ..mac.redraw import redrawn
from ..mac.seeds import stream
from ..receivers.learned import Learner, Redraw, Samples
from ..receivers.nearest import COINCIDENT, NearestReceiver
from ..sampling.functions import Function
from .setting import Setting

MAX_POSTERIOR_USES = 512
FEW_ROWS, REDRAWN_ROWS = 10_000, 60_000  # a table with fewer than the first is redrawn to the second
TIE_DITHER = 0.3 * COINCIDENT  # too small to carry a sum to another point
NO_NOISE = 0.01 * COINCIDENT  # a σ below this breaks no tie

ReadyMade: TypeAlias = Sequence[Callable[[], Function | None]]


def learned_receivers(
    setting: Setting, sigmas: np.ndarray, ready_made: Callable[[float], ReadyMade], preferred: Function | None = None
) -> Iterator[Receiver]:
    """For each σ, what `Learner.best` picks on the samples of the prior."""
    conditions, (sums, targets) = setting.conditions, setting.samples()
    for sigma in sigmas:
        rng = stream(conditions.seed, "held out")
        learner = Learner(sums, targets, sigma, conditions.channel.noise, rng, _redraw(setting), conditions.effort)
        best = learner.best(ready_made(sigma), preferred)
        yield Receiver(best, sigma, learned_post=True, dither=dither(best, sigma))


def _redraw(setting: Setting) -> Redraw | None:
    prior = setting.conditions.prior
    if not isinstance(prior, Rows) or len(prior) >= min(FEW_ROWS, setting.room):
        return None
    return partial(_redrawn_samples, setting, prior)


def _redrawn_samples(setting: Setting, prior: Rows, known: np.ndarray) -> Samples:
    count = setting.affordable(round(setting.conditions.effort * REDRAWN_ROWS))
    batches = redrawn(prior.part(known), count, stream(prior.seed, "redraw"))
    return setting.uplink.samples(batches, count, setting.draws("redraw"))


def dither(decode: Function, sigma: float) -> float:
    """Without noise, a sum can lie exactly between two points of the paper's receiver."""
    return TIE_DITHER if isinstance(decode, NearestReceiver) and sigma < NO_NOISE else 0.0
