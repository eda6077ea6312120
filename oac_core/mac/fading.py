"""The two models of fading: the field's standard, and plain truncated inversion."""

import hashlib
import math
import reprlib
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..checks import numeric_array, one_of, positive_number, whole_number
from .power_control import CONTROLS

MAX_THRESHOLD = 20  # it leaves two nodes in a billion sending
MAX_ANTENNAS, MAX_GAINS_PER_DRAW = 1024, 10_000_000
MAX_LOSS_DB, MAX_GAIN = 300, 1e30  # their squares and inverses stay far inside floating point
STEADY_FACTOR = 20  # from this Rician factor on, a deep fade is 20 million times rarer than under Rayleigh fading


@dataclass(frozen=True)
class Fading:
    """Gains that are new for each row, met by power control under a limit on each node, and by several antennas.

    Node k sends b_k·x with |b_k| ≤ 1, and cancels its phase. The receiver combines its `antennas` with a unit vector
    w, and divides by √η. The SNR is a node's energy over σ², before the gain.

    - `control` picks η. With "optimal", the weak nodes send at full power and the others invert their channels.
      With "inversion" all arrive alike, and with "full_power" all send at their limit.
    - A gain is CN(0, 1). With the `rician_factor` κ, a share κ/(κ + 1) of its power is a line of sight.
    - `gains` are your own draws instead, `(draws, K)` or `(draws, K, antennas)`. Each row gets one at random.
    - `path_loss_db`, one number or one for each node, weakens either kind.
    - `estimation_error` is the share of each node's mean power gain that is Gaussian and unknown to all.

    >>> Fading(antennas=4, path_loss_db=[0, 3])
    Fading(control='optimal', antennas=4, path_loss_db=(0.0, 3.0))
    """

    control: str = "optimal"
    antennas: int = 1
    rician_factor: float = 0
    path_loss_db: ArrayLike = 0
    estimation_error: float = 0
    gains: ArrayLike | None = field(default=None, compare=False)
    _digest: str = field(default="", init=False)  # stands for `gains` in == and in the description

    def __post_init__(self) -> None:
        one_of("control", self.control, CONTROLS)
        checked: dict[str, Any] = {"antennas": whole_number("antennas", self.antennas, most=MAX_ANTENNAS)}
        checked["path_loss_db"] = _checked_losses(self.path_loss_db)
        if not (isinstance(self.rician_factor, float) and self.rician_factor == math.inf):
            positive_number("rician_factor", self.rician_factor, allow_zero=True)
        if positive_number("estimation_error", self.estimation_error, allow_zero=True) >= 1:
            raise ValueError(f"estimation_error={self.estimation_error} leaves nothing known: use a share below 1")
        if self.gains is not None:
            gains = _checked_gains(self.gains, self.control)
            if self.antennas not in (1, gains.shape[2]):
                raise ValueError(f"antennas={self.antennas} does not fit gains of shape {np.shape(self.gains)}")
            if self.rician_factor:
                raise ValueError("rician_factor shapes drawn gains, and gains= replaces those: give only one of them")
            checked |= {"gains": gains, "antennas": gains.shape[2], "_digest": hashlib.sha256(gains.data).hexdigest()}
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @cached_property
    def _mean_powers(self) -> float | np.ndarray:
        """Of each node's gain on an antenna, before the path loss."""
        return 1.0 if self.gains is None else np.mean(np.abs(self.gains) ** 2, axis=(0, 2))

    def __repr__(self) -> str:
        changed = [each.name for each in fields(self)[1:5] if getattr(self, each.name) != each.default]
        parts = [f"{name}={getattr(self, name)!r}" for name in ("control", *changed)]
        if self.gains is not None:
            parts.append(f"gains=<shape {np.shape(self.gains)}, SHA-256 {self._digest[:8]}>")
        return f"Fading({', '.join(parts)})"


