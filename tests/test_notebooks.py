"""nbval runs each notebook at its defaults. These tests run them as a batch user would."""

import inspect
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import papermill
import pytest
from matplotlib.figure import Figure

from oac_core import view
from oac_core.tools.batch.cli import main
from oac_core.tools.batch.kernel import recorded_tables
from oac_core.tools.batch.notebooks import open_notebook

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
OTHER_VALUES = {"q": 5, "K": 6, "p": 2, "seed": 3, "trials": "2e3", "interactive": "false", "effort": 0.02}
QUICKER = {"10": {"q": 3}, "11": {"snr_db": [10], "focus_snr_db": 10, "spreads": [0.1]}, "12": {"rounds": 5}}
QUICKER |= {"17": {"sizes": [5, 20], "median_K": 7, "paper_q": 3}, "18": {"shares": [0.6]}}


def check_sliders_at_both_ends(namespace):
    """Require a picture with all sliders at their low ends, and with all of them at their high ends.

    Only a refusal of too many histograms is excused, at the high ends. Each slider must then draw at its high end
    with the others low. This function runs in the notebook's kernel, so it imports what it needs.
    """
    import re

    from oac_core.view.sliders import Explorer

    def draws(explorer, high):
        for name, control in explorer.controls.items():
            explorer._update_divisors(explorer.values)
            explorer._ignore_changes = True
            control.index = len(control.options) - 1 if name in high else 0
        explorer._update_picture(explorer._time_limit)
        too_large = re.search("histograms.* (too many|need “Full search”|past the limit)", explorer.message.value)
        assert explorer.image.value or (len(high) > 1 and too_large), f"{explorer.values}: {explorer.message.value}"
        return bool(explorer.image.value)

    explorers = [value for value in namespace.values() if isinstance(value, Explorer)]
    assert explorers
    for explorer in explorers:
        draws(explorer, high=[])
        too_slow_at_the_high_ends = explorer.button and not explorer._time_limit
        if not too_slow_at_the_high_ends and not draws(explorer, high=list(explorer.controls)):
            for name in explorer.controls:
                draws(explorer, high=[name])


def tags(cell):
    return cell.metadata.get("tags", [])


def is_folded(cell):
    return cell.metadata.get("jupyter", {}).get("source_hidden", False)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_runs_elsewhere_at_other_values_and_writes_nothing(path, tmp_path):
    known = open_notebook(str(path)).defaults
    values = {name: value for name, value in OTHER_VALUES.items() if name in known} | QUICKER.get(path.name[:2], {})
    notebook = nbformat.read(path, 4)
    slider_check = inspect.getsource(check_sliders_at_both_ends) + "check_sliders_at_both_ends(globals())"
    notebook.cells.append(nbformat.v4.new_code_cell(slider_check))
    nbformat.write(notebook, tmp_path / "in.ipynb")
    executed = papermill.execute_notebook(
        tmp_path / "in.ipynb", tmp_path / "out.ipynb", values, cwd=tmp_path, progress_bar=False
    )
    assert recorded_tables(executed) or "oac.record" not in path.read_text(encoding="utf-8")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["in.ipynb", "out.ipynb"]


@pytest.mark.parametrize(
    "fails, message",
    [
        (lambda q, K: True, "shapes do not match"),
        (lambda q, K: q == K == 3, "shapes do not match"),
        (lambda q, K: True, "there are more than 10 histograms, too many here"),
        (lambda q, K: K > 1, "there are more than 10 histograms, too many here"),
    ],
)
def test_the_slider_check_fails_for_a_slider_that_shows_an_error(fails, message):
    def draw(q, K):
        if fails(q, K):
            raise ValueError(message)
        return Figure(figsize=(1, 1))

    sliders = view.explore(draw, {"q": [2, 3], "K": [1, 3]}, interactive=False)
    with pytest.raises(AssertionError, match=message):
        check_sliders_at_both_ends({"sliders": sliders})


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


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_lesson_is_in_view_and_the_checks_are_not(path):
    cells = nbformat.read(path, 4).cells
    assert "**You will be able to**" in cells[0].source and "**Read first:**" in cells[0].source
    code = [cell for cell in cells if cell.cell_type == "code"]
    assert max(len(line) for cell in code for line in cell.source.splitlines()) <= 88
    for cell in code:
        if is_folded(cell):
            assert re.match(r"# [A-Z].*\n", cell.source)
        else:
            assert not re.search(r"(?m)^\s*assert |at_defaults", cell.source), cell.source
    links = re.findall(r"\]\((?!https://)([^)#]+)", "".join(cell.source for cell in cells if cell.cell_type != "code"))
    assert set(links) <= {other.name for other in NOTEBOOKS}


def printed(cell):
    return "".join(output.get("text", "") for output in cell.outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_each_exercise_has_a_starting_point_a_check_and_a_folded_answer(path):
    cells = nbformat.read(path, 4).cells
    answers = [n for n, cell in enumerate(cells) if cell.cell_type == "code" and "answer" in tags(cell)]
    for number, n in enumerate(answers, start=1):
        question, start, check, answer = cells[n - 3 : n + 1]
        assert question.source.startswith(f"**{number}.**")
        assert "exercise" in tags(start) and start.source and not is_folded(start)
        assert "exercise-check" in tags(check) and is_folded(check) and "not solved yet" in printed(check)
        assert answer.source.startswith(f"# Answer {number}\n# ") and "Right" in printed(answer)
        assert is_folded(answer) and answer.metadata.jupyter.outputs_hidden
    assert any("Build" in cells[n - 3].source for n in answers)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_nothing_but_an_answer_depends_on_an_answer(path, tmp_path):
    """So the student copy runs from top to bottom if the whole notebook does."""
    notebook = nbformat.read(path, 4)
    notebook.cells = [cell for cell in notebook.cells if "answer" not in tags(cell)]
    nbformat.write(notebook, tmp_path / path.name)
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--no-cache", "--select", "F821", path.name]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_the_student_copy_lacks_only_the_answers(tmp_path, capsys):
    assert main(["notebooks", str(tmp_path), "--student"]) == 0
    for path in NOTEBOOKS:
        cells, copy = nbformat.read(path, 4).cells, nbformat.read(tmp_path / path.name, 4)
        nbformat.validate(copy)
        assert copy.cells == [cell for cell in cells if "answer" not in tags(cell)] != cells
    shutil.copy(NOTEBOOKS[0], tmp_path)
    main(["notebooks", str(tmp_path), "--student"])
    assert "it still holds answers" in capsys.readouterr().out
