"""The MSE under phase and timing errors: of a design tuned without them, of the baselines, and tuned through them."""

import tempfile
from functools import cache

import numpy as np

import oac_core as oac

K, SNR_DB, TRIALS = 10, 20, 200_000
BASELINES = ("guess", "analog", "tbma", "cosines")
NONCOHERENT = oac.Impairments(coherent=False)
CASES = [
    ("max", 1, oac.Impairments(phase_deg=20)),
    ("max", 4, oac.Impairments(phase_deg=10)),
    ("max", 4, oac.Impairments(phase_deg=20)),
    ("max", 4, oac.Impairments(phase_deg=10, delay=0.05)),
    ("median", 4, oac.Impairments(phase_deg=20)),
    ("median", 4, oac.Impairments(phase_deg=10, delay=0.05)),
    ("max", 4, NONCOHERENT),
    ("max", 8, NONCOHERENT),
    ("median", 4, NONCOHERENT),
]


@cache
def synchronised(function: str, uses: int) -> oac.Tuned:
    return oac.tune(oac.Problem(function, q=256, K=K), SNR_DB, channel_uses=uses)


def strongest_inside(tuned: oac.Tuned) -> np.ndarray:
    """Return the design's points, with its strongest channel uses moved to the innermost subcarriers."""
    uses = tuned.channel_uses
    points = tuned.points.reshape(-1, uses)
    strongest_first = np.argsort(-np.mean(np.abs(points) ** 2, axis=0))
    innermost_first = np.argsort(np.abs(np.arange(uses) - (uses - 1) / 2), kind="stable")
    reordered = np.empty_like(points)
    reordered[:, innermost_first] = points[:, strongest_first]
    return reordered


def deployed_error(tuned: oac.Tuned, errors: oac.Impairments) -> float:
    """Save and load the design, and run its own `encode` and `decode` through the model written in plain NumPy."""
    with tempfile.TemporaryDirectory() as folder:
        tuned.save(f"{folder}/design.json")
        loaded = oac.load_design(f"{folder}/design.json")
    assert isinstance(loaded, oac.Tuned)
    rng, uses = np.random.default_rng(1), loaded.channel_uses
    readings = rng.random((TRIALS, K))
    theta, tau = rng.normal(size=(2, TRIALS, K, 1))
    subcarriers = np.arange(uses) - (uses - 1) / 2
    phases = np.radians(errors.phase_deg) * theta - 2 * np.pi * subcarriers * errors.delay * tau
    if not errors.coherent:
        phases = rng.uniform(0, 2 * np.pi, (TRIALS, K, uses))
    noise = rng.normal(0, (10 ** (-SNR_DB / 10) / 2) ** 0.5, (TRIALS, 2 * uses)).view(complex)
    received = (np.exp(1j * phases) * loaded.encode(readings)).sum(axis=1) + noise
    return float(np.mean((loaded.decode(received) - loaded.problem.evaluate(readings)) ** 2))


if __name__ == "__main__":
    for function, uses, errors in CASES:
        problem = oac.Problem(function, q=256, K=K)
        options = {"impairments": errors, "trials": TRIALS}
        stored = oac.simulate(problem, synchronised(function, uses), SNR_DB, decoder="stored", **options).mse[0]
        reordered = strongest_inside(synchronised(function, uses))
        adapted = oac.simulate(problem, reordered, SNR_DB, decoder="mmse", **options).mse[0]
        through = oac.tune(problem, SNR_DB, channel_uses=uses, impairments=errors)
        baselines = oac.compare(problem, SNR_DB, BASELINES, decoder="mmse", channel_uses=uses, **options)
        print(f"{function}, {uses} uses, {errors}: stored {stored:.2e}", end="; ")
        print(f"reordered with a new receiver {adapted:.2e}", end="; ")
        print(*(f"{row.scheme} {row.mse:.2e} ({row.setting})" for row in baselines.itertuples()), sep="; ", end="; ")
        print(f"tuned through {deployed_error(through, errors):.2e}, Tuned.mse {through.mse:.2e}", flush=True)
