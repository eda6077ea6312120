"""Keep the rows that `where` asks for, and judge the columns without regard to which rows those are.

A *series* is a group of rows that agree in the columns of `where`, such as all the temperatures. A record number may
count through the whole file or within each series, and a unit or a site may be constant only within each series.
"""

from collections import Counter
from collections.abc import Container, Mapping
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from .cells import is_number, strip_times_and_units
from .columns import AMBIGUOUS, MAY_COUNT, judge_columns
from .options import MissingMarkers
from .spelling import composed, look_alikes
from .table import Table

SERIES_SAMPLED = 10  # bounds the work where a column has many values


def rows_with(table: pd.DataFrame, filters: Mapping[str, Any], notes: list[str]) -> pd.DataFrame:
    """Return the rows that have the wanted value in each of these columns. The number 1 also matches 1.0 and 01."""
    for label, wanted in filters.items():
        cells = table[label].map(composed)
        text = composed(str(wanted))
        matches = cells == text
        if isinstance(wanted, Real):
            matches |= pd.to_numeric(cells.str.replace(",", "."), errors="coerce") == wanted
        if not matches.any():
            shown = list(cells.unique()[:10])
            raise ValueError(f"where= leaves no row: column {label!r} has {shown}, but not {wanted!r}")
        for first, *others in look_alikes([text, *cells[~matches].unique()]):
            if first == text:
                notes.append(f"where= left out the rows with {others} in column {label!r}, which look like {text!r}")
        table = table[matches]
    return table


class Judgement(NamedTuple):
    """What some rows of a table say about its columns."""

    verdicts: dict[str, str]
    numeric: set[str]  # the columns that hold a number in these rows
    rows: int


def judge_in_whole_file(
    file: Table, kept_rows: pd.Index, filters: list[str], times: list[str], markers: MissingMarkers, notes: list[str]
) -> dict[str, str]:
    """Return the verdicts of `judge_columns` that hold for the whole file, or for the series with most of its rows."""

    def judge(rows: pd.DataFrame, not_nodes: Container[str] = ()) -> Judgement:
        table, names = strip_times_and_units(rows, file.names, times, markers.as_written, notes=[])
        numeric = {label for label in table if any(map(is_number, table[label].unique()))}
        try:
            verdicts = judge_columns(table, names, times, markers.texts, not_nodes)
        except ValueError as doubt:  # rows that were not asked for are no reason to refuse the file
            if rows.index.equals(kept_rows):
                raise
            if str(doubt) not in notes:
                notes.append(str(doubt))
            verdicts = {}
        return Judgement(verdicts, numeric, len(table))

    kept = judge(file.cells.loc[kept_rows])
    series = [judge(rows) for rows in _longest_series(file.cells, filters)]
    in_series = {label: _majority_verdict(label, series, kept) for label in file.names}
    not_nodes = [label for label, verdict in in_series.items() if _drops(verdict)]
    whole = judge(file.cells, not_nodes=[*filters, *not_nodes])

    verdicts = {}
    for label in file.names:
        in_kept = kept.verdicts.get(label)
        found = [_majority_verdict(label, [whole], kept), in_series[label]]
        if label not in kept.numeric:
            found.append(in_kept)  # whatever the column is, these rows of it hold no readings
        reasons = [verdict for verdict in found if verdict and _drops(verdict)]
        if reasons:
            verdicts[label] = reasons[0]
        elif in_kept in (AMBIGUOUS, MAY_COUNT) and in_kept in found:
            verdicts[label] = in_kept
        elif label not in filters and (in_kept or any(found)):
            doubt = next(filter(None, [*found, in_kept]))
            notes.append(f"kept column {label!r}, which may not be a node ({doubt}); columns= leaves it out")
    return verdicts


def _drops(verdict: str | None) -> bool:
    return verdict not in (None, AMBIGUOUS, MAY_COUNT)


def _majority_verdict(label: str, judgements: list[Judgement], kept: Judgement) -> str | None:
    """Return the verdict that most rows give. A series of words, such as a status, says nothing on one of numbers."""
    votes: Counter[str | None] = Counter()
    for judgement in judgements:
        if (label in judgement.numeric) == (label in kept.numeric):
            votes[judgement.verdicts.get(label)] += judgement.rows
    for verdict, rows in votes.items():
        if 2 * rows > votes.total():
            return verdict
    return None


def _longest_series(table: pd.DataFrame, labels: list[str]) -> list[pd.DataFrame]:
    """Return the largest groups of rows that agree in these columns."""
    keys = [table[label].map(composed) for label in labels]
    group_numbers = table.groupby(keys, sort=False).ngroup()
    longest = group_numbers.value_counts().index[:SERIES_SAMPLED]
    return [table[group_numbers == number] for number in longest]
