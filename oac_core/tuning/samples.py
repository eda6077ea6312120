"""Rows of readings as a matrix, in which the received sums are linear in the points."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from ..mac.channel import Draws
from ..mac.encoding import weighted_histograms
from ..mac.inputs import Batch
from ..sampling.problem import Problem


@dataclass
class Samples:
    """Rows as a matrix of gains by level, so that `gains @ points` is their noise-free sums.

    Power control multiplies their noise by `noise_scales`, `(rows, 1)`.
    """

    gains: csr_array
    targets: np.ndarray
    noise_scales: np.ndarray

    @classmethod
    def of(cls, problem: Problem, draws: Draws, batches: Iterable[Batch]) -> "Samples":
        gains, targets, noise_scales = [], [], []
        for batch in batches:
            by_node, scales = draws.arrivals(len(batch.targets)) or (None, np.ones((len(batch.targets), 1)))
            whole = weighted_histograms(problem, batch.readings, by_node)
            whole.sum_duplicates()
            # A copy in single precision, which lets go of the room for K entries in each row.
            parts = whole.data.astype(np.complex64 if np.iscomplexobj(whole) else np.float32)
            gains.append(csr_array((parts, whole.indices.astype(np.int32), whole.indptr.astype(np.int32)), whole.shape))
            targets.append(batch.targets)
            noise_scales.append(scales.astype(np.float32))
        return cls(csr_array(vstack(gains)), np.concatenate(targets), np.concatenate(noise_scales))

    def __len__(self) -> int:
        return len(self.targets)

    def __getitem__(self, rows: np.ndarray | slice) -> "Samples":
        return Samples(self.gains[rows], self.targets[rows], self.noise_scales[rows])

    def split(self, size: int) -> list["Samples"]:
        """Batches of `size` rows, or one of fewer."""
        return [self[start : start + size] for start in range(0, max(len(self) - size, 0) + 1, size)]

    @property
    def heard(self) -> np.ndarray:
        """How much of each level arrives, `(q,)`."""
        return np.bincount(self.gains.indices, np.abs(self.gains.data), self.gains.shape[1])

    def sums(self, points: np.ndarray) -> np.ndarray:
        """Complex `(rows, channel_uses)`, for complex `points` `(q, channel_uses)`."""
        return _product(self.gains, points)

    def pulled_back(self, slopes: np.ndarray) -> np.ndarray:
        """From a gradient for the `sums` to that for the points."""
        return _product(self.gains.T, slopes.conj()).conj()


def _product(matrix: csr_array, columns: np.ndarray) -> np.ndarray:
    """SciPy would first copy a real matrix to a complex one."""
    if np.iscomplexobj(matrix):
        return matrix @ columns
    return (matrix @ np.ascontiguousarray(columns).view(columns.real.dtype)).view(columns.dtype)


def shares_of(parts: Iterable[Samples]) -> np.ndarray:
    """Each level's share of all that is heard, `(q,)`."""
    heard = np.sum([part.heard for part in parts], axis=0)
    return heard / heard.sum() if heard.any() else np.full(len(heard), 1 / len(heard))
