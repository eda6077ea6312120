"""The sweep folder, whose format is described in docs/batch.md.

A point of the grid is named by a hash of everything that decides its result, so the folder works as a cache: a sweep
runs only the points whose names it does not find there. `sweep.json`, the manifest, lists the latest grid's points,
and `results.csv` joins their tables.
"""

from __future__ import annotations

import builtins
import hashlib
import itertools
import json
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import oac_core

from ..files import write_atomically
from .kernel import encode
from .notebooks import Notebook, names_used, parameters_cell, tags
from .watch import expand_path, file_digest

FORMAT_VERSION = 1
MAX_LABEL_LENGTH = 60  # A point's name is also a file's name, whose length the system limits.


@dataclass
class Point:
    """One point of the grid, which is one run of the notebook."""

    name: str
    values: dict[str, Any]  # the values to inject into the notebook
    parameters: dict[str, Any]  # those values, together with the other parameters' defaults
    files: dict[str, str]  # the SHA-256 of each file that a parameter names
    version: str = ""  # the version of the package that runs it

    def expected_digests(self) -> dict[str, str | None]:
        """Return `files`, and None for each other string among the parameters, which named no file."""
        return {text: self.files.get(text) for text in _strings_in(self.parameters)}


@dataclass
class Outcome:
    """The result of running one point."""

    error: str = ""
    retry: bool = False  # whether the next sweep should run the point again
    tables: list[dict[str, list[str]]] = field(default_factory=list)
    notebook: str = ""  # the JSON of the executed notebook, if there is one
    warning: str = ""  # why the result may not be the one that the point's name stands for


# Naming the points


def plan_points(notebook: Notebook, grid: dict[str, list[Any]], version: str = "") -> list[Point]:
    """Return the grid's points, as the given `version` of the package names them. The default is this version.

    Stored folders are found by these names, so what goes into the hash must not change.
    """
    version = version or oac_core.__version__
    source = json.dumps([(cell["cell_type"], cell["source"], tags(cell)) for cell in notebook.content["cells"]])
    batch_mode = {}
    if "interactive" in notebook.examples:
        batch_mode["interactive"] = False
    cached_digest = cache(file_digest)
    points = []
    for combination in itertools.product(*grid.values()):
        values = dict(zip(grid, combination, strict=True))
        parameters = notebook.defaults | values | batch_mode
        files = _named_files(parameters, cached_digest)
        identity = json.dumps([version, source, sorted(parameters.items()), files], default=_stable_repr)
        digest = hashlib.sha256(identity.encode()).hexdigest()
        name = f"{_label(values, notebook.defaults)}-{digest[:16]}"
        points.append(Point(name, values | batch_mode, parameters, files, version))
    return points


def _label(values: dict[str, Any], defaults: dict[str, Any]) -> str:
    """Return the readable part of a point's name, which lists the values that differ from the defaults."""
    changed = [f"{name}={value}" for name, value in values.items() if repr(value) != repr(defaults.get(name))]
    label = re.sub(r"[^A-Za-z0-9=.-]+", "_", " ".join(sorted(changed)))
    return label[:MAX_LABEL_LENGTH] or "defaults"


def _named_files(parameters: dict[str, Any], digest_of: Callable[[str], str | None]) -> dict[str, str]:
    """Return the digest of each file that a string among the parameters names."""
    files = {}
    for text in _strings_in(parameters):
        digest = digest_of(expand_path(text))
        if digest:
            files[text] = digest
    return files


def _strings_in(value: Any) -> list[str]:
    """Return every string in `value`, which may be nested lists and dicts."""
    match value:
        case dict():
            return _strings_in(list(value.values()))
        case list() | tuple():
            return [text for item in value for text in _strings_in(item)]
        case str():
            return [value]
    return []


def _stable_repr(value: Any) -> str:
    """Return a repr that is the same in every process, which that of a set is not."""
    if isinstance(value, set):
        return repr(sorted(map(repr, value)))
    return repr(value)


