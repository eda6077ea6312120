"""`tune`: run the two descents, choose between their results on validation data, and score the winner on test data."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .channels.fading import AnyFading
from .channels.impairments import AnyImpairments, Impairments
from .checks import positive_number, whole_number
from .extensions.baselines.shapes import triangles
from .extensions.mmse.coverage import warn_if_inputs_are_uncovered
from .extensions.mmse.learned import constellation_receivers
from .extensions.mmse.receiver import MmseReceiver
from .extensions.tuning import plane
from .extensions.tuning.data import TuningData
from .extensions.tuning.joint import JointDescent
from .extensions.tuning.tuned import Tuned
from .mac.encoders import Codebook
from .mac.errors import measure_errors
from .mac.inputs import Dataset, Inputs, Source
from .mac.link import Receiver
from .mac.power import row_energies, scale_to_unit_energy
from .mac.task import Pre
from .progress import progress_bar
from .sampling.functions import Function
from .sampling.problem import Problem
from .scenario.arguments import make_scenario
from .scenario.conditions import Conditions
from .scenario.documentation import with_shared_parameters
from .scenario.scenario import Scenario
from .scenario.splits import duplicate_groups, hold_out, is_significant
from .simulate import warn_of_caveats

MAX_LEVELS, MAX_USES = 4096, 64
MAX_NODES = 50_000  # Tuning then draws three billion readings, which takes minutes.
MAX_EFFORT = 1000  # This takes hours.
MIN_TEST_TRIALS, MAX_TEST_TRIALS, TEST_READINGS = 10_000, 200_000, 50_000_000
MIN_RECEIVER_EFFORT = 0.15  # With less training than this, the final receiver's MSE would suffer.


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
    impairments: AnyImpairments = None,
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
    {impairments}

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
        scored=prior is not None,
        single_snr=True,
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

    start, (_, best, network) = _optimise(TuningData(scenario, training, effort, channel_uses), effort)
    if scenario.channel.impairments:  # Timing errors depend on where a subcarrier lies among all of them.
        start, best = (np.pad(each, ((0, 0), (0, channel_uses - each.shape[1]))) for each in (start, best))

    final = scenario.trained_on(training, min(max(effort, MIN_RECEIVER_EFFORT), 1))
    trials = int(np.clip(TEST_READINGS // problem.K, MIN_TEST_TRIALS, MAX_TEST_TRIALS))
    encoder, receiver, (result,) = _train_and_test(final, best, [test], trials, network)
    start_result = result if np.array_equal(best, start) else _train_and_test(final, start, [test], trials)[2][0]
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
        conditions=str(Conditions.of(scenario)),
        seed=scenario.channel.seed,
        stderr=_full_stderr(scenario, test, encoder, result),
        power=power,
        receiver=receiver.padded(channel_uses),
        pre=pre,
        node_names=scenario.task.node_names,
        impairments=impairments if isinstance(impairments, Impairments) else None,
    )


class Candidate(NamedTuple):
    """Points, their squared error on each validation row, and the network that was trained with them, if any."""

    errors: np.ndarray
    points: np.ndarray
    network: MmseReceiver | None = None

    def mse(self) -> float:
        return self.errors.mean()


def _optimise(data: TuningData, effort: float, *, one_use_margin: int = 2) -> tuple[np.ndarray, Candidate]:
    """Return the best starting point on one channel use, and the best result of all.

    On several channel uses, the descent in the plane is skipped where even its best start is far behind. Without a
    phase reference it does not apply, and the start is a single triangle.

    Far behind means an error of more than `one_use_margin` times that of the joint descent.
    """
    joint = JointDescent(data, effort)

    def train(start: np.ndarray) -> Candidate:
        points, network = joint.descend(start)
        return Candidate(data.validation_errors(points, network), points, network)

    best = min(map(train, joint.starting_points()), key=Candidate.mse)
    if not data.is_coherent:
        return triangles(joint.u, joint.constraint.probabilities, 1), best

    batches, constraint, noise = data.plane_batches(), data.constraint(data.training), data.scenario.channel.noise
    pam, qam, *_ = pool = plane.starting_points(constraint, batches[0])
    pool = plane.ranked(pool, batches[-1], data.typical_sigma, noise)
    start = planar = _best_in_plane(data, [pam, qam, *pool[: plane.KEPT_STARTS]])
    if joint.uses == 1 or start.mse() < one_use_margin * best.mse():
        found = _best_in_plane(data, plane.search(pool, batches, constraint, data.typical_sigma, noise, effort))
        planar = found if is_significant(start.errors - found.errors) else start
    refined = [train(planar.points)] if joint.uses == 1 else []
    return start.points, min([planar, best, *refined], key=Candidate.mse)


def _best_in_plane(data: TuningData, pool: list[np.ndarray]) -> Candidate:
    """Return the constellation of `pool` with the least validation error."""
    candidates = []
    with progress_bar("choosing", len(pool), "constellations") as bar:
        for points in pool:
            points = plane.clip_unseen_levels(points, data.training.level_counts + data.validation.level_counts)
            candidates.append(Candidate(data.validation_errors(points), points))
            bar.update()
    return min(candidates, key=Candidate.mse)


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


def _full_stderr(
    scenario: Scenario,
    test: Source,
    encoder: Codebook,
    result: dict[str, Any],
    *,
    extreme_trials: int = 1000,
    missed_events: float = 1.5,
) -> float:
    """Return the standard error of the MSE on new rows. For a data set, it adds what the test rows cannot show.

    - The mean energy is itself estimated from the rows. The noise, and at most the MSE, scales with it.
    - New rows may be more extreme than any in the data. The most extreme rows of the prior stand in for them, and are
      sent to a receiver that was trained on the others.
    - n rows that come in c copies each say only as much as n/c rows.

    The extreme rows are sent in `extreme_trials`. By the rule of three, n rows can miss an event of the probability
    3/n, which two standard errors of `missed_events`/n cover.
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
        _, _, at_extremes = _train_and_test(without_extremes, encoder.points, extremes, extreme_trials)
        tail_error = missed_events * max(each["mse"] for each in at_extremes) / len(test)
    groups = duplicate_groups(test)
    copies = np.bincount(groups)[groups].mean()
    return math.hypot(result["stderr"], tail_error, energy_error) * math.sqrt(copies)
