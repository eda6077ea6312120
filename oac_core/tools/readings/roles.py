"""Tell the nodes of a table from its times and its bookkeeping, by each column's name and values together."""

import re
from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd

from .cells import PACKED_DATE, REMARK_NAME, STAMP, TIME_NAME, TIME_WORD, Table, is_value, whole_numbers
from .dates import ROWS_TO_BE_SURE, date_columns
from .numbers import is_number

INDEX_NAME = re.compile(r"(?i)|unnamed: \d+(\.\d+)?|index|level_\d|\.\.\.1")
RECORD_NAME = re.compile(
    r"(?i)id|idx|#|nr\.?|rec(ord)?|rec(no|nbr|num)|seq(uence|no|num)?|entry|counter|row|line|scan|frame|packet|obs"
    r"|.+[_ .-](id|nr|num|number|counter|#)\.?"
    r"|(record|entry|sample|scan|frame|packet|seq|row|line)\W?_?(no|id)\.?"
)
AXIS_NAME = re.compile(r"(?i)x_value|millis|micros|uptime|ticks?")
SITE_NAME = re.compile(r"(?i)stn|station|site|serial|lat(itude)?|lon(g|gitude)?|elev(ation)?|.+[_ -]id|(?-i:\w+I[Dd])")
NODE_ID_NAME = re.compile(r"(?i)stn|(node|sensor|mote|device|station|site|logger|probe)s?[_ -]?(id|no|nr)")
# Sensors bear these names too: NO is a gas, and t a temperature.
CLOCK_NAME = re.compile(rf"t([ _/]*[(\[]?m?s[)\]]?)?|X|(?i:#|n[or]?\.?|id|row|sample|step|m?s|sec|.*{TIME_WORD}.*)")
COUNT_NAME = re.compile(r"(?i)no?\.?|num|number|count|sample|step|reading|measurement")
NODE_LABEL = re.compile(r".{0,2}|.*\d")  # such as T or probe1
SUMMARY = re.compile(r"(?i)(grand |sub)?(totals?|summe|sum|mean|average|avg|median|min|max|std|count|all)\W*")
UNIX_SECONDS = (1e9, 4e9)  # 2001 to 2096
LONG_TABLE_HINT = "if the table has one row for each reading, name its columns with time=, node= and value="


def find_nodes(table: Table, times: list[str], gaps: frozenset[str]) -> tuple[dict[str, str], list[str]]:
    """The reason for each column that is no node, and notes on doubtful ones that stay. `times` are the user's."""
    filled = {label: [cell for cell in cells if cell.lower() not in gaps] for label, cells in table.columns.items()}
    times = [label for label, cells in filled.items() if label in times or _holds_times(cells, table.names[label])]
    times += [label for label in date_columns(table, times, gaps) if label not in times]
    _refuse_one_row_per_reading(table, times)
    is_time = set(times)
    dropped: dict[str, str] = {}
    notes = []
    for position, (label, cells) in enumerate(filled.items()):
        leads = len(dropped) == position
        if reason := "time" if label in is_time else _reason_to_drop(table, label, cells, leads):
            dropped[label] = reason
        elif len(cells) >= (ROWS_TO_BE_SURE if NODE_LABEL.fullmatch(label) else 4) and _counts(cells):
            notes.append(f"kept column {label!r}, which counts like a record number; columns= leaves it out")
    return dropped, notes


def _holds_times(cells: list[str], name: str | None) -> bool:
    distinct = set(cells)
    if not distinct:
        return False
    if TIME_NAME.fullmatch(name or "") or distinct <= {"AM", "PM", "UTC"} or all(map(PACKED_DATE.fullmatch, distinct)):
        return True
    return not any(map(is_number, distinct)) and 2 * sum(bool(STAMP.match(cell)) for cell in distinct) > len(distinct)


def _counts(cells: list[str]) -> bool:
    """Whether whole numbers go up, or down, by one at most steps. Records get lost, and counters start again."""
    steps = Counter(after - before for before, after in pairwise(whole_numbers(cells) or []))
    return 2 * max(steps[1], steps[-1]) > steps.total() > 0


