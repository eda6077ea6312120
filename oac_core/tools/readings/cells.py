"""What a single cell can hold, and the conversion of the nodes' cells to floats."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

# The texts that stand for a missing value, in lower case. `read_readings` adds the user's, and passes on `missing`.
MISSING = frozenset(
    ["", *"-–—?.", "--", "---", "na", "n/a", "n.a.", "nan", "-nan", "nat", "<na>", "null", "none", "#n/a", "#nv"]
)
TIMESTAMP = re.compile(
    r"""(\w+,?\ )?                      # Monday,
    ( \d{1,4}([-/.])\ ?\d\d?\3\ ?\d\d   # 31.01.2024
    | \d{4}-\d\d | \d{4}/\d\d?/\d       # 2024-01, 2024/1/3
    | \d{8}[T_\ :]\d                    # 20240131T0900
    | (\d+[-.\ ]+)?                     # 31 Jan 2024
      (jan|feb|mar|apr|may|june?|july?|aug|sept?|oct|nov|dec)(r?uary|ch|il|ust|[eo]m?ber)?[-.,\ ]+\d
    | \d+:\d\d                          # 9:00
    )""",
    re.IGNORECASE | re.VERBOSE,
)
# 20240131, with or without hours, minutes and seconds. One reading may match by accident, but a whole column does not.
PACKED_DATE = re.compile(r"(18|19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d\d){0,3}")
# The pattern of a number for each decimal separator. The other mark, a space or an apostrophe may separate thousands.
NUMBER = {
    decimal: re.compile(
        rf"""[-+]?
        ( (\d+([{decimal}]\d*)? | [{decimal}]\d+) ([eE][-+]?\d+)?
        | [1-9]\d{{0,2}} ([{thousands} '’\xa0\u202f]\d{{3}})+ ([{decimal}]\d+)?
        )""",
        re.ASCII | re.VERBOSE,
    )
    for decimal, thousands in [(".", ","), (",", ".")]
}


def is_timestamp(cell: str) -> bool:
    """Return whether a cell starts with a date or a time of day."""
    return bool(TIMESTAMP.match(cell))


def is_number(cell: str) -> bool:
    """Return whether a cell is a number with either decimal separator."""
    return bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell))


def is_value(cell: str) -> bool:
    """Return whether a cell is a number, a mistyped number or a timestamp, and therefore not a name."""
    starts_as_number = re.match(r"[-+<>'$]?([Ol]?[.,])?\d", cell)
    if starts_as_number and sum(map(str.isdigit, cell)) >= sum(map(str.isalpha, cell)):
        return True
    return is_timestamp(cell)


def to_floats(
    table: pd.DataFrame, nodes: list[str], decimal: str | None, missing: frozenset[str], dot_is_usual: bool
) -> pd.DataFrame:
    """Convert the columns `nodes` of a table of text, which is indexed by line number, to floats.

    `dot_is_usual` says that the file's format makes 1.234 a decimal unless another cell contradicts it.
    """
    # Each distinct text is parsed once, and is labelled with its first position in the table.
    cells = table[nodes]
    codes, distinct = pd.factorize(cells.to_numpy().ravel())
    texts = pd.Series(distinct, index=np.unique(codes, return_index=True)[1], dtype=object)
    filled = texts[~texts.str.lower().isin(missing)]

    fits = pd.DataFrame({mark: filled.str.fullmatch(NUMBER[mark]) for mark in decimal or ".,"}, dtype=bool)
    invalid = ~fits.any(axis="columns")
    if invalid.any():
        raise ValueError(
            f"{_locate(cells, invalid)} is not a number{f' with {decimal=}' if decimal else ''}; "
            f"pass missing=[{filled[invalid.idxmax()][:40]!r}] if it marks a missing value, "
            "header=True if it is a name, time=, node= and value= for a table with one row per reading, "
            "or else columns=, skip_lines= or decimal="
        )

    decimal = decimal or _detect_decimal(cells, filled, fits, dot_is_usual, table.drop(columns=nodes).to_numpy().flat)
    thousands = " '’\xa0\u202f" + ("," if decimal == "." else ".")
    values = filled.str.translate(str.maketrans(decimal, ".", thousands)).astype(float)
    if np.isinf(values).any():
        raise ValueError(f"{_locate(cells, np.isinf(values))} is too large; pass it in missing= if it is no reading")
    return pd.DataFrame(values.reindex(texts.index).to_numpy()[codes].reshape(cells.shape), columns=nodes)


def _locate(cells: pd.DataFrame, selected: pd.Series) -> str:
    """Describe the first selected cell for an error message. `selected` is indexed by position in the table."""
    row, column = divmod(selected.idxmax(), cells.shape[1])
    return f"line {cells.index[row]}, column {cells.columns[column]!r}: {cells.iat[row, column][:40]!r}"


def _detect_decimal(
    cells: pd.DataFrame, texts: pd.Series, fits: pd.DataFrame, dot_is_usual: bool, other_cells: Iterable[str]
) -> str:
    """Return the one decimal separator of the whole table. `fits[mark]` says which `texts` are numbers with `mark`."""
    if not fits.all().any():
        raise ValueError(
            f"the decimal marks differ: {_locate(cells, ~fits[','])}, but {_locate(cells, ~fits['.'])}; "
            "use only one of them, or pass decimal="
        )
    decimal, thousands = (".", ",") if fits["."].all() else (",", ".")
    fits_both = fits.all(axis="columns")
    # A cell such as 1,234 is ambiguous, unless another such as 1,234.5 shows that the file separates thousands.
    may_be_grouped = texts.str.contains(f"[{thousands}]" if dot_is_usual or not fits_both.all() else "[.,]")
    if not may_be_grouped.any() or not fits_both[may_be_grouped].all():
        return decimal
    if fits_both.all():  # the other columns, such as the elapsed time, may still show the separator
        numbers = set(filter(is_number, other_cells))
        possible = [mark for mark in ".," if all(map(NUMBER[mark].fullmatch, numbers))]
        if len(possible) == 1:
            return possible[0]
    raise ValueError(f"{_locate(cells, may_be_grouped)} may hold decimals or thousands; pass decimal='.' or ','")


def likely_sentinels(readings: np.ndarray) -> list[float]:
    """Return the outliers that a logger probably wrote in place of missing readings, such as -200 or 9999.

    An outlier counts if it repeats in the table. A value such as -999 or 9999 counts even if it occurs once.
    """
    distinct, counts = np.unique(readings[~np.isnan(readings)], return_counts=True)
    repeated = set(distinct[counts > 1].tolist())
    outliers: set[float] = set()
    for column in readings.T:
        values = np.unique(column[~np.isnan(column)])
        if len(values) == 1 and (_is_all_nines(values[0]) or values[0] <= -99):  # a node that never worked
            outliers.add(values[0])
        outliers.update(_leading_outliers(values, repeated), _leading_outliers(values[::-1], repeated))
    return sorted(float(x) for x in outliers if x in repeated or (_is_all_nines(x) and abs(x) >= 999))


def _is_all_nines(value: float) -> bool:
    return bool(re.fullmatch(r"-?99+(\.9+|\.0)", str(float(value))))


@np.errstate(over="ignore", invalid="ignore")
def _leading_outliers(values: np.ndarray, repeated: set[float]) -> np.ndarray:
    """Return up to three of the first of a column's sorted, distinct values, if they lie far from all the rest."""
    found = 0
    for count, candidate in enumerate(values[:-1][:3], 1):
        if candidate not in repeated and not _is_all_nines(candidate):
            break
        rest = values[count:]
        distance = abs(rest[0] - candidate)
        spread = abs(rest[(len(rest) - 1) // 2] - rest[0])  # from the nearest value to the median
        if _is_all_nines(candidate) or (candidate <= -99 and rest[0] >= 0):
            is_far = distance > max(spread, abs(rest[0])) / 2
        else:  # all the values of a switch or a coarse scale lie far apart, so the smallest step counts as well
            is_far = len(rest) > count and distance > max(3 * spread, 9 * abs(np.diff(rest)).min(), abs(rest[0]) / 2)
        if is_far:
            found = count
    return values[:found]