@dataclass(frozen=True)
class Rayleigh:
    """Gains h ~ CN(0, 1), new for each node and row, undone by truncated channel inversion.

    A node stays silent when |h|² < `threshold`, and the receiver does not know who did. The others send x/h,
    scaled down to keep unit mean energy. `phase_error` is the standard deviation, in radians, of the Gaussian
    error in each node's estimate of its phase.

    The default threshold silences a tenth of the nodes at any SNR, which sets a floor under the error. Use `Fading()`
    instead, or a threshold near σ²/K.
    """

    threshold: float = 0.1
    phase_error: float = 0.0

    def __post_init__(self) -> None:
        if positive_number("threshold", self.threshold) > MAX_THRESHOLD:
            raise ValueError(
                f"threshold={self.threshold} silences every node: use a value up to {MAX_THRESHOLD}, such as 0.1"
            )
        positive_number("phase_error", self.phase_error, allow_zero=True)


AnyFading: TypeAlias = str | Fading | Rayleigh | None


def checked_fading(fading: Any, K: int) -> Fading | Rayleigh | None:
    if isinstance(fading, str) and fading == "rayleigh":
        return Rayleigh()
    if not isinstance(fading, Fading | Rayleigh | None):
        raise ValueError(
            f"fading={reprlib.repr(fading)} is unknown: use None, a Fading(...), 'rayleigh' or a Rayleigh(...)"
        )
    if not isinstance(fading, Fading):
        return fading
    if np.shape(fading.path_loss_db) not in ((), (K,)):
        raise ValueError(f"path_loss_db has {np.size(fading.path_loss_db)} values, but K={K}: give one, or {K}")
    if fading.gains is not None and (nodes := np.shape(fading.gains)[1]) != K:
        raise ValueError(f"gains has {nodes} nodes on its second axis, but K={K} needs shape (draws, {K}, ...)")
    if fading.antennas > 1 and K * fading.antennas > MAX_GAINS_PER_DRAW:
        raise ValueError(f"K × antennas = {K * fading.antennas:,} is past the limit of {MAX_GAINS_PER_DRAW:,}")
    return fading


def has_infinite_mean(fading: Fading | Rayleigh | None, sigma: float) -> bool:
    """Whether noise or unknown gains are multiplied by 1/min G. On one antenna, its mean diverges as ∫ dG/G does."""
    if not isinstance(fading, Fading) or fading.antennas > 1 or fading.gains is not None:
        return False
    inverts = fading.control == "inversion" or (fading.control == "optimal" and not sigma)
    return inverts and fading.rician_factor < STEADY_FACTOR and bool(sigma or fading.estimation_error)


def _checked_losses(path_loss_db: ArrayLike) -> float | tuple[float, ...]:
    losses = numeric_array("path_loss_db", path_loss_db)
    if losses.ndim > 1 or not losses.size or not (np.abs(losses) <= MAX_LOSS_DB).all():
        raise ValueError(
            f"path_loss_db={reprlib.repr(path_loss_db)} must be one number or one for each node, from "
            f"-{MAX_LOSS_DB} to {MAX_LOSS_DB}, and not NaN"
        )
    return tuple(losses.tolist()) if losses.ndim else float(losses)


def _checked_gains(given: ArrayLike, control: str) -> np.ndarray:
    """A copy that cannot change, `(draws, K, antennas)`."""
    gains = numeric_array("gains", given, complex)
    if gains.ndim not in (2, 3) or not gains.size or gains.shape[2:] > (MAX_ANTENNAS,):
        raise ValueError(
            f"gains has shape {gains.shape}, but needs (draws, K) or (draws, K, antennas), with at least one draw, "
            f"and 1 to {MAX_ANTENNAS:,} antennas"
        )
    gains = np.array(np.atleast_3d(gains), order="C")
    sizes = np.abs(gains).max(axis=2)
    if not np.isfinite(sizes).all():
        draw, node = np.argwhere(~np.isfinite(sizes))[0]
        raise ValueError(f"gains[{draw}, {node}] is NaN or infinite: drop that draw")
    if not sizes.any(axis=0).all():
        raise ValueError(f"gains of node {sizes.any(axis=0).argmin()} are always zero, so it is never heard: drop it")
    if not 1 / MAX_GAIN < sizes[sizes > 0].min() <= sizes.max() < MAX_GAIN:
        raise ValueError(f"gains must be 0, or between {1 / MAX_GAIN:g} and {MAX_GAIN:g} in size: rescale them")
    if control == "inversion" and not sizes.all():
        draw, node = np.argwhere(sizes == 0)[0]
        raise ValueError(f"gains[{draw}, {node}] is zero, which control='inversion' cannot undo: use 'optimal'")
    gains.flags.writeable = False
    return gains
