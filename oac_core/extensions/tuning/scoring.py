"""The last step of tuning: give the chosen points their final receiver, and measure their error on test data."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...channels.probing import check_own_channel
from ...mac.encoders import Codebook
from ...mac.errors import measure_errors
from ...mac.inputs import Dataset, Source
from ...mac.link import Receiver
from ...mac.power import row_energies, scale_to_unit_energy
from ...progress import progress_bar
from ...scenario.scenario import Scenario
from ...scenario.splits import duplicate_groups
from ..mmse.learned import constellation_receivers
from ..mmse.receiver import MmseReceiver

MIN_RECEIVER_EFFORT = 0.15  # With less training than this, the final receiver's MSE would suffer.
EXTREME_TRIALS = 1000  # The error on the extreme rows is needed only roughly.
# By the rule of three, n rows can miss an event of the probability 3/n, which two standard errors of 1.5/n cover.
MISSED_EVENTS = 1.5


class TrainedLink(NamedTuple):
    """An `encoder` after power scaling, and a `receiver` for it that a design file can hold."""

    encoder: Codebook
    receiver: MmseReceiver


def train_receiver(
    scenario: Scenario, points: np.ndarray, trials: int, network: MmseReceiver | None = None
) -> TrainedLink:
    """Scale `points` and give them the `network`, unless a receiver learned from the prior is significantly better."""
    codebook = Codebook(scenario.task.problem, points)
    encoder: Any = scale_to_unit_energy(codebook, scenario.channel.power, scenario.inputs, trials)
    receivers = constellation_receivers(scenario, encoder, scenario.sigmas, trials, stored=network, storable=True)
    receiver: Any = next(receivers).decode
    return TrainedLink(encoder, receiver.compact())


def score(scenario: Scenario, link: TrainedLink, test: Source, trials: int) -> dict[str, Any]:
    """Return the errors on the `test` rows, measured in the same way as in `simulate`."""
    sigma = scenario.sigmas[0]
    channel = scenario.channel.start("scoring", sigma)
    with progress_bar("scoring", None, "trials") as bar:
        (result,) = measure_errors(test, trials, link.encoder, channel, [Receiver(link.receiver, sigma)], bar.update)
    check_own_channel(scenario.channel, link.encoder, test, sigma, channel.batches_sent)
    return result


def full_stderr(scenario: Scenario, test: Source, encoder: Codebook, result: dict[str, Any]) -> float:
    """Return the standard error of the MSE on new rows. For a data set, it adds what the test rows cannot show.

    - The mean energy is itself estimated from the rows. The noise, and at most the MSE, scales with it.
    - New rows may be more extreme than any in the data.
    - n rows that come in c copies each say only as much as n/c rows.
    """
    if not isinstance(test, Dataset):
        return result["stderr"]
    energy_error = 0.0
    if scenario.channel.power == "mean" and isinstance(scenario.inputs, Dataset):
        energies = row_energies(encoder, scenario.inputs.data.readings)
        energy_error = result["mse"] * energies.std() / energies.mean() / math.sqrt(len(energies))
    tail_error = 0.0
    if isinstance(scenario.prior, Dataset):
        tail_error = MISSED_EVENTS * _mse_at_extremes(scenario, scenario.prior, encoder.points) / len(test)
    groups = duplicate_groups(test)
    copies = np.bincount(groups)[groups].mean()
    return math.hypot(result["stderr"], tail_error, energy_error) * math.sqrt(copies)


def _mse_at_extremes(scenario: Scenario, prior: Dataset, points: np.ndarray) -> float:
    """Return the MSE on the rows of the lowest or of the highest values, of a receiver that learned from the others."""
    order = np.argsort(prior.data.targets)
    count = round(math.sqrt(len(prior)) / 2)
    scenario = scenario.trained_on(prior[np.sort(order[count:-count])], MIN_RECEIVER_EFFORT)
    link = train_receiver(scenario, points, EXTREME_TRIALS)
    return max(score(scenario, link, prior[rows], EXTREME_TRIALS)["mse"] for rows in (order[:count], order[-count:]))
