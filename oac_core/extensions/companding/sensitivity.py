"""Where on their axis the readings matter to the true value v = post(g(s)). The *sensitivity density* measures that:

    I(s) = E[ Σ_k (∂v/∂s_k)² · δ(s − s_k) ],  with Dirac's δ.

Independent errors of the variance e(s) in the readings then add ∫ I(s)·e(s) ds to the MSE. For the max or the median, I
is the density of the function's value. For the mean it is that of the readings, and for the range it has two peaks.

One node in K may be the only one that matters, so neither trying one at random nor trying all is affordable. Instead,
a binary search finds one in each row with log₂ K evaluations, and importance weights keep the estimate unbiased.
"""

from typing import NamedTuple

import numpy as np

from ...mac.inputs import Dataset, Source, random_stream
from ...mac.task import Task
from ...progress import progress_bar
from ...scenario.samples import smoothed_bootstrap

# The density is estimated from about so many readings, which take a second, in a number of rows between these two.
READINGS = 10_000_000
MIN_ROWS = 20
MAX_ROWS = 20_000
# A continuous reading moves by about this many standard deviations over K. That is well below the gaps between the
# readings of a row, but still crosses a step of the function in many rows.
STEP = 0.1


class Sensitivity(NamedTuple):
    """Samples of I(s): `positions` on the axis of the readings, their `weights`, and how far a reading `moved`."""

    positions: np.ndarray
    weights: np.ndarray
    moves: np.ndarray


def sample_sensitivity(source: Source) -> Sensitivity:
    """Return one sample for each of some rows. If no reading shows an effect, all of them count alike."""
    rows = int(np.clip(READINGS // source.task.problem.K, MIN_ROWS, MAX_ROWS))
    if isinstance(source, Dataset):
        source = smoothed_bootstrap(source) if len(source) < rows else source.sample(rows)
    rng = random_stream(source.seed, "sensitivity")
    parts = []
    with progress_bar("measuring the sensitivity", rows, "rows") as bar:
        for readings in source.readings(rows):
            readings = np.sort(source.task.for_all_nodes(readings), axis=1)
            parts.append(_search_rows(source.task, readings, _nudged(source.task, readings, rng), rng))
            bar.update(len(readings))
    positions, root_weights, moves = map(np.concatenate, zip(*parts, strict=True))
    if not root_weights.any():
        return Sensitivity(positions, np.ones(len(positions)), moves)
    return Sensitivity(positions, (root_weights / root_weights.max()) ** 2, moves)


def _nudged(task: Task, readings: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return each reading after a small step down, or up if there is no room below. A discrete one moves one level."""
    problem = task.problem
    if problem.discrete:
        neighbours = problem.levels.take(np.abs(problem.quantize(readings) - 1), mode="clip")
        return np.where(np.isnan(readings), np.nan, neighbours)
    # With equal steps, the effects of two readings could cancel, as they do in a difference of quantiles.
    steps = STEP * np.nanstd(readings) / problem.K * rng.uniform(0.5, 1.5, problem.K)
    lowered = readings - steps
    return np.where(lowered >= np.nanmin(readings), lowered, readings + steps)


def _search_rows(task: Task, readings: np.ndarray, nudged: np.ndarray, rng: np.random.Generator) -> Sensitivity:
    """Pick a node in each sorted row by a binary search, and return the square root of its importance weight.

    Let V(m) be the true value after the m lowest readings have been nudged. The nodes from a to b − 1 then have the
    joint effect V(b) − V(a). Each step keeps one half of them, with a probability in proportion to its effect.
    The caller squares the roots once it has scaled them, because the weights of a long product would underflow.
    """
    rows, K = readings.shape

    def value(moved: np.ndarray) -> np.ndarray:
        try:
            return task.targets(np.where(np.arange(K) < moved[:, None], nudged, readings))
        except ValueError:  # The function is undefined one step away, so this whole batch shows no effect.
            return np.full(rows, np.nan)

    first = np.zeros(rows, int)
    end = np.count_nonzero(~np.isnan(readings), axis=1)  # Sorting has put the absent nodes last.
    first_value = value(first)
    end_value = value(end)
    probability = np.ones(rows)
    while (end - first > 1).any():
        middle = (first + end) // 2
        middle_value = value(middle)
        lower_effect = np.abs(middle_value - first_value)
        total_effect = lower_effect + np.abs(end_value - middle_value)
        by_count = (middle - first) / (end - first)
        lower_share = np.divide(lower_effect, total_effect, out=by_count, where=total_effect > 0)
        is_lower = rng.random(rows) < lower_share
        probability *= np.where(is_lower, lower_share, 1 - lower_share)
        first = np.where(is_lower, first, middle)
        first_value = np.where(is_lower, first_value, middle_value)
        end = np.where(is_lower, middle, end)
        end_value = np.where(is_lower, middle_value, end_value)

    before = readings[np.arange(rows), first]
    after = nudged[np.arange(rows), first]
    moves = np.abs(before - after)
    effects = np.nan_to_num(np.abs(end_value - first_value))
    slopes = np.divide(effects, moves, out=np.zeros(rows), where=moves > 0)
    return Sensitivity((before + after) / 2, slopes / np.sqrt(probability), moves)
