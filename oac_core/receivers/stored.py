"""A receiver as plain numbers, for a `Tuned` and its file. It is a network, or a table for Bayes' rule."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..checks import numeric_array, one_of
from ..sampling.functions import Function
from .exact import ExactReceiver
from .geometry import Frame
from .kernel import KernelMean, Trend, merged_table
from .learned import InFrame
from .network import Network, NetworkMean
from .noise import NOISES
from .posterior import Table


@dataclass(frozen=True, eq=False)
class StoredReceiver:
    """From complex sums `(rows, channel_uses)` to estimates `(rows,)`: `mean`, in the coordinates of `frame`."""

    frame: Frame
    mean: NetworkMean | KernelMean

    @classmethod
    def of(cls, receiver: Function) -> "StoredReceiver":
        """The same estimates from fewer numbers: sums that the noise cannot tell apart become one."""
        if isinstance(receiver, StoredReceiver):
            return receiver
        if isinstance(receiver, ExactReceiver):
            table = merged_table(receiver.table, receiver.width)
            mean = KernelMean(table, Trend.none(table.sums, table.values), receiver.width, receiver.noise)
            return cls(receiver.frame, mean)
        assert isinstance(receiver, InFrame) and isinstance(receiver.mean, NetworkMean | KernelMean)
        if isinstance(receiver.mean, NetworkMean):
            return cls(receiver.frame, receiver.mean)
        return cls(receiver.frame, receiver.mean.only(receiver.column or 0))

    def __call__(self, received: np.ndarray) -> np.ndarray:
        return self.mean(self.frame(received)).reshape(len(received))

    def scaled(self, factor: float) -> "StoredReceiver":
        """The receiver for the same points, `factor` times as large."""
        return replace(self, frame=Frame(self.frame.centre * factor, self.frame.axes / factor))

    def padded(self, channel_uses: int) -> "StoredReceiver":
        """The receiver that ignores further channel uses, up to this many."""
        more = (0, 2 * channel_uses - len(self.frame.centre))
        return replace(self, frame=Frame(np.pad(self.frame.centre, more), np.pad(self.frame.axes, (more, (0, 0)))))

    def numbers(self) -> dict[str, Any]:
        """Lists and floats, from which `restored` builds it again."""
        mean, trend = self.mean, self.mean.trend
        arrays = {"centre": self.frame.centre, "axes": self.frame.axes, "trend_centre": trend.centre}
        arrays |= {"trend_mean": np.array(trend.mean), "trend_slope": trend.slope, "limits": trend.limits}
        words: dict[str, Any]
        if isinstance(mean, NetworkMean):
            words = {"kind": "network", "layers": [layer.tolist() for layer in mean.network.layers]}
            arrays |= {"low": mean.low, "high": mean.high, "input_scale": mean.input_scale}
            arrays["output_scale"] = np.array(mean.output_scale)
        else:
            words = {"kind": "table", "noise": mean.noise.name, "width": float(mean.width)}
            arrays |= {"sums": mean.table.sums, "log_chances": mean.table.log_chances}
            arrays["values"] = mean.table.values[:, 0]
        return words | {name: array.tolist() for name, array in arrays.items()}

    @classmethod
    def restored(cls, numbers: dict[str, Any], channel_uses: int) -> "StoredReceiver":
        def array(name: str, *shape: int | None, positive: bool = False) -> np.ndarray:
            return _checked(name, numbers[name], shape, positive)

        frame = Frame(array("centre", 2 * channel_uses), array("axes", 2 * channel_uses, None))
        size = frame.axes.shape[1]
        trend = Trend(
            array("trend_centre", size), float(array("trend_mean")), array("trend_slope", size), array("limits", 2)
        )
        if one_of("the receiver's kind", numbers["kind"], ("network", "table")) == "table":
            sums, noise = array("sums", None, size), NOISES[one_of("noise", numbers["noise"], NOISES)]
            table = Table(sums, array("log_chances", len(sums)), array("values", len(sums))[:, None])
            return cls(frame, KernelMean(table, trend, float(array("width", positive=True)), noise))
        scales = array("input_scale", size, positive=True), float(array("output_scale"))
        network = _restored_network(numbers["layers"], size)
        return cls(frame, NetworkMean(trend, network, array("low", size), array("high", size), *scales))


def _restored_network(stored: list[Any], inputs: int) -> Network:
    layers = []
    for numbers in stored:
        layers.append(_checked("layers", numbers, (inputs + 1, None)).astype(np.float32))
        inputs = layers[-1].shape[1]
    if inputs != 1:
        raise ValueError(f"the receiver's layers end in {inputs} outputs, not 1")
    return Network(layers)


def _checked(name: str, numbers: Any, shape: tuple[int | None, ...], positive: bool = False) -> np.ndarray:
    """`numbers` as a finite array of this `shape`, in which None stands for any length."""
    array = numeric_array(name, numbers)
    fits = array.ndim == len(shape) and all(size in (None, own) for size, own in zip(shape, array.shape, strict=True))
    if not (fits and array.size and np.isfinite(array).all()) or (positive and (array <= 0).any()):
        raise ValueError(f"the receiver's {name} has the wrong shape, or a number that it cannot have")
    return array
