"""Constellations of least MSE under the posterior-mean receiver: the starts, the stages and the choice."""

import itertools
from functools import partial

import numpy as np

from ..checks import positive_number
from ..modulation import pam, psk, qam, spiral
from ..progress import progress_bar
from ..results.designs import Tuned
from ..sampling.functions import Function
from ..sampling.problem import Problem
from .channel import Channel, Rayleigh, checked_snrs
from .descent import Samples, descend, error_and_gradient, normalised
from .inputs import Pre, Source, check_learnable, stream
from .posterior import PosteriorMean
from .simulate import Inputs

MAX_LEVELS = 4096
BATCH, BATCHES = 12_000, 20
# Many starts get a short run with a wide kernel, and the best few a long one with a narrow kernel:
# (constellations, steps, first step size, spread of the sums over the kernel's width).
STAGES = ((12, 50, 0.1, 8), (4, 120, 0.06, 16), (2, 250, 0.03, 32))


def tune(
    problem: Problem,
    snr_db: float,
    *,
    inputs: Inputs = "independent",
    seed: int = 0,
    effort: float = 1.0,
    noise: str = "gaussian",
    fading: str | Rayleigh | None = None,
    pre: Pre = None,
    post: Function | None = None,
) -> Tuned:
    """Points on one channel use that give the least MSE at `snr_db` under `decoder="mmse"`. It ignores p.

    It learns from `inputs`, so score the result on other rows. `effort` scales the steps and samples. The other
    arguments are those of `simulate`. The best start is returned as it is, unless the descent clearly beats it
    on held-out rows.
    """
    source = Source(problem, inputs, seed, pre=pre, post=post, purpose="tuning")
    channel, snr = Channel(problem.K, noise, fading, seed, "tuning"), float(checked_snrs(snr_db, single=True)[0])
    effort, sigma = positive_number("effort", effort), channel.sigma(snr)
    if not 2 <= problem.q <= MAX_LEVELS:
        raise ValueError(f"q={problem.q} cannot be tuned: use 2 to {MAX_LEVELS} levels")
    check_learnable(source)
    with progress_bar("tune", sum(stage[0] * int(stage[1] * effort) for stage in STAGES), "steps") as bar:
        batch = min(BATCH, 500 + 6 * 10**5 // problem.K)
        draws = batch * int(np.clip(BATCHES * effort, 6, BATCHES))
        readings, targets = source.sample(draws)
        order = stream(seed, "split").permutation(len(targets))[:draws]
        held, kept = np.split(order, [len(order) // 4])
        shares = np.bincount(problem.quantize(readings).ravel(), minlength=problem.q) / readings.size
        learn, score = (Samples.of(problem, channel, readings[rows], targets[rows]) for rows in (kept, held))
        batches = [Samples.of(problem, channel, *rows) for rows in _batches(source, readings[kept], batch)]

        def ranked(pool: list[np.ndarray], sharpness: float) -> list[np.ndarray]:
            bar.update(0)
            objective = partial(error_and_gradient, sigma=sigma, noise=noise, sharpness=sharpness)
            return sorted(pool, key=lambda points: objective(points, batches[-1])[0])

        def true_errors(points: np.ndarray) -> np.ndarray:
            bar.update(0)
            receiver = PosteriorMean((learn.gains @ points)[:, None], learn.targets, sigma, channel.rerun("held out"))
            noises = channel.rerun("score").unit_noise((1 + 20_000 // len(held), len(held)))
            estimates = receiver((score.gains @ points + sigma * noises).reshape(-1, 1)).reshape(noises.shape)
            return ((estimates - score.targets) ** 2).mean(axis=0)

        starts = [normalised(points, shares) for points in _starts(problem.q, shares, batches[0])]
        plain, pool, finalists = starts[:2] + ranked(starts, STAGES[-1][-1])[:3], starts, []
        for count, steps, step_size, sharpness in STAGES:
            objective = partial(error_and_gradient, sigma=sigma, noise=noise, sharpness=sharpness)
            pool = [
                descend(points, batches, objective, shares, int(steps * effort), step_size, bar.update)
                for points in ranked(pool, sharpness)[:count]
            ]
            finalists += ranked(pool, sharpness)[:2]
            pool += plain[2:]  # a lattice shows its worth only under a narrow kernel
        (start, start_errors), (best, errors) = (
            min(((points, true_errors(points)) for points in group), key=lambda pair: pair[1].mean())
            for group in (plain, finalists)
        )
    gain = start_errors - errors
    if gain.mean() <= 2 * gain.std() / np.sqrt(len(gain)):
        best, errors = start, start_errors
    described = f"{len(targets)} rows" if source.model is None else f"{source.model} inputs"
    conditions = f"{described}, {noise} noise, " + (f"{channel.fading}" if fading else "no fading")
    return Tuned(problem, best, snr, float(errors.mean()), float(start_errors.mean()), conditions, source.seed)


def _batches(source: Source, readings: np.ndarray, size: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Rows to descend on. Too few would be learned by heart, so they are redrawn with small changes."""
    problem, rng = source.problem, stream(source.seed, "redraw")
    if len(readings) >= 4 * size:
        parts = np.array_split(readings, len(readings) // size)
    else:
        parts = [readings[rng.integers(len(readings), size=size)] for _ in range(8)]
        if not problem.discrete:
            blur = len(readings) ** -0.25
            for rows in parts:
                common = rows.mean(axis=1, keepdims=True)
                own = blur * rows.std(axis=1, keepdims=True) * rng.standard_normal(rows.shape)
                rows += own + blur * common.std() * rng.standard_normal(common.shape)
                rows.clip(readings.min(), readings.max(), out=rows)
    return [(rows, source.finish(problem.evaluate(rows))) for rows in parts]


def _starts(q: int, shares: np.ndarray, samples: Samples) -> list[np.ndarray]:
    """PAM and QAM, then curves. Some use the best linear fit of the value to the histogram as one axis."""
    u = np.linspace(-1, 1, q)
    rank = 2 * np.cumsum(shares) - shares - 1
    knots = np.maximum(1 - np.abs(u[:, None] - np.linspace(-1, 1, 16)) * 7.5, 0)
    features = (samples.gains @ knots).real
    features -= features.mean(axis=0)
    ridge = 1e-4 * (np.sum(features**2) or 1) / 16 * np.eye(16)
    fit = knots @ np.linalg.solve(
        features.T @ features + ridge, features.T @ (samples.targets - samples.targets.mean())
    )
    lines = [u, fit, u**2, np.tanh(4 * rank), np.exp(4 * u), np.exp(-4 * u), np.exp(12 * u), np.exp(-12 * u)]
    lines = [normalised(line, shares) for line in lines]
    bent = [first + 1j * second for first, second in itertools.combinations(lines, 2)]
    arcs = [np.exp(1j * np.pi * turns * along) for turns in (0.5, 1, 1.5) for along in (u, rank)]
    sawteeth = [normalised(np.arange(q) % period, shares) for period in (3, 4, 5, 6, 8, 12) if period < q]
    lattices = [lines[0] + 1j * height * tooth for tooth in sawteeth for height in (0.5, 1)]
    return [pam(q), qam(q), psk(q), spiral(q), spiral(q)[::-1], lines[1] + 0j, *bent, *arcs, *lattices]
