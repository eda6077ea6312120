"""`simulate`: the error of one constellation against the SNR."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .channels.custom import ChannelFunction
from .channels.fading import AnyFading
from .channels.impairments import AnyImpairments
from .checks import Designed, Points, warn
from .extensions.tuning.tuned import Tuned
from .mac.inputs import Inputs
from .mac.task import Pre
from .sampling.functions import Function
from .sampling.problem import Problem
from .scenario.arguments import checked_metrics, checked_trials, make_scenario
from .scenario.documentation import with_shared_parameters
from .schemes.constellations import constellation_transceiver
from .schemes.evaluation import evaluate, optional_columns, warn_of_caveats
from .schemes.stored import tuned_node_names


@with_shared_parameters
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
    impairments: AnyImpairments = None,
    channel: ChannelFunction | None = None,
) -> pd.DataFrame:
    """Estimate a constellation's mean squared error (MSE) at each SNR, by Monte Carlo simulation.

    Node k quantises its reading s_k and sends that level's point x(s_k). The receiver estimates the function g from
    the noisy sum, and is scored against g of the unquantised readings::

        y = Σ_k x(s_k) + z,    MSE = E[(decode(y) − g(s_1, …, s_K))²]

    All SNRs share the same readings and noise samples, so curves are smooth and their errors are correlated.

    Parameters
    ----------
    problem : Problem
        The function, the q levels, the K nodes and the sampling order p.
    points : array_like of shape (q,) or (q, channel_uses), Design or Tuned
        The complex constellation, in level order. It is rescaled to an energy of 1 per node, so any scale will do.
    snr_db : float or array_like of shape (n,)
        One node's energy over the noise variance σ², in dB. Infinity means no noise.
    {inputs}
    decoder : {"nearest", "mmse", "stored"}, optional
        "nearest" is the paper's receiver, which outputs the value of the nearest noise-free sum of Ω_p. "mmse" outputs
        the posterior mean under `prior`, which has the least MSE, but averages class labels, and so can have a higher
        "error_rate" than "nearest". "stored" runs a `Tuned` as it was saved, with its own levels, scale and receiver,
        and learns nothing: that is the design as deployed, also at another SNR, K or channel. The default is "mmse" for
        a `Tuned`, and "nearest" otherwise.
    {prior}
    {trials}
    {seed}
    {noise}
    {fading}
    {pre}
    {metrics}
    {power}
    {impairments}
    {channel}

    Returns
    -------
    pandas.DataFrame
        A row for each SNR, with the columns `snr_db`, `mse` and its standard error `stderr`, then any `metrics`. Under
        fading, `silent_share` is the fraction of nodes that did not reach the receiver.

    Warns
    -----
    UserWarning
        If a few trials carry most of the error, or if rows lie outside what the receiver learned from.

    Examples
    --------
    >>> import oac_core as oac
    >>> bits = oac.Problem("sum", q=2, K=3, levels=[0, 1])
    >>> oac.simulate(bits, [-1, 1], snr_db=[0, 30]).round(2)
       snr_db   mse  stderr
    0     0.0  0.14     0.0
    1    30.0  0.00     0.0
    """
    scenario = make_scenario(
        problem,
        snr_db,
        inputs=inputs,
        prior=prior,
        seed=seed,
        noise=noise,
        fading=fading,
        pre=pre,
        post=post,
        power=power,
        impairments=impairments,
        channel=channel,
        tuned_names=tuned_node_names([points], pre),
    )
    trials = checked_trials(scenario, trials)
    metrics = checked_metrics(problem, metrics)
    if decoder is None:
        decoder = "mmse" if isinstance(points, Tuned) else "nearest"
    transceiver = constellation_transceiver(scenario, problem, points, decoder)
    if decoder != "stored" and isinstance(points, Designed):
        _warn_of_other_levels(problem, points.problem)
    if decoder != "mmse" and prior is not None:
        raise ValueError(f"prior is given, but decoder={decoder!r} learns nothing: use decoder='mmse', or drop prior")
    scenario.check_span([transceiver.encoder])
    results = evaluate(scenario, transceiver, np.arange(len(scenario.sigmas)), trials, metrics)
    warn_of_caveats(results, "the MSE")
    return pd.DataFrame(results, columns=["snr_db", "mse", "stderr", *optional_columns(scenario, metrics)])


def _warn_of_other_levels(problem: Problem, designed_for: Problem) -> None:
    if designed_for._has_placed_levels and not np.array_equal(problem.levels, designed_for.levels):
        warn(
            "the design was made for placed levels, but its points are sent for others: pass design.problem as problem"
        )
