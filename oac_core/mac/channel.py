"""What lies between the nodes and the receiver: fading and noise, and the seeded draws of both."""

import math
import reprlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from operator import length_hint
from typing import Any

import numpy as np
from scipy.special import exp1

from ..checks import numeric_array
from ..receivers.geometry import Noise
from .arrivals import Arrivals, draw_arrivals
from .fading import Fading, Rayleigh
from .seeds import stream

LEAST_SNR_DB = -300
MAX_SNRS = 10_000
BLOCK_GAINS = 2**15  # a `Fading` is drawn in blocks of so many, which stay in the processor's cache
LEARNING_DRAWS = 2**15  # combining antennas is slow, so what learns meets these again and again, with new readings
REMEMBERED_DRAWS, REMEMBERED_BLOCKS = 200_000, 2000  # the first combiners of a run serve every scheme; about 50 MB


@dataclass(frozen=True)
class Channel:
    """The channel of K nodes, and their `power` rule. Unless they invert it, fading reaches the receiver as it is.

    `combiners` holds those that have been worked out, if that is worth it.
    """

    K: int
    noise: Noise
    fading: Fading | Rayleigh | None
    power: str = "mean"
    inverted: bool = True
    combiners: dict[tuple, np.ndarray] | None = field(default_factory=dict, compare=False)

    @property
    def follows_noise(self) -> bool:
        """Whether the gains depend on σ, as under power control. One run of `Draws` then serves one SNR."""
        return isinstance(self.fading, Fading)

    def sigma(self, snr_db: Any) -> Any:
        """σ against symbols of energy 1. Truncated inversion costs at most 1/t, and E[1/|h|²; |h|² ≥ t] = E₁(t)."""
        cost = 1.0
        if isinstance(self.fading, Rayleigh) and self.inverted:
            cost = 1 / self.fading.threshold if self.power == "peak" else exp1(self.fading.threshold)
        return np.sqrt(cost * 10 ** (-snr_db / 10))


class Draws:
    """One reproducible run of a channel, in noise of the level `sigma`. It counts the nodes that stayed silent."""

    def __init__(self, channel: Channel, seed: int, purpose: str, sigma: float, *, learning: bool = False) -> None:
        self.channel, self.silent, self.sent = channel, 0, 0
        self._noise, self._radius, self._strength, self._phase = (
            stream(seed, purpose, part) for part in ("noise", "radius", "strength", "phase")
        )
        self._seed, self._purpose, self._sigma, self._learning = seed, purpose, float(sigma), learning
        self._blocks, self._spare = 0, Arrivals(np.empty((0, channel.K)), np.empty((0, 1)))

    def arrivals(self, rows: int) -> Arrivals | None:
        """The next `rows` transmissions; None without fading."""
        fading = self.channel.fading
        if isinstance(fading, Rayleigh):
            return Arrivals(self._truncated(fading, rows), np.ones((rows, 1)))
        return None if fading is None else self._controlled(fading, rows)

    def unit_noise(self, shape: tuple[int, ...]) -> np.ndarray:
        """Complex noise for σ = 1."""
        return self.channel.noise.draw(shape, self._noise, self._radius)

    def _truncated(self, fading: Rayleigh, rows: int) -> np.ndarray:
        shape = rows, self.channel.K
        strength = self._strength.exponential(size=shape)  # |h|²
        if not self.channel.inverted:
            return np.sqrt(strength) * np.exp(2j * np.pi * self._phase.random(shape))
        active = strength >= fading.threshold
        self.silent += active.size - int(active.sum())
        self.sent += active.size
        if not fading.phase_error:
            return active.astype(float)
        return active * np.exp(1j * fading.phase_error * self._phase.standard_normal(shape))

    def _controlled(self, fading: Fading, rows: int) -> Arrivals:
        """From blocks of a fixed size, so that no draw depends on how a scheme cuts its rows into batches."""
        size = math.ceil(BLOCK_GAINS / (self.channel.K * fading.antennas))
        needed = math.ceil((rows - len(self._spare.gains)) / size)
        blocks = [self._spare, *(self._next_block(fading, size) for _ in range(needed))]
        gains, scales = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
        self._spare = Arrivals(gains[rows:], scales[rows:])
        return Arrivals(gains[:rows], scales[:rows])

    def _next_block(self, fading: Fading, size: int) -> Arrivals:
        purpose, index, self._blocks = self._purpose, self._blocks, self._blocks + 1
        if self._learning and fading.antennas > 1:
            purpose, index = "learning", index % math.ceil(LEARNING_DRAWS / size)
        rng = stream(self._seed, purpose, "gains", str(index))
        remember = partial(self._remembered, (purpose, index, self._sigma), index * size < REMEMBERED_DRAWS)
        return draw_arrivals(fading, (size, self.channel.K), self._sigma, rng, self.channel.inverted, remember)

    def _remembered(self, key: tuple, is_early: bool, work: Callable[[], np.ndarray]) -> np.ndarray:
        known = self.channel.combiners
        if known is None or not is_early or (key not in known and len(known) >= REMEMBERED_BLOCKS):
            return work()
        if key not in known:
            known[key] = work()
        return known[key]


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
