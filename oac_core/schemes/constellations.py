"""The transceivers of a constellation, one for each `decoder`."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..checks import Points, constellation, one_of
from ..extensions.mmse.learned import constellation_receivers
from ..extensions.tuning.tuned import Tuned
from ..mac.encoders import Codebook
from ..mac.inputs import Model
from ..mac.link import Receiver
from ..mac.nearest import NearestReceiver
from ..sampling.problem import Problem
from ..sampling.pyramid import Pyramid
from ..scenario.scenario import Scenario
from .stored import stored_transceiver
from .transceiver import Transceiver

DECODERS = ("nearest", "mmse", "stored")


def constellation_transceiver(scenario: Scenario, quantiser: Problem, points: Points, decoder: str) -> Transceiver:
    """Return the transceiver that sends `points` for the levels of `quantiser`, with the receiver named `decoder`."""
    encoder = Codebook(quantiser, constellation(points, quantiser.q))
    if one_of("decoder", decoder, DECODERS) == "nearest":
        return Transceiver(f"q={quantiser.q}, p={quantiser.p}, nearest", encoder, _nearest_receivers)
    if decoder == "stored":
        return stored_transceiver(scenario, points)
    stored = None
    # A tuned receiver may have learned from the rows of a data set, so it is not scored on them.
    if isinstance(points, Tuned) and points.receiver and (isinstance(scenario.inputs, Model) or not scenario.scored):
        stored = points.receiver.scaled(1 / float(np.linalg.norm(points.points)))
    return Transceiver(f"q={quantiser.q}, mmse", encoder, partial(constellation_receivers, stored=stored), is_mmse=True)


def _nearest_receivers(scenario: Scenario, encoder: Codebook, sigmas: np.ndarray, rows: int) -> Iterator[Receiver]:
    try:
        nearest = NearestReceiver(encoder.quantiser, scenario.task, encoder.sent_points, sigmas.max())
    except ValueError as error:
        if Pyramid.fits(encoder.quantiser, 2 * encoder.channel_uses):
            raise
        raise ValueError(f'{error}. That changes the scheme, whereas decoder="mmse" has no such limit') from None
    for sigma in sigmas:
        yield Receiver(partial(nearest, sigma=sigma), sigma)
