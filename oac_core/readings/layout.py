"""Find the table in a text file: its encoding, separator, names and rows."""

import csv
import re
from collections import Counter
from pathlib import Path

import pandas as pd

MAX_BYTES, MAX_LINES = 20_000_000, 500_000
GAPS = {"", *"-–—?.", "--", "na", "n/a", "n.a.", "nan", "-nan", "nat", "<na>", "null", "none", "#n/a", "#nv"}
MONTH = r"(jan|feb|mar|apr|may|june?|july?|aug|sept?|oct|nov|dec)(r?uary|ch|il|ust|[eo]m?ber)?"
STAMP = re.compile(
    rf"(?i)(\w+,? )?(\d{{1,4}}([-/.]) ?\d\d?\3 ?\d\d|\d+:\d\d|\d{{4}}-\d\d|\d{{8}}[T_ ]\d|\d{{4}}/\d\d?/\d"
    rf"|(\d+[-. ]+)?{MONTH}[-., ]+\d)"
)
TIME = r"(date|time|stamp|epoch|unix|elapsed|zeit|datum|fecha|heure|hora|year|month|day|hour|minute|seconds)"
TIME_NAME = re.compile(rf"(?i)({TIME}s?[\W_]*)+(utc|local|m?s|sec|min|h|[(\[].*)?")
UNIT = re.compile(r"(?i)[(\[].*[)\]]|[°º%].{0,2}|deg ?\w*|[-cfkvsm]|ms|mv|[hk]?pa|mbar|ppm|lux|m/s|utc|units?")
# A spreadsheet's #N/A, #DIV/0! and ###, and names such as #1, start no comment.
COMMENT = re.compile(r" *(#(?![\d,;\t]|N/A|NV|[A-Z/0]+[!?]|#+[,;\t])|//|% |```)")


def read_lines(path: Path, encoding: str | None) -> list[str]:
    """The decoded lines of a local text file within the size limits."""
    if not path.is_file():
        raise ValueError("a folder, not a file" if path.is_dir() else "no such file on this computer")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise ValueError(f"{size:,} bytes is past the limit of {MAX_BYTES:,}; save fewer rows")
    data = path.read_bytes()
    guesses = ["utf-8", "cp1252"]
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        guesses = ["utf-32" if data[2:4] == b"\0\0" else "utf-16"]
    elif data.count(0) > size / 4:
        guesses = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    for guess in [encoding] if encoding else guesses:
        try:
            text, fault = data.decode(guess), ""
            break
        except UnicodeDecodeError as error:
            text, fault = data[: error.start].decode(guess) + "\0", f"is not {guess}; pass encoding= or"
        except (LookupError, TypeError):
            raise ValueError(f"encoding={encoding!r} is unknown; try 'utf-8' or 'cp1250'") from None
    text = re.sub(r"\r*\n|\r", "\n", text).translate({0x2212: "-", 0xFEFF: "", 0x200B: ""}).rstrip("\x1a")
    if binary := re.search(r"[\0-\x08\x0e-\x1f]", text):
        line, fault = text.count("\n", 0, binary.start()) + 1, fault or "is not text;"
        raise ValueError(f"line {line} {fault} export the table as CSV (.xlsx and binary files are not read)")
    if text.count("\n") > MAX_LINES:
        raise ValueError(f"past the limit of {MAX_LINES:,} lines; save fewer rows")
    # A no-break space between digits groups thousands, and must not split the number.
    return re.sub(r"[\xa0\u202f](?!(?<=\d.)\d{3})", " ", text).split("\n")


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a mistyped number or a time, and so no name."""
    numeric = re.match(r"[-+<>'$]?([Ol]?[.,])?\d", cell)
    return bool(numeric and sum(map(str.isdigit, cell)) >= sum(map(str.isalpha, cell)) or STAMP.match(cell))


def guess_separator(lines: list[str], decimal: str | None) -> str:
    """The separator of the last rows, where no title can mislead; a space stands for runs of spaces."""
    bare = {n: re.sub(r'"[^"]*"', "0.0", line) for n, line in list(enumerate(lines, 1))[-1000:] if line}
    sample = {n: s for n, s in bare.items() if sum(map(str.isdigit, s)) > sum(map(str.isalpha, s))} or bare
    rows = list(sample.values())
    for mark in "\t;|":
        if 2 * sum(mark in row for row in rows) > len(rows):
            return mark
    head = re.sub(r'"[^"]*"', "x", "\n".join(lines[:50]))
    names_have_commas = re.search(r"[^\d\s],\S|,[^\d\s]", head)
    if all(re.fullmatch(r" *[-+]?\d{1,3}([, ]\d{3})*([.,]\d+)? *|[-+]?\d+,\d+|\D*", row) for row in rows):
        split = [n for n, row in sample.items() if re.search(r"\d[, ]\d", row)]
        mark = "," if any("," in row for row in rows) else " "
        if split and decimal == "," == mark:
            return ";"
        if split and not (names_have_commas or mark == " " and re.search(r"[^\d\s] +\S", lines[0])):
            raise ValueError(
                f"line {split[0]}: {lines[split[0] - 1]!r} may be one number or several; pass "
                f"separator={mark!r} for several columns, or separator=';' and decimal= for one"
            )
    with_commas = [row.split() for row in rows if "," in row]
    decimals = all(
        len(words) > 1 and all(re.fullmatch(r"[-+]?[\d.]+,\d+([eE][-+]?\d+)?", w) for w in words if "," in w)
        for words in with_commas
    )
    return " " if decimals else ","


def split_rows(lines: list[str], separator: str) -> dict[int, list[str]]:
    """Cells by line number. pandas' own splitter would pad short rows and lose the numbers."""
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((s + "\n" for s in lines), delimiter=separator, skipinitialspace=True, strict=True)
    rows, line = {}, 1
    try:
        for row in reader:
            rows[line], line = list(map(str.strip, row)), reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: bad quotes ({error}); mend it or pass skip_lines=[{line}]") from None
    return rows


