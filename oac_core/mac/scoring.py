"""Send rows through the link, and measure the error of each receiver."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..checks import warn, whole_number
from .channel import Draws
from .conditions import Conditions
from .encoding import peak_energy
from .fading import has_infinite_mean
from .inputs import Batch, batch_rows
from .link import Receiver, Uplink
from .metrics import Decisions, Variance, checked_metrics
from .tally import Moments, Tally

MAX_TRIALS = 10**10  # hours, at the least
MANY_NODES, MAX_READINGS = 10**6, 10**10  # past that many nodes, trials × K must stay below this
VERY_FEW = 5  # a value that is rare but bounded, as a product of bits is, comes up more often than that
NAMED_SNRS = 3  # in a warning

Columns: TypeAlias = dict[str, np.ndarray]  # a DataFrame for each would take longer than a short simulation


@dataclass
class Scores:
    """A tally for each receiver, and what they share."""

    tallies: list[Tally]
    draws: Draws
    variance: Variance = field(default_factory=Variance)
    squared_targets: Moments = field(default_factory=Moments)

    @property
    def doubts(self) -> list[str]:
        """Why each MSE may be far off, if it may. Where a few values dwarf the rest, larger ones went unseen."""
        few = self.squared_targets.carried_by
        shared = f"about {few} trials carry most of the function's size" if few and few <= VERY_FEW else ""
        return [tally.doubt or (shared if tally.any_error else "") for tally in self.tallies]


@dataclass(frozen=True, eq=False)
class Scoring:
    """How links are scored: on `trials` rows of the inputs of `conditions`, with these further `metrics`.

    A user's rows are all sent equally often: as often as it takes to reach `trials`, and once at least.
    """

    conditions: Conditions
    trials: int
    metrics: Sequence[str] = ()
    purpose: str = ""

    @classmethod
    def checked(cls, conditions: Conditions, trials: Any, metrics: Any) -> "Scoring":
        trials, problem = whole_number("trials", trials, most=MAX_TRIALS), conditions.problem
        one_for_all = conditions.inputs.width == 1 and not conditions.channel.fading
        if problem.K > MANY_NODES and trials * problem.K > MAX_READINGS and not one_for_all:
            raise ValueError(
                f"K={problem.K:,} nodes in {trials:,} trials are past the limit of {MAX_READINGS:,} readings, which "
                f"holds above {MANY_NODES:,} nodes: use at most trials={MAX_READINGS // problem.K:,}"
            )
        return cls(conditions, trials, checked_metrics(metrics, problem))

    @property
    def passes(self) -> int:
        """How often each row is sent."""
        return math.ceil(self.trials / self.conditions.inputs.count(self.trials))

    @property
    def total(self) -> int:
        """The number of trials that are run."""
        return self.passes * self.conditions.inputs.count(self.trials)

    @cached_property
    def decisions(self) -> Decisions | None:
        return Decisions(self.conditions.task) if "error_rate" in self.metrics else None

    def scores(self, uplink: Uplink, receivers: Sequence[Receiver], advance: Callable[[int], Any]) -> Scores:
        """Every call sends the same rows through the same draws, so that curves come out smooth."""
        draws = Draws(uplink.channel, self.conditions.seed, self.purpose, receivers[0].sigma)
        scores = Scores([Tally() for _ in receivers], draws)
        for tally, receiver in zip(scores.tallies, receivers, strict=True):
            if has_infinite_mean(uplink.channel.fading, receiver.sigma) and uplink.channel.inverted:
                tally.diverges = receiver.is_unbounded(uplink.task, uplink.encoder.channel_uses)
        step = batch_rows(max(self.conditions.inputs.width, uplink.encoder.channel_uses))
        for readings, targets in self.conditions.inputs.batches(self.trials):
            with np.errstate(over="ignore"):
                scores.squared_targets.add(targets**2)
            if "nmse" in self.metrics:
                scores.variance.add(targets)
            for rows in (slice(start, start + step) for start in range(0, len(targets), step)):
                self._score_rows(uplink, receivers, Batch(readings[rows], targets[rows]), step, scores, advance)
        return scores

    def _score_rows(
        self,
        uplink: Uplink,
        receivers: Sequence[Receiver],
        batch: Batch,
        step: int,
        scores: Scores,
        advance: Callable[[int], Any],
    ) -> None:
        """Send these rows `passes` times, about `step` trials at once."""
        rows, largest = len(batch.targets), np.abs(batch.targets).max()
        by_row = np.zeros((len(receivers), rows if self.passes > 1 else 0))
        for done in range(0, self.passes, step // rows):
            copies = min(step // rows, self.passes - done)
            readings, targets = (np.concatenate([part] * copies) for part in batch) if copies > 1 else batch
            all_estimates = uplink.carry(readings, receivers, scores.draws)
            for tally, own_rows, estimates in zip(scores.tallies, by_row, all_estimates, strict=True):
                squares = tally.add(estimates - targets, largest)
                if self.passes > 1:
                    own_rows += squares.reshape(copies, rows).sum(axis=0)
                if self.decisions:
                    tally.wrong += self.decisions.count_wrong(estimates, targets)
                advance(len(targets))
        if self.passes > 1:
            for tally, own_rows in zip(scores.tallies, by_row, strict=True):
                tally.by_row.add(own_rows / self.passes)

    def columns(self, uplink: Uplink, scores: Scores) -> Columns:
        """A value for each receiver: `mse`, `stderr`, `silent_share` under fading, the metrics, and any `doubt`."""
        tallies = scores.tallies
        mse = np.array([tally.mse for tally in tallies])
        columns: dict[str, Any] = {"mse": mse, "stderr": [tally.stderr for tally in tallies]}
        if uplink.channel.fading:
            columns["silent_share"] = scores.draws.silent / max(scores.draws.sent, 1)
        metrics = {
            "nmse": lambda: scores.variance.normalised(mse),
            "bias": lambda: [tally.signed_total / self.total for tally in tallies],
            "error_rate": lambda: [tally.wrong / self.total for tally in tallies],
            "peak_energy": lambda: peak_energy(uplink.encoder, self.conditions.inputs) * uplink.scale**2,
        }
        columns |= {name: metrics[name]() for name in self.metrics}
        return {name: np.broadcast_to(values, mse.shape) for name, values in columns.items()} | {
            "doubt": np.array(scores.doubts)
        }


def joined(parts: Sequence[Columns]) -> Columns:
    """The rows of all `parts`, one after another."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def warn_of_doubts(snrs: Iterable[float], doubts: Iterable[str], subject: str = "the MSE") -> None:
    """One warning for all the SNRs at which `Scores.doubts` found something."""
    found = [(snr, doubt) for snr, doubt in zip(snrs, doubts, strict=True) if doubt]
    if found:
        named = ", ".join(f"{snr:g}" for snr, _ in found[:NAMED_SNRS]) + " dB"
        others = f" and {len(found) - NAMED_SNRS} more SNRs" if len(found) > NAMED_SNRS else ""
        warn(
            f"{subject} and its stderr may be far off at {named}{others}: {found[0][1]}. Use more trials or rows, "
            "or rescale the function, as post=np.log does for a product"
        )
