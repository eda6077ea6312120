"""The check that a user's `prior` does not hold the rows that are scored, which would make the error look too small."""

import math

import numpy as np
from scipy.special import gammaln, rel_entr

from ..checks import warn
from ..mac.inputs import Dataset
from .splits import HOW_TO_SPLIT, MIN_TRAINING_ROWS, row_labels

MANY_DISTINCT_ROWS = 32  # The two sides of a random split never hold so many distinct rows, each equally often.
FEW_SHARED_ROWS = 8  # Two small data sets can share so many rows by coincidence.
NATURAL_REPEATS = 0.1  # With so many repeats within the sides for each shared row, repeating is the data's nature.
FALSE_ALARM_RATE = 1e-7  # The check may raise an error, so it must practically never suspect an honest split.


def remove_leakage(prior: Dataset, scored: Dataset) -> Dataset:
    """Return `prior` without any few rows that are also in `scored`. If there are many such rows, raise an error.

    Coarse readings repeat by coincidence, so a shared row is not leakage in itself. In a random split, each copy of a
    row falls on either side independently. Leakage puts far more rows on both sides than that would.
    """
    labels = row_labels(np.vstack([prior.data.readings, scored.data.readings]))
    prior_labels, scored_labels = np.split(labels, [len(prior)])
    in_prior = np.bincount(prior_labels, minlength=labels.max() + 1)
    in_scored = np.bincount(scored_labels, minlength=labels.max() + 1)
    is_shared = (in_prior > 0) & (in_scored > 0)
    is_kept = ~is_shared[prior_labels]
    repeats = len(labels) - np.count_nonzero(in_prior) - np.count_nonzero(in_scored)
    finding = f"prior holds {in_scored[is_shared].sum():,} of the {len(scored):,} rows of inputs, which are scored"

    is_reordering = np.array_equal(in_prior, in_scored) and len(in_prior) >= MANY_DISTINCT_ROWS
    is_same = is_reordering or np.array_equal(prior_labels, scored_labels)
    is_suspect = _is_too_much_overlap(int(is_shared.sum()), in_prior + in_scored, len(prior))
    is_subset = is_shared[prior_labels].all() or is_shared[scored_labels].all()
    repeats_are_natural = repeats >= NATURAL_REPEATS * is_shared.sum()  # As in a slow log, split into alternate rows.
    too_few_left = not repeats and is_kept.sum() < min(MIN_TRAINING_ROWS, len(prior) / 2)

    if is_same or too_few_left or (is_suspect and (is_subset or not repeats_are_natural)):
        raise ValueError(f"{finding}: {HOW_TO_SPLIT}")
    if is_suspect:
        warn(f"{finding}. Rows that repeat can make the error look too small: try a split into two stretches of time")
    if repeats or is_kept.sum() < MIN_TRAINING_ROWS:
        return prior
    # No row repeats within a side, so the shared rows are more likely a mistake than a coincidence.
    if is_shared.sum() > FEW_SHARED_ROWS:
        warn(f"{finding}. They are left out of the prior")
    return prior[is_kept]


def _is_too_much_overlap(shared: int, copies: np.ndarray, prior_rows: int) -> bool:
    """Return whether a random split would hardly ever put `shared` distinct rows on both sides.

    `copies` counts each distinct row. For the n rows that repeat, the Chernoff bound on that probability is
    exp(−n·D(shared/n ‖ expected/n)), where D is the Kullback–Leibler divergence.
    """
    total = int(copies.sum())
    copies = copies[copies > 1]
    n = len(copies)
    expected = n
    for side in (prior_rows, total - prior_rows):
        # All copies of a row fall on this side with the probability C(side, copies) / C(total, copies).
        log_probabilities = gammaln(side + 1) - gammaln(np.maximum(side - copies, 0) + 1)
        log_probabilities -= gammaln(total + 1) - gammaln(total - copies + 1)
        expected -= np.exp(log_probabilities[copies <= side]).sum()
    exponent = rel_entr(shared, expected) + rel_entr(n - shared, n - expected)
    return bool(shared > expected and exponent > -math.log(FALSE_ALARM_RATE))
