"""Past a limit, a call is refused with the limit's name. Within it, memory stays bounded."""

import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oac_core as oac
from oac_core.sampling.pyramid import _count_digits

MAX, X = oac.Problem("max", 4, 10), oac.pam(4)
TOO_LARGE = {
    "nodes in tune": lambda: oac.tune(MAX.replace(K=100_000), 10),
    "nodes in tbma": lambda: oac.compare(MAX.replace(K=100_000), 10, ["tbma"]),
    "readings": lambda: oac.simulate(MAX.replace(K=10**7, p=10**7), X, 10),
    "nodes": lambda: oac.Aggregator(MAX.replace(K=10**18, p=10**18), X, 10),
    "nodes of a callable": lambda: oac.Problem(lambda s: s.max(axis=-1), 4, 10**12),
    "levels": lambda: oac.Problem("max", 10**12, 2).levels,
    "trials": lambda: oac.simulate(MAX, X, 10, trials=10**12),
    "trials in compare": lambda: oac.compare(MAX, 10, trials=1e12),
    "SNRs": lambda: oac.simulate(MAX, X, np.zeros(10**6)),
    "a range of SNRs": lambda: oac.compare(MAX, range(10**12)),
    "effort": lambda: oac.tune(MAX, 10, effort=1e9),
    "channel uses": lambda: oac.simulate(MAX.replace(q=1024), oac.orthogonal(1024), 10, decoder="mmse"),
    "digits": lambda: oac.count_histograms(10**7, 10**7),
    "digits of a huge K": lambda: oac.count_histograms(10**4, 10**400),
    "divisors": lambda: oac.divisors(10**18),
    "histograms": lambda: oac.histograms(3, 10**18),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_it_is_refused(name):
    with pytest.raises(ValueError, match=r"past the limit of \d"):
        TOO_LARGE[name]()


@given(st.integers(1, 3000), st.integers(1, 10**30))
def test_the_length_of_a_count_is_foreseen(q, K):
    assert -1e-6 <= _count_digits(q, K) - math.log10(oac.count_histograms(q, K)) < 3


def test_a_billion_trials_of_ten_thousand_nodes_start(monkeypatch):
    def stop(inputs, trials, *_):
        raise InterruptedError(trials)

    monkeypatch.setattr("oac_core.schemes.evaluation.measure_errors", stop)
    with pytest.raises(InterruptedError, match="^1000000000$"):
        oac.simulate(MAX.replace(K=10_000, p=10_000), X, 10, trials=10**9)


@pytest.mark.parametrize("inputs", ["independent", "consensus"])
def test_ten_thousand_nodes_take_little_memory(inputs):
    tracemalloc.start()
    problem = oac.Problem("sum", 4, 10_000)
    table = oac.compare(problem, 30, ["tbma", "sumcomp", "majority_pam"], inputs=inputs, trials=1500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    rounding = (10_000 if inputs == "independent" else 10_000**2) / 12 / 4**2
    assert (abs(table.mse - rounding) < 4.5 * table.stderr)[:2].all() and peak < 3e8
