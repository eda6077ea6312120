"""`Transceiver`: what the link needs of a scheme."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..mac.encoders import Encoder
from ..mac.link import Receiver
from ..scenario.scenario import Scenario


class Transceiver(NamedTuple):
    """A scheme at one setting, ready to run: an encoder, and a way to make its receivers.

    `make_receivers(scenario, encoder, sigmas, rows)` gets the encoder after power scaling. It yields a receiver for
    each noise level, each of which will decode so many `rows`, or 0 if that is unknown. `name` fills the column
    "setting". If the receivers are posterior means (`is_mmse`), they are large and may need training.
    """

    name: str
    encoder: Encoder
    make_receivers: Callable[[Scenario, Any, np.ndarray, int], Iterator[Receiver]]
    is_mmse: bool = False
