"""Notebook 13 on a user's file, as `oac run` would run it."""

from pathlib import Path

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


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    table = pd.DataFrame(ROWS, columns=list("abcd"))
    pd.concat([table.assign(field="temp"), (table + 50).assign(field="hum")]).to_csv(folder / "my.csv", index=False)
    values = {"readings": "my.csv", "split": "halves", "span": "[5, 20]", "channel_uses": "2", "power": "peak"}
    values |= {"q": 16, "effort": 0.02, "trials": 2000, "interactive": False, "where": "field=temp"}
    executed = papermill.execute_notebook(NOTEBOOK, folder / "out.ipynb", values, cwd=folder, progress_bar=False)
    return folder, [pd.DataFrame(table) for table in recorded_tables(executed)]


def rmse_of(tables):
    rows = pd.concat(tables)
    rows = rows[rows.snr_db.astype(float) == 10]
    return dict(zip(rows.scheme.str.lstrip("'"), rows.rmse.astype(float), strict=True))


def test_it_records_each_scheme_once_under_the_columns_of_release_1(run):
    _, tables = run
    assert all(list(table) == COLUMNS for table in tables)
    assert not pd.concat(tables).duplicated(["scheme", "snr_db"]).any()
    assert {"majority sampling", "tuned", "guess the mean", "PAM, learned receiver"} <= rmse_of(tables).keys()
    assert tables[1].channel_uses.tolist() == ["1", "2", "3"]


def test_alternate_rows_flatter_a_network_that_drifts(run):
    rmse = rmse_of(run[1])
    for scheme in ("PAM, learned receiver", "tuned, channel_uses=2"):
        assert rmse[f"{scheme} (alternate rows)"] < 0.8 * rmse[scheme]


def test_the_saved_design_keeps_the_budget_and_decodes_to_the_recorded_error(run):
    folder, tables = run
    [path] = (folder / "designs").iterdir()
    assert path.name == "my_max_q16_10dB_2uses_peak_halves_seed0.json"
    design, later = oac.load_design(path), ROWS[HALF:].repeat(100, axis=0)
    assert design.points.shape == (16, 2) and (abs(design.points) ** 2).sum(axis=1).max() <= 1 + 1e-9
    noise = np.random.default_rng(1).normal(0, (0.1 / 2) ** 0.5, (len(later), 2, 2)) @ [1, 1j]
    errors = design.decode(design.encode(later).sum(axis=1) + noise) - later.max(axis=1)
    assert np.mean(errors**2) ** 0.5 == pytest.approx(rmse_of(tables)["tuned, channel_uses=2"], rel=0.05)
