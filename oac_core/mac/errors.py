"""Monte Carlo estimation of a link's error: the MSE, its standard error, and the optional metrics.

All statistics are running totals, so memory does not grow with the number of trials.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..checks import warn
from ..sampling.pyramid import Pyramid
from .encoders import Encoder
from .inputs import Source, Task, split_batches
from .link import Channel, Receiver, run_link

METRICS = ("nmse", "bias", "error_rate", "peak_energy")
ROUNDING = 1e-13  # An error below this fraction of the largest target is floating-point rounding.
FEW_TARGETS = 5  # A value that is rare but bounded, such as a product of bits, occurs more often than this.


class RunningMean:
    """The mean and variance of terms that arrive in batches.

    The totals are kept in units of the largest term so far, so that no square underflows or overflows.
    """

    count, unit, total, total_of_squares = 0, 0.0, 0.0, 0.0

    def add(self, terms: np.ndarray) -> None:
        self.count += len(terms)
        largest = float(max(terms.max(), -terms.min()))
        if largest > self.unit:
            self.total *= self.unit / largest
            self.total_of_squares *= (self.unit / largest) ** 2
            self.unit = largest
        if largest and self.unit < math.inf:
            terms = terms / self.unit
            self.total += float(terms.sum())
            self.total_of_squares += float(np.einsum("i,i", terms, terms))

    def summary(self, *, few_terms: int = 40, few_terms_fraction: float = 0.05) -> tuple[float, float, int | None]:
        """Return the mean, its standard error (NaN for one term), and the effective sample size if that is small.

        The effective sample size, (Σx)² / Σx², is the number of equal terms whose mean would be as uncertain.

        It is small if it is at most `few_terms`, and at most the `few_terms_fraction` of all terms. For squared
        Gaussian errors, that fraction is 1/3.
        """
        if not self.count or self.unit == math.inf:
            return math.inf, math.nan, None
        squared_deviations = max(self.total_of_squares - self.total**2 / self.count, 0)
        stderr = math.sqrt(squared_deviations / self.count / (self.count - 1)) if self.count > 1 else math.nan
        effective_size = self.total**2 / self.total_of_squares if self.total_of_squares else math.inf
        is_small = effective_size <= min(few_terms, few_terms_fraction * self.count)
        return self.total / self.count * self.unit, stderr * self.unit, round(effective_size) if is_small else None


class ErrorStatistics:
    """The errors of one receiver. `decisions` is needed only for the error rate.

    A row that is sent several times is still one draw of the readings, so the squared errors are averaged both
    `by_trial` and `by_row`.
    """

    def __init__(self, decisions: "HardDecisions | None") -> None:
        self.by_trial, self.by_row, self.decisions = RunningMean(), RunningMean(), decisions
        self.total_error, self.wrong_decisions, self.has_error = 0.0, 0, False

    def add(self, estimates: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Record some trials, and return their squared errors."""
        errors = estimates - targets
        with np.errstate(over="ignore"):
            squared_errors = errors**2
        self.by_trial.add(squared_errors)
        self.total_error += float(errors.sum())
        self.has_error = self.has_error or bool(np.abs(errors).max() > ROUNDING * np.abs(targets).max())
        if self.decisions:
            self.wrong_decisions += self.decisions.count_wrong(estimates, targets)
        return squared_errors

    def summary(self, squared_targets: RunningMean) -> dict[str, Any]:
        """Return `mse`, `stderr`, `bias`, `error_rate`, and a `caveat` that says why the MSE may be far off, if so."""
        mse, trial_stderr, effective_trials = self.by_trial.summary()
        _, row_stderr, effective_rows = self.by_row.summary()
        _, _, effective_targets = squared_targets.summary()
        trials, caveat = self.by_trial.count, ""
        if not np.finfo(float).tiny <= mse < math.inf:
            caveat = "the squared errors do not fit in floating point"
        elif effective_trials:
            caveat = f"about {effective_trials} of {trials:,} trials carry most of the error"
        elif effective_rows:
            caveat = f"about {effective_rows} of {self.by_row.count:,} rows carry most of the error"
        elif effective_targets and effective_targets <= FEW_TARGETS:  # Still larger values have then gone unseen.
            caveat = f"about {effective_targets} trials carry most of the true value's mean square"
        return {
            "mse": mse,
            # The spread between rows includes the noise, but a few rows can understate that part by chance.
            "stderr": float(np.fmax(row_stderr, trial_stderr)),
            "bias": self.total_error / trials,
            "error_rate": self.wrong_decisions / trials,
            "caveat": caveat if self.has_error else "",
        }


