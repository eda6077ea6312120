"""What a single cell can hold, and the units and times that may share a cell with a reading."""

import re
from collections.abc import Iterable

import pandas as pd

from .names import Names

Columns = dict[str, list[str]]  # each column's cells, by its label

CELLS_SAMPLED = 20  # the first cells of a column decide whether it starts with times
MAX_DIGITS = 19  # as many as a 64-bit integer has
# The texts that stand for a missing value, in lower case. `read_readings` adds the user's, and passes on `missing`.
MISSING = frozenset(
    ["", *"-–—?.", "--", "---", "na", "n/a", "n.a.", "nan", "-nan", "nat", "<na>", "null", "none", "#n/a", "#nv"]
)
TIMESTAMP = re.compile(
    r"""[(\[]? (\w+,?\ )?               # Monday,
    ( \d{1,4}([-/.])\ ?\d\d?\3\ ?\d\d   # 31.01.2024
    | \d{4}-\d\d | \d{4}/\d\d?/\d       # 2024-01, 2024/1/3
    | \d{8}[T_\ :]\d                    # 20240131T0900
    | (\d+[-.\ ]+)?                     # 31 Jan 2024
      (jan|feb|mar|apr|may|june?|july?|aug|sept?|oct|nov|dec)(r?uary|ch|il|ust|[eo]m?ber)?[-.,\ ]+\d
    | \d+:\d\d                          # 9:00
    )""",
    re.IGNORECASE | re.VERBOSE,
)
# A cell up to the end of its last date or time of day.
THROUGH_TIME = r"(?>.*(?<![:\d])(\d+:\d\d(:\d\d)?([.,]\d+|:\d+\b(?![.,]))? | \d+([-/.])\d\d?\4\d+))"
# The same with the mark that follows it, as in "10:00:00.120 -> 21.5" or "[10:00] 21.5".
TIME_PREFIX = re.compile(rf"(?x)^{THROUGH_TIME} (\ ?[AP]M|Z|\ UTC)? [)\]]? \s* (-*>+|=>|[→:=|;,]|-\s)? \s*")
ONLY_TIME = re.compile(
    rf"""{THROUGH_TIME}
      ( [a-z\ ()/]                                                          # PM, (CET)
      | [-+](0\d|1[0-4])(00|30|45)? | (?<=UTC|GMT)[-+]\d | (19|20)\d\d      # a time zone or a year
      | \d\d?[-.\ ]+[a-z]{{3,}}[-.,\ ]+\d+ | [a-z]{{3}}\ \d\d?,\ \d+        # 31 Jan 2024
      )* \D*
    | [^:]*? \d[T_\ -]+ ([01]?\d|2[0-4]) ([-._h]?[0-5]\d){{0,2}} (\.\d{{3}})? \D*  # 31.01.2024 9.30
    """,
    re.IGNORECASE | re.VERBOSE,
)
# These units show that a cell such as "5 hPa" is a reading, whereas "2nd" or "1 north" may be a name.
COMMON_UNIT = (
    r"(?:[°º%‰℃℉]\ ?[A-Za-z]{0,3}|deg\ ?[CF]?|[µμunmckMh]?(?:Pa|bar|Hz|Wh|lx|lux|mol|[VAWSCFKgmslL])|pp[mb]|psi|rpm"
    r"|dB[mA]?|mph|mmHg)(?:/[a-zA-Z]{1,3}\^?[23²³]?)?"
)
WITH_UNIT = re.compile(
    r"""([-+]?[\d.,'’\ \xa0\u202f]*\d (?:[eE][-+]?\d+)?+) \ ?
    ( (?![AP]M$|Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)  # 3 PM and 1 Jan are times
      (?:[^\W\d_]|[°%‰℃℉]) .*
    )?""",
    re.VERBOSE,
)
# 20240131, with or without hours, minutes and seconds. One reading may match by accident, but a whole column does not.
PACKED_DATE = re.compile(r"(18|19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d\d){0,3}")
OTHER_MARK = {".": ",", ",": "."}
# The pattern of a number for each decimal separator. The other mark, a space or an apostrophe may separate thousands.
NUMBER = {
    decimal: re.compile(
        rf"""[-+]?
        ( (\d+([{decimal}]\d*)? | [{decimal}]\d+) ([eE][-+]?\d+)?
        | [1-9]\d{{0,2}} ([{thousands} '’\xa0\u202f]\d{{3}})+ ([{decimal}]\d+)?
        )""",
        re.ASCII | re.VERBOSE,
    )
    for decimal, thousands in OTHER_MARK.items()
}


