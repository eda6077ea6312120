import numpy as np
import pytest
from scipy.stats import kstest

from oac_core.mac.noise import NOISES


def draw(noise):
    return NOISES[noise].draw((800_000,), *np.random.default_rng(0).spawn(2))


@pytest.mark.parametrize("noise", ["gaussian", "laplace", "cauchy"])
def test_noise_is_circular_and_has_the_density_that_the_receiver_uses(noise):
    z, radii = draw(noise), np.geomspace(1e-5, 1e7, 100_000)
    mass = np.cumsum(np.exp(NOISES[noise].log_density(radii**2)) * radii**2)
    assert kstest(np.abs(z), lambda r: np.interp(r, radii, mass / mass[-1])).pvalue > 1e-5
    assert kstest(np.angle(z), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-5


def test_what_sigma_means():
    assert np.mean(np.abs(draw("gaussian")) ** 2) == pytest.approx(1, rel=0.01)
    assert np.mean(np.abs(draw("laplace")) ** 2) == pytest.approx(1, rel=0.01)
    assert np.median(np.abs(draw("cauchy"))) == pytest.approx(np.median(np.abs(draw("gaussian"))), rel=0.01)
