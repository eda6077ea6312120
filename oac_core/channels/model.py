"""The model that combines the noise, the fading and the impairments, and starts sequences of their realisations."""

from dataclasses import dataclass, field

from ..mac.link import Channel
from ..mac.noise import Noise
from .custom import ChannelFunction, CustomChannel
from .fading import Fading, Rayleigh
from .gains import FadingGains
from .impairments import AnyImpairments, ImpairedChannel, has_phase_reference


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
        """Return a new sequence of realisations, for nodes that invert their channels or do not."""
        sigma = float(sigma)
        if self.custom:
            return CustomChannel(self.custom, sigma, self.noise, self.seed, purpose)
        gains = None
        if self.fading:
            gains = FadingGains(
                self.fading, self.K, sigma, self.power, inverted, self.seed, purpose, training, self.cache
            )
        if self.impairments:
            return ImpairedChannel(self.impairments, self.K, self.noise, self.seed, purpose, gains)
        return Channel(self.noise, self.seed, purpose, gains)

    @property
    def depends_on_sigma(self) -> bool:
        """Whether the sums depend on σ, as they do under power control. Each SNR then needs its own `start`."""
        return isinstance(self.fading, Fading) or self.custom is not None

    @property
    def is_ideal(self) -> bool:
        """Whether the symbols simply add up, as in the paper."""
        return not (self.fading or self.impairments or self.custom)

    def is_coherent(self, uses: int = 1) -> bool:
        """Return whether the nodes have a phase reference, on so many channel uses."""
        return has_phase_reference(self.impairments, self.K, uses)
