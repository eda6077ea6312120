"""The error of tuned constellations beside the paper's best scheme, on fresh draws or on a table of readings."""

import argparse
from functools import partial

from timing import timed

import oac_core as oac


def on_independent_inputs() -> None:
    for function, snr_db in [("max", 10), ("max", 20), ("median", 10), ("median", 20), ("sum", 20)]:
        problem = oac.Problem(function, q=64, K=10)
        tuned, seconds = timed(partial(oac.tune, problem, snr_db))
        entries = ["guess", oac.design(problem.replace(q=4)), "majority_pam", "majority_qam", tuned]
        guess, *papers, ours = oac.compare(problem, snr_db, entries, trials=10**6).mse
        print(f"{function}, {snr_db} dB: guess {guess:.2e}, paper {min(papers):.2e}, tuned {ours:.2e}, {seconds:.0f} s")


def on_readings(path: str, span: tuple[float, float]) -> None:
    rows = oac.read_readings(path).dropna().to_numpy()
    for function in ("mean", "max", "median"):
        problem = oac.Problem(function, q=64, K=rows.shape[1], span=span)
        entries = ["guess", "majority_pam", "majority_qam", oac.tune(problem, 10, inputs=rows[::2])]
        table = oac.compare(problem, 10, entries, inputs=rows[1::2], prior=rows[::2])
        print(f"{function}, RMSE:", ", ".join(f"{row.scheme} {row.mse**0.5:.3g}" for row in table.itertuples()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("readings", nargs="?", help="a table: even rows are learned from, odd rows scored")
    parser.add_argument("--span", nargs=2, type=float, default=(0, 1))
    arguments = parser.parse_args()
    if arguments.readings:
        on_readings(arguments.readings, arguments.span)
    else:
        on_independent_inputs()
