"""An MMSE receiver: a change of coordinates followed by an estimator. It can be stored as plain numbers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...checks import numeric_array, one_of
from ...mac.clouds import as_real, spanning_axes
from ...mac.noise import NOISES, Noise
from .exact import ExactPosteriorMean
from .kernel import KernelRegression, LinearTrend
from .network import Network, NetworkRegression
from .posterior import SumTable

MIN_ENERGY_FLOOR = 1e-6  # This keeps log |y|² finite without noise. It is relative to a node's energy of 1.


@dataclass(frozen=True)
class Projection:
    """The map from complex sums y, `(rows, channel_uses)`, to the real coordinates (y − centre)·axes.

    With an `energy_floor`, it is an energy detector: each y is first replaced by log(|y|² + energy_floor).
    """

    centre: np.ndarray
    axes: np.ndarray
    energy_floor: float | None = None

    @classmethod
    def sufficient_for(cls, sums: np.ndarray, noise: Noise, energy_floor: float | None = None) -> "Projection":
        """Return a sufficient statistic, of two dimensions or more, for these `sums`.

        Gaussian noise that is orthogonal to all the sums carries no information, so those directions are dropped.
        """
        points = detect(sums, energy_floor)
        if noise.name != "gaussian" and sums.shape[1] > 1 and not energy_floor:  # Mixing uses would change the density.
            return cls(points.mean(axis=0), np.eye(points.shape[1]))
        return cls(points.mean(axis=0), spanning_axes(points, at_least=2), energy_floor)

    def __call__(self, sums: np.ndarray) -> np.ndarray:
        return (detect(sums, self.energy_floor) - self.centre) @ self.axes


def detect(sums: np.ndarray, energy_floor: float | None) -> np.ndarray:
    """Return complex `sums` as real `(rows, 2·channel_uses)`. An energy detector's imaginary parts are 0."""
    if energy_floor:
        return as_real(np.log(np.abs(sums) ** 2 + energy_floor))
    return as_real(sums)


def energy_floor_for(sigma: float) -> float:
    """Return the floor that keeps log |y|² from magnifying a sum which holds only noise of the level σ."""
    return max(2 * sigma**2, MIN_ENERGY_FLOOR)


