"""Notebook 13 on a user's file, as `oac run` would run it."""

import re
from pathlib import Path

import matplotlib
import nbformat
import numpy as np
import pandas as pd
import papermill
import pytest

import oac_core as oac
from oac_core.tools.batch.kernel import recorded_tables

pytestmark = pytest.mark.slow

NOTEBOOK = Path(__file__).parents[1] / "notebooks" / "13_your_own_readings.ipynb"
COLUMNS = ["scheme", "snr_db", "mse", "stderr", "channel_uses", "setting", "rmse"]
HALF = 100
# One node drifts away from the others, so the later half is unlike the first.
ROWS = np.random.default_rng(0).normal(10, 1, (2 * HALF, 4)) + np.outer(np.linspace(0, 6, 2 * HALF), [1, 0, 0, 0])
# Each of the other nodes misses a third of its readings, so a typical row has three nodes.
ROWS[:, 1:][np.random.default_rng(1).random((2 * HALF, 3)) < 1 / 3] = np.nan


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    table = pd.DataFrame(ROWS, columns=list("abcd"))
    pd.concat([table.assign(field="temp"), (table + 50).assign(field="hum")]).to_csv(folder / "my.csv", index=False)
    values = {"readings": "my.csv", "split": "halves", "span": "[5, 20]", "channel_uses": "2", "power": "peak"}
    values |= {"q": 16, "effort": 0.02, "trials": 2000, "interactive": False, "where": "field=temp", "unit": "kPa"}
    executed = papermill.execute_notebook(NOTEBOOK, folder / "out.ipynb", values, cwd=folder, progress_bar=False)
    outputs = [output for cell in executed.cells for output in cell.get("outputs", [])]
    printed = "".join(output.text for output in outputs if output.get("name") == "stdout")
    return folder, [pd.DataFrame(table) for table in recorded_tables(executed)], printed


def rmse_of(tables):
    rows = pd.concat(tables)
    rows = rows[rows.snr_db.astype(float) == 10]
    return dict(zip(rows.scheme.str.lstrip("'"), rows.rmse.astype(float), strict=True))


def test_it_records_each_scheme_once_under_the_columns_of_release_1(run):
    _, tables, _ = run
    assert all(list(table) == COLUMNS for table in tables)
    assert not pd.concat(tables).duplicated(["scheme", "snr_db"]).any()
    assert {"majority sampling", "tuned", "guess the mean", "PAM, learned receiver", "cosines"} <= rmse_of(
        tables
    ).keys()
    assert tables[1].channel_uses.tolist() == ["1", "2", "3"]


def test_alternate_rows_flatter_a_network_that_drifts(run):
    rmse = rmse_of(run[1])
    for scheme in ("PAM, learned receiver", "tuned, channel_uses=2"):
        assert rmse[f"{scheme} (alternate rows)"] < 0.8 * rmse[scheme]


def test_the_saved_design_keeps_the_budget_and_decodes_to_the_recorded_error(run):
    folder, tables, _ = run
    [path] = (folder / "designs").iterdir()
    assert re.fullmatch(r"my_temp_max_q16_10dB_2uses_peak_halves_effort0.02_seed0_\w{8}.json", path.name)
    design, later = oac.load_design(path), ROWS[HALF:].repeat(100, axis=0)
    assert design.points.shape == (16, 2) and (abs(design.points) ** 2).sum(axis=1).max() <= 1 + 1e-9
    assert design.node_names == tuple("abcd") and design.problem.allow_absent
    noise = np.random.default_rng(1).normal(0, (0.1 / 2) ** 0.5, (len(later), 2, 2)) @ [1, 1j]
    errors = design.decode(design.encode(later).sum(axis=1) + noise) - np.nanmax(later, axis=1)
    assert np.mean(errors**2) ** 0.5 == pytest.approx(rmse_of(tables)["tuned, channel_uses=2"], rel=0.05)


