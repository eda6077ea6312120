"""Constellation diagrams of the transmitted points and of their noise-free sums."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import BoundaryNorm
from numpy.typing import ArrayLike
from scipy.cluster.hierarchy import fclusterdata

from ..checks import Points, constellation, numeric_array, points_of
from ..mac.task import has_readings
from ..sampling.problem import Problem, check_problem
from ..sampling.pyramid import Pyramid
from .figures import COLOURS
from .labels import add_note, escape_dollars

MAX_LABELS = 16  # More labels would overlap, so a colour bar replaces them.
MAX_DOTS = 20_000  # More dots add nothing at a screen's resolution.
MAX_READINGS = 10**7  # This many readings take 80 MB, which is enough memory for one plot.
MAX_DISCRETE_COLOURS = 10  # A discrete colour bar names every value, so it suits only a few.
# The sides of a point on which its label may go, in order of preference, and the alignment of the text on each.
LABEL_SIDES: dict[complex, tuple[str, str]] = {
    1j: ("center", "bottom"),
    -1j: ("center", "top"),
    1: ("left", "center"),
    -1: ("right", "center"),
}


def plot_points(axes: Axes, points: Points, channel_use: int = 0) -> None:
    """Plot the transmitted constellation, with each point labelled by its level.

    Points that are too close to tell apart share a label. Above 16 levels, a colour bar
    replaces the labels.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        The axes to draw on, which may be shared or twinned.
    points : array_like, Design or Tuned
        The complex points in level order, of shape `(q,)` or `(q, channel_uses)`. They are
        drawn at their own scale.
    channel_use : int
        The channel use to draw, counted from 0. If there are several, a note says which one
        is shown.

    Examples
    --------
    >>> import oac_core as oac
    >>> from matplotlib.figure import Figure
    >>> axes = Figure().add_subplot()
    >>> oac.view.plot_points(axes, oac.qam(4))
    >>> [label.get_text() for label in axes.texts]
    ['0', '1', '2', '3']
    """
    symbols = _select_channel_use(axes, as_columns(points), channel_use)
    if len(symbols) > MAX_LABELS:
        dots = scatter_by_level(axes, symbols, area=14)
        axes.figure.colorbar(dots, ax=axes, label="level index")
    else:
        axes.scatter(symbols.real, symbols.imag, color=COLOURS[0], s=28)
        _label_levels(axes, symbols)
    format_complex_plane(axes)


def plot_received(
    axes: Axes, problem: Problem, points: Points, channel_use: int = 0, readings: ArrayLike | None = None
) -> None:
    """Plot the noise-free received points r = Σₖ x(sₖ), coloured by the value of the function.

    A note says when the plot shows one of several channel uses, a random sample of more
    than 20,000 histograms, or readings that were clipped to the span.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        The axes to draw on, which may be shared or twinned.
    problem : Problem
        The function, the q levels and the K nodes.
    points : array_like, Design or Tuned
        The complex points in level order, of shape `(q,)` or `(q, channel_uses)`. They are
        summed at their own scale.
    channel_use : int
        The channel use to draw, counted from 0.
    readings : array_like, optional
        The readings to send, of shape `(rows, K)`, in the units of the problem's span. By
        default, every histogram of Ω_p is sent.

    Examples
    --------
    >>> import oac_core as oac
    >>> from matplotlib.figure import Figure
    >>> axes = Figure().add_subplot()
    >>> oac.view.plot_received(axes, oac.Problem("max", q=4, K=2), oac.qam(4))
    >>> len(axes.collections[0].get_offsets())  # one dot for each histogram
    10
    """
    check_problem(problem)
    columns = as_columns(points, problem.q)
    rows = _readings_to_send(axes, problem, readings)
    symbols = _select_channel_use(axes, columns, channel_use)
    rows = rows[has_readings(rows)] if problem.allow_absent else rows
    values = problem.evaluate(rows)
    sums = np.append(symbols, 0)[problem.quantize(rows)].sum(axis=1)
    area = np.clip(5000 / len(sums), 2, 40)  # Dots shrink as their number grows, so that they do not merge.
    dots = axes.scatter(sums.real, sums.imag, c=values, s=area, linewidths=0, rasterized=True)
    _add_value_bar(axes, dots, values, escape_dollars(f"value of {problem.name}"))
    format_complex_plane(axes)


def as_columns(points: Points, q: int | None = None) -> np.ndarray:
    """Check `points`, and return them with the shape `(q, channel_uses)` at their own scale."""
    array = points_of(points)
    shape = constellation(array, q or len(np.atleast_1d(array))).shape
    return array.reshape(shape)


def limit_rows(rows: int, K: int) -> int:
    """Reduce a number of rows of K readings to what fits in the memory of one plot."""
    return min(rows, 1 + MAX_READINGS // K)


def scatter_by_level(axes: Axes, symbols: np.ndarray, area: float) -> PathCollection:
    """Show the order of the points `(q,)` by their colour and by a faint line. The dots' `area` is in points²."""
    axes.plot(symbols.real, symbols.imag, color="0.8", linewidth=0.7, zorder=1)
    return axes.scatter(symbols.real, symbols.imag, c=range(len(symbols)), s=area, cmap="cividis")


