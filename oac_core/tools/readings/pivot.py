"""Pivot a table in long format, which has one row for each reading."""

import re

import numpy as np
import pandas as pd

from .cells import is_number
from .spelling import composed
from .times import rank_in_time, refuse_blanks, timestamps

# Nodes that share no times would fill the memory with NaN, so a pivoted table is refused if it is large and sparse.
CELLS_ALWAYS_ALLOWED = 1_000_000
MAX_CELLS_PER_READING = 20


def pivot(
    table: pd.DataFrame, times: list[str], node: str, value: str, values: np.ndarray, notes: list[str]
) -> pd.DataFrame:
    """Turn one row for each reading into one row for each instant, in the order of time, with the nodes sorted."""
    refuse_blanks(table, [*times, node])
    stamps = timestamps(table, times)
    ranks = rank_in_time(stamps, table[node], notes)
    long = pd.DataFrame({"instant": ranks, "node": table[node]})
    long["node"] = merge_unicode_forms(long["node"], long["instant"])

    if long.duplicated().any():
        line = long.duplicated().idxmax()
        is_same = (long == long.loc[line]).all(axis="columns")
        first = is_same.idxmax()
        others = table.drop(columns=[*times, node, value])
        raise ValueError(
            f"lines {first} and {line} give two values for node {table[node][line]!r} at {stamps[line]!r}; "
            + _advice_on_duplicates(others, first, line)
        )
    return _spread(long.assign(value=values))


def pivot_means(intervals: pd.Series, nodes: pd.Series, values: np.ndarray) -> pd.DataFrame:
    """Turn one row for each reading into one row for each interval, which holds the mean of each node."""
    long = pd.DataFrame({"instant": intervals, "node": nodes, "value": values})
    return _spread(long.groupby(["instant", "node"], as_index=False).mean())


def _spread(long: pd.DataFrame) -> pd.DataFrame:
    """Give each node a column and each instant a row."""
    instants = long["instant"].nunique()
    nodes = long["node"].nunique()
    if instants * nodes > max(MAX_CELLS_PER_READING * len(long), CELLS_ALWAYS_ALLOWED):
        raise ValueError(
            f"{nodes:,} nodes have {len(long):,} readings at {instants:,} times, which leaves too many gaps; "
            "check node=, or round the times so that they agree, as every='5min' or a longer interval does"
        )

    wide = long.pivot(index="instant", columns="node", values="value")
    labels = sorted(wide.columns, key=_natural_sort_key)
    return pd.DataFrame(wide[labels].to_numpy(), columns=labels)


def merge_unicode_forms(names: pd.Series, instants: pd.Series) -> pd.Series:
    """Return the nodes' names, in one form for each node. Two forms that have readings at one instant stay apart."""
    spellings = pd.Series(names.unique())
    normal_forms = spellings.map(composed)
    for name in normal_forms[normal_forms.duplicated()].unique():
        is_this_node = names.isin(spellings[normal_forms == name])
        if instants[is_this_node].is_unique:
            names = names.mask(is_this_node, name)
    return names


def _advice_on_duplicates(others: pd.DataFrame, first: int, second: int) -> str:
    """Name the columns that tell two rows apart. Words come before numbers, and few distinct values before many."""
    differing = [label for label in others if others[label][first] != others[label][second]]
    differing.sort(key=lambda label: (is_number(others[label][first]), others[label].nunique()))
    if not differing:
        return f"no other column tells them apart, so pass skip_lines=[{second}] only if that line repeats a reading"
    label = differing[0]
    return (
        f"they differ in the columns {differing}; if {label!r} says what was measured, choose one of "
        f"{list(others[label].unique()[:10])}, as in where={ {label: others[label][first]} }; "
        "if it is part of the time, add it to time=; if both lines are the same reading, remove one"
    )


def _natural_sort_key(text: str) -> list[tuple[str, int, str]]:
    """Return a key that sorts node2 before node10."""
    return [(letters, len(digits), digits) for letters, digits in re.findall(r"(\D*)0*(\d*)", text)]
