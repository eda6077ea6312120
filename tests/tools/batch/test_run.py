import json
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest

from oac_core.tools.batch import notebooks


def test_values_arrive_as_data_in_our_own_python(oac, write_notebook, monkeypatch):
    spec = Path("jupyter/kernels/python3/kernel.json")
    spec.parent.mkdir(parents=True)
    spec.write_text(json.dumps({"argv": ["no-such-python"], "display_name": "other", "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(Path("jupyter").resolve()))
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    Path("home").mkdir()
    path = write_notebook(
        "label = ''\ntrials = 1\nsnr = [0]\ninteractive = True",
        "seen = [label, trials, snr, interactive, sys.prefix, os.environ['OMP_NUM_THREADS']]",
        "with open('seen.txt', 'w') as file: file.write(ascii(seen))",
        name="home/tiny.ipynb",
    )
    label = "\\\"; print(1) #'\n%time $HOME {q}, é😀\\"
    status, text = oac("run", path, f"label={label}", "trials=1e4", "--out", "{out}", "snr=[-5,inf]")
    assert status == 0, text
    assert Path("seen.txt").read_text() == ascii([label, 10_000, [-5, float("inf")], False, sys.prefix, "1"])
    executed = Path("{out}/tiny.ipynb").read_text(encoding="utf-8")
    nbformat.validate(json.loads(executed, parse_constant=pytest.fail))


def test_a_failing_cell_gives_its_message_and_the_notebook(oac, write_notebook):
    path = write_notebook(None, "raise ValueError('p must divide K')")
    status, text = oac("run", path, "--out", "out")
    assert status == 1
    assert "ValueError: p must divide K" in text and str(Path("out/tiny.ipynb")) in text
    assert nbformat.read("out/tiny.ipynb", 4).cells[-1].outputs[0].ename == "ValueError"

    write_notebook(None, "1 / 0", "sys.exit(0)", "1 / 0")
    notebook = nbformat.read(path, 4)
    notebook.cells[1].metadata.tags = ["raises-exception"]
    nbformat.write(notebook, path)
    assert oac("run", path, "--out", "out")[0] == 0


def test_exit_and_quit_with_a_status_fail_as_sys_exit_does(oac, write_notebook):
    errors = {
        "exit(1)": "SystemExit: 1",
        "quit(2)": "SystemExit: 2",
        "exit('no data')": "SystemExit: no data",
        "__import__('sys').exit()": "",
        "__import__('sys').exit(0)": "",
    }
    cell = f"def stop():\n    eval({list(errors)}[case])\nemit(y=1)\nstop()\nemit(y=2)"
    path = write_notebook("case = 0", cell, "emit(y=3)")
    status, text = oac("sweep", path, "case=0,1,2,3,4", "--jobs", "2", "--out", "sweep")
    assert status == 1 and "5 run, 0 reused, 3 failed" in text
    assert all(error in text for error in errors.values())
    results = pd.read_csv("sweep/results.csv")
    assert results[results.case >= 3].y.tolist() == [1, 1]

    status, text = oac("run", write_notebook(None, "%reset -f", "exit(1)"), "--out", "out")
    assert status == 1 and "SystemExit: 1" in text


def test_the_journal_does_not_depend_on_jupyters_parent_variable(oac, write_notebook, monkeypatch):
    def launch_with_a_handle(command, env, **options):  # On Windows, the variable holds a handle and not a process id.
        return subprocess.Popen(command, env=env | {"JPY_PARENT_PID": "0"}, **options)

    monkeypatch.setattr("jupyter_client.launcher.Popen", launch_with_a_handle)
    path = write_notebook(
        "q = 1",
        "assert os.environ['JPY_PARENT_PID'] == '0'\nos.environ['JPY_PARENT_PID'] = '4'",
        "%%capture\nimport oac_core, pandas\noac_core.record(pandas.DataFrame({'y': [7]}))",
    )
    status, text = oac("sweep", path, "--out", "out")
    assert status == 0, text
    assert pd.read_csv("out/results.csv").y.tolist() == [7]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run tiny Q=3 --out out", "parameters are: q"),
        ("run absent --out out", "no notebook 'absent'"),
        ("run text.ipynb --out out", "not a Jupyter notebook"),
        ("run broken.ipynb --out out", "not valid Python"),
        ("run bare.ipynb q=3 --out out", "tag the cell"),
        ("run tiny.ipynb --out .", "would be overwritten"),
        ("run tiny.ipynb --out mine", "would be overwritten"),
        ("sweep tiny.ipynb --out text.ipynb", "File exists: 'text.ipynb'"),
        ("sweep tiny.ipynb --out text.ipynb/below", "text.ipynb"),
        ("sweep tiny.ipynb --out mine", "belongs to no sweep"),
    ],
)
def test_mistakes_get_one_line_and_change_nothing(oac, write_notebook, command, message):
    Path("mine").mkdir()
    for name in ("text.ipynb", "mine/tiny.ipynb", "mine/results.csv"):
        Path(name).write_text("mine")
    write_notebook("q = 3")
    write_notebook("q = = 3", name="broken.ipynb")
    write_notebook(None, name="bare.ipynb")
    before = {path: path.read_bytes() for path in Path().rglob("*.*") if path.is_file()}
    status, text = oac(*command.split())
    assert (status, text.count("\n")) == (2, 1) and message in text
    assert {path: path.read_bytes() for path in before} == before and not Path("out").exists()


def test_copying_keeps_a_changed_notebook(oac, write_notebook, monkeypatch):
    Path("bundled/.ipynb_checkpoints").mkdir(parents=True)
    for name in ("a", "b", "c", ".ipynb_checkpoints/a"):
        write_notebook("q = 3", name=f"bundled/{name}.ipynb")
    monkeypatch.setattr(notebooks, "bundled_folder", lambda: Path("bundled"))
    assert notebooks.open_notebook("a").path == notebooks.open_notebook("a.ipynb").path
    assert oac("notebooks", "copy") == (0, "The notebooks are in copy\n")
    assert sorted(path.name for path in Path("copy").iterdir()) == ["a.ipynb", "b.ipynb", "c.ipynb"]
    Path("copy/a.ipynb").write_text("mine")
    Path("copy/b.ipynb").unlink()
    status, text = oac("notebooks", "copy")
    assert status == 0 and f"Kept {Path('copy/a.ipynb')}" in text and text.count("Kept") == 1
    assert Path("copy/a.ipynb").read_text() == "mine"
    assert Path("copy/b.ipynb").read_bytes() == Path("bundled/b.ipynb").read_bytes()


def test_the_command_loads_no_machinery_until_it_runs_something():
    code = "import sys, oac_core.tools.batch.cli; print({'papermill', 'nbformat', 'distributed'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
