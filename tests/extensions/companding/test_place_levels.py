import numpy as np
import pandas as pd
import pytest

import oac_core as oac
from oac_core.extensions.companding.sensitivity import sample_sensitivity
from oac_core.mac.inputs import Batch, Dataset, make_source
from oac_core.mac.task import Task
from oac_core.scenario.samples import smoothed_bootstrap

pytestmark = pytest.mark.filterwarnings("error")


def value_range(readings):
    return np.ptp(readings, axis=-1)


def upper_decile(readings):
    return np.quantile(readings, 0.9, axis=-1)


def gap_at_the_top(readings):
    ordered = np.sort(readings, axis=-1)
    return ordered[..., -1] - ordered[..., -2]


def rounding_nmse(problem, rows):
    values = problem.evaluate(rows)
    return np.mean((problem.evaluate(problem.levels[problem.quantize(rows)]) - values) ** 2) / values.var()


@pytest.mark.parametrize(
    "function, K, distribution",
    [
        ("max", 100, lambda s: s**100),
        ("mean", 7, lambda s: s),
        (value_range, 20, lambda s: (s**20 + 1 - (1 - s) ** 20) / 2),
        (lambda s: (s**2).sum(axis=-1), 10, lambda s: s**3),  # The sensitivity is (2s)².
    ],
)
def test_the_samples_follow_the_sensitivity_density(function, K, distribution):
    source = make_source("inputs", "independent", Task(oac.Problem(function, 4, K)), seed=0)
    positions, weights, _ = sample_sensitivity(source)
    shares = np.linspace(0.05, 0.95, 10)
    quantiles = np.quantile(positions, shares, weights=weights, method="inverted_cdf")
    assert distribution(quantiles) == pytest.approx(shares, abs=0.035)  # The steps shift them by up to 0.02.


@pytest.mark.parametrize("K", [10, 1000])
def test_the_levels_for_the_max_reach_the_error_of_panter_and_dite(K):
    placed = oac.place_levels(oac.Problem("max", 64, K))
    maxima = np.random.default_rng(0).random(400_000) ** (1 / K)
    mse = np.mean((placed.levels[placed.quantize(maxima)] - maxima) ** 2)
    assert mse < 1.35 * K * (3 / (K + 2)) ** 3 / (12 * 64**2)  # This is (∫ f^⅓)³ / (12q²), with f(s) = K·s^(K−1).


@pytest.mark.parametrize("function", ["min", "median", value_range, upper_decile, gap_at_the_top])
def test_any_function_gains_in_a_large_network(function):
    even = oac.Problem(function, 64, 500, span=(-4, 17))
    rows = np.random.default_rng(0).uniform(-4, 17, (3000, 500))
    assert rounding_nmse(oac.place_levels(even), rows) < rounding_nmse(even, rows) / 15


@pytest.mark.parametrize("function", ["mean", "sum", lambda s: 0 * s.sum(axis=-1)])
def test_even_levels_stay_where_they_are_as_good(function):
    even = oac.Problem(function, 16, 100)
    assert np.array_equal(oac.place_levels(even).levels, even.levels)


@pytest.mark.parametrize("function, limit", [("max", 8e-4), ("median", 1.7e-3)])
def test_the_papers_design_gains_too(function, limit):
    placed = oac.place_levels(oac.Problem(function, 4, 10))
    assert oac.simulate(placed, oac.design(placed), 20, trials=400_000).mse[0] < limit


def test_a_table_leaves_levels_for_readings_that_it_never_held():
    rng = np.random.default_rng(0)
    even = oac.Problem("max", 256, 30, span=(0, 60))
    placed = oac.place_levels(even, pd.DataFrame(rng.normal(20, 1, (200, 30)).round(1)))
    new_rows = rng.normal(20, 1, (5000, 30))
    assert rounding_nmse(placed, new_rows) < rounding_nmse(even, new_rows) / 10
    anywhere = np.linspace(0, 60, 601)
    assert np.abs(placed.levels[placed.quantize(anywhere)] - anywhere).max() < 0.05 * 60


@pytest.mark.parametrize("rows", [np.full((50, 3), 0.3), np.array([[0.0, 0.5, 1.0]]), np.ones((9, 3))])
@pytest.mark.parametrize("q", [1, 2, 4096])
def test_degenerate_readings_still_give_levels(rows, q):
    placed = oac.place_levels(oac.Problem("max", q, 3), rows)
    assert placed.levels[placed.quantize(rows.max())] == pytest.approx(rows.max(), abs=0.2)


def test_readings_that_pile_up_at_the_lowest_value_get_a_level():
    rows = np.random.default_rng(0).normal(0.3, 0.2, (20_000, 10)).clip(0, 1)  # Half of the minima are exactly 0.
    assert oac.place_levels(oac.Problem("min", 4, 10), rows).levels[0] < 0.01


def test_the_seed_repeats_the_levels_and_bad_input_is_named():
    problem = oac.Problem("max", 8, 5)
    assert oac.place_levels(problem, seed=1) == oac.place_levels(problem, seed=1) != oac.place_levels(problem)
    with pytest.raises(ValueError, match="discrete readings"):
        oac.place_levels(problem.replace(levels=range(8)))
    with pytest.raises(ValueError, match="K=5 nodes need"):
        oac.place_levels(problem, np.ones((9, 4)))
    with pytest.warns(UserWarning, match="outside span"):
        oac.place_levels(problem, np.random.default_rng(0).random((99, 5)) * 2)


def test_the_bootstrap_does_not_swamp_the_max_of_many_readings():
    rows = np.random.default_rng(0).random((1000, 300))
    dataset = Dataset(Task(oac.Problem("max", 8, 300)), Batch(rows, rows.max(axis=1)), seed=0)
    resampled = smoothed_bootstrap(dataset).sample(5000).data.targets
    assert np.mean(1 - resampled) == pytest.approx(1 / 301, rel=0.2)
