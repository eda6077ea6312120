"""An MMSE receiver: a change of coordinates followed by an estimator. It can be stored as plain numbers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...checks import numeric_array, one_of
from ...mac.nearest import as_real, spanning_axes
from ...mac.noise import NOISES, Noise
from .exact import ExactPosteriorMean
from .kernel import KernelRegression, LinearTrend
from .network import Network, NetworkRegression
from .posterior import SumTable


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
    return as_real(np.log(np.abs(sums) ** 2 + energy_floor) if energy_floor else sums)


def energy_floor_for(sigma: float, *, min_energy_floor: float = 1e-6) -> float:
    """Return the floor that keeps log |y|² from magnifying a sum which holds only noise of the level σ.

    Without noise it is `min_energy_floor`, relative to a node's energy of 1.
    """
    return max(2 * sigma**2, min_energy_floor)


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
        return replace(self, estimator=KernelRegression(old.table.merged(old.width), old.trend, old.width, old.noise))

    def scaled(self, factor: float) -> "MmseReceiver":
        """Return the receiver for the same constellation, `factor` times as large."""
        old = self.projection
        if old.energy_floor:  # Scaling the sums shifts their log energies.
            shift = np.tile([2 * np.log(factor), 0], len(old.centre) // 2)
            return replace(self, projection=Projection(old.centre + shift, old.axes, old.energy_floor * factor**2))
        return replace(self, projection=Projection(old.centre * factor, old.axes / factor))

    def padded(self, channel_uses: int) -> "MmseReceiver":
        """Return the receiver that accepts so many channel uses, and ignores the added ones."""
        centre, axes = self.projection.centre, self.projection.axes
        added = (0, 2 * channel_uses - len(centre))
        projection = replace(self.projection, centre=np.pad(centre, added), axes=np.pad(axes, (added, (0, 0))))
        return replace(self, projection=projection)

    def to_json(self) -> dict[str, Any]:
        """Return the entry "receiver" of a design file."""
        estimator, trend = self.estimator, self.estimator.trend
        entries: dict[str, Any]
        if isinstance(estimator, NetworkRegression):
            entries = {"kind": "network", "layers": [layer.tolist() for layer in estimator.network.layers]}
            entries |= {name: getattr(estimator, name) for name in ("low", "high", "input_scale", "output_scale")}
        else:
            table = estimator.table
            entries = {"kind": "table", "noise": estimator.noise.name, "width": estimator.width}
            entries |= {"sums": table.sums, "log_chances": table.log_probabilities, "values": table.values[:, 0]}
        entries |= {"centre": self.projection.centre, "axes": self.projection.axes, "limits": trend.limits}
        entries |= {"energy_floor": self.projection.energy_floor} if self.projection.energy_floor else {}
        entries |= {"trend_centre": trend.centre, "trend_mean": trend.mean, "trend_slope": trend.coefficients}
        return {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in entries.items()}

    @classmethod
    def from_json(cls, entries: dict[str, Any], channel_uses: int) -> "MmseReceiver":
        """Rebuild the receiver from what `to_json` returned, checking every entry."""

        def read(name: str, *shape: int | None, positive: bool = False) -> np.ndarray:
            return _checked(name, entries[name], shape, positive)

        floor = float(read("energy_floor", positive=True)) if "energy_floor" in entries else None
        projection = Projection(read("centre", 2 * channel_uses), read("axes", 2 * channel_uses, None), floor)
        size = projection.axes.shape[1]
        trend = LinearTrend(
            read("trend_centre", size), float(read("trend_mean")), read("trend_slope", size), read("limits", 2)
        )
        if one_of("the receiver's kind", entries["kind"], ("network", "table")) == "table":
            sums, noise = read("sums", None, size), NOISES[one_of("noise", entries["noise"], NOISES)]
            table = SumTable(sums, read("log_chances", len(sums)), read("values", len(sums))[:, None])
            return cls(projection, KernelRegression(table, trend, float(read("width", positive=True)), noise))
        layers, fan_in = [], size
        for layer in entries["layers"]:
            layers.append(_checked("layers", layer, (fan_in + 1, None)).astype(np.float32))
            fan_in = layers[-1].shape[1]
        if fan_in != 1:
            raise ValueError(f"the receiver's layers end in {fan_in} outputs, not 1")
        scales = read("input_scale", size, positive=True), float(read("output_scale"))
        return cls(
            projection, NetworkRegression(trend, Network(layers), read("low", size), read("high", size), *scales)
        )


def _checked(name: str, numbers: Any, shape: tuple[int | None, ...], positive: bool = False) -> np.ndarray:
    """Return `numbers` as a finite array of this `shape`, in which None stands for any length."""
    array = numeric_array(name, numbers)
    fits = array.ndim == len(shape) and all(size in (None, own) for size, own in zip(shape, array.shape, strict=True))
    if not (fits and array.size and np.isfinite(array).all()) or (positive and (array <= 0).any()):
        raise ValueError(f"the receiver's {name} has the wrong shape, or a number that it cannot have")
    return array
