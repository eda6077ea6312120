"""Monte Carlo estimation of a link's error: the MSE, its standard error, and the optional metrics.

All statistics are running totals, so memory does not grow with the number of trials.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..checks import warn
from .decisions import ROUNDING, HardDecisions
from .encoders import Encoder
from .inputs import Batch, Source, split_batches
from .link import Channel, Receiver, run_link

METRICS = ("nmse", "bias", "error_rate", "peak_energy")
# A few terms dominate a mean if its effective sample size is at most this number, and at most this fraction of all
# terms. For squared Gaussian errors the fraction is 1/3.
FEW_TERMS = 40
FEW_TERMS_FRACTION = 0.05
FEW_TARGETS = 5  # A value that is rare but bounded, such as a product of bits, occurs more often than this.


class MeanEstimate(NamedTuple):
    """A `mean`, its standard error (NaN for one term), and the number of `dominant_terms` if they are few."""

    mean: float
    stderr: float
    dominant_terms: int | None = None


class RunningMean:
    """The mean and variance of terms that arrive in batches.

    The totals are kept in units of the largest term so far, so that no square underflows or overflows.
    """

    count = 0
    unit = 0.0
    total = 0.0
    total_of_squares = 0.0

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

    def summary(self) -> MeanEstimate:
        """Return the estimate from the terms so far.

        The effective sample size, (Σx)² / Σx², is the number of equal terms whose mean would be as uncertain.
        """
        if not self.count or self.unit == math.inf:
            return MeanEstimate(math.inf, math.nan)
        mean = self.total / self.count * self.unit
        stderr = math.nan
        if self.count > 1:
            squared_deviations = max(self.total_of_squares - self.total**2 / self.count, 0)
            stderr = math.sqrt(squared_deviations / self.count / (self.count - 1)) * self.unit
        if self.total_of_squares:
            effective_size = self.total**2 / self.total_of_squares
            if effective_size <= min(FEW_TERMS, FEW_TERMS_FRACTION * self.count):
                return MeanEstimate(mean, stderr, round(effective_size))
        return MeanEstimate(mean, stderr)


class TargetStatistics:
    """The mean square of the true values, and their variance if that is wanted."""

    def __init__(self, with_variance: bool) -> None:
        self.with_variance = with_variance
        self.squares = RunningMean()
        self.deviations = RunningMean()  # Measured from the first target, a large mean costs the variance no digits.
        self.first = 0.0

    def add(self, targets: np.ndarray) -> None:
        if not self.squares.count:
            self.first = targets[0]
        with np.errstate(over="ignore"):
            self.squares.add(targets**2)
        if self.with_variance:
            self.deviations.add(targets - self.first)

    def variance(self) -> float:
        """Return the variance of the targets, which is the MSE of guessing their mean, or NaN if there is none."""
        stderr = self.deviations.summary().stderr
        variance = stderr * stderr * (self.deviations.count - 1)
        if variance > (ROUNDING * self.first) ** 2:
            return variance
        warn("the true value has no variance that floating point can hold, so nmse is NaN")
        return math.nan


class ErrorStatistics:
    """The errors of one receiver. `decisions` is needed only for the error rate.

    A row that is sent several times is still one draw of the readings, so the squared errors are averaged both
    `by_trial` and `by_row`.
    """

    def __init__(self, decisions: HardDecisions | None) -> None:
        self.decisions = decisions
        self.by_trial = RunningMean()
        self.by_row = RunningMean()
        self.total_error = 0.0
        self.wrong_decisions = 0
        self.has_error = False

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

    def summary(self, targets: TargetStatistics) -> dict[str, Any]:
        """Return `mse`, `stderr`, the metrics, and a `caveat` that says why the MSE may be far off, if so."""
        by_trial = self.by_trial.summary()
        summary = {
            "mse": by_trial.mean,
            # The spread between rows includes the noise, but a few rows can understate that part by chance.
            "stderr": float(np.fmax(self.by_row.summary().stderr, by_trial.stderr)),
            "bias": self.total_error / self.by_trial.count,
            "error_rate": self.wrong_decisions / self.by_trial.count,
            "caveat": self._caveat(targets),
        }
        if targets.with_variance:
            summary["nmse"] = by_trial.mean / targets.variance()
        return summary

    def _caveat(self, targets: TargetStatistics) -> str:
        if not self.has_error:
            return ""
        if not np.finfo(float).tiny <= self.by_trial.summary().mean < math.inf:
            return "the squared errors do not fit in floating point"
        for unit, terms in {"trials": self.by_trial, "rows": self.by_row}.items():
            dominant = terms.summary().dominant_terms
            if dominant:
                return f"about {dominant} of {terms.count:,} {unit} carry most of the error"
        dominant = targets.squares.summary().dominant_terms
        if dominant and dominant <= FEW_TARGETS:  # Still larger values have then gone unseen.
            return f"about {dominant} trials carry most of the true value's mean square"
        return ""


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

    A model gives new rows for all the trials. A data set may have fewer, so each of its rows is *repeated*, with new
    noise, as often as it takes to reach `trials`. The rows are taken in *batches*, which bound the memory.

    The summaries include "nmse", and a meaningful "error_rate", only if `metrics` names them.
    """
    repeats = math.ceil(trials / inputs.count(trials))
    batch_size = channel.batch_rows(encoder, inputs.columns)
    decisions = HardDecisions(inputs.task) if "error_rate" in metrics else None
    statistics = [ErrorStatistics(decisions) for _ in receivers]
    targets = TargetStatistics(with_variance="nmse" in metrics)

    def send(batch: Batch) -> list[np.ndarray]:
        """Send each row once, and return the squared errors of each receiver."""
        squared_errors = []
        for each, estimates in zip(statistics, run_link(batch.readings, encoder, channel, receivers), strict=True):
            squared_errors.append(each.add(estimates, batch.targets))
            report_progress(len(estimates))
        return squared_errors

    def send_repeatedly(batch: Batch) -> None:
        """Send each row `repeats` times, and record its mean squared error too."""
        rows = len(batch.targets)
        row_totals = np.zeros((len(receivers), rows))
        for copies in _stacked_copies(batch, repeats, batch_size):
            row_totals += [errors.reshape(-1, rows).sum(axis=0) for errors in send(copies)]
        for each, totals in zip(statistics, row_totals, strict=True):
            each.by_row.add(totals / repeats)

    for batch in split_batches(inputs.batches(trials), batch_size):
        targets.add(batch.targets)
        if repeats == 1:
            send(batch)
        else:
            send_repeatedly(batch)
    return [each.summary(targets) for each in statistics]


def _stacked_copies(batch: Batch, count: int, max_rows: int) -> Iterator[Batch]:
    """Yield `count` copies of `batch` in all. As many as fit in `max_rows` are stacked, because that is faster."""
    at_once = max_rows // len(batch.targets)
    for done in range(0, count, at_once):
        copies = min(at_once, count - done)
        yield Batch(np.tile(batch.readings, (copies, 1)), np.tile(batch.targets, copies))
