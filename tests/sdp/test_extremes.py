"""Inputs at the edge of floating point, and of memory."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

import oac_core as oac
from oac_core.sdp import classical_scaling, recovery, refinement, starts
from oac_core.sdp.constraints import AllPairs
from oac_core.sdp.result import SearchState

NEARLY_EVEN = oac.Problem("sum", 3, 3, levels=[0, 1, 2.0000001])


def peak_megabytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("exponent", [0.25, 0.5, 1, 2])
def test_rounding_does_not_hide_an_overlap(exponent):
    # Evenly spaced points send (1, 1, 1) and (0, 3, 0) to one place, and their values differ.
    assert oac.margin(NEARLY_EVEN, [0.1, 0.4, 0.7], exponent=exponent) == 0


@pytest.mark.parametrize("exponent", [0.5, 1])
def test_a_design_does_not_rest_on_rounding(exponent):
    found = oac.design(NEARLY_EVEN, exponent=exponent)
    assert abs(found.points @ [1, -2, 1]) > 1e-13 and found.stopped == "bound_reached"
    assert found.margin == pytest.approx(oac.margin(NEARLY_EVEN, found, exponent=exponent))


@pytest.mark.parametrize("high", [1e-20, 1e16, 1e20])
@pytest.mark.parametrize("call", [oac.design, oac.margin_bound, lambda problem: oac.margin(problem, oac.psk(3))])
def test_a_margin_past_floating_point_warns(high, call):
    with pytest.warns(UserWarning, match="past floating point"):
        call(oac.Problem("product", 3, 10, span=(0, high)))


def test_an_overlap_is_reported_at_any_scale():
    with pytest.warns(UserWarning, match="past floating point"), pytest.warns(oac.OverlapWarning):
        assert oac.design(oac.Problem("max", 3, 2, span=(0, 1e200)), constraints="trajectory").overlap


def test_a_range_past_floating_point_is_refused():
    with pytest.raises(ValueError, match="range past floating point"):
        oac.margin(oac.Problem("max", 3, 2, levels=[-1e308, 0, 1e308]), oac.psk(3))


@pytest.mark.parametrize(
    "problem",
    [
        oac.Problem(lambda s: np.sort(s).astype(np.float32).sum(axis=-1), 5, 6),
        oac.Problem("sum", 5, 6, span=(1e8, 1e8 + 1)),
    ],
)
def test_values_that_differ_by_rounding_warn(problem):
    with pytest.warns(UserWarning, match="rounding"):
        oac.margin(problem, oac.pam(5))


@pytest.mark.parametrize("kind", [np.float32, int])
@pytest.mark.filterwarnings("error")
def test_coarse_values_that_are_far_apart_do_not_warn(kind):
    assert oac.margin(oac.Problem(lambda s: s.max(axis=-1).astype(kind), 3, 2, levels=range(3)), oac.psk(3)) > 0


def test_one_level_is_refused():
    with pytest.raises(ValueError, match="constant"):
        oac.design(oac.Problem("max", 1, 3))


def test_far_more_channel_uses_than_levels():
    problem = oac.Problem("max", 4, 3)
    repeated = np.tile(oac.spiral(4)[:, None], 100_000)
    assert oac.margin(problem, repeated) == pytest.approx(oac.margin(problem, oac.spiral(4)))


def test_more_dimensions_than_are_rotated():
    assert oac.margin(oac.Problem("max", 520, 1, levels=range(520)), oac.orthogonal(520)) == pytest.approx(
        2 / 520 / 519**2
    )


def test_starts_come_in_batches_that_fit(monkeypatch):
    monkeypatch.setattr(starts, "MOST_COORDINATES", 2**14)
    problem = oac.Problem("max", 70, 2)
    assert peak_megabytes(lambda: oac.design(problem, channel_uses=8)) < 30


def test_lines_do_not_list_every_node():
    pairs = AllPairs(oac.Problem("mean", 100, 50_000, 50_000), 2)
    assert peak_megabytes(lambda: starts.lines(pairs)) < 1


def test_a_solve_that_would_take_too_long_is_not_started(monkeypatch):
    monkeypatch.setattr(refinement, "MOST_SOLVE_WORK", 0)
    monkeypatch.setattr(refinement, "nnls", lambda *_: pytest.fail("it was started"))
    found = oac.design(oac.Problem("max", 6, 6), channel_uses=3)
    assert found.margin > 0.99 * found.bound


def test_the_relaxations_points_are_checked_even_if_the_budget_is_spent(monkeypatch):
    monkeypatch.setattr(recovery, "_budget", lambda _: 0)
    found = oac.design(oac.Problem("max", 6, 6), channel_uses=3)
    assert found.margin > 0.99 * found.bound


def test_a_relaxation_too_large_to_check_gives_way_to_the_trajectory_bound(monkeypatch):
    monkeypatch.setattr("oac_core.sdp.design.MAX_DENSE_ENTRIES", 1000)
    with pytest.warns(UserWarning, match="trajectory bound.*286 histograms"):
        assert oac.margin_bound(oac.Problem("max", 4, 10)) >= 32 / 11


@pytest.mark.parametrize("constraints", ["all", "trajectory"])
@pytest.mark.filterwarnings("ignore::oac_core.OverlapWarning")
def test_trajectory_weights_cut_short_give_a_bound_that_holds(monkeypatch, constraints):
    monkeypatch.setattr("oac_core.sdp.constraints.VALUES_AT_ONCE", 1)
    problem = oac.Problem("product", 70, 2)
    found = oac.design(problem, constraints=constraints, time_limit=0)
    assert found.stopped == "time_limit" and found.bound > oac.design(problem, constraints=constraints).bound


def test_a_time_limit_does_not_wait_for_a_check_in_many_dimensions():
    problem = oac.Problem("max", 6, 6)
    found = oac.design(problem, channel_uses=3, time_limit=0)
    assert not found.points[:, 2:].any() and found.margin == pytest.approx(oac.margin(problem, found))
    unlimited = [oac.design(problem, channel_uses=3, time_limit=limit).points for limit in (None, 1e9)]
    assert np.array_equal(*unlimited)


def test_randomised_classical_scaling_finds_points_that_exist(monkeypatch):
    monkeypatch.setattr(classical_scaling, "SKETCH_FROM", 0)
    distances = pdist(np.random.default_rng(0).standard_normal((200, 5)))
    points = classical_scaling.classical_scaling(squareform(distances), SearchState(float, deadline=-np.inf))
    assert pdist(points) == pytest.approx(distances)


def test_margin_does_not_load_cvxpy():
    code = "import sys, oac_core as o; o.margin(o.Problem('max', 3, 2), o.psk(3)); sys.exit('cvxpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
