"""`simulate` against komm on the same table of points, and against merely drawing the noise."""

from functools import partial

import komm
import numpy as np
from timing import timed

import oac_core as oac

TRIALS, SNRS, TARGET = 100_000, np.arange(0, 21, 2), 10


def with_komm(problem: oac.Problem, points: np.ndarray, inputs: str) -> tuple[np.ndarray, np.ndarray]:
    """The MSE and its standard error. Like `simulate`, it draws the inputs once for all SNRs."""
    rng, points = np.random.default_rng(1), points / np.sqrt(np.mean(np.abs(points) ** 2))
    histograms = oac.histograms(problem.q, problem.K, problem.p)
    values = problem.evaluate([np.repeat(problem.levels, h) for h in histograms])
    table = komm.Constellation((histograms @ points)[:, None])
    readings = rng.random((TRIALS, 1 if inputs == "consensus" else problem.K))
    sums = points[problem.quantize(readings)].mean(axis=1) * problem.K
    targets, errors = readings.max(axis=1), []
    for snr in SNRS:
        received = komm.GaussianChannel(noise_power=10 ** (-snr / 10), rng=rng).transmit(sums)
        errors.append((values[table.closest_indices(received)] - targets) ** 2)
    return np.mean(errors, axis=1), np.std(errors, axis=1) / np.sqrt(TRIALS)


def draw_noise(snrs: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((snrs, TRIALS, 2))


if __name__ == "__main__":
    small = oac.Problem("max", q=4, K=10)
    cases = {
        "64-QAM, p=K=50, consensus": (oac.Problem("max", 64, 50, 50), oac.qam(64), "consensus"),
        "q=4, K=10 design, independent": (small, oac.design(small).points, "independent"),
    }
    floor, shared_floor = (timed(partial(draw_noise, snrs), repeats=5)[1] for snrs in (len(SNRS), 1))
    for name, (problem, points, inputs) in cases.items():
        ours, our_time = timed(partial(oac.simulate, problem, points, SNRS, inputs=inputs, trials=TRIALS), repeats=5)
        (mse, stderr), peer_time = timed(partial(with_komm, problem, points, inputs), repeats=2)
        assert (np.abs(ours.mse - mse) < 4 * np.hypot(ours.stderr, stderr)).all(), f"{name}: the MSEs differ"
        print(
            f"{name}: {our_time:.3f} s against {peer_time:.2f} s, {peer_time / our_time:.0f}× (target {TARGET}×); "
            f"{our_time / floor:.1f}× drawing noise for every SNR, {our_time / shared_floor:.0f}× drawing it once"
        )
