"""Turn a user's table into numbers: one row per instant, one column per node."""

import os
import re
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from .layout import GAPS, STAMP, TIME, TIME_NAME, find_table, is_value, read_lines

INDEX_NAME = re.compile(r"(?i)|unnamed: \d+(\.\d+)?|index|level_\d|\.\.\.1")
# Sensors bear these names too, so the values have to decide.
CLOCK_NAME = re.compile(rf"t([ _/]*[(\[]?m?s[)\]]?)?|X|(?i:#|n[or]?\.?|id|row|sample|step|m?s|sec|.*{TIME}.*)")
SUMMARY = re.compile(r"(?i)(grand |sub)?(totals?|summe|sum|mean|average|avg|median|min|max|std|count|all)\W*")
NUMBER = r"[-+]?((\d+({0}\d*)?|{0}\d+)([eE][-+]?\d+)?|[1-9]\d{{0,2}}([{1} '’\xa0\u202f]\d{{3}})+({0}\d+)?)"
NUMBERS = {".": re.compile(NUMBER.format(r"\.", ","), re.A), ",": re.compile(NUMBER.format(",", "."), re.A)}


def read_readings(
    path: str | os.PathLike[str],
    *,
    columns: Iterable[str | int] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    skip_lines: Iterable[int] = (),
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a text table of up to 20 MB as floats `(instants, nodes)`, with NaN for gaps.

    Time, index and empty columns are dropped, and named in one warning and in `attrs["dropped"]`.
    `columns` picks by name instead; without a header the names are "0", "1", ... The other options
    settle what a file leaves open, and the ValueError says which to pass: `header` is whether there
    are names, and `skip_lines` lists line numbers, counted from 1.
    """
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
    skipped = set(skip_lines) if isinstance(skip_lines, Iterable) else {0}
    if not all(isinstance(line, int | np.integer) and line > 0 for line in skipped):
        raise ValueError(f"skip_lines={skip_lines!r} must list line numbers counted from 1, such as [1, 2]")
    try:
        lines = read_lines(Path(path).expanduser(), encoding)
        lines = ["" if n in skipped else line for n, line in enumerate(lines, 1)]
        cells, names, separator, left_out = find_table(lines, separator, decimal, header)
        cells, dropped = _node_columns(cells, names, columns)
        frame = _to_numbers(cells, decimal, separator == "," or separator == " " and cells.shape[1] > 1)
    except (ValueError, OSError) as error:
        raise ValueError(f"path={os.fspath(path)!r}: {error}") from None
    notes = [f"dropped column {name!r} ({reason})" for name, reason in dropped.items()]
    if left_out:
        shown = ", ".join(map(str, left_out[:8])) + ", ..." * (len(left_out) > 8)
        notes.append(f"skipped line {shown} (title, units, comment or blank)")
    with np.errstate(all="ignore"):
        totals = np.allclose(frame.iloc[:-1].sum() / frame.iloc[-1], 1, rtol=1e-3)
    if totals and len(frame) > 3:
        notes.append(f"kept line {cells.index[-1]}, which looks like totals; skip_lines= leaves it out")
    if notes:
        warnings.warn(f"{Path(path).name}: {'; '.join(notes)}", UserWarning, stacklevel=2)
    frame.attrs["dropped"] = list(dropped)
    return frame


def _reason_to_drop(column: pd.Series, name: str | None, leads: bool) -> str | None:
    """Why a column is no node, or None if it is one. `leads` says that no node stands left of it."""
    filled = [cell for cell in column.unique() if cell.lower() not in GAPS]
    if not filled:
        return "empty"
    numeric = any(NUMBERS["."].fullmatch(cell) or NUMBERS[","].fullmatch(cell) for cell in filled)
    stamps = not numeric and 2 * sum(bool(STAMP.match(cell)) for cell in filled) > len(filled)
    if stamps or set(filled) <= {"AM", "PM", "UTC"} or TIME_NAME.fullmatch(name or ""):
        return "time"
    is_index = name is not None and INDEX_NAME.fullmatch(name) and (leads or name)
    is_clock = name and CLOCK_NAME.fullmatch(name)
    if not (is_index or is_clock or leads):
        return None
    values = pd.to_numeric(column.str.replace(",", "."), errors="coerce").dropna().astype(float)
    steps, whole = values.diff().dropna(), not column.str.contains(r"\d[.,]\d").any()
    rises = len(steps) > 1 and (steps > 0).all()
    even = rises and np.allclose(steps, steps.iloc[0])
    if is_index and (not numeric or whole and (values.is_unique or values.iloc[0] == 0)):
        return "index"
    if is_clock and even:
        return "time or index"
    epochs = rises and any(1e9 < values.iloc[0] / unit < 4e9 for unit in (1, 1e3, 1e6, 1e9))
    counts = name is None and even and (whole or values.iloc[0] == 0)
    if is_index or epochs or counts or is_clock and rises:
        raise ValueError(
            f"line {column.index[0]}: column {column.name!r} ({', '.join(column[:3])}, ...) may be a node, "
            "or a time or an index; name the nodes with columns="
        )
    return None


def _node_columns(
    cells: pd.DataFrame, names: list[str] | None, columns: Iterable[str | int] | None
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The nodes' cells under unique names, and the reason for each column that was dropped unasked."""
    labels: dict[str, str | None] = {}
    for i, name in enumerate(names or [None] * cells.shape[1]):
        label = stem = str(i) if name is None else " ".join(name.split()) or f"Unnamed: {i}"
        copies = 0
        while label in labels or copies and label in (names or ()):
            label = f"{stem}.{(copies := copies + 1)}"
        labels[label] = name
    cells, dropped = cells.set_axis(list(labels), axis=1), dict[str, str]()
    if columns is None:
        for i, (label, name) in enumerate(labels.items()):
            if reason := _reason_to_drop(cells[label], name, leads=len(dropped) == i):
                dropped[label] = reason
        if not (picked := [label for label in labels if label not in dropped]):
            raise ValueError(f"no readings, only {dropped}; pass columns= to read one of those")
    else:
        picked = [str(name) for name in columns]
        if not picked or len(set(picked) & set(labels)) < len(picked):
            raise ValueError(f"columns={picked} must name some of {list(labels)}, each once")
    for label in [label for label in list(labels)[:2] if label not in picked]:
        tail, is_clock = (
            cells[label].iloc[-10:],
            label in dropped and any(map(is_value, cells[label].iloc[:10])),
        )
        for line, cell in tail.items():
            untimed = is_clock and line == tail.index[-1] and not re.search(r"\d", cell)
            if untimed or SUMMARY.fullmatch(cell):
                raise ValueError(
                    f"line {line}: {cell!r} in column {label!r} suggests totals, not readings; "
                    f"pass skip_lines=[{line}] or mend the cell"
                )
    return cells[picked], dropped


def _to_numbers(cells: pd.DataFrame, decimal: str | None, dot_is_usual: bool) -> pd.DataFrame:
    """Parse each distinct cell once, under the one decimal mark that the whole table agrees on."""
    codes, distinct = pd.factorize(cells.to_numpy().ravel())
    text = pd.Series(distinct, dtype=object)
    gap = text.str.lower().isin(GAPS)

    def first(mask: pd.Series) -> str:
        row, column = divmod(int(np.argmax(codes == mask.idxmax())), cells.shape[1])
        return f"line {cells.index[row]}, column {cells.columns[column]!r}: {cells.iat[row, column][:40]!r}"

    dot, comma = (gap | text.str.fullmatch(NUMBERS[mark]).astype(bool) for mark in ".,")
    if (bad := ~{None: dot | comma, ".": dot, ",": comma}[decimal]).any():
        hint = "header=True if it is a name" if bad[codes[: cells.shape[1]]].any() else "decimal="
        raise ValueError(
            f"{first(bad)} is not a number{f' with {decimal=}' if decimal else ''}; "
            f"mend it, or pass columns=, skip_lines= or {hint}"
        )
    if decimal is None:
        if not (dot.all() or comma.all()):
            raise ValueError(f"decimal marks differ: {first(~comma)}, but {first(~dot)}; use one of them")
        decimal = "." if dot.all() else ","
        other = "," if decimal == "." else "."
        unsure = dot & comma & ~gap & text.str.contains("[.,]")
        if dot_is_usual and decimal == "." or not (dot & comma).all():
            grouped = text.str.contains(other, regex=False)
            unsure &= grouped & (dot & comma)[grouped].all()  # 1,234.5 elsewhere explains 1,234
        if unsure.any():
            raise ValueError(f"{first(unsure)} may hold decimals or thousands; pass decimal='.' or ','")
    marks = str.maketrans(decimal, ".", " '’\xa0\u202f" + ("," if decimal == "." else "."))
    values = text.mask(gap, "nan").str.translate(marks).astype(float)
    if (infinite := values.abs() == np.inf).any():
        raise ValueError(f"{first(infinite)} is too large; write NA for a gap")
    return pd.DataFrame(values.to_numpy()[codes].reshape(cells.shape), columns=cells.columns)
