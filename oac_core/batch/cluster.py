"""Run a sweep's points on a Dask cluster that shares no disk with the caller."""

import logging
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import oac_core

from .execute import execute
from .files import digest, write_atomically
from .folder import Outcome, Point

MAX_SHIPPED_BYTES = 100_000_000


def connect(address: str) -> Any:
    """A Dask client for the scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    if not re.fullmatch(r"(\w+://)?[^/]+:\d+", address):
        raise ValueError(f"--scheduler must be an address such as tcp://HOST:8786, not {address!r}")
    # Dask logs a traceback for every fault, and we report each one in a line.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    warnings.filterwarnings("ignore", "Sending large graph")
    try:
        client = Client(address, set_as_default=False)
    except Exception as error:
        raise ValueError(f"no Dask scheduler answers at {address!r}: {error}") from None
    if not client.nthreads():
        print(f"oac: waiting for workers to join {address}", file=sys.stderr)
    return client


def execute_on_cluster(content: dict[str, Any], points: list[Point], client: Any) -> Iterator[tuple[Point, Outcome]]:
    """Send out the notebook and the files that parameters name, and yield the points as they come back."""
    from distributed import as_completed

    with client:
        names = {name for point in points for name in point.files if _can_ship(Path(name))}
        shipped = {name: client.submit(bytes, Path(name).read_bytes()) for name in names}
        pending = {}
        for point in points:
            files = {name: shipped[name] for name in point.files if name in shipped}
            pending[client.submit(_work, content, point, files, oac_core.__version__, pure=False)] = point
        for future in as_completed(pending, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome(f"the cluster failed: {type(error).__name__}: {error}", retry=True)
            yield pending.pop(future), outcome


def _can_ship(path: Path) -> bool:
    return not path.anchor and ".." not in path.parts and path.stat().st_size <= MAX_SHIPPED_BYTES


def _work(content: dict[str, Any], point: Point, files: dict[str, bytes], version: str) -> Outcome:
    if oac_core.__version__ != version:
        return Outcome(f"the worker has oac_core {oac_core.__version__}; install {version} there", retry=True)
    with tempfile.TemporaryDirectory(prefix="oac-") as scratch:
        for name, data in files.items():
            write_atomically(Path(scratch, name), data)
        for name, expected in point.files.items():
            if digest(Path(scratch, name)) != expected:
                return Outcome(
                    f"{name} is missing or differs on the worker; only files below the current folder and up "
                    f"to {MAX_SHIPPED_BYTES // 10**6} MB are sent, others need the same absolute path there",
                    retry=True,
                )
        return execute(content, point.values, scratch)
