"""Encoders: from readings to symbols, at any scale. The link needs only the symbols' sums and energies."""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from ..checks import numeric_array, warn
from ..progress import progress_bar
from ..sampling.functions import Function
from ..sampling.problem import Problem
from .inputs import Model, Source, batch_rows
from .power import energies

MAX_SYMBOLS_PER_ROW = 100_000_000  # 1.6 GB
ENERGY_PRECISION = 0.005  # a relative standard error: 0.02 dB
ENERGY_DOUBT = 0.03  # one of 0.13 dB, which is worth a warning
LEAST_ENERGY_ROWS, LEAST_ENERGY_READINGS = 1000, 500_000  # before a standard error can be trusted
MOST_ENERGY_ROWS, MOST_ENERGY_READINGS = 20_000, 20_000_000  # whichever is more
SWEEP = 257  # readings across the span, in the search for the peak energy


@dataclass(frozen=True, eq=False)
class Codebook:
    """A node sends the row of `points`, `(q, channel_uses)`, for the level that `quantiser` gives its reading."""

    quantiser: Problem
    points: np.ndarray

    def __call__(self, readings: np.ndarray) -> np.ndarray:
        return self.points.take(self.quantiser.quantize(readings), axis=0)

    @property
    def channel_uses(self) -> int:
        return self.points.shape[1]

    def numbers_per_row(self, columns: int) -> int:
        """The size of the work on a row of this many readings."""
        return max(columns, self.channel_uses)

    @cached_property
    def level_energies(self) -> np.ndarray:
        return energies(self.points)[:, 0]

    def energies(self, readings: np.ndarray) -> np.ndarray:
        """What each node spends, over all channel uses, in the shape of `readings`."""
        return self.level_energies.take(self.quantiser.quantize(readings))

    def sums(self, readings: np.ndarray, gains: np.ndarray | None) -> np.ndarray:
        """Σ_k gain_k · x(reading_k), `(rows, channel_uses)`."""
        if gains is None and readings.shape[1] == 1:
            return self.quantiser.K * self(readings[:, 0])
        if gains is None and self.channel_uses == 1:
            return np.einsum("rku->ru", self(readings))
        histograms = weighted_histograms(self.quantiser, readings, gains)
        many_nodes = self.quantiser.q < self.quantiser.K
        return (histograms.toarray() if many_nodes else histograms) @ self.points


def weighted_histograms(quantiser: Problem, readings: np.ndarray, gains: np.ndarray | None) -> csr_array:
    """For each row, the total gain of the nodes on each level, `(rows, q)`. A level may be stored in parts."""
    levels = np.broadcast_to(quantiser.quantize(readings), (len(readings), quantiser.K)).flatten()
    weights = np.ones(levels.size) if gains is None else gains.ravel()
    return csr_array((weights, levels, np.arange(0, levels.size + 1, quantiser.K)), shape=(len(readings), quantiser.q))


