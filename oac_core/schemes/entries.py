"""From what a user names as a scheme, to its best setting at each SNR, and that setting's error."""

import reprlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..checks import Points, constellation, one_of, points_of
from ..mac.conditions import Conditions
from ..mac.inputs import Rows
from ..mac.scoring import Scoring, joined, warn_of_doubts
from ..modulation import pam, qam
from ..progress import progress_bar
from ..results.designs import Design, Tuned
from ..sampling.problem import Problem
from . import rivals
from .analog import analog
from .digital import Digital, WithNearest, WithPosterior
from .links import Link, LinkSetting, Scheme
from .setting import Setting

Entry: TypeAlias = str | Points | Digital | Scheme
Maker: TypeAlias = Callable[[Conditions, int], Setting]  # of one setting, under some conditions and for some trials

SCHEMES: dict[str, Scheme] = {
    "guess": rivals.guess,
    "analog": analog,
    "sumcomp": rivals.sumcomp,
    "obda": rivals.obda,
    "fsk_majority_vote": rivals.fsk_majority_vote,
    "tbma": rivals.tbma,
    "balanced_numerals": rivals.balanced_numerals,
}
MAJORITY = {"majority_pam": pam, "majority_qam": qam}
NAMES = (*SCHEMES, *MAJORITY)
DECODERS = {"nearest": WithNearest, "mmse": WithPosterior}
SETTING_ROWS = 4000  # a scheme is made from this many draws, and its settings are first tried on as many
FINAL_ROWS, FINALISTS = 40_000, 4  # the best few, if those rows cannot part them, meet again on more
UNPARTED = 3  # standard errors
MAX_SETTING_READINGS = 5_000_000  # with many nodes, fewer rows: analog alone has 181 settings
LEAST_SETTING_ROWS = 20


def setting_makers(conditions: Conditions, entry: Any, decoder: str | None = None) -> list[Maker]:
    """One for each setting of `entry`; none if it cannot compute the function. `decoder` overrides its own."""
    if isinstance(entry, str) and one_of("scheme", entry, NAMES) in SCHEMES:
        entry = SCHEMES[entry]
    if not callable(entry):
        return [_constellation_maker(conditions.problem, _as_digital(conditions.problem, entry), decoder)]
    if decoder is not None:
        raise ValueError(f"decoder={decoder!r} is for constellations, and this scheme has its own: leave it out")
    prior = conditions.prior
    rows = prior.sample(prior.count(_affordable_rows(SETTING_ROWS, conditions))).readings
    made = entry(conditions.problem, rows.copy())
    links = list(made) if isinstance(made, Iterable) else [made]
    if not all(isinstance(link, Link) for link in links):
        raise TypeError(f"a scheme returned {reprlib.repr(made)}: it must return a Link, or a list of them")
    return [partial(LinkSetting, link=link, rows=rows) for link in links]


def _as_digital(problem: Problem, entry: Any) -> Digital:
    if isinstance(entry, str):
        return Digital(MAJORITY[entry](problem.q), problem.K)
    if isinstance(entry, Tuned):
        return Digital(entry, decoder="mmse")
    if isinstance(entry, Design):
        return Digital(entry, entry.problem.p)
    if isinstance(entry, Digital):
        return entry
    constellation(entry, problem.q)  # bare points are for the problem's own levels
    return Digital(entry)


def _constellation_maker(problem: Problem, digital: Digital, decoder: str | None) -> Maker:
    q = problem.q if problem.discrete else len(np.atleast_1d(points_of(digital.points)))
    own = problem.replace(q=q, p=problem.p if digital.p is None else digital.p)
    kind = DECODERS[one_of("decoder", digital.decoder if decoder is None else decoder, DECODERS)]
    return partial(kind, problem=own, points=constellation(digital.points, q))


def _affordable_rows(rows: int, conditions: Conditions) -> int:
    return min(rows, max(MAX_SETTING_READINGS // conditions.problem.K, LEAST_SETTING_ROWS))


def best_settings(conditions: Conditions, makers: list[Maker], snrs: np.ndarray) -> np.ndarray:
    """For each SNR, the index of the setting that does best on the prior. The rows to be scored have no say."""
    if len(makers) == 1:
        return np.zeros(len(snrs), int)
    mse, stderr = _try_settings(conditions, makers, snrs, np.ones((len(makers), len(snrs)), bool), SETTING_ROWS)
    best, columns = mse.argmin(axis=0), np.arange(len(snrs))
    finalists = mse - mse[best, columns] <= UNPARTED * np.hypot(stderr, stderr[best, columns])
    finalists &= mse.argsort(axis=0, kind="stable").argsort(axis=0) < FINALISTS
    finalists &= finalists.sum(axis=0) > 1
    if not finalists.any() or _affordable_rows(FINAL_ROWS, conditions) <= SETTING_ROWS:
        return best
    mse, _ = _try_settings(conditions, makers, snrs, finalists, FINAL_ROWS)
    return np.where(finalists.any(axis=0), mse.argmin(axis=0), best)


def _try_settings(
    conditions: Conditions, makers: list[Maker], snrs: np.ndarray, wanted: np.ndarray, rows: int
) -> tuple[np.ndarray, np.ndarray]:
    """The MSE on `rows` of the prior and its standard error, `(settings, SNRs)`; infinite where not `wanted`."""
    rows = _affordable_rows(rows, conditions)
    sample = Rows(conditions.task, conditions.prior.sample(rows), conditions.seed)
    rehearsal = replace(conditions, inputs=sample, given_prior=conditions.prior)
    scoring = Scoring(rehearsal, rows, purpose="setting")
    mse, stderr = np.full(wanted.shape, np.inf), np.zeros(wanted.shape)
    with progress_bar("choosing a setting", scoring.total * int(wanted.sum()), "trials") as bar:
        for index in np.flatnonzero(wanted.any(axis=1)):
            table = makers[index](rehearsal, rows).errors(scoring, snrs[wanted[index]], bar.update)
            mse[index, wanted[index]], stderr[index, wanted[index]] = table["mse"], table["stderr"]
    return mse, stderr


def entry_errors(scoring: Scoring, makers: list[Maker], snrs: np.ndarray, label: Any = None) -> pd.DataFrame:
    """`snr_db`, the columns of `Scoring.columns`, `channel_uses` and `setting`, at each SNR's best setting."""
    if not makers:
        return pd.DataFrame({"snr_db": snrs, "channel_uses": 0, "setting": "not applicable"})
    subject = "the receiver" if label is None else repr(label)
    best, parts = best_settings(scoring.conditions, makers, snrs), []
    with progress_bar("simulate", scoring.total * len(snrs), "trials") as bar:
        for index in np.unique(best):
            setting, own_snrs = makers[index](scoring.conditions, scoring.trials), snrs[best == index]
            part = {"snr_db": own_snrs} | setting.errors(scoring, own_snrs, bar.update)
            part["channel_uses"] = np.full(len(own_snrs), setting.uplink.encoder.channel_uses)
            part["setting"] = np.fromiter([setting.name] * len(own_snrs), object)
            parts.append(part)
            setting.warn_if_inputs_differ(subject)
    as_given = best.argsort(kind="stable").argsort()  # from the order of the settings back to that of the SNRs
    columns = {name: values[as_given] for name, values in joined(parts).items()}
    warn_of_doubts(snrs, columns.pop("doubt"), "the MSE" if label is None else f"the MSE of {subject}")
    return pd.DataFrame(columns)
