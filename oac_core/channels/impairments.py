"""Imperfect synchronisation, and channels that a user defines."""

from __future__ import annotations

import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..checks import numeric_array, positive_number
from ..mac.encoders import Encoder
from ..mac.link import Channel, Gains

MAX_GAIN_DB = 100  # Larger gain errors could overflow once they are squared and summed.


@dataclass(frozen=True)
class Impairments:
    """The phase, gain and timing errors that remain after the nodes have synchronised.

    The n channel uses are neighbouring subcarriers of one OFDM symbol, with the centred index m = u − (n − 1)/2. While
    each delay stays inside the cyclic prefix, node k's symbol on subcarrier m arrives multiplied by::

        g_km = 10^(a_k/20) · exp(j(θ_k − 2π·m·τ_k))

    The errors θ_k, a_k and τ_k are independent zero-mean Gaussians, which are new for each row. Neither the nodes nor
    the receiver know them. The SNR stays a node's transmitted energy over σ².

    Parameters
    ----------
    phase_deg : float
        The standard deviation of the phase error θ_k, in degrees. A frequency offset Δf that is far below the
        subcarrier spacing, a time T after the last pilot, is a phase error of 360°·Δf·T.
    gain_db : float
        The standard deviation of the gain error a_k, in dB.
    delay : float
        The standard deviation of the timing error τ_k, as a fraction of the OFDM symbol: the delay in seconds times
        the subcarrier spacing. It has no effect on a single channel use.
    coherent : bool
        If false, the nodes have no phase reference, and send each channel use with its own uniformly random phase.

    Examples
    --------
    >>> import oac_core as oac
    >>> problem, errors = oac.Problem("sum", q=16, K=10), oac.Impairments(phase_deg=20)
    >>> [f"{oac.compare(problem, 30, 'analog', impairments=each).mse[0]:.0e}" for each in (None, errors)]
    ['4e-05', '8e-03']
    """

    phase_deg: float = 0
    gain_db: float = 0
    delay: float = 0
    coherent: bool = True

    def __post_init__(self) -> None:
        for name, limit in {"phase_deg": np.inf, "gain_db": MAX_GAIN_DB, "delay": 1}.items():
            vars(self)[name] = positive_number(name, getattr(self, name), allow_zero=True, most=limit)
        if not isinstance(self.coherent, bool | np.bool_):
            raise TypeError(f"coherent={reprlib.repr(self.coherent)} must be True or False")
        vars(self)["coherent"] = bool(self.coherent)

    def _draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> np.ndarray:
        """Return g_km, `(rows, K, channel_uses)`, or `(rows, K, 1)` if it is the same on all subcarriers."""
        rows, K, uses = shape
        phase, gain, delay = np.split(rng.standard_normal((rows, K, 3)), 3, axis=2)
        phase = np.radians(self.phase_deg) * phase
        if not self.coherent:
            phase = rng.uniform(0, 2 * np.pi, shape)
        elif self.delay:
            phase = phase - 2 * np.pi * (np.arange(uses) - (uses - 1) / 2) * self.delay * delay
        return 10 ** (self.gain_db * gain / 20) * np.exp(1j * phase)


GainErrors: TypeAlias = Callable[[np.random.Generator, tuple[int, int, int]], ArrayLike]
AnyImpairments: TypeAlias = Impairments | GainErrors | None
ChannelFunction: TypeAlias = Callable[[np.ndarray, float, np.random.Generator], ArrayLike]


def draw_errors(impairments: Impairments | GainErrors, rng: np.random.Generator, shape: Any) -> np.ndarray:
    """Return the complex gains of `impairments` for `shape` = (rows, K, channel_uses). The last axis may be 1 long."""
    if isinstance(impairments, Impairments):
        return impairments._draw(rng, shape)
    gains = _checked_output("impairments(rng, shape)", impairments(rng, shape), shape, may_broadcast=True)
    return np.broadcast_to(gains, np.broadcast_shapes(gains.shape, (*shape[:2], 1)))


def has_phase_reference(
    impairments: AnyImpairments, K: int, uses: int, *, min_coherence: float = 0.15, coherence_gains: int = 100_000
) -> bool:
    """Return whether the gains have a mean to speak of. If not, the received phase says nothing about the readings.

    |E g| must reach the fraction `min_coherence` of their RMS value, in a draw of `coherence_gains`.
    """
    if impairments is None:
        return True
    gains = draw_errors(impairments, np.random.default_rng(0), (2 + coherence_gains // (K * uses), K, uses))
    correlation = np.mean(gains[1:] * gains[:-1].conj()).real  # Rows are independent, so this estimates |E g|².
    return bool(correlation >= min_coherence**2 * np.mean(np.abs(gains) ** 2))


class ImpairedChannel(Channel):
    """A channel whose gains, after any fading and power control, are multiplied by those of `impairments`."""

    def __init__(self, impairments: Impairments | GainErrors, K: int, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.impairments, self.K, self.is_ideal = impairments, K, False

    def draw_gains(self, rows: int, uses: int) -> Gains:
        gains, noise_gains = super().draw_gains(rows, uses)
        errors = draw_errors(self.impairments, self.rng, (rows, self.K, max(uses, 1)))
        return Gains(errors if gains is None else gains * errors, noise_gains)


class CustomChannel(Channel):
    """A user's `function` in place of the gains, the sum and the noise. Its output already includes the noise."""

    def __init__(self, function: ChannelFunction, sigma: float, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.function, self.sigma, self.is_ideal = function, sigma, False

    def draw_gains(self, rows: int, uses: int) -> Gains:
        return Gains(None, np.zeros((rows, 1)))

    def superpose(self, encoder: Encoder, readings: np.ndarray, gains: np.ndarray | None) -> np.ndarray:
        sent = encoder.scale * encoder(np.broadcast_to(readings, (len(readings), encoder.K)))
        shape = len(readings), encoder.channel_uses
        received = self.function(sent, self.sigma, self.rng) if encoder.channel_uses else np.zeros(shape)
        return _checked_output("channel(sent, sigma, rng)", received, shape)


def _checked_output(name: str, value: Any, shape: tuple[int, ...], may_broadcast: bool = False) -> np.ndarray:
    """Return a complex copy of what a user's function gave, after checking its shape and that it is finite."""
    array = numeric_array(f"the output of {name}", value, complex).copy()
    trailing_axes = zip(array.shape[::-1], shape[::-1], strict=False)
    can_broadcast = array.ndim <= len(shape) and all(n in (1, m) for n, m in trailing_axes)
    if array.shape != shape and not (may_broadcast and can_broadcast):
        wanted = "broadcast to (rows, K, channel_uses)" if may_broadcast else "be (rows, channel_uses)"
        raise ValueError(f"{name} gave shape {array.shape}, which must {wanted} = {shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} gave NaN or infinite values: it must give finite numbers")
    return array
