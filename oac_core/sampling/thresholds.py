"""The search of an uneven quantiser: how many thresholds lie at or below each reading. In plain NumPy, that is

    np.searchsorted(thresholds, readings, side="right")

A large network quantises billions of readings, so a lookup table on an even grid answers most of them faster.
"""

import numpy as np

CELLS = 2**15  # The table then stays in the processor's cache, and few of its cells hold a threshold.
UNDECIDED = -1  # This marks a cell that holds a threshold.


class Thresholds:
    """Increasing `values`, with the table that speeds up their search."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values
        self.low = values[0] if len(values) else 0.0
        self.width = values[-1] - values[0] if len(values) > 1 else 1.0
        # `_cell` never decreases, so a reading in a cell without a threshold lies above all those of earlier cells.
        per_cell = np.bincount(self._cell(values), minlength=CELLS + 3)
        self.table = np.where(per_cell > 0, UNDECIDED, per_cell.cumsum())

    def count_at_or_below(self, readings: np.ndarray) -> np.ndarray:
        """Return the number of thresholds at or below each reading, in the shape of `readings`."""
        flat = readings.ravel()
        counts = self.table.take(self._cell(flat))
        undecided = np.flatnonzero(counts == UNDECIDED)
        counts[undecided] = np.searchsorted(self.values, flat[undecided], side="right")
        return counts.reshape(readings.shape)[()]

    def _cell(self, readings: np.ndarray) -> np.ndarray:
        """Return the index of each reading's cell. The first and the last cell take those beyond the thresholds."""
        positions = readings - self.low
        with np.errstate(over="ignore"):
            positions *= CELLS / self.width
        positions += 1
        return positions.clip(0, CELLS + 2, out=positions).astype(np.intp)
