"""Paths and atomic writing. Only the standard library is used, because the `oac` command starts without NumPy."""

from __future__ import annotations

import os
import uuid
from contextlib import suppress
from pathlib import Path


def expand_home(path: str | os.PathLike[str]) -> Path:
    """Return `path` with a leading `~` replaced by the home folder.

    A path stays as it is written if it exists, or if its folder exists only under that literal name.
    """
    literal = Path(path)
    expanded = Path(os.path.expanduser(path))  # `Path.expanduser` would refuse a name such as `~draft.json`.
    has_only_literal_folder = os.path.isdir(literal.parent) and not os.path.isdir(expanded.parent)
    if os.path.exists(literal) or has_only_literal_folder:
        return literal
    return expanded


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write a file so that an interruption leaves either the old file or the whole new one.

    The content goes to a temporary file in the same folder, which is flushed to the disk and then renamed. Missing
    folders are created, and text is encoded as UTF-8. If `path` is a symbolic link, its target is replaced.
    An error names `path`, and not the temporary file.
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
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None  # The number selects the subclass.
    finally:
        with suppress(OSError):  # A read-only disk refuses even to remove a file that is not there.
            draft.unlink()
