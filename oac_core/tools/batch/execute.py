"""Execution of a notebook through papermill: one point, or many on this machine's cores."""

from __future__ import annotations

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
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

from . import kernel
from .folder import Outcome, Point, strict_json
from .notebooks import parameters_cell, tags, with_values_in_place
from .watch import FileWatch

KERNEL_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "MPLBACKEND": "module://matplotlib_inline.backend_inline",  # the caller's backend might embed no figures
}
KERNEL_TIMEOUT = 300  # Seconds for a kernel to start, or for a cell's last output to arrive, even on a busy machine.
MAX_SOCKET_FOLDER_BYTES = 80  # A Unix socket's whole path may have little more than 100 bytes.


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
        # Kernels that start together can race for a TCP port, so use Unix sockets where they fit.
        if os.name == "posix" and len(os.fsencode(folder)) < MAX_SOCKET_FOLDER_BYTES:
            self.transport = "ipc"
            self.ip = os.path.join(folder, "socket")
        await super().start_kernel(**options, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def execute(
    content: dict[str, Any],
    values: dict[str, Any],
    digests: Mapping[str, str | None],
    cwd: str = "",
    progress: bool = False,
) -> Outcome:
    """Run a notebook with `values` injected, in the folder `cwd`. A failure is returned in the outcome, not raised.

    If a file does not keep the content that `digests` gives for it, the outcome has a warning and is not reused.
    """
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

    outcome = _run_cells(notebook, FileWatch(digests, cwd), cwd, progress)
    outcome.tables = outcome.tables or kernel.recorded_tables(notebook)
    notebook.metadata.oac_tables_v1 = json.dumps(outcome.tables)  # a cleared output no longer holds its table
    outcome.notebook = json.dumps(notebook, indent=1, sort_keys=True, ensure_ascii=False) + "\n"
    return outcome


def _run_cells(notebook: Any, watch: FileWatch, cwd: str, progress: bool) -> Outcome:
    """Run the cells in a new kernel, which fills in their outputs, and return what the kernel's journal says."""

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
        kernel.write_to_journal(str(journal), watched=list(watch.paths.values()))
        crash = ""
        try:
            # papermill's own execute_notebook interprets `{}` and `s3://` in paths, and returns nothing on failure.
            papermill_engines.execute_notebook_with_engine(
                None,
                notebook,
                "python3",
                progress_bar=progress,
                start_timeout=KERNEL_TIMEOUT,
                iopub_timeout=KERNEL_TIMEOUT,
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
        complete_lines = journal.read_bytes().split(b"\n")[:-1]  # a kill can cut the last line short
    entries = [json.loads(line) for line in complete_lines]
    outcome = _journal_outcome(entries)
    if crash and not outcome.error:
        outcome.error = crash
        outcome.retry = True
    changed = watch.changed(_output_files(entries))
    if changed:
        outcome.warning = f"{', '.join(changed)} changed during the sweep"
        outcome.retry = True
    return outcome


def _output_files(entries: list[dict[str, Any]]) -> set[str]:
    """Return the watched paths that the notebook wrote and never read, whose content cannot affect its result."""
    written = {entry["written"] for entry in entries if "written" in entry}
    read = {entry["read"] for entry in entries if "read" in entry}
    return written - read


def _journal_outcome(entries: list[dict[str, Any]]) -> Outcome:
    """Return the recorded tables, and the first error that is not expected in its cell."""
    outcome = Outcome()
    errors_are_expected = False
    for entry in entries:
        if "errors_are_expected" in entry:
            errors_are_expected = entry["errors_are_expected"]
        elif "table" in entry:
            outcome.tables.append(entry["table"])
        elif "error" in entry and not outcome.error and (entry.get("is_fatal") or not errors_are_expected):
            outcome.error = entry["error"]
            outcome.retry = entry["retry"]
    return outcome


# Many points on this machine


def execute_locally(
    content: dict[str, Any], points: list[Point], jobs: int | None = None, progress: bool = False
) -> Iterator[tuple[Point, Outcome]]:
    """Run `jobs` kernels at a time, by default one for each core, and yield the points as they finish."""

    def run_point(point: Point) -> tuple[Point, Outcome]:
        return point, execute(content, point.values, point.expected_digests(), progress=progress)

    warnings.filterwarnings("ignore", category=nbformat.warnings.MissingIDFieldWarning)
    threads = min(jobs or _count_cores(), len(points))
    # These threads only wait for kernels. They are daemons, so Ctrl-C does not have to wait for them.
    with ThreadPool(threads) as pool:
        results = pool.imap_unordered(run_point, points)
        with suppress(StopIteration):
            while True:
                # A wait without a timeout would miss a Ctrl-C that the system delivers to another thread.
                with suppress(multiprocessing.TimeoutError):
                    yield results.next(timeout=0.2)


def _count_cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
