"""A user's own `impairments` or `channel`: how it draws, and whether its phase is worth keeping."""

import subprocess
import sys

import numpy as np
import pytest

import oac_core as oac

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MEAN = oac.Problem("mean", 16, 10)
PHASE = np.radians(20)
OFFSETS = np.exp(1j * np.linspace(-0.3, 0.3, 10))[:, None]


def add_up(sent, sigma, rng):
    sums = sent.sum(axis=1)
    return sums + sigma * (rng.normal(size=sums.shape) + 1j * rng.normal(size=sums.shape)) / np.sqrt(2)


def analog_mean(**options):
    return oac.compare(MEAN, 20, "analog", **options).iloc[0]


SHARED_DRAWS = {
    "a phase for each node": {"impairments": lambda rng, shape: np.exp(1j * PHASE * rng.normal(size=(shape[1], 1)))},
    "one gain": {"impairments": lambda rng, shape: np.full(shape, 1 + 0.1 * rng.normal())},
    "phases in a channel": {"channel": lambda x, s, rng: add_up(x * np.exp(0.3j * rng.normal(size=(10, 1))), s, rng)},
    "a noise level": {"channel": lambda x, s, rng: add_up(x, s * rng.lognormal(0, 0.5), rng)},
}


@pytest.mark.parametrize("name", SHARED_DRAWS)
@pytest.mark.parametrize("trials, draws", [(100_000, 7), (1000, 1)])
def test_a_draw_that_all_rows_share_is_counted(name, trials, draws):
    with pytest.warns(UserWarning, match=f"saw only {draws} of those draws"):
        analog_mean(trials=trials, **SHARED_DRAWS[name])


def test_a_draw_for_each_row_gives_the_closed_form():
    result = analog_mean(impairments=lambda rng, shape: np.exp(1j * PHASE * rng.normal(size=shape)))
    gain_error = (1 + np.exp(-2 * PHASE**2)) / 2 - 2 * np.exp(-(PHASE**2) / 2) + 1  # E(cos θ − 1)²
    assert abs(result.mse - (10 * gain_error + 0.01 / 2) / 12 / 10**2) < 5 * result.stderr


@pytest.mark.parametrize(
    "options",
    [
        {"impairments": lambda rng, shape: OFFSETS},
        {"impairments": lambda rng, shape: OFFSETS, "fading": oac.Fading(antennas=2)},
        {"impairments": lambda rng, shape: rng.random(shape) > 0.001},
        {"channel": lambda x, s, rng: (x * OFFSETS).sum(axis=1)},
        {"channel": lambda x, s, rng: add_up(x * OFFSETS, s, rng)},
        {"channel": lambda x, s, rng: add_up(x, s, rng) + 0.01 * rng.standard_t(5, (len(x), 1))},
    ],
)
def test_fixed_gains_and_draws_for_each_row_give_no_warning(options):
    assert analog_mean(**options).mse < 1e-3


@pytest.mark.parametrize(
    "options",
    [
        {"impairments": lambda rng, shape: np.exp(0.1j * np.random.normal(size=shape))},  # noqa: NPY002
        {"channel": lambda x, s, rng: add_up(x, s, np.random.default_rng())},
    ],
)
def test_a_function_that_ignores_its_rng_is_named(options):
    message = f"{next(iter(options))} does not draw from its rng alone"
    with pytest.warns(UserWarning, match=message):
        oac.simulate(MEAN, oac.pam(16), 20, **options)
    with pytest.warns(UserWarning, match=message):
        oac.Aggregator(MEAN, "analog", 20, **options)
    if "impairments" in options:
        with pytest.warns(UserWarning, match=message):
            oac.tune(oac.Problem("mean", 4, 3), 0, effort=0.01, **options)


def test_a_channel_that_fits_only_the_rows_of_its_calls_still_runs():
    recorded = np.ones((5, 10, 1))
    carry = oac.Aggregator(MEAN, "analog", np.inf, channel=lambda x, s, rng: (recorded * x.reshape(5, 10, 1)).sum(1))
    assert carry(np.full((5, 10), 0.25)) == pytest.approx(0.25)


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [113, 120])
def test_a_poor_phase_is_kept_where_it_helps(degrees):
    problem = oac.Problem("mean", 16, 100)
    options = {"inputs": "consensus", "impairments": oac.Impairments(degrees), "trials": 20_000}
    mse = oac.simulate(problem, oac.pam(16), 20, decoder="mmse", **options).mse[0]
    # The real part of the sum is K·c·x plus noise of the variance K·(1/2 − c²)·x², nearly, where c = E cos θ.
    c = np.exp(-(np.radians(degrees) ** 2) / 2)
    linear_mse = 1 / 12 / (1 + 100 * c**2 / (0.5 - c**2))
    assert mse < 1.1 * linear_mse


def test_balanced_numerals_find_out_that_a_channel_has_no_phase_reference():
    def random_phases(sent, sigma, rng):
        return add_up(sent * np.exp(2j * np.pi * rng.random(sent.shape)), sigma, rng)

    options = {"inputs": oac.Correlated(0.2), "trials": 20_000}
    own = oac.compare(MEAN, 20, "balanced_numerals", channel=random_phases, **options).iloc[0]
    built_in = oac.compare(MEAN, 20, "balanced_numerals", impairments=oac.Impairments(coherent=False), **options)
    assert own.setting.endswith("from energies")
    assert own.mse == pytest.approx(built_in.mse[0], rel=0.15)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the unit of ru_maxrss is the kilobyte only on Linux")
def test_tuning_through_a_delay_on_many_uses_stays_under_2_gb():
    program = """
import resource
import oac_core as oac
errors = oac.Impairments(10, delay=0.002)
oac.tune(oac.Problem("max", 256, 50), 20, channel_uses=64, impairments=errors, effort=0.05)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
    assert int(subprocess.check_output([sys.executable, "-c", program])) < 2e6
