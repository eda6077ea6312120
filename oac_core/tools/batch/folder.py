"""The sweep folder: what names a point, and how its outcome is kept. See docs/batch.md for the format."""

import hashlib
import itertools
import json
import re
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import oac_core

from .files import digest, named_file, strict_json, write_atomically
from .notebooks import Notebook
from .record import encode

FORMAT_VERSION = 1


@dataclass
class Point:
    """One run: the values to inject, every parameter's known value, and the digests of the files named."""

    name: str
    values: dict[str, Any]
    parameters: dict[str, Any]
    files: dict[str, str]
    version: str = ""  # of the package that runs it


@dataclass
class Outcome:
    """What a run gave. `retry` marks a failure that may pass; `notebook` is the executed one, if any."""

    error: str = ""
    retry: bool = False
    tables: list[dict[str, list[str]]] = field(default_factory=list)
    notebook: str = ""


def plan_points(notebook: Notebook, grid: dict[str, list[Any]], version: str = "") -> list[Point]:
    """The grid's points, each named by a hash of all that decides its result. `version` is by default this one."""
    version = version or oac_core.__version__
    cells = [(c["cell_type"], c["source"], c["metadata"].get("tags", [])) for c in notebook.content["cells"]]
    source, digest_once, points = json.dumps(cells), cache(digest), []
    batch_mode = {"interactive": False} if "interactive" in notebook.examples else {}
    for combination in itertools.product(*grid.values()):
        values = dict(zip(grid, combination, strict=True))
        changed = sorted(f"{k}={v}" for k, v in values.items() if repr(v) != repr(notebook.defaults.get(k)))
        values |= batch_mode
        parameters = notebook.defaults | values
        files = {text: sha for text in _texts(parameters) if (sha := digest_once(named_file(text)))}
        identity = json.dumps([version, source, sorted(parameters.items()), files], default=_plain)
        label = re.sub(r"[^A-Za-z0-9=.-]+", "_", " ".join(changed))[:60] or "defaults"
        name = f"{label}-{hashlib.sha256(identity.encode()).hexdigest()[:16]}"
        points.append(Point(name, values, parameters, files, version))
    return points


def _texts(value: Any) -> list[str]:
    """Every string in a value, however deep."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [text for item in value for text in _texts(item)]
    return [value] if isinstance(value, str) else []


def _plain(value: Any) -> str:
    return repr(sorted(map(repr, value)) if isinstance(value, set) else value)


def read_manifest(folder: Path) -> dict[str, Any]:
    """The checked content of `sweep.json`."""
    path = folder / "sweep.json"
    try:
        manifest = json.loads(path.read_bytes())
        later = manifest["format_version"] > FORMAT_VERSION
        whole = later or {"notebook", "grid", "points"} <= manifest.keys()
    except (ValueError, KeyError, TypeError):
        whole = False
    if not whole:
        raise ValueError(f"{path} is damaged; delete it and results.csv, and finished points will be reused")
    if later:
        raise ValueError(
            f"{folder} has format {manifest['format_version']} and this release reads {FORMAT_VERSION}; "
            "upgrade oac_core, or choose another --out"
        )
    return manifest


def write_manifest(folder: Path, notebook: Notebook, grid: dict[str, list[Any]], points: list[Point]) -> None:
    """Claim `folder` for this grid, unless that would overwrite something else's results."""
    results = folder / "results.csv"
    if (folder / "sweep.json").exists():
        if (other := read_manifest(folder)["notebook"]) != notebook.path.name:
            raise ValueError(f"{folder} holds a sweep of {other}; choose another --out")
    elif results.exists():
        raise ValueError(f"{results} belongs to no sweep; move it, or choose another --out")
    manifest = {
        "format_version": FORMAT_VERSION,
        "package_version": oac_core.__version__,
        "notebook": notebook.path.name,
        # A list of one stands for its item, so that snr_db=0,10 agrees with a table's snr_db column.
        "grid": {
            name: [encode(v[0] if isinstance(v, list) and len(v) == 1 else v) for v in values]
            for name, values in grid.items()
        },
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
    results.unlink(missing_ok=True)  # a kill must not leave the last grid's table beside this manifest
    write_atomically(folder / "sweep.json", json.dumps(strict_json(manifest), indent=1) + "\n")


def notebook_path(folder: Path, name: str) -> Path:
    """Where a point's executed notebook is kept."""
    return folder / "points" / f"{name}.ipynb"


def save_outcome(folder: Path, name: str, outcome: Outcome) -> None:
    """Keep a point. Its JSON file is written last, and so marks it as finished."""
    if outcome.notebook:
        write_atomically(notebook_path(folder, name), outcome.notebook)
    summary = {
        "error": outcome.error,
        "retry": outcome.retry or not outcome.notebook,
        "tables": outcome.tables,
    }
    write_atomically(folder / "points" / f"{name}.json", json.dumps(summary) + "\n")


def load_outcome(folder: Path, name: str) -> Outcome:
    """A kept point without its notebook. A missing or damaged one is marked to be run."""
    try:
        summary = json.loads((folder / "points" / f"{name}.json").read_bytes())
        tables = [{key: list(map(str, column)) for key, column in t.items()} for t in summary["tables"]]
        if summary["retry"] or notebook_path(folder, name).stat().st_size:
            return Outcome(str(summary["error"]), summary["retry"], tables)
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        pass
    return Outcome("not run yet", retry=True)
