"""Imperfect synchronisation: the errors in each node's phase, gain and timing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..checks import positive_number, true_or_false
from ..mac.link import Channel, Gains, GainSource
from ..mac.noise import Noise
from .custom import checked_output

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
        The standard deviation of the phase error θ_k, in degrees. A node's own frequency offset Δf, a time T after
        the last pilot, is a phase error of 360°·Δf·T. The interference that it causes between subcarriers is not
        modelled. An offset that all nodes share does not count, because a receiver can remove it: that of notebook 15
        was tested through GNU Radio up to 0.1 of the subcarrier spacing.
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
        vars(self)["coherent"] = true_or_false("coherent", self.coherent)

    def _draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> np.ndarray:
        """Return g_km, `(rows, K, channel_uses)`, or `(rows, K, 1)` if it is the same on all subcarriers."""
        rows, K, uses = shape
        phase_error, gain_error, timing_error = np.split(rng.standard_normal((rows, K, 3)), 3, axis=2)
        phase = np.radians(self.phase_deg) * phase_error
        if not self.coherent:
            phase = rng.uniform(0, 2 * np.pi, shape)
        elif self.delay:
            subcarriers = np.arange(uses) - (uses - 1) / 2
            phase = phase - 2 * np.pi * subcarriers * self.delay * timing_error
        amplitude = 10 ** (self.gain_db * gain_error / 20)
        return amplitude * np.exp(1j * phase)


GainErrors: TypeAlias = Callable[[np.random.Generator, tuple[int, int, int]], ArrayLike]
AnyImpairments: TypeAlias = Impairments | GainErrors | None


def draw_errors(
    impairments: Impairments | GainErrors, rng: np.random.Generator, shape: tuple[int, int, int]
) -> np.ndarray:
    """Return the complex gains of `impairments` for `shape` = (rows, K, channel_uses). The last axis may be 1 long."""
    if isinstance(impairments, Impairments):
        return impairments._draw(rng, shape)
    gains = checked_output("impairments(rng, shape)", impairments(rng, shape), shape, may_broadcast=True)
    rows, K, _ = shape
    return np.broadcast_to(gains, np.broadcast_shapes(gains.shape, (rows, K, 1)))


class ImpairedChannel(Channel):
    """A channel whose gains, after any fading and power control, are multiplied by those of `impairments`."""

    def __init__(
        self,
        impairments: Impairments | GainErrors,
        noise: Noise,
        seed: int,
        purpose: str,
        gain_source: GainSource | None,
    ) -> None:
        super().__init__(noise, seed, purpose, gain_source)
        self.impairments = impairments
        self.is_ideal = False

    def draw_gains(self, readings: np.ndarray, K: int, uses: int) -> Gains:
        gains = super().draw_gains(readings, K, uses)
        errors = draw_errors(self.impairments, self.rng, (len(readings), K, max(uses, 1)))
        if gains.nodes is None:
            return Gains(errors, gains.noise)
        return Gains(gains.nodes * errors, gains.noise)
