"""Constellations, as they are sent and as they arrive."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import BoundaryNorm
from numpy.typing import ArrayLike
from scipy.cluster.hierarchy import fclusterdata

from ..checks import Points, constellation, numeric_array, points_of
from ..sampling.problem import Problem, check_problem
from ..sampling.pyramid import Pyramid
from .labels import add_note, literal
from .plane import frame
from .style import COLOURS

MAX_LABELS = 16  # more would cover each other, so a colour bar takes their place
MAX_BLOCKS = 10  # more values than this are told apart no better by blocks of colour than by a scale
MAX_DOTS = 20_000  # more add nothing at a screen's resolution
MAX_READINGS = 10**7  # rows × K behind one picture: 80 MB

# Areas of dots, in points². Received dots share a fixed amount of ink, so that many do not merge into a blot.
LABELLED_DOT_AREA = 28
COLOURED_DOT_AREA = 14
RECEIVED_INK = 5000
RECEIVED_DOT_AREAS = (2, 40)  # from still visible to not yet clumsy

LABEL_SIZE = 0.06  # about a label's width, as a share of the constellation's: closer points share a label
LABEL_DISTANCE = 1.5  # from a point to the middle of its label, in label sizes
LABEL_CLEARANCE = 1.6  # a side with this much room, in label sizes, is as good as any other
LABEL_GAP = 5  # in points, which clears the dot
# Where a label may go, in order of preference, and how its text is aligned there.
LABEL_SIDES: dict[complex, tuple[str, str]] = {
    1j: ("center", "bottom"),
    -1j: ("center", "top"),
    1: ("left", "center"),
    -1: ("right", "center"),
}


def plot_points(axes: Axes, points: Points, channel_use: int = 0) -> None:
    """The transmitted points, labelled by level. Points too close to tell apart share a label.

    `points` may be a `Design` or a `Tuned`. Of several channel uses one is drawn, and the plot says which.
    """
    columns = by_channel_use(points)
    draw_sent(axes, _column(columns, channel_use))
    _note_channel_use(axes, columns, channel_use)


def plot_received(
    axes: Axes, problem: Problem, points: Points, channel_use: int = 0, readings: ArrayLike | None = None
) -> None:
    """The noise-free sums, coloured by the function's value: of all Ω_p, or of `readings`, `(rows, K)`.

    `points` may be a `Design` or a `Tuned`. The plot says when it shows less than everything: one of several
    channel uses, a random sample of more than 20,000 histograms, or readings cut off at the span.
    """
    check_problem(problem)
    columns = by_channel_use(points, problem.q)
    draw_received(axes, problem, _column(columns, channel_use), readings)
    _note_channel_use(axes, columns, channel_use)


def by_channel_use(points: Points, q: int | None = None) -> np.ndarray:
    """`points`, checked, as `(q, channel_uses)` at their own scale."""
    array = points_of(points)
    shape = constellation(array, q or len(np.atleast_1d(array))).shape
    return array.reshape(shape)


def draw_sent(axes: Axes, sent: np.ndarray, bar_beside: Sequence[Axes] | None = None) -> None:
    """The points `(q,)` of one channel use. A colour bar goes beside `axes`, or the panels `bar_beside`, if any."""
    if len(sent) > MAX_LABELS:
        dots = colour_levels(axes, sent)
        if panels := _bar_panels(axes, bar_beside):
            axes.figure.colorbar(dots, ax=panels, label="level index")
    else:
        axes.scatter(sent.real, sent.imag, color=COLOURS[0], s=LABELLED_DOT_AREA)
        _label_levels(axes, sent)
    frame(axes)


def draw_received(
    axes: Axes, problem: Problem, sent: np.ndarray, readings: ArrayLike | None, bar_beside: Sequence[Axes] | None = None
) -> None:
    """The sums of the points `(q,)` of one channel use, for `readings` or else for Ω_p. The bar is as `draw_sent`'s."""
    rows = _histogram_rows(axes, problem) if readings is None else _given_rows(axes, problem, readings)
    values = problem.evaluate(rows)
    sums = sent[problem.quantize(rows)].sum(axis=1)
    area = np.clip(RECEIVED_INK / len(sums), *RECEIVED_DOT_AREAS)
    dots = axes.scatter(sums.real, sums.imag, c=values, s=area, linewidths=0, rasterized=True)
    _colour_values(dots, values, _bar_panels(axes, bar_beside), literal(f"value of {problem.name}"))
    frame(axes)


