"""A user's own arrays, DataFrames and loops give the right number, or a message that says why they cannot."""

import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import oac_core as oac

pytestmark = pytest.mark.filterwarnings("error")
MEAN, MAX = oac.Problem("mean", 64, 3), oac.Problem("max", 8, 3)
ROWS = np.random.default_rng(0).random((2000, 3))
FRAME = pd.DataFrame(ROWS, columns=list("abc"))


def weighted(readings):
    return readings * [1, 0.5, 0.1]


@pytest.fixture(scope="module")
def tuned():
    return oac.tune(MAX, 20, inputs=FRAME, pre=weighted, effort=0.02)


def noise_of(aggregator, rows, **options):
    return aggregator(rows, **options) - rows.mean(axis=1) * (3 if aggregator.problem.function == "sum" else 1)


@pytest.mark.parametrize("options", [{}, {"seed": 1}])
@pytest.mark.parametrize(
    "problem, arguments",
    [
        (MEAN, {"inputs": ROWS**2}),
        (MEAN, {"inputs": ROWS[:-1]}),
        (MEAN, {"inputs": ROWS, "prior": ROWS[::-1]}),
        (MEAN.replace(function="sum"), {"inputs": ROWS}),
        (MEAN.replace(q=32), {"inputs": ROWS}),
        (MEAN.replace(span=(-1, 2)), {"inputs": ROWS}),
    ],
)
def test_aggregators_that_are_built_differently_draw_independent_noise(problem, arguments, options):
    first, again = (noise_of(oac.Aggregator(MEAN, "analog", 0, inputs=ROWS), ROWS, **options) for _ in range(2))
    other = noise_of(oac.Aggregator(problem, "analog", 0, **arguments), ROWS, **options)
    assert np.array_equal(first, again) and abs(np.corrcoef(first, other)[0, 1]) < 0.1


def test_so_do_those_that_are_built_alike_in_each_round_or_for_another_number_of_nodes():
    rounds = [ROWS, ROWS[::-1], np.c_[ROWS, ROWS]]
    errors = [noise_of(oac.Aggregator(MEAN.replace(K=rows.shape[1]), "analog", 0), rows) for rows in rounds]
    assert np.abs(np.corrcoef(errors) - np.eye(3)).max() < 0.1


@pytest.mark.parametrize("rows", [1, 2000])
def test_more_energy_than_the_budget_is_named_in_db(rows):
    with pytest.warns(UserWarning, match=r"send 4\d dB more energy"):
        oac.Aggregator(MEAN, "analog", 10, inputs=ROWS / 100)(ROWS[:rows])


def test_so_is_less_energy_and_that_of_a_constellation(tuned):
    centred = oac.Problem("mean", 64, 3, span=(-1, 1))
    with pytest.warns(UserWarning, match="send 20 dB less energy"):
        oac.Aggregator(centred, "analog", 10, inputs=ROWS - 0.5)((ROWS - 0.5) / 10)
    with pytest.warns(UserWarning, match="send 2. dB more energy"):
        oac.Aggregator(centred, oac.pam(64), 10, inputs=(ROWS - 0.5) / 10)(2 * ROWS - 1)
    sparse = oac.Tuned(oac.Problem("max", 2, 3), np.array([0, 10 + 0j]), 10, 0.1, 0.1, "100 rows", 0)
    with pytest.warns(UserWarning, match="send 17 dB more energy"):
        sparse.encode(ROWS)


@pytest.mark.parametrize("scheme", ["analog", oac.pam(64), oac.ask(64), "tbma", "guess"])
def test_ordinary_and_extreme_rows_are_within_the_budget(scheme):
    aggregator = oac.Aggregator(MEAN.replace(p=3), scheme, 10)
    for rows in (ROWS, *ROWS[:200, None], np.ones((500, 3)), np.full((500, 3), 0.5)):
        assert len(aggregator(rows)) == len(rows)


MASKED = np.ma.masked_equal([[0.2, 0.4, 0]] * 10, 0)
WITH_GAPS = {
    "readings": lambda gaps: oac.Aggregator(MEAN, "analog", np.inf)(gaps),
    "inputs": lambda gaps: oac.simulate(MAX, oac.pam(8), 10, inputs=gaps),
    "prior": lambda gaps: oac.compare(MAX, 10, "analog", prior=gaps),
    "draw": lambda gaps: oac.tune(MAX, 10, inputs=lambda rng, rows: gaps),
    "quantize": lambda gaps: MAX.quantize(gaps),
    "evaluate": lambda gaps: MAX.evaluate(gaps),
    "points": lambda gaps: oac.margin(oac.Problem("max", 10, 2), gaps),
    "gains": lambda gaps: oac.Fading(gains=gaps),
    "plot": lambda gaps: oac.view.plot_received(Figure().subplots(), MAX, oac.pam(8), readings=gaps),
}


