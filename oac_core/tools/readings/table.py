"""Find the header and the data among the rows of a file.

The data are found first, as the rows that have the shape of the last ones. The header is then chosen among the titles,
comments and units above them. Everything below the header belongs to the table, so a faulty row is never skipped.
"""

import io
import re
from collections import Counter
from itertools import dropwhile, groupby, pairwise
from typing import NamedTuple

import pandas as pd

from .cells import MISSING, PACKED_DATE, is_timestamp, is_value
from .columns import REMARK_NAME, TIME_NAME, TIME_WORD, Names, is_time_name
from .text import Rows, SplitText, filled_width

ROWS_SAMPLED = 200
UNIT = re.compile(
    r"""[(\[].*[)\]] | [°º%].{0,3} | deg\ ?\w* | [-=_]+     # [K], °C, Deg C, a horizontal rule
    | [cfkvsm] | [µumckhn](m|v|a|w|s|g) | [hk]?pa | mbar | pp[mb] | lux | dbm? | hz | ft | in | nmi | kts?
    | [µumkn]?(m|g|w|j|l|mol)\ ?/\ ?\w{1,3}\W?\w?           # m/s, W/m^2
    | (volt|amp|watt|meter|metre|knot|degree|unit|count)s? | celsius | kelvin | percent | days | hours | sec | utc
    | ts | rn | avg | smp | tot | min | max | std           # how a logger computed the column
    """,
    re.IGNORECASE | re.VERBOSE,
)
UNIT_OR_NAME = re.compile(r"(?i)[a-z]|in|min|max|avg|std|tot|counts?|days|hours|lux")  # nodes have these names too


class DataBlock(NamedTuple):
    """The position and the shape of the rows of data."""

    start: int  # the first line
    widths: range  # the numbers of cells that a row may have, since trailing separators add cells but no columns
    time_columns: frozenset[int]


def find_table(text: SplitText, header: bool | None, missing: frozenset[str]) -> tuple[pd.DataFrame, Names, list[int]]:
    """Return the data as text indexed by line number, the name of each column in the file, and the lines skipped."""
    rows = {n: row for n, row in text.rows.items() if any(row)}
    block = _find_data(rows, missing)
    if block is None:
        raise ValueError("there are no readings at the end of the file; if text follows them, pass it in skip_lines=")

    header_line = None if header is False else _find_header(rows, text, block)
    if header_line not in rows:
        # A header of numbers looks like the first row of data.
        body = dict(dropwhile(lambda item: _is_title(item[1], block, missing), rows.items())) or rows
        if header or (header is None and header_line is None and _starts_with_numeric_header(body)):
            header_line = min(body)
    if header_line:
        header_row = text.comments.get(header_line) or rows[header_line]
        body = _rows_below_header(rows, header_line, header_row, block, missing)
        if not body:
            raise ValueError(f"there are no readings below line {header_line}")
        names = _column_names(header_row, header_line, min(body), text, block)
    else:
        names = {str(i): None for i in range(block.widths.start)}
    table = _to_frame(body, names, text.separator)

    inner = range(min(body), max(body))
    blank = [n for n, row in text.rows.items() if n in inner and not any(row) and (row or len(names) == 1)]
    skipped = {*rows, *text.comments, *blank} - {*body, header_line}
    return table, names, sorted(skipped)


# The data


def _find_data(rows: Rows, missing: frozenset[str]) -> DataBlock | None:
    """Return the block that starts at the first row with the width and the cell types of the file's last rows."""
    last = {n: _cell_types(rows[n], missing) for n in list(rows)[-ROWS_SAMPLED:]}
    runs = [list(run) for is_text, run in groupby(last, key=lambda n: _is_only_text(last[n])) if not is_text]
    if not runs:
        return None
    sample = max(reversed(runs), key=lambda run: sum(_data_score(last[n]) for n in run))
    usual_width = Counter(len(last[n]) for n in sample).most_common(1)[0][0]
    typical_rows = [last[n] for n in sample if len(last[n]) == usual_width]
    columns = [Counter(types) for types in zip(*typical_rows, strict=True)]
    times = frozenset(i for i, types in enumerate(columns) if types["time"] > types["number"] + types["text"])
    texts = {i for i, types in enumerate(columns) if types["text"] > types["number"] + types["time"]}

    def is_data(row: list[str], next_row: list[str]) -> bool:
        types = _cell_types(row, missing)
        misplaced = ((t == "text" and i not in texts) or (t == "number" and i in times) for i, t in enumerate(types))
        # A title may be a lone number, such as a year, in which case text follows it.
        is_title = sum(map(bool, row)) == 1 < usual_width and _is_only_text(_cell_types(next_row, missing))
        return len(row) == usual_width and not (_is_only_text(types) or any(misplaced) or is_title)

    neighbours = pairwise([*rows.values(), []])
    start = next((n for n, pair in zip(rows, neighbours, strict=True) if is_data(*pair)), sample[0])
    first = min(start, sample[0])
    width = max(filled_width(row) for n, row in rows.items() if n >= first and len(row) == usual_width)
    return DataBlock(start, range(width, usual_width + 1), times)


