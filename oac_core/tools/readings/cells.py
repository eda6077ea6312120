"""A table of text, and what one cell can be: a gap, a value, a time, a unit, or a name for the time."""

import re
from dataclasses import dataclass

GAPS = frozenset(
    ["", *"-–—?.", "--", "---", "na", "n/a", "n.a.", "nan", "-nan", "nat", "<na>", "null", "none", "#n/a", "#nv"]
)

_MONTH = r"(jan|feb|mar|apr|may|june?|july?|aug|sept?|oct|nov|dec)(r?uary|ch|il|ust|[eo]m?ber)?"
STAMP = re.compile(
    rf"""(\w+,?\ )?                         # Monday,
    ( \d{{1,4}}([-/.])\ ?\d\d?\3\ ?\d\d     # 31.01.2024
    | \d{{4}}-\d\d | \d{{4}}/\d\d?/\d       # 2024-01, 2024/1/3
    | \d{{8}}[T_\ :]\d                      # 20240131T0900
    | (\d+[-.\ ]+)?{_MONTH}[-.,\ ]+\d       # 31 Jan 2024
    | \d+:\d\d                              # 9:00
    )""",
    re.IGNORECASE | re.VERBOSE,
)
# 20240131, with or without hours, minutes and seconds. One reading may look so by chance, but no whole column.
PACKED_DATE = re.compile(r"(18|19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d\d){0,3}")

TIME_WORD = r"(date|time|stamp|epoch|unix|elapsed|zeit|datum|fecha|heure|hora|year|month|day|hour|minute|seconds)"
_TIME_FORMAT = (
    r"(yy){1,2}[-/]?mm([-/]?dd)?(hh)?(mm)?(ss)?|hh:?mm(:?ss)?|hrmn"
    r"|doy|(day.?of.?|decimal.?|frac.?)(year|date)|j(ulian)?.?day"
)
TIME_NAME = re.compile(rf"(?i)({TIME_WORD}s?[\W_]*)+(utc|local|m?s|sec|min|h|[(\[].*)?|{_TIME_FORMAT}")
REMARK_NAME = re.compile(r"(?i)(comment|note|remark|status|flag|event|kommentar|bemerkung)(s|e|en)?")
UNIT = re.compile(
    r"""[(\[].*[)\]] | [°º%].{0,3} | deg\ ?\w* | [-=_]+     # [K], °C, Deg C, a rule
    | [cfkvsm] | [µumckhn](m|v|a|w|s|g) | [hk]?pa | mbar | pp[mb] | lux | dbm? | hz | ft | in | nmi | kts?
    | [µumkn]?(m|g|w|j|l|mol)\ ?/\ ?\w{1,3}\W?\w?           # m/s, W/m^2
    | (volt|amp|watt|meter|metre|knot|degree|unit|count)s? | celsius | kelvin | percent | days | hours | sec | utc
    | ts | rn | avg | smp | tot | min | max | std           # how a logger made the column
    """,
    re.IGNORECASE | re.VERBOSE,
)
UNIT_OR_NAME = re.compile(r"(?i)[a-z]|in|min|max|avg|std|tot|counts?|days|hours|lux")  # nodes are called so too


@dataclass(frozen=True)
class Table:
    """Cells as text, by column. `names` has what the file calls each column, or None if it has no names."""

    columns: dict[str, list[str]]
    names: dict[str, str | None]
    lines: list[int]  # of each row, in the file
    skipped: list[int]
    separator: str


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a mistyped number or a time, and so no name."""
    starts_as_number = re.match(r"[-+<>'$]?([Ol]?[.,])?\d", cell)
    if starts_as_number and sum(map(str.isdigit, cell)) >= sum(map(str.isalpha, cell)):
        return True
    return bool(STAMP.match(cell))


def whole_numbers(cells: list[str]) -> list[int] | None:
    """The cells as integers, or None unless all are written as such."""
    return list(map(int, cells)) if all(cell.isdecimal() and len(cell) < 20 for cell in cells) else None
