import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import oac_core as oac
from oac_core import view
from oac_core.view import check

SIZES = {"K": range(1, 13), "p": view.DIVISORS_OF_K}


def recording(calls):
    def draw(**values):
        calls.append(values)
        figure, axes = plt.subplots(figsize=(3, 1))
        axes.set_title(str(list(values.values())))
        return figure

    return draw


def test_p_follows_K_with_one_redraw_and_no_figure_left_open():
    calls = []
    open_before = plt.get_fignums()
    explorer = view.explore(recording(calls), SIZES, start={"K": 12, "p": 6}, interactive=False)
    before = explorer.image.value
    explorer.controls["K"].value = 10
    assert explorer.controls["p"].options == (1, 2, 5, 10)
    assert calls == [{"K": 12, "p": 6}, {"K": 10, "p": 5}]
    assert explorer.image.value != before and plt.get_fignums() == open_before


def test_a_size_past_the_limit_gives_a_sentence_in_place_of_the_plot():
    def draw(K, p):
        figure = plt.figure()
        oac.histograms(100, K, p)
        return figure

    explorer = view.explore(draw, SIZES, interactive=False)
    explorer.controls["K"].value = 12
    assert "past the limit" in explorer.message.value and not explorer.image.value


def test_a_button_waits_and_shows_progress_and_warnings_as_text():
    shown = []

    def draw(K, p):
        print("3 rounds", file=sys.stderr)
        shown.append(explorer.message.value)
        warnings.warn("<b>overlap</b>", stacklevel=1)
        return plt.figure()

    explorer = view.explore(draw, SIZES, interactive=False, button="Design")
    explorer.controls["K"].value = 4
    assert not shown
    explorer.button.click()
    assert shown == ["3 rounds"] and explorer.message.value == "&lt;b&gt;overlap&lt;/b&gt;" and explorer.image.value


def test_a_bug_in_a_drawing_function_fails_a_batch_run():
    with pytest.raises(ZeroDivisionError):
        view.explore(lambda K, p: 1 / 0, SIZES, interactive=False)


@pytest.mark.parametrize("q, uses, panels", [(3, 1, 2), (6, 3, 6), (70, 1, 2)])
def test_a_design_draws_itself(q, uses, panels):
    found = oac.design(oac.Problem("max", q, 2), channel_uses=uses)
    assert found._repr_png_().startswith(b"\x89PNG")
    figure = found.plot()
    drawn = [axes for axes in figure.axes if axes.get_xlabel()]
    assert len(drawn) == panels
    assert len(drawn[1].collections[0].get_offsets()) == oac.count_histograms(q, 2)
    plt.close(figure)


def test_a_tuned_result_draws_itself_without_listing_histograms():
    tuned = oac.Tuned(oac.Problem("max", 64, 50), oac.spiral(64), 10, 0.1, 0.2, "independent inputs", 0)
    assert tuned._repr_png_().startswith(b"\x89PNG")


def test_curves_without_numbers_are_left_out():
    figure, axes = plt.subplots()
    view.plot_mse(axes, oac.compare(oac.Problem("median", 4, 3), [0, 9, np.inf], ["analog", "tbma"], trials=500))
    assert [(line.get_label(), list(line.get_xdata())) for line in axes.lines] == [("tbma", [0, 9])]
    plt.close(figure)


def test_figures_are_saved_only_where_asked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", plt.close)
    view.Figures().show(plt.figure(), "a")
    view.Figures("out", pdf="true").show(plt.figure(), "b")
    assert sorted(path.name for path in tmp_path.rglob("*.*")) == ["b.pdf", "b.png"]


def test_figures_are_saved_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("USERPROFILE", str(tmp_path / "home"))
    monkeypatch.setattr(plt, "show", plt.close)
    view.Figures("~/out").show(plt.figure(), "a")
    assert list(tmp_path.rglob("*.png")) == [tmp_path / "home" / "out" / "a.png"]


