import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import oac_core as oac

FORMATS = [oac.pam, oac.ask, oac.psk, oac.qam, oac.hexagonal, oac.spiral, oac.orthogonal]


def least_distance(points):
    return pdist(points.reshape(len(points), -1).view(float)).min()


@pytest.mark.parametrize("make", FORMATS)
@given(q=st.integers(2, 200))
@example(q=32)
@example(q=20)
def test_q_distinct_points_at_unit_energy(make, q):
    points = make(q)
    assert len(points) == q and points.dtype == complex
    assert np.sum(np.abs(points) ** 2) == pytest.approx(q)
    assert least_distance(points) > 1e-3


def test_the_order_of_levels():
    grid = oac.qam(32) - oac.qam(32)[0]
    assert grid / grid[1] == pytest.approx(np.arange(32) % 8 + 1j * (np.arange(32) // 8))
    assert oac.qam(7) == pytest.approx(oac.pam(7))
    assert oac.ask(4) / oac.ask(4)[1] == pytest.approx([0, 1, 2, 3])
    assert oac.psk(4) == pytest.approx([1, 1j, -1, -1j])
    rows = [(round(x.imag, 9), x.real) for x in oac.hexagonal(20)]
    assert rows == sorted(rows)
    steps = np.abs(np.diff(oac.spiral(200)))
    assert steps.max() < 1.05 * steps.min()


def test_hexagonal_packs_tighter_than_qam():
    assert least_distance(oac.qam(16)) == pytest.approx(0.4**0.5)
    assert least_distance(oac.hexagonal(16)) == pytest.approx((16 / 35) ** 0.5)


@pytest.mark.parametrize("make", FORMATS)
@pytest.mark.parametrize("q", [0, 2.5, "4", None, 10**9])
def test_a_bad_size_is_refused(make, q):
    with pytest.raises((ValueError, TypeError), match="q="):
        make(q)
