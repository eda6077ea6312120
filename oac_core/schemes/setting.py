"""One setting of a scheme, ready to run: what every call needs of a constellation and of a rival alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from ..checks import warn
from ..mac.channel import Draws
from ..mac.conditions import Conditions
from ..mac.inputs import Model
from ..mac.link import Receiver, Uplink
from ..mac.scoring import Columns, Scoring, joined
from ..receivers.coverage import Coverage

LEAST_SAMPLES, MOST_SAMPLES = 20_000, 400_000  # rows drawn for a receiver to learn from
SAMPLED_READINGS = 50_000_000  # between those two, as many rows as take about a second
MAX_SAMPLE_NUMBERS = 10_000_000  # rows × channel uses: 160 MB


class Setting(ABC):
    """An `uplink` under some `conditions`, and the receivers that suit it."""

    conditions: Conditions
    uplink: Uplink
    receivers_at_once = 64  # they share the work of sending; each adds a little memory
    trusts_prior = False  # whether its estimates hold only for readings like those of the prior

    @property
    @abstractmethod
    def name(self) -> str:
        """What the column `setting` shows."""

    @abstractmethod
    def receivers(self, sigmas: np.ndarray, rows: int) -> Iterator[Receiver]:
        """One for each noise level. Each will decode this many `rows`, or 0 if that is unknown."""

    def errors(self, scoring: Scoring, snrs: np.ndarray, advance: Callable[[int], Any]) -> Columns:
        """`Scoring.columns`, with a value for each SNR."""
        receivers, parts = self.receivers(self.uplink.channel.sigma(snrs), scoring.total), []
        while group := list(islice(receivers, self.receivers_at_once)):
            parts.append(scoring.columns(self.uplink, scoring.scores(self.uplink, group, advance)))
        return joined(parts)

    @property
    def room(self) -> int:
        """How many rows of sums fit in memory."""
        return MAX_SAMPLE_NUMBERS // max(self.uplink.encoder.channel_uses, 1)

    def samples(self, *, faded: bool = True, most: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The noise-free sums `(rows, channel_uses)` of the prior, and their targets."""
        prior = self.conditions.prior.thinned(self.room)
        wanted = self.affordable(most or round(self.conditions.effort * MOST_SAMPLES))
        return self.uplink.samples(prior.batches(wanted), prior.count(wanted), self.draws("prior") if faded else None)

    def affordable(self, rows: int) -> int:
        """`rows`, or as many rows of the prior as there are time and memory for."""
        return min(rows, max(SAMPLED_READINGS // self.conditions.prior.width, LEAST_SAMPLES), self.room)

    def draws(self, purpose: str) -> Draws:
        return Draws(self.uplink.channel, self.conditions.seed, purpose)

    def coverage(self) -> Coverage | None:
        """The sums that the prior holds, if that matters. Fading says nothing of the readings, so it is left out."""
        return Coverage(self.samples(faded=False)[0]) if self.trusts_prior else None

    def warn_if_inputs_differ(self, subject: str) -> None:
        """Warn if the inputs have sums that the prior has not."""
        inputs, prior = self.conditions.inputs, self.conditions.given_prior
        same_model = isinstance(inputs, Model) and isinstance(prior, Model) and inputs.kind == prior.kind
        if prior is not None and not same_model and (coverage := self.coverage()):
            inputs, wanted = inputs.thinned(self.room), min(LEAST_SAMPLES, self.room)
            sums, _ = self.uplink.samples(inputs.batches(wanted), inputs.count(wanted), None)
            warn_of_outside(coverage, sums, subject)


def warn_of_outside(coverage: Coverage, sums: np.ndarray, subject: str = "the receiver") -> None:
    if outside := coverage.count_outside(sums):
        warn(
            f"{outside:,} of {len(sums):,} rows lie outside what {subject} learned from, so their estimates may be "
            "far off: teach it on readings like these"
        )
