"""How a result table travels inside an executed notebook.

Every entry travels as text, because the JSON of a notebook has no inf, and JupyterLab rounds large integers.
"""

from __future__ import annotations

import json
from decimal import Decimal
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

METADATA_KEY = "oac_table_v1"
TEXT_MARK = "'"


def record(table: pd.DataFrame) -> None:
    """Mark `table` as a result of this notebook, for `oac sweep` to gather into `results.csv`.

    The table is kept in the cell's output, and no file is written. Several tables are stacked, with the union
    of their columns. The index becomes a column, unless it is unnamed and holds integers.
    """
    import pandas as pd
    from IPython.display import display

    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"table must be a pandas DataFrame, not {type(table).__name__}: {table!r:.60}")
    index = table.index.to_frame(index=False)
    columns = [
        (level, values)
        for level, (_, values) in zip(table.index.names, index.items(), strict=True)
        if level is not None or values.dtype.kind not in "iu"
    ] + list(table.items())
    encoded: dict[str, list[str]] = {}
    for position, (label, values) in enumerate(columns):
        name = "_".join(filter(None, map(str, label))) if isinstance(label, tuple) else str(label)
        if label is None:
            name = f"index_{position}" if position else "index"
        entries = ["" if gap else encode(value) for value, gap in zip(values, values.isna(), strict=True)]
        if encoded.setdefault(name, entries) != entries:
            raise ValueError(f"table has two different columns named {name!r}; rename one of them")
    rows = f"{len(table)} row{'s' * (len(table) != 1)}"
    summary = f"Recorded for oac sweep: {rows} of {', '.join(encoded)}"
    display({"text/plain": summary}, metadata={METADATA_KEY: json.dumps(encoded)}, raw=True)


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
    metadata = [out.get("metadata", {}) for cell in notebook["cells"] for out in cell.get("outputs", [])]
    return [json.loads(entry[METADATA_KEY]) for entry in metadata if METADATA_KEY in entry]
