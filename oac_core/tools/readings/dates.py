"""Find a date and time that are spread over several columns, such as Yr Mo Dy hh mm."""

import datetime
import re
from itertools import islice, pairwise

from .cells import Table, whole_numbers

# What each part may be called, and its least and greatest value. Nodes bear such names too, so the values must agree.
PARTS = {
    "year": ("y|yy|yyyy|yr|year|jahr|jaar|an|ann[ée]e|a[ñn]o|anno", 0, 2200),
    "month": ("m|mm|mo|mon|mth|mnth|month|monat|maand|mois|mes|mese", 1, 12),
    "day": ("d|dd|da|dy|dom|day|tag|dag|jour|d[ií]a|giorno", 1, 31),
    "hour": ("h|hh|hr|hrs|hour|std|stunde|uur|heure|h?ora", 0, 24),
    "minute": ("m|mm|mi|mn|min|minute", 0, 59),
    "second": ("s|ss|sec|second|seconds", 0, 60),
}
DATE, CLOCK = ("year", "month", "day"), ("hour", "minute", "second")
YEARS = range(1800, 2201)
ORDERS = ((0, 1, 2), (2, 1, 0), (2, 0, 1))  # where the year, month and day stand: ISO, European and American
IN_ORDER = 0.9  # the share of steps that must go one way; clocks are set back, and loggers restart
ROWS_TO_BE_SURE = 8  # fewer rows of small whole numbers can be in order by chance


def names_date_part(name: str) -> bool:
    """Whether a name of two letters or more may mean a part of a date or time."""
    return len(name) > 1 and any(re.fullmatch(pattern, name, re.IGNORECASE) for pattern, _, _ in PARTS.values())


def date_columns(table: Table, times: list[str], gaps: frozenset[str]) -> list[str]:
    """The labels of the columns that hold parts of a date or time. `times` are the columns known to hold times."""
    columns, names = {label: _as_counts(cells, gaps) for label, cells in table.columns.items()}, table.names
    parts = _named_parts(columns, names)
    date = [parts[part] for part in DATE if part in parts]
    if any(len(label) == 1 for label in date):
        # D or M is a node, unless it counts on within a year that is there.
        counted = [label for i, label in enumerate(date) if len(label) > 1 or _counts_within(columns, date[:i], label)]
        is_calendar = "year" in parts and (len(parts["year"]) > 1 or len(counted) == len(DATE))
        date = counted if is_calendar else [label for label in date if len(label) > 1]
    if len(date) == 1 and not (date[0] == parts.get("year") and int(columns[date[0]][0]) in YEARS):
        date = []  # Mo alone may be molybdenum
    if len(date) < len(DATE):
        date = _unnamed_date(columns, names) or date
    coarser = [label for label in times if label not in (parts.get(part) for part in CLOCK)] + date
    found = list(date)
    has_clock = len(parts.get("hour", "")) > 1 and len(parts.get("minute", "")) > 1
    for part in CLOCK:
        label = parts.get(part)
        if label is None or not (label in times or (coarser or has_clock) and _counts_within(columns, coarser, label)):
            break
        if coarser and not found and label.lower() in ("h", "std") and not _splits_times(columns, coarser, label):
            break  # humidity, or a standard deviation
        coarser.append(label)
        found.append(label)
    if date and names[date[0]] is None:
        found += _unnamed_clock(columns, date)
    return found


def _as_counts(cells: list[str], gaps: frozenset[str]) -> list[str]:
    """1999.0 as 1999, and a gap as the cell above it, so that neither hides a date."""
    last = next((cell for cell in cells if cell.lower() not in gaps), "")
    if not re.fullmatch(r"\d+([.,]0*)?", last):
        return cells
    counts = {cell: re.sub(r"[.,]0*$", "", cell) for cell in set(cells)}
    return [counts[last := last if cell.lower() in gaps else cell] for cell in cells]


