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
from ..mac.link import Heard, Receiver, Uplink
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
        at_once = 1 if self.uplink.channel.follows_noise else self.receivers_at_once
        while group := list(islice(receivers, at_once)):
            parts.append(scoring.columns(self.uplink, scoring.scores(self.uplink, group, advance)))
        return joined(parts)

    @property
    def room(self) -> int:
        """How many rows of sums fit in memory."""
        return MAX_SAMPLE_NUMBERS // max(self.uplink.encoder.channel_uses, 1)

    def samples(self, sigma: float | None, most: int | None = None) -> tuple[Heard, np.ndarray]:
        """What is heard of the prior at this `sigma`, or with None if nothing faded; and its targets."""
        prior = self.conditions.prior.thinned(self.room)
        wanted = self.affordable(most or round(self.conditions.effort * MOST_SAMPLES))
        draws = None if sigma is None else self.draws("prior", sigma)
        return self.uplink.samples(prior.batches(wanted), prior.count(wanted), draws)

    def samples_at(self, sigmas: np.ndarray, most: int | None = None) -> Iterator[tuple[float, Heard, np.ndarray]]:
        """Each σ with its `samples`, which are drawn once if they do not depend on it."""
        samples = None
        for sigma in sigmas:
            if samples is None or self.uplink.channel.follows_noise:
                samples = self.samples(sigma, most)
            yield sigma, *samples

    def affordable(self, rows: int) -> int:
        """`rows`, or as many rows of the prior as there are time and memory for."""
        return min(rows, max(SAMPLED_READINGS // self.conditions.prior.width, LEAST_SAMPLES), self.room)

    def draws(self, purpose: str, sigma: float) -> Draws:
        """A run of the channel to learn from."""
        return Draws(self.uplink.channel, self.conditions.seed, purpose, sigma, learning=True)

    def coverage(self) -> Coverage | None:
        """The sums that the prior holds, if that matters. Fading says nothing of the readings, so it is left out."""
        return Coverage(self.samples(None)[0].sums) if self.trusts_prior else None

    def warn_if_inputs_differ(self, subject: str) -> None:
        """Warn if the inputs have sums that the prior has not."""
        inputs, prior = self.conditions.inputs, self.conditions.given_prior
        same_model = isinstance(inputs, Model) and isinstance(prior, Model) and inputs.kind == prior.kind
        if prior is not None and not same_model and (coverage := self.coverage()):
            inputs, wanted = inputs.thinned(self.room), min(LEAST_SAMPLES, self.room)
            heard, _ = self.uplink.samples(inputs.batches(wanted), inputs.count(wanted), None)
            warn_of_outside(coverage, heard.sums, subject)


def warn_of_outside(coverage: Coverage, sums: np.ndarray, subject: str = "the receiver") -> None:
    if outside := coverage.count_outside(sums):
        warn(
            f"{outside:,} of {len(sums):,} rows lie outside what {subject} learned from, so their estimates may be "
            "far off: teach it on readings like these"
        )
