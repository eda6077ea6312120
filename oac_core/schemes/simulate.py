"""The error of one constellation, against the SNR."""

from collections.abc import Iterable

import pandas as pd
from numpy.typing import ArrayLike

from ..checks import Points, constellation
from ..mac.conditions import Conditions
from ..mac.fading import AnyFading
from ..mac.inputs import Inputs
from ..mac.scoring import Scoring
from ..mac.task import Pre
from ..results.designs import Tuned
from ..sampling.functions import Function
from ..sampling.problem import Problem
from .choice import entry_errors
from .digital import Digital
from .entries import setting_makers


def simulate(
    problem: Problem,
    points: Points,
    snr_db: ArrayLike,
    *,
    inputs: Inputs = "independent",
    decoder: str | None = None,
    prior: Inputs | None = None,
    trials: int = 100_000,
    seed: int = 0,
    noise: str = "gaussian",
    fading: AnyFading = None,
    pre: Pre = None,
    post: Function | None = None,
    metrics: Iterable[str] = (),
    power: str = "mean",
) -> pd.DataFrame:
    """The MSE against the function of the unquantised readings: a table of `snr_db`, `mse` and `stderr`.

    `points`, `(q,)` or `(q, channel_uses)`, or those of a `Design` or a `Tuned`, are scaled to an energy of 1 per
    node. The SNR is that energy over σ². Noise has σ²/2 on each axis; `snr_db=inf` means none.

    - `inputs`: "independent", "consensus", a `Correlated`, your own `draw(rng, rows)` that gives `(rows, K)`, or
      an array `(rows, K)`. Every row of an array is sent equally often, until there are `trials` or more.
    - `decoder`: "nearest" is the paper's receiver on Ω_p, and the default. "mmse", the default for a `Tuned`, is
      the posterior mean under `prior`, which defaults to the model of `inputs`.
    - `power`: which energy is 1. It is the "mean" under `inputs`, or the "peak": the most that any reading sends.
    - `noise`: "gaussian", "laplace" or "cauchy". Cauchy noise has no variance, so its median |z| is set to that
      of Gaussian noise at the same SNR.
    - `fading`: a `Fading`, with power control and antennas; or "rayleigh" or a `Rayleigh`, whose silent nodes set a
      floor under the error. It adds the column `silent_share`.
    - `pre`: a function of rows `(..., K)`, or one function for each node, applied before the quantiser.
      `post` is applied to the function's value. The target is then post(g(pre(readings))).
    - `metrics`: further columns, of "nmse", "bias", "error_rate" and "peak_energy".

    It warns when a few trials carry most of the error, and when rows lie outside what the receiver learned from.

    >>> curve = simulate(Problem("sum", q=2, K=3, levels=[0, 1]), [-1, 1], snr_db=float("inf"))
    >>> curve.mse.tolist()
    [0.0]
    """
    conditions = Conditions.checked(
        problem, inputs=inputs, prior=prior, noise=noise, fading=fading, pre=pre, post=post, seed=seed, power=power
    )
    snrs, scoring = conditions.checked_snrs(snr_db), Scoring.checked(conditions, trials, metrics)
    if decoder is None:
        decoder = "mmse" if isinstance(points, Tuned) else "nearest"
    constellation(points, problem.q)  # they must be for the problem's own levels
    makers = setting_makers(conditions, Digital(points), decoder)
    if decoder == "nearest" and prior is not None:
        raise ValueError("prior is given, but decoder='nearest' learns nothing: use decoder='mmse', or drop prior")
    return entry_errors(scoring, makers, snrs).drop(columns=["channel_uses", "setting"])
