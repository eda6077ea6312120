"""Run a sweep's points on a Dask cluster that shares no disk with the caller."""

import asyncio
import importlib
import logging
import multiprocessing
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

from .execute import execute
from .files import digest, named_file, write_atomically
from .folder import Outcome, Point

MAX_SHIPPED_BYTES = 100_000_000
ANSWER_SECONDS = 35  # a little over Dask's own 30 for a connection, whose error says more
PROBE_SECONDS = 15  # for the scheduler to take in one task, which needs milliseconds
BRIEF_SECONDS = 2  # for a farewell or a question, which we can do without
# A task that names our own function cannot be unpacked where the package is missing, and Dask then waits without end.
# So a task is this text for the built-in `eval`, and a missing package is an ordinary error.
TASK = """
load("oac_core.tools.batch.cluster").work(job, files) if (found := load("oac_core").__version__) == version else found
"""


def connect(address: str) -> Any:
    """A Dask client for the scheduler at `address`, which has shown that it takes tasks from us."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    if not re.fullmatch(r"(\w+://)?[^/]+:\d+", address):
        raise ValueError(f"--scheduler must be an address such as tcp://HOST:8786, not {address!r}")
    # Dask logs a traceback for every fault, and we report each one in a line.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    warnings.filterwarnings("ignore", "Sending large graph|Mismatched versions")

    class Connection(Client):
        def __del__(self) -> None:
            """Dask's own waits a minute for a scheduler that does not understand it. We close it ourselves."""

    try:
        client = _within(ANSWER_SECONDS, lambda: Connection(address, set_as_default=False))
    except Exception as error:
        raise ValueError(f"no Dask scheduler answers at {address!r} as expected: {error}{_versions(address)}") from None
    try:
        _within(PROBE_SECONDS, lambda: _probe(client))
    except Exception as error:
        _close(client)
        raise ValueError(f"the scheduler at {address} takes no tasks: {error}{_versions(address)}") from None
    if not client.nthreads():
        print(f"oac: waiting for workers to join {address}", file=sys.stderr)
    return client


def _within(seconds: float, call: Callable[[], Any]) -> Any:
    """Dask's own time limits do not cover a peer that misunderstands it."""
    pool = ThreadPool(1)  # its thread is a daemon, and cannot keep the command from ending
    try:
        return pool.apply_async(call).get(seconds)
    except multiprocessing.TimeoutError:
        raise TimeoutError(f"no answer in {seconds} s") from None
    finally:
        pool.close()


def _probe(client: Any) -> None:
    """Wait until the scheduler lists a task of ours. It need not run, for the workers may be busy or yet to come."""
    task = client.submit(abs, -1, pure=False)
    while not task.done() and not client.sync(client.scheduler.get_task_status, keys=[task.key]).get(task.key):
        time.sleep(0.05)
    if task.done():
        task.result()


def _versions(address: str) -> str:
    """The end of a message with both versions of Dask, if the scheduler tells its own."""
    from distributed import __version__, rpc

    async def ask() -> str:
        async with rpc(address) as scheduler:
            return (await scheduler.versions())["packages"]["distributed"]

    with suppress(Exception):
        theirs = _within(BRIEF_SECONDS, lambda: asyncio.run(ask()))
        return f"; the scheduler has Dask {theirs} and this command has {__version__}: install the same everywhere"
    return ""


def _close(client: Any) -> None:
    with suppress(Exception):
        _within(BRIEF_SECONDS, client.close)


def execute_on_cluster(
    content: dict[str, Any], points: list[Point], client: Any, jobs: int | None = None
) -> Iterator[tuple[Point, Outcome]]:
    """Send out the notebook and the files that parameters name, and yield the points as they come back."""
    from distributed import as_completed

    def submit(point: Point) -> None:
        files = {name: shipped[name] for name in point.files if name in shipped}
        names = {"load": importlib.import_module, "job": pickle.dumps((content, point)), "files": files}
        future = client.submit(eval, TASK, names | {"version": oac_core.__version__}, key=f"oac-{uuid.uuid4().hex}")
        pending[future] = point
        running.add(future)

    try:
        names = {name for point in points for name in point.files if _can_ship(name)}
        shipped = {name: client.submit(bytes, Path(name).read_bytes()) for name in names}
        pending: dict[Any, Point] = {}
        running, waiting = as_completed(loop=client.loop), iter(points)
        for point in islice(waiting, jobs):
            submit(point)
        for future in running:
            yield pending.pop(future), _outcome(future)
            for point in islice(waiting, 1):
                submit(point)
    finally:
        _close(client)


def _outcome(future: Any) -> Outcome:
    install = f"install oac_core {oac_core.__version__} there"
    try:
        result = future.result()
    except ImportError as error:
        return Outcome(f"a worker lacks a package ({error}); {install}", retry=True)
    except Exception as error:
        return Outcome(f"the cluster failed: {type(error).__name__}: {error}", retry=True)
    if isinstance(result, str):
        return Outcome(f"the worker has oac_core {result}; {install}", retry=True)
    return Outcome(**result)


def _can_ship(name: str) -> bool:
    path = Path(name)
    return path.is_file() and not path.anchor and ".." not in path.parts and path.stat().st_size <= MAX_SHIPPED_BYTES


def work(job: bytes, files: dict[str, bytes]) -> dict[str, Any]:
    """Run one point on a worker. The outcome is plain data, which any scheduler can pass on."""
    content, point = pickle.loads(job)
    with tempfile.TemporaryDirectory(prefix="oac-") as scratch:
        for name, data in files.items():
            write_atomically(Path(scratch, name), data)
        for name, expected in point.files.items():
            if digest(Path(scratch, name if name in files else named_file(name))) != expected:
                error = (
                    f"{name} is missing or differs on the worker; only files below the current folder and up "
                    f"to {MAX_SHIPPED_BYTES // 10**6} MB are sent, others need the same absolute path there"
                )
                return vars(Outcome(error, retry=True))
        return vars(execute(content, point.values, scratch))
