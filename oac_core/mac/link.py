"""The one way that a reading travels, for every scheme and every call:

    readings → pre → encode → scale → fading → sum → noise → receiver → post → estimate

`pre` is applied where readings enter, by `Task.prepared`, since their targets need it too. The rest is here.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..progress import progress_bar
from ..sampling.functions import Function
from .channel import Channel, Draws
from .conditions import Conditions
from .encoding import Encoder, FunctionEncoder, in_steps, mean_energy, peak_energy
from .inputs import Batch
from .task import Task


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

    def superpose(self, readings: np.ndarray, draws: Draws | None) -> np.ndarray:
        """encode → scale → fading → sum, for readings after `pre`. Without `draws` nothing fades."""
        fades = draws is not None and self.channel.fading is not None
        steps = in_steps(self.encoder, [self.task.for_all_nodes(readings) if fades else readings])
        sums = [self.encoder.sums(part, draws.gains(len(part)) if draws else None) for part in steps]
        return self.scale * np.concatenate(sums)  # the channel is linear, so the scale can wait for the sum

    def carry(self, readings: np.ndarray, receivers: Iterable[Receiver], draws: Draws) -> Iterator[np.ndarray]:
        """The estimates `(rows,)` of each receiver. All hear the same fading and noise, each at its own σ."""
        sums = self.superpose(readings, draws)
        noise = draws.unit_noise(sums.shape)
        for receiver in receivers:
            received = sums + receiver.sigma * noise
            if receiver.dither:
                received += receiver.dither * noise / np.linalg.norm(noise, axis=1, keepdims=True)
            yield receiver.estimates(self.task, received)

    def samples(self, batches: Iterable[Batch], rows: int, draws: Draws | None) -> tuple[np.ndarray, np.ndarray]:
        """The noise-free sums of so many `rows` in `batches`, and their targets: what a receiver learns from."""
        sums, targets = [], []
        with progress_bar("sampling", rows, "rows") as bar:
            for batch in batches:
                sums.append(self.superpose(batch.readings, draws))
                targets.append(batch.targets)
                bar.update(len(batch.targets))
        return np.concatenate(sums), np.concatenate(targets)
