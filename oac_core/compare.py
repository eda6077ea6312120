"""`compare`: any schemes on the same readings, at the same energy per node, and each at its best setting."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .channels.fading import AnyFading
from .channels.impairments import AnyImpairments, ChannelFunction
from .checks import Points, constellation, one_of, points_of, whole_number
from .extensions.baselines import digital, shapes
from .extensions.baselines.analog import analog
from .extensions.baselines.link import Link, Scheme, link_encoder, link_receivers, links_of, mmse_link_receivers
from .extensions.mmse.learned import MAX_MMSE_USES
from .extensions.tuning.tuned import Tuned
from .mac.inputs import Inputs, split_batches
from .mac.link import run_link
from .mac.power import scale_to_unit_energy
from .mac.task import Pre
from .modulation import pam, qam
from .progress import progress_bar
from .sampling.functions import Function
from .sampling.problem import Problem
from .scenario.arguments import checked_metrics, checked_trials, make_scenario
from .scenario.documentation import with_shared_parameters
from .scenario.scenario import Scenario
from .scenario.splits import hold_out, is_significant
from .sdp.result import Design
from .simulate import (
    DECODERS,
    Transceiver,
    constellation_transceiver,
    evaluate,
    warn_of_caveats,
)

SCHEMES: dict[str, Scheme] = {
    "guess": digital.guess,
    "analog": analog,
    "sumcomp": digital.sumcomp,
    "obda": digital.obda,
    "fsk_majority_vote": digital.fsk_majority_vote,
    "tbma": digital.tbma,
    "balanced_numerals": digital.balanced_numerals,
}
MAJORITY = {"majority_pam": pam, "majority_qam": qam}
# These are further encoders that a scheme can use once it has the learned receiver.
SHAPES = {"analog": shapes.curves, "tbma": shapes.placed_levels, "moments": shapes.moments, "cosines": shapes.cosines}
NEED_MMSE = tuple(name for name in SHAPES if name not in SCHEMES)
NAMES = (*SCHEMES, *MAJORITY, *NEED_MMSE)

# A setting is selected in two rounds, each with so many validation rows and this effort in training receivers.
FIRST_ROUND, FINAL_ROUND = (4000, 0.15), (40_000, 0.6)


@dataclass(frozen=True, eq=False)
class Digital:
    """A constellation as a scheme for `compare` or `Aggregator`, with its own q, sampling order and receiver.

    Parameters
    ----------
    points : array_like of shape (q,) or (q, channel_uses), Design or Tuned
        The complex constellation. Its length sets q, which need not be that of the problem.
    p : int, optional
        The sampling order of the nearest-point receiver. The default is the problem's.
    decoder : {"nearest", "mmse", "stored"}
        The receiver, as in `simulate`.

    Examples
    --------
    >>> import oac_core as oac
    >>> schemes = {"majority": oac.Digital(oac.pam(64), p=10), "full": oac.Digital(oac.pam(4), p=1)}
    >>> oac.compare(oac.Problem("mean", q=4, K=10), 20, schemes, trials=1000).setting.tolist()
    ['q=64, p=10, nearest', 'q=4, p=1, nearest']
    """

    points: Points
    p: int | None = None
    decoder: str = "nearest"


Entry: TypeAlias = str | Points | Digital | Scheme | Link | list[Link]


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
    fair comparison, also pass ``decoder="mmse"`` and `channel_uses`, which give all schemes the same receiver and the
    same bandwidth.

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
          balanced numerals estimate their counts from the energy, as published.
        - "obda" (Zhu and co-authors, 2020) and "fsk_majority_vote" (Şahin and co-authors, 2021) compute one bit.
        - "tbma" (Mergen and Tong, 2006) spends a channel use on each level. Under ``decoder="mmse"`` it may also place
          its levels unevenly, one on each real axis.
        - "moments" sends the polynomial of degree j on axis j, where the polynomials are orthonormal under the
          readings. "cosines" sends cos(jπu)/√j on axis j, where u stretches the readings where the function's values
          lie. Both always have the learned receiver. Under `impairments` or `channel`, "cosines" also tries real
          cosines, and "tbma" tries overlapping triangles, which need no phase reference. Under `impairments`, these
          shapes put their strongest channel uses in the centre of the band, where a timing error matters least.
        - Points are a constellation with the problem's q and p. A `Design` has its own q and p, a `Tuned` has its own
          q and the learned receiver, and a `Digital` states all three.
        - Your own function ``scheme(problem, rows)`` gets rows of the prior, of shape (n, K), and returns a `Link`, or
          a list of them to choose from. A `Link` or such a list may also be given directly.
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
    )
    trials = checked_trials(scenario, trials)
    metrics = checked_metrics(problem, metrics)
    budget = None if channel_uses is None else whole_number("channel_uses", channel_uses)
    if schemes is None:
        schemes = [name for name in NAMES if decoder == "mmse" or name not in NEED_MMSE]
    # All schemes are checked before any is run.
    entries = {label: settings_of(scenario, entry, decoder, budget) for label, entry in _labelled(schemes).items()}
    scenario.check_span([setting.encoder for settings in entries.values() for setting in settings])
    rows = []
    with progress_bar("compare", len(entries), "schemes") as bar:
        for label, settings in entries.items():
            bar.set_postfix_str(str(label), refresh=False)
            rows += [row | {"scheme": label} for row in _best_results(scenario, settings, trials, metrics, repr(label))]
            bar.update()
    columns = ["scheme", "snr_db", "mse", "stderr", "channel_uses", "setting", *(["silent_share"] if fading else [])]
    return pd.DataFrame(rows, columns=columns + metrics)


def _labelled(schemes: Any) -> Mapping[Any, Entry]:
    if not isinstance(schemes, Mapping):
        is_several = isinstance(schemes, Iterable) and not isinstance(schemes, str | np.ndarray)
        entries = list(schemes) if is_several else [schemes]
        labels = [e if isinstance(e, str) else getattr(e, "__name__", type(e).__name__.lower()) for e in entries]
        if len(set(labels)) < len(labels):
            raise ValueError(f"schemes has the labels {labels}, and some repeat: pass a dict with your own")
        schemes = dict(zip(labels, entries, strict=True))
    if not schemes:
        raise ValueError("schemes is empty: name at least one, or leave it out for all")
    return schemes


def _best_results(
    scenario: Scenario, settings: list[Transceiver], trials: int, metrics: list[str], label: str
) -> list[dict[str, Any]]:
    """Return one scheme's rows of the result table, with the best of its `settings` at each SNR."""
    if not settings:
        return [{"snr_db": snr_db, "channel_uses": 0, "setting": "not applicable"} for snr_db in scenario.snrs_db]
    best = select_settings(scenario, settings)
    by_snr: dict[int, dict[str, Any]] = {}
    for index in np.unique(best):
        which = np.flatnonzero(best == index)
        by_snr.update(zip(which, evaluate(scenario, settings[index], which, trials, metrics, label), strict=True))
    results = [by_snr[index] for index in range(len(best))]
    warn_of_caveats(results, f"the MSE of {label}")
    return results


