import numpy as np
import pytest

import oac_core as oac
from oac_core.extensions.tuning.data import Histograms
from oac_core.extensions.tuning.plane import loss_and_gradient
from oac_core.mac.encoders import weighted_histograms
from oac_core.mac.inputs import make_source
from oac_core.mac.noise import NOISES
from oac_core.mac.task import Task
from oac_core.scenario.splits import hold_out


def scored(problem, points, snr_db, **options):
    return oac.simulate(problem, points, snr_db, decoder="mmse", seed=5, **options).mse[0]


@pytest.mark.slow
@pytest.mark.parametrize("function, snr_db, target", [("max", 20, 1.8e-4), ("median", 10, 8.4e-4), ("sum", 20, 6.2e-4)])
def test_the_error_reaches_its_target_on_fresh_draws(function, snr_db, target):
    problem = oac.Problem(function, 64, 10)
    tuned = oac.tune(problem, snr_db, effort=0.3)
    assert scored(problem, tuned.points, snr_db) == pytest.approx(tuned.mse, rel=0.1)
    assert tuned.mse <= min(tuned.start_mse, 1.1 * target)
    assert np.mean(np.abs(tuned.points) ** 2) == pytest.approx(1, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("function, target", [("mean", 0.031), ("max", 0.74), ("median", 0.28)])
def test_real_temperatures(molene, function, target):
    problem = oac.Problem(function, 64, 37, span=(-4, 17))
    tuned = oac.tune(problem, 10, inputs=molene[::2], effort=0.2)
    assert scored(problem, tuned.points, 10, inputs=molene[1::2], prior=molene[::2]) ** 0.5 <= target


@pytest.mark.slow
def test_a_function_without_a_name_at_50_nodes_through_fading():
    problem, options = oac.Problem(lambda s: np.ptp(s, axis=-1), 64, 50), {"fading": "rayleigh", "noise": "laplace"}
    tuned = oac.tune(problem, 15, effort=0.1, **options)
    assert scored(problem, tuned.points, 15, **options) < 0.8 * scored(problem, oac.pam(64), 15, **options)


@pytest.mark.slow
def test_the_same_seed_gives_the_same_points():
    first, again = (oac.tune(oac.Problem("max", 4, 3), 0, effort=0.05, seed=3) for _ in range(2))
    assert np.array_equal(first.points, again.points)


def test_the_gradient_points_along_finite_differences():
    problem, rng = oac.Problem("max", 5, 4), np.random.default_rng(0)
    rows = rng.random((20_000, 4))
    gains = (rng.random(rows.shape) > 0.1) * np.exp(0.3j * rng.normal(size=rows.shape))
    matrix = weighted_histograms(problem.quantize(rows), 5, gains)
    samples = Histograms([matrix], np.ones((len(rows), 1)), rows.max(axis=1), None)

    def objective(points):
        return loss_and_gradient(points, samples, 0.5, NOISES["gaussian"], 32)

    x, nudges = oac.spiral(5)[:, None], 0.02 * np.eye(10).view(complex)[..., None]
    numeric = np.array([objective(x + nudge)[0] - objective(x - nudge)[0] for nudge in nudges])
    assert np.corrcoef(numeric, objective(x)[1].view(float).ravel())[0, 1] > 0.98


@pytest.mark.parametrize(
    "changes, message",
    [({"snr_db": [0, 10]}, "one number"), ({"inputs": np.zeros((3, 3))}, "3 rows"), ({"effort": 0}, "effort=0")],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        oac.tune(**{"problem": oac.Problem("max", 4, 3), "snr_db": 10} | changes)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(carry most|lie outside)")
@pytest.mark.parametrize("seed, spread, top", [(0, 0.25, 3), (2, 0.5, 6), (4, 1, 20)])
def test_the_standard_error_covers_fresh_rows_with_a_long_tail(seed, spread, top):
    rows, fresh = np.split(np.random.default_rng(seed).lognormal(0, spread, (50_500, 10)).clip(0, top), [500])
    problem = oac.Problem("max", 32, 10, span=(0, top))
    tuned = oac.tune(problem, 10, inputs=rows, effort=0.1, seed=seed)
    assert abs(scored(problem, tuned, 10, inputs=fresh, prior=rows) - tuned.mse) < 3 * tuned.stderr < 5 * tuned.mse
    assert np.mean(np.abs(tuned.points[problem.quantize(rows)]) ** 2) == pytest.approx(1)
    assert np.mean(np.abs(tuned.points[problem.quantize(fresh)]) ** 2) < 1.5  # also at levels that no row reached


@pytest.mark.slow
def test_the_scored_rows_have_no_say_in_the_points():
    problem, rows = oac.Problem("max", 8, 3), np.random.default_rng(0).random((200, 3))
    _, test_rows = hold_out(make_source("inputs", rows, Task(problem), seed=0), "scored rows")
    is_scored = np.isin(rows[:, 0], test_rows.data.readings[:, 0])
    first, second = (
        oac.tune(problem, 10, inputs=table, effort=0.05)
        for table in (rows, np.where(is_scored[:, None], rows**2, rows))
    )
    assert is_scored.sum() == 50 and first.mse != second.mse
    assert np.allclose(first.points / np.linalg.norm(first.points), second.points / np.linalg.norm(second.points))


@pytest.mark.slow
def test_the_fewest_rows_and_a_users_draw():
    problem = oac.Problem("max", 4, 3)
    few = oac.tune(problem, 10, inputs=np.random.default_rng(0).random((8, 3)), effort=0.02)
    drawn = oac.tune(problem, 10, inputs=lambda rng, rows: rng.random((rows, 3)), effort=0.02)
    assert few.stderr > 10 * drawn.stderr > 0
    assert scored(problem, drawn, 10) == pytest.approx(drawn.mse, rel=0.03)