def affordable_rows(wanted: int, K: int) -> int:
    """`wanted`, or as many rows of K readings as one picture may take."""
    return min(wanted, 1 + MAX_READINGS // K)


def _bar_panels(axes: Axes, bar_beside: Sequence[Axes] | None) -> Axes | list[Axes]:
    return axes if bar_beside is None else list(bar_beside)


def _colour_values(dots: PathCollection, values: np.ndarray, panels: Axes | list[Axes], label: str) -> None:
    """A scale of colours, or a block for each value if there are few. Its bar goes beside `panels`, if any."""
    few = np.unique(values)
    names = [f"{value:.4g}" for value in few[: MAX_BLOCKS + 1]]
    in_blocks = 1 < len(few) <= MAX_BLOCKS and len(set(names)) == len(few)
    edges = np.concatenate([few[:1], (few[:-1] + few[1:]) / 2, few[-1:]])
    if in_blocks:
        dots.set_norm(BoundaryNorm(edges, dots.cmap.N))
    if not panels:
        return
    bar = dots.figure.colorbar(dots, ax=panels, label=label)
    if in_blocks:
        bar.set_ticks(list((edges[:-1] + edges[1:]) / 2), labels=names)
        bar.minorticks_off()


def _column(columns: np.ndarray, channel_use: int) -> np.ndarray:
    uses = columns.shape[1]
    if channel_use not in range(uses):
        raise ValueError(f"channel_use={channel_use!r} must be from 0 to {uses - 1} for these points")
    return columns[:, int(channel_use)]


def _note_channel_use(axes: Axes, columns: np.ndarray, channel_use: int) -> None:
    uses = columns.shape[1]
    if uses > 1:
        add_note(axes, f"channel use {channel_use + 1} of {uses}")


def _histogram_rows(axes: Axes, problem: Problem) -> np.ndarray:
    """A row of readings for each histogram of Ω_p, or for a sample that the plot owns up to."""
    pyramid = Pyramid.of(problem)
    shown = affordable_rows(min(len(pyramid), MAX_DOTS), problem.K)
    if shown < len(pyramid):
        add_note(axes, f"{shown:,} of {len(pyramid):,} histograms")
    chosen = np.random.default_rng(0).choice(len(pyramid), shown, replace=False)
    return problem.levels[pyramid.node_levels(chosen)]


def _given_rows(axes: Axes, problem: Problem, readings: ArrayLike) -> np.ndarray:
    """`readings`, checked. The plot counts those that go to an end level from outside the span."""
    rows = numeric_array("readings", readings)
    if rows.ndim != 2 or not len(rows):
        raise ValueError(f"readings has shape {rows.shape}, but needs shape (rows, {problem.K}), with a row or more")
    low, high = problem.span
    outside = np.count_nonzero((rows < low) | (rows > high))
    if outside:
        add_note(axes, f"{outside:,} of {rows.size:,} readings lie outside the span")
    return rows


def colour_levels(axes: Axes, sent: np.ndarray) -> PathCollection:
    """Show the order of many points by their colour, and by a faint line through them."""
    axes.plot(sent.real, sent.imag, color="0.8", linewidth=0.7, zorder=1)
    return axes.scatter(sent.real, sent.imag, c=range(len(sent)), s=COLOURED_DOT_AREA, cmap="cividis")


def _label_levels(axes: Axes, sent: np.ndarray) -> None:
    size = LABEL_SIZE * max(np.ptp(sent.real), np.ptp(sent.imag))
    placed: list[complex] = []
    for levels in _clusters(sent, size):
        middle = sent[levels].mean()
        obstacles = np.append(np.delete(sent, levels), placed)
        side = _clearest_side(middle, obstacles, size)
        placed.append(middle + LABEL_DISTANCE * size * side)
        _write_beside(axes, _name_levels(levels), sent[levels], side)


def _clusters(sent: np.ndarray, distance: float) -> list[np.ndarray]:
    """The levels in groups whose points are linked by steps within `distance`, from the lowest level up."""
    if len(sent) == 1:
        return [np.array([0])]
    cluster_of = fclusterdata(np.column_stack([sent.real, sent.imag]), distance, "distance")
    return [np.flatnonzero(cluster_of == cluster) for cluster in dict.fromkeys(cluster_of)]


def _name_levels(levels: np.ndarray) -> str:
    is_run = len(levels) > 2 and np.ptp(levels) == len(levels) - 1
    return f"{levels[0]}–{levels[-1]}" if is_run else ",".join(map(str, levels))


def _clearest_side(middle: complex, obstacles: np.ndarray, size: float) -> complex:
    """The first side of `middle` that is clear of other points and labels, or else the clearest."""

    def room(side: complex) -> float:
        distances = np.abs(obstacles - middle - LABEL_DISTANCE * size * side)
        return distances.min(initial=LABEL_CLEARANCE * size)

    return max(LABEL_SIDES, key=room)


def _write_beside(axes: Axes, label: str, cluster: np.ndarray, side: complex) -> None:
    middle = cluster.mean()
    extent = ((cluster - middle) / side).real.max()  # how far the cluster reaches towards that side
    edge = middle + side * extent
    gap = (LABEL_GAP * side.real, LABEL_GAP * side.imag)
    horizontal, vertical = LABEL_SIDES[side]
    axes.annotate(
        label, (edge.real, edge.imag), gap, textcoords="offset points", ha=horizontal, va=vertical, size="small"
    )
