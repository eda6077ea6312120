"""Tell the nodes of a table from its times, counters and labels, by the name and the values of each column together.

Every `table` here holds text, and is indexed by line number.
"""

import datetime
import re
from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd

from .cells import PACKED_DATE, is_number, is_timestamp, is_value

Names = dict[str, str | None]  # each column's name in the file, by its unique label; None if there is no header
Columns = dict[str, list[str]]  # each column's cells, by its label

TIME_WORD = r"(date|time|stamp|epoch|unix|elapsed|zeit|datum|fecha|heure|hora|year|month|day|hour|minute|seconds)"
TIME_NAME = re.compile(
    rf"(?i)({TIME_WORD}s?[\W_]*)+(utc|local|m?s|sec|min|h|[(\[].*)?"
    r"|(yy){1,2}[-/]?mm([-/]?dd)?(hh)?(mm)?(ss)?|hh:?mm(:?ss)?|hrmn"
    r"|doy|(day.?of.?|decimal.?|frac.?)(year|date)|j(ulian)?.?day"
)
REMARK_NAME = re.compile(r"(?i)(comment|note|remark|status|flag|event|kommentar|bemerkung)(s|e|en)?")
INDEX_NAME = re.compile(r"(?i)|unnamed: \d+(\.\d+)?|index|level_\d|\.\.\.1")
RECORD_NAME = re.compile(
    r"(?i)id|idx|#|nr\.?|rec(ord)?|rec(no|nbr|num)|seq(uence|no|num)?|entry|counter|row|line|scan|frame|packet|obs"
    r"|.+[_ .-](id|nr|num|number|counter|#)\.?"
    r"|(record|entry|sample|scan|frame|packet|seq|row|line)\W?_?(no|id)\.?"
)
UPTIME_NAME = re.compile(r"(?i)x_value|millis|micros|uptime|ticks?")
SITE_NAME = re.compile(r"(?i)stn|station|site|serial|lat(itude)?|lon(g|gitude)?|elev(ation)?|.+[_ -]id|(?-i:\w+I[Dd])")
NODE_ID_NAME = re.compile(r"(?i)stn|(node|sensor|mote|device|station|site|logger|probe)s?[_ -]?(id|no|nr)")
# Sensors have the next two kinds of name too: t may be a temperature, and NO is a gas.
AXIS_NAME = re.compile(rf"t([ _/]*[(\[]?m?s[)\]]?)?|X|(?i:#|n[or]?\.?|id|row|sample|step|m?s|sec|.*{TIME_WORD}.*)")
COUNT_NAME = re.compile(r"(?i)no?\.?|num|number|count|sample|step|reading|measurement")
SENSOR_NAME = re.compile(r".{0,2}|.*\d")  # such as T or probe1
SUMMARY_LABEL = re.compile(r"(?i)(grand |sub)?(totals?|summe|sum|mean|average|avg|median|min|max|std|count|all)\W*")

# The names that each field of a date or time may have, and its smallest and largest value.
FIELDS = {
    "year": ("y|yy|yyyy|yr|year|jahr|jaar|an|ann[ée]e|a[ñn]o|anno", 0, 2200),
    "month": ("m|mm|mo|mon|mth|mnth|month|monat|maand|mois|mes|mese", 1, 12),
    "day": ("d|dd|da|dy|dom|day|tag|dag|jour|d[ií]a|giorno", 1, 31),
    "hour": ("h|hh|hr|hrs|hour|std|stunde|uur|heure|h?ora", 0, 24),
    "minute": ("m|mm|mi|mn|min|minute", 0, 59),
    "second": ("s|ss|sec|second|seconds", 0, 60),
}
DATE_FIELDS = ("year", "month", "day")
CLOCK_FIELDS = ("hour", "minute", "second")
YEARS = range(1800, 2201)
MIN_ROWS_FOR_TREND = 8  # fewer small integers can be in order by accident


def is_time_name(name: str) -> bool:
    """Return whether a name may mean a time or one of its fields. A single letter is not enough."""
    is_field = len(name) > 1 and any(re.fullmatch(pattern, name, re.I) for pattern, _, _ in FIELDS.values())
    return is_field or bool(TIME_NAME.fullmatch(name))