def measure_errors(
    inputs: Source,
    trials: int,
    encoder: Encoder,
    channel: Channel,
    receivers: Sequence[Receiver],
    report_progress: Callable[[int], Any],
    metrics: Sequence[str] = (),
) -> list[dict[str, Any]]:
    """Run the link on `trials` rows of `inputs`, and return each receiver's `ErrorStatistics.summary`.

    Every row of a data set is sent equally often, with new noise: as often as it takes to reach `trials`, and at least
    once. The summaries include "nmse", and a meaningful "error_rate", only if `metrics` names them.
    """
    repeats = math.ceil(trials / inputs.count(trials))
    batch_size = channel.batch_rows(encoder, inputs.columns)
    decisions = HardDecisions(inputs.task) if "error_rate" in metrics else None
    statistics = list(map(ErrorStatistics, [decisions] * len(receivers)))
    squared_targets, shifted_targets, first_target = RunningMean(), RunningMean(), None

    for readings, targets in split_batches(inputs.batches(trials), batch_size):
        if "nmse" in metrics:
            first_target = targets[0] if first_target is None else first_target
            shifted_targets.add(targets - first_target)  # With this shift, a large mean costs the variance no digits.
        with np.errstate(over="ignore"):
            squared_targets.add(targets**2)
        row_totals = np.zeros((len(receivers), len(targets) if repeats > 1 else 0))
        copies_at_once = batch_size // len(targets)
        for done in range(0, repeats, copies_at_once):
            copies = min(copies_at_once, repeats - done)
            sent, true_values = np.tile(readings, (copies, 1)), np.tile(targets, copies)
            for index, estimates in enumerate(run_link(sent, encoder, channel, receivers)):
                squared_errors = statistics[index].add(estimates, true_values)
                if repeats > 1:
                    row_totals[index] += squared_errors.reshape(copies, -1).sum(axis=0)
                report_progress(len(estimates))
        if repeats > 1:
            for each, totals in zip(statistics, row_totals, strict=True):
                each.by_row.add(totals / repeats)

    summaries = []
    for each in statistics:
        summaries.append(each.summary(squared_targets))
        if "nmse" in metrics:
            summaries[-1]["nmse"] = summaries[-1]["mse"] / _target_variance(shifted_targets, first_target)
    return summaries


def _target_variance(shifted_targets: RunningMean, shift: Any) -> float:
    """Return the variance of the targets, which is the MSE of guessing their mean, or NaN if there is none."""
    stderr = shifted_targets.summary()[1]
    variance = stderr * stderr * (shifted_targets.count - 1)
    if variance > (ROUNDING * shift) ** 2:
        return variance
    warn("the true value has no variance that floating point can hold, so nmse is NaN")
    return math.nan


class HardDecisions:
    """Counts errors after each estimate is rounded to the nearest value that the function can take.

    This gives a soft estimate, such as a posterior mean, an error rate too.
    """

    def __init__(self, task: Task) -> None:
        self.values, self.has_warned = _possible_values(task), False
        if self.values is None:
            warn("the function has too many values to list, so error_rate counts every estimate that is not exact")
        # A sum's rounding error is relative to its largest value, but a product's is relative to the product itself.
        self.absolute_rounding = 0 if task.problem.function in ("product", "geometric_mean") else ROUNDING

    def count_wrong(self, estimates: np.ndarray, targets: np.ndarray, *, same_value: float = 1e-12) -> int:
        """Return how many estimates are neither equal to their target, nor nearer to it than to any other value.

        Two values of a long sum or product are equal if they agree to the relative precision `same_value`.
        """
        largest = np.abs(targets if self.values is None else self.values[[0, -1]]).max()
        tolerance = same_value * np.abs(targets) + self.absolute_rounding * largest
        is_right = np.abs(estimates - targets) <= tolerance
        if self.values is not None:
            thresholds = (self.values[:-1] + self.values[1:]) / 2
            candidates = np.stack([targets, estimates - tolerance, estimates + tolerance])
            rounded = self.values[np.searchsorted(thresholds, candidates)]
            is_possible, from_below, from_above = np.abs(rounded - targets) <= tolerance
            is_right |= from_below & from_above  # An estimate halfway between two values decides for neither.
            if not is_possible.all() and not self.has_warned:
                self.has_warned = True
                warn("some readings lie between the levels, so no estimate of theirs is right in error_rate")
        return len(targets) - int(np.count_nonzero(is_right))


def _possible_values(task: Task) -> np.ndarray | None:
    """Return every value of post(g) on Ω_1 in increasing order, or None if there are too many to list."""
    problem, levels = task.problem.replace(p=1), task.problem.levels
    if problem.function in ("max", "min") or (problem.function == "median" and problem.K % 2):
        values = levels
    elif problem.function in ("sum", "mean") and problem._evenly_spaced:
        means = np.linspace(levels[0], levels[-1], problem.K * (problem.q - 1) + 1)
        values = means * problem.K if problem.function == "sum" else means
    else:
        if problem.function == "median":  # For an even K it is the mean of two readings.
            problem = problem.replace(K=2)
        if not Pyramid.fits(problem):
            return None
        values = Pyramid.of(problem).values(problem)
    return np.unique(task.postprocess(values[task.in_domain(values)]))
