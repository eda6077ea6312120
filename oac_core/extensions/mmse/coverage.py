"""Out-of-distribution detection: which sums lie outside a receiver's training data, where its output is a guess."""

import numpy as np

from ...checks import warn
from ...mac.clouds import as_real, grid_cells, search_tree, spanning_axes
from ...mac.encoders import Encoder
from ...mac.inputs import Model, Source
from ...mac.link import Channel
from ...mac.noise import Gaussian
from ...scenario.samples import MAX_TRAINING_SAMPLES, MIN_SAMPLES, draw_samples
from ...scenario.scenario import Scenario

PRINCIPAL_AXES = 3  # A sum is described by so few coordinates and its distance from their axes, which suits a k-d tree.
SLACK = 2  # A new row of the same distribution seldom lies farther out than so many times the widest gap.
ORDINARY_GAPS = 0.99  # Gaps above this quantile may belong to outliers.
COINCIDENCE = 10  # With n samples, about 1/n of new rows fall just outside. So many times that is tolerated.
ROUNDING = 1e-9  # Sums that differ by this fraction differ only by rounding error.


class Coverage:
    """The region within `radius` of the noise-free sums that the scenario's prior gives with this encoder.

    Fading says nothing about the readings, so it is left out.
    """

    def __init__(self, scenario: Scenario, encoder: Encoder) -> None:
        """Sample the prior, and measure the gaps between its sums."""
        sums = _ideal_sums(scenario.prior, round(scenario.effort * MAX_TRAINING_SAMPLES), encoder)
        points = as_real(sums)
        self.centre = points.mean(axis=0)
        self.axes = spanning_axes(points, at_least=1)[:, :PRINCIPAL_AXES]
        coordinates = self._coordinates(sums)
        rounding = ROUNDING * max(np.abs(points).max(), 1)
        cells = grid_cells(coordinates, rounding)
        self.tree = search_tree(coordinates[cells.representatives])

        # A gap is a sample's distance from the nearest other one, which is 0 if its sum occurs twice.
        is_unique = np.bincount(cells.labels)[cells.labels] == 1
        distances, _ = self.tree.query(coordinates[is_unique], 2)
        gaps = np.zeros(len(sums))
        gaps[is_unique] = distances[:, 1]

        # One outlier among the samples must not make everything between it and the others count as covered.
        offsets = coordinates - np.median(coordinates, axis=0)
        spread = np.median(np.linalg.norm(offsets, axis=1))
        ordinary_gap = np.quantile(gaps, ORDINARY_GAPS, method="lower")
        widest_gap = min(gaps.max(), max(spread, ordinary_gap))
        self.radius = SLACK * widest_gap + PRINCIPAL_AXES * rounding
        self.far_radius = self.radius + SLACK * spread
        self.tolerated_fraction = min(COINCIDENCE / len(sums), 1 / 2)

    def warning(self, sums: np.ndarray, subject: str) -> str:
        """Return a warning if more of the `sums` lie outside, or any lies farther out, than coincidence explains."""
        distances, _ = self.tree.query(self._coordinates(sums))
        outside = np.count_nonzero(distances > self.radius)
        if outside > self.tolerated_fraction * len(sums) or distances.max() > self.far_radius:
            return (
                f"{outside:,} of {len(sums):,} rows lie outside what {subject} learned from, so their estimates "
                "may be far off: train it on readings like these"
            )
        return ""

    def _coordinates(self, sums: np.ndarray) -> np.ndarray:
        centred = as_real(sums) - self.centre
        along_axes = centred @ self.axes
        off_axes = np.linalg.norm(centred - along_axes @ self.axes.T, axis=1)
        return np.column_stack([along_axes, off_axes])


def warn_if_inputs_are_uncovered(scenario: Scenario, encoder: Encoder, subject: str) -> None:
    """Warn if the scenario's inputs give sums that its prior does not."""
    inputs = scenario.inputs
    prior = scenario.given_prior
    is_same_model = isinstance(inputs, Model) and isinstance(prior, Model) and inputs.kind == prior.kind
    if prior is not None and not is_same_model:
        coverage = Coverage(scenario, encoder)
        sums = _ideal_sums(inputs, MIN_SAMPLES, encoder)
        warn(coverage.warning(sums, subject))


def _ideal_sums(source: Source, wanted: int, encoder: Encoder) -> np.ndarray:
    return draw_samples(source, wanted, encoder, Channel(Gaussian(), seed=0)).sums