def test_it_keeps_the_rows_with_gaps_and_leads_with_the_errors_in_their_unit(run):
    _, tables, printed = run
    assert f"200 rows, {np.isnan(ROWS).any(axis=1).sum()} of them with gaps" in printed
    assert "A typical row has 3 of the 4 nodes" in printed
    rmse = rmse_of(tables)
    assert re.search(rf"cosines +{rmse['cosines']:.3g} kPa", printed[: printed.index("median")])
    assert ("The cosines beat" in printed) == (rmse["cosines"] < rmse["tuned, channel_uses=2"])


def prepared(*also, **values):
    """Run the cells that come before the tuning, then those that hold the texts in `also`, and return their names."""
    parameters, *sources = [cell.source for cell in nbformat.read(NOTEBOOK, 4).cells if cell.cell_type == "code"]
    tuning = next(n for n, source in enumerate(sources) if "oac.tune(" in source)
    names = {}
    exec(parameters, names)
    names |= values
    for source in sources[:tuning] + [source for source in sources if any(text in source for text in also)]:
        exec(source, names)
    return names


@pytest.fixture
def log(tmp_path, monkeypatch):
    """Work in a folder that holds my.csv."""
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(ROWS, columns=list("abcd"))
    table.to_csv("my.csv", index=False)
    with matplotlib.rc_context():  # The notebook sets its own style.
        yield table


def test_runs_that_differ_get_different_files(log):
    def stem(**values):
        return prepared("def file_stem", readings="my.csv", **values)["file_stem"]()

    changes = [{}, {"effort": 0.5}, {"span": [0, 30]}, {"span": [0, 31]}, {"read_options": {"missing": [-999]}}]
    stems = [stem(**values) for values in changes]
    assert stem() == stems[0]
    (log + 1).to_csv("my.csv", index=False)
    stems.append(stem())
    pd.concat([log.assign(field="a/b"), log.assign(field="a b")]).to_csv("my.csv", index=False)
    stems += [stem(where={"field": field}) for field in ("a/b", "a b")]
    assert len(set(stems)) == len(stems) and not any("/" in name for name in stems)


def test_a_file_is_never_replaced(log, capsys):
    names = prepared("def file_stem", readings="my.csv")
    for mse in (0.1, 0.2, 0.1):
        names["chosen"] = oac.Tuned(oac.Problem("max", q=2, K=3), oac.pam(2), 10, mse, 1.0, "independent inputs", 0)
        names["chosen"].save("design.json")
        names["keep"](Path("design.json"), Path("kept"))
    saved = {path.name: oac.load_design(path).mse for path in Path("kept").iterdir()}
    assert saved == {"design.json": 0.1, "design_2.json": 0.2}
    printed = capsys.readouterr().out
    assert "holds something else" in printed and "already saved" in printed


def test_a_path_from_the_file_browser_gets_a_hint(log):
    with pytest.raises(FileNotFoundError, match=r"try readings='my.csv'.*paths start at the notebook's folder"):
        prepared(readings="notebooks/my.csv")


def test_a_narrow_span_of_large_readings_prints_readably(log, capsys):
    prepared("levels span", readings="my.csv", span=[101_094, 101_503], unit="Pa")
    assert "span 101,094 to 101,503 Pa, and are 6.39 Pa apart" in capsys.readouterr().out


def test_an_empty_row_is_counted_and_left_out(log, capsys):
    log.iloc[5] = np.nan
    log.to_csv("my.csv", index=False, na_rep="NA")
    assert len(prepared(readings="my.csv")["table"]) == len(log) - 1
    assert "left out as empty: 1" in capsys.readouterr().out


def test_nodes_with_their_own_clocks_are_sent_to_every(log):
    lines = log.melt(ignore_index=False, var_name="node").dropna()
    seconds = 300 * lines.index + lines.node.map("abcd".index).to_numpy()
    lines.assign(time=pd.Timestamp("2031-05-01") + pd.to_timedelta(seconds, "s")).to_csv("my.csv", index=False)
    values = {"readings": "my.csv", "read_options": {"time": "time", "node": "node", "value": "value"}}
    with pytest.raises(ValueError, match='own clocks.*every="5min"'):
        prepared(**values)
    np.testing.assert_allclose(prepared(every="5min", **values)["table"][list("abcd")], ROWS)
