import numpy as np
import pytest
from scipy.stats import kstest

import oac_core as oac
from oac_core.mac.channel import Channel
from oac_core.receivers.noise import NOISES


def draw(noise):
    return NOISES[noise].draw((200_000,), *np.random.default_rng(0).spawn(2))


@pytest.mark.parametrize("noise", ["gaussian", "laplace", "cauchy"])
def test_noise_is_circular_and_has_the_density_that_the_receiver_uses(noise):
    z, radii = draw(noise), np.geomspace(1e-5, 1e7, 100_000)
    mass = np.cumsum(np.exp(NOISES[noise].log_density(radii**2)) * radii**2)
    assert kstest(np.abs(z), lambda r: np.interp(r, radii, mass / mass[-1])).pvalue > 0.001
    assert kstest(np.angle(z), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.001


def test_what_sigma_means():
    assert np.mean(np.abs(draw("gaussian")) ** 2) == pytest.approx(1, rel=0.01)
    assert np.mean(np.abs(draw("laplace")) ** 2) == pytest.approx(1, rel=0.01)
    assert np.median(np.abs(draw("cauchy"))) == pytest.approx(np.median(np.abs(draw("gaussian"))), rel=0.01)


def test_the_cost_of_inversion_is_the_mean_energy_that_it_takes():
    strength = np.random.default_rng(0).exponential(size=10**6)
    assert Channel(1, NOISES["gaussian"], oac.Rayleigh()).sigma(0) ** 2 == pytest.approx(
        np.mean((strength >= 0.1) / strength), rel=0.01
    )


@pytest.mark.parametrize("changes", [{"threshold": 0}, {"threshold": 100}, {"phase_error": -1}])
def test_bad_fading_is_refused(changes):
    with pytest.raises(ValueError, match=next(iter(changes))):
        oac.Rayleigh(**changes)