def _cell_types(row: list[str], missing: frozenset[str]) -> list[str]:
    def cell_type(cell: str) -> str:
        if cell.lower() in missing:
            return "missing"
        if is_timestamp(cell) or PACKED_DATE.fullmatch(cell):
            return "time"
        return "number" if is_value(cell) else "text"

    return list(map(cell_type, row))


def _is_only_text(types: list[str]) -> bool:
    return set(types) - {"missing"} == {"text"}


def _data_score(types: list[str]) -> float:
    """Count the values in a row. They weigh less after a label, because settings such as "Samples 3 3" look so."""
    values = types.count("number") + types.count("time")
    return values * (0.2 if types[0] == "text" else 1)


def _is_title(row: list[str], block: DataBlock, missing: frozenset[str]) -> bool:
    """Return whether a row above a table without a header is too unlike the data to be a faulty row of it."""
    starts_with_text = not is_value(row[0]) and row[0].lower() not in missing
    filled = sum(map(bool, row))
    is_as_wide = len(row) in block.widths and filled >= min(block.widths.start, 3)
    return starts_with_text and not is_as_wide and 2 * sum(map(is_value, row)) <= filled


def _rows_below_header(
    rows: Rows, header_line: int, header_row: list[str], block: DataBlock, missing: frozenset[str]
) -> Rows:
    """Return the rows below the header, without the units and without the lines that a restarted logger repeats."""
    above = {n: row for n, row in rows.items() if n < header_line}
    numeric = [n for n, row in above.items() if filled_width(row) > 1 and all(map(is_value, filter(None, row)))]
    if len(numeric) > 2:  # one or two such rows may be metadata, such as the coordinates of a site
        raise ValueError(
            f"lines {numeric[0]} and {header_line} start two tables; "
            f"pass skip_lines=range(1, {header_line}) to read the second"
        )
    has_times = bool(block.time_columns) or _has_time_name(header_row, block)

    def continues_header(line: int) -> bool:
        lacks_time = has_times and line < block.start and not any(map(is_value, rows[line]))
        has_missing_value = any(cell.lower() in missing - {"", "-"} for cell in rows[line])
        return lacks_time or (_is_units(rows[line]) and not has_missing_value)

    body = {n: rows[n] for n in dropwhile(continues_header, (n for n in rows if n > header_line))}
    preamble = [row for n, row in rows.items() if n not in body]
    if is_value(rows[block.start][0]):
        # A repeated line of the preamble may differ in its settings, so it is recognised by its first cell.
        keywords = {row[0] for row in preamble if _cell_types(row, missing)[0] == "text"}
        body = {n: row for n, row in body.items() if row[0] not in keywords}
    repeats = {tuple(row) for row in preamble if "text" in _cell_types(row, missing)}
    return {n: row for n, row in body.items() if tuple(row) not in repeats}


def _to_frame(body: Rows, names: Names, separator: str) -> pd.DataFrame:
    """Check the width of every row, and return the cells. A row may leave off a last column of remarks."""
    width = len(names)
    is_last_optional = width > 1 and REMARK_NAME.fullmatch(list(names.values())[-1] or "")
    min_width = width - 1 if is_last_optional else width
    for line, row in body.items():
        if len(row) < min_width or any(row[width:]):
            raise ValueError(
                f"line {line} has {len(row)} cell(s) separated by {separator!r}, but the table has {width} columns; "
                f"write NA for a missing value, or pass skip_lines=[{line}] or separator="
            )
    cells = [[*row, ""][:width] for row in body.values()]
    return pd.DataFrame(cells, index=list(body), columns=list(names), dtype=object)


