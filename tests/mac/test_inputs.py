"""A user's own model, the energy that it sets, and the guard against learning from scored rows."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oac_core as oac
from oac_core.mac.encoding import Codebook, FunctionEncoder
from oac_core.mac.inputs import Batch, Rows
from oac_core.mac.leaks import without_leaks
from oac_core.mac.task import Task

MAX = oac.Problem("max", 4, 3)


def uniform(rng, rows):
    return rng.random((rows, 3))


def test_a_draw_is_a_model_like_the_named_ones():
    for options in ({}, {"decoder": "mmse"}):
        own, named = (oac.simulate(MAX, oac.spiral(4), 5, inputs=m, **options) for m in (uniform, "independent"))
        assert own.mse[0] == pytest.approx(named.mse[0], rel=0.01)


def test_every_scheme_gets_the_same_rows_of_a_draw():
    def by_columns(rng, rows):  # its rows depend on how many are asked for at once
        return rng.random((3, rows)).T

    problem = oac.Problem("max", 128, 3, p=3)
    schemes = {"narrow": oac.Digital(oac.qam(4), p=1), "wide": oac.Digital(np.tile(oac.qam(4), (200, 1)).T, p=1)}
    narrow, wide = oac.compare(
        problem.replace(function="min", K=3), np.inf, schemes, inputs=by_columns, trials=9000
    ).mse
    assert narrow == pytest.approx(wide, rel=1e-9)


@pytest.mark.parametrize(
    "draw, message",
    [
        (lambda rng, rows: rng.random(rows), r"draw\(rng, \d+\) has shape"),
        (lambda rng, rows: rng.random((5, 3)), "gave 5 rows"),
        (lambda rng, rows: np.full((rows, 3), np.nan), "is nan"),
        (lambda rng, rows: None, "must hold real numbers"),
        (lambda rng, rows: np.random.default_rng(0).random((rows, 3)), "same rows whatever its rng"),
    ],
)
def test_a_bad_draw_is_named(draw, message):
    with pytest.raises((ValueError, TypeError), match=message):
        oac.simulate(MAX, oac.pam(4), 10, inputs=draw)


def test_a_draw_that_ignores_the_seed_or_leaves_the_span_gives_a_warning():
    own = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="seed cannot repeat"):
        oac.simulate(MAX, oac.pam(4), 10, inputs=lambda rng, rows: own.random((rows, 3)), trials=1000)
    with pytest.warns(UserWarning, match="outside span"):
        oac.simulate(MAX, oac.pam(4), 10, inputs=lambda rng, rows: rng.normal(0.5, 0.3, (rows, 3)), trials=1000)


def test_the_energy_is_right_for_many_nodes_that_agree():
    # Few rows make many readings here, but only the rows are independent.
    problem = oac.Problem("max", 2, 2000, p=2000)
    for seed in range(2):
        carry = oac.Aggregator(problem, [0, 1], 10, inputs="consensus", pre=np.square, seed=seed)
        assert abs(carry.points[1]) ** 2 * (1 - 0.5**0.5) == pytest.approx(1, rel=0.03)


def test_an_energy_that_cannot_be_measured_gives_a_warning():
    with pytest.warns(UserWarning, match="SNR is known only to"):
        oac.Aggregator(oac.Problem("max", 2, 100), [0, 1], 10, inputs=lambda rng, n: rng.random((n, 100)) < 3e-6)


@given(st.integers(1, 9), st.integers(1, 9), st.integers(1, 3), st.booleans(), st.booleans())
def test_a_codebooks_sums_are_those_of_its_symbols(q, K, uses, fades, agree):
    rng = np.random.default_rng(q * K)
    codebook = Codebook(oac.Problem("sum", q, K), rng.normal(size=(q, 2 * uses)).view(complex))
    readings, gains = rng.random((7, 1 if agree else K)), rng.normal(size=(7, 2 * K)).view(complex) if fades else None
    assert np.allclose(codebook.sums(readings, gains), FunctionEncoder(codebook, np.zeros(K)).sums(readings, gains))


def verdict(prior, scored):
    task = Task(oac.Problem("max", 4, prior.shape[1]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            without_leaks(*(Rows(task, Batch(rows * 1.0, rows.max(axis=1)), 0) for rows in (prior, scored)))
        except ValueError:
            return "refused"
    return "warned" if caught else "accepted"


@pytest.mark.parametrize(
    "q, K, learned, scored",
    [(4, 6, 1000, 50_000), (4, 6, 8, 20_000), (4, 6, 5000, 10), (4, 6, 30, 30), (2, 12, 99, 99)],
)
def test_an_honest_split_of_coarse_rows_is_accepted(q, K, learned, scored):
    tables = (np.random.default_rng(seed).integers(q, size=(learned + scored, K)) for seed in range(15))
    assert {verdict(rows[:learned], rows[learned:]) for rows in tables} == {"accepted"}


@pytest.mark.parametrize("q, count", [(4, 1000), (10**6, 400)])
def test_a_leak_is_refused(q, count):
    rows = np.random.default_rng(0).integers(q, size=(count, 6))
    splits = [(rows, rows), (rows[::-1], rows), (rows[: count // 2], rows), (rows, rows[: count // 10])]
    assert {verdict(*split) for split in splits} == {"refused"}
    assert verdict(rows[: 3 * count // 4], rows[count // 4 :]) != "accepted"


def test_the_same_very_coarse_rows_are_refused_in_any_order():
    rows = np.random.default_rng(0).integers(4, size=(20_000, 3))
    assert verdict(rows, rows) == verdict(rows[::-1], rows) == "refused"


def test_alternate_rows_of_a_slow_log_are_not_refused():
    rows = np.round(np.cumsum(np.random.default_rng(0).normal(0, 0.5, (2000, 3)), axis=0))
    assert verdict(rows[::2], rows[1::2]) == "warned"


def test_stray_rows_are_dropped_and_more_than_a_few_are_named():
    rows = np.random.default_rng(0).random((300, 3))
    assert [verdict(rows[100:], rows[: 100 + strays]) for strays in (2, 10, 50)] == ["accepted", "warned", "refused"]