@pytest.mark.parametrize("name", WITH_GAPS)
@pytest.mark.parametrize("gaps", [MASKED, list(MASKED), pd.DataFrame(MASKED).astype("Float64")], ids=type)
def test_a_masked_value_is_a_gap(name, gaps):
    with pytest.raises(ValueError, match="(?i)nan"):
        WITH_GAPS[name](gaps)


def test_so_is_a_masked_output_and_an_empty_mask_changes_nothing():
    with pytest.raises(ValueError, match="pre must give finite"):
        oac.simulate(MAX, oac.pam(8), 10, pre=lambda s: np.ma.sqrt(s - 0.5))
    with pytest.raises(ValueError, match="is nan on"):
        oac.Problem(lambda s: np.ma.log(s.sum(axis=-1) - 1), 4, 3).evaluate([0.1, 0.1, 0.1])
    assert np.array_equal(MAX.evaluate(np.ma.array(ROWS)), ROWS.max(axis=1))


def test_columns_are_matched_by_name(tuned, tmp_path):
    reordered, truth = FRAME[list("cab")], weighted(ROWS).mean(axis=1)
    for built_on in ({"inputs": FRAME}, {"prior": FRAME}):
        assert np.allclose(oac.Aggregator(MEAN, "analog", np.inf, pre=weighted, **built_on)(reordered), truth)
    options = {"inputs": FRAME[::2], "pre": weighted, "trials": 1}
    same, other = (oac.compare(MAX, 10, "analog", prior=prior[1::2], **options) for prior in (FRAME, reordered))
    assert same.equals(other)
    tuned.save(tmp_path / "a.json")
    assert np.array_equal(oac.load_design(tmp_path / "a.json", pre=weighted).encode(reordered), tuned.encode(ROWS))


def test_other_columns_are_refused_or_named():
    aggregator = oac.Aggregator(MEAN, "analog", np.inf, inputs=FRAME)
    with pytest.raises(ValueError, match=r"columns \('c', 'b', 'x'\), but the nodes are \('a', 'b', 'c'\)"):
        aggregator(FRAME.set_axis(list("cbx"), axis=1))
    with pytest.warns(UserWarning, match="matched by position"):
        aggregator(FRAME.set_axis(list("xyz"), axis=1))
    assert np.allclose(aggregator(pd.DataFrame(ROWS)), ROWS.mean(axis=1))


@pytest.mark.parametrize("column", ["text", pd.Timestamp("2020-01-01")])
def test_a_column_that_holds_no_numbers_is_named(column):
    with pytest.raises(TypeError, match=r"inputs\['b'\]"):
        oac.simulate(MAX, oac.pam(8), 10, inputs=FRAME.assign(b=column))


@pytest.mark.parametrize("gains", [[[-10, -20]], [[-1.5, -3]], 10 * np.log10(-np.log(ROWS))])
def test_gains_in_decibels_are_named(gains):
    with pytest.warns(UserWarning, match=r"decibels.*10 \*\* \(gains_db / 20\)"):
        oac.Fading(gains=gains)


def test_gains_whose_draws_come_last_are_named():
    with pytest.warns(UserWarning, match="read as 2 draws of 2 nodes on 30 antennas"):
        oac.Fading(gains=np.ones((2, 2, 30)))
    normal = np.random.default_rng(0).normal(size=(100, 3, 32))
    ordinary = (ROWS, 30 * ROWS, normal, normal.view(complex), normal[:1, :, :4], [[1, -1]])
    assert [oac.Fading(gains=gains).antennas for gains in ordinary] == [1, 1, 32, 16, 4, 1]


def test_sums_on_another_scale_are_named(tuned):
    received = tuned.encode(ROWS).sum(axis=1) + np.random.default_rng(1).normal(0, 0.07, (2000, 2)).view(complex)
    assert np.mean((tuned.decode(received) - weighted(ROWS).max(axis=1)) ** 2) < 2 * tuned.mse
    for scaled in (1000 * received[:1], 1000 * received[:4], 20 * received):
        with pytest.warns(UserWarning, match="far outside.*calibrate"):
            tuned.decode(scaled)
    with pytest.warns(UserWarning, match="far smaller.*calibrate"):
        tuned.decode(received[:4] / 1000)


