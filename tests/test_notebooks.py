"""nbval runs each notebook at its defaults. These tests run them as a batch user would."""

from pathlib import Path

import nbformat
import papermill
import pytest

from oac_core.batch.notebooks import open_notebook
from oac_core.batch.record import recorded_tables

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
OTHER_VALUES = {"q": 5, "K": 6, "p": 2, "seed": 3, "trials": "2e3", "interactive": "false", "effort": 0.02}
QUICKER = {"11": {"snr_db": [10], "focus_snr_db": 10, "spreads": [0.1]}, "12": {"rounds": 5}}
EVERY_SLIDER_AT_BOTH_ENDS = """
explorers = [value for value in globals().copy().values() if isinstance(value, view.Explorer)]
assert explorers
for explorer in explorers:
    for end in (0,) if explorer.button else (0, -1):
        for control in explorer.controls.values():
            explorer._follow_K(explorer.values)
            explorer._adjusting = True
            control.value = control.options[end]
        explorer.redraw()
        assert explorer.image.value or explorer.message.value
"""


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_runs_elsewhere_at_other_values_and_writes_nothing(path, tmp_path):
    known = open_notebook(str(path)).defaults
    values = {name: value for name, value in OTHER_VALUES.items() if name in known} | QUICKER.get(path.name[:2], {})
    notebook = nbformat.read(path, 4)
    notebook.cells.append(nbformat.v4.new_code_cell(EVERY_SLIDER_AT_BOTH_ENDS))
    nbformat.write(notebook, tmp_path / "in.ipynb")
    executed = papermill.execute_notebook(
        tmp_path / "in.ipynb", tmp_path / "out.ipynb", values, cwd=tmp_path, progress_bar=False
    )
    assert recorded_tables(executed) or "oac.record" not in path.read_text(encoding="utf-8")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["in.ipynb", "out.ipynb"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_bad_value_fails_in_the_first_cell_after_the_parameters(path):
    parameters, first = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"][:2]
    assert parameters.metadata.tags == ["parameters"]
    for name in {"q", "K", "p", "seed", "trials", "interactive"} & open_notebook(str(path)).defaults.keys():
        with pytest.raises((ValueError, TypeError), match=f"{name}=-2.5"):
            exec(f"{parameters.source}\n{name} = -2.5\n{first.source}", {})


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_is_committed_with_pictures_and_without_clutter(path):
    notebook = nbformat.read(path, 4)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    kinds = {kind for output in outputs for kind in output.get("data", [output.get("name", "error")])}
    assert "image/png" in kinds and kinds <= {"image/png", "text/plain", "text/html", "text/markdown", "stdout"}
    assert "widgets" not in notebook.metadata and path.stat().st_size < 2**20
    assert len([cell for cell in notebook.cells if cell.metadata.get("jupyter", {}).get("source_hidden")]) in (2, 3)
