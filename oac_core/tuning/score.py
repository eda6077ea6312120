"""The error that a `Tuned` reports, through the same link as `simulate`, and how far it can be trusted."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..mac.conditions import Conditions
from ..mac.encoding import Codebook
from ..mac.inputs import Rows, Source
from ..mac.scoring import Scoring
from ..progress import progress_bar
from ..schemes.digital import WithPosterior
from .rows import copy_groups

MOST_TRIALS, LEAST_TRIALS, SCORED_READINGS = 200_000, 10_000, 50_000_000
LEAST_SAMPLE_SHARE = 0.15  # a small effort teaches the receiver on fewer draws, but not on so few that its MSE suffers
EXTREME_TRIALS = 1000
MISSED_EVENTS = 1.5  # n rows can miss an event that has a chance of 3/n, and two standard errors should cover that


class Score(NamedTuple):
    points: np.ndarray  # as they are sent
    mse: float
    stderr: float
    doubt: str


def score(
    conditions: Conditions, learned: Source, scored: Source, points: np.ndarray, snr_db: float, effort: float
) -> Score:
    """`points` `(q,)` on the `scored` rows, with a receiver from the `learned` ones. All inputs set the energy."""
    trials = int(np.clip(SCORED_READINGS // conditions.problem.K, LEAST_TRIALS, MOST_TRIALS))
    setting = _setting(conditions, learned, points, trials)
    setting.most_samples = int(np.clip(effort, LEAST_SAMPLE_SHARE, 1) * setting.most_samples)
    errors = _errors(setting, scored, snr_db, trials)
    if conditions.given_prior is not None:
        setting.warn_if_inputs_differ("the tuning")
    return Score(setting.points[:, 0], float(errors["mse"]), float(errors["stderr"]), str(errors["doubt"]))


def full_stderr(conditions: Conditions, scored: Source, result: Score, snr_db: float) -> float:
    """How far fresh rows may lie from `result.mse`: by the scored rows' spread, and by what a table cannot show."""
    unseen_tail = _unseen_tail(conditions, scored, result.points, snr_db)
    energy = result.mse * _energy_doubt(conditions, result.points)
    return math.hypot(result.stderr, unseen_tail, energy) * math.sqrt(_copies_per_row(scored))


def _copies_per_row(scored: Source) -> float:
    """n rows that come in c copies each say only as much as n/c rows."""
    if not isinstance(scored, Rows):
        return 1.0
    groups = copy_groups(scored)
    return float(np.bincount(groups)[groups].mean())


def _energy_doubt(conditions: Conditions, points: np.ndarray) -> float:
    """The relative standard error of the mean energy on a table. The noise, and at most the MSE, scales with that."""
    if not isinstance(conditions.inputs, Rows):
        return 0.0
    energies = Codebook(conditions.problem, points[:, None]).energies(conditions.inputs.whole.readings).mean(axis=1)
    return float(energies.std() / math.sqrt(len(energies)))  # their mean is 1


def _unseen_tail(conditions: Conditions, scored: Source, points: np.ndarray, snr_db: float) -> float:
    """What rows beyond all those of a table may add to the MSE. The spread of the scored rows cannot show that.

    The table's most extreme rows stand in for them, sent to a receiver that learned from the others.
    """
    rows = conditions.prior
    if not (isinstance(rows, Rows) and isinstance(scored, Rows)):
        return 0.0
    order, count = np.argsort(rows.whole.targets), round(math.sqrt(len(rows)) / 2)
    setting = _setting(conditions, rows.part(np.sort(order[count:-count])), points, EXTREME_TRIALS)
    ends = (_errors(setting, rows.part(end), snr_db, EXTREME_TRIALS)["mse"] for end in (order[:count], order[-count:]))
    return MISSED_EVENTS * float(max(ends)) / len(scored)


def _setting(conditions: Conditions, learned: Source, points: np.ndarray, trials: int) -> WithPosterior:
    taught = replace(conditions, given_prior=learned, least_prior_rows=1)
    return WithPosterior(taught, trials, problem=conditions.problem.replace(p=1), points=points[:, None])


def _errors(setting: WithPosterior, rows: Source, snr_db: float, trials: int) -> dict[str, Any]:
    scoring = Scoring(replace(setting.conditions, inputs=rows), trials, purpose="scoring")
    with progress_bar("scoring", scoring.total, "trials") as bar:
        return {name: values[0] for name, values in setting.errors(scoring, np.array([snr_db]), bar.update).items()}
