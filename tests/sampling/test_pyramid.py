import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oac_core as oac


@given(st.integers(1, 5), st.integers(1, 4), st.integers(1, 3))
def test_histograms_follow_definition_1(q, groups, p):
    K = groups * p
    expected = {h for h in itertools.product(range(0, K + 1, p), repeat=q) if sum(h) == K}
    listed = oac.histograms(q, K, p)
    assert set(map(tuple, listed.tolist())) == expected
    assert len(listed) == oac.count_histograms(q, K, p) == len(expected)


def test_counts_past_one_byte():
    assert (oac.histograms(2, 600, 2).sum(axis=1) == 600).all()
    assert (oac.histograms(300, 600, 300).sum(axis=1) == 600).all()
    assert oac.count_histograms(128, 100) == math.comb(227, 127)
    assert oac.count_histograms(4, 10, 3) == 0


@given(st.sampled_from(["sum", "product", "max", "median"]), st.integers(2, 4), st.sampled_from([1, 2, 3, 6]))
def test_error_and_complexity_match_brute_force(function, q, p):
    problem = oac.Problem(function, q, 6, p, levels=range(1, q + 1))
    everything = problem.evaluate(list(itertools.product(problem.levels, repeat=6)))
    kept = np.unique(problem.evaluate(np.repeat(list(itertools.product(problem.levels, repeat=6 // p)), p, axis=1)))
    assert oac.sampling_error(problem) == pytest.approx(np.abs(everything[:, None] - kept).min(axis=1).max() / 6)
    assert oac.complexity(problem) == pytest.approx(math.log(len(kept)))


def test_a_constant_has_no_complexity():
    assert oac.complexity(oac.Problem(lambda s: s.var(axis=-1), 7, 6, 6)) == 0


@pytest.mark.parametrize(
    "call",
    [
        oac.complexity,
        oac.design,
        oac.margin_bound,
        lambda problem: oac.margin(problem, oac.pam(16)),
        lambda problem: oac.simulate(problem, oac.pam(16), 10),
        lambda problem: oac.histograms(16, 48),
    ],
)
def test_too_many_histograms_are_refused_with_the_count_and_a_p(call):
    with pytest.raises(ValueError, match=f"{math.comb(63, 15):,} histograms.*least p that fits is p=6"):
        call(oac.Problem("max", 16, 48))


def test_other_refusals():
    with pytest.raises(ValueError, match="n·q"):
        oac.histograms(1024, 10, 5)
    with pytest.raises(ValueError, match="Ω_1"):
        oac.sampling_error(oac.Problem("max", 16, 48, 48))
    with pytest.raises(ValueError, match="'geometric_mean' is nan"):
        oac.complexity(oac.Problem("geometric_mean", 4, 3, span=(-1, 1)))
