"""The two models of flat fading, and the gains with which the nodes' symbols arrive under them."""

from __future__ import annotations

import hashlib
import math
import reprlib
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exp1

from ..checks import numeric_array, one_of, positive_number, warn, whole_number
from ..mac.inputs import random_stream
from ..mac.link import Gains
from ..mac.noise import complex_normal
from .power_control import CONTROLS, combine, combining_weights

MAX_THRESHOLD = 20  # This leaves two nodes in a billion sending.
MAX_ANTENNAS, MAX_GAINS_PER_DRAW = 1024, 10_000_000
MAX_LOSS_DB, MAX_GAIN = 300, 1e30  # Their squares and inverses stay far inside the range of floating point.
MAX_COMBINER_STARTS = 16  # A user's few draws occur again and again, so they can afford several starts.
BLOCK_GAINS = 2**15  # A block of so many gains stays in the processor's cache.
TRAINING_DRAWS = 2**15  # Antenna combining is slow, so training reuses so many draws, with new readings.
CACHED_DRAWS, CACHE_BYTES = 200_000, 2**27  # The first draws of each sequence are kept, up to a total size.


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
        checked: dict[str, Any] = {"antennas": whole_number("antennas", self.antennas, most=MAX_ANTENNAS)}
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
            checked |= {"gains": gains, "antennas": gains.shape[2], "_digest": hashlib.sha256(gains.data).hexdigest()}
        vars(self).update(checked)

    @cached_property
    def _mean_powers(self) -> float | np.ndarray:
        """The mean power of each node's gain on one antenna, before the path loss."""
        return 1.0 if self.gains is None else np.mean(np.abs(self.gains) ** 2, axis=(0, 2))

    def __repr__(self) -> str:
        changed = [each.name for each in fields(self)[1:5] if getattr(self, each.name) != each.default]
        parts = [f"{name}={getattr(self, name)!r}" for name in ("control", *changed)]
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


