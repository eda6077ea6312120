"""Encoders, which map each node's reading s to a symbol x(s), and their scaling to the power constraint.

A `Codebook` is digital: it quantises the reading, and sends that level's constellation point. A `FunctionEncoder` wraps
any function of the readings, such as that of an analog scheme. The energy of a symbol is |x|², summed over its channel
uses.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from ..checks import numeric_array, warn
from ..progress import progress_bar
from ..sampling.functions import Function
from ..sampling.problem import Problem
from .inputs import Model, Source, Task, batch_rows

POWER_CONSTRAINTS = ("mean", "peak")
MAX_SYMBOLS_PER_ROW = 100_000_000  # This is 1.6 GB.
MIN_ENERGY_ROWS, MIN_ENERGY_READINGS = 1000, 500_000  # With fewer, a mean energy's standard error is unreliable.


class Codebook:
    """A digital encoder: a node sends `scale · points[j]`, where j is the level that `quantiser` gives its reading.

    `points` is complex, `(q, channel_uses)`. Under fading, nodes compensate for their gains if `inverts_channel`.
    A deployed design `has_fixed_scale`: it is not scaled again for other readings.
    """

    scale, inverts_channel, has_fixed_scale = 1.0, True, False
    symbols_per_reading = 1  # This sizes the batches: one level index is stored for each reading.

    def __init__(self, quantiser: Problem, points: np.ndarray) -> None:
        self.quantiser, self.points = quantiser, points
        self.K, self.channel_uses = quantiser.K, points.shape[1]
        self.level_energies = (points.real**2 + points.imag**2).sum(axis=1)

    @property
    def sent_points(self) -> np.ndarray:
        """The constellation after power scaling."""
        if not self.scale:
            raise ValueError("points are zero at every level that inputs reaches, so nothing is sent")
        return self.scale * self.points

    def __call__(self, readings: np.ndarray) -> np.ndarray:
        """Return the symbols before power scaling, `(rows, K, channel_uses)`."""
        return self.points.take(self.quantiser.quantize(readings), axis=0)

    def energies(self, readings: np.ndarray) -> np.ndarray:
        """Return each node's energy before power scaling, in the shape of `readings`."""
        return self.level_energies.take(self.quantiser.quantize(readings))

    def superpose(self, readings: np.ndarray, gains: np.ndarray | None) -> np.ndarray:
        """Return Σ_k g_k·x(s_k), `(rows, channel_uses)`. `gains=None` means that every g_k is 1.

        The plain formula is `FunctionEncoder.superpose`. Here it is computed as Σ_j h_j·x_j, where h_j is the total
        gain of the nodes on level j. That avoids an array of all the symbols, unless the gains differ between uses.
        """
        if gains is None and readings.shape[1] == 1:  # A single column stands for K nodes that agree.
            return self.scale * self.K * self(readings[:, 0])
        if gains is None and self.channel_uses == 1:
            return self.scale * np.einsum("rku->ru", self(readings))
        if gains is not None and gains.shape[2] > 1:
            return self.scale * (gains * self(readings)).sum(axis=1)
        histograms = weighted_histograms(self.quantiser, readings, gains)
        if self.quantiser.q < self.K:  # Most levels are then occupied, and a dense product is faster.
            histograms = histograms.toarray()
        return self.scale * (histograms @ self.points)


