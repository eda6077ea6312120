"""What the error of a user's rows means, the further metrics, and the warnings on a number that may be wrong."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import oac_core as oac
from oac_core.mac.errors import RunningMean

pytestmark = pytest.mark.filterwarnings("error")
MEAN, BIT = oac.Problem("mean", 4, 10), oac.Problem("sum", 2, 1, levels=[0, 1])
ALL = ["nmse", "bias", "error_rate", "peak_energy"]


def rounding_errors(rows):
    return (MEAN.levels[MEAN.quantize(rows)].mean(axis=1) - rows.mean(axis=1)) ** 2


@pytest.mark.parametrize("scheme", [oac.pam(4), "tbma"])
def test_the_standard_error_covers_the_rows(scheme):
    rows = np.random.default_rng(0).random((50, 10))
    table = oac.compare(MEAN, 40, [scheme], inputs=rows, prior="independent", trials=20_000)
    assert table.stderr[0] == pytest.approx(rounding_errors(rows).std(ddof=1) / 50**0.5)


def test_the_standard_error_is_the_spread_between_tables_in_noise():
    tables = np.random.default_rng(0).random((150, 30, 10))
    runs = [oac.simulate(MEAN, oac.pam(4), 0, inputs=rows, trials=90, seed=n) for n, rows in enumerate(tables)]
    spread = np.std([run.mse[0] for run in runs], ddof=1)  # Its relative standard error is 1/√(2n).
    assert spread == pytest.approx(np.mean([run.stderr[0] for run in runs]), rel=4 / np.sqrt(2 * len(runs)))


def test_one_row_has_the_standard_error_of_its_noise():
    curve, probability = oac.simulate(BIT, [-1, 1], 0, inputs=[[1]], trials=40_000), norm.sf(2**0.5)
    assert curve.stderr[0] == pytest.approx(np.sqrt(probability * (1 - probability) / 40_000), rel=0.05)


def test_rows_past_the_trials_are_scored():
    rows = np.random.default_rng(0).random((300_000, 10))
    rows[:100_000] = 0.375
    assert oac.simulate(MEAN, oac.pam(4), 40, inputs=rows).mse[0] == pytest.approx(rounding_errors(rows).mean())


@given(st.integers(1, 12), st.integers(1, 40))
def test_every_row_counts_equally(count, trials):
    rows = np.random.default_rng(count).random((count, 10))
    curve = oac.simulate(MEAN, oac.pam(4), np.inf, inputs=rows, trials=trials)
    assert curve.mse[0] == pytest.approx(rounding_errors(rows).mean())


def test_every_row_sets_the_energy():
    rows = np.repeat([[0], [1]], [3000, 1000], axis=0)  # one node in four sends, but none of the first
    assert oac.simulate(BIT, [0, 1], 0, inputs=rows, trials=10, metrics=["peak_energy"]).peak_energy[0] == 4


@given(st.lists(st.lists(st.floats(0, 1e3), min_size=1, max_size=5), min_size=2), st.sampled_from([1e-200, 1, 1e200]))
def test_moments_match_numpy_at_any_scale(batches, scale):
    moments, terms = RunningMean(), np.concatenate(batches).round(3)
    for batch in batches:
        moments.add(scale * np.round(batch, 3))
    mean, stderr, _ = moments.summary()
    assert mean / scale == pytest.approx(terms.mean())
    assert stderr / scale == pytest.approx(terms.std(ddof=1) / len(terms) ** 0.5, abs=1e-4)


@pytest.mark.parametrize("K", [40, 100, 200])
def test_a_few_trials_that_carry_the_error_give_a_warning(K):
    problem = oac.Problem("product", 2, K)
    with pytest.warns(UserWarning, match="inf dB: about .* trials carry most of the error") as caught:
        oac.simulate(problem, oac.pam(2), np.inf, trials=20_000)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="'guess'.*carry most"):
        oac.compare(problem, 10, ["guess"], trials=20_000)


def test_so_do_rare_errors_one_bad_row_and_noise_without_a_variance():
    with pytest.warns(UserWarning, match="at 8 dB: .* trials carry"):
        oac.simulate(BIT, [-1, 1], [0, 8, 30])  # At 8 dB, 19 errors are expected, and from 1 to 40 give the warning.
    rows = np.full((500, 10), 0.375)
    rows[7] = 0.3
    with pytest.warns(UserWarning, match="1 of 500 rows carry"):
        oac.simulate(MEAN, oac.pam(4), 40, inputs=rows)
    with pytest.warns(UserWarning, match="trials carry"):
        oac.compare(MEAN, 20, ["analog"], noise="cauchy")


def test_an_error_past_floating_point_gives_a_warning():
    with pytest.warns(UserWarning, match="do not fit in floating point"):
        oac.simulate(oac.Problem("product", 2, 500), oac.pam(2), np.inf, trials=2000)


def test_rounding_error_and_the_papers_product_give_no_warning():
    exact = oac.Problem("sum", 3, 7, levels=[0.1, 0.2, 0.3])
    assert oac.compare(exact, np.inf, ["analog", "sumcomp", "tbma"], trials=5000).mse.max() < 1e-28
    assert oac.simulate(oac.Problem("product", 4, 10), oac.spiral(4), 10).mse[0] > 0


def test_metrics_have_their_closed_forms():
    curve = oac.simulate(BIT, [0, 1], 0, inputs=[[0], [0], [0], [1]], metrics=ALL, trials=400_000)
    probability = norm.sf(2**0.5)
    assert list(curve) == ["snr_db", "mse", "stderr", *ALL]
    assert curve.loc[0, ALL].tolist() == pytest.approx(
        [probability * 16 / 3, probability / 2, probability, 4], rel=0.06
    )


def test_metrics_for_every_scheme():
    problem = oac.Problem("sum", 4, 3, levels=range(4))
    table = oac.compare(problem, 10, metrics=ALL, trials=100_000).set_index("scheme")
    assert list(table)[-4:] == ALL and table[ALL].notna().all(axis=None)
    assert table.nmse["guess"] == pytest.approx(1, abs=1e-3)
    assert table.peak_energy[["guess", "obda", "tbma"]].tolist() == pytest.approx([0, 1, 1])
    assert table.peak_energy["majority_pam"] == pytest.approx(1.8)
    # Analog is centred on a sample mean, which gives its peak a standard error of almost 2%.
    assert table.peak_energy["analog"] == pytest.approx(1.8, rel=0.08)
    # Analog's estimate is right if the noise leaves it within half a step.
    assert table.error_rate["analog"] == pytest.approx(2 * norm.sf(0.5 / (1.25 * 0.05) ** 0.5), rel=0.12)


@pytest.mark.parametrize("function", ["sum", "product", "median", "max", lambda s: s.var(axis=-1)])
@pytest.mark.parametrize("post", [None, np.exp])
def test_the_error_rate_counts_wrong_values(function, post):
    problem, x = oac.Problem(function, 3, 4, p=2, levels=[0.1, 0.2, 0.3]), [1, 7j, -20 - 3j]
    rows = np.random.default_rng(0).choice(problem.levels, (300, 4))
    estimates = oac.Aggregator(problem, x, np.inf, inputs=rows, post=post)(rows)
    wrong = ~np.isclose(estimates, (post or np.asarray)(problem.evaluate(rows)), rtol=1e-9, atol=1e-15)
    curve = oac.simulate(problem, x, np.inf, inputs=rows, trials=1, post=post, metrics="error_rate")
    assert 0 < curve.error_rate[0] == wrong.mean() < 1


def test_metrics_that_mean_nothing_are_refused_or_named():
    for metrics, message in [(["error_rate"], "levels="), (["rmse"], "metrics='rmse'.*'nmse'"), (3, "metrics=3")]:
        with pytest.raises((ValueError, TypeError), match=message):
            oac.simulate(MEAN, oac.pam(4), 0, metrics=metrics)
    with pytest.warns(UserWarning, match="nmse is NaN"):
        assert oac.simulate(BIT, [-1, 1], 0, inputs=[[1]], trials=5000, metrics=["nmse"]).nmse.isna().all()
    with pytest.warns(UserWarning, match="too many values to list"):
        problem = oac.Problem("product", 30, 30, p=30, levels=np.linspace(1, 1.1, 30))
        assert oac.simulate(problem, oac.pam(30), 50, inputs="consensus", metrics=["error_rate"]).error_rate[0] == 0


def test_an_offset_changes_no_metric():
    plain, shifted = (
        oac.compare(
            oac.Problem("sum", 2, 100, levels=[low, low + 1]), 0, [oac.pam(2), "guess"], metrics=ALL, trials=2000
        )
        for low in (0, 1e8)
    )
    assert np.allclose(plain[ALL], shifted[ALL], atol=1e-4) and plain.error_rate.min() > 0.1


def test_readings_between_the_levels_have_no_error_rate():
    with pytest.warns(UserWarning, match="between the levels"):
        oac.simulate(BIT, [-1, 1], 0, inputs=[[0.2], [1]], trials=1000, metrics=["error_rate"])
