"""From a text file to rows of cells: its encoding, its separator and its comments."""

import csv
import re
from itertools import takewhile

MAX_BYTES, MAX_LINES = 20_000_000, 500_000
LINES_SAMPLED = 1000  # from the end, where no title can mislead
MOST_BAD_QUOTES = 100  # prose has a few; each one costs another pass over what follows it
# A spreadsheet's #N/A, #DIV/0! and ###, and names such as #1, start no comment.
COMMENT = re.compile(r" *(#(?![\d,;\t]|N/A|NV|[A-Z/0]+[!?]|#+[,;\t])|//|% |```)")


def decode_lines(data: bytes, encoding: str | None) -> list[str]:
    """The lines of a text file, whatever ends them."""
    guesses = ["utf-8", "cp1252"]
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        guesses = ["utf-32" if data[2:4] == b"\0\0" else "utf-16"]
    elif data.count(0) > len(data) / 4:
        guesses = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    for guess in [encoding] if encoding else guesses:
        try:
            text, fault = data.decode(guess), ""
            break
        except UnicodeDecodeError as error:
            text, fault = data[: error.start].decode(guess) + "\0", f"is not {guess}; pass encoding= or"
        except (LookupError, TypeError):
            raise ValueError(f"encoding={encoding!r} is unknown; try 'utf-8' or 'cp1250'") from None
    text = re.sub(r"\r\r?\n|\r", "\n", text).rstrip("\x1a")
    if binary := re.search(r"[\0-\x08\x0e-\x1f]", text):
        line, fault = text.count("\n", 0, binary.start()) + 1, fault or "is not text;"
        raise ValueError(f"line {line} {fault} save the table as CSV or .xlsx (other binary files are not read)")
    if text.count("\n") > MAX_LINES:
        raise ValueError(f"past the limit of {MAX_LINES:,} lines; save fewer rows")
    return tidy(text).split("\n")


def tidy(text: str) -> str:
    """Plain minus signs and spaces. A no-break space between digits groups thousands, and stays."""
    text = text.replace("\u2212", "-").replace("\ufeff", "").replace("\u200b", "")
    return re.sub(r"[\xa0\u202f](?!(?<=\d.)\d{3})", " ", text)


def guess_separator(lines: list[str], decimal: str | None) -> str:
    """The separator of the last lines of data; a space stands for runs of spaces."""
    sample = _last_data_lines(lines)
    rows = list(sample.values())

    def is_usual(mark: str) -> bool:
        return 2 * sum(mark in row for row in rows) > len(rows)

    for mark in "\t;|":
        if is_usual(mark):
            return mark
    if all(re.fullmatch(r" *[-+]?\d{1,3}([, ]\d{3})*([.,]\d+)? *|[-+]?\d+,\d+|\D*", row) for row in rows):
        # Each line could be a single number, such as 1,5 or 1 234. Only the names can say that it is two.
        mark = "," if any("," in row for row in rows) else " "
        split = [n for n, row in sample.items() if re.search(r"\d[, ]\d", row)]
        if split and decimal == "," == mark:
            return ";"
        head = re.sub(r'"[^"]*"', "x", "\n".join(lines[:50]))
        two_names = re.search(r"[^\d\s],\S|,[^\d\s]", head) or mark == " " and re.search(r"[^\d\s] +\S", lines[0])
        if split and not two_names:
            raise ValueError(
                f"line {split[0]}: {lines[split[0] - 1]!r} may be one number or several; pass "
                f"separator={mark!r} for several columns, or separator=';' and decimal= for one"
            )
        return mark
    return "," if is_usual(",") and not all(map(_has_only_decimal_commas, rows)) else " "


def _last_data_lines(lines: list[str]) -> dict[int, str]:
    """By line number, with what stands in quotes masked."""
    filled = [(n, line) for n, line in enumerate(lines, 1) if line.strip()][-LINES_SAMPLED:]
    masked = {n: re.sub(r'"[^"]*"', "0.0", line) for n, line in filled}
    with_digits = [n for n, line in masked.items() if re.search(r"\d", line)]
    numeric = {n for n in with_digits if sum(map(str.isdigit, masked[n])) > sum(map(str.isalpha, masked[n]))}
    closing = list(takewhile(numeric.__contains__, reversed(masked)))
    if len(closing) > 1:
        chosen = sorted(closing)
    else:  # a footer follows the data, or each of its rows holds much text
        chosen = sorted(numeric) if 4 * len(numeric) > len(with_digits) else with_digits
    return {n: masked[n] for n in chosen} or masked


def _has_only_decimal_commas(line: str) -> bool:
    words = line.split()
    return all(len(words) > 1 and re.fullmatch(r"[-+]?[\d.]+,\d+([eE][-+]?\d+)?", w) for w in words if "," in w)


def split_rows(lines: list[str], separator: str) -> tuple[dict[int, list[str]], list[int]]:
    """Cells by line number, and the lines whose quotes are bad. Those are kept as one cell, since prose may have any.

    pandas' own splitter would pad short rows, and lose the line numbers.
    """
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    rows: dict[int, list[str]] = {}
    bad_quotes: list[int] = []
    line = 1
    while line <= len(lines):
        first = line
        rest = (lines[i].rstrip(" ") + "\n" for i in range(first - 1, len(lines)))
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for row in reader:
                rows[line], line = list(map(str.strip, row)), first + reader.line_num
        except csv.Error:
            bad_quotes.append(line)
            rows[line], line = [lines[line - 1]], line + 1
            if len(bad_quotes) > MOST_BAD_QUOTES:
                raise quote_error(bad_quotes[0]) from None
    return rows, bad_quotes


def quote_error(line: int) -> ValueError:
    return ValueError(f"line {line}: bad quotes or an endless cell; mend it, or pass skip_lines=[{line}]")
