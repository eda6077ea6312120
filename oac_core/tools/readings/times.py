"""Parse timestamps with pandas, and put them in order."""

import re
import warnings

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format


def timestamps(table: pd.DataFrame, times: list[str]) -> pd.Series:
    """Return the cells of the columns of times as one text for each line."""
    return pd.Series(map(" ".join, table[times].to_numpy()), index=table.index)


def refuse_blanks(table: pd.DataFrame, labels: list[str]) -> None:
    """Raise at a line that lacks its time or its node."""
    for label in labels:
        is_blank = table[label] == ""
        if is_blank.any():
            line = is_blank.idxmax()
            raise ValueError(f"line {line} has no {label!r}; fill it in, or lose its reading with skip_lines=[{line}]")


def rank_in_time(stamps: pd.Series, nodes: pd.Series, notes: list[str]) -> np.ndarray:
    """Return the position of each timestamp among the distinct instants."""
    codes, distinct = pd.factorize(stamps)
    ranks = []  # under each format that fits all the timestamps
    for instants in parse_times(pd.Series(distinct)):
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


def parse_times(stamps: pd.Series, day_orders: tuple[bool, ...] = (False, True)) -> list[pd.Series]:
    """Return the timestamps under each plausible format, with a missing value wherever that format fails.

    `day_orders` holds the values of pandas' `dayfirst` to try.
    """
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
        formats = {guess_datetime_format(example, dayfirst=dayfirst) for dayfirst in day_orders}
    return [pd.to_datetime(stamps, format=form, utc=True, errors="coerce") for form in formats if form]
