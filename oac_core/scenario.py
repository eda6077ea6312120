"""The arguments that `simulate`, `compare`, `Aggregator` and `tune` share: their documentation, and their checks.

A `Scenario` holds them as the link's blocks: what to compute, of which readings, and through which channel.
"""

import re
import reprlib
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import length_hint
from typing import Any, Self, TypeVar

import numpy as np

from .checks import numeric_array, one_of, warn, whole_number
from .extensions.channels.fading import Fading, FadingGains, Rayleigh, checked_fading, has_infinite_noise_gain
from .extensions.channels.impairments import (
    AnyImpairments,
    ChannelFunction,
    CustomChannel,
    ImpairedChannel,
    Impairments,
    has_phase_reference,
)
from .extensions.training import HOW_TO_SPLIT, MIN_TRAINING_ROWS, Samples, draw_samples, remove_leakage
from .mac.encoders import POWER_CONSTRAINTS, Encoder, warn_outside_span
from .mac.inputs import Dataset, Model, Source, Task, column_names, make_source, probe
from .mac.link import Channel
from .mac.noise import NOISES, Noise
from .sampling.problem import Problem, check_problem

MAX_NODES = 50_000_000  # One row of readings is then 400 MB.
MIN_SNR_DB, MAX_SNRS = -300, 10_000

SHARED_PARAMETERS = {
    "inputs": """\
inputs : str, Correlated, callable or array_like of shape (rows, K)
    The readings. "independent" draws each node's reading uniformly from the span or the levels, and "consensus" draws
    one such reading for all nodes. A `Correlated` lies between the two. Your own model is a function
    ``draw(rng, rows)`` that returns an array of shape (rows, K). An array or a DataFrame holds your own rows.
    DataFrames are matched by their column names, and a masked value is a gap, like NaN.""",
    "prior": """\
prior : str, Correlated, callable or array_like of shape (rows, K), optional
    The readings that receivers and schemes learn from, in the same forms as `inputs`. The default is the model of
    `inputs`. Nothing is scored on rows that it learned from, so split an array, as in
    ``prior=rows[::2], inputs=rows[1::2]``.""",
    "trials": """\
trials : int
    The number of transmissions at each SNR. Every row of an array is sent equally often: once, or as often as it takes
    to reach this number.""",
    "seed": """\
seed : int
    The seed of all random draws. On one machine, the same seed gives the same result.""",
    "noise": """\
noise : {"gaussian", "laplace", "cauchy"}
    The distribution of the circularly symmetric noise z. Gaussian and Laplace noise have the variance σ², half of it
    on each axis. Cauchy noise has no variance, so its median magnitude is set to that of Gaussian noise.""",
    "fading": """\
fading : Fading, Rayleigh or "rayleigh", optional
    The fading of each node's signal, and the power control that counters it. By default there is none.""",
    "impairments": """\
impairments : Impairments or callable, optional
    The nodes' phase, gain and timing errors, which multiply whatever `fading` leaves. Your own model is a function
    ``draw(rng, shape)`` that returns complex gains which broadcast to shape = (rows, K, channel_uses).""",
    "channel": """\
channel : callable, optional
    Your own function ``channel(sent, sigma, rng)``, from the power-scaled symbols of shape (rows, K, channel_uses) to
    what is received, of shape (rows, channel_uses). `sigma` is the noise level σ of the SNR. It replaces the gains, the
    sum and the noise, so it excludes `fading`, `impairments` and `noise`. Learned receivers are trained through it.""",
    "pre": """\
pre : callable or list of K callables, optional
    A function that the nodes apply to their readings before they encode them: one for rows of shape (rows, K), or one
    for each node. A weighted sum is ``pre=lambda s: weights * s``.
post : callable, optional
    A function that the receiver applies to its result. The true value is then post(g(pre(readings))). An estimate that
    noise has moved out of the domain of `post` is clipped to the values that the function takes.""",
    "metrics": """\
metrics : list of str
    Further columns. "nmse" is the MSE over the variance of the true value, so guessing gives 1. "bias" is the mean of
    the estimate minus the true value. "error_rate", for a problem with `levels`, is the fraction of estimates that are
    wrong after rounding to the nearest possible value. "peak_energy" is the largest energy that any reading makes a
    node send, before it inverts any fading.""",
    "power": """\
power : {"mean", "peak"}
    Which of a node's energies, summed over its channel uses, is scaled to 1: the mean under `inputs`, or the largest
    that any reading gives.""",
}
Documented = TypeVar("Documented")


def with_shared_parameters(documented: Documented) -> Documented:
    """Replace each line such as `{inputs}` in a docstring by that entry of `SHARED_PARAMETERS`."""
    documented.__doc__ = re.sub(
        r"(?m)^( *)\{(\w+)\}$",
        lambda line: textwrap.indent(SHARED_PARAMETERS[line[2]], line[1]),
        documented.__doc__ or "",
    )
    return documented


