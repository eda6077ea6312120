import tracemalloc

import numpy as np
import pytest
from scipy.special import exp1
from scipy.stats import norm

import oac_core as oac


def agrees(curve, expected, other_stderr=0):
    return bool((np.abs(curve.mse - expected) <= 4.5 * np.hypot(curve.stderr, other_stderr)).all())


def pam_consensus_mse(q, K, snr_db):
    half_step = K * (3 / (q * q - 1)) ** 0.5 / (10 ** (-snr_db / 10) / 2) ** 0.5
    jumps = np.arange(1, q)
    return (1 / 12 + 2 * np.sum((1 - jumps / q) * (2 * jumps - 1) * norm.sf((2 * jumps - 1) * half_step))) / q**2


@pytest.mark.parametrize("function", ["mean", "max", lambda s: s.min(axis=-1)])
def test_pam_under_consensus_has_its_closed_form_and_not_that_of_3_db_off(function):
    snrs = np.array([-15, -10, -5, 0])
    curve = oac.simulate(oac.Problem(function, 16, 5, 5), oac.pam(16), snrs, inputs="consensus")
    assert agrees(curve, [pam_consensus_mse(16, 5, snr) for snr in snrs])
    for offset in (-3, 3):
        assert (np.abs(curve.mse - [pam_consensus_mse(16, 5, snr + offset) for snr in snrs]) > 20 * curve.stderr).all()


@pytest.mark.parametrize("points", [oac.spiral(3), oac.ask(3), np.column_stack([oac.psk(3), oac.pam(3)])])
def test_a_plain_loop_over_nodes_agrees(points):
    problem, rng = oac.Problem("max", 3, 4), np.random.default_rng(1)
    x = points.reshape(3, -1) / np.sqrt(np.sum(np.abs(points) ** 2) / 3)
    table = np.array([h @ x for h in oac.histograms(3, 4)])
    values = np.array([problem.levels[h > 0].max() for h in oac.histograms(3, 4)])
    errors = []
    for _ in range(6000):
        readings = rng.random(4)
        received = np.sqrt(0.25 / 2) * (rng.standard_normal(x.shape[1]) + 1j * rng.standard_normal(x.shape[1]))
        for reading in readings:
            received += x[np.abs(problem.levels - reading).argmin()]
        distances = np.linalg.norm(table - received, axis=1)
        errors.append((values[distances < distances.min() + 1e-9].mean() - readings.max()) ** 2)
    curve = oac.simulate(problem, points, 10 * np.log10(4))
    assert agrees(curve, np.mean(errors), np.std(errors) / np.sqrt(len(errors)))


@pytest.mark.parametrize("p", [1, 2, 10])
def test_the_form_and_scale_of_the_points_do_not_matter(p):
    problem, x = oac.Problem("max", 4, 10, p), oac.pam(4)
    expected = oac.simulate(problem, x, [5, np.inf], trials=20_000)
    for points in (x.tolist(), x.real, x.astype(np.complex64), [-3, -1, 1, 3], 1e-30 * x, x[:, None]):
        curve = oac.simulate(problem, points, [5, np.inf], trials=20_000)
        assert (np.abs(curve.mse - expected.mse) <= expected.stderr).all()


def test_seeds_and_the_global_random_state():
    problem, before = oac.Problem("sum", 4, 3), np.random.get_state()[1].copy()  # noqa: NPY002
    first, again, other = (oac.simulate(problem, oac.pam(4), [0, 5], trials=1e3, seed=seed) for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)
    assert oac.simulate(problem, oac.pam(4), 5, trials=1000, seed=1).mse[0] == first.mse[1]
    assert list(first) == ["snr_db", "mse", "stderr"]
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_the_standard_error_is_the_spread_between_seeds():
    runs = [oac.simulate(oac.Problem("sum", 4, 3), oac.pam(4), 0, trials=2000, seed=seed) for seed in range(150)]
    spread = np.std([run.mse[0] for run in runs], ddof=1)  # Its relative standard error is 1/√(2n).
    assert spread == pytest.approx(np.mean([run.stderr[0] for run in runs]), rel=4 / np.sqrt(2 * len(runs)))


def test_memory_does_not_grow_with_trials():
    peaks = []
    for trials in (100_000, 1_500_000):
        tracemalloc.start()
        oac.simulate(oac.Problem("sum", 4, 10), oac.pam(4), 10, trials=trials)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_an_array_is_cycled_clipped_and_sets_the_energy():
    with pytest.warns(UserWarning, match="1 of 4 readings"):
        curve = oac.simulate(oac.Problem("sum", 2, 2), [-1, 1], np.inf, inputs=[[0.25, 0.75], [0.75, 1.75]], trials=10)
    assert curve.mse[0] == pytest.approx(0.5)
    # One node in four sends, so on-off keying may use an amplitude of 2.
    curve = oac.simulate(oac.Problem("sum", 2, 1, levels=[0, 1]), [0, 1], 0, inputs=[[0], [0], [0], [1]])
    assert agrees(curve, norm.sf(2**0.5))


