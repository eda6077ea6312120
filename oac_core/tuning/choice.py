"""Which of several constellations to keep, judged on rows that no descent has seen."""

import numpy as np

from ..mac.link import Heard
from ..mac.seeds import stream
from ..progress import progress_bar
from ..receivers.learned import Learner
from ..receivers.stored import StoredReceiver
from ..sampling.functions import Function
from .rows import Lessons

CHOICE_TRIALS = 20_000  # few rows are each heard several times, with new noise
CLEAR_GAIN = 2  # standard errors


def squared_errors(lessons: Lessons, points: np.ndarray, own: StoredReceiver | None = None) -> np.ndarray:
    """On each of the rows `lessons.choose`, with the better of a kernel mean and the points' `own` receiver."""
    seed, noise = lessons.conditions.seed, lessons.conditions.channel.noise
    sigma, learn, choose = lessons.sigma, lessons.learn, lessons.choose
    scales = learn.noise_scales.astype(float)
    sums = Heard(learn.sums(points), scales).evened(sigma, sigma * scales.min(), noise, stream(seed, "evened"))
    learner = Learner(sums, learn.targets, sigma * scales.min(), noise, stream(seed, "held out"))
    receivers: list[Function] = [own] if own else []
    if learner.suits_kernel:
        receivers.append(learner.kernel().receiver)
    rng, uses = stream(seed, "choice"), points.shape[1]
    unit_noise = noise.draw((1 + CHOICE_TRIALS // len(choose), len(choose), uses), rng, rng)
    received = choose.sums(points) + sigma * (choose.noise_scales * unit_noise)
    estimates = [receiver(received.reshape(-1, uses)).reshape(received.shape[:2]) for receiver in receivers]
    unit = np.abs(choose.targets).max() or 1  # or a long product's squared errors would underflow
    return min(((((each - choose.targets) / unit) ** 2).mean(axis=0) for each in estimates), key=np.mean)


def best_of(lessons: Lessons, candidates: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The best of these planar points, and its `squared_errors`."""
    errors = []
    with progress_bar("choosing", len(candidates), "constellations") as bar:
        for points in candidates:
            errors.append(squared_errors(lessons, points))
            bar.update()
    best = int(np.mean(errors, axis=1).argmin())
    return candidates[best], errors[best]


def is_clearly_lower(errors: np.ndarray, others: np.ndarray) -> bool:
    gain = others - errors
    return bool(gain.mean() > CLEAR_GAIN * gain.std() / np.sqrt(len(gain)))
