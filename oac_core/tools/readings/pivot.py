"""Spread a table with one row for each reading into one row for each instant."""

import re
import warnings

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from .cells import Table

# Nodes that share no times would fill memory with gaps. Small tables pass whatever they hold.
MOST_CELLS_PER_READING, CELLS_ALWAYS_ALLOWED = 20, 1_000_000


def spread(table: Table, times: list[str], node: str, values: np.ndarray) -> tuple[pd.DataFrame, list[str]]:
    """The readings with their instants in order and their nodes sorted by name, and notes for the user."""
    for label in (*times, node):
        if "" in table.columns[label]:
            line = table.lines[table.columns[label].index("")]
            raise ValueError(f"line {line} has no {label!r}; mend it, or pass skip_lines=[{line}]")
    nodes = sorted(set(table.columns[node]), key=_natural_order)
    column = pd.Index(nodes).get_indexer(table.columns[node])
    stamps = [" ".join(cells) for cells in zip(*(table.columns[label] for label in times), strict=True)]
    row, notes = _rank_in_time(stamps, column)

    places = pd.Series(row * len(nodes) + column)
    if (repeats := places.duplicated()).any():
        second = repeats.idxmax()
        first, line = table.lines[(places == places[second]).idxmax()], table.lines[second]
        raise ValueError(
            f"lines {first} and {line} give two values for node {nodes[column[second]]!r} at {stamps[second]!r}; "
            f"pass skip_lines=[{line}] to keep the first, or a list for time= if the time has several columns"
        )
    shape = (row.max() + 1, len(nodes))
    apart = f"{len(nodes):,} nodes have {len(values):,} readings at {shape[0]:,} times"
    if shape[0] * shape[1] > max(MOST_CELLS_PER_READING * len(values), CELLS_ALWAYS_ALLOWED):
        raise ValueError(f"{apart}, past the limit for gaps; check node=, or round the times so that nodes share them")
    if shape[0] * shape[1] >= 2 * len(values):
        notes.append(f"{apart}, so most rows have gaps; round the times if the nodes should share them")
    readings = np.full(shape, np.nan)
    readings[row, column] = values
    return pd.DataFrame(readings, columns=nodes), notes


def _natural_order(text: str) -> tuple[list[tuple[str, int, str]], str]:
    """Sorts node2 before node10."""
    pieces = re.findall(r"(\D*)0*(\d*)", text)
    return [(letters, len(digits), digits) for letters, digits in pieces], text


def _rank_in_time(stamps: list[str], column: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """For each stamp, the place of its instant among all."""
    codes, distinct = pd.factorize(np.array(stamps, dtype=object))
    orders = [pd.factorize(instants, sort=True)[0][codes] for instants in _readings_of_time(pd.Series(distinct))]
    if len(orders) > 1 and not np.array_equal(*orders):
        # 01/02 is in January or in February: take the one under which every node's rows are in order.
        steps = [pd.Series(order).groupby(column).diff().dropna() for order in orders]
        orders = [order for order, step in zip(orders, steps, strict=True) if (step >= 0).all() or (step <= 0).all()]
        orders = orders if len(orders) == 1 else []
    if orders:
        return orders[0], []
    return codes, ["the order of the times is not clear, so the rows stand as each time first appears"]


def _readings_of_time(text: pd.Series) -> list[pd.Series]:
    """Every way in which all of `text` can be read as instants."""
    if (numbers := pd.to_numeric(text.str.replace(",", "."), errors="coerce")).notna().all():
        return [numbers]
    if text.str.fullmatch(r"\d+:\d\d(:\d\d(\.\d+)?)?").all():
        clock = pd.to_timedelta(text.where(text.str.count(":") == 2, text + ":00"), errors="coerce")
        return [clock] if clock.notna().all() else []
    if (iso := pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")).notna().all():
        return [iso]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that a stamp does not suit dayfirst
        # pandas finds the format of a 12-hour clock only from an hour of the morning.
        example = re.sub(r"(?i)\d+(:\d\d(:\d\d)? ?)[AP]M", r"09\1AM", text[0])
        formats = {guess_datetime_format(example, dayfirst=dayfirst) for dayfirst in (False, True)}
    parsed = [pd.to_datetime(text, format=form, utc=True, errors="coerce") for form in formats if form]
    if text.str.fullmatch(r"\d{4}( \d+)+").all():  # year, month and day from columns of their own
        parsed = [text.map(lambda stamp: " ".join(part.zfill(4) for part in stamp.split()))]
    return [instants for instants in parsed if instants.notna().all()]
