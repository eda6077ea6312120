"""Running totals of a receiver's errors, in memory that does not grow with the trials."""

import math

import numpy as np

ROUNDING = 1e-13  # relative to the largest target: an error below this is no error
FEW = 40  # if ten terms make half of a sum, its effective count is at most this
FEW_SHARE = 0.05  # of all terms; squared Gaussian errors have an effective count of a third of them


class Moments:
    """The count, sum and sum of squares of terms ≥ 0, kept relative to the largest so that no square underflows."""

    def __init__(self) -> None:
        self.count, self.unit, self.total, self.squares = 0, 0.0, 0.0, 0.0

    def add(self, terms: np.ndarray) -> None:
        self.count += len(terms)
        if (largest := float(terms.max())) > self.unit:
            shrink = self.unit / largest
            self.unit, self.total, self.squares = largest, self.total * shrink, self.squares * shrink**2
        if largest and self.unit < math.inf:
            terms = terms / self.unit
            self.total += float(terms.sum())
            self.squares += float(np.einsum("i,i", terms, terms))

    @property
    def mean(self) -> float:
        return self.total / self.count * self.unit if self.unit < math.inf else math.inf

    @property
    def stderr(self) -> float:
        """The standard error of the mean, or NaN for one term."""
        if self.count < 2:
            return math.nan
        variance = max(self.squares - self.total**2 / self.count, 0) / (self.count - 1)
        return math.sqrt(variance / self.count) * self.unit

    @property
    def carried_by(self) -> int | None:
        """(Σx)² / Σx², the number of equal terms that would be as uncertain, if that is few; else None."""
        effective = self.total**2 / self.squares if self.squares else math.inf
        return round(effective) if effective <= min(FEW, FEW_SHARE * self.count) else None


class Tally:
    """The errors of one receiver. A row that is sent several times is still one draw of the readings."""

    def __init__(self) -> None:
        self.by_trial, self.by_row = Moments(), Moments()
        self.signed_total, self.wrong, self.any_error = 0.0, 0, False
        self.diverges = False  # the error is known to have no finite mean, whatever a sample of it says

    def add(self, errors: np.ndarray, largest_target: float) -> np.ndarray:
        """Count the errors of some trials, and return their squares."""
        with np.errstate(over="ignore"):
            squares = errors**2
        self.by_trial.add(squares)
        self.signed_total += float(errors.sum())
        self.any_error = self.any_error or bool(np.abs(errors).max() > ROUNDING * largest_target)
        return squares

    @property
    def mse(self) -> float:
        return math.inf if self.diverges else self.by_trial.mean

    @property
    def stderr(self) -> float:
        """From the spread between rows, which holds their noise too. Few rows can hide the noise's part by chance."""
        return math.nan if self.diverges else float(np.fmax(self.by_row.stderr, self.by_trial.stderr))

    @property
    def doubt(self) -> str:
        """Why the MSE may be far from the truth, or nothing."""
        if self.diverges or not self.any_error:
            return ""
        if not np.finfo(float).tiny <= self.mse < math.inf:
            return "the squared errors do not fit in floating point"
        for moments, name in ((self.by_trial, "trials"), (self.by_row, "rows")):
            if moments.carried_by:
                return f"about {moments.carried_by} of {moments.count:,} {name} carry most of the error"
        return ""
