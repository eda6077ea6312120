"""`Link`: a scheme as an encoding and a decoding function, and how those become blocks of the link."""

from __future__ import annotations

import copy
import inspect
import reprlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from ...checks import numeric_array, warn
from ...mac.encoders import Codebook, Encoder, FunctionEncoder
from ...mac.link import Receiver
from ...mac.task import Task
from ...sampling.functions import Function
from ...sampling.problem import Problem
from ...scenario.samples import max_samples
from ...scenario.scenario import Scenario
from ..mmse.learned import learned_receivers

CALIBRATION_ROWS = 50_000  # The error in a class's constant then adds less than 0.01% to the MSE.


@dataclass(frozen=True)
class Link:
    """One setting of your own scheme: what a node sends, and how the receiver reads the sum.

    Symbols may have any scale, because every scheme is given the same energy per node. `decode` gets the noisy sum in
    the units of `encode`.

    Parameters
    ----------
    encode : callable
        A function from readings of shape (rows, K), after `pre`, to real or complex symbols of shape (rows, K) or
        (rows, K, channel_uses). An absent node gets a stand-in reading, and its symbol is then replaced by 0.
    decode : callable
        A function from the complex noisy sums, of shape (rows,) or (rows, channel_uses), to estimates of shape (rows,).
        `post` is applied to its output. If it has a parameter `sigma`, that is given the noise level σ, in the same
        units as the sums and before any power control.
    setting : str
        The text for the column `setting` of `compare`.
    calibrate : bool
        If true, `decode` returns a class 0, 1, …, and each class outputs the mean of the true values that it gets on
        the prior.
    inverts_channel : bool
        If false, the nodes neither cancel the phase of any fading nor control their power. The receiver still combines
        its antennas.

    Examples
    --------
    >>> import oac_core as oac
    >>> def centred(problem, rows):
    ...     middle = rows.mean()
    ...     return oac.Link(lambda s: s - middle, lambda y: y.real / problem.K + middle)
    >>> table = oac.compare(oac.Problem("mean", q=16, K=10), 10, [centred])
    >>> f"{table.mse[0]:.0e}"
    '4e-05'
    """

    encode: Function
    decode: Callable[..., np.ndarray]
    setting: str = ""
    calibrate: bool = False
    inverts_channel: bool = True


@dataclass(frozen=True)
class BaselineLink(Link):
    """A link of our own, with what a call needs to know in order to warn about it.

    It `relies_on_prior` if its estimates are clipped to the values of its training rows. It `is_at_edge` if it has the
    last value of a grid of settings that could go on.
    """

    relies_on_prior: bool = False
    is_at_edge: bool = False


Scheme: TypeAlias = Callable[[Problem, np.ndarray], Link | Iterable[Link]]


def links_of(scheme: Scheme | Link | list[Link], problem: Problem, rows: np.ndarray) -> list[Link]:
    """Return the links of `scheme`. If it is a function, it makes them from `rows` of the prior."""
    result = scheme(problem, rows.copy()) if callable(scheme) else scheme
    links = list(result) if isinstance(result, Iterable) else [result]
    if not all(isinstance(link, Link) for link in links):
        raise TypeError(f"a scheme returned {reprlib.repr(result)}: it must return a Link, or a list of them")
    return links


def link_encoder(link: Link, problem: Problem, rows: np.ndarray) -> Encoder:
    """Return the encoder block of a `link` that was made from these `rows`."""
    encoder: Encoder
    if isinstance(link.encode, Codebook):
        encoder = copy.copy(link.encode)  # Several links may share the codebook, so it must not be changed.
    else:
        encoder = FunctionEncoder(link.encode, problem, rows[0])
    encoder.inverts_channel = link.inverts_channel
    return encoder


