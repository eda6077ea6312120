"""A deployed design remembers what it was tuned for, in `simulate`, `compare` and `Aggregator` alike."""

import copy
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import oac_core as oac

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MEAN = oac.Problem("mean", 16, 6)
SUM = oac.Problem("sum", 32, 3)
WEIGHTS = np.array([1, 0.5, 0.2])
TABLE = pd.DataFrame(np.random.default_rng(0).random((4000, 3)), columns=list("abc"))


def weighted(readings):
    return readings * WEIGHTS


def by_simulate(problem, tuned, snr_db, **options):
    return oac.simulate(problem, tuned, snr_db, decoder="stored", trials=20_000, **options).mse[0]


def by_compare(problem, tuned, snr_db, **options):
    return oac.compare(problem, snr_db, [oac.Digital(tuned, decoder="stored")], trials=20_000, **options).mse[0]


def by_aggregator(problem, tuned, snr_db, **options):
    rows = np.random.default_rng(1).uniform(*problem.span, (20_000, problem.K))
    estimates = oac.Aggregator(problem, tuned, snr_db, decoder="stored", **options)(rows)
    values = problem.evaluate(options.get("pre", np.asarray)(rows))
    return np.mean((estimates - options.get("post", np.asarray)(values)) ** 2)


every_call = pytest.mark.parametrize("run", [by_simulate, by_compare, by_aggregator])


@pytest.fixture(scope="module")
def at_peak():
    return oac.tune(MEAN, 15, power="peak", fading=oac.Rayleigh(0.02), effort=0.02)


@pytest.fixture(scope="module")
def with_post():
    return oac.tune(MEAN, 15, post=np.sqrt, effort=0.02)


@pytest.fixture(scope="module")
def with_names():
    return oac.tune(SUM, 30, inputs=TABLE, pre=lambda s: s * WEIGHTS, effort=0.02)


@every_call
def test_a_design_for_peak_power_keeps_that_limit_under_fading(run, at_peak):
    # Over 20,000 trials the standard error is about 1%.
    assert run(MEAN, at_peak, 15, fading=oac.Rayleigh(0.02)) == pytest.approx(at_peak.mse, rel=0.07)


@every_call
def test_a_design_for_mean_power_says_how_far_it_breaks_a_peak_limit(run, with_post):
    excess_db = 10 * np.log10((np.abs(with_post.points) ** 2).max())
    with pytest.warns(UserWarning, match=f"breaks the limit of power='peak' by {excess_db:.1f} dB"):
        run(MEAN, with_post, 15, post=np.sqrt, power="peak")


@pytest.mark.parametrize("decoder", ["stored", None])
def test_an_aggregator_matches_columns_to_the_nodes_of_its_design(with_names, decoder):
    carry = oac.Aggregator(SUM, with_names, 30, decoder=decoder, pre=weighted)
    row = pd.DataFrame({"c": [0.1], "b": [0.5], "a": [0.9]})
    assert carry(row)[0] == pytest.approx(1.17, abs=0.15)
    with pytest.warns(UserWarning, match="matched by position"):
        carry(row.rename(columns={"b": "d"}))


@pytest.mark.parametrize("run", [by_simulate, by_compare])
def test_scored_rows_are_matched_to_the_nodes_of_the_design(run, with_names):
    in_order = run(SUM, with_names, 30, pre=weighted, inputs=TABLE)
    assert run(SUM, with_names, 30, pre=weighted, inputs=TABLE[list("cba")]) == in_order
    with pytest.warns(UserWarning, match="by position"):
        assert run(SUM, with_names, 30, pre=weighted, inputs=TABLE.set_axis(list("bax"), axis=1)) == in_order


@every_call
def test_the_span_that_counts_is_that_of_the_design(run, at_peak):
    with pytest.warns(UserWarning, match=r"outside span=\(0.0, 1.0\), and a quantiser sends them as its end levels"):
        run(MEAN.replace(span=(0, 2)), at_peak, 15)
    assert run(MEAN.replace(span=(0.4, 0.6)), at_peak, 15, inputs=np.tile(TABLE, 2)) < 0.01


@every_call
@pytest.mark.parametrize("is_loaded", [False, True])
def test_other_code_than_the_tuning_had_is_named(run, with_post, with_names, is_loaded, tmp_path):
    if is_loaded:
        with_post.save(tmp_path / "post.json")
        with_names.save(tmp_path / "pre.json")
        with_post = oac.load_design(tmp_path / "post.json")
        with_names = oac.load_design(tmp_path / "pre.json")
    with pytest.warns(UserWarning, match="^post has other values"):
        run(MEAN, with_post, 15, post=np.exp)
    with pytest.warns(UserWarning, match="^pre has other values"):
        run(SUM, with_names, 30, pre=lambda s: s * [1, 0.5, 0.3])
    for function in ("median", lambda s: s.max(axis=-1)):
        with pytest.warns(UserWarning, match="^the function .* than the 'mean'"):
            run(MEAN.replace(function=function), with_post, 15, post=np.sqrt)


@every_call
def test_another_snr_or_size_or_channel_and_equal_code_give_no_warning(run, with_post, with_names):
    same = run(MEAN.replace(function=lambda s: s.sum(axis=-1) / s.shape[-1]), with_post, 15, post=lambda v: v**0.5)
    assert same == pytest.approx(with_post.mse, rel=0.1)
    assert run(MEAN.replace(K=9), with_post, 5, post=np.sqrt, impairments=oac.Impairments(10)) > same
    assert run(SUM.replace(K=2), with_names, 30, pre=lambda s: s * WEIGHTS[:2]) > 0


def test_a_file_of_format_3_notices_a_post_of_another_range(with_post, tmp_path):
    with_post.save(tmp_path / "a.json")
    content = json.loads((tmp_path / "a.json").read_text()) | {"format_version": 3}
    del content["tuned_for"]
    (tmp_path / "a.json").write_text(json.dumps(content))
    old = oac.load_design(tmp_path / "a.json")
    assert by_simulate(MEAN, old, 15, post=np.sqrt) == by_simulate(MEAN, with_post, 15, post=np.sqrt)
    with pytest.warns(UserWarning, match="^post has other values"):
        by_simulate(MEAN, old, 15, post=np.exp)


def test_a_file_of_format_4_still_knows_its_post():
    tuned = oac.load_design(Path(__file__).parents[1] / "data" / "tuned_v4_post.json")
    assert by_simulate(tuned.problem, tuned, tuned.snr_db, post=np.sqrt) == pytest.approx(tuned.mse, rel=0.15)
    with pytest.warns(UserWarning, match="^post has other values"):
        by_simulate(tuned.problem, tuned, tuned.snr_db, post=np.cbrt)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_keeps_a_lambda(with_names, duplicate):
    twin = duplicate(with_names)
    assert twin is not with_names and not twin.points.flags.writeable
    assert np.array_equal(twin.encode(TABLE), with_names.encode(TABLE))
    sums = twin.encode(TABLE).sum(axis=1)
    assert np.array_equal(twin.decode(sums), with_names.decode(sums))
