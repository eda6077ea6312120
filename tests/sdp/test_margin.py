import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import oac_core as oac
from oac_core.sdp.branch_and_bound import BoxTree


def spread(s):
    return np.ptp(s, axis=-1)


def variance(s):
    return s.var(axis=-1)


FUNCTIONS = ["sum", "product", "geometric_mean", "max", "median", spread, variance]


def table(problem):
    histograms = oac.histograms(problem.q, problem.K, problem.p)
    return histograms, problem.evaluate([np.repeat(problem.levels, h) for h in histograms])


def brute_margin(problem, points, exponent=2):
    histograms, values = table(problem)
    received = histograms @ (points / np.linalg.norm(points)).reshape(problem.q, -1).astype(complex)
    gaps = pdist(values[:, None])
    differ = gaps > 1e-9 * np.ptp(values)
    return (pdist(received.view(float))[differ] ** exponent / gaps[differ] ** 2).min()


@pytest.mark.parametrize("function", FUNCTIONS)
@given(
    size=st.sampled_from([(2, 9, 1), (3, 2, 1), (4, 10, 1), (5, 9, 1), (12, 6, 2), (30, 4, 2)]),
    uses=st.integers(1, 3),
    wobble=st.sampled_from([1e-4, 1e-2, 1, 100]),
    exponent=st.sampled_from([2, 2, 1, 3]),
    seed=st.integers(0, 999),
)
def test_the_margin_matches_brute_force(function, size, uses, wobble, exponent, seed):
    problem = oac.Problem(function, *size)
    noise = np.random.default_rng(seed).standard_normal((problem.q, 2 * uses)).view(complex)
    points = np.log(problem.levels)[:, None] + wobble * noise
    assert oac.margin(problem, points, exponent=exponent) == pytest.approx(
        brute_margin(problem, points, exponent), rel=1e-6
    )


@pytest.mark.parametrize("staleness", [1, 1.02, 1.2, 4])
@given(seed=st.integers(0, 999))
def test_a_stale_slope_prunes_no_pair_that_beats_the_ratio(staleness, seed):
    # The points lie near a line, which is where the slope does the pruning.
    rng = np.random.default_rng(seed)
    values = rng.random(256)
    received = np.outer([1, 0], values) + 1e-3 * rng.standard_normal((2, 256))
    tree = BoxTree(np.vstack([received, values]), value_weight=1)
    first, second = np.triu_indices(256, 1)
    steps = tree.table[:, first] - tree.table[:, second]
    ratios = (steps[:-1] ** 2).sum(axis=0) / steps[-1] ** 2
    ratio = np.quantile(ratios, 0.02)
    beats = ratios < ratio

    leaf_size = 256 // 2**tree.height
    boxes = (first // leaf_size, second // leaf_size)
    with pytest.MonkeyPatch.context() as patch:
        tree.may_beat(staleness * ratio, 1, tree.height, *boxes)
        patch.setattr("oac_core.sdp.branch_and_bound.STALE_BELOW", 0)
        kept = tree.may_beat(ratio, 1, tree.height, *boxes)
    assert tree.slope**2 == pytest.approx(staleness * ratio)
    assert kept[beats].all()


@given(st.floats(1e-100, 1e100), st.floats(0, 7))
def test_scale_and_rotation_change_no_margin(scale, angle):
    problem = oac.Problem("median", 5, 5)
    points = oac.spiral(5)
    assert oac.margin(problem, points * scale * np.exp(1j * angle)) == pytest.approx(oac.margin(problem, points))


@pytest.mark.parametrize("q, K, p", [(4, 10, 1), (8, 16, 2), (8, 16, 16), (200, 4, 2)])
def test_pam_has_the_closed_form_margin_for_the_sum(q, K, p):
    assert oac.margin(oac.Problem("sum", q, K, p), oac.pam(q)) == pytest.approx(12 * q / (q * q - 1))


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("exponent", [1, 2])
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_bound_matches_one_sdp_over_all_pairs(function, exponent):
    problem = oac.Problem(function, 4, 4)
    histograms, values = table(problem)
    first, second = np.triu_indices(len(values), 1)
    d = histograms[first] - histograms[second]
    gaps = np.abs(values[first] - values[second]) / np.ptp(values)
    gram = cp.Variable((4, 4), PSD=True)
    ratio = cp.Variable()
    apart = cp.sum(cp.multiply(d @ gram, d), axis=1) >= ratio * gaps ** (4 / exponent)
    cp.Problem(cp.Maximize(ratio), [apart, cp.trace(gram) <= 1]).solve(solver="CLARABEL")
    expected = ratio.value ** (exponent / 2) / np.ptp(values) ** 2
    assert expected * (1 - 1e-5) <= oac.margin_bound(problem, exponent=exponent) <= expected * 1.002


def test_the_bound_says_when_it_is_not_the_sdps():
    with pytest.warns(UserWarning, match="trajectory bound"):
        assert oac.margin_bound(oac.Problem("sum", 100, 2)) == pytest.approx(1200 / 9999)


@pytest.mark.parametrize(
    "points, message",
    [([1, 2, 3], r"shape \(3,\).*q=4"), ([0] * 4, "all zero"), ([0, 1, np.nan, 2], "NaN"), (list("abcd"), "numbers")],
)
def test_bad_points_are_refused(points, message):
    with pytest.raises((ValueError, TypeError), match=message):
        oac.margin(oac.Problem("max", 4, 3), points)


@pytest.mark.parametrize("function", [spread, variance])
@pytest.mark.parametrize("call", [oac.design, oac.margin_bound, lambda problem: oac.margin(problem, oac.pam(7))])
def test_a_constant_function_is_refused(function, call):
    with pytest.raises(ValueError, match="constant"):
        call(oac.Problem(function, 7, 6, 6))


def test_a_design_or_a_tuned_stands_for_its_points():
    problem = oac.Problem("max", 3, 2)
    for found in (oac.design(problem), oac.design(problem, channel_uses=2), oac.tune(problem, 10, effort=0.01)):
        assert oac.margin(problem, found) == oac.margin(problem, found.points)
        with pytest.raises(ValueError, match="q=4"):
            oac.margin(problem.replace(q=4), found)
