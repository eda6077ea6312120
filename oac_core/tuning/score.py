"""The error that a `Tuned` reports, through the same link as `simulate`, and how far it can be trusted."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..mac.conditions import Conditions
from ..mac.encoding import Codebook
from ..mac.inputs import Rows, Source
from ..mac.link import Receiver
from ..mac.scoring import Scoring
from ..progress import progress_bar
from ..receivers.exact import ExactTable
from ..receivers.stored import StoredReceiver
from ..sampling.functions import Function
from ..schemes.digital import WithPosterior
from .rows import copy_groups

MOST_TRIALS, LEAST_TRIALS, SCORED_READINGS = 200_000, 10_000, 50_000_000
LEAST_EFFORT = 0.15  # a small effort teaches the receiver less, but not so little that its MSE suffers
MAX_STORED_NUMBERS = 3_000_000  # in an exact table: its file is then about 60 MB
EXTREME_TRIALS = 1000
MISSED_EVENTS = 1.5  # n rows can miss an event that has a chance of 3/n, and two standard errors should cover that


class Score(NamedTuple):
    points: np.ndarray  # as they are sent
    receiver: StoredReceiver
    mse: float
    stderr: float
    doubt: str


class WithStored(WithPosterior):
    """With a posterior mean that a file can hold."""

    def _exact_table(self) -> ExactTable | None:
        exact = super()._exact_table()
        return exact if exact and exact.table.sums.size <= MAX_STORED_NUMBERS else None

    def _fallbacks(self) -> list[Callable[[], Function | None]]:
        return []

    def receivers(self, sigmas: np.ndarray, rows: int) -> Iterator[Receiver]:
        return (replace(each, decode=StoredReceiver.of(each.decode)) for each in super().receivers(sigmas, rows))


def score(
    conditions: Conditions,
    learned: Source,
    scored: Source,
    points: np.ndarray,
    snr_db: float,
    effort: float,
    known: StoredReceiver | None = None,
) -> Score:
    """`points` on the `scored` rows, with the `known` receiver or one from the `learned` rows. All set the energy."""
    trials = int(np.clip(SCORED_READINGS // conditions.problem.K, LEAST_TRIALS, MOST_TRIALS))
    setting, receiver = _taught(conditions, learned, points, snr_db, trials, effort, known)
    errors = _errors(setting, receiver, scored, trials)
    if conditions.given_prior is not None:
        setting.warn_if_inputs_differ("the tuning")
    stored = StoredReceiver.of(receiver.decode)
    return Score(setting.points, stored, float(errors["mse"]), float(errors["stderr"]), str(errors["doubt"]))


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
    if not isinstance(conditions.inputs, Rows) or conditions.channel.power == "peak":
        return 0.0
    energies = Codebook(conditions.problem, points).energies(conditions.inputs.whole.readings).mean(axis=1)
    return float(energies.std() / math.sqrt(len(energies)))  # their mean is 1


def _unseen_tail(conditions: Conditions, scored: Source, points: np.ndarray, snr_db: float) -> float:
    """What rows beyond all those of a table may add to the MSE. The spread of the scored rows cannot show that.

    The table's most extreme rows stand in for them, sent to a receiver that learned from the others.
    """
    rows = conditions.prior
    if not (isinstance(rows, Rows) and isinstance(scored, Rows)):
        return 0.0
    order, count = np.argsort(rows.whole.targets), round(math.sqrt(len(rows)) / 2)
    setting, receiver = _taught(conditions, rows.part(np.sort(order[count:-count])), points, snr_db, EXTREME_TRIALS, 0)
    ends = (_errors(setting, receiver, rows.part(end), EXTREME_TRIALS) for end in (order[:count], order[-count:]))
    return MISSED_EVENTS * float(max(errors["mse"] for errors in ends)) / len(scored)


def _taught(
    conditions: Conditions,
    learned: Source,
    points: np.ndarray,
    snr_db: float,
    trials: int,
    effort: float,
    known: StoredReceiver | None = None,
) -> tuple[WithStored, Receiver]:
    taught = replace(conditions, given_prior=learned, least_prior_rows=1, effort=min(max(effort, LEAST_EFFORT), 1))
    setting = WithStored(taught, trials, problem=conditions.problem.replace(p=1), points=points, known=known)
    return setting, next(setting.receivers(conditions.channel.sigma(np.array([snr_db])), trials))


def _errors(setting: WithStored, receiver: Receiver, rows: Source, trials: int) -> dict[str, Any]:
    scoring = Scoring(replace(setting.conditions, inputs=rows), trials, purpose="scoring")
    with progress_bar("scoring", scoring.total, "trials") as bar:
        scores = scoring.scores(setting.uplink, [receiver], bar.update)
    return {name: values[0] for name, values in scoring.columns(setting.uplink, scores).items()}
