"""What lies between the nodes and the receiver: fading and noise, and the seeded draws of both."""

import reprlib
from dataclasses import dataclass
from operator import length_hint
from typing import Any

import numpy as np
from scipy.special import exp1

from ..checks import numeric_array, positive_number
from ..receivers.geometry import Noise
from .seeds import stream

MAX_THRESHOLD = 20  # it leaves two nodes in a billion sending
LEAST_SNR_DB = -300
MAX_SNRS = 10_000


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
        if positive_number("threshold", self.threshold) > MAX_THRESHOLD:
            raise ValueError(
                f"threshold={self.threshold} silences every node: use a value up to {MAX_THRESHOLD}, such as 0.1"
            )
        positive_number("phase_error", self.phase_error, allow_zero=True)


@dataclass(frozen=True)
class Channel:
    """The channel of K nodes, and their `power` rule. Unless they invert it, fading reaches the receiver as it is."""

    K: int
    noise: Noise
    fading: Rayleigh | None
    power: str = "mean"
    inverted: bool = True

    def sigma(self, snr_db: Any) -> Any:
        """σ against symbols of energy 1. Inversion costs at most 1/t, and on average E[1/|h|²; |h|² ≥ t] = E₁(t)."""
        cost = 1.0
        if self.fading and self.inverted:
            cost = 1 / self.fading.threshold if self.power == "peak" else exp1(self.fading.threshold)
        return np.sqrt(cost * 10 ** (-snr_db / 10))


class Draws:
    """One reproducible run of a channel. It counts the transmissions in which a node stayed silent."""

    def __init__(self, channel: Channel, seed: int, purpose: str = "") -> None:
        self.channel, self.silent, self.sent = channel, 0, 0
        self._noise, self._radius, self._strength, self._phase = (
            stream(seed, purpose, part) for part in ("noise", "radius", "strength", "phase")
        )

    def gains(self, rows: int) -> np.ndarray | None:
        """What each node's symbol is multiplied by on its way, `(rows, K)`; None without fading."""
        fading, shape = self.channel.fading, (rows, self.channel.K)
        if fading is None:
            return None
        strength = self._strength.exponential(size=shape)  # |h|²
        if not self.channel.inverted:
            return np.sqrt(strength) * np.exp(2j * np.pi * self._phase.random(shape))
        active = strength >= fading.threshold
        self.silent += active.size - int(active.sum())
        self.sent += active.size
        if not fading.phase_error:
            return active.astype(float)
        return active * np.exp(1j * fading.phase_error * self._phase.standard_normal(shape))

    def unit_noise(self, shape: tuple[int, ...]) -> np.ndarray:
        """Complex noise for σ = 1."""
        return self.channel.noise.draw(shape, self._noise, self._radius)


def checked_fading(fading: Any) -> Rayleigh | None:
    if isinstance(fading, str) and fading == "rayleigh":
        return Rayleigh()
    if not isinstance(fading, Rayleigh | None):
        raise ValueError(f"fading={reprlib.repr(fading)} is unknown: use None, 'rayleigh' or a Rayleigh(...)")
    return fading


def checked_snrs(snr_db: Any, *, single: bool = False) -> np.ndarray:
    """`snr_db` as an array `(n,)`."""
    # By its length, since a long range would not even fit in memory.
    if (count := length_hint(snr_db)) > MAX_SNRS:
        raise ValueError(f"snr_db has {count:,} values, past the limit of {MAX_SNRS:,} SNRs: use fewer")
    snrs = np.atleast_1d(numeric_array("snr_db", snr_db))
    if snrs.ndim != 1 or not len(snrs) or not (snrs >= LEAST_SNR_DB).all() or (single and len(snrs) > 1):
        wanted = "one number" if single else "a number or a list of numbers"
        raise ValueError(
            f"snr_db={reprlib.repr(snr_db)} must be {wanted}, from {LEAST_SNR_DB} to inf (no noise), and not NaN"
        )
    return snrs
