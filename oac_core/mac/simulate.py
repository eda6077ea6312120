"""Send readings through the channel, and measure the error."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..checks import constellation, one_of, whole_number
from ..progress import progress_bar
from ..sampling.functions import Function
from ..sampling.problem import Problem
from .channel import Channel, Rayleigh, checked_snrs
from .inputs import Correlated, Pre, Source, check_learnable, stream, teacher
from .nearest import NearestReceiver
from .posterior import PosteriorMean

Inputs = str | Correlated | ArrayLike
DECODERS = ("nearest", "mmse")
LEARNING_DRAWS = 400_000


def simulate(
    problem: Problem,
    points: ArrayLike,
    snr_db: ArrayLike,
    *,
    inputs: Inputs = "independent",
    decoder: str = "nearest",
    prior: Inputs | None = None,
    trials: int = 100_000,
    seed: int = 0,
    noise: str = "gaussian",
    fading: str | Rayleigh | None = None,
    pre: Pre = None,
    post: Function | None = None,
) -> pd.DataFrame:
    """The MSE against the function of the unquantised readings: a table of `snr_db`, `mse` and `stderr`.

    `points`, `(q,)` or `(q, channel_uses)`, are scaled to unit mean energy per node under `inputs`, and the SNR
    is that energy over σ². Noise has σ²/2 on each axis; `snr_db=inf` means none.

    - `inputs`: "independent", "consensus", a `Correlated`, or an array `(rows, K)`, cycled to fill the trials.
    - `decoder`: "nearest" is the paper's receiver on Ω_p. "mmse" is the posterior mean: it ignores p, and
      learns from `prior`, which defaults to fresh draws of a named model.
    - `noise`: "gaussian", "laplace" or "cauchy". Cauchy noise has no variance, so its median |z| is set to that
      of Gaussian noise at the same SNR.
    - `fading`: "rayleigh" or a `Rayleigh`. It adds the column `silent_share`.
    - `pre`: a function of rows `(..., K)`, or one function for each node, applied before the quantiser.
      `post` is applied to the function's value. The target is then post(g(pre(readings))).

    >>> curve = simulate(Problem("sum", q=2, K=3, levels=[0, 1]), [-1, 1], snr_db=float("inf"))
    >>> curve.mse.tolist()
    [0.0]
    """
    source = Source(problem, inputs, seed, pre=pre, post=post)
    channel = Channel(problem.K, noise, fading, seed)
    snrs, trials = checked_snrs(snr_db), whole_number("trials", trials)
    if one_of("decoder", decoder, DECODERS) == "nearest" and prior is not None:
        raise ValueError("prior is given, but decoder='nearest' learns nothing: use decoder='mmse', or drop prior")
    learned = teacher(source, prior) if decoder == "mmse" else None
    return digital_error(problem, points, snrs, source, learned, channel, trials)


def digital_error(
    problem: Problem,
    points: ArrayLike,
    snrs: np.ndarray,
    source: Source,
    learned: Source | None,
    channel: Channel,
    trials: int,
) -> pd.DataFrame:
    """`simulate` on checked arguments. The receiver is the nearest point unless it has rows to learn from."""
    scaled = source.unit_energy(constellation(points, problem.q), problem, trials)
    encode, sigmas = partial(_symbols, problem, scaled), channel.sigma(snrs)
    receiver = _receivers(problem, scaled, source, learned, channel, sigmas.max())
    # A learned receiver is large, so only one lives at a time.
    groups = [sigmas] if learned is None else sigmas[:, None]
    with progress_bar("simulate", trials * len(snrs), "trials") as bar:
        tables = [
            measure(
                source, channel.rerun(), encode, scaled.shape[1], [*map(receiver, group)], group, trials, bar.update
            )
            for group in groups
        ]
    return pd.DataFrame({"snr_db": snrs} | {name: np.hstack([table[name] for table in tables]) for name in tables[0]})


def measure(
    source: Source,
    channel: Channel,
    encode: Function,
    channel_uses: int,
    decoders: Sequence[Function],
    sigmas: np.ndarray,
    trials: int,
    advance: Callable[[int], Any],
) -> dict[str, np.ndarray]:
    """The error of one decoder for each σ. They share the readings and the noise, so curves come out smooth."""
    sums, squares, done = np.zeros(len(sigmas)), np.zeros(len(sigmas)), 0
    for readings, targets in source.batches(trials, batch_rows(channel.K, channel_uses)):
        clean = channel.superpose(encode(readings))
        noise = channel.unit_noise(clean.shape)
        if not done:
            unit = np.abs(targets).max() or 1.0  # fourth powers of a long product would underflow
        for position, (decode, sigma) in enumerate(zip(decoders, sigmas, strict=True)):
            errors = np.square((decode(clean + sigma * noise) - targets) / unit)
            sums[position] += errors.sum()
            squares[position] += np.einsum("i,i", errors, errors)
            advance(len(errors))
        done += len(targets)
    variance = np.maximum(squares - sums**2 / trials, 0) / (trials - 1 or np.nan)
    table = {"mse": sums / trials * unit**2, "stderr": np.sqrt(variance / trials) * unit**2}
    if channel.fading:
        table["silent_share"] = np.full(len(sigmas), channel.silent / max(channel.sent, 1))
    return table


def batch_rows(K: int, channel_uses: int) -> int:
    return min(2**14, 1 + 2**20 // (K * max(channel_uses, 1)))


class Aggregator:
    """A transmitter, channel and receiver set up once, to carry readings that arrive later.

    Calling it on readings `(rows, K)` gives the receiver's estimates `(rows,)`, with new noise at every call.
    `inputs` says what readings to expect: they set the energy, and teach the "mmse" receiver. `points` holds
    the constellation as it is sent. The other arguments are those of `simulate`.

    >>> add = Aggregator(Problem("sum", q=3, K=2, levels=[0, 1, 2]), [-1, 0, 1], snr_db=30)
    >>> add([[0, 1], [2, 2]])
    array([1., 4.])
    """

    def __init__(
        self,
        problem: Problem,
        points: ArrayLike,
        snr_db: float,
        *,
        inputs: Inputs = "independent",
        decoder: str = "nearest",
        seed: int = 0,
        noise: str = "gaussian",
        fading: str | Rayleigh | None = None,
    ) -> None:
        source = Source(problem, inputs, seed)
        self.problem, self._channel = problem, Channel(problem.K, noise, fading, seed)
        self._sigma = self._channel.sigma(checked_snrs(snr_db, single=True)[0])
        self._points = source.unit_energy(constellation(points, problem.q), problem)
        self.points = self._points.reshape(np.shape(points))
        learned = source if one_of("decoder", decoder, DECODERS) == "mmse" else None
        self._decode = _receivers(problem, self._points, source, learned, self._channel, self._sigma)(self._sigma)

    def __call__(self, readings: ArrayLike) -> np.ndarray:
        source = Source(self.problem, np.asarray(readings), 0, "readings")
        clean = _sums(self.problem, self._points, source, self._channel)[0]
        return self._decode(clean + self._sigma * self._channel.unit_noise(clean.shape))


def _symbols(problem: Problem, points: np.ndarray, readings: np.ndarray) -> np.ndarray:
    return points.take(problem.quantize(readings), axis=0)


def _sums(problem: Problem, points: np.ndarray, source: Source, channel: Channel) -> tuple[np.ndarray, np.ndarray]:
    """Noise-free sums and their targets, for each row of an array or for many draws of a model."""
    draws = int(np.clip(5e7 / (problem.K * points.shape[1] ** 2), 20_000, LEARNING_DRAWS))
    batches = source.batches(source.size(draws), batch_rows(problem.K, points.shape[1]))
    parts = [(channel.superpose(_symbols(problem, points, readings)), targets) for readings, targets in batches]
    return np.vstack([part[0] for part in parts]), np.hstack([part[1] for part in parts])


def _receivers(
    problem: Problem, points: np.ndarray, source: Source, learned: Source | None, channel: Channel, largest: float
) -> Callable[[float], Function]:
    """What makes the decoder for each σ up to `largest`."""
    if learned is None:
        nearest = NearestReceiver(problem, points, largest, stream(source.seed, "ties"))
        nearest.values = source.finish(nearest.values)
        return lambda sigma: partial(nearest, sigma=sigma)
    check_learnable(learned)
    received, targets = _sums(problem, points, learned, channel.rerun("prior"))
    return lambda sigma: PosteriorMean(received, targets, sigma, channel.rerun("held out"))
