"""Keep the rows that a receiver learns from apart from those that it is scored on.

Coarse readings repeat by chance, so a shared row is no leak in itself. In an honest split, each copy of a row falls
on a side at random. A leak puts far more rows on both sides than that would.
"""

import math

import numpy as np
import pandas as pd
from scipy.special import gammaln, rel_entr

from ..checks import warn
from .inputs import Rows

MIN_LEARNING_ROWS = 8
SPLIT = "split the rows, as in prior=rows[::2], inputs=rows[1::2], with all copies of a row on one side"
FALSE_ALARM = 1e-7  # the greatest chance that an honest split looks like a leak
MANY_KINDS = 32  # two honest sides never hold this many distinct rows, each exactly as often
FEW_STRAYS = 8  # chance can share this many between two small tables
OWN_REPEATS = 0.1  # for each shared row: with this many repeats within the sides, repeating is the data's nature


def row_labels(readings: np.ndarray) -> np.ndarray:
    """The numbers 0, 1, ... for the distinct rows as they first appear, `(rows,)`."""
    readings = np.ascontiguousarray(readings + 0.0)  # which makes −0 the same bytes as 0
    as_bytes = readings.view(np.dtype((np.void, readings.itemsize * readings.shape[1])))
    return pd.factorize(np.unique(as_bytes.ravel(), return_inverse=True)[1])[0]


def without_leaks(prior: Rows, scored: Rows) -> Rows:
    """`prior`, less any few rows that strayed into it from `scored`. More of them are refused."""
    labels = row_labels(np.vstack([prior.whole.readings, scored.whole.readings]))
    known, asked = np.split(labels, [len(prior)])
    in_prior, in_scored = (np.bincount(side, minlength=labels.max() + 1) for side in (known, asked))
    shared = (in_prior > 0) & (in_scored > 0)
    found = f"prior holds {in_scored[shared].sum():,} of the {len(scored):,} rows of inputs, which are scored"
    repeats = len(labels) - np.count_nonzero(in_prior) - np.count_nonzero(in_scored)

    same_rows = np.array_equal(known, asked) or (np.array_equal(in_prior, in_scored) and len(in_prior) >= MANY_KINDS)
    suspect = _is_beyond_chance(int(shared.sum()), in_prior + in_scored, len(prior))
    one_inside_other = shared[known].all() or shared[asked].all()
    repeats_are_natural = repeats >= OWN_REPEATS * shared.sum()  # as in a slow log, split into alternate rows
    unseen = ~shared[known]
    too_few_left = not repeats and unseen.sum() < min(MIN_LEARNING_ROWS, len(prior) / 2)

    if same_rows or too_few_left or (suspect and (one_inside_other or not repeats_are_natural)):
        raise ValueError(f"{found}: {SPLIT}")
    if suspect:
        warn(f"{found}. Rows that repeat can make the error look too small: try a split into two stretches of time")
    if repeats or unseen.sum() < MIN_LEARNING_ROWS:
        return prior
    # No row repeats within a side, so the shared ones are more likely strays than chance.
    if shared.sum() > FEW_STRAYS:
        warn(f"{found}. They are left out of the prior")
    return prior.part(unseen)


def _is_beyond_chance(shared: int, copies: np.ndarray, prior_rows: int) -> bool:
    """Whether a random split hardly ever puts `shared` distinct rows on both sides, given each row's `copies`.

    Chernoff's bound on that chance is exp(−n·D(shared/n ‖ expected/n)), for the n rows that repeat.
    """
    total, copies = int(copies.sum()), copies[copies > 1]
    one_sided = _chance_all_among(prior_rows, total, copies) + _chance_all_among(total - prior_rows, total, copies)
    expected, n = float(np.sum(1 - one_sided)), len(copies)
    if shared <= expected:
        return False
    return bool(rel_entr(shared, expected) + rel_entr(n - shared, n - expected) > -math.log(FALSE_ALARM))


def _chance_all_among(side: int, total: int, copies: np.ndarray) -> np.ndarray:
    """C(side, copies) / C(total, copies)."""
    log_chances = gammaln(side + 1) - gammaln(np.maximum(side - copies, 0) + 1)
    log_chances -= gammaln(total + 1) - gammaln(total - copies + 1)
    return np.exp(np.where(copies <= side, log_chances, -np.inf))
