"""`compare`: any schemes on the same readings, at the same energy per node, and each at its best setting."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .channels.custom import ChannelFunction
from .channels.fading import AnyFading
from .channels.impairments import AnyImpairments
from .checks import whole_number
from .mac.inputs import Inputs
from .mac.task import Pre
from .progress import progress_bar
from .sampling.functions import Function
from .sampling.problem import Problem
from .scenario.arguments import checked_metrics, checked_trials, make_scenario
from .scenario.documentation import with_shared_parameters
from .scenario.scenario import Scenario
from .schemes.catalogue import NAMES, NEED_MMSE, Entry, settings_of
from .schemes.evaluation import evaluate, optional_columns, warn_of_caveats
from .schemes.selection import select_settings
from .schemes.stored import tuned_node_names
from .schemes.transceiver import Transceiver


@with_shared_parameters
def compare(
    problem: Problem,
    snr_db: ArrayLike,
    schemes: Mapping[Any, Entry] | Iterable[Entry] | Entry | None = None,
    *,
    inputs: Inputs = "independent",
    prior: Inputs | None = None,
    trials: int = 100_000,
    seed: int = 0,
    noise: str = "gaussian",
    fading: AnyFading = None,
    pre: Pre = None,
    post: Function | None = None,
    metrics: Iterable[str] = (),
    power: str = "mean",
    decoder: str | None = None,
    channel_uses: int | None = None,
    impairments: AnyImpairments = None,
    channel: ChannelFunction | None = None,
) -> pd.DataFrame:
    """Estimate the MSE of several schemes on the same readings, at the same energy per node.

    At each SNR, a scheme gets the setting (its levels, base, exponent or clipping) that does best on `prior`. For a
    fair comparison of the MSE, also pass ``decoder="mmse"`` and `channel_uses`, which give all schemes the same
    receiver and the same bandwidth. That receiver averages class labels, so it can raise the "error_rate" of a vote.

    Parameters
    ----------
    problem : Problem
        The function, the K nodes, and the q levels and sampling order p of the digital schemes.
    snr_db : float or array_like of shape (n,)
        One node's energy over the noise variance σ², in dB. Infinity means no noise.
    schemes : list or dict, optional
        The schemes, or a dict from labels to schemes. The default is all the named ones, of which "moments" and
        "cosines" are included only under ``decoder="mmse"``. A scheme is one of the following.

        - "guess" ignores the channel, and outputs the function's mean.
        - "majority_pam" and "majority_qam" are the paper's majority sampling, p = K.
        - "analog" (Goldenbaum and co-authors, 2013) computes the named functions except the median, and any function
          under ``decoder="mmse"``.
        - "sumcomp" (Razavikia, da Silva Júnior and Fischione, arXiv:2310.20504) and "balanced_numerals" (Şahin and
          Yang, arXiv:2209.11004; Şahin, arXiv:2210.07012) compute the sum and the mean. Without a phase reference,
          balanced numerals estimate their counts from the energy, as published. Where the phase is in doubt, they try
          both ways.
        - "obda" (Zhu and co-authors, 2020) and "fsk_majority_vote" (Şahin and co-authors, 2021) compute one bit.
        - "tbma" (Mergen and Tong, 2006) spends a channel use on each level. Under ``decoder="mmse"`` it may also place
          its levels unevenly, one on each real axis.
        - "moments" sends the polynomial of degree j on axis j, where the polynomials are orthonormal under the
          readings. "cosines" sends cos(jπu)/√j on axis j, where u stretches the readings where they matter to the
          function. Both always have the learned receiver. Under `impairments` or `channel`, "cosines" also tries real
          cosines, and "tbma" tries overlapping triangles, which need no phase reference. Under `impairments`, these
          shapes put their strongest channel uses in the centre of the band, where a timing error matters least.
        - If nodes are absent, "cosines", "moments", "analog" and the placed levels of "tbma" also try a pilot, which
          counts the nodes, and a silent end level. Analog then has the learned receiver for those settings. The other
          receivers run as they would be deployed, and assume K nodes.
        - Points are a constellation with the problem's q and p. A `Design` has its own levels and p, a `Tuned` has
          its own levels and the learned receiver, and a `Digital` states all three.
        - Your own function ``scheme(problem, rows)`` gets rows of the prior, of shape (n, K) with NaN for absent
          nodes, and returns a `Link`, or a list of them to choose from. Those may also be given directly.
    {inputs}
    {prior}
    {trials}
    {seed}
    {noise}
    {fading}
    {pre}
    {metrics}
    {power}
    decoder : {"nearest", "mmse", "stored"}, optional
        "mmse" gives every scheme the posterior-mean receiver, and "nearest" gives every constellation the paper's.
        "stored" runs every `Tuned` as it was saved. By default each scheme has its own receiver, and a `Digital` with
        ``decoder="stored"`` always keeps it.
    channel_uses : int, optional
        The largest number of complex channel uses that a scheme may spend. By default there is no limit.
    {impairments}
    {channel}

    Returns
    -------
    pandas.DataFrame
        A row for each scheme and SNR, with the columns `scheme`, `snr_db`, `mse`, `stderr`, `channel_uses` and
        `setting`, then those that `simulate` adds. A scheme that cannot compute the function, or not on so few channel
        uses, has NaN as its error and the setting "not applicable".

    Examples
    --------
    >>> import oac_core as oac
    >>> table = oac.compare(oac.Problem("sum", q=16, K=10), 10, ["guess", "analog"])
    >>> table[["scheme", "mse", "channel_uses"]].round(1)
       scheme  mse  channel_uses
    0   guess  0.8             0
    1  analog  0.0             1
    """
    if schemes is None:
        schemes = [name for name in NAMES if decoder == "mmse" or name not in NEED_MMSE]
    schemes = _labelled(schemes)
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
        tuned_names=tuned_node_names(schemes.values(), pre),
    )
    trials = checked_trials(scenario, trials)
    metrics = checked_metrics(problem, metrics)
    if channel_uses is not None:
        channel_uses = whole_number("channel_uses", channel_uses)
    # All schemes are checked before any is run.
    entries = {label: settings_of(scenario, entry, decoder, channel_uses) for label, entry in schemes.items()}
    scenario.check_span([setting.encoder for settings in entries.values() for setting in settings])
    rows = []
    with progress_bar("compare", len(entries), "schemes") as bar:
        for label, settings in entries.items():
            bar.set_postfix_str(str(label), refresh=False)
            results = _best_results(scenario, settings, trials, metrics, repr(label))
            rows += [result | {"scheme": label} for result in results]
            bar.update()
    columns = ["scheme", "snr_db", "mse", "stderr", "channel_uses", "setting"]
    return pd.DataFrame(rows, columns=columns + optional_columns(scenario, metrics))


def _labelled(schemes: Any) -> Mapping[Any, Entry]:
    if not isinstance(schemes, Mapping):
        is_several = isinstance(schemes, Iterable) and not isinstance(schemes, str | np.ndarray)
        entries = list(schemes) if is_several else [schemes]
        labels = [_default_label(entry) for entry in entries]
        if len(set(labels)) < len(labels):
            raise ValueError(f"schemes has the labels {labels}, and some repeat: pass a dict with your own")
        schemes = dict(zip(labels, entries, strict=True))
    if not schemes:
        raise ValueError("schemes is empty: name at least one, or leave it out for all")
    return schemes


def _default_label(entry: Entry) -> str:
    if isinstance(entry, str):
        return entry
    return getattr(entry, "__name__", type(entry).__name__.lower())


def _best_results(
    scenario: Scenario, settings: list[Transceiver], trials: int, metrics: list[str], label: str
) -> list[dict[str, Any]]:
    """Return one scheme's rows of the result table, with the best of its `settings` at each SNR."""
    if not settings:
        return [{"snr_db": snr_db, "channel_uses": 0, "setting": "not applicable"} for snr_db in scenario.snrs_db]
    best = select_settings(scenario, settings, label)
    by_snr: dict[int, dict[str, Any]] = {}
    for index in np.unique(best):
        which = np.flatnonzero(best == index)
        results = evaluate(scenario, settings[index], which, trials, metrics, label)
        by_snr.update(zip(which, results, strict=True))
    results = [by_snr[index] for index in range(len(best))]
    warn_of_caveats(results, f"the MSE of {label}")
    return results
