"""Split lines into rows of text cells: set the comments apart, and detect the separator."""

import csv
import re
from collections.abc import Container
from itertools import takewhile
from typing import NamedTuple

from .cells import COMMON_UNIT, digits_minus_letters

Rows = dict[int, list[str]]  # the cells of each row, by its line number in the file

# To detect the separator, the names are sought in the first lines of a file, and the data in its last ones.
HEAD_LINES = 50
TAIL_LINES = 1000
ONE_NUMBER_OR_NONE = re.compile(r" *[-+]?\d{1,3}([, ]\d{3})*([.,]\d+)? *|[-+]?\d+,\d+|\D*")
UNIT_AFTER_NUMBER = re.compile(rf"(?<=\d) ?{COMMON_UNIT}(?=[,;|\s]|$)")
# A spreadsheet's #N/A, #DIV/0! and ###, and names such as #1, do not start a comment.
COMMENT = re.compile(r" *(#(?![\d,;\t]|N/[A-Z]|NV|[A-Z/0]+[!?]|#+[,;\t])|//|% |```)")


class SplitText(NamedTuple):
    """The lines of a file, and the cells into which they were split."""

    lines: list[str]
    separator: str  # a space stands for any run of spaces
    rows: Rows  # a comment or an empty line has no cells here
    comments: Rows  # split as well, because a comment may hold the header


def split_lines(lines: list[str], separator: str | None, decimal: str | None, missing: frozenset[str]) -> SplitText:
    """Set the comments apart, detect the separator unless it is given, and split every line into cells."""
    declared = re.match(r'(?i)"?sep=([,;\t| ])', lines[0])  # Excel's convention
    if declared:
        lines = ["", *lines[1:]]
        separator = separator or declared[1]
    # A line whose first cell marks a missing value is a row, even if the mark starts as a comment does.
    marks = "|".join(re.escape(mark) for mark in missing if mark)
    starts_with_gap = re.compile(rf"(?i) *({marks})( *([,;|\t]|$)| +([-+.]?\d|({marks})( |$)))")
    comments = {
        n: line.lstrip("#%/ ").replace('"', "")
        for n, line in enumerate(lines, 1)
        if COMMENT.match(line) and not starts_with_gap.match(line)
    }
    uncommented = blank_out(lines, comments)
    separator = separator or _detect_separator(uncommented, decimal)
    rows = _parse_csv(uncommented, separator)
    comment_rows = _parse_csv(list(comments.values()), separator)
    comments_by_line = dict(zip(comments, comment_rows.values(), strict=True))
    return SplitText(lines, separator, rows, comments_by_line)


def blank_out(lines: list[str], numbers: Container[int]) -> list[str]:
    """Empty the lines with these numbers, counted from 1, so that the other lines keep their numbers."""
    return ["" if n in numbers else line for n, line in enumerate(lines, 1)]


def _detect_separator(lines: list[str], decimal: str | None) -> str:
    """Return the separator that most of the last lines of data contain.

    `csv.Sniffer` is not used, because titles and decimal commas mislead it, and it never reports an ambiguity.
    """
    sample = _last_data_lines(lines)
    common = []
    for mark in "\t;|,":
        lines_with_mark = sum(mark in line for line in sample.values())
        if 2 * lines_with_mark > len(sample):
            common.append(mark)
    if common and common[0] != ",":
        return common[0]
    if all(map(ONE_NUMBER_OR_NONE.fullmatch, sample.values())):
        return _separator_of_lone_numbers(lines, sample, decimal)
    if common and not all(map(_has_only_decimal_commas, sample.values())):
        return ","
    return " "


def _separator_of_lone_numbers(lines: list[str], sample: dict[int, str], decimal: str | None) -> str:
    """Return the separator where each line of the sample could be a single number, such as 1,5 or 1 234.

    Only a header with two names shows that it is two numbers. Returning ";" keeps such a line in one cell.
    """
    has_comma = any("," in line for line in sample.values())
    mark = "," if has_comma else " "
    ambiguous = [n for n, line in sample.items() if re.search(r"\d[, ]\d", line)]
    if ambiguous and mark == decimal:
        return ";"
    # The sample has lost its units. A space before one does not separate cells.
    has_units = any(re.search(rf"\d {COMMON_UNIT} *$", lines[n - 1]) for n in sample)
    if has_units and not ambiguous:
        return ";"

    head = "\n".join(lines[:HEAD_LINES])
    head = re.sub(r'"[^"]*"', "x", head)
    has_comma_between_names = re.search(r"[^\d\s],\S|,[^\d\s]", head)
    has_space_between_names = mark == " " and re.search(r"[^\d\s] +\S", lines[0])
    has_two_names = has_comma_between_names or has_space_between_names
    if ambiguous and not has_two_names:
        raise ValueError(
            f"line {ambiguous[0]}: {lines[ambiguous[0] - 1]!r} may be one number or several; pass "
            f"separator={mark!r} for several columns, or separator=';' and decimal= for one"
        )
    return mark


def _last_data_lines(lines: list[str]) -> dict[int, str]:
    """Return a sample from the end of the file, far from any title, without units, and with quoted cells as 0.0."""
    filled = [(n, line) for n, line in enumerate(lines, 1) if line.strip()]
    last = {}
    for n, line in filled[-TAIL_LINES:]:
        unquoted = re.sub(r'"[^"]*"', "0.0", line)
        last[n] = UNIT_AFTER_NUMBER.sub("", unquoted)
    with_digits = [n for n, line in last.items() if re.search(r"\d", line)]
    numeric = {n for n in with_digits if digits_minus_letters(last[n]) > 0}
    chosen = sorted(takewhile(lambda n: n in numeric, reversed(last)))
    if len(chosen) < 2:  # a footer follows the data, or every row holds much text
        has_enough_numeric = 4 * len(numeric) > len(with_digits)
        chosen = sorted(numeric) if has_enough_numeric else with_digits
    return {n: last[n] for n in chosen} or last


def _has_only_decimal_commas(line: str) -> bool:
    """Return whether a line is like `1,5 2,5`, in which spaces separate the cells."""
    words = line.split()
    with_comma = [word for word in words if "," in word]
    if with_comma and len(words) == 1:
        return False
    return all(re.fullmatch(r"[-+]?[\d.]+,\d+([eE][-+]?\d+)?", word) for word in with_comma)


def _parse_csv(lines: list[str], separator: str) -> Rows:
    """Split the lines into cells. In a line that is not valid CSV, a quote is an ordinary character.

    Such a line may be a title. If it is a row of readings, the cell with the stray quote is later refused as text.
    `pandas.read_csv` is not used, because it pads short rows and loses the line numbers.
    """
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    rows: Rows = {}
    line = 1
    while line <= len(lines):
        first = line
        remaining = (lines[i].rstrip(" ") + "\n" for i in range(first - 1, len(lines)))
        reader = csv.reader(remaining, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for row in reader:
                rows[line] = list(map(str.strip, row))
                line = first + reader.line_num  # a quoted cell may span several lines
        except csv.Error:
            split_at = None if separator == " " else separator  # None splits at any run of spaces
            cells = lines[line - 1].split(split_at)
            rows[line] = list(map(str.strip, cells))
            line += 1
    return rows


def filled_width(row: list[str]) -> int:
    """Return the number of cells up to the last one that is not empty."""
    width = len(row)
    while width > 0 and not row[width - 1]:
        width -= 1
    return width