def extent(row: list[str]) -> int:
    """The number of cells up to the last filled one."""
    return len(row) if row and row[-1] else max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def first_row_is_header(rows: dict[int, list[str]]) -> bool:
    """Tell names that are numbers, such as pandas' 0, 1, 2 or station numbers, from readings."""
    (line, first), *rest = list(rows.items())[:200]
    if TIME_NAME.fullmatch(first[0]):
        return True
    numbers = {i: cell for i, cell in enumerate(first) if re.fullmatch(r"[-+]?[\d.,]+", cell)}
    labels = [int(cell) for cell in numbers.values() if cell.isdecimal()]
    below = [row[i] for _, row in rest for i in numbers if i < len(row) and is_value(row[i])]
    if not below or len(set(labels)) < len(numbers):
        return False
    whole = [int(cell) for cell in below if re.fullmatch(r"[-+]?\d+", cell)]
    if len(labels) > 1 and labels == list(range(len(labels))) and not whole:
        return True
    counts = len(labels) > 1 and labels == list(range(labels[0], labels[0] + len(labels)))
    if counts or 2 * len(whole) < len(below) or not any(min(whole) / 2 <= n <= 2 * max(whole) for n in labels):
        raise ValueError(f"line {line}: {first[:5]} may be names or readings; pass header=True or False")
    return False


def find_header(rows: dict[int, list[str]], fits: range) -> int | None:
    """The line of names above the readings, among titles and units; `fits` holds the possible widths."""
    words: dict[int, list[str]] = {}
    for line, row in rows.items():
        filled = [cell for cell in row if cell.lower() not in GAPS]
        if any(map(is_value, filled)):
            # A title may hold a number too: "Week 3 of the trial", "Interval,10,,".
            is_note = len(row) not in fits or len(filled) < min(fits.start, 2 if is_value(filled[0]) else 3)
            if not is_note or any(extent(r) in fits for r in words.values()):
                break
        elif filled and (extent(row) > 1 or fits.start == 1):
            words[line] = row
    found = [n for n, row in words.items() if extent(row) in fits]
    found = found or [n for n, row in words.items() if len(row) in (fits.start - 1, fits[-1])]
    found = found or list(words)[-1:]
    found = found[:1] + [n for n in found[1:] if not is_units(words[n])]
    if len(found) > 1 and found[-2] == found[-1] - 1:
        raise ValueError(f"lines {found[-2]} and {found[-1]} may each hold the names; put one in skip_lines=")
    return found[-1] if found else None


