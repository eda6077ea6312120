"""The power constraint: measuring a node's mean or peak energy, and scaling an encoder so that it is 1."""

import copy
import math
from collections.abc import Iterator

import numpy as np

from ..checks import warn
from ..progress import progress_bar
from ..sampling.problem import Problem
from .encoders import Codebook, Encoder, FunctionEncoder
from .inputs import Model, Source, batch_rows
from .task import has_readings

POWER_CONSTRAINTS = ("mean", "peak")

# With fewer rows or fewer readings than these, the standard error of a mean energy is unreliable.
MIN_ENERGY_ROWS = 1000
MIN_ENERGY_READINGS = 500_000
# Measuring ends once it has passed both of these, which takes about a second.
MAX_ENERGY_ROWS = 20_000
MAX_ENERGY_READINGS = 20_000_000
ENERGY_TOLERANCE = 0.005  # This relative standard error is 0.02 dB, which no curve shows.
UNCERTAIN_ENERGY = 0.03  # From this relative standard error on, the SNR is off by a visible 0.1 dB.
PEAK_SEARCH_POINTS = 257  # These include the ends and the middle of the span, where the usual encoders peak.

OFF_BUDGET = 4  # An energy that differs from the budget by this factor, or 6 dB, deserves a warning.
FALSE_ALARM_EXPONENT = 10  # Ordinary readings give that warning with a probability below e^−10.


def scale_to_unit_energy(encoder: Encoder, power: str, inputs: Source, trials: int = 0) -> Encoder:
    """Return a copy of `encoder` with the `scale` at which a node's mean or peak energy under `inputs` is 1.

    An encoder that sends nothing gets the scale 0.
    """
    if encoder.has_fixed_scale:
        return encoder
    if power == "peak":
        energy = peak_energy(encoder, inputs)
    elif isinstance(encoder, Codebook) and (inputs.uniform or not encoder.channel_uses):  # Guessing sends nothing.
        energy = np.average(encoder.level_energies, weights=_cell_widths(encoder.quantiser, inputs))
    else:
        energy = _measure_mean_energy(encoder, inputs, trials)
    scaled = copy.copy(encoder)
    scaled.scale = 1 / math.sqrt(energy) if energy else 0.0
    if power == "peak" and energy and isinstance(scaled, FunctionEncoder):  # The search cannot try every reading.
        scaled.max_amplitude = math.sqrt(energy)
    return scaled


def _cell_widths(quantiser: Problem, inputs: Source) -> np.ndarray | None:
    """Return how much of the span of uniform `inputs` each level takes, or None if all take the same."""
    if not quantiser._has_placed_levels:
        return None
    low, high = inputs.task.problem.span
    return np.diff(quantiser._cell_edges[1:-1].clip(low, high), prepend=low, append=high)


def peak_energy(encoder: Encoder, inputs: Source) -> float:
    """Return the largest energy before power scaling: over all levels, or over the span and a sample of `inputs`."""
    if isinstance(encoder, Codebook):
        return float(encoder.level_energies.max())
    problem = inputs.task.problem
    across_span = problem.levels if problem.discrete else np.linspace(*problem.span, PEAK_SEARCH_POINTS)
    batches = [across_span[:, None], *inputs.readings(1 + MIN_ENERGY_READINGS // problem.K)]
    return float(max(energies.max() for readings in batches for energies in _energies(encoder, readings)))


def _measure_mean_energy(encoder: Encoder, inputs: Source, trials: int) -> float:
    """Return E|x|² before power scaling. It is exact for a data set.

    For a model, it is measured on the rows of the `trials`, so that it is as precise as their MSE, and on further rows
    until it reaches the `ENERGY_TOLERANCE`.
    """
    is_random = isinstance(inputs, Model)
    min_rows = max(MIN_ENERGY_ROWS, MIN_ENERGY_READINGS // encoder.K, trials)
    max_rows = inputs.count(max(min_rows, MAX_ENERGY_ROWS, MAX_ENERGY_READINGS // encoder.K))
    rows = 0
    total = 0.0
    total_of_squares = 0.0
    relative_error = 0.0
    with progress_bar("measuring the energy", max_rows, "rows") as bar:
        for readings in inputs.readings(max_rows):
            row_means = row_energies(encoder, readings)
            rows += len(row_means)
            total += row_means.sum()
            total_of_squares += row_means @ row_means
            if total**2:
                relative_error = np.sqrt(max(total_of_squares / total**2 - 1 / rows, 0))
            bar.update(len(row_means))
            if is_random and rows >= min_rows and total and relative_error < ENERGY_TOLERANCE:
                break
    if is_random and relative_error > UNCERTAIN_ENERGY:
        warn(
            f"a few readings carry most of the energy, so after {rows:,} rows the SNR is known only to "
            f"{relative_error:.0%}"
        )
    return total / rows


def off_budget_warning(energies: np.ndarray, peak: float) -> str:
    """Return a warning if the mean of the rows' `energies` is far from the budget of 1, and otherwise "".

    A few rows can be far from 1 by coincidence, even if they are like those that set the power scaling. The energies
    of n such rows are independent, lie between 0 and `peak`, and have the expectation 1. So S = n·mean/peak is a sum of
    terms from 0 to 1 with the expectation μ = n/peak, to which the two Chernoff bounds apply. With
    c = `FALSE_ALARM_EXPONENT`, each threshold below is then passed with a probability of at most e^−c:

    - P(S ≥ t) ≤ exp((e − 1)·μ − t). That is below e^−c at t = 4μ + c, which is mean = 4 + c·peak/n.
    - P(S ≤ (1 − δ)·μ) ≤ exp(−δ²μ/2). With δ = 1 − mean, that is below e^−c if n·(1 − mean)² > 2c·peak.
    """
    if not len(energies):
        return ""
    mean = energies.mean()
    if mean > OFF_BUDGET + FALSE_ALARM_EXPONENT * peak / len(energies):
        direction = "more"
    elif mean < 1 / OFF_BUDGET and _independent_rows(energies) * (1 - mean) ** 2 > 2 * FALSE_ALARM_EXPONENT * peak:
        direction = "less"
    else:
        return ""
    return (
        f"on these readings the nodes send {abs(10 * math.log10(mean)):.0f} dB {direction} energy "
        "than snr_db says, because the power scaling was set on other readings: give inputs like these"
    )


def _independent_rows(energies: np.ndarray) -> int:
    """Rows of the same energy are probably copies of one row, so they count once."""
    return len(np.unique(energies))


def row_energies(encoder: Encoder, readings: np.ndarray) -> np.ndarray:
    """Return each row's energy before power scaling, over the mean number of senders. Empty rows are left out.

    The mean of these is the mean energy of a node that sends.
    """
    readings = readings[has_readings(readings)] if np.isnan(readings).any() else readings
    if not len(readings):
        return np.zeros(0)
    per_node = np.concatenate([energies.mean(axis=1) for energies in _energies(encoder, readings)])
    return per_node / (1 - np.isnan(readings).mean())


def _energies(encoder: Encoder, readings: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the nodes' energies, for as many rows at a time as fit in memory."""
    size = batch_rows(encoder.K * encoder.symbols_per_reading)
    for start in range(0, len(readings), size):
        yield encoder.energies(readings[start : start + size])
