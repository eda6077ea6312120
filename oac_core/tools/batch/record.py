"""How a result table travels from a notebook to a sweep.

Every entry travels as text, because the JSON of a notebook has no inf, and JupyterLab rounds large integers.
"""

from __future__ import annotations

import json
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from .kernel import write_to_journal

if TYPE_CHECKING:
    import pandas as pd

METADATA_KEY = "oac_table_v1"
ALL_TABLES_KEY = "oac_tables_v1"  # in the notebook's own metadata, if its outputs have lost a table
TEXT_MARK = "'"


def record(table: pd.DataFrame) -> None:
    """Mark `table` as a result of this notebook, for `oac sweep` to gather into `results.csv`.

    Under `oac` it is kept whatever becomes of the cell's output. Elsewhere it is kept in that output, and no file is
    written. Several tables are stacked, with the union of their columns. The index becomes a column, unless it is
    unnamed and holds integers.
    """
    import pandas as pd
    from IPython.display import display

    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"table must be a pandas DataFrame, not {type(table).__name__}: {table!r:.60}")
    columns: dict[str, list[str]] = {}
    for label, values in table.items():
        entries = _entries(values)
        if columns.setdefault(_heading(label), entries) != entries:
            raise ValueError(f"table has two different columns named {_heading(label)!r}; rename one of them")
    encoded = _index_columns(table.index, columns) | columns
    write_to_journal(table=encoded)
    rows = f"{len(table)} row{'s' * (len(table) != 1)}"
    summary = f"Recorded for oac sweep: {rows} of {', '.join(encoded)}"
    display({"text/plain": summary}, metadata={METADATA_KEY: json.dumps(encoded)}, raw=True)


def _index_columns(index: pd.Index, columns: dict[str, list[str]]) -> dict[str, list[str]]:
    """A level that shares its name with other values, as after `groupby(...).apply`, gets `index_` in front."""
    levels: dict[str, list[str]] = {}
    by_position = index.set_names(list(range(index.nlevels)))
    for position, label in enumerate(index.names):
        values = by_position.get_level_values(position)
        if label is None and values.dtype.kind in "iu":
            continue
        name = _heading(label) if label is not None else f"index_{position}" if position else "index"
        entries = _entries(values)
        while (columns | levels).get(name, entries) != entries:
            name = f"index_{name}"
        levels[name] = entries
    return levels


def _heading(label: Any) -> str:
    return "_".join(filter(None, map(str, label))) if isinstance(label, tuple) else str(label)


def _entries(values: pd.Series | pd.Index) -> list[str]:
    return ["" if gap else encode(value) for value, gap in zip(values, values.array.isna(), strict=True)]


def encode(value: Any) -> str:
    """A number or a truth value as its exact text, and anything else as text behind `TEXT_MARK`."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, bool | float | Decimal):
        return str(value)
    if isinstance(value, int):
        return str(Decimal(value))  # str() refuses an int of more than 4300 digits
    return "" if value is None else TEXT_MARK + str(value)


def recorded_tables(notebook: dict[str, Any]) -> list[dict[str, list[str]]]:
    """The tables in an executed notebook, each as its columns of encoded entries."""
    if tables := notebook.get("metadata", {}).get(ALL_TABLES_KEY):
        return json.loads(tables)
    metadata = [out.get("metadata", {}) for cell in notebook["cells"] for out in cell.get("outputs", [])]
    return [json.loads(entry[METADATA_KEY]) for entry in metadata if METADATA_KEY in entry]
