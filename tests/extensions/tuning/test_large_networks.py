"""Tuning and its baselines in networks of 100 and 1,000 nodes."""

import numpy as np
import pytest

import oac_core as oac
from oac_core.extensions.baselines import analog

pytestmark = pytest.mark.filterwarnings("error:.*(even levels|at the edge)")


def variance_of_max(K):
    return K / (K + 1) ** 2 / (K + 2)


@pytest.mark.slow
def test_even_levels_get_a_warning_only_where_placing_helps():
    options = {"snr_db": 20, "channel_uses": 2, "effort": 0.02}
    even = oac.Problem("max", 32, 100)
    with pytest.warns(UserWarning, match="even levels cause most .* place_levels"):
        tuned = oac.tune(even, **options)
    assert tuned.problem == even
    assert oac.tune(oac.place_levels(even), **options).mse < tuned.mse / 2
    # Rounding alone would give this median more error than the design has, because its receiver interpolates.
    oac.tune(oac.Problem("median", 64, 100), **options)


@pytest.mark.slow
@pytest.mark.parametrize("power, nmse", [("mean", 6.4e-4), ("peak", 3.3e-3)])
def test_a_saved_design_for_a_thousand_nodes_keeps_its_error(power, nmse, tmp_path):
    K = 1000
    oac.tune(oac.place_levels(oac.Problem("max", 256, K)), 20, channel_uses=4, power=power).save(tmp_path / "a.json")
    tuned = oac.load_design(tmp_path / "a.json")
    rng = np.random.default_rng(1)
    errors = []
    for _ in range(25):
        rows = rng.random((2000, K))
        noise = rng.normal(0, 0.005**0.5, (2000, 8)).view(complex)
        errors.extend((tuned.decode(tuned.encode(rows).sum(axis=1) + noise) - rows.max(axis=1)) ** 2)
    stderr = np.std(errors) / np.sqrt(len(errors))
    assert np.mean(errors) < 1.25 * nmse * variance_of_max(K) + 3 * stderr
    assert abs(np.mean(errors) - tuned.mse) < 4.5 * np.hypot(stderr, tuned.stderr)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"fading": oac.Fading()},
        {"impairments": oac.Impairments(20)},
        {"inputs": oac.Correlated(0.05), "power": "peak"},
    ],
    ids=["fading", "impairments", "correlated"],
)
def test_tuning_a_hundred_nodes_is_not_behind_the_cosines(options):
    placed = oac.place_levels(oac.Problem("max", 256, 100), options.get("inputs", "independent"))
    tuned = oac.tune(placed, 20, channel_uses=2, effort=0.25, **options)
    cosines = oac.compare(placed, 20, "cosines", channel_uses=2, trials=50_000, **options).iloc[0]
    assert tuned.mse < 1.1 * cosines.mse + 4 * np.hypot(tuned.stderr, cosines.stderr)


@pytest.mark.parametrize("function, span", [("max", (0, 1)), ("min", (0, 1)), ("max", (0, 3))])
def test_the_powers_of_analog_follow_the_size_of_the_network(function, span):
    def draw(rng, rows):
        return rng.random((rows, 300))

    problem = oac.Problem(function, 4, 300, span=span)
    result = oac.compare(problem, 20, "analog", inputs=draw, trials=10_000, metrics="nmse").iloc[0]
    assert result.nmse < 0.1  # With powers up to 64, it is above 0.4.


def test_a_best_setting_at_the_edge_of_its_grid_gets_a_warning(monkeypatch):
    monkeypatch.setattr(analog, "EXPONENT_RANGE", (1 / 16, 1))
    with pytest.warns(UserWarning, match="'analog' at 20 dB, 'φ = power .* at the edge"):
        oac.compare(oac.Problem("max", 4, 300), 20, "analog", trials=1000)
