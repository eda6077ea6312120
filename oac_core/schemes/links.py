"""Any pair of functions as a scheme: a rival, or a user's own."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from ..checks import numeric_array, warn
from ..mac.conditions import Conditions
from ..mac.encoding import Codebook, Encoder, FunctionEncoder
from ..mac.link import Receiver, Uplink
from ..mac.task import Task
from ..sampling.functions import Function
from ..sampling.problem import Problem
from .learning import learned_receivers
from .setting import MAX_SAMPLE_NUMBERS, Setting

CALIBRATION_ROWS = 50_000  # a class's constant then adds less than 0.01% to the MSE


@dataclass(frozen=True)
class Link:
    """One setting of a scheme, at any scale: every link gets the same energy per node.

    `encode` turns readings `(rows, K)` into symbols `(rows, K)`, or `(rows, K, channel_uses)`.
    `decode` turns their noisy sums, `(rows,)` or `(rows, channel_uses)`, into estimates `(rows,)`.
    With `calibrate`, `decode` gives a class 0, 1, ... instead, and each class outputs its best constant.
    Without `inverts_channel`, nodes do not adapt to the fading, and the receiver only combines its antennas.
    `encode` sees readings after `pre`, and `post` is applied to what `decode` gives.
    """

    encode: Function
    decode: Function
    setting: str = ""
    calibrate: bool = False
    inverts_channel: bool = True


class BoundedLink(Link):
    """A link whose estimates stay within the values that it learned from."""


Scheme: TypeAlias = Callable[[Problem, np.ndarray], Link | Iterable[Link]]


@dataclass(frozen=True)
class Decoder:
    """A link's `decode`, given the sums in the units of its own `encode`, with its output checked."""

    decode: Function
    amplitude: float
    flat: bool

    def __call__(self, received: np.ndarray) -> np.ndarray:
        own = self.amplitude * (received[:, 0] if self.flat else received)
        estimates = numeric_array("the output of decode", self.decode(own))
        if estimates.shape != (len(received),) or not np.isfinite(estimates).all():
            raise ValueError(f"decode gave shape {estimates.shape}: it must give finite numbers, {(len(received),)}")
        return estimates


@dataclass(frozen=True, eq=False)
class DefinedForPost:
    """`decode`, kept to where `post` is defined by the least and the greatest of the `known` values."""

    decode: Function
    task: Task
    known: np.ndarray

    def __call__(self, received: np.ndarray) -> np.ndarray:
        return self.task.kept_defined(self.decode(received), self.known)


class Calibrated:
    """Outputs E[target | class], learned from noisy sums `received` and their `targets`."""

    def __init__(self, classify: Function, received: np.ndarray, targets: np.ndarray) -> None:
        self.classify, self.overall = classify, targets.mean()
        self.classes, labels = np.unique(classify(received), return_inverse=True)
        if (self.classes % 1).any() and len(self.classes) > len(targets) / 2:
            warn("with calibrate=True, decode must give a few classes such as 0 and 1: these real numbers only guess")
        self.constants = self.overall + np.bincount(labels, targets - self.overall) / np.bincount(labels)

    def __call__(self, received: np.ndarray) -> np.ndarray:
        classes = self.classify(received)
        places = np.searchsorted(self.classes, classes).clip(max=len(self.classes) - 1)
        return np.where(self.classes[places] == classes, self.constants[places], self.overall)


def encoder_of(encode: Function, rows: np.ndarray) -> Encoder:
    return encode if isinstance(encode, Codebook) else FunctionEncoder(encode, rows[0])


class LinkSetting(Setting):
    """A `Link` that was made from these `rows` `(n, K)` of the prior. Its `uplink` may be known already."""

    def __init__(
        self, conditions: Conditions, trials: int, *, link: Link, rows: np.ndarray, uplink: Uplink | None = None
    ) -> None:
        self.conditions, self.link, self.rows = conditions, link, rows
        self.uplink = uplink or Uplink.under(conditions, encoder_of(link.encode, rows), trials, link.inverts_channel)
        encoder = self.uplink.encoder
        self.decoder = Decoder(
            link.decode, self.uplink.amplitude, isinstance(encoder, FunctionEncoder) and encoder.flat
        )
        self.trusts_prior = bool(encoder.channel_uses) and (link.calibrate or isinstance(link, BoundedLink))

    @property
    def name(self) -> str:
        return self.link.setting

    def receivers(self, sigmas: np.ndarray, rows: int) -> Iterator[Receiver]:
        if self.link.calibrate:
            return self._calibrated(sigmas)
        decode: Function = self.decoder
        if self.conditions.task.post is not None:
            values = self.conditions.problem.evaluate(self.rows)
            decode = DefinedForPost(decode, self.conditions.task, np.array([values.min(), values.max()]))
        return (Receiver(decode, sigma) for sigma in sigmas)

    def _calibrated(self, sigmas: np.ndarray) -> Iterator[Receiver]:
        noise = None
        for sigma, heard, targets in self.samples_at(sigmas, most=CALIBRATION_ROWS):
            # A user's few rows are each heard several times, with new noise.
            repeats = max(1, min(CALIBRATION_ROWS // len(targets), MAX_SAMPLE_NUMBERS // max(heard.sums.size, 1)))
            sums, noise_scales = (np.tile(part, (repeats, 1)) for part in heard)
            if noise is None:
                noise = self.draws("calibration", sigma).unit_noise(sums.shape)
            calibrated = Calibrated(self.decoder, sums + sigma * noise_scales * noise, np.tile(targets, repeats))
            yield Receiver(calibrated, sigma, learned_post=True)


class LearnedLink(Setting):
    """`encode` with `decoder="mmse"`. The receivers of any `links` that share it compete with the learned one."""

    receivers_at_once = 1  # each is large
    trusts_prior = True

    def __init__(
        self,
        conditions: Conditions,
        trials: int,
        *,
        encode: Function,
        name: str,
        rows: np.ndarray,
        links: Sequence[Link] = (),
    ) -> None:
        self.conditions, self._name = conditions, name
        inverts = all(link.inverts_channel for link in links)
        self.uplink = Uplink.under(conditions, encoder_of(encode, rows), trials, inverts)
        self.own = [LinkSetting(conditions, trials, link=link, rows=rows, uplink=self.uplink) for link in links]

    @property
    def name(self) -> str:
        return f"{self._name}, mmse" if self._name else "mmse"

    def receivers(self, sigmas: np.ndarray, rows: int) -> Iterator[Receiver]:
        return learned_receivers(self, sigmas, lambda sigma: [partial(_estimator, own, sigma) for own in self.own])


def _estimator(setting: LinkSetting, sigma: float) -> Function:
    """The link's own receiver, with `post`."""
    receiver = next(setting.receivers(np.array([sigma]), 0))
    return partial(receiver.estimates, setting.conditions.task)