def is_units(row: list[str]) -> bool:
    """Whether a row under the names gives their units."""
    return not any(map(is_value, row)) and 2 * sum(map(bool, map(UNIT.fullmatch, row))) >= extent(row)


def find_table(
    lines: list[str], separator: str | None, decimal: str | None, header: bool | None
) -> tuple[pd.DataFrame, list[str] | None, str, list[int]]:
    """Text cells indexed by line number, their names if any, the separator, and the lines left out."""
    if declared := re.match(r'(?i)"?sep=([,;\t| ])', lines[0]):
        lines, separator = ["", *lines[1:]], separator or declared[1]
    comments = {n: line for n, line in enumerate(lines, 1) if COMMENT.match(line)}
    lines = ["" if n in comments else line for n, line in enumerate(lines, 1)]
    separator = separator or guess_separator(lines, decimal)
    split = split_rows(lines, separator)
    if not (rows := {n: row for n, row in split.items() if any(row)}):
        raise ValueError("the file holds no readings")
    sample = [row for row in list(rows.values())[-200:] if any(map(is_value, row))] or list(rows.values())
    usual = Counter(map(len, sample)).most_common(1)[0][0]
    width = max(extent(row) for row in rows.values() if len(row) == usual)
    fits = range(width, usual + 1)  # trailing separators add cells but no columns
    top = None if header is False else find_header(rows, fits)
    body = {n: row for n, row in rows.items() if n > (top or 0)}
    while body:
        line, row = next(iter(body.items()))
        is_title = extent(row) <= 1 < width and not is_value(row[0]) and row[0].lower() not in GAPS
        if not (is_units(row) if top else is_title):
            break
        del body[line]
    if body and not top and (header or header is None and first_row_is_header(body)):
        del body[top := min(body)]
    if not body:
        raise ValueError(f"no readings below line {max(rows)}")
    names = rows[top] if top else None
    if top and separator == " " and len(rows[top]) > width:  # aligned names may hold single spaces
        names = max(rows[top], re.split(r"\s{2,}", lines[top - 1].strip()), key=lambda r: len(r) == width)
    if not top and header is None and (comment := comments.get(min(body) - 1)):  # as NumPy writes names
        words = split_rows([comment.lstrip("#%/ ").replace('"', "")], separator)[1]
        names = words if len(words) == width and not any(map(is_value, words)) else None
    if names:
        # R gives its row names no heading; between commas, the extra cell may be half of a decimal.
        if len(names) == width - 1 and (separator != "," or re.match('"|[01],', lines[min(body) - 1])):
            names = ["", *names]
        width = max(width, extent(names))
        if len(names) < width or width > usual:
            raise ValueError(
                f"line {top} has {extent(names)} names, but rows have {usual} cells; quote each name or "
                f"number that holds {separator!r}, or pass skip_lines=[{top}] if the line is a title"
            )
    for line, row in body.items():
        if len(row) != width and (len(row) < width or extent(row) > width):
            raise ValueError(
                f"line {line} has {len(row)} cell(s) separated by {separator!r}, not {width}; write NA for "
                f"a gap, or pass skip_lines=[{line}] or separator="
            )
    start, end = min(body), max(body)
    blanks = [n for n, row in split.items() if start < n < end and n not in rows and (row or width == 1)]
    left_out = sorted({*rows, *comments, *blanks} - {*body, top})
    cells = pd.DataFrame([row[:width] for row in body.values()], index=list(body), dtype=object)
    return cells, names and names[:width], separator, left_out
