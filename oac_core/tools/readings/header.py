"""Choose the header among the titles, comments and units above the data, and label the columns."""

import io
import re
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from .block import ROWS_SAMPLED, DataBlock
from .cells import MISSING, is_timestamp, is_value
from .names import REMARK_NAME, TIME_NAME, TIME_WORD, Names, is_time_name
from .split import Rows, SplitText, filled_width

MIN_WORDS_OF_PROSE = 4  # a name seldom has as many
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


class HeaderRank(NamedTuple):
    """What speaks for a line as the header. Ranks are compared field by field, so the first field counts most."""

    stands_alone: bool  # it does not give the units, or the like, for a line above it
    names_time: bool
    is_not_prose: bool
    is_not_comment: bool


def find_header(rows: Rows, text: SplitText, block: DataBlock) -> int | None:
    """Return the line of the header, which may be a comment, or None if nothing above the data can be one."""
    above = {n: row for n, row in rows.items() if n < block.start}
    comments = {n: row for n, row in text.comments.items() if n < block.start and any(row)}
    preamble = dict(sorted((above | comments).items()))
    textual = {n: row for n, row in above.items() if _may_be_header(row, block)}
    candidates = _lowest_fitting_lines(textual, block)
    top = min(candidates, default=0)
    candidates += _fitting_comments(preamble, comments, block, top, text.separator)
    if not candidates:
        # Text of the wrong width is taken for the header, and so raises an error, unless it is prose set apart.
        last = max(textual, default=None)
        if last is None:
            return None
        is_set_apart = last + 1 != block.start
        if is_set_apart and _is_prose(textual[last]):
            return None
        return last

    def describes_row_above(line: int) -> bool:
        """Return whether a candidate gives the units, or the like, for a candidate above it."""
        row = preamble[line]
        higher = [n for n in candidates if n < line and not _is_prose(preamble[n])]
        repeats_cells = line in comments and len(set(row)) < len(row)
        repeats_time = has_time_name(row, block) and any(has_time_name(preamble[n], block) for n in higher)
        # "V,A" and "min,max" may be names, so they count as units only directly below other names.
        labels_times = block.time_columns and has_time_name(row, block)
        follows_names = line - 1 in higher and _fraction_of_units(row) > 0.5 and not labels_times
        return bool(higher) and (_is_surely_units(row) or repeats_cells or repeats_time or follows_names)

    ranks = {}
    for line in sorted(candidates):
        ranks[line] = HeaderRank(
            stands_alone=not describes_row_above(line),
            names_time=has_time_name(preamble[line], block),
            is_not_prose=not _is_prose(preamble[line]),
            is_not_comment=line in textual,
        )
    best_rank = max(ranks.values())
    *tied, best = [line for line, rank in ranks.items() if rank == best_rank]
    if tied and best in textual:
        raise ValueError(
            f"lines {', '.join(map(str, tied))} and {best} may each be the header; pass all but one in skip_lines="
        )
    return best


def _may_be_header(row: list[str], block: DataBlock) -> bool:
    filled = [cell for cell in row if cell.lower() not in MISSING]
    is_lone_cell = filled_width(row) == 1 and block.widths.start > 1
    if not filled or is_lone_cell:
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
    lines = fitting or nearly_fitting
    for line in reversed(lines[-ROWS_SAMPLED:]):
        if run and line < run[-1] - 1 and not all(_is_surely_units(rows[n]) for n in run):
            break
        run.append(line)
    return run


def _fitting_comments(preamble: Rows, comments: Rows, block: DataBlock, top: int, separator: str) -> list[int]:
    """Return the comments as wide as the data that only units follow, or that name the time below the line `top`."""
    found = []
    only_units_follow = True
    lines = list(preamble)[-ROWS_SAMPLED:]
    for below, line in pairwise([block.start, *reversed(lines)]):
        row = preamble[line]
        if separator == " " and below > line + 1:  # between spaces, any distant sentence may happen to fit
            only_units_follow = False
        fits = line in comments and len(row) in block.widths and _may_be_header(row, block)
        if fits and (only_units_follow or (line > top and has_time_name(row, block))):
            found.append(line)
        if line in comments:
            only_units_follow &= is_units(row)
        else:
            only_units_follow &= _is_surely_units(row)
    return found


