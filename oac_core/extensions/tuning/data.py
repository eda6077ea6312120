"""Tuning's training and validation data, in a form in which the noise-free sums are linear in the points."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from ...mac.encoders import weighted_histograms
from ...mac.inputs import Dataset, Model, Source, batch_rows, random_stream, split_batches
from ...progress import progress_bar
from ...scenario.samples import Samples, smoothed_bootstrap
from ...scenario.scenario import Scenario
from ...scenario.splits import hold_out
from ..baselines.constraint import PowerConstraint
from ..companding.compander import Compander
from ..mmse.receiver import MmseReceiver
from ..mmse.validation import CrossValidation

# One step of the descent in the plane takes about so many readings, in a number of rows between these two. Its receiver
# is estimated anew from each batch, which therefore has to be large.
PLANE_READINGS = 600_000
MIN_PLANE_ROWS = 4000
MAX_PLANE_ROWS = 12_000
MIN_BATCHES = 6  # Three quarters of them are for training, which leaves `DISTINCT_BATCHES`.
MAX_BATCHES = 20  # So many such batches are drawn at an effort of 1.
DISTINCT_BATCHES = 4  # With fewer, the descent would overfit, so it resamples its rows to `BOOTSTRAP_BATCHES`.
BOOTSTRAP_BATCHES = 8

JOINT_BATCH_ROWS = 1024
# The joint descent cycles through a pool of up to so many rows, and as a rule so many readings, which take a second.
POOL_ROWS = 800_000
POOL_READINGS = 30_000_000
MAX_EPOCHS = 60  # The network would overfit rows that it sees more often, so a large network draws more readings.
# Drawing ends early at so many entries of the histograms, over all channel uses. Each takes up to 12 bytes.
POOL_ENTRIES = 32_000_000
MAX_ENTRIES = 8_000_000  # This limit holds for the other draws.

DENSE_FRACTION = 1 / 3  # From this fraction of entries on, a dense matrix is faster and hardly larger.
VALIDATION_TRIALS = 20_000  # These measure an MSE to about 1%. Fewer rows are each received several times.


@dataclass
class Histograms:
    """Rows as a matrix H, `(rows, q)`, of the total gain on each level. Their sums are H·x for any points x.

    `matrices` holds one H for each channel use, or a single one if the gains are the same on all of them.
    `level_counts`, `(q,)`, counts the readings on each level in the whole draw that these rows are part of.
    """

    matrices: list[csr_array]
    noise_gains: np.ndarray
    targets: np.ndarray
    level_counts: np.ndarray

    def __len__(self) -> int:
        return len(self.targets)

    def __getitem__(self, rows: slice) -> "Histograms":
        matrices = [_in_fastest_form(matrix[rows]) for matrix in self.matrices]
        return Histograms(matrices, self.noise_gains[rows], self.targets[rows], self.level_counts)

    def split(self, size: int) -> list["Histograms"]:
        """Return batches of `size` rows, or a single one with fewer."""
        return [self[start : start + size] for start in range(0, max(len(self) - size, 0) + 1, size)]

    def samples(self, points: np.ndarray) -> Samples:
        """Return the rows' noise-free sums for complex `points` on the first channel uses, `(q, channel_uses)`."""
        return Samples(_multiply(self.matrices, points), self.noise_gains, self.targets)

    def mean(self, uses: int) -> np.ndarray:
        """Return the mean row of H on each of the first channel uses, `(q, uses)`, or `(q, 1)` if they share one H."""
        return np.column_stack([matrix.mean(axis=0) for matrix in self.matrices[:uses]])

    def backpropagate(self, gradient: np.ndarray) -> np.ndarray:
        """Turn a gradient with respect to the sums into Hᴴ times it, the gradient with respect to the points."""
        return _multiply(self._transposes, gradient.conj()).conj()

    @cached_property
    def _transposes(self) -> list[csr_array]:
        return [matrix.T for matrix in self.matrices]


def _in_fastest_form(matrix: csr_array) -> Any:
    """Return `matrix` as a dense array if it has many entries, as the histograms of a large network do."""
    rows, q = matrix.shape
    return matrix.toarray() if matrix.nnz > DENSE_FRACTION * rows * q else matrix


def _multiply(matrices: list[csr_array], columns: np.ndarray) -> np.ndarray:
    """Multiply each of the complex `columns` by its own matrix, or all by the only one."""
    if len(matrices) > 1:
        return np.column_stack([matrix @ column for matrix, column in zip(matrices, columns.T, strict=False)])
    if np.iscomplexobj(matrices[0]):
        return matrices[0] @ columns
    # SciPy would first make a complex copy of a real matrix.
    return (matrices[0] @ np.ascontiguousarray(columns).view(columns.real.dtype)).view(columns.dtype)


