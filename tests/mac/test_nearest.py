import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import oac_core as oac
from oac_core.mac.nearest import NearestNeighbour


@given(st.sampled_from([oac.qam, oac.pam, oac.hexagonal, oac.psk, oac.spiral]), st.integers(1, 70), st.floats(0, 7))
def test_grid_decisions_match_brute_force_with_ties_and_far_samples(make, q, angle):
    rng, points = np.random.default_rng(q), (make(q) * np.exp(1j * angle))[:, None].view(float)
    halfway = points[rng.integers(q, size=(2, 2000))].mean(axis=0)
    samples = np.vstack([rng.normal(size=(20_000, 2)), halfway, 1e3 * rng.standard_cauchy((500, 2)), points])
    nearest, distances = NearestNeighbour(points, margin=1), cdist(samples, points)
    for _ in range(3):  # the grid gets finer with use
        chosen = distances[np.arange(len(samples)), nearest(samples)]
        assert np.allclose(chosen, distances.min(axis=1), rtol=1e-12, atol=1e-12)
    assert nearest.cells.size


@pytest.mark.parametrize("shift, expected", [(0, 1.5), (4e-6, 1.5), (1e-4, 2)])
def test_points_within_1e_5_output_the_mean_of_their_values(shift, expected):
    carry = oac.Aggregator(oac.Problem("max", 3, 2, levels=[0, 1, 2]), [-1, 0, 1 + shift], np.inf)
    assert carry([[0, 2]]) == pytest.approx([expected])


def test_a_dense_run_of_points_does_not_chain_into_one():
    points = np.append(np.arange(200) * 4e-7, 1)
    low, high = oac.Aggregator(oac.Problem("sum", 201, 1, levels=range(201)), points, np.inf)([[10], [190]])
    assert (low, high) == pytest.approx((10, 190), abs=2)
