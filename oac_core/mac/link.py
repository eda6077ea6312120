"""The link: the one path that readings take, for every scheme and every call.

    readings → pre → encode → power scaling → per-node gains → sum → noise → receiver → post → estimate

`pre` is applied where the readings are drawn, because the true value depends on it too. The encoder includes the power
scaling, and the receiver includes `post`.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..sampling.functions import Function
from .encoders import Codebook, Encoder
from .inputs import batch_rows, random_stream
from .noise import Noise


class Gains(NamedTuple):
    """The complex gains of the `nodes`, and the factor by which each row's `noise` is scaled, `(rows, 1)`.

    The nodes' gains are `(rows, K, uses)`, `(rows, K, 1)` if they are the same on all uses, or None if all are 1.
    """

    nodes: Any
    noise: np.ndarray


# From a mask (rows, K) of the nodes that send to their gains, of that shape, which are the same on all channel uses.
GainSource: TypeAlias = Callable[[np.ndarray], Gains]


class Receiver(NamedTuple):
    """A receiver for the noise level `sigma`: `decode` maps noisy sums `(rows, channel_uses)` to estimates `(rows,)`.

    A receiver that `relies_on_prior` is valid only for readings like those that it was trained on.
    """

    decode: Function
    sigma: float
    relies_on_prior: bool = False


class Channel:
    """A reproducible sequence of channel realisations: the nodes' gains, and the receiver's noise.

    Without a `gain_source` all gains are 1, as in the paper. Channels of one `seed` and `purpose` give the same
    sequence, and those of different purposes are independent.
    """

    def __init__(self, noise: Noise, seed: int, purpose: str = "", gain_source: GainSource | None = None) -> None:
        self.noise = noise
        self.gain_source = gain_source
        self.is_ideal = gain_source is None
        self._noise_rng = random_stream(seed, purpose, "noise")
        self._radius_rng = random_stream(seed, purpose, "radius")
        self.rng = random_stream(seed, purpose, "extension")  # A subclass draws its own effects from this.
        self.silent_nodes = 0
        self.all_nodes = 0
        self.batches_sent = 0

    def draw_gains(self, readings: np.ndarray, K: int, uses: int) -> Gains:
        """Return the gains with which K nodes send the next `readings`, on so many channel `uses`."""
        rows = len(readings)
        if self.gain_source is None:
            return Gains(None, np.ones((rows, 1)))
        sends = np.broadcast_to(~np.isnan(readings), (rows, K))
        gains, noise_gains = self.gain_source(sends)
        self.silent_nodes += int(np.count_nonzero(sends & (gains == 0)))
        self.all_nodes += int(np.count_nonzero(sends))
        return Gains(gains[:, :, None], noise_gains)

    def superpose(self, encoder: Encoder, readings: np.ndarray, gains: np.ndarray | None) -> np.ndarray:
        """Return the sums Σ_k g_k·x(s_k). This channel is linear, so the encoder computes them in its fastest way."""
        return encoder.superpose(readings, gains)

    def draw_noise(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return the next complex noise samples, for σ = 1."""
        self.batches_sent += 1
        return self.noise.draw(shape, self._noise_rng, self._radius_rng)

    def batch_rows(self, encoder: Encoder, columns: int) -> int:
        """Return how many rows of `columns` readings to send at once, so that the work fits in memory."""
        if self.is_ideal and isinstance(encoder, Codebook):  # Only the level indices are stored, and not the symbols.
            return batch_rows(max(columns, encoder.channel_uses))
        return batch_rows(encoder.K * max(encoder.channel_uses, 1))


def run_link(
    readings: np.ndarray, encoder: Encoder, channel: Channel, receivers: Iterable[Receiver]
) -> Iterator[np.ndarray]:
    """Send `readings` `(rows, K)` through the channel, and yield each receiver's estimates `(rows,)`.

    Node k sends the symbol x(s_k) for its reading s_k, and the receiver observes

        y = Σ_k g_k·x(s_k) + z,

    where g_k is the node's channel gain (not the function g), and z is noise of the level σ. Under power control, the
    receiver's scaling multiplies z by a noise gain. All receivers see the same gains and the same noise samples, each
    scaled to its own σ, so one pass gives a whole curve of the error against the SNR.

    In plain NumPy, for the sum of three bits that are sent by BPSK:

    >>> readings, points = np.array([[0, 0, 1], [1, 1, 1]]), np.array([-1, 1 + 0j])
    >>> symbols = points[readings]
    >>> noise = np.random.default_rng(0).normal(0, 0.1 / 2**0.5, (2, 2)) @ [1, 1j]
    >>> received = symbols.sum(axis=1) + noise
    >>> np.rint((received.real + 3) / 2)
    array([1., 3.])

    The same link, built from blocks:

    >>> from oac_core import Problem
    >>> from oac_core.mac.encoders import Codebook
    >>> from oac_core.mac.noise import Gaussian
    >>> encoder = Codebook(Problem("sum", q=2, K=3, levels=[0, 1]), points[:, None])
    >>> receiver = Receiver(lambda received: np.rint((received[:, 0].real + 3) / 2), sigma=0.1)
    >>> next(run_link(readings, encoder, Channel(Gaussian(), seed=0), [receiver]))
    array([1., 3.])
    """
    gains = channel.draw_gains(readings, encoder.K, encoder.channel_uses)  # g_k
    sums = channel.superpose(encoder, readings, gains.nodes)  # Σ_k g_k·x(s_k)
    noise = gains.noise * channel.draw_noise(sums.shape)  # z / σ
    for receiver in receivers:
        received = sums + receiver.sigma * noise  # y
        yield receiver.decode(received)
