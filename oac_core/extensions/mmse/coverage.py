"""Out-of-distribution detection: which sums lie outside a receiver's training data, where its output is a guess."""

import numpy as np

from ...checks import warn
from ...mac.encoders import Encoder
from ...mac.inputs import Model, Source
from ...mac.link import Channel
from ...mac.nearest import as_real, grid_cells, spanning_axes
from ...mac.noise import Gaussian
from ...scenario.samples import MAX_TRAINING_SAMPLES, MIN_SAMPLES, draw_samples
from ...scenario.scenario import Scenario
from .posterior import search_tree


class Coverage:
    """The region within `radius` of the noise-free sums that the scenario's prior gives with this encoder.

    Fading says nothing about the readings, so it is left out.
    """

    def __init__(
        self,
        scenario: Scenario,
        encoder: Encoder,
        *,
        principal_axes: int = 3,
        slack: int = 2,
        ordinary_gaps: float = 0.99,
        coincidence: int = 10,
        same_sum: float = 1e-9,
    ) -> None:
        """Sample the prior, and measure the gaps between its sums.

        Sums are described by a few `principal_axes` and their distance from those, which suits a k-d tree. A new row of
        the same distribution seldom lies farther out than `slack` times the widest gap between samples, where gaps
        above the quantile `ordinary_gaps` may belong to outliers. With n samples, about 1/n of new rows fall just
        outside, and up to `coincidence` times that is tolerated. Sums that differ by the fraction `same_sum` differ
        only by rounding error.
        """
        sums = _ideal_sums(scenario.prior, round(scenario.effort * MAX_TRAINING_SAMPLES), encoder)
        points = as_real(sums)
        self.centre, self.axes = points.mean(axis=0), spanning_axes(points, at_least=1)[:, :principal_axes]
        coordinates = self._coordinates(sums)
        rounding = same_sum * max(np.abs(points).max(), 1)
        representatives, labels = grid_cells(coordinates, rounding)
        self.tree = search_tree(coordinates[representatives])
        # A gap is a sample's distance from the nearest other one, which is 0 if its sum occurs twice.
        gaps, is_unique = np.zeros(len(sums)), np.bincount(labels)[labels] == 1
        gaps[is_unique] = self.tree.query(coordinates[is_unique], 2)[0][:, 1]
        # One outlier among the samples must not make everything between it and the others count as covered.
        spread = np.median(np.linalg.norm(coordinates - np.median(coordinates, axis=0), axis=1))
        widest_gap = min(gaps.max(), max(spread, np.quantile(gaps, ordinary_gaps, method="lower")))
        self.radius = slack * widest_gap + principal_axes * rounding
        self.far_radius = self.radius + slack * spread
        self.tolerated_fraction = min(coincidence / len(sums), 1 / 2)

    def warning(self, sums: np.ndarray, subject: str) -> str:
        """Return a warning if more of the `sums` lie outside, or any lies farther out, than coincidence explains."""
        distances = self.tree.query(self._coordinates(sums))[0]
        outside = np.count_nonzero(distances > self.radius)
        is_uncovered = outside > self.tolerated_fraction * len(sums) or distances.max() > self.far_radius
        message = f"{outside:,} of {len(sums):,} rows lie outside what {subject} learned from, so their estimates"
        return f"{message} may be far off: train it on readings like these" if is_uncovered else ""

    def _coordinates(self, sums: np.ndarray) -> np.ndarray:
        centred = as_real(sums) - self.centre
        along_axes = centred @ self.axes
        return np.column_stack([along_axes, np.linalg.norm(centred - along_axes @ self.axes.T, axis=1)])


def warn_if_inputs_are_uncovered(scenario: Scenario, encoder: Encoder, subject: str) -> None:
    """Warn if the scenario's inputs give sums that its prior does not."""
    inputs, prior = scenario.inputs, scenario.given_prior
    is_same_model = isinstance(inputs, Model) and isinstance(prior, Model) and inputs.kind == prior.kind
    if prior is not None and not is_same_model:
        warn(Coverage(scenario, encoder).warning(_ideal_sums(inputs, MIN_SAMPLES, encoder), subject))


def _ideal_sums(source: Source, wanted: int, encoder: Encoder) -> np.ndarray:
    return draw_samples(source, wanted, encoder, Channel(Gaussian(), seed=0)).sums