class FunctionEncoder:
    """Any function from readings `(rows, K)` to symbols `(rows, K)` or `(rows, K, channel_uses)`.

    It is tried on the `example` row, to learn which. `flat` says that it was the first.
    """

    def __init__(self, encode: Function, example: np.ndarray) -> None:
        self.encode, self.K, self.limit = encode, len(example), math.inf
        shape = np.shape(encode(example[None].copy()))
        self.flat, self.channel_uses = len(shape) < 3, shape[2] if len(shape) == 3 else 1
        if self.numbers_per_row(self.K) > MAX_SYMBOLS_PER_ROW:
            raise ValueError(f"encode gave shape {shape}, past the limit of {MAX_SYMBOLS_PER_ROW:,} symbols in a row")

    def __call__(self, readings: np.ndarray) -> np.ndarray:
        shape = (len(readings), self.K)
        symbols = numeric_array("the output of encode", self.encode(np.broadcast_to(readings, shape).copy()), complex)
        if symbols.shape != (shape if self.flat else (*shape, self.channel_uses)) or not np.isfinite(symbols).all():
            raise ValueError(
                f"encode gave shape {symbols.shape}: it must give finite {shape}, or (rows, K, channel_uses)"
            )
        symbols = np.atleast_3d(symbols)
        if 0 < self.limit < math.inf:
            symbols = symbols / np.maximum(np.linalg.norm(symbols, axis=2, keepdims=True) / self.limit, 1)
        return symbols

    def limited_to(self, amplitude: float) -> "FunctionEncoder":
        """A copy that scales any larger symbol down to this `amplitude`, as an amplifier would."""
        limited = copy.copy(self)
        limited.limit = amplitude
        return limited

    def numbers_per_row(self, columns: int) -> int:
        return self.K * max(self.channel_uses, 1)

    def energies(self, readings: np.ndarray) -> np.ndarray:
        symbols = self(readings)
        return (symbols.real**2 + symbols.imag**2).sum(axis=2)

    def sums(self, readings: np.ndarray, gains: np.ndarray | None) -> np.ndarray:
        symbols = self(readings)
        return np.einsum("rku->ru", symbols) if gains is None else np.einsum("rk,rku->ru", gains, symbols)


Encoder: TypeAlias = Codebook | FunctionEncoder


def in_steps(encoder: Encoder, batches: Iterable[np.ndarray]) -> Iterable[np.ndarray]:
    """`batches` of readings, cut so that the encoder's work on each fits in memory."""
    for readings in batches:
        step = batch_rows(encoder.numbers_per_row(readings.shape[1]))
        yield from (readings[start : start + step] for start in range(0, len(readings), step))


def mean_energy(encoder: Encoder, inputs: Source, trials: int) -> float:
    """E|x|² of a node under `inputs`. It is exact for a user's rows, and for levels of equal chance.

    Otherwise it is measured on the rows of the `trials`, so that it is as precise as their MSE, and on more if need be.
    """
    if not encoder.channel_uses:
        return 0.0
    if isinstance(encoder, Codebook) and inputs.uniform:
        return float(encoder.level_energies.mean())
    K, drawn = inputs.task.problem.K, isinstance(inputs, Model)
    least = max(LEAST_ENERGY_ROWS, LEAST_ENERGY_READINGS // K, trials)
    most = inputs.count(max(least, MOST_ENERGY_ROWS, MOST_ENERGY_READINGS // K))
    rows, total, squares, doubt = 0, 0.0, 0.0, 0.0
    with progress_bar("measuring the energy", most, "rows") as bar:
        for readings in in_steps(encoder, inputs.readings(most)):
            by_row = encoder.energies(readings).mean(axis=1)
            rows, total, squares = rows + len(by_row), total + by_row.sum(), squares + by_row @ by_row
            doubt = np.sqrt(max(squares / total**2 - 1 / rows, 0)) if total**2 else 0.0  # the relative standard error
            bar.update(len(by_row))
            if drawn and rows >= least and total and doubt < ENERGY_PRECISION:
                break
    if drawn and doubt > ENERGY_DOUBT:
        warn(f"a few readings carry most of the energy, so after {rows:,} rows the SNR is known only to {doubt:.0%}")
    return total / rows


def peak_energy(encoder: Encoder, inputs: Source) -> float:
    """The most that a reading makes a node send: over all levels, or over the span and some rows of `inputs`."""
    if isinstance(encoder, Codebook):
        return float(encoder.level_energies.max())
    problem = inputs.task.problem
    sweep = problem.levels if problem.discrete else np.linspace(*problem.span, SWEEP)
    peak = 0.0
    for batches in ([sweep[:, None]], inputs.readings(1 + LEAST_ENERGY_READINGS // problem.K)):
        peak = max(peak, *(encoder.energies(readings).max() for readings in in_steps(encoder, batches)))
    return float(peak)
