"""Find a date and time that are spread over several columns, such as Yr Mo Dy hh mm."""

import datetime
import re
from itertools import pairwise

import pandas as pd

from .cells import Columns, row_keys, unsigned_integers
from .names import FIELDS, Names

DATE_FIELDS = ("year", "month", "day")
CLOCK_FIELDS = ("hour", "minute", "second")
YEARS = range(1800, 2201)
MIN_ROWS_FOR_TREND = 8  # fewer small integers can be in order by accident
MONOTONIC_SHARE = 0.9  # not all steps need to have one sign, because clocks are set back
LEADING_COLUMNS = 5  # a date is recognised by its values alone if at most two columns stand before it
# "mm" is the minute directly after the hour, and the month anywhere else.
NEXT_CLOCK_FIELD = {"hour": "minute", "minute": "second"}


def date_field_columns(columns: Columns, names: Names, times: list[str], missing: frozenset[str]) -> list[str]:
    """Return the columns that each hold one field of a date or time, given the columns known to hold `times`."""
    columns = {label: _as_field(cells, missing) for label, cells in columns.items()}
    fields = named_fields(columns, names)
    date = _named_date(columns, fields)
    if len(date) < len(DATE_FIELDS):
        date = _date_by_values(columns, names) or date
    if date and names[date[0]] is None:
        return date + _clock_by_values(columns, date)
    return date + _named_clock(columns, fields, times, date)


def _as_field(cells: list[str], missing: frozenset[str]) -> list[str]:
    """Write 1999.0 as 1999, and fill a missing cell from the one above it, so that neither hides a date."""
    first = next((cell for cell in cells if cell.lower() not in missing), "")
    if not re.fullmatch(r"\d+([.,]0*)?", first):
        return cells
    integers = {cell: re.sub(r"[.,]0*$", "", cell) for cell in set(cells) if cell.lower() not in missing}
    return pd.Series(cells).map(integers).ffill().bfill().tolist()


def named_fields(columns: Columns, names: Names) -> dict[str, str]:
    """Return, for each field, the first column whose name and values both allow it."""
    fields: dict[str, str] = {}
    previous = ""
    for label, name in names.items():
        allowed = [*DATE_FIELDS, "hour"]
        if previous in NEXT_CLOCK_FIELD:
            allowed.insert(0, NEXT_CLOCK_FIELD[previous])
        previous = ""
        for field in allowed:
            if field not in fields and FIELDS[field].has_name(name or "") and _is_in_range(columns[label], field):
                fields[field] = label
                previous = field
                break
    return fields


def _is_in_range(cells: list[str], field: str) -> bool:
    values = unsigned_integers(list(set(cells)))
    if not values:
        return False
    if field == "year":
        return all(value < 100 or value in YEARS for value in values)
    if field == "hour" and max(values) >= 100:  # 930 stands for 9:30
        return all(value <= 2400 and value % 100 < 60 for value in values)
    return FIELDS[field].smallest <= min(values) and max(values) <= FIELDS[field].largest


def _named_date(columns: Columns, fields: dict[str, str]) -> list[str]:
    """Return the columns named as the year, month and day, except for those that are more likely nodes."""
    date = [fields[field] for field in DATE_FIELDS if field in fields]
    # D or M is a node, unless the table has a year within which it advances.
    advancing = [label for i, label in enumerate(date) if len(label) > 1 or _advances(columns, label, date[:i])]
    is_calendar = "year" in fields and (len(fields["year"]) > 1 or len(advancing) == len(DATE_FIELDS))
    clearly_named = [label for label in date if len(label) > 1]
    date = advancing if is_calendar else clearly_named
    if len(date) == 1:
        first_cell = columns[date[0]][0]
        if int(first_cell) not in YEARS:
            return []  # only a full year counts on its own, since Mo may be molybdenum
    return date


