"""Phase, gain and timing errors, a user's own channel, and a design as it is deployed."""

import pickle
from dataclasses import replace
from functools import partial
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest

import oac_core as oac
from oac_core.channels.impairments import draw_errors
from oac_core.extensions.baselines.shapes import strongest_in_the_centre
from oac_core.schemes.catalogue import NAMES, NEED_MMSE

SUM, MAX = oac.Problem("sum", 16, 10), oac.Problem("max", 32, 10)
BITS = oac.Problem("sum", 2, 10, levels=[-1, 1])
ROWS = np.random.default_rng(0).random((20_000, 10))
ANALOG = oac.Link(lambda s: s, np.real)
NONCOHERENT = oac.Impairments(coherent=False)


def agrees(table, expected):
    return bool((np.abs(table.mse - expected) < 4 * table.stderr).all())


def awgn(sent, sigma, rng):
    return sent.sum(axis=1) + rng.normal(0, sigma / 2**0.5, (len(sent), 2 * sent.shape[2])).view(complex)


def deployed_mse(tuned, errors, trials=100_000):
    """The error through `encode`, `decode`, and the model's formula in plain NumPy."""
    rng, K, n = np.random.default_rng(1), tuned.problem.K, tuned.channel_uses
    rows, (theta, a, tau) = rng.random((trials, K)), rng.normal(size=(3, trials, K, 1))
    phase = np.radians(errors.phase_deg) * theta - 2 * np.pi * (np.arange(n) - (n - 1) / 2) * errors.delay * tau
    phase = phase if errors.coherent else rng.uniform(0, 2 * np.pi, (trials, K, n))
    sent = 10 ** (errors.gain_db * a / 20) * np.exp(1j * phase) * tuned.encode(rows)
    estimates = tuned.decode(awgn(sent, 10 ** (-tuned.snr_db / 20), rng))
    return np.mean((estimates - tuned.problem.evaluate(rows)) ** 2)


@pytest.mark.parametrize("phase_deg, gain_db", [(20, 0), (0, 2), (45, 1)])
def test_the_analog_sum_has_its_closed_form(phase_deg, gain_db):
    s, b = np.radians(phase_deg), gain_db * np.log(10) / 20
    mean, mean_square = np.exp((b**2 - s**2) / 2), np.exp(2 * b**2) * (1 + np.exp(-2 * s**2)) / 2
    table = oac.compare(BITS, 10, ANALOG, impairments=oac.Impairments(phase_deg, gain_db))
    assert agrees(table, 10 * (mean_square - 2 * mean + 1) + 0.1 / 2)


def test_a_delay_is_a_phase_error_that_grows_from_the_middle_subcarrier():
    def only_use(use):
        return oac.Link(lambda s: s[..., None] * np.eye(3)[use], lambda y: y[:, use].real)

    table = oac.compare(BITS, np.inf, dict(enumerate(map(only_use, range(3)))), impairments=oac.Impairments(delay=0.05))
    s = 2 * np.pi * 0.05
    assert table.mse[1] < 1e-20 and agrees(table[::2], 10 * ((1 + np.exp(-2 * s**2)) / 2 - 2 * np.exp(-(s**2) / 2) + 1))


