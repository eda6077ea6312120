"""Pivot a table in long format, which has one row for each reading."""

import re
import warnings

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from .cells import is_number
from .spelling import composed

# Nodes that share no times would fill the memory with NaN, so a pivoted table is refused if it is large and sparse.
CELLS_ALWAYS_ALLOWED = 1_000_000
MAX_CELLS_PER_READING = 20


def pivot(
    table: pd.DataFrame, times: list[str], node: str, value: str, values: np.ndarray, notes: list[str]
) -> pd.DataFrame:
    """Turn one row for each reading into one row for each instant, in the order of time, with the nodes sorted."""
    for label in (*times, node):
        is_blank = table[label] == ""
        if is_blank.any():
            line = is_blank.idxmax()
            raise ValueError(f"line {line} has no {label!r}; fill it in, or lose its reading with skip_lines=[{line}]")
    stamps = pd.Series(map(" ".join, table[times].to_numpy()), index=table.index)
    ranks = _rank_in_time(stamps, table[node], notes)
    long = pd.DataFrame({"instant": ranks, "node": table[node]})
    long["node"] = _merge_unicode_forms(long)

    if long.duplicated().any():
        line = long.duplicated().idxmax()
        is_same = (long == long.loc[line]).all(axis="columns")
        first = is_same.idxmax()
        others = table.drop(columns=[*times, node, value])
        raise ValueError(
            f"lines {first} and {line} give two values for node {table[node][line]!r} at {stamps[line]!r}; "
            + _advice_on_duplicates(others, first, line)
        )
    instants = long["instant"].nunique()
    nodes = long["node"].nunique()
    if instants * nodes > max(MAX_CELLS_PER_READING * len(long), CELLS_ALWAYS_ALLOWED):
        raise ValueError(
            f"{nodes:,} nodes have {len(long):,} readings at {instants:,} times, which leaves too many gaps; "
            "check node=, or round the times so that they agree"
        )

    wide = long.assign(value=values).pivot(index="instant", columns="node", values="value")
    labels = sorted(wide.columns, key=_natural_sort_key)
    return pd.DataFrame(wide[labels].to_numpy(), columns=labels)


def _merge_unicode_forms(long: pd.DataFrame) -> pd.Series:
    """Return the nodes' names, in one form for each node. Two forms that have readings at one instant stay apart."""
    names = long["node"]
    spellings = pd.Series(names.unique())
    normal_forms = spellings.map(composed)
    for name in normal_forms[normal_forms.duplicated()].unique():
        is_this_node = names.isin(spellings[normal_forms == name])
        if long["instant"][is_this_node].is_unique:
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


def _rank_in_time(stamps: pd.Series, nodes: pd.Series, notes: list[str]) -> np.ndarray:
    """Return the position of each timestamp among the distinct instants."""
    codes, distinct = pd.factorize(stamps)
    ranks = []  # under each format that fits all the timestamps
    for instants in _parse_times(pd.Series(distinct)):
        if instants.notna().all():
            distinct_ranks, _ = pd.factorize(instants, sort=True)
            ranks.append(distinct_ranks[codes])
    if len(ranks) == 1 or (ranks and np.array_equal(*ranks)):
        return ranks[0]
    # 01/02 is in January or in February. Take the interpretation under which the rows of every node are in order.
    in_order = [rank for rank in ranks if _is_in_order(rank, nodes)]
    if len(in_order) == 1:
        return in_order[0]
    notes.append("the order of the times is not clear, so the rows are in the order in which each time first appears")
    return codes


def _is_in_order(ranks: np.ndarray, nodes: pd.Series) -> bool:
    """Return whether the rows of every node go forwards in time, or those of every node go backwards."""
    by_node = pd.Series(ranks, index=nodes.index).groupby(nodes)
    steps = by_node.diff().dropna()
    return (steps >= 0).all() or (steps <= 0).all()


def _pad_fields(stamp: str) -> str:
    """Write 2031 5 1 as 2031 0005 0001, so that such texts sort in the order of time."""
    return " ".join(field.zfill(4) for field in stamp.split())


def _parse_times(stamps: pd.Series) -> list[pd.Series]:
    """Return the timestamps under each plausible format, with a missing value wherever that format fails."""
    numbers = pd.to_numeric(stamps.str.replace(",", "."), errors="coerce")
    if numbers.notna().all():
        return [numbers]
    if stamps.str.fullmatch(r"\d+:\d\d(:\d\d(\.\d+)?)?").all():
        with_seconds = stamps.where(stamps.str.count(":") == 2, stamps + ":00")
        return [pd.to_timedelta(with_seconds, errors="coerce")]
    iso = pd.to_datetime(stamps, format="ISO8601", utc=True, errors="coerce")
    if iso.notna().all():
        return [iso]
    if stamps.str.fullmatch(r"\d{4}( \d+)+").all():  # the year, month and day come from separate columns
        return [stamps.map(_pad_fields)]
    # pandas recognises a 12-hour clock only from an hour in the morning.
    example = re.sub(r"(?i)\d+(:\d\d(:\d\d)? ?)[AP]M", r"09\1AM", stamps[0])
    with warnings.catch_warnings(action="ignore"):  # pandas warns if the example does not suit dayfirst
        formats = {guess_datetime_format(example, dayfirst=dayfirst) for dayfirst in (False, True)}
    return [pd.to_datetime(stamps, format=form, utc=True, errors="coerce") for form in formats if form]
