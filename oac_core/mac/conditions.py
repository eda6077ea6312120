"""What `simulate`, `compare`, `Aggregator` and `tune` share, checked once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import one_of, warn, whole_number
from ..receivers.noise import NOISES
from ..sampling.functions import Function
from ..sampling.problem import Problem
from .channel import Channel, checked_snrs
from .fading import AnyFading, checked_fading, has_infinite_mean
from .inputs import Inputs, Model, Rows, Source, checked_source
from .leaks import MIN_LEARNING_ROWS, SPLIT, without_leaks
from .power import POWERS
from .task import Pre, Task

MAX_NODES = 50_000_000  # one row of readings is then 400 MB


@dataclass(frozen=True, eq=False)
class Conditions:
    """What to compute, of which readings, through which channel.

    `inputs` set the energy. If they are `scored`, nothing may learn from their rows. `given_prior` is the
    argument `prior`, if there was one. Tuning, which splits a table itself, lowers `least_prior_rows`.
    An `effort` below 1 shortens the learning of receivers.
    """

    task: Task
    inputs: Source
    given_prior: Source | None
    channel: Channel
    seed: int
    scored: bool
    least_prior_rows: int = MIN_LEARNING_ROWS
    effort: float = 1.0

    @classmethod
    def checked(
        cls,
        problem: Problem,
        *,
        inputs: Inputs,
        prior: Inputs | None,
        noise: str,
        fading: AnyFading,
        pre: Pre,
        post: Function | None,
        seed: int,
        power: str = "mean",
        scored: bool = True,
    ) -> "Conditions":
        task, seed = Task(problem, pre, post), whole_number("seed", seed, 0)
        K = whole_number("K", problem.K, most=MAX_NODES)
        noise, power = one_of("noise", noise, NOISES), one_of("power", power, POWERS)
        channel = Channel(K, NOISES[noise], checked_fading(fading, K), power)
        source = checked_source("inputs", inputs, task, seed)
        given_prior = None if prior is None else checked_source("prior", prior, task, seed)
        if scored and isinstance(source, Rows) and isinstance(given_prior, Rows):
            given_prior = without_leaks(given_prior, source)
        return cls(task, source, given_prior, channel, seed, scored)

    @property
    def problem(self) -> Problem:
        return self.task.problem

    @cached_property
    def prior(self) -> Source:
        """What schemes and receivers learn from. Only those that learn ask for it, and can meet its errors."""
        prior = self.inputs if self.given_prior is None else self.given_prior
        if isinstance(prior, Model):
            return replace(prior, purpose="prior")
        if prior is self.inputs and self.scored:
            raise ValueError(f"prior=None leaves nothing to learn from but the rows that are scored: {SPLIT}")
        if len(prior) < self.least_prior_rows:
            name = "inputs" if prior is self.inputs else "prior"
            raise ValueError(f"{name} has {len(prior)} rows to learn from: give {MIN_LEARNING_ROWS} or more")
        return prior

    def checked_snrs(self, snr_db: Any, *, single: bool = False) -> np.ndarray:
        """`snr_db` as an array `(n,)`, with a warning if this channel has no finite mean error there."""
        snrs, fading = checked_snrs(snr_db, single=single), self.channel.fading
        if any(has_infinite_mean(fading, sigma) for sigma in self.channel.sigma(snrs)):
            warn(
                "inversion on one antenna has no finite mean error: a deep fade multiplies the noise by 1/|h|², whose "
                "mean is infinite. A receiver whose output grows with the noise gets mse=inf; a bounded one has a "
                "finite MSE. Use control='optimal' at a finite SNR, or more antennas"
            )
        return snrs

    def __str__(self) -> str:
        parts = [str(self.inputs), f"{self.channel.noise.name} noise", str(self.channel.fading or "no fading")]
        parts += ["peak power"] if self.channel.power == "peak" else []
        extras = {"a prior": self.given_prior, "pre": self.task.pre, "post": self.task.post}
        return ", ".join(parts + [f"with {name}" for name, value in extras.items() if value is not None])
