import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import oac_core as oac
from oac_core import view


def table_of(values):
    rows = [{"fading": value, "snr_db": snr, "mse": 0.5, "stderr": 0.01} for value in values for snr in (0, 10)]
    return pd.DataFrame(rows)


def drawn(table, by="fading"):
    axes = Figure(figsize=(4, 3)).add_subplot()
    view.plot_mse(axes, table, by=by)
    axes.figure.draw_without_rendering()
    return axes


@pytest.mark.parametrize(
    "values, labels",
    [
        ([None, "rayleigh"], ["None", "rayleigh"]),
        ([None], ["None"]),
        ([0.1, np.nan], ["0.1", "None"]),
        ([None, np.max, lambda s: s, lambda s: -s], ["None", "max", "<lambda>", "<lambda> (2)"]),
        (["rayleigh", None, oac.Rayleigh(0.2)], ["rayleigh", "None", str(oac.Rayleigh(0.2))]),
        ([1, "1", "None", None], ["1", "1 (2)", "None", "None (2)"]),
        ([(0, 1), [0, 2], np.arange(2), {"a": 1}], ["(0, 1)", "[0, 2]", "[0 1]", "{'a': 1}"]),
        (["_mine", ""], ["_mine", ""]),
        (["$5 to $6", r"$\nothing$", "$", "$p=2$"], [r"\$5 to \$6", r"\$\nothing\$", r"\$", "$p=2$"]),
    ],
)
@pytest.mark.filterwarnings("error:Glyph")
def test_every_value_gets_a_curve_and_a_label(values, labels):
    axes = drawn(table_of(values))
    assert [list(line.get_xdata()) for line in axes.lines] == [[0, 10]] * len(values)
    assert [text.get_text() for text in axes.get_legend().get_texts()] == labels
    assert len(axes.get_legend_handles_labels()[0]) == len(values) and not axes.texts


@pytest.mark.parametrize("dtype", ["category", "string", object])
def test_a_gap_is_a_curve_in_any_kind_of_column(dtype):
    table = table_of([None, "rayleigh"]).astype({"fading": dtype}).set_axis([0, 1, 0, 1])
    assert [line.get_label() for line in drawn(table).lines] == ["None", "rayleigh"]


@pytest.mark.parametrize("stderr", [np.nan, None, pd.NA, np.inf])
def test_a_curve_without_standard_errors_is_drawn_and_says_so(stderr):
    axes = drawn(table_of(["a"]).assign(stderr=stderr))
    assert list(axes.lines[0].get_ydata()) == [0.5, 0.5]
    assert axes.texts[0].get_text() == "no band: 2 points with no standard error"


def test_the_picture_says_what_has_no_place_on_it():
    table = table_of("abc").assign(snr_db=[0, np.inf, 0, 10, 0, 10], mse=[1, 1, 0, np.nan, np.nan, np.nan])
    assert drawn(table).texts[0].get_text().splitlines() == [
        "not drawn: 1 point with no finite MSE",
        "not drawn: 1 point with no finite SNR",
        "not drawn: 1 point with an MSE of 0",
        "no MSE for c",
    ]


def test_the_legend_keeps_clear_of_the_note():
    table = table_of("abc").assign(mse=[1, 1, 1, 0.01, np.nan, np.nan])
    axes = drawn(table)
    assert not axes.get_legend().get_window_extent().overlaps(axes.texts[0].get_window_extent())


def test_a_misspelt_column_gives_a_warning():
    with pytest.warns(UserWarning, match="by='fadeing' is not among the columns"):
        drawn(table_of("ab"), by="fadeing")


def test_any_column_can_be_on_the_vertical_axis():
    table = oac.simulate(oac.Problem("max", 4, 3), oac.pam(4), [-10, 10], trials=2000, metrics=["nmse", "bias"])
    nmse, bias = Figure().subplots(1, 2)
    oac.view.plot_mse(nmse, table, y="nmse")
    oac.view.plot_mse(bias, table.assign(bias=[-1, 1]), y="bias")
    assert np.allclose(nmse.lines[0].get_ydata(), table.nmse) and "NMSE" in nmse.get_ylabel()
    band = nmse.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx((table.nmse * (1 + 2 * table.stderr / table.mse)).max())
    assert list(bias.lines[0].get_ydata()) == [-1, 1] and (nmse.get_yscale(), bias.get_yscale()) == ("log", "linear")
    with pytest.raises(ValueError, match="y='rmse'.*'nmse'"):
        oac.view.plot_mse(bias, table, y="rmse")
