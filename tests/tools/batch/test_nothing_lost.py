"""Ordinary notebooks that could lose a result, or hide a failure."""

import json
from pathlib import Path

import nbformat
import pandas as pd
import pytest

from oac_core.tools.batch.notebooks import with_values_in_place

RECORD = "import pandas as pd, oac_core as oac\ndef keep(y): oac.record(pd.DataFrame({'y': [y]}))"
FAILURES = {
    "import ipywidgets; ipywidgets.interact(lambda n=1: 1 / 0)": ("ZeroDivisionError: division by zero", False),
    "import matplotlib.pyplot as plt; plt.title(r'$\\nosuch$')": ("Unknown symbol", False),
    "get_ipython().run_cell_magic('capture', '', '%nosuchmagic')": ("UsageError: Line magic function", False),
    "import urllib.error; raise urllib.error.URLError('down')": ("URLError: <urlopen error down>", True),
    "exit()": ("the notebook ended its own kernel", True),
}


def test_tables_and_figures_outlive_their_outputs(oac, write_notebook, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    path = write_notebook(
        None,
        RECORD,
        "from IPython.display import clear_output; keep(0); clear_output()",
        "%%capture captured\nkeep(1)",
        "captured.show()",
        "for y in range(2, 22):\n    for _ in range(200): print(y, flush=True)\n    keep(y)",
        "import matplotlib.pyplot as plt; plt.plot([0, 1])",
    )
    assert oac("sweep", path, "--out", "out")[0] == 0
    table = pd.read_csv("out/results.csv")
    assert table.y.tolist() == list(range(22))
    executed = json.loads(Path("out", table.oac_notebook[0]).read_text())
    assert len(json.loads(executed["metadata"]["oac_tables_v1"])) == 22
    assert "image/png" in executed["cells"][-1]["outputs"][-1]["data"]
    assert "".join(out.get("text", "") for out in executed["cells"][-2]["outputs"]).count("\n") == 4000


def test_a_failure_that_ends_no_cell_fails_the_point(oac, write_notebook):
    branches = "\n".join(f"if case == {case}: {code}" for case, code in enumerate(FAILURES))
    assert oac("sweep", write_notebook("case = 0", branches), "case=0,1,2,3,4", "--out", "out")[0] == 1
    for row, (message, retry) in zip(pd.read_csv("out/results.csv").itertuples(), FAILURES.values(), strict=True):
        assert message in row.oac_error
        assert json.loads(Path("out", row.oac_notebook).with_suffix(".json").read_text())["retry"] == retry


def test_a_cell_that_ends_while_a_widget_is_answered_does_not_hang(spawn_oac, write_notebook):
    # The delay lets the cell's reply arrive just before the widget's state is sent, as it can on a busy machine.
    delay = (
        "import time; from nbclient.output_widget import OutputWidget; send = OutputWidget.send;"
        "OutputWidget.send = lambda *arguments: (time.sleep(0.3), send(*arguments))"
    )
    cell = "import ipywidgets\nwith ipywidgets.Output(): print(1, flush=True)\ntime.sleep(0.1)"
    assert spawn_oac("run", write_notebook(None, cell), "--out", "out", setup=delay).wait(timeout=120) == 0


def test_a_failure_counts_even_if_the_kernel_cannot_write_its_journal(oac, write_notebook):
    status, text = oac("run", write_notebook(None, "os.environ.clear(); 1 / 0"), "--out", "out")
    assert status == 1 and "ZeroDivisionError" in text


def test_only_the_tagged_cell_may_raise(oac, write_notebook):
    path = write_notebook(None, "1 / 0", "1 / 0")
    notebook = nbformat.read(path, 4)
    notebook.cells[1].metadata.tags = ["raises-exception"]
    nbformat.write(notebook, path)
    status, text = oac("run", path, "--out", "out")
    assert status == 1 and "ZeroDivisionError" in text


def test_a_computed_parameter_follows_and_jobs_limits_the_kernels(oac, write_notebook):
    alone = "os.mkdir('busy'); time.sleep(0.5); os.rmdir('busy')"
    path = write_notebook("K = 2  # nodes\np = K", alone, "emit(p=p)")
    assert oac("sweep", path, "K=2,3", "--jobs", "1", "--out", "out")[0] == 0
    table = pd.read_csv("out/results.csv")
    assert table.p.tolist() == [2, 3]
    assert nbformat.read(Path("out", table.oac_notebook[1]), 4).cells[0].source == "K = 2; K = 3  # nodes\np = K"


@pytest.mark.parametrize(
    ("source", "values", "p"),
    [
        ("name = 'é'; K = 2; p = K", {"K": 3}, 3),
        ("q, K = (\n    1,\n    2,\n)\nn = q * K\np = n + 1", {"K": 3, "q": 5}, 16),
        ("K: int = 2\np = 1\nif K > 2:\n    p = [K for _ in range(2)]", {"K": 3}, [3, 3]),
        ("K = 2\nn = K\np = n", {"K": 3, "n": 7}, 7),
        ("label = ''\np = f'{label}!'", {"label": "'; 1 / 0 #\n"}, "'; 1 / 0 #\n!"),
    ],
)
def test_values_are_set_before_they_are_used(source, values, p):
    names = {}
    exec(with_values_in_place(source, values, repr), names)
    assert names["p"] == p


@pytest.mark.parametrize("jobs", ["0", "-1", "two"])
def test_jobs_must_be_a_count(oac, capsys, jobs):
    with pytest.raises(SystemExit, match="2"):
        oac("sweep", "tiny", "--out", "out", "--jobs", jobs)
    assert "--jobs: must be a whole number" in capsys.readouterr().err


@pytest.mark.slow
def test_a_subprocess_shares_the_journal_and_another_kernel_does_not(oac, write_notebook):
    write_notebook(None, RECORD, "keep(3)", name="inner.ipynb")
    program = RECORD + "\nkeep(2)"
    path = write_notebook(
        None,
        f"import subprocess; subprocess.run([sys.executable, '-c', {program!r}], check=True)",
        "import papermill; papermill.execute_notebook('inner.ipynb', None, kernel_name='python3', language='python');",
    )
    status, text = oac("sweep", path, "--out", "out")
    assert status == 0, text
    assert pd.read_csv("out/results.csv").y.tolist() == [2]
