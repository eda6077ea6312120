"""The learned receiver, `decoder="mmse"`, for any setting: one rule for our points and for every rival."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from ..mac.inputs import Rows
from ..mac.link import Heard, Receiver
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
    conditions, noise = setting.conditions, setting.conditions.channel.noise
    for sigma, heard, targets in setting.samples_at(sigmas):
        rng, common = stream(conditions.seed, "held out"), sigma * heard.noise_scales.min()
        evened = partial(Heard.evened, sigma=sigma, common=common, noise=noise, rng=stream(conditions.seed, "evened"))
        redraw = _redraw(setting, sigma, evened)
        learner = Learner(evened(heard), targets, common, noise, rng, redraw, conditions.effort)
        best = learner.best(ready_made(sigma), preferred)
        yield Receiver(best, sigma, learned_post=True, dither=dither(best, sigma))


def _redraw(setting: Setting, sigma: float, evened: Callable[[Heard], np.ndarray]) -> Redraw | None:
    prior = setting.conditions.prior
    if not isinstance(prior, Rows) or len(prior) >= min(FEW_ROWS, setting.room):
        return None

    def samples(known: np.ndarray) -> Samples:
        count = setting.affordable(round(setting.conditions.effort * REDRAWN_ROWS))
        batches = redrawn(prior.part(known), count, stream(prior.seed, "redraw"))
        heard, targets = setting.uplink.samples(batches, count, setting.draws("redraw", sigma))
        return evened(heard), targets

    return samples


def dither(decode: Function, sigma: float) -> float:
    """Without noise, a sum can lie exactly between two points of the paper's receiver."""
    return TIE_DITHER if isinstance(decode, NearestReceiver) and sigma < NO_NOISE else 0.0