@pytest.mark.parametrize("uses", [4, 5])
def test_the_gains_are_those_of_a_sampled_ofdm_waveform(uses):
    shape, length, prefix = (50, 3, uses), 64, 32
    gains = draw_errors(oac.Impairments(20, 1, 0.04), np.random.default_rng(0), shape)
    theta, a, tau = np.moveaxis(np.random.default_rng(0).standard_normal((50, 3, 3)) * [np.radians(20), 1, 0.04], 2, 0)
    symbols, frequencies = np.random.default_rng(1).normal(size=(50, 3, 2 * uses)).view(complex), np.arange(uses)
    # Each node's continuous waveform is sampled late by its delay. Its carrier lies in the middle of the subcarriers.
    time = (np.arange(-prefix // 2, length + prefix // 2) / length)[:, None, None] - tau
    waveforms = (symbols * np.exp(2j * np.pi * time[..., None] * (frequencies - (uses - 1) / 2))).sum(axis=3)
    received = (10 ** (a / 20) * np.exp(1j * theta) * waveforms).sum(axis=2)[prefix // 2 : -prefix // 2]
    shift = np.exp(1j * np.pi * (uses - 1) * np.arange(length) / length)[:, None]
    subcarriers = np.fft.fft(shift * received, axis=0)[:uses].T / length
    assert np.allclose(subcarriers, (gains * symbols).sum(axis=1))


def test_without_a_phase_reference_each_use_has_its_own_uniform_phase():
    gains = draw_errors(NONCOHERENT, np.random.default_rng(0), (20_000, 2, 2)).reshape(-1, 4)
    assert np.allclose(gains.conj().T @ gains / 20_000, np.eye(4), atol=0.03) and abs(np.mean(gains**2)) < 0.02


def test_your_own_gains_broadcast_and_multiply_the_fading():
    steady = oac.Fading("full_power", gains=[[2] * 10])
    for halve in (
        lambda rng, shape: 0.5,
        lambda rng, shape: np.full((10, 1), 0.5),
        lambda _, shape: np.full(shape, 0.5),
    ):
        halved = oac.Aggregator(SUM, ANALOG, np.inf, fading=steady, impairments=halve)(ROWS)
        assert np.allclose(halved, ROWS.sum(axis=1) / 2)


@pytest.mark.parametrize(
    "options", [{"impairments": oac.Impairments(5, 1, 0.01), "fading": "rayleigh"}, {"channel": awgn}]
)
def test_every_scheme_runs(options):
    names = [name for name in NAMES if name not in NEED_MMSE]
    table = oac.compare(SUM.replace(q=4, K=3), 10, names, trials=2000, inputs="consensus", **options)
    assert np.isfinite(table.mse).all() and (table.mse[1:] < table.mse[0]).all()


def test_an_aggregator_under_impairments_can_be_pickled():
    carry = oac.Aggregator(SUM, "analog", np.inf, impairments=oac.Impairments(1))
    first = carry(ROWS)
    assert np.array_equal(pickle.loads(pickle.dumps(carry))(ROWS), carry(ROWS))
    assert 0 < np.abs(first - ROWS.sum(axis=1)).max() < 0.01


def test_no_impairments_change_nothing():
    assert oac.simulate(SUM, oac.pam(16), 10, decoder="mmse", trials=500, impairments=oac.Impairments()).equals(
        oac.simulate(SUM, oac.pam(16), 10, decoder="mmse", trials=500)
    )


def test_fsk_and_balanced_numerals_detect_energy_without_a_phase_reference():
    votes = oac.Problem("median", 2, 1, levels=[0, 1])
    error_rate = np.exp(-(10**0.5) / 2) / 2  # This is noncoherent binary FSK.
    assert agrees(oac.compare(votes, 5, "fsk_majority_vote", impairments=NONCOHERENT), error_rate * (1 - error_rate))
    digits, rows = oac.Problem("sum", 3, 40, levels=[-1, 0, 1]), np.tile([1] * 6 + [-1] * 2 + [0] * 32, (40_000, 1))
    estimates = oac.Aggregator(digits, "balanced_numerals", 0, inputs=rows, impairments=NONCOHERENT)(rows)
    variance = 6 * 5 + 2 * 1 + 2 * (6 + 2) * 0.2 + 2 * 0.2**2  # It is that of two energies, with σ² = 8/40.
    assert estimates.mean() == pytest.approx(4, abs=0.15) and estimates.var() == pytest.approx(variance, rel=0.05)


@pytest.mark.parametrize("decoder", ["nearest", "mmse"])
@pytest.mark.slow
def test_your_own_awgn_is_the_built_in_one(decoder):
    run = partial(oac.simulate, MAX.replace(q=4), oac.spiral(4), [0, 15], decoder=decoder, trials=30_000)
    assert run(channel=awgn).mse.tolist() == pytest.approx(run().mse.tolist(), rel=0.05)


def test_a_receiver_is_trained_through_your_own_channel():
    def one_bit(sent, sigma, rng):
        return np.sign(awgn(sent, sigma, rng).real)

    table = oac.compare(SUM, 30, {"pam": oac.pam(16), "analog": "analog"}, decoder="mmse", channel=one_bit)
    assert table.mse.tolist() == pytest.approx([10 / 12 * (1 - 2 / np.pi)] * 2, rel=0.04)


def test_decode_is_given_the_noise_level_in_its_own_units():
    def lmmse(received, sigma):
        return received.real / 7 * (10 / (10 + (sigma / 7) ** 2 / 2))

    table = oac.compare(BITS, [-15, 0], oac.Link(lambda s: 7 * s, lmmse))
    assert agrees(table, 1 / (1 / 10 + 2 * 10 ** (table.snr_db / 10)))
    bound = oac.compare(BITS, np.inf, oac.Link(lambda s: 7 * s, partial(lmmse, sigma=7 * 20**0.5)))
    assert agrees(bound, 10 / 4)


@pytest.fixture(scope="module")
def synchronised():
    return oac.tune(MAX, 20, channel_uses=2, effort=0.08)


def test_a_stored_design_is_run_as_it_was_saved(synchronised):
    errors = oac.Impairments(20, delay=0.03)
    elsewhere = replace(synchronised, problem=MAX.replace(K=6), snr_db=10)
    curve = oac.simulate(MAX.replace(K=6), synchronised, 10, decoder="stored", impairments=errors)
    assert curve.mse[0] == pytest.approx(deployed_mse(elsewhere, errors), rel=0.05)
    rows = ROWS[:100] ** 0.9  # These need no prior, and do not change the scale.
    expected = synchronised.decode(synchronised.encode(rows).sum(axis=1))
    carry = oac.Aggregator(MAX, synchronised, np.inf, decoder="stored", inputs=rows)
    assert np.allclose(carry(rows), expected) and np.array_equal(carry.points, synchronised.points)
    table = oac.compare(MAX, np.inf, [synchronised, "majority_pam"], decoder="stored", inputs=rows, trials=1)
    assert table.mse[0] == pytest.approx(np.mean((expected - rows.max(axis=1)) ** 2))


@pytest.mark.parametrize("errors", [oac.Impairments(20, 1, 0.05), NONCOHERENT])
@pytest.mark.slow
def test_tuning_through_the_errors_beats_the_stored_design(synchronised, errors, tmp_path):
    oac.tune(MAX, 20, channel_uses=2, impairments=errors, effort=0.08).save(tmp_path / "a.json")
    loaded = oac.load_design(tmp_path / "a.json")
    assert loaded.impairments == errors and str(errors) in loaded.conditions
    assert loaded.mse == pytest.approx(deployed_mse(loaded, errors), rel=0.08)
    assert loaded.mse < deployed_mse(synchronised, errors) / 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "function, errors, target",
    [("max", oac.Impairments(10, delay=0.05), 4.02e-5), ("max", NONCOHERENT, 1.31e-4)],
)
def test_tuning_reaches_its_target_at_full_size(function, errors, target):
    tuned = oac.tune(oac.Problem(function, 256, 10), 20, channel_uses=4, impairments=errors)
    assert tuned.mse == pytest.approx(deployed_mse(tuned, errors), rel=0.1) and tuned.mse < 1.15 * target


@pytest.mark.slow
@pytest.mark.parametrize(
    "function, uses, options",
    [
        ("sum", 3, {"impairments": oac.Impairments(3, delay=0.02)}),
        ("min", 1, {"impairments": NONCOHERENT, "power": "peak"}),
        (lambda s: np.ptp(s, axis=-1), 3, {"impairments": NONCOHERENT}),
    ],
)
def test_the_reported_error_holds_for_other_functions(function, uses, options):
    tuned = oac.tune(oac.Problem(function, 32, 5), 15, channel_uses=uses, effort=0.1, **options)
    assert tuned.mse == pytest.approx(deployed_mse(tuned, options["impairments"]), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scheme, errors, target", [("cosines", oac.Impairments(20), 7.5e-5), ("tbma", NONCOHERENT, 2.9e-4)]
)
def test_the_baselines_suit_the_channel(scheme, errors, target):
    table = oac.compare(MAX, 20, scheme, decoder="mmse", channel_uses=4, impairments=errors)
    assert table.mse[0] < 1.15 * target


@pytest.mark.parametrize("uses", [1, 2, 4, 5])
def test_the_order_of_the_uses_has_the_least_variance_under_a_delay(uses):
    rng = np.random.default_rng(uses)
    points, probabilities = rng.normal(size=(6, uses)) + 0j, rng.dirichlet(np.ones(6))
    gain_variances = 1 - np.exp(-((2 * np.pi * 0.05 * (np.arange(uses) - (uses - 1) / 2)) ** 2))

    def variance(ordered):
        return probabilities @ np.abs(ordered) ** 2 @ gain_variances

    least = min(variance(points[:, order]) for order in permutations(range(uses)))
    assert variance(strongest_in_the_centre(points, probabilities)) == pytest.approx(least)


@pytest.mark.slow
def test_the_cosines_keep_their_strongest_use_off_the_edge_of_the_band():
    options = {"decoder": "mmse", "channel_uses": 4, "impairments": oac.Impairments(10, delay=0.05), "trials": 20_000}
    table = oac.compare(oac.Problem("median", q=256, K=10), 20, "cosines", **options)
    assert table.mse[0] < 2.7e-4  # With the first cosine on an outer subcarrier, it is 6.7e-4.


def test_a_file_of_format_3_still_decodes():
    tuned = oac.load_design(Path(__file__).parents[1] / "data" / "tuned_v3_energy.json")
    assert tuned.impairments == NONCOHERENT and tuned.node_names == ("a", "b", "c")
    assert deployed_mse(tuned, NONCOHERENT) == pytest.approx(tuned.mse, rel=0.1)


@pytest.mark.parametrize(
    "options, message",
    [
        (lambda: {"impairments": oac.Impairments(-1)}, "phase_deg=-1"),
        (lambda: {"impairments": oac.Impairments(gain_db=np.nan)}, "gain_db=nan"),
        (lambda: {"impairments": oac.Impairments(delay=20)}, "delay=20"),
        (lambda: {"impairments": oac.Impairments(coherent="no")}, "coherent='no'"),
        (lambda: {"impairments": 20}, "impairments=20 must be an Impairments"),
        (lambda: {"impairments": oac.Impairments}, "must be an Impairments"),
        (lambda: {"impairments": lambda rng, shape: np.ones(shape[:2])}, r"impairments.*shape \(\d+, 10\).*broadcast"),
        (lambda: {"impairments": lambda rng, shape: np.full(shape, np.nan)}, "impairments.*NaN"),
        (lambda: {"channel": lambda sent, sigma, rng: sent}, r"channel.*shape \(\d+, 10, 1\)"),
        (lambda: {"channel": lambda sent, sigma, rng: np.nan * sent[:, 0]}, "channel.*NaN"),
        (lambda: {"channel": "awgn"}, "channel='awgn' must be a function"),
        (lambda: {"channel": awgn, "fading": "rayleigh"}, "leave out fading"),
        (lambda: {"channel": awgn, "noise": "laplace"}, "leave out fading, impairments and noise"),
        (lambda: {"channel": awgn, "impairments": NONCOHERENT}, "leave out fading, impairments"),
        (lambda: {"decoder": "stored"}, "needs a Tuned"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        oac.simulate(SUM.replace(q=4), oac.pam(4), 10, **options())


def test_a_stored_design_refuses_what_it_cannot_do(synchronised):
    with pytest.raises(ValueError, match="needs the same post"):
        oac.simulate(MAX, synchronised, 10, decoder="stored", post=np.sqrt)
    with pytest.raises(ValueError, match="needs a Tuned"):
        oac.Aggregator(MAX, "analog", 10, decoder="stored")
    with pytest.warns(UserWarning, match="dB more energy"):
        oac.simulate(MAX, synchronised, 10, decoder="stored", inputs=0.9 + ROWS / 10, trials=1)
