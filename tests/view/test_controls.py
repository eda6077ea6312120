import copy

import numpy as np
import pytest
from matplotlib.figure import Figure
from traitlets import TraitError

import oac_core as oac
from oac_core import view

OPTIONS = [
    [None, "rayleigh"],
    ["rayleigh", None, oac.Rayleigh(0.2)],
    [None],
    [(0, 1), (0, 2)],
    [("low", 1), ("high", 2)],
    [[0, 1], [0, 2], []],
    [np.zeros(3), np.ones(3), oac.pam(200)],
    [(np.zeros(2), np.ones(2)), (np.ones(2), np.ones(2))],
    [np.max, lambda s: s, lambda s: -s],
    [False, True],
    [0, False, 1, 1.0, True, "1"],
    [1.5, float("nan"), np.inf],
    [{"a": 1}, {"a": 2}, {1}, 2j, ""],
    [3, "auto"],
]


def exploring(options, **start):
    seen = []
    explorer = view.explore(lambda x: seen.append(x) or "drawn", {"x": options}, start=start, interactive=False)
    return explorer, explorer.controls["x"], seen


@pytest.mark.parametrize("options", OPTIONS, ids=range(len(OPTIONS)))
def test_any_option_reaches_draw_unchanged_and_once(options):
    expected = list(map(id, options))
    for move in (
        lambda control, index: setattr(control, "value", options[index]),
        lambda control, index: setattr(control, "value", control.options[index]),
        lambda control, index: control.set_state({"index": index}),  # as the browser does
    ):
        explorer, control, seen = exploring(iter(options))
        for index, option in enumerate(options):
            move(control, index)
            assert explorer.values["x"] is option and control.index == index
        assert list(map(id, seen)) == expected
    assert len(set(control.get_state()["_options_labels"])) == len(options)


@pytest.mark.parametrize("options", OPTIONS, ids=range(len(OPTIONS)))
def test_any_option_or_a_copy_of_it_can_be_the_start(options):
    for option in options:
        for start in (option, copy.deepcopy(option)):
            assert exploring(options, x=start)[2][0] is option


@pytest.mark.parametrize(
    "options, start, chosen",
    [([None, 1, 8], 6, 8), ([1, 2], None, 1), (["a", "b"], 3, "a"), ([(0, 1), (0, 2)], 7, (0, 1)), ([1, 2], 2.0, 2)],
)
def test_a_start_that_is_not_offered_goes_to_the_closest_number_or_the_first(options, start, chosen):
    assert exploring(options, x=start)[2] == [chosen]


@pytest.mark.parametrize("options, kind", [((1, 2.5), "SelectionSlider"), (("a", "b"), "Dropdown")])
def test_numbers_and_text_get_the_ordinary_widgets(options, kind):
    control = exploring(options)[1]
    assert type(control).__name__ == kind and control.options == options


def test_bad_options_are_refused_by_name():
    with pytest.raises(ValueError, match=r"options\['x'\] is empty"):
        exploring(range(0))
    with pytest.raises(TypeError, match=r"options\['x'\]=3 must be a list"):
        exploring(3)
    with pytest.raises(TraitError, match="x='rician' is not among"):
        exploring([None, "rayleigh"])[1].value = "rician"


def test_a_formula_in_the_picture_leaves_the_sentence_empty():
    def draw(x):
        figure = Figure(figsize=(1, 1))
        figure.suptitle(f"$y^{x}$")
        return figure

    assert view.explore(draw, {"x": [7]}, interactive=False).message.value == ""
