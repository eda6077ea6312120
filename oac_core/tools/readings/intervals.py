"""Find the interval of `every` that each line is in, so that nodes with their own clocks can share a row."""

from typing import NamedTuple

import pandas as pd

from .cells import MISSING, PACKED_DATE, is_number, unsigned_integers
from .columns import unix_unit
from .dates import CLOCK_FIELDS, DATE_FIELDS, named_fields
from .floats import to_floats
from .names import FIELDS, Names, time_unit
from .times import parse_times, timestamps

EPOCH = pd.Timestamp(0, unit="s", tz="UTC")
ZONE = r"(?i)[T :]\d[\d:.]* ?(?:[AP]M ?)?(Z|UTC|GMT|[-+]\d\d?:?(?:\d\d)?)(?: \d{4})?$"  # follows the time of day
SHORT_DATE = r"^(\d\d?[-/.]\d\d?[-/.])(\d\d)(?!\d)"  # its year has two digits, and may come first or last
MAX_CODES = 10  # a column with no more whole numbers than this may say what was measured
# Nodes seem to have their own clocks if a reading shares its row with less than one other, and with few of the nodes.
MAX_SHARE_IN_ROW = 0.25
MIN_ROWS_FOR_CLOCKS = 4


class Log(NamedTuple):
    """A table as text and its readings as floats, both indexed by line number."""

    table: pd.DataFrame
    names: Names
    times: list[str]
    readings: pd.DataFrame
    decimal: str | None
    dot_is_usual: bool


def have_own_clocks(readings: pd.DataFrame) -> bool:
    """Return whether the rows of several nodes hold about one reading each."""
    counts = readings.count(axis="columns")
    counts = counts[counts > 0]
    others_in_row = counts.mean() - 1
    other_nodes = readings.notna().any().sum() - 1
    return len(counts) >= MIN_ROWS_FOR_CLOCKS and others_in_row < min(1, MAX_SHARE_IN_ROW * other_nodes)


