"""Time `margin_bound`, which uses cutting planes, against one vectorised cvxpy problem that lists all pairs."""

from functools import partial

import cvxpy as cp
import numpy as np
from timing import timed

import oac_core as oac

TARGET = 100


def all_pairs_bound(problem: oac.Problem) -> float:
    """The optimum of the semidefinite relaxation, with a constraint for every pair of histograms."""
    q, histograms = problem.q, oac.histograms(problem.q, problem.K, problem.p)
    values = problem.evaluate([np.repeat(problem.levels, h) for h in histograms])
    first, second = np.triu_indices(len(values), 1)
    gaps = np.abs(values[first] - values[second]) / np.ptp(values)
    differ = gaps > 1e-9
    differences = (histograms[first] - histograms[second])[differ].astype(float)
    outer = (differences[:, :, None] * differences[:, None, :]).reshape(-1, q * q)
    gram, ratio = cp.Variable((q, q), PSD=True), cp.Variable()
    separated = outer @ cp.vec(gram, order="C") >= ratio * gaps[differ] ** 2
    cp.Problem(cp.Maximize(ratio), [separated, cp.trace(gram) <= 1]).solve(solver="CLARABEL")
    return float(ratio.value / np.ptp(values) ** 2)


if __name__ == "__main__":
    for function in ("product", "max"):
        problem = oac.Problem(function, q=6, K=8)
        ours, our_time = timed(partial(oac.margin_bound, problem), repeats=3)
        peers, peer_time = timed(partial(all_pairs_bound, problem))
        assert abs(ours / peers - 1) < 0.002, f"the bounds differ: {ours} and {peers}"
        print(
            f"{function}, q=6, K=8: bound {ours:.5g}; {our_time:.3f} s against {peer_time:.1f} s, "
            f"{peer_time / our_time:.0f}× (target {TARGET}×)"
        )
