"""Nothing is scored on rows that it learned from."""

import warnings

import numpy as np
import pytest

import oac_core as oac
from oac_core.mac.inputs import Batch, Dataset, make_source
from oac_core.mac.task import Task
from oac_core.scenario.leakage import remove_leakage
from oac_core.scenario.splits import hold_out


def split(problem, rows):
    return hold_out(make_source("inputs", rows, Task(problem), seed=0), "scored rows")


def test_copies_of_a_row_are_not_scored_after_it_was_learned():
    rows = np.tile(np.random.default_rng(0).random((100, 3)), (5, 1))
    learned, held = split(oac.Problem("max", 8, 3), rows)
    assert len(held) == 125 and not np.isin(held.data.readings, learned.data.readings).any()


@pytest.mark.parametrize("levels", [None, range(16)])
def test_one_common_row_does_not_hide_the_copies_of_the_others(levels):
    distinct = np.random.default_rng(0).integers(1, 16, size=(200, 6))
    rows = np.vstack([np.repeat(distinct, 10, axis=0), np.zeros((400, 6))])
    problem = oac.Problem("max", 16, 6, span=(0, 15), levels=levels)
    learned, held = split(problem, rows)
    assert set(map(tuple, learned.data.readings)) & set(map(tuple, held.data.readings)) == {(0,) * 6}


def verdict(prior, scored):
    task = Task(oac.Problem("max", 4, prior.shape[1]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            remove_leakage(*(Dataset(task, Batch(rows * 1.0, rows.max(axis=1)), 0) for rows in (prior, scored)))
        except ValueError:
            return "refused"
    return "warned" if caught else "accepted"


@pytest.mark.parametrize(
    "q, K, learned, scored",
    [(4, 6, 1000, 50_000), (4, 6, 8, 20_000), (4, 6, 5000, 10), (4, 6, 30, 30), (2, 12, 99, 99)],
)
def test_an_honest_split_of_coarse_rows_is_accepted(q, K, learned, scored):
    tables = (np.random.default_rng(seed).integers(q, size=(learned + scored, K)) for seed in range(15))
    assert {verdict(rows[:learned], rows[learned:]) for rows in tables} == {"accepted"}


@pytest.mark.parametrize("q, count", [(4, 1000), (10**6, 400)])
def test_a_leak_is_refused(q, count):
    rows = np.random.default_rng(0).integers(q, size=(count, 6))
    splits = [(rows, rows), (rows[::-1], rows), (rows[: count // 2], rows), (rows, rows[: count // 10])]
    assert {verdict(*split) for split in splits} == {"refused"}
    assert verdict(rows[: 3 * count // 4], rows[count // 4 :]) != "accepted"


def test_the_same_very_coarse_rows_are_refused_in_any_order():
    rows = np.random.default_rng(0).integers(4, size=(20_000, 3))
    assert verdict(rows, rows) == verdict(rows[::-1], rows) == "refused"


def test_alternate_rows_of_a_slow_log_are_not_refused():
    rows = np.round(np.cumsum(np.random.default_rng(0).normal(0, 0.5, (2000, 3)), axis=0))
    assert verdict(rows[::2], rows[1::2]) == "warned"


def test_stray_rows_are_dropped_and_more_than_a_few_are_named():
    rows = np.random.default_rng(0).random((300, 3))
    assert [verdict(rows[100:], rows[: 100 + strays]) for strays in (2, 10, 50)] == ["accepted", "warned", "refused"]