def link_receivers(
    link: Link, rows: np.ndarray, scenario: Scenario, encoder: Encoder, sigmas: np.ndarray, _: int = 0
) -> Iterator[Receiver]:
    """Yield the link's own receiver for each σ. `rows` are those of the prior from which it was made."""
    relies_on_prior = bool(encoder.channel_uses) and (link.calibrate or getattr(link, "relies_on_prior", False))
    if not link.calibrate:
        typical = None
        if scenario.task.post:
            typical = scenario.task.problem.evaluate(rows)
        for sigma in sigmas:
            decode = partial(_call_decode, link, encoder, sigma)
            estimate = partial(_postprocessed, decode, scenario.task, typical)
            yield Receiver(estimate, sigma, relies_on_prior)
        return
    for sigma, samples in scenario.training_samples(encoder, CALIBRATION_ROWS, sigmas):
        # The rows of a small data set are each received several times, with new noise.
        available = len(samples.targets)
        wanted = min(CALIBRATION_ROWS, max_samples(encoder))
        repeats = max(1, wanted // available)
        samples = samples.take(np.tile(np.arange(available), repeats))
        channel = scenario.channel.start("calibration", sigma)
        received = samples.received(channel, sigma)
        decode = partial(_call_decode, link, encoder, sigma)
        yield Receiver(Calibration(decode, received, samples.targets), sigma, relies_on_prior)


def mmse_link_receivers(
    links: list[Link], rows: np.ndarray, scenario: Scenario, encoder: Encoder, sigmas: np.ndarray, _: int
) -> Iterator[Receiver]:
    """Yield the learned receiver for each σ. The receivers of the `links` that share this encoder compete with it."""

    def own_receivers(sigma: float) -> Iterator[Function]:
        for link in links:
            receivers = link_receivers(link, rows, scenario, encoder, np.array([sigma]))
            yield next(receivers).decode

    return learned_receivers(scenario, encoder, sigmas, own_receivers if links else None)


def _call_decode(link: Link, encoder: Encoder, sigma: float, received: np.ndarray) -> np.ndarray:
    """Call the link's `decode` on sums in the units and the shape of its own `encode`, and check the output."""
    if isinstance(encoder, FunctionEncoder):
        received = received.reshape(len(received), *encoder.use_axis)
    amplitude = 1 / encoder.scale if encoder.scale else 0.0
    keywords = {}
    if _takes_sigma(link.decode):
        keywords["sigma"] = float(sigma * amplitude)
    output = link.decode(received * amplitude, **keywords)
    estimates = numeric_array("the output of decode", output)
    if estimates.shape != (len(received),) or not np.isfinite(estimates).all():
        raise ValueError(f"decode gave shape {estimates.shape}: it must give finite numbers, {(len(received),)}")
    return estimates


def _takes_sigma(decode: Function) -> bool:
    """Return whether `decode` has a parameter `sigma` after the sums, which `functools.partial` has not bound."""
    try:
        later_parameters = list(inspect.signature(decode).parameters)[1:]
    except ValueError:  # Some built-in functions have no signature.
        return False
    return "sigma" in later_parameters and "sigma" not in getattr(decode, "keywords", ())


def _postprocessed(decode: Function, task: Task, typical: np.ndarray | None, received: np.ndarray) -> np.ndarray:
    return task.postprocess(decode(received), typical)


class Calibration:
    """Outputs E[target | class], estimated from the noisy sums `received` and their `targets`."""

    def __init__(self, classify: Function, received: np.ndarray, targets: np.ndarray) -> None:
        self.classify = classify
        self.overall_mean = targets.mean()
        self.classes, labels = np.unique(classify(received), return_inverse=True)
        if (self.classes % 1).any() and len(self.classes) > len(targets) / 2:
            warn("with calibrate=True, decode must give a few classes such as 0 and 1, but it gives real numbers")
        deviations = targets - self.overall_mean
        self.class_means = self.overall_mean + np.bincount(labels, deviations) / np.bincount(labels)

    def __call__(self, received: np.ndarray) -> np.ndarray:
        classes = self.classify(received)
        index = np.searchsorted(self.classes, classes).clip(max=len(self.classes) - 1)
        is_known = self.classes[index] == classes
        return np.where(is_known, self.class_means[index], self.overall_mean)
