"""Turn the nodes' cells into floats, and spot the values that a logger writes for a gap."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

_NUMBER = r"[-+]?((\d+({0}\d*)?|{0}\d+)([eE][-+]?\d+)?|[1-9]\d{{0,2}}([{1} '’\xa0\u202f]\d{{3}})+({0}\d+)?)"
NUMBER = {".": re.compile(_NUMBER.format(r"\.", ","), re.A), ",": re.compile(_NUMBER.format(",", "."), re.A)}
NINES = re.compile(r"-?99+(\.9+|\.0)")  # -999, 99.9 and their kin, as Python prints them
MARKS_PER_SIDE = 3  # a logger may have one mark for a gap, and others for a fault
FAR = 3  # a mark lies this many times further from the readings than they reach from their middle


def is_number(cell: str) -> bool:
    """Under either decimal mark."""
    return bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell))


def to_numbers(
    cells: pd.DataFrame, decimal: str | None, gaps: frozenset[str], dot_is_usual: bool, beside: Iterable[str]
) -> pd.DataFrame:
    """Parse each distinct cell once, under the one decimal mark that the whole table agrees on.

    `cells` are indexed by line number. The cells `beside` them, such as elapsed times, may show the mark too.
    """
    codes, distinct = pd.factorize(cells.to_numpy().ravel())
    text = pd.Series(distinct, dtype=object)
    gap = text.str.lower().isin(gaps)

    def first(mask: pd.Series) -> str:
        row, column = divmod(int(np.argmax(codes == mask.idxmax())), cells.shape[1])
        return f"line {cells.index[row]}, column {cells.columns[column]!r}: {cells.iat[row, column][:40]!r}"

    dot, comma = (gap | text.str.fullmatch(NUMBER[mark]).astype(bool) for mark in ".,")
    if (bad := ~{None: dot | comma, ".": dot, ",": comma}[decimal]).any():
        hint = f"missing=[{text[bad.idxmax()][:40]!r}] if it marks a gap, or else columns=, skip_lines= or decimal="
        if bad[codes[: cells.shape[1]]].any():
            hint += "; header=True if it is a name; or time=, node= and value= for a table with one row per reading"
        raise ValueError(f"{first(bad)} is not a number{f' with {decimal=}' if decimal else ''}; pass {hint}")
    if decimal is None:
        if not (dot.all() or comma.all()):
            raise ValueError(f"decimal marks differ: {first(~comma)}, but {first(~dot)}; use one, or pass decimal=")
        decimal = "." if dot.all() else ","
        other = "," if decimal == "." else "."
        unsure = dot & comma & ~gap & text.str.contains("[.,]")
        if dot_is_usual and decimal == "." or not (dot & comma).all():
            grouped = text.str.contains(other, regex=False)
            unsure &= grouped & (dot & comma)[grouped].all()  # 1,234.5 elsewhere explains 1,234
        if unsure.any():
            decimal = _mark_shown_by(beside) if (dot & comma).all() else None
        if decimal is None:
            raise ValueError(f"{first(unsure)} may hold decimals or thousands; pass decimal='.' or ','")
    marks = str.maketrans(decimal, ".", " '’\xa0\u202f" + ("," if decimal == "." else "."))
    values = text.mask(gap, "nan").str.translate(marks).astype(float)
    if (infinite := values.abs() == np.inf).any():
        raise ValueError(f"{first(infinite)} is too large; write NA for a gap, or pass it in missing=")
    return pd.DataFrame(values.to_numpy()[codes].reshape(cells.shape), columns=cells.columns)


def _mark_shown_by(cells: Iterable[str]) -> str | None:
    readable = {tuple(mark for mark in ".," if NUMBER[mark].fullmatch(cell)) for cell in cells}
    shown = [marks[0] for marks in readable if len(marks) == 1]
    return shown[0] if len(shown) == 1 else None


def likely_gap_marks(readings: np.ndarray) -> list[float]:
    """The values that repeat in the table, and lie far outside all others of some column."""
    distinct, counts = np.unique(readings[~np.isnan(readings)], return_counts=True)
    repeated = set(distinct[counts > 1].tolist())
    marks: set[float] = set()
    for column in readings.T:
        values = np.unique(column[~np.isnan(column)])
        if len(values) == 1 and (_is_customary(values[0]) or values[0] <= -99):
            marks.add(values[0])
        with np.errstate(over="ignore", invalid="ignore"):
            marks.update(_far_ends(values, repeated), _far_ends(values[::-1], repeated))
    return sorted(map(float, marks & repeated | {mark for mark in marks if _is_customary(mark) and abs(mark) >= 999}))


def _is_customary(value: float) -> bool:
    return bool(NINES.fullmatch(str(float(value))))


def _far_ends(values: np.ndarray, repeated: set[float]) -> list[float]:
    """Of a column's sorted, distinct values, the first few if a wide gap parts them from the rest."""
    found: list[float] = []
    for count in range(1, min(MARKS_PER_SIDE + 1, len(values))):
        mark, nearest, rest = values[count - 1], values[count], values[count:]
        if mark not in repeated and not _is_customary(mark):
            break
        gap, reach = abs(nearest - mark), abs(rest[(len(rest) - 1) // 2] - nearest)
        if _is_customary(mark) or mark <= -99 and nearest >= 0:
            is_far = gap > max(reach, abs(nearest)) / 2
        else:  # a switch or a coarse scale has wide gaps everywhere, so the finest step counts as well
            is_far = len(rest) > count and gap > max(FAR * reach, FAR**2 * abs(np.diff(rest)).min(), abs(nearest) / 2)
        if is_far:
            found = list(values[:count])
    return found
