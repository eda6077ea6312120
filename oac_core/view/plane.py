"""The complex plane on a pair of axes: one scale on both, with every point in view."""

from matplotlib.axes import Axes

LABEL_ROOM = 0.1  # on each side, as a share of the points' extent
MAX_TICK_GAPS = 6  # with more, labels such as −0.75 and −0.50 run into each other


def frame(axes: Axes) -> None:
    """Name the axes, and fit their limits and their scale to what is drawn."""
    axes.set(xlabel="in-phase amplitude", ylabel="quadrature amplitude")
    axes.locator_params(nbins=MAX_TICK_GAPS)
    padded = axes.dataLim.padded(LABEL_ROOM * max(axes.dataLim.size))
    axes.update_datalim(padded.get_points())
    if _sharing_x(axes) or _sharing_y(axes):
        _frame_shared(axes)
    else:
        axes.autoscale_view()
        axes.set_aspect("equal", adjustable="datalim")


def _frame_shared(axes: Axes) -> None:
    """Shared limits cannot be stretched to fill the box: matplotlib would crop the points, or refuse to draw."""
    # An earlier plot may have been framed before it came to share its limits.
    earlier = [other for other in _sharing_x(axes) + _sharing_y(axes) if other.get_aspect() == 1]
    for each in [*earlier, axes]:
        _make_limits_square(each)
        _equalise_by_box(each)


def _make_limits_square(axes: Axes) -> None:
    middle = axes.dataLim.get_points().mean(axis=0)
    half_side = max(axes.dataLim.size) / 2
    axes.update_datalim([middle - half_side, middle + half_side])
    axes.autoscale_view()


def _equalise_by_box(axes: Axes) -> None:
    twins = _twins(axes)
    if not twins:
        axes.set_aspect("equal", adjustable="box")
        return
    # Twins lie on one box, which may not follow the limits of either. So it is square, like the limits.
    axes.set_box_aspect(1)
    for each in [axes, *twins]:
        each.set_anchor("C")  # a colour bar pulls only its own axes to one side
    has_free_axis = not (_sharing_x(axes) and _sharing_y(axes))
    axes.set_aspect("equal" if has_free_axis else "auto", adjustable="datalim")


def _sharing_x(axes: Axes) -> list[Axes]:
    return [other for other in axes.get_shared_x_axes().get_siblings(axes) if other is not axes]


def _sharing_y(axes: Axes) -> list[Axes]:
    return [other for other in axes.get_shared_y_axes().get_siblings(axes) if other is not axes]


def _twins(axes: Axes) -> list[Axes]:
    twinned = axes._twinned_axes  # type: ignore[attr-defined]  # matplotlib has no public way to ask
    return [other for other in twinned.get_siblings(axes) if other is not axes]
