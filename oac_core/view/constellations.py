"""Constellations, as they are sent and as they arrive."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.cluster.hierarchy import fclusterdata

from ..checks import constellation
from ..mac.inputs import Correlated, Model
from ..mac.task import Task
from ..results.designs import Design, Result
from ..sampling.functions import MissingFunction
from ..sampling.problem import Problem
from ..sampling.pyramid import Pyramid
from .style import COLOURS, STYLE

MAX_LABELS = 16
MAX_DOTS = 20_000
MAX_PANEL_ROWS = 4
LABEL_SIDES: dict[complex, tuple[str, str]] = {
    1j: ("center", "bottom"),
    -1j: ("center", "top"),
    1: ("left", "center"),
    -1: ("right", "center"),
}


def plot_points(axes: Axes, points: ArrayLike, channel_use: int = 0) -> None:
    """The transmitted points, labelled by level. Points too close to tell apart share a label."""
    sent = _column(points, len(np.atleast_1d(points)), channel_use)
    if len(sent) > MAX_LABELS:
        axes.plot(sent.real, sent.imag, color="0.8", linewidth=0.7, zorder=1)
        axes.figure.colorbar(
            axes.scatter(sent.real, sent.imag, c=range(len(sent)), s=14, cmap="cividis"), label="level index"
        )
    else:
        axes.scatter(sent.real, sent.imag, color=COLOURS[0], s=28)
        _label_levels(axes, sent)
    _frame(axes)


def _label_levels(axes: Axes, sent: np.ndarray) -> None:
    plane = np.column_stack([sent.real, sent.imag])
    reach = 0.06 * np.ptp(plane, axis=0).max()
    groups = fclusterdata(plane, reach, "distance") if len(sent) > 1 else np.ones(1)
    labelled: list[complex] = []
    for group in dict.fromkeys(groups):
        levels = np.flatnonzero(groups == group)
        is_run = len(levels) > 2 and np.ptp(levels) == len(levels) - 1
        label = f"{levels[0]}–{levels[-1]}" if is_run else ",".join(map(str, levels))
        # The first side that is clear of other points and labels, or else the clearest.
        taken, middle = np.append(sent[groups != group], labelled), sent[levels].mean()
        room = {side: np.abs(taken - middle - 1.5 * reach * side).min(initial=1.6 * reach) for side in LABEL_SIDES}
        side = max(room, key=room.__getitem__)
        labelled.append(middle + 1.5 * reach * side)
        edge = middle + side * ((sent[levels] - middle) / side).real.max()
        shift, (ha, va) = (5 * side.real, 5 * side.imag), LABEL_SIDES[side]
        axes.annotate(label, (edge.real, edge.imag), shift, textcoords="offset points", ha=ha, va=va, size="small")


def plot_received(
    axes: Axes, problem: Problem, points: ArrayLike, channel_use: int = 0, readings: ArrayLike | None = None
) -> None:
    """The noise-free sums, coloured by the function's value: of all Ω_p, or of `readings`, `(rows, K)`.

    Past 20,000 histograms a random sample is drawn, and the plot says so.
    """
    sent = _column(points, problem.q, channel_use)
    if readings is None:
        pyramid = Pyramid.of(problem)
        shown = min(len(pyramid), MAX_DOTS, 1 + 10**7 // problem.K)
        levels = pyramid.node_levels(np.random.default_rng(0).choice(len(pyramid), shown, replace=False))
        readings = problem.levels[levels]
        if shown < len(pyramid):
            axes.text(0.02, 0.02, f"{shown:,} of {len(pyramid):,} histograms", transform=axes.transAxes, size="small")
    values, sums = problem.evaluate(readings), sent[problem.quantize(readings)].sum(axis=1)
    dots = axes.scatter(
        sums.real, sums.imag, c=values, s=np.clip(5000 / len(sums), 2, 40), linewidths=0, rasterized=True
    )
    axes.figure.colorbar(dots, label=f"value of {problem.name}".replace("$", r"\$"))
    _frame(axes)


def plot_result(result: Result) -> Figure:
    """A `Design` or a `Tuned`, with one row of panels for each of its first four channel uses."""
    problem, rows = result.problem, min(result.channel_uses, MAX_PANEL_ROWS)
    has_function, readings = not isinstance(problem.function, MissingFunction), None
    heading = f"{problem.name}, q={problem.q}, K={problem.K}".replace("$", r"\$")
    if isinstance(result, Design):
        heading += f", p={problem.p}: margin {result.margin:.4g}, bound {result.bound:.4g}"
        heading += {"sdp": ""}.get(result.bound_kind, f" ({result.bound_kind})") + ", overlap" * bool(result.overlap)
        arrival = "Received"
    else:
        details = vars(result)
        heading += f", tuned for {details['snr_db']:g} dB: MSE {details['mse']:.3g}"
        independent = details["conditions"].startswith("independent")
        arrival = "Received, " + ("independent inputs" if independent else "inputs that nearly agree")
        if has_function:
            readings = Model(Task(problem), "independent" if independent else Correlated(0.1), 0, "inputs").sample(
                4000
            )[0]
    with plt.rc_context(STYLE):
        figure, panels = plt.subplots(rows, 1 + has_function, figsize=(9, 0.4 + 3.6 * rows), squeeze=False)
        for use, row in enumerate(panels):
            suffix = f", channel use {use + 1} of {result.channel_uses}" * (result.channel_uses > 1)
            plot_points(row[0], result.points, use)
            row[0].set_title("Transmitted" + suffix)
            if has_function:
                plot_received(row[1], problem, result.points, use, readings)
                row[1].set_title(arrival + suffix)
        figure.suptitle(heading)
    return figure


def _column(points: ArrayLike, q: int, channel_use: int) -> np.ndarray:
    uses = constellation(points, q).shape[1]
    if channel_use not in range(uses):
        raise ValueError(f"channel_use={channel_use!r} must be from 0 to {uses - 1} for these points")
    return np.asarray(points, complex).reshape(q, uses)[:, channel_use]


def _frame(axes: Axes) -> None:
    axes.update_datalim(axes.dataLim.padded(0.1 * max(axes.dataLim.size)).get_points())  # room for the labels
    axes.autoscale_view()
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="in-phase amplitude", ylabel="quadrature amplitude")
