"""The gains with which the nodes' symbols arrive under fading, after antenna combining and power control."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import exp1

from ..mac.inputs import random_stream
from ..mac.link import Gains
from ..mac.noise import complex_normal
from .fading import Fading, Rayleigh
from .power_control import CONTROLS, combine, combining_weights

BLOCK_GAINS = 2**15  # A block of so many gains stays in the processor's cache.
MAX_COMBINER_STARTS = 16  # A user's few draws occur again and again, so they can afford several starts.
TRAINING_DRAWS = 2**15  # Antenna combining is slow, so training reuses so many draws, with new readings.

# The schemes of a comparison all start at the first draw, so the first draws are kept, up to a total size.
CACHED_DRAWS = 200_000
CACHE_BYTES = 2**27


@dataclass
class FadingGains:
    """The `GainSource` of a `Channel` with this `fading`, at the noise level `sigma` and under the constraint `power`.

    Unless the nodes are `inverted`, they neither cancel the phase nor control their power. Gains are drawn in blocks of
    a fixed size, each from a generator of its own, so they do not depend on how a scheme cuts its rows into batches.
    A `cache` keeps the results of antenna combining for the other schemes of a comparison.

    An absent node has the gain 0, and so takes no part in the control. That makes the gains depend on the readings, so
    a batch with absent nodes gets blocks of its own.
    """

    fading: Fading | Rayleigh
    K: int
    sigma: float
    power: str
    inverted: bool
    seed: int
    purpose: str
    training: bool = False
    cache: dict[tuple, Gains] | None = None

    def __post_init__(self) -> None:
        self.antennas = self.fading.antennas if isinstance(self.fading, Fading) else 1
        self.block_rows = math.ceil(BLOCK_GAINS / (self.K * self.antennas))
        self.blocks_drawn = 0
        self.unused = Gains(nodes=np.empty((0, self.K)), noise=np.empty((0, 1)))

    def __call__(self, sends: np.ndarray) -> Gains:
        rows = len(sends)
        if not sends.all():
            blocks = [self._block_for(part) for part in np.split(sends, range(self.block_rows, rows, self.block_rows))]
            return Gains(*map(np.concatenate, zip(*blocks, strict=True)))
        missing_rows = rows - len(self.unused.noise)
        blocks = [self.unused]
        for _ in range(math.ceil(missing_rows / self.block_rows)):
            blocks.append(self._next_block())
        gains = np.concatenate([block.nodes for block in blocks])
        noise_gains = np.concatenate([block.noise for block in blocks])
        self.unused = Gains(gains[rows:], noise_gains[rows:])
        return Gains(gains[:rows], noise_gains[:rows])

    def _block_for(self, sends: np.ndarray) -> Gains:
        self.blocks_drawn += 1
        return self._draw(sends, random_stream(self.seed, self.purpose, "some gains", str(self.blocks_drawn)))

    def _next_block(self) -> Gains:
        purpose = self.purpose
        index = self.blocks_drawn
        self.blocks_drawn += 1
        if self.training and self.antennas > 1:
            purpose = "learning"
            index %= math.ceil(TRAINING_DRAWS / self.block_rows)
        key = (purpose, index, self.sigma, self.inverted)
        if self.cache and key in self.cache:
            return self.cache[key]

        rng = random_stream(self.seed, purpose, "gains", str(index))
        block = self._draw(np.ones((self.block_rows, self.K), bool), rng)
        is_worth_keeping = self.antennas > 1 and index * self.block_rows < CACHED_DRAWS
        if is_worth_keeping and self.cache is not None and len(self.cache) * block.nodes.nbytes < CACHE_BYTES:
            self.cache[key] = block
        return block

    def _draw(self, sends: np.ndarray, rng: np.random.Generator) -> Gains:
        if isinstance(self.fading, Rayleigh):  # Each node decides alone there, so the absent ones do not matter.
            return self._truncated_inversion(self.fading, len(sends), rng)
        return self._power_control(self.fading, sends, rng)

    def _truncated_inversion(self, fading: Rayleigh, rows: int, rng: np.random.Generator) -> Gains:
        """Inversion multiplies the energy by E[1/|h|²; |h|² ≥ t] = E₁(t) on average, and by 1/t at most.

        The nodes scale down by that cost, which the receiver undoes, and so it appears as a gain on the noise.
        """
        shape = (rows, self.K)
        if not self.inverted:
            return Gains(complex_normal(rng, shape), np.ones((rows, 1)))
        power_gains = rng.standard_exponential(shape)
        gains = (power_gains >= fading.threshold).astype(float)
        if fading.phase_error:
            gains = gains * np.exp(1j * fading.phase_error * rng.standard_normal(shape))
        cost = exp1(fading.threshold)
        if self.power == "peak":
            cost = 1 / fading.threshold
        return Gains(gains, np.full((rows, 1), math.sqrt(cost)))

    def _power_control(self, fading: Fading, sends: np.ndarray, rng: np.random.Generator) -> Gains:
        """Draw the gains, combine the antennas, and control the power. The draws are the same at every σ."""
        shape = sends.shape
        rows = len(sends)
        loss_db = np.asarray(fading.path_loss_db, float)
        path_gains = 10 ** (-loss_db / 20) * sends
        known = self._combined_gains(fading, math.sqrt(1 - fading.estimation_error) * path_gains, rng)
        # The unit vector w cannot depend on the unknown part, so combining leaves that part's distribution as it is.
        unknown = 0.0
        if fading.estimation_error:
            deviations = np.sqrt(fading.estimation_error * fading._mean_powers) * path_gains
            unknown = deviations * complex_normal(rng, shape)
        if not self.inverted:
            return Gains(known + unknown, np.ones((rows, 1)))

        magnitudes = np.abs(known)
        control = CONTROLS[fading.control]
        noise_gains = control(magnitudes**2, self.sigma**2)
        at_full_power = noise_gains * magnitudes
        gains = at_full_power
        if fading.control != "full_power":
            gains = np.minimum(at_full_power, 1)
        if fading.estimation_error:
            amplitudes = np.divide(gains, at_full_power, out=np.ones(shape), where=gains > 0)  # These are the |b_k|.
            gains = gains + noise_gains * amplitudes * unknown  # A circular Gaussian is the same after any rotation.
        return Gains(gains, noise_gains)

    def _combined_gains(self, fading: Fading, scales: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return wᴴh_k, `(rows, K)`, for gains h_k that are multiplied by `scales` of the same shape."""
        rows = len(scales)
        if fading.gains is not None:
            given = np.asarray(fading.gains)
            picked = rng.integers(len(given), size=rows)
            # Rows with the same draw and the same senders share the work of combining.
            kinds = np.column_stack([picked, np.packbits(scales > 0, axis=1)])
            _, used, draw_of_row = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
            draws = given[picked[used]]
            scales = scales[used]
            draw_of_row = draw_of_row.ravel()
        elif fading.antennas == 1 and not fading.rician_factor and self.inverted:
            return scales * np.sqrt(rng.standard_exponential((rows, self.K)))  # The nodes cancel the phase anyway.
        else:
            draws = _rician_gains(fading, rows, self.K, rng)
            draw_of_row = np.arange(rows)
        draws = draws * scales[:, :, None]
        if fading.antennas == 1:
            return draws[draw_of_row, :, 0]
        starts = min(rows // len(draws), MAX_COMBINER_STARTS)
        weights = combining_weights(draws, self.sigma**2, starts)
        return combine(draws, weights)[draw_of_row]


def _rician_gains(fading: Fading, rows: int, K: int, rng: np.random.Generator) -> np.ndarray:
    """Return gains of unit mean power, `(rows, K, antennas)`."""
    scattered_fraction = 1 / (1 + fading.rician_factor)
    gains = math.sqrt(scattered_fraction) * complex_normal(rng, (rows, K, fading.antennas))
    if fading.rician_factor:
        angle = rng.uniform(-np.pi, np.pi, (rows, K, 1))
        phase = rng.uniform(-np.pi, np.pi, (rows, K, 1))
        # At antennas half a wavelength apart, the phases of a wave from this angle differ by π·sin(angle).
        phases = phase + np.pi * np.sin(angle) * np.arange(fading.antennas)
        gains += math.sqrt(1 - scattered_fraction) * np.exp(1j * phases)
    return gains
