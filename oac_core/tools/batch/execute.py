"""Execute one notebook through papermill, from memory to memory, on this very Python."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from itertools import takewhile
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import Any

import nbformat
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
from .files import strict_json
from .folder import Outcome, Point
from .notebooks import parameters_cell
from .parameters import with_values_in_place
from .record import ALL_TABLES_KEY, recorded_tables

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# A backend from the caller's environment, such as Agg, would put no figure into the notebook.
INLINE_FIGURES = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
PATIENCE_SECONDS = 300  # for a kernel to start, and for a cell's last output to arrive, on a busy machine


class OwnKernel(AsyncKernelManager):
    """Starts this interpreter with one BLAS thread, whatever kernels are installed."""

    journal_folder = Unicode().tag(config=True)

    @property
    def kernel_spec(self) -> KernelSpec:
        argv = [sys.executable, kernel.__file__, "-f", "{connection_file}"]
        return KernelSpec(argv=argv, language="python", env=dict.fromkeys(THREAD_LIMITS, "1") | INLINE_FIGURES)

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        self.sockets = tempfile.TemporaryDirectory(prefix="oac-")
        self.connection_file = os.path.join(self.sockets.name, "kernel.json")
        # Kernels that start together can race for a TCP port. A socket's path has room for about 100 bytes.
        if os.name == "posix" and len(os.fsencode(self.sockets.name)) < 80:
            self.transport, self.ip = "ipc", os.path.join(self.sockets.name, "socket")
        options["env"] = os.environ | {kernel.JOURNAL_FOLDER: self.journal_folder}
        await super().start_kernel(**options, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    async def cleanup_resources(self, restart: bool = False) -> None:  # type: ignore[override]
        await super().cleanup_resources(restart)
        self.sockets.cleanup()


class Journal:
    """Reads what the kernel has written down: the recorded tables, and the first error that counts."""

    def __init__(self, folder: str) -> None:
        self.path, self.position = Path(kernel.journal_path(folder, os.getpid())), 0
        self.path.touch()
        self.outcome = Outcome()

    def fail(self, error: str, retry: bool) -> None:
        if not self.outcome.error:
            self.outcome.error, self.outcome.retry = error, retry

    def catch_up(self, errors_are_expected: bool = False) -> None:
        with self.path.open("rb") as file:
            file.seek(self.position)
            for line in takewhile(lambda line: line.endswith(b"\n"), file):  # a kill can cut the last line short
                self.position += len(line)
                entry = json.loads(line)
                if "table" in entry:
                    self.outcome.tables.append(entry["table"])
                elif entry.get("is_fatal") or not errors_are_expected:
                    self.fail(entry["error"], entry["retry"])

    def after_cell(self, cell: Any, execute_reply: dict[str, Any], **_: Any) -> None:
        errors_are_expected = "raises-exception" in cell.metadata.get("tags", [])
        self.catch_up(errors_are_expected)
        reply = execute_reply["content"]
        if reply["status"] != "ok" and not errors_are_expected and reply.get("ename") != "SystemExit":
            self.fail(f"{reply.get('ename', 'Error')}: {reply.get('evalue', 'a cell was not run')}", False)


def execute(content: dict[str, Any], values: dict[str, Any], cwd: str = "", progress: bool = False) -> Outcome:
    """Run a notebook with `values` injected. A failure is part of the outcome, and is not raised."""
    # papermill's execute_notebook reads `{}` and `s3://` in paths, and returns no notebook after a failure.
    try:
        notebook = load_notebook_node(nbformat.from_dict(content))
    except Exception as error:
        return Outcome(error=f"the notebook is not valid: {type(error).__name__}: {error}")
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook.metadata.oac_executed = True
    notebook.metadata.pop(ALL_TABLES_KEY, None)
    if values:
        if cell := parameters_cell(notebook):
            cell.source = with_values_in_place(cell.source, values, PythonTranslator.translate)
        notebook = parameterize_notebook(notebook, values)
    notebook.metadata.papermill.parameters = strict_json(values)
    outcome = _run_cells(notebook, cwd, progress)
    shown = recorded_tables(notebook)
    outcome.tables = outcome.tables or shown
    if outcome.tables != shown:
        notebook.metadata[ALL_TABLES_KEY] = json.dumps(outcome.tables)
    outcome.notebook = json.dumps(notebook, indent=1, sort_keys=True, ensure_ascii=False) + "\n"
    return outcome


def _run_cells(notebook: Any, cwd: str, progress: bool) -> Outcome:
    with tempfile.TemporaryDirectory(prefix="oac-", ignore_cleanup_errors=True) as folder:
        journal = Journal(folder)
        try:
            papermill_engines.execute_notebook_with_engine(
                None,
                notebook,
                "python3",
                progress_bar=progress,
                start_timeout=PATIENCE_SECONDS,
                iopub_timeout=PATIENCE_SECONDS,
                kernel_manager_class=OwnKernel,
                config=Config({"OwnKernel": {"journal_folder": folder}}),
                on_cell_executed=journal.after_cell,
                resources={"metadata": {"path": cwd}},
            )
            journal.catch_up()
        except DeadKernelError:
            journal.catch_up()
            journal.fail("the kernel died: the notebook ended it, or memory ran out", retry=True)
        except Exception as error:
            journal.fail(f"the kernel failed: {type(error).__name__}: {error}", retry=True)
    return journal.outcome


def execute_locally(
    content: dict[str, Any], points: list[Point], jobs: int | None = None, progress: bool = False
) -> Iterator[tuple[Point, Outcome]]:
    """Run `jobs` kernels at a time, by default one on each core, and yield the points as they finish."""
    warnings.filterwarnings("ignore", category=nbformat.warnings.MissingIDFieldWarning)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # These threads only wait for kernels. They are daemons, so Ctrl-C need not wait for them.
    with ThreadPool(min(jobs or cores, len(points))) as pool:
        finished = pool.imap_unordered(lambda p: (p, execute(content, p.values, progress=progress)), points)
        while True:
            try:
                # An endless wait would miss a Ctrl-C that the system hands to another thread.
                yield finished.next(timeout=0.2)
            except multiprocessing.TimeoutError:
                continue
            except StopIteration:
                return
