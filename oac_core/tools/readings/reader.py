"""`read_readings`: the steps from a file to a table of floats."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .cells import strip_times_and_units
from .columns import columns_to_drop, judge_columns, refuse_summary_row, time_columns
from .floats import to_floats
from .intervals import Log, have_own_clocks, interval_numbers
from .options import (
    Column,
    as_list,
    check_labels,
    check_options,
    interval_length,
    line_numbers,
    missing_markers,
    select_columns,
)
from .pivot import merge_unicode_forms, pivot, pivot_means
from .sentinels import likely_sentinels
from .spelling import as_spelled_in, look_alikes
from .split import blank_out, split_lines
from .table import find_table
from .text import check_size, decode_lines
from .times import refuse_blanks, timestamps
from .where import judge_in_whole_file, rows_with
from .workbook import sheet_lines

MIN_ROWS_FOR_TOTALS = 4  # in a shorter table, the last row can be the sum of the others by accident
TOTALS_TOLERANCE = 1e-3  # relative, since the totals may be rounded
SKIPPED_LINES_SHOWN = 8  # keeps the warning short


def read_readings(
    path: str | os.PathLike,
    *,
    columns: Iterable[Column] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    skip_lines: Iterable[int] = (),
    encoding: str | None = None,
    missing: Iterable[str | float] | str | float = (),
    time: Iterable[Column] | Column | None = None,
    node: Column | None = None,
    value: Column | None = None,
    where: Mapping[Column, str | float] | None = None,
    sheet: int | str = 0,
    every: str | None = None,
) -> pd.DataFrame:
    r"""Read a text table or an .xlsx workbook as floats, with a row for each instant and a column for each node.

    The encoding, the separators and the header are detected. Columns of times, record numbers and labels are dropped.
    A unit that all the cells of a column share is removed, and so is a time that stands before a reading in its cell.

    Parameters
    ----------
    path : str or path-like
        A local file of at most 20 MB and 500,000 lines. A leading ``~`` stands for the home folder.
    columns : list of str or int, optional
        The nodes to read, in this order. Without a header, the columns are named "0", "1" and so on.
    separator : {",", ";", "\t", "|", " "}, optional
        The character between cells. A space stands for any run of spaces.
    decimal : {".", ","}, optional
        The decimal separator. The other character then separates thousands.
    header : bool, optional
        Whether the table has a row of names. This is needed if the names look like numbers.
    skip_lines : list of int, optional
        The lines, or the rows of a sheet, to ignore, counted from 1.
    encoding : str, optional
        The encoding of a text file. UTF-8, UTF-16 and Windows-1252 are detected.
    missing : str, float or list of them, optional
        Further markers of a missing value, such as -999. A number is matched by its value, and a word in any case.
    time : str, int or list of them, optional
        The column or columns that hold the time. Without `node`, `value` or `every`, they are only dropped.
    node, value : str or int, optional
        For a table in long format, which has one row for each reading, the columns that hold the node's name and its
        reading. Both need `time`.
    where : dict, optional
        Keep only the rows that have all of these values in these columns, such as ``{"field": "temp"}``, before
        pivoting. A number is matched by its value, and a text exactly, in any Unicode form. The other rows still
        help to tell the nodes from the times and the record numbers.
    sheet : int or str, default 0
        The sheet of a workbook, by its name or by its position counted from 0.
    every : str, optional
        For nodes that have their own clocks, an interval that pandas takes as a fixed frequency, such as "5min" or
        "1h". Each time is rounded down to a multiple of it, and each node's readings within an interval are averaged.
        The result has a row for each interval in which the file has a line, in the order of time.

    Returns
    -------
    pandas.DataFrame
        The readings, of shape `(instants, nodes)` and in the units of the file, with NaN for missing values.
        Its `attrs["dropped"]` lists the columns that were left out.

    Raises
    ------
    ValueError
        If the file is ambiguous, or a cell is not a finite number. The message names the line and the option to pass.

    Warns
    -----
    UserWarning
        One warning lists the dropped columns, the skipped lines and anything doubtful.

    Examples
    --------
    >>> import oac_core as oac
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "greenhouse.csv")
    ...     _ = path.write_text("time;north;south\n09:00;20,5;19,0\n09:10;-999;19,4\n")
    ...     oac.read_readings(path, columns=["north", "south"], missing=-999)
       north  south
    0   20.5   19.0
    1    NaN   19.4
    """
    times = [str(label) for label in as_list(time)]
    is_long = node is not None or value is not None
    if is_long and (not times or node is None or value is None):
        raise ValueError("a table with one row for each reading needs all of time=, node= and value=")
    check_options(columns, where, separator, decimal, header)
    ignored = line_numbers(skip_lines)
    markers = missing_markers(missing)
    length = interval_length(every)
    notes: list[str] = []  # each step adds what the user should know
    dropped: dict[str, str] = {}  # the reason for each column that is left out

    try:
        # Decode the file, split its lines, and find the header and the data.
        local_path = Path(os.path.expanduser(path))  # Path.expanduser would raise at a name such as ~old.csv
        file = _read_lines(local_path, encoding, sheet, decimal, notes)
        if file.is_workbook:
            separator = "\t"
        lines = blank_out(file.lines, ignored)
        text = split_lines(lines, separator, decimal, markers.texts)
        found = find_table(text, header, markers.texts)
        labels = list(found.names)
        filters = {check_labels("where", [label], labels)[0]: wanted for label, wanted in (where or {}).items()}
        times = check_labels("time", times, labels)
        node = as_spelled_in(labels, str(node))

        # Keep the rows that were asked for, and remove the times and units that share a cell with a reading.
        table = rows_with(found.cells, filters, notes)
        table, names = strip_times_and_units(table, found.names, [*times, node], markers.as_written, notes)

        # Choose the columns that hold readings.
        if is_long:
            check_labels("node", [node], table.columns.drop(times))
            chosen = check_labels("value", [value], table.columns.drop([*times, node]))
        else:
            if columns is None:
                if filters:
                    verdicts = judge_in_whole_file(found, table.index, list(filters), times, markers, notes)
                else:
                    verdicts = judge_columns(table, names, times, markers.texts)
                dropped = columns_to_drop(table, verdicts, markers.texts, every is not None, notes)
                dropped |= dict.fromkeys(filters, "named in where=")
            kept = [label for label in names if label not in dropped]
            chosen = select_columns(columns, kept)
            refuse_summary_row(table, chosen)

        # Convert them to floats.
        dot_is_usual = file.is_workbook or text.separator == "," or (text.separator == " " and len(chosen) > 1)
        readings = to_floats(table, chosen, decimal, markers.texts, dot_is_usual)
        readings = readings.mask(readings.isin(markers.values))
        if not is_long and _ends_with_totals(readings):
            notes.append(f"kept line {table.index[-1]}, which looks like totals; skip_lines= leaves it out")

        # Make one row for each interval or for each instant.
        as_logged = readings.set_axis(table.index)
        if length is not None and chosen:
            times = times or time_columns(table, names, chosen, markers.texts)
            log = Log(table, names, times, as_logged, decimal, dot_is_usual)
            readings = _average(log, node if is_long else None, length, notes)
        elif is_long:
            readings = pivot(table, times, node, chosen[0], readings.to_numpy()[:, 0], notes)

        if is_long:
            nodes = list(readings)
            readings = readings[select_columns(columns, nodes)]
            if columns is not None:
                _note_look_alikes_left_out(nodes, list(readings), notes)

        if columns is None:
            empty = readings.columns[readings.isna().all()]
            dropped |= dict.fromkeys(empty, "empty")
            readings = readings.dropna(axis="columns", how="all")
            for group in look_alikes(readings.columns):
                notes.append(f"kept {group} as different nodes, although their names look alike")
        if readings.empty:
            raise ValueError(f"there are no readings, only {dropped}; pass columns= if one of those is a node")
    except (ValueError, OSError) as error:
        # The first note may say which sheet was read, which often explains the error.
        raise ValueError("; ".join([f"path={os.fspath(path)!r}: {error}", *notes[:1]])) from None

    may_have_times = len(table.columns) > len(chosen)
    if every is None and may_have_times and have_own_clocks(readings):
        notes.append(
            "the rows hold about one reading each; if the nodes have their own clocks, align them with an interval "
            "in which each reports, such as every='5min'"
        )
    # A mean would hide a value such as -999, so those are sought among the readings as they were logged.
    report = _report(readings if every is None else as_logged, dropped, found.skipped_lines, notes)
    if report:
        warnings.warn(f"{Path(path).name}: {report}", UserWarning, stacklevel=2)
    readings.attrs["dropped"] = list(dropped)
    return readings


class FileLines(NamedTuple):
    """The lines of a text file, or those that stand for the rows of a sheet."""

    lines: list[str]
    is_workbook: bool


def _read_lines(path: Path, encoding: str | None, sheet: int | str, decimal: str | None, notes: list[str]) -> FileLines:
    """Read a local file. Its content decides whether it is a workbook."""
    check_size("the file has", path.stat().st_size)
    data = path.read_bytes()
    if data.startswith(b"PK\x03\x04"):  # an .xlsx workbook is a ZIP archive
        lines = sheet_lines(data, sheet, decimal or ".", notes)
        return FileLines(lines, is_workbook=True)
    if sheet != 0:
        raise ValueError(f"sheet={sheet!r} is for an .xlsx workbook, but this is a text file; leave it out")
    return FileLines(decode_lines(data, encoding), is_workbook=False)


def _average(log: Log, node: str | None, length: pd.Timedelta, notes: list[str]) -> pd.DataFrame:
    """Return each node's mean in each interval. `node` is the column of names, if the table is in long format."""
    refuse_blanks(log.table, log.times)
    if node is None:
        senders = log.readings.notna().idxmax(axis="columns")  # the first node with a reading stands for its line
        intervals = interval_numbers(log, senders, length, notes)
        return log.readings.groupby(intervals).mean().reset_index(drop=True)
    refuse_blanks(log.table, [node])
    senders = merge_unicode_forms(log.table[node], timestamps(log.table, log.times))
    intervals = interval_numbers(log._replace(table=log.table.drop(columns=node)), senders, length, notes)
    return pivot_means(intervals, senders, log.readings.to_numpy()[:, 0])