def columns_to_drop(
    table: pd.DataFrame, names: Names, given_times: list[str], missing: frozenset[str], notes: list[str]
) -> dict[str, str]:
    """Return the reason to drop each column that is not a node, and add a note for each doubtful one that stays."""
    columns = {label: table[label].tolist() for label in names}
    filled = {label: [cell for cell in cells if cell.lower() not in missing] for label, cells in columns.items()}
    times = [label for label in names if label in given_times or _holds_times(filled[label], names[label])]
    times += _date_field_columns(columns, names, times, missing)
    _refuse_long_format(columns, times)

    dropped: dict[str, str] = {}
    for position, (label, cells) in enumerate(filled.items()):
        is_leading = len(dropped) == position
        if reason := "time" if label in times else _reason_to_drop(label, names[label], cells, table.index, is_leading):
            dropped[label] = reason
        elif len(cells) >= (MIN_ROWS_FOR_TREND if SENSOR_NAME.fullmatch(label) else 4) and _counts_by_one(cells):
            notes.append(f"kept column {label!r}, which counts like a record number; columns= leaves it out")
    return dropped


def _holds_times(cells: list[str], name: str | None) -> bool:
    distinct = set(cells)
    if TIME_NAME.fullmatch(name or "") or distinct <= {"AM", "PM", "UTC"} or all(map(PACKED_DATE.fullmatch, distinct)):
        return bool(distinct)
    return not any(map(is_number, distinct)) and 2 * sum(map(is_timestamp, distinct)) > len(distinct)


def _integers(cells: list[str]) -> list[int]:
    """Return the cells as integers, or an empty list unless all of them are written as unsigned integers."""
    return list(map(int, cells)) if all(cell.isdecimal() and len(cell) < 20 for cell in cells) else []


def _counts_by_one(cells: list[str]) -> bool:
    """Return whether most steps are +1, or most are -1. Not all need be, as records get lost and counters restart."""
    steps = Counter(after - before for before, after in pairwise(_integers(cells)))
    return 2 * max(steps[1], steps[-1]) > steps.total()


def _reason_to_drop(label: str, name: str | None, cells: list[str], lines: pd.Index, is_leading: bool) -> str | None:
    """Return why a column with these non-missing cells is not a node. A leading column has no node to its left."""
    if not cells:
        return "empty"
    is_constant = len(set(cells)) == 1 and len(cells) > 1
    is_index = name is not None and INDEX_NAME.fullmatch(name) and (is_leading or name)
    if not any(map(is_number, cells)):
        is_remark = len(cells) < len(lines) and name is not None and (not name or REMARK_NAME.fullmatch(name))
        is_label = is_constant and not is_value(cells[0])
        return "index" if is_index else "text" if is_remark or is_label else None
    if name and is_constant and SITE_NAME.fullmatch(name):
        return "the same in every row"

    is_record = name and RECORD_NAME.fullmatch(name)
    if is_record:
        cells = [re.sub(r"[.,]0+$", "", cell) for cell in cells]  # pandas writes 41.0 if the column has a NaN
    surely_counts = len(cells) >= MIN_ROWS_FOR_TREND and _counts_by_one(cells)
    if name and (is_record or (COUNT_NAME.fullmatch(name) and len(cells) > 2)) and _counts_by_one(cells):
        return "counter"
    if name and is_leading and surely_counts and not SENSOR_NAME.fullmatch(name):
        return "index" if is_index else "counter"
    is_axis = name and AXIS_NAME.fullmatch(name)
    is_uptime = name and UPTIME_NAME.fullmatch(name)
    if not (is_index or is_record or is_axis or is_uptime or is_leading):
        return None

    values = pd.to_numeric(pd.Series([cell.replace(",", ".") for cell in cells]), errors="coerce").dropna()
    steps = np.diff(values.to_numpy(dtype=float))
    is_integer = not any(re.search(r"\d[.,]\d", cell) for cell in cells)
    rises = len(steps) > 1 and (steps > 0).all()
    rises_evenly = rises and np.allclose(steps, steps[0])
    if is_index and is_integer and (values.is_unique or values.iloc[0] == 0):
        return "index"
    if is_record and is_integer and ((steps > 0).all() or (steps < 0).all()):
        return "counter"
    if (is_axis and rises_evenly) or (is_uptime and (steps > 0).sum() >= 3 * (steps <= 0).sum()):
        return "time or index"
    # These are the years 2001 to 2096, in seconds, milliseconds, microseconds or nanoseconds.
    is_unix_time = rises and any(1e9 < values.iloc[0] / unit < 4e9 for unit in (1, 1e3, 1e6, 1e9))
    may_count = surely_counts or (rises_evenly and (is_integer or values.iloc[0] == 0))
    if is_index or is_unix_time or (name is None and may_count) or (is_axis and rises):
        raise ValueError(
            f"line {lines[0]}: column {label!r} ({', '.join(cells[:3])}, ...) may be a node, a time or "
            "an index; name it with time=, or name the nodes with columns="
        )
    return None


