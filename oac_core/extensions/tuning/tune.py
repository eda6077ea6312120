"""`tune`: run the two descents, choose between their results on validation data, and score the winner on test data."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...checks import positive_number, whole_number
from ...mac.encoders import Codebook, row_energies, scale_to_unit_energy
from ...mac.errors import measure_errors
from ...mac.inputs import Dataset, Inputs, Pre, Source, random_stream
from ...mac.link import Receiver
from ...progress import progress_bar
from ...sampling.functions import Function
from ...sampling.problem import Problem
from ...scenario import Scenario, make_scenario, with_shared_parameters
from ...simulate import warn_of_caveats
from ..baselines.shapes import PowerConstraint
from ..channels.fading import AnyFading
from ..mmse.coverage import warn_if_inputs_are_uncovered
from ..mmse.learned import constellation_receivers
from ..mmse.receiver import MmseReceiver
from ..training import duplicate_groups, hold_out, is_significant
from . import joint, plane
from .data import TuningData, level_probabilities
from .tuned import Tuned

MAX_LEVELS, MAX_USES = 4096, 64
MAX_NODES = 50_000  # Tuning then draws three billion readings, which takes minutes.
MAX_EFFORT = 1000  # This takes hours.
JOINT_STEPS, MIN_JOINT_STEPS = 6000, 200  # The first is for an effort of 1. One channel use needs half as many.
SENSITIVITY_ROWS, SENSITIVITY_READINGS = 100_000, 10_000_000  # The smaller of the two limits applies.
MIN_TEST_TRIALS, MAX_TEST_TRIALS, TEST_READINGS = 10_000, 200_000, 50_000_000
MIN_RECEIVER_EFFORT = 0.15  # With less training than this, the final receiver's MSE would suffer.
EXTREME_TRIALS = 1000
MISSED_EVENTS = 1.5  # By the rule of three, n rows can miss a probability of 3/n. Two standard errors should cover it.


@with_shared_parameters
def tune(
    problem: Problem,
    snr_db: float,
    *,
    inputs: Inputs = "independent",
    prior: Inputs | None = None,
    seed: int = 0,
    effort: float = 1.0,
    noise: str = "gaussian",
    fading: AnyFading = None,
    pre: Pre = None,
    post: Function | None = None,
    channel_uses: int = 1,
    power: str = "mean",
) -> Tuned:
    """Find the constellation and the receiver with the least MSE at one SNR, by gradient descent.

    It minimises ``E[(decode(Σ_k x(s_k) + z) − g(s))²]`` over the points x and the receiver, under the power constraint.
    The result is a local optimum. No histograms are listed, so q and K may be far larger than in `design`.

    The descent learns from `prior`, and the result is scored on `inputs`. Without a prior, those are independent draws
    of one model, or a random three quarters of an array and the remaining quarter.

    Parameters
    ----------
    problem : Problem
        The function, the q levels and the K nodes. Its sampling order p is ignored.
    snr_db : float
        One node's energy over the noise variance σ², in dB.
    {inputs}
    {prior}
    {seed}
    effort : float
        A factor on the numbers of steps and samples. At 1, tuning takes tens of seconds.
    {noise}
    {fading}
    {pre}
    channel_uses : int
        The number of complex channel uses. If one does as well as several, as for the sum, the others stay silent.
    {power}

    Returns
    -------
    Tuned
        The points, their receiver, and their MSE on rows that had no part in the tuning.

    Examples
    --------
    >>> import oac_core as oac
    >>> tuned = oac.tune(oac.Problem("max", q=8, K=3), snr_db=10, effort=0.02)
    >>> tuned.points.shape, bool(tuned.mse < 0.005)
    ((8,), True)
    """
    scenario = make_scenario(
        problem, snr_db, inputs, prior, seed, noise, fading, pre, post, power, scored=prior is not None, single_snr=True
    )
    effort = positive_number("effort", effort, most=MAX_EFFORT)
    channel_uses = whole_number("channel_uses", channel_uses, most=MAX_USES)
    if not 2 <= problem.q <= MAX_LEVELS:
        raise ValueError(f"q={problem.q} cannot be tuned: use 2 to the limit of {MAX_LEVELS} levels")
    if problem.K > MAX_NODES:
        raise ValueError(f"K={problem.K:,} is past the limit of {MAX_NODES:,} nodes for tuning: lower K")
    scenario.check_span([Codebook(problem, np.ones((problem.q, 1)))])
    training, test = scenario.prior, scenario.inputs
    if training is test:  # Only a data set without a prior has to be split.
        training, test = hold_out(test, "scored rows")

    data = TuningData(scenario, training, effort)
    start, best, errors = _search_plane(data, effort)
    least_error, network = errors.mean(), None
    for points, receiver in _train_jointly(data, effort, channel_uses, best):
        if (error := data.validation_errors(points, receiver).mean()) < least_error:
            least_error, best, network = error, points, receiver

    final = scenario.trained_on(training, min(max(effort, MIN_RECEIVER_EFFORT), 1))
    trials = int(np.clip(TEST_READINGS // problem.K, MIN_TEST_TRIALS, MAX_TEST_TRIALS))
    encoder, receiver, (result,) = _train_and_test(final, best, [test], trials, network)
    start_result = result if best is start else _train_and_test(final, start, [test], trials)[2][0]
    if prior is not None:
        warn_if_inputs_are_uncovered(final, encoder, "the tuning")
    snr_db = float(scenario.snrs_db[0])
    warn_of_caveats([result | {"snr_db": snr_db}], "Tuned.mse")

    sent = np.pad(encoder.sent_points, ((0, 0), (0, channel_uses - encoder.channel_uses)))
    return Tuned(
        problem=problem,
        points=sent[:, 0] if channel_uses == 1 else sent,
        snr_db=snr_db,
        mse=result["mse"],
        start_mse=start_result["mse"],
        conditions=str(scenario),
        seed=scenario.channel.seed,
        stderr=_full_stderr(scenario, test, encoder, result),
        power=power,
        receiver=receiver.padded(channel_uses),
        pre=pre,
        node_names=scenario.task.node_names,
    )


def _search_plane(data: TuningData, effort: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the best starting point, the best points on one channel use, and the validation errors of the latter.

    The starting point is kept unless the descent improves on it significantly.
    """
    model, real_rows = data.scenario.channel, [data.training, data.validation]
    constraint = PowerConstraint(model.power, level_probabilities(real_rows))
    readings = sum(map(len, real_rows)) * model.K
    winners = []
    for pool in plane.search(data.plane_batches(), constraint, data.typical_sigma, model.noise, effort):
        candidates = []
        with progress_bar("choosing", len(pool), "constellations") as bar:
            for points in pool:
                points = plane.clip_unseen_levels(points, constraint.probabilities, readings)
                candidates.append((points, data.validation_errors(points)))
                bar.update()
        winners.append(min(candidates, key=lambda candidate: candidate[1].mean()))
    (start, start_errors), (best, errors) = winners
    return (start, best, errors) if is_significant(start_errors - errors) else (start, start, start_errors)


