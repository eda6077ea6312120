"""A scheme's best setting at each SNR, and that setting's error."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..mac.conditions import Conditions
from ..mac.inputs import Model, Rows
from ..mac.scoring import Scoring, joined, warn_of_doubts
from ..progress import progress_bar
from .setting import Setting

SETTING_ROWS = 4000  # a scheme is made from this many draws, and its settings are first tried on as many
FINAL_ROWS, FINALISTS = 40_000, 4  # the best few, if those rows cannot part them, meet again on more
UNPARTED = 3  # standard errors
MAX_SETTING_READINGS = 5_000_000  # with many nodes, fewer rows: analog alone has 181 settings
LEAST_SETTING_ROWS = 20
EFFORTS = {SETTING_ROWS: 0.15, FINAL_ROWS: 0.6}  # of the learned receivers in those two rounds
HASTY = 3  # so short a training can multiply the error of a wide setting by this, against that of a narrower one
HELD_OUT_EVERY = 4  # of a table's rows, to judge receivers that learn from the others


@dataclass(frozen=True)
class Maker:
    """Makes one setting, under some conditions and for some trials. It `learns` if its receiver is "mmse"."""

    make: Callable[[Conditions, int], Setting]
    learns: bool = False


def affordable_rows(rows: int, conditions: Conditions) -> int:
    return min(rows, max(MAX_SETTING_READINGS // conditions.problem.K, LEAST_SETTING_ROWS))


def best_settings(conditions: Conditions, makers: list[Maker], snrs: np.ndarray) -> np.ndarray:
    """For each SNR, the index of the setting that does best on the prior. The rows to be scored have no say."""
    if len(makers) == 1:
        return np.zeros(len(snrs), int)
    everywhere = np.ones((len(makers), len(snrs)), bool)
    mse, stderr, uses = _try_settings(conditions, makers, snrs, everywhere, SETTING_ROWS)
    best, columns = mse.argmin(axis=0), np.arange(len(snrs))
    finalists = mse <= mse[best, columns] + UNPARTED * np.hypot(stderr, stderr[best, columns])
    if any(maker.learns for maker in makers):
        finalists |= (uses[:, None] > uses[best]) & (mse < HASTY * mse[best, columns])
    finalists &= mse.argsort(axis=0, kind="stable").argsort(axis=0) < FINALISTS
    finalists &= finalists.sum(axis=0) > 1
    if not finalists.any() or affordable_rows(FINAL_ROWS, conditions) <= SETTING_ROWS:
        return best
    mse, *_ = _try_settings(conditions, makers, snrs, finalists, FINAL_ROWS)
    return np.where(finalists.any(axis=0), mse.argmin(axis=0), best)


def _try_settings(
    conditions: Conditions, makers: list[Maker], snrs: np.ndarray, wanted: np.ndarray, rows: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The MSE on `rows` of the prior and its standard error, `(settings, SNRs)`, and each setting's channel uses.

    The MSE is infinite where it is not `wanted`.
    """
    effort, rows = EFFORTS[rows], affordable_rows(rows, conditions)
    rehearsal = replace(_rehearsal(conditions, rows, any(maker.learns for maker in makers)), effort=effort)
    scoring = Scoring(rehearsal, rows, purpose="setting")
    mse, stderr, uses = np.full(wanted.shape, np.inf), np.zeros(wanted.shape), np.zeros(len(makers))
    with progress_bar("choosing a setting", scoring.total * int(wanted.sum()), "trials") as bar:
        for index in np.flatnonzero(wanted.any(axis=1)):
            setting = makers[index].make(rehearsal, rows)
            table = setting.errors(scoring, snrs[wanted[index]], bar.update)
            uses[index] = setting.uplink.encoder.channel_uses
            mse[index, wanted[index]], stderr[index, wanted[index]] = table["mse"], table["stderr"]
    return mse, stderr, uses


def _rehearsal(conditions: Conditions, rows: int, learns: bool) -> Conditions:
    """Conditions whose inputs are `rows` of the prior. A receiver that `learns` is taught on other rows."""
    taught = asked = conditions.prior
    if learns and isinstance(asked, Model):
        asked = replace(asked, purpose="setting")
    elif learns and isinstance(asked, Rows):
        held = np.arange(len(asked)) % HELD_OUT_EVERY == 0
        taught, asked = asked.part(~held), asked.part(held)
    sample = Rows(conditions.task, asked.sample(rows), conditions.seed)
    return replace(conditions, inputs=sample, given_prior=taught, least_prior_rows=1)


def entry_errors(scoring: Scoring, makers: list[Maker], snrs: np.ndarray, label: Any = None) -> pd.DataFrame:
    """`snr_db`, the columns of `Scoring.columns`, `channel_uses` and `setting`, at each SNR's best setting."""
    if not makers:
        return pd.DataFrame({"snr_db": snrs, "channel_uses": 0, "setting": "not applicable"})
    subject = "the receiver" if label is None else repr(label)
    best, parts = best_settings(scoring.conditions, makers, snrs), []
    with progress_bar("simulate", scoring.total * len(snrs), "trials") as bar:
        for index in np.unique(best):
            setting, own_snrs = makers[index].make(scoring.conditions, scoring.trials), snrs[best == index]
            part = {"snr_db": own_snrs} | setting.errors(scoring, own_snrs, bar.update)
            part["channel_uses"] = np.full(len(own_snrs), setting.uplink.encoder.channel_uses)
            part["setting"] = np.fromiter([setting.name] * len(own_snrs), object)
            parts.append(part)
            setting.warn_if_inputs_differ(subject)
    as_given = best.argsort(kind="stable").argsort()  # from the order of the settings back to that of the SNRs
    columns = {name: values[as_given] for name, values in joined(parts).items()}
    warn_of_doubts(snrs, columns.pop("doubt"), "the MSE" if label is None else f"the MSE of {subject}")
    return pd.DataFrame(columns)
