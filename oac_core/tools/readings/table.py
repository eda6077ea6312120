"""Read a user's table as numbers: one row per instant, one column per node."""

import os
import warnings
from collections.abc import Iterable
from contextlib import suppress
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .cells import GAPS, Table
from .layout import find_table
from .numbers import likely_gap_marks, to_numbers
from .pivot import spread
from .roles import find_nodes, refuse_closing_summary
from .text import MAX_BYTES, decode_lines
from .workbook import ZIP_SIGNATURE, sheet_lines

LINES_LISTED = 8


def read_readings(
    path: str | os.PathLike[str],
    *,
    columns: Iterable[str | int] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    skip_lines: Iterable[int] = (),
    encoding: str | None = None,
    missing: Iterable[str | float] | str | float = (),
    time: Iterable[str | int] | str | int | None = None,
    node: str | int | None = None,
    value: str | int | None = None,
    sheet: int | str = 0,
) -> pd.DataFrame:
    """Read a text table or an .xlsx workbook of up to 20 MB as floats `(instants, nodes)`, with NaN for gaps.

    Columns of times and of bookkeeping are dropped, and named in one warning and in `attrs["dropped"]`.
    `columns` picks by name instead; without a header the names are "0", "1", ... `missing` lists further marks
    for a gap, such as -999. `time`, `node` and `value` name the columns of a table with one row for each reading.
    The other options settle what a file leaves open, and the ValueError says which to pass: `header` is whether
    there are names, and `skip_lines` lists line numbers, counted from 1.
    """
    _check_options(path, columns, separator, decimal, header, sheet)
    skipped = set(skip_lines) if isinstance(skip_lines, Iterable) else {0}
    if not all(isinstance(line, Integral) and line > 0 for line in skipped):
        raise ValueError(f"skip_lines={skip_lines!r} must list line numbers counted from 1, such as [1, 2]")
    gaps, gap_values = _gap_marks(missing)
    times = [] if time is None else [str(label) for label in _listed(time)]
    is_long = node is not None or value is not None
    if is_long and (not times or node is None or value is None):
        raise ValueError("a table with one row for each reading needs all of time=, node= and value=")

    notes: list[str] = []
    try:
        lines, is_workbook = _read_lines(Path(path).expanduser(), encoding, sheet, decimal, notes)
        lines = ["" if n in skipped else line for n, line in enumerate(lines, 1)]
        table = find_table(lines, "\t" if is_workbook else separator, decimal, header, gaps)
        _check_labels("time", times, table.columns)
        dropped: dict[str, str] = {}
        if is_long:
            picked = [str(value)]
            _check_labels("node", [str(node)], [label for label in table.columns if label not in times])
            _check_labels("value", picked, [label for label in table.columns if label not in (*times, str(node))])
        else:
            if columns is None:
                dropped, doubts = find_nodes(table, times, gaps)
                notes += doubts
            picked = [label for label in table.columns if label not in dropped]
            picked = picked if columns is None else _picked(columns, picked)
            refuse_closing_summary(table, picked)
        frame = _parsed(table, picked, decimal, gaps, is_workbook)
        frame = frame.mask(frame.isin(gap_values))
        if is_long:
            frame, doubts = spread(table, times, str(node), frame.to_numpy()[:, 0])
            frame = frame if columns is None else frame[_picked(columns, list(frame))]
            notes += doubts
        elif _ends_in_totals(frame):
            notes.append(f"kept line {table.lines[-1]}, which looks like totals; skip_lines= leaves it out")
        if columns is None:
            is_empty = frame.isna().all()
            dropped |= dict.fromkeys(frame.columns[is_empty], "empty")
            frame = frame.loc[:, ~is_empty]
        if frame.empty:
            raise ValueError(f"no readings, only {dropped}; pass columns= to read one of those")
    except (ValueError, OSError) as error:
        raise ValueError("; ".join([f"path={os.fspath(path)!r}: {error}", *notes[:1]])) from None
    if report := _report(frame, dropped, table.skipped, notes):
        warnings.warn(f"{Path(path).name}: {report}", UserWarning, stacklevel=2)
    frame.attrs["dropped"] = list(dropped)
    return frame


