"""The points and the receiver of least MSE: two descents, the choice between them, and the score."""

import numpy as np

from ..checks import positive_number, whole_number
from ..mac.conditions import Conditions
from ..mac.fading import AnyFading
from ..mac.inputs import Inputs
from ..mac.power import power_rule
from ..mac.scoring import warn_of_doubts
from ..mac.seeds import stream
from ..mac.task import Pre
from ..receivers.stored import StoredReceiver
from ..results.designs import Tuned
from ..results.pre import KeptPre
from ..sampling.functions import Function
from ..sampling.problem import Problem
from . import joint, plane
from .choice import best_of, is_clearly_lower, squared_errors
from .rows import Lessons, set_aside
from .samples import shares_of
from .score import full_stderr, score

JOINT_STEPS, LEAST_JOINT_STEPS = 6000, 200  # at an effort of 1, and at any; one channel use needs half as many
IMPORTANCE_ROWS, IMPORTANCE_READINGS = 100_000, 10_000_000  # whichever is less
MAX_LEVELS, MAX_USES = 4096, 64
MAX_NODES = 50_000  # it then draws three billion readings, which takes minutes
MAX_EFFORT = 1000  # hours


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
    """The points on `channel_uses` uses, and their receiver, that give the least MSE at `snr_db`. It ignores p.

    It learns from `prior` and is scored on `inputs`. Without a prior, those are fresh draws of one model, or a random
    three quarters of an array and the rest. If one use does as well as more, the others stay silent.
    `effort` scales the steps and samples. The other arguments are those of `simulate`.
    """
    conditions = Conditions.checked(
        problem,
        inputs=inputs,
        prior=prior,
        noise=noise,
        fading=fading,
        pre=pre,
        post=post,
        seed=seed,
        power=power,
        scored=prior is not None,
    )
    snr_db = float(conditions.checked_snrs(snr_db, single=True)[0])
    effort = positive_number("effort", effort, most=MAX_EFFORT)
    channel_uses = whole_number("channel_uses", channel_uses, most=MAX_USES)
    if not 2 <= problem.q <= MAX_LEVELS:
        raise ValueError(f"q={problem.q} cannot be tuned: use 2 to the limit of {MAX_LEVELS} levels")
    if problem.K > MAX_NODES:
        raise ValueError(f"K={problem.K:,} is past the limit of {MAX_NODES:,} nodes for tuning: lower K")
    learned, scored = set_aside(conditions)
    lessons = Lessons.of(conditions, learned, conditions.channel.sigma(snr_db), effort)
    start, best, errors = _in_the_plane(lessons, effort)
    least, known = errors.mean(), None
    for points, network in _together(lessons, effort, channel_uses, best):
        if (error := squared_errors(lessons, points, network).mean()) < least:
            least, best, known = error, points, network

    result = score(conditions, learned, scored, best, snr_db, effort, known)
    start_mse = result.mse if best is start else score(conditions, learned, scored, start, snr_db, effort).mse
    stderr = full_stderr(conditions, scored, result, snr_db)
    warn_of_doubts([snr_db], [result.doubt], "Tuned.mse")
    sent = np.pad(result.points, ((0, 0), (0, channel_uses - best.shape[1])))
    return Tuned(
        problem=problem,
        points=sent[:, 0] if channel_uses == 1 else sent,
        snr_db=snr_db,
        mse=result.mse,
        start_mse=start_mse,
        conditions=str(conditions),
        seed=conditions.seed,
        stderr=stderr,
        power=power,
        receiver=result.receiver.padded(channel_uses),
        pre=KeptPre.of(problem, pre),
    )


def _in_the_plane(lessons: Lessons, effort: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best start; the best points on one use, which are that start unless they clearly beat it; their errors."""
    channel, real_rows = lessons.conditions.channel, [lessons.learn, lessons.choose]
    rule = power_rule(channel.power, shares_of(real_rows))
    readings = sum(map(len, real_rows)) * channel.K
    sigma = lessons.sigma * float(np.median(lessons.learn.noise_scales))  # the grid knows one level of noise
    (start, start_errors), (best, errors) = (
        best_of(lessons, [plane.tamed(points, rule.shares, readings) for points in pool])
        for pool in plane.search(lessons.for_plane(), rule, sigma, channel.noise, effort)
    )
    return (start, best, errors) if is_clearly_lower(errors, start_errors) else (start, start, start_errors)


def _together(
    lessons: Lessons, effort: float, uses: int, planar: np.ndarray
) -> list[tuple[np.ndarray, StoredReceiver]]:
    """The joint descent from cosine j in dimension j, and on one use from the best `planar` points too."""
    conditions = lessons.conditions
    rng, problem = stream(conditions.seed, "joint"), conditions.problem
    uses = min(uses, problem.q // 2)  # q points span at most q − 1 real dimensions
    steps = max(round(JOINT_STEPS * effort / (2 if uses == 1 else 1)), LEAST_JOINT_STEPS)
    batches = lessons.for_joint(steps)
    rule = power_rule(conditions.channel.power, shares_of(batches))
    rows, _ = lessons.rows(min(IMPORTANCE_ROWS, IMPORTANCE_READINGS // problem.K))
    basis = joint.cosines(joint.importance(conditions.task, rows, rng), rule.shares, 2 * uses)
    cosines = basis[:, 1 : 2 * uses : 2] + 1j * basis[:, 2 : 2 * uses + 1 : 2]
    sigma, noise = lessons.sigma, conditions.channel.noise
    starts = [planar, cosines] if uses == 1 else [cosines]
    return [joint.descend(rule.fitted(first), basis, batches, rule, sigma, noise, steps, rng) for first in starts]
