"""Tell the nodes of a table from its times, counters and labels, by the name and the values of each column together.

Every `table` here holds text, and is indexed by line number.
"""

import re
from collections import Counter
from collections.abc import Container
from itertools import pairwise

import numpy as np
import pandas as pd

from .cells import PACKED_DATE, Columns, is_number, is_timestamp, is_value, row_keys, unsigned_integers
from .dates import MIN_ROWS_FOR_TREND, date_field_columns
from .names import (
    AXIS_NAME,
    COUNT_NAME,
    INDEX_NAME,
    NODE_ID_NAME,
    RECORD_NAME,
    REMARK_NAME,
    SENDER_NAME,
    SENSOR_NAME,
    SITE_NAME,
    TIME_NAME,
    UPTIME_NAME,
    Names,
    is_time_name,
)

MIN_ROWS_FOR_WARNING = 4  # a warning changes no result, so it needs fewer rows than dropping a column does
MIN_RISES_PER_RESTART = 3  # an uptime falls back whenever the logger restarts
SHARE_TOLD_APART = 0.8  # not all rows, since a table in long format may repeat some
END_ROWS = 10  # the rows at each end of a table that are read to find a row of totals
SUMMARY_LABEL = re.compile(r"(?i)(grand |sub)?(totals?|summe|sum|mean|average|avg|median|min|max|std|count|all)\W*")
# These two verdicts do not drop a column. Every other verdict is the reason to drop it.
AMBIGUOUS = "possibly a time or an index"
MAY_COUNT = "possibly a record number"


def judge_columns(
    table: pd.DataFrame, names: Names, given_times: list[str], missing: frozenset[str], not_nodes: Container[str] = ()
) -> dict[str, str]:
    """Return a verdict on each column that is not plainly a node. `not_nodes` are known to be none."""
    columns = {label: table[label].tolist() for label in names}
    filled = {label: [cell for cell in cells if cell.lower() not in missing] for label, cells in columns.items()}
    times = [label for label in names if label in given_times or _holds_times(filled[label], names[label])]
    times += date_field_columns(columns, names, times, missing)

    verdicts: dict[str, str] = {}
    is_leading = True
    for label, cells in filled.items():
        verdict = "time" if label in times else _verdict(names[label], cells, len(table), is_leading)
        if verdict:
            verdicts[label] = verdict
        elif label not in not_nodes:
            is_leading = False
            if _looks_like_counter(label, cells):
                verdicts[label] = MAY_COUNT
    return verdicts


def columns_to_drop(
    table: pd.DataFrame, verdicts: dict[str, str], missing: frozenset[str], will_average: bool, notes: list[str]
) -> dict[str, str]:
    """Return the reason to drop each column that is not a node, and add a note for each doubtful one that stays."""
    times = [label for label, verdict in verdicts.items() if verdict == "time"]
    _refuse_long_format({label: table[label].tolist() for label in table}, times, will_average)
    dropped: dict[str, str] = {}
    for label, verdict in verdicts.items():
        if verdict == AMBIGUOUS:
            cells = [cell for cell in table[label] if cell.lower() not in missing]
            raise ValueError(
                f"line {table.index[0]}: column {label!r} ({', '.join(cells[:3])}, ...) may be a node, a time or "
                "an index; name it with time=, or name the nodes with columns="
            )
        if verdict == MAY_COUNT:
            notes.append(f"kept column {label!r}, which counts like a record number; columns= leaves it out")
        else:
            dropped[label] = verdict
    return dropped


def time_columns(table: pd.DataFrame, names: Names, nodes: list[str], missing: frozenset[str]) -> list[str]:
    """Return the columns that say when each row was taken. An uptime counts only if there is no other time."""
    for label in filter(is_time_name, nodes):
        raise ValueError(f"column {label!r} may be a node or a part of the time; name the time's columns with time=")
    verdicts = judge_columns(table, names, [], missing)
    for wanted in ("time", "time or index"):
        labels = [label for label, verdict in verdicts.items() if verdict == wanted and label not in nodes]
        if labels:
            return labels
    raise ValueError("every= needs the time of each row in a column of its own, but none was found; name it with time=")


def _holds_times(cells: list[str], name: str | None) -> bool:
    distinct = set(cells)
    if not distinct:
        return False
    if TIME_NAME.fullmatch(name or "") or distinct <= {"AM", "PM", "UTC"} or all(map(PACKED_DATE.fullmatch, distinct)):
        return True
    if any(map(is_number, distinct)):
        return False
    timestamps = sum(map(is_timestamp, distinct))
    return 2 * timestamps > len(distinct)


def _looks_like_counter(label: str, cells: list[str]) -> bool:
    """Return whether a column that is kept deserves a warning. One that is named as a sensor needs more rows."""
    min_rows = MIN_ROWS_FOR_WARNING
    if SENSOR_NAME.fullmatch(label):
        min_rows = MIN_ROWS_FOR_TREND
    if COUNT_NAME.fullmatch(label):
        cells = _without_zero_decimals(cells)
    return len(cells) >= min_rows and _counts_by_one(cells)


def _without_zero_decimals(cells: list[str]) -> list[str]:
    """Write 41.0 as 41. pandas writes the integers of a column in that way if it has a NaN."""
    return [re.sub(r"[.,]0+$", "", cell) for cell in cells]


def _counts_by_one(cells: list[str]) -> bool:
    """Return whether most steps are +1, or most are -1. Not all need be, as records get lost and counters restart."""
    steps = Counter(after - before for before, after in pairwise(unsigned_integers(cells)))
    return 2 * max(steps[1], steps[-1]) > steps.total()