def _named_clock(columns: Columns, fields: dict[str, str], times: list[str], date: list[str]) -> list[str]:
    """Return the columns named as the hour, minute and second, as far as each advances within the coarser ones."""
    clock = [fields[field] for field in CLOCK_FIELDS if field in fields]
    coarser = [label for label in times if label not in clock] + date
    has_clear_names = len(fields.get("hour", "")) > 1 and len(fields.get("minute", "")) > 1
    if clock and coarser and not date and clock[0].lower() in ("h", "std"):
        # This is a humidity or a standard deviation, unless it changes while the other times mostly repeat.
        instants = row_keys(columns, coarser)
        is_constant = len(set(columns[clock[0]])) == 1
        times_mostly_differ = 3 * len(set(instants)) > 2 * len(instants)
        if is_constant or times_mostly_differ:
            return []
    found: list[str] = []
    for label in clock:
        may_be_clock = coarser or found or has_clear_names
        if not (label in times or (may_be_clock and _advances(columns, label, coarser + found))):
            break
        found.append(label)
    return found


def _advances(columns: Columns, label: str, coarser: list[str]) -> bool:
    """Return whether a column is constant, or moves in one direction while the coarser columns stay the same."""
    distinct = set(map(int, columns[label]))
    if len(distinct) == 1:
        return True
    rows = row_keys(columns, [label, *coarser])
    steps = [int(after[0]) - int(before[0]) for before, after in pairwise(rows) if before[1:] == after[1:]]
    return _is_mostly_monotonic(steps)


def _is_mostly_monotonic(steps: list[int]) -> bool:
    """Return whether nearly all of the non-zero steps have one sign."""
    rises = sum(step > 0 for step in steps)
    falls = sum(step < 0 for step in steps)
    changes = rises + falls
    return changes > 0 and max(rises, falls) >= MONOTONIC_SHARE * changes


def _date_by_values(columns: Columns, names: Names) -> list[str]:
    """Return three adjacent columns near the left whose values form a calendar, whatever their names are."""
    labels = list(columns)[:LEADING_COLUMNS]
    for a, b, c in zip(labels, labels[1:], labels[2:], strict=False):
        for date in ([a, b, c], [c, b, a], [c, a, b]):  # year, month and day in the ISO, European and American order
            days = _day_numbers(columns, date)
            steps = [after - before for before, after in pairwise(days)]
            years = columns[date[0]]  # they must repeat, since any two small numbers are in order with one row a year
            has_full_year = days and int(years[0]) in YEARS and len(set(years)) < len(years)
            if has_full_year and (_is_mostly_monotonic(steps) or not any(steps)):
                return date
            # A year of two digits looks like any reading, so most days must then follow one another.
            single_days = sum(abs(step) == 1 for step in steps)
            changes = sum(step != 0 for step in steps)
            if _is_mostly_monotonic(steps) and 2 * single_days > changes:
                if names[a] is None and len(days) > 2:
                    return date
                if len(days) >= MIN_ROWS_FOR_TREND:
                    raise ValueError(f"columns {[a, b, c]} may be nodes or a date; name the nodes with columns=")
    return []


def _day_numbers(columns: Columns, date: list[str]) -> list[int]:
    """Return the ordinal of each row's date, or an empty list if any row is not a valid date."""
    if not all(_is_in_range(columns[label], field) for label, field in zip(date, DATE_FIELDS, strict=True)):
        return []
    days = []
    for row in row_keys(columns, date):
        year, month, day = map(int, row)
        if year not in YEARS:
            year += 2000
        try:
            days.append(datetime.date(year, month, day).toordinal())
        except ValueError:
            return []
    return days


def _clock_by_values(columns: Columns, date: list[str]) -> list[str]:
    """Return the hour, minute and second after a date without a header, as far as they tell its rows apart."""
    found: list[str] = []
    last_position = max(map(int, date))  # without a header, a column's label is its position
    following = list(columns)[last_position + 1 :]
    for label, field in zip(following, CLOCK_FIELDS, strict=False):
        instants = row_keys(columns, date + found)
        is_needed = len(set(instants)) < len(instants) or set(columns[label]) == {"00"}
        if not (is_needed and _is_in_range(columns[label], field) and _advances(columns, label, date + found)):
            break
        found.append(label)
    return found