@dataclass
class FadingGains:
    """The `GainSource` of a `Channel` with this `fading`, at the noise level `sigma` and under the constraint `power`.

    Unless the nodes are `inverted`, they neither cancel the phase nor control their power. Gains are drawn in blocks of
    a fixed size, each from a generator of its own, so they do not depend on how a scheme cuts its rows into batches.
    A `cache` keeps the results of antenna combining for the other schemes of a comparison.
    """

    fading: Fading | Rayleigh
    K: int
    sigma: float
    power: str
    inverted: bool
    seed: int
    purpose: str
    training: bool = False
    cache: dict[tuple, tuple[np.ndarray, np.ndarray]] | None = None

    def __post_init__(self) -> None:
        self.antennas = self.fading.antennas if isinstance(self.fading, Fading) else 1
        self.block_rows, self.blocks_drawn = math.ceil(BLOCK_GAINS / (self.K * self.antennas)), 0
        self.unused = np.empty((0, self.K)), np.empty((0, 1))

    def __call__(self, rows: int) -> Gains:
        needed = math.ceil((rows - len(self.unused[0])) / self.block_rows)
        blocks = [self.unused, *(self._next_block() for _ in range(needed))]
        gains, noise_gains = map(np.concatenate, zip(*blocks, strict=True))
        self.unused = gains[rows:], noise_gains[rows:]
        return Gains(gains[:rows], noise_gains[:rows])

    def _next_block(self) -> tuple[np.ndarray, np.ndarray]:
        purpose, index = self.purpose, self.blocks_drawn
        self.blocks_drawn += 1
        if self.training and self.antennas > 1:
            purpose, index = "learning", index % math.ceil(TRAINING_DRAWS / self.block_rows)
        key = (purpose, index, self.sigma, self.inverted)
        if self.cache and key in self.cache:
            return self.cache[key]
        rng = random_stream(self.seed, purpose, "gains", str(index))
        if isinstance(self.fading, Rayleigh):
            return self._truncated_inversion(self.fading, rng)
        block = self._power_control(self.fading, rng)
        is_worth_keeping = self.antennas > 1 and index * self.block_rows < CACHED_DRAWS
        if is_worth_keeping and self.cache is not None and len(self.cache) * block[0].nbytes < CACHE_BYTES:
            self.cache[key] = block
        return block

    def _truncated_inversion(self, fading: Rayleigh, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Inversion multiplies the energy by E[1/|h|²; |h|² ≥ t] = E₁(t) on average, and by 1/t at most.

        The nodes scale down by that cost, which the receiver undoes, and so it appears as a gain on the noise.
        """
        shape = self.block_rows, self.K
        if not self.inverted:
            return complex_normal(rng, shape), np.ones((self.block_rows, 1))
        gains = (rng.standard_exponential(shape) >= fading.threshold).astype(float)
        if fading.phase_error:
            gains = gains * np.exp(1j * fading.phase_error * rng.standard_normal(shape))
        cost = 1 / fading.threshold if self.power == "peak" else exp1(fading.threshold)
        return gains, np.full((self.block_rows, 1), math.sqrt(cost))

    def _power_control(self, fading: Fading, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw the gains, combine the antennas, and control the power. The draws are the same at every σ."""
        shape = self.block_rows, self.K
        path_gains = 10 ** (-np.asarray(fading.path_loss_db, float) / 20) * np.ones(self.K)
        known = self._combined_gains(fading, math.sqrt(1 - fading.estimation_error) * path_gains, rng)
        # The unit vector w cannot depend on the unknown part, so combining leaves that part's distribution as it is.
        unknown = 0.0
        if fading.estimation_error:
            unknown = np.sqrt(fading.estimation_error * fading._mean_powers) * path_gains * complex_normal(rng, shape)
        if not self.inverted:
            return known + unknown, np.ones((self.block_rows, 1))
        magnitudes = np.abs(known)
        noise_gains = CONTROLS[fading.control](magnitudes**2, self.sigma**2)
        at_full_power = noise_gains * magnitudes
        gains = at_full_power if fading.control == "full_power" else np.minimum(at_full_power, 1)
        if fading.estimation_error:
            amplitudes = np.divide(gains, at_full_power, out=np.ones(shape), where=gains > 0)  # These are the |b_k|.
            gains = gains + noise_gains * amplitudes * unknown  # A circular Gaussian is the same after any rotation.
        return gains, noise_gains

    def _combined_gains(self, fading: Fading, scales: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return wᴴh_k, `(rows, K)`, for gains h_k that are multiplied by the nodes' `scales`."""
        rows, K = self.block_rows, self.K
        if fading.gains is not None:
            used, draw_of_row = np.unique(rng.integers(np.shape(fading.gains)[0], size=rows), return_inverse=True)
            draws = np.asarray(fading.gains)[used]
        elif fading.antennas == 1 and not fading.rician_factor and self.inverted:
            return scales * np.sqrt(rng.standard_exponential((rows, K)))  # The nodes cancel the phase anyway.
        else:
            draws, draw_of_row = _rician_gains(fading, rows, K, rng), np.arange(rows)
        draws = draws * scales[:, None]
        if fading.antennas == 1:
            return draws[draw_of_row, :, 0]
        weights = combining_weights(draws, self.sigma**2, starts=min(rows // len(draws), MAX_COMBINER_STARTS))
        return combine(draws, weights)[draw_of_row]


def _rician_gains(fading: Fading, rows: int, K: int, rng: np.random.Generator) -> np.ndarray:
    """Return gains of unit mean power, `(rows, K, antennas)`."""
    scattered_fraction = 1 / (1 + fading.rician_factor)
    gains = math.sqrt(scattered_fraction) * complex_normal(rng, (rows, K, fading.antennas))
    if fading.rician_factor:
        # At antennas half a wavelength apart, the phases of a wave from this angle differ by π·sin(angle).
        angle, phase = rng.uniform(-np.pi, np.pi, (2, rows, K, 1))
        phases = phase + np.pi * np.sin(angle) * np.arange(fading.antennas)
        gains += math.sqrt(1 - scattered_fraction) * np.exp(1j * phases)
    return gains


def has_infinite_noise_gain(fading: Fading | Rayleigh | None, sigma: float, *, steady_rician_factor: int = 20) -> bool:
    """Return whether noise or unknown gains are multiplied by 1/min G, whose mean on one antenna diverges as ∫ dG/G.

    From the `steady_rician_factor` on, a deep fade is 20 million times rarer than under Rayleigh fading.
    """
    if not isinstance(fading, Fading) or fading.antennas > 1 or fading.gains is not None:
        return False
    inverts = fading.control == "inversion" or (fading.control == "optimal" and not sigma)
    return inverts and fading.rician_factor < steady_rician_factor and bool(sigma or fading.estimation_error)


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
    if fading.gains is not None and (nodes := np.shape(fading.gains)[1]) != K:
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
    return tuple(losses.tolist()) if losses.ndim else float(losses)


def _checked_gains(given: ArrayLike, control: str, *, few_antennas: int = 8, decibel_like: int = 2) -> np.ndarray:
    """Return a read-only copy, `(draws, K, antennas)`.

    With more than `few_antennas`, and fewer draws than antennas, the axes may be reversed. Signed real gains with an
    RMS value above `decibel_like` look like decibels: Rayleigh gains in dB have one of 6.
    """
    gains = numeric_array("gains", given, complex)
    if gains.ndim not in (2, 3) or not gains.size or gains.shape[2:] > (MAX_ANTENNAS,):
        raise ValueError(
            f"gains has shape {gains.shape}, but needs (draws, K) or (draws, K, antennas), with at least one draw, "
            f"and 1 to {MAX_ANTENNAS:,} antennas. If the draws come last, pass gains.T"
        )
    if gains.shape[2:] > (max(len(gains), few_antennas),):
        warn(
            f"gains of shape {gains.shape} are read as {len(gains)} draws of {gains.shape[1]} nodes on "
            f"{gains.shape[2]} antennas. If the draws come last, reorder the axes to (draws, K, antennas)"
        )
    # Real amplitudes can be negative too, but then they take both signs, and lie near 1.
    is_signed_real = not gains.imag.any() and gains.real.min() < 0
    if is_signed_real and (gains.real.max() <= 0 or np.mean(gains.real**2) > decibel_like**2):
        warn("gains look like decibels, but are read as amplitudes: convert them with 10 ** (gains_db / 20)")
    gains = np.array(np.atleast_3d(gains), order="C")
    magnitudes = np.abs(gains).max(axis=2)
    if not np.isfinite(magnitudes).all():
        draw, node = np.argwhere(~np.isfinite(magnitudes))[0]
        raise ValueError(f"gains[{draw}, {node}] is NaN or infinite: drop that draw")
    if not magnitudes.any(axis=0).all():
        node = magnitudes.any(axis=0).argmin()
        raise ValueError(f"gains of node {node} are always zero, so it never arrives: drop it")
    if not 1 / MAX_GAIN < magnitudes[magnitudes > 0].min() <= magnitudes.max() < MAX_GAIN:
        raise ValueError(f"gains must be 0, or between {1 / MAX_GAIN:g} and {MAX_GAIN:g} in magnitude: rescale them")
    if control == "inversion" and not magnitudes.all():
        draw, node = np.argwhere(magnitudes == 0)[0]
        raise ValueError(f"gains[{draw}, {node}] is zero, which control='inversion' cannot undo: use 'optimal'")
    gains.flags.writeable = False
    return gains