def _verdict(name: str | None, cells: list[str], rows: int, is_leading: bool) -> str | None:
    """Return why a column with these non-missing cells is not a node. A leading column has no node to its left."""
    if not cells:
        return "empty"
    is_constant = len(set(cells)) == 1 and len(cells) > 1
    is_index = name is not None and INDEX_NAME.fullmatch(name) and (is_leading or name)
    if not any(map(is_number, cells)):
        if is_index:
            return "index"
        may_name_remarks = name is not None and (not name or REMARK_NAME.fullmatch(name))
        is_remark = may_name_remarks and len(cells) < rows
        is_label = is_constant and not is_value(cells[0])
        if is_remark or is_label:
            return "text"
        return None
    if name and is_constant and SITE_NAME.fullmatch(name):
        return "the same in every row"

    is_record = name and RECORD_NAME.fullmatch(name)
    if is_record:
        cells = _without_zero_decimals(cells)
    surely_counts = len(cells) >= MIN_ROWS_FOR_TREND and _counts_by_one(cells)
    is_count = name and COUNT_NAME.fullmatch(name) and len(cells) > 2
    if (is_record or is_count) and _counts_by_one(cells):
        return "counter"
    if name and is_leading and surely_counts and not SENSOR_NAME.fullmatch(name):
        return "index" if is_index else "counter"
    is_axis = name and AXIS_NAME.fullmatch(name)
    is_uptime = name and UPTIME_NAME.fullmatch(name)
    if not (is_index or is_record or is_axis or is_uptime or is_leading):
        return None

    with_dots = pd.Series([cell.replace(",", ".") for cell in cells])
    values = pd.to_numeric(with_dots, errors="coerce").dropna()
    steps = np.diff(values.to_numpy(dtype=float))
    is_integer = not any(re.search(r"\d[.,]\d", cell) for cell in cells)
    rises = len(steps) > 1 and (steps > 0).all()
    rises_evenly = rises and np.allclose(steps, steps[0])
    if is_index and is_integer and (values.is_unique or values.iloc[0] == 0):
        return "index"
    if is_record and is_integer and ((steps > 0).all() or (steps < 0).all()):
        return "counter"
    if is_axis and rises_evenly:
        return "time or index"
    if is_uptime and (steps > 0).sum() >= MIN_RISES_PER_RESTART * (steps <= 0).sum():
        return "time or index"
    is_unix_time = rises and unix_unit(values.iloc[0])
    may_count = surely_counts or (rises_evenly and (is_integer or values.iloc[0] == 0))
    if is_index or is_unix_time or (name is None and may_count) or (is_axis and rises):
        return AMBIGUOUS
    return None


def unix_unit(value: float) -> str | None:
    """Return the unit in which a value is a Unix time in the years 2001 to 2096, if there is one."""
    for unit, per_second in {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}.items():
        if 1e9 < value / per_second < 4e9:
            return unit
    return None


def _refuse_long_format(columns: Columns, times: list[str], will_average: bool) -> None:
    """Raise if a column seems to hold node labels: it is named so, or it tells apart the rows of each instant.

    Nodes with their own clocks share no instant, so a plain name such as "node" is enough before rows are averaged.
    """
    others = [label for label in columns if label not in times]
    if len(others) < 2:
        return
    rows_per_instant = Counter(row_keys(columns, times))
    for label in others:
        cells = columns[label]
        distinct = set(cells)
        if not 1 < len(distinct) < len(cells) or "" in distinct:
            continue
        numbers_senders = will_average and SENDER_NAME.fullmatch(label) and unsigned_integers(list(distinct))
        if (
            numbers_senders
            or NODE_ID_NAME.fullmatch(label)
            or _tells_rows_apart(columns, label, times, rows_per_instant)
        ):
            raise ValueError(
                f"column {label!r} seems to say which node each row is from; if the table has one row for each "
                f"reading, name its columns with time=, node= and value=, such as node={label!r}, or pass it in "
                "where= if it names a quantity; if each node has its own column, name those with columns="
            )


def _tells_rows_apart(columns: Columns, label: str, times: list[str], rows_per_instant: Counter) -> bool:
    """Return whether a column has a few labels that tell most rows apart, where the times alone do not."""
    distinct = set(columns[label])
    holds_labels = unsigned_integers(list(distinct)) or not any(map(is_number, distinct))
    has_few_labels = len(distinct) < 2 * max(rows_per_instant.values(), default=1)
    most_rows = SHARE_TOLD_APART * len(columns[label])
    times_repeat = len(rows_per_instant) <= most_rows
    if not (holds_labels and has_few_labels and times_repeat):
        return False
    keys = row_keys(columns, [*times, label])
    return len(set(keys)) >= most_rows


def refuse_summary_row(table: pd.DataFrame, nodes: list[str]) -> None:
    """Raise if the first two columns show a closing row of totals or means, by its label or by its lack of a time."""
    for label in table.columns[:2].difference(nodes, sort=False):
        cells = table[label]
        first_cells = cells.iloc[:-1].head(END_ROWS)
        holds_times = len(cells) > 1 and all(map(is_value, first_cells))
        for line, cell in cells.tail(END_ROWS).items():
            lacks_time = holds_times and line == table.index[-1] and not re.search(r"\d", cell)
            if lacks_time or SUMMARY_LABEL.fullmatch(cell):
                raise ValueError(
                    f"line {line}: {cell!r} in column {label!r} suggests a row of totals instead of readings; "
                    f"pass skip_lines=[{line}], or mend the cell"
                )