def is_constellation(entry: Any) -> bool:
    if isinstance(entry, str):
        return one_of("scheme", entry, NAMES) in MAJORITY
    return not (callable(entry) or _is_links(entry))


def _is_links(entry: Any) -> bool:
    """Return whether `entry` is a finished `Link`, or a list of them, rather than a function that makes them."""
    return isinstance(entry, Link) or (isinstance(entry, list | tuple) and any(isinstance(e, Link) for e in entry))


def settings_of(scenario: Scenario, entry: Any, decoder: str | None, budget: int | None = None) -> list[Transceiver]:
    """Return a transceiver for each setting of the scheme `entry` that uses at most `budget` channel uses.

    `decoder` replaces a constellation's own receiver, and "mmse" replaces that of any scheme.
    """
    if decoder is not None:
        one_of("decoder", decoder, DECODERS)
    if is_constellation(entry):
        settings = [_constellation_setting(scenario, entry, decoder)]
    else:
        settings = _link_settings(scenario, entry, decoder == "mmse" or entry in NEED_MMSE, budget)
    return [setting for setting in settings if budget is None or setting.encoder.channel_uses <= budget]


def _constellation_setting(scenario: Scenario, entry: Any, decoder: str | None) -> Transceiver:
    problem = scenario.task.problem
    if isinstance(entry, str):
        entry = Digital(MAJORITY[entry](problem.q), problem.K)
    elif isinstance(entry, Tuned):
        entry = Digital(entry, decoder="mmse")
    elif isinstance(entry, Design):
        entry = Digital(entry, entry.problem.p)
    elif not isinstance(entry, Digital):
        constellation(entry, problem.q)  # Bare points must be for the problem's own levels.
        entry = Digital(entry)
    q = problem.q if problem.discrete else len(np.atleast_1d(points_of(entry.points)))
    quantiser = problem.replace(q=q, p=problem.p if entry.p is None else entry.p)
    if decoder is None or entry.decoder == "stored" or (decoder == "stored" and not isinstance(entry.points, Tuned)):
        decoder = entry.decoder
    return constellation_transceiver(scenario, quantiser, entry.points, decoder)


