"""`read_readings`: the steps from a file to a table of floats, and the pivot of a table in long format."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from .cells import MISSING, TIME_PREFIX, has_reading_after_time, is_number, likely_sentinels, strip_unit, to_floats
from .columns import columns_to_drop, refuse_summary_row
from .table import find_table
from .text import read_lines, split_lines

Column = str | int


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
) -> pd.DataFrame:
    r"""Read a text table or an .xlsx workbook as floats, with a row for each instant and a column for each node.

    The encoding, the separators and the header are detected. Columns of times, record numbers and labels are dropped.
    A unit that all the cells of a column share is removed, and so is a time that stands before a reading in its cell.

    Parameters
    ----------
    path : str or path-like
        A local file of at most 20 MB and 500,000 lines.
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
        The column or columns that hold the time. Without `node` and `value`, they are only dropped.
    node, value : str or int, optional
        For a table in long format, which has one row for each reading, the columns that hold the node's name and its
        reading. Both need `time`.
    where : dict, optional
        Keep only the rows that have all of these values in these columns, such as ``{"field": "temp"}``, before
        pivoting. A number is matched by its value, and a text exactly.
    sheet : int or str, default 0
        The sheet of a workbook, by its name or by its position counted from 0.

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
    times = [str(label) for label in _as_list(time)]
    is_long = node is not None or value is not None
    if is_long and (not times or node is None or value is None):
        raise ValueError("a table with one row for each reading needs all of time=, node= and value=")
    _check_options(columns, where, separator, decimal, header)
    ignored = _line_numbers(skip_lines)
    missing_texts, missing_values = _missing_markers(missing)
    notes: list[str] = []  # each step adds what the user should know
    dropped: dict[str, str] = {}  # the reason for each column that is left out

    try:
        # Decode the file, split its lines, and find the header and the data.
        lines, is_workbook = read_lines(Path(path).expanduser(), encoding, sheet, decimal, notes)
        lines = ["" if n in ignored else line for n, line in enumerate(lines, 1)]
        text = split_lines(lines, "\t" if is_workbook else separator, decimal, missing_texts)
        table, names, skipped = find_table(text, header, missing_texts)

        # Keep the rows that were asked for, and remove the times and units that share a cell with a reading.
        for label, wanted in (where or {}).items():
            table = _rows_with(table, str(label), wanted)
        gaps = missing_texts | {f"{number:g}" for number in missing_values}
        for label in table.columns.difference([*times, str(node)]):
            if has_reading_after_time(table[label]):
                table[label] = table[label].str.replace(TIME_PREFIX, "", regex=True)
                names[label] = "value"  # its own name may be that of a time
            table[label] = strip_unit(table[label], gaps, notes)

        # Choose the columns that hold readings.
        _check_labels("time", times, names)
        if is_long:
            _check_labels("node", [node], table.columns.drop(times))
            chosen = _check_labels("value", [value], table.columns.drop([*times, str(node)]))
        else:
            if columns is None:
                dropped = columns_to_drop(table, names, times, missing_texts, notes)
                dropped |= dict.fromkeys(map(str, where or {}), "named in where=")
            chosen = _select(columns, [label for label in names if label not in dropped])
            refuse_summary_row(table, chosen)

        # Convert them to floats.
        dot_is_usual = is_workbook or text.separator == "," or (text.separator == " " and len(chosen) > 1)
        readings = to_floats(table, chosen, decimal, missing_texts, dot_is_usual)
        readings = readings.mask(readings.isin(missing_values))

        # Pivot a table in long format.
        if is_long:
            readings = _pivot(table, times, str(node), str(value), readings.to_numpy()[:, 0], notes)
            readings = readings[_select(columns, list(readings))]
        elif _ends_with_totals(readings):
            notes.append(f"kept line {table.index[-1]}, which looks like totals; skip_lines= leaves it out")

        if columns is None:
            dropped |= dict.fromkeys(readings.columns[readings.isna().all()], "empty")
            readings = readings.dropna(axis="columns", how="all")
        if readings.empty:
            raise ValueError(f"there are no readings, only {dropped}; pass columns= if one of those is a node")
    except (ValueError, OSError) as error:
        # The first note may say which sheet was read, which often explains the error.
        raise ValueError("; ".join([f"path={os.fspath(path)!r}: {error}", *notes[:1]])) from None

    if report := _report(readings, dropped, skipped, notes):
        warnings.warn(f"{Path(path).name}: {report}", UserWarning, stacklevel=2)
    readings.attrs["dropped"] = list(dropped)
    return readings


def _as_list(one_or_many: Any) -> list[Any]:
    if pd.api.types.is_list_like(one_or_many):
        return list(one_or_many)
    return [] if one_or_many is None else [one_or_many]