def _refuse_long_format(columns: Columns, times: list[str]) -> None:
    """Raise if a column seems to hold node labels: it is named so, or it tells apart the rows of each instant."""
    others = [label for label in columns if label not in times]
    if len(others) < 2:
        return
    rows_per_instant = Counter(_row_keys(columns, times))
    for label in others:
        cells = columns[label]
        distinct = set(cells)
        if not 1 < len(distinct) < len(cells) or "" in distinct:
            continue
        holds_labels = _integers(list(distinct)) or not any(map(is_number, distinct))
        has_few_labels = holds_labels and len(distinct) < 2 * max(rows_per_instant.values(), default=1)
        may_tell_apart = has_few_labels and len(rows_per_instant) <= 0.8 * len(cells)
        tells_apart = may_tell_apart and len(set(_row_keys(columns, [*times, label]))) >= 0.8 * len(cells)
        if NODE_ID_NAME.fullmatch(label) or tells_apart:
            raise ValueError(
                f"column {label!r} seems to say which node each row is from; if the table has one row for each "
                f"reading, name its columns with time=, node= and value=, such as node={label!r}, or pass it in "
                "where= if it names a quantity; if each node has its own column, name those with columns="
            )


def _row_keys(columns: Columns, labels: list[str]) -> list[tuple[str, ...]]:
    """Return the cells of the given columns as one tuple for each row."""
    return list(zip(*(columns[label] for label in labels), strict=True))


def refuse_summary_row(table: pd.DataFrame, nodes: list[str]) -> None:
    """Raise if the first two columns show a closing row of totals or means, by its label or by its lack of a time."""
    for label in table.columns[:2].difference(nodes, sort=False):
        cells = table[label]
        holds_times = len(cells) > 1 and all(map(is_value, cells.iloc[:-1].head(10)))
        for line, cell in cells.tail(10).items():
            lacks_time = holds_times and line == table.index[-1] and not re.search(r"\d", cell)
            if lacks_time or SUMMARY_LABEL.fullmatch(cell):
                raise ValueError(
                    f"line {line}: {cell!r} in column {label!r} suggests a row of totals instead of readings; "
                    f"pass skip_lines=[{line}], or mend the cell"
                )


# A date and time that are spread over several columns, such as Yr Mo Dy hh mm


def _date_field_columns(columns: Columns, names: Names, times: list[str], missing: frozenset[str]) -> list[str]:
    """Return the columns that each hold one field of a date or time, given the columns known to hold `times`."""
    columns = {label: _as_field(cells, missing) for label, cells in columns.items()}
    fields = _named_fields(columns, names)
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


def _named_fields(columns: Columns, names: Names) -> dict[str, str]:
    """Return, for each field, the first column whose name and values both allow it."""
    fields: dict[str, str] = {}
    previous = ""
    for label, name in names.items():
        # "mm" is the minute directly after the hour, and the month anywhere else.
        allowed = {"hour": ["minute"], "minute": ["second"]}.get(previous, []) + [*DATE_FIELDS, "hour"]
        named = (field for field in allowed if field not in fields and re.fullmatch(FIELDS[field][0], name or "", re.I))
        previous = next((field for field in named if _is_in_range(columns[label], field)), "")
        if previous:
            fields[previous] = label
    return fields


def _is_in_range(cells: list[str], field: str) -> bool:
    _, smallest, largest = FIELDS[field]
    values = _integers(list(set(cells)))
    if field == "year" and values:
        return all(value < 100 or value in YEARS for value in values)
    if field == "hour" and values and max(values) >= 100:  # 930 stands for 9:30
        return all(value <= 2400 and value % 100 < 60 for value in values)
    return bool(values) and smallest <= min(values) and max(values) <= largest


