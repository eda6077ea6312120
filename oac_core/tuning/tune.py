"""Constellations of least MSE under the posterior-mean receiver: the stages, the choice and the score."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..checks import positive_number
from ..mac.channel import Rayleigh, checked_snrs
from ..mac.conditions import Conditions
from ..mac.inputs import Inputs
from ..mac.scoring import warn_of_doubts
from ..mac.seeds import stream
from ..mac.task import Pre
from ..progress import progress_bar
from ..receivers.learned import Learner
from ..results.designs import Tuned
from ..sampling.functions import Function
from ..sampling.problem import Problem
from .descent import descend, error_and_gradient
from .rows import Lessons, set_aside
from .score import full_stderr, score
from .starts import starts


class Stage(NamedTuple):
    constellations: int
    steps: int
    first_step_size: float
    sharpness: float  # the spread of the sums, over the kernel's width


# Many starts get a short run with a wide kernel, and the best few a long one with a narrow kernel.
STAGES = (Stage(12, 50, 0.1, 8), Stage(4, 120, 0.06, 16), Stage(2, 250, 0.03, 32))
BEST_STARTS, BEST_OF_STAGE = 3, 2  # how many are kept for the choice
CHOICE_TRIALS = 20_000  # few rows are each heard several times, with new noise
CLEAR_GAIN = 2  # standard errors
UNSEEN_ENERGY = 0.02  # the share of the energy that levels which no reading reached may take on fresh rows
MAX_LEVELS = 4096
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
    fading: str | Rayleigh | None = None,
    pre: Pre = None,
    post: Function | None = None,
) -> Tuned:
    """Points on one channel use that give the least MSE at `snr_db` under `decoder="mmse"`. It ignores p.

    It learns from `prior` and is scored on `inputs`. Without a prior, those are fresh draws of one model, or a random
    three quarters of an array and the rest. The best start is returned as it is, unless the descent clearly beats it.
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
        scored=prior is not None,
    )
    snr_db, effort = float(checked_snrs(snr_db, single=True)[0]), positive_number("effort", effort, most=MAX_EFFORT)
    if not 2 <= problem.q <= MAX_LEVELS:
        raise ValueError(f"q={problem.q} cannot be tuned: use 2 to the limit of {MAX_LEVELS} levels")
    if problem.K > MAX_NODES:
        raise ValueError(f"K={problem.K:,} is past the limit of {MAX_NODES:,} nodes for tuning: lower K")
    learned, scored = set_aside(conditions)
    lessons, sigma = Lessons.of(conditions, learned, effort), conditions.channel.sigma(snr_db)
    start, best = _choose(conditions, lessons, sigma, *_descend(conditions, lessons, sigma, effort))

    result = score(conditions, learned, scored, best, snr_db, effort)
    start_mse = result.mse if best is start else score(conditions, learned, scored, start, snr_db, effort).mse
    stderr = full_stderr(conditions, scored, result, snr_db)
    warn_of_doubts([snr_db], [result.doubt], "Tuned.mse")
    return Tuned(problem, result.points, snr_db, result.mse, start_mse, str(conditions), conditions.seed, stderr)


def _descend(
    conditions: Conditions, lessons: Lessons, sigma: float, effort: float
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The starts worth keeping as they are, and the best results of each stage."""
    shares, error = lessons.shares, partial(error_and_gradient, sigma=sigma, noise=conditions.channel.noise)

    def ranked(pool: list[np.ndarray], stage: Stage) -> list[np.ndarray]:
        return sorted(pool, key=lambda points: error(points, lessons.batches[-1], sharpness=stage.sharpness)[0])

    total = sum(stage.constellations * int(stage.steps * effort) for stage in STAGES)
    with progress_bar("tune", total, "steps") as bar:
        pam, qam, *_ = pool = starts(conditions.problem.q, shares, lessons.batches[0])
        best_starts, finalists = ranked(pool, STAGES[-1])[:BEST_STARTS], []
        for stage in STAGES:
            objective, steps = partial(error, sharpness=stage.sharpness), int(stage.steps * effort)
            pool = [
                descend(points, lessons.batches, objective, shares, steps, stage.first_step_size, bar.update)
                for points in ranked(pool, stage)[: stage.constellations]
            ]
            finalists += ranked(pool, stage)[:BEST_OF_STAGE]
            pool += best_starts  # a lattice shows its worth only under a narrow kernel
    tamed = partial(_tamed, shares=shares, readings=(len(lessons.learn) + len(lessons.choose)) * conditions.problem.K)
    return [tamed(points) for points in (pam, qam, *best_starts)], [tamed(points) for points in finalists]


def _tamed(points: np.ndarray, shares: np.ndarray, readings: int) -> np.ndarray:
    """`points` with a limit on the levels that none of so many `readings` reached.

    They cost the descent nothing, so it leaves them anywhere. But about one fresh reading in that many lands there.
    """
    limit = max(np.abs(points[shares > 0]).max(), math.sqrt(UNSEEN_ENERGY * readings))
    return points * (limit / np.maximum(np.abs(points), limit))


def _choose(
    conditions: Conditions, lessons: Lessons, sigma: float, plain: list[np.ndarray], finalists: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The best start, and the best finalist if it is clearly better, on rows that the descent has not seen."""
    noise, learn, choose = conditions.channel.noise, lessons.learn, lessons.choose
    rng = stream(conditions.seed, "choice")
    noises = sigma * noise.draw((1 + CHOICE_TRIALS // len(choose), len(choose)), rng, rng)
    errors = []
    with progress_bar("choosing", len(plain + finalists), "constellations") as bar:
        for points in plain + finalists:
            sums, rng = (learn.gains @ points)[:, None], stream(conditions.seed, "held out")
            receiver = Learner(sums, learn.targets, sigma, noise, rng).kernel().receiver
            estimates = receiver((choose.gains @ points + noises).reshape(-1, 1)).reshape(noises.shape)
            errors.append(((estimates - choose.targets) ** 2).mean(axis=0))
            bar.update()
    means = np.mean(errors, axis=1)
    start, best = means[: len(plain)].argmin(), means[len(plain) :].argmin()
    gain = errors[start] - errors[len(plain) + best]
    is_clear = gain.mean() > CLEAR_GAIN * gain.std() / np.sqrt(len(gain))
    return plain[start], finalists[best] if is_clear else plain[start]
