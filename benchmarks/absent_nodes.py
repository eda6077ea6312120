"""The MSE when nodes are absent: of a design tuned for all ten, of the baselines, and tuned through the absence."""

import tempfile
from functools import cache

import numpy as np

import oac_core as oac

K, SNR_DB, TRIALS = 10, 20, 200_000
CASES = [("mean", 1, "0.8"), ("mean", 1, "varying"), ("max", 1, "0.8")]
CASES += [(function, 4, share) for function in ("max", "median") for share in ("0.8", "varying")]


def steady(rng: np.random.Generator, rows: int) -> np.ndarray:
    return np.where(rng.random((rows, K)) < 0.8, rng.random((rows, K)), np.nan)


def varying(rng: np.random.Generator, rows: int) -> np.ndarray:
    return np.where(rng.random((rows, K)) < rng.uniform(0.3, 1, (rows, 1)), rng.random((rows, K)), np.nan)


@cache
def for_all_nodes(function: str, uses: int) -> oac.Tuned:
    return oac.tune(oac.Problem(function, 256, K), SNR_DB, channel_uses=uses)


def deployed_error(tuned: oac.Tuned, readings: np.ndarray) -> float:
    """Save and load the design, and run its own `encode` and `decode`."""
    with tempfile.TemporaryDirectory() as folder:
        tuned.save(f"{folder}/design.json")
        loaded = oac.load_design(f"{folder}/design.json")
    assert isinstance(loaded, oac.Tuned)
    shape = (len(readings), 2 * loaded.channel_uses)
    noise = np.random.default_rng(2).normal(0, (10 ** (-SNR_DB / 10) / 2) ** 0.5, shape).view(complex)
    estimates = loaded.decode(loaded.encode(readings).sum(axis=1) + noise)
    return float(np.nanmean((estimates - loaded.problem.evaluate(readings)) ** 2))


def measure(function: str, uses: int, share: str) -> str:
    problem = oac.Problem(function, 256, K, allow_absent=True)
    draw = steady if share == "0.8" else varying
    through = oac.tune(problem, SNR_DB, inputs=draw, channel_uses=uses)
    mse = deployed_error(through, draw(np.random.default_rng(1), TRIALS))
    schemes = {"guess": "guess", "stored": oac.Digital(for_all_nodes(function, uses), decoder="stored")}
    schemes["baseline"] = "analog" if function == "mean" else "cosines"
    table = oac.compare(problem, SNR_DB, schemes, inputs=draw, channel_uses=uses, trials=TRIALS)
    others = "; ".join(f"{row.scheme} {row.mse:.2e} ({row.setting})" for row in table.itertuples())
    return f"{function}, {uses} uses, {share}: tuned {mse:.2e}, Tuned.mse {through.mse:.2e}; {others}"


if __name__ == "__main__":
    for case in CASES:
        print(measure(*case), flush=True)