def test_mean_temperature_by_majority_sampling(molene):
    curve = oac.simulate(oac.Problem("mean", 64, 37, 37, span=(-4, 17)), oac.pam(64), 10, inputs=molene)
    assert curve.mse[0] ** 0.5 == pytest.approx(0.1, abs=0.01)


def test_pre_and_post_give_a_weighted_sum():
    weights, problem = np.array([0.2, 0.5, 1.0]), oac.Problem("sum", 64, 3)
    rows = np.random.default_rng(0).random((500, 3))
    expected = np.mean((2 * (problem.levels[problem.quantize(rows * weights)] - rows * weights).sum(axis=1)) ** 2)
    for pre in (lambda s: weights * s, [lambda s, w=w: w * s for w in weights]):
        curve = oac.simulate(problem, oac.pam(64), np.inf, inputs=rows, trials=500, pre=pre, post=lambda g: 2 * g)
        assert curve.mse[0] == pytest.approx(expected)


def test_correlated_inputs_run_from_consensus_to_independence():
    models = ["consensus", oac.Correlated(0), oac.Correlated(0.1), oac.Correlated(2), "independent"]
    curves = [oac.simulate(oac.Problem("max", 16, 10, 10), oac.pam(16), 20, inputs=model) for model in models]
    assert curves[1].mse[0] == pytest.approx(curves[0].mse[0])
    assert 10 * curves[1].mse[0] < curves[2].mse[0] < curves[3].mse[0] / 3
    assert agrees(curves[3], curves[4].mse, curves[4].stderr)


def test_fading_costs_silence_and_power():
    # One BPSK node: a silent one is a coin toss, and the others arrive weakened by the cost of inversion.
    problem, heard = oac.Problem("sum", 2, 1, levels=[0, 1]), np.exp(-0.1)
    curve = oac.simulate(problem, [-1, 1], 3, fading="rayleigh")
    assert agrees(curve, (1 - heard) / 2 + heard * norm.sf(np.sqrt(2 * 10**0.3 / exp1(0.1))))
    assert curve.silent_share[0] == pytest.approx(1 - heard, abs=0.004)
    turned = oac.simulate(problem, [-1, 1], np.inf, fading=oac.Rayleigh(threshold=1e-9, phase_error=1))
    assert agrees(turned, 2 * norm.sf(np.pi / 2))


def test_fading_that_silences_nobody_is_awgn_at_the_snr_left_after_inversion():
    problem = oac.Problem("sum", 4, 5)
    faded = oac.simulate(problem, oac.pam(4), 15, fading=oac.Rayleigh(threshold=1e-12))
    assert faded.mse[0] == pytest.approx(oac.simulate(problem, oac.pam(4), 15 - 10 * np.log10(exp1(1e-12))).mse[0])


@pytest.mark.parametrize("decoder", ["nearest", "mmse"])
def test_an_aggregator_has_the_error_that_simulate_reports(decoder):
    problem, rows = oac.Problem("max", 4, 5), np.random.default_rng(0).random((20_000, 5))
    carry = oac.Aggregator(problem, oac.spiral(4), 5, decoder=decoder)
    errors = (carry(rows) - rows.max(axis=1)) ** 2
    assert agrees(oac.simulate(problem, oac.spiral(4), 5, decoder=decoder), errors.mean(), errors.std() / 141)
    assert not np.array_equal(carry(rows), carry(rows))


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"snr_db": [0, np.nan]}, r"snr_db=\[0, nan\]"),
        ({"snr_db": -np.inf}, "snr_db=-inf"),
        ({"snr_db": []}, "snr_db"),
        ({"inputs": [[0, np.nan, 1]]}, r"inputs\[0, 1\] is nan"),
        ({"inputs": np.zeros((5, 4))}, r"shape \(5, 4\).*K=3"),
        ({"inputs": "iid"}, "inputs='iid'.*'consensus'"),
        ({"points": [1, 2]}, "q=4"),
        ({"points": oac.ask(4), "inputs": [[0, 0, 0]]}, "nothing is sent"),
        ({"trials": 0}, "trials=0"),
        ({"decoder": "ml"}, "decoder='ml'"),
        ({"noise": "pink"}, "noise='pink'"),
        ({"fading": True}, "fading=True"),
        ({"prior": "consensus"}, "learns nothing"),
        ({"pre": [abs]}, "K=3 functions"),
        ({"pre": np.sum}, "pre must give"),
        ({"post": 2}, "post=2"),
        ({"problem": "max"}, "must be a Problem"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        oac.simulate(**{"problem": oac.Problem("max", 4, 3), "points": oac.pam(4), "snr_db": 10} | changes)
