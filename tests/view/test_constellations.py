import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import oac_core as oac
from oac_core import view
from oac_core.tune import MAX_USES

PROBLEM = oac.Problem("max", 4, 2)


def design_of(points, problem=PROBLEM):
    return oac.Design(problem, points, 1.0, 1.0, "sdp", "bound_reached", None, "all", 2, 0)


def tuned_for(conditions, problem=PROBLEM):
    return oac.Tuned(problem, oac.qam(4), 10, 0.1, 0.2, conditions, 0)


def words_of(result):
    figure = result.plot()
    plt.close(figure)
    return " ".join([figure.get_suptitle(), *(text.get_text() for axes in figure.axes for text in axes.texts)])


def on_uses(uses, sounding=None, q=4):
    points = np.random.default_rng(0).normal(size=(q, uses, 2)) @ [1, 1j]
    points[:, sounding or uses :] = 0
    return oac.Tuned(PROBLEM.replace(q=q), points, 10, 0.1, 0.2, "independent inputs", 0)


def panels_of(result):
    """The heading, and the panels in the order of their uses: sent, and then received."""
    figure = result.plot()
    figure.draw_without_rendering()
    plt.close(figure)
    titled = [axes for axes in figure.axes if axes.get_title()]
    return figure.get_suptitle(), sorted(titled, key=lambda axes: int(re.search(r"use (\d+)", axes.get_title())[1]))


def dots_of(axes):
    return np.asarray(axes.collections[0].get_offsets()) @ [1, 1j]


def with_twin(axes, direction="x"):
    return [axes, getattr(axes, "twin" + direction)()]


LAYOUTS = {
    "both": lambda figure: figure.subplots(1, 2, sharex=True, sharey=True),
    "x": lambda figure: figure.subplots(2, 1, sharex=True),
    "y": lambda figure: figure.subplots(1, 2, sharey=True),
    "rows and columns": lambda figure: figure.subplots(2, 2, sharex="col", sharey="row")[0],
    "twinx": lambda figure: with_twin(figure.add_subplot()),
    "twiny": lambda figure: with_twin(figure.add_subplot(), "y"),
    "twinned and shared": lambda figure: with_twin(figure.subplots(1, 2, sharey=True)[0]),
}


def assert_all_in_view(axes):
    dots = axes.collections[0].get_offsets()
    assert all(axes.viewLim.contains(*dot) for dot in dots)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("points", [oac.pam(4), 1j * oac.pam(4)], ids=["wide", "tall"])
def test_shared_axes_show_every_point_at_one_scale(layout, points):
    figure = Figure(figsize=(7, 3))
    first, second = LAYOUTS[layout](figure)
    view.plot_points(first, points)
    view.plot_received(second, PROBLEM, points)
    figure.draw_without_rendering()
    for axes in (first, second):
        assert_all_in_view(axes)
    if layout.startswith("twin"):
        assert first.bbox.bounds == pytest.approx(second.bbox.bounds)
    width, height = np.ptp(second.transData.transform([(0, 0), (1, 1)]), axis=0)
    assert width == pytest.approx(height, rel=0.01)


def test_axes_may_come_to_share_after_the_first_plot():
    figure = Figure()
    first = figure.add_subplot(121)
    view.plot_points(first, oac.qam(4))
    view.plot_points(figure.add_subplot(122, sharex=first, sharey=first), oac.pam(4))
    figure.draw_without_rendering()
    assert_all_in_view(first)


def test_axes_may_be_twinned_after_a_colour_bar_has_moved_them():
    axes = Figure(layout="constrained").add_subplot()
    view.plot_received(axes, PROBLEM, oac.pam(4))
    twin = axes.twinx()
    view.plot_points(twin, oac.qam(4))
    axes.figure.draw_without_rendering()
    assert_all_in_view(axes)
    assert_all_in_view(twin)
    assert axes.bbox.bounds == pytest.approx(twin.bbox.bounds)


