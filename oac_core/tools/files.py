"""Atomic writing of files. It uses only the standard library, because the `oac` command starts without NumPy."""

from __future__ import annotations

import os
import uuid
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write a file so that an interruption leaves either the old file or the whole new one.

    The content goes to a temporary file in the same folder, which is flushed to the disk and then renamed. Missing
    folders are created, and text is encoded as UTF-8. If `path` is a symbolic link, its target is replaced.
    """
    if isinstance(content, str):
        content = content.encode(errors="backslashreplace")
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")  # `tempfile` would make it readable by its owner only
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
