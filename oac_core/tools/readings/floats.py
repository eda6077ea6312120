"""Convert the nodes' cells to floats, with one decimal separator for the whole table."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .cells import NUMBER, OTHER_MARK, is_number, units_in


def to_floats(
    table: pd.DataFrame, nodes: list[str], decimal: str | None, missing: frozenset[str], dot_is_usual: bool
) -> pd.DataFrame:
    """Convert the columns `nodes` of a table of text, which is indexed by line number, to floats.

    `dot_is_usual` says that the file's format makes 1.234 a decimal unless another cell contradicts it.
    """
    # Each distinct text is parsed once, and is labelled with its first position in the table.
    cells = table[nodes]
    codes, distinct = pd.factorize(cells.to_numpy().ravel())
    _, first_positions = np.unique(codes, return_index=True)
    texts = pd.Series(distinct, index=first_positions, dtype=object)
    filled = texts[~texts.str.lower().isin(missing)]

    marks = decimal or ".,"
    fits = pd.DataFrame({mark: filled.str.fullmatch(NUMBER[mark]) for mark in marks}, dtype=bool)
    invalid = ~fits.any(axis="columns")
    if invalid.any():
        position = invalid.idxmax()
        column = cells.iloc[:, position % len(nodes)]
        advice = _advice(filled[position], units_in(column.unique(), missing))
        fault = f"{_locate(cells, invalid)} is not a number"
        if decimal:
            fault += f" with {decimal=}"
        raise ValueError(f"{fault}; {advice}; pass header=True if the line holds the names")

    if decimal is None:
        other_cells = table.drop(columns=nodes).to_numpy().flat
        decimal = _detect_decimal(cells, filled, fits, dot_is_usual, other_cells)
    thousands = " '’\xa0\u202f" + OTHER_MARK[decimal]
    to_plain_number = str.maketrans(decimal, ".", thousands)
    values = filled.str.translate(to_plain_number).astype(float)
    if np.isinf(values).any():
        raise ValueError(f"{_locate(cells, np.isinf(values))} is too large; pass it in missing= if it is no reading")

    distinct_values = values.reindex(texts.index).to_numpy()  # NaN for the texts that mark a missing value
    readings = distinct_values[codes].reshape(cells.shape)
    return pd.DataFrame(readings, columns=nodes)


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
    decimal = "." if fits["."].all() else ","
    fits_both = fits.all(axis="columns")
    # A cell such as 1,234 is ambiguous, unless another such as 1,234.5 shows that the file separates thousands.
    grouping_marks = OTHER_MARK[decimal]
    if fits_both.all() and not dot_is_usual:
        grouping_marks = ".,"
    may_be_grouped = texts.str.contains(f"[{grouping_marks}]")
    if not may_be_grouped.any() or not fits_both[may_be_grouped].all():
        return decimal
    if fits_both.all():  # the other columns, such as the elapsed time, may still show the separator
        numbers = set(filter(is_number, other_cells))
        possible = [mark for mark in ".," if all(map(NUMBER[mark].fullmatch, numbers))]
        if len(possible) == 1:
            return possible[0]
    raise ValueError(f"{_locate(cells, may_be_grouped)} may hold decimals or thousands; pass decimal='.' or ','")
