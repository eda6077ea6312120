"""`results.csv`, the table that joins what the points of a sweep recorded."""

from __future__ import annotations

import csv
import io
import itertools
import re
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from ..files import write_atomically
from .folder import Outcome, load_outcome, notebook_path, read_manifest
from .kernel import TEXT_MARK, encode

STATUS_COLUMNS = ["oac_error", "oac_notebook"]
# Text that a spreadsheet would read as a formula, or as a number.
FORMULA = re.compile(r"[\t\r\n']|\s*[=+\-@＝＋－＠]")
NUMBER = re.compile(r"\s*(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*")


class _Row(NamedTuple):
    """The encoded entries of one row, by the names of their columns."""

    point: dict[str, str]  # the point's parameters and its status
    recorded: dict[str, str]  # one row of a table that the point recorded


class _Columns(NamedTuple):
    """The columns that come before the status columns."""

    parameters: list[str]  # the parameters that get a column
    headings: dict[str, str]  # the heading of each recorded column that is not merged with a parameter's


def gather(folder: Path) -> dict[str, Outcome]:
    """Write `results.csv` for the grid in the manifest, and return each point's outcome by its name."""
    manifest = read_manifest(folder)
    grid = manifest["grid"]
    outcomes = {point["name"]: load_outcome(folder, point["name"]) for point in manifest["points"]}
    rows = []
    for name, values in zip(outcomes, itertools.product(*grid.values()), strict=True):
        parameters = dict(zip(grid, values, strict=True))
        point = parameters | _status(folder, name, outcomes[name])
        rows += [_Row(point, recorded) for recorded in _recorded_rows(outcomes[name])]
    columns = _choose_columns(grid, rows)
    write_atomically(folder / "results.csv", _as_csv(columns, rows))
    return outcomes


def _status(folder: Path, name: str, outcome: Outcome) -> dict[str, str]:
    """Return a point's entries in the status columns."""
    status = dict.fromkeys(STATUS_COLUMNS, "")
    messages = [message for message in (outcome.error, outcome.warning) if message]
    if messages:
        status["oac_error"] = encode("; ".join(messages))
    path = notebook_path(folder, name)
    if path.exists():
        status["oac_notebook"] = encode(path.relative_to(folder).as_posix())
    return status


def _recorded_rows(outcome: Outcome) -> list[dict[str, str]]:
    """Return the rows of a point's tables. A point that failed or recorded nothing gets one empty row."""
    if outcome.error:
        return [{}]
    rows = []
    for table in outcome.tables:
        for entries in zip(*table.values(), strict=True):
            rows.append(dict(zip(table, entries, strict=True)))
    return rows or [{}]


def _choose_columns(grid: dict[str, list[str]], rows: list[_Row]) -> _Columns:
    """Merge a recorded column with the parameter of the same name if they agree, and otherwise keep them apart."""
    recorded = list(dict.fromkeys(name for row in rows for name in row.recorded))
    clashes = set()
    for row in rows:
        for name in row.recorded.keys() & row.point.keys():
            if not _are_equal(row.point[name], row.recorded[name]):
                clashes.add(name)
    # A parameter with one value, such as snr_db=[0,10], is not swept, so it leaves its name to the table.
    parameters = [name for name in grid if len(grid[name]) > 1 or name not in clashes]
    headings = {name: name for name in recorded if name in clashes or name not in parameters}
    for name in headings:
        if name in parameters or name in STATUS_COLUMNS:
            taken = {*grid, *STATUS_COLUMNS, *recorded, *headings.values()}
            while headings[name] in taken:
                headings[name] = f"table_{headings[name]}"
    return _Columns(parameters, headings)


def _are_equal(first: str, second: str) -> bool:
    """Return whether two encoded entries are the same text or the same number, as `2` and `2.0` are."""
    with suppress(ArithmeticError):
        return first == second or Decimal(first) == Decimal(second)
    return False


def _as_csv(columns: _Columns, rows: list[_Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    header = [*columns.parameters, *columns.headings.values(), *STATUS_COLUMNS]
    writer.writerow(map(_heading_for_spreadsheet, header))
    for row in rows:
        entries = [row.point[name] for name in columns.parameters]
        entries += [row.recorded.get(name, "") for name in columns.headings]
        entries += [row.point[name] for name in STATUS_COLUMNS]
        writer.writerow(map(_entry_for_spreadsheet, entries))
    return text.getvalue()


def _heading_for_spreadsheet(heading: str) -> str:
    """Put the text mark on a heading that a spreadsheet would read as a formula."""
    if FORMULA.match(heading):
        return TEXT_MARK + heading
    return heading


def _entry_for_spreadsheet(entry: str) -> str:
    """Remove the text mark from an encoded entry, unless a spreadsheet needs it to read the entry as text."""
    text = entry.removeprefix(TEXT_MARK)
    if FORMULA.match(text) or NUMBER.fullmatch(text):
        return entry
    return text