class TuningData:
    """The rows of `source`, split into `training` rows for the descents and `validation` rows to choose a result."""

    def __init__(self, scenario: Scenario, source: Source, effort: float, uses: int) -> None:
        self.scenario = scenario
        self.problem = scenario.task.problem
        self.sigma = float(scenario.sigmas[0])
        self.uses = uses
        self.plane_rows = int(np.clip(PLANE_READINGS // self.problem.K, MIN_PLANE_ROWS, MAX_PLANE_ROWS))
        rows = self.plane_rows * int(np.clip(MAX_BATCHES * effort, MIN_BATCHES, MAX_BATCHES))
        if isinstance(source, Model):
            source = replace(source, purpose="tuning")
        else:  # Batches are consecutive rows, and a log's neighbouring rows are alike.
            order = random_stream(source.seed, "shuffle").permutation(len(source))
            source = source[order[:POOL_ROWS]]
        self.source, validation = hold_out(source, "validation")
        self.training = self._histograms(self.source, rows * 3 // 4, "tuning")
        self.validation = self._histograms(validation, rows // 4, "validation")
        self.has_absent_nodes = self.training.level_counts.sum() < len(self.training) * self.problem.K
        self.compander = Compander(self.source)
        self.typical_sigma = self.sigma * float(np.median(self.training.noise_gains))

    def constraint(self, batch: Histograms) -> PowerConstraint:
        """Return the power constraint for readings that are distributed like those behind `batch`."""
        model = self.scenario.channel
        counts = batch.level_counts
        return PowerConstraint(
            model.power, counts / counts.sum(), centred=not (model.impairments or self.has_absent_nodes)
        )

    def plane_batches(self) -> list[Histograms]:
        if len(self.training) >= DISTINCT_BATCHES * self.plane_rows:
            return self.training.split(self.plane_rows)
        rows = BOOTSTRAP_BATCHES * self.plane_rows
        return self._histograms(self.enlarged(rows), rows, "pool").split(self.plane_rows)

    def joint_batches(self, steps: int) -> list[Histograms]:
        """Return new rows for all the `steps`, or as many as are affordable."""
        needed = steps * JOINT_BATCH_ROWS
        affordable = POOL_READINGS // self.problem.K
        rows = min(needed, max(affordable, needed // MAX_EPOCHS), POOL_ROWS)
        return self._histograms(self.enlarged(rows), rows, "pool", POOL_ENTRIES).split(JOINT_BATCH_ROWS)

    def enlarged(self, wanted: int) -> Source:
        """Return a source of about so many training rows: by the smoothed bootstrap, if there are far fewer."""
        if isinstance(self.source, Model):
            return replace(self.source, purpose="joint")
        if len(self.source) < min(wanted, DISTINCT_BATCHES * MAX_PLANE_ROWS):
            return smoothed_bootstrap(self.source)
        return self.source[:wanted]

    def validation_errors(
        self, points: np.ndarray, receiver: MmseReceiver | None = None, coherent: bool = True
    ) -> np.ndarray:
        """Return each validation row's squared error, with the better of kernel regression and the given `receiver`."""
        samples = Samples.concatenate([self.training.samples(points), self.validation.samples(points)])
        folds = [len(self.training) + np.arange(len(self.validation))]
        channel = self.scenario.channel.start("choice", self.sigma)
        search = CrossValidation(
            samples, folds, channel, self.sigma, self.scenario, coherent, min_trials=VALIDATION_TRIALS
        )
        errors = [search.errors(receiver)] if receiver else []
        if search.suits_kernel():
            errors.append(search.kernel().errors)
        return min(errors, key=np.mean)

    def _histograms(self, source: Source, wanted: int, purpose: str, max_entries: int = MAX_ENTRIES) -> Histograms:
        """Send `wanted` rows of `source` through the link's quantiser and gains, or as many as `max_entries` allows."""
        if isinstance(source, Dataset):
            source = source[:wanted]
        channel = self.scenario.channel.start(purpose, self.sigma, training=True)
        q = self.problem.q
        matrices = []
        noise_gains = []
        targets = []
        counts = np.zeros(q)
        entries = 0
        with progress_bar("sampling", source.count(wanted), "rows") as bar:
            for batch in split_batches(source.batches(wanted), batch_rows(self.problem.K * self.uses)):
                levels = source.task.for_all_nodes(self.problem.quantize(batch.readings))
                gains = channel.draw_gains(batch.readings, self.problem.K, self.uses)
                by_use = [None] if gains.nodes is None else np.moveaxis(gains.nodes, 2, 0)
                # The absent nodes have the index q, and add nothing to the sums.
                matrices.append([_compact(weighted_histograms(levels, q + 1, each))[:, :q] for each in by_use])
                noise_gains.append(gains.noise)
                targets.append(batch.targets)
                counts += np.bincount(levels.ravel(), minlength=q)[:q]
                bar.update(len(levels))
                entries += sum(matrix.nnz for matrix in matrices[-1])
                if entries > max_entries:
                    break
        stacked = [csr_array(vstack(parts)) for parts in zip(*matrices, strict=True)]
        return Histograms(stacked, np.concatenate(noise_gains), np.concatenate(targets), counts)


def _compact(matrix: csr_array) -> csr_array:
    """Return a copy in single precision, with one entry for each occupied level rather than for each node."""
    matrix = csr_array(_in_fastest_form(matrix))  # Summing into a dense matrix is faster than sorting many entries.
    matrix.sum_duplicates()
    data = matrix.data.astype(np.complex64 if np.iscomplexobj(matrix) else np.float32)
    return csr_array((data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)), matrix.shape)