def _check_options(path: Any, columns: Any, separator: Any, decimal: Any, header: Any, sheet: Any) -> None:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path={path!r} must be a file's path, such as 'readings.csv'")
    for name, value, choices in [
        ("separator", separator, (None, ",", ";", "\t", "|", " ")),
        ("decimal", decimal, (None, ".", ",")),
        ("header", header, (None, True, False)),
    ]:
        if not any(type(value) is type(choice) and value == choice for choice in choices):
            raise ValueError(f"{name}={value!r} must be one of {choices}")
    if isinstance(columns, str) or not isinstance(columns, Iterable | None):
        raise TypeError(f"columns={columns!r} must be a list of names, such as [{columns!r}]")
    if isinstance(sheet, bool) or not isinstance(sheet, str | Integral):
        raise TypeError(f"sheet={sheet!r} must be one sheet's name, or its place counted from 0")


def _listed(one_or_many: Any) -> list[Any]:
    return (
        list(one_or_many) if isinstance(one_or_many, Iterable) and not isinstance(one_or_many, str) else [one_or_many]
    )


def _gap_marks(missing: Any) -> tuple[frozenset[str], list[float]]:
    """Words for a gap, and numbers, which count by their value: -999 is also -999.0."""
    words, values = set(GAPS), []
    for mark in [] if missing is None else _listed(missing):
        if isinstance(mark, bool) or not isinstance(mark, str | Real):
            raise TypeError(f"missing={missing!r} must list numbers or words, such as [-999, 'MM']")
        text = str(mark).strip().lower().replace("\u2212", "-")
        with suppress(ValueError):
            values.append(float(text.replace(",", ".")))
        if not text.isdecimal():  # 0 or 99 may also stand in a date
            words.add(text)
    return frozenset(words), values


def _read_lines(
    path: Path, encoding: str | None, sheet: int | str, decimal: str | None, notes: list[str]
) -> tuple[list[str], bool]:
    """The lines of a local file, and whether it is a workbook. Its content decides that, and not its name."""
    if not path.is_file():
        raise ValueError("a folder, not a file" if path.is_dir() else "no such file on this computer")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise ValueError(f"{size:,} bytes is past the limit of {MAX_BYTES:,}; save fewer rows")
    data = path.read_bytes()
    if data.startswith(ZIP_SIGNATURE):
        lines, note = sheet_lines(data, sheet, decimal or ".")
        notes += [note] if note else []
        return lines, True
    if sheet != 0:
        raise ValueError(f"sheet={sheet!r} is for an .xlsx workbook, and this is none")
    return decode_lines(data, encoding), False


def _check_labels(option: str, given: list[str], labels: Iterable[str]) -> None:
    if len(set(given) & set(labels)) < len(given):
        shown = given[0] if len(given) == 1 and option != "columns" else given
        raise ValueError(f"{option}={shown!r} must name some of {list(labels)}, each once")


def _picked(columns: Iterable[str | int], labels: list[str]) -> list[str]:
    if not (picked := [str(name) for name in columns]):
        raise ValueError(f"columns=[] must name some of {labels}")
    _check_labels("columns", picked, labels)
    return picked


def _parsed(table: Table, picked: list[str], decimal: str | None, gaps: frozenset[str], typed: bool) -> pd.DataFrame:
    """`typed` says that the numbers were stored as such, and so were written with a dot."""
    if not picked:
        return pd.DataFrame()
    cells = np.array([table.columns[label] for label in picked], dtype=object).T
    dot_is_usual = typed or table.separator == "," or table.separator == " " and len(picked) > 1
    beside = (cell for label in table.columns.keys() - set(picked) for cell in table.columns[label])
    return to_numbers(pd.DataFrame(cells, table.lines, picked, dtype=object), decimal, gaps, dot_is_usual, beside)


def _ends_in_totals(frame: pd.DataFrame) -> bool:
    with np.errstate(all="ignore"):
        return len(frame) > 3 and np.allclose(frame.iloc[:-1].sum() / frame.iloc[-1], 1, rtol=1e-3)


def _report(frame: pd.DataFrame, dropped: dict[str, str], skipped: list[int], notes: list[str]) -> str:
    """All that the user should know, with what may make a result wrong first."""
    parts = []
    if marks := [
        int(mark) if mark.is_integer() and abs(mark) < 1e15 else mark for mark in likely_gap_marks(frame.values)
    ]:
        parts.append(
            f"kept {', '.join(map(str, marks))}, far outside the other readings; for a gap, pass missing={marks}"
        )
    parts += notes + [f"dropped column {name!r} ({reason})" for name, reason in dropped.items()]
    if skipped:
        shown = ", ".join(map(str, skipped[:LINES_LISTED])) + ", ..." * (len(skipped) > LINES_LISTED)
        parts.append(f"skipped line {shown} (title, units, comment or blank)")
    return "; ".join(parts)