def test_parameters_are_read_from_papermills_text():
    assert check.whole("trials", "1e5") == 100_000 and check.flag("interactive", "false") is False
    assert check.items("functions", "['max', sum]") == ["max", "sum"] and check.items("p", 2) == [2]
    for read, value in [(check.whole, "2.5"), (check.flag, "maybe"), (check.number, "nan"), (check.number, [1])]:
        with pytest.raises((ValueError, TypeError), match="name="):
            read("name", value)


def test_a_quick_design_follows_the_slider_and_is_remembered():
    calls = []
    pictures_meanwhile = []

    def draw(**values):
        pictures_meanwhile.append(explorer.image.value if calls else b"")
        return recording(calls)(**values)

    explorer = view.explore(draw, SIZES, interactive=False, time_limit=0.3)
    first = explorer.image.value
    explorer.controls["K"].value = 4
    assert "Quick design" in explorer.message.value and pictures_meanwhile[-1] == first != explorer.image.value
    explorer.button.click()
    assert explorer.message.value == ""
    full = explorer.image.value
    for K, picture in [(1, first), (4, full)]:
        explorer.controls["K"].value = K
        assert explorer.image.value == picture
    assert [(call["K"], call["time_limit"]) for call in calls] == [(1, 0.3), (4, 0.3), (4, None)]


def test_a_quick_picture_is_marked_as_provisional_until_the_full_search_replaces_it():
    figure = Figure(figsize=(5, 2))  # Every call returns this figure, so only the mark can change the picture.
    unmarked = view.explore(lambda K: figure, {"K": [1]}, interactive=False).image.value
    explorer = view.explore(lambda K, time_limit: figure, {"K": [1, 2]}, interactive=False, time_limit=0.3)
    for K in (2, 1):  # The second of these pictures comes from the cache.
        explorer.controls["K"].value = K
        assert explorer.image.value not in (unmarked, b"")
        assert "provisional, and its margin may be far below what the full search finds" in explorer.message.value

    explorer.button.click()
    assert explorer.image.value == unmarked and explorer.message.value == ""
    assert not figure.texts


def test_a_button_can_open_with_a_picture_which_stays_until_it_is_pressed():
    calls = []
    explorer = view.explore(recording(calls), SIZES, button="Train", draw_first=True)
    first = explorer.image.value
    explorer.controls["K"].value = 4
    assert first and explorer.image.value == first and len(calls) == 1
    assert "still that of K=1" in explorer.message.value


def test_set_up_reads_text_and_names_the_bad_parameter(monkeypatch):
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)  # restored afterwards
    limits = {"q": (2, 64), "K": (1, ...), "p": (1, ...), "snrs": [(-9.0, 9)], "kind": ["a", "b"]}
    good = {"q": "4", "K": 6.0, "p": 2, "snrs": "[0, 2.5]", "kind": "a", "seed": "1e1", "interactive": "false"}
    parameters = dict(good)
    view.set_up(parameters, **limits, most_histograms=84)
    assert parameters == {"q": 4, "K": 6, "p": 2, "snrs": [0, 2.5], "kind": "a", "seed": 10, "interactive": False}
    for name, value in [("q", 65), ("p", 4), ("snrs", [10]), ("kind", "c"), ("seed", -1), ("K", 8)]:
        with pytest.raises(ValueError, match=f"{name}="):
            view.set_up(good | {name: value}, **limits, most_histograms=84)


def test_few_values_get_a_block_each_on_the_colour_bar():
    figure = oac.design(oac.Problem("max", 4, 2)).plot()
    assert [label.get_text() for label in figure.axes[-1].get_yticklabels()] == ["0.125", "0.375", "0.625", "0.875"]
    plt.close(figure)


def test_one_legend_below_names_each_curve_once():
    figure, panels = plt.subplots(1, 2)
    for axes, labels in zip(panels, ["ab", "bc"], strict=True):
        axes.plot([[0, 1]], label=list(labels))
        axes.legend()
    figure.set_layout_engine("constrained")
    view.legend_below(figure)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["a", "b", "c"]
    assert not any(axes.get_legend() for axes in panels)
    plt.close(figure)
