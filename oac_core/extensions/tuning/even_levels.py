"""The check whether a tuned design is held back by its even levels."""

import math
from dataclasses import replace

import numpy as np

from ...checks import warn
from ...mac.encoders import Codebook
from ...mac.inputs import Dataset, Source
from ...sampling.problem import Problem
from .data import TuningData
from .joint import JointDescent
from .scoring import TrainedLink, score

WORTHWHILE_GAIN = 2  # Placing is worth a warning if it lowers the MSE by this factor, or 3 dB.
# The trial on placed levels is short, to keep the call quick. So the gain that it finds is an underestimate.
TRIAL_EFFORT = 0.2
TRIAL_ROWS = 20_000
MIN_SAVING = 0.25  # That gain needs half of the MSE to go. This leaves room for the error of a rough estimate.
ROUNDING_READINGS = 2_000_000  # The error of rounding alone is needed only roughly.


def warn_if_levels_should_be_placed(data: TuningData, test: Source, effort: float, mse: float) -> None:
    """Warn if a short descent on placed levels has less than half of the `mse` that was reached on even ones.

    It is run only if rounding could explain so much of the error. That alone does not prove it: from the counts on
    neighbouring levels, a receiver can place a median more finely than any one level does.
    """
    problem = data.problem
    if problem._given_levels:
        return
    placed = data.compander.quantiser(problem.q)
    rows = data.source.sample(min(TRIAL_ROWS, 1 + ROUNDING_READINGS // problem.K))
    saving = _rounding_error(rows, problem) - _rounding_error(rows, placed)
    if math.isnan(saving) or saving <= MIN_SAVING * mse:
        return

    task = replace(data.scenario.task, problem=placed)
    scenario = replace(data.scenario, task=task)
    trial_data = TuningData(scenario, replace(data.source, task=task), TRIAL_EFFORT * effort, data.uses)
    descent = JointDescent(trial_data, TRIAL_EFFORT * effort)
    coherent = any(scenario.channel.coherence_choices(data.uses))
    points, receiver = descent.descend(descent.starting_points(coherent)[-1], coherent)
    link = TrainedLink(Codebook(placed, points), receiver)
    placed_mse = score(scenario, link, replace(test, task=task), TRIAL_ROWS)["mse"]
    if mse > WORTHWHILE_GAIN * placed_mse > 0:
        inputs = "inputs" if task.pre is None else "inputs after pre"
        warn(
            f"the even levels cause most of this design's error, and placed ones would lower it by about "
            f"{10 * math.log10(mse / placed_mse):.0f} dB: tune place_levels(problem, {inputs}) instead of problem"
        )


def _rounding_error(rows: Dataset, quantiser: Problem) -> float:
    """Return the MSE of the true value of the quantised readings, or NaN if that is undefined."""
    readings, targets = rows.data
    try:
        rounded = rows.task.targets(quantiser._rounded(readings))
    except ValueError:
        return math.nan
    return float(np.mean((rounded - targets) ** 2))