@pytest.mark.parametrize("result", [design_of(oac.qam(4)), tuned_for("independent inputs")], ids=["design", "tuned"])
def test_a_result_stands_for_its_points(result):
    sent, received = Figure().subplots(2, 2)
    for column, points in enumerate([result, result.points]):
        view.plot_points(sent[column], points)
        view.plot_received(received[column], PROBLEM, points)
    for left, right in (sent, received):
        assert np.array_equal(left.collections[0].get_offsets(), right.collections[0].get_offsets())


def test_a_panel_says_what_it_leaves_out():
    sent, sampled, given = Figure().subplots(3)
    view.plot_points(sent, oac.orthogonal(4), 1)
    view.plot_received(sampled, oac.Problem("max", 4, 50), oac.orthogonal(4))
    view.plot_received(given, PROBLEM, oac.pam(4), readings=[[0.5, 7]])
    assert sent.texts[0].get_text() == "channel use 2 of 4"
    assert sampled.texts[0].get_text() == "20,000 of 23,426 histograms\nchannel use 1 of 4"
    assert given.texts[0].get_text() == "1 of 2 readings lie outside the span"
    with pytest.raises(ValueError, match="a row or more"):
        view.plot_received(given, PROBLEM, oac.pam(4), readings=np.empty((0, 2)))


def test_a_result_says_what_its_picture_leaves_out(tmp_path):
    assert "only the sent points" in words_of(on_uses(9))
    assert "a sample of 4,000 rows" in words_of(tuned_for("independent inputs"))
    assert "a sample of 501 rows" in words_of(tuned_for("independent inputs", PROBLEM.replace(K=20_000)))
    assert "not the inputs that it was tuned for" in words_of(tuned_for("500 rows"))
    design_of(oac.qam(4) / 2, PROBLEM.replace(function=lambda s: s.sum(axis=-1))).save(tmp_path / "own.json")
    assert "received points are not drawn" in words_of(oac.load_design(tmp_path / "own.json"))


@pytest.mark.parametrize(("uses", "each"), [(2, 2), (4, 2), (5, 2), (8, 2), (9, 1), (64, 1), (65, 1)])
def test_a_result_draws_each_of_its_uses_up_to_the_limit_of_tuning(uses, each):
    result = on_uses(uses)
    heading, panels = panels_of(result)
    assert len(panels) == each * min(uses, MAX_USES)
    for use, axes in enumerate(panels[::each]):
        assert np.array_equal(dots_of(axes), result.points[:, use])
        assert_all_in_view(axes)
    if each == 2:
        for sent, axes in zip(result.points.T, panels[1::2], strict=True):
            assert np.isin(dots_of(axes), np.add.outer(sent, sent)).all()
    assert ("Only the first 64 of 65" in heading) == (uses > MAX_USES)
    assert "silent" not in heading


@pytest.mark.parametrize(("uses", "each"), [(2, 2), (6, 2), (12, 1)])
def test_silent_uses_are_said_to_be_silent(uses, each):
    heading, panels = panels_of(on_uses(uses, sounding=1, q=32))
    assert re.search(f"{uses - 1} of {uses} channel uses (is|are) silent", heading)
    said = [any("silent" in text.get_text() for text in axes.texts) for axes in panels]
    assert said == [False] * each + [True] * each * (uses - 1)
    assert dots_of(panels[-1]).tolist() == [0]
    assert_all_in_view(panels[-1])


def test_a_grid_is_drawn_without_the_function(tmp_path):
    own = PROBLEM.replace(function=lambda s: s.sum(axis=-1))
    points = on_uses(5).points
    design_of(points / np.linalg.norm(points), own).save(tmp_path / "own.json")
    heading, panels = panels_of(oac.load_design(tmp_path / "own.json"))
    assert len(panels) == 5 and "received points are not drawn" in heading
