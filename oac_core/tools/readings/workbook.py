"""Write a sheet of a workbook as tab-separated lines, so that all later rules are the same as for a text file."""

import datetime
import io
import re
import warnings
import zipfile
from itertools import chain
from typing import Any

from .spelling import as_spelled_in
from .split import filled_width
from .text import MAX_LINES, check_size, normalise


def sheet_lines(data: bytes, sheet: int | str, decimal: str, notes: list[str]) -> list[str]:
    """Return one tab-separated line for each row of a sheet."""
    try:
        # openpyxl warns about styles and extensions, which are not read here.
        with warnings.catch_warnings(action="ignore"):
            return _read_sheet(data, sheet, decimal, notes)
    except ValueError:
        raise
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML parsers raise
        raise ValueError(f"this is not a whole .xlsx workbook ({error}); save it again, or as CSV") from None


def _read_sheet(data: bytes, sheet: int | str, decimal: str, notes: list[str]) -> list[str]:
    """Read a sheet with openpyxl.

    `pandas.read_excel` is not used, because it turns errors such as #DIV/0! and uncomputed formulas into NaN.
    """
    import openpyxl  # only workbooks need it, and it is slow to import

    entries = zipfile.ZipFile(io.BytesIO(data)).infolist()
    check_size("the workbook unpacks to", sum(entry.file_size for entry in entries))
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    names = [worksheet.title for worksheet in book.worksheets]
    if isinstance(sheet, str):
        sheet = as_spelled_in(names, sheet)
    if sheet not in [*names, *range(len(names))]:
        raise ValueError(f"sheet={sheet!r} must be one of {names}, or a position counted from 0")
    name = sheet if isinstance(sheet, str) else names[sheet]
    if sheet == 0 and len(names) > 1:
        notes.append(f"read sheet {name!r} of {names}; sheet= picks another")
    rows = _sheet_rows(book[name])

    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
    _refuse_uncomputed_formulas(rows, _sheet_rows(formulas[name]))

    texts = [[_cell_text(cell.value, decimal) for cell in row] for row in rows]
    width = max(map(filled_width, texts), default=0)
    check_size("the sheet spans", width * len(texts), unit="cells")
    lines = []
    for row in texts:
        padded = row + [""] * width
        lines.append("\t".join(padded[:width]))
    return lines or [""]


def _refuse_uncomputed_formulas(rows: list[tuple[Any, ...]], formula_rows: list[tuple[Any, ...]]) -> None:
    """Raise at a formula without a value, which would otherwise be mistaken for a missing reading.

    A program that writes formulas need not compute them.
    """
    for cell, source in zip(chain(*rows), chain(*formula_rows), strict=True):
        if source.data_type == "f" and cell.value is None and cell.data_type == "n":
            raise ValueError(
                f"cell {cell.coordinate} holds a formula that was never computed; "
                "open the workbook in a spreadsheet program, and save it"
            )


def _sheet_rows(worksheet: Any) -> list[tuple[Any, ...]]:
    worksheet.reset_dimensions()  # some programs declare them wrongly
    rows = list(worksheet.iter_rows())
    check_size("the sheet has", len(rows), MAX_LINES, "rows")
    return rows


def _cell_text(value: Any, decimal: str) -> str:
    """Write the value of a workbook's cell as a field of a tab-separated line."""
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if value is None:
        return ""
    text = normalise(str(value))
    text = re.sub(r"[ \t\r\n]+", " ", text).strip(" ")
    if text.startswith('"'):
        escaped = text.replace('"', '""')
        return f'"{escaped}"'
    return text