# The header


def _find_header(rows: Rows, text: SplitText, block: DataBlock) -> int | None:
    """Return the line of the header, which may be a comment, or None if nothing above the data can be one."""
    above = {n: row for n, row in rows.items() if n < block.start}
    comments = {n: row for n, row in text.comments.items() if n < block.start and any(row)}
    preamble = dict(sorted((above | comments).items()))
    textual = {n: row for n, row in above.items() if _may_be_header(row, block)}
    candidates = _lowest_fitting_lines(textual, block)
    candidates += _fitting_comments(preamble, comments, block, min(candidates, default=0), text.separator)
    if not candidates:
        # Text of the wrong width is taken for the header, and so raises an error, unless it is prose set apart.
        last = max(textual, default=None)
        return last if last and (not _is_prose(textual[last]) or last + 1 == block.start) else None

    def describes_row_above(line: int) -> bool:
        """Return whether a candidate gives the units, or the like, for a candidate above it."""
        row = preamble[line]
        higher = [n for n in candidates if n < line and not _is_prose(preamble[n])]
        repeats_cells = line in comments and len(set(row)) < len(row)
        repeats_time = _has_time_name(row, block) and any(_has_time_name(preamble[n], block) for n in higher)
        # "V,A" and "min,max" may be names, so they count as units only directly below other names.
        labels_times = block.time_columns and _has_time_name(row, block)
        follows_names = line - 1 in higher and _fraction_of_units(row) > 0.5 and not labels_times
        return bool(higher) and (_is_surely_units(row) or repeats_cells or repeats_time or follows_names)

    rank = {
        n: (not describes_row_above(n), _has_time_name(preamble[n], block), not _is_prose(preamble[n]), n in textual)
        for n in sorted(candidates)
    }
    *tied, best = [n for n in rank if rank[n] == max(rank.values())]
    if tied and best in textual:
        raise ValueError(
            f"lines {', '.join(map(str, tied))} and {best} may each be the header; pass all but one in skip_lines="
        )
    return best


def _may_be_header(row: list[str], block: DataBlock) -> bool:
    filled = [cell for cell in row if cell.lower() not in MISSING]
    if not filled or filled_width(row) == 1 < block.widths.start:
        return False
    # After the name of a time, the other names may be numbers, as in "time,101,205" or "Yr Mo Dy 10cm 20cm".
    may_be_numbered = is_time_name(row[0]) and len(filled) in block.widths and not any(map(is_timestamp, filled))
    return may_be_numbered or not any(map(is_value, filled))


def _lowest_fitting_lines(rows: Rows, block: DataBlock) -> list[int]:
    """Return the lowest run of adjacent lines that are as wide as the data. Units alone do not end the search."""
    fitting = [
        n for n, row in rows.items() if filled_width(row) in block.widths or _required_width(row) in block.widths
    ]
    # R writes no name above its row names, and a spreadsheet pads every row to the same width.
    nearly_fitting = [n for n, row in rows.items() if len(row) in (block.widths.start - 1, block.widths[-1])]
    run: list[int] = []
    for line in reversed((fitting or nearly_fitting)[-ROWS_SAMPLED:]):
        if run and line < run[-1] - 1 and not all(_is_surely_units(rows[n]) for n in run):
            break
        run.append(line)
    return run


def _fitting_comments(preamble: Rows, comments: Rows, block: DataBlock, top: int, separator: str) -> list[int]:
    """Return the comments as wide as the data that only units follow, or that name the time below the line `top`."""
    found = []
    only_units_follow = True
    for below, line in pairwise([block.start, *reversed(list(preamble)[-ROWS_SAMPLED:])]):
        row = preamble[line]
        if separator == " " and below > line + 1:  # between spaces, any distant sentence may happen to fit
            only_units_follow = False
        fits = line in comments and len(row) in block.widths and _may_be_header(row, block)
        if fits and (only_units_follow or (line > top and _has_time_name(row, block))):
            found.append(line)
        only_units_follow &= _is_units(row) if line in comments else _is_surely_units(row)
    return found


