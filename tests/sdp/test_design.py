import csv
import itertools
import re
import time
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import oac_core as oac

REFERENCE = Path(__file__).parents[1] / "data" / "reference_designs.csv"
ROWS = list(csv.DictReader(REFERENCE.read_text().splitlines()))


def marks_for(row):
    is_large = oac.count_histograms(int(row["q"]), int(row["K"]), int(row["p"])) > 5000
    return [pytest.mark.slow] if is_large and row["function"] != "sum" else []


@pytest.mark.parametrize(
    "row", [pytest.param(row, marks=marks_for(row)) for row in ROWS], ids=lambda row: "-".join(list(row.values())[:4])
)
def test_reference_designs(row):
    problem = oac.Problem(row["function"], int(row["q"]), int(row["K"]), int(row["p"]))
    found = oac.design(problem)
    assert found.bound == pytest.approx(float(row["bound"]), rel=0.002) and found.bound_kind == "sdp"
    assert found.margin >= 0.9 * float(row["best_known_margin"])
    assert found.margin == pytest.approx(oac.margin(problem, found.points), rel=1e-6)
    assert np.linalg.norm(found.points) == pytest.approx(1)


@pytest.mark.parametrize("function, p", [("product", 2), ("max", 4)])
def test_the_margin_belongs_to_the_points_that_are_returned(function, p):
    found = oac.design(oac.Problem(function, 8, 16, p))
    assert found.margin == pytest.approx(oac.margin(found.problem, found.points), rel=1e-8)


def test_functions_without_a_name_do_as_well():
    mirrored = oac.design(oac.Problem(lambda s: np.max(1 - s, axis=-1), 4, 10))
    assert mirrored.margin == pytest.approx(oac.design(oac.Problem("max", 4, 10)).margin, rel=0.01)
    variance = oac.design(oac.Problem(lambda s: s.var(axis=-1), 6, 6))
    assert variance.margin > 0.99 * variance.bound


@pytest.mark.parametrize("function, degree", [("max", 1), ("product", 10)])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_do_not_matter(function, degree, unit):
    plain, scaled = (oac.design(oac.Problem(function, 4, 10, span=(0, high))) for high in (1, unit))
    assert scaled.margin * unit ** (2 * degree) == pytest.approx(plain.margin, rel=0.002)


def test_the_result_depends_on_the_seed_and_not_on_the_clock(monkeypatch):
    problem = oac.Problem("max", 5, 4)
    first = oac.design(problem, seed=7)
    monkeypatch.setattr(time, "monotonic", itertools.count(step=1000).__next__)
    assert np.array_equal(oac.design(problem, seed=7).points, first.points)


@pytest.mark.parametrize("uses", [3, 5])
def test_more_channel_uses_reach_the_bound(uses):
    problem = oac.Problem("max", 6, 6)
    found = oac.design(problem, channel_uses=uses)
    assert found.points.shape == (6, uses)
    assert oac.margin(problem, found.points) > 0.99 * found.bound


def test_another_exponent():
    problem = oac.Problem("max", 4, 5)
    found = oac.design(problem, exponent=1, channel_uses=2)
    assert oac.margin(problem, found.points, exponent=1) == pytest.approx(found.margin)
    assert found.margin == pytest.approx(oac.margin_bound(problem, exponent=1), rel=0.002)


@pytest.mark.parametrize("function", ["sum", "product", "max"])
def test_1024_levels_are_free_of_overlaps(function):
    found = oac.design(oac.Problem(function, 1024, 10, 5))
    assert found.bound_kind == "trajectory" and found.overlap is None
    assert 1e-6 * found.bound < found.margin <= found.bound


@pytest.mark.parametrize("ticks", [0, 3, 10])
def test_a_time_limit_returns_a_true_margin_and_a_valid_bound(monkeypatch, ticks):
    monkeypatch.setattr(time, "monotonic", itertools.count().__next__)
    problem = oac.Problem("median", 6, 6)
    found = oac.design(problem, time_limit=ticks)
    assert found.stopped == "time_limit" and found.overlap is None
    assert found.margin == pytest.approx(oac.margin(problem, found.points))
    assert found.bound >= 0.999 * oac.margin_bound(problem) and found.bound_kind == "partial"


def test_trajectory_constraints_overlap_and_the_warning_names_the_pair():
    problem = oac.Problem("max", 3, 2)
    with pytest.warns(oac.OverlapWarning) as caught:
        found = oac.design(problem, constraints="trajectory")
    assert set(found.overlap) == {(1, 0, 1), (0, 2, 0)}
    assert re.search(r"\(1, 0, 1\)", str(caught[0].message))
    assert found.margin < 1e-9 * found.bound


@pytest.mark.parametrize("exponent", [1, 2, 4])
@pytest.mark.filterwarnings("ignore::oac_core.OverlapWarning")
def test_the_trajectory_bound_matches_one_sdp_over_its_pairs(exponent):
    problem = oac.Problem("product", 3, 4, levels=[1, 2, 3])
    histograms = oac.histograms(3, 4)
    values = problem.evaluate([np.repeat(problem.levels, h) for h in histograms]) / 80
    gram = cp.Variable((3, 3), PSD=True)
    ratio = cp.Variable()
    apart = [
        (a - b) @ gram @ (a - b) >= ratio * abs(f - g) ** (4 / exponent)
        for (a, f), (b, g) in itertools.combinations(zip(histograms, values, strict=True), 2)
        if np.count_nonzero(a - b) == 2
    ]
    cp.Problem(cp.Maximize(ratio), [*apart, cp.trace(gram) <= 1]).solve(solver="CLARABEL")
    found = oac.design(problem, constraints="trajectory", exponent=exponent)
    assert found.bound == pytest.approx(ratio.value ** (exponent / 2) / 80**2, rel=0.003)


@pytest.mark.parametrize(
    "name, value", [("constraints", "some"), ("channel_uses", 0), ("exponent", -1), ("time_limit", -1), ("seed", 0.5)]
)
def test_bad_options_are_named(name, value):
    with pytest.raises(ValueError, match=f"{name}={value!r}"):
        oac.design(oac.Problem("max", 3, 2), **{name: value})
