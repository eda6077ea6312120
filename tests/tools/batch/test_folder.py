import csv
import errno
import os
import shutil
from pathlib import Path
from unittest.mock import patch

import nbformat
import pytest

import oac_core
from oac_core.tools.batch.folder import Outcome, plan_points, save_outcome, start_sweep, write_manifest
from oac_core.tools.batch.kernel import encode, recorded_tables
from oac_core.tools.batch.notebooks import open_notebook
from oac_core.tools.batch.table import gather

SAVED = Path(__file__).resolve().parents[2] / "data" / "sweep_v1"
SAVED_COMMAND = ["sweep", "old/tiny.ipynb", "p=2,3", "K=4,6", "--out", "old"]


def read_rows(folder):
    with open(Path(folder, "results.csv"), newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.fixture
def gathered(write_notebook):
    """The rows of results.csv, less the two status columns, when each point records `tables_of(values)`."""

    def build(grid, tables_of):
        notebook = open_notebook(str(write_notebook("q = 1")))
        out = Path("out")
        points = plan_points(notebook, grid)
        write_manifest(out, notebook, grid, points)
        for point in points:
            tables = [{k: list(map(encode, v)) for k, v in t.items()} for t in tables_of(**point.values)]
            save_outcome(out, point.name, Outcome(tables=tables, notebook="{}"))
        gather(out)
        return [row[:-2] for row in read_rows(out)]

    return build


def test_a_column_named_like_a_parameter(gathered):
    assert gathered({"q": [1, 2]}, lambda q: [{"q": [float(q)]}]) == [["q"], ["1"], ["2"]]
    assert gathered({"q": [[1], [2]]}, lambda q: [{"q": q}]) == [["q"], ["1"], ["2"]]
    assert gathered({"q": [[1, 2]]}, lambda q: [{"q": q}]) == [["q"], ["1"], ["2"]]
    assert gathered({"q": [1, 2]}, lambda q: [{"q": [q * q], "table_q": [0], "oac_error": [5]}]) == [
        ["q", "table_table_q", "table_q", "table_oac_error"],
        ["1", "1", "0", "5"],
        ["2", "4", "0", "5"],
    ]


def test_tables_are_stacked_and_a_point_without_one_keeps_its_row(gathered):
    rows = gathered({"q": [0, 1]}, lambda q: [{"a": [1]}, {"b": [2], "a": [3]}] * q)
    assert rows == [["q", "a", "b"], ["0", "", ""], ["1", "1", ""], ["1", "3", "2"]]


def test_text_stays_text_and_numbers_stay_numbers(gathered):
    risky = ["=1+1", "+1", "-1", "@a", "\t=1", "\r=1", " =1", "'a", "007", "1e5"]
    rows = gathered({"q": ["=2"]}, lambda q: [{"=h": [*risky, 'a,"b"\n', "16-QAM", -1, -2.5e-9]}])
    assert rows[0] == ["q", "'=h"] and {row[0] for row in rows[1:]} == {"'=2"}
    assert [row[1] for row in rows[1:]] == [f"'{t}" for t in risky] + ['a,"b"\n', "16-QAM", "-1", "-2.5e-09"]


def test_a_point_is_named_by_all_that_decides_its_result(write_notebook, monkeypatch):
    def name(**grid):
        return plan_points(open_notebook("tiny"), grid)[0].name

    path = write_notebook("q = 1\nreadings = 'my.csv'", "q")
    Path("my.csv").write_text("1")
    names = [name()]
    notebook = nbformat.read(path, 4)
    notebook.cells[-1].update(outputs=[nbformat.v4.new_output("stream", text="1")], execution_count=3)
    nbformat.write(notebook, path)
    assert name() == name(q=[1]) == names[0]
    names.append(name(q=[2]))
    Path("my.csv").write_text("2")
    names.append(name())
    write_notebook("q = 1\nreadings = 'my.csv'", "q + 1")
    names.append(name())
    monkeypatch.setattr(oac_core, "__version__", "0.0.0")
    assert len({*names, name()}) == 5


@pytest.mark.parametrize("value", ["~/my.csv", "$HOME/my.csv", {"north": [["~/my.csv"]]}])
def test_a_file_counts_however_a_parameter_names_it(write_notebook, monkeypatch, value):
    monkeypatch.setenv("HOME", str(Path("home").resolve()))
    Path("home").mkdir()
    notebook = open_notebook(str(write_notebook("path = None")))
    names = set()
    for content in "121":
        Path("home/my.csv").write_text(content)
        names.add(plan_points(notebook, {"path": [value]})[0].name)
    assert len(names) == 2


@pytest.mark.parametrize(
    ("code", "is_kept"),
    [
        ("import oac_core as oac\noac.record(table)", True),
        ("from oac_core import record\nrecord(table)", True),
        ("import oac_core as oac\noac.record(oac.simulate())", False),
        ("from oac_core import record, tune", False),
        ("import helpers", False),
    ],
)
def test_another_versions_point_is_kept_only_if_the_version_cannot_matter(
    write_notebook, capsys, monkeypatch, code, is_kept
):
    Path("helpers.py").touch()
    notebook = open_notebook(str(write_notebook("q = 1", code)))
    out = Path("out")
    grid = {"q": [1, 2]}
    earlier = plan_points(notebook, grid, "1.0.0")
    with monkeypatch.context() as patch:
        patch.setattr(oac_core, "__version__", "1.0.0")
        write_manifest(out, notebook, grid, earlier)
    save_outcome(out, earlier[0].name, Outcome(tables=[{"y": ["1"]}], notebook="{}"))
    versions = [point.version for point in start_sweep(out, notebook, grid)]
    assert versions == ["1.0.0" if is_kept else oac_core.__version__, oac_core.__version__]
    assert ("kept from" if is_kept else "run again") in capsys.readouterr().err


@pytest.fixture
def old():
    """A copy of the folder that release 1.0.0 wrote."""
    shutil.copytree(SAVED, "old")
    return Path("old")


def test_a_format_1_folder_opens_whole_in_any_release(old, monkeypatch):
    monkeypatch.setattr(oac_core, "__version__", "99.0.0")
    (old / "results.csv").unlink()
    outcomes = gather(old)
    assert read_rows(old) == read_rows(SAVED)
    assert [bool(outcome.error) for outcome in outcomes.values()] == [False, False, True, False]
    for name, outcome in outcomes.items():
        assert outcome.tables == recorded_tables(nbformat.read(old / "points" / f"{name}.ipynb", 4))


def test_a_format_1_folder_resumes(old, oac):
    for _ in range(2):
        assert "0 run, 4 reused, 1 failed" in oac(*SAVED_COMMAND)[1]
        assert read_rows(old) == read_rows(SAVED)


def test_damaged_points_are_run_again_with_the_same_table(old, oac, monkeypatch):
    # The sample imports `record` from an internal module of release 1.0.0, so its kernel is given that name.
    startup = Path("ipython/profile_default/startup/old_module.py")
    startup.parent.mkdir(parents=True)
    startup.write_text("import sys, oac_core; sys.modules['oac_core.batch.record'] = oac_core")
    monkeypatch.setenv("IPYTHONDIR", str(Path("ipython").resolve()))
    next(old.glob("points/defaults*.json")).write_text('{"error": ')
    next(old.glob("points/p=3*.ipynb")).unlink()
    assert "2 run, 2 reused, 1 failed" in oac(*SAVED_COMMAND)[1]
    assert [row[:-1] for row in read_rows(old)] == [row[:-1] for row in read_rows(SAVED)]


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        ('{"format_version": 2}', "has format 2"),
        ('{"format_version": 1}', "is damaged"),
        ('{"format_ver', "is damaged"),
        ("[]", "is damaged"),
        ('{"format_version": 1, "notebook": "b.ipynb", "grid": {}, "points": []}', "a sweep of b.ipynb"),
    ],
)
def test_a_folder_that_is_not_this_sweeps_is_left_alone(old, oac, manifest, message):
    (old / "sweep.json").write_text(manifest)
    status, text = oac(*SAVED_COMMAND)
    assert status == 2 and message in text
    assert (old / "sweep.json").read_text() == manifest and read_rows(old) == read_rows(SAVED)