def is_timestamp(cell: str) -> bool:
    """Return whether a cell starts with a date or a time of day."""
    return bool(TIMESTAMP.match(cell))


def is_number(cell: str) -> bool:
    """Return whether a cell is a number with either decimal separator."""
    return bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell))


def digits_minus_letters(text: str) -> int:
    """Return how many more digits than letters a text has."""
    digits = sum(map(str.isdigit, text))
    letters = sum(map(str.isalpha, text))
    return digits - letters


def is_value(cell: str) -> bool:
    """Return whether a cell is a number, a mistyped number or a timestamp, and therefore not a name."""
    starts_as_number = re.match(r"[-+<>'$]?([Ol]?[.,])?\d", cell)
    if starts_as_number and digits_minus_letters(cell) >= 0:
        return True
    return is_timestamp(cell) or bool(re.fullmatch(rf"[-+]?\d[\d.,]* ?{COMMON_UNIT}", cell))


def has_reading_after_time(cells: pd.Series) -> bool:
    """Return whether a column starts its cells with a time, and has a number after it that is no part of that time."""
    starts_with_times = cells.head(CELLS_SAMPLED).map(is_timestamp).mean() > 0.5
    if not starts_with_times:
        return False
    return any(TIME_PREFIX.match(cell) and not ONLY_TIME.fullmatch(cell) for cell in set(cells))


def unsigned_integers(cells: list[str]) -> list[int]:
    """Return the cells as integers, or an empty list unless all of them are written as unsigned integers."""
    if all(cell.isdecimal() and len(cell) <= MAX_DIGITS for cell in cells):
        return list(map(int, cells))
    return []


def row_keys(columns: Columns, labels: list[str]) -> list[tuple[str, ...]]:
    """Return the cells of the given columns as one tuple for each row."""
    chosen = [columns[label] for label in labels]
    return list(zip(*chosen, strict=True))


def units_in(cells: Iterable[str], missing: frozenset[str]) -> dict[str, str]:
    """Return each unit that follows a number, with a cell that has it. A bare number has the unit ""."""
    examples = {}
    for cell in cells:
        if cell.lower() in missing:
            continue
        match = WITH_UNIT.fullmatch(cell)
        if match and not is_timestamp(cell):
            unit = match[2] or ""
            examples[unit] = cell
    return examples


def strip_times_and_units(
    table: pd.DataFrame, names: Names, untouched: list[str], missing: frozenset[str], notes: list[str]
) -> tuple[pd.DataFrame, Names]:
    """Return a table and its names without the times and the units that share a cell with a reading."""
    table = table.copy()
    names = dict(names)
    for label in table.columns.difference(untouched):
        if has_reading_after_time(table[label]):
            table[label] = table[label].str.replace(TIME_PREFIX, "", regex=True)
            names[label] = "value"  # its own name may be that of a time
        table[label] = strip_unit(table[label], missing, notes)
    return table, names


def strip_unit(cells: pd.Series, missing: frozenset[str], notes: list[str]) -> pd.Series:
    """Remove the unit from a column, provided that all of its numbers have the same one."""
    units = list(units_in(cells.unique(), missing))
    if len(units) != 1 or units == [""]:
        return cells
    unit = units[0]
    notes.append(f"removed the unit {unit!r} from column {cells.name!r}")  # another node may have another unit

    def without_unit(cell: str) -> str:
        if cell.lower() in missing:
            return cell
        return cell.removesuffix(unit).rstrip()

    return cells.map(without_unit)
