"""Gather a sweep folder's tables into `results.csv`."""

import csv
import io
import itertools
import re
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

from .files import write_atomically
from .folder import Outcome, load_outcome, notebook_path, read_manifest
from .record import TEXT_MARK, encode

STATUS_COLUMNS = ["oac_error", "oac_notebook"]
FORMULA = re.compile(r"[\t\r\n']|\s*[=+\-@＝＋－＠]")
NUMBER = re.compile(r"\s*(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*")


def gather(folder: Path) -> dict[str, Outcome]:
    """Write the table of the grid in `sweep.json`, from the folder alone, and return each point's outcome."""
    manifest = read_manifest(folder)
    grid = manifest["grid"]
    outcomes = {point["name"]: load_outcome(folder, point["name"]) for point in manifest["points"]}
    rows = []
    for (name, outcome), values in zip(outcomes.items(), itertools.product(*grid.values()), strict=True):
        path = notebook_path(folder, name)
        status = [outcome.error or None, path.relative_to(folder).as_posix() if path.exists() else None]
        own = dict(zip([*grid, *STATUS_COLUMNS], [*values, *map(encode, status)], strict=True))
        tables = [] if outcome.error else outcome.tables
        recorded = [dict(zip(t, row, strict=True)) for t in tables for row in zip(*t.values(), strict=True)]
        rows += [(own, row) for row in recorded or [{}]]

    names = list(dict.fromkeys(name for _, row in rows for name in row))
    clashes = {name for own, row in rows for name in row if name in own and not _same(own[name], row[name])}
    # A parameter with one value, such as snr_db=[0,10], is not swept, and leaves its name to the table.
    leading = [name for name in grid if len(grid[name]) > 1 or name not in clashes]
    headings: dict[str, str] = {}
    for name in (name for name in names if name in clashes or name not in leading):
        heading = name
        if name in leading or name in STATUS_COLUMNS:
            while heading in (*grid, *STATUS_COLUMNS, *names, *headings.values()):
                heading = f"table_{heading}"
        headings[name] = heading

    text = io.StringIO()
    writer = csv.writer(text)
    header = [*leading, *headings.values(), *STATUS_COLUMNS]
    writer.writerow(f"'{name}" if FORMULA.match(name) else name for name in header)
    for own, row in rows:
        entries = [own[name] for name in leading] + [row.get(name, "") for name in headings]
        writer.writerow(map(_for_spreadsheet, entries + [own[name] for name in STATUS_COLUMNS]))
    write_atomically(folder / "results.csv", text.getvalue())
    return outcomes


def _same(first: str, second: str) -> bool:
    with suppress(ArithmeticError):
        return first == second or Decimal(first) == Decimal(second)
    return False


def _for_spreadsheet(entry: str) -> str:
    """Keep the mark, a spreadsheet's own sign for text, only on text that would be read as something else."""
    text = entry.removeprefix(TEXT_MARK)
    return entry if FORMULA.match(text) or NUMBER.fullmatch(text) else text