def starts_with_numeric_header(rows: Rows) -> bool:
    """Tell a header of numbers, such as pandas' 0, 1, 2, from a row of readings, or raise if it may be either."""
    lines = list(rows)[:ROWS_SAMPLED]
    first = rows[lines[0]]
    rest = [rows[line] for line in lines[1:]]
    if TIME_NAME.fullmatch(first[0]):
        return True
    numbers = {i: cell for i, cell in enumerate(first) if re.fullmatch(r"[-+]?[\d.,]+", cell)}
    labels = [int(cell) for cell in numbers.values() if cell.isdecimal()]
    below = [row[i] for row in rest for i in numbers if i < len(row) and is_value(row[i])]
    if not below or len(set(labels)) < len(numbers):
        return False  # names would be distinct integers
    integers = [int(cell) for cell in below if re.fullmatch(r"[-+]?\d+", cell)]
    is_consecutive = len(labels) > 1 and labels == list(range(labels[0], labels[0] + len(labels)))
    if is_consecutive and labels[0] == 0 and not integers:
        return True
    mostly_integers = 2 * len(integers) >= len(below)
    if mostly_integers and not is_consecutive:
        low, high = min(integers) / 2, 2 * max(integers)
        if any(low <= label <= high for label in labels):
            return False  # the row resembles the readings below it
    raise ValueError(f"line {lines[0]}: {first[:5]} may be names or readings; pass header=True or False")


def column_names(names: list[str], line: int, first_data_line: int, text: SplitText, block: DataBlock) -> Names:
    """Check the header against the width of the data, and label the columns. As in pandas, a second `a` is `a.1`."""
    width = block.widths.start
    aligned = re.split(r"\s{2,}", text.lines[line - 1].strip())
    if text.separator == " " and len(names) > len(aligned) == width:
        names = aligned  # names that are aligned in columns may contain single spaces
    # R writes no name above its row names. Between commas, the extra cell may instead be half of a decimal number.
    may_have_row_names = text.separator != "," or re.match('"|[01],', text.lines[first_data_line - 1])
    if len(names) == width - 1 and may_have_row_names:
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
    if count > 1 and REMARK_NAME.fullmatch(names[count - 1]):
        return count - 1
    return count


def has_time_name(row: list[str], block: DataBlock) -> bool:
    """Return whether a row has a word for time above the data's times, or in its first cell if there are none."""
    positions = block.time_columns or [0]
    cells = [row[i] for i in positions if i < len(row)]
    return any(is_time_name(cell) or (" " not in cell and re.search(TIME_WORD, cell, re.I)) for cell in cells)


def is_units(row: list[str]) -> bool:
    """Return whether a row gives units, provided that it stands below the header."""
    fraction = _fraction_of_units(row)
    return fraction == 1 or (fraction >= 0.5 and not any(map(is_value, row)))


def _is_surely_units(row: list[str]) -> bool:
    """Return whether a row gives units wherever it stands: a unit repeats, or is one that no node is named after."""
    units = [cell for cell in row if UNIT.fullmatch(cell)]
    repeats_unit = len(set(units)) < len(units)
    may_be_names = all(map(UNIT_OR_NAME.fullmatch, units))
    return is_units(row) and (repeats_unit or not may_be_names)


def _fraction_of_units(row: list[str]) -> float:
    """Return the fraction of the cells that are units. The unit of a time resembles its name, so it is left out."""
    cells = [cell for cell in row if cell and not is_time_name(cell)]
    units = sum(bool(UNIT.fullmatch(cell)) for cell in cells)
    if units and units + cells.count("A") + cells.count("W") == len(cells):  # among other words, A is a name
        return 1
    return units / max(len(cells), 1)


def _is_prose(row: list[str]) -> bool:
    """Return whether a row is a sentence or a legend."""
    if any(len(cell.split()) >= MIN_WORDS_OF_PROSE for cell in row):
        return True
    return bool(re.search(r" = |: |\w{5}\.$", " ".join(row)))
