import json
from decimal import Decimal
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oac_core.tools.batch.kernel import record, recorded_tables


def round_trip(table):
    with patch("IPython.display.display") as display, patch("IPython.get_ipython", object):
        record(table)
    assert display.call_args.args == ({"text/plain": ""},)  # It shows nothing.
    metadata = json.loads(json.dumps(display.call_args.kwargs["metadata"], allow_nan=False))
    [columns] = recorded_tables({"cells": [{"outputs": [{"metadata": metadata}]}]})
    return columns


@given(st.lists(st.floats(allow_nan=False)))
def test_floats_are_exact(numbers):
    assert list(map(float, round_trip(pd.DataFrame({"x": numbers}))["x"])) == numbers


def test_awkward_entries():
    entries = [1024**2000, np.int64(-3), np.float32(0.1), np.bool_(True), np.nan, None, pd.NA, np.str_("-1")]
    huge, *others = round_trip(pd.DataFrame({"x": pd.Series(entries, dtype=object)}))["x"]
    assert int(Decimal(huge)) == 1024**2000
    assert others == ["-3", repr(float(np.float32(0.1))), "True", "", "", "", "'-1"]


@pytest.mark.parametrize("kind", [np.uint8, np.int64, np.float16, np.float32, np.float64, np.longdouble, np.bool_])
@pytest.mark.parametrize("dtype", [None, object])
def test_a_numpy_scalar_is_recorded_as_the_python_number(kind, dtype):
    value = kind(255)
    assert round_trip(pd.DataFrame({"x": [value]}, dtype=dtype)) == {"x": [str(value.item())]}


def test_a_masked_value_is_recorded_as_a_gap():
    values = np.ma.masked_equal([0.5, -99], -99)
    for column in (values, list(values), pd.Series(list(values), dtype=object)):
        assert round_trip(pd.DataFrame({"x": column})) == {"x": ["0.5", ""]}


def test_an_index_is_kept_unless_it_only_counts_rows():
    table = pd.DataFrame({"p": [1, 2], "name": ["a", "b"], "mse": [0.5, 0.25]})
    assert list(round_trip(table[table.p > 1])) == ["p", "name", "mse"]
    assert round_trip(table.set_index(["p", "name"])) == round_trip(table)
    assert round_trip(table.set_index("p", drop=False)) == round_trip(table)
    assert round_trip(table.set_axis(["x", "y"]))["index"] == ["'x", "'y"]
    assert list(round_trip(table.groupby("p").agg({"mse": ["min", "max"]}))) == ["p", "mse_min", "mse_max"]


def test_an_index_may_repeat_a_name():
    table = pd.DataFrame({"p": [1, 2], "mse": [0.5, 0.25]}).set_index("p")
    assert round_trip(table.groupby("p").apply(lambda group: group)) == round_trip(table)
    assert round_trip(pd.concat({9: table}, names=["p"])) == {
        "p": ["9", "9"],
        "index_p": ["1", "2"],
        "mse": ["0.5", "0.25"],
    }
    assert round_trip(table.assign(p=0))["index_p"] == ["1", "2"]


def test_bad_tables_are_refused():
    with pytest.raises(TypeError, match="table must be a pandas DataFrame, not list"):
        record([1])
    with pytest.raises(ValueError, match="two different columns named 'a'"):
        record(pd.DataFrame([[1, 2]], columns=["a", "a"]))
