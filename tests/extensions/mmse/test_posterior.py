"""`decoder="mmse"`: exact where the histograms can be listed, and never far behind the paper's receiver."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

import oac_core as oac
from oac_core.extensions.mmse import learned, network
from oac_core.extensions.mmse.exact import histogram_probabilities
from oac_core.extensions.mmse.grid import GridPosteriorMean
from oac_core.extensions.mmse.posterior import PosteriorMean, SumTable
from oac_core.mac.inputs import make_source
from oac_core.mac.link import Channel
from oac_core.mac.noise import NOISES
from oac_core.mac.task import Task

COUNT = oac.Problem("sum", 2, 100, levels=[0, 1])
ONES = [0, 10, 50, 80, 100]
ROWS = 1.0 * (np.arange(100) < np.c_[ONES])


def bayes(table, width, noise, samples):
    squares = ((samples[:, None] - table.sums) / width) ** 2
    logs = table.log_probabilities + NOISES[noise].log_density(squares[..., ::2] + squares[..., 1::2]).sum(axis=2)
    return softmax(logs, axis=1) @ table.values


def random_table(rng, size, uses):
    probabilities = softmax(rng.normal(0, 15, size))  # over dozens of orders of magnitude
    return SumTable(rng.normal(size=(size, 2 * uses)), np.log(probabilities), rng.random((size, 1)))


@given(
    st.sampled_from([3, 600, 5000]),
    st.sampled_from([1, 2, 4]),
    st.sampled_from([1e-7, 0.003, 0.05, 1]),
    st.sampled_from(list(NOISES)),
)
def test_the_fast_sum_is_bayes_rule(size, uses, width, noise):
    rng = np.random.default_rng(size)
    table = random_table(rng, size, uses)
    near = table.sums[rng.integers(size, size=90)] + width * rng.normal(size=(90, 2 * uses))
    samples = np.vstack([near, 3 * rng.normal(size=(10, 2 * uses))])
    assert np.allclose(PosteriorMean(table, width, NOISES[noise])(samples), bayes(table, width, noise, samples))


@pytest.mark.parametrize("noise", NOISES)
def test_the_grid_comes_close_to_bayes_rule(noise):
    rng = np.random.default_rng(0)
    sums = rng.normal(size=(2000, 2))
    table, samples = SumTable.of_samples(sums, np.sin(2 * sums[:, :1])), rng.normal(0, 2, (500, 2))
    errors = GridPosteriorMean(table, 0.2, NOISES[noise], exact=True)(samples) - bayes(table, 0.2, noise, samples)
    assert np.sqrt(np.mean(errors**2)) < 0.02


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("inputs", ["independent", oac.Correlated(0.3)])
def test_sums_that_no_sample_would_hold_are_decoded(inputs):
    assert oac.Aggregator(COUNT, oac.pam(2), 40, decoder="mmse", inputs=inputs)(ROWS).tolist() == ONES


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("points", [oac.pam(3), oac.spiral(3), oac.orthogonal(3)])
def test_the_receiver_is_the_posterior_mean_over_all_inputs(points, noise):
    problem, sigma = oac.Problem("median", 3, 4, p=2, levels=[1, 2, 5]), 10 ** (-3 / 20)
    every = np.array(list(itertools.product(range(3), repeat=4)))
    sums = points.reshape(3, -1)[every].sum(axis=1)
    table = SumTable.of_samples(sums.view(float), np.log(problem.evaluate(problem.levels[every])))
    received = sums + sigma * Channel(NOISES[noise], 0).draw_noise(sums.shape)
    carry = oac.Aggregator(problem, points, 3, decoder="mmse", noise=noise, post=np.log)
    assert np.allclose(carry._receiver.decode(received), bayes(table, sigma, noise, received.view(float)))


@pytest.mark.parametrize("kind", ["independent", "consensus", *map(oac.Correlated, (0, 0.02, 0.3, 2, 5))])
@pytest.mark.parametrize("q, K", [(3, 5), (5, 2)])
def test_the_probabilities_of_the_histograms_are_those_of_the_draws(kind, q, K):
    model = make_source("inputs", kind, Task(oac.Problem("sum", q, K, levels=range(q))), seed=0)
    pyramid, log_probabilities = histogram_probabilities(model, 2)
    codes = (K + 1) ** np.arange(q)
    drawn = np.bincount(codes[model.sample(100_000).data.readings.astype(int)].sum(axis=1), minlength=K * codes[-1] + 1)
    expected = 100_000 * np.exp(log_probabilities)
    assert expected.sum() == pytest.approx(100_000)
    assert (np.abs(drawn[pyramid.sparse(slice(None)) @ codes] - expected) < 4.5 * np.sqrt(expected) + 1).all()


def test_many_channel_uses():
    problem = oac.Problem("max", 16, 4, levels=range(16))
    mmse, nearest = (
        oac.simulate(problem, oac.orthogonal(16), [10, 20, np.inf], decoder=name, trials=10_000).mse
        for name in ("mmse", "nearest")
    )
    assert mmse[0] < nearest[0] and mmse[1:].tolist() == [0, 0]


def drawn(rows, seed):
    return np.random.default_rng(seed).integers(8, size=(rows, 4))


@pytest.mark.filterwarnings("ignore:.*(carry most|lie outside)")
@pytest.mark.parametrize(
    "problem, points, options, prior",
    [
        (oac.Problem("max", 6, 4), oac.orthogonal(6), {}, None),
        (oac.Problem("product", 12, 4), oac.spiral(12), {}, None),
        (oac.Problem("max", 16, 50, 50), oac.orthogonal(16), {"inputs": "consensus"}, None),
        pytest.param(
            oac.Problem("max", 8, 4, levels=range(8)),
            oac.orthogonal(8),
            {"inputs": drawn(3000, 0)},
            drawn(100, 1),
        ),
        (oac.Problem("sum", 8, 4, levels=range(8)), oac.spiral(8), {"pre": lambda s: 7 - s, "post": np.sqrt}, None),
    ],
)
@pytest.mark.slow
def test_it_is_never_far_behind_the_nearest_point(problem, points, options, prior):
    mmse = oac.simulate(problem, points, [8, 40], decoder="mmse", prior=prior, trials=5000, **options).mse
    assert (mmse <= 1.15 * oac.simulate(problem, points, [8, 40], trials=5000, **options).mse + 1e-20).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(carry most|lie outside)")
def test_twenty_rows_do_not_put_it_behind_the_nearest_point_on_average():
    # So few rows now and then favour a worse receiver by chance, so a single prior would prove nothing.
    problem, options = oac.Problem("median", 8, 4, levels=range(8)), {"inputs": drawn(3000, 0), "trials": 3000}
    nearest = oac.simulate(problem, oac.spiral(8), [8, 40], **options).mse
    priors = [drawn(20, seed) for seed in range(1, 7)]
    mmse = [oac.simulate(problem, oac.spiral(8), [8, 40], decoder="mmse", prior=rows, **options).mse for rows in priors]
    assert (np.mean(mmse, axis=0) <= 1.15 * nearest + 1e-20).all()


@pytest.mark.slow
def test_a_network_serves_where_nothing_can_be_listed():
    problem = oac.Problem("median", 64, 10)
    cosines = np.cos(np.pi * np.outer(problem.levels, np.arange(1, 9))).view(complex)
    one, four = (oac.simulate(problem, x, 20, decoder="mmse", trials=20_000).mse[0] for x in (cosines[:, 0], cosines))
    assert four < one / 5


def test_the_networks_gradients_match_finite_differences():
    rng = np.random.default_rng(0)
    inputs, targets = rng.normal(size=(20, 3)), rng.normal(size=20)
    net = network.Network([rng.normal(0, 0.3, layer.shape) for layer in network.Network.initial(3, rng).layers])
    for_layers, for_inputs = net.gradients(inputs, targets)
    for array, gradient in zip([*net.layers, inputs], [*for_layers, for_inputs], strict=True):
        before, nudge = np.mean((net(inputs) - targets) ** 2), 1e-8 * rng.normal(size=array.shape)
        array += nudge
        assert np.mean((net(inputs) - targets) ** 2) - before == pytest.approx(np.sum(gradient * nudge), rel=1e-3)


def test_an_exact_mean_that_would_take_too_long_is_learned_with_a_warning(monkeypatch):
    monkeypatch.setattr(learned, "QUICK_TABLE", 10)
    monkeypatch.setattr(learned, "MAX_EXACT_TERMS", 35_000)
    problem = oac.Problem("max", 4, 4, levels=range(4))
    exact = oac.simulate(problem, oac.orthogonal(4), 0, decoder="mmse", trials=1000).mse[0]
    with pytest.warns(UserWarning, match="over 35 sums.*exact up to 1,000 trials"):
        estimated = oac.simulate(problem, oac.orthogonal(4), 0, decoder="mmse", trials=1001).mse[0]
    assert estimated == pytest.approx(exact, rel=0.02)
