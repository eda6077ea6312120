"""`Scenario`: a call's shared arguments as the link's blocks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..channels.model import ChannelModel
from ..mac.encoders import Codebook, Encoder, warn_outside_span
from ..mac.inputs import Model, Source, probe
from ..mac.task import Task
from .samples import Samples, draw_samples
from .splits import HOW_TO_SPLIT, MIN_TRAINING_ROWS


@dataclass(frozen=True, eq=False)
class Scenario:
    """What to compute (`task`), of which readings (`inputs`), through which `channel`, and at which SNRs.

    `sigmas` are the noise levels σ at those SNRs, for symbols of energy 1. `given_prior` is the argument `prior`, if
    there was one. If the inputs are `scored`, nothing may learn from their rows. An `effort` below 1 shortens the
    training of receivers.
    """

    task: Task
    inputs: Source
    given_prior: Source | None
    channel: ChannelModel
    snrs_db: np.ndarray
    sigmas: np.ndarray
    scored: bool
    effort: float = 1.0
    min_prior_rows: int = MIN_TRAINING_ROWS

    @cached_property
    def prior(self) -> Source:
        """The readings to learn from. Only schemes that learn ask for them, so only those can meet these errors."""
        name = "prior"
        prior = self.given_prior
        if prior is None:
            name = "inputs"
            prior = self.inputs
        if isinstance(prior, Model):
            return replace(prior, purpose="prior")
        if self.given_prior is None and self.scored:
            raise ValueError(f"prior=None leaves nothing to learn from but the rows that are scored: {HOW_TO_SPLIT}")
        if len(prior) < self.min_prior_rows:
            raise ValueError(f"{name} has {len(prior)} rows to learn from: give {MIN_TRAINING_ROWS} or more")
        return prior

    def check_span(self, encoders: list[Encoder]) -> None:
        """Warn if the inputs or the prior leave a span that matters to these `encoders`."""
        span = self.task.problem.span
        has_own_span = any(isinstance(each, Codebook) and each.quantiser.span != span for each in encoders)
        for name, source in {"inputs": self.inputs, "prior": self.given_prior}.items():
            if source is not None and (has_own_span or not source.uniform):
                warn_outside_span(name, probe(source), self.task, encoders, self.channel.power)

    def training_samples(self, encoder: Encoder, wanted: int, sigmas: np.ndarray) -> Iterator[tuple[float, Samples]]:
        """Yield each σ with samples of the prior, which are drawn only once if the gains do not depend on σ."""
        for index, sigma in enumerate(sigmas):
            if index == 0 or self.channel.depends_on_sigma:
                channel = self.channel.start("prior", sigma, encoder.inverts_channel, training=True)
                samples = draw_samples(self.prior, wanted, encoder, channel)
            yield sigma, samples

    def trained_on(self, training: Source, effort: float) -> Self:
        """Return the same scenario with a part of its prior, however small, as the whole prior."""
        return replace(self, given_prior=training, effort=effort, min_prior_rows=1)