def _link_settings(scenario: Scenario, entry: Any, use_mmse: bool, budget: int | None) -> list[Transceiver]:
    problem, power = scenario.task.problem, scenario.channel.power
    prior = scenario.inputs if _is_links(entry) else scenario.prior  # A finished link learns nothing from the rows.
    rows = prior.sample(prior.count(_affordable_rows(FIRST_ROUND[0], problem))).data.readings
    name = entry if isinstance(entry, str) else ""
    schemes = SCHEMES | {"analog": partial(analog, power=power), "tbma": partial(digital.tbma, budget=budget)}
    if name == "balanced_numerals":
        schemes[name] = partial(digital.balanced_numerals, coherent=scenario.channel.is_coherent())
    links = [] if name in NEED_MMSE else links_of(schemes.get(name, entry), problem, rows)

    # Links that differ only in their receivers are a single setting for the learned receiver.
    groups: dict[Any, list[Link]] = {}
    for index, link in enumerate(links):
        groups.setdefault((id(link.encode), link.inverts_channel) if use_mmse else index, []).append(link)
    settings = []
    for group in groups.values():
        encoder = link_encoder(group[0], rows)
        if use_mmse and 0 < encoder.channel_uses <= MAX_MMSE_USES:
            setting = group[0].setting if len(group) == 1 else group[0].setting.partition(",")[0]
            make_receivers = partial(mmse_link_receivers, group, rows)
            settings.append(Transceiver(f"{setting}, mmse" if setting else "mmse", encoder, make_receivers, True))
        else:
            settings += [Transceiver(link.setting, encoder, partial(link_receivers, link, rows)) for link in group]
    if use_mmse and name in SHAPES:
        levels = shapes.LevelStatistics(scenario, rows, budget)
        for codebook, setting in SHAPES[name](levels):
            if scenario.channel.impairments:
                codebook.points = shapes.strongest_in_the_centre(codebook.points, levels.constraint.probabilities)
            settings.append(Transceiver(f"{setting}, mmse", codebook, partial(mmse_link_receivers, [], rows), True))
    return settings


