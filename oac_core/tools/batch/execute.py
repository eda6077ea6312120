"""Execution of a notebook through papermill: one point, many on this machine's cores, or many on a Dask cluster."""

from __future__ import annotations

import importlib
import json
import logging
import multiprocessing
import os
import pickle
import re
import subprocess
import sys
import tempfile
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import Any

import nbformat
import zmq
from jupyter_client.channels import AsyncZMQSocketChannel
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from papermill.engines import papermill_engines
from papermill.iorw import load_notebook_node
from papermill.parameterize import parameterize_notebook
from papermill.translators import PythonTranslator
from traitlets import Unicode
from traitlets.config import Config

import oac_core

from ..files import write_atomically
from . import kernel
from .folder import Outcome, Point, expand_path, file_digest, strict_json
from .notebooks import parameters_cell, tags, with_values_in_place

KERNEL_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "MPLBACKEND": "module://matplotlib_inline.backend_inline",  # the caller's backend might embed no figures
}
PROBE_TIMEOUT = 15  # seconds for the scheduler to accept one task
MAX_SENT_BYTES = 100_000_000
# A worker without the package cannot unpickle a task that refers to our function, and Dask then waits forever.
# The task is therefore this text for the built-in `eval`, which turns a missing package into an ordinary error.
WORKER_TASK = f"""
load({__name__!r}).execute_on_worker(job, files) if (found := load("oac_core").__version__) == version else found
"""


# One point


class ShellChannel(AsyncZMQSocketChannel):
    """The channel for requests to a kernel, which does not miss a reply that arrives while it sends.

    nbclient sends an `Output` widget's state while it waits for the cell's reply. Sending clears ZeroMQ's
    edge-triggered signal that a message has arrived, so the wait would never end.
    """

    def send(self, msg: dict[str, Any]) -> None:
        super().send(msg)
        self.socket.get(zmq.EVENTS)  # pyzmq then wakes the reader, if a message is waiting