class FunctionEncoder:
    """An encoder that calls `encode` on readings `(rows, K)`, for symbols `(rows, K)` or `(rows, K, channel_uses)`.

    One call on the `example` row shows which of the two shapes it returns. Symbols whose amplitude exceeds
    `max_amplitude` are scaled down to it, as by a limiting amplifier. The other attributes are those of `Codebook`.
    """

    scale, inverts_channel, has_fixed_scale = 1.0, True, False
    max_amplitude = math.inf

    def __init__(self, encode: Function, example: np.ndarray) -> None:
        self.encode, self.K = encode, len(example)
        shape = np.shape(encode(example[None].copy()))
        self.use_axis = shape[2:3]  # This is () if encode returns one symbol for each node.
        self.channel_uses = self.symbols_per_reading = math.prod(self.use_axis)
        if self.K * self.channel_uses > MAX_SYMBOLS_PER_ROW:
            raise ValueError(f"encode gave shape {shape}, past the limit of {MAX_SYMBOLS_PER_ROW:,} symbols in a row")

    def __call__(self, readings: np.ndarray) -> np.ndarray:
        shape = (len(readings), self.K)
        symbols = numeric_array("the output of encode", self.encode(np.broadcast_to(readings, shape).copy()), complex)
        if symbols.shape != shape + self.use_axis or not np.isfinite(symbols).all():
            raise ValueError(
                f"encode gave shape {symbols.shape}: it must give finite {shape}, or (rows, K, channel_uses)"
            )
        symbols = np.atleast_3d(symbols)
        if self.max_amplitude < math.inf:
            symbols = symbols / np.maximum(np.linalg.norm(symbols, axis=2, keepdims=True) / self.max_amplitude, 1)
        return symbols

    def energies(self, readings: np.ndarray) -> np.ndarray:
        symbols = self(readings)
        return (symbols.real**2 + symbols.imag**2).sum(axis=2)

    def superpose(self, readings: np.ndarray, gains: np.ndarray | None) -> np.ndarray:
        symbols = self(readings)
        if gains is not None:
            symbols = gains * symbols
        return self.scale * np.einsum("rku->ru", symbols)  # This is symbols.sum(axis=1), but faster.


Encoder: TypeAlias = Codebook | FunctionEncoder


def weighted_histograms(quantiser: Problem, readings: np.ndarray, gains: np.ndarray | None) -> csr_array:
    """Return the total gain of the nodes on each level, as a sparse matrix `(rows, q)` with an entry for each node."""
    levels = np.broadcast_to(quantiser.quantize(readings), (len(readings), quantiser.K)).flatten()
    weights = np.ones(levels.size) if gains is None else gains.flatten()
    row_starts = np.arange(0, levels.size + 1, quantiser.K)
    return csr_array((weights, levels, row_starts), shape=(len(readings), quantiser.q))


def scale_to_unit_energy(encoder: Encoder, power: str, inputs: Source, trials: int = 0) -> Encoder:
    """Return a copy of `encoder` with the `scale` at which a node's mean or peak energy under `inputs` is 1.

    An encoder that sends nothing gets the scale 0.
    """
    if encoder.has_fixed_scale:
        return encoder
    if power == "peak":
        energy = peak_energy(encoder, inputs)
    elif isinstance(encoder, Codebook) and (inputs.uniform or not encoder.channel_uses):  # Guessing sends nothing.
        energy = encoder.level_energies.mean()
    else:
        energy = _measure_mean_energy(encoder, inputs, trials)
    scaled = copy.copy(encoder)
    scaled.scale = 1 / math.sqrt(energy) if energy else 0.0
    if power == "peak" and energy and isinstance(scaled, FunctionEncoder):  # The search cannot try every reading.
        scaled.max_amplitude = math.sqrt(energy)
    return scaled


def warn_outside_span(name: str, readings: np.ndarray, task: Task, encoders: list[Encoder], power: str) -> None:
    """Warn if `readings`, after `pre`, lie outside the problem's span, and that matters to any of the `encoders`."""
    problem = task.problem
    outside = np.count_nonzero((readings < problem.span[0]) | (readings > problem.span[1]))
    where = name if task.pre is None else f"{name} (after pre)"
    finding = f"{outside:,} of {readings.size:,} readings in {where} lie outside span={problem.span}"
    if outside and any(isinstance(encoder, Codebook) and encoder.channel_uses for encoder in encoders):
        warn(f"{finding}, and a quantiser sends them as its end levels")
    elif outside and (problem.function not in ("sum", "mean") or power == "peak"):  # An analog sum ignores the span.
        warn(f"{finding}. The scheme is set up for that span, so its estimates of them may be far off")


