"""Choosing a scheme's best setting at each SNR, by its error on validation rows of the prior."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..mac.encoders import Encoder
from ..mac.inputs import Dataset, split_batches
from ..mac.link import Receiver, run_link
from ..mac.power import scale_to_unit_energy
from ..progress import progress_bar
from ..sampling.problem import Problem
from ..scenario.scenario import Scenario
from ..scenario.splits import hold_out, is_significant
from .transceiver import Transceiver


class Round(NamedTuple):
    """A round of the selection has so many validation `rows`, and trains receivers with this `effort`."""

    rows: int
    effort: float


FIRST_ROUND = Round(4000, 0.15)  # This is quick enough for every setting, and measures an MSE to a few per cent.
FINAL_ROUND = Round(40_000, 0.6)  # This measures it to about 1%.
FINALISTS = 4  # Each costs about as much as the scoring itself, so only so many enter the final round.
ELIMINATED_AT = 3  # A setting that is behind by so many standard errors is hardly ever the best.
UNDERTRAINING = 3  # The first round's short training can inflate the error on more channel uses by this factor.
ERROR_BLOCKS = 100  # Keeping only the mean errors of so many blocks of rows bounds the memory.
# Analog alone has about 200 settings, so a round takes at most so many readings, but never fewer than so many rows.
MAX_ROUND_READINGS = 5_000_000
MIN_ROUND_ROWS = 20


def select_settings(scenario: Scenario, settings: list[Transceiver]) -> np.ndarray:
    """Return, for each SNR, the index of the setting with the least validation error on the prior.

    All settings are tried on a few rows. The best few, if that does not separate them, are tried again on more.
    """
    snrs = np.arange(len(scenario.sigmas))
    if len(settings) == 1:
        return np.zeros_like(snrs)
    errors = _validation_errors(scenario, settings, np.ones((len(settings), len(snrs)), bool), FIRST_ROUND)
    mse = errors.mean(axis=2)
    best = mse.argmin(axis=0)

    is_finalist = ~is_significant(errors - errors[best, snrs], ELIMINATED_AT)
    if any(setting.is_mmse for setting in settings):
        uses = np.array([setting.encoder.channel_uses for setting in settings])
        is_finalist |= (uses[:, None] > uses[best]) & (mse < UNDERTRAINING * mse[best, snrs])
    ranks = mse.argsort(axis=0, kind="stable").argsort(axis=0)
    is_finalist &= ranks < FINALISTS
    is_finalist &= is_finalist.sum(axis=0) > 1
    if not is_finalist.any() or affordable_rows(FINAL_ROUND.rows, scenario.task.problem) <= FIRST_ROUND.rows:
        return best
    mse = _validation_errors(scenario, settings, is_finalist, FINAL_ROUND).mean(axis=2)
    return np.where(is_finalist.any(axis=0), mse.argmin(axis=0), best)


def affordable_rows(rows: int, problem: Problem) -> int:
    """Return `rows`, or fewer if there are many nodes."""
    return min(rows, max(MAX_ROUND_READINGS // problem.K, MIN_ROUND_ROWS))


def _validation_errors(
    scenario: Scenario, settings: list[Transceiver], is_wanted: np.ndarray, this_round: Round
) -> np.ndarray:
    """Return the MSE on each block of validation rows, `(settings, SNRs, blocks)`, or infinity where it is not wanted.

    The rows come from the prior. Receivers that need training are trained on other rows of it.
    """
    trials = affordable_rows(this_round.rows, scenario.task.problem)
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
        for index in np.flatnonzero(is_wanted.any(axis=1)):
            which = np.flatnonzero(is_wanted[index])
            encoder = scale_to_unit_energy(settings[index].encoder, scenario.channel.power, dataset)
            receivers = settings[index].make_receivers(scenario, encoder, scenario.sigmas[which], len(repeated))
            for snr, receiver in zip(which, receivers, strict=True):
                squared_errors = _squared_errors(scenario, repeated, encoder, receiver)
                errors[index, snr] = np.bincount(blocks, squared_errors) / np.bincount(blocks)
                bar.update()
    return errors


def _squared_errors(scenario: Scenario, rows: Dataset, encoder: Encoder, receiver: Receiver) -> np.ndarray:
    """Return each row's squared error, in a unit in which those of a long product do not underflow."""
    channel = scenario.channel.start("setting", receiver.sigma, encoder.inverts_channel)
    estimates: list[np.ndarray] = []
    for batch in split_batches([rows.data], channel.batch_rows(encoder, rows.columns)):
        estimates.extend(run_link(batch.readings, encoder, channel, [receiver]))
    unit = np.abs(rows.data.targets).max() or 1
    return ((np.concatenate(estimates) - rows.data.targets) / unit) ** 2
