"""Turn a file into rows of text cells: decode it, detect its separator, and split its lines.

A sheet of a workbook is first written as tab-separated lines, so that all later rules are the same for both formats.
"""

import csv
import datetime
import io
import re
import warnings
import zipfile
from itertools import chain, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from .cells import COMMON_UNIT

Rows = dict[int, list[str]]  # the cells of each row, by its line number in the file

MAX_BYTES = 20_000_000
MAX_LINES = 500_000
# A spreadsheet's #N/A, #DIV/0! and ###, and names such as #1, do not start a comment.
COMMENT = re.compile(r" *(#(?![\d,;\t]|N/[A-Z]|NV|[A-Z/0]+[!?]|#+[,;\t])|//|% |```)")


class SplitText(NamedTuple):
    """The lines of a file, and the cells into which they were split."""

    lines: list[str]
    separator: str  # a space stands for any run of spaces
    rows: Rows  # a comment or an empty line has no cells here
    comments: Rows  # split as well, because a comment may hold the header


def read_lines(
    path: Path, encoding: str | None, sheet: int | str, decimal: str | None, notes: list[str]
) -> tuple[list[str], bool]:
    """Return the lines of a local file, and whether it is a workbook, which is decided by its content."""
    _check_size("the file has", path.stat().st_size)
    data = path.read_bytes()
    if not data.startswith(b"PK\x03\x04"):  # an .xlsx workbook is a ZIP archive
        if sheet != 0:
            raise ValueError(f"sheet={sheet!r} is for an .xlsx workbook, but this is a text file; leave it out")
        return _decode(data, encoding), False
    try:
        # openpyxl warns about styles and extensions, which are not read here.
        with warnings.catch_warnings(action="ignore"):
            return _sheet_lines(data, sheet, decimal or ".", notes), True
    except ValueError:
        raise
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML parsers raise
        raise ValueError(f"this is not a whole .xlsx workbook ({error}); save it again, or as CSV") from None


def _check_size(subject: str, size: int, limit: int = MAX_BYTES, unit: str = "bytes") -> None:
    if size > limit:
        raise ValueError(f"{subject} {size:,} {unit}, which is past the limit of {limit:,}; save a smaller table")


def _decode(data: bytes, encoding: str | None) -> list[str]:
    """Return the lines of a text file, whichever convention ends them."""
    encoding = _detect_encoding(data) if encoding is None else encoding
    try:
        text = data.decode(encoding, errors="surrogateescape")  # an undecodable byte becomes a lone surrogate
    except (LookupError, TypeError):
        raise ValueError(f"encoding={encoding!r} must name a text encoding, such as 'cp1250'") from None
    text = re.sub(r"\r\r?\n|\r", "\n", text).rstrip("\x1a")  # DOS programs end a file with Ctrl-Z
    if invalid := re.search(r"[\0-\x08\x0e-\x1f\udc80-\udcff]", text):
        line = text.count("\n", 0, invalid.start()) + 1
        raise ValueError(
            f"line {line} is not text in {encoding}; pass encoding=, or save the table as CSV or .xlsx "
            "(other binary files cannot be read)"
        )
    _check_size("the file has", text.count("\n"), MAX_LINES, "lines")
    return _normalise(text).split("\n")


def _detect_encoding(data: bytes) -> str:
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):  # a byte order mark
        return "utf-32" if data[2:4] == b"\0\0" else "utf-16"
    if data.count(0) > len(data) / 4:  # in UTF-16, one byte of every ASCII character is zero
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    is_utf8 = data.decode(errors="ignore").encode() == data
    return "utf-8" if is_utf8 else "cp1252"


def _normalise(text: str) -> str:
    """Replace typographic minus signs and spaces, but keep a no-break space that separates thousands."""
    text = text.replace("\u2212", "-").replace("\ufeff", "").replace("\u200b", "")
    return re.sub(r"[\xa0\u202f](?!(?<=\d.)\d{3})", " ", text)


def _sheet_lines(data: bytes, sheet: int | str, decimal: str, notes: list[str]) -> list[str]:
    """Return one tab-separated line for each row of a sheet.

    `pandas.read_excel` is not used, because it turns errors such as #DIV/0! and uncomputed formulas into NaN.
    """
    import openpyxl  # only workbooks need it, and it is slow to import

    entries = zipfile.ZipFile(io.BytesIO(data)).infolist()
    _check_size("the workbook unpacks to", sum(entry.file_size for entry in entries))
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    names = [worksheet.title for worksheet in book.worksheets]
    if sheet not in [*names, *range(len(names))]:
        raise ValueError(f"sheet={sheet!r} must be one of {names}, or a position counted from 0")
    name = sheet if isinstance(sheet, str) else names[sheet]
    if sheet == 0 and len(names) > 1:
        notes.append(f"read sheet {name!r} of {names}; sheet= picks another")
    rows = _sheet_rows(book[name])

    # A program that writes formulas need not compute them, and they would then be mistaken for missing values.
    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
    for cell, source in zip(chain(*rows), chain(*_sheet_rows(formulas[name])), strict=True):
        if source.data_type == "f" and cell.value is None and cell.data_type == "n":
            raise ValueError(
                f"cell {cell.coordinate} holds a formula that was never computed; "
                "open the workbook in a spreadsheet program, and save it"
            )

    texts = [[_cell_text(cell.value, decimal) for cell in row] for row in rows]
    width = max(map(filled_width, texts), default=0)
    _check_size("the sheet spans", width * len(texts), unit="cells")
    return ["\t".join((row + [""] * width)[:width]) for row in texts] or [""]


