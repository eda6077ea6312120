"""The error of tuned points and of the baselines from 10 nodes to 1,000, and what tuning costs. It needs Linux."""

import argparse
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import oac_core as oac

Q, SNR_DB, USES = 256, 20, 4
TRIALS, BATCH = 100_000, 2000
CASES = [("max", power, K) for power in ("peak", "mean") for K in (10, 100, 1000)]
CASES += [("median", "peak", K) for K in (10, 100, 1000)]


def deployed_nmse(tuned: oac.Tuned) -> tuple[float, float]:
    """Save and load the design, and run its own `encode` and `decode`. Return the NMSE and the value's variance."""
    with tempfile.TemporaryDirectory() as folder:
        tuned.save(f"{folder}/design.json")
        loaded = oac.load_design(f"{folder}/design.json")
    assert isinstance(loaded, oac.Tuned)
    rng = np.random.default_rng(1)
    values, estimates = [], []
    for _ in range(TRIALS // BATCH):
        readings = rng.random((BATCH, loaded.problem.K))
        noise = rng.normal(0, (10 ** (-SNR_DB / 10) / 2) ** 0.5, (BATCH, 2 * loaded.channel_uses)).view(complex)
        estimates.append(loaded.decode(loaded.encode(readings).sum(axis=1) + noise))
        values.append(loaded.problem.evaluate(readings))
    variance = float(np.var(values))
    return float(np.mean(np.subtract(estimates, values) ** 2)) / variance, variance


def errors() -> None:
    """The NMSE at equal energy, channel uses and receiver."""
    for function, power, K in CASES:
        problem = oac.Problem(function, Q, K)
        options = {"channel_uses": USES, "power": power}
        tuned = oac.tune(oac.place_levels(problem), SNR_DB, **options)
        nmse, variance = deployed_nmse(tuned)
        peak_db = 10 * np.log10((np.abs(tuned.points) ** 2).sum(axis=1).max())
        table = oac.compare(problem, SNR_DB, ["analog", "cosines"], decoder="mmse", trials=TRIALS, **options)
        print(f"{function}, {power} power, K={K}: tuned {nmse:.2e}, Tuned.mse {tuned.mse / variance:.2e}", end="; ")
        print(
            *(f"{row.scheme} {row.mse / variance:.2e} ({row.setting})" for row in table.itertuples()), sep="; ", end=""
        )
        print(f"; peak {peak_db:.0f} dB", flush=True)


def tuning_cost(function: str, K: int) -> tuple[float, str]:
    """Return the processor time of placing and tuning, and a line that reports it."""
    start = time.process_time()
    tuned = oac.tune(oac.place_levels(oac.Problem(function, Q, K)), SNR_DB, channel_uses=USES)
    seconds = time.process_time() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    return seconds, f"{function}, K={K}: MSE {tuned.mse:.3g}, {seconds:.0f} s, {megabytes} MB"


def cost() -> None:
    """Each case runs in a process of its own, and its time is compared with that for ten nodes."""
    for function, sizes in {"max": (10, 1000, 10_000), "median": (10, 1000)}.items():
        with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
            results = list(pool.map(tuning_cost, [function] * len(sizes), sizes))
        for seconds, line in results:
            print(f"{line}, {seconds / results[0][0]:.1f}× ten nodes", flush=True)


if __name__ == "__main__":
    suites = {suite.__name__: suite for suite in (errors, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="+", choices=suites)
    for name in parser.parse_args().suites:
        suites[name]()
