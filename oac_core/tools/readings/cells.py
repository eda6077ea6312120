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
    r"""[(\[]? (\w+,?\ )?               # Monday,
    ( \d{1,4}([-/.])\ ?\d\d?\3\ ?\d\d   # 31.01.2024
    | \d{4}-\d\d | \d{4}/\d\d?/\d       # 2024-01, 2024/1/3
    | \d{8}[T_\ :]\d                    # 20240131T0900
    | (\d+[-.\ ]+)?                     # 31 Jan 2024
      (jan|feb|mar|apr|may|june?|july?|aug|sept?|oct|nov|dec)(r?uary|ch|il|ust|[eo]m?ber)?[-.,\ ]+\d
    | \d+:\d\d                          # 9:00
    )""",
    re.IGNORECASE | re.VERBOSE,
)
# A cell up to the end of its last date or time of day.
THROUGH_TIME = r"(?>.*(?<![:\d])(\d+:\d\d(:\d\d)?([.,]\d+|:\d+\b(?![.,]))? | \d+([-/.])\d\d?\4\d+))"
# The same with the mark that follows it, as in "10:00:00.120 -> 21.5" or "[10:00] 21.5".
TIME_PREFIX = re.compile(rf"(?x)^{THROUGH_TIME} (\ ?[AP]M|Z|\ UTC)? [)\]]? \s* (-*>+|=>|[→:=|;,]|-\s)? \s*")
ONLY_TIME = re.compile(
    rf"""{THROUGH_TIME}
      ( [a-z\ ()/]                                                          # PM, (CET)
      | [-+](0\d|1[0-4])(00|30|45)? | (?<=UTC|GMT)[-+]\d | (19|20)\d\d      # a time zone or a year
      | \d\d?[-.\ ]+[a-z]{{3,}}[-.,\ ]+\d+ | [a-z]{{3}}\ \d\d?,\ \d+        # 31 Jan 2024
      )* \D*
    | [^:]*? \d[T_\ -]+ ([01]?\d|2[0-4]) ([-._h]?[0-5]\d){{0,2}} (\.\d{{3}})? \D*  # 31.01.2024 9.30
    """,
    re.IGNORECASE | re.VERBOSE,
)
# These units show that a cell such as "5 hPa" is a reading, whereas "2nd" or "1 north" may be a name.
COMMON_UNIT = (
    r"(?:[°º%‰℃℉]\ ?[A-Za-z]{0,3}|deg\ ?[CF]?|[µμunmckMh]?(?:Pa|bar|Hz|Wh|lx|lux|mol|[VAWSCFKgmslL])|pp[mb]|psi|rpm"
    r"|dB[mA]?|mph|mmHg)(?:/[a-zA-Z]{1,3}\^?[23²³]?)?"
)
WITH_UNIT = re.compile(
    r"""([-+]?[\d.,'’\ \xa0\u202f]*\d (?:[eE][-+]?\d+)?+) \ ?
    ( (?![AP]M$|Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)  # 3 PM and 1 Jan are times
      (?:[^\W\d_]|[°%‰℃℉]) .*
    )?""",
    re.VERBOSE,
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
    return is_timestamp(cell) or bool(re.fullmatch(rf"[-+]?\d[\d.,]* ?{COMMON_UNIT}", cell))


def has_reading_after_time(cells: pd.Series) -> bool:
    """Return whether a column starts its cells with a time, and has a number after it that is no part of that time."""
    starts_with_times = cells.head(20).map(is_timestamp).mean() > 0.5
    return starts_with_times and any(TIME_PREFIX.match(cell) and not ONLY_TIME.fullmatch(cell) for cell in set(cells))


def _units(cells: Iterable[str], missing: frozenset[str]) -> dict[str, str]:
    """Return each unit that follows a number, with a cell that has it. A bare number has the unit ""."""
    matches = (WITH_UNIT.fullmatch(cell) for cell in cells if cell.lower() not in missing)
    return {match[2] or "": match[0] for match in matches if match and not is_timestamp(match[0])}


def strip_unit(cells: pd.Series, missing: frozenset[str], notes: list[str]) -> pd.Series:
    """Remove the unit from a column, provided that all of its numbers have the same one."""
    units = list(_units(cells.unique(), missing))
    if len(units) != 1 or units == [""]:
        return cells
    notes.append(f"removed the unit {units[0]!r} from column {cells.name!r}")  # another node may have another unit
    return cells.map(lambda cell: cell if cell.lower() in missing else cell.removesuffix(units[0]).rstrip())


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
        units = _units(cells.iloc[:, invalid.idxmax() % len(nodes)].unique(), missing)
        raise ValueError(
            f"{_locate(cells, invalid)} is not a number{f' with {decimal=}' if decimal else ''}; "
            f"{_advice(filled[invalid.idxmax()], units)}; pass header=True if the line holds the names"
        )

    decimal = decimal or _detect_decimal(cells, filled, fits, dot_is_usual, table.drop(columns=nodes).to_numpy().flat)
    thousands = " '’\xa0\u202f" + ("," if decimal == "." else ".")
    values = filled.str.translate(str.maketrans(decimal, ".", thousands)).astype(float)
    if np.isinf(values).any():
        raise ValueError(f"{_locate(cells, np.isinf(values))} is too large; pass it in missing= if it is no reading")
    return pd.DataFrame(values.reindex(texts.index).to_numpy()[codes].reshape(cells.shape), columns=nodes)


def _advice(cell: str, units: dict[str, str]) -> str:
    """Say what to do about a cell that is not a number. One that may hold a reading is never called missing."""
    if len(units) > 1:
        return (
            f"the column mixes the units {list(units)[:5]}, as in {list(units.values())[:5]}, so convert them to one, "
            "or pass where= if another column says which quantity a row holds"
        )
    if units and not re.match(r"[^#]*\d", cell):
        return f"pass skip_lines= if the line is a total or a remark, or missing=[{cell[:40]!r}] if it marks a gap"
    return (
        "if the column is a node, correct the cell or check separator= and decimal=; if it is not, pass time=, node= "
        "and value= for a table with one row for each reading, or columns= for one with a column for each node"
    )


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
            "write every number with the same one"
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