# Starting or resuming a sweep


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other sweeps out of `folder`, with a lock that the system releases however this process ends."""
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
        except OSError:  # some network file systems have no locks
            print(f"oac: {folder} cannot be locked; run one sweep in it at a time", file=sys.stderr)
        yield


def start_sweep(folder: Path, notebook: Notebook, grid: dict[str, list[Any]]) -> list[Point]:
    """Make `grid` the folder's latest grid and return its points, unless the folder holds something else's results."""
    points = plan_points(notebook, grid)
    results = folder / "results.csv"
    if (folder / "sweep.json").exists():
        manifest = read_manifest(folder)
        if manifest["notebook"] != notebook.path.name:
            raise ValueError(f"{folder} holds a sweep of {manifest['notebook']}; choose another --out")
        versions = {entry.get("package_version", "") for entry in [manifest, *manifest["points"]]}
        for version in sorted(versions - {"", oac_core.__version__}):
            earlier = plan_points(notebook, grid, version)
            points = _reuse_earlier_points(folder, notebook, points, earlier)
    elif results.exists():
        raise ValueError(f"{results} belongs to no sweep; move it, or choose another --out")
    write_manifest(folder, notebook, grid, points)
    return points


def _reuse_earlier_points(folder: Path, notebook: Notebook, points: list[Point], earlier: list[Point]) -> list[Point]:
    """Replace unfinished `points` by those that an `earlier` version finished, if the version cannot affect them."""
    finished = {
        position: point
        for position, point in enumerate(earlier)
        if _is_conclusive(load_outcome(folder, point.name)) and load_outcome(folder, points[position].name).retry
    }
    if not finished:
        return points
    version = earlier[0].version
    if _depends_on_version(notebook, points[0]):
        print(
            f"oac: {len(finished)} point(s) from oac_core {version} run again, since this version may give other "
            f"numbers; the old ones stay in {folder / 'points'}",
            file=sys.stderr,
        )
        return points
    print(f"oac: {len(finished)} point(s) are kept from oac_core {version}", file=sys.stderr)
    return [finished.get(position, point) for position, point in enumerate(points)]


def _is_conclusive(outcome: Outcome) -> bool:
    """Return whether an earlier version's outcome can be trusted.

    Release 1.0.0 could lose a table, did not retry the errors of other libraries, and refused a table whose index had
    a duplicate name. So a success must have a table, and a failure must be one of Python's built-in exceptions.
    """
    if outcome.retry:
        return False
    if not outcome.error:
        return bool(outcome.tables)
    exception_name = outcome.error.partition(":")[0]
    return hasattr(builtins, exception_name) and "duplicate" not in outcome.error


def _depends_on_version(notebook: Notebook, point: Point) -> bool:
    """Return whether the notebook's results may differ between versions of the package.

    They may if it uses more of the package than `record`, if it runs the user's own modules (which may use the
    package), or if it computes defaults from the given values (which release 1.0.0 ignored).
    """
    code = "\n".join(cell["source"] for cell in notebook.content["cells"] if cell["cell_type"] == "code")
    imported = re.findall(r"(?:import|from) +(\w+)", code)
    imports_own_module = any(Path(name).is_dir() or Path(f"{name}.py").exists() for name in imported)
    package = "|".join(["oac_core", *re.findall(r"oac_core as (\w+)", code)])
    use_of_record = (
        rf"(?m)import oac_core( as \w+)?(?![.\w])|from oac_core[.\w]* import record$|\b({package})\.record\b"
    )
    other_code = re.sub(use_of_record, "", code)
    uses_package = re.search(rf"\b({package})\b|%run", other_code)
    has_computed_default = names_used(parameters_cell(notebook.content)["source"]) & point.values.keys()
    return bool(imports_own_module or uses_package or has_computed_default)


# The manifest and the points' files


def read_manifest(folder: Path) -> dict[str, Any]:
    """Return the content of `sweep.json`, unless it is damaged or of a later format."""
    path = folder / "sweep.json"
    version = FORMAT_VERSION
    with suppress(ValueError, KeyError, TypeError):
        manifest = json.loads(path.read_bytes())
        version = int(manifest["format_version"])
        if version <= FORMAT_VERSION and {"notebook", "grid", "points"} <= manifest.keys():
            return manifest
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{folder} has format {version}, but this release reads format {FORMAT_VERSION}; "
            "upgrade oac_core, or choose another --out"
        )
    raise ValueError(f"{path} is damaged; delete it and results.csv, and the finished points will be reused")


def write_manifest(folder: Path, notebook: Notebook, grid: dict[str, list[Any]], points: list[Point]) -> None:
    """Write `sweep.json`."""
    manifest = {
        "format_version": FORMAT_VERSION,
        "package_version": oac_core.__version__,
        "notebook": notebook.path.name,
        "grid": {name: [_encode_grid_value(value) for value in values] for name, values in grid.items()},
        "points": [
            {
                "name": point.name,
                "parameters": point.parameters,
                "seeds": {name: value for name, value in point.parameters.items() if "seed" in name.lower()},
                "files": point.files,
                "package_version": point.version,
            }
            for point in points
        ],
    }
    write_atomically(folder / "sweep.json", json.dumps(strict_json(manifest), indent=1) + "\n")


def _encode_grid_value(value: Any) -> str:
    """Encode a list of one item as that item, so that snr_db=0,10 agrees with a table's snr_db column."""
    if isinstance(value, list) and len(value) == 1:
        return encode(value[0])
    return encode(value)


def strict_json(value: Any) -> Any:
    """Return `value` with infinity and NaN as text, since JSON has neither."""
    return json.loads(json.dumps(value, default=repr), parse_constant=str)


def notebook_path(folder: Path, name: str) -> Path:
    """Return the path of a point's executed notebook."""
    return folder / "points" / f"{name}.ipynb"


def save_outcome(folder: Path, name: str, outcome: Outcome) -> None:
    """Store a point's outcome. Its JSON file is written last, and so marks the point as finished."""
    if outcome.notebook:
        write_atomically(notebook_path(folder, name), outcome.notebook)
    summary = {"error": outcome.error, "retry": outcome.retry, "tables": outcome.tables}
    if outcome.warning:
        summary["warning"] = outcome.warning
    write_atomically(folder / "points" / f"{name}.json", json.dumps(summary) + "\n")


def load_outcome(folder: Path, name: str) -> Outcome:
    """Return a stored outcome without its notebook. A point whose files are missing or damaged is to be run again."""
    with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
        summary = json.loads((folder / "points" / f"{name}.json").read_bytes())
        if summary["retry"] or notebook_path(folder, name).stat().st_size:
            return Outcome(summary["error"], summary["retry"], summary["tables"], warning=summary.get("warning", ""))
    return Outcome("not run yet", retry=True)
