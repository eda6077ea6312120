"""Find the block of data among a file's rows, by the shape that most of its last rows share."""

from collections import Counter
from dataclasses import dataclass
from itertools import chain, groupby, islice

from .cells import PACKED_DATE, STAMP, is_value

Rows = dict[int, list[str]]  # cells by line number
ROWS_SAMPLED = 200
# "Samples 3 3" in a header holds numbers too. Such a labelled row counts for less than one that starts with a value.
LABELLED_WEIGHT = 0.2


@dataclass(frozen=True)
class Block:
    """Where the data start, how many cells a row may have, and which columns hold times."""

    start: int
    widths: range  # trailing separators add cells but no columns
    time_columns: frozenset[int]


def extent(row: list[str]) -> int:
    """The number of cells up to the last filled one."""
    return len(row) if row and row[-1] else max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def find_block(rows: Rows, gaps: frozenset[str]) -> Block:
    """The block starts at the first row that is like the last ones. A faulty row inside it is reported later."""

    def kind(cell: str) -> str:
        if cell.lower() in gaps:
            return "gap"
        if STAMP.match(cell) or PACKED_DATE.fullmatch(cell):
            return "time"
        return "number" if is_value(cell) else "text"

    last = [(row, list(map(kind, row))) for row in list(rows.values())[-ROWS_SAMPLED:]]
    runs = [list(run) for is_words, run in groupby(last, key=lambda pair: _is_words(pair[1])) if not is_words]
    if not runs:
        if len(rows) > ROWS_SAMPLED:
            line = list(rows)[-ROWS_SAMPLED]
            raise ValueError(f"no readings from line {line} on; leave such lines out with skip_lines=range(...)")
        raise ValueError(f"no readings below line {max(rows)}")
    sample = max(reversed(runs), key=lambda run: sum(_weight(kinds) for _, kinds in run))
    usual = Counter(len(row) for row, _ in sample).most_common(1)[0][0]
    columns = [Counter(column) for column in zip(*(kinds for row, kinds in sample if len(row) == usual), strict=True)]
    times = frozenset(i for i, kinds in enumerate(columns) if kinds["time"] > kinds["number"] + kinds["text"])
    texts = {i for i, kinds in enumerate(columns) if kinds["text"] > kinds["number"] + kinds["time"]}

    def is_reading(row: list[str]) -> bool:
        kinds = list(map(kind, row))
        misplaced = (k == "text" and i not in texts or k == "number" and i in times for i, k in enumerate(kinds))
        return len(row) == usual and not _is_words(kinds) and not any(misplaced)

    first_sampled = next(line for line, row in rows.items() if row is sample[0][0])
    # A title may be a lone number, such as a year. Then words follow it.
    readings = (
        line
        for (line, row), following in zip(rows.items(), chain(islice(rows.values(), 1, None), [[]]), strict=True)
        if is_reading(row) and not (sum(map(bool, row)) == 1 < usual and _is_words(list(map(kind, following))))
    )
    start = next(readings, first_sampled)
    width = max(extent(row) for line, row in rows.items() if line >= min(start, first_sampled) and len(row) == usual)
    return Block(start, range(width, usual + 1), times)


def _is_words(kinds: list[str]) -> bool:
    return "text" in kinds and "number" not in kinds and "time" not in kinds


def _weight(kinds: list[str]) -> float:
    values = kinds.count("number") + kinds.count("time")
    return values * (LABELLED_WEIGHT if kinds[0] == "text" else 1)
