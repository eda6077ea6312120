"""The two kinds of result: a constellation of greatest margin, and one of least error."""

from dataclasses import Field, dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import numeric_array, one_of
from ..mac.inputs import MAX_BATCH_ROWS
from ..mac.power import POWERS
from ..mac.task import Task, checked_rows
from ..receivers.stored import StoredReceiver
from ..sampling.problem import Problem
from ..sdp.result import Design, Result
from . import storage
from .pre import KeptPre



@dataclass(frozen=True, eq=False, repr=False)
class Tuned(Result):
    """Points and their receiver, tuned for `snr_db`. Their energy is 1: its mean under the inputs, or its peak.

    `mse` and `start_mse` are its error and that of the best start on one channel use, on rows that had no part in the
    descent or in the choice. `stderr` is the standard error of `mse`, or None for a file that holds none.
    `conditions` says in words which inputs and channel it was tuned for. `receiver` and `pre` are internal.
    """

    snr_db: float
    mse: float
    start_mse: float
    conditions: str
    seed: int
    stderr: float | None = None
    power: str = "mean"
    receiver: StoredReceiver | None = None
    pre: KeptPre | None = None

    def encode(self, readings: ArrayLike) -> np.ndarray:
        """What the nodes send for `readings` `(rows, K)`: complex `(rows, K, channel_uses)`."""
        if self._lacks_pre:
            raise ValueError(
                "this design was tuned with pre, which is code and was not kept: open its file with "
                "load_design(path, pre=...)"
            )
        task = Task(self.problem, self.pre.function if self.pre else None)
        prepared = task.prepared(checked_rows("readings", readings, self.problem.K))
        task.warn_outside_span(prepared, "readings")
        return self.points.reshape(self.problem.q, -1)[self.problem.quantize(prepared)]

    @property
    def _lacks_pre(self) -> bool:
        return self.pre.function is None if self.pre else "with pre" in self.conditions

    def decode(self, received: ArrayLike) -> np.ndarray:
        """Estimates `(rows,)` from the noisy sums `(rows, channel_uses)` of what `encode` gives. `post` is in them."""
        if self.receiver is None:
            raise ValueError(
                "this design holds no receiver, as no file of format 1 does: Aggregator(design.problem, design, "
                "design.snr_db, inputs=...) learns one for its points, and tune(...) gives a design that decodes"
            )
        sums, uses = numeric_array("received", received, complex), self.channel_uses
        sums = sums[:, None] if sums.ndim == 1 and uses == 1 else sums
        if sums.ndim != 2 or sums.shape[1] != uses:
            raise ValueError(f"received has shape {sums.shape}, but needs (rows, {uses}): sum over the nodes first")
        if not np.isfinite(sums).all():
            raise ValueError(f"received[{np.argwhere(~np.isfinite(sums))[0, 0]}] is NaN or infinite: drop that row")
        starts = range(0, len(sums), MAX_BATCH_ROWS)
        return np.concatenate([[], *(self.receiver(sums[start : start + MAX_BATCH_ROWS]) for start in starts)])

    def _stored_details(self) -> dict[str, Any]:
        receiver, pre = self.receiver and self.receiver.numbers(), self.pre and self.pre.fingerprint
        return {"receiver": receiver, "pre": pre}

    def __repr__(self) -> str:
        uses = f", channel_uses={self.channel_uses}" if self.channel_uses > 1 else ""
        asked = f"snr_db={self.snr_db:g}{uses}" + (", power='peak'" if self.power == "peak" else "")
        return f"Tuned({self.problem}, {asked}, mse={self.mse:.3g}, start_mse={self.start_mse:.3g})"


def _details(kind: type[Result]) -> tuple[Field, ...]:
    """The fields after `problem` and `points`."""
    return fields(kind)[len(fields(Result)) :]


def restore(problem: Problem, points: np.ndarray, content: dict[str, Any]) -> Design | Tuned:
    """The result that a file's `content` describes."""
    kinds: dict[str, type[Design] | type[Tuned]] = {"Design": Design, "Tuned": Tuned}
    kind = kinds[content["kind"]]
    if content["format_version"] == 1:
        content = {"stderr": None, "power": "mean", "receiver": None, "pre": None} | content
    details = {field.name: storage.typed(field.name, content[field.name], field.type) for field in _details(kind)}
    if kind is Design and (abs(np.linalg.norm(points) - 1) > 1e-9 or not 0 <= details["margin"] <= details["bound"]):
        raise ValueError("its points must have norm 1, and its margin must lie between 0 and its bound")
    if details.get("overlap") is not None:
        pair = numeric_array("overlap", details["overlap"]).reshape(2, problem.q)
        details["overlap"] = tuple(tuple(int(count) for count in histogram) for histogram in pair)
    if details.get("stderr") is not None:
        details["stderr"] = storage.typed("stderr", details["stderr"], float)
    if kind is Tuned:
        one_of("power", details["power"], POWERS)
        if details["receiver"] is not None:
            details["receiver"] = StoredReceiver.restored(details["receiver"], points.size // problem.q)
        if details["pre"] is not None:
            details["pre"] = KeptPre(None, storage.restored_fingerprint(details["pre"]))
    return kind(problem, points, **details)
