"""Tuning on several channel uses and at peak power, and the result as something to deploy."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oac_core as oac
from oac_core.extensions.baselines.constraint import PowerConstraint, level_energies
from oac_core.extensions.tuning.data import Histograms
from oac_core.mac.encoders import weighted_histograms

DATA = Path(__file__).parents[2] / "data"
MAX = oac.Problem("max", 64, 10)


def deployed_mse(tuned, target=None, trials=50_000):
    """With nothing of the package but `encode` and `decode`."""
    rng = np.random.default_rng(7)
    rows = rng.uniform(*tuned.problem.span, (trials, tuned.problem.K))
    noise = rng.normal(0, (10 ** (-tuned.snr_db / 10) / 2) ** 0.5, (trials, 2 * tuned.channel_uses)).view(complex)
    estimates = tuned.decode(tuned.encode(rows).sum(axis=1) + noise)
    return np.mean((estimates - (target or tuned.problem.evaluate)(rows)) ** 2)


@pytest.fixture(scope="module")
def by_uses():
    return {uses: oac.tune(MAX, 10, channel_uses=uses, effort=0.15) for uses in (1, 4)}


def test_more_uses_lower_the_error_at_the_same_energy(by_uses):
    assert by_uses[1].points.shape == (64,) and by_uses[4].points.shape == (64, 4)
    assert by_uses[4].mse < by_uses[1].mse / 4
    assert level_energies(by_uses[4].points).mean() == pytest.approx(1)


@pytest.mark.parametrize("uses", [1, 4])
def test_a_saved_result_reproduces_its_error(by_uses, uses, tmp_path):
    tuned = by_uses[uses]
    tuned.save(tmp_path / "a.json")
    loaded = oac.load_design(tmp_path / "a.json")
    assert deployed_mse(loaded) == deployed_mse(tuned)
    # Each of the two estimates has about the standard error that `tune` reports.
    assert abs(deployed_mse(loaded, trials=200_000) - tuned.mse) < 4.5 * np.sqrt(2) * tuned.stderr
    assert deployed_mse(pickle.loads(pickle.dumps(tuned))) == deployed_mse(tuned)


@pytest.mark.slow
def test_at_peak_power_no_reading_sends_more_than_1(by_uses):
    tuned = oac.tune(MAX, 10, channel_uses=4, power="peak", effort=0.15)
    assert level_energies(tuned.points).max() == pytest.approx(1) and level_energies(by_uses[4].points).max() > 3
    assert by_uses[4].mse < tuned.mse == pytest.approx(deployed_mse(tuned), rel=0.1)


@pytest.mark.slow
def test_the_variance_beats_the_published_moments():
    problem = oac.Problem(lambda s: s.var(axis=-1), 256, 4, span=(-1, 1))
    assert deployed_mse(oac.tune(problem, 20, power="peak", effort=0.2)) < 2.684e-4


def test_pre_and_post_travel_with_the_result(tmp_path):
    tuned = oac.tune(oac.Problem("mean", 8, 3), 10, pre=np.square, post=np.sqrt, effort=0.03)
    tuned.save(tmp_path / "a.json")
    loaded = oac.load_design(tmp_path / "a.json", pre=lambda s: s * s)
    assert deployed_mse(loaded, lambda s: np.sqrt((s**2).mean(axis=1))) == pytest.approx(tuned.mse, rel=0.1)
    with pytest.raises(ValueError, match="pre=..."):
        oac.load_design(tmp_path / "a.json").encode(np.zeros((1, 3)))
    with pytest.raises(ValueError, match="values differ"):
        oac.load_design(tmp_path / "a.json", pre=np.sqrt)


@pytest.mark.parametrize("name", ["tuned_v2_network.json", "tuned_v2_table.json"])
def test_files_of_format_2_still_decode(name):
    tuned = oac.load_design(DATA / name)
    rows = np.random.default_rng(0).choice(tuned.problem.levels, (1, tuned.problem.K))
    assert tuned.encode(rows).shape == (1, tuned.problem.K, tuned.channel_uses)
    assert deployed_mse(tuned) == pytest.approx(tuned.mse, rel=0.1)


def test_a_file_of_format_1_says_how_to_get_a_receiver():
    old = oac.load_design(DATA / "tuned_v1.json")
    with pytest.raises(ValueError, match="no receiver.*Aggregator"):
        old.decode(old.encode(np.full((2, old.problem.K), 0.5)).sum(axis=1))


@pytest.mark.parametrize("name", ["tuned_v2_network.json", "tuned_v2_table.json"])
def test_a_damaged_receiver_is_refused(name, tmp_path):
    content = json.loads((DATA / name).read_text())
    for key in content["receiver"]:
        for broken in ("x", [], None):
            (tmp_path / "a.json").write_text(json.dumps(content | {"receiver": content["receiver"] | {key: broken}}))
            with pytest.raises(ValueError, match="a.json.*damaged"):
                oac.load_design(tmp_path / "a.json")


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda tuned: tuned.decode(np.zeros((5, 10, 4))), "sum over the nodes"),
        (lambda tuned: tuned.decode(np.full((5, 4), np.nan)), "NaN"),
        (lambda tuned: tuned.encode(np.zeros((5, 3))), "readings"),
        (lambda tuned: oac.tune(MAX, 10, channel_uses=65), "channel_uses=65"),
        (lambda tuned: oac.tune(MAX, 10, power="max"), "power='max'"),
    ],
)
def test_bad_input_is_named(by_uses, call, message):
    with pytest.raises(ValueError, match=message):
        call(by_uses[4])


@given(st.integers(0, 99), st.integers(2, 9), st.integers(1, 3), st.sampled_from(["mean", "peak"]))
def test_any_points_are_fitted_to_the_PowerConstraint(seed, q, uses, power):
    rng = np.random.default_rng(seed)
    rule = PowerConstraint(power, rng.dirichlet(np.ones(q)))
    sent = level_energies(rule.fit(rng.normal(3, 1, (q, 2 * uses)).view(complex)))[:, 0]
    assert (sent.max() if power == "peak" else rule.probabilities @ sent) == pytest.approx(1)


@given(st.integers(0, 99), st.booleans(), st.sampled_from([1, 2]))
def test_the_gradient_is_propagated_back_by_the_adjoint(seed, is_complex, distinct_uses):
    rng = np.random.default_rng(seed)
    gains = rng.normal(size=(distinct_uses, 6, 20))
    gains, readings = gains.view(complex) if is_complex else gains[..., :10], rng.random((6, 10))
    matrices = [weighted_histograms(MAX.quantize(readings), MAX.q, each) for each in gains]
    batch = Histograms(matrices, np.ones((6, 1)), np.zeros(6), None)
    points, gradient = (rng.normal(size=(rows, 4)).view(complex) for rows in (64, 6))
    sums = batch.samples(points).sums
    assert np.allclose(sums, (np.moveaxis(gains, 0, 2) * points[MAX.quantize(readings)]).sum(axis=1))
    assert np.vdot(gradient, sums) == pytest.approx(np.vdot(batch.backpropagate(gradient), points))


@pytest.mark.slow
def test_further_uses_stay_silent_where_one_does_as_well():
    tuned = oac.tune(oac.Problem("sum", 64, 10), 20, channel_uses=3, effort=0.1)
    assert tuned.points[:, 0].any() and not tuned.points[:, 1:].any()