def _reason_to_drop(table: Table, label: str, cells: list[str], leads: bool) -> str | None:
    """Why a column with these filled `cells` is no node. `leads` says that no node stands left of it."""
    name, rows = table.names[label], len(table.lines)
    if not cells:
        return "empty"
    is_constant = len(set(cells)) == 1 and len(cells) > 1
    is_index = name is not None and INDEX_NAME.fullmatch(name) and (leads or name)
    if not any(map(is_number, cells)):
        is_remark = len(cells) < rows and name is not None and (not name or REMARK_NAME.fullmatch(name))
        is_label = is_constant and not is_value(cells[0])
        return "index" if is_index else "text" if is_remark or is_label else None
    if name and is_constant and SITE_NAME.fullmatch(name):
        return "the same in every row"
    is_record, is_clock = name and RECORD_NAME.fullmatch(name), name and CLOCK_NAME.fullmatch(name)
    if is_record:
        cells = [re.sub(r"[.,]0+$", "", cell) for cell in cells]  # a gap turns pandas' 41 into 41.0
    if name and _counts(cells) and (is_record or COUNT_NAME.fullmatch(name) and len(cells) > 2):
        return "counter"
    if name and leads and len(cells) >= ROWS_TO_BE_SURE and _counts(cells) and not NODE_LABEL.fullmatch(name):
        return "index" if is_index else "counter"
    is_axis = name and AXIS_NAME.fullmatch(name)
    if not (is_index or is_record or is_clock or is_axis or leads):
        return None

    values = pd.to_numeric(pd.Series([cell.replace(",", ".") for cell in cells]), errors="coerce").dropna()
    steps = np.diff(values.to_numpy(dtype=float))
    is_whole = not any(re.search(r"\d[.,]\d", cell) for cell in cells)
    rises = len(steps) > 1 and (steps > 0).all()
    rises_evenly = rises and np.allclose(steps, steps[0])
    if is_index and is_whole and (values.is_unique or values.iloc[0] == 0):
        return "index"
    if is_record and is_whole and ((steps > 0).all() or (steps < 0).all()):
        return "counter"
    if is_clock and rises_evenly or is_axis and (steps > 0).sum() >= 3 * (steps <= 0).sum():
        return "time or index"
    is_unix = rises and any(UNIX_SECONDS[0] < values.iloc[0] / unit < UNIX_SECONDS[1] for unit in (1, 1e3, 1e6, 1e9))
    counts = rises_evenly and (is_whole or values.iloc[0] == 0) or len(cells) >= ROWS_TO_BE_SURE and _counts(cells)
    if is_index or is_unix or name is None and counts or is_clock and rises:
        raise ValueError(
            f"line {table.lines[0]}: column {label!r} ({', '.join(cells[:3])}, ...) may be a node, or a time or "
            "an index; name it with time=, or the nodes with columns="
        )
    return None


def _refuse_one_row_per_reading(table: Table, times: list[str]) -> None:
    """Such a table has a column of few labels, which tells apart the rows of one time, or is named for it."""
    others = [label for label in table.columns if label not in times]
    if len(others) < 2:
        return
    instants = list(zip(*(table.columns[label] for label in times), strict=True))
    rows_per_instant = max(Counter(instants).values(), default=1)
    for label in others:
        cells, labels = table.columns[label], set(table.columns[label])
        if not 1 < len(labels) < len(cells) or "" in labels:
            continue
        is_named = NODE_ID_NAME.fullmatch(label)
        is_label = whole_numbers(list(labels)) or not any(map(is_number, labels))
        tells_apart = is_label and len(labels) < 2 * rows_per_instant and len(set(instants)) <= 0.8 * len(cells)
        if is_named or tells_apart and len(set(zip(instants, cells, strict=True))) >= 0.8 * len(cells):
            raise ValueError(
                f"column {label!r} seems to say which node each row is from; {LONG_TABLE_HINT}, "
                f"such as node={label!r}; if not, name the nodes with columns="
            )


def refuse_closing_summary(table: Table, nodes: list[str]) -> None:
    """A row of totals or means shows in the first two columns, by its label or by its lack of a time."""
    for label in (label for label in list(table.columns)[:2] if label not in nodes):
        cells = table.columns[label]
        is_clock = all(map(is_value, cells[:-1][:10])) and len(cells) > 1
        for line, cell in zip(table.lines[-10:], cells[-10:], strict=True):
            lacks_time = is_clock and line == table.lines[-1] and not re.search(r"\d", cell)
            if lacks_time or SUMMARY.fullmatch(cell):
                raise ValueError(
                    f"line {line}: {cell!r} in column {label!r} suggests totals, not readings; "
                    f"pass skip_lines=[{line}] or mend the cell"
                )
