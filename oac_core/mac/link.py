"""The one way that a reading travels, for every scheme and every call:

    readings → pre → encode → scale → fading → sum → noise → receiver → post → estimate

`pre` is applied where readings enter, by `Task.prepared`, since their targets need it too. The rest is here.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..progress import progress_bar
from ..receivers.geometry import Noise
from ..sampling.functions import Function
from .channel import Channel, Draws
from .conditions import Conditions
from .encoding import Encoder, FunctionEncoder, in_steps, mean_energy, peak_energy
from .inputs import Batch
from .task import Task

LOUD = 4  # noise this many times its usual size, and past all sums, leaves nothing to be read
SHOUTS = (1e6, 1e9)  # sums so large that only a receiver's growth shows


class Heard(NamedTuple):
    """Noise-free `sums` `(rows, channel_uses)`. Power control multiplies each row's noise by `noise_scales`."""

    sums: np.ndarray
    noise_scales: np.ndarray

    def evened(self, sigma: float, common: float, noise: Noise, rng: np.random.Generator) -> np.ndarray:
        """The sums with what noise each has above the `common` level, for what can learn only at one level.

        Variances add, so for Gaussian noise this is exact. Only outliers are cut, which would stretch a grid.
        """
        levels = sigma * self.noise_scales
        if not (levels > common).any():
            return self.sums
        excess = np.sqrt(np.maximum(levels**2 - common**2, 0)) * noise.draw(self.sums.shape, rng, rng)
        limit = np.abs(self.sums - self.sums.mean(axis=0)).max() + LOUD * np.median(levels)
        return self.sums + excess * (limit / np.maximum(np.abs(excess), limit))


@dataclass(frozen=True)
class Receiver:
    """`decode` turns sums `(rows, channel_uses)` in noise of the level `sigma` into values of g, `(rows,)`.

    One that `learned_post` outputs post(g) itself: the mean of post(g) is not post of the mean of g.
    `dither` moves each sum that far in the noise's direction, so that chance breaks ties and not rounding error.
    """

    decode: Function
    sigma: float
    learned_post: bool = False
    dither: float = 0.0

    def estimates(self, task: Task, received: np.ndarray) -> np.ndarray:
        """receiver → post."""
        values = self.decode(received)
        return values if self.learned_post else task.finished(values)

    def is_unbounded(self, task: Task, channel_uses: int) -> bool:
        """Whether its estimates grow in proportion to the noise, or faster."""
        directions = np.random.default_rng(0).standard_normal((16, 2 * channel_uses)).view(complex)
        try:
            with np.errstate(all="ignore"):
                loud, louder = (np.abs(self.estimates(task, size * directions)).max() for size in SHOUTS)
        except ValueError:  # they have overflowed
            return True
        return bool(louder > 0.5 * loud * SHOUTS[1] / SHOUTS[0])


@dataclass(frozen=True, eq=False)
class Uplink:
    """K nodes with one `encoder`, and their channel. Symbols are divided by `amplitude`."""

    task: Task
    encoder: Encoder
    amplitude: float
    channel: Channel

    @classmethod
    def under(cls, conditions: Conditions, encoder: Encoder, trials: int, inverts_channel: bool = True) -> "Uplink":
        """The link at which a node's energy is 1: its peak, or its mean under the inputs of `conditions`."""
        if conditions.channel.power == "mean":
            amplitude = mean_energy(encoder, conditions.inputs, trials) ** 0.5
        else:
            amplitude = peak_energy(encoder, conditions.inputs) ** 0.5
            if isinstance(encoder, FunctionEncoder):  # no search can try every reading
                encoder = encoder.limited_to(amplitude)
        return cls(conditions.task, encoder, amplitude, replace(conditions.channel, inverted=inverts_channel))

    @property
    def scale(self) -> float:
        return 1 / (self.amplitude or 1)

    def superpose(self, readings: np.ndarray, draws: Draws | None) -> Heard:
        """encode → scale → fading → sum, for readings after `pre`. Without `draws` nothing fades."""
        fades = draws is not None and self.channel.fading is not None
        sums, noise_scales = [], []
        for part in in_steps(self.encoder, [self.task.for_all_nodes(readings) if fades else readings]):
            gains, scales = (draws and draws.arrivals(len(part))) or (None, np.ones((len(part), 1)))
            sums.append(self.encoder.sums(part, gains))
            noise_scales.append(scales)
        # The channel is linear, so the scale can wait for the sum.
        return Heard(self.scale * np.concatenate(sums), np.concatenate(noise_scales))

    def carry(self, readings: np.ndarray, receivers: Iterable[Receiver], draws: Draws) -> Iterator[np.ndarray]:
        """The estimates `(rows,)` of each receiver. All hear the same fading and noise, each at its own σ."""
        sums, noise_scales = self.superpose(readings, draws)
        noise = draws.unit_noise(sums.shape)
        for receiver in receivers:
            received = sums + receiver.sigma * noise_scales * noise
            if receiver.dither:
                received += receiver.dither * noise / np.linalg.norm(noise, axis=1, keepdims=True)
            yield receiver.estimates(self.task, received)

    def samples(self, batches: Iterable[Batch], rows: int, draws: Draws | None) -> tuple[Heard, np.ndarray]:
        """What is heard of so many `rows` in `batches`, and their targets: what a receiver learns from."""
        parts = []
        with progress_bar("sampling", rows, "rows") as bar:
            for batch in batches:
                parts.append((*self.superpose(batch.readings, draws), batch.targets))
                bar.update(len(batch.targets))
        sums, noise_scales, targets = (np.concatenate(each) for each in zip(*parts, strict=True))
        return Heard(sums, noise_scales), targets
