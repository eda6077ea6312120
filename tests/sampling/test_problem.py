import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oac_core as oac


@given(st.integers(1, 40), st.floats(-50, 50), st.floats(0.01, 50), st.booleans())
def test_the_quantiser_picks_the_nearest_level(q, low, width, discrete):
    rng = np.random.default_rng(q)
    domain = {"levels": np.sort(low + width * rng.random(q))} if discrete else {"span": (low, low + width)}
    problem = oac.Problem("sum", q, 3, **domain)
    readings = low + width * rng.uniform(-0.5, 1.5, 200)
    assert np.array_equal(problem.quantize(readings), np.abs(readings[:, None] - problem.levels).argmin(axis=1))


@pytest.mark.parametrize(
    "name, value",
    {"sum": 13, "mean": 13 / 3, "product": 27, "geometric_mean": 3, "max": 9, "min": 1, "median": 3}.items(),
)
def test_named_functions(name, value):
    assert oac.Problem(name, 2, 3).evaluate([9, 1, 3]) == pytest.approx(value)


def test_a_problem_is_immutable_and_enumerates_nothing():
    problem = oac.Problem("max", q=10**6, K=10**6)
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.q = 3
    with pytest.raises(ValueError, match="read-only"):
        problem.levels[0] = 1
    assert problem.replace(p=10) == oac.Problem("max", 10**6, 10**6, 10)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"q": 0}, "q=0 must be a whole number"),
        ({"q": 2.5}, "q=2.5"),
        ({"K": "4"}, "K='4'"),
        ({"K": True}, "K=True"),
        ({"function": "maximum"}, "function='maximum'.*'geometric_mean'"),
        ({"span": (1, 0)}, r"span=\(1, 0\).*low < high"),
        ({"p": 4}, r"p=4 does not divide K=6.*\[1, 2, 3, 6\]"),
        ({"levels": [1, 1, 2]}, "levels=.*distinct"),
        ({"function": lambda s: s[..., 0]}, "not symmetric"),
        ({"function": lambda s: s @ np.arange(6)}, "not symmetric"),
        ({"function": np.max}, r"shape \(\)"),
        ({"function": lambda s: s.max(axis=0)}, "shape"),
        ({"function": lambda a, b: a}, "failed on an array"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        oac.Problem(**{"function": "max", "q": 3, "K": 6} | changes)
