"""`tune`: run the two descents, choose between their results on validation data, and score the winner on test data."""

from __future__ import annotations

import numpy as np

from .channels.fading import AnyFading
from .channels.impairments import AnyImpairments, Impairments
from .checks import positive_number, whole_number
from .extensions.mmse.coverage import warn_if_inputs_are_uncovered
from .extensions.tuning.data import TuningData
from .extensions.tuning.even_levels import warn_if_levels_should_be_placed
from .extensions.tuning.scoring import MIN_RECEIVER_EFFORT, full_stderr, score, train_receiver
from .extensions.tuning.search import optimise, padded
from .extensions.tuning.tuned import Tuned
from .mac.encoders import Codebook
from .mac.inputs import Inputs
from .mac.task import Pre
from .sampling.functions import Function
from .sampling.problem import Problem
from .scenario.arguments import make_scenario
from .scenario.conditions import Conditions
from .scenario.documentation import with_shared_parameters
from .scenario.splits import hold_out
from .schemes.evaluation import warn_of_caveats

MAX_LEVELS = 4096  # Rounding to so many adds an MSE of only 5e-9 of the span squared.
MAX_USES = 64  # The network's hidden layers are then half as wide as its input.
MAX_NODES = 50_000  # Tuning then draws ten billion readings, which takes minutes.
MAX_EFFORT = 1000  # This takes hours.
# The result is scored on about so many readings, which take a second, and on a number of rows between these two.
TEST_READINGS = 50_000_000
MIN_TEST_TRIALS = 10_000
MAX_TEST_TRIALS = 200_000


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
        The function, the q levels and the K nodes. Its sampling order p is ignored. The levels are kept as they are,
        so for a large network, pass the result of `place_levels`.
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

    Warns
    -----
    UserWarning
        If even levels cause most of the error, and placed ones would lower it by 3 dB or more.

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
    training = scenario.prior
    test = scenario.inputs
    if training is test:  # Only a data set without a prior has to be split.
        training, test = hold_out(test, "scored rows")

    data = TuningData(scenario, training, effort, channel_uses)
    start, best = optimise(data, effort)

    final = scenario.trained_on(training, min(max(effort, MIN_RECEIVER_EFFORT), 1))
    trials = int(np.clip(TEST_READINGS // problem.K, MIN_TEST_TRIALS, MAX_TEST_TRIALS))
    trained = train_receiver(final, best.points, trials, best.network)
    result = score(final, trained, test, trials)
    start_result = result
    if not np.array_equal(best.points, start):
        start_result = score(final, train_receiver(final, start, trials), test, trials)
    encoder = trained.encoder
    if prior is not None:
        warn_if_inputs_are_uncovered(final, encoder, "the tuning")
    snr_db = float(scenario.snrs_db[0])
    warn_of_caveats([result | {"snr_db": snr_db}], "Tuned.mse")
    warn_if_levels_should_be_placed(data, test, effort, result["mse"])

    sent = padded(encoder.sent_points, channel_uses)
    conditions = Conditions.of(scenario)
    return Tuned(
        problem=problem,
        points=sent[:, 0] if channel_uses == 1 else sent,
        snr_db=snr_db,
        mse=result["mse"],
        start_mse=start_result["mse"],
        conditions=str(conditions),
        seed=scenario.channel.seed,
        stderr=full_stderr(scenario, test, encoder, result),
        power=power,
        receiver=trained.receiver.padded(channel_uses),
        pre=pre,
        node_names=scenario.task.node_names,
        impairments=impairments if isinstance(impairments, Impairments) else None,
        tuned_for=conditions,
    )
