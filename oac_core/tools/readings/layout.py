"""Cut the table out of a file's lines: first the block of data, then the names above it."""

import re
from collections import Counter
from itertools import dropwhile

from .block import Block, Rows, extent, find_block
from .cells import Table, is_value
from .names import find_names, first_row_is_names, is_units, names_time, without_remark
from .text import COMMENT, guess_separator, quote_error, split_rows

SECOND_TABLE_ROWS = 3  # rows of numbers above the names; a header may have one or two, such as a site's place


def find_table(
    lines: list[str], separator: str | None, decimal: str | None, header: bool | None, gaps: frozenset[str]
) -> Table:
    """Everything from the names down belongs to the table, so that a faulty row is an error, and is never skipped."""
    if declared := re.match(r'(?i)"?sep=([,;\t| ])', lines[0]):
        lines, separator = ["", *lines[1:]], separator or declared[1]
    comments = {n: line for n, line in enumerate(lines, 1) if COMMENT.match(line)}
    plain = ["" if n in comments else line for n, line in enumerate(lines, 1)]
    separator = separator or guess_separator(plain, decimal)
    split, bad_quotes = split_rows(plain, separator)
    rows = {n: row for n, row in split.items() if any(row)}
    if not rows:
        raise ValueError("the file holds no readings")

    try:
        block = find_block(rows, gaps)
    except ValueError as error:
        raise (quote_error(bad_quotes[0]) if bad_quotes else error) from None
    above = {n: row for n, row in rows.items() if n < block.start}
    remarks = _comment_rows(comments, separator, block.start) if header is not False else {}
    top = None if header is False else find_names(above, remarks, block, spaced=separator == " ")
    if top is None or top in remarks:
        # Names that are numbers pass for a row of data.
        body = dict(dropwhile(lambda item: _is_title(item[1], block, gaps), rows.items())) or rows
        if header or header is None and top is None and first_row_is_names(body):
            top = top if top and not header else min(body)
    names = None
    if top is not None:
        names = _names(remarks[top] if top in remarks else rows[top], lines[top - 1], separator, block)
        body = _below_names(rows, top, names, block, gaps)
    if not body:
        raise ValueError(f"no readings below line {max(rows)}")
    if bad := [line for line in bad_quotes if line >= (top or min(body) - 1)]:
        raise quote_error(bad[0])

    if names and len(names) == block.widths.start - 1:
        # R gives its row names no heading. Between commas, the extra cell may instead be half of a decimal.
        is_labelled = separator != "," or re.match('"|[01],', lines[min(body) - 1])
        names = ["", *names] if is_labelled else names
    width = _checked_width(body, names, top, block, separator)
    first, last = min(body), max(body)
    blanks = [n for n, row in split.items() if first < n < last and n not in rows and (row or width == 1)]
    labels = _unique_labels(names[:width] if names else [None] * width)
    cells = zip(*(row[:width] if len(row) >= width else [*row, ""] for row in body.values()), strict=True)
    skipped = sorted({*rows, *comments, *blanks} - {*body, top})
    return Table(dict(zip(labels, map(list, cells), strict=True)), labels, list(body), skipped, separator)


def _comment_rows(comments: dict[int, str], separator: str, start: int) -> Rows:
    """The comments above the data, split as if they were names, as NumPy writes them."""
    texts = {n: line.lstrip("#%/ ").replace('"', "") for n, line in comments.items() if n < start}
    rows = split_rows(list(texts.values()), separator)[0].values()
    return {n: row for n, row in zip(texts, rows, strict=True) if any(row)}


def _is_title(row: list[str], block: Block, gaps: frozenset[str]) -> bool:
    """Whether a row above a table without names is too unlike it to be a faulty reading."""
    if is_value(row[0]) or row[0].lower() in gaps:
        return False
    filled = sum(map(bool, row))
    is_as_wide = len(row) in block.widths and filled >= min(block.widths.start, 3)
    return not is_as_wide and 2 * sum(map(is_value, row)) <= filled


def _names(row: list[str], line: str, separator: str, block: Block) -> list[str]:
    """Aligned names may hold single spaces."""
    aligned = re.split(r"\s{2,}", line.strip())
    return aligned if separator == " " and len(row) > len(aligned) == block.widths.start else row


def _below_names(rows: Rows, top: int, names: list[str], block: Block, gaps: frozenset[str]) -> Rows:
    """The rows under the names, without their units, and without the header that a restarted logger writes again."""
    numeric = [n for n, row in rows.items() if n < top and extent(row) > 1 and all(is_value(c) for c in row if c)]
    if len(numeric) >= SECOND_TABLE_ROWS:
        raise ValueError(f"lines {numeric[0]} and {top} start two tables; skip_lines=range(1, {top}) takes the second")
    is_timed = block.time_columns or names_time(names, block)

    def explains_names(item: tuple[int, list[str]]) -> bool:
        line, row = item
        has_no_time = is_timed and line < block.start and not any(map(is_value, row))
        return bool(has_no_time) or is_units(row) and not any(cell.lower() in gaps - {"", "-"} for cell in row)

    body = dict(dropwhile(explains_names, ((n, row) for n, row in rows.items() if n > top)))
    head = [row for n, row in rows.items() if n not in body]
    if is_value(rows[block.start][0]):
        openings = {row[0] for row in head if not is_value(row[0])} - {""}
        body = {n: row for n, row in body.items() if row[0] not in openings or row[0].lower() in gaps}
    words = {tuple(row) for row in head if any(c.lower() not in gaps and not is_value(c) for c in row)}
    return {n: row for n, row in body.items() if tuple(row) not in words}


def _checked_width(body: Rows, names: list[str] | None, top: int | None, block: Block, separator: str) -> int:
    width = least = block.widths.start
    if names:
        width, least = max(width, extent(names)), max(width, without_remark(names))
        if len(names) < width or least > block.widths[-1]:
            raise ValueError(
                f"line {top} has {extent(names)} names, but rows have {block.widths[-1]} cells; quote each name or "
                f"number that holds {separator!r}, or pass skip_lines=[{top}] if the line is a title"
            )
        least = without_remark(names) if without_remark(names) == width - 1 == extent(names) - 1 else width
    for line, row in body.items():
        if len(row) != width and (len(row) < least or extent(row) > width):
            raise ValueError(
                f"line {line} has {len(row)} cell(s) separated by {separator!r}, not {width}; write NA for "
                f"a gap, or pass skip_lines=[{line}] or separator="
            )
    return width


def _unique_labels(names: list[str] | list[None]) -> dict[str, str | None]:
    """The name under each label. As in pandas, a second `a` becomes `a.1`."""
    labels: dict[str, str | None] = {}
    taken, copies = set(names), Counter[str]()
    for i, name in enumerate(names):
        label = stem = str(i) if name is None else " ".join(name.split()) or f"Unnamed: {i}"
        while label in labels or label != stem and label in taken:
            copies[stem] += 1
            label = f"{stem}.{copies[stem]}"
        labels[label] = name
    return labels
