"""What happens between the nodes and the receiver: fading, the sum, and noise."""

import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import exp1

from ..checks import numeric_array, one_of, positive_number
from .inputs import stream

LAPLACE_SCALE = 6**-0.5  # gives E|z|² = 1
CAUCHY_SCALE = (np.log(2) / 3) ** 0.5  # gives the median |z| of Gaussian noise with E|z|² = 1


@dataclass(frozen=True)
class Rayleigh:
    """Gains h ~ CN(0, 1), new for each node and row, undone by truncated channel inversion.

    A node stays silent when |h|² < `threshold`, and the receiver does not know who did. The others send x/h,
    scaled down to keep unit mean energy. `phase_error` is the standard deviation, in radians, of the Gaussian
    error in each node's estimate of its phase.
    """

    threshold: float = 0.1
    phase_error: float = 0.0

    def __post_init__(self) -> None:
        if positive_number("threshold", self.threshold) > 20:
            raise ValueError(f"threshold={self.threshold} silences every node: use a value up to 20, such as 0.1")
        positive_number("phase_error", self.phase_error, allow_zero=True)


class Channel:
    """One reproducible run of the channel. Sums come out in the units of the symbols that went in."""

    def __init__(self, K: int, noise: str, fading: Any, seed: int, purpose: str = "", inverted: bool = True) -> None:
        self.K, self.noise, self.inverted = K, one_of("noise", noise, ("gaussian", "laplace", "cauchy")), inverted
        self.fading = Rayleigh() if isinstance(fading, str) and fading == "rayleigh" else fading
        if not isinstance(self.fading, Rayleigh | None):
            raise ValueError(f"fading={reprlib.repr(fading)} is unknown: use None, 'rayleigh' or a Rayleigh(...)")
        self.seed, self.silent, self.sent = seed, 0, 0
        self._noise, self._radius, self._strength, self._phase = (
            stream(seed, purpose, part) for part in ("noise", "radius", "strength", "phase")
        )

    def rerun(self, purpose: str = "", inverted: bool = True) -> "Channel":
        return Channel(self.K, self.noise, self.fading, self.seed, purpose, inverted)

    def sigma(self, snr_db: Any) -> Any:
        """σ against symbols of unit mean energy. Inversion costs E[1/|h|²; |h|² ≥ t] = E₁(t) in energy."""
        cost = exp1(self.fading.threshold) if self.fading and self.inverted else 1
        return np.sqrt(cost * 10 ** (-snr_db / 10))

    def gains(self, rows: int) -> np.ndarray:
        """What each node's symbol is multiplied by on its way, `(rows, K)`."""
        if self.fading is None:
            return np.ones((rows, self.K))
        strength = self._strength.exponential(size=(rows, self.K))
        if not self.inverted:
            return np.sqrt(strength) * np.exp(2j * np.pi * self._phase.random(strength.shape))
        active = strength >= self.fading.threshold
        self.silent, self.sent = self.silent + active.size - int(active.sum()), self.sent + active.size
        return active * np.exp(1j * self.fading.phase_error * self._phase.standard_normal(active.shape))

    def superpose(self, symbols: np.ndarray) -> np.ndarray:
        """The noise-free sum. One node's symbols stand for a consensus of all K."""
        if self.fading is None:
            return np.einsum("rku->ru", symbols) * (self.K // symbols.shape[1])
        return np.einsum("rk,rku->ru", self.gains(len(symbols)), symbols)

    def unit_noise(self, shape: tuple[int, ...]) -> np.ndarray:
        """Circularly symmetric noise for σ = 1."""
        gaussian = self._noise.standard_normal((*shape, 2)).view(complex)[..., 0]
        if self.noise == "laplace":
            return gaussian / np.abs(gaussian) * self._radius.gamma(2, LAPLACE_SCALE, shape)
        if self.noise == "cauchy":
            return gaussian * CAUCHY_SCALE / np.abs(self._radius.standard_normal(shape))
        return gaussian * 0.5**0.5


def log_density(noise: str, squared: np.ndarray) -> np.ndarray:
    """The noise's log density at |z|²/σ² = `squared`, up to a constant."""
    if noise == "laplace":
        return -np.sqrt(squared) / LAPLACE_SCALE
    return -1.5 * np.log1p(squared / CAUCHY_SCALE**2) if noise == "cauchy" else -squared


def checked_snrs(snr_db: Any, *, single: bool = False) -> np.ndarray:
    snrs = np.atleast_1d(numeric_array("snr_db", snr_db))
    if snrs.ndim != 1 or not len(snrs) or not (snrs >= -300).all() or (single and len(snrs) > 1):
        wanted = "one number" if single else "a number or a list of numbers"
        raise ValueError(f"snr_db={reprlib.repr(snr_db)} must be {wanted}, from -300 to inf (no noise), and not NaN")
    return snrs