def _named_parts(columns: dict[str, list[str]], names: dict[str, str | None]) -> dict[str, str]:
    """The first column for each part whose name and values allow it."""
    parts: dict[str, str] = {}
    previous = None
    for label, name in names.items():
        # "mm" is the minute straight after the hour, and the month elsewhere.
        allowed = {"hour": ["minute"], "minute": ["second"]}.get(previous or "", []) + [*DATE, "hour"]
        named = (part for part in allowed if part not in parts and re.fullmatch(PARTS[part][0], name or "", re.I))
        if previous := next((part for part in named if _is_in_range(columns[label], part)), None):
            parts[previous] = label
    return parts


def _is_in_range(cells: list[str], part: str) -> bool:
    _, least, greatest = PARTS[part]
    values = whole_numbers(list(set(cells)))
    if part == "year" and values:
        return all(value < 100 or value in YEARS for value in values)
    if part == "hour" and values and max(values) >= 100:  # 930 for 9:30
        return all(value <= 2400 and value % 100 < 60 for value in values)
    return bool(values and least <= min(values) and max(values) <= greatest)


def _counts_within(columns: dict[str, list[str]], coarser: list[str], label: str) -> bool:
    """Whether a column stands still, or goes one way through the rows that the coarser columns leave tied."""
    values = list(map(int, columns[label]))
    rows = zip(values, *(columns[other] for other in coarser), strict=True)
    steps = [after[0] - before[0] for before, after in pairwise(rows) if before[1:] == after[1:]]
    return len(set(values)) == 1 or _go_one_way(steps)


def _splits_times(columns: dict[str, list[str]], times: list[str], label: str) -> bool:
    """Whether a column changes, and the times beside it mostly repeat, as dates do beside hours."""
    instants = list(zip(*(columns[other] for other in times), strict=True))
    return len(set(columns[label])) > 1 and 3 * len(set(instants)) <= 2 * len(instants)


def _go_one_way(steps: list[int]) -> bool:
    moves = [step > 0 for step in steps if step]
    return bool(moves) and max(sum(moves), len(moves) - sum(moves)) >= IN_ORDER * len(moves)


def _unnamed_date(columns: dict[str, list[str]], names: dict[str, str | None]) -> list[str]:
    """Three columns near the left whose values are a calendar, whatever they are called."""
    for labels in (list(islice(columns, skip, skip + 3)) for skip in range(3)):
        for order in ORDERS if len(labels) == 3 else ():
            date = [labels[i] for i in order]
            days = _days(columns, date)
            steps = [after - before for before, after in pairwise(days)]
            years = columns[date[0]]  # with one row a year, any two small numbers would be in order
            has_full_year = days and int(years[0]) in YEARS and len(set(years)) < len(years)
            if has_full_year and (_go_one_way(steps) or not any(steps)):
                return date
            # A year of two digits is like any reading, so the days must follow one another.
            if _go_one_way(steps) and 2 * sum(abs(step) == 1 for step in steps) > sum(map(bool, steps)):
                if names[date[0]] is None and len(days) > 2:
                    return date
                if len(days) >= ROWS_TO_BE_SURE:
                    raise ValueError(f"columns {labels} may be nodes, or a date; name the nodes with columns=")
    return []


def _days(columns: dict[str, list[str]], date: list[str]) -> list[int]:
    """Each row's day number, or nothing if a row is no date."""
    if not all(_is_in_range(columns[label], part) for label, part in zip(date, DATE, strict=True)):
        return []
    rows = zip(*(map(int, columns[label]) for label in date), strict=True)
    try:
        return [datetime.date(year if year in YEARS else 2000 + year, *rest).toordinal() for year, *rest in rows]
    except ValueError:
        return []


def _unnamed_clock(columns: dict[str, list[str]], date: list[str]) -> list[str]:
    """The hour, minute and second that follow a date, as far as they are needed to tell its rows apart."""
    found: list[str] = []
    for label, part in zip(islice(columns, max(map(int, date)) + 1, None), CLOCK, strict=False):
        rows = list(zip(*(columns[other] for other in date + found), strict=True))
        is_needed = len(set(rows)) < len(rows) or {*columns[label]} == {"00"}
        if not (is_needed and _is_in_range(columns[label], part) and _counts_within(columns, date + found, label)):
            break
        found.append(label)
    return found
