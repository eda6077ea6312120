"""Every scheme with the learned receiver, on a budget of channel uses, at mean or peak power."""

import numpy as np
import pytest

import oac_core as oac
from oac_core.schemes.catalogue import NAMES, NEED_MMSE

MAX = oac.Problem("max", 256, 10)


@pytest.mark.parametrize(
    "function, scheme, uses, target",
    [("median", "analog", 1, 3.41e-3), ("max", "moments", 1, 2.53e-3), ("median", "tbma", 1, 1.88e-3)],
)
def test_a_baseline_is_as_strong_as_it_is_known_to_be(function, scheme, uses, target):
    table = oac.compare(MAX.replace(function=function), 20, [scheme], decoder="mmse", channel_uses=uses, trials=20_000)
    assert table.mse[0] < 1.15 * target and table.channel_uses[0] <= uses


def test_no_scheme_exceeds_the_budget():
    problem = oac.Problem("sum", 16, 4)
    entries = {name: name for name in NAMES if name not in NEED_MMSE} | {"wide": oac.orthogonal(16)}
    table = oac.compare(problem, 10, entries, channel_uses=1, trials=1000).set_index("scheme")
    assert (table.channel_uses <= 1).all() and table.mse[["analog", "sumcomp"]].notna().all()
    assert (table.setting[["wide", "fsk_majority_vote"]] == "not applicable").all()


def test_the_learned_receiver_serves_a_users_own_scheme():
    def careless(problem, rows):
        return oac.Link(lambda readings: readings - 0.5, lambda received: 0 * received.real)

    own, learned = (
        oac.compare(oac.Problem("sum", 4, 3), 20, [careless], decoder=decoder, trials=20_000).mse[0]
        for decoder in (None, "mmse")
    )
    assert own > 1 and learned == pytest.approx(0.01 / 2 / 12, rel=0.1)


def test_peak_power_is_mean_power_at_a_lower_snr():
    problem, points = oac.Problem("sum", 4, 3), oac.pam(4)
    peak = oac.simulate(problem, points, 5, power="peak", trials=5000, metrics=["peak_energy"])
    mean = oac.simulate(problem, points, 5 - 10 * np.log10(9 / 5), trials=5000)
    assert peak.mse[0] == pytest.approx(mean.mse[0]) and peak.peak_energy[0] == pytest.approx(1)
    assert np.abs(oac.Aggregator(problem, points, 5, power="peak").points).max() == pytest.approx(1)


def test_every_scheme_keeps_the_peak_rule():
    table = oac.compare(oac.Problem("sum", 4, 3), 10, power="peak", trials=500, metrics=["peak_energy"])
    assert np.allclose(table.peak_energy[table.scheme != "guess"], 1)
