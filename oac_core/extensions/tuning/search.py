"""The search: run the two descents from their starting points, and choose between their results on validation data."""

from typing import NamedTuple

import numpy as np

from ...progress import progress_bar
from ...scenario.splits import is_significant
from ..baselines.offsets import with_offsets
from ..baselines.shapes import triangles
from ..mmse.receiver import MmseReceiver
from . import plane
from .data import TuningData
from .joint import JointDescent

# The descent in the plane is slow, so it is skipped if its best start has this many times the error of several uses.
FAR_BEHIND = 2


class Candidate(NamedTuple):
    """Points, their squared error on each validation row, and the network that was trained with them, if any."""

    errors: np.ndarray
    points: np.ndarray
    network: MmseReceiver | None = None

    def mse(self) -> float:
        return self.errors.mean()


class SearchResult(NamedTuple):
    """The best untuned `start` on one channel use, and the `best` result of all."""

    start: np.ndarray
    best: Candidate


def optimise(data: TuningData, effort: float) -> SearchResult:
    """Search for the points with the least validation error. They may need fewer channel uses than `data` allows."""
    start, best = _search(data, effort)
    if data.scenario.channel.impairments:  # Timing errors depend on where a subcarrier lies among all of them.
        start = padded(start, data.uses)
        best = best._replace(points=padded(best.points, data.uses))
    return SearchResult(start, best)


def padded(points: np.ndarray, channel_uses: int) -> np.ndarray:
    """Return the points on so many channel uses, of which the added ones are silent."""
    return np.pad(points, ((0, 0), (0, channel_uses - points.shape[1])))


def _search(data: TuningData, effort: float) -> SearchResult:
    joint = JointDescent(data, effort)

    def train(start: np.ndarray, coherent: bool = True) -> Candidate:
        points, network = joint.descend(start, coherent)
        return Candidate(data.validation_errors(points, network, coherent), points, network)

    coherence = data.scenario.channel.coherence_choices(data.uses)
    trained = [train(start, coherent) for coherent in coherence for start in joint.starting_points(coherent)]
    best = min(trained, key=Candidate.mse)
    if not any(coherence):  # The descent in the plane needs a phase reference.
        return SearchResult(triangles(joint.u, joint.constraint.probabilities, 1), best)

    batches = data.plane_batches()
    constraint = data.constraint(data.training)
    noise = data.scenario.channel.noise
    pool = plane.starting_points(constraint, batches[0])
    pam, qam = pool[:2]
    if data.has_absent_nodes:
        variants = [with_offsets(points, constraint.probabilities, joint.u) for points in pool]
        pool += [constraint.fit(points) for each in variants for points in each.values()]
    pool = plane.ranked(pool, batches[-1], data.typical_sigma, noise)
    start = _best_in_plane(data, [pam, qam, *pool[: plane.KEPT_STARTS]])
    planar = start
    if joint.uses == 1 or start.mse() < FAR_BEHIND * best.mse():
        finalists = plane.search(pool, batches, constraint, data.typical_sigma, noise, effort)
        found = _best_in_plane(data, finalists)
        if is_significant(start.errors - found.errors):
            planar = found
    candidates = [planar, best]
    if joint.uses == 1:
        candidates.append(train(planar.points))
    return SearchResult(start.points, min(candidates, key=Candidate.mse))


def _best_in_plane(data: TuningData, pool: list[np.ndarray]) -> Candidate:
    """Return the constellation of `pool` with the least validation error."""
    level_counts = data.training.level_counts + data.validation.level_counts
    candidates = []
    with progress_bar("choosing", len(pool), "constellations") as bar:
        for points in pool:
            points = plane.clip_unseen_levels(points, level_counts)
            candidates.append(Candidate(data.validation_errors(points), points))
            bar.update()
    return min(candidates, key=Candidate.mse)
