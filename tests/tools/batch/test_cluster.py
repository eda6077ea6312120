import pickle
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from oac_core.tools.batch.cluster import execute_on_worker
from oac_core.tools.batch.folder import Point

# The scheduler's and the workers' HTTP servers stay on loopback too.
QUIET = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
WORKER_FLAGS = ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]


@pytest.mark.slow
def test_a_cluster_gives_the_same_table(oac, write_notebook, spawn):
    distributed = pytest.importorskip("distributed")
    Path("data").mkdir()
    Path("data/my.csv").write_text("0.1")
    path = write_notebook(
        "q = 1\nreadings = ''",
        "if q == 3: exit(1)",
        "print('folder:', os.getcwd()); emit(y=q * float(open(readings).read()))",
    )
    command = ("sweep", path, "q=1,2,3", "readings=data/my.csv", "--out")
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", **QUIET) as cluster:
        address = cluster.scheduler_address
        for folder in ("first", "second"):
            Path(folder).mkdir()
            spawn("-m", "dask", "worker", address, *WORKER_FLAGS, cwd=folder, stderr=subprocess.DEVNULL)
        cluster.wait_for_workers(2, timeout=180)
        status, text = oac(*command, "remote", "--scheduler", address)
    assert status == 1 and "3 run, 0 reused, 1 failed" in text
    executed = "".join(path.read_text() for path in Path("remote/points").glob("*.ipynb"))
    assert executed.count("folder: ") == 2 and f"folder: {Path.cwd()}\\n" not in executed
    oac(*command, "local")
    assert Path("remote/results.csv").read_bytes() == Path("local/results.csv").read_bytes()
    assert pd.read_csv("remote/results.csv").y.dropna().tolist() == [0.1, 0.2]


def test_a_worker_refuses_another_file():
    Path("my.csv").write_text("0.1")
    point = Point("name", {}, {}, {str(Path("my.csv").resolve()): "another digest"})
    outcome = execute_on_worker(pickle.dumps(({}, point)), {})
    assert outcome["retry"] and "my.csv is missing or differs" in outcome["error"]


@pytest.mark.slow
def test_a_worker_without_the_package_and_a_scheduler_that_ignores_tasks_are_named(
    oac, write_notebook, spawn, monkeypatch
):
    distributed = pytest.importorskip("distributed")
    command = ("sweep", write_notebook("q = 1"), "q=1,2", "--jobs", "1", "--out", "out", "--scheduler")
    without_package = "import sys; sys.modules['oac_core'] = None; from dask.__main__ import main; main()"
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", **QUIET) as cluster:
        address = cluster.scheduler_address
        spawn("-c", without_package, "worker", address, *WORKER_FLAGS, stderr=subprocess.DEVNULL)
        status, text = oac(*command, address)
        assert status == 1 and text.count("a worker lacks a package") == 2 and "oac_core" in text

        with distributed.Client(address) as client:
            client.run(
                exec, "import sys, types; sys.modules['oac_core'] = types.SimpleNamespace(__version__='0.1')", {}
            )
        assert "the worker has oac_core 0.1" in oac(*command, address)[1]

        # A much older scheduler logs that it cannot read our tasks, and tells the client nothing.
        cluster.scheduler.stream_handlers["update-graph"] = lambda **_: None
        monkeypatch.setattr("oac_core.tools.batch.cluster.PROBE_TIMEOUT", 0.5)
        status, text = oac(*command, address)
        assert status == 2 and "takes no tasks" in text and distributed.__version__ in text


def test_an_unreachable_scheduler_gets_one_line(oac, write_notebook):
    dask = pytest.importorskip("dask")
    with socket.socket() as unanswered, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        status, text = oac("sweep", write_notebook("q = 1"), "--out", "out", "--scheduler", address)
    assert (status, text.count("\n")) == (2, 1) and "no Dask scheduler answers" in text


def test_missing_dask_gets_one_line(oac, write_notebook, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, text = oac("sweep", write_notebook("q = 1"), "--out", "out", "--scheduler", "unused")
    assert (status, text.count("\n")) == (2, 1) and "needs Dask" in text


@pytest.mark.parametrize("address", ["", "8786", "tcp://:8786"])
def test_a_malformed_address_is_refused_before_connecting(oac, write_notebook, monkeypatch, address):
    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", lambda *_, **__: pytest.fail("connected"))
    status, text = oac("sweep", write_notebook("q = 1"), "--out", "out", "--scheduler", address)
    assert status == 2 and "tcp://HOST:8786" in text
