import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import multinomial

import oac_core as oac
from oac_core.mac.link import Channel
from oac_core.mac.noise import NOISES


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
    probabilities, sigma = multinomial.pmf(histograms, 5, [0.25] * 4), 10 ** (-snr_db / 20)
    sent = np.random.default_rng(0).choice(len(table), 40_000, p=probabilities)
    received = table[sent] + sigma * Channel(NOISES[noise], 9).draw_noise(table[sent].shape)
    logs = np.log(probabilities) + NOISES[noise].log_density(np.abs((received[:, None] - table) / sigma) ** 2).sum(
        axis=2
    )
    posterior = softmax(logs, axis=1)
    posterior_means = posterior @ values
    least_mse = np.mean(posterior @ values**2 - posterior_means**2)

    def estimates_with(prior):
        carry = oac.Aggregator(problem, points, snr_db, decoder="mmse", prior=prior, noise=noise)
        return carry._receiver.decode(received).ravel()

    # Any receiver's MSE is the least MSE plus its mean squared distance from the posterior mean.
    listed = estimates_with("independent")
    assert np.mean((listed - posterior_means) ** 2) < 0.01 * least_mse
    learned = estimates_with(lambda rng, rows: rng.integers(4, size=(rows, 5)))
    # It is chosen on 20,000 validation rows. Where errors are rare, those cannot tell it from the best receiver.
    differences = (learned - values[sent]) ** 2 - (posterior_means - values[sent]) ** 2
    validation_stderr = differences.std() / np.sqrt(20_000)
    assert np.mean((learned - posterior_means) ** 2) < 0.1 * least_mse + 4 * validation_stderr


def test_far_from_all_samples_the_output_is_that_of_the_nearest():
    problem = oac.Problem(lambda s: 1.0 * (s.sum(axis=-1) > 0), 4096, 1, span=(-1, 1))
    carry = oac.Aggregator(problem, oac.pam(4096), 21, decoder="mmse", inputs=lambda rng, n: rng.uniform(-1, 1, (n, 1)))
    far = np.array([[1.19], [50], [1e9 + 1e9j], [-1.19], [-50j - 3]])
    assert carry._receiver.decode(3**0.5 * far) == pytest.approx([1, 1, 1, 0, 0], abs=0.26)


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