@dataclass(frozen=True)
class ChannelModel:
    """The distributions of the noise and of K nodes' gains, or a user's `custom` channel; and the `power` rule."""

    K: int
    noise: Noise
    fading: Fading | Rayleigh | None
    power: str
    seed: int
    impairments: AnyImpairments = None
    custom: ChannelFunction | None = None
    cache: dict | None = field(default_factory=dict, compare=False)

    def start(self, purpose: str, sigma: float, inverted: bool = True, *, training: bool = False) -> Channel:
        """Return a new sequence of realisations, for nodes that invert their channels or do not."""
        gains = None
        if self.fading:
            gains = FadingGains(
                self.fading, self.K, float(sigma), self.power, inverted, self.seed, purpose, training, self.cache
            )
        if self.custom:
            return CustomChannel(self.custom, float(sigma), self.noise, self.seed, purpose)
        if self.impairments:
            return ImpairedChannel(self.impairments, self.K, self.noise, self.seed, purpose, gains)
        return Channel(self.noise, self.seed, purpose, gains)

    @property
    def depends_on_sigma(self) -> bool:
        """Whether the sums depend on σ, as they do under power control. Each SNR then needs its own `start`."""
        return isinstance(self.fading, Fading) or self.custom is not None

    @property
    def is_ideal(self) -> bool:
        """Whether the symbols simply add up, as in the paper."""
        return not (self.fading or self.impairments or self.custom)

    def is_coherent(self, uses: int = 1) -> bool:
        """Return whether the nodes have a phase reference, on so many channel uses."""
        return has_phase_reference(self.impairments, self.K, uses)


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
        prior = self.inputs if self.given_prior is None else self.given_prior
        if isinstance(prior, Model):
            return replace(prior, purpose="prior")
        if self.given_prior is None and self.scored:
            raise ValueError(f"prior=None leaves nothing to learn from but the rows that are scored: {HOW_TO_SPLIT}")
        if len(prior) < self.min_prior_rows:
            name = "inputs" if self.given_prior is None else "prior"
            raise ValueError(f"{name} has {len(prior)} rows to learn from: give {MIN_TRAINING_ROWS} or more")
        return prior

    def check_span(self, encoders: list[Encoder]) -> None:
        """Warn if the inputs or the prior leave the problem's span, in a way that matters to these `encoders`."""
        for name, source in {"inputs": self.inputs, "prior": self.given_prior}.items():
            if source is not None and not source.uniform:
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

    def __str__(self) -> str:
        parts = [str(self.inputs), f"{self.channel.noise.name} noise", str(self.channel.fading or "no fading")]
        parts += ["peak power"] if self.channel.power == "peak" else []
        if errors := self.channel.impairments:
            name = getattr(errors, "__name__", "a function")
            parts.append(f"impairments drawn by {name}" if callable(errors) else str(errors))
        extras = {"a prior": self.given_prior, "pre": self.task.pre, "post": self.task.post}
        return ", ".join(parts + [f"with {name}" for name, value in extras.items() if value is not None])


def make_scenario(
    problem: Problem,
    snr_db: Any,
    inputs: Any,
    prior: Any,
    seed: Any,
    noise: Any,
    fading: Any,
    pre: Any,
    post: Any,
    power: Any,
    impairments: Any,
    channel: Any = None,
    *,
    scored: bool = True,
    single_snr: bool = False,
) -> Scenario:
    """Check the shared arguments, and turn them into blocks."""
    check_problem(problem)
    K, seed = whole_number("K", problem.K, most=MAX_NODES), whole_number("seed", seed, 0)
    is_one_per_node = isinstance(pre, Sequence) and len(pre) == K and all(map(callable, pre))
    if not (pre is None or callable(pre) or is_one_per_node):
        raise TypeError(
            f"pre={reprlib.repr(pre)} must be one function of rows (..., {K}), or a list of K={K} functions"
        )
    for name, value in {"post": post, "channel": channel}.items():
        if not (value is None or callable(value)):
            raise TypeError(f"{name}={reprlib.repr(value)} must be a function, or None")
    if isinstance(impairments, type) or not (isinstance(impairments, Impairments | None) or callable(impairments)):
        raise TypeError(f"impairments={reprlib.repr(impairments)} must be an Impairments(...) or a draw(rng, shape)")
    if channel and (fading or impairments or noise != "gaussian"):
        raise ValueError("channel replaces the gains, the sum and the noise: leave out fading, impairments and noise")
    task = Task(problem, pre, post, column_names(inputs) or column_names(prior))

    noise, power = NOISES[one_of("noise", noise, NOISES)], one_of("power", power, POWER_CONSTRAINTS)
    fading = None if fading is None else checked_fading(fading, K)
    snrs_db = _checked_snrs(snr_db, single_snr)
    sigmas = np.sqrt(10 ** (-snrs_db / 10))
    if fading and any(has_infinite_noise_gain(fading, sigma) for sigma in sigmas):
        warn(
            "inversion on one antenna has no finite mean error: a deep fade multiplies the noise by 1/|h|², whose "
            "mean is infinite. A receiver whose output grows with the noise gets mse=inf; a bounded one has a "
            "finite MSE. Use control='optimal' at a finite SNR, or more antennas"
        )

    inputs = make_source("inputs", inputs, task, seed)
    prior = None if prior is None else make_source("prior", prior, task, seed)
    if scored and isinstance(inputs, Dataset) and isinstance(prior, Dataset):
        prior = remove_leakage(prior, inputs)
    if impairments and impairments == Impairments():  # Without errors the exact receivers still apply.
        impairments = None
    model = ChannelModel(K, noise, fading, power, seed, impairments, channel)
    return Scenario(task, inputs, prior, model, snrs_db, sigmas, scored)


def _checked_snrs(snr_db: Any, single: bool) -> np.ndarray:
    if (count := length_hint(snr_db)) > MAX_SNRS:  # This comes first, since a long range would not fit in memory.
        raise ValueError(f"snr_db has {count:,} values, past the limit of {MAX_SNRS:,} SNRs: use fewer")
    snrs = np.atleast_1d(numeric_array("snr_db", snr_db))
    if snrs.ndim != 1 or not len(snrs) or not (snrs >= MIN_SNR_DB).all() or (single and len(snrs) > 1):
        wanted = "one number" if single else "a number or a list of numbers"
        raise ValueError(
            f"snr_db={reprlib.repr(snr_db)} must be {wanted}, from {MIN_SNR_DB} to inf (no noise), and not NaN"
        )
    return snrs
