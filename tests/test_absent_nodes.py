"""Nodes that are absent, in every call: against plain NumPy and closed forms."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oac_core as oac

pytestmark = pytest.mark.filterwarnings("error")

MEAN = oac.Problem("mean", 16, 6, allow_absent=True)
SUM = MEAN.replace(function="sum")
SEND_READING = oac.Link(lambda s: s, lambda y: y.real)


def present(share, K=6):
    """The first node is always present, so that no row is empty."""

    def draw(rng, rows):
        sends = (rng.random((rows, K)) < share) | (np.arange(K) == 0)
        return np.where(sends, rng.random((rows, K)), np.nan)

    return draw


ROWS = present(0.6)(np.random.default_rng(0), 4000)
WITH_EMPTY = np.insert(ROWS, [0, 7, 7], np.nan, axis=0)


@given(st.integers(0, 2**32), st.sampled_from(["sum", "mean", "product", "geometric_mean", "max", "min", "median"]))
def test_the_true_value_is_that_of_the_readings_present(seed, function):
    rng = np.random.default_rng(seed)
    rows = np.where(rng.random((30, 4)) < 0.5, rng.random((30, 4)), np.nan)
    expected = []
    for row in rows:
        kept = row[~np.isnan(row)]
        expected.append(oac.Problem(function, 2, len(kept)).evaluate(kept) if len(kept) else np.nan)
    assert np.allclose(oac.Problem(function, 2, 4, allow_absent=True).evaluate(rows), expected, equal_nan=True)


def test_your_own_function_sees_only_the_readings_present():
    variance = MEAN.replace(function=lambda s: s.var(axis=-1))
    assert np.allclose(variance.evaluate(ROWS), np.nanvar(ROWS, axis=1))
    with pytest.raises(ValueError, match="a row with only 1 of its readings"):
        MEAN.replace(function=lambda s: np.sort(s)[..., -2]).evaluate(ROWS)


def test_without_the_flag_a_gap_is_refused_and_the_flag_is_named():
    problem = MEAN.replace(allow_absent=False)
    for call in (
        lambda: oac.simulate(problem, oac.pam(16), 10, inputs=ROWS),
        lambda: oac.simulate(problem, oac.pam(16), 10, inputs=present(0.5)),
        lambda: problem.quantize(ROWS),
        lambda: problem.evaluate(ROWS),
    ):
        with pytest.raises(ValueError, match="allow_absent=True"):
            call()
    with pytest.raises(ValueError, match="infinite"):
        oac.simulate(MEAN, oac.pam(16), 10, inputs=ROWS * np.inf)
    with pytest.raises(ValueError, match="every node is absent"):
        oac.simulate(MEAN, oac.pam(16), 10, inputs=lambda rng, rows: np.full((rows, 6), np.nan))


def test_a_margin_is_refused_and_tune_is_named():
    for call in (oac.design, oac.margin_bound, lambda problem: oac.margin(problem, oac.pam(16))):
        with pytest.raises(ValueError, match="use tune"):
            call(MEAN)


def test_arrays_masks_and_frames_agree():
    forms = [ROWS, np.ma.masked_invalid(ROWS), pd.DataFrame(ROWS).astype("Float64")]
    assert len({oac.simulate(MEAN, oac.pam(16), 10, inputs=rows, trials=1).mse[0] for rows in forms}) == 1


@pytest.mark.parametrize("scheme", [oac.pam(16), oac.Link(lambda s: np.cos(s) + 1j, lambda y: y.real)])
def test_an_absent_node_sends_zero_and_has_no_part_in_the_energy(scheme):
    seen = []

    def channel(sent, sigma, rng):
        seen.append(sent[:, :, 0])
        return sent.sum(axis=1)

    oac.Aggregator(SUM, scheme, 10, inputs=ROWS, channel=channel, pre=lambda s: np.where(s > 0.5, 1.0, s))(ROWS)
    assert np.array_equal(seen[-1] == 0, np.isnan(ROWS))
    assert np.mean(np.abs(seen[-1][~np.isnan(ROWS)]) ** 2) == pytest.approx(1)


def test_the_analog_sum_has_the_noise_of_its_snr():
    result = oac.compare(SUM, 10, SEND_READING, inputs=present(0.3)).iloc[0]
    assert result.mse == pytest.approx(0.1 / 2 / 3, rel=0.03)  # A node that sends has E s² = 1/3.


@pytest.mark.parametrize(
    "fading",
    [
        oac.Fading(),
        oac.Fading("full_power", estimation_error=0.1),
        oac.Fading("inversion", antennas=3),
        oac.Fading("inversion", rician_factor=30),
        oac.Rayleigh(),
    ],
    ids=str,
)
def test_absent_nodes_take_no_part_in_power_control(fading):
    rows = np.random.default_rng(0).random((10_000, 2))
    padded = np.column_stack([rows, np.full((len(rows), 4), np.nan)])
    options = {"fading": fading, "impairments": oac.Impairments(5), "trials": 1}
    with warnings.catch_warnings(action="ignore"):  # A few deep fades carry much of the error.
        two = oac.compare(SUM.replace(K=2), 10, SEND_READING, inputs=rows, **options).iloc[0]
        six = oac.compare(SUM, 10, SEND_READING, inputs=padded, **options).iloc[0]
    assert abs(six.mse - two.mse) < 5 * np.hypot(six.stderr, two.stderr)
    assert six.silent_share == pytest.approx(two.silent_share, abs=0.015)


def test_a_weak_node_costs_nothing_while_it_is_absent():
    fading = oac.Fading("inversion", gains=[[1, 1e-3]])
    carry = oac.Aggregator(SUM.replace(K=2), SEND_READING, 60, fading=fading)
    errors = carry(np.tile([[0.6, np.nan], [0.3, 0.3]], (500, 1))) - 0.6
    assert errors[1::2].std() / errors[::2].std() == pytest.approx(1000, rel=0.25)


def test_empty_rows_are_left_out_with_one_note():
    options = {"schemes": ["guess", "majority_pam"], "trials": 1}
    with pytest.warns(UserWarning) as caught:
        table = oac.compare(MEAN, 10, inputs=WITH_EMPTY[:2003], prior=WITH_EMPTY[2003:], **options)
    assert [str(each.message)[:30] for each in caught] == ["3 of the 2,003 rows of inputs "]
    assert table.equals(oac.compare(MEAN, 10, inputs=ROWS[:2000], prior=ROWS[2000:], **options))
    with pytest.warns(UserWarning, match="rows that inputs draws have no reading"):
        sparse = oac.compare(SUM, 10, SEND_READING, inputs=lambda rng, n: rng.choice([1] + [np.nan] * 20, (n, 6)))
    assert sparse.mse[0] == pytest.approx(0.1 / 2, rel=0.03)


def test_an_aggregator_gives_nan_for_an_empty_row():
    carry = oac.Aggregator(SUM, SEND_READING, np.inf, inputs=ROWS)
    assert np.allclose(carry(WITH_EMPTY), SUM.evaluate(WITH_EMPTY), equal_nan=True)
    assert np.isnan(carry(WITH_EMPTY[:1])).all()


def test_deployed_receivers_still_assume_all_nodes():
    bits = oac.Problem("sum", 2, 3, levels=[0, 1], allow_absent=True)
    # Two absent nodes look like one 0 and one 1, when the points are ±1.
    assert oac.Aggregator(bits, [-1, 1], np.inf)([[1, np.nan, np.nan], [0, np.nan, np.nan]]).tolist() == [2, 1]
    tuned = oac.load_design(Path(__file__).parent / "data" / "tuned_v2_network.json")
    problem = tuned.problem.replace(allow_absent=True)
    rows = present(0.6, problem.K)(np.random.default_rng(0), 500)
    sums = np.nansum(np.where(np.isnan(rows)[..., None], np.nan, tuned.encode(np.nan_to_num(rows))), axis=1)
    assert oac.Aggregator(problem, tuned, np.inf, decoder="stored")(rows) == pytest.approx(tuned.decode(sums), abs=1e-5)


def test_the_error_rate_knows_the_values_of_fewer_nodes():
    votes = oac.Problem("mean", 2, 3, levels=[0, 1], allow_absent=True)
    rows = np.array([[0, 1, np.nan], [1, 1, 0], [1, np.nan, np.nan]])
    count_both = oac.Link(lambda s: s + 1j, lambda y: y.real / y.imag)
    assert oac.compare(votes, 40, count_both, inputs=rows, metrics="error_rate", trials=3000).error_rate[0] == 0


def test_analog_gets_a_pilot():
    result = oac.compare(MEAN, 20, "analog", inputs=present(0.6), channel_uses=1, trials=20_000).iloc[0]
    # With the count n known, the noise adds σ²/2 · (1/12) / (0.88·n²). Miscounts add less than that again.
    floor = 0.01 / 2 / 12 / 0.88 * np.mean(1 / np.sum(~np.isnan(ROWS), axis=1) ** 2)
    assert "pilot" in result.setting and 0.8 * floor < result.mse < 2 * floor


def test_levels_are_placed_for_the_nodes_that_are_present():
    few = oac.place_levels(oac.Problem("max", 16, 200, allow_absent=True), present(0.1, 200))
    assert few.allow_absent
    assert few.levels[6:] == pytest.approx(oac.place_levels(oac.Problem("max", 16, 21)).levels[6:], abs=0.02)


def test_a_file_of_format_4_keeps_placed_levels_and_absence():
    tuned = oac.load_design(Path(__file__).parent / "data" / "tuned_v4_absent.json")
    assert tuned.problem.allow_absent and not tuned.problem.discrete and tuned.problem.levels[0] > 0.1
    symbols = tuned.encode(WITH_EMPTY)
    assert not symbols[np.isnan(WITH_EMPTY)].any() and not tuned.encode(WITH_EMPTY[:1]).any()
    result = oac.simulate(tuned.problem, tuned, tuned.snr_db, decoder="stored", inputs=present(0.6)).iloc[0]
    assert abs(result.mse - tuned.mse) < 5 * np.hypot(result.stderr, tuned.stderr)
    assert tuned._repr_png_().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize("function, uses, reference", [("mean", 1, 1.05e-5), ("max", 4, 2.48e-5)])
def test_a_design_that_is_tuned_through_the_absence(function, uses, reference, tmp_path):
    problem = oac.Problem(function, 256, 10, allow_absent=True)

    def draw(rng, rows):
        return np.where(rng.random((rows, 10)) < 0.8, rng.random((rows, 10)), np.nan)

    with warnings.catch_warnings(action="ignore"):  # The rare rows with one or two nodes carry much of the error.
        oac.tune(problem, 20, inputs=draw, channel_uses=uses).save(tmp_path / "a.json")
    tuned = oac.load_design(tmp_path / "a.json")
    rng = np.random.default_rng(1)
    rows = draw(rng, 200_000)
    received = tuned.encode(rows).sum(axis=1) + rng.normal(0, 0.005**0.5, (len(rows), 2 * uses)).view(complex)
    errors = (tuned.decode(received) - problem.evaluate(rows)) ** 2
    stderr = np.nanstd(errors) / np.sqrt(len(errors))
    assert np.nanmean(errors) < 1.15 * reference + 3 * stderr
    assert abs(np.nanmean(errors) - tuned.mse) < 4.5 * np.hypot(stderr, tuned.stderr)


@pytest.mark.slow
def test_tuning_learns_from_a_small_table_with_gaps_through_pre_and_fading():
    problem = MEAN.replace(function=lambda s: np.ptp(s, axis=-1), q=64)
    with warnings.catch_warnings(action="ignore"):
        tuned = oac.tune(problem, 20, inputs=WITH_EMPTY[:800], pre=np.sqrt, fading=oac.Fading(), effort=0.05)
    assert tuned.mse < problem.evaluate(np.sqrt(ROWS)).var() / 2