def interval_numbers(log: Log, senders: pd.Series, length: pd.Timedelta, notes: list[str]) -> pd.Series:
    """Return a number for each line's interval, which rises with the time. `senders` holds each line's node."""
    stamps = _as_one_text(log, notes)
    if stamps.map(is_number).all():
        candidates = [_times_from_numbers(log, notes)]
    else:
        candidates = _times_from_text(stamps)
    has_dates = candidates[0].dtype.kind == "M"
    if has_dates:
        offset = _utc_offset(stamps, notes).as_unit("us")  # nanoseconds span too few years
        candidates = [instants - EPOCH + offset for instants in candidates]

    # The order of day and month need not be known if both orders give the same rows.
    intervals, *alternatives = [(elapsed // length).rank(method="dense") for elapsed in candidates]
    for other in alternatives:
        if not other.equals(intervals):
            line = (other != intervals).idxmax()
            raise ValueError(
                f"line {line}: dates such as {stamps[line]!r} are ambiguous, since the day or the month may come "
                "first (or a year of two digits), and the rows depend on which; write them as 2031-05-31"
            )

    has_reading = log.readings.notna().any(axis="columns")
    steps = intervals[has_reading].groupby(senders).diff()
    if (steps < 0).any():
        line = (steps < 0).idxmax()
        fault = f"the time goes back at line {line} ({stamps[line]!r})"
        if not has_dates:
            raise ValueError(
                f"{fault}, and without a date that may be a new day or a restart; add the date to time=, read each "
                "run on its own, or sort the rows if they are only out of order"
            )
        if (steps > 0).any():  # a file may list the newest line first
            notes.append(f"{fault}, so the rows were sorted; if a clock was set back, its two passes share the means")
    _check_one_quantity(log, senders, stamps, intervals, notes)
    return intervals


def _as_one_text(log: Log, notes: list[str]) -> pd.Series:
    """Return each line's time as one text, in which fields with columns of their own stand as in 2031-05-01 09:30."""
    table = log.table[log.times].copy()
    numeric = [label for label in table if is_number(table[label].iloc[0])]
    for label in numeric:
        if all(map(PACKED_DATE.fullmatch, table[label])):
            if unix_unit(int(table[label].iloc[0])) == "s":
                notes.append(f"read column {label!r} as year, month, day and hour, and not as Unix times")
            table[label] = table[label].str.replace(r"(\d{4})(\d\d)(\d\d)", r"\1-\2-\3 ", n=1, regex=True).str.strip()
    numeric = [label for label in numeric if is_number(table[label].iloc[0])]

    if numeric and len(log.times) > 1:
        names = {label: log.names[label] for label in numeric}
        fields = named_fields({label: table[label].tolist() for label in numeric}, names)
        if not any(names.values()) and numeric == log.times:
            fields = dict(zip(FIELDS, numeric, strict=False))
        date = [fields[field] for field in DATE_FIELDS if field in fields]
        clock = [fields[field] for field in CLOCK_FIELDS if field in fields]
        if len(fields) < len(numeric) or len(date) not in (0, len(DATE_FIELDS)):
            raise ValueError(f"the columns {log.times} do not form one date and time; name those that do with time=")
        padded = table[numeric].apply(lambda cells: cells.str.zfill(2))
        table = table.drop(columns=numeric)
        if date:
            table.insert(0, date[0], timestamps(padded, date).str.replace(" ", "-"))
        if clock:
            table[clock[0]] = timestamps(padded, clock).str.replace(" ", ":") + ":00" * (len(CLOCK_FIELDS) - len(clock))

    stamps = timestamps(table, list(table))
    stamps = stamps.str.replace(r" 00:00:00(?= \d+:)", "", regex=True)  # a workbook's date ends with this midnight
    return stamps.str.replace(r"(:\d\d),(?=\d)", r"\1.", regex=True)  # pandas takes no decimal comma in the seconds


def _times_from_numbers(log: Log, notes: list[str]) -> pd.Series:
    """Return Unix times, whose size gives their unit, or elapsed times, whose column must name it."""
    label = log.times[0]
    numbers = to_floats(log.table, [label], log.decimal, frozenset(), log.dot_is_usual)[label].set_axis(log.table.index)
    unit = unix_unit(numbers.min())
    named_unit = time_unit(log.names[label] or "")
    is_unix_time = unit and unit == unix_unit(numbers.max()) and named_unit in (None, unit)
    if not is_unix_time:
        unit = named_unit
    if unit is None:
        raise ValueError(
            f"every= needs the unit of the times in column {label!r}, which run from {numbers.min():.15g} to "
            f"{numbers.max():.15g} and are not all Unix times; end the column's name with it, as in 'time (s)'"
        )
    elapsed = pd.to_timedelta(numbers, unit=unit).dt.round("us")  # a float may lie just below an interval's start
    if not is_unix_time:
        return elapsed
    notes.append(f"read column {label!r} as Unix times in {unit}, from {EPOCH + elapsed.min():%Y-%m-%d %H:%M} UTC")
    return EPOCH + elapsed


def _times_from_text(stamps: pd.Series) -> list[pd.Series]:
    """Return the times under each format that fits all of them."""
    if stamps.str.fullmatch(r"\d\d:\d\d").all() and stamps.str[:2].max() > "24":
        raise ValueError(f"times such as {stamps.max()!r} may be in hours or in minutes; write them as hh:mm:ss")
    codes, distinct = pd.factorize(stamps)
    texts = pd.Series(distinct)
    if texts.str.match(r"\d{4}").all():
        parsed = parse_times(texts, day_orders=(False,))  # nobody writes the year, then the day, then the month
    elif texts.str.match(SHORT_DATE).all():
        year_last = texts.str.replace(SHORT_DATE, r"\g<1>20\2", regex=True)
        parsed = parse_times(year_last) + parse_times("20" + texts, day_orders=(False,))
    else:
        parsed = parse_times(texts)
    parsed = [times.iloc[codes].set_axis(stamps.index) for times in parsed if times.dtype.kind in "mM"]
    complete = [times for times in parsed if times.notna().all()]
    if complete:
        return complete
    line = max((times.isna().idxmax() for times in parsed), default=stamps.map(is_number).idxmin())
    raise ValueError(
        f"line {line}: every= cannot read {stamps[line]!r} as a time in a format that all lines share; write the times "
        "as 2031-05-01 09:30:00, name their columns with time=, or leave the line out with skip_lines="
    )


def _utc_offset(stamps: pd.Series, notes: list[str]) -> pd.Timedelta:
    """Return the offset from UTC of the clock on which the times are rounded, so that a day starts at its midnight."""
    zones = stamps.str.extract(ZONE, expand=False)
    if zones.isna().all():
        return pd.Timedelta(0)
    if zones.isna().any():
        line = zones.isna().idxmax()
        raise ValueError(f"line {line}: {stamps[line]!r} has no time zone, but other lines do; give all of them one")
    offsets = {pd.Timestamp(f"2000-01-01 00:00 {zone.upper()}").utcoffset() for zone in zones.unique()}
    if len(offsets) == 1:
        return pd.Timedelta(offsets.pop())
    notes.append("the times have several offsets from UTC, so they were rounded in UTC")
    return pd.Timedelta(0)


def _check_one_quantity(
    log: Log, senders: pd.Series, stamps: pd.Series, intervals: pd.Series, notes: list[str]
) -> None:
    """Raise or add a note if a column of labels tells apart the readings that a mean would mix."""
    for label in log.table.columns.difference([*log.times, *log.readings], sort=False):
        cells = log.table[label]
        distinct = [cell for cell in cells.unique() if cell.lower() not in MISSING]
        has_few = len(distinct) <= min(MAX_CODES, len(cells) / 2)
        if any(map(is_number, distinct)) and not (has_few and unsigned_integers(distinct)):
            continue
        cells = cells.where(cells.isin(distinct))
        if cells.groupby([senders, intervals]).nunique().max() < 2:
            continue
        doubt = (
            f"a node's readings in one interval differ in column {label!r}; if it says what was measured, choose one "
            f"of {distinct[:MAX_CODES]}, as in where={ {label: distinct[0]} }; "
            "if it is part of the time, add it to time="
        )
        if cells.groupby([senders, stamps]).nunique().max() > 1:
            raise ValueError(doubt)
        notes.append(doubt)
