"""`Fading`: power control, the combiner, and both as a block of the link."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import oac_core as oac
from oac_core.channels import power_control
from oac_core.channels.gains import FadingGains

SUM = oac.Problem("sum", 4, 10)
seeds = st.integers(0, 10**6)


def gaussian(rng, *shape):
    return rng.normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]


def gain_source(fading, snr_db, K=10, inverted=True):
    source = FadingGains(fading, K, 10 ** (-snr_db / 20), "mean", inverted, seed=0, purpose="")
    return lambda rows: source(np.ones((rows, K), bool))


def arrivals(fading, snr_db, rows, K=10, inverted=True):
    return gain_source(fading, snr_db, K, inverted)(rows)


def sum_errors(fading, snr_db, rows, K=10):
    gains, scales = arrivals(fading, snr_db, rows, K)
    return (np.abs(1 - gains) ** 2).sum(axis=1) + 10 ** (-snr_db / 10) * scales[:, 0] ** 2


@given(seeds, st.integers(1, 6), st.floats(-10, 30))
def test_the_optimal_control_matches_a_numerical_minimisation(seed, K, snr_db):
    strengths, variance = np.random.default_rng(seed).exponential(size=K), 10 ** (-snr_db / 10)

    def error(amplitudes, scale):
        return np.sum((1 - scale * amplitudes * strengths**0.5) ** 2) + variance * scale**2

    scale = power_control.optimal(strengths[None], variance)[0, 0]
    reach = scale * strengths**0.5
    ours = error(np.minimum(reach, 1) / reach, scale)
    found = minimize(lambda x: error(x[1:], x[0]), np.ones(K + 1), bounds=[(0, None)] + [(0, 1)] * K, tol=1e-14)
    assert found.fun * (1 - 1e-3) < ours < found.fun + 1e-9


@pytest.mark.parametrize("K, antennas, snr_db", [(10, 4, 10), (3, 4, 30), (6, 2, 20)])
def test_the_combiner_matches_a_general_optimiser(K, antennas, snr_db):
    rng, variance = np.random.default_rng(0), 10 ** (-snr_db / 10)
    for gains in gaussian(rng, 3, K, antennas):

        def error(parts, gains=gains):
            return np.sum(np.maximum(0, 1 - np.abs(gains @ parts.view(complex).conj())) ** 2) + variance * parts @ parts

        best = min(minimize(error, rng.normal(size=2 * antennas)).fun for _ in range(6))
        assert sum_errors(oac.Fading(gains=gains[None]), snr_db, 1, K)[0] < 1.02 * best


@given(seeds, st.sampled_from(list(power_control.CONTROLS)), st.integers(1, 3), st.sampled_from([-20, 20, np.inf]))
def test_no_node_exceeds_its_power_limit(seed, control, antennas, snr_db):
    gains = gaussian(np.random.default_rng(seed), 1, 40, antennas)
    arrived, scales = arrivals(oac.Fading(control, gains=gains, path_loss_db=6), snr_db, 1, 40)
    weights = power_control.combining_weights(gains * 10**-0.3, 10 ** (-snr_db / 10), 16)
    sent = np.abs(arrived / scales / (10**-0.3 * power_control.combine(gains, weights)))
    assert np.linalg.norm(weights) == pytest.approx(1) and sent.max() == pytest.approx(1, abs=1e-4)
    assert control != "full_power" or np.allclose(sent, 1, atol=1e-4)
    assert control != "inversion" or np.allclose(arrived, 1)


@pytest.mark.parametrize(
    "antennas, snr_db, known", [(1, 10, 0.752), (1, 20, 0.206), (2, 10, 0.312), (4, 20, 0.0142), (8, 30, 0.00071)]
)
def test_the_sums_error_is_as_low_as_it_is_known_to_be(antennas, snr_db, known):
    error = sum_errors(oac.Fading(antennas=antennas), snr_db, 20_000 if antennas == 1 else 1500).mean()
    assert (0.95 if antennas == 1 else 0.8) * known < error < 1.05 * known


@pytest.mark.parametrize("control", ["optimal", "full_power"])
def test_the_link_has_the_error_of_the_formula(control):
    fading = oac.Fading(control, rician_factor=2, path_loss_db=np.linspace(0, 6, 10), estimation_error=0.05)
    gains, scales = arrivals(fading, 10, 40_000)
    expected = np.mean(((1 - gains.real) ** 2).sum(axis=1) + 0.1 / 2 * scales[:, 0] ** 2) / 12  # on one real axis
    table = oac.compare(SUM, [0, 10], "analog", fading=fading, trials=40_000)
    assert table.mse[1] == pytest.approx(expected, rel=0.04) and table.silent_share[1] == 0


def test_the_gains_have_their_power_their_line_of_sight_and_their_unknown_share():
    raw = arrivals(oac.Fading(rician_factor=3, path_loss_db=[0, 10]), 10, 50_000, 2, inverted=False)[0]
    assert np.mean(np.abs(raw) ** 2, axis=0) == pytest.approx([1, 0.1], rel=0.02)
    assert np.var(np.abs(raw[:, 0]) ** 2) == pytest.approx((1 + 2 * 3) / (1 + 3) ** 2, rel=0.05)
    unsure = arrivals(oac.Fading(gains=[[2, 2j]], estimation_error=0.2), np.inf, 50_000, 2)[0]
    assert unsure.mean() == pytest.approx(1, abs=0.01) and unsure.var() == pytest.approx(0.2 / 0.8, rel=0.03)
    alone = sum_errors(oac.Fading("inversion", antennas=4, rician_factor=np.inf), 20, 5, K=1)
    assert alone == pytest.approx(0.01 / 4)


def test_a_path_loss_is_a_lower_snr():
    near, far = (sum_errors(oac.Fading(antennas=2, path_loss_db=loss), 20 + loss, 100) for loss in (0, 120))
    assert far == pytest.approx(near, rel=1e-3)


@pytest.mark.parametrize("decoder", ["nearest", "mmse"])
def test_steady_gains_are_no_fading(decoder):
    problem, steady = oac.Problem("max", 4, 3), oac.Fading("inversion", gains=[[0.5, 0.5j, -0.5]])
    faded = oac.simulate(problem, oac.spiral(4), 16, decoder=decoder, fading=steady, trials=5000).mse[0]
    plain = oac.simulate(problem, oac.spiral(4), 16 + 20 * np.log10(0.5), decoder=decoder, trials=5000).mse[0]
    assert faded == pytest.approx(plain, rel=1e-6)


@pytest.mark.parametrize("gains", [[[1, 0], [0, 0], [1, 1]], [np.eye(2), np.zeros((2, 2))], [[[1, 1], [1, -1]]]])
@pytest.mark.parametrize("snr_db", [-300, 40, np.inf])
@pytest.mark.filterwarnings("error")
def test_zeros_and_symmetries_in_the_gains_do_no_harm(gains, snr_db):
    errors = sum_errors(oac.Fading(gains=gains), snr_db, 50, K=2)
    assert errors.max() <= 2 and (snr_db < 0 or errors.min() < 1e-3)


def test_inversion_on_one_antenna_has_no_finite_mean():
    with pytest.warns(UserWarning, match="no finite mean"):
        table = oac.compare(SUM, [20, np.inf], ["analog", "sumcomp"], fading=oac.Fading("inversion"), trials=5000)
    assert table.mse[0] == np.inf and np.isnan(table.stderr[0]) and np.isfinite(table.mse[1:]).all()
    assert np.isfinite(oac.compare(SUM, 20, "analog", fading=oac.Fading("inversion", 2), trials=2000).mse[0])


@pytest.mark.slow
def test_every_scheme_and_call_meets_the_same_fading():
    fading, rows = oac.Fading(antennas=2), np.random.default_rng(0).random((4000, 10))
    table = oac.compare(SUM, [0, 20], ["guess", "analog", "fsk_majority_vote", "sumcomp"], fading=fading, trials=4000)
    alone = oac.compare(SUM, 20, "analog", fading=fading, trials=4000).mse[0]
    assert np.isfinite(table.mse).all() and alone == table.mse[3]
    carry = pickle.loads(pickle.dumps(oac.Aggregator(SUM, "analog", 20, fading=fading)))
    assert np.mean((carry(rows) - rows.sum(axis=1)) ** 2) == pytest.approx(alone, rel=0.25)
    assert np.array_equal(carry(rows[:3], seed=1), carry(rows[:3], seed=1))


def test_draws_do_not_depend_on_the_batches():
    whole, cut = (gain_source(oac.Fading(), 20) for _ in range(2))
    assert np.array_equal(whole(7000)[0], np.vstack([cut(n)[0] for n in (1, 3500, 2, 3497)]))


def test_memory_does_not_grow_with_the_trials():
    peaks = []
    for trials in (40_000, 400_000):
        tracemalloc.start()
        oac.compare(SUM, 10, "analog", fading=oac.Fading(), trials=trials)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.slow
def test_tuning_through_the_fading_beats_tuning_without_it(tmp_path):
    problem, fading = oac.Problem("max", 32, 10), oac.Fading(path_loss_db=3)
    through, blind = (oac.tune(problem, 23, fading=each, effort=0.05) for each in (fading, None))
    assert through.mse < 0.9 * oac.simulate(problem, blind, 23, fading=fading, decoder="stored").mse[0]
    # With a new receiver, how well points that were tuned without the fading cope with it is a matter of luck.
    assert through.mse < 1.05 * oac.simulate(problem, blind, 23, fading=fading).mse[0]
    through.save(tmp_path / "a.json")
    assert "Fading(control='optimal', path_loss_db=3.0)" in oac.load_design(tmp_path / "a.json").conditions


def test_a_fading_is_a_value():
    gains = np.ones((3, 2, 4))
    fading = oac.Fading(gains=gains)
    assert fading.antennas == 4 and {fading} == {oac.Fading(gains=gains.tolist())}
    gains[0] = 2
    assert fading != oac.Fading(gains=gains) and fading.gains.max() == 1


@pytest.mark.parametrize(
    "options, message",
    [
        ({"gains": np.ones(10)}, r"shape \(10,\)"),
        ({"gains": np.ones((5, 3))}, "3 nodes.*K=10"),
        ({"gains": np.ones((5, 10, 0))}, "antennas"),
        ({"gains": [[np.nan] * 10]}, r"gains\[0, 0\] is NaN"),
        ({"gains": [range(10)]}, "node 0 are always zero"),
        ({"gains": [range(10), [1] * 10], "control": "inversion"}, "cannot undo"),
        ({"gains": np.ones((5, 10, 2)), "antennas": 3}, "antennas=3"),
        ({"gains": np.ones((5, 10)), "rician_factor": 1}, "only one"),
        ({"antennas": 0}, "antennas=0"),
        ({"rician_factor": -1}, "rician_factor=-1"),
        ({"estimation_error": 1}, "estimation_error=1"),
        ({"path_loss_db": [0, 3]}, "2 values, but K=10"),
        ({"path_loss_db": np.nan}, "path_loss_db=nan"),
        ({"control": "best"}, "control='best'"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        oac.simulate(SUM, oac.pam(4), 10, fading=oac.Fading(**options))


def test_the_cost_of_inversion_is_the_mean_energy_that_it_takes():
    strength = np.random.default_rng(0).exponential(size=10**6)
    assert arrivals(oac.Rayleigh(), 0, 1)[1][0, 0] ** 2 == pytest.approx(
        np.mean((strength >= 0.1) / strength), rel=0.01
    )


@pytest.mark.parametrize("changes", [{"threshold": 0}, {"threshold": 100}, {"phase_error": -1}])
def test_bad_fading_is_refused(changes):
    with pytest.raises(ValueError, match=next(iter(changes))):
        oac.Rayleigh(**changes)