def test_the_size_error_names_the_receiver_without_that_limit():
    with pytest.raises(ValueError, match='p=5.*decoder="mmse" has no such limit'):
        oac.simulate(oac.Problem("sum", 64, 10), oac.pam(64), 30)


@pytest.mark.parametrize(
    "function, scheme, expected", [("mean", "analog", None), ("max", "analog", "set up for"), ("mean", "tbma", "end")]
)
def test_readings_outside_the_span_get_the_warning_that_is_true_of_the_scheme(function, scheme, expected):
    problem, rows = oac.Problem(function, 8, 3), 2 * ROWS
    with warnings.catch_warnings(record=True, action="always") as caught:
        oac.compare(problem, 10, scheme, inputs=rows[::2], prior=rows[1::2], trials=1)
        oac.Aggregator(problem, scheme, 10, inputs=rows)(rows)
    messages = [str(warning.message) for warning in caught]
    assert len(messages) == (4 if expected else 0) and all(expected in message for message in messages)


def test_a_bare_link_is_a_scheme():
    link = oac.Link(lambda s: s - 0.5, lambda y: y.real / 3 + 0.5, "right")
    wrong = oac.Link(link.encode, np.real, "wrong")
    table = oac.compare(MEAN, 10, {"bare": link, "listed": [wrong, link], "made": lambda *_: link})
    assert table.setting.tolist() == ["right"] * 3 and table.mse.nunique() == 1
    assert oac.compare(MEAN, np.inf, link, inputs=ROWS).mse[0] < 1e-30
    assert np.allclose(oac.Aggregator(MEAN, link, np.inf)(ROWS), ROWS.mean(axis=1))


def test_a_function_of_integers_is_told_that_readings_are_floats():
    with pytest.raises(TypeError, match=r"arrive as floats.*astype\(int\)"):
        oac.Problem(np.bitwise_xor.reduce, 2, 3, levels=[0, 1])
    parity = oac.Problem(lambda s: np.bitwise_xor.reduce(s.astype(int), axis=-1), 2, 3, levels=[0, 1])
    assert oac.simulate(parity, [-1, 1], 30).mse[0] == 0


def error_with(**options):
    return oac.simulate(MAX, oac.qam(8), **{"snr_db": 10, "trials": 255} | options).mse[0]


WITH_A_NUMBER = {
    "rician_factor": lambda n: error_with(fading=oac.Fading(rician_factor=n(255))),
    "path_loss_db": lambda n: error_with(fading=oac.Fading(antennas=n(2), path_loss_db=n(3))),
    "threshold": lambda n: error_with(fading=oac.Rayleigh(n(3), n(200)), power="peak"),
    "spread": lambda n: error_with(inputs=oac.Correlated(n(200))),
    "snr_db": lambda n: error_with(snr_db=n(3), seed=n(255), trials=n(255)),
    "sizes": lambda n: oac.count_histograms(n(255), n(255), n(5)) + len(oac.divisors(n(255))),
    "problem": lambda n: oac.Problem("sum", n(255), n(255), span=(n(100), n(255))).levels.sum(),
    "points": lambda n: oac.spiral(n(255), n(200))[7] + oac.psk(n(255))[7] + oac.hexagonal(n(255))[7],
    "design": lambda n: oac.design(MAX.replace(q=3), channel_uses=n(200), exponent=n(2), time_limit=n(255)).margin,
}


@pytest.mark.parametrize("name", WITH_A_NUMBER)
@pytest.mark.parametrize("kind", [np.uint8, np.float16])
def test_a_numpy_scalar_acts_as_the_python_number(name, kind):
    assert WITH_A_NUMBER[name](kind) == WITH_A_NUMBER[name](int)


@pytest.mark.slow
def test_an_aggregator_needs_no_true_values(tmp_path):
    bits = oac.Problem("sum", 2, 3, levels=[0, 1])
    assert oac.Aggregator(bits, [-1, 1], np.inf, post=np.log)([[0, 1, 1]]) == pytest.approx([np.log(2)])
    rarely_high = oac.Problem(lambda s: (s**30).max(axis=-1), 8, 3)
    with pytest.warns(UserWarning, match="even levels"):
        oac.tune(rarely_high, 20, power="peak", effort=0.01).save(tmp_path / "a.json")
    loaded = oac.load_design(tmp_path / "a.json")  # It lacks the function's code.
    estimates = oac.Aggregator(loaded.problem, loaded, np.inf, decoder="stored")(ROWS)
    assert np.allclose(estimates, loaded.decode(loaded.encode(ROWS).sum(axis=1)))
