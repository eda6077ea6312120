"""Continuous readings with levels that are given: `Problem(..., levels=..., discrete=False)`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oac_core as oac

LEVELS = [0.6, 0.8, 0.9, 0.97]
PLACED = oac.Problem("max", 4, 3, levels=LEVELS, discrete=False)


@given(st.integers(0, 2**32), st.integers(1, 300), st.floats(1, 60))
def test_the_quantiser_picks_the_nearest_level(seed, q, skew):
    rng = np.random.default_rng(seed)
    levels = np.unique(rng.random(q) ** skew)
    problem = oac.Problem("max", len(levels), 3, levels=levels, discrete=False)
    midpoints = (levels[:-1] + levels[1:]) / 2
    readings = np.concatenate([rng.normal(size=200), levels, midpoints, np.nextafter(midpoints, 0), [-np.inf, 1e308]])
    assert np.array_equal(problem.quantize(readings), np.searchsorted(midpoints, readings, side="right"))
    assert problem.quantize(2.0) == len(levels) - 1


@given(st.integers(0, 2**32), st.integers(1, 40))
def test_the_median_is_that_of_numpy(seed, K):
    rows = np.random.default_rng(seed).normal(size=(5, K))
    assert np.array_equal(oac.Problem("median", 2, K).evaluate(rows), np.median(rows, axis=1))


def test_the_span_stays_and_the_problem_differs_from_the_discrete_one():
    assert PLACED.span == (0, 1) and not PLACED.discrete
    assert PLACED != oac.Problem("max", 4, 3, levels=LEVELS) == PLACED.replace(discrete=True)
    assert eval(repr(PLACED), vars(oac)) == PLACED


def test_replacing_keeps_the_readings_continuous():
    wide = oac.Problem("max", 4, 3, span=(-1, 2))
    placed = wide.replace(levels=LEVELS, discrete=False)
    assert placed.replace(K=6, p=2) == oac.Problem("max", 4, 6, 2, span=(-1, 2), levels=LEVELS, discrete=False)
    assert placed.replace(levels=[0, 1, 1.5, 2]).span == (-1, 2)
    assert placed.replace(span=(-1, 2)) == placed.replace(levels=None) == wide
    assert wide.replace(levels=LEVELS).replace(levels=None) == oac.Problem("max", 4, 3)
    assert placed.quantize(placed.replace(q=12).levels).tolist() == np.repeat(range(4), 3).tolist()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"levels": [1, 2, 3, 4], "discrete": False}, "give the span of the readings too"),
        ({"discrete": True}, "needs levels"),
        ({"levels": LEVELS, "discrete": "no"}, "True or False"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        oac.Problem("max", 4, 3, **options)


def test_the_link_draws_continuous_readings_and_weighs_each_level_by_its_cell():
    rng = np.random.default_rng(0)
    readings = rng.random((400_000, 3))
    indices = np.abs(readings[..., None] - LEVELS).argmin(axis=2)
    points = np.array([0, 1, 4, 16])
    sums = oac.histograms(4, 3) @ points
    values = np.array([np.max(np.array(LEVELS)[histogram > 0]) for histogram in oac.histograms(4, 3)])
    received = points[indices].sum(axis=1) + rng.normal(0, np.sqrt(np.mean(points[indices] ** 2) / 20), len(readings))
    errors = (values[np.abs(received[:, None] - sums).argmin(axis=1)] - readings.max(axis=1)) ** 2
    result = oac.simulate(PLACED, points, 10).iloc[0]
    assert abs(result.mse - errors.mean()) < 5 * result.stderr
    assert oac.Aggregator(PLACED, points, 10).points[1] ** -2 == pytest.approx(np.mean(points[indices] ** 2), rel=0.02)


def test_a_design_keeps_its_levels_in_a_file_a_comparison_and_a_picture(tmp_path):
    even = oac.Problem("max", 4, 3)
    designs = {"placed": oac.design(PLACED), "even": oac.design(even)}
    designs["placed"].save(tmp_path / "a.json")
    loaded = oac.load_design(tmp_path / "a.json")
    assert loaded.problem == PLACED and loaded._repr_png_().startswith(b"\x89PNG")
    assert oac.margin(PLACED, loaded) == pytest.approx(loaded.margin)
    expected = [oac.simulate(each.problem, each, 20, trials=2000).mse[0] for each in designs.values()]
    for problem in (PLACED, even.replace(q=64)):
        assert oac.compare(problem, 20, designs, trials=2000).mse.tolist() == pytest.approx(expected)
    with pytest.warns(UserWarning, match="made for placed levels"):
        oac.simulate(even, loaded, 20, trials=2000)


def test_the_schemes_for_sums_keep_their_even_levels():
    schemes = ["sumcomp", "balanced_numerals"]
    placed = oac.compare(PLACED.replace(function="sum"), 10, schemes, trials=2000)
    assert placed.equals(oac.compare(oac.Problem("sum", 4, 3), 10, schemes, trials=2000))
