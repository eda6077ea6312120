"""Validation data: splitting it off from the training data, and deciding between two errors on it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..mac.inputs import Dataset, Model, Source, random_stream

FOLDS = 4  # So a quarter of a data set is held out.
MIN_TRAINING_ROWS = 8  # Each fold then has two rows, the fewest that have a spread.
COMMON_ROW = 0.02  # A row that makes up more than this fraction of a data set recurs by coincidence.

HOW_TO_SPLIT = "split the rows, as in prior=rows[::2], inputs=rows[1::2], with all copies of a row on one side"


class Split(NamedTuple):
    """Rows to learn from, and other rows on which to measure what was learned."""

    training: Source
    held_out: Source


def hold_out(source: Source, purpose: str) -> Split:
    """Split `source` into three folds of a data set and the fourth, or into two independent streams of a model."""
    if isinstance(source, Model):
        return Split(source, replace(source, purpose=purpose))
    is_held_out = assign_folds(source, purpose) == 0
    return Split(source[~is_held_out], source[is_held_out])


def assign_folds(dataset: Dataset, purpose: str) -> np.ndarray:
    """Assign each row to one of `FOLDS` folds at random, with all copies of a row in the same fold."""
    groups = duplicate_groups(dataset)
    ranks = random_stream(dataset.seed, purpose).permutation(groups.max() + 1)
    return ranks[groups] * FOLDS // len(ranks)


def duplicate_groups(dataset: Dataset) -> np.ndarray:
    """Label the rows 0, 1, …, so that rows which are copies of one observation share a label.

    A common row recurs by coincidence, so each of its occurrences is an observation of its own. So is a discrete row
    that recurs after the readings have changed in between.
    """
    labels = row_labels(dataset.data.readings)
    is_common = np.bincount(labels)[labels] > COMMON_ROW * len(dataset)
    if dataset.task.problem.discrete:
        has_changed = np.diff(labels, prepend=labels[0]) != 0
        labels = np.cumsum(has_changed)
    own_labels = -1 - np.arange(len(dataset))
    return pd.factorize(np.where(is_common, own_labels, labels))[0]


def row_labels(readings: np.ndarray) -> np.ndarray:
    """Number the distinct rows 0, 1, … in the order of their first appearance, and return each row's number."""
    readings = np.ascontiguousarray(readings + 0.0)  # Adding 0 gives −0 the same bytes as 0.
    readings[np.isnan(readings)] = np.nan  # NaN has many forms too.
    as_bytes = readings.view(np.dtype((np.void, readings.itemsize * readings.shape[1])))
    _, labels = np.unique(as_bytes.ravel(), return_inverse=True)
    return pd.factorize(labels)[0]


def is_significant(improvements: np.ndarray, standard_errors: float = 2) -> np.ndarray:
    """Return whether the mean of paired `improvements`, along the last axis, exceeds so many of its standard errors."""
    stderr = improvements.std(axis=-1) / math.sqrt(improvements.shape[-1])
    return improvements.mean(axis=-1) > standard_errors * stderr