def format_complex_plane(axes: Axes) -> None:
    """Label both axes and give them the same scale, with everything that is drawn in view."""
    axes.set(xlabel="in-phase amplitude", ylabel="quadrature amplitude")
    axes.locator_params(nbins=6)  # With more ticks, labels such as −0.75 and −0.50 overlap.
    padded = axes.dataLim.padded(0.1 * max(axes.dataLim.size))  # The padding leaves room for the labels.
    axes.update_datalim(padded.get_points())
    sharing = _shared_with(axes)
    if sharing.x or sharing.y:
        # An earlier diagram may have been formatted before it came to share its limits with this one.
        earlier = [other for other in sharing.x + sharing.y if other.get_aspect() == 1]
        for diagram in [*earlier, axes]:
            _equalise_shared_axes(diagram)
    else:
        axes.autoscale_view()
        axes.set_aspect("equal", adjustable="datalim")


class _Sharing(NamedTuple):
    """The other axes that share the x limits of some axes, and those that share its y limits."""

    x: list[Axes]
    y: list[Axes]


def _shared_with(axes: Axes) -> _Sharing:
    x = [other for other in axes.get_shared_x_axes().get_siblings(axes) if other is not axes]
    y = [other for other in axes.get_shared_y_axes().get_siblings(axes) if other is not axes]
    return _Sharing(x, y)


def _equalise_shared_axes(axes: Axes) -> None:
    """Equalise the scales by resizing the box, because matplotlib crops the data if it stretches shared limits."""
    centre = axes.dataLim.get_points().mean(axis=0)
    half_side = max(axes.dataLim.size) / 2
    axes.update_datalim([centre - half_side, centre + half_side])
    axes.autoscale_view()
    try:
        axes.set_aspect("equal", adjustable="box")
        axes.apply_aspect()
    except RuntimeError:
        # The axes are twinned, so their common box cannot follow the limits. It is made square, like the limits.
        sharing = _shared_with(axes)
        axes.set_box_aspect(1)
        if sharing.x and sharing.y:
            axes.set_aspect("auto", adjustable="datalim")
        else:
            axes.set_aspect("equal", adjustable="datalim")
        for panel in [axes, *sharing.x, *sharing.y]:
            panel.set_anchor("C")  # A colour bar moves the anchor of its own axes only.


def _select_channel_use(axes: Axes, columns: np.ndarray, channel_use: int) -> np.ndarray:
    """Return the points `(q,)` of one channel use. If there are several, note which one it is."""
    uses = columns.shape[1]
    if channel_use not in range(uses):
        raise ValueError(f"channel_use={channel_use!r} must be from 0 to {uses - 1} for these points")
    if uses > 1:
        add_note(axes, f"channel use {int(channel_use) + 1} of {uses}")
    return columns[:, int(channel_use)]


def _readings_to_send(axes: Axes, problem: Problem, readings: ArrayLike | None) -> np.ndarray:
    if readings is None:
        return _readings_of_histograms(axes, problem)
    return _check_readings(axes, problem, readings)