def _train_jointly(
    data: TuningData, effort: float, uses: int, planar: np.ndarray
) -> list[tuple[np.ndarray, MmseReceiver]]:
    """Run the joint descent from cosine j in real dimension j, and on one channel use from the `planar` points too."""
    model, problem = data.scenario.channel, data.problem
    uses = min(uses, problem.q // 2)  # q points span at most q − 1 real dimensions.
    steps = max(round(JOINT_STEPS * effort / (2 if uses == 1 else 1)), MIN_JOINT_STEPS)
    batches, rng = data.joint_batches(steps), random_stream(model.seed, "joint")
    constraint = PowerConstraint(model.power, level_probabilities(batches))
    rows = min(SENSITIVITY_ROWS, SENSITIVITY_READINGS // problem.K)
    sensitivities = joint.level_sensitivities(data.enlarged(rows), rows, rng)
    basis = joint.cosine_basis(sensitivities, constraint.probabilities, 2 * uses)
    cosines = basis[:, 1 : 2 * uses : 2] + 1j * basis[:, 2 : 2 * uses + 1 : 2]
    channel = model.start("joint", data.sigma)
    return [
        joint.descend(constraint.fit(start), basis, batches, constraint, channel, data.sigma, steps, rng)
        for start in ([planar, cosines] if uses == 1 else [cosines])
    ]


def _train_and_test(
    scenario: Scenario, points: np.ndarray, tests: list[Source], trials: int, network: MmseReceiver | None = None
) -> tuple[Any, MmseReceiver, list[dict[str, Any]]]:
    """Return the encoder of `points`, a receiver that a file can hold, and their errors on each of the `tests`.

    The receiver is the `network`, unless one that is learned from the scenario's prior is significantly better. The
    errors are measured through the same link as in `simulate`.
    """
    model, sigma = scenario.channel, scenario.sigmas[0]
    encoder: Any = scale_to_unit_energy(Codebook(scenario.task.problem, points), model.power, scenario.inputs, trials)
    chosen = next(constellation_receivers(scenario, encoder, scenario.sigmas, trials, stored=network, storable=True))
    receiver = chosen.decode.compact()  # type: ignore[attr-defined]
    results = []
    with progress_bar("scoring", None, "trials") as bar:
        for test in tests:
            channel = model.start("scoring", sigma)
            results += measure_errors(test, trials, encoder, channel, [Receiver(receiver, sigma)], bar.update)
    return encoder, receiver, results


def _full_stderr(scenario: Scenario, test: Source, encoder: Codebook, result: dict[str, Any]) -> float:
    """Return the standard error of the MSE on new rows. For a data set, it adds what the test rows cannot show.

    - The mean energy is itself estimated from the rows. The noise, and at most the MSE, scales with it.
    - New rows may be more extreme than any in the data. The most extreme rows of the prior stand in for them, and are
      sent to a receiver that was trained on the others.
    - n rows that come in c copies each say only as much as n/c rows.
    """
    if not isinstance(test, Dataset):
        return result["stderr"]
    energy_error = tail_error = 0.0
    if scenario.channel.power == "mean" and isinstance(scenario.inputs, Dataset):
        energies = row_energies(encoder, scenario.inputs.data.readings)
        energy_error = result["mse"] * energies.std() / energies.mean() / math.sqrt(len(energies))
    if isinstance(prior := scenario.prior, Dataset):
        order, count = np.argsort(prior.data.targets), round(math.sqrt(len(prior)) / 2)
        without_extremes = scenario.trained_on(prior[np.sort(order[count:-count])], MIN_RECEIVER_EFFORT)
        extremes: list[Source] = [prior[order[:count]], prior[order[-count:]]]
        _, _, at_extremes = _train_and_test(without_extremes, encoder.points, extremes, EXTREME_TRIALS)
        tail_error = MISSED_EVENTS * max(each["mse"] for each in at_extremes) / len(test)
    groups = duplicate_groups(test)
    copies = np.bincount(groups)[groups].mean()
    return math.hypot(result["stderr"], tail_error, energy_error) * math.sqrt(copies)