def _sheet_rows(worksheet: Any) -> list[tuple[Any, ...]]:
    worksheet.reset_dimensions()  # some programs declare them wrongly
    rows = list(worksheet.iter_rows())
    _check_size("the sheet has", len(rows), MAX_LINES, "rows")
    return rows


def _cell_text(value: Any, decimal: str) -> str:
    """Write the value of a workbook's cell as a field of a tab-separated line."""
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    text = "" if value is None else _normalise(str(value))
    text = re.sub(r"[ \t\r\n]+", " ", text).strip(" ")
    return '"' + text.replace('"', '""') + '"' if text.startswith('"') else text


def filled_width(row: list[str]) -> int:
    """Return the number of cells up to the last one that is not empty."""
    return len(row) if row and row[-1] else max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def split_lines(lines: list[str], separator: str | None, decimal: str | None, missing: frozenset[str]) -> SplitText:
    """Set the comments apart, detect the separator unless it is given, and split every line into cells."""
    if declared := re.match(r'(?i)"?sep=([,;\t| ])', lines[0]):  # Excel's convention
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
    uncommented = ["" if n in comments else line for n, line in enumerate(lines, 1)]
    separator = separator or _detect_separator(uncommented, decimal)
    rows = _parse_csv(uncommented, separator)
    comment_rows = _parse_csv(list(comments.values()), separator)
    return SplitText(lines, separator, rows, dict(zip(comments, comment_rows.values(), strict=True)))


def _detect_separator(lines: list[str], decimal: str | None) -> str:
    """Return the separator that most of the last lines of data contain.

    `csv.Sniffer` is not used, because titles and decimal commas mislead it, and it never reports an ambiguity.
    """
    sample = _last_data_lines(lines)
    common = [mark for mark in "\t;|," if 2 * sum(mark in line for line in sample.values()) > len(sample)]
    if common and common[0] != ",":
        return common[0]
    one_number_or_none = re.compile(r" *[-+]?\d{1,3}([, ]\d{3})*([.,]\d+)? *|[-+]?\d+,\d+|\D*")
    if not all(map(one_number_or_none.fullmatch, sample.values())):
        return "," if common and not all(map(_has_only_decimal_commas, sample.values())) else " "

    # Each line could be a single number, such as 1,5 or 1 234. Only a header with two names shows that it is two.
    mark = "," if any("," in line for line in sample.values()) else " "
    ambiguous = [n for n, line in sample.items() if re.search(r"\d[, ]\d", line)]
    # The sample has lost its units. A space before one does not separate cells.
    has_units = any(re.search(rf"\d {COMMON_UNIT} *$", lines[n - 1]) for n in sample)
    if (mark == decimal) if ambiguous else has_units:
        return ";"
    head = re.sub(r'"[^"]*"', "x", "\n".join(lines[:50]))
    has_two_names = re.search(r"[^\d\s],\S|,[^\d\s]", head) or (mark == " " and re.search(r"[^\d\s] +\S", lines[0]))
    if ambiguous and not has_two_names:
        raise ValueError(
            f"line {ambiguous[0]}: {lines[ambiguous[0] - 1]!r} may be one number or several; pass "
            f"separator={mark!r} for several columns, or separator=';' and decimal= for one"
        )
    return mark


def _last_data_lines(lines: list[str]) -> dict[int, str]:
    """Return a sample from the end of the file, far from any title, without units, and with quoted cells as 0.0."""
    filled = [(n, line) for n, line in enumerate(lines, 1) if line.strip()]
    last = {n: re.sub(r'"[^"]*"', "0.0", line) for n, line in filled[-1000:]}
    last = {n: re.sub(rf"(?<=\d) ?{COMMON_UNIT}(?=[,;|\s]|$)", "", line) for n, line in last.items()}
    with_digits = [n for n, line in last.items() if re.search(r"\d", line)]
    numeric = {n for n in with_digits if sum(map(str.isdigit, last[n])) > sum(map(str.isalpha, last[n]))}
    chosen = sorted(takewhile(lambda n: n in numeric, reversed(last)))
    if len(chosen) < 2:  # a footer follows the data, or every row holds much text
        chosen = sorted(numeric) if 4 * len(numeric) > len(with_digits) else with_digits
    return {n: last[n] for n in chosen} or last


def _has_only_decimal_commas(line: str) -> bool:
    """Return whether a line is like `1,5 2,5`, in which spaces separate the cells."""
    words = line.split()
    return all(len(words) > 1 and re.fullmatch(r"[-+]?[\d.]+,\d+([eE][-+]?\d+)?", w) for w in words if "," in w)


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
            cells = lines[line - 1].split(None if separator == " " else separator)
            rows[line] = list(map(str.strip, cells))
            line += 1
    return rows
