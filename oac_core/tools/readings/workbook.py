"""A sheet of an .xlsx workbook as lines of tab-separated text, so that it follows the rules for text."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import pandas as pd

from .text import MAX_BYTES, MAX_LINES, tidy

ZIP_SIGNATURE = b"PK\x03\x04"
TOO_LARGE = "save fewer rows or sheets, or export the sheet as CSV"


def sheet_lines(data: bytes, sheet: int | str, decimal: str) -> tuple[list[str], str]:
    """One line for each row, and a note if other sheets were passed over. Numbers are written with `decimal`."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            # zipfile never unpacks more than an entry declares, so a false size cannot get past this.
            if (size := sum(entry.file_size for entry in archive.infolist())) > MAX_BYTES:
                raise _Refusal(f"it unpacks to {size:,} bytes, past the limit of {MAX_BYTES:,}; {TOO_LARGE}")
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which we do not read
            with pd.ExcelFile(io.BytesIO(data), engine="openpyxl") as book:
                names = book.sheet_names
                if sheet not in names and sheet not in range(len(names)):
                    raise _Refusal(f"sheet={sheet!r} must be one of {names}, or its place counted from 0")
                name = sheet if isinstance(sheet, str) else names[sheet]
                lines, blanks = _lines(book.book[name], decimal)
            if blanks:
                _refuse_uncomputed_formulas(data, name, blanks)
    except _Refusal:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(f"not a whole .xlsx workbook ({error}); save it again, or as CSV") from None
    return lines, f"read sheet {name!r} of {names}; sheet= picks another" if sheet == 0 and len(names) > 1 else ""


class _Refusal(ValueError):
    """Our own error, which needs no further explanation."""


def _rows(worksheet: Any) -> Iterator[tuple[Any, ...]]:
    """pandas' reader would hide #DIV/0! as a gap, and pad a sheet with one far cell until memory ends."""
    worksheet.reset_dimensions()  # some programs declare them wrongly
    return worksheet.iter_rows()


def _lines(worksheet: Any, decimal: str) -> tuple[list[str], set[tuple[int, int]]]:
    """The lines, padded to one width, and the places of the cells that are stored without a value."""
    rows: list[list[str]] = []
    blanks, width, size = set[tuple[int, int]](), 0, 0
    for row in _rows(worksheet):
        blanks.update((c.row, c.column) for c in row if c.value is None and c.data_type == "n" and hasattr(c, "row"))
        rows.append([])
        for cell in row:
            rows[-1].append(text := _text(cell.value, decimal))
            size += len(text) + 1
            width = max(width, len(rows[-1]) if text else 0)
            if size > MAX_BYTES:
                break
        if len(rows) > MAX_LINES or max(size, width * len(rows)) > MAX_BYTES:
            raise _Refusal(f"row {len(rows):,} is past the limit of {MAX_LINES:,} rows or {MAX_BYTES:,} bytes as text")
    return ["\t".join((row + [""] * width)[:width]) for row in rows] or [""], blanks


def _text(value: Any, decimal: str) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    text = " ".join(filter(None, tidy(str(value)).replace("\n", " ").replace("\t", " ").split(" "))).replace("\r", "")
    return '"' + text.replace('"', '""') + '"' if text.startswith('"') else text


def _refuse_uncomputed_formulas(data: bytes, name: str, blanks: set[tuple[int, int]]) -> None:
    """A program that writes formulas need not compute them, and they would pass for gaps."""
    with pd.ExcelFile(io.BytesIO(data), engine="openpyxl", engine_kwargs={"data_only": False}) as book:
        for cell in (cell for row in _rows(book.book[name]) for cell in row):
            if cell.data_type == "f" and (cell.row, cell.column) in blanks:
                raise _Refusal(
                    f"cell {cell.coordinate} holds a formula that was never computed; "
                    "open the workbook in a spreadsheet program, and save it"
                )
