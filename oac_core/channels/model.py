"""The model that combines the noise, the fading and the impairments, and starts sequences of their realisations."""

import math
from dataclasses import dataclass, field

from ..mac.link import Channel
from ..mac.noise import Noise
from .custom import ChannelFunction, CustomChannel
from .fading import Fading, Rayleigh
from .gains import FadingGains
from .impairments import AnyImpairments, ImpairedChannel, Impairments

SMALL_PHASE_ERROR = math.radians(45)  # Up to here, over half of a symbol's power arrives in phase.


@dataclass(frozen=True)
class ChannelModel:
    """The distributions of the noise and of K nodes' gains, or a user's `custom` channel; and the `power` rule."""

    K: int
    noise: Noise
    fading: Fading | Rayleigh | None
    power: str
    seed: int
    impairments: AnyImpairments = None
    custom: ChannelFunction | None = None
    cache: dict | None = field(default_factory=dict, compare=False)

    def start(self, purpose: str, sigma: float, inverted: bool = True, *, training: bool = False) -> Channel:
        """Return a new sequence of realisations, for nodes that are `inverted` (invert their channels) or not.

        Each `purpose` labels an independent random stream. For `training`, slow draws may be reused.
        """
        sigma = float(sigma)
        if self.custom:
            return CustomChannel(self.custom, sigma, self.noise, self.seed, purpose)
        gains = None
        if self.fading:
            gains = FadingGains(
                self.fading, self.K, sigma, self.power, inverted, self.seed, purpose, training, self.cache
            )
        if self.impairments:
            return ImpairedChannel(self.impairments, self.noise, self.seed, purpose, gains)
        return Channel(self.noise, self.seed, purpose, gains)

    @property
    def depends_on_sigma(self) -> bool:
        """Whether the sums depend on σ, as they do under power control. Each SNR then needs its own `start`."""
        return isinstance(self.fading, Fading) or self.custom is not None

    @property
    def is_ideal(self) -> bool:
        """Whether the symbols simply add up, as in the paper."""
        return not (self.fading or self.impairments or self.custom)

    @property
    def has_own_function(self) -> bool:
        """Whether a user's function makes the gains, so that nothing is known of them."""
        return self.custom is not None or callable(self.impairments)

    def coherence_choices(self, uses: int = 1, inverted: bool = True) -> tuple[bool, ...]:
        """Return the kinds of receiver to try: True for a coherent one, and False for one that sees only energies.

        Whether a poor phase still helps depends on K, the readings and the points. So both are tried, and validation
        decides, unless the phase is known to be good or to be uniformly random.
        """
        if self.has_own_function or (self.fading and not inverted):
            return (True, False)
        phase_errors = []
        if isinstance(self.fading, Rayleigh):
            phase_errors.append(self.fading.phase_error)
        if isinstance(self.impairments, Impairments):
            if not self.impairments.coherent:
                return (False,)
            phase_errors.append(math.radians(self.impairments.phase_deg))
            phase_errors.append(math.pi * (uses - 1) * self.impairments.delay)  # This is on the outermost subcarrier.
        if math.hypot(*phase_errors) > SMALL_PHASE_ERROR:
            return (True, False)
        return (True,)