def _check_options(columns: Any, where: Any, separator: Any, decimal: Any, header: Any) -> None:
    if columns is not None and not pd.api.types.is_list_like(columns):
        raise TypeError(f"columns={columns!r} must be a list of names, such as [{columns!r}]")
    if not isinstance(where, Mapping | None):
        raise TypeError(f"where={where!r} must be a dict from columns to values, such as {{'field': 'temp'}}")
    for name, given, choices in [
        ("separator", separator, (None, ",", ";", "\t", "|", " ")),
        ("decimal", decimal, (None, ".", ",")),
        ("header", header, (None, True, False)),  # pandas' header=0 would mean the opposite of False
    ]:
        if not any(type(given) is type(choice) and given == choice for choice in choices):
            raise ValueError(f"{name}={given!r} must be one of {choices}")


def _line_numbers(skip_lines: Any) -> set[int]:
    """Check `skip_lines`. A single number is refused, because pandas would read it as a count of lines."""
    lines = _as_list(skip_lines)
    if not isinstance(skip_lines, Iterable) or not all(isinstance(n, Integral) and int(n) > 0 for n in lines):
        raise ValueError(f"skip_lines={skip_lines!r} must list line numbers counted from 1, such as [1, 2]")
    return set(lines)


def _missing_markers(missing: Any) -> tuple[frozenset[str], list[float]]:
    """Return the texts that mark a missing value, and the numbers, so that -999 also matches -999.0."""
    markers = _as_list(missing)
    if any(isinstance(marker, bool) or not isinstance(marker, str | Real) for marker in markers):
        raise TypeError(f"missing={missing!r} must list numbers or words, such as [-999, 'MM']")
    texts = [str(marker).strip().lower().replace("\u2212", "-") for marker in markers]
    values = []
    for text in texts:
        with suppress(ValueError):
            values.append(float(text.replace(",", ".")))
    # An unsigned integer such as 0 or 99 may also be part of a date, so it is matched only in the nodes' columns.
    return MISSING | {text for text in texts if not text.isdecimal()}, values


def _check_labels(option: str, given: Iterable[Any], available: Iterable[str]) -> list[str]:
    """Return the labels that an option gives as text, after checking that each names a different column."""
    labels = [str(label) for label in given]
    if len(set(labels) & set(available)) < len(labels) or (option == "columns" and not labels):
        shown = labels[0] if len(labels) == 1 and option != "columns" else labels
        raise ValueError(f"{option}={shown!r} must name some of {list(available)}, each only once")
    return labels


def _select(columns: Iterable[Column] | None, available: list[str]) -> list[str]:
    return available if columns is None else _check_labels("columns", columns, available)


def _rows_with(table: pd.DataFrame, label: str, wanted: Any) -> pd.DataFrame:
    """Return the rows that have a value in a column. The number 1 also matches 1.0 and 01."""
    _check_labels("where", [label], table.columns)
    cells = table[label]
    matches = cells == str(wanted)
    if isinstance(wanted, Real):
        matches |= pd.to_numeric(cells.str.replace(",", "."), errors="coerce") == wanted
    if not matches.any():
        raise ValueError(f"where= leaves no row: column {label!r} has {list(cells.unique()[:10])}, but not {wanted!r}")
    return table[matches].copy()


@np.errstate(all="ignore")
def _ends_with_totals(readings: pd.DataFrame) -> bool:
    return len(readings) > 3 and np.allclose(readings.iloc[:-1].sum() / readings.iloc[-1], 1, rtol=1e-3)


def _report(readings: pd.DataFrame, dropped: dict[str, str], skipped: list[int], notes: list[str]) -> str:
    """Return the text of the warning, which starts with whatever may make a result wrong."""
    parts = notes + [f"dropped column {label!r} ({reason})" for label, reason in dropped.items()]
    if sentinels := likely_sentinels(readings.to_numpy()):
        shown = ", ".join(str(sentinel).removesuffix(".0") for sentinel in sentinels)
        advice = f"if that marks missing values, pass missing=[{shown}]"
        parts.insert(0, f"kept {shown}, far outside the other readings; {advice}")
    if skipped:
        shown = ", ".join(map(str, skipped[:8])) + (", ..." if len(skipped) > 8 else "")
        parts.append(f"skipped line {shown} (title, units, comment or blank)")
    return "; ".join(parts)


# Tables in long format


