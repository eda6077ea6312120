"""A user's own model of the readings, the energy that it sets, and the encoders."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oac_core as oac
from oac_core.mac.encoders import Codebook, FunctionEncoder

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
    sending = 1 - 0.5**0.5
    relative_stderr = np.sqrt((1 - sending) / sending / 10_000)  # The energy is measured on so many rows.
    for seed in range(2):
        carry = oac.Aggregator(problem, [0, 1], 10, inputs="consensus", pre=np.square, seed=seed)
        assert abs(carry.points[1]) ** 2 * sending == pytest.approx(1, rel=4 * relative_stderr)


def test_an_energy_that_cannot_be_measured_gives_a_warning():
    with pytest.warns(UserWarning, match="SNR is known only to"):
        oac.Aggregator(oac.Problem("max", 2, 100), [0, 1], 10, inputs=lambda rng, n: rng.random((n, 100)) < 3e-6)


@given(st.integers(1, 9), st.integers(1, 9), st.integers(1, 3), st.sampled_from([0, 1, 2]), st.booleans())
def test_a_codebooks_sums_are_those_of_its_symbols(q, K, uses, fades, agree):
    rng = np.random.default_rng(q * K)
    codebook = Codebook(oac.Problem("sum", q, K), rng.normal(size=(q, 2 * uses)).view(complex))
    readings = rng.random((7, 1 if agree else K))
    gains = [None, *(rng.normal(size=(7, K, 2 * n)).view(complex) for n in (1, uses))][fades]
    plain = FunctionEncoder(codebook, codebook.quantiser, np.zeros(K))
    assert np.allclose(codebook.superpose(readings, gains), plain.superpose(readings, gains))