def select_settings(
    scenario: Scenario,
    settings: list[Transceiver],
    *,
    finalists: int = 4,
    eliminated_at: int = 3,
    undertraining: int = 3,
) -> np.ndarray:
    """Return, for each SNR, the index of the setting with the least validation error on the prior.

    All settings are tried on a few rows. The best few, if that does not separate them, are tried again on more.

    A setting that is worse than the best by `eliminated_at` standard errors drops out, and at most so many `finalists`
    remain. The first round's short training can inflate the error on more channel uses by the factor `undertraining`,
    so such settings stay in.
    """
    snrs = np.arange(len(scenario.sigmas))
    if len(settings) == 1:
        return np.zeros_like(snrs)
    errors = _validation_errors(scenario, settings, np.ones((len(settings), len(snrs)), bool), *FIRST_ROUND)
    mse = errors.mean(axis=2)
    best = mse.argmin(axis=0)

    is_finalist = ~is_significant(errors - errors[best, snrs], eliminated_at)
    if any(setting.is_mmse for setting in settings):
        uses = np.array([setting.encoder.channel_uses for setting in settings])
        is_finalist |= (uses[:, None] > uses[best]) & (mse < undertraining * mse[best, snrs])
    is_finalist &= mse.argsort(axis=0, kind="stable").argsort(axis=0) < finalists
    is_finalist &= is_finalist.sum(axis=0) > 1
    if not is_finalist.any() or _affordable_rows(FINAL_ROUND[0], scenario.task.problem) <= FIRST_ROUND[0]:
        return best
    mse = _validation_errors(scenario, settings, is_finalist, *FINAL_ROUND).mean(axis=2)
    return np.where(is_finalist.any(axis=0), mse.argmin(axis=0), best)


def _validation_errors(
    scenario: Scenario,
    settings: list[Transceiver],
    is_wanted: np.ndarray,
    trials: int,
    effort: float,
    *,
    error_blocks: int = 100,
) -> np.ndarray:
    """Return the MSE on each block of validation rows, `(settings, SNRs, blocks)`, or infinity where it is not wanted.

    The rows come from the prior. Receivers that need training are trained on other rows of it.

    Keeping only the means of `error_blocks` bounds the memory.
    """
    trials = _affordable_rows(trials, scenario.task.problem)
    training = validation = scenario.prior
    if any(setting.is_mmse for setting in settings):
        training, validation = hold_out(scenario.prior, "setting")
    dataset = validation.sample(trials)
    scenario = replace(scenario.trained_on(training, effort), inputs=dataset)
    repeated = dataset[np.arange(len(dataset)).repeat(-(-trials // len(dataset)))]  # Each copy gets its own noise.
    blocks = np.arange(len(repeated)) * min(error_blocks, len(dataset)) // len(repeated)
    unit = np.abs(dataset.data.targets).max() or 1  # In this unit, a long product's squared errors do not underflow.

    errors = np.full((*is_wanted.shape, blocks[-1] + 1), np.inf)
    with progress_bar("choosing a setting", int(is_wanted.sum()), "settings") as bar:
        for setting, own_errors, which in zip(settings, errors, map(np.flatnonzero, is_wanted), strict=True):
            if not len(which):
                continue
            encoder = scale_to_unit_energy(setting.encoder, scenario.channel.power, dataset)
            receivers = setting.make_receivers(scenario, encoder, scenario.sigmas[which], len(repeated))
            for snr, receiver in zip(which, receivers, strict=True):
                channel = scenario.channel.start("setting", receiver.sigma, encoder.inverts_channel)
                batches = split_batches([repeated.data], channel.batch_rows(encoder, repeated.columns))
                estimates = [next(run_link(batch.readings, encoder, channel, [receiver])) for batch in batches]
                squared_errors = ((np.concatenate(estimates) - repeated.data.targets) / unit) ** 2
                own_errors[snr] = np.bincount(blocks, squared_errors) / np.bincount(blocks)
                bar.update()
    return errors


def _affordable_rows(
    rows: int, problem: Problem, *, max_selection_readings: int = 5_000_000, min_selection_rows: int = 20
) -> int:
    """Return `rows`, or fewer if there are many nodes.

    Analog alone has 181 settings, so each gets at most `max_selection_readings`, but at least `min_selection_rows`.
    """
    return min(rows, max(max_selection_readings // problem.K, min_selection_rows))
