"""Execution of many points on a Dask cluster, which shares no disk with this machine."""

from __future__ import annotations

import importlib
import logging
import pickle
import re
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

import oac_core

from ..files import write_atomically
from .execute import execute
from .folder import Outcome, Point
from .watch import expand_path, file_digest

CONNECT_TIMEOUT = 35  # This is a little over Dask's own 30 seconds, because its error says more than ours.
PROBE_TIMEOUT = 15  # The scheduler has this many seconds to accept one task.
CLOSE_TIMEOUT = 2  # No result depends on the scheduler's reply to closing, so it gets only this many seconds.
MAX_SENT_BYTES = 100_000_000
# A worker without the package cannot unpickle a task that refers to our function, and Dask then waits forever.
# The task is therefore this text for the built-in `eval`, which turns a missing package into an ordinary error.
WORKER_TASK = f"""
load({__name__!r}).execute_on_worker(job, files) if (found := load("oac_core").__version__) == version else found
"""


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
        running = as_completed(loop=client.loop)
        waiting = iter(points)
        for point in islice(waiting, jobs):
            submit(point)
        for future in running:
            yield point_of.pop(future), _outcome_of(future)
            for point in islice(waiting, 1):
                submit(point)
    finally:
        _close(client)


def _can_send(path: Path) -> bool:
    is_below_current_folder = not path.anchor and ".." not in path.parts
    return path.is_file() and is_below_current_folder and path.stat().st_size <= MAX_SENT_BYTES


def execute_on_worker(job: bytes, files: dict[str, bytes]) -> dict[str, Any]:
    """Run one point in a temporary folder. The outcome is a plain dict, so the scheduler does not need the package."""
    content, point = pickle.loads(job)
    with tempfile.TemporaryDirectory(prefix="oac-") as folder:
        for name, data in files.items():
            write_atomically(Path(folder, name), data)
        for name, digest in point.files.items():
            if name not in files and file_digest(expand_path(name, folder)) != digest:
                error = (
                    f"{name} is missing or differs on the worker; a file is sent only if it is below the current "
                    f"folder and has at most {MAX_SENT_BYTES // 10**6} MB, and others need the same absolute path there"
                )
                return vars(Outcome(error, retry=True))
        return vars(execute(content, point.values, point.files, folder))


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


def connect(address: str) -> Any:
    """Return a Dask client for the scheduler at `address`, after checking that the scheduler accepts tasks."""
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
        client = _call_with_timeout(CONNECT_TIMEOUT, lambda: ExplicitlyClosedClient(address, set_as_default=False))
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
    while not task.done():
        statuses = client.sync(client.scheduler.get_task_status, keys=[task.key])
        if statuses.get(task.key):
            break
        time.sleep(0.05)
    if task.done():
        task.result()


def _close(client: Any) -> None:
    """Close the client, and wait briefly for the scheduler to acknowledge that."""
    with suppress(Exception):
        _call_with_timeout(CLOSE_TIMEOUT, client.close)
