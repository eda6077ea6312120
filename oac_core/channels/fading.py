"""The two models of flat fading that a user can choose, and the checks of their arguments."""

from __future__ import annotations

import hashlib
import reprlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..checks import numeric_array, one_of, positive_number, warn, whole_number
from .power_control import CONTROLS

MAX_THRESHOLD = 20  # This leaves two nodes in a billion sending.

# Antenna combining holds all K × antennas gains of a draw in memory at once.
MAX_ANTENNAS = 1024
MAX_GAINS_PER_DRAW = 10_000_000

# The squares and the inverses of such gains stay far inside the range of floating point.
MAX_LOSS_DB = 300
MAX_GAIN = 1e30

STEADY_RICIAN_FACTOR = 20  # From here on, a deep fade is 20 million times rarer than under Rayleigh fading.
FEW_ANTENNAS = 8  # A longer last axis of a user's gains, if it is also longer than the first, may hold the draws.
DECIBEL_LIKE_RMS = 2  # Amplitudes have an RMS value near 1, whereas Rayleigh gains in dB have one of 6.


@dataclass(frozen=True)
class Fading:
    """Block fading with transmit power control and one or more receive antennas.

    Node k has a gain h_k on each antenna, which is new for each row and constant over that row's channel uses. The node
    cancels its phase and sends b_k·x, with `|b_k| ≤ 1`. The receiver combines its antennas with a unit vector w, and
    divides by √η. The node then arrives with the amplitude a_k, and the noise has the variance σ²/η::

        a_k = |b_k|·|wᴴh_k| / √η

    The SNR is a node's energy over σ², before the gain. The control and w minimise the error of the sum, whatever the
    function is. Receivers see the scaled sum, but not η.

    Parameters
    ----------
    control : {"optimal", "inversion", "full_power"}
        Under "optimal", weak nodes send at full power and the others invert their channels, with the η that minimises
        Σ(1 − a_k)² + σ²/η (Cao and co-authors, arXiv:1906.06858). Under "inversion" all nodes arrive alike, and under
        "full_power" all send at their limit. Inversion on one antenna has no finite mean error, and gives a warning.
    antennas : int
        The number of receive antennas. Under every control, w is a local minimum of the same error (Yang and
        co-authors, arXiv:1812.11750).
    rician_factor : float
        The Rician factor κ, as a ratio from 0 to infinity. A fraction κ/(κ + 1) of the power is a line of sight, from
        a random angle onto a half-wavelength line array. The rest is CN(0, 1).
    path_loss_db : float or array_like of shape (K,)
        The path loss in dB, for all nodes or for each. It scales both drawn gains and your own.
    estimation_error : float
        The fraction ε, from 0 to below 1, of each node's mean power gain that is Gaussian and unknown to everyone. The
        control is computed from the known part, which is scaled by √(1 − ε).
    gains : array_like of shape (draws, K) or (draws, K, antennas), optional
        Your own complex amplitude gains, not in dB, in place of drawn ones. Each row gets one of the draws at random.

    Examples
    --------
    >>> import oac_core as oac
    >>> oac.Fading(antennas=4, path_loss_db=[0, 3])
    Fading(control='optimal', antennas=4, path_loss_db=(0.0, 3.0))
    """

    control: str = "optimal"
    antennas: int = 1
    rician_factor: float = 0
    path_loss_db: ArrayLike = 0
    estimation_error: float = 0
    gains: ArrayLike | None = field(default=None, compare=False)
    _digest: str = field(default="", init=False)  # This stands for `gains` in == and in the description.

    def __post_init__(self) -> None:
        one_of("control", self.control, CONTROLS)
        checked: dict[str, Any] = {}
        checked["antennas"] = whole_number("antennas", self.antennas, most=MAX_ANTENNAS)
        checked["path_loss_db"] = _checked_losses(self.path_loss_db)
        checked["rician_factor"] = positive_number("rician_factor", self.rician_factor, allow_zero=True, allow_inf=True)
        checked["estimation_error"] = positive_number("estimation_error", self.estimation_error, allow_zero=True)
        if self.estimation_error >= 1:
            raise ValueError(f"estimation_error={self.estimation_error} leaves nothing known: use a fraction below 1")
        if self.gains is not None:
            gains = _checked_gains(self.gains, self.control)
            if self.antennas not in (1, gains.shape[2]):
                raise ValueError(f"antennas={self.antennas} does not fit gains of shape {np.shape(self.gains)}")
            if self.rician_factor:
                raise ValueError("rician_factor shapes drawn gains, and gains= replaces those: give only one of them")
            checked["gains"] = gains
            checked["antennas"] = gains.shape[2]
            checked["_digest"] = hashlib.sha256(gains.data).hexdigest()
        vars(self).update(checked)

    @cached_property
    def _mean_powers(self) -> float | np.ndarray:
        """The mean power of each node's gain on one antenna, before the path loss."""
        if self.gains is None:
            return 1.0
        return np.mean(np.abs(self.gains) ** 2, axis=(0, 2))

    def __repr__(self) -> str:
        parts = [f"control={self.control!r}"]
        for name in ("antennas", "rician_factor", "path_loss_db", "estimation_error"):
            value = getattr(self, name)
            default = getattr(Fading, name)
            if value != default:
                parts.append(f"{name}={value!r}")
        if self.gains is not None:
            parts.append(f"gains=<shape {np.shape(self.gains)}, SHA-256 {self._digest[:8]}>")
        return f"Fading({', '.join(parts)})"


