"""The distributions of the receiver's noise z, at σ = 1.

Each is circularly symmetric, and independent between channel uses. Each has the same members:

- `log_density(squared_radius)` returns log f(z) as a function of |z|², normalised so that f(0) = 1.
- `draw(shape, rng, radius_rng)` returns complex samples. The radii have their own generator, so the batch size does not
  affect the values.
- Beyond `tail_radius`, in units of σ, a receiver may truncate f.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.random import Generator


class Gaussian:
    """Complex Gaussian noise, CN(0, 1): f(z) ∝ exp(−|z|²), with the variance 1/2 on each axis."""

    name = "gaussian"
    tail_radius = 3.0

    def log_density(self, squared_radius: np.ndarray) -> np.ndarray:
        return -squared_radius

    def draw(self, shape: tuple[int, ...], rng: Generator, radius_rng: Generator) -> np.ndarray:
        return complex_normal(rng, shape)


class Laplace:
    """Laplace noise: f(z) ∝ exp(−|z|/b), so |z| has a gamma distribution of shape 2."""

    name = "laplace"
    tail_radius = 10.0
    scale = 6**-0.5  # This b gives E|z|² = 1.

    def log_density(self, squared_radius: np.ndarray) -> np.ndarray:
        return -np.sqrt(squared_radius) / self.scale

    def draw(self, shape: tuple[int, ...], rng: Generator, radius_rng: Generator) -> np.ndarray:
        directions = complex_normal(rng, shape)
        return directions / np.abs(directions) * radius_rng.gamma(2, self.scale, shape)


class Cauchy:
    """Cauchy noise: f(z) ∝ (1 + |z|²/c²)^(−3/2). It has no variance.

    It is drawn as Gaussian noise divided by the magnitude of an independent standard normal variable.
    """

    name = "cauchy"
    tail_radius = math.inf
    scale = (math.log(2) / 3) ** 0.5  # This c gives |z| the same median as Gaussian noise has.

    def log_density(self, squared_radius: np.ndarray) -> np.ndarray:
        return -1.5 * np.log1p(squared_radius / self.scale**2)

    def draw(self, shape: tuple[int, ...], rng: Generator, radius_rng: Generator) -> np.ndarray:
        return 2**0.5 * self.scale * complex_normal(rng, shape) / np.abs(radius_rng.standard_normal(shape))


def complex_normal(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Return samples of CN(0, 1)."""
    parts = rng.standard_normal((*shape, 2))
    return parts.view(complex)[..., 0] * 0.5**0.5


Noise: TypeAlias = Gaussian | Laplace | Cauchy
NOISES: dict[str, Noise] = {"gaussian": Gaussian(), "laplace": Laplace(), "cauchy": Cauchy()}