def off_budget_warning(energies: np.ndarray, peak: float, *, budget_factor: int = 4) -> str:
    """Return a warning if the mean of the rows' `energies` is far from the budget of 1, and otherwise "".

    Rows like those that set the power scaling have energies up to `peak`, so a few of them can be far from 1 by
    coincidence. The thresholds leave room for that, by Chernoff bounds of about e^−10.

    Far means more than the `budget_factor` in either direction, which is 6 dB.
    """
    mean = energies.mean()
    is_high = mean > budget_factor + 10 * peak / len(energies)
    is_low = mean < 1 / budget_factor and len(np.unique(energies)) * (1 - mean) ** 2 > 20 * peak
    if not (is_high or is_low):
        return ""
    return (
        f"on these readings the nodes send {abs(10 * math.log10(mean)):.0f} dB {'more' if is_high else 'less'} energy "
        "than snr_db says, because the power scaling was set on other readings: give inputs like these"
    )


def peak_energy(encoder: Encoder, inputs: Source, *, peak_search_points: int = 257) -> float:
    """Return the largest energy before power scaling: over all levels, or over the span and a sample of `inputs`.

    The span is searched at `peak_search_points` readings.
    """
    if isinstance(encoder, Codebook):
        return float(encoder.level_energies.max())
    problem = inputs.task.problem
    across_span = problem.levels if problem.discrete else np.linspace(*problem.span, peak_search_points)
    batches = [across_span[:, None], *inputs.readings(1 + MIN_ENERGY_READINGS // problem.K)]
    return float(max(energies.max() for readings in batches for energies in _energies(encoder, readings)))


def _measure_mean_energy(
    encoder: Encoder,
    inputs: Source,
    trials: int,
    *,
    energy_tolerance: float = 0.005,
    energy_warning: float = 0.03,
    max_energy_rows: int = 20_000,
    max_energy_readings: int = 20_000_000,
) -> float:
    """Return E|x|² before power scaling. It is exact for a data set.

    For a model, it is measured on the rows of the `trials`, so that it is as precise as their MSE, and on further rows
    until it reaches the tolerance.

    That `energy_tolerance` is a relative standard error, of 0.02 dB. The estimate ends at `max_energy_rows` or
    `max_energy_readings`, whichever is more, with a warning if its error is then above `energy_warning`.
    """
    is_random = isinstance(inputs, Model)
    min_rows = max(MIN_ENERGY_ROWS, MIN_ENERGY_READINGS // encoder.K, trials)
    max_rows = inputs.count(max(min_rows, max_energy_rows, max_energy_readings // encoder.K))
    rows, total, total_of_squares, relative_error = 0, 0.0, 0.0, 0.0
    with progress_bar("measuring the energy", max_rows, "rows") as bar:
        for readings in inputs.readings(max_rows):
            row_means = row_energies(encoder, readings)
            rows += len(row_means)
            total += row_means.sum()
            total_of_squares += row_means @ row_means
            relative_error = np.sqrt(max(total_of_squares / total**2 - 1 / rows, 0)) if total**2 else 0.0
            bar.update(len(row_means))
            if is_random and rows >= min_rows and total and relative_error < energy_tolerance:
                break
    if is_random and relative_error > energy_warning:
        warn(
            f"a few readings carry most of the energy, so after {rows:,} rows the SNR is known only to "
            f"{relative_error:.0%}"
        )
    return total / rows


def row_energies(encoder: Encoder, readings: np.ndarray) -> np.ndarray:
    """Return the mean energy of the nodes in each row, before power scaling."""
    return np.concatenate([energies.mean(axis=1) for energies in _energies(encoder, readings)])


def _energies(encoder: Encoder, readings: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the nodes' energies, for as many rows at a time as fit in memory."""
    size = batch_rows(encoder.K * encoder.symbols_per_reading)
    return (encoder.energies(readings[start : start + size]) for start in range(0, len(readings), size))
