"""The transceivers of a constellation, one for each `decoder`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ..checks import Points, constellation, one_of, warn
from ..extensions.mmse.learned import constellation_receivers
from ..extensions.tuning.tuned import Tuned
from ..mac.encoders import Codebook, Encoder
from ..mac.inputs import Model, probe
from ..mac.link import Receiver
from ..mac.nearest import NearestReceiver
from ..mac.power import off_budget_warning, row_energies
from ..sampling.problem import Problem
from ..sampling.pyramid import Pyramid
from ..scenario.scenario import Scenario
from .transceiver import Transceiver

DECODERS = ("nearest", "mmse", "stored")


def constellation_transceiver(scenario: Scenario, quantiser: Problem, points: Points, decoder: str) -> Transceiver:
    """Return the transceiver that sends `points` for the levels of `quantiser`, with the receiver named `decoder`."""
    encoder = Codebook(quantiser, constellation(points, quantiser.q))
    if one_of("decoder", decoder, DECODERS) == "nearest":
        return Transceiver(f"q={quantiser.q}, p={quantiser.p}, nearest", encoder, _nearest_receivers)
    if decoder == "stored":
        return _deployed_transceiver(scenario, points)
    stored = None
    # A tuned receiver may have learned from the rows of a data set, so it is not scored on them.
    if isinstance(points, Tuned) and points.receiver and (isinstance(scenario.inputs, Model) or not scenario.scored):
        stored = points.receiver.scaled(1 / float(np.linalg.norm(points.points)))
    return Transceiver(f"q={quantiser.q}, mmse", encoder, partial(constellation_receivers, stored=stored), is_mmse=True)


def _deployed_transceiver(scenario: Scenario, tuned: Any) -> Transceiver:
    """Return the transceiver of a `Tuned` with its own levels, scale and receiver, for the scenario's K nodes."""
    if not (isinstance(tuned, Tuned) and tuned.receiver):
        raise ValueError("decoder='stored' needs a Tuned that holds its receiver, as one of file format 1 does not")
    task = scenario.task
    receiver = tuned.receiver
    for name, was_used in {"pre": tuned.tuned_for.has_pre, "post": tuned.tuned_for.has_post}.items():
        if was_used != (getattr(task, name) is not None):
            raise ValueError(f"decoder='stored' needs the same {name} as the tuning had ({tuned.conditions})")
    quantiser = tuned.problem.replace(function="sum", K=task.problem.K, p=1)  # Only its levels matter.
    encoder = Codebook(quantiser, tuned.points.reshape(quantiser.q, -1))
    encoder.has_fixed_scale = True
    if tuned.power == "mean":
        warn(off_budget_warning(row_energies(encoder, probe(scenario.inputs)), encoder.level_energies.max()))

    def make_receivers(scenario: Scenario, encoder: Encoder, sigmas: np.ndarray, rows: int) -> Iterator[Receiver]:
        return (Receiver(receiver, sigma) for sigma in sigmas)

    return Transceiver(f"q={quantiser.q}, stored", encoder, make_receivers)


def _nearest_receivers(scenario: Scenario, encoder: Codebook, sigmas: np.ndarray, rows: int) -> Iterator[Receiver]:
    try:
        nearest = NearestReceiver(encoder.quantiser, scenario.task, encoder.sent_points, sigmas.max())
    except ValueError as error:
        if Pyramid.fits(encoder.quantiser, 2 * encoder.channel_uses):
            raise
        raise ValueError(f'{error}. That changes the scheme, whereas decoder="mmse" has no such limit') from None
    for sigma in sigmas:
        yield Receiver(partial(nearest, sigma=sigma), sigma)