def _pivot(
    table: pd.DataFrame, times: list[str], node: str, value: str, values: np.ndarray, notes: list[str]
) -> pd.DataFrame:
    """Turn one row for each reading into one row for each instant, in the order of time, with the nodes sorted."""
    for label in (*times, node):
        if (table[label] == "").any():
            line = (table[label] == "").idxmax()
            raise ValueError(f"line {line} has no {label!r}; fill it in, or lose its reading with skip_lines=[{line}]")
    stamps = pd.Series(map(" ".join, table[times].to_numpy()), index=table.index)
    long = pd.DataFrame({"instant": _rank_in_time(stamps, table[node], notes), "node": table[node]})

    if long.duplicated().any():
        line = long.duplicated().idxmax()
        first = (long == long.loc[line]).all(axis="columns").idxmax()
        others = table.drop(columns=[*times, node, value])
        raise ValueError(
            f"lines {first} and {line} give two values for node {table[node][line]!r} at {stamps[line]!r}; "
            + _advice_on_duplicates(others, first, line)
        )
    instants, nodes = long.nunique()
    if instants * nodes > max(20 * len(long), 1_000_000):  # nodes that share no times would fill the memory with NaN
        raise ValueError(
            f"{nodes:,} nodes have {len(long):,} readings at {instants:,} times, which leaves too many gaps; "
            "check node=, or round the times so that they agree"
        )

    wide = long.assign(value=values).pivot(index="instant", columns="node", values="value")
    labels = sorted(wide.columns, key=_natural_sort_key)
    return pd.DataFrame(wide[labels].to_numpy(), columns=labels)


def _advice_on_duplicates(others: pd.DataFrame, first: int, second: int) -> str:
    """Name the columns that tell two rows apart. Words come before numbers, and few distinct values before many."""
    differing = [label for label in others if others[label][first] != others[label][second]]
    differing.sort(key=lambda label: (is_number(others[label][first]), others[label].nunique()))
    if not differing:
        return f"no other column tells them apart, so pass skip_lines=[{second}] only if that line repeats a reading"
    label = differing[0]
    return (
        f"they differ in the columns {differing}; if {label!r} says what was measured, choose one of "
        f"{list(others[label].unique()[:10])}, as in where={ {label: others[label][first]} }; "
        "if it is part of the time, add it to time=; if both lines are the same reading, remove one"
    )


def _natural_sort_key(text: str) -> list[tuple[str, int, str]]:
    """Return a key that sorts node2 before node10."""
    return [(letters, len(digits), digits) for letters, digits in re.findall(r"(\D*)0*(\d*)", text)]


def _rank_in_time(stamps: pd.Series, nodes: pd.Series, notes: list[str]) -> np.ndarray:
    """Return the position of each timestamp among the distinct instants."""
    codes, distinct = pd.factorize(stamps)
    parsed = [instants for instants in _parse_times(pd.Series(distinct)) if instants.notna().all()]
    ranks = [pd.factorize(instants, sort=True)[0][codes] for instants in parsed]
    if len(ranks) == 1 or (ranks and np.array_equal(*ranks)):
        return ranks[0]
    # 01/02 is in January or in February. Take the interpretation under which the rows of every node are in order.
    steps = [pd.Series(rank, index=nodes.index).groupby(nodes).diff().dropna() for rank in ranks]
    in_order = [rank for rank, step in zip(ranks, steps, strict=True) if (step >= 0).all() or (step <= 0).all()]
    if len(in_order) == 1:
        return in_order[0]
    notes.append("the order of the times is not clear, so the rows are in the order in which each time first appears")
    return codes


def _parse_times(stamps: pd.Series) -> list[pd.Series]:
    """Return the timestamps under each plausible format, with a missing value wherever that format fails."""
    numbers = pd.to_numeric(stamps.str.replace(",", "."), errors="coerce")
    if numbers.notna().all():
        return [numbers]
    if stamps.str.fullmatch(r"\d+:\d\d(:\d\d(\.\d+)?)?").all():
        with_seconds = stamps.where(stamps.str.count(":") == 2, stamps + ":00")
        return [pd.to_timedelta(with_seconds, errors="coerce")]
    iso = pd.to_datetime(stamps, format="ISO8601", utc=True, errors="coerce")
    if iso.notna().all():
        return [iso]
    if stamps.str.fullmatch(r"\d{4}( \d+)+").all():  # the year, month and day come from separate columns
        return [stamps.map(lambda stamp: " ".join(field.zfill(4) for field in stamp.split()))]
    # pandas recognises a 12-hour clock only from an hour in the morning.
    example = re.sub(r"(?i)\d+(:\d\d(:\d\d)? ?)[AP]M", r"09\1AM", stamps[0])
    with warnings.catch_warnings(action="ignore"):  # pandas warns if the example does not suit dayfirst
        formats = {guess_datetime_format(example, dayfirst=dayfirst) for dayfirst in (False, True)}
    return [pd.to_datetime(stamps, format=form, utc=True, errors="coerce") for form in formats if form]
