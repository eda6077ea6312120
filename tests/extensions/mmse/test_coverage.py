"""A receiver says when it is asked about readings unlike those that it learned from."""

import numpy as np
import pytest

import oac_core as oac

pytestmark = pytest.mark.filterwarnings("error")
MEAN = oac.Problem("mean", 64, 10)


def narrow(rng, rows):
    return rng.normal(0.5, 0.05, (rows, 10))


def mixed(usual, far):
    return np.vstack([narrow(np.random.default_rng(1), usual), np.full((far, 10), 0.9)])


@pytest.mark.parametrize("taught", [narrow, narrow(np.random.default_rng(0), 2000)])
@pytest.mark.parametrize("fading", [None, "rayleigh"])
def test_an_aggregator_counts_the_rows_outside(taught, fading):
    carry = oac.Aggregator(MEAN, oac.pam(64), 20, decoder="mmse", inputs=taught, fading=fading)
    assert carry(mixed(2000, 0)).mean() == pytest.approx(0.5, abs=0.01)
    with pytest.warns(UserWarning, match="^7 of 20 rows lie outside") as caught:
        carry(mixed(13, 7))
    assert caught[0].filename == __file__


@pytest.mark.slow
def test_so_do_simulate_compare_and_tune():
    options = {"inputs": mixed(150, 50), "prior": narrow}
    with pytest.warns(UserWarning, match="^50 of 200 rows lie outside"):
        oac.simulate(MEAN, oac.pam(64), 20, decoder="mmse", trials=1, **options)
    with pytest.warns(UserWarning, match="^50 of 200 rows lie outside what 'analog'"):
        oac.compare(MEAN.replace(function="max"), 20, ["analog", "tbma", "guess"], trials=1, **options)
    with pytest.warns(UserWarning, match="^50 of 200 rows lie outside"):
        oac.tune(MEAN.replace(q=16), 10, effort=0.01, **options)


def test_a_gap_between_the_samples_and_a_glitch_among_them():
    rng = np.random.default_rng(0)
    two_camps = np.vstack([narrow(rng, 500) - 0.3, narrow(rng, 500) + 0.3]).clip(0, 1)
    glitch = np.vstack([narrow(rng, 500), np.zeros((1, 10))])
    for taught, reading in ((two_camps, 0.5), (glitch, 0.9)):
        with pytest.warns(UserWarning, match="1 of 1 rows"):
            oac.Aggregator(MEAN, oac.pam(64), 20, decoder="mmse", inputs=taught)(np.full((1, 10), reading))


def test_counts_that_the_samples_never_held():
    taught = np.random.default_rng(0).integers(2, size=(5000, 100))
    carry = oac.Aggregator(oac.Problem("sum", 2, 100, levels=[0, 1]), oac.pam(2), 40, decoder="mmse", inputs=taught)
    with pytest.warns(UserWarning, match="4 of 5 rows"):
        carry(np.arange(100) < np.c_[[0, 10, 50, 80, 100]])


# The rarest sum is expected in 40 of the rows. One that occurred only once would widen the region that counts as known.
@pytest.mark.parametrize("inputs", ["consensus", np.random.default_rng(0).integers(5, size=(5000, 3))])
def test_levels_that_were_never_heard_on_many_channel_uses(inputs):
    problem = oac.Problem("max", 8, 3, levels=range(8))
    carry = oac.Aggregator(problem, oac.orthogonal(8), 30, decoder="mmse", inputs=inputs)
    assert carry([[2, 2, 2]]) == pytest.approx([2])
    with pytest.warns(UserWarning, match="1 of 2 rows"):
        carry([[2, 2, 2], [5, 6, 7]])
