import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import oac_core as oac
from oac_core.extensions.baselines import digital
from oac_core.extensions.baselines.analog import analog


def test_guessing_has_the_variance_of_the_function():
    table = oac.compare(oac.Problem("sum", 4, 10), 0, ["guess"])
    assert (table.mse[0], table.channel_uses[0]) == (pytest.approx(10 / 12, rel=0.02), 0)


def test_analog_sum_has_the_scaled_noise_variance():
    table = oac.compare(oac.Problem("sum", 4, 10, span=(3, 5)), [0, 20], ["analog"])
    assert table.mse.tolist() == pytest.approx([4 / 12 / 2, 4 / 12 / 200], rel=0.02)


@pytest.mark.parametrize("function", ["mean", "product", "geometric_mean", "max", "min"])
def test_analog_inverts_its_other_functions(function):
    analog, guess = oac.compare(oac.Problem(function, 4, 3, span=(1, 2)), np.inf, ["analog", "guess"]).mse
    assert analog < guess * (2e-3 if function in ("max", "min") else 1e-20)


def test_sumcomp_has_its_closed_form():
    side, sigma, jumps = 4, 10 ** (-5 / 20), 2 * np.arange(1, 30) - 1
    step = (6 / (side**2 - 1)) ** 0.5
    expected = 2 * (1 + side**2) * np.sum(jumps * norm.sf(jumps * step / (2**0.5 * sigma)))
    table = oac.compare(oac.Problem("sum", 16, 20, levels=range(16)), 5, ["sumcomp"])
    assert abs(table.mse[0] - expected) < 4 * table.stderr[0]


def test_obda_decides_as_majority_sampling_at_two_levels():
    problem, rng = oac.Problem("median", 2, 7, 7), np.random.default_rng(0)
    rows = rng.random((1000, 7))
    link = digital.obda(problem, rows)
    assert np.array_equal(link.decode(link.encode(rows).sum(axis=1)), oac.Aggregator(problem, [-1, 1], 99)(rows) > 0.5)
    # With the same noise they err on the same trials, at a rate e; the best constants then give e(1 − e).
    obda, majority = oac.compare(problem.replace(levels=[0, 1]), -3, ["obda", "majority_pam"]).mse
    assert obda == pytest.approx(majority * (1 - majority), rel=0.005)


def test_fsk_votes_without_channel_inversion():
    # Noncoherent FSK in Rayleigh fading errs with probability 1 / (2 + SNR).
    table = oac.compare(
        oac.Problem("median", 2, 5, levels=[0, 1]), 0, ["fsk_majority_vote"], inputs="consensus", fading="rayleigh"
    )
    assert table.mse[0] == pytest.approx(1 / 7 * 6 / 7, rel=0.03)
    assert (table.silent_share[0], table.channel_uses[0]) == (0, 2)


@given(st.sampled_from(["sum", "mean", "max", "median"]), st.integers(2, 40), st.integers(1, 8))
def test_digital_schemes_are_exact_without_noise(function, q, K):
    problem = oac.Problem(function, q, K, levels=3 + 0.5 * np.arange(q))
    rows = np.random.default_rng(q).choice(problem.levels, (50, K))
    links = [
        link for make in (digital.tbma, digital.sumcomp, digital.balanced_numerals) for link in make(problem, rows)
    ]
    assert len(links) == (7 if function in ("sum", "mean") else 2)
    for link in links:
        assert link.decode(link.encode(rows).sum(axis=1) + 0j) == pytest.approx(problem.evaluate(rows))


def test_the_table_is_tidy_and_lists_what_does_not_apply():
    table = oac.compare(oac.Problem("median", 16, 5), [0, 30], trials=2000)
    assert list(table) == ["scheme", "snr_db", "mse", "stderr", "channel_uses", "setting"]
    missing = table[table.mse.isna()]
    assert set(missing.scheme) == {"analog", "sumcomp", "balanced_numerals"}
    assert set(missing.setting) == {"not applicable"}
    in_heavy_noise, in_light_noise = table[table.scheme == "tbma"].channel_uses
    assert in_heavy_noise < in_light_noise == 16


def test_our_entries_get_the_numbers_of_simulate():
    problem = oac.Problem("max", 8, 4)
    found = oac.design(problem.replace(q=3, p=2))
    table = oac.compare(problem, 5, {"a": found, "b": oac.Digital(oac.qam(4), decoder="mmse"), "c": oac.psk(8)})
    assert table.mse.tolist() == pytest.approx(
        [
            oac.simulate(found.problem, found.points, 5).mse[0],
            oac.simulate(problem.replace(q=4), oac.qam(4), 5, decoder="mmse").mse[0],
            oac.simulate(problem, oac.psk(8), 5).mse[0],
        ]
    )


