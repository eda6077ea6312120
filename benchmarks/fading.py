"""`Fading` at K=10: what it costs in time, the sum's error under each rule, and the gain of tuning through it."""

import argparse
from functools import partial

import numpy as np
from timing import timed

import oac_core as oac

K, TRIALS, SNRS = 10, 100_000, (10, 20, 30)
SUM = oac.Problem("sum", q=4, K=K)
BASELINES = ("analog", "tbma", "moments", "cosines")


def speed() -> None:
    cases = {"'rayleigh'": ("rayleigh", 7), "1 antenna": (oac.Fading(), 7), "4 antennas": (oac.Fading(antennas=4), 1)}
    run = partial(oac.simulate, SUM, oac.pam(4), 20, trials=TRIALS)
    times = {name: timed(partial(run, fading=fading), repeats)[1] for name, (fading, repeats) in cases.items()}
    for name, seconds in times.items():
        print(f"{name}: {seconds:.3f} s, {seconds / next(iter(times.values())):.1f}× 'rayleigh'", flush=True)


def analog_on_both_axes(problem: oac.Problem, rows: np.ndarray) -> oac.Link:
    """Sends the reading on each axis, so that all of σ² counts, as it does in Σ(1 − a_k)² + σ²/η."""
    return oac.Link(lambda s: (s - 0.5) * (1 + 1j), lambda y: y.real + K / 2)


def rules() -> None:
    """In units of a reading's variance."""
    for snr_db in SNRS:
        cases = {"Rayleigh()": oac.Rayleigh(), "threshold σ²/K": oac.Rayleigh(10 ** (-snr_db / 10) / K)}
        cases |= {"full power": oac.Fading("full_power")} | {
            f"optimal, {n}": oac.Fading(antennas=n) for n in (1, 2, 4, 8)
        }
        run = partial(oac.compare, SUM, snr_db, analog_on_both_axes, trials=TRIALS)
        errors = (f"{name} {12 * run(fading=fading).mse[0]:.3g}" for name, fading in cases.items())
        print(f"{snr_db} dB:", ", ".join(errors), flush=True)


def tuning() -> None:
    """At 20 dB and q=256. Points that were tuned without the fading get a receiver that is learned through it."""
    for function, uses in [("max", 1), ("max", 4), ("median", 4)]:
        problem = oac.Problem(function, q=256, K=K)
        blind = oac.tune(problem, 20, channel_uses=uses)
        for fading in (oac.Fading(), oac.Fading(antennas=4)):
            through, seconds = timed(partial(oac.tune, problem, 20, channel_uses=uses, fading=fading))
            entries = {"through": through, "without": blind} | {name: name for name in BASELINES}
            table = oac.compare(problem, 20, entries, fading=fading, decoder="mmse", channel_uses=uses, trials=TRIALS)
            print(f"{function}, {uses} uses, {fading}: Tuned.mse {through.mse:.2e} in {seconds:.0f} s", end=", ")
            print(*(f"{row.scheme} {row.mse:.2e}" for row in table.itertuples()), sep=", ", flush=True)


if __name__ == "__main__":
    suites = {suite.__name__: suite for suite in (speed, rules, tuning)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="+", choices=suites)
    for name in parser.parse_args().suites:
        suites[name]()