def _named_date(columns: Columns, fields: dict[str, str]) -> list[str]:
    """Return the columns named as the year, month and day, except for those that are more likely nodes."""
    date = [fields[field] for field in DATE_FIELDS if field in fields]
    # D or M is a node, unless the table has a year within which it advances.
    advancing = [label for i, label in enumerate(date) if len(label) > 1 or _advances(columns, label, date[:i])]
    is_calendar = "year" in fields and (len(fields["year"]) > 1 or len(advancing) == len(DATE_FIELDS))
    date = advancing if is_calendar else [label for label in date if len(label) > 1]
    if len(date) == 1 and int(columns[date[0]][0]) not in YEARS:
        return []  # only a full year counts on its own, since Mo may be molybdenum
    return date


def _named_clock(columns: Columns, fields: dict[str, str], times: list[str], date: list[str]) -> list[str]:
    """Return the columns named as the hour, minute and second, as far as each advances within the coarser ones."""
    clock = [fields[field] for field in CLOCK_FIELDS if field in fields]
    coarser = [label for label in times if label not in clock] + date
    has_clear_names = len(fields.get("hour", "")) > 1 and len(fields.get("minute", "")) > 1
    if clock and coarser and not date and clock[0].lower() in ("h", "std"):
        # This is a humidity or a standard deviation, unless it changes while the other times mostly repeat.
        instants = _row_keys(columns, coarser)
        if len(set(columns[clock[0]])) == 1 or 3 * len(set(instants)) > 2 * len(instants):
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
    rows = _row_keys(columns, [label, *coarser])
    steps = [int(after[0]) - int(before[0]) for before, after in pairwise(rows) if before[1:] == after[1:]]
    return len(set(map(int, columns[label]))) == 1 or _is_mostly_monotonic(steps)


def _is_mostly_monotonic(steps: list[int]) -> bool:
    """Return whether 90% of the non-zero steps have one sign. Not all need to, because clocks are set back."""
    rises = [step > 0 for step in steps if step]
    return bool(rises) and max(rises.count(True), rises.count(False)) >= 0.9 * len(rises)


def _date_by_values(columns: Columns, names: Names) -> list[str]:
    """Return three adjacent columns near the left whose values form a calendar, whatever their names are."""
    labels = list(columns)[:5]
    for a, b, c in zip(labels, labels[1:], labels[2:], strict=False):
        for date in ([a, b, c], [c, b, a], [c, a, b]):  # year, month and day in the ISO, European and American order
            days = _day_numbers(columns, date)
            steps = [after - before for before, after in pairwise(days)]
            years = columns[date[0]]  # they must repeat, since any two small numbers are in order with one row a year
            has_full_year = days and int(years[0]) in YEARS and len(set(years)) < len(years)
            if has_full_year and (_is_mostly_monotonic(steps) or not any(steps)):
                return date
            # A year of two digits looks like any reading, so most days must then follow one another.
            if _is_mostly_monotonic(steps) and 2 * sum(abs(step) == 1 for step in steps) > sum(map(bool, steps)):
                if names[a] is None and len(days) > 2:
                    return date
                if len(days) >= MIN_ROWS_FOR_TREND:
                    raise ValueError(f"columns {[a, b, c]} may be nodes or a date; name the nodes with columns=")
    return []


def _day_numbers(columns: Columns, date: list[str]) -> list[int]:
    """Return the ordinal of each row's date, or an empty list if any row is not a valid date."""
    if not all(_is_in_range(columns[label], field) for label, field in zip(date, DATE_FIELDS, strict=True)):
        return []
    rows = (map(int, row) for row in _row_keys(columns, date))
    try:
        return [datetime.date(year if year in YEARS else 2000 + year, *rest).toordinal() for year, *rest in rows]
    except ValueError:
        return []


def _clock_by_values(columns: Columns, date: list[str]) -> list[str]:
    """Return the hour, minute and second after a date without a header, as far as they tell its rows apart."""
    found: list[str] = []
    following = list(columns)[max(map(int, date)) + 1 :]
    for label, field in zip(following, CLOCK_FIELDS, strict=False):
        instants = _row_keys(columns, date + found)
        is_needed = len(set(instants)) < len(instants) or set(columns[label]) == {"00"}
        if not (is_needed and _is_in_range(columns[label], field) and _advances(columns, label, date + found)):
            break
        found.append(label)
    return found
