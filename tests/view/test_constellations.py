import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import oac_core as oac
from oac_core import view

PROBLEM = oac.Problem("max", 4, 2)


def design_of(points, problem=PROBLEM):
    return oac.Design(problem, points, 1.0, 1.0, "sdp", "bound_reached", None, "all", 2, 0)


def tuned_for(conditions, problem=PROBLEM):
    return oac.Tuned(problem, oac.qam(4), 10, 0.1, 0.2, conditions, 0)


def words_of(result):
    figure = result.plot()
    plt.close(figure)
    return " ".join([figure.get_suptitle(), *(text.get_text() for axes in figure.axes for text in axes.texts)])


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
    assert sent.texts[-1].get_text() == "channel use 2 of 4"
    assert sampled.texts[0].get_text() == "20,000 of 23,426 histograms\nchannel use 1 of 4"
    assert given.texts[0].get_text() == "1 of 2 readings lie outside the span"
    with pytest.raises(ValueError, match="a row or more"):
        view.plot_received(given, PROBLEM, oac.pam(4), readings=np.empty((0, 2)))


def test_a_result_says_what_its_picture_leaves_out(tmp_path):
    assert "first 4 of 5 channel uses" in words_of(design_of(np.eye(4, 5, dtype=complex)))
    assert "a sample of 4,000 rows" in words_of(tuned_for("independent inputs"))
    assert "a sample of 501 rows" in words_of(tuned_for("independent inputs", PROBLEM.replace(K=20_000)))
    assert "not the inputs that it was tuned for" in words_of(tuned_for("500 rows"))
    design_of(oac.qam(4) / 2, PROBLEM.replace(function=lambda s: s.sum(axis=-1))).save(tmp_path / "own.json")
    assert "received points are not drawn" in words_of(oac.load_design(tmp_path / "own.json"))
