"""The kinds of noise, at σ = 1. Each is circularly symmetric, and independent between channel uses.

`draw` takes a second generator for the sizes, so that no draw depends on how the rows are cut into batches.
"""

import math

import numpy as np
from numpy.random import Generator


class Gaussian:
    """f(z) ∝ exp(−|z|²), with the variance 1/2 on each axis."""

    name, gaussian = "gaussian", True
    reach = 3.0  # in σ: a grid of the density may end this far past its border

    def log_density(self, squared: np.ndarray) -> np.ndarray:
        """log f where |z|² = `squared`, with f(0) = 1."""
        return -squared

    def draw(self, shape: tuple[int, ...], rng: Generator, sizes: Generator) -> np.ndarray:
        return _standard_pairs(rng, shape) * 0.5**0.5


class Laplace:
    """f(z) ∝ exp(−|z|/b), so |z| has a gamma distribution of shape 2."""

    name, gaussian = "laplace", False
    reach = 10.0
    scale = 6**-0.5  # the b that gives E|z|² = 1

    def log_density(self, squared: np.ndarray) -> np.ndarray:
        return -np.sqrt(squared) / self.scale

    def draw(self, shape: tuple[int, ...], rng: Generator, sizes: Generator) -> np.ndarray:
        directions = _standard_pairs(rng, shape)
        return directions / np.abs(directions) * sizes.gamma(2, self.scale, shape)


class Cauchy:
    """f(z) ∝ (1 + |z|²/c²)^(−3/2): Gaussian noise divided by the size of a normal variate. It has no variance."""

    name, gaussian = "cauchy", False
    reach = math.inf
    scale = (math.log(2) / 3) ** 0.5  # the c that gives the median |z| of Gaussian noise

    def log_density(self, squared: np.ndarray) -> np.ndarray:
        return -1.5 * np.log1p(squared / self.scale**2)

    def draw(self, shape: tuple[int, ...], rng: Generator, sizes: Generator) -> np.ndarray:
        return _standard_pairs(rng, shape) * self.scale / np.abs(sizes.standard_normal(shape))


def _standard_pairs(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Complex numbers with a standard normal on each axis."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]


NOISES: dict[str, Gaussian | Laplace | Cauchy] = {"gaussian": Gaussian(), "laplace": Laplace(), "cauchy": Cauchy()}
