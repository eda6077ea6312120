"""Measure how time and peak memory grow with size. Each case runs in its own process. It needs Linux."""

import argparse
import resource
from concurrent.futures import ProcessPoolExecutor

from timing import timed

import oac_core as oac

FUNCTIONS = ("sum", "product", "geometric_mean", "max")


def design(function: str, q: int, K: int, p: int) -> str:
    problem = oac.Problem(function, q, K, p)
    found, design_time = timed(lambda: oac.design(problem))
    margin, margin_time = timed(lambda: oac.margin(problem, found.points))
    return (
        f"{function}, q={q}, K={K}, p={p}: {oac.count_histograms(q, K, p):,} histograms, margin {margin:.4g}, "
        f"bound {found.bound:.4g} ({found.bound_kind}), design {design_time:.1f} s, margin {margin_time:.2f} s"
    )


def simulate(trials: int) -> str:
    problem = oac.Problem("max", q=4, K=10)
    points = oac.design(problem).points
    return f"{trials:,} trials: {timed(lambda: oac.simulate(problem, points, range(0, 21, 2), trials=trials))[1]:.2f} s"


SUITES = {
    "paper": [(design, f, 8, 16, p) for f in FUNCTIONS for p in (8, 4, 2, 1)]
    + [(design, f, 1024, 10, 5) for f in FUNCTIONS],
    "growth": [(design, f, 8, K, 1) for f in ("product", "max") for K in (8, 12, 20, 24)],
    "largest": [(design, f, 8, 29, 1) for f in ("product", "max")],
    "trials": [(simulate, 10**power) for power in (5, 6, 7)],
}


def run(case: tuple) -> str:
    work, *arguments = case
    return f"{work(*arguments)}, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10} MB"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="+", choices=SUITES)
    cases = [case for suite in parser.parse_args().suites for case in SUITES[suite]]
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for line in pool.map(run, cases):
            print(line, flush=True)
