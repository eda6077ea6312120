"""The error of tuned constellations, beside that of the paper's design and of the strongest baselines."""

import argparse
from itertools import product

import numpy as np

import oac_core as oac

TRIALS, SNRS = 400_000, (10, 20)
BASELINES = ("analog", "tbma", "moments", "cosines")
BUDGETS = {"mean": (1, 2, 4, 8), "peak": (1, 4)}


def tuned_error(problem: oac.Problem, snr_db: float, power: str = "mean", uses: int = 1) -> float:
    """On fresh draws, through the design's own `encode` and `decode`."""
    tuned, rng = oac.tune(problem, snr_db, power=power, channel_uses=uses), np.random.default_rng(1)
    rows = rng.uniform(*problem.span, (TRIALS, problem.K))
    noise = rng.normal(0, (10 ** (-snr_db / 10) / 2) ** 0.5, (TRIALS, 2 * uses)).view(complex)
    mse = float(np.mean((tuned.decode(tuned.encode(rows).sum(axis=1) + noise) - problem.evaluate(rows)) ** 2))
    assert abs(tuned.mse / mse - 1) < 0.15, f"{tuned} has the MSE {mse:.3g} on fresh draws"
    return mse


def contest() -> None:
    """At equal energy, channel uses and receiver."""
    for function, power in product(("max", "median"), BUDGETS):
        problem = oac.Problem(function, q=256, K=10)
        for uses in BUDGETS[power]:
            table = oac.compare(problem, SNRS, BASELINES, trials=TRIALS, decoder="mmse", channel_uses=uses, power=power)
            for snr_db, baselines in table.groupby("snr_db"):
                ours = tuned_error(problem, snr_db, power, uses)
                print(f"{function}, {power} power, {snr_db:g} dB, {uses} uses: tuned {ours:.2e}", end=", ")
                print(*(f"{row.scheme} {row.mse:.2e}" for row in baselines.itertuples()), sep=", ", end=", ")
                print(f"gain {10 * np.log10(baselines.mse.min() / ours):.1f} dB", flush=True)


def parts() -> None:
    """From the paper's q=4 design to ours, on one channel use, a change at a time."""
    for function, snr_db in product(("max", "median"), SNRS):
        problem = oac.Problem(function, q=4, K=10)
        found = oac.design(problem)
        errors = {"paper": oac.simulate(problem, found, snr_db, trials=TRIALS).mse[0]}
        errors["receiver"] = oac.simulate(problem, found, snr_db, trials=TRIALS, decoder="mmse").mse[0]
        placed = [
            oac.simulate(problem, found, snr_db, trials=TRIALS, decoder="mmse", pre=pre, post=post).mse[0]
            for pre, post in warps(function)
        ]
        errors["levels"] = min(errors["receiver"], *placed)
        errors["points"] = tuned_error(problem.replace(q=64), snr_db)
        gains = -10 * np.diff(np.log10(list(errors.values())), prepend=np.log10(errors["paper"]))
        steps = (f"{name} {mse:.2e} ({gain:.1f} dB)" for (name, mse), gain in zip(errors.items(), gains, strict=True))
        print(f"{function}, {snr_db} dB:", ", ".join(steps), flush=True)


def warps(function: str) -> list[tuple]:
    """Pairs of `pre` and its inverse, which crowd the levels where the function's values lie."""
    if function == "max":
        return [(lambda s, a=a: s**a, lambda v, a=a: v ** (1 / a)) for a in (3, 5, 8)]
    return [
        (
            lambda s, a=a: (1 + np.tanh(a * (s - 0.5)) / np.tanh(a / 2)) / 2,
            lambda v, a=a: 0.5 + np.arctanh((2 * v - 1) * np.tanh(a / 2)) / a,
        )
        for a in (2, 3, 4)
    ]


def others() -> None:
    """The sum, and the variance of readings in [−1, 1] at peak power. Both on one use at 20 dB."""
    problem = oac.Problem("sum", q=64, K=10)
    baselines = oac.compare(problem, 20, ["analog", "sumcomp"], trials=TRIALS, decoder="mmse", channel_uses=1)
    print(f"sum: tuned {tuned_error(problem, 20):.2e},", *(f"{r.scheme} {r.mse:.2e}" for r in baselines.itertuples()))
    for K in (4, 16):
        problem = oac.Problem(lambda s: s.var(axis=-1), q=256, K=K, span=(-1, 1))
        print(f"variance, K={K}: tuned {tuned_error(problem, 20, 'peak'):.3e}", flush=True)


def limits() -> None:
    """Where tuning stops helping: the median at a high SNR, a fine lattice for the sum, and the sum on more uses."""
    print(f"median, 40 dB: tuned {tuned_error(oac.Problem('median', q=256, K=10), 40):.2e}", flush=True)
    problem = oac.Problem("sum", q=256, K=10)
    sumcomp = oac.compare(problem, 30, "sumcomp", trials=TRIALS, channel_uses=1).mse[0]
    print(f"sum, q=256, 30 dB: tuned {tuned_error(problem, 30):.2e}, sumcomp {sumcomp:.2e}", flush=True)
    for uses in (1, 4):
        print(f"sum, q=64, 20 dB, {uses} uses: tuned {tuned_error(problem.replace(q=64), 20, uses=uses):.2e}")


def on_readings(path: str, span: tuple[float, float]) -> None:
    """The RMSE at 10 dB."""
    rows = oac.read_readings(path).dropna().to_numpy()
    splits = {"alternate": (rows[::2], rows[1::2]), "halves": tuple(np.array_split(rows, 2))}
    cases = [("mean", 1), *product(("max", "median"), (1, 4))]
    for (split, (prior, inputs)), (function, uses) in product(splits.items(), cases):
        problem = oac.Problem(function, q=256, K=rows.shape[1], span=span)
        tuned = oac.tune(problem, 10, inputs=inputs, prior=prior, channel_uses=uses)
        options = {"inputs": inputs, "prior": prior, "decoder": "mmse", "channel_uses": uses}
        table = oac.compare(problem, 10, ["guess", *BASELINES, tuned], **options)
        print(f"{split}, {function}, {uses} uses: Tuned.mse {tuned.mse**0.5:.3g}", end=", ")
        print(*(f"{row.scheme} {row.mse**0.5:.3g}" for row in table.itertuples()), sep=", ", flush=True)


if __name__ == "__main__":
    suites = {suite.__name__: suite for suite in (contest, parts, others, limits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", nargs="+", help=f"any of {', '.join(suites)}, or the path of a table of readings")
    parser.add_argument("--span", nargs=2, type=float, default=(0, 1), help="of the table's readings")
    arguments = parser.parse_args()
    for what in arguments.what:
        suites[what]() if what in suites else on_readings(what, arguments.span)
