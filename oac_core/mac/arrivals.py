"""What a `Fading` does to each transmission: draw the gains, combine the antennas, and control the power."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..receivers.noise import NOISES
from .combiner import combined, combiner
from .fading import Fading
from .power_control import CONTROLS, arriving

CN = NOISES["gaussian"]  # CN(0, 1), which scattered gains follow as the noise does
MOST_STARTS = 16  # for the combiner, where a user's few draws come up again and again


class Arrivals(NamedTuple):
    """What each node's symbol is multiplied by, `(rows, K)`, and what the noise is, `(rows, 1)`."""

    gains: np.ndarray
    noise_scales: np.ndarray


Remember = Callable[[Callable[[], np.ndarray]], np.ndarray]


def draw_arrivals(
    fading: Fading, shape: tuple[int, int], sigma: float, rng: np.random.Generator, inverted: bool, remember: Remember
) -> Arrivals:
    """The same gains at every `sigma`, so that curves come out smooth. `remember(work)` may skip the combiner's work.

    Nodes that are not `inverted` send as they are, and the receiver only combines its antennas.
    """
    rows, K = shape
    loss = 10 ** (-np.asarray(fading.path_loss_db, float) / 20) * np.ones(K)
    known_share = math.sqrt(1 - fading.estimation_error)
    if fading.antennas == 1 and fading.gains is None and not fading.rician_factor and inverted:
        # The nodes cancel the phase, so only the size is drawn.
        known = (known_share * loss) * np.sqrt(rng.standard_exponential((rows, K)))
    else:
        distinct, picks = _draw_gains(fading, rows, K, rng)
        distinct = distinct * (known_share * loss[:, None])
        if fading.antennas == 1:
            known = distinct[picks, :, 0]
        else:
            starts = min(rows // len(distinct), MOST_STARTS)
            known = combined(distinct, remember(lambda: combiner(distinct, sigma**2, starts)))[picks]
    # w has unit length and cannot depend on the unknown part, which so stays as it is on one antenna.
    unknown = 0.0
    if fading.estimation_error:
        unknown = np.sqrt(fading.estimation_error * fading._mean_powers) * loss * CN.draw(shape, rng, rng)
    if not inverted:
        return Arrivals(known + unknown, np.ones((rows, 1)))
    sizes = np.abs(known)
    scales = CONTROLS[fading.control](sizes**2, sigma**2)
    gains = arriving(fading.control, scales * sizes)
    if fading.estimation_error:
        amplitudes = np.divide(gains, scales * sizes, out=np.ones(shape), where=gains > 0)
        gains = gains + scales * amplitudes * unknown  # turning a circular Gaussian changes nothing
    return Arrivals(gains, scales)


def _draw_gains(fading: Fading, rows: int, K: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Distinct gains `(draws, K, antennas)`, and which of them each row gets."""
    if fading.gains is not None:
        gains = np.asarray(fading.gains)
        used, picks = np.unique(rng.integers(len(gains), size=rows), return_inverse=True)
        return gains[used], picks
    scattered_share = 1 / (1 + fading.rician_factor)
    gains = math.sqrt(scattered_share) * CN.draw((rows, K, fading.antennas), rng, rng)
    if fading.rician_factor:
        # Antennas half a wavelength apart see a wave from this angle with phases that are π·sin(angle) apart.
        angle, phase = rng.uniform(-np.pi, np.pi, (2, rows, K, 1))
        phases = phase + np.pi * np.sin(angle) * np.arange(fading.antennas)
        gains += math.sqrt(1 - scattered_share) * np.exp(1j * phases)
    return gains, np.arange(rows)
