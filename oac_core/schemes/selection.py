"""Choosing a scheme's best setting at each SNR, by its error on validation rows of the prior."""

import math
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..checks import warn
from ..mac.encoders import Encoder
from ..mac.inputs import Dataset, split_batches
from ..mac.link import Receiver, run_link
from ..mac.power import scale_to_unit_energy
from ..progress import progress_bar
from ..sampling.problem import Problem
from ..scenario.scenario import Scenario
from ..scenario.splits import hold_out, is_significant
from .transceiver import Transceiver

MIN_ROUND_ROWS = 20  # However many nodes there are, fewer rows could not tell two settings apart.


class Round(NamedTuple):
    """A round of the selection has up to so many validation `rows` and `readings`, and trains with this `effort`."""

    rows: int
    readings: int
    effort: float

    def rows_for(self, problem: Problem) -> int:
        return min(self.rows, max(self.readings // problem.K, MIN_ROUND_ROWS))


FIRST_ROUND = Round(4000, 5_000_000, 0.15)  # This is quick enough for every setting, and good to a few per cent.
FINAL_ROUND = Round(40_000, 10_000_000, 0.6)  # This measures an MSE to about 1%.
FINALISTS = 4  # Each costs about as much as the scoring itself, so only so many enter the final round.
ELIMINATED_AT = 3  # A setting that is behind by so many standard errors is hardly ever the best.
UNDERTRAINING_FACTOR = 3  # The first round's short training can inflate the error on more channel uses so much.
ERROR_BLOCKS = 100  # Keeping only the mean errors of so many blocks of rows bounds the memory.
STILL_FALLING = 1.05  # If a grid's last step gains this factor, or 0.2 dB, further steps may gain far more.


def select_settings(scenario: Scenario, settings: list[Transceiver], label: str = "the scheme") -> np.ndarray:
    """Return, for each SNR, the index of the setting with the least validation error on the prior.

    All settings are tried on a few rows. The best few, if that does not separate them, are tried again on more.
    """
    shape = (len(settings), len(scenario.sigmas))
    if len(settings) == 1:
        return np.zeros(shape[1], int)
    errors = _validation_errors(scenario, settings, np.ones(shape, bool), FIRST_ROUND)
    best = errors.mean(axis=2).argmin(axis=0)
    is_finalist = _finalists(settings, errors)
    problem = scenario.task.problem
    if is_finalist.any() and FINAL_ROUND.rows_for(problem) > FIRST_ROUND.rows_for(problem):
        final_errors = _validation_errors(scenario, settings, is_finalist, FINAL_ROUND)
        best = np.where(is_finalist.any(axis=0), final_errors.mean(axis=2).argmin(axis=0), best)
    _warn_at_edge(scenario, settings, errors, best, label)
    return best


def _finalists(settings: list[Transceiver], errors: np.ndarray) -> np.ndarray:
    """Return a mask `(settings, SNRs)` of those that may yet be the best, at the SNRs where there are several."""
    mse = errors.mean(axis=2)
    best = mse.argmin(axis=0)
    snrs = np.arange(len(best))
    is_finalist = ~is_significant(errors - errors[best, snrs], ELIMINATED_AT)
    if any(setting.is_mmse for setting in settings):
        uses = np.array([setting.encoder.channel_uses for setting in settings])
        is_finalist |= (uses[:, None] > uses[best]) & (mse < UNDERTRAINING_FACTOR * mse[best, snrs])
    ranks = mse.argsort(axis=0, kind="stable").argsort(axis=0)
    is_finalist &= ranks < FINALISTS
    return is_finalist & (is_finalist.sum(axis=0) > 1)


def _warn_at_edge(
    scenario: Scenario, settings: list[Transceiver], errors: np.ndarray, best: np.ndarray, label: str
) -> None:
    """Warn if a `best` setting lies at the edge of its grid, and is clearly better than all those inside it."""
    is_inside = np.array([not setting.is_at_edge for setting in settings])
    for snr, index in enumerate(best):
        if is_inside[index] or not is_inside.any():
            continue
        runner_up = min(errors[is_inside, snr], key=np.mean)
        if is_significant(runner_up - STILL_FALLING * errors[index, snr]):
            warn(
                f"the best setting of {label} at {scenario.snrs_db[snr]:g} dB, {settings[index].name!r}, lies at the "
                "edge of those that are tried, and the error is still falling there. The scheme may do better than "
                "this: pass further settings as a list of Links"
            )
            return


def _validation_errors(
    scenario: Scenario, settings: list[Transceiver], is_wanted: np.ndarray, this_round: Round
) -> np.ndarray:
    """Return the MSE on each block of validation rows, `(settings, SNRs, blocks)`, or infinity where it is not wanted.

    The rows come from the prior. Receivers that need training are trained on other rows of it.
    """
    trials = this_round.rows_for(scenario.task.problem)
    if any(setting.is_mmse for setting in settings):
        training, validation = hold_out(scenario.prior, "setting")
    else:
        training = scenario.prior
        validation = scenario.prior
    dataset = validation.sample(trials)
    scenario = replace(scenario.trained_on(training, this_round.effort), inputs=dataset)
    repeats = math.ceil(trials / len(dataset))
    repeated = dataset[np.arange(len(dataset)).repeat(repeats)]  # Each copy gets its own noise.
    blocks = np.arange(len(repeated)) * min(ERROR_BLOCKS, len(dataset)) // len(repeated)

    errors = np.full((*is_wanted.shape, blocks[-1] + 1), np.inf)
    with progress_bar("choosing a setting", int(is_wanted.sum()), "settings") as bar:
        wanted = np.flatnonzero(is_wanted.any(axis=1))
        for unscaled, indices in groupby(wanted, key=lambda index: settings[index].encoder):
            encoder = scale_to_unit_energy(unscaled, scenario.channel.power, dataset)
            receivers = {
                index: settings[index].make_receivers(scenario, encoder, scenario.sigmas[is_wanted[index]], len(blocks))
                for index in indices
            }
            for snr in range(len(scenario.sigmas)):
                group = [index for index in receivers if is_wanted[index, snr]]
                squared_errors = _squared_errors(scenario, repeated, encoder, [next(receivers[each]) for each in group])
                for index, by_row in zip(group, squared_errors, strict=True):
                    errors[index, snr] = np.bincount(blocks, by_row) / np.bincount(blocks)
                    bar.update()
    return errors


def _squared_errors(scenario: Scenario, rows: Dataset, encoder: Encoder, receivers: list[Receiver]) -> np.ndarray:
    """Return the squared errors `(receivers, rows)` at one SNR, in a unit that keeps them from underflowing."""
    if not receivers:
        return np.empty((0, len(rows)))
    channel = scenario.channel.start("setting", receivers[0].sigma, encoder.inverts_channel)
    batches = split_batches([rows.data], channel.batch_rows(encoder, rows.columns))
    estimates = np.hstack([list(run_link(batch.readings, encoder, channel, receivers)) for batch in batches])
    unit = np.abs(rows.data.targets).max() or 1
    return ((estimates - rows.data.targets) / unit) ** 2
