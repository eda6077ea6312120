"""Find the block of data in a file, as the rows that have the shape of the last ones."""

from collections import Counter
from itertools import groupby, pairwise
from typing import NamedTuple

from .cells import PACKED_DATE, is_timestamp, is_value
from .split import Rows, filled_width

ROWS_SAMPLED = 200  # bounds the work on a long file
WEIGHT_AFTER_LABEL = 0.2  # values that follow a label may be settings, such as "Samples 3 3"


class DataBlock(NamedTuple):
    """The position and the shape of the rows of data."""

    start: int  # the first line
    widths: range  # the numbers of cells that a row may have, since trailing separators add cells but no columns
    time_columns: frozenset[int]


def find_data(rows: Rows, missing: frozenset[str]) -> DataBlock | None:
    """Return the block that starts at the first row with the width and the cell types of the file's last rows."""
    last = {n: cell_types(rows[n], missing) for n in list(rows)[-ROWS_SAMPLED:]}
    runs = [list(run) for is_text, run in groupby(last, key=lambda n: _is_only_text(last[n])) if not is_text]
    if not runs:
        return None
    sample = max(reversed(runs), key=lambda run: sum(_data_score(last[n]) for n in run))
    width_counts = Counter(len(last[n]) for n in sample)
    usual_width = max(width_counts, key=lambda width: width_counts[width])
    typical_rows = [last[n] for n in sample if len(last[n]) == usual_width]
    columns = [Counter(types) for types in zip(*typical_rows, strict=True)]
    times = frozenset(i for i, types in enumerate(columns) if types["time"] > types["number"] + types["text"])
    texts = {i for i, types in enumerate(columns) if types["text"] > types["number"] + types["time"]}

    def is_data(row: list[str], next_row: list[str]) -> bool:
        types = cell_types(row, missing)
        if len(row) != usual_width or _is_only_text(types):
            return False
        has_misplaced_text = any(kind == "text" and i not in texts for i, kind in enumerate(types))
        has_misplaced_number = any(types[i] == "number" for i in times)
        # A title may be a lone number, such as a year, in which case text follows it.
        is_lone_cell = usual_width > 1 and sum(map(bool, row)) == 1
        is_title = is_lone_cell and _is_only_text(cell_types(next_row, missing))
        return not (has_misplaced_text or has_misplaced_number or is_title)

    start = sample[0]
    neighbours = pairwise([*rows.values(), []])
    for line, (row, next_row) in zip(rows, neighbours, strict=True):
        if is_data(row, next_row):
            start = line
            break
    first = min(start, sample[0])
    width = max(filled_width(row) for n, row in rows.items() if n >= first and len(row) == usual_width)
    return DataBlock(start, range(width, usual_width + 1), times)


def cell_types(row: list[str], missing: frozenset[str]) -> list[str]:
    """Return "missing", "time", "number" or "text" for each cell of a row."""
    return [_cell_type(cell, missing) for cell in row]


def _cell_type(cell: str, missing: frozenset[str]) -> str:
    if cell.lower() in missing:
        return "missing"
    if is_timestamp(cell) or PACKED_DATE.fullmatch(cell):
        return "time"
    if is_value(cell):
        return "number"
    return "text"


def _is_only_text(types: list[str]) -> bool:
    return set(types) - {"missing"} == {"text"}


def _data_score(types: list[str]) -> float:
    """Count the values in a row, with less weight if they follow a label."""
    values = types.count("number") + types.count("time")
    if types[0] == "text":
        return WEIGHT_AFTER_LABEL * values
    return values