def _starts_with_numeric_header(rows: Rows) -> bool:
    """Tell a header of numbers, such as pandas' 0, 1, 2, from a row of readings, or raise if it may be either."""
    (line, first), *rest = list(rows.items())[:ROWS_SAMPLED]
    if TIME_NAME.fullmatch(first[0]):
        return True
    numbers = {i: cell for i, cell in enumerate(first) if re.fullmatch(r"[-+]?[\d.,]+", cell)}
    labels = [int(cell) for cell in numbers.values() if cell.isdecimal()]
    below = [row[i] for _, row in rest for i in numbers if i < len(row) and is_value(row[i])]
    if not below or len(set(labels)) < len(numbers):
        return False  # names would be distinct integers
    integers = [int(cell) for cell in below if re.fullmatch(r"[-+]?\d+", cell)]
    is_consecutive = len(labels) > 1 and labels == list(range(labels[0], labels[0] + len(labels)))
    if is_consecutive and labels[0] == 0 and not integers:
        return True
    mostly_integers = 2 * len(integers) >= len(below)
    if is_consecutive or not mostly_integers or not any(min(integers) / 2 <= x <= 2 * max(integers) for x in labels):
        raise ValueError(f"line {line}: {first[:5]} may be names or readings; pass header=True or False")
    return False


def _column_names(names: list[str], line: int, first_data_line: int, text: SplitText, block: DataBlock) -> Names:
    """Check the header against the width of the data, and label the columns. As in pandas, a second `a` is `a.1`."""
    width = block.widths.start
    aligned = re.split(r"\s{2,}", text.lines[line - 1].strip())
    if text.separator == " " and len(names) > len(aligned) == width:
        names = aligned  # names that are aligned in columns may contain single spaces
    # R writes no name above its row names. Between commas, the extra cell may instead be half of a decimal number.
    if len(names) == width - 1 and (text.separator != "," or re.match('"|[01],', text.lines[first_data_line - 1])):
        names = ["", *names]
    if len(names) < width or _required_width(names) > block.widths[-1]:
        raise ValueError(
            f"line {line} has {filled_width(names)} names, but rows have {block.widths[-1]} cells; quote each name or "
            f"number that contains {text.separator!r}, or pass skip_lines=[{line}] if the line is a title"
        )

    names = names[: max(width, filled_width(names))]
    single_spaced = [" ".join(name.split()) for name in names]
    header_as_csv = pd.DataFrame(columns=single_spaced).to_csv(index=False)
    labels = pd.read_csv(io.StringIO(header_as_csv)).columns  # pandas labels the blank and the repeated names
    return dict(zip(labels, names, strict=True))


def _required_width(names: list[str]) -> int:
    """Return the number of columns that every row must have, which excludes a last one such as Comment."""
    count = filled_width(names)
    return count - 1 if count > 1 and REMARK_NAME.fullmatch(names[count - 1]) else count


def _has_time_name(row: list[str], block: DataBlock) -> bool:
    """Return whether a row has a word for time above the data's times, or in its first cell if there are none."""
    cells = [row[i] for i in block.time_columns or [0] if i < len(row)]
    return any(is_time_name(cell) or (" " not in cell and re.search(TIME_WORD, cell, re.I)) for cell in cells)


def _is_units(row: list[str]) -> bool:
    """Return whether a row gives units, provided that it stands below the header."""
    fraction = _fraction_of_units(row)
    return fraction == 1 or (fraction >= 0.5 and not any(map(is_value, row)))


def _is_surely_units(row: list[str]) -> bool:
    """Return whether a row gives units wherever it stands: a unit repeats, or is one that no node is named after."""
    units = [cell for cell in row if UNIT.fullmatch(cell)]
    return _is_units(row) and (len(set(units)) < len(units) or not all(map(UNIT_OR_NAME.fullmatch, units)))


def _fraction_of_units(row: list[str]) -> float:
    """Return the fraction of the cells that are units. The unit of a time resembles its name, so it is left out."""
    cells = [cell for cell in row if cell and not is_time_name(cell)]
    units = sum(bool(UNIT.fullmatch(cell)) for cell in cells)
    if units and units + cells.count("A") + cells.count("W") == len(cells):  # among other words, A is a name
        return 1
    return units / max(len(cells), 1)


def _is_prose(row: list[str]) -> bool:
    """Return whether a row is a sentence or a legend. A name seldom has four words."""
    return any(len(cell.split()) >= 4 for cell in row) or bool(re.search(r" = |: |\w{5}\.$", " ".join(row)))