class BatchKernelManager(AsyncKernelManager):
    """Starts `kernel.py` on the Python that runs this command, whatever kernels are installed."""

    journal = Unicode().tag(config=True)  # a path in a temporary folder, which also takes the kernel's sockets

    @property
    def kernel_spec(self) -> KernelSpec:
        argv = [sys.executable, kernel.__file__, self.journal, str(os.getpid()), "-f", "{connection_file}"]
        return KernelSpec(argv=argv, language="python", env=KERNEL_ENVIRONMENT)

    def client(self, **options: Any) -> Any:
        return super().client(**options, shell_channel_class=ShellChannel)

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        folder = os.path.dirname(self.journal)
        self.connection_file = os.path.join(folder, "kernel.json")
        # Kernels that start together can race for a TCP port, so use Unix sockets, whose paths must be short.
        if os.name == "posix" and len(os.fsencode(folder)) < 80:
            self.transport, self.ip = "ipc", os.path.join(folder, "socket")
        await super().start_kernel(**options, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def execute(content: dict[str, Any], values: dict[str, Any], cwd: str = "", progress: bool = False) -> Outcome:
    """Run a notebook with `values` injected, in the folder `cwd`. A failure is returned in the outcome, not raised."""
    try:
        notebook = load_notebook_node(nbformat.from_dict(content))
    except Exception as error:
        return Outcome(f"the notebook is not valid: {type(error).__name__}: {error}", retry=True)
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook.metadata.oac_executed = True
    if values:
        cell = parameters_cell(notebook)
        cell["source"] = with_values_in_place(cell["source"], values, PythonTranslator.translate)
        notebook = parameterize_notebook(notebook, values)
    notebook.metadata.papermill.parameters = strict_json(values)

    outcome = _run_cells(notebook, cwd, progress)
    outcome.tables = outcome.tables or kernel.recorded_tables(notebook)
    notebook.metadata.oac_tables_v1 = json.dumps(outcome.tables)  # a cleared output no longer holds its table
    outcome.notebook = json.dumps(notebook, indent=1, sort_keys=True, ensure_ascii=False) + "\n"
    return outcome


def _run_cells(notebook: Any, cwd: str, progress: bool, *, timeout: int = 300) -> Outcome:
    """Run the cells in a new kernel, which fills in their outputs, and return what the kernel's journal says.

    The kernel has `timeout` seconds to start, and so has a cell's last output to arrive. That allows for a busy
    machine.
    """

    def before_cell(cell: Any, **_: Any) -> None:
        kernel.write_to_journal(str(journal), errors_are_expected="raises-exception" in tags(cell))

    def after_cell(execute_reply: dict[str, Any], **_: Any) -> None:
        # A failed cell must count even if the kernel could not write its journal, as when it has too many open files.
        reply = execute_reply["content"]
        if reply["status"] != "ok" and reply.get("ename") != "SystemExit":
            message = f"{reply.get('ename', 'Error')}: {reply.get('evalue', 'a cell was not run')}"
            kernel.write_to_journal(str(journal), error=message, retry=False)

    with tempfile.TemporaryDirectory(prefix="oac-", ignore_cleanup_errors=True) as folder:
        journal = Path(folder, "journal.jsonl")
        journal.touch()
        crash = ""
        try:
            # papermill's own execute_notebook interprets `{}` and `s3://` in paths, and returns nothing on failure.
            papermill_engines.execute_notebook_with_engine(
                None,
                notebook,
                "python3",
                progress_bar=progress,
                start_timeout=timeout,
                iopub_timeout=timeout,
                kernel_manager_class=BatchKernelManager,
                config=Config({"BatchKernelManager": {"journal": str(journal)}}),
                on_cell_execute=before_cell,
                on_cell_executed=after_cell,
                resources={"metadata": {"path": cwd}},
            )
        except DeadKernelError:
            crash = "the kernel died, because the notebook ended it or memory ran out"
        except Exception as error:
            crash = f"the kernel failed: {type(error).__name__}: {error}"
        outcome = _read_journal(journal)
    if crash and not outcome.error:
        outcome.error, outcome.retry = crash, True
    return outcome


def _read_journal(path: Path) -> Outcome:
    """Return the recorded tables, and the first error that is not expected in its cell."""
    outcome = Outcome()
    errors_are_expected = False
    complete_lines = path.read_bytes().split(b"\n")[:-1]  # a kill can cut the last line short
    for entry in map(json.loads, complete_lines):
        if "errors_are_expected" in entry:
            errors_are_expected = entry["errors_are_expected"]
        elif "table" in entry:
            outcome.tables.append(entry["table"])
        elif not outcome.error and (entry.get("is_fatal") or not errors_are_expected):
            outcome.error, outcome.retry = entry["error"], entry["retry"]
    return outcome


# Many points on this machine


def execute_locally(
    content: dict[str, Any], points: list[Point], jobs: int | None = None, progress: bool = False
) -> Iterator[tuple[Point, Outcome]]:
    """Run `jobs` kernels at a time, by default one for each core, and yield the points as they finish."""
    warnings.filterwarnings("ignore", category=nbformat.warnings.MissingIDFieldWarning)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # These threads only wait for kernels. They are daemons, so Ctrl-C does not have to wait for them.
    with ThreadPool(min(jobs or cores, len(points))) as pool:
        results = pool.imap_unordered(lambda point: (point, execute(content, point.values, progress=progress)), points)
        with suppress(StopIteration):
            while True:
                # A wait without a timeout would miss a Ctrl-C that the system delivers to another thread.
                with suppress(multiprocessing.TimeoutError):
                    yield results.next(timeout=0.2)


# Many points on a Dask cluster, which shares no disk with this machine


def execute_on_cluster(
    content: dict[str, Any], points: list[Point], client: Any, jobs: int | None = None
) -> Iterator[tuple[Point, Outcome]]:
    """Send the workers the notebook and the files that its parameters name, and yield the points as they finish."""
    from distributed import as_completed

    def submit(point: Point) -> None:
        variables = {
            "load": importlib.import_module,
            "version": oac_core.__version__,
            "job": pickle.dumps((content, point)),
            "files": {name: sent_files[name] for name in point.files if name in sent_files},
        }
        future = client.submit(eval, WORKER_TASK, variables, key=f"oac-{uuid.uuid4().hex}")
        point_of[future] = point
        running.add(future)

    try:
        names = {name for point in points for name in point.files if _can_send(Path(name))}
        sent_files = {name: client.submit(bytes, Path(name).read_bytes()) for name in names}
        point_of: dict[Any, Point] = {}
        running, waiting = as_completed(loop=client.loop), iter(points)
        for point in islice(waiting, jobs):
            submit(point)
        for future in running:
            yield point_of.pop(future), _outcome_of(future)
            for point in islice(waiting, 1):
                submit(point)
    finally:
        _close(client)


def _can_send(path: Path) -> bool:
    return path.is_file() and not path.anchor and ".." not in path.parts and path.stat().st_size <= MAX_SENT_BYTES


def execute_on_worker(job: bytes, files: dict[str, bytes]) -> dict[str, Any]:
    """Run one point in a temporary folder. The outcome is a plain dict, so the scheduler does not need the package."""
    content, point = pickle.loads(job)
    with tempfile.TemporaryDirectory(prefix="oac-") as folder:
        for name, data in files.items():
            write_atomically(Path(folder, name), data)
        for name, digest in point.files.items():
            if name not in files and file_digest(Path(folder, expand_path(name))) != digest:
                error = (
                    f"{name} is missing or differs on the worker; a file is sent only if it is below the current "
                    f"folder and has at most {MAX_SENT_BYTES // 10**6} MB, and others need the same absolute path there"
                )
                return vars(Outcome(error, retry=True))
        return vars(execute(content, point.values, folder))


def _outcome_of(future: Any) -> Outcome:
    """Return the outcome of a `WORKER_TASK`, whose result is the worker's version if that is not ours."""
    advice = f"install oac_core {oac_core.__version__} there"
    try:
        result = future.result()
    except ImportError as error:
        return Outcome(f"a worker lacks a package ({error}); {advice}", retry=True)
    except Exception as error:
        return Outcome(f"the cluster failed: {type(error).__name__}: {error}", retry=True)
    if isinstance(result, str):
        return Outcome(f"the worker has oac_core {result}; {advice}", retry=True)
    return Outcome(**result)


def connect(address: str, *, timeout: float = 35) -> Any:
    """Return a Dask client for the scheduler at `address`, after checking that the scheduler accepts tasks.

    The `timeout` for connecting is a little over Dask's own 30 seconds, because its error says more than ours.
    """
    try:
        from distributed import Client, __version__
    except ImportError:
        raise ValueError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    if not re.fullmatch(r"(\w+://)?[^/]+:\d+", address):
        raise ValueError(f"--scheduler must be an address such as tcp://HOST:8786, not {address!r}")
    # Dask logs a traceback for every fault, whereas we report each one in a line.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    warnings.filterwarnings("ignore", "Sending large graph|Mismatched versions")

    class ExplicitlyClosedClient(Client):
        def __del__(self) -> None:
            """Do nothing, because Dask's own method waits a minute for an incompatible scheduler."""

    advice = f"it must run the same Dask as this command, {__version__}"
    try:
        client = _call_with_timeout(timeout, lambda: ExplicitlyClosedClient(address, set_as_default=False))
    except Exception as error:
        raise ValueError(f"no Dask scheduler answers at {address!r} ({error!r}); {advice}") from None
    try:
        _call_with_timeout(PROBE_TIMEOUT, lambda: _probe(client))
    except Exception as error:
        _close(client)
        raise ValueError(f"the scheduler at {address} takes no tasks ({error!r}); {advice}") from None
    if not client.nthreads():
        print(f"oac: waiting for workers to join {address}", file=sys.stderr)
    return client


def _call_with_timeout(seconds: float, call: Callable[[], Any]) -> Any:
    """Return `call()`, or raise TimeoutError. Dask's own timeouts do not cover a peer of an incompatible version."""
    with ThreadPool(1) as pool:  # its thread is a daemon, so a call that hangs cannot keep the command alive
        return pool.apply_async(call).get(seconds)


def _probe(client: Any) -> None:
    """Wait until the scheduler lists a trivial task. It need not run, since the workers may be busy or yet to join."""
    task = client.submit(abs, -1, pure=False)
    while not task.done() and not client.sync(client.scheduler.get_task_status, keys=[task.key]).get(task.key):
        time.sleep(0.05)
    if task.done():
        task.result()


def _close(client: Any, *, timeout: float = 2) -> None:
    """Close the client, and wait at most `timeout` seconds for the scheduler to acknowledge that."""
    with suppress(Exception):
        _call_with_timeout(timeout, client.close)
