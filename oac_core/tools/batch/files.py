"""File handling that survives a kill."""

import hashlib
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def write_atomically(path: Path, content: str | bytes) -> None:
    """Leave either the old file or the whole new one."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    with partial.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def strict_json(value: Any) -> Any:
    """`value` with inf and NaN as text, since JSON has neither."""
    return json.loads(json.dumps(value, default=repr), parse_constant=str)


def named_file(text: str) -> str:
    """`text` with ~ and $HOME expanded, as a notebook that opens it would, unless a file has that very name."""
    return text if "\0" in text or os.path.isfile(text) else os.path.expanduser(os.path.expandvars(text))


def digest(path: str | Path) -> str | None:
    """The SHA-256 of a file, or None if `path` names no file."""
    if not os.path.isfile(path):
        return None
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold `folder` with a lock that the system frees however this process ends."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("a") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise ValueError(f"another sweep is running in {folder}; wait, or choose another --out") from None
        except OSError:
            print(f"oac: {folder} cannot be locked; run one sweep in it at a time", file=sys.stderr)
        yield
