import json
import signal
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest

import oac_core

LOG = "with open('log', 'a') as log: print(q, file=log)"


def runs():
    return sorted(Path("log").read_text().split()) if Path("log").exists() else []


def test_a_grid_with_a_failing_point(oac, write_notebook):
    path = write_notebook(
        "q = 2\nK = 4\nseed = 7",
        LOG,
        "if K % q: raise ValueError(f'{q} does not divide {K}')",
        "emit(q=q, ratio=K / q)",
    )
    status, text = oac("sweep", path, "q=2,3", "K=4,6", "--out", "out")
    assert status == 1 and "q=3 K=4 failed: ValueError: 3 does not divide 4" in text
    table = pd.read_csv("out/results.csv").astype(object).fillna("")
    assert table.drop(columns="oac_notebook").to_dict("list") == {
        "q": [2, 2, 3, 3],
        "K": [4, 6, 4, 6],
        "ratio": [2, 3, "", 2],
        "oac_error": ["", "", "ValueError: 3 does not divide 4", ""],
    }
    assert all(Path("out", name).is_file() for name in table.oac_notebook)
    manifest = json.loads(Path("out/sweep.json").read_text())
    assert (manifest["format_version"], manifest["package_version"]) == (1, oac_core.__version__)
    assert [point["seeds"] for point in manifest["points"]] == [{"seed": 7}] * 4

    status, text = oac("sweep", path, "K=6,4", "q=3,2,3", "--out", "out")
    assert status == 1 and "0 run, 4 reused, 1 failed" in text
    assert oac("sweep", path, "K=6", "--out", "out")[0] == 0
    assert pd.read_csv("out/results.csv").ratio.tolist() == [3]
    assert runs() == ["2", "2", "3", "3"]


def test_a_dead_kernel_and_a_missing_file_are_tried_again(oac, write_notebook):
    cell = "if not os.path.exists('mended'): os._exit(1) if q == 1 else open('mended')"
    command = ("sweep", write_notebook("q = 1", cell, "emit(y=q)"), "q=1,2", "--out", "out")
    status, text = oac(*command)
    assert status == 1 and "the kernel died" in text and "FileNotFoundError" in text
    Path("mended").touch()
    assert oac(*command)[0] == 0
    assert pd.read_csv("out/results.csv").y.tolist() == [1, 2]


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("signal_name", ["SIGKILL", "SIGINT"])
@pytest.mark.slow
def test_a_killed_sweep_goes_on(oac, write_notebook, spawn_oac, wait_until, has_ended, monkeypatch, signal_name):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    path = write_notebook("q = 1", LOG, "while q == 2 and not os.path.exists('go'): time.sleep(0.05)", "emit(y=q)")
    command = ("sweep", str(path), "q=1,2", "--out", "out")
    process = spawn_oac(*command)
    wait_until(lambda: runs() == ["1", "2"] and list(Path("out/points").glob("*.json")))
    status, text = oac(*command)
    assert status == 2 and "another sweep is running" in text

    kernels = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(getattr(signal, signal_name))
    text, _ = process.communicate(timeout=180)
    assert kernels and process.returncode and "Traceback" not in text and "0/2" in text
    wait_until(lambda: all(map(has_ended, kernels)))
    if signal_name == "SIGINT":
        assert process.returncode == 130
        assert pd.read_csv("out/results.csv").oac_error.fillna("").tolist() == ["", "not run yet"]

    Path("go").touch()
    assert oac(*command)[0] == 0
    assert runs() == ["1", "2", "2"]
    assert pd.read_csv("out/results.csv").y.tolist() == [1, 2]
