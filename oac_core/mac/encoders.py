"""Encoders, which map each node's reading s to a symbol x(s).

A `Codebook` is digital: it quantises the reading, and sends that level's constellation point. A `FunctionEncoder` wraps
any function of the readings, such as that of an analog scheme. The energy of a symbol is |x|², summed over its channel
uses. Every encoder gives an absent node, whose reading is NaN, the symbol 0.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from ..checks import numeric_array, warn
from ..sampling.functions import Function
from ..sampling.problem import Problem
from .task import Task, fill_gaps

MAX_SYMBOLS_PER_ROW = 100_000_000  # This is 1.6 GB.


class Codebook:
    """A digital encoder: a node sends `scale · points[j]`, where j is the level that `quantiser` gives its reading.

    `points` is complex, `(q, channel_uses)`. Under fading, nodes compensate for their gains if `inverts_channel`.
    A deployed design `has_fixed_scale`: it is not scaled again for other readings.
    """

    scale = 1.0
    inverts_channel = True
    has_fixed_scale = False
    symbols_per_reading = 1  # This sizes the batches: one level index is stored for each reading.

    def __init__(self, quantiser: Problem, points: np.ndarray) -> None:
        self.quantiser = quantiser
        self.points = points
        self.K = quantiser.K
        self.channel_uses = points.shape[1]
        self.symbols = np.pad(points, ((0, 1), (0, 0)))  # The quantiser gives an absent node the index q.
        self.level_energies = (points.real**2 + points.imag**2).sum(axis=1)

    @property
    def sent_points(self) -> np.ndarray:
        """The constellation after power scaling."""
        if not self.scale:
            raise ValueError("points are zero at every level that inputs reaches, so nothing is sent")
        return self.scale * self.points

    def __call__(self, readings: np.ndarray) -> np.ndarray:
        """Return the symbols before power scaling, `(rows, K, channel_uses)`."""
        return self.symbols.take(self.quantiser.quantize(readings), axis=0)

    def energies(self, readings: np.ndarray) -> np.ndarray:
        """Return each node's energy before power scaling, in the shape of `readings`."""
        return np.append(self.level_energies, 0).take(self.quantiser.quantize(readings))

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
        levels = np.broadcast_to(self.quantiser.quantize(readings), (len(readings), self.K))
        histograms = weighted_histograms(levels, len(self.symbols), gains)
        if self.quantiser.q < self.K:  # Most levels are then occupied, and a dense product is faster.
            histograms = histograms.toarray()
        return self.scale * (histograms @ self.symbols)


class FunctionEncoder:
    """An encoder that calls `encode` on readings `(rows, K)`, for symbols `(rows, K)` or `(rows, K, channel_uses)`.

    One call on the `example` row shows which of the two shapes it returns. Symbols whose amplitude exceeds
    `max_amplitude` are scaled down to it, as by a limiting amplifier. The other attributes are those of `Codebook`.
    """

    scale = 1.0
    inverts_channel = True
    has_fixed_scale = False
    max_amplitude = math.inf

    def __init__(self, encode: Function, problem: Problem, example: np.ndarray) -> None:
        self.encode = encode
        self.problem = problem
        self.K = problem.K
        shape = np.shape(encode(fill_gaps(example[None], problem).copy()))
        self.use_axis = shape[2:3]  # This is () if encode returns one symbol for each node.
        self.channel_uses = math.prod(self.use_axis)
        self.symbols_per_reading = self.channel_uses
        if self.K * self.channel_uses > MAX_SYMBOLS_PER_ROW:
            raise ValueError(f"encode gave shape {shape}, past the limit of {MAX_SYMBOLS_PER_ROW:,} symbols in a row")

    def __call__(self, readings: np.ndarray) -> np.ndarray:
        shape = (len(readings), self.K)
        readings = np.broadcast_to(readings, shape)
        output = self.encode(fill_gaps(readings, self.problem).copy())
        symbols = numeric_array("the output of encode", output, complex)
        if symbols.shape != shape + self.use_axis or not np.isfinite(symbols).all():
            raise ValueError(
                f"encode gave shape {symbols.shape}: it must give finite {shape}, or (rows, K, channel_uses)"
            )
        symbols = np.atleast_3d(symbols)
        if self.problem.allow_absent:
            symbols = np.where(np.isnan(readings)[:, :, None], 0, symbols)
        if self.max_amplitude < math.inf:
            amplitudes = np.linalg.norm(symbols, axis=2, keepdims=True)
            symbols = symbols / np.maximum(amplitudes / self.max_amplitude, 1)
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


def weighted_histograms(levels: np.ndarray, q: int, gains: np.ndarray | None) -> csr_array:
    """Return the total gain on each level, `(rows, q)`, as a sparse matrix with an entry for each of the `levels`."""
    rows, K = levels.shape
    weights = np.ones(levels.size) if gains is None else gains.flatten()
    row_starts = np.arange(0, levels.size + 1, K)
    return csr_array((weights, levels.flatten(), row_starts), shape=(rows, q))


def warn_outside_span(name: str, readings: np.ndarray, task: Task, encoders: list[Encoder], power: str) -> None:
    """Warn if `readings`, after `pre`, lie outside a span that matters to any of the `encoders`."""
    problem = task.problem
    spans = {each.quantiser.span for each in encoders if isinstance(each, Codebook) and each.channel_uses}
    consequences = dict.fromkeys(sorted(spans), ", and a quantiser sends them as its end levels")
    is_unbounded = problem.function in ("sum", "mean") and power == "mean"  # An analog sum ignores the span.
    if not (is_unbounded or all(each.has_fixed_scale for each in encoders)):  # A deployed design has its own span.
        consequences.setdefault(
            problem.span, ". The scheme is set up for that span, so its estimates of them may be far off"
        )
    if task.pre is not None:
        name += " (after pre)"
    for (low, high), consequence in consequences.items():
        outside = np.count_nonzero((readings < low) | (readings > high))
        if outside:
            warn(f"{outside:,} of {readings.size:,} readings in {name} lie outside span={low, high}{consequence}")