def _readings_of_histograms(axes: Axes, problem: Problem) -> np.ndarray:
    """Return a row of readings for each histogram of Ω_p. If there are too many, take a sample and note its size."""
    pyramid = Pyramid.of(problem)
    count = limit_rows(min(len(pyramid), MAX_DOTS), problem.K)
    if count < len(pyramid):
        add_note(axes, f"{count:,} of {len(pyramid):,} histograms")
    sample = np.random.default_rng(0).choice(len(pyramid), count, replace=False)
    return problem.levels[pyramid.node_levels(sample)]


def _check_readings(axes: Axes, problem: Problem, readings: ArrayLike) -> np.ndarray:
    """Return `readings` as an array `(rows, K)`, and note how many of them lie outside the span."""
    rows = numeric_array("readings", readings)
    if rows.ndim != 2 or not len(rows):
        raise ValueError(f"readings has shape {rows.shape}, but needs shape (rows, {problem.K}), with a row or more")
    low, high = problem.span
    outside = np.count_nonzero((rows < low) | (rows > high))
    if outside:
        add_note(axes, f"{outside:,} of {rows.size:,} readings lie outside the span")
    return rows


def _add_value_bar(axes: Axes, dots: PathCollection, values: np.ndarray, label: str) -> None:
    """Add a colour bar, which is discrete if the function takes only a few values."""
    distinct = np.unique(values)
    names = [f"{value:.4g}" for value in distinct[:MAX_DISCRETE_COLOURS]]
    each_has_own_name = len(set(names)) == len(distinct)
    if len(distinct) < 2 or not each_has_own_name:
        axes.figure.colorbar(dots, ax=axes, label=label)
        return
    midpoints = (distinct[:-1] + distinct[1:]) / 2
    edges = np.concatenate([distinct[:1], midpoints, distinct[-1:]])
    dots.set_norm(BoundaryNorm(edges, dots.cmap.N))
    bar = axes.figure.colorbar(dots, ax=axes, label=label)
    band_centres = (edges[:-1] + edges[1:]) / 2
    bar.set_ticks(list(band_centres), labels=names)
    bar.minorticks_off()


def _label_levels(axes: Axes, symbols: np.ndarray) -> None:
    """Label each cluster of points, greedily, on the first side that is clear of other points and labels."""
    label_width = 0.06 * max(np.ptp(symbols.real), np.ptp(symbols.imag))
    sides = list(LABEL_SIDES)
    label_centres: list[complex] = []
    for levels in _cluster_levels(symbols, label_width):
        candidates = symbols[levels].mean() + 1.5 * label_width * np.array(sides)
        obstacles = np.append(np.delete(symbols, levels), label_centres)
        # A clearance of 1.6 label widths is enough, so larger ones tie and the order of preference decides.
        clearances = np.abs(candidates[:, None] - obstacles).min(axis=1, initial=1.6 * label_width)
        best = clearances.argmax()
        label_centres.append(candidates[best])
        _annotate_cluster(axes, levels, symbols[levels], sides[best])


def _cluster_levels(symbols: np.ndarray, distance: float) -> list[np.ndarray]:
    """Group the levels by single-linkage clustering of their points, in order of each group's lowest level."""
    if len(symbols) == 1:
        return [np.array([0])]
    cluster_of_level = fclusterdata(np.column_stack([symbols.real, symbols.imag]), distance, "distance")
    return [np.flatnonzero(cluster_of_level == cluster) for cluster in dict.fromkeys(cluster_of_level)]


def _annotate_cluster(axes: Axes, levels: np.ndarray, cluster: np.ndarray, side: complex) -> None:
    label = _cluster_label(levels)
    centre = cluster.mean()
    extent = ((cluster - centre) / side).real.max()  # This is how far the cluster reaches towards that side.
    edge = centre + side * extent
    offset = (5 * side.real, 5 * side.imag)
    horizontal, vertical = LABEL_SIDES[side]
    axes.annotate(
        label, (edge.real, edge.imag), offset, textcoords="offset points", ha=horizontal, va=vertical, size="small"
    )


def _cluster_label(levels: np.ndarray) -> str:
    """List the levels, or give their range if they are a run of three or more."""
    is_consecutive = np.ptp(levels) == len(levels) - 1
    if is_consecutive and len(levels) > 2:
        return f"{levels[0]}–{levels[-1]}"
    return ",".join(map(str, levels))
