"""The files that parameters name: their content, and whether it changed under a point that was named after it."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from contextlib import suppress


def expand_path(text: str, folder: str = "") -> str:
    """Return the path that `text` names from `folder`. `~` and `$HOME` are expanded, unless a file has that name."""
    literal = os.path.join(folder, text)
    if os.path.isfile(literal):
        return literal
    with suppress(ValueError):  # Not every text can be a path.
        text = os.path.expanduser(os.path.expandvars(text))
    return os.path.join(folder, text)


def file_digest(path: str) -> str | None:
    """Return the SHA-256 of a file, or None if there is no file at `path`."""
    if not os.path.isfile(path):
        return None
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class FileWatch:
    """Checks that files have the given digests, from now until `changed` is called. A digest of None means no file."""

    def __init__(self, digests: Mapping[str, str | None], folder: str = "") -> None:
        self.paths = {name: expand_path(name, folder) for name in digests}
        # The stamps come first, so that they also show a change during the hashing.
        self.stamps = {name: _stamp(path) for name, path in self.paths.items()}
        self.matched_at_start = {name: _has_digest(path, digests[name]) for name, path in self.paths.items()}

    def changed(self, outputs: set[str]) -> list[str]:
        """Return the names of the files that may have had other content at any time, except the paths in `outputs`."""
        names = []
        for name, path in self.paths.items():
            is_unchanged = self.matched_at_start[name] and _stamp(path) == self.stamps[name]
            if not is_unchanged and path not in outputs:
                names.append(name)
        return names


def _has_digest(path: str, digest: str | None) -> bool:
    with suppress(OSError):
        return file_digest(path) == digest
    return False


def _stamp(path: str) -> list[tuple[int, ...]]:
    """Return what every write to a file or its link alters, even one that restores the content. No file gives []."""
    with suppress(OSError):
        if os.path.isfile(path):
            statuses = (os.stat(path), os.lstat(path))
            return [(status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns) for status in statuses]
    return []