@dataclass(frozen=True)
class Rayleigh:
    """Rayleigh fading with truncated channel inversion.

    The gains h ~ CN(0, 1) are new for each node and row. A node whose `|h|²` is below the threshold stays silent, and
    the receiver does not know which nodes did. The others send x/h, scaled down to keep their energy at 1.

    The default threshold silences a tenth of the nodes at any SNR, which sets a floor under the error. Use `Fading`
    instead, or a threshold near σ²/K.

    Parameters
    ----------
    threshold : float
        The least power gain `|h|²` at which a node sends.
    phase_error : float
        The standard deviation, in radians, of the Gaussian error in each node's estimate of its phase.

    Examples
    --------
    >>> import oac_core as oac
    >>> curve = oac.simulate(oac.Problem("sum", q=4, K=10), oac.pam(4), 20, fading=oac.Rayleigh(threshold=0.1))
    >>> round(float(curve.silent_share[0]), 1)
    0.1
    """

    threshold: float = 0.1
    phase_error: float = 0.0

    def __post_init__(self) -> None:
        vars(self)["threshold"] = positive_number("threshold", self.threshold)
        vars(self)["phase_error"] = positive_number("phase_error", self.phase_error, allow_zero=True)
        if self.threshold > MAX_THRESHOLD:
            raise ValueError(
                f"threshold={self.threshold} silences every node: use a value up to {MAX_THRESHOLD}, such as 0.1"
            )


AnyFading: TypeAlias = str | Fading | Rayleigh | None


def has_infinite_noise_gain(fading: Fading | Rayleigh | None, sigma: float) -> bool:
    """Return whether noise or unknown gains are multiplied by 1/min G, whose mean on one antenna diverges as ∫ dG/G."""
    if not isinstance(fading, Fading) or fading.antennas > 1 or fading.gains is not None:
        return False
    inverts = fading.control == "inversion" or (fading.control == "optimal" and not sigma)
    has_deep_fades = fading.rician_factor < STEADY_RICIAN_FACTOR
    has_errors = bool(sigma or fading.estimation_error)
    return inverts and has_deep_fades and has_errors