def test_a_users_scheme_gains_nothing_by_a_larger_scale_or_repeating():
    def loud(problem, rows):
        return oac.Link(lambda s: 1000 * np.dstack([s - 0.5] * 3), lambda y: y.real.mean(axis=1) / 1000 + 2)

    table = oac.compare(oac.Problem("sum", 4, 4), 10, [loud, "analog"])
    assert (table.scheme[0], table.channel_uses[0]) == ("loud", 3)
    assert table.mse[0] == pytest.approx(table.mse[1], rel=0.03)


@pytest.mark.parametrize(
    "entries, message",
    [
        (["tdma"], "scheme='tdma'.*'tbma'"),
        ([], "empty"),
        ([oac.pam(4), oac.qam(4)], "some repeat"),
        ([lambda problem, rows: None], "must return a Link"),
        ([lambda problem, rows: oac.Link(lambda s: s.sum(axis=1), abs)], "encode gave shape"),
        ([lambda problem, rows: oac.Link(abs, lambda y: y)], "output of decode"),
    ],
)
def test_bad_schemes_are_named(entries, message):
    with pytest.raises((ValueError, TypeError), match=message):
        oac.compare(oac.Problem("sum", 4, 3), 10, entries, trials=100)


@given(st.integers(1, 5), st.integers(1, 7), st.sampled_from([0, 0.3, 3, 1e18]))
def test_tbma_finds_the_nearest_histogram(q, K, sigma):
    rng, every = np.random.default_rng(q * K), oac.histograms(q, K)
    counts = rng.integers(3, size=(40, q)) + sigma * rng.normal(size=(40, q))  # without noise, many are ties
    found = digital.nearest_histograms(counts, K)
    assert (found >= 0).all() and (found.sum(axis=1) == K).all()
    costs = (every**2).sum(axis=1) - 2 * counts @ every.T
    assert ((found**2 - 2 * counts * found).sum(axis=1)) == pytest.approx(costs.min(axis=1))


def test_the_setting_is_chosen_on_all_of_a_long_prior():
    def constants(problem, rows):
        return [oac.Link(np.ones_like, lambda y, c=c: np.full(len(y), c), f"{c}") for c in (0.1, 0.8)]

    prior = np.repeat([[0.1], [0.9]], [50_000, 150_000], axis=0)
    assert oac.compare(oac.Problem("max", 4, 1), 0, [constants], prior=prior, trials=1000).setting[0] == "0.8"


@pytest.mark.parametrize("function", ["max", "min"])
@pytest.mark.slow
def test_analog_gets_the_best_of_its_settings(function):
    problem, links = oac.Problem(function, 4, 10), []

    def recorded(problem, rows):
        links.extend(analog(problem, rows))
        return links

    chosen = oac.compare(problem, [-10, 10], [recorded], trials=5000).mse
    each = oac.compare(problem, [-10, 10], dict(enumerate(lambda *_, x=x: x for x in links)), trials=5000)
    assert (chosen.to_numpy() < 1.05 * each.groupby("snr_db").mse.min()).all()
    assert chosen[0] < oac.compare(problem, 0, ["guess"]).mse[0]


def test_analog_has_no_floor_when_the_nodes_agree():
    assert oac.compare(oac.Problem("max", 4, 5), np.inf, ["analog"], inputs="consensus", trials=5000).mse[0] < 1e-28


def test_rows_need_no_prior_where_nothing_learns():
    rows = np.random.default_rng(0).random((100, 3))
    table = oac.compare(oac.Problem("sum", 4, 3), np.inf, [oac.pam(4)], inputs=rows, trials=1)
    assert table.mse[0] == oac.simulate(oac.Problem("sum", 4, 3), oac.pam(4), np.inf, inputs=rows, trials=1).mse[0]


def test_no_scheme_fails_where_noise_takes_post_out_of_its_domain():
    table = oac.compare(oac.Problem("sum", 2, 30, levels=[0, 1]), -25, post=np.log, trials=2000)
    assert np.isfinite(table.mse).all()


def test_calibrating_real_numbers_gives_a_warning():
    def uncut(problem, rows):
        return oac.Link(lambda s: s, lambda y: y.real / 3, calibrate=True)

    with pytest.warns(UserWarning, match="a few classes"):
        oac.compare(oac.Problem("mean", 4, 3), 10, [uncut], trials=100)
