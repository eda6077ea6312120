import os
import pickle

import numpy as np
import pytest

import oac_core as oac
from oac_core.schemes.catalogue import NAMES, NEED_MMSE

PLAIN = [name for name in NAMES if name not in NEED_MMSE]  # the others train networks for half a minute
SUM, ROWS = oac.Problem("sum", 4, 3), np.random.default_rng(2).random((5000, 3))


def own(problem, rows):
    return oac.Link(lambda s: s - 0.5, lambda y: y.real + 1.5)


def half(readings):
    return readings / 2


@pytest.mark.parametrize("scheme", [*PLAIN, own, oac.spiral(4), oac.Digital(oac.pam(8), decoder="mmse")])
@pytest.mark.parametrize("options", [{}, {"pre": half, "post": np.square, "fading": "rayleigh"}], ids=["plain", "all"])
def test_any_scheme_has_the_error_that_compare_reports(scheme, options):
    truth = np.square(half(ROWS).sum(axis=1)) if options else ROWS.sum(axis=1)
    errors = (oac.Aggregator(SUM, scheme, 8, **options)(ROWS) - truth) ** 2
    table = oac.compare(SUM, 8, [scheme], trials=20_000, **options)
    assert abs(errors.mean() - table.mse[0]) < 4 * np.hypot(table.stderr[0], errors.std() / len(errors) ** 0.5)


@pytest.mark.parametrize("scheme", [*PLAIN[1:], oac.Digital(oac.spiral(4), decoder="mmse")])
def test_a_seed_gives_each_copy_its_own_noise(scheme):
    carry = oac.Aggregator(SUM, scheme, 0, pre=[half] * 3 if scheme == "analog" else None, fading="rayleigh")
    first, second = (pickle.loads(pickle.dumps(carry)) for _ in range(2))
    assert not np.array_equal(first(ROWS, seed=1), second(ROWS, seed=2))
    assert np.array_equal(first(ROWS, seed=2), second(ROWS, seed=2))
    assert np.array_equal(first(ROWS), carry(ROWS))  # a seeded call leaves the aggregator's own stream alone


def test_a_scheme_that_needs_the_learned_receiver_gets_it():
    problem, rows = oac.Problem("max", 3, 3, levels=range(3)), np.random.default_rng(0).integers(3, size=(500, 3))
    carry = pickle.loads(pickle.dumps(oac.Aggregator(problem, "moments", 30)))
    assert np.allclose(carry(rows), rows.max(axis=1), atol=0.01)


def test_a_copy_in_another_process_asks_for_a_seed(monkeypatch):
    carry = oac.Aggregator(SUM, oac.pam(4), 0)
    monkeypatch.setattr(os, "getpid", lambda: -1)
    with pytest.warns(UserWarning, match="pass seed="):
        carry(ROWS)


def test_points_may_still_be_given_by_name_and_read_back():
    carry = oac.Aggregator(problem=SUM, points=7 * oac.qam(4), snr_db=5)
    assert carry.problem is SUM and np.allclose(carry.points, oac.qam(4))
    assert oac.Aggregator(SUM, oac.orthogonal(4), 5).points.shape == (4, 4)
    assert oac.Aggregator(SUM, "analog", 5).points is None


def test_a_result_stands_for_its_points():
    problem = oac.Problem("max", 4, 3)
    found, tuned = oac.design(problem), oac.Tuned(problem, oac.spiral(4), 10, 0.1, 0.2, "independent inputs", 0)
    for result, decoder in ((found, "nearest"), (tuned, "mmse")):
        expected = oac.simulate(problem, result.points, 10, decoder=decoder, trials=2000)
        assert oac.simulate(problem, result, 10, trials=2000).equals(expected)
        as_digital = oac.compare(problem, 10, [oac.Digital(result, decoder=decoder)], trials=2000)
        assert as_digital.mse[0] == pytest.approx(expected.mse[0])
        by_points = oac.Aggregator(problem, result.points, 10, decoder=decoder)
        assert np.allclose(oac.Aggregator(problem, result, 10)(ROWS), by_points(ROWS))
    with pytest.raises(ValueError, match="q=8"):
        oac.simulate(problem.replace(q=8), found, 10)


def test_post_is_kept_to_where_it_is_defined():
    estimates = oac.Aggregator(SUM, "analog", -10, post=np.sqrt)(ROWS)
    assert np.isfinite(estimates).all() and estimates.min() < 0.3


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: oac.Aggregator(SUM.replace(function="median"), "analog", 0), "not applicable"),
        (lambda: oac.Aggregator(SUM, "tbma", 0, decoder="nearest"), "has its own"),
        (lambda: oac.Aggregator(SUM, oac.pam(4)), "needs one scheme and an SNR"),
        (lambda: oac.Aggregator(SUM, "analog", 0, inputs=np.full((9, 3), 0.5)), "sends nothing"),
        (lambda: oac.Aggregator(SUM, oac.pam(4), 0)(ROWS, seed=-1), "seed=-1"),
        (lambda: oac.Aggregator(SUM, oac.pam(4), 0)(ROWS[0]), r"readings has shape \(3,\)"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