@dataclass(frozen=True, eq=False)
class MmseReceiver:
    """Maps complex sums `(rows, channel_uses)` to estimates `(rows,)`: the `estimator` after the `projection`."""

    projection: Projection
    estimator: ExactPosteriorMean | KernelRegression | NetworkRegression

    def __call__(self, received: np.ndarray) -> np.ndarray:
        return self.estimates(received).reshape(len(received))

    def estimates(self, received: np.ndarray) -> np.ndarray:
        """Return the estimator's own output, which has several columns while variants of a kernel are compared."""
        return self.estimator(self.projection(received))

    def compact(self) -> "MmseReceiver":
        """Return the receiver with fewer numbers to store: sums that the noise cannot tell apart are merged."""
        old = self.estimator
        if isinstance(old, NetworkRegression):
            return self
        table = old.table.merged(old.width)
        return replace(self, estimator=KernelRegression(table, old.trend, old.width, old.noise))

    def scaled(self, factor: float) -> "MmseReceiver":
        """Return the receiver for the same constellation, `factor` times as large."""
        old = self.projection
        if old.energy_floor:  # Scaling the sums shifts their log energies.
            shift = np.tile([2 * np.log(factor), 0], len(old.centre) // 2)
            return replace(self, projection=Projection(old.centre + shift, old.axes, old.energy_floor * factor**2))
        return replace(self, projection=Projection(old.centre * factor, old.axes / factor))

    def padded(self, channel_uses: int) -> "MmseReceiver":
        """Return the receiver that accepts so many channel uses, and ignores the added ones."""
        added = (0, 2 * channel_uses - len(self.projection.centre))
        centre = np.pad(self.projection.centre, added)
        axes = np.pad(self.projection.axes, (added, (0, 0)))
        return replace(self, projection=replace(self.projection, centre=centre, axes=axes))

    def to_json(self) -> dict[str, Any]:
        """Return the entry "receiver" of a design file."""
        estimator = self.estimator
        entries: dict[str, Any]
        if isinstance(estimator, NetworkRegression):
            entries = {
                "kind": "network",
                "layers": [layer.tolist() for layer in estimator.network.layers],
                "low": estimator.low.tolist(),
                "high": estimator.high.tolist(),
                "input_scale": estimator.input_scale.tolist(),
                "output_scale": estimator.output_scale,
            }
        else:
            entries = {
                "kind": "table",
                "noise": estimator.noise.name,
                "width": estimator.width,
                "sums": estimator.table.sums.tolist(),
                "log_chances": estimator.table.log_probabilities.tolist(),
                "values": estimator.table.values[:, 0].tolist(),
            }
        entries["centre"] = self.projection.centre.tolist()
        entries["axes"] = self.projection.axes.tolist()
        entries["limits"] = estimator.trend.limits.tolist()
        if self.projection.energy_floor:
            entries["energy_floor"] = self.projection.energy_floor
        entries["trend_centre"] = estimator.trend.centre.tolist()
        entries["trend_mean"] = estimator.trend.mean
        entries["trend_slope"] = estimator.trend.coefficients.tolist()
        return entries

    @classmethod
    def from_json(cls, entries: dict[str, Any], channel_uses: int) -> "MmseReceiver":
        """Rebuild the receiver from what `to_json` returned, checking every entry."""

        def read(name: str, *shape: int | None, positive: bool = False) -> np.ndarray:
            return _checked(name, entries[name], shape, positive)

        floor = None
        if "energy_floor" in entries:
            floor = float(read("energy_floor", positive=True))
        projection = Projection(read("centre", 2 * channel_uses), read("axes", 2 * channel_uses, None), floor)
        size = projection.axes.shape[1]
        trend = LinearTrend(
            centre=read("trend_centre", size),
            mean=float(read("trend_mean")),
            coefficients=read("trend_slope", size),
            limits=read("limits", 2),
        )
        kind = one_of("the receiver's kind", entries["kind"], ("network", "table"))
        if kind == "table":
            sums = read("sums", None, size)
            noise = NOISES[one_of("noise", entries["noise"], NOISES)]
            table = SumTable(sums, read("log_chances", len(sums)), read("values", len(sums))[:, None])
            width = float(read("width", positive=True))
            return cls(projection, KernelRegression(table, trend, width, noise))
        estimator = NetworkRegression(
            trend=trend,
            network=_checked_network(entries["layers"], size),
            input_scale=read("input_scale", size, positive=True),
            output_scale=float(read("output_scale")),
            low=read("low", size),
            high=read("high", size),
        )
        return cls(projection, estimator)


def _checked_network(stored_layers: Any, inputs: int) -> Network:
    """Return the network of these layers, which must lead from so many `inputs` to one output."""
    layers = []
    fan_in = inputs
    for numbers in stored_layers:
        layer = _checked("layers", numbers, (fan_in + 1, None))
        layers.append(layer.astype(np.float32))
        fan_in = layer.shape[1]
    if fan_in != 1:
        raise ValueError(f"the receiver's layers end in {fan_in} outputs, not 1")
    return Network(layers)


def _checked(name: str, numbers: Any, shape: tuple[int | None, ...], positive: bool = False) -> np.ndarray:
    """Return `numbers` as a finite array of this `shape`, in which None stands for any length."""
    array = numeric_array(name, numbers)
    fits = array.ndim == len(shape) and all(size in (None, own) for size, own in zip(shape, array.shape, strict=True))
    if not (fits and array.size and np.isfinite(array).all()) or (positive and (array <= 0).any()):
        raise ValueError(f"the receiver's {name} has the wrong shape, or a number that it cannot have")
    return array