def checked_fading(fading: Any, K: int) -> Fading | Rayleigh | None:
    """Return the model that the argument `fading` names, after checking that it fits K nodes."""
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
    if fading.gains is not None:
        nodes = np.shape(fading.gains)[1]
        if nodes != K:
            raise ValueError(f"gains has {nodes} nodes on its second axis, but K={K} needs shape (draws, {K}, ...)")
    if fading.antennas > 1 and K * fading.antennas > MAX_GAINS_PER_DRAW:
        raise ValueError(f"K × antennas = {K * fading.antennas:,} is past the limit of {MAX_GAINS_PER_DRAW:,}")
    return fading


def _checked_losses(path_loss_db: ArrayLike) -> float | tuple[float, ...]:
    losses = numeric_array("path_loss_db", path_loss_db)
    if losses.ndim > 1 or not losses.size or not (np.abs(losses) <= MAX_LOSS_DB).all():
        raise ValueError(
            f"path_loss_db={reprlib.repr(path_loss_db)} must be one number or one for each node, from "
            f"-{MAX_LOSS_DB} to {MAX_LOSS_DB}, and not NaN"
        )
    if losses.ndim == 0:
        return float(losses)
    return tuple(losses.tolist())


def _checked_gains(given: ArrayLike, control: str) -> np.ndarray:
    """Return a read-only copy, `(draws, K, antennas)`."""
    gains = numeric_array("gains", given, complex)
    antennas = gains.shape[2] if gains.ndim == 3 else 1
    if gains.ndim not in (2, 3) or not gains.size or antennas > MAX_ANTENNAS:
        raise ValueError(
            f"gains has shape {gains.shape}, but needs (draws, K) or (draws, K, antennas), with at least one draw, "
            f"and 1 to {MAX_ANTENNAS:,} antennas. If the draws come last, pass gains.T"
        )
    if antennas > max(len(gains), FEW_ANTENNAS):
        warn(
            f"gains of shape {gains.shape} are read as {len(gains)} draws of {gains.shape[1]} nodes on "
            f"{antennas} antennas. If the draws come last, reorder the axes to (draws, K, antennas)"
        )
    if _looks_like_decibels(gains):
        warn("gains look like decibels, but are read as amplitudes: convert them with 10 ** (gains_db / 20)")
    gains = np.array(np.atleast_3d(gains), order="C")
    _check_magnitudes(np.abs(gains).max(axis=2), control)
    gains.flags.writeable = False
    return gains


def _looks_like_decibels(gains: np.ndarray) -> bool:
    """Real amplitudes can be negative too, but then they take both signs, and lie near 1."""
    is_signed_real = not gains.imag.any() and gains.real.min() < 0
    if not is_signed_real:
        return False
    return bool(gains.real.max() <= 0 or np.mean(gains.real**2) > DECIBEL_LIKE_RMS**2)


def _check_magnitudes(magnitudes: np.ndarray, control: str) -> None:
    """Check the `magnitudes` of a user's gains on each node's strongest antenna, `(draws, K)`."""
    if not np.isfinite(magnitudes).all():
        draw, node = np.argwhere(~np.isfinite(magnitudes))[0]
        raise ValueError(f"gains[{draw}, {node}] is NaN or infinite: drop that draw")
    ever_arrives = magnitudes.any(axis=0)
    if not ever_arrives.all():
        raise ValueError(f"gains of node {ever_arrives.argmin()} are always zero, so it never arrives: drop it")
    non_zero = magnitudes[magnitudes > 0]
    if non_zero.min() <= 1 / MAX_GAIN or non_zero.max() >= MAX_GAIN:
        raise ValueError(f"gains must be 0, or between {1 / MAX_GAIN:g} and {MAX_GAIN:g} in magnitude: rescale them")
    if control == "inversion" and not magnitudes.all():
        draw, node = np.argwhere(magnitudes == 0)[0]
        raise ValueError(f"gains[{draw}, {node}] is zero, which control='inversion' cannot undo: use 'optimal'")
