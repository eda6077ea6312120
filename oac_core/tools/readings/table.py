"""Find the header and the data among the rows of a file.

The data are found first, as the rows that have the shape of the last ones. The header is then chosen among the titles,
comments and units above them. Everything below the header belongs to the table, so a faulty row is never skipped.
"""

from itertools import dropwhile
from typing import NamedTuple

import pandas as pd

from .block import DataBlock, cell_types, find_data
from .cells import is_value
from .header import column_names, find_header, has_time_name, is_units, starts_with_numeric_header
from .names import REMARK_NAME, Names
from .split import Rows, SplitText, filled_width

MAX_METADATA_ROWS = 2  # one or two rows of numbers above the header may be metadata, such as the coordinates of a site


class Table(NamedTuple):
    """The table that a file holds, still as text."""

    cells: pd.DataFrame  # indexed by line number
    names: Names
    skipped_lines: list[int]


def find_table(text: SplitText, header: bool | None, missing: frozenset[str]) -> Table:
    """Return the table that the rows of a file hold. `header` says whether it has one, or is None to detect that."""
    rows = {n: row for n, row in text.rows.items() if any(row)}
    block = find_data(rows, missing)
    if block is None:
        raise ValueError("there are no readings at the end of the file; if text follows them, pass it in skip_lines=")

    header_line = None
    if header is not False:
        header_line = find_header(rows, text, block)
    if header_line not in rows:
        # A header of numbers looks like the first row of data.
        below_titles = dropwhile(lambda n: _is_title(rows[n], block, missing), rows)
        body = {n: rows[n] for n in below_titles} or rows
        if header or (header is None and header_line is None and starts_with_numeric_header(body)):
            header_line = min(body)
    if header_line:
        header_row = text.comments.get(header_line) or rows[header_line]
        body = _rows_below_header(rows, header_line, header_row, block, missing)
        if not body:
            raise ValueError(f"there are no readings below line {header_line}")
        names = column_names(header_row, header_line, min(body), text, block)
    else:
        names = {str(i): None for i in range(block.widths.start)}
    cells = _to_frame(body, names, text.separator)

    inner = range(min(body), max(body))
    # A blank row among the data is reported if it may stand for an instant: it has separators, or needs none.
    blank = [n for n, row in text.rows.items() if n in inner and not any(row) and (row or len(names) == 1)]
    skipped = {*rows, *text.comments, *blank} - {*body, header_line}
    return Table(cells, names, sorted(skipped))


def _is_title(row: list[str], block: DataBlock, missing: frozenset[str]) -> bool:
    """Return whether a row above a table without a header is too unlike the data to be a faulty row of it."""
    starts_with_text = not is_value(row[0]) and row[0].lower() not in missing
    filled = sum(map(bool, row))
    is_as_wide = len(row) in block.widths and filled >= min(block.widths.start, 3)
    is_mostly_values = 2 * sum(map(is_value, row)) > filled
    return starts_with_text and not is_as_wide and not is_mostly_values


def _rows_below_header(
    rows: Rows, header_line: int, header_row: list[str], block: DataBlock, missing: frozenset[str]
) -> Rows:
    """Return the rows below the header, without the units and without the lines that a restarted logger repeats."""
    above = {n: row for n, row in rows.items() if n < header_line}
    numeric = [n for n, row in above.items() if filled_width(row) > 1 and all(map(is_value, filter(None, row)))]
    if len(numeric) > MAX_METADATA_ROWS:
        raise ValueError(
            f"lines {numeric[0]} and {header_line} start two tables; "
            f"pass skip_lines=range(1, {header_line}) to read the second"
        )
    has_times = bool(block.time_columns) or has_time_name(header_row, block)

    def continues_header(line: int) -> bool:
        lacks_time = has_times and line < block.start and not any(map(is_value, rows[line]))
        has_missing_value = any(cell.lower() in missing - {"", "-"} for cell in rows[line])
        return lacks_time or (is_units(rows[line]) and not has_missing_value)

    below = [n for n in rows if n > header_line]
    body = {n: rows[n] for n in dropwhile(continues_header, below)}
    preamble = [row for n, row in rows.items() if n not in body]
    if is_value(rows[block.start][0]):
        # A repeated line of the preamble may differ in its settings, so it is recognised by its first cell.
        keywords = {row[0] for row in preamble if cell_types(row, missing)[0] == "text"}
        body = {n: row for n, row in body.items() if row[0] not in keywords}
    repeats = {tuple(row) for row in preamble if "text" in cell_types(row, missing)}
    return {n: row for n, row in body.items() if tuple(row) not in repeats}


def _to_frame(body: Rows, names: Names, separator: str) -> pd.DataFrame:
    """Check the width of every row, and return the cells. A row may leave off a last column of remarks."""
    width = len(names)
    min_width = width
    if width > 1:
        last_name = list(names.values())[-1]
        if REMARK_NAME.fullmatch(last_name or ""):
            min_width = width - 1
    for line, row in body.items():
        if len(row) < min_width or any(row[width:]):
            raise ValueError(
                f"line {line} has {len(row)} cell(s) separated by {separator!r}, but the table has {width} columns; "
                f"write NA for a missing value, or pass skip_lines=[{line}] or separator="
            )
    cells = [[*row, ""][:width] for row in body.values()]
    return pd.DataFrame(cells, index=list(body), columns=list(names), dtype=object)
