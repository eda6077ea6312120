"""A channel that a user defines, and the check of what a user's function returns."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..checks import numeric_array
from ..mac.encoders import Encoder
from ..mac.link import Channel, Gains
from ..mac.noise import Noise

ChannelFunction: TypeAlias = Callable[[np.ndarray, float, np.random.Generator], ArrayLike]


class CustomChannel(Channel):
    """A user's `function` in place of the gains, the sum and the noise. Its output already includes the noise."""

    def __init__(self, function: ChannelFunction, sigma: float, noise: Noise, seed: int, purpose: str) -> None:
        super().__init__(noise, seed, purpose)
        self.function = function
        self.sigma = sigma
        self.is_ideal = False

    def draw_gains(self, readings: np.ndarray, K: int, uses: int) -> Gains:
        return Gains(nodes=None, noise=np.zeros((len(readings), 1)))

    def superpose(self, encoder: Encoder, readings: np.ndarray, gains: np.ndarray | None) -> np.ndarray:
        rows = len(readings)
        readings = np.broadcast_to(readings, (rows, encoder.K))
        sent = encoder.scale * encoder(readings)
        shape = (rows, encoder.channel_uses)
        if not encoder.channel_uses:
            return np.zeros(shape, complex)
        received = self.function(sent, self.sigma, self.rng)
        return checked_output("channel(sent, sigma, rng)", received, shape)


def checked_output(name: str, value: Any, shape: tuple[int, ...], may_broadcast: bool = False) -> np.ndarray:
    """Return a complex copy of what a user's function gave, after checking its shape and that it is finite."""
    array = numeric_array(f"the output of {name}", value, complex).copy()
    if may_broadcast:
        fits = _can_broadcast(array.shape, shape)
        wanted = "broadcast to (rows, K, channel_uses)"
    else:
        fits = array.shape == shape
        wanted = "be (rows, channel_uses)"
    if not fits:
        raise ValueError(f"{name} gave shape {array.shape}, which must {wanted} = {shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} gave NaN or infinite values: it must give finite numbers")
    return array


def _can_broadcast(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    trailing_axes = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(length in (1, wanted) for length, wanted in trailing_axes)
