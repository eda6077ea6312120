import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.special import softmax
from scipy.stats import multinomial

import oac_core as oac
from oac_core.mac.channel import Channel, Draws
from oac_core.receivers.learned import Learner
from oac_core.receivers.noise import NOISES
from oac_core.receivers.raster import NearestPoint


@given(st.sampled_from([oac.qam, oac.pam, oac.hexagonal, oac.psk, oac.spiral]), st.integers(1, 70), st.floats(0, 7))
def test_raster_decisions_match_brute_force_with_ties_and_far_samples(make, q, angle):
    rng, points = np.random.default_rng(q), (make(q) * np.exp(1j * angle))[:, None].view(float)
    halfway = points[rng.integers(q, size=(2, 2000))].mean(axis=0)
    samples = np.vstack([rng.normal(size=(20_000, 2)), halfway, 1e3 * rng.standard_cauchy((500, 2)), points])
    nearest, distances = NearestPoint(points, reach=1), cdist(samples, points)
    for _ in range(3):  # the raster gets finer with use
        chosen = distances[np.arange(len(samples)), nearest(samples)]
        assert np.allclose(chosen, distances.min(axis=1), rtol=1e-12, atol=1e-12)
    assert nearest.cells.size


@pytest.mark.parametrize("shift, expected", [(0, 1.5), (4e-6, 1.5), (1e-4, 2)])
def test_points_within_1e_5_output_the_mean_of_their_values(shift, expected):
    carry = oac.Aggregator(oac.Problem("max", 3, 2, levels=[0, 1, 2]), [-1, 0, 1 + shift], np.inf)
    assert carry([[0, 2]]) == pytest.approx([expected])


def test_a_dense_run_of_points_does_not_chain_into_one():
    points = np.append(np.arange(200) * 4e-7, 1)
    low, high = oac.Aggregator(oac.Problem("sum", 201, 1, levels=range(201)), points, np.inf)([[10], [190]])
    assert (low, high) == pytest.approx((10, 190), abs=2)


@pytest.mark.parametrize(
    "points, snr_db, noise",
    [
        (oac.spiral(4), 0, "gaussian"),
        (oac.spiral(4), 20, "gaussian"),
        (oac.spiral(4), 25, "cauchy"),
        (oac.spiral(4), 15, "laplace"),
        (oac.pam(4), 60, "gaussian"),
        (oac.pam(4), 10, "cauchy"),
        (oac.orthogonal(4), 10, "gaussian"),
        (oac.orthogonal(4), 5, "laplace"),
    ],
)
def test_the_learned_receiver_comes_close_to_the_true_posterior_mean(points, snr_db, noise):
    problem, histograms = oac.Problem("max", 4, 5, levels=range(4)), oac.histograms(4, 5)
    table, values = histograms @ points.reshape(4, -1), np.array([np.flatnonzero(h).max() for h in histograms])
    chances, sigma = multinomial.pmf(histograms, 5, [0.25] * 4), 10 ** (-snr_db / 20)
    sent = np.random.default_rng(0).choice(len(table), 40_000, p=chances)
    received = table[sent] + sigma * Draws(Channel(5, NOISES[noise], None), 9, "", sigma).unit_noise(table[sent].shape)
    logs = np.log(chances) + NOISES[noise].log_density(np.abs((received[:, None] - table) / sigma) ** 2).sum(axis=2)
    best = np.mean((softmax(logs, axis=1) @ values - values[sent]) ** 2)
    for prior in ("independent", lambda rng, rows: rng.integers(4, size=(rows, 5))):  # listed, and learned
        found = oac.simulate(problem, points, snr_db, decoder="mmse", prior=prior, noise=noise, trials=40_000).mse[0]
        assert found == pytest.approx(best, rel=0.1)


def test_far_from_all_samples_the_output_is_that_of_the_nearest():
    sums = np.random.default_rng(0).uniform(-1, 1, (30_000, 1)) + 0j
    receiver = Learner(sums, 1.0 * (sums.real[:, 0] > 0), 0.05, NOISES["gaussian"], np.random.default_rng(1)).best([])
    far = np.array([[1.19], [50], [1e9 + 1e9j], [-1.19], [-50j - 3]])
    assert receiver(far) == pytest.approx([1, 1, 1, 0, 0], abs=0.26)


def test_it_needs_no_table_of_histograms():
    curve = oac.simulate(oac.Problem("sum", 64, 60), oac.pam(64), 20, decoder="mmse", trials=20_000)
    assert curve.mse[0] == pytest.approx(60 / 12 / 64**2 + 0.005 / 12, rel=0.05)


def test_it_is_never_scored_on_rows_that_it_learned_from():
    problem, rows = oac.Problem("max", 8, 5), np.random.default_rng(0).random((200, 5))
    for prior in (None, rows, rows[::-1], rows[:100]):
        with pytest.raises(ValueError, match=r"prior=rows\[::2\]"):
            oac.simulate(problem, oac.pam(8), 10, decoder="mmse", inputs=rows, prior=prior)
    leaky, clean = (
        oac.simulate(problem, oac.pam(8), 10, decoder="mmse", inputs=rows[100:], prior=rows[:end], trials=100)
        for end in (102, 100)
    )
    assert leaky.equals(clean)


def test_coarse_rows_may_repeat_by_chance():
    rows = np.random.default_rng(0).integers(3, size=(400, 2))
    problem = oac.Problem("sum", 3, 2, levels=range(3))
    assert oac.simulate(problem, oac.pam(3), 40, decoder="mmse", inputs=rows[1::2], prior=rows[::2]).mse[0] < 1e-6