@pytest.mark.parametrize("name", ["sweep.json", "results.csv"])
def test_the_old_table_stays_when_a_write_fails(old, oac, monkeypatch, name):
    replace = os.replace

    def fill_the_disk(draft, target):
        if target.name == name:
            raise OSError(errno.ENOSPC, "No space left on device", str(draft))
        replace(draft, target)

    monkeypatch.setattr(os, "replace", fill_the_disk)
    status, text = oac(*SAVED_COMMAND)
    assert status == 2 and name in text and ".tmp" not in text
    assert read_rows(old) == read_rows(SAVED)


def test_the_table_is_of_the_new_grid_while_its_points_run(old, oac):
    seen = []
    with patch("oac_core.tools.batch.cli._execute_points", lambda *_: seen.extend(read_rows(old)) or []):
        oac("sweep", "old/tiny.ipynb", "p=2", "K=8", "--out", "old")
    assert seen[1:] == [["2", "8", "not run yet", ""]]


def test_a_folder_that_cannot_be_written_to_is_named(old, oac):
    with patch("os.access", return_value=False):  # Permissions do not bind root, who may run the tests.
        assert oac(*SAVED_COMMAND) == (2, "oac: old is not writable; choose another --out\n")
    assert read_rows(old) == read_rows(SAVED)


def test_the_command_expands_the_home_folder(oac, write_notebook, monkeypatch):
    Path("home").mkdir()
    monkeypatch.setenv("HOME", str(Path("home").resolve()))
    monkeypatch.setenv("USERPROFILE", str(Path("home").resolve()))
    write_notebook("q = 1", "emit(y=q)", name="home/tiny.ipynb")
    assert oac("run", "~/tiny.ipynb", "--out=~/one")[0] == 0
    assert oac("sweep", "~/tiny", "--out=~/grid")[0] == 0
    assert oac("notebooks", "~/copy")[0] == 0
    for name in ("one/tiny.ipynb", "grid/results.csv", "copy/00_quick_start.ipynb"):
        assert Path("home", name).is_file()
    assert not Path("~").exists()
