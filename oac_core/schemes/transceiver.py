"""`Transceiver`: what the link needs of a scheme."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..channels.model import ChannelModel
from ..mac.encoders import Encoder
from ..mac.link import Receiver
from ..scenario.scenario import Scenario


class Transceiver(NamedTuple):
    """A scheme at one setting, ready to run: an encoder, and a way to make its receivers.

    `make_receivers(scenario, encoder, sigmas, rows)` gets the encoder after power scaling. It yields a receiver for
    each noise level, each of which will decode so many `rows`, or 0 if that is unknown. `name` fills the column
    "setting". If the receivers are posterior means (`is_mmse`), they are large and may need training. A setting
    `is_at_edge` if it has the last value of a grid that could go on. A stored design that was tuned for peak power
    `keeps_peak_limit`, whatever the call's `power` is.
    """

    name: str
    encoder: Encoder
    make_receivers: Callable[[Scenario, Any, np.ndarray, int], Iterator[Receiver]]
    is_mmse: bool = False
    is_at_edge: bool = False
    keeps_peak_limit: bool = False

    def channel_model(self, scenario: Scenario) -> ChannelModel:
        """Return the scenario's channel under the power constraint of these nodes, which limits their inversion."""
        if self.keeps_peak_limit:
            return replace(scenario.channel, power="peak")
        return scenario.channel
