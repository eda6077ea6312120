import numpy as np
import pytest

import oac_core as oac
from oac_core.mac.channel import Channel, Draws
from oac_core.mac.inputs import Batch
from oac_core.mac.noise import NOISES
from oac_core.tuning.descent import Samples, error_and_gradient


def scored(problem, points, snr_db, **options):
    return oac.simulate(problem, points, snr_db, decoder="mmse", seed=5, **options).mse[0]


@pytest.mark.parametrize("function, snr_db, target", [("max", 20, 1.8e-4), ("median", 10, 8.4e-4), ("sum", 20, 6.2e-4)])
def test_the_error_reaches_its_target_on_fresh_draws(function, snr_db, target):
    problem = oac.Problem(function, 64, 10)
    tuned = oac.tune(problem, snr_db)
    assert scored(problem, tuned.points, snr_db) == pytest.approx(tuned.mse, rel=0.1)
    assert tuned.mse <= min(tuned.start_mse, 1.1 * target)
    assert np.mean(np.abs(tuned.points) ** 2) == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("function, target", [("mean", 0.031), ("max", 0.74), ("median", 0.28)])
def test_real_temperatures(molene, function, target):
    problem = oac.Problem(function, 64, 37, span=(-4, 17))
    tuned = oac.tune(problem, 10, inputs=molene[::2])
    assert scored(problem, tuned.points, 10, inputs=molene[1::2], prior=molene[::2]) ** 0.5 <= target


def test_a_function_without_a_name_at_50_nodes_through_fading():
    problem, options = oac.Problem(lambda s: np.ptp(s, axis=-1), 64, 50), {"fading": "rayleigh", "noise": "laplace"}
    tuned = oac.tune(problem, 15, effort=0.1, **options)
    assert scored(problem, tuned.points, 15, **options) < 0.8 * scored(problem, oac.pam(64), 15, **options)


def test_the_same_seed_gives_the_same_points():
    first, again = (oac.tune(oac.Problem("max", 4, 3), 0, effort=0.05, seed=3) for _ in range(2))
    assert np.array_equal(first.points, again.points)


def test_the_gradient_points_along_finite_differences():
    problem, rng = oac.Problem("max", 5, 4), np.random.default_rng(0)
    rows = rng.random((20_000, 4))
    draws = Draws(Channel(4, NOISES["gaussian"], oac.Rayleigh(phase_error=0.3)), 0)
    samples = Samples.of(problem, draws, [Batch(rows, rows.max(axis=1))])

    def objective(points):
        return error_and_gradient(points, samples, 0.5, NOISES["gaussian"], 32)

    x, nudges = oac.spiral(5), 0.02 * np.eye(10).view(complex)
    numeric = np.array([objective(x + nudge)[0] - objective(x - nudge)[0] for nudge in nudges])
    assert np.corrcoef(numeric, objective(x)[1].view(float))[0, 1] > 0.98


@pytest.mark.parametrize(
    "changes, message",
    [({"snr_db": [0, 10]}, "one number"), ({"inputs": np.zeros((3, 3))}, "3 rows"), ({"effort": 0}, "effort=0")],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        oac.tune(**{"problem": oac.Problem("max", 4, 3), "snr_db": 10} | changes)
