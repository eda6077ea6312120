"""Go on with a sweep that another version of this package began."""

import builtins
import re
import sys
from pathlib import Path
from typing import Any

import oac_core

from .folder import Point, load_outcome, plan_points, read_manifest
from .notebooks import Notebook, parameters_cell
from .parameters import names_used


def take_over_earlier_points(folder: Path, notebook: Notebook, grid: dict[str, list[Any]]) -> list[Point]:
    """The grid's points. One that another version finished stands in, if the version cannot matter to it."""
    points = plan_points(notebook, grid)
    if not (folder / "sweep.json").exists():
        return points
    manifest = read_manifest(folder)
    versions = {str(entry.get("package_version", "")) for entry in [manifest, *manifest["points"]]}
    can_reuse = not _depends_on_version(notebook, points[0])
    for version in sorted(versions - {"", oac_core.__version__}):
        earlier = dict(enumerate(plan_points(notebook, grid, version)))
        finished = {i: point for i, point in earlier.items() if _is_worth_keeping(folder, point, points[i])}
        if finished and can_reuse:
            points = [finished.get(i, point) for i, point in enumerate(points)]
            print(f"oac: {len(finished)} point(s) are kept from oac_core {version}", file=sys.stderr)
        elif finished:
            print(
                f"oac: {len(finished)} point(s) from oac_core {version} run again, since this version may give other "
                f"numbers; the old ones stay in {folder / 'points'}",
                file=sys.stderr,
            )
    return points


def _is_worth_keeping(folder: Path, earlier: Point, current: Point) -> bool:
    """A pass without a table may have lost it, and a failure may be one that is now mended or tried again."""
    outcome = load_outcome(folder, earlier.name)
    is_own_fault = hasattr(builtins, outcome.error.partition(":")[0]) and "duplicate" not in outcome.error
    is_final = not outcome.retry and (is_own_fault if outcome.error else bool(outcome.tables))
    return is_final and load_outcome(folder, current.name).retry


def _depends_on_version(notebook: Notebook, point: Point) -> bool:
    """Whether it may use more of this package than `record`, or has parameters that must follow the given ones."""
    code = "\n".join(cell["source"] for cell in notebook.content["cells"] if cell["cell_type"] == "code")
    own_modules = [
        name
        for name in re.findall(r"(?:import|from) +(\w+)", code)
        if Path(name).is_dir() or Path(f"{name}.py").exists()
    ]
    package = "|".join(["oac_core", *re.findall(r"oac_core as (\w+)", code)])
    harmless = rf"(?m)import oac_core( as \w+)?(?![.\w])|from oac_core[.\w]* import record$|\b({package})\.record\b"
    cell = parameters_cell(notebook.content)
    is_derived = cell and names_used(cell["source"]) & point.values.keys()
    return bool(own_modules or is_derived or re.search(rf"\b({package})\b|%run", re.sub(harmless, "", code)))
