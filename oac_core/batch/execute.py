"""Execute one notebook through papermill, from memory to memory, on this very Python."""

import builtins
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from multiprocessing.pool import ThreadPool
from typing import Any

import nbformat
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from papermill.engines import papermill_engines
from papermill.iorw import load_notebook_node
from papermill.parameterize import parameterize_notebook

from .files import strict_json
from .folder import Outcome, Point
from .record import recorded_tables

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# These say more about the machine than about the point, so the next sweep tries the point again.
PASSING_ERRORS = (MemoryError, ImportError, OSError, KeyboardInterrupt)
# ipykernel's own watch on its parent misses a death during start-up, and stalls while a solver holds the GIL.
LAUNCH_KERNEL = """
import sys
sys.path[:] = filter(None, sys.path)
import ctypes, os, signal
if sys.platform == "linux":
    PR_SET_PDEATHSIG = 1
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != int(os.environ["JPY_PARENT_PID"]):
        sys.exit()
from ipykernel.kernelapp import launch_new_instance
launch_new_instance()
"""


class OwnKernel(AsyncKernelManager):
    """Starts this interpreter with one BLAS thread, whatever kernels are installed."""

    @property
    def kernel_spec(self) -> KernelSpec:
        argv = [sys.executable, "-c", LAUNCH_KERNEL, "-f", "{connection_file}"]
        return KernelSpec(argv=argv, language="python", env=dict.fromkeys(THREAD_LIMITS, "1"))

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        self.sockets = tempfile.TemporaryDirectory(prefix="oac-")
        self.connection_file = os.path.join(self.sockets.name, "kernel.json")
        # Kernels that start together can race for a TCP port. A socket's path has room for about 100 bytes.
        if os.name == "posix" and len(os.fsencode(self.sockets.name)) < 80:
            self.transport, self.ip = "ipc", os.path.join(self.sockets.name, "socket")
        await super().start_kernel(**options, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    async def cleanup_resources(self, restart: bool = False) -> None:  # type: ignore[override]
        await super().cleanup_resources(restart)
        self.sockets.cleanup()


def execute(content: dict[str, Any], values: dict[str, Any], cwd: str = "", progress: bool = False) -> Outcome:
    """Run a notebook with `values` injected. A failure is part of the outcome, and is not raised."""
    # papermill's execute_notebook reads `{}` and `s3://` in paths, and returns no notebook after a failure.
    try:
        notebook = load_notebook_node(nbformat.from_dict(content))
    except Exception as error:
        return Outcome(error=f"the notebook is not valid: {type(error).__name__}: {error}")
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook.metadata.oac_executed = True
    if values:
        notebook = parameterize_notebook(notebook, values)
    notebook.metadata.papermill.parameters = strict_json(values)
    reason, retry = "", False
    try:
        papermill_engines.execute_notebook_with_engine(
            None,
            notebook,
            "python3",
            progress_bar=progress,
            start_timeout=300,
            kernel_manager_class=OwnKernel,
            resources={"metadata": {"path": cwd}},
        )
    except DeadKernelError:
        reason, retry = "the kernel died, perhaps for lack of memory", True
    except Exception as error:
        reason, retry = f"the kernel failed: {type(error).__name__}: {error}", True
    for cell in (cell for cell in notebook.cells if cell.metadata.papermill.get("exception")):
        errors = [(out.ename, out.evalue) for out in cell.outputs if out.output_type == "error"]
        kind, message = errors[-1] if errors else ("Error", "a cell failed and showed no message")
        if (kind, message) not in (("SystemExit", ""), ("SystemExit", "0")):
            reason = f"{kind}: {message}"
            retry = issubclass(getattr(builtins, kind, Exception), PASSING_ERRORS)
    text = json.dumps(notebook, indent=1, sort_keys=True, ensure_ascii=False) + "\n"
    return Outcome(reason, retry, recorded_tables(notebook), text)


def execute_locally(
    content: dict[str, Any], points: list[Point], progress: bool = False
) -> Iterator[tuple[Point, Outcome]]:
    """Run one kernel on each core, and yield the points as they finish."""
    warnings.filterwarnings("ignore", category=nbformat.warnings.MissingIDFieldWarning)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # These threads only wait for kernels. They are daemons, so Ctrl-C need not wait for them.
    with ThreadPool(min(cores, len(points))) as pool:
        finished = pool.imap_unordered(lambda p: (p, execute(content, p.values, progress=progress)), points)
        while True:
            try:
                # An endless wait would miss a Ctrl-C that the system hands to another thread.
                yield finished.next(timeout=0.2)
            except multiprocessing.TimeoutError:
                continue
            except StopIteration:
                return