def _note_look_alikes_left_out(nodes: list[str], chosen: list[str], notes: list[str]) -> None:
    """Add a note if `columns` takes only some spellings of what may be one node, and so loses its other readings."""
    for group in look_alikes(nodes):
        taken = [name for name in group if name in chosen]
        left_out = [name for name in group if name not in chosen]
        if taken and left_out:
            notes.append(f"columns= left out the nodes {left_out}, whose names look like {taken}")


@np.errstate(all="ignore")
def _ends_with_totals(readings: pd.DataFrame) -> bool:
    """Return whether the last row is the sum of the rows above it."""
    if len(readings) < MIN_ROWS_FOR_TOTALS:
        return False
    totals = readings.iloc[:-1].sum()
    return np.allclose(totals / readings.iloc[-1], 1, rtol=TOTALS_TOLERANCE)


def _report(readings: pd.DataFrame, dropped: dict[str, str], skipped: list[int], notes: list[str]) -> str:
    """Return the text of the warning, which starts with whatever may make a result wrong."""
    parts = notes + [f"dropped column {label!r} ({reason})" for label, reason in dropped.items()]
    sentinels = likely_sentinels(readings.to_numpy())
    if sentinels:
        shown = ", ".join(str(sentinel).removesuffix(".0") for sentinel in sentinels)
        advice = f"if that marks missing values, pass missing=[{shown}]"
        parts.insert(0, f"kept {shown}, far outside the other readings; {advice}")
    if skipped:
        shown = ", ".join(map(str, skipped[:SKIPPED_LINES_SHOWN]))
        if len(skipped) > SKIPPED_LINES_SHOWN:
            shown += ", ..."
        parts.append(f"skipped line {shown} (title, units, comment or blank)")
    return "; ".join(parts)
