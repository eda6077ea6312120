"""The `pre` of a tuning, which `Tuned.encode` needs. It is code, so a file holds only some of its values."""

import pickle
from dataclasses import dataclass
from typing import Any

from ..mac.task import Pre, Task
from ..sampling.problem import Problem
from .fingerprint import ROWS, Fingerprint, agree, row


@dataclass(frozen=True)
class KeptPre:
    """`function`, or None where only its `fingerprint` is left."""

    function: Pre
    fingerprint: Fingerprint

    @classmethod
    def of(cls, problem: Problem, pre: Pre) -> "KeptPre | None":
        return None if pre is None else cls(pre, _fingerprint(Task(problem, pre)))

    def restored(self, problem: Problem, pre: Pre) -> "KeptPre":
        if not agree(self.fingerprint, _fingerprint(Task(problem, pre))):
            raise ValueError("pre is not the one that this design was tuned with: their values differ")
        return KeptPre(pre, self.fingerprint)

    def __reduce__(self) -> tuple[Any, ...]:
        """A lambda cannot be pickled, and that must not keep a `Tuned` from leaving its process."""
        try:
            pickle.dumps(self.function)
        except (pickle.PicklingError, AttributeError, TypeError):
            return KeptPre, (None, self.fingerprint)
        return KeptPre, (self.function, self.fingerprint)


def _fingerprint(task: Task) -> Fingerprint:
    """What one node after another makes of the fixed rows. Those may lie where `pre` is undefined."""
    values: list[float | None] = []
    for index in range(ROWS):
        try:
            values.append(float(task.prepared(row(task.problem, index)[None])[0, index % task.problem.K]))
        except Exception:  # whatever a user's code raises outside its domain
            values.append(None)
    return tuple(values)
